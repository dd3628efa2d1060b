"""Where a TIFF's images are, and reading them from there.

Each page is parsed once, and only its place is kept. Uncompressed images are then read directly.
"""

import logging
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

DAMAGE = (tifffile.TiffFileError, struct.error, IndexError, EOFError, FileNotFoundError)


class Form(NamedTuple):
    """How plain pixels are stored. If they are planar, the colour is their first axis."""

    shape: tuple[int, ...]
    dtype: str
    is_planar: bool = False


class Place(NamedTuple):
    """An image's page, and the offsets of its header and of its plain pixels, where known."""

    file: Path
    page: int = 0
    header: int = 0
    pixels: int = 0
    form: Form | None = None


@contextmanager
def complaints() -> Iterator[list[logging.LogRecord]]:
    """Collect what tifffile would print. It only logs that a chain of pages is broken."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger("tifffile")
    logger.filters.insert(0, keep)  # before that of any caller which collects them too
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def form_of(page: Any) -> Form:
    return Form(page.shape, page.parent.byteorder + page.dtype.char, page.axes == "SYX")


def place_of(page: Any, file: Path) -> Place:
    """Raises EOFError unless all the page's pixels are there."""
    ends = [a + b for a, b in zip(page.dataoffsets, page.databytecounts, strict=False)]
    is_written = ends and page.shape and all(page.databytecounts)
    if not is_written or max(ends) > page.parent.filehandle.size:
        raise EOFError("it is cut short")
    if not page.is_final:
        return Place(file, page.index, page.offset)
    return Place(file, page.index, page.offset, page.dataoffsets[0], form_of(page))


def page_at(tif: Any, place: Place) -> Any:
    if not place.header:
        return tif.pages[place.page]
    tif.filehandle.seek(place.header)
    return tifffile.TiffPage(tif, place.page)


def images(places: Iterable[Place]) -> Iterator[np.ndarray]:
    for (file, form), group in groupby(places, lambda place: (place.file, place.form)):
        if form:
            yield from _plain(file, form, group)
        else:
            yield from _compressed(file, group)


def _plain(file: Path, form: Form, places: Iterable[Place]) -> Iterator[np.ndarray]:
    with file.open("rb") as opened:
        for place in places:
            image = np.empty(form.shape, form.dtype)
            opened.seek(place.pixels)
            if opened.readinto(image.data) < image.nbytes:
                raise EOFError("it is cut short")
            yield np.moveaxis(image, 0, -1) if form.is_planar else image


def _compressed(file: Path, places: Iterable[Place]) -> Iterator[np.ndarray]:
    with complaints():
        tif = tifffile.TiffFile(file)
    with tif:
        for place in places:
            with complaints():
                image = decoded(page_at(tif, place))
            yield image


def decoded(page: Any) -> np.ndarray:
    image = page.asarray(maxworkers=1)
    return np.moveaxis(image, 0, -1) if page.axes == "SYX" else image
