"""What the arrays beside a recording say of its rows: whose they are, when, and whether valid."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...config.units import convert
from ..options import Options
from ..readers.arrays import DATES, Array, Contents, called, listed, named
from .timing import frames_on_a_grid, keep_pace, seconds_in, why_no_grid

NUMBER = r"(?: ?(?:index|idx|number|num|no\.?|nr|id|#))?"
FRAME_NAMES = rf"(?:frame|image|slice|sample)s?{NUMBER}"
TIME_NAMES = (
    r"(?!.*(?:expos|integr|shutter|interval|step|delta))(?:t|ts|.*\btimes?\b.*|.*stamps?|datetime)"
)
CELL_NAMES = (
    rf"(?:cell|rbc|vesicle|guv|object|particle|track|roi|label){NUMBER}(?: ?(?:name|label))?|id"
)
VALID_NAMES = "validity|valid|is valid"
# The units in which times are tried if they state none. MATLAB and Excel count in days.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0}
FEWEST_ROWS = 20  # of a cell, or of a column that is taken for a clock
SEVERAL = "If it holds several cells, name them in a column 'cell' and choose one with --cell"
OTHER_CLOCK = "Name the column of times with --x, or pass --x none if no frame is missing"


def _label(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def rows_of_the_cell(
    contents: Contents, beside: list[Array], options: Options, frame: np.ndarray | None = None
) -> np.ndarray | slice:
    """The rows of the one cell to fit. ``frame`` is each row's, in a table with a row a point."""
    for column in (array for array in named(beside, CELL_NAMES) if not array.flaw):
        distinct, which, rows = np.unique(column.values, return_inverse=True, return_counts=True)
        labels = [_label(value) for value in distinct.tolist()]
        frames = rows if frame is None else np.unique(frame[which == rows.argmax()]).size
        if np.max(frames) < FEWEST_ROWS or (frame is not None and rows.max() < 8 * frames):
            continue  # it numbers the frames, or the points of a contour
        cells = [label for label in labels if label not in ("", "nan")]
        if len(cells) < 2 and not (cells and options.cell and column.word.startswith("cell")):
            continue
        if (wanted := options.cell or "") not in cells:
            if len(cells) == 1:
                continue
            cause = f"has no cell '{wanted}', but" if wanted else "holds"
            raise contents.refusal(
                f"{cause} the cells {listed(cells)}, by {column}. Choose one with --cell"
            )
        contents.use(column)
        contents.inferred.append(f"cell {wanted} of {len(cells)}, by {column}")
        return which == labels.index(wanted)
    if options.cell:
        contents.warn(f"--cell {options.cell} is not used, as no column tells cells apart")
    return slice(None)


def without_invalid(contents: Contents, values: np.ndarray, beside: list[Array]) -> np.ndarray:
    """The values, with NaN where an array of flags says that a row or a point is not valid."""
    for flags in named(beside, VALID_NAMES):
        if flags.numeric and flags.shape in (values.shape[:1], values.shape[:2]):
            contents.use(flags)
            contents.inferred.append(f"what is valid from {flags}")
            valid = (flags.values > 0).reshape(
                *flags.shape, *[1] * (values.ndim - len(flags.shape))
            )
            values = np.where(valid, values, np.float32(np.nan))
    return values


def stamps_of(array: Array) -> tuple[np.ndarray, str | None]:
    """A column as numbers, with their unit. Dates become seconds, and other text NaN."""
    values = array.values
    if array.kind in DATES:
        return (values - values[(~np.isnat(values)).argmax()]) / np.timedelta64(1, "s"), "s"
    return (values.astype(float), array.unit) if array.numeric else (seconds_in(values), "s")


def rises(stamps: np.ndarray) -> bool:
    """Whether numbers rise as times or frame numbers do, and as no fluctuating length would."""
    known = stamps[:100_000][np.isfinite(stamps[:100_000])]
    steps = known[3:] - known[:-3]  # which jitter does not turn back
    return bool(np.count_nonzero(steps > 0) > FEWEST_ROWS and np.mean(steps >= 0) > 0.98)


def _is_time(array: Array) -> bool:
    """Whether its name, its unit or its type says that it holds times."""
    if array.kind in DATES or re.fullmatch(TIME_NAMES, array.word):
        return True
    if not array.numeric:
        return bool(
            np.isfinite(seconds_in(array.values[:3])).all()
            and rises(seconds_in(array.values[:999]))
        )
    return array.unit in SECONDS and rises(array.values.astype(float))


def clocks_among(beside: list[Array]) -> list[Array]:
    """The columns that say by their names that they hold frame numbers or times, in that order."""
    readable = [array for array in beside if not array.flaw]
    counters = [array for array in named(readable, FRAME_NAMES) if array.numeric]
    found = dict.fromkeys([*counters, *filter(_is_time, readable)])
    stamps = ((array, stamps_of(array)[0]) for array in found)
    return [
        array for array, one in stamps if np.isfinite(one).any() and np.nanmax(one) > np.nanmin(one)
    ]


class Timing(NamedTuple):
    """The frame of each row by one column, or NaN. ``rate`` is that of its times, if it has any."""

    column: Array
    frames: np.ndarray
    rate: float | None = None
    coarse: bool = False  # if its times cannot show a single lost frame

    @property
    def span(self) -> float:
        return float(np.nanmax(self.frames) - np.nanmin(self.frames))


def _counted(column: Array) -> Timing:
    """Raises ValueError with the cause, if a column does not count frames."""
    stamps, _ = stamps_of(column)
    rising = np.sort(stamps[np.isfinite(stamps)])
    if not (steps := np.diff(rising)).all():
        raise ValueError(f"{column} has frame {rising[1:][steps == 0][0]:g} twice. {SEVERAL}")
    if np.any(steps % 1) or np.mean(steps == 1) < 0.25:
        raise ValueError(
            f"{column} goes up in steps of {np.median(steps):g}. Number the frames one by one, and "
            f"give the rate of those that the file holds. {OTHER_CLOCK}"
        )
    return Timing(column, stamps)


def _timed(column: Array, rate: float, counted: Timing | None) -> Timing:
    """Raises ValueError with the cause, if a column's times do not agree with the frame rate."""
    stamps, unit = stamps_of(column)
    try:
        units = [SECONDS.get(unit) or convert(1.0, unit, "s")] if unit else SECONDS.values()
    except ValueError:
        raise ValueError(f"{column} is in no unit of time. {OTHER_CLOCK}") from None
    rows = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
    times, frames = stamps[rows] - stamps[rows[0]], np.full(stamps.size, np.nan)
    for seconds in (one for one in units if 0.1 < times[-1] * one * rate / rows.size < 1e3):
        if (found := frames_on_a_grid(ticks := times * seconds * rate)) is not None:
            frames[rows] = found
            return Timing(column, frames, rate * found[-1] / ticks[-1])
        frames = counted.frames if counted else np.arange(float(stamps.size))
        if keep_pace(ticks[known := np.isfinite(frames[rows])], frames[rows][known]):
            return Timing(column, frames, rate, coarse=True)
        frames = np.full(stamps.size, np.nan)
    raise ValueError(
        f"the times in {column} {why_no_grid(times, unit or 'units', rate)}. {OTHER_CLOCK}"
    )


def _timing(column: Array, rate: float, counted: Timing | None) -> Timing:
    """A column as times, or as frame numbers if it is called so or fits only as such."""
    bare = column.numeric and not column.unit
    if bare and re.fullmatch(f"{FRAME_NAMES}|index", column.word):
        return _counted(column)
    try:
        return _timed(column, rate, counted)
    except ValueError:
        with suppress(ValueError):
            if bare:
                return _counted(column)
        raise


def _timings(contents: Contents, beside: list[Array], options: Options) -> list[Timing]:
    """What each clock says. One that has no telling name is known by its steady rise."""
    usable = [array for array in beside if not array.flaw]
    if options.x and not (usable := called(usable, options.x)):
        raise contents.refusal(f"has no column '{options.x}' with a time for each frame")
    clocks = clocks_among(usable)
    rising = [a for a in usable if a not in clocks and a.numeric and rises(a.values.astype(float))]
    if options.x and not clocks + rising:
        raise contents.refusal(f"{usable[0]} does not rise, as times would. {OTHER_CLOCK}")
    timings: list[Timing] = []
    problem = ""
    for column in clocks + rising:
        try:
            counted = next((one for one in timings if not one.rate), None)
            timings.append(_timing(column, options.frame_rate or 1.0, counted))
        except ValueError as error:
            # A column that only happens to rise, as a drifting centre may, is just not used.
            meant = column in clocks or options.x or not (column.name or clocks)
            problem = str(error) if meant else problem
    if problem and not any(one.rate for one in timings):
        raise contents.refusal(problem)
    return timings


def _deciding(contents: Contents, timings: list[Timing]) -> Timing:
    """The clock that shows the most. Times outrank frame numbers, which may be renumbered."""
    best = max(timings, key=lambda one: (bool(one.rate) and not one.coarse, one.span, not one.rate))
    order = np.argsort(best.frames, kind="stable")
    for other in timings:
        unseen = np.abs(np.diff(other.frames[order])) > np.maximum(np.diff(best.frames[order]), 1)
        if unseen.mean() > 0.02:
            raise contents.refusal(
                f"{other.column} shows lost frames that {best.column} does not. Say which of them "
                "to believe with --x"
            )
    same = (one for one in timings if not one.rate and one.span == best.span)
    return best._replace(frames=next(same, best).frames)  # so that the frames keep their numbers


def on_every_frame(
    contents: Contents, values: np.ndarray, beside: list[Array], options: Options
) -> tuple[np.ndarray, int]:
    """The rows at their frames, with NaN for each lost one; and the first frame's number.

    Args:
        contents: The file, whose account is kept.
        values: The recording, with a row for each frame that the file holds.
        beside: The file's other arrays.
        options: The fit's settings, which give the frame rate and may name the clock.
    """
    timings, rows = [], len(values)
    if (options.x or "").strip().lower() != "none":
        timings = _timings(contents, [a for a in beside if a.shape == (rows,)], options)
        others = [a for a in beside if len(a.shape) == 1 and a.size >= FEWEST_ROWS]
        for clock in [] if timings else clocks_among([a for a in others if a.size != rows]):
            raise contents.refusal(
                f"{clock} has {clock.size} entries for {rows} frames. {OTHER_CLOCK}"
            )
    if not timings:
        contents.inferred.append("no times, so the frames are taken as consecutive")
        return values, 0
    best = _deciding(contents, timings)
    contents.use(*(one.column for one in timings))
    frames, kept = np.unique(best.frames, return_index=True)
    frames, kept = frames[np.isfinite(frames)].astype(int), kept[np.isfinite(frames)]
    count, stated = frames[-1] - frames[0] + 1, options.frame_rate or 1.0
    what, missing = "times" if best.rate else "frame numbers", count - kept.size or "no"
    contents.inferred.append(f"{what} from {best.column}, by which {missing} frames are missing")
    if best.coarse:
        contents.warn(
            f"the times in {best.column} are too coarse or unsteady to show a few lost frames"
        )
    if best.rate and abs(best.rate / stated - 1) > 0.005:
        contents.warn(
            f"its times give {best.rate:.4g} frames a second, and the fit takes {stated:g}"
        )
    if kept.size < rows:
        left = (np.setdiff1d(np.arange(rows), kept) + 1).tolist()
        contents.warn(
            f"not used: row {listed(left, 5)} of the data, for want of a time of their own"
        )
    if count > 2 * kept.size:
        raise contents.refusal(f"spans {count} frames but holds {kept.size}. Fit its parts apart")
    if count == rows and np.all(np.diff(kept) == 1):
        return values, int(frames[0])
    filled = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
    filled[frames - frames[0]] = values[kept]
    return filled, int(frames[0])
