"""Data sets that list their images one by one, in any order and in any number of TIFF files."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import product, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ...errors import InputError
from ..settings import Tracking
from . import pages, tiff_metadata
from .pages import Place
from .stack import Stack, choose
from .tiff_metadata import Note


class Spot(NamedTuple):
    """An image's indices. Those besides time may be names."""

    position: Any = 0
    time: int = 0
    plane: Any = 0
    channel: Any = 0


class Grid(NamedTuple):
    """One position's spots in the order of ``sizes``, and their time indices if some are absent."""

    sizes: dict[str, int]
    spots: list[Spot]
    counts: np.ndarray | None


def arrange(spots: Iterable[Spot], settings: Tracking, position: Any = None) -> Grid:
    """The times at which the wanted channels and planes were all taken.

    So a recording may have stopped anywhere. ``position`` is taken unless --series names another.
    """
    listed = dict.fromkeys(spots)
    positions = _ordered(spot.position for spot in listed)
    if not positions:
        raise InputError("holds no frames, and may be cut short")
    if position is None or settings.series is not None:
        position = positions[choose("series", settings.series, len(positions), "positions")]
    here = [spot for spot in listed if spot.position == position]
    times, planes, channels = (_ordered(values) for values in list(zip(*here, strict=True))[1:])
    wanted = list(product(_wanted(planes, settings.plane), _wanted(channels, settings.channel)))
    times = [time for time in times if all((position, time, *one) in listed for one in wanted)]
    if not times:
        raise InputError("not every channel has every plane. Choose with --channel and --plane")
    every = [Spot(position, *indices) for indices in product(times, planes, channels)]
    return Grid(
        {"T": len(times), "Z": len(planes), "C": len(channels)},
        # What is absent is not wanted either, so any image may hold its place.
        [spot if spot in listed else Spot(position, spot.time, *wanted[0]) for spot in every],
        np.array([float(spot.time) for spot in every]) if np.ptp(times) >= len(times) else None,
    )


def _ordered(values: Iterable[Any]) -> list[Any]:
    """Numbers go by size, and names in the order in which they were recorded."""
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(one, str) for one in distinct) else sorted(distinct)


def _wanted(values: list[Any], flag: str | None) -> list[Any]:
    """All, unless the flag names one. A wrong flag is for ``film.py`` to refuse."""
    return [one for n, one in enumerate(values, 1) if str(n) == (flag or "").strip()] or values


Found = dict[Place, tuple[Place, Note]]


def _look_up(file: Path, places: list[Place], found: Found) -> None:
    with tifffile.TiffFile(file) as tif:
        for place in sorted(places):
            page = pages.page_at(tif, place)
            note = tiff_metadata.note_of(page.tags.valueof(tiff_metadata.MM_TAG))
            found[place] = pages.place_of(page, file), note


def assemble(
    kind: str,
    grid: Grid,
    listed: dict[Spot, Place],
    look_up: Callable[[Path, list[Place], Found], None] = _look_up,
) -> Stack:
    """The grid's stack. ``look_up`` adds a file's places in full and their notes, until damage."""
    wanted = [listed[spot] for spot in grid.spots]
    in_file = defaultdict(list)
    for place in wanted:
        in_file[place.file].append(place)
    found: Found = {}
    with pages.complaints():
        for file, places in in_file.items():
            with suppress(*pages.DAMAGE):
                look_up(file, places, found)
        whole = [found[place] for place in takewhile(found.__contains__, wanted)]
        stack = Stack(kind, grid.sizes, lambda ns: pages.images(whole[n][0] for n in ns))
        with tifffile.TiffFile(wanted[0].file) as tif:
            tiff_metadata.describe(stack, tif)
    stack.readable, stack.counts, stack.series_chosen = len(whole), grid.counts, True
    stack.files = list(dict.fromkeys(place.file for place in listed.values()))
    tiff_metadata.annotate(stack, [note for _, note in whole])
    return stack
