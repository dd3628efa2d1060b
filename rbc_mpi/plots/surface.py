"""The surface in three dimensions, with its anchors and links: as a picture, or as a GIF."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LightSource, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from PIL import Image

from ..files import write_whole
from ..model.patch import Graph
from .frames import Scene, Snapshot, scene_of, window_corner
from .style import INK, VERMILION, drawn, journal_style

SHEET = ListedColormap(colormaps["Blues_r"](np.linspace(0.25, 0.92, 128)))
TO_NM = np.array([1, 1, 1e3])  # heights only


def draw_scene(scene: Scene, tallest: float) -> Figure:
    """Draw a scene whose heights lie within ±``tallest`` µm."""
    figure, (x, y, h) = Figure((5.4, 4.2)), scene.surface
    # Painted in the order given, so that the sheet never hides the net.
    axes: Any = figure.add_axes((0.02, 0.06, 0.88, 0.95), projection="3d", computed_zorder=False)
    scales = {"vmin": -tallest, "vmax": tallest, "dx": x[0, 1], "dy": y[1, 0]}
    colours = LightSource(300, 50).shade(h, SHEET, blend_mode="soft", fraction=0.6, **scales)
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
    drawn(lambda: draw_scene(scene, np.abs(snapshot.height).max()), path)


def render_animation(
    graph: Graph, frames: list[Snapshot], path: Path, in_seconds: bool, rate: float
) -> None:
    """Write a GIF of ``rate`` frames a second, with one view, scale and palette throughout."""
    corner, tallest = window_corner(graph, frames[0]), max(np.abs(f.height).max() for f in frames)
    images: list[Image.Image] = []
    with journal_style():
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
