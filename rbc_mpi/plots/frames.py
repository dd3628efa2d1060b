"""Configurations of the membrane and its net, as a picture or a GIF."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..files import write_whole
from ..model.patch import Graph, Grid
from ..model.sphere import Geodesic, Harmonics
from . import style
from .style import INK, VERMILION

TO_NM = np.array([1, 1, 1e3])  # heights only
LINK_STYLES: Any = [("intact", INK, "-"), ("broken", VERMILION, (0, (1.5, 1.2)))]


@dataclass(frozen=True)
class Snapshot:
    """One configuration of the membrane and its net.

    Attributes:
        height: The height in µm as ``[y, x]``, on an even grid over the box. For a closed cell it
            is r − R as ``[colatitude, longitude]``, from pole to pole and once around.
        anchors: A row for each anchor, with its x, y and height in µm. Anchors are not wrapped
            into the box. On a closed cell a row is (x, y, z) from the centre.
        intact: Whether each link is intact, in the order of ``case.network.graph()``.
        time: For a frame, the seconds since sampling began, or the sweeps for FMC.
    """

    height: np.ndarray
    anchors: np.ndarray
    intact: np.ndarray
    time: float = 0.0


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
    grid = Grid(graph.box, *snapshot.height.shape[::-1])
    height = grid.on_surface(snapshot.height, np.stack([x, y], axis=-1) + corner)[..., 2]
    laps, places = np.divmod(snapshot.anchors[:, :2] - corner, graph.box)
    anchors = np.column_stack([places, snapshot.anchors[:, 2]])
    crossings = laps[graph.head] - laps[graph.tail] + np.round(graph.shift / graph.box)
    ends, inside = anchors[np.column_stack([graph.tail, graph.head])], ~crossings.any(axis=1)
    links = {"intact": ends[inside & snapshot.intact], "broken": ends[inside & ~snapshot.intact]}
    return Scene(np.array([x, y, height]), anchors, links)


def _box(width: float, length: float, tallest: float) -> "style.Figure":
    """The empty axes of a patch, with their legend."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure((5.4, 4.2))
    # Painted in the order given, so that the sheet never hides the net.
    axes: Any = figure.add_axes((0.02, 0.06, 0.88, 0.95), projection="3d", computed_zorder=False)
    for name, colour, dashes in LINK_STYLES:
        axes.plot([], [], color=colour, linestyle=dashes, label=f"{name} link")
    axes.plot([], [], "o", markersize=3.5, mfc="white", mec=INK, mew=0.6, label="anchor")
    axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", zlabel="$h$ (nm)")
    axes.set(xlim=(0, width), ylim=(0, length), zlim=(-1e3 * tallest, 1e3 * tallest))
    axes.set_box_aspect((width, length, 0.17 * max(width, length)))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.zaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    axes.view_init(38, -55)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    figure.legend(loc="upper center", ncols=3)
    return figure


def draw_scene(scene: Scene, tallest: float, figure: Any = None) -> "style.Figure":
    """Draw a scene whose heights lie within ±``tallest`` µm, perhaps into an emptied figure."""
    from matplotlib import colormaps
    from matplotlib.colors import LightSource, ListedColormap
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    blues, (x, y, h) = colormaps["Blues_r"](np.linspace(0.25, 0.92, 128)), scene.surface
    figure = figure or _box(x.max(), y.max(), tallest)
    axes, at = figure.axes[0], np.dstack([x, y, h]) * TO_NM
    scales = {"vmin": -tallest, "vmax": tallest, "dx": x[0, 1], "dy": y[1, 0], "fraction": 0.6}
    colours = LightSource(300, 50).shade(h, ListedColormap(blues), blend_mode="soft", **scales)
    tiles = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], 2).reshape(-1, 4, 3)
    sheet = {"facecolors": colours[:-1, :-1].reshape(-1, 4), "linewidth": 0, "antialiased": False}
    axes.add_collection(Poly3DCollection(tiles, rasterized=True, zorder=1, **sheet), autolim=False)
    fine = min(1.0, 16 / len(scene.anchors) ** 0.5)  # thinner marks for a large net
    for name, colour, dashes in LINK_STYLES:
        if len(ends := scene.links[name]):
            marks = {"colors": colour, "linestyles": [dashes], "linewidths": 0.8 * fine}
            axes.add_collection(Line3DCollection(ends * TO_NM, zorder=2, **marks), autolim=False)
    dots = {"c": "white", "edgecolors": INK, "linewidths": 0.6 * fine, "depthshade": False}
    axes.scatter(*(scene.anchors * TO_NM).T, s=12 * fine**2, zorder=3, **dots)
    return figure


def map_directions(rows: int, columns: int) -> np.ndarray:
    """[colatitude, longitude, xyz]: the unit vectors of a closed cell's map of heights."""
    theta, phi = np.linspace(0, np.pi, rows)[:, None], 2 * np.pi * np.arange(columns) / columns
    return np.stack(
        np.broadcast_arrays(
            np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
        ),
        -1,
    )


def draw_cell(
    graph: Geodesic, snapshot: Snapshot, tallest: float, figure: Any = None
) -> "style.Figure":
    """The near half of a closed cell, seen from the north, so that its outline is the equator."""
    from matplotlib.collections import LineCollection

    is_new, figure = not figure, figure or style.panels(5.4, 4.8)[0]
    axes = figure.axes[0]
    radius, fine = Harmonics(graph.box, 0, 0).radius, min(1.0, 20 / len(graph.sites) ** 0.5)
    surface = (radius + snapshot.height)[..., None] * map_directions(*snapshot.height.shape)
    near = np.dstack([surface, snapshot.height])[: len(surface) // 2 + 1]
    x, y, _, h = np.hstack([near, near[:, :1]]).T
    limits: Any = {"vmin": -1e3 * tallest, "vmax": 1e3 * tallest, "cmap": "GnBu_r"}
    colours = axes.pcolormesh(x, y, 1e3 * h, shading="gouraud", rasterized=True, **limits)
    ends = snapshot.anchors[np.column_stack([graph.tail, graph.head])]
    for name, colour, dashes in LINK_STYLES:
        shown = ends[(ends[..., 2].min(axis=1) > 0) & (snapshot.intact == (name == "intact"))]
        marks = {"colors": colour, "linestyles": [dashes if fine == 1 else "-"]}
        axes.add_collection(LineCollection(shown[..., :2], linewidths=0.7 * fine, **marks))
        axes.plot([], [], color=colour, linestyle=marks["linestyles"][0], label=f"{name} link")
    if is_new:
        reach = -1.03 * (radius + tallest), 1.03 * (radius + tallest)
        axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", aspect="equal", xlim=reach, ylim=reach)
        figure.colorbar(colours, label="$r - R$ (nm)", shrink=0.6)
        figure.legend(loc="outside upper center", ncols=2)
    return figure


def _drawn(graph: Graph, frames: list[Snapshot], points: int) -> Iterator["style.Figure"]:
    """One figure, which shows each frame in turn, with one view and scale."""
    tallest, figure = max(np.abs(frame.height).max() for frame in frames), None
    for frame in frames:
        if isinstance(graph, Geodesic):
            figure = draw_cell(graph, frame, tallest, figure)
        else:
            scene = scene_of(graph, frame, window_corner(graph, frames[0]), points)
            figure = draw_scene(scene, tallest, figure)
        yield figure
        figure.set_layout_engine("none")
        for drawn in (*figure.axes[0].collections, *figure.texts):
            drawn.remove()


def render_picture(graph: Graph, snapshot: Snapshot, path: Path) -> None:
    """Write a PNG, PDF or SVG."""
    style.drawn(lambda: next(_drawn(graph, [snapshot], 120)), path)


def render_animation(
    graph: Graph, frames: list[Snapshot], path: Path, in_seconds: bool, rate: float
) -> None:
    """Write a GIF of ``rate`` frames a second, with one view, scale and palette throughout."""
    from PIL import Image

    images: list[Image.Image] = []
    with style.journal_style():
        for frame, figure in zip(frames, _drawn(graph, frames, 60), strict=True):
            picture = io.BytesIO()
            clock = f"{1e3 * frame.time:.4g} ms" if in_seconds else f"sweep {frame.time:.0f}"
            figure.text(0.02, 0.015, clock)
            figure.savefig(picture, format="tiff", dpi=100)
            image, palette = Image.open(picture).convert("RGB"), images[0] if images else None
            octree = Image.Quantize.FASTOCTREE  # keeps rare colours, such as a broken link's
            images.append(image.quantize(96, octree, palette=palette, dither=Image.Dither.NONE))
    film, (first, *others) = io.BytesIO(), images
    first.save(film, "GIF", save_all=True, append_images=others, duration=1e3 / rate, loop=0)
    write_whole(path, film.getbuffer())
