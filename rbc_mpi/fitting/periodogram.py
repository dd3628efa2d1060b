"""The periodogram of a recording that has gaps and drifts, and perhaps hidden arcs of its contour.

Whittle's likelihood takes the periodogram's values as independent and exponentially distributed.
Three steps make that nearly true of a real recording:

1. A polynomial takes off the mean shape and the drift, and the lowest frequencies are left out.
2. Each mode is whitened, y(t) = c(t) − a c(t − 1), so that its strong, slow part cannot leak into
   its weak, fast part through the ends and the gaps. The filter is divided out again afterwards.
3. Gaps are filled with zeros. What that does to the periodogram's mean is known from the gaps' own
   autocorrelation, and is allowed for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

TREND_NODES = 4000  # the polynomial is fitted to the means of this many blocks of frames
GAP_LAGS = 64  # beyond which one gap says nothing about another
STILL = 1e-4  # the chance that mere noise is taken for motion
SLOW_SHARES = (1 / 64, 1 / 16, 1 / 4, 1 / 2)  # of the frequencies, in which motion is looked for
FRAMES_A_CYCLE = 64  # motion as fast as this is not put down to drift, however short the recording
LEAST_SEEN = 0.5  # the share of the edge that a fit needs
NOISE_FROM = 15  # the mode from which a bridge takes the radii's ripples for noise


class Periodogram(NamedTuple):
    """Binned powers. Their mean is the signal's spectrum, plus ``leak``."""

    frequency: np.ndarray  # [bin], in Hz
    averages: np.ndarray  # [bin], the independent values that it adds to the others: its weight
    independent: np.ndarray  # [bin], for how many it stands by itself, which sets its scatter
    width: np.ndarray  # [bin], the share of all frequencies, positive and negative, in it
    power: np.ndarray  # [mode, bin], in µm²: |Σ c(t) e^(iθt)|²/M
    leak: np.ndarray  # [mode, bin], what the gaps have moved there from other frequencies

    def part(self, modes: np.ndarray, bins: np.ndarray | slice) -> "Periodogram":
        """Only these modes and bins."""
        of_modes = self._replace(power=self.power[modes], leak=self.leak[modes])
        return Periodogram(*(field[..., bins] for field in of_modes))


def detrended(signal: np.ndarray, good: np.ndarray, degree: int) -> np.ndarray:
    """``signal[frame, mode]`` less its best polynomial, and zero in frames that are not good."""
    left, times = np.where(good[:, None], signal, 0), np.linspace(-1, 1, len(good))
    starts = np.arange(0, len(good), max(1, len(good) // TREND_NODES))
    counts = np.add.reduceat(good, starts, dtype=int)
    sums, places = (np.add.reduceat(v, starts)[counts > 0] for v in (left, good * times))
    counts = counts[counts > 0]
    basis = np.polynomial.legendre.legvander(places / counts, degree) * np.sqrt(counts)[:, None]
    weights = np.linalg.lstsq(basis, sums / np.sqrt(counts)[:, None], rcond=1e-8)[0]
    nodes = np.linspace(-1, 1, min(len(good), 4 * TREND_NODES))
    for mode, trend in enumerate(np.polynomial.legendre.legval(nodes, weights)):
        left[:, mode] -= good * np.interp(times, nodes, trend)
    return left


def periodogram(
    signal: np.ndarray,
    good: np.ndarray,
    rate: float,
    cycles: int,
    fineness: int,
    wanted: Callable[[np.ndarray], np.ndarray],
) -> Periodogram:
    """The binned periodogram of the ``good`` frames of ``signal[frame, mode]``, in µm.

    The signal is complex for a contour's modes and real for a height. What changes more slowly
    than ``cycles`` times in the recording is drift. ``wanted`` picks among frequencies in Hz.
    """
    inside = slice(good.argmax(), len(good) - good[::-1].argmax())
    # A polynomial that need not follow a long gap has more freedom elsewhere, so it gets less.
    filled = np.mean([block.any() for block in np.array_split(good[inside], 4 * cycles)])
    degree = round(filled * (cycles + 2))
    good, left = good[inside], detrended(signal[inside], good[inside], degree)
    pairs = good[1:] & good[:-1]
    size, used = fft.next_fast_len(pairs.size), pairs.sum()
    is_complex = np.iscomplexobj(signal)

    # Bins grow in proportion to the frequency, up to a 1/fineness of the whole range.
    edges, end = [int(np.ceil(cycles * size / pairs.size))], (size + 1) // 2
    while edges[-1] < end:
        edges.append(edges[-1] + max(1, round(min(5 * edges[-1], end) / fineness)))
    index = np.arange(edges[0], end)
    index = index[wanted(index * rate / size)]
    starts = np.unique(np.searchsorted(index, edges[:-1]))
    starts = starts[starts < index.size]
    count = np.diff(starts, append=index.size)
    theta = 2 * np.pi / size * np.add.reduceat(index, starts) / count

    lags = np.arange(min(GAP_LAGS, size // 8))
    window = np.abs(fft.rfft(pairs, size)) ** 2
    overlap = fft.irfft(window, size)[: 2 * lags.size] / used
    far = overlap[lags.size :].mean()  # the share of the signal's covariance that the gaps leave
    excess = (1 - far / np.maximum(overlap[lags], 1e-3)) * np.where(lags, 2, 1)

    # The polynomial takes this share of a wave with it, on average.
    taken = (degree + 1) ** 2 / (2 * (theta * good.size / 2) ** 2)

    power, leak = np.empty((2, signal.shape[1], theta.size))
    for mode, series in enumerate(left.T):
        earlier, later = series[:-1] * pairs, series[1:] * pairs
        memory = np.vdot(earlier, later).real / (np.vdot(earlier, earlier).real + 1e-300)
        memory = float(np.clip(memory, 0, 1))
        white = np.abs(fft.fft(later - memory * earlier, size)) ** 2 / used
        gain = far * (1 - taken) * (1 + memory**2 - 2 * memory * np.cos(theta))
        power[mode] = np.add.reduceat(white[index] + white[-index], starts) / (2 * count * gain)
        covariance = fft.rfft(white)[lags].real / size
        leak[mode] = np.cos(np.outer(theta, lags)) @ (excess * covariance) / gain

    # Gaps correlate the periodogram's values, by the window's own spectrum. The leak is measured,
    # so taking it off takes some of the scatter at short lags with it.
    shared = 2 * np.cumsum(np.cumsum(window[: count.max(initial=1)] / used**2))[count - 1] - count
    weight = np.where(lags, 2, 1)
    removed = weight * overlap[lags] * (1 - (1 - excess / weight) ** 2)
    scatter = shared / count**2 - np.sinc(np.outer(count, lags) / size) ** 2 @ removed / used
    sides = 2 if is_complex else 1
    averages, independent = sides * count * min(used / size / far, 1), sides / scatter
    frequency = theta * rate / (2 * np.pi)
    return Periodogram(frequency, averages, independent, 2 * count / size, power, leak)


def shows_motion(signal: np.ndarray, good: np.ndarray) -> bool:
    """Whether ``signal[frame, mode]`` is more than noise, in the frames that are ``good``.

    Noise is white in time, and at most smoothed along the contour. Either sign of a membrane is
    enough, since a slow camera sees no memory in it.
    """
    modes = np.arange(signal.shape[1])[2:13] if signal.shape[1] > 1 else np.zeros(1, int)
    cycles = min(max(good.size // FRAMES_A_CYCLE, 2), 8)
    spectrum = periodogram(signal[:, modes], good, 1.0, cycles, 100, np.isfinite)

    # The chance that white noise would have as much of its lowest modes' power at low frequencies.
    count = np.cumsum(spectrum.independent)
    power = np.cumsum(spectrum.power * spectrum.independent, axis=1) + 1e-300
    ends, chances = np.searchsorted(count, count[-1] * np.array(SLOW_SHARES)), []
    for lowest in {min(lowest, len(power)) for lowest in (1, 3, 11)}:
        share = np.mean(power[:lowest, ends] / power[:lowest, -1:], axis=0)
        slow, fast = lowest * count[ends], lowest * (count[-1] - count[ends])
        chances.extend(special.betaincc(slow, fast, share))
    if min(chances) * len(chances) <= STILL:
        return True
    if modes.size < 4:
        return False

    # And that it would fall as much like a power of n. Smoothed, it falls as exp(−n²).
    weights = np.linalg.pinv(np.column_stack([np.log(modes), modes**2, np.ones(modes.size)]))[0]
    error = np.linalg.norm(weights) / np.sqrt(count[-1])
    return special.ndtr(weights @ np.log(power[:, -1]) / error) <= STILL


@dataclass(frozen=True)
class Arcs:
    """The part of a contour that is seen in every frame.

    The gaps are bridged by the smoothest curve, which is the same linear map in every frame. So
    each mode of the bridged contour is a known mixture of the membrane's modes.
    """

    seen: np.ndarray  # [angle], which of the equally spaced radii are known
    transfer: np.ndarray  # [mode], the share of each mode's amplitude that tracking has left

    @property
    def modes(self) -> np.ndarray:
        """The membrane's modes that are mixed."""
        return np.arange(2, self.transfer.size)

    @cached_property
    def _bridge(self) -> np.ndarray:
        """[seen angle, hidden angle]. It bends least, and a change of size or place is no bend."""
        n = np.arange(self.seen.size // 2 + 1)
        cost = np.maximum(n**2 - 1, 0) ** 2 / (NOISE_FROM**4 + n**4)
        places = np.arange(self.seen.size)
        bending = np.fft.irfft(cost, places.size)[places[:, None] - places][~self.seen]
        return -np.linalg.solve(bending[:, ~self.seen], bending[:, self.seen]).T

    def bridged(self, radii: np.ndarray) -> np.ndarray:
        """``radii[frame, angle]`` with the hidden ones worked out from the others."""
        found = radii.astype(np.result_type(radii, float))
        found[:, ~self.seen] = found[:, self.seen] @ self._bridge
        return found

    @cached_property
    def mixing(self) -> np.ndarray:
        """[n, m]: the power in the bridged contour's mode n, for a unit in each of ``modes``."""
        waves = np.exp(
            2j * np.pi * np.outer(self.modes, np.arange(self.seen.size)) / self.seen.size
        )
        shown = np.abs(np.fft.fft(self.bridged(waves), norm="forward")) ** 2
        n = np.arange(self.transfer.size)
        both_ways = shown[:, n] + shown[:, -n]
        return (both_ways * (self.transfer[self.modes, None] / self.transfer) ** 2).T
