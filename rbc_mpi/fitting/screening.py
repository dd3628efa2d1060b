"""Find the frames of a recording that are lost, repeated or mistracked.

Thermal motion is Gaussian, so a frame is mistracked if it lies too far out: from the slowly
changing mean, or from what both of its neighbours predict. The second test is the sharper one when
frames follow each other quickly. Each is made on every mode alone, and on all modes together.
"""

from typing import NamedTuple

import numpy as np

LIMIT = 6.0  # standard deviations, which a sound value passes about once in 10⁹
BLOCKS = 30  # over which the slowly changing mean is followed
SAMPLE = 20_000  # frames that suffice for a median
QUIETEST = 1e-6  # a mode's variance over the largest one's, below which it is only rounding


class Screening(NamedTuple):
    """For each frame: whether it is lost or repeated, and how far out it lies, in σ."""

    lost: np.ndarray
    distance: np.ndarray

    @property
    def mistracked(self) -> np.ndarray:
        return ~self.lost & (self.distance > LIMIT)

    @property
    def good(self) -> np.ndarray:
        return ~self.lost & ~self.mistracked


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: max(1, len(values) // SAMPLE)]


def _less_the_slow_mean(signal: np.ndarray) -> np.ndarray:
    """The signal less a line through its blocks' medians, which outliers do not move."""
    parts = signal.view(float)
    blocks = np.array_split(np.arange(len(parts)), max(1, min(BLOCKS, len(parts) // 50)))
    medians = np.array([np.median(_thinned(parts[b[0] : b[-1] + 1]), axis=0) for b in blocks])
    centres, times = [block.mean() for block in blocks], np.arange(len(parts))
    left = np.empty_like(parts)
    for column, median in enumerate(medians.T):
        left[:, column] = parts[:, column] - np.interp(times, centres, median)
    return left.view(signal.dtype)


def _distances(deviation: np.ndarray) -> np.ndarray:
    """How far out each row of Gaussian deviations is, as a number of standard deviations."""
    squares, is_complex = np.abs(deviation) ** 2, np.iscomplexobj(deviation)
    sample = _thinned(squares)
    # The upper quartile of a χ², which is not zero even if the values are coarsely rounded.
    variance = np.quantile(sample, 0.75, axis=0) / (np.log(4) if is_complex else 1.3233)
    variance = np.where(variance > 0, variance, sample.mean(axis=0))
    if is_complex:  # the mean radius is real, and may hardly move: judge it like the next modes
        variance[0] = max(2 * variance[0], np.median(variance[1:5]))
    squares /= np.maximum(variance, QUIETEST * variance.max() + 1e-300)
    if not is_complex:
        return np.sqrt(squares[:, 0])
    alone = np.sqrt(np.maximum(2 * squares.max(axis=1) - 5, 0))  # with a Gaussian's tail at 6σ
    together = np.cbrt(squares.mean(axis=1))  # nearly Gaussian, by Wilson and Hilferty
    low, centre, high = np.quantile(_thinned(together), [0.1587, 0.5, 0.8413])
    spread = max((high - low) / 2, centre / (3 * np.sqrt(squares.shape[1])), 1e-300)
    return np.maximum(alone, (together - centre) / spread)


def _surprises(signal: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """How far each frame is from what its neighbours predict; the smaller of the two."""
    next_to = np.diff(frames) == 1
    if next_to.sum() < 20:
        return np.zeros(len(signal))
    earlier, later = signal[:-1][next_to], signal[1:][next_to]
    one, other = _thinned(earlier), _thinned(later)
    sums, steps = (np.median(np.abs(one + s * other) ** 2, axis=0) for s in (1, -1))
    memory = (sums - steps) / (sums + steps + 1e-300)  # a correlation that outliers do not move
    surprises = np.full((2, len(signal)), np.nan)
    surprises[0, 1:][next_to] = _distances(later - memory * earlier)
    surprises[1, :-1][next_to] = _distances(earlier - memory * later)
    return np.nan_to_num(np.fmin(*surprises))


def screen(signal: np.ndarray) -> Screening:
    """Judge ``signal[frame, mode]``: a trace's one real column, or a movie's c_0, c_2, c_3, …"""
    lost, distance = ~np.isfinite(signal).all(axis=1), np.zeros(len(signal))
    if np.iscomplexobj(signal):  # a tracker that fails may give its last contour again
        lost[1:] |= (signal[1:] == signal[:-1]).all(axis=1)
    frames = np.flatnonzero(~lost)
    if frames.size >= 20:
        deviation = _less_the_slow_mean(np.ascontiguousarray(signal[frames]))
        distance[frames] = _distances(deviation)
        near = (
            distance[frames] <= LIMIT
        )  # a frame that is far out would cast doubt on its neighbours
        frames = frames[near]
        distance[frames] = np.maximum(distance[frames], _surprises(deviation[near], frames))
    return Screening(lost, distance)
