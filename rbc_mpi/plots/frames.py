"""Configurations of the membrane and its net, laid out for a picture or written for ParaView."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..files import write_whole
from ..model.patch import Graph


@dataclass(frozen=True)
class Snapshot:
    """One configuration of the membrane and its net.

    Attributes:
        height: The height in µm as ``[y, x]``, on an even grid over the box.
        anchors: A row for each anchor, with its x, y and height in µm. Anchors are not wrapped
            into the box.
        intact: Whether each link is intact, in the order of ``case.network.graph()``.
        time: For a frame, the seconds since sampling began, or the sweeps for FMC.
    """

    height: np.ndarray
    anchors: np.ndarray
    intact: np.ndarray
    time: float = 0.0


def height_at(height: np.ndarray, box: tuple[float, float], places: np.ndarray) -> np.ndarray:
    """The periodic cubic spline through ``height``, at places[..., xy]."""
    from scipy.ndimage import map_coordinates

    cells = np.moveaxis(places / box * height.shape[::-1], -1, 0)[::-1]
    return map_coordinates(height.astype(float), cells, order=3, mode="grid-wrap")


def snapshot_of(
    box: tuple[float, float], height: np.ndarray, xy: np.ndarray, intact: np.ndarray, time: float
) -> Snapshot:
    """A snapshot with its anchors set on the surface, above the places ``xy``."""
    anchors = np.column_stack([xy, height_at(height, box, xy)])
    return Snapshot(height, anchors, intact.astype(bool), time)


class Scene(NamedTuple):
    """One box's worth of a snapshot, in µm."""

    surface: np.ndarray  # [xyh, row, column]
    anchors: np.ndarray  # [anchor, xyh]
    links: dict[str, np.ndarray]  # "intact" and "broken": [link, end, xyh]


def window_corner(graph: Graph, snapshot: Snapshot) -> np.ndarray:
    """A corner for the picture's box, at which its edges run between the lattice's rows."""
    drift = np.mean(snapshot.anchors[:, :2] - graph.sites, axis=0)
    return drift + graph.sites.mean(axis=0) - np.divide(graph.box, 2)


def scene_of(graph: Graph, snapshot: Snapshot, corner: np.ndarray, points: int) -> Scene:
    """Anchors are wrapped into the box, and links that then cross its edge are left out."""
    counts = np.maximum(2, np.round(points * np.divide(graph.box, max(graph.box)))).astype(int)
    x, y = np.meshgrid(*(np.linspace(0, *axis) for axis in zip(graph.box, counts, strict=True)))
    height = height_at(snapshot.height, graph.box, np.stack([x, y], axis=-1) + corner)
    laps, places = np.divmod(snapshot.anchors[:, :2] - corner, graph.box)
    anchors = np.column_stack([places, snapshot.anchors[:, 2]])
    crossings = laps[graph.head] - laps[graph.tail] + np.round(graph.shift / graph.box)
    ends, inside = anchors[np.column_stack([graph.tail, graph.head])], ~crossings.any(axis=1)
    links = {"intact": ends[inside & snapshot.intact], "broken": ends[inside & ~snapshot.intact]}
    return Scene(np.array([x, y, height]), anchors, links)


@contextmanager
def _vtkhdf(path: Path, kind: str, frames: list[Snapshot]) -> Iterator[Any]:
    """The root group of a time series in VTK's HDF5 format, which is then written whole."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Version=[2, 0], Type=np.bytes_(kind))
        root["Steps/Values"] = [frame.time for frame in frames]
        root["Steps"].attrs["NSteps"] = len(frames)
        yield root
    write_whole(path, image.getbuffer())


def write_surface(graph: Graph, frames: list[Snapshot], path: Path) -> None:
    """A flat image with the point data ``height``, in µm."""
    ny, nx = frames[0].height.shape
    with _vtkhdf(path, "ImageData", frames) as root:
        root.attrs.update(WholeExtent=[0, nx - 1, 0, ny - 1, 0, 0], Direction=np.eye(3).ravel())
        root.attrs.update(Origin=np.zeros(3), Spacing=[graph.box[0] / nx, graph.box[1] / ny, 1.0])
        root["PointData/height"] = np.array([frame.height for frame in frames], np.float32)


def write_net(graph: Graph, frames: list[Snapshot], path: Path) -> None:
    """A vertex for each anchor and a line for each link. Cell data ``intact`` is 1 on vertices."""
    anchors, links, steps = len(graph.sites), graph.tail.size, len(frames)
    cells = {
        "Vertices": np.arange(anchors)[:, None],
        "Lines": np.column_stack([graph.tail, anchors + np.arange(links)]),
        "Polygons": np.zeros((0, 3), int),
        "Strips": np.zeros((0, 3), int),
    }
    points = []  # the anchors, wrapped into the box; then each link's far end, from its tail
    for frame in frames:
        wrapped = np.column_stack([frame.anchors[:, :2] % graph.box, frame.anchors[:, 2]])
        spans = frame.anchors[graph.head] - frame.anchors[graph.tail]
        points += [wrapped, wrapped[graph.tail] + (spans + np.pad(graph.shift, [(0, 0), (0, 1)]))]
    with _vtkhdf(path, "PolyData", frames) as root:
        root["NumberOfPoints"] = np.full(steps, anchors + links)
        root["Points"] = np.concatenate(points, dtype="f4")
        intact = [np.append(np.ones(anchors), frame.intact) for frame in frames]
        root["CellData/intact"] = np.concatenate(intact).astype(np.uint8)
        for name, members in cells.items():
            root[f"{name}/NumberOfCells"] = np.full(steps, len(members))
            root[f"{name}/NumberOfConnectivityIds"] = np.full(steps, members.size)
            root[f"{name}/Connectivity"] = np.tile(members.ravel(), steps)
            root[f"{name}/Offsets"] = np.tile(members.shape[1] * np.arange(len(members) + 1), steps)
        step = np.arange(steps)
        root["Steps/PartOffsets"], root["Steps/NumberOfParts"] = step, np.ones(steps, int)
        root["Steps/PointOffsets"] = root["Steps/CellDataOffsets/intact"] = step * (anchors + links)
        root["Steps/CellOffsets"] = np.outer(step, [len(members) for members in cells.values()])
        root["Steps/ConnectivityIdOffsets"] = np.outer(step, [m.size for m in cells.values()])
