"""Leica's LIF files, through the package liffile."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ...errors import InputError
from ..settings import Tracking
from .stack import Stack, choose


def read(path: Path, settings: Tracking) -> Stack:
    with liffile.LifFile(path) as file:
        # Each tile of an image counts as a series.
        series = [
            (n, tile) for n, one in enumerate(file.images) for tile in range(one.sizes.get("M", 1))
        ]
        if not series:
            raise InputError("holds no frames")
        names = ", ".join(
            f"{n + 1} is {file.images[i].name}" for n, (i, _) in enumerate(series[:20])
        )
        which, tile = series[choose("series", settings.series, len(series), "series", f": {names}")]
        image: Any = file.images[which]
        if image.is_flim or not {"X", "Y"} <= set(image.sizes):
            raise InputError(f"its series {image.name} does not hold images in x and y")
        outer = {axis: size for axis, size in image.sizes.items() if axis not in "YXS"}
        sizes = {axis: size for axis, size in outer.items() if axis != "M"}
        fixed = {"M": tile} if "M" in outer else {}

        def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
            with liffile.LifFile(path) as file:
                image: Any = file.images[which]
                for number in numbers:
                    index = np.unravel_index(number, tuple(sizes.values())) if sizes else ()
                    yield image.frame(**dict(zip(sizes, map(int, index), strict=True)), **fixed)

        stack = Stack(f"the LIF series {image.name}", sizes, images, series_chosen=True)
        stored = path.stat().st_size - image.memory_block.offset
        if stored < image.memory_block.size:  # a time point counts only if all of it is there
            is_timed = next(iter(outer), "") == "T"
            whole = stored * sizes["T"] // image.memory_block.size if is_timed else 0
            stack.readable = whole * math.prod(sizes.values()) // sizes.get("T", 1)
        steps = {
            axis: abs(float(at[1] - at[0])) for axis, at in image.coords.items() if len(at) > 1
        }
        stack.pixel = 1e6 * steps.get("X", 0), 1e6 * steps.get("Y", 0)
        stack.interval = steps.get("T")
        stamps = _stamps(image)
        if outer and len(stamps) == math.prod(outer.values()):
            at = tuple(fixed.get(axis, slice(None)) for axis in outer)
            stack.times = stamps.reshape(*outer.values())[at].ravel()
    return stack


def _stamps(image: Any) -> np.ndarray:
    """Each image's time in s. The file counts in 100 ns, which liffile would round to 1 ms."""
    listed = image.xml_element.find("./Data/Image/TimeStampList")
    if listed is None:
        return np.empty(0)
    ticks = [(int(one.get("HighInteger")) << 32) + int(one.get("LowInteger")) for one in listed]
    ticks = ticks or [int(word, 16) for word in (listed.text or "").split()]
    return np.array([tick - ticks[0] for tick in ticks]) * 1e-7
