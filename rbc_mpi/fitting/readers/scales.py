"""A recording's scales: the length of its unit, and which frame each of its rows belongs to."""

import re
from pathlib import Path

import numpy as np

from ...config.units import convert
from ...errors import InputError
from ..options import Options
from .quantities import split_header

PIXELS = re.compile(r"(?i)px|pix(?:els?)?")
FRAME_NAMES = r"(?:frame|image|slice|sample)s?(?: ?(?:index|idx|number|no\.?|nr|id|#))?|index"
TIME_NAMES = r"t|time|times|timestamp"
RATE_TOLERANCE = 0.02  # between a column of times and the stated frame rate


def name_and_unit(header: str) -> tuple[str, str | None]:
    """As ``split_header``, in lower case, and knowing endings such as '_px' and '_ms' too."""
    if match := re.fullmatch(r"(.+)_(px|[muµ]?s|deg|rad)", header.strip()):
        return match[1].replace("_", " ").lower(), match[2]
    name, unit = split_header(header)
    return name.strip().lower(), unit or None


def columns_named(names: list[str], pattern: str) -> list[int]:
    """The columns whose whole name fits a pattern."""
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, name_and_unit(name)[0])]


def micrometres_per_unit(path: Path, stated: str | None, options: Options) -> float:
    """The length of the file's unit: from its header, ``y_unit`` or ``pixel_size``."""
    units = [unit for unit in (stated, options.y_unit) if unit]
    lengths = [options.pixel_size] if options.pixel_size else []
    for unit in (unit for unit in units if not PIXELS.fullmatch(unit)):
        try:
            lengths.append(convert(1.0, unit, "µm"))
        except ValueError:
            raise InputError(f"{path}: '{unit}' is no unit of length") from None
    if not lengths or (any(map(PIXELS.fullmatch, units)) and not options.pixel_size):
        flags = "--pixel-size" if units else "--y-unit (such as um or nm) or --pixel-size"
        raise InputError(f"{path}: the size of its unit of length is not known. Pass {flags}")
    if not np.allclose(lengths, lengths[0], atol=0):
        given = [*units, *[f"pixels of {options.pixel_size} µm"] * bool(options.pixel_size)]
        raise InputError(f"{path}: its lengths cannot be in both {' and '.join(given)}")
    return lengths[0]


def frame_numbers(path: Path, header: str, stamps: np.ndarray, rate: float) -> np.ndarray:
    """The frame of each of some rising times or frame numbers, so that gaps show.

    Args:
        path: The file, for messages.
        header: The column's name, perhaps with a unit.
        stamps: Its values.
        rate: The frame rate in Hz, which times must agree with.
    """
    name, unit = name_and_unit(header)
    gaps = np.diff(stamps)
    if not gaps.size:
        return np.zeros(stamps.size, int)
    usual, whole = np.median(gaps), np.array_equal(stamps, np.round(stamps))
    if whole and not unit and (usual == 1 or re.fullmatch(FRAME_NAMES, name)):
        if usual != 1:
            raise InputError(
                f"{path}: its frame numbers go up in steps of {usual:g}. Number the frames one "
                "by one, and give the rate of those that the file holds"
            )
        return stamps.astype(int)
    try:
        seconds = [convert(1.0, unit, "s")] if unit else [1, 1e-3, 1e-6]
    except ValueError:
        raise InputError(f"{path}: '{header}' is in no unit of time") from None
    # Times may be rounded so coarsely that only their whole span tells the step.
    steps = [gaps.mean(), gaps[gaps <= 1.5 * usual].mean()]
    agreeing = [
        1 / (s * rate) for s in seconds for d in steps if abs(d * s * rate - 1) < RATE_TOLERANCE
    ]
    if not agreeing:
        raise InputError(
            f"{path}: its times are {steps[1] or steps[0]:.4g} {unit or 'units'} apart, which "
            f"does not agree with a frame rate of {rate:g} Hz"
        )
    frames = gaps / agreeing[0]
    trusted = np.mean(np.abs(frames - np.round(frames)) > 0.3) < 0.01 and frames.min() > 0.5
    return np.append(0, np.cumsum(np.round(frames) if trusted else np.ones(gaps.size))).astype(int)


def is_a_clock(column: np.ndarray) -> bool:
    """Whether a column rises as times or frame numbers do, and as no fluctuating length would."""
    known = column[np.isfinite(column)]
    return known.size > 20 and bool(np.all(np.diff(known) >= 0)) and np.unique(known).size > 20


def on_every_frame(path: Path, rows: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """``rows`` at their ``frames``, with rows of NaN in the gaps."""
    count = frames[-1] - frames[0] + 1
    if not np.diff(frames).all():
        raise InputError(f"{path}: has frame {frames[1:][np.diff(frames) == 0][0]} twice")
    if count == len(rows):
        return rows
    if count > 2 * len(rows):
        raise InputError(f"{path}: spans {count} frames but holds {len(rows)}. Fit its parts apart")
    filled = np.full((count, *rows.shape[1:]), np.nan)
    filled[frames - frames[0]] = rows
    return filled
