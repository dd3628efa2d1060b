"""Configurations of the membrane and its net, as a picture, a GIF, or files for ParaView."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..files import write_whole
from ..model.patch import Graph, Grid
from . import style
from .style import INK, VERMILION

TO_NM = np.array([1, 1, 1e3])  # heights only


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


def draw_scene(scene: Scene, tallest: float) -> "style.Figure":
    """Draw a scene whose heights lie within ±``tallest`` µm."""
    from matplotlib import colormaps
    from matplotlib.colors import LightSource, ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    blues = ListedColormap(colormaps["Blues_r"](np.linspace(0.25, 0.92, 128)))
    figure, (x, y, h) = Figure((5.4, 4.2)), scene.surface
    # Painted in the order given, so that the sheet never hides the net.
    axes: Any = figure.add_axes((0.02, 0.06, 0.88, 0.95), projection="3d", computed_zorder=False)
    scales = {"vmin": -tallest, "vmax": tallest, "dx": x[0, 1], "dy": y[1, 0]}
    colours = LightSource(300, 50).shade(h, blues, blend_mode="soft", fraction=0.6, **scales)
    sheet = {"rstride": 1, "cstride": 1, "linewidth": 0, "antialiased": False, "rasterized": True}
    axes.plot_surface(x, y, 1e3 * h, facecolors=colours, shade=False, zorder=1, **sheet)
    fine = min(1.0, 16 / len(scene.anchors) ** 0.5)  # thinner marks for a large net
    for name, colour, dashes in [("intact", INK, "-"), ("broken", VERMILION, (0, (1.5, 1.2)))]:
        if len(ends := scene.links[name]):
            marks = {"colors": colour, "linestyles": [dashes], "linewidths": 0.8 * fine}
            axes.add_collection(Line3DCollection(ends * TO_NM, zorder=2, **marks), autolim=False)
        axes.plot([], [], color=colour, linestyle=dashes, label=f"{name} link")
    dots = {"c": "white", "edgecolors": INK, "linewidths": 0.6 * fine, "depthshade": False}
    axes.scatter(*(scene.anchors * TO_NM).T, s=12 * fine**2, zorder=3, label="anchor", **dots)
    axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", zlabel="$h$ (nm)")
    axes.set(xlim=(0, x.max()), ylim=(0, y.max()), zlim=(-1e3 * tallest, 1e3 * tallest))
    axes.set_box_aspect((x.max(), y.max(), 0.17 * max(x.max(), y.max())))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.zaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    axes.view_init(38, -55)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    figure.legend(loc="upper center", ncols=3)
    return figure


def render_picture(graph: Graph, snapshot: Snapshot, path: Path) -> None:
    """Write a PNG, PDF or SVG."""
    scene = scene_of(graph, snapshot, window_corner(graph, snapshot), 120)
    style.drawn(lambda: draw_scene(scene, np.abs(snapshot.height).max()), path)


def render_animation(
    graph: Graph, frames: list[Snapshot], path: Path, in_seconds: bool, rate: float
) -> None:
    """Write a GIF of ``rate`` frames a second, with one view, scale and palette throughout."""
    from PIL import Image

    corner, tallest = window_corner(graph, frames[0]), max(np.abs(f.height).max() for f in frames)
    images: list[Image.Image] = []
    with style.journal_style():
        for frame in frames:
            figure, picture = draw_scene(scene_of(graph, frame, corner, 60), tallest), io.BytesIO()
            clock = f"{1e3 * frame.time:.4g} ms" if in_seconds else f"sweep {frame.time:.0f}"
            figure.text(0.04, 0.04, clock)
            figure.savefig(picture, format="png", dpi=100)
            image, palette = Image.open(picture).convert("RGB"), images[0] if images else None
            octree = Image.Quantize.FASTOCTREE  # keeps rare colours, such as a broken link's
            images.append(image.quantize(96, octree, palette=palette, dither=Image.Dither.NONE))
    film, (first, *others) = io.BytesIO(), images
    first.save(film, "GIF", save_all=True, append_images=others, duration=1e3 / rate, loop=0)
    write_whole(path, film.getbuffer())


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
