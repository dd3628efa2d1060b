"""Put a recording's rows at the camera's frames, by the columns of times or frame numbers."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..settings.units import convert
from .arrays import DATES, Account, Array, Contents, called, listed, named
from .clock import RATE_TOLERANCE, SAME_RATE, ClockError, read_clock
from .settings import Reading

NUMBER = r"(?: ?(?:index|idx|number|num|no\.?|nr|id|#))?"  # which may follow a name
FRAME_NAMES = rf"(?:frame|image|slice|sample)s?{NUMBER}|(?:frame )?counter"
TIME_NAMES = r"t|times?|time ?stamps?|datetime"
# A column with one of these in its name holds times only if it rises.
TIME_WORDS = r"time|stamp|elapsed|second|zeit|temps|tiempo|^t\b|^ts$"
# The units in which times are tried if they state none. MATLAB and Excel count in days.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0}
FEWEST_ROWS = 20  # of a cell, or of a column that is taken for a clock
SEVERAL = "If it holds several cells, name them in a column 'cell' and choose one with --cell"
OTHER_CLOCK = "Name the column of times with --x, or pass --x none if no frame is missing"
UNSEEN = "Lost frames would then make the viscosity too low"
COARSE = f"are too coarse to show single frames. {UNSEEN}"
TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+)(?:[.,:](\d+))?")
IN_A_NAME = re.compile(r"\d[_T ](\d\d)[-_]?(\d\d)[-_]?(\d\d)[.,_](\d+)")  # 20260101_12-00-00.5
LAST_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?:([mnuµ]?s)|\D*)$")


def _numbers_in(texts: np.ndarray) -> tuple[np.ndarray, str | None]:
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


def rises(stamps: np.ndarray) -> bool:
    """Whether numbers rise as times or frame numbers do, and as no fluctuating length would."""
    known = stamps[:100_000][np.isfinite(stamps[:100_000])].astype(float)
    steps = known[3:] - known[:-3]  # which jitter does not turn back
    return bool(np.count_nonzero(steps > 0) > FEWEST_ROWS and np.mean(steps >= 0) > 0.98)


def _goes_in_ones(stamps: np.ndarray) -> bool:
    """Whether numbers, in any order, can count frames of which many are lost."""
    steps = np.diff(np.sort(stamps[np.isfinite(stamps)]))
    return bool(steps.all() and not np.any(steps % 1) and np.mean(steps == 1) >= 0.25)


class Timing(NamedTuple):
    """What one column says of the rows."""

    column: "Stamped"
    frames: np.ndarray  # each row's, or NaN
    rate: float | None = None  # that of its times, if it has any
    coarse: bool = False  # if its times cannot show a single lost frame

    @property
    def span(self) -> float:
        return float(np.nanmax(self.frames) - np.nanmin(self.frames))

    @property
    def has_fine_times(self) -> bool:
        return bool(self.rate) and not self.coarse


class Stamped:
    """A column as ``stamps`` in a ``unit``. Dates become seconds, and text without a number NaN."""

    def __init__(self, array: Array) -> None:
        self.array, values, unit = array, array.values.ravel(), None
        if array.kind in DATES:
            start = values[(~np.isnat(values)).argmax()]
            values, unit = (values - start) / np.timedelta64(1, "s"), "s"
        elif not array.numeric:
            values, unit = _numbers_in(values)
        self.stamps, self.unit = np.asarray(values, float), unit or array.unit
        self.names_frames = bool(re.fullmatch(FRAME_NAMES, array.word))

    def __str__(self) -> str:
        return str(self.array)

    @cached_property
    def is_time(self) -> bool:
        """Whether its name, its unit or its type says that it holds times."""
        if self.array.kind in DATES or re.fullmatch(TIME_NAMES, self.array.word):
            return True
        is_hinted = self.unit in SECONDS or re.search(TIME_WORDS, self.array.word)
        return bool(is_hinted) and rises(self.stamps)

    @cached_property
    def is_clock(self) -> bool:
        """Whether it declares itself as frame numbers or times, and changes."""
        known = self.stamps[np.isfinite(self.stamps)] if self.names_frames or self.is_time else []
        return bool(len(known) and np.ptp(known))

    def may_be_a_clock(self) -> bool:
        """Whether it rises, or numbers the rows in any order."""
        if self.stamps.size <= FEWEST_ROWS:
            return False
        return rises(self.stamps) or bool(np.mean(np.diff(np.sort(self.stamps)) == 1) > 0.5)

    def timing(self, rate: float | None, counted: Timing | None) -> Timing:
        """As times; or as frame numbers, if it is called so or goes up mostly in ones.

        Raises ValueError with the cause, if it is neither.
        """
        if self.names_frames and not self.unit:
            return self._as_frame_numbers()
        found = self._as_times(rate, counted)
        if not found.rate and not self.is_time and _goes_in_ones(self.stamps):
            return self._as_frame_numbers()
        return found

    def _as_frame_numbers(self) -> Timing:
        stamps = self.stamps
        for period in (2**8, 2**16):  # a camera's counter starts again
            if 0.97 * period < np.max(stamps) < period and rises(np.unwrap(stamps, period=period)):
                stamps = np.unwrap(stamps, period=period)
        if _goes_in_ones(stamps):
            return Timing(self, stamps)
        rising = np.sort(stamps[np.isfinite(stamps)])
        if not (steps := np.diff(rising)).all():
            raise ValueError(f"{self} has frame {rising[1:][steps == 0][0]:g} twice. {SEVERAL}")
        raise ValueError(
            f"{self} goes up in steps of {np.median(steps):g}. Number the frames one by one, and "
            f"give the rate of those that the file holds. {OTHER_CLOCK}"
        )

    def _rows_in_order(self, counted: Timing | None) -> np.ndarray:
        """The rows that have a time, in the order of their frames."""
        stamps = self.stamps
        distinct, counts = np.unique(stamps[np.isfinite(stamps)], return_counts=True)
        if counts[0] > 2 * counts[1:].max():  # a mark such as 0 or −1, for a time that is not known
            stamps = np.where(stamps == distinct[0], np.nan, stamps)
        order = np.arange(stamps.size) if rises(stamps) else np.argsort(stamps, kind="stable")
        if counted and rises(stamps[by_number := np.argsort(counted.frames, kind="stable")]):
            order = by_number
        return order[np.isfinite(stamps[order])]

    def _seconds(self, times: np.ndarray, rate: float | None) -> float | None:
        """The length of its unit. If it states none, that which comes nearest to the rate."""
        if self.unit:
            try:
                return SECONDS.get(self.unit) or convert(1.0, self.unit, "s")
            except ValueError:
                raise ValueError(f"{self} is in no unit of time. {OTHER_CLOCK}") from None
        if not rate:
            return None
        step = np.ptp(times) / times.size
        return min(SECONDS.values(), key=lambda seconds: abs(np.log(seconds * step * rate)))

    def _as_times(self, rate: float | None, counted: Timing | None) -> Timing:
        rows = self._rows_in_order(counted)
        times = self.stamps[rows]
        seconds = self._seconds(times, rate)
        numbered = counted and np.all(np.diff(counted.frames[rows]) > 0)
        counts = counted.frames[rows] if counted and numbered else None
        try:
            clock = read_clock(times, rate * seconds if rate and seconds else None, counts)
        except ClockError as error:
            raise ValueError(f"the times in {self} {error}. {OTHER_CLOCK}") from None
        frames, own = np.full(self.stamps.size, np.nan), clock.rate / seconds if seconds else None
        frames[rows] = clock.frames
        if rate and own and abs(own / rate - 1) > RATE_TOLERANCE and not self.unit:
            is_time = np.any(times % 1) and 1 / 3 < own / rate < 3
            own = own if is_time else None  # or else they are ticks, as a camera counts them
        return Timing(self, frames, own, clock.coarse)


def _stamped(arrays: list[Array]) -> list[Stamped]:
    """Frame numbers come first, then times, then the rest."""
    columns = [Stamped(array) for array in arrays if not array.flaw and array.size]
    return sorted(columns, key=lambda one: (not one.is_clock, not one.names_frames))


def clocks_among(arrays: list[Array]) -> list[Array]:
    """The columns that declare themselves as frame numbers or times, in that order, and change."""
    hint = re.compile(f"{TIME_WORDS}|{FRAME_NAMES}")  # without which numbers need not be loaded
    hinted = [a for a in arrays if not a.numeric or a.unit in SECONDS or hint.search(a.word)]
    return [column.array for column in _stamped(hinted) if column.is_clock]


def _timings(account: Account, beside: list[Array], reading: Reading) -> list[Timing]:
    """What each clock says. One that has no telling name is known by its steady rise."""
    columns = _stamped(called(beside, reading.x) if reading.x else beside)
    if reading.x and not columns:
        raise account.refusal(f"has no column '{reading.x}' with a time for each frame")
    clocks = [column for column in columns if column.is_clock or column.may_be_a_clock()]
    if reading.x and not clocks:
        raise account.refusal(f"{columns[0]} does not rise, as times would. {OTHER_CLOCK}")
    timings: list[Timing] = []
    problem = ""
    for column in clocks:
        try:
            counted = next((one for one in timings if not one.rate), None)
            timings.append(column.timing(reading.frame_rate, counted))
        except ValueError as error:
            # A column that only happens to rise, as a drifting centre may, is just not used.
            is_the_best_hint = column.array.word in ("", "index") and not clocks[0].is_clock
            if column.is_clock or reading.x or is_the_best_hint:
                problem = str(error)
    if problem and not any(one.rate for one in timings):
        raise account.refusal(problem)
    return timings


def _deciding(account: Account, timings: list[Timing]) -> Timing:
    """The clock that shows the most. Times outrank frame numbers, which may be renumbered."""
    best = max(timings, key=lambda one: (one.has_fine_times, one.span, not one.rate))
    order = np.argsort(best.frames, kind="stable")
    for other in timings:
        steps = np.diff(other.frames[order])
        unseen = steps > np.maximum(np.diff(best.frames[order]), 1)
        if unseen.mean() > 0.02 and np.mean(steps < 0) < 0.02:  # or it only numbers shuffled rows
            raise account.refusal(
                f"{other.column} shows lost frames that {best.column} does not. Say which of them "
                "to believe with --x"
            )
    for other in timings:
        if not other.rate and other.column.is_clock and other.span == best.span:
            return best._replace(frames=other.frames)  # so that the frames keep their numbers
    return best


def _warn_of_another_rate(account: Account, source: object, own: float, rate: float | None) -> None:
    """Warn if a part of the file gives another frame rate than the one that is taken, in Hz."""
    if rate and abs(own / rate - 1) > SAME_RATE:
        account.warn(f"{source} gives {own:.4g} frames a second, and the fit takes {rate:.5g}")


def _warn_of_doubts(
    contents: Contents, beside: list[Array], timings: list[Timing], rate: float | None
) -> None:
    """Warn if the file has times that cannot show lost frames, or that give another frame rate."""
    if not any(one.span >= one.frames.size or one.has_fine_times for one in timings):
        for column in (one.column for one in timings if one.coarse):
            contents.warn(f"the times in {column} {COARSE}")
        for array in named(beside, TIME_NAMES):
            if array not in [one.column.array for one in timings]:
                cause = "holds no times that can be read, or always the same"
                contents.warn(f"{array} {cause}. {UNSEEN}")
    for timing in timings:
        if timing.rate:
            _warn_of_another_rate(contents, timing.column, timing.rate, rate)
    for array in named(contents.arrays, "fps|(?:frame|sampl(?:e|ing)) ?rate"):
        if array.numeric and not array.shape:
            _warn_of_another_rate(contents, array, float(array.values), rate)


class InTime(NamedTuple):
    """A recording with a row for every frame that the camera took. A lost frame's is NaN."""

    values: np.ndarray  # [frame, …]
    first: int  # the number of the first frame
    rate: float | None  # in Hz, as the user has stated it, or else as the file gives it


def _at_frames(
    account: Account, values: np.ndarray, frames: np.ndarray, source: str, rate: float | None
) -> InTime:
    """Put each row at its frame, or leave it out if that is NaN. ``source`` is what told them."""
    frames, kept = np.unique(frames, return_index=True)
    frames, kept = frames[np.isfinite(frames)].astype(int), kept[np.isfinite(frames)]
    count = frames[-1] - frames[0] + 1
    account.inferred.append(f"{source}, by which {count - kept.size or 'no'} frames are missing")
    if count > 2 * kept.size:
        raise account.refusal(f"spans {count} frames but holds {kept.size}. Fit its parts apart")
    if count == len(values) and np.all(np.diff(kept) == 1):
        return InTime(values, int(frames[0]), rate)
    filled = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
    filled[frames - frames[0]] = values[kept]
    return InTime(filled, int(frames[0]), rate)


def rows_in_time(
    contents: Contents, values: np.ndarray, beside: list[Array], reading: Reading
) -> InTime:
    """A table's rows at their frames, by the file's other arrays, which stand ``beside`` them."""
    rows, rate, best = len(values), reading.frame_rate, None
    contents.use(*(one for one in named(beside, "index") if not one.flaw))  # pandas' own
    if not reading.ignores_times:
        columns = [array for array in beside if array.shape == (rows,)]
        near = [a for a in beside if len(a.shape) == 1 and 0.5 < a.size / rows < 2.5]
        if timings := _timings(contents, columns, reading):
            best = _deciding(contents, timings)
            contents.use(*(one.column.array for one in timings))
        elif near := clocks_among([array for array in near if array.size != rows]):
            cause = f"{near[0]} has {near[0].size} entries for {rows} frames"
            raise contents.refusal(f"{cause}. {OTHER_CLOCK}")
        if best and best.rate and not rate:
            rate = best.rate
            contents.inferred.append(f"{rate:.5g} frames a second from {best.column}")
        _warn_of_doubts(contents, columns, timings, rate)
    if not best:
        contents.inferred.append("no times, so the frames are taken as consecutive")
        return InTime(values, 0, rate)
    if unplaced := (np.flatnonzero(np.isnan(best.frames)) + 1).tolist():
        left = listed(unplaced, 5)
        contents.warn(f"not used: row {left} of the data, for want of a time of their own")
    source = f"{'times' if best.rate else 'frame numbers'} from {best.column}"
    return _at_frames(contents, values, best.frames, source, rate)


def frames_in_time(
    account: Account,
    radii: np.ndarray,
    frames: np.ndarray,
    times: np.ndarray | None,
    frame_rate: float | None,
    playback_rate: float | None,
    reading: Reading,
) -> InTime:
    """A track's radii at the camera's frames, by what its film states."""
    rate = reading.frame_rate
    if reading.ignores_times:
        account.inferred.append("the frames as consecutive")
        return InTime(radii, int(frames[0]), rate or frame_rate)
    if times is None:
        if frame_rate:
            _warn_of_another_rate(account, "its interval", frame_rate, rate)
        return _at_frames(account, radii, frames, "frame numbers", rate or frame_rate)
    try:
        clock = read_clock(times, playback_rate or rate, frames)
    except ClockError as error:
        raise account.refusal(f"its times {error}. Pass --x none if no frame is missing") from None
    if clock.coarse:
        account.warn(f"its times {COARSE}")
    if not playback_rate:
        _warn_of_another_rate(account, "its clock", clock.rate, rate)
    return _at_frames(account, radii, frames[0] + clock.frames, "times", rate or clock.rate)
