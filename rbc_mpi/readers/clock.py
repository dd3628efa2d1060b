"""The camera's clock: its rate and each frame's number, from a film's or a table's stamps.

A camera runs evenly, but its stamps do not. They are rounded, late or bunched, and frames are lost.
The two can be told apart, because a late stamp is caught up with and a lost frame never is. So they
are explained by a pace: a period, and a count of lost frames that only rises. The one that needs
the least lateness and the fewest losses is taken.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

BUNCHED = 0.3  # of the mean step; a stamp that the next one follows sooner has waited in a queue
FEWEST_STAMPS = 8  # that are not bunched, from which they can show a lost frame
RATE_TOLERANCE = 0.02  # within which the stamps' grid is that of a stated rate
SAME_RATE = 0.005  # and within which the difference is not worth a word
# Limits on the spread of the stamps' lateness, in frames.
SHARP = 0.6  # they lie clearly on their grid
UNAMBIGUOUS = 0.94  # each has one place on it; any grid at all leaves 0.96
NARROW, WIDEST = 2.0, 8.0  # they can count rare losses: if the lateness wanders, and if it does not
RARE = 0.03  # losses for each stamp, up to which stamps that spread further can still count them
DECISIVE = 30.0  # in the logarithm of the likelihood
SEARCHED, MOST_COMPARED = 256, 8000  # stamps on which every period is tried, and the last few
PHASES = np.arange(16) / 16
REPEAT = 0.05  # of the usual squared change from frame to frame, below which nothing has changed


class Clock(NamedTuple):
    """What some stamps say."""

    frames: np.ndarray  # each stamp's, counted from 0; NaN where the stamps cannot tell
    rate: float  # frames in one unit of the stamps
    coarse: bool = False  # if the stamps are too few to show that a single frame is lost


class ClockError(ValueError):
    """Stamps fit no even camera. The text goes on from 'the times …'."""


class Pace(NamedTuple):
    """One way to explain some stamps."""

    period: float  # from one frame to the next, in the stamps' unit
    lost: np.ndarray  # [stamp], how many frames were lost before it
    late: np.ndarray  # [stamp], by how much it misses its frame's time, in periods

    @property
    def losses(self) -> float:
        """The share of the stamps that follow a gap, apart from a few."""
        return max(int(np.count_nonzero(np.diff(self.lost))) - 3, 0) / self.lost.size

    @property
    def is_sound(self) -> bool:
        """Whether each stamp has one place, or else losses are rare and the lateness is bounded."""
        if _spread(self.late) < UNAMBIGUOUS:
            return self.losses < 0.75  # or it is a multiple of the camera's rate
        lag = np.clip(self.late.size // 50, 1, 8)
        is_level = np.var(self.late) < np.var(self.late[lag:] - self.late[:-lag])
        return bool(self.losses <= RARE and _spread(self.late) < (WIDEST if is_level else NARROW))


def _spread(late: np.ndarray) -> np.ndarray:
    low, high = np.quantile(late, [0.02, 0.98], axis=-1)
    return high - low


class Stamps(NamedTuple):
    """Rising stamps that are not bunched."""

    times: np.ndarray  # from the first
    rows: np.ndarray  # the frame that each would be if none were lost
    resolution: float  # the step that they may be rounded to, or else one too small to matter

    def some(self, which: slice) -> "Stamps":
        times, rows = self.times[which], self.rows[which]
        return Stamps(times - times[0], rows - rows[0], self.resolution)

    def _cost_of_losses(self, lost: np.ndarray) -> np.ndarray:
        gaps = np.diff(lost)
        events = np.count_nonzero(gaps, axis=-1)
        of_places = events * (1 + np.log((self.rows[-1] + 1) / np.maximum(events, 1)))
        return of_places + np.log(np.maximum(gaps, 1)).sum(axis=-1)

    def cost(self, period: np.ndarray | float, lost: np.ndarray, late: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the likelihood, for paces that lie along the first axes."""
        rounding = np.minimum(1.1 * self.resolution, period)  # with room for the line's own error
        width = np.maximum(_spread(late) * period, rounding)
        return self.times.size * np.log(width) + self._cost_of_losses(lost)

    def _lines(self, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The period and the lateness of the line through the stamps, for each ``lost``."""
        frames = self.rows + lost
        frames -= frames.mean(axis=-1, keepdims=True)
        periods = frames @ self.times / np.sum(frames**2, axis=-1)
        return periods, self.times / periods[..., None] - frames

    def pace(self, lost: np.ndarray) -> Pace:
        """That in which so many frames were lost."""
        period, late = self._lines(lost)
        return Pace(float(period), lost - lost[0], late)

    def by_steps(self) -> Pace | None:
        """The pace in which each step is a whole number of periods, if the steps are so clear.

        It also holds for a clock that wanders.
        """
        steps, rows = np.diff(self.times), np.diff(self.rows)
        each = steps / rows
        period = float(each[each < 1.4 * np.quantile(each, 0.3)].mean())
        gaps = np.round(steps / period) - rows
        late = np.append(0, steps / period - rows - gaps)
        if gaps.min() < 0 or np.abs(late).max() > SHARP / 2:
            return None
        return self.pace(np.append(0, np.cumsum(gaps)))._replace(late=late)

    def _on_grids(self, periods: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """[grid, stamp]: the losses on grids of frames that have these periods and phases.

        No frame can have been taken after its stamp, nor after the frame that follows it.
        """
        ticks = self.times / periods[:, None] - self.rows
        latest = np.floor(ticks[:, None] - phases[:, None]).reshape(-1, self.times.size)
        return np.minimum.accumulate(latest[:, ::-1], axis=1)[:, ::-1]

    def by_search(self, shortest: float, longest: float) -> Pace:
        """The best pace with a period in this range. Ever longer stretches narrow it down."""
        size = self.times.size
        count = min(size, max(32, int(SEARCHED * size / (self.rows[-1] + 1))))
        while True:
            start = np.argmin(self.times[count - 1 :] - self.times[: size - count + 1])
            part = self.some(slice(start, start + count, 1 + count // MOST_COMPARED))
            tries = np.clip(4 * part.times[-1] * (1 / shortest - 1 / longest), 9, 2000)
            lost = part._on_grids(np.geomspace(shortest, longest, int(tries)), PHASES)
            periods, late = part._lines(lost)
            period = periods[part.cost(periods, lost, late).argmin()]
            if count == size:
                break
            doubt = min(period / part.times[-1], 0.1)
            shortest, longest = period * (1 - doubt), period * (1 + doubt)
            count = min(4 * count, size)
        return self._best_phase(self._best_phase(period).period)

    def _best_phase(self, period: float) -> Pace:
        """The best pace with about this period. Here every stamp counts, however far out."""

        def cost(one: Pace) -> float:
            return one.late.size * np.log(one.late.std() + 1e-9) + self._cost_of_losses(one.lost)

        grids = (self._on_grids(np.array([period]), phase)[0] for phase in PHASES[:, None])
        return min(map(self.pace, grids), key=cost)


def _resolution(steps: np.ndarray) -> float:
    moving = steps[steps > 0]
    shortest = float(np.median(moving[moving < 1.1 * moving.min()]))
    for parts in (1, 2, 3, 4):
        multiples = moving / shortest * parts
        if np.abs(multiples - np.round(multiples)).max() < 0.1:
            return shortest / parts
    return shortest / 1000


def _best_pace(stamps: Stamps, rate: float | None) -> Pace | None:
    """The likeliest pace that is sound. A stated rate decides between equals."""
    whole = stamps.pace(np.zeros(stamps.times.size))
    if np.ptp(whole.late) < SHARP:
        return whole
    clear = stamps.by_steps()
    if clear and clear.is_sound:
        is_stated = rate and abs(clear.period * rate - 1) < RATE_TOLERANCE
        if is_stated or stamps.resolution < clear.period / 5:  # then no gap is of rounding
            return clear
    found = [clear, whole, stamps.by_search(0.45 * whole.period, 1.02 * whole.period)]
    # Very late stamps can lead that search off, so look closely at the likeliest periods too.
    # That of most short stretches is the camera's if losses are rare.
    times, rows, lag = stamps.times, stamps.rows, max(min(50, stamps.times.size // 8), 1)
    likely = [float(np.median((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag])))]
    if rate and 0.1 < whole.period * rate < 10:
        likely.append(1 / rate)
    for period in likely:
        found.append(stamps.by_search(period * (1 - RATE_TOLERANCE), period * (1 + RATE_TOLERANCE)))

    def is_possible(one: Pace) -> bool:
        if one.losses > RARE and stamps.resolution >= 1.05 * one.period:
            return False  # stamps that are rounded to more than a frame cannot place so many
        # Stamps that are unclear and too slow for the stated rate may only have lost many frames.
        is_slow = rate and 1 < one.period * rate / (1 + RATE_TOLERANCE) < 2
        return one.is_sound and not (is_slow and _spread(one.late) >= UNAMBIGUOUS)

    def cost(one: Pace) -> float:
        return float(stamps.cost(*one)) - (DECISIVE if one is clear else 0)

    return min((one for one in found if one and is_possible(one)), key=cost, default=None)


def read_clock(
    stamps: np.ndarray, rate: float | None = None, counts: np.ndarray | None = None
) -> Clock:
    """The camera's rate and each stamp's frame, from stamps in any unit, in the frames' order.

    ``rate`` is the frames in one such unit, if someone has stated it. ``counts`` are rising frame
    numbers, which are used if the stamps bear them out. Raises ClockError.
    """
    times = np.asarray(stamps, float)
    steps = np.diff(times)
    if not (steps > 0).any():
        raise ClockError("do not rise")
    if steps.min() < 0:  # a stamp that is later than the next is late, or else a glitch
        from scipy import ndimage  # which is slow to load, and the Snakefile needs none

        far = WIDEST * np.median(steps[steps > 0])
        around = ndimage.median_filter(times, 5, mode="nearest")
        times = np.where(np.abs(times - around) > far, around, times)
        if np.diff(times).min() < -far:
            raise ClockError("go back and repeat themselves, as if it held several recordings")
        times = np.minimum.accumulate(times[::-1])[::-1]
    if counts is not None and np.ptp(counts) >= counts.size:
        with suppress(ClockError):
            return _clock(times - times[0], counts - float(counts[0]), rate)
    return _clock(times - times[0], np.arange(float(times.size)), rate)


def frame_numbers(stamps: np.ndarray) -> np.ndarray:
    """As ``read_clock(stamps).frames``, but with a number even for a stamp that is in doubt."""
    frames = read_clock(stamps).frames
    known = np.flatnonzero(np.isfinite(frames))
    return np.interp(np.arange(frames.size), known, frames[known]).astype(int)


def _clock(times: np.ndarray, rows: np.ndarray, rate: float | None) -> Clock:
    steps = np.diff(times)
    without_pauses = np.minimum(steps, 10 * np.quantile(steps[steps > 0], 0.99))
    is_fresh = steps > BUNCHED * without_pauses.sum() / rows[-1]
    fresh = np.flatnonzero(np.append(is_fresh, is_fresh[-1]))  # the last bunch may not be full
    stamps = Stamps(times[fresh], rows[fresh], _resolution(steps)).some(slice(None))
    if fresh.size < 2:
        if not rate:
            raise ClockError("are too coarse to give a frame rate")
        return Clock(rows, rate, coarse=True)
    if fresh.size < min(FEWEST_STAMPS, times.size):
        return Clock(rows, float(stamps.rows[-1] / stamps.times[-1]), coarse=True)
    if not (best := _best_pace(stamps, rate)):
        if rate and abs(times[-1] * rate / rows[-1] - 1) < SAME_RATE:  # so hardly any is lost
            return Clock(rows, rate)
        if np.mean(steps < BUNCHED * steps.mean()) > 0.4:
            cause = "repeat themselves or come in bunches, at no even pace"
            raise ClockError(f"{cause}. So they are too coarse to show which frames are lost")
        low, high = np.quantile(steps, [0.01, 0.99]) / steps.mean()
        cause = f"most steps are from {low:.2g} to {high:.2g} times their mean"
        raise ClockError(f"fit no regular grid: {cause}. The fit needs evenly spaced frames")
    # Between two fresh stamps, it is not known where a loss fell.
    before = best.lost[np.maximum(np.searchsorted(rows[fresh], rows, "right") - 1, 0)]
    after = best.lost[np.minimum(np.searchsorted(rows[fresh], rows), fresh.size - 1)]
    if np.mean(before != after) > 0.5:
        raise ClockError("come in bunches, within which they cannot show which frames are lost")
    return Clock(np.where(before == after, rows + before, np.nan), 1 / best.period)


def repeats(changes: np.ndarray) -> np.ndarray:
    """Which frames only show the one before again, by each one's squared change from that.

    Noise alone makes every real frame differ. A copy may differ a little, by compression.
    """
    moving = changes[changes > 0]
    return changes <= (REPEAT * np.quantile(moving, 0.75) if moving.size else 0)
