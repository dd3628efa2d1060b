"""A stack of TIFF pages in any number of files, with what ImageJ and Micro-Manager say of them.

A page is parsed for its note, and only its place is kept. Uncompressed pixels are then read
directly, so that parsing costs nothing while the cell is tracked.
"""

import json
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from .stack import BLANK, Index, Note, Stack, is_lossless, lossy

DAMAGE = (tifffile.TiffFileError, struct.error, IndexError, EOFError, FileNotFoundError)
MICRONS = {"nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
MICRONS |= dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron", "micrometer", "micrometre"], 1.0)
SECONDS = {"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "min": 60.0, "h": 3600.0}
SECONDS |= dict.fromkeys(["µs", "μs", "us", "\\u00b5s", "usec"], 1e-6)
SECONDS |= dict.fromkeys(["s", "sec", "second"], 1.0)
FINEST_PRINT = 2.0  # µm; a resolution in dots per inch or cm is a pixel size only below this
FINEST_PIXEL = 0.002  # µm; no light microscope has a smaller one
MAY_BE_LOSSY = ("JPEG", "WEBP", "LERC", "JETRAW")
MM_TAG = 51123  # where Micro-Manager puts what it knows of a page, as JSON
# Micro-Manager's keys, with the field of a note that each gives and its unit. The first counts.
MM_KEYS = {
    "ElapsedTime-ms": ("time", 1e-3),
    "Exposure-ms": ("exposure", 1e-3),
    "Exposure": ("exposure", 1e-3),
    "PixelSizeUm": ("pixel", 1),
    "PixelSize_um": ("pixel", 1),
    "ImageNumber": ("frame", 1),
    "ElapsedTime-ms(HW)": ("camera_time", 1e-3),
    "PVCAM-TimeStampBOF": ("camera_time", 1e-4),
    "PVCAM-FrameNr": ("camera_frame", 1),
}


class Plain(NamedTuple):
    """Uncompressed pixels, from an offset on. If they are planar, colour is their first axis."""

    start: int
    shape: tuple[int, ...]
    dtype: str
    is_planar: bool = False

    @classmethod
    def of(cls, page: Any) -> "Plain":
        dtype = page.parent.byteorder + page.dtype.char
        return cls(page.dataoffsets[0], page.shape, dtype, page.axes == "SYX")


class Place(NamedTuple):
    """An image's file and page. The page's offset and its plain pixels may be known too."""

    file: Path
    page: int = 0
    offset: int = 0
    plain: Plain | None = None


def tagged_note(page: Any) -> Note:
    """That which Micro-Manager has put into a page."""
    return note_of(page.tags.valueof(MM_TAG))


def stack_of(kind: str, places: dict[Index, Place], note: Callable[[Place, Any], Note]) -> Stack:
    """The stack of these pages, as its first file describes it.

    ``note(place, page)`` gives an image's note. The page is None if the place has plain pixels.
    """
    parsed: dict[Place, Place] = {}

    def notes(wanted: Sequence[Place]) -> Iterator[Note]:
        for place, page in _with_pages(wanted):
            if page is not None:
                plain = Plain.of(page) if page.is_final else None
                parsed[place] = Place(place.file, place.page, page.offset, plain)
            yield note(place, page)

    stack = Stack(kind, places, lambda wanted: _images(parsed.get(p, p) for p in wanted), notes)
    first = next(iter(places.values()))
    with suppress(*DAMAGE), tifffile.TiffFile(first.file) as tif:  # the notes will report damage
        _describe(stack, tif)
        if (pixel := next(notes([first])).pixel) > 0:
            stack.pixel = pixel, pixel
    return stack


def _with_pages(places: Iterable[Place]) -> Iterator[tuple[Place, Any]]:
    """Each place with its page, or with None if it needs none. Raises EOFError at damage."""
    for (file, is_plain), run in groupby(places, lambda place: (place.file, bool(place.plain))):
        if is_plain:
            yield from ((place, None) for place in run)
            continue
        try:
            with tifffile.TiffFile(file) as tif:
                for place in run:
                    if place.offset:
                        tif.filehandle.seek(place.offset)
                        page: Any = tifffile.TiffPage(tif, place.page)
                    else:
                        page = tif.pages[place.page]
                    ends = list(map(add, page.dataoffsets, page.databytecounts))
                    is_written = ends and page.shape and all(page.databytecounts)
                    if not is_written or max(ends) > tif.filehandle.size:
                        raise EOFError
                    yield place, page
        except DAMAGE:
            raise EOFError(f"{file.name} is cut short or damaged") from None


def _images(places: Iterable[Place]) -> Iterator[np.ndarray]:
    for file, run in groupby(places, lambda place: place.file):
        with file.open("rb") as opened:
            for place, page in _with_pages(run):
                if place.plain:
                    start, shape, dtype, is_planar = place.plain
                    image = np.empty(shape, dtype)
                    opened.seek(start)
                    if opened.readinto(image.data) < image.nbytes:
                        raise EOFError(f"{file.name} is cut short")
                else:
                    image, is_planar = page.asarray(maxworkers=1), page.axes == "SYX"
                yield np.moveaxis(image, 0, -1) if is_planar else image


def number(value: Any) -> float:
    """NaN, if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def measure(value: Any, unit: Any, units: dict[str, float]) -> float:
    """The value in µm or s. It is NaN if it is missing, or if its unit is unknown."""
    unit = str(unit).strip().lower()
    return number(value) * units.get(unit, units.get(unit.removesuffix("s"), math.nan))


def _describe(stack: Stack, tif: Any) -> None:
    """Put what the file's first page states into the stack."""
    page, imagej = tif.pages.first, tif.imagej_metadata or {}
    tagged = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    unit = imagej.get("unit", tagged)
    sides = []
    for tag, its_unit in (("XResolution", unit), ("YResolution", imagej.get("yunit", unit))):
        pixels, length = page.tags.valueof(tag, (0, 0))
        side = measure(length / pixels if pixels else None, its_unit, MICRONS)
        if tagged == "cm" and side < FINEST_PIXEL:  # Micro-Manager says "um", but counts per cm
            side = measure(length / pixels, "cm", MICRONS)
        sides.append(side)
    if unit not in ("inch", "cm") or sides[0] < FINEST_PRINT:
        stack.pixel = sides[0], sides[1]

    # Micro-Manager's interval is only what was asked for, unless it has been corrected since.
    interval = measure(imagej.get("finterval"), imagej.get("tunit", "s"), SECONDS)  # not its "fps"
    info = _json_in(imagej.get("Info"))
    summary = info.get("Summary")
    asked = number((summary if isinstance(summary, dict) else info).get("Interval_ms")) / 1000
    was_asked_for = "ElapsedTime-ms" in info
    if not math.isnan(asked):
        was_asked_for = math.isclose(interval, asked, rel_tol=1e-3)
    if interval > 0 and not (tif.is_micromanager or was_asked_for):
        stack.interval = interval

    method = getattr(page.compression, "name", "")
    if any(word in method for word in MAY_BE_LOSSY):
        tif.filehandle.seek(page.dataoffsets[0])
        if not is_lossless(tif.filehandle.read(4096)):
            stack.warnings.append(lossy(method))


def _json_in(text: Any) -> dict[str, Any]:
    """The JSON object in one of ImageJ's texts, which may follow a line with a file's name."""
    try:
        return json.JSONDecoder().raw_decode(text, text.index("{"))[0] if text else {}
    except ValueError:
        return {}


def imagej_notes(tif: Any, count: int) -> list[Note]:
    """Micro-Manager's notes, where ImageJ keeps them: as an image's Info, or a stack's labels."""
    stated = tif.imagej_metadata or {}
    labels = stated.get("Labels")
    if isinstance(labels, list) and len(labels) >= count > 1:
        notes = [note_of(_json_in(label)) for label in labels[:count]]
        if notes[0] != BLANK:
            return notes
    first = note_of(_json_in(stated.get("Info")))
    return [first] if count == 1 else [Note(exposure=first.exposure)] * count


def note_of(stated: Any) -> Note:
    """The note in Micro-Manager's JSON of an image."""
    if not isinstance(stated, dict):
        return BLANK
    more = stated.get("UserData") or stated.get("userData")  # where version 2 has the camera's keys
    if isinstance(more, dict):
        stated = more | stated
    camera = stated.get("Camera") or stated.get("Core-Camera")
    found: dict[str, float] = {}
    for key, (field, unit) in MM_KEYS.items():
        value = stated.get(key, stated.get(f"{camera}-{key}"))
        if isinstance(value, dict):
            value = value.get("scalar", value.get("PropVal"))
        if value is not None:
            found.setdefault(field, number(value) * unit)
    return Note(**found)
