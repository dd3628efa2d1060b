"""TIFF pages in any number of files, and what ImageJ, OME and Micro-Manager say of them.

tifffile parses the pages, but its series serve only for rarer programs' files. They fail on a file
that is cut within a page's header, take a cut ImageJ stack for a single image, and read only one
file of an OME set whose XML lies in another.
"""

import json
import math
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, takewhile
from operator import add
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ...errors import InputError
from .stack import BLANK, Index, Note, Stack, choose, is_lossless, lossy, on_a_grid, tifffile_log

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
AXES = {"R": "P", "M": "P"}  # tifffile's regions and tiles are stage positions


@dataclass(slots=True)
class Place:
    """An image's file and page. Parsing the page fills in the rest.

    Uncompressed pixels are then read directly, so that no page is parsed again during tracking.
    """

    file: Path
    page: int | None = None  # None if the image must be the file's only one
    offset: int = 0  # of the page, if that is known
    note: Note = BLANK
    plain: tuple[int, tuple[int, ...], str, str] | None = None  # start, shape, dtype and axes
    text: tuple[int, int] | None = None  # the start and length of its note, if an index lists that


def _plain(page: Any, start: int) -> tuple[int, tuple[int, ...], str, str]:
    return start, page.shape, page.parent.byteorder + page.dtype.char, page.axes


def _parsed(places: Iterable[Place]) -> Iterator[tuple[Place, Any]]:
    """Each place with its page, or with None if its pixels are plain. Raises EOFError at damage."""
    for (file, is_plain), run in groupby(places, lambda place: (place.file, bool(place.plain))):
        if is_plain:
            yield from ((place, None) for place in run)
            continue
        try:
            with tifffile.TiffFile(file) as tif:
                for place in run:
                    yield place, _parse(tif, place)
        except DAMAGE:
            raise EOFError(f"{file.name} is cut short or damaged") from None


def _parse(tif: Any, place: Place) -> Any:
    if place.offset:
        tif.filehandle.seek(place.offset)
        page: Any = tifffile.TiffPage(tif, place.page or 0)
    else:
        page = tif.pages[place.page or 0]
    ends = list(map(add, page.dataoffsets, page.databytecounts))
    if not (ends and page.shape and all(page.databytecounts)) or max(ends) > tif.filehandle.size:
        raise EOFError

    if place.page is None:  # then the file's description is that of this image
        if tif.pages.is_multipage or (tif.imagej_metadata or {}).get("images", 1) > 1:
            name = place.file.name
            raise InputError(f"{name} is a stack, not one frame. Name it, not its folder")
        if place.note is BLANK:
            ome = _ome_xml(place.file, tif.ome_metadata)
            place.note = _ome_note(ome) if ome else _imagej_notes(tif, 1)[0]
    tagged = note_of(page.tags.valueof(MM_TAG))
    if place.note == BLANK or not math.isnan(tagged.time):  # a page's own stamp goes first
        place.note = tagged
    place.offset = page.offset
    place.plain = _plain(page, page.dataoffsets[0]) if page.is_final else None
    return page


def _notes(places: Iterable[Place]) -> Iterator[Note]:
    for place, _ in _parsed(places):
        if place.text:  # which follows the pixels
            start, length = place.text
            with place.file.open("rb") as file:
                file.seek(start)
                stated = _json_in(file.read(length).decode(errors="replace"))
            if stated is None:
                raise EOFError(f"{place.file.name} is cut short or damaged")
            place.note = note_of(stated)
        yield place.note


def _images(places: Iterable[Place]) -> Iterator[np.ndarray]:
    for file, run in groupby(places, lambda place: place.file):
        with file.open("rb") as opened:
            for place, page in _parsed(run):
                if place.plain:
                    start, shape, dtype, axes = place.plain
                    image = np.empty(shape, dtype)
                    opened.seek(start)
                    if opened.readinto(image.data) < image.nbytes:
                        raise EOFError(f"{file.name} is cut short")
                else:
                    image, axes = page.asarray(maxworkers=1), page.axes
                yield np.moveaxis(image, 0, -1) if axes == "SYX" else image


def stack_of(kind: str, places: dict[Index, Place], pixels: Element | None = None) -> Stack:
    """The stack of these pages, as its first file and OME's element Pixels describe it."""
    stack = Stack(kind, places, _images, _notes)
    first, files = next(iter(places.values())), {place.file for place in places.values()}
    if first.page is not None and len(files) > 1:
        stack.kind += f" in {len(files)} files"
    with suppress(*DAMAGE), tifffile.TiffFile(first.file) as tif:  # the notes will report damage
        if first.page is None and (ome := _ome_xml(first.file, tif.ome_metadata)):
            pixels = ome.images[0]
        stack.pixel, stack.interval = _pixel(tif, pixels), _interval(tif, pixels)
        method = getattr(tif.pages.first.compression, "name", "")
        if any(word in method for word in MAY_BE_LOSSY):
            tif.filehandle.seek(tif.pages.first.dataoffsets[0])
            if not is_lossless(tif.filehandle.read(4096)):
                stack.warnings.append(lossy(method))
        if (size := next(stack.notes([first])).pixel) > 0:
            stack.pixel = size, size
    return stack


def number(value: Any) -> float:
    """NaN, if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _measure(value: Any, unit: Any, units: dict[str, float]) -> float:
    """The value in µm or s. It is NaN if it is missing, or if its unit is unknown."""
    unit = str(unit).strip().lower()
    return number(value) * units.get(unit, units.get(unit.removesuffix("s"), math.nan))


def _ome_measure(element: Element, name: str, unit: str) -> float:
    units = SECONDS if unit == "s" else MICRONS
    return _measure(element.get(name), element.get(f"{name}Unit", unit), units)


def _pixel(tif: Any, pixels: Element | None) -> tuple[float, float] | None:
    """Its width and height in µm, by OME or else by the first page's resolution."""
    if pixels is not None and "PhysicalSizeX" in pixels.attrib:
        width, height = (_ome_measure(pixels, f"PhysicalSize{axis}", "µm") for axis in "XY")
        return width, width if math.isnan(height) else height
    page, imagej = tif.pages.first, tif.imagej_metadata or {}
    tagged = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    unit, sides = imagej.get("unit", tagged), []
    for tag, its_unit in (("XResolution", unit), ("YResolution", imagej.get("yunit", unit))):
        dots, length = page.tags.valueof(tag, (0, 0))
        side = _measure(length / dots if dots else None, its_unit, MICRONS)
        if tagged == "cm" and side < FINEST_PIXEL:  # Micro-Manager says "um", but counts per cm
            side = _measure(length / dots, "cm", MICRONS)
        sides.append(side)
    return (sides[0], sides[1]) if unit not in ("inch", "cm") or sides[0] < FINEST_PRINT else None


def _interval(tif: Any, pixels: Element | None) -> float | None:
    """In s. Micro-Manager's is only what was asked for, unless it has been corrected since."""
    if tif.is_micromanager:
        return None
    if pixels is not None and (interval := _ome_measure(pixels, "TimeIncrement", "s")) > 0:
        return interval
    imagej = tif.imagej_metadata or {}
    interval = _measure(imagej.get("finterval"), imagej.get("tunit", "s"), SECONDS)  # not its "fps"
    info = _json_in(imagej.get("Info")) or {}
    summary = info.get("Summary")
    asked = number((summary if isinstance(summary, dict) else info).get("Interval_ms")) / 1000
    was_asked_for = "ElapsedTime-ms" in info
    if not math.isnan(asked):
        was_asked_for = math.isclose(interval, asked, rel_tol=1e-3)
    return interval if interval > 0 and not was_asked_for else None


def _json_in(text: Any) -> dict[str, Any] | None:
    """The JSON object in a text, if there is one. In ImageJ's it may follow a file's name."""
    try:
        return json.JSONDecoder().raw_decode(text, text.index("{"))[0] if text else None
    except ValueError:
        return None


def _imagej_notes(tif: Any, count: int) -> list[Note]:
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


def read_tiff(path: Path, series: str | None) -> Stack:
    """The file's stack, or that of the OME set which it is of."""
    with tifffile_log() as logged, tifffile.TiffFile(path) as tif:
        if not tif.pages:
            raise InputError("holds no frames, and may be cut short")
        ome = _ome_xml(path, tif.ome_metadata)
        if ome and ome.has_plain_axes:
            return _ome_stack(ome, series)
        # OME's description is at the end of the file, or in another.
        is_bare = not (tif.pages.first.description or tif.is_micromanager)
        is_lost = tif.is_ome or (is_bare and (bool(logged) or ".ome." in path.name.lower()))
        kind = "an ImageJ stack" if tif.is_imagej else "a TIFF stack"
        stack = stack_of(kind, _places(tif, path, series), ome.images[0] if ome else None)
    if is_lost and not ome:
        stack.warnings.append(
            "its description is lost or damaged, so every page is taken as a frame. That is wrong "
            "if it had several channels, planes or positions"
        )
    return stack


def _places(tif: Any, path: Path, series: str | None) -> dict[Index, Place]:
    """The images that a file should hold, with any that are cut off."""
    with tifffile_log() as is_broken:
        count = len(tif.pages)
    first, sizes = tif.pages.first, _stated_sizes(tif, count)
    pages = [Place(path, number) for number in range(count)]
    if sizes is None:
        chosen = tif.series[0]
        if len(tif.series) > 1:
            chosen, series = choose("series", series, tif.series, "series"), None
            if set(AXES) & set(chosen.axes):
                raise InputError("has several positions in one series. Save one as a TIFF stack")
        first, sizes = chosen.keyframe, _outer_sizes(chosen.axes, chosen.shape, chosen.keyframe)
        here = takewhile(lambda p: p is not None and p.offset and p.parent is tif, chosen)
        pages = [Place(path, page.index, page.offset) for page in here]
        is_block = chosen.is_truncated
        if is_broken and chosen.kind in ("generic", "uniform"):  # the description was cut off
            sizes = {"T": math.prod(sizes.values()) + 1}
    elif math.prod(sizes.values()) > 1:
        end = first.dataoffsets[0] + math.prod(sizes.values()) * first.nbytes
        is_block = first.is_final and (count == 1 or tif.pages[1].offset >= end)
    else:  # a broken chain has lost one page at least
        sizes, is_block = {"T": count + 1 if is_broken else count}, False

    total = math.prod(sizes.values())
    if is_block:  # the frames follow each other, and only the first needs a page
        starts = range(first.dataoffsets[0], tif.filehandle.size - first.nbytes + 1, first.nbytes)
        pages = [Place(path, 0, plain=_plain(first, start)) for start in starts[:total]]
    for place, note in zip(pages, _imagej_notes(tif, len(pages)), strict=True):
        place.note = note
    pages += [Place(path, count)] * (total - len(pages))  # which is not there, and so is cut off
    return {index: pages[number] for index, number in on_a_grid(sizes, series).items()}


def _stated_sizes(tif: Any, count: int) -> dict[str, int] | None:
    """The axes that the first page states, or None if only tifffile's series can tell them."""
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
        sizes = _outer_sizes(axes, stated["shape"], tif.pages.first)
    return None if 1 < math.prod(sizes.values()) < count else sizes


def _outer_sizes(axes: str, shape: Iterable[int], page: Any) -> dict[str, int]:
    """The axes outside a page. Of those without a name, the first is time and the next channel."""
    outer = [(axis, size) for axis, size in zip(axes, shape, strict=True) if size != 1]
    outer = outer[: len(outer) - sum(size != 1 for size in page.shape)]
    unused = (axis for axis in "TCZ?" if axis not in axes)
    return {next(unused) if axis in "IQ" else AXES.get(axis, axis): size for axis, size in outer}


class OmeXml(NamedTuple):
    """OME's description of some images."""

    file: Path  # that holds it
    uuid: str  # that file's
    images: list[Element]  # the element Pixels of each image that has any
    has_plain_axes: bool  # with no further ones folded into time, planes and channels


def _ome_xml(path: Path, text: str | bytes | None) -> OmeXml | None:
    """A file's own XML, or that to which it points. None if there is none to be had."""
    if not text:
        return None
    try:
        root = ElementTree.fromstring(text)
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            path = path.parent / pointer.get("MetadataFile", "?")
            if path.suffix.lower() in (".ome", ".xml"):
                root = ElementTree.parse(path).getroot()
            else:
                with tifffile.TiffFile(path) as other:
                    root = ElementTree.fromstring(other.ome_metadata or "")
    except (ElementTree.ParseError, FileNotFoundError):
        return None
    images = root.findall("{*}Image/{*}Pixels[{*}TiffData]")
    is_plain = root.find("{*}StructuredAnnotations//{*}Modulo") is None
    return OmeXml(path, root.get("UUID", ""), images, is_plain) if images else None


def read_companion(path: Path, series: str | None) -> Stack:
    """The set of files that OME's companion file describes."""
    ome = _ome_xml(path, path.read_bytes())
    if not (ome and ome.has_plain_axes):
        raise InputError("lists no TIFF files of a time series. Name the TIFF file itself")
    return _ome_stack(ome, series)


def _ome_stack(ome: OmeXml, series: str | None) -> Stack:
    listed = [_ome_places(ome, pixels) for pixels in ome.images]
    files = {place.file for places in listed for place in places.values()}
    files = {file for file in files if file.is_file()}
    there = [n for n, places in enumerate(listed) if any(p.file in files for p in places.values())]
    if not there:
        raise InputError("none of the files that it lists is beside it")
    number = choose("series", series, there, "series")
    pixels, every = ome.images[number], listed[number]
    places = {index: place for index, place in every.items() if place.file in files}
    for index, note in _ome_notes(pixels).items():
        if index in places:
            places[index].note = note
    stack = stack_of("an OME-TIFF stack", places, pixels)
    stack.files = sorted(files)
    if (last := every[max(every)].file) not in files:
        stack.warnings.append(f"it goes on in {last.name}, which is not there")
    return stack


def _ome_places(ome: OmeXml, pixels: Element) -> dict[Index, Place]:
    """Each TiffData gives a run of pages, from some index on in the order of the axes."""
    axes = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in axes}
    if (channel := pixels.find("{*}Channel")) is not None:  # a page holds all its colours
        sizes["C"] = max(1, sizes["C"] // int(channel.get("SamplesPerPixel", 1)))
    strides = {axis: math.prod(list(sizes.values())[n + 1 :]) for n, axis in enumerate(axes)}
    total = math.prod(sizes.values())
    names = {uuid.get("FileName") for uuid in pixels.iterfind("{*}TiffData/{*}UUID")}
    places = {}
    for data in pixels.iterfind("{*}TiffData"):
        file, uuid = ome.file, data.find("{*}UUID")
        if uuid is not None and uuid.text != ome.uuid:
            file = file.parent / uuid.get("FileName", file.name)
            if len(names) == 1 and len(ome.images) == 1 and not file.exists():
                file = ome.file  # which has been renamed
        start = sum(int(data.get(f"First{axis}", 0)) * strides[axis] for axis in axes)
        count = int(data.get("PlaneCount", data.get("NumPlanes", "IFD" in data.attrib)))
        if not count and file.is_file():
            with tifffile.TiffFile(file) as tif:
                count = len(tif.pages)
        for n in range(min(count or 1, total - start)):
            index = Index(*((start + n) // strides[axis] % sizes[axis] for axis in "TZC"))
            places[index] = Place(file, int(data.get("IFD", 0)) + n)
    return places


def _ome_notes(pixels: Element) -> dict[Index, Note]:
    notes = {}
    for plane in pixels.iterfind("{*}Plane"):
        index = Index(*(int(plane.get(f"The{axis}", 0)) for axis in "TZC"))
        notes[index] = Note(*(_ome_measure(plane, key, "s") for key in ("DeltaT", "ExposureTime")))
    return notes


def _ome_note(ome: OmeXml) -> Note:
    """That of a file with one frame, whose XML may tell of the other files' frames too."""
    notes = _ome_notes(ome.images[0])
    if len(notes) == 1:
        return notes.popitem()[1]
    return notes.get(next(iter(_ome_places(ome, ome.images[0])), Index()), BLANK)
