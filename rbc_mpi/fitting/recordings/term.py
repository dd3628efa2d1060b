"""A recording's term in a likelihood: its periodogram, the expected one, and diagnostics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy import special

from ...readers.arrays import Contents
from ...readers.screening import LIMIT, Screening
from ...tables import Table, from_columns
from ..inference.parameters import Values
from ..instrument import camera, optics
from ..instrument.detector import NO_FILTER, gains
from ..waves import Waves
from .arcs import Arcs
from .periodogram import Periodogram, detrended

DRIFT_ALARM = 0.003  # the chance that a recording without drift loses an octave
LISTED = 1000  # the most frames that the summary lists, of each kind
ERROR_BLOCKS = 16
AFTER_THE_CAMERA = {"noise", *optics.WIDTHS, *NO_FILTER}  # which only scale or add power
FILTER_LAGS = 1024  # frames over which a filter may have a memory


@dataclass(frozen=True)
class Recording:
    """``signal[frame, mode]`` in µm, with each frame's verdict. Frames count from ``first``.

    ``arcs`` is the part of a contour that is seen, unless that is all of it.
    """

    contents: Contents
    signal: np.ndarray
    screening: Screening
    first: int
    rate: float
    arcs: Arcs | None = None

    def bad_frames(self) -> dict[str, np.ndarray]:
        """The numbers of the frames that are left out, by the reason."""
        reasons = {"lost": self.screening.lost, "mistracked": self.screening.mistracked}
        return {name: self.first + np.flatnonzero(frames) for name, frames in reasons.items()}


@dataclass(frozen=True)
class PeriodogramTerm:
    """A periodogram with the waves that model it. Each kind adds its table and its ranges.

    Args:
        recording: What it was made from.
        spectrum: The modes and frequencies to fit.
        whole: All that were worked out, for showing and for other ranges.
        modes: Which columns of the recording's signal ``spectrum`` holds.
        waves_of: Gives the waves behind such columns.
        points: Over how many tracked positions each value is a mean.
        radius: The cell's, in µm.
        filter: The shape of the detector's filter, if the model has one.
    """

    recording: Recording
    spectrum: Periodogram
    whole: Periodogram
    modes: np.ndarray
    waves_of: Callable[[np.ndarray], Waves]
    points: int
    radius: float
    filter: str = "rc"

    is_power: ClassVar[bool] = True
    FILTERS: ClassVar[tuple[str, ...]] = ("smoothing",)  # which a misfit may come from
    FINENESS: ClassVar[int] = 24  # so that the spectrum is straight across a bin, to 0.1%

    def narrowed(self, modes: np.ndarray, bins: np.ndarray | slice = slice(None)) -> Self:
        """The same with other modes, or fewer frequencies."""
        return replace(self, spectrum=self.whole.part(modes, bins), modes=modes)

    @cached_property
    def _sources(self) -> np.ndarray:
        """The membrane's modes that show in ``modes``. A hidden arc mixes all of them."""
        return self.recording.arcs.modes if self.recording.arcs else self.modes

    def _mixed(self, powers: np.ndarray) -> np.ndarray:
        """[mode, …] from [source, …]."""
        return self.recording.arcs.mixing[self.modes] @ powers if self.recording.arcs else powers

    @cached_property
    def waves(self) -> Waves:
        """Those behind ``modes``."""
        return self.waves_of(self._sources)

    def _smoothed(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """[source, 1]: the share of the motion that optics and tracker leave; the noise in µm²."""
        q = self._sources[:, None] / self.radius
        motion, noise = (optics.passed(q, values[width]) for width in optics.WIDTHS)
        return motion, noise * values["noise"] * abs(values["noise"]) / self.points

    @cached_property
    def _motion(self) -> Callable[..., np.ndarray]:
        """The motion's spectrum, remembered: it is most of the work, and often stays the same."""
        waves, interval = self.waves, 1 / self.recording.rate

        @lru_cache(maxsize=16)
        def motion(frequency: bytes, **v: float) -> np.ndarray:
            terms = waves.terms(v)
            return camera.sampled_spectrum(terms, np.frombuffer(frequency), interval, v["exposure"])

        return motion

    def _spectrum(self, values: Values, frequency: np.ndarray) -> np.ndarray:
        sharp = {name: value for name, value in values.items() if name not in AFTER_THE_CAMERA}
        share, noise = self._smoothed(values)
        of_motion, of_noise = gains(self.filter, frequency, self.recording.rate, values)
        motion = share * self._motion(frequency.tobytes(), **sharp)
        return self._mixed(of_motion * motion + of_noise * noise)

    def expected(self, values: Values) -> np.ndarray:
        """[mode, bin]: the periodogram's mean, in µm²."""
        mean = np.maximum(self._spectrum(values, self.spectrum.frequency), 1e-100)
        return np.maximum(mean + self.spectrum.leak, mean / 10)

    def _covariance(self, values: Values, lags: np.ndarray) -> np.ndarray:
        """[mode, lag]: that of frames these many apart, in µm². The first lag is 0."""
        rate, exposure = self.recording.rate, values["exposure"]
        terms, (share, noise) = self.waves.terms(values), self._smoothed(values)
        terms = terms._replace(variance=share * terms.variance)
        variance = camera.variance(terms, exposure)[:, None] + noise
        later = camera.covariance(terms, lags[1:], 1 / rate, exposure)
        found = self._mixed(np.hstack([variance, later]))
        # A filter changes the spectrum only at high frequencies, and so only the short lags.
        theta = np.pi * (np.arange(FILTER_LAGS) + 0.5) / FILTER_LAGS
        frequency = theta * rate / (2 * np.pi)
        unfiltered = self._spectrum({**values, **NO_FILTER}, frequency)
        change = self._spectrum(values, frequency) - unfiltered
        return found + change @ np.cos(np.outer(theta, lags)) / FILTER_LAGS * (lags < FILTER_LAGS)

    @property
    def averages(self) -> np.ndarray:
        share = self.recording.arcs.share if self.recording.arcs else 1
        return np.tile(share * self.spectrum.averages, self.modes.size)

    @property
    def independent(self) -> np.ndarray:
        return np.tile(self.spectrum.independent, self.modes.size)

    def ratios(self, values: Values) -> np.ndarray:
        return np.maximum(self.spectrum.power / self.expected(values), 1e-100).ravel()

    def table(self, values: Values) -> Table:
        raise NotImplementedError

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        raise NotImplementedError

    def diagnostics(self, values: Values) -> Table:
        return self._decay(values) + self._frames()

    def drifts(self, values: Values) -> bool:
        """Whether the lowest octave has more power than chance allows, in one mode or in all."""
        frequency = self.spectrum.frequency
        count = self.spectrum.averages * (frequency < 2 * frequency[0])
        sums = self.ratios(values).reshape(self.modes.size, -1) @ count
        in_one = special.gammaincc(count.sum(), sums.max()) * sums.size
        return min(in_one, special.gammaincc(count.sum() * sums.size, sums.sum())) < DRIFT_ALARM / 2

    def _decay(self, values: Values) -> Table:
        """The correlation of three modes, from mean square steps, which drift hardly touches.

        Each ends at the first lag at which its error would hide the model's value.
        """
        thirds = [0, self.modes.size // 3, -self.modes.size // 3]
        shown = self.narrowed(np.unique(self.modes[thirds]))
        good, interval = self.recording.screening.good, 1 / self.recording.rate
        slowest = np.median(self.waves_of(self.modes[:1]).terms(values).rate[0, :3])
        longest = np.clip(4 / (interval * slowest), 5, good.size // 20)
        lags = np.unique(np.geomspace(1, longest, 16).round().astype(int))
        covariance = shown._covariance(values, np.append(0, lags))
        variance, model = covariance[:, 0], covariance[:, 1:] / covariance[:, :1]
        above_noise = np.ones(shown.modes.size, bool)
        signal, rows = detrended(self.recording.signal[:, shown.modes], good, 3), []
        for lag, expected in zip(lags, model.T, strict=True):
            steps = np.abs(signal[lag:] - signal[:-lag])[good[lag:] & good[:-lag]] ** 2
            if len(steps) < ERROR_BLOCKS:
                continue
            parts = np.array_split(steps, ERROR_BLOCKS)
            blocks = [1 - part.mean(axis=0) / 2 / variance for part in parts]
            error = np.std(blocks, axis=0, ddof=1) / ERROR_BLOCKS**0.5
            point = {"x": lag * interval, "y": np.mean(blocks, axis=0), "y_error": error}
            found = from_columns(series="decay", mode=shown.modes, **point, model=expected)
            rows += [row for row, wanted in zip(found, above_noise, strict=True) if wanted]
            above_noise &= expected > error
        return rows

    def _frames(self) -> Table:
        """How far out the good frames lie, as the worst of each stretch; and the bad ones."""
        screening, rate = self.recording.screening, self.recording.rate
        starts = np.arange(0, screening.lost.size, max(1, screening.lost.size // 400))
        worst = np.maximum.reduceat(screening.distance * screening.good, starts)
        rows = from_columns(series="frames", state="used", x=starts / rate, y=worst, limit=LIMIT)
        for state, frames in self.recording.bad_frames().items():
            index = frames[:: max(1, frames.size // LISTED)] - self.recording.first
            place = {"x": index / rate, "y": screening.distance[index], "count": frames.size}
            rows += from_columns(series="frames", state=state, **place) if index.size else []
        return rows
