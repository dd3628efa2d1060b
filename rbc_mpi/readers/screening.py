"""Find the frames of a recording that are lost, repeated or mistracked.

Thermal motion is Gaussian, so a frame is mistracked if it lies too far out: from the slowly
changing mean, or from what both of its neighbours predict. The second test is the sharper one when
frames follow each other quickly. Each is made on every mode alone, on all modes together, and on
bumps of several widths at every angle, which is how a tracker usually goes astray.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .clock import repeats

MIN_FRAMES = 100  # good ones, that a fit needs
LIMIT = 6.0  # standard deviations, which a sound value passes about once in 10⁹
BLOCKS = 60  # over which the slowly changing mean is followed
SPOILT_BLOCKS = 3  # in a row, which that mean ignores
BUMP_WIDTHS = (0.03, 0.12, 0.3)  # radians
CHUNK = 4000  # frames that are searched for bumps at once
SAMPLE = 20_000  # frames that suffice for a median
QUIETEST = 1e-6  # a mode's variance over the largest one's, below which it is only rounding


class Screening(NamedTuple):
    """For each frame: whether it is lost or repeated, and how many standard deviations out."""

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
    window = 2 * min(SPOILT_BLOCKS, len(blocks) // 12) + 1
    medians = ndimage.median_filter(medians, (window, 1), mode="nearest")
    centres, times = [block.mean() for block in blocks], np.arange(len(parts))
    left = np.empty_like(parts)
    for column, median in enumerate(medians.T):
        left[:, column] = parts[:, column] - np.interp(times, centres, median)
    return left.view(signal.dtype)


def _bumps(deviation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each frame's largest bump in standard deviations, by matched filters around the contour."""
    modes = np.arange(2, deviation.shape[1] + 1)
    size, found = fft.next_fast_len(3 * modes[-1], real=True), np.zeros(len(deviation))
    for width in BUMP_WIDTHS:
        shape = np.exp(-((modes * width) ** 2) / 4)
        weights = shape / variance[1:] / np.sqrt(2 * np.sum(shape**2 / variance[1:]))
        spread = 0.0
        for start in range(0, len(deviation), CHUNK):
            filtered = np.pad(deviation[start : start + CHUNK, 1:] * weights, [(0, 0), (2, 0)])
            around = np.abs(fft.irfft(filtered.astype(np.complex64), size, norm="forward"))
            # One, unless the noise differs from angle to angle.
            spread = spread or max(1.0, np.quantile(around[:500], 0.75, axis=0).max() / 1.3)
            rows = slice(start, start + CHUNK)
            found[rows] = np.maximum(found[rows], around.max(axis=1) / spread)
    return found


def _distances(deviation: np.ndarray) -> np.ndarray:
    """How far out each row of Gaussian deviations is, as a number of standard deviations."""
    squares, is_complex = np.abs(deviation) ** 2, np.iscomplexobj(deviation)
    sample = _thinned(squares)
    # The upper quartile of a χ², which is not zero even if the values are coarsely rounded.
    variance = np.quantile(sample, 0.75, axis=0) / (np.log(4) if is_complex else 1.3233)
    variance = np.where(variance > 0, variance, sample.mean(axis=0))
    if is_complex:  # the mean radius is real, and may hardly move: judge it like the next modes
        variance[0] = max(2 * variance[0], np.median(variance[1:5]))
    variance = np.maximum(variance, QUIETEST * variance.max() + 1e-300)
    squares /= variance
    if not is_complex:
        return np.sqrt(squares[:, 0])
    alone = np.sqrt(np.maximum(2 * squares.max(axis=1) - 5, 0))  # with a Gaussian's tail at 6σ
    together = np.cbrt(squares.mean(axis=1))  # nearly Gaussian, by Wilson and Hilferty
    low, centre, high = np.quantile(_thinned(together), [0.1587, 0.5, 0.8413])
    spread = max((high - low) / 2, centre / (3 * np.sqrt(squares.shape[1])), 1e-300)
    return np.max([alone, (together - centre) / spread, _bumps(deviation, variance)], axis=0)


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


def _stuck(height: np.ndarray) -> np.ndarray:
    """Which samples of a trace are a stand-in of zero, or repeat for longer than chance allows.

    A coarsely rounded signal repeats itself often, so the trace's own short runs set the limit.
    """
    starts = np.flatnonzero(np.append(True, height[1:] != height[:-1]))
    lengths = np.diff(starts, append=height.size)
    repeating = np.clip(np.mean(lengths > 1), 1e-12, 0.99)
    longest = np.log(1e-3 / starts.size) / np.log(repeating) * (1 + 3 * repeating)
    stuck = np.repeat(lengths > max(longest, 1), lengths)
    stuck[starts] = False  # a run's first sample may be real
    sample = _thinned(height)
    values, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if counts[values == 0].sum() > 5 * counts[values != 0].max(initial=1):
        stuck |= height == 0
    return stuck


def screen(signal: np.ndarray) -> Screening:
    """Judge ``signal[frame, mode]``: a trace's one real column, or a movie's c_0, c_2, c_3, …"""
    lost, distance = ~np.isfinite(signal).all(axis=1), np.zeros(len(signal))
    if np.iscomplexobj(signal):  # a tracker that fails may give its last contour again
        changes = np.abs(np.diff(signal[:, :16], axis=0)) ** 2
        usual = np.nansum(_thinned(changes), axis=0) + 1e-300
        lost[1:] |= repeats((changes / usual).mean(axis=1))
    else:
        lost |= _stuck(signal[:, 0])
    frames = np.flatnonzero(~lost)
    if frames.size >= 20:
        deviation = _less_the_slow_mean(np.ascontiguousarray(signal[frames]))
        distance[frames] = _distances(deviation)
        near = distance[frames] <= LIMIT  # one that is far out would cast doubt on its neighbours
        frames = frames[near]
        distance[frames] = np.maximum(distance[frames], _surprises(deviation[near], frames))
    return Screening(lost, distance)
