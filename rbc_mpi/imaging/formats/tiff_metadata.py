"""The pixel size, times and exposure that ImageJ and Micro-Manager write into a TIFF file."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from .compression import is_lossless, lossy
from .stack import Stack

MICRONS = {"nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
MICRONS |= dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron", "micrometer", "micrometre"], 1.0)
SECONDS = {"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "min": 60.0, "h": 3600.0}
SECONDS |= dict.fromkeys(["µs", "μs", "us", "\\u00b5s", "usec"], 1e-6)
SECONDS |= dict.fromkeys(["s", "sec", "second"], 1.0)
FINEST_PRINT = 2.0  # µm; a resolution in dots per inch or cm is a pixel size only below this
FINEST_PIXEL = 0.002  # µm; no light microscope has a smaller one
MAY_BE_LOSSY = ("JPEG", "WEBP", "LERC", "JETRAW")
MM_TAG = 51123  # where Micro-Manager puts what it knows of a page, as JSON


class Note(NamedTuple):
    """What was recorded of one image, in s and µm. A camera may keep a clock and a count too."""

    time: float = math.nan
    exposure: float = math.nan
    pixel: float = math.nan
    frame: float = math.nan
    camera_time: float = math.nan
    camera_frame: float = math.nan


BLANK = Note()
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


def number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def measure(value: Any, unit: Any, units: dict[str, float]) -> float:
    """The value in µm or s. It is NaN if it is missing, or if its unit is unknown."""
    unit = str(unit).strip().lower()
    return number(value) * units.get(unit, units.get(unit.removesuffix("s"), math.nan))


def describe(stack: Stack, tif: Any) -> None:
    """Put what the file's first page states into the stack."""
    page, stated = tif.pages.first, tif.imagej_metadata or {}
    _resolution(stack, page, stated)
    interval = measure(stated.get("finterval"), stated.get("tunit", "s"), SECONDS)  # not its "fps"
    if interval > 0 and not (tif.is_micromanager or _was_asked_for(interval, stated)):
        stack.interval = interval
    method = getattr(page.compression, "name", "")
    if any(word in method for word in MAY_BE_LOSSY):
        tif.filehandle.seek(page.dataoffsets[0])
        if not is_lossless(tif.filehandle.read(4096)):
            stack.warnings.append(lossy(method))


def _was_asked_for(interval: float, imagej: dict[str, Any]) -> bool:
    """Whether ImageJ's interval is from Micro-Manager, and has not been corrected since."""
    info = _json_in(imagej.get("Info"))
    summary = info.get("Summary")
    asked = number((summary if isinstance(summary, dict) else info).get("Interval_ms")) / 1000
    if math.isnan(asked):
        return "ElapsedTime-ms" in info
    return math.isclose(interval, asked, rel_tol=1e-3)


def _resolution(stack: Stack, page: Any, imagej: dict[str, Any]) -> None:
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


def annotate(stack: Stack, notes: list[Note]) -> None:
    """Put the notes of its first images into the stack."""
    if not notes:
        return
    columns = np.full((len(BLANK), math.prod(stack.sizes.values())), np.nan)
    columns[:, : len(notes)] = np.array(notes).T
    times, exposures, pixels, counts, camera_times, camera_counts = columns

    def runs_on(values: np.ndarray) -> bool:
        """A camera's clock and counts start anew if it is triggered for each image or burst."""
        if np.isnan(values[: len(notes)]).any():
            return False
        if stack.sizes.get("T", 1) == 1:
            return not (np.diff(values) <= 0).any()
        grid = values.reshape(*stack.sizes.values())
        return not (np.diff(grid, axis=list(stack.sizes).index("T")) <= 0).any()

    if runs_on(camera_times):
        stack.times = camera_times
    elif np.isfinite(times).any():
        stack.times = times
    stack.counts = next(filter(runs_on, [camera_counts, counts]), stack.counts)
    if np.isfinite(exposures).any():
        stack.exposures = exposures
    if pixels[0] > 0:
        stack.pixel = float(pixels[0]), float(pixels[0])
