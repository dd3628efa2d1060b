"""OME-TIFF, whose XML lists the pages of each image. They may lie in several files.

tifffile's own series do not say which image of the XML they are, and fill lost files with zeros.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ...errors import InputError
from ..settings import Tracking
from . import sets
from .pages import Place
from .sets import Spot
from .stack import Stack, choose
from .tiff_metadata import BLANK, MICRONS, SECONDS, Note, measure


class Description(NamedTuple):
    """The XML, and the file that holds it."""

    root: Element
    file: Path

    @property
    def images(self) -> list[Element]:
        """The element Pixels of each image that has any."""
        return self.root.findall("{*}Image/{*}Pixels[{*}TiffData]")

    @property
    def is_plain(self) -> bool:
        """Whether it has no further axes folded into those of time, planes and channels."""
        return self.root.find("{*}StructuredAnnotations//{*}Modulo") is None


def read(path: Path, settings: Tracking) -> Stack:
    """The set that a companion file describes."""
    described = Description(ElementTree.parse(path).getroot(), path)
    if not described.images or not described.is_plain:
        raise InputError("lists no TIFF files of a time series. Name the TIFF file itself")
    return stack_of(described, settings)


def description(tif: Any, path: Path) -> Description | None:
    """A TIFF file's own XML, or that to which it points. None if there is none to be had."""
    if not tif.is_ome:
        return None
    with suppress(ElementTree.ParseError, FileNotFoundError):
        root = ElementTree.fromstring(tif.ome_metadata)
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            path = path.parent / pointer.get("MetadataFile", "?")
            if path.suffix.lower() in (".ome", ".xml"):
                root = ElementTree.parse(path).getroot()
            else:
                with tifffile.TiffFile(path) as other:
                    root = ElementTree.fromstring(other.ome_metadata or "")
        if (described := Description(root, path)).images:
            return described
    return None


def stack_of(described: Description, settings: Tracking) -> Stack:
    series = [_listed(described, pixels) for pixels in described.images]
    files = {place.file for listed in series for place in listed.values()}
    absent = {file for file in files if not file.is_file()}
    there = [n for n, one in enumerate(series) if any(p.file not in absent for p in one.values())]
    if not there:
        raise InputError("none of the files that it lists is beside it")
    number = there[choose("series", settings.series, len(there), "series")]
    pixels, every = described.images[number], series[number]
    listed = {spot: place for spot, place in every.items() if place.file not in absent}
    grid = sets.arrange(listed, settings.model_copy(update={"series": None}))
    stack = sets.assemble("an OME-TIFF stack", grid, listed)
    stack.files = sorted(files - absent)
    if (count := len({place.file for place in listed.values()})) > 1:
        stack.kind += f" in {count} files"
    if (last := every[max(every)].file) in absent:
        stack.warnings.append(f"it goes on in {last.name}, which is not there")
    if stack.times is None:  # or else Micro-Manager wrote it, and only asked for the interval
        describe(stack, pixels)
        notes = _notes(pixels)
        stack.times = np.array([notes.get(spot, BLANK).time for spot in grid.spots])
        stack.exposures = np.array([notes.get(spot, BLANK).exposure for spot in grid.spots])
        if np.isnan(stack.times).all():
            stack.times = None
    return stack


def _listed(described: Description, pixels: Element) -> dict[Spot, Place]:
    axes = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in axes}
    if (channel := pixels.find("{*}Channel")) is not None:  # a page holds all its colours
        sizes["C"] = max(1, sizes["C"] // int(channel.get("SamplesPerPixel", 1)))
    strides = {axis: math.prod(list(sizes.values())[n + 1 :]) for n, axis in enumerate(axes)}
    total = math.prod(sizes.values())
    names = {uuid.get("FileName") for uuid in pixels.iterfind("{*}TiffData/{*}UUID")}
    listed = {}
    for data in pixels.iterfind("{*}TiffData"):
        file, uuid = described.file, data.find("{*}UUID")
        if uuid is not None and uuid.text != described.root.get("UUID", ""):
            file = file.parent / uuid.get("FileName", file.name)
            if len(names) == 1 and len(described.images) == 1 and not file.exists():
                file = described.file  # which has been renamed
        start = sum(int(data.get(f"First{axis}", 0)) * strides[axis] for axis in axes)
        count = int(data.get("PlaneCount", data.get("NumPlanes", "IFD" in data.attrib)))
        for n in range(min(count or _pages_in(file), total - start)):
            spot = Spot(0, *((start + n) // strides[axis] % sizes[axis] for axis in "TZC"))
            listed[spot] = Place(file, int(data.get("IFD", 0)) + n)
    return listed


def _pages_in(file: Path) -> int:
    if not file.is_file():
        return 1
    with tifffile.TiffFile(file) as tif:
        return len(tif.pages)


def _measure(element: Element, name: str, unit: str) -> float:
    units = SECONDS if unit == "s" else MICRONS
    return measure(element.get(name), element.get(f"{name}Unit", unit), units)


def describe(stack: Stack, pixels: Element) -> None:
    """Put an image's pixel size and interval into the stack."""
    if "PhysicalSizeX" in pixels.attrib:
        width, height = (_measure(pixels, f"PhysicalSize{axis}", "µm") for axis in "XY")
        stack.pixel = width, width if math.isnan(height) else height
    if (interval := _measure(pixels, "TimeIncrement", "s")) > 0:
        stack.interval = interval


def _notes(pixels: Element) -> dict[Spot, Note]:
    notes = {}
    for plane in pixels.iterfind("{*}Plane"):
        spot = Spot(0, *(int(plane.get(f"The{axis}", 0)) for axis in "TZC"))
        notes[spot] = Note(_measure(plane, "DeltaT", "s"), _measure(plane, "ExposureTime", "s"))
    return notes


def note_of_frame(tif: Any, path: Path) -> Note:
    """The note of a file that holds one frame."""
    if not (described := description(tif, path)):
        return BLANK
    notes = _notes(described.images[0])
    if len(notes) == 1:
        return notes.popitem()[1]
    return next((notes.get(spot, BLANK) for spot in _listed(described, described.images[0])), BLANK)
