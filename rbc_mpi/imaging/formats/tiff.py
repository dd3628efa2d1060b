"""A TIFF file, through tifffile. Those of Micro-Manager and of OME go on to their own modules."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from ...errors import InputError
from ..settings import Tracking
from . import micromanager, ome, pages, tiff_metadata
from .pages import Place
from .stack import Stack, choose
from .tiff_metadata import Note

AXES = {"R": "P", "M": "P"}  # tifffile's regions and tiles are stage positions
UNDESCRIBED = (
    "its description is lost or damaged, so every page is taken as a frame. That is wrong if it "
    "had several channels, planes or positions"
)


def read(path: Path, settings: Tracking) -> Stack:
    if micromanager.wrote(path):
        return micromanager.read(path, settings)
    with pages.complaints() as logged, tifffile.TiffFile(path) as tif:
        if not tif.pages:
            raise InputError("holds no frames, and may be cut short")
        described = ome.description(tif, path)
        if described and described.is_plain:
            return ome.stack_of(described, settings)
        is_bare = not (tif.pages.first.description or tif.is_micromanager)
        # OME's description is at the end of the file, or in another.
        is_lost = is_bare and (bool(logged) or ".ome." in path.name.lower())
        logged.clear()
        stack = _stack(tif, path, settings, is_broken=len(tif.pages) > 0 and bool(logged))
        if described:
            ome.describe(stack, described.images[0])
        elif is_lost or tif.is_ome:
            stack.warnings.append(UNDESCRIBED)
    return stack


def _stack(tif: Any, path: Path, settings: Tracking, is_broken: bool) -> Stack:
    first, count = tif.pages.first, len(tif.pages)
    its_pages: Iterable[Any] = (tif.pages[n] for n in range(count))
    sizes, has_series = _stated_sizes(tif, count), False
    if sizes is None:
        has_series = len(tif.series) > 1
        number = choose("series", settings.series, len(tif.series), "series") if has_series else 0
        one = tif.series[number]
        first, sizes = one.keyframe, _named(one.axes, one.shape, one.keyframe)
        its_pages, is_block = _pages_of(one, tif), one.is_truncated
        if is_broken and one.kind in ("generic", "uniform"):  # the description was cut off
            sizes = {"T": math.prod(sizes.values()) + 1}
    elif (total := math.prod(sizes.values())) > 1:
        end = first.dataoffsets[0] + total * first.nbytes
        is_block = first.is_final and (count == 1 or tif.pages[1].offset >= end)
    else:  # a broken chain has lost one page at least
        sizes, is_block = {"T": count + is_broken}, False

    places: list[Place] = []
    notes: list[Note] = []
    if is_block:  # the frames follow each other, and only the first needs a header
        start, size, form = first.dataoffsets[0], first.nbytes, pages.form_of(first)
        starts = range(start, tif.filehandle.size - size + 1, size)[: math.prod(sizes.values())]
        places = [Place(path, pixels=start, form=form) for start in starts]
    else:
        with suppress(*pages.DAMAGE):
            for page in its_pages:
                places.append(pages.place_of(page, path))
                notes.append(tiff_metadata.note_of(page.tags.valueof(tiff_metadata.MM_TAG)))

    kind = "an ImageJ stack" if tif.is_imagej else "a TIFF stack"
    stack = Stack(kind, sizes, lambda ns: pages.images(places[n] for n in ns), len(places))
    stack.series_chosen = has_series
    tiff_metadata.describe(stack, tif)
    if not tif.is_micromanager:
        notes = tiff_metadata.imagej_notes(tif, len(places))
    tiff_metadata.annotate(stack, notes)
    return stack


def _stated_sizes(tif: Any, count: int) -> dict[str, int] | None:
    """The axes that the first page states, or None if only tifffile's series can tell them.

    Those are slower, and take a cut ImageJ stack for a single image.
    """
    if tif.is_ome or tif.is_lsm or tif.is_stk or tif.is_fluoview or tif.is_scanimage:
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


def _pages_of(series: Any, tif: Any) -> Iterator[Any]:
    """A series' pages in full, up to the first that is missing or in another file."""
    for page in series:
        if page is None or not page.offset or page.parent is not tif:
            return
        yield page.aspage()
