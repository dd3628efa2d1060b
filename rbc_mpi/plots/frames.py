"""Configurations of the membrane and its net, and how to lay one out for a picture."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
