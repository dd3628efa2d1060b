"""A run's frames as time series for ParaView, in VTK's HDF5 format."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..files import write_whole
from ..model.patch import Graph
from ..model.sphere import Geodesic, Harmonics
from .frames import Snapshot, map_directions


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


def _write_cells(
    path: Path, frames: list[Snapshot], points: Any, given: Any, name: str, values: np.ndarray
) -> None:
    """``points[frame, point, xyz]``, the ``given`` cells by kind, and one array as [frame, …]."""
    steps, count, step = len(frames), len(points[0]), np.arange(len(frames))
    kinds = ("Vertices", "Lines", "Polygons", "Strips")
    cells = {kind: given.get(kind, np.zeros((0, 3), int)) for kind in kinds}
    with _vtkhdf(path, "PolyData", frames) as root:
        root["NumberOfPoints"] = np.full(steps, count)
        root["Points"], root[name] = np.concatenate(points, dtype="f4"), values.ravel()
        for kind, members in cells.items():
            root[f"{kind}/NumberOfCells"] = np.full(steps, len(members))
            root[f"{kind}/NumberOfConnectivityIds"] = np.full(steps, members.size)
            root[f"{kind}/Connectivity"] = np.tile(members.ravel(), steps)
            root[f"{kind}/Offsets"] = np.tile(members.shape[1] * np.arange(len(members) + 1), steps)
        root["Steps/PartOffsets"], root["Steps/NumberOfParts"] = step, np.ones(steps, int)
        root["Steps/PointOffsets"] = step * count
        root[f"Steps/{name.replace('/', 'Offsets/')}"] = step * values[0].size
        root["Steps/CellOffsets"] = np.outer(step, [len(members) for members in cells.values()])
        root["Steps/ConnectivityIdOffsets"] = np.outer(step, [m.size for m in cells.values()])


def write_surface(graph: Graph, frames: list[Snapshot], path: Path) -> None:
    """A patch as a flat image, or a closed cell as quadrangles, with the point data ``height``."""
    heights = np.array([frame.height for frame in frames], np.float32)
    _, ny, nx = heights.shape
    if isinstance(graph, Geodesic):
        distances = Harmonics(graph.box, 0, 0).radius + heights[..., None]
        points = (distances * map_directions(ny, nx)).reshape(len(frames), -1, 3)
        west = np.arange(ny * nx).reshape(ny, nx)
        east = np.roll(west, -1, axis=1)
        corners = np.stack([west[:-1], west[1:], east[1:], east[:-1]], axis=-1).reshape(-1, 4)
        _write_cells(path, frames, points, {"Polygons": corners}, "PointData/height", heights)
        return
    with _vtkhdf(path, "ImageData", frames) as root:
        root.attrs.update(WholeExtent=[0, nx - 1, 0, ny - 1, 0, 0], Direction=np.eye(3).ravel())
        root.attrs.update(Origin=np.zeros(3), Spacing=[graph.box[0] / nx, graph.box[1] / ny, 1.0])
        root["PointData/height"] = heights


def write_net(graph: Graph, frames: list[Snapshot], path: Path) -> None:
    """A vertex for each anchor and a line for each link. Cell data ``intact`` is 1 on vertices."""
    anchors, links = len(graph.sites), graph.tail.size
    lines = np.column_stack([graph.tail, anchors + np.arange(links)])
    points = []  # the anchors, wrapped into any box; then each link's far end, from its tail
    for frame in frames:
        wrapped = frame.anchors.copy()
        if not isinstance(graph, Geodesic):
            wrapped[:, :2] %= graph.box
        points.append(np.vstack([wrapped, wrapped[graph.tail] + graph.spans(frame.anchors)]))
    intact = np.array([np.append(np.ones(anchors), frame.intact) for frame in frames], np.uint8)
    cells = {"Vertices": np.arange(anchors)[:, None], "Lines": lines}
    _write_cells(path, frames, points, cells, "CellData/intact", intact)
