"""A TIFF file: plain, ImageJ's, tifffile's own, or OME's, whose pages may lie in several files.

tifffile's series are used only for rarer programs' files. They fail on a file that is cut within a
page's header, and take a cut ImageJ stack for a single image. For OME, they do not say which image
of the XML they are, read no companion file, and fill lost files with zeros.
"""

import json
import math
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ...errors import InputError
from .micromanager import is_stack_file, read_stack_file
from .pages import MICRONS, SECONDS, Place, Plain, imagej_notes, measure, stack_of, tagged_note
from .stack import BLANK, Index, Note, Stack, choose, on_a_grid, tifffile_log

AXES = {"R": "P", "M": "P"}  # tifffile's regions and tiles are stage positions
UNDESCRIBED = (
    "its description is lost or damaged, so every page is taken as a frame. That is wrong if it "
    "had several channels, planes or positions"
)


def read_tiff(path: Path, series: str | None) -> Stack:
    """The file's stack, or that of the data set which it is of."""
    if is_stack_file(path):
        return read_stack_file(path, series, is_named=True)
    with tifffile_log() as logged, tifffile.TiffFile(path) as tif:
        if not tif.pages:
            raise InputError("holds no frames, and may be cut short")
        ome = ome_xml(path, tif.ome_metadata)
        if ome and ome.has_plain_axes:
            return _ome_stack(ome, series)
        is_bare = not (tif.pages.first.description or tif.is_micromanager)
        # OME's description is at the end of the file, or in another.
        is_lost = is_bare and (bool(logged) or ".ome." in path.name.lower())
        stack = _stack(tif, path, series)
        if ome:
            describe_by_ome(stack, ome.images[0])
        elif is_lost or tif.is_ome:
            stack.warnings.append(UNDESCRIBED)
    return stack


def _stack(tif: Any, path: Path, series: str | None) -> Stack:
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
        plain = Plain.of(first)
        starts = range(plain.start, tif.filehandle.size - first.nbytes + 1, first.nbytes)
        pages = [Place(path, plain=plain._replace(start=start)) for start in starts[:total]]
    notes = dict(zip(pages, imagej_notes(tif, len(pages)), strict=True))
    pages += [Place(path, count)] * (total - len(pages))  # which is not there, and so is cut off
    is_tagged = tif.is_micromanager and not is_block
    return stack_of(
        "an ImageJ stack" if tif.is_imagej else "a TIFF stack",
        {index: pages[number] for index, number in on_a_grid(sizes, series).items()},
        lambda place, page: tagged_note(page) if is_tagged else notes.get(place, BLANK),
    )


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


def ome_xml(path: Path, text: str | bytes | None) -> OmeXml | None:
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
    ome = ome_xml(path, path.read_bytes())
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
    notes = {every.get(index): note for index, note in _ome_notes(pixels).items()}
    with tifffile.TiffFile(places[min(places)].file) as tif:
        # Micro-Manager's stamps go first, and then the XML has only the interval that it asked for.
        is_stamped = not math.isnan(tagged_note(tif.pages.first).time)
    stack = stack_of(
        "an OME-TIFF stack",
        places,
        lambda place, page: tagged_note(page) if is_stamped else notes.get(place, BLANK),
    )
    if not is_stamped:
        describe_by_ome(stack, pixels)
    stack.files = sorted(files)
    if (count := len({place.file for place in places.values()})) > 1:
        stack.kind += f" in {count} files"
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


def _ome_measure(element: Element, name: str, unit: str) -> float:
    units = SECONDS if unit == "s" else MICRONS
    return measure(element.get(name), element.get(f"{name}Unit", unit), units)


def describe_by_ome(stack: Stack, pixels: Element) -> None:
    """Put an image's pixel size and interval into the stack."""
    if "PhysicalSizeX" in pixels.attrib:
        width, height = (_ome_measure(pixels, f"PhysicalSize{axis}", "µm") for axis in "XY")
        stack.pixel = width, width if math.isnan(height) else height
    if (interval := _ome_measure(pixels, "TimeIncrement", "s")) > 0:
        stack.interval = interval


def _ome_notes(pixels: Element) -> dict[Index, Note]:
    notes = {}
    for plane in pixels.iterfind("{*}Plane"):
        index = Index(*(int(plane.get(f"The{axis}", 0)) for axis in "TZC"))
        notes[index] = Note(*(_ome_measure(plane, key, "s") for key in ("DeltaT", "ExposureTime")))
    return notes


def note_of_a_frame(tif: Any, path: Path) -> Note:
    """The note of a file that holds one frame, from whichever program wrote it."""
    if tif.is_micromanager:
        return tagged_note(tif.pages.first)
    if not (ome := ome_xml(path, tif.ome_metadata)):
        return imagej_notes(tif, 1)[0]
    notes = _ome_notes(ome.images[0])
    if len(notes) == 1:
        return notes.popitem()[1]
    return notes.get(next(iter(_ome_places(ome, ome.images[0])), Index()), BLANK)
