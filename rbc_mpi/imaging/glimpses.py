"""Small pictures of a field and of its cells, by which a person checks them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ..plots import style
from .track import draw_cells

SIDE = 192  # pixels of a cell's film
FRAME_MS, DOTS = 150, "#ff6000"


def _grey(image: np.ndarray, like: np.ndarray) -> Image.Image:
    low, high = np.nanquantile(like.astype(float), [0.001, 0.999])
    shades = np.nan_to_num(np.clip((image - low) / (high - low or 1), 0, 1))
    return Image.fromarray((255 * shades).astype(np.uint8))


def save_field(image: np.ndarray, path: Path) -> None:
    """As a JPEG file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _grey(image, image).save(path, quality=70)


def draw_field(field: Path, cells: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draw that file with its cells' numbers."""
    turn = np.exp(2j * np.pi * np.arange(64) / 64)
    circles = [complex(cell["x"], cell["y"]) + 1.15 * cell["reach"] * turn for cell in cells]
    style.drawn(lambda: draw_cells(np.asarray(Image.open(field)), circles), path)


def save_glimpses(glimpses: Sequence[tuple[np.ndarray, Any]], seen: Any, path: Path) -> None:
    """Images with their outlines as an animated WebP file. The radii that are ``seen`` are dots."""
    frames = []
    for image, outline in glimpses:
        zoom = SIDE / max(image.shape)
        size = round(zoom * image.shape[1]), round(zoom * image.shape[0])
        frames.append(frame := Image.new("RGB", (SIDE, SIDE)))
        frame.paste(_grey(image, glimpses[0][0]).resize(size, Image.Resampling.BILINEAR))
        pen = ImageDraw.Draw(frame)
        for point in zoom * (outline.points[seen].ravel() + 0.5 + 0.5j) if outline else ():
            pen.rectangle([point.real - 1, point.imag - 1, point.real, point.imag], DOTS)
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=FRAME_MS, quality=50)
