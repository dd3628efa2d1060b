"""Read a trace, with the steps that a movie shares: choose a cell, mark gaps, find the unit."""

import re
from typing import NamedTuple

import numpy as np

from ..settings.units import convert
from .arrays import Account, Array, Contents, called, listed, named
from .binary import Source, stored_contents
from .settings import Reading
from .times import FEWEST_ROWS, NUMBER, clocks_among, rises, rows_in_time

_CELLS = "cell|rbc|vesicle|guv|object|particle|track|roi|label|sample|file|movie"
CELL_NAMES = rf"(?:{_CELLS}){NUMBER}(?: ?(?:name|label))?|id|name"
VALID_NAMES = "validity|valid|is valid"
HEIGHT_NAMES = "heights?|h|z|trace|signal|displacement|position|deflection"
PIXELS = re.compile(r"(?i)px|pix(?:els?)?")
MAX_SAMPLES = 30_000_000  # of a trace
SAMPLE = 100_000  # values that suffice to find the marks that trackers write for missing ones


class Heights(NamedTuple):
    """One point's height at every frame. A lost frame's is NaN."""

    values: np.ndarray  # in µm
    first: int  # the number of the first frame
    rate: float | None  # frames a second, if that is known
    account: Account


def open_recording(source: Source, reading: Reading) -> Contents:
    """The arrays or columns of a file, or of what Python has given in its place."""
    stored = stored_contents(source)
    if isinstance(stored, Contents):
        return stored
    from .blocks import read_block  # which loads pandas

    return read_block(stored, reading)


def _label(value: object) -> str:
    text = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
    return "unnamed" if text in ("", "nan") else text


def rows_of_the_cell(
    contents: Contents, beside: list[Array], wanted: str | None, frame: np.ndarray | None = None
) -> np.ndarray | slice:
    """The rows of the one cell to fit. ``frame`` is each row's, in a table with a row a point."""
    for column in (array for array in named(beside, CELL_NAMES) if not array.flaw):
        distinct, which, rows = np.unique(column.values, return_inverse=True, return_counts=True)
        cells = [_label(value) for value in distinct.tolist()]
        frames = rows if frame is None else np.unique(frame[which == rows.argmax()]).size
        if np.max(frames) < FEWEST_ROWS or (frame is not None and rows.max() < 8 * frames):
            continue  # it numbers the frames, or the points of a contour
        if rows.size == 2 and rows.min() == 1:
            continue  # a name that stands on the first row only
        if wanted in cells:
            contents.use(column)
            contents.inferred.append(f"cell {wanted} of {len(cells)}, by {column}")
            return which == cells.index(wanted)
        if len(cells) > 1:
            cause = f"has no cell '{wanted}', but" if wanted else "holds"
            raise contents.refusal(
                f"{cause} the cells {listed(cells)}, by {column}. Choose one with --cell"
            )
    if wanted:
        contents.warn(f"--cell {wanted} is not used, as no column tells cells apart")
    return slice(None)


def without_invalid(contents: Contents, values: np.ndarray, beside: list[Array]) -> np.ndarray:
    """The values, with NaN where an array of flags says that a row or a point is not valid."""
    for flags in named(beside, VALID_NAMES):
        if flags.numeric and flags.shape in (values.shape[:1], values.shape[:2]):
            contents.use(flags)
            contents.inferred.append(f"what is valid from {flags}")
            valid = np.expand_dims(flags.values > 0, tuple(range(len(flags.shape), values.ndim)))
            values = np.where(valid, values, np.float32(np.nan))
    return values


def _marks(values: np.ndarray, lengths: bool) -> np.ndarray:
    """The values that occur again and again, far outside all the others."""
    rows = values[:: max(1, values.size // SAMPLE)]
    distinct, counts = np.unique(rows[np.isfinite(rows)], return_counts=True)
    if distinct.size < 2:
        return distinct[:0]
    low, high = np.quantile(distinct, [0.1, 0.9])
    far = (np.abs(distinct - (low + high) / 2) > 3.5 * (high - low)) & (counts > 2)
    marks = distinct[far] if far.sum() <= 3 else distinct[:0]
    if lengths and (positive := rows[rows > 0]).size:
        spread = np.ptp(np.quantile(positive, [0.2, 0.8]))
        if spread < 0.7 * np.median(positive):  # radii, and not deviations from the mean one
            return np.append(marks, 0)
    return marks


def without_marks(values: np.ndarray, account: Account | None = None) -> np.ndarray:
    """A copy with NaN for each mark of a missing value, as 9999, −1 or a radius of zero or less.

    ``values`` are heights [frame], radii [frame, angle] or points [frame, point, xy].
    """
    values = values.astype(np.result_type(values, np.float32))
    marks = _marks(values, lengths=values.ndim == 2)
    marked = np.isin(values, marks[marks != 0]) | np.isinf(values)
    if values.ndim == 3:  # a point at (0, 0) or (−1, −1) is no far outlier in an image's pixels
        marked |= (values[..., :1] == values[..., 1:]) & np.isin(values[..., :1], [0, -1])
    elif 0 in marks:
        marked |= values <= 0 if values.ndim == 2 else values == 0
    if account and marked.any():
        found = listed([f"{mark:g}" for mark in np.unique(values[marked])], 3)
        account.inferred.append(f"{found} as the mark of {marked.sum()} missing values")
    values[marked] = np.nan
    return values


def micrometres_per_unit(account: Account, arrays: list[Array], reading: Reading) -> float:
    """The length of these arrays' unit: from the file, from ``y_unit`` or from ``pixel_size``."""
    stated = dict.fromkeys([*(array.unit for array in arrays), reading.y_unit])
    # In a header such as 'r (45 deg)', the brackets hold no unit.
    units = [unit for unit in stated if unit and not re.match(r"-*\d", unit)]
    lengths = [reading.pixel_size] if reading.pixel_size else []
    for unit in (unit for unit in units if not PIXELS.fullmatch(unit)):
        try:
            lengths.append(convert(1.0, unit, "µm"))
        except ValueError:
            raise account.refusal(f"'{unit}' is no unit of length") from None
    if not lengths or (any(map(PIXELS.fullmatch, units)) and not reading.pixel_size):
        flags = "--pixel-size" if units else "--y-unit (such as um or nm) or --pixel-size"
        raise account.refusal(f"the size of its unit of length is not known. Pass {flags}")
    if not np.allclose(lengths, lengths[0], atol=0):
        if reading.pixel_size:
            units.append(f"pixels of {reading.pixel_size} µm")
        raise account.refusal(f"its lengths cannot be in both {' and '.join(units)}")
    return lengths[0]


def _height_among(contents: Contents, columns: list[Array], reading: Reading) -> Array:
    """The column that ``--y`` names, else the one with a usual name, else the only one left."""

    def fluctuates(one: Array) -> bool:
        return one.numeric and bool(np.isfinite(one.values).any()) and not rises(one.values.ravel())

    if reading.y:
        if not (found := called(columns, reading.y)):
            raise contents.refusal(f"has no column '{reading.y}'")
    elif not (found := named(columns, HEIGHT_NAMES)):
        others = [*clocks_among(columns), *named(columns, f"{CELL_NAMES}|{VALID_NAMES}|index")]
        others += called(columns, reading.x) if reading.x else []
        found = [one for one in columns if one not in others and (one.flaw or fluctuates(one))]
    if len(found) != 1:
        cause = f"{listed(found)} could each be the height" if found else "it has no heights"
        raise contents.refusal(f"{cause}. Choose a column with --y")
    contents.use(*found)
    if not fluctuates(found[0]):
        raise contents.refusal(f"{found[0]} holds no heights, as it does not fluctuate")
    return found[0]


def read_trace(source: Source, reading: Reading) -> Heights:
    """One point's height against time."""
    contents = open_recording(source, reading)
    samples = max((n for one in contents.within(reading.array) for n in one.shape), default=0)
    if samples > MAX_SAMPLES:
        raise contents.refusal(
            f"has {samples:,} samples, and the limit is {MAX_SAMPLES:,}. Fit a part of it"
        )
    column = _height_among(contents, contents.table(reading.array), reading)
    # What lies in another trace's group belongs to that trace.
    theirs = {one.group for one in named(contents.arrays, HEIGHT_NAMES)} - {column.group, ""}
    beside = [a for a in contents.arrays if a.shape == column.shape and a.group not in theirs]
    beside = [one for one in beside if one is not column and not one.flaw]
    rows = rows_of_the_cell(contents, beside, reading.cell)
    heights = without_invalid(contents, column.values.astype(float).ravel(), beside)[rows]
    contents.inferred.insert(0, f"{heights.size} heights from {column}")
    beside = [one.holding(one.values.ravel()[rows]) for one in beside]
    heights, first, rate = rows_in_time(contents, without_marks(heights, contents), beside, reading)
    scale = micrometres_per_unit(contents, [column], reading)
    return Heights(scale * heights, first, rate, contents.close())
