"""The columns that hold a recording's times or frame numbers, and what each says of its rows."""

import re
from typing import NamedTuple

import numpy as np

from ..settings.units import convert
from .arrays import DATES, Array, Contents, called, listed, named
from .clock import RATE_TOLERANCE, SAME_RATE, ClockError, read_clock
from .rows import FEWEST_ROWS, NUMBER, SEVERAL
from .settings import Reading

FRAME_NAMES = rf"(?:frame|image|slice|sample)s?{NUMBER}|(?:frame )?counter"
TIME_NAMES = r"t|times?|time ?stamps?|datetime"
# A column with one of these in its name holds times only if it rises.
TIME_WORDS = r"time|stamp|elapsed|second|zeit|temps|tiempo|^t\b|^ts$"
# The units in which times are tried if they state none. MATLAB and Excel count in days.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0}
OTHER_CLOCK = "Name the column of times with --x, or pass --x none if no frame is missing"
UNSEEN = "Lost frames would then make the viscosity too low"
COARSE = f"are too coarse to show single frames. {UNSEEN}"
TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+)(?:[.,:](\d+))?")
IN_A_NAME = re.compile(r"\d[_T ](\d\d)[-_]?(\d\d)[-_]?(\d\d)[.,_](\d+)")  # 20260101_12-00-00.5
LAST_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?:([mnuµ]?s)|\D*)$")


def numbers_in(texts: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The numbers in texts such as '1.5 ms', 'img_0012.tif' or dates, else NaN; and their unit.

    Only the time of day is read, since a date's order of day and month cannot be known.
    Neighbours are taken to lie less than six hours apart, or half an hour if they give no hours.
    """
    distinct, places = np.unique(texts, return_inverse=True)
    numbers, unit, cycle = np.full(distinct.size, np.nan), None, 0
    for index, text in enumerate(distinct):
        if match := TIME_OF_DAY.search(text) or IN_A_NAME.search(text):
            hours, minutes, whole, fraction = match.groups("0")
            numbers[index] = 3600 * int(hours) + 60 * int(minutes) + float(f"{whole}.{fraction}")
            unit, cycle = "s", max(cycle, 3600 * (12 if match[1] else 1))
        elif match := LAST_NUMBER.search(text):
            numbers[index], unit = float(match[1].replace(",", ".")), match[2] or unit
    numbers = numbers[places]
    if cycle:
        known = np.isfinite(numbers)
        numbers[known] = np.unwrap(numbers[known], period=cycle)
    return numbers, unit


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


def _in_order(column: Array, counted: Timing | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a time, in the order of their frames; and their times."""
    stamps, _ = stamps_of(column)
    distinct, counts = np.unique(stamps[np.isfinite(stamps)], return_counts=True)
    if counts[0] > 2 * counts[1:].max():  # a mark such as 0 or −1, for a time that is not known
        stamps[stamps == distinct[0]] = np.nan
    order = np.arange(stamps.size) if rises(stamps) else np.argsort(stamps, kind="stable")
    if counted and rises(stamps[by_number := np.argsort(counted.frames, kind="stable")]):
        order = by_number
    rows = order[np.isfinite(stamps[order])]
    return rows, stamps[rows]


def _seconds_in(column: Array, times: np.ndarray, rate: float | None) -> float | None:
    """The length of a column's unit. If it states none, that which comes nearest to the rate."""
    if unit := stamps_of(column)[1]:
        try:
            return SECONDS.get(unit) or convert(1.0, unit, "s")
        except ValueError:
            raise ValueError(f"{column} is in no unit of time. {OTHER_CLOCK}") from None
    if not rate:
        return None
    return min(SECONDS.values(), key=lambda s: abs(np.log(s * rate * np.ptp(times) / times.size)))


def _timed(column: Array, rate: float | None, counted: Timing | None) -> Timing:
    """Raises ValueError with the cause, if a column's times fit no camera."""
    rows, times = _in_order(column, counted)
    seconds = _seconds_in(column, times, rate)
    counts = counted.frames[rows] if counted and np.all(np.diff(counted.frames[rows]) > 0) else None
    try:
        clock = read_clock(times, rate * seconds if rate and seconds else None, counts)
    except ClockError as error:
        raise ValueError(f"the times in {column} {error}. {OTHER_CLOCK}") from None
    frames, own = np.full(column.size, np.nan), clock.rate / seconds if seconds else None
    frames[rows] = clock.frames
    if rate and own and abs(own / rate - 1) > RATE_TOLERANCE and not stamps_of(column)[1]:
        is_time = np.any(times % 1) and 1 / 3 < own / rate < 3
        own = own if is_time else None  # or else they are ticks, as a camera counts them
    return Timing(column, frames, own, clock.coarse)


def _timing(column: Array, rate: float | None, counted: Timing | None) -> Timing:
    """A column as times, or as frame numbers if it is called so or goes up mostly in ones."""
    stamps, unit = stamps_of(column)
    if not unit and re.fullmatch(FRAME_NAMES, column.word):
        return _counted(column)
    found = _timed(column, rate, counted)
    steps = np.diff(np.sort(stamps[np.isfinite(stamps)]))
    in_ones = steps.all() and not np.any(steps % 1) and np.mean(steps == 1) >= 0.25
    return _counted(column) if in_ones and not found.rate and not _is_time(column) else found


def _timings(contents: Contents, beside: list[Array], options: Reading) -> list[Timing]:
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
            timings.append(_timing(column, options.frame_rate, counted))
        except ValueError as error:
            # A column that only happens to rise, as a drifting centre may, is just not used.
            if column in clocks or options.x or (column.word in ("", "index") and not clocks):
                problem = str(error)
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


def warn_of_another_rate(contents: Contents, source: object, own: float, rate: float) -> None:
    """Warn if a part of the file gives another frame rate than the one that is taken, in Hz."""
    if abs(own / rate - 1) > SAME_RATE:
        contents.warn(f"{source} gives {own:.4g} frames a second, and the fit takes {rate:.5g}")


def _doubts(
    contents: Contents, beside: list[Array], timings: list[Timing], rows: int, rate: float | None
) -> None:
    """Warn if the file has times that cannot show lost frames, or that give another frame rate."""
    if not any(one.span >= rows or (one.rate and not one.coarse) for one in timings):
        for clock in (one.column for one in timings if one.coarse):
            contents.warn(f"the times in {clock} {COARSE}")
        for clock in named(beside, TIME_NAMES):
            if clock.size == rows and clock not in (one.column for one in timings):
                cause = "holds no times that can be read, or always the same"
                contents.warn(f"{clock} {cause}. {UNSEEN}")
    rates = [(one.column, one.rate) for one in timings if one.rate]
    stated = named(contents.arrays, "fps|(?:frame|sampl(?:e|ing)) ?rate")
    rates += [(one, float(one.values)) for one in stated if one.numeric and not one.shape]
    for column, own in rates if rate else ():
        warn_of_another_rate(contents, column, own, rate or own)


class InTime(NamedTuple):
    """A recording with a row for every frame that the camera took. A lost frame's is NaN.

    Args:
        values: [frame, …].
        first: The number of the first frame.
        rate: Frames a second, as the user has stated it, or else as the file's times give it.
    """

    values: np.ndarray
    first: int
    rate: float | None


def at_frames(
    contents: Contents, values: np.ndarray, frames: np.ndarray, source: str, rate: float | None
) -> InTime:
    """Put each row at its frame, or leave it out if that is NaN. ``source`` is what told them."""
    frames, kept = np.unique(frames, return_index=True)
    frames, kept = frames[np.isfinite(frames)].astype(int), kept[np.isfinite(frames)]
    count = frames[-1] - frames[0] + 1
    contents.inferred.append(f"{source}, by which {count - kept.size or 'no'} frames are missing")
    if count > 2 * kept.size:
        raise contents.refusal(f"spans {count} frames but holds {kept.size}. Fit its parts apart")
    if count == len(values) and np.all(np.diff(kept) == 1):
        return InTime(values, int(frames[0]), rate)
    filled = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
    filled[frames - frames[0]] = values[kept]
    return InTime(filled, int(frames[0]), rate)


def ignores_times(options: Reading) -> bool:
    """Whether the user says that the rows are consecutive frames."""
    return (options.x or "").strip().lower() == "none"


def on_every_frame(
    contents: Contents, values: np.ndarray, beside: list[Array], options: Reading
) -> InTime:
    """A table's rows at their frames.

    Args:
        contents: The file, whose account is kept.
        values: The recording, with a row for each frame that the file holds.
        beside: The file's other arrays.
        options: The fit's settings, which may give the frame rate and name the clock.
    """
    timings, rows, rate = [], len(values), options.frame_rate
    contents.use(*(one for one in named(beside, "index") if not one.flaw))  # pandas' own
    if not ignores_times(options):
        timings = _timings(contents, [a for a in beside if a.shape == (rows,)], options)
        others = [a for a in beside if len(a.shape) == 1 and a.size != rows]
        if not timings and (near := clocks_among([a for a in others if 0.5 < a.size / rows < 2.5])):
            cause = f"{near[0]} has {near[0].size} entries for {rows} frames"
            raise contents.refusal(f"{cause}. {OTHER_CLOCK}")
    best = _deciding(contents, timings) if timings else None
    if best and best.rate and not rate:
        rate = best.rate
        contents.inferred.append(f"{rate:.5g} frames a second from {best.column}")
    if not ignores_times(options):
        _doubts(contents, beside, timings, rows, rate)
    if not best:
        contents.inferred.append("no times, so the frames are taken as consecutive")
        return InTime(values, 0, rate)
    contents.use(*(one.column for one in timings))
    if (unplaced := np.flatnonzero(np.isnan(best.frames))).size:
        left = listed((unplaced + 1).tolist(), 5)
        contents.warn(f"not used: row {left} of the data, for want of a time of their own")
    source = f"{'times' if best.rate else 'frame numbers'} from {best.column}"
    return at_frames(contents, values, best.frames, source, rate)


def frames_in_time(
    account: Contents,
    radii: np.ndarray,
    frames: np.ndarray,
    times: np.ndarray | None,
    frame_rate: float | None,
    playback_rate: float | None,
    reading: Reading,
) -> InTime:
    """A track's radii at the camera's frames."""
    rate = reading.frame_rate
    if reading.ignores_times:
        account.inferred.append("the frames as consecutive")
        return InTime(radii, int(frames[0]), rate or frame_rate)
    if times is None:
        if rate and frame_rate:
            warn_of_another_rate(account, "its interval", frame_rate, rate)
        return at_frames(account, radii, frames, "frame numbers", rate or frame_rate)
    try:
        clock = read_clock(times, playback_rate or rate, frames)
    except ClockError as error:
        raise account.refusal(f"its times {error}. Pass --x none if no frame is missing") from None
    if clock.coarse:
        account.warn(f"its times {COARSE}")
    if rate and not playback_rate:
        warn_of_another_rate(account, "its clock", clock.rate, rate)
    return at_frames(account, radii, frames[0] + clock.frames, "times", rate or clock.rate)
