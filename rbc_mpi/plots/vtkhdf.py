"""A run's frames as two VTKHDF time series that ParaView opens: the surface, and the net."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..files import write_whole
from ..model.patch import Graph
from .frames import Snapshot


@contextmanager
def _series(path: Path, kind: str, frames: list[Snapshot]) -> Iterator[Any]:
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
    with _series(path, "ImageData", frames) as root:
        root.attrs.update(WholeExtent=[0, nx - 1, 0, ny - 1, 0, 0], Direction=np.eye(3).ravel())
        root.attrs.update(Origin=np.zeros(3), Spacing=[graph.box[0] / nx, graph.box[1] / ny, 1.0])
        root["PointData/height"] = np.array([frame.height for frame in frames], np.float32)


def _points(graph: Graph, frame: Snapshot) -> np.ndarray:
    """The anchors, wrapped into the box; then each link's far end, as seen from its tail."""
    anchors = frame.anchors.copy()
    anchors[:, :2] %= graph.box
    shift = np.pad(graph.shift, [(0, 0), (0, 1)])
    spans = frame.anchors[graph.head] - frame.anchors[graph.tail] + shift
    return np.concatenate([anchors, anchors[graph.tail] + spans])


def write_net(graph: Graph, frames: list[Snapshot], path: Path) -> None:
    """A vertex for each anchor and a line for each link. Cell data ``intact`` is 1 on vertices."""
    anchors, links, steps = len(graph.sites), graph.tail.size, len(frames)
    cells = {
        "Vertices": np.arange(anchors)[:, None],
        "Lines": np.column_stack([graph.tail, anchors + np.arange(links)]),
        "Polygons": np.zeros((0, 3), int),
        "Strips": np.zeros((0, 3), int),
    }
    with _series(path, "PolyData", frames) as root:
        root["NumberOfPoints"] = np.full(steps, anchors + links)
        root["Points"] = np.concatenate([_points(graph, frame) for frame in frames], dtype="f4")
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
