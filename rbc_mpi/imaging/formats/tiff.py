"""TIFF files, through tifffile.

Each page is parsed once, and only its place is kept. Uncompressed frames are then read directly.
"""

import json
import logging
import math
import struct
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ..settings import Tracking
from . import tiff_metadata
from .stack import Stack, choose, lossy

LOSSY = ("JPEG", "WEBP", "LERC", "JETRAW")
PILLOW_DECODES = (tifffile.COMPRESSION.LZW, tifffile.COMPRESSION.JPEG)
AXES = {"R": "P", "M": "P"}  # tifffile's regions and tiles are stage positions


class Place(NamedTuple):
    """Where an image is: its page's number and header, and its pixels if they are stored plain."""

    file: Path
    page: int
    header: int
    pixels: int | None


@contextmanager
def complaints() -> Iterator[list[logging.LogRecord]]:
    """Collect what tifffile would print. It only logs that a chain of pages is broken."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def read(path: Path, settings: Tracking) -> Stack:
    with complaints() as logged, tifffile.TiffFile(path) as tif:
        if not tif.pages:
            raise InputError("holds no frames, and may be cut short")
        first: Any = tif.pages.first
        is_bare = not (first.description or tif.is_micromanager)
        lost_description = is_bare and (bool(logged) or ".ome." in path.name.lower())
        logged.clear()
        count = len(tif.pages)
        is_broken = bool(logged)
        pages: Iterable[Any] = (tif.pages[n] for n in range(count))
        sizes, series, has_series = _stated_sizes(tif, count), 0, False
        if sizes is None:
            if has_series := len(tif.series) > 1:
                series = choose("series", settings.series, len(tif.series), "series")
            one = tif.series[series]
            first, sizes = one.keyframe, _named(one.axes, one.shape, one.keyframe)
            pages, is_block = _pages_of(one), one.is_truncated
            if is_broken and one.kind in ("generic", "uniform"):  # the description was cut off
                sizes = {"T": math.prod(sizes.values()) + 1}
        elif (total := math.prod(sizes.values())) > 1:
            end = first.dataoffsets[0] + total * first.nbytes
            is_block = first.is_final and (count == 1 or tif.pages[1].offset >= end)
        else:  # a broken chain has lost one page at least
            sizes, is_block = {"T": count + is_broken}, False

        places: list[Place] = []
        stack = Stack("a TIFF stack", sizes, lambda ns: _images((places[n] for n in ns), first))
        stack.series_chosen = has_series
        tiff_metadata.describe(stack, tif, series)
        if is_block:  # the frames follow each other, and only the first needs a header
            start, size = first.dataoffsets[0], first.nbytes
            starts = range(start, tif.filehandle.size - size + 1, size)
            places += [Place(path, 0, 0, start) for start in starts[: math.prod(sizes.values())]]
        else:
            places += _places(pages, first, stack)
    stack.readable = len(places)
    stack.warnings += _losses(first)
    if lost_description:  # OME's is at the end of the file
        stack.warnings.append(tiff_metadata.UNDESCRIBED)
    return stack


def _stated_sizes(tif: Any, count: int) -> dict[str, int] | None:
    """The axes that the first page states, or None if only tifffile's series can tell them.

    Those are slower, and take a cut ImageJ stack for a single image.
    """
    if tif.is_ome or tif.is_mmstack or tif.is_lsm or tif.is_stk or tif.is_fluoview:
        return None
    if tif.is_ndtiff or tif.is_scanimage:
        return None
    sizes = {}
    if tif.is_imagej:
        stated = tif.imagej_metadata
        if stated.get("order", "czt").lower() not in ("czt", "default"):
            return None
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        sizes = {axis: stated.get(name, 1) for axis, name in names.items()}
        if math.prod(sizes.values()) == 1:
            sizes = {"T": stated.get("images", 1)}
        elif sizes["C"] == tif.pages.first.samplesperpixel > 1:  # it may mean the colours
            return None
    elif tif.is_shaped:
        if not tif.pages.first.shaped_description.startswith("{"):
            return None
        stated = json.loads(tif.pages.first.shaped_description)
        axes = stated.get("axes", "Q" * len(stated["shape"]))
        sizes = _named(axes, stated["shape"], tif.pages.first)
    return None if 1 < math.prod(sizes.values()) < count else sizes


def _named(axes: str, shape: Iterable[int], page: Any) -> dict[str, int]:
    """The axes outside a page. Of those without a name, the first is time and the next channel."""
    outer = [(axis, size) for axis, size in zip(axes, shape, strict=True) if size != 1]
    outer = outer[: len(outer) - sum(size != 1 for size in page.shape)]
    unused = (axis for axis in "TCZ?" if axis not in axes)
    return {next(unused) if axis in "IQ" else AXES.get(axis, axis): size for axis, size in outer}


def _pages_of(series: Any) -> Iterator[Any]:
    """A series' pages in full, up to the first that is missing. They may be in several files."""
    with ExitStack() as opened:
        for page in series:
            if page is None or not page.offset:
                return
            if page.parent.filehandle.closed:
                page.parent.filehandle.open()
                opened.callback(page.parent.filehandle.close)
            yield page.aspage()


def _places(pages: Iterable[Any], first: Any, stack: Stack) -> Iterator[Place]:
    """The places of the pages that are whole. Micro-Manager's stamps go into the stack."""
    name, file = None, Path()
    with suppress(tifffile.TiffFileError, struct.error):
        for number, page in enumerate(pages):
            handle = page.parent.filehandle
            ends = [a + b for a, b in zip(page.dataoffsets, page.databytecounts, strict=False)]
            if not (ends and page.shape and all(page.databytecounts)) or max(ends) > handle.size:
                return
            if handle.path != name:
                name, file = handle.path, Path(handle.path)
            tiff_metadata.stamp(stack, number, page)
            is_plain = page.is_final and (page.shape, page.dtype) == (first.shape, first.dtype)
            yield Place(file, page.index, page.offset, page.dataoffsets[0] if is_plain else None)


def describe_folder(stack: Stack, files: list[Path]) -> None:
    """Put what a folder's files state into the stack. Damage is left for the reading to report."""
    with complaints(), suppress(tifffile.TiffFileError, struct.error, IndexError):
        with tifffile.TiffFile(files[0]) as tif:
            one = Stack("", {}, stack.read)
            tiff_metadata.describe(one, tif, 0)
            stack.pixel, stack.interval = one.pixel, one.interval
            stack.warnings += _losses(tif.pages.first)
        for number, file in enumerate(files):
            with tifffile.TiffFile(file) as tif:
                tiff_metadata.stamp(stack, number, tif.pages.first)
            if stack.times is None:
                return


def _losses(page: Any) -> list[str]:
    method = getattr(page.compression, "name", "")
    return [lossy(method)] if any(word in method for word in LOSSY) else []


def _images(places: Iterable[Place], first: Any) -> Iterator[np.ndarray]:
    for (file, is_plain), group in groupby(places, lambda at: (at.file, at.pixels is not None)):
        with complaints():
            tif = tifffile.TiffFile(file)
        with tif:
            if not is_plain:
                yield from decoded(tif, (_page_at(tif, place) for place in group))
                continue
            for place in group:
                tif.filehandle.seek(place.pixels or 0)
                image = tif.filehandle.read_array(tif.byteorder + first.dtype.char, first.size)
                yield _colours_last(image.reshape(first.shape), first)


def _page_at(tif: Any, place: Place) -> Any:
    tif.filehandle.seek(place.header)
    with complaints():
        return tifffile.TiffPage(tif, place.page)


def decoded(tif: Any, pages: Iterable[Any]) -> Iterator[np.ndarray]:
    """These pages' images. Pillow stands in for imagecodecs where it can."""
    with ExitStack() as opened:
        picture = None
        for page in pages:
            is_whole = page.bitspersample == 8 * page.dtype.itemsize
            if page.compression in tifffile.TIFF.DECOMPRESSORS:
                try:
                    yield _colours_last(page.asarray(maxworkers=1), page)
                    continue
                except (ImportError, NotImplementedError, ValueError) as error:
                    if not isinstance(error, ImportError) and "imagecodecs" not in str(error):
                        raise
            # Pillow would cut deep colours to 8 bits, and it mistakes some signed numbers.
            is_grey = page.dtype == np.uint16 and page.samplesperpixel == 1
            is_safe = is_whole and (page.dtype == np.uint8 or is_grey)
            if page.compression not in PILLOW_DECODES or not is_safe:
                method = getattr(page.compression, "name", page.compression)
                raise InputError(
                    f"its pixels ({page.bitspersample} bits, compression {method}) need "
                    "'pip install imagecodecs'"
                )
            picture = picture or opened.enter_context(Image.open(tif.filehandle.path))
            picture.seek(page.index)
            yield np.array(picture, dtype=page.dtype)


def _colours_last(image: np.ndarray, page: Any) -> np.ndarray:
    return np.moveaxis(image, 0, -1) if page.axes == "SYX" else image
