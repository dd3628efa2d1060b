"""The pixel size, times and exposure in a TIFF file, which each program writes in its own way."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .stack import Stack

MICRONS = {"nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
MICRONS |= dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron", "micrometer", "micrometre"], 1.0)
SECONDS = {"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "min": 60.0, "h": 3600.0}
SECONDS |= dict.fromkeys(["µs", "μs", "us", "\\u00b5s", "usec"], 1e-6)
SECONDS |= dict.fromkeys(["s", "sec", "second"], 1.0)
UNDESCRIBED = (
    "its description is lost or damaged, so every page is taken as a frame. That is wrong if it "
    "had several channels, planes or positions"
)
FINEST_PRINT = 2.0  # µm; a resolution in dots per inch or cm is a pixel size only below this


def _measure(value: Any, unit: Any, units: dict[str, float]) -> float:
    """The value in µm or s. It is NaN if it is missing, or if its unit is unknown."""
    unit = str(unit).strip().lower()
    try:
        return float(value) * units.get(unit, units.get(unit.removesuffix("s"), math.nan))
    except (TypeError, ValueError):
        return math.nan


def describe(stack: Stack, tif: Any, series: int) -> None:
    """Put what the file states of this series into the stack."""
    stated = tif.imagej_metadata or {}
    _resolution(stack, tif.pages.first, stated)
    if stated:  # its "fps" is only the rate of playback
        stack.kind = "an ImageJ stack"
        stack.interval = _measure(stated.get("finterval"), stated.get("tunit", "s"), SECONDS)
    if tif.is_micromanager:  # its interval is what was asked for, so only the stamps count
        stack.kind, stack.interval = "a Micro-Manager stack", None
    elif tif.is_ome:
        stack.kind = "an OME-TIFF stack"
        _ome(stack, tif.ome_metadata, series)


def _resolution(stack: Stack, page: Any, imagej: dict[str, Any]) -> None:
    unit = imagej.get("unit", {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit))
    sides = []
    for tag, its_unit in (("XResolution", unit), ("YResolution", imagej.get("yunit", unit))):
        pixels, length = page.tags.valueof(tag, (0, 0))
        sides.append(_measure(length / pixels if pixels else None, its_unit, MICRONS))
    if unit not in ("inch", "cm") or sides[0] < FINEST_PRINT:
        stack.pixel = sides[0], sides[1]


def _ome(stack: Stack, xml: str, series: int) -> None:
    try:
        pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[series]
    except (ElementTree.ParseError, IndexError):
        stack.warnings.append(UNDESCRIBED)
        return

    def measure(element: ElementTree.Element, name: str, unit: str) -> float:
        units = SECONDS if unit == "s" else MICRONS
        return _measure(element.get(name), element.get(f"{name}Unit", unit), units)

    if "PhysicalSizeX" in pixels.attrib:
        width, height = (measure(pixels, f"PhysicalSize{axis}", "µm") for axis in "XY")
        stack.pixel = width, width if math.isnan(height) else height
    stack.interval = measure(pixels, "TimeIncrement", "s")
    shape = tuple(stack.sizes.values())
    stack.times, stack.exposures = np.full((2, math.prod(shape)), np.nan)
    for plane in pixels.iterfind("{*}Plane"):
        index = tuple(int(plane.get(f"The{axis}", 0)) for axis in stack.sizes)
        if all(n < size for n, size in zip(index, shape, strict=True)):
            number = np.ravel_multi_index(index, shape) if shape else 0
            stack.times[number] = measure(plane, "DeltaT", "s")
            stack.exposures[number] = measure(plane, "ExposureTime", "s")


def stamp(stack: Stack, number: int, page: Any) -> None:
    """Put into the stack what Micro-Manager wrote beside this image, if anything."""
    stated = page.tags.valueof(51123)
    if not isinstance(stated, dict):
        return
    if stack.times is None or stack.exposures is None:
        stack.times, stack.exposures = np.full((2, math.prod(stack.sizes.values())), np.nan)
        size = _measure(stated.get("PixelSizeUm"), "um", MICRONS)
        stack.pixel = stack.pixel if math.isnan(size) else (size, size)
    stack.times[number] = _measure(stated.get("ElapsedTime-ms"), "ms", SECONDS)
    stack.exposures[number] = _measure(stated.get("Exposure-ms"), "ms", SECONDS)
