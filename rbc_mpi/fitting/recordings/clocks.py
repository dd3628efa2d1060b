"""The columns that hold a recording's times or frame numbers, and what each says of its rows."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...config.units import convert
from ..options import Options
from ..readers.arrays import DATES, Array, Contents, called, listed, named
from .rows import FEWEST_ROWS, NUMBER, SEVERAL
from .timing import frames_on_a_grid, keep_pace, numbers_in, usual_step, why_no_grid

FRAME_NAMES = rf"(?:frame|image|slice|sample)s?{NUMBER}|(?:frame )?counter"
TIME_NAMES = r"t|times?|time ?stamps?|datetime"
# A column with one of these in its name holds times only if it rises.
TIME_WORDS = r"time|stamp|elapsed|second|zeit|temps|tiempo|^t\b|^ts$"
# The units in which times are tried if they state none. MATLAB and Excel count in days.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0}
OTHER_CLOCK = "Name the column of times with --x, or pass --x none if no frame is missing"
UNSEEN = "Lost frames would then make the viscosity too low"


def stamps_of(array: Array) -> tuple[np.ndarray, str | None]:
    """A column as numbers, with their unit. Dates become seconds, and text without a number NaN."""
    values = array.values
    if array.kind in DATES:
        return (values - values[(~np.isnat(values)).argmax()]) / np.timedelta64(1, "s"), "s"
    numbers, unit = (values.astype(float), None) if array.numeric else numbers_in(values)
    return numbers, unit or array.unit


def rises(stamps: np.ndarray) -> bool:
    """Whether numbers rise as times or frame numbers do, and as no fluctuating length would."""
    known = stamps[:100_000][np.isfinite(stamps[:100_000])].astype(float)
    steps = known[3:] - known[:-3]  # which jitter does not turn back
    return bool(np.count_nonzero(steps > 0) > FEWEST_ROWS and np.mean(steps >= 0) > 0.98)


def _may_be_a_clock(array: Array) -> bool:
    """Whether a column rises, or numbers the rows in any order."""
    stamps = stamps_of(array)[0]
    numbers_rows = stamps.size > FEWEST_ROWS and np.mean(np.diff(np.sort(stamps)) == 1) > 0.5
    return rises(stamps) or bool(numbers_rows)


def _is_time(array: Array) -> bool:
    """Whether its name, its unit or its type says that it holds times."""
    if array.kind in DATES or re.fullmatch(TIME_NAMES, array.word):
        return True
    if array.numeric and array.unit not in SECONDS and not re.search(TIME_WORDS, array.word):
        return False
    stamps, unit = stamps_of(array)
    return (unit in SECONDS or bool(re.search(TIME_WORDS, array.word))) and rises(stamps)


def clocks_among(beside: list[Array]) -> list[Array]:
    """The columns that declare themselves as frame numbers or times, in that order, and change."""
    readable = [array for array in beside if not array.flaw]
    found = dict.fromkeys([*named(readable, FRAME_NAMES), *filter(_is_time, readable)])
    known = ((array, (stamps := stamps_of(array)[0])[np.isfinite(stamps)]) for array in found)
    return [array for array, stamps in known if stamps.size and np.ptp(stamps)]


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
    for period in (2**8, 2**16):  # a camera's counter starts again
        if 0.97 * period < np.max(stamps) < period and rises(np.unwrap(stamps, period=period)):
            stamps = np.unwrap(stamps, period=period)
    rising = np.sort(stamps[np.isfinite(stamps)])
    if not (steps := np.diff(rising)).all():
        raise ValueError(f"{column} has frame {rising[1:][steps == 0][0]:g} twice. {SEVERAL}")
    if np.any(steps % 1) or np.mean(steps == 1) < 0.25:
        raise ValueError(
            f"{column} goes up in steps of {np.median(steps):g}. Number the frames one by one, and "
            f"give the rate of those that the file holds. {OTHER_CLOCK}"
        )
    return Timing(column, stamps)


def _in_order(column: Array) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a time, in its order; and their times since the first."""
    stamps, _ = stamps_of(column)
    distinct, counts = np.unique(stamps[np.isfinite(stamps)], return_counts=True)
    if counts[0] > 2 * counts[1:].max():  # a mark such as 0 or −1, for a time that is not known
        stamps[stamps == distinct[0]] = np.nan
    rows = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
    return rows, stamps[rows] - stamps[rows[0]]


def _at_rows(column: Array, rows: np.ndarray, frames: np.ndarray) -> np.ndarray:
    found = np.full(column.size, np.nan)
    found[rows] = frames
    return found


def _timed(column: Array, rate: float, counted: Timing | None) -> Timing:
    """Raises ValueError with the cause, if a column's times do not agree with the frame rate."""
    unit, (rows, times) = stamps_of(column)[1], _in_order(column)
    try:
        units = [SECONDS.get(unit) or convert(1.0, unit, "s")] if unit else SECONDS.values()
    except ValueError:
        raise ValueError(f"{column} is in no unit of time. {OTHER_CLOCK}") from None
    given = counted.frames if counted else np.arange(float(column.size))
    for seconds in (one for one in units if 0.1 < times[-1] * one * rate / rows.size < 1e3):
        if (found := frames_on_a_grid(ticks := times * seconds * rate)) is not None:
            return Timing(column, _at_rows(column, rows, found), rate * found[-1] / ticks[-1])
        if keep_pace(ticks[known := np.isfinite(given[rows])], given[rows][known]):
            return Timing(column, given, rate, coarse=True)
    cause = why_no_grid(times, unit or "units", rate)
    raise ValueError(f"the times in {column} {cause}. {OTHER_CLOCK}")


def _timing(column: Array, rate: float, counted: Timing | None) -> Timing:
    """A column as times, or as frame numbers if it is called so or fits only as such."""
    bare = not stamps_of(column)[1]
    if bare and re.fullmatch(FRAME_NAMES, column.word):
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
    others = [array for array in usable if array not in clocks and _may_be_a_clock(array)]
    if options.x and not clocks + others:
        raise contents.refusal(f"{usable[0]} does not rise, as times would. {OTHER_CLOCK}")
    timings: list[Timing] = []
    problem = ""
    for column in clocks + others:
        try:
            counted = next((one for one in timings if not one.rate), None)
            timings.append(_timing(column, options.frame_rate or 1.0, counted))
        except ValueError as error:
            # A column that only happens to rise, as a drifting centre may, is just not used.
            meant = column in clocks or options.x or (column.word in ("", "index") and not clocks)
            problem = str(error) if meant else problem
            # A clock of an unknown unit, such as a camera's ticks, may have a grid of its own.
            rows, times = _in_order(column)
            if (found := frames_on_a_grid(times / usual_step(times))) is not None:
                timings.append(Timing(column, _at_rows(column, rows, found)))
    if problem and not any(one.rate for one in timings):
        raise contents.refusal(problem)
    return timings


def _deciding(contents: Contents, timings: list[Timing]) -> Timing:
    """The clock that shows the most. Times outrank frame numbers, which may be renumbered."""
    best = max(timings, key=lambda one: (bool(one.rate) and not one.coarse, one.span, not one.rate))
    order = np.argsort(best.frames, kind="stable")
    for other in timings:
        steps = np.diff(other.frames[order])
        unseen = steps > np.maximum(np.diff(best.frames[order]), 1)
        if unseen.mean() > 0.02 and np.mean(steps < 0) < 0.02:  # or it only numbers shuffled rows
            raise contents.refusal(
                f"{other.column} shows lost frames that {best.column} does not. Say which of them "
                "to believe with --x"
            )
    same = (one for one in timings if not one.rate and one.column in clocks_among([one.column]))
    numbered = next((one for one in same if one.span == best.span), best)
    return best._replace(frames=numbered.frames)  # so that the frames keep their numbers


def _doubts(
    contents: Contents, beside: list[Array], timings: list[Timing], rows: int, rate: float
) -> None:
    """Warn if the file has times that cannot show lost frames, or that give another frame rate."""
    if not any(one.span >= rows or (one.rate and not one.coarse) for one in timings):
        for clock in (one.column for one in timings if one.coarse):
            cause = "are too coarse or unsteady to show single frames"
            contents.warn(f"the times in {clock} {cause}. {UNSEEN}")
        for clock in named(beside, TIME_NAMES):
            if clock.size == rows and clock not in (one.column for one in timings):
                cause = "holds no times that can be read, or always the same"
                contents.warn(f"{clock} {cause}. {UNSEEN}")
    rates = [(one.column, one.rate) for one in timings if one.rate]
    stated = named(contents.arrays, "fps|(?:frame|sampl(?:e|ing)) ?rate")
    rates += [(one, float(one.values)) for one in stated if one.numeric and not one.shape]
    for column, own in (pair for pair in rates if abs(pair[1] / rate - 1) > 0.005):
        contents.warn(f"{column} gives {own:.4g} frames a second, and the fit takes {rate:g}")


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
    contents.use(*(one for one in named(beside, "index") if not one.flaw))  # pandas' own
    if (options.x or "").strip().lower() != "none":
        timings = _timings(contents, [a for a in beside if a.shape == (rows,)], options)
        others = [a for a in beside if len(a.shape) == 1 and a.size != rows]
        if not timings and (near := clocks_among([a for a in others if 0.5 < a.size / rows < 2.5])):
            cause = f"{near[0]} has {near[0].size} entries for {rows} frames"
            raise contents.refusal(f"{cause}. {OTHER_CLOCK}")
        _doubts(contents, beside, timings, rows, options.frame_rate or 1.0)
    if not timings:
        contents.inferred.append("no times, so the frames are taken as consecutive")
        return values, 0
    best = _deciding(contents, timings)
    contents.use(*(one.column for one in timings))
    frames, kept = np.unique(best.frames, return_index=True)
    frames, kept = frames[np.isfinite(frames)].astype(int), kept[np.isfinite(frames)]
    count = frames[-1] - frames[0] + 1
    what, missing = "times" if best.rate else "frame numbers", count - kept.size or "no"
    contents.inferred.append(f"{what} from {best.column}, by which {missing} frames are missing")
    if kept.size < rows:
        left = listed((np.setdiff1d(np.arange(rows), kept) + 1).tolist(), 5)
        contents.warn(f"not used: row {left} of the data, for want of a time of their own")
    if count > 2 * kept.size:
        raise contents.refusal(f"spans {count} frames but holds {kept.size}. Fit its parts apart")
    if count == rows and np.all(np.diff(kept) == 1):
        return values, int(frames[0])
    filled = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
    filled[frames - frames[0]] = values[kept]
    return filled, int(frames[0])
