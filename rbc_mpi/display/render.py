"""A picture of one configuration, or a GIF of a run's frames."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ..files import write_whole
from ..model.lattice import Graph
from .frames import Snapshot, scene_of, window_corner
from .style import drawn, journal_style
from .surface import draw_scene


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
    film = io.BytesIO()
    images[0].save(
        film, "GIF", save_all=True, append_images=images[1:], duration=1e3 / rate, loop=0
    )
    write_whole(path, film.getbuffer())
