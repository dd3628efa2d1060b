"""Read a trace, by steps that a movie shares: choose a cell, and find its times and its unit."""

import re

import numpy as np

from ..settings.values import convert
from .arrays import DATES, Array, Contents, called, named
from .binary import Source, stored_contents
from .clock import RATE_TOLERANCE, SAME_RATE, ClockError, read_clock
from .reading import Account, Reading, listed

NUMBER = r"(?: ?(?:index|idx|number|num|no\.?|nr|id|#))?"  # which may follow a name
FRAME_NAMES = rf"(?:frame|image|slice|sample)s?{NUMBER}|(?:frame )?counter"
TIME_NAMES = r"t|times?|time ?stamps?|datetime"
# A column with one of these in its name holds times only if it rises.
TIME_WORDS = r"time|stamp|elapsed|second|zeit|temps|tiempo|^t\b|^ts$"
# The units in which times are tried if they state none. MATLAB and Excel count in days.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0}
FEWEST_ROWS = 20  # of a cell, or of a column that is taken for a clock
_CELLS = "cell|rbc|vesicle|guv|object|particle|track|roi|label|sample|file|movie"
CELL_NAMES = rf"(?:{_CELLS}){NUMBER}(?: ?(?:name|label))?|id|name"
VALID_NAMES = "validity|valid|is valid"
HEIGHT_NAMES = "heights?|h|z|trace|signal|displacement|position|deflection"
PIXELS = re.compile(r"(?i)px|pix(?:els?)?")
MAX_SAMPLES = 30_000_000  # of a trace
SAMPLE = 100_000  # values that suffice to find the marks that trackers write for missing ones
NOT_ROUND = "far from round"  # by these words in a warning, a study leaves the cell out
SEVERAL = "If it holds several cells, name them in a column 'cell' and choose one with --cell"
OTHER_CLOCK = "Name the column of times with --x, or pass --x none if no frame is missing"
COARSE = "cannot show single frames. Lost frames would then make the viscosity too low"
TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+)(?:[.,:](\d+))?")
IN_A_NAME = re.compile(r"\d[_T ](\d\d)[-_]?(\d\d)[-_]?(\d\d)[.,_](\d+)")  # 20260101_12-00-00.5
LAST_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?:([mnuµ]?s)|\D*)$")

# Values with a row for every frame that the camera took, of which a lost one's is NaN; the number
# of the first frame; and the rate in Hz, as the user has stated it, or else as the file gives it.
InTime = tuple[np.ndarray, int, float | None]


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


class Stamped:
    """A column as ``stamps`` in a ``unit``. Dates become seconds, and text without a number NaN."""

    frames: np.ndarray  # each row's, or NaN, once the column is read
    span: float  # from the first of those to the last
    rate: float | None = None  # that of its times, if it has any
    coarse = False  # whether its times cannot show a single lost frame

    def __init__(self, array: Array) -> None:
        self.array, values, unit = array, array.values.ravel(), None
        if are_dates := array.dtype.kind in DATES:
            start = values[(~np.isnat(values)).argmax()]
            values, unit = (values - start) / np.timedelta64(1, "s"), "s"
        elif not array.numeric:
            values, unit = _numbers_in(values)
        self.stamps, self.unit = np.asarray(values, float), unit or array.unit

        # It is a clock if its name, its unit or its type says so, and if it changes.
        self.names_frames = bool(re.fullmatch(FRAME_NAMES, array.word))
        is_hinted = self.unit in SECONDS or bool(re.search(TIME_WORDS, array.word))
        is_named = are_dates or bool(re.fullmatch(TIME_NAMES, array.word))
        self.is_time = is_named or (is_hinted and rises(self.stamps))
        known = self.stamps[np.isfinite(self.stamps)] if self.names_frames or self.is_time else []
        self.is_clock = bool(len(known) and np.ptp(known))

    def may_be_a_clock(self) -> bool:
        """Whether it is one, or rises, or numbers the rows in any order."""
        if self.is_clock or self.stamps.size <= FEWEST_ROWS:
            return self.is_clock
        return rises(self.stamps) or bool(np.mean(np.diff(np.sort(self.stamps)) == 1) > 0.5)

    def read(self, rate: float | None, counter: "Stamped | None") -> None:
        """As times; or as frame numbers, if it is called so or goes up mostly in ones.

        ``counter`` is a column of frame numbers that is read already. Raises ValueError.
        """
        if self.names_frames and not self.unit:
            self._read_as_numbers(must=True)
        else:
            self._read_as_times(rate, counter)
            if not self.rate and not self.is_time:
                self._read_as_numbers(must=False)
        self.span = float(np.nanmax(self.frames) - np.nanmin(self.frames))

    def _read_as_numbers(self, must: bool) -> None:
        stamps = self.stamps
        for period in (2**8, 2**16):  # a camera's counter starts again
            if 0.97 * period < np.max(stamps) < period and rises(np.unwrap(stamps, period=period)):
                stamps = np.unwrap(stamps, period=period)
        rising = np.sort(stamps[np.isfinite(stamps)])
        steps = np.diff(rising)
        if steps.all() and not np.any(steps % 1) and np.mean(steps == 1) >= 0.25:
            self.frames, self.coarse = stamps, False
        elif must and not steps.all():
            raise ValueError(f"{self.array} has frame {rising[steps.argmin()]:g} twice. {SEVERAL}")
        elif must:
            raise ValueError(
                f"{self.array} goes up in steps of {np.median(steps):g}. Number the frames one by "
                f"one, and give the rate of those that the file holds. {OTHER_CLOCK}"
            )

    def _read_as_times(self, rate: float | None, counter: "Stamped | None") -> None:
        # The rows that have a time, in the order of their frames.
        stamps = self.stamps
        distinct, counts = np.unique(stamps[np.isfinite(stamps)], return_counts=True)
        if counts[0] > 2 * counts[1:].max():  # a mark such as 0 or −1, for a time that is not known
            stamps = np.where(stamps == distinct[0], np.nan, stamps)
        rows = np.arange(stamps.size) if rises(stamps) else np.argsort(stamps, kind="stable")
        if counter and rises(stamps[by_number := np.argsort(counter.frames, kind="stable")]):
            rows = by_number
        rows = rows[np.isfinite(stamps[rows])]
        times, numbers, seconds = stamps[rows], None, None
        if counter and np.all(np.diff(counter.frames[rows]) > 0):
            numbers = counter.frames[rows]

        # The length of its unit. If it states none, that which comes nearest to the rate.
        try:
            if self.unit:
                seconds = SECONDS.get(self.unit) or convert(1.0, self.unit, "s")
            elif rate:
                step = np.ptp(times) / times.size
                seconds = min(SECONDS.values(), key=lambda one: abs(np.log(one * step * rate)))
            clock = read_clock(times, rate * seconds if rate and seconds else None, numbers)
        except ValueError as error:
            cause = error if isinstance(error, ClockError) else "are in no unit of time"
            raise ValueError(f"the times in {self.array} {cause}. {OTHER_CLOCK}") from None
        self.frames, self.coarse = np.full(stamps.size, np.nan), clock.coarse
        self.frames[rows] = clock.frames
        self.rate = own = clock.rate / seconds if seconds else None
        if rate and own and abs(own / rate - 1) > RATE_TOLERANCE and not self.unit:
            is_time = np.any(times % 1) and 1 / 3 < own / rate < 3
            self.rate = own if is_time else None  # or else they are ticks, as a camera counts them


def _stamped(arrays: list[Array]) -> list[Stamped]:
    """Frame numbers come first, then times, then the rest."""
    columns = [Stamped(array) for array in arrays if not array.flaw and array.size]
    return sorted(columns, key=lambda one: (not one.is_clock, not one.names_frames))


def clocks_among(arrays: list[Array]) -> list[Array]:
    """The columns that declare themselves as frame numbers or times, in that order, and change."""
    hint = re.compile(f"{TIME_WORDS}|{FRAME_NAMES}")  # without which numbers need not be loaded
    hinted = [a for a in arrays if not a.numeric or a.unit in SECONDS or hint.search(a.word)]
    return [column.array for column in _stamped(hinted) if column.is_clock]


def _read_clocks(account: Account, beside: list[Array], reading: Reading) -> list[Stamped]:
    """The columns that can be read as clocks. One without a telling name is known by its rise."""
    columns = _stamped(called(beside, reading.x) if reading.x else beside)
    columns = [column for column in columns if column.may_be_a_clock()]
    if reading.x and not columns:
        raise account.refusal(f"has no column '{reading.x}' that rises, as times do. {OTHER_CLOCK}")
    clocks: list[Stamped] = []
    problem = ""
    for column in columns:
        try:
            column.read(reading.frame_rate, next((one for one in clocks if not one.rate), None))
            clocks.append(column)
        except ValueError as error:
            # A column that only happens to rise, as a drifting centre may, is just not used.
            is_the_best_hint = column.array.word in ("", "index") and not columns[0].is_clock
            if column.is_clock or reading.x or is_the_best_hint:
                problem = str(error)
    if problem and not any(one.rate for one in clocks):
        raise account.refusal(problem)
    return clocks


def _deciding(account: Account, clocks: list[Stamped]) -> Stamped:
    """The clock that shows the most. Times outrank frame numbers, which may be renumbered."""
    best = max(clocks, key=lambda one: (bool(one.rate and not one.coarse), one.span, not one.rate))
    order = np.argsort(best.frames, kind="stable")
    for other in clocks:
        steps = np.diff(other.frames[order])
        unseen = steps > np.maximum(np.diff(best.frames[order]), 1)
        if unseen.mean() > 0.02 and np.mean(steps < 0) < 0.02:  # or it only numbers shuffled rows
            cause = f"{other.array} shows lost frames that {best.array} does not"
            raise account.refusal(f"{cause}. Say which of them to believe with --x")
    counters = (one for one in clocks if not one.rate and one.is_clock and one.span == best.span)
    best.frames = next(counters, best).frames  # so that the frames keep their numbers
    return best


def _compare_rates(account: Account, source: object, own: float | None, rate: float | None) -> None:
    """Warn if a part of the file gives another frame rate than the one that is taken, in Hz."""
    if own and rate and abs(own / rate - 1) > SAME_RATE:
        account.warn(f"{source} gives {own:.4g} frames a second, and the fit takes {rate:.5g}")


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
        return values, int(frames[0]), rate
    filled = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
    filled[frames - frames[0]] = values[kept]
    return filled, int(frames[0]), rate


def rows_in_time(
    contents: Contents, values: np.ndarray, beside: list[Array], reading: Reading
) -> InTime:
    """A table's rows at their frames, by the file's other arrays, which stand ``beside`` them."""
    rows, rate = len(values), reading.frame_rate
    contents.use(*(one for one in named(beside, "index") if not one.flaw))  # pandas' own
    if reading.ignores_times:
        beside = []
    columns = [array for array in beside if array.shape == (rows,)]
    near = [a for a in beside if len(a.shape) == 1 and a.size != rows and 0.5 < a.size / rows < 2.5]
    clocks = [] if reading.ignores_times else _read_clocks(contents, columns, reading)
    contents.use(*(clock.array for clock in clocks))
    best = _deciding(contents, clocks) if clocks else None
    if not best and (near := clocks_among(near)):
        cause = f"{near[0]} has {near[0].size} entries for {rows} frames"
        raise contents.refusal(f"{cause}. {OTHER_CLOCK}")
    if best and best.rate and not rate:
        rate = best.rate
        contents.inferred.append(f"{rate:.5g} frames a second from {best.array}")

    # Warn of times that cannot show lost frames, and of all that gives another rate.
    if not any(one.span >= rows or (one.rate and not one.coarse) for one in clocks):
        unread = [a for a in named(columns, TIME_NAMES) if a not in [one.array for one in clocks]]
        for array in unread + [one.array for one in clocks if one.coarse]:
            contents.warn(f"the times in {array} {COARSE}")
    for clock in clocks:
        _compare_rates(contents, clock.array, clock.rate, rate)
    for array in named(contents.arrays, "fps|(?:frame|sampl(?:e|ing)) ?rate"):
        if array.numeric and not array.shape:
            _compare_rates(contents, array, float(array.values), rate)

    if not best:
        contents.inferred.append("no times, so the frames are taken as consecutive")
        return values, 0, rate
    if unplaced := (np.flatnonzero(np.isnan(best.frames)) + 1).tolist():
        left = listed(unplaced, 5)
        contents.warn(f"not used: row {left} of the data, for want of a time of their own")
    source = f"{'times' if best.rate else 'frame numbers'} from {best.array}"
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
        return radii, int(frames[0]), rate or frame_rate
    if times is None:
        _compare_rates(account, "its interval", frame_rate, rate)
        return _at_frames(account, radii, frames, "frame numbers", rate or frame_rate)
    try:
        clock = read_clock(times, playback_rate or rate, frames)
    except ClockError as error:
        raise account.refusal(f"its times {error}. Pass --x none if no frame is missing") from None
    if clock.coarse:
        account.warn(f"its times {COARSE}")
    if not playback_rate:
        _compare_rates(account, "its clock", clock.rate, rate)
    return _at_frames(account, radii, frames[0] + clock.frames, "times", rate or clock.rate)


def open_recording(source: Source, reading: Reading) -> Contents:
    """The arrays or columns of a file, or of what Python has given in its place."""
    stored = stored_contents(source)
    if isinstance(stored, Contents):
        return stored
    from .blocks import read_block  # which loads pandas

    return read_block(stored, reading)


def rows_of_the_cell(
    contents: Contents, beside: list[Array], wanted: str | None, frame: np.ndarray | None = None
) -> np.ndarray | slice:
    """The rows of the one cell to fit. ``frame`` is each row's, in a table with a row a point."""
    for column in (array for array in named(beside, CELL_NAMES) if not array.flaw):
        distinct, which, rows = np.unique(column.values, return_inverse=True, return_counts=True)
        cells = [f"{v:.15g}" if isinstance(v, float) else str(v).strip() for v in distinct.tolist()]
        cells = ["unnamed" if cell in ("", "nan") else cell for cell in cells]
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


def without_marks(values: np.ndarray, account: Account | None = None) -> np.ndarray:
    """A copy with NaN for each mark of a missing value, as 9999, −1 or a radius of zero or less.

    ``values`` are heights [frame], radii [frame, angle] or points [frame, point, xy].
    """
    values = values.astype(np.result_type(values, np.float32))
    sample, marked = values[:: max(1, values.size // SAMPLE)], np.isinf(values)
    distinct, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if distinct.size > 1:  # a mark occurs again and again, far outside all the others
        low, high = np.quantile(distinct, [0.1, 0.9])
        far = (np.abs(distinct - (low + high) / 2) > 3.5 * (high - low)) & (counts > 2)
        marks = distinct[far] if far.sum() <= 3 else distinct[:0]
        marked |= np.isin(values, marks[marks != 0] if values.ndim == 3 else marks)
        if values.ndim == 2 and (positive := sample[sample > 0]).size:
            spread = np.ptp(np.quantile(positive, [0.2, 0.8]))
            if spread < 0.7 * np.median(positive) or 0 in marks:  # radii, and not their deviations
                marked |= values <= 0
    if values.ndim == 3:  # a point at (0, 0) or (−1, −1) is no far outlier in an image's pixels
        marked |= (values[..., :1] == values[..., 1:]) & np.isin(values[..., :1], [0, -1])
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


def read_trace(source: Source, reading: Reading) -> tuple[np.ndarray, int, float | None, Account]:
    """One point's height in µm at every frame, as ``InTime`` has it; and the account of them."""
    contents = open_recording(source, reading)
    samples = max((n for one in contents.within(reading.array) for n in one.shape), default=0)
    if samples > MAX_SAMPLES:
        raise contents.refusal(f"has {samples:,} samples, and the limit is {MAX_SAMPLES:,}")

    def fluctuates(one: Array) -> bool:
        return one.numeric and bool(np.isfinite(one.values).any()) and not rises(one.values.ravel())

    # The column that --y names, else the one with a usual name, else the only one left.
    columns = contents.table(reading.array)
    found = called(columns, reading.y) if reading.y else named(columns, HEIGHT_NAMES)
    if not found and not reading.y:
        others = [*clocks_among(columns), *named(columns, f"{CELL_NAMES}|{VALID_NAMES}|index")]
        others += called(columns, reading.x) if reading.x else []
        found = [one for one in columns if one not in others and (one.flaw or fluctuates(one))]
    if len(found) != 1:
        absent = f"has no column '{reading.y}'" if reading.y else "it has no heights"
        cause = f"{listed(found)} could each be the height" if found else absent
        raise contents.refusal(f"{cause}. Choose a column with --y")
    contents.use(column := found[0])
    if not fluctuates(column):
        raise contents.refusal(f"{column} holds no heights, as it does not fluctuate")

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
    return scale * heights, first, rate, contents.close()
