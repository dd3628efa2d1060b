"""The camera's clock: its rate and each frame's number, from the stamps of images, videos or tables.

A camera runs evenly, but its stamps do not. They are rounded, late or bunched, and frames are lost.
The two can be told apart, because a late stamp is caught up with and a lost frame never is. So each
reading of the stamps is a period and a count of lost frames that only rises. The one that needs
the least lateness and the fewest losses is taken.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

BUNCHED = 0.3  # of the mean step; a stamp that the next one follows sooner has waited in a queue
FEWEST_STAMPS = 8  # that are not bunched, from which they can show a lost frame
RATE_TOLERANCE = 0.02  # within which the stamps' grid is that of a stated rate
SAME_RATE = 0.005  # and within which the difference is not worth a word
SHARP = 0.6  # frames; stamps whose lateness spreads over less lie clearly on their grid
UNAMBIGUOUS = 0.94  # the same, below which each has one place. Any grid at all leaves 0.96.
NARROW, WIDEST = 2.0, 8.0  # the same, for counting rare losses if it wanders, and if it stays level
RARE = 0.03  # losses for each stamp, up to which stamps that spread further can still count them
DECISIVE = 30.0  # in the logarithm of the likelihood
SEARCHED = 256  # stamps on which each period is tried
PHASES = np.arange(16) / 16
REPEAT = 0.05  # of the usual squared change from frame to frame, below which nothing has changed


class Clock(NamedTuple):
    """What some stamps say.

    Args:
        frames: Each stamp's frame, counted from 0. It is NaN where the stamps cannot tell.
        rate: Frames in one unit of the stamps.
        coarse: Whether the stamps are too few to show that a single frame is lost.
    """

    frames: np.ndarray
    rate: float
    coarse: bool = False


class ClockError(ValueError):
    """Stamps fit no even camera. The text goes on from 'the times …'."""


class Reading(NamedTuple):
    """One way to explain some stamps.

    Args:
        period: From one frame to the next, in the stamps' unit.
        lost: [stamp], how many frames were lost before it.
        late: [stamp], by how much it misses its frame's time, in periods.
    """

    period: float
    lost: np.ndarray
    late: np.ndarray

    @property
    def spread(self) -> float:
        return float(_spread(self.late))

    @property
    def is_sound(self) -> bool:
        """Whether each stamp has one place, or else losses are rare and the lateness stays level."""
        losses = np.mean(np.diff(self.lost) > 0)
        if self.spread < UNAMBIGUOUS:
            return bool(losses < 0.75)  # or it is a multiple of the camera's rate
        lag = max(min(8, self.late.size // 4), 1)
        is_level = np.var(self.late) < np.var(self.late[lag:] - self.late[:-lag])
        return bool(losses <= RARE and self.spread < (WIDEST if is_level else NARROW))


def _spread(late: np.ndarray) -> np.ndarray:
    low, high = np.quantile(late, [0.02, 0.98], axis=-1)
    return high - low


class Stamps(NamedTuple):
    """Rising stamps that are not bunched.

    Args:
        times: From the first.
        rows: The frame that each would be if none were lost.
        resolution: The step that they may be rounded to, or else one too small to matter.
    """

    times: np.ndarray
    rows: np.ndarray
    resolution: float

    def some(self, which: slice) -> "Stamps":
        times, rows = self.times[which], self.rows[which]
        return Stamps(times - times[0], rows - rows[0], self.resolution)

    def _cost_of_losses(self, lost: np.ndarray) -> np.ndarray:
        gaps = np.diff(lost)
        events = np.count_nonzero(gaps, axis=-1)
        of_places = events * (1 + np.log((self.rows[-1] + 1) / np.maximum(events, 1)))
        return of_places + np.log(np.maximum(gaps, 1)).sum(axis=-1)

    def cost(self, period: np.ndarray | float, lost: np.ndarray, late: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the likelihood, for readings that lie along the first axes."""
        width = np.maximum(_spread(late) * period, np.minimum(self.resolution, period))
        return self.times.size * np.log(width) + self._cost_of_losses(lost)

    def reading(self, lost: np.ndarray) -> Reading:
        """The straight line through the stamps, if so many frames were lost."""
        frames = self.rows + lost - np.mean(self.rows + lost)
        period = float(frames @ self.times / (frames @ frames))
        return Reading(period, lost - lost[0], self.times / period - frames)

    def by_steps(self) -> Reading | None:
        """The reading in which each step is a whole number of periods, if the steps are so clear.

        It also holds for a clock that wanders.
        """
        steps, rows = np.diff(self.times), np.diff(self.rows)
        each = steps / rows
        period = float(each[each < 1.4 * np.quantile(each, 0.3)].mean())
        gaps = np.round(steps / period) - rows
        late = np.append(0, steps / period - rows - gaps)
        if gaps.min() < 0 or np.abs(late).max() > SHARP / 2:
            return None
        return self.reading(np.append(0, np.cumsum(gaps)))._replace(late=late)

    def _on_grids(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The losses and the lateness [period, phase, stamp], on each grid of frames.

        No frame can have been taken after its stamp, nor after the frame that follows it.
        """
        ticks = (self.times / periods[:, None] - self.rows)[:, None]
        latest = np.floor(ticks - PHASES[:, None])
        lost = np.minimum.accumulate(latest[..., ::-1], axis=-1)[..., ::-1]
        return lost, ticks - lost

    def by_search(self, shortest: float, longest: float) -> Reading:
        """The best reading with a period in this range. Ever longer stretches narrow it down."""
        size = self.times.size
        count = min(size, max(32, int(SEARCHED * size / (self.rows[-1] + 1))))
        while True:
            start = np.argmin(self.times[count - 1 :] - self.times[: size - count + 1])
            part = self.some(slice(start, start + count, 1 + count // (4 * SEARCHED)))
            tries = np.clip(5 * part.times[-1] * (1 / shortest - 1 / longest), 9, 2000)
            periods = np.geomspace(shortest, longest, int(tries))
            lost, late = part._on_grids(periods)
            costs = part.cost(periods[:, None], lost, late)
            period = part.reading(lost[np.unravel_index(costs.argmin(), costs.shape)]).period
            if count == size:
                break
            doubt = min(period / part.times[-1], 0.1)
            shortest, longest = period * (1 - doubt), period * (1 + doubt)
            count = min(4 * count, size)
        for _ in range(2):  # now every stamp counts, however far out
            (lost,), (late,) = self._on_grids(np.array([period]))
            costs = size * np.log(late.std(axis=1) + 1e-9) + self._cost_of_losses(lost)
            found = self.reading(lost[costs.argmin()])
            period = found.period
        return found


def _resolution(steps: np.ndarray) -> float:
    moving = steps[steps > 0]
    multiples = moving / np.median(moving[moving < 1.2 * moving.min()])
    is_rounded = np.abs(multiples - np.round(multiples)).max() < 0.1
    return float(moving.min() * (1 if is_rounded else 1e-3))


def _best_reading(stamps: Stamps, rate: float | None) -> Reading | None:
    """The likeliest reading that is sound. A stated rate decides between equals."""
    whole = stamps.reading(np.zeros(stamps.times.size))
    if np.ptp(whole.late) < SHARP:
        return whole
    clear = stamps.by_steps()
    if clear and clear.is_sound and rate and abs(clear.period * rate - 1) < RATE_TOLERANCE:
        return clear
    if clear and clear.is_sound and stamps.resolution < clear.period / 2:  # no gap is of rounding
        return clear
    found = [clear, whole, stamps.by_search(0.45 * whole.period, 1.02 * whole.period)]
    if rate and 0.1 < whole.period * rate < 10:
        found.append(stamps.by_search((1 - RATE_TOLERANCE) / rate, (1 + RATE_TOLERANCE) / rate))
    sound = [one for one in found if one and one.is_sound]
    return min(sound, key=lambda one: stamps.cost(*one) - DECISIVE * (one is clear), default=None)


def _rising(stamps: np.ndarray) -> np.ndarray:
    """The stamps in order. One that is later than the next is late, or else a glitch."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        raise ClockError("do not rise")
    if steps.min() >= 0:
        return stamps
    from scipy import ndimage  # which is slow to load, and the Snakefile needs none

    far = WIDEST * np.median(steps[steps > 0])
    around = ndimage.median_filter(stamps, 5, mode="nearest")
    stamps = np.where(np.abs(stamps - around) > far, around, stamps)
    if np.diff(stamps).min() < -far:
        raise ClockError("go back and repeat themselves, as if it held several cells or recordings")
    return np.minimum.accumulate(stamps[::-1])[::-1]


def read_clock(
    stamps: np.ndarray, rate: float | None = None, counts: np.ndarray | None = None
) -> Clock:
    """Find the camera's rate, and each stamp's frame.

    Args:
        stamps: In the order of the frames, and in any unit.
        rate: The frames in one such unit, if someone has stated it.
        counts: Rising frame numbers, if there are any. They are used if the stamps bear them out.

    Raises:
        ClockError: If no even camera can have given the stamps.
    """
    times = _rising(np.asarray(stamps, float))
    if counts is not None and np.ptp(counts) >= counts.size:
        with suppress(ClockError):
            return _clock(times - times[0], counts - float(counts[0]), rate)
    return _clock(times - times[0], np.arange(float(times.size)), rate)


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
    if not (best := _best_reading(stamps, rate)):
        if rate and abs(times[-1] * rate / rows[-1] - 1) < SAME_RATE:  # so hardly any is lost
            return Clock(rows, rate)
        raise ClockError(_why_not(steps))
    # Between two fresh stamps, it is not known where a loss fell.
    before = best.lost[np.maximum(np.searchsorted(rows[fresh], rows, "right") - 1, 0)]
    after = best.lost[np.minimum(np.searchsorted(rows[fresh], rows), fresh.size - 1)]
    if np.mean(before != after) > 0.5:
        raise ClockError("come in bunches, within which they cannot show which frames are lost")
    return Clock(np.where(before == after, rows + before, np.nan), 1 / best.period)


def _why_not(steps: np.ndarray) -> str:
    if np.mean(steps < BUNCHED * steps.mean()) > 0.4:
        return (
            "repeat themselves or come in bunches, and do not keep an even pace. So they are too "
            "coarse to show which frames are lost"
        )
    low, high = np.quantile(steps, [0.01, 0.99]) / steps.mean()
    return (
        f"fit no regular grid: most steps are from {low:.2g} to {high:.2g} times their mean. The "
        "fit needs evenly spaced frames, of which some may be lost"
    )


def repeats(changes: np.ndarray) -> np.ndarray:
    """Which frames only show the one before again, by each one's squared change from that.

    Noise alone makes every real frame differ. A recorder's copy may differ a little, by compression.
    """
    known = changes[np.isfinite(changes)]
    return changes < REPEAT * np.quantile(known, 0.75) if known.size else np.zeros(changes.size, bool)
