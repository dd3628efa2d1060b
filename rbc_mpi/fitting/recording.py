"""A recording: its frames, its periodogram, and the one that a model expects."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..readers.motion import LIMIT, MIN_FRAMES, Screening, screen
from ..readers.reading import Account
from ..settings.sections import SettingError
from ..theory.parameters import Values
from ..theory.shapes import Shape, Sphere, Waves
from . import instrument
from .instrument import FILTERS, NO_FILTER, WIDTHS, Filter
from .model import (
    Columns,
    Observations,
)
from .periodogram import Arcs, Periodogram, detrended, periodogram
from .settings import Options

LEAST_CYCLES = 8  # in a recording; what is slower counts as drift
DRIFT_ALARM = 0.003  # the chance that a recording without drift loses an octave
LISTED = 1000  # the most frames that the summary lists, of each kind
FLAT = 1.4  # the most by which the powers of a flat floor differ
ERROR_BLOCKS = 16
STRETCHES, STRETCH = 6, 200  # the most that are compared, and the fewest frames in each
AFTER_THE_CAMERA = {"noise", "gain", *WIDTHS, *NO_FILTER}  # which only scale or add power
FILTER_LAGS = 1024  # frames over which a filter may have a memory


@dataclass(frozen=True)
class Recording:
    """A movie or a trace as it was read."""

    account: Account  # what was made of its file
    signal: np.ndarray  # [frame, mode] in µm. A trace has one column.
    screening: Screening  # each frame's verdict
    first: int  # the number of the first frame
    rate: float  # frames a second
    exposure: float  # in s
    radius: float  # the cell's, in µm
    points: int = 1  # over how many tracked positions each value is a mean
    arcs: Arcs | None = None  # the part of a contour that is seen, unless that is all of it
    edge_width: float = math.inf  # in the images, in µm. It bounds the blur.

    def bad_frames(self) -> dict[str, np.ndarray]:
        """The numbers of the frames that are left out, by the reason."""
        reasons = {"lost": self.screening.lost, "mistracked": self.screening.mistracked}
        return {name: self.first + np.flatnonzero(frames) for name, frames in reasons.items()}

    def windows(self, length: float) -> dict[tuple[float, float], "Recording"]:
        """Its parts of this length, by their start and end in s. A shorter rest is left out."""
        size, frames = round(length * self.rate), len(self.signal)
        if not MIN_FRAMES <= size <= frames:
            limits = f"{MIN_FRAMES / self.rate:.3g} to {frames / self.rate:.3g} s"
            raise SettingError("window", f"must lie in {limits}, to hold {MIN_FRAMES} frames")
        found = {}
        for start in range(0, frames - size + 1, size):
            inside = slice(start, start + size)
            screening = Screening(*(verdicts[inside] for verdicts in self.screening))
            part = replace(self, signal=self.signal[inside], screening=screening)
            found[start / self.rate, inside.stop / self.rate] = replace(
                part, first=self.first + start
            )
        return found


def _are_enough(good: np.ndarray) -> bool:
    return bool(good.sum() >= MIN_FRAMES and np.sum(good[1:] & good[:-1]) >= good.size / 4)


def require_frames(account: Account, screening: Screening) -> None:
    if not _are_enough(good := screening.good):
        raise account.refusal(
            f"only {good.sum()} of its {good.size} frames can be used; {screening.lost.sum()} are "
            f"lost or repeated. A fit needs {MIN_FRAMES}, most of them next to each other"
        )


def screened(account: Account, judged: np.ndarray) -> Screening:
    """The verdicts on the frames of ``judged[frame, mode]``, if enough of them pass."""
    screening = screen(judged)
    require_frames(account, screening)
    if not np.ptp(judged[screening.good][:, -1].real):
        raise account.refusal("nothing in it moves")
    return screening


@dataclass(frozen=True)
class RecordedSpectrum(Observations):
    """A recording's periodogram, and the one that a shape and an instrument would give."""

    recording: Recording
    whole: Periodogram  # all modes and frequencies, for showing and for other ranges
    spectrum: Periodogram  # those to fit
    modes: np.ndarray  # which columns of the recording's signal those are
    shape: Shape
    wanted: Callable[[np.ndarray], np.ndarray]  # picks the user's frequencies among any, in Hz
    filter: Filter = FILTERS["rc"]  # which does nothing unless the model has a low_pass

    SUSPECTED: ClassVar[tuple[str, ...]]  # the filters that a misfit may come from
    FINENESS: ClassVar[int]  # of the bins of frequency
    BANDS: ClassVar[int]  # into which those are summed, to show a misfit

    @staticmethod
    @abstractmethod
    def modes_to_fit(recording: Recording, whole: Periodogram, options: Options) -> np.ndarray:
        """Which columns of the signal."""

    @abstractmethod
    def waves_of(self, modes: np.ndarray) -> Waves:
        """What makes up such columns."""

    def narrowed(self, modes: np.ndarray, bins: np.ndarray | slice = slice(None)) -> Self:
        """The same with other modes, or fewer frequencies."""
        return replace(self, spectrum=self.whole.part(modes, bins), modes=modes)

    def conventional(self, options: Options) -> Self:
        """The part that is usually fitted, on a sphere."""
        return replace(self, shape=Sphere(self.shape.radius, self.shape.outside))

    @property
    def is_unsmoothed(self) -> bool:
        """Whether the highest modes show a flat floor of noise, which a smoothing would tilt."""
        fast = self.whole.power[2:, self.whole.frequency > self.whole.frequency[-1] / 2].mean(
            axis=1
        )
        top = fast[-max(fast.size // 3, 1) :]
        return top.size >= 8 and top.max() < FLAT * fast.min()

    def seen_through(self, filter: Filter) -> Self:
        return replace(self, filter=filter)

    @cached_property
    def _sources(self) -> np.ndarray:
        """The membrane's modes that show in ``modes``. A hidden arc mixes all of them."""
        return self.recording.arcs.modes if self.recording.arcs else self.modes

    def _mixed(self, powers: np.ndarray) -> np.ndarray:
        """[mode, …] from [source, …]."""
        return self.recording.arcs.mixing[self.modes] @ powers if self.recording.arcs else powers

    def _smoothed(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """[source, 1]: the share of the motion that optics and tracker leave; the noise in µm²."""
        q = self._sources[:, None] / self.shape.radius
        cut = np.exp(-((q * values["cutoff"]) ** 4))
        motion, noise = (cut * instrument.left_by_blur(q, values[width]) for width in WIDTHS[:2])
        return values["gain"] * motion, noise * values["noise"] * abs(
            values["noise"]
        ) / self.recording.points

    @cached_property
    def _motion(self) -> Callable[..., np.ndarray]:
        """The motion's spectrum, remembered: it is most of the work, and often stays the same."""
        waves, interval = self.waves_of(self._sources), 1 / self.recording.rate

        @lru_cache(maxsize=16)
        def motion(frequency: bytes, **v: float) -> np.ndarray:
            hertz = np.frombuffer(frequency)
            return instrument.sampled_spectrum(waves(v), hertz, interval, v["exposure"])

        return motion

    def _spectrum(self, values: Values, frequency: np.ndarray) -> np.ndarray:
        sharp = {name: value for name, value in values.items() if name not in AFTER_THE_CAMERA}
        share, noise = self._smoothed(values)
        of_motion, of_noise = self.filter.gains(frequency, self.recording.rate, values)
        motion = share * self._motion(frequency.tobytes(), **sharp)
        return self._mixed(of_motion * motion + of_noise * noise)

    def expected(self, values: Values) -> np.ndarray:
        """[mode, bin]: the periodogram's mean, in µm²."""
        mean = np.maximum(self._spectrum(values, self.spectrum.frequency), 1e-100)
        return np.maximum(mean + self.spectrum.leak, mean / 10)

    def _covariance(self, values: Values, lags: np.ndarray) -> np.ndarray:
        """[mode, lag]: that of frames these many apart, in µm². The first lag is 0."""
        rate, exposure = self.recording.rate, values["exposure"]
        terms, (share, noise) = self.waves_of(self._sources)(values), self._smoothed(values)
        terms = terms._replace(variance=share * terms.variance)
        variance = instrument.variance(terms, exposure)[:, None] + noise
        later = instrument.covariance(terms, lags[1:], 1 / rate, exposure)
        found = self._mixed(np.hstack([variance, later]))
        # A filter changes the spectrum only at high frequencies, and so only the short lags.
        theta = np.pi * (np.arange(FILTER_LAGS) + 0.5) / FILTER_LAGS
        frequency = theta * rate / (2 * np.pi)
        unfiltered = self._spectrum({**values, **NO_FILTER}, frequency)
        change = self._spectrum(values, frequency) - unfiltered
        return found + change @ np.cos(np.outer(theta, lags)) / FILTER_LAGS * (lags < FILTER_LAGS)

    @property
    def averages(self) -> np.ndarray:
        # Of a contour with hidden arcs, only that share of the modes is independent.
        share = self.recording.arcs.seen.mean() if self.recording.arcs else 1
        return np.tile(share * self.spectrum.averages, self.modes.size)

    @property
    def independent(self) -> np.ndarray:
        return np.tile(self.spectrum.independent, self.modes.size)

    def ratios(self, values: Values) -> np.ndarray:
        return np.maximum(self.spectrum.power / self.expected(values), 1e-100).ravel()

    def groups(self) -> np.ndarray:
        """Each mode's bands of frequency. One ends four times as high as the last."""
        share = np.cumsum(self.spectrum.averages) / self.spectrum.averages.sum()
        limits = 0.25 ** np.arange(self.BANDS - 1, 0, -1)
        band = np.unique(np.searchsorted(limits, share), return_inverse=True)[1]
        return (band + (band.max() + 1) * np.arange(self.modes.size)[:, None]).ravel()

    def stretches(self) -> Iterator[tuple[float, Self]]:
        recording, lowest = self.recording, self.spectrum.frequency[0]
        frames = np.arange(len(recording.signal))
        signal = recording.signal[:, self.modes]

        def wanted(frequency: np.ndarray) -> np.ndarray:
            return self.wanted(frequency) & (frequency >= lowest)

        for rows in np.array_split(frames, np.clip(frames.size // STRETCH, 1, STRETCHES)):
            if _are_enough(good := recording.screening.good[rows]):
                rate, cycles = recording.rate, LEAST_CYCLES
                own = periodogram(signal[rows], good, rate, cycles, self.FINENESS, wanted)
                if own.frequency.size > 2:
                    yield rows.mean() / rate, replace(self, spectrum=own)

    def diagnostics(self, values: Values) -> list[Columns]:
        """The decay; how far out the good frames lie, as each stretch's worst; and the bad ones."""
        screening, rate = self.recording.screening, self.recording.rate
        starts = np.arange(0, screening.lost.size, max(1, screening.lost.size // 400))
        worst = np.maximum.reduceat(screening.distance * screening.good, starts)
        rows = [
            {"series": "frames", "state": "used", "x": starts / rate, "y": worst, "limit": LIMIT}
        ]
        for state, frames in self.recording.bad_frames().items():
            index = frames[:: max(1, frames.size // LISTED)] - self.recording.first
            place = {"x": index / rate, "y": screening.distance[index], "count": frames.size}
            rows.append({"series": "frames", "state": state, **place})
        return self._decay(values) + rows

    def details(self) -> dict[str, Any]:
        """The summary's field ``recording``."""
        good, frequency = self.recording.screening.good, self.spectrum.frequency
        found: dict[str, Any] = {"frames": good.size, "frames_used": int(good.sum())}
        for reason, frames in self.recording.bad_frames().items():
            found |= {reason: frames.size, f"{reason}_frames": frames[:LISTED].tolist()}
        return found | {"frequencies": frequency[[0, -1]].tolist()}

    def drifts(self, values: Values) -> bool:
        """Whether the lowest octave has more power than chance allows, in one mode or in all."""
        frequency = self.spectrum.frequency
        count = self.spectrum.averages * (frequency < 2 * frequency[0])
        sums = self.ratios(values).reshape(self.modes.size, -1) @ count
        in_one = special.gammaincc(count.sum(), sums.max()) * sums.size
        return min(in_one, special.gammaincc(count.sum() * sums.size, sums.sum())) < DRIFT_ALARM / 2

    def _decay(self, values: Values) -> list[Columns]:
        """The correlation of three modes, from mean square steps, which drift hardly touches.

        Each ends at the first lag at which its error would hide the model's value.
        """
        thirds = [0, self.modes.size // 3, -self.modes.size // 3]
        shown = self.narrowed(np.unique(self.modes[thirds]))
        good, interval = self.recording.screening.good, 1 / self.recording.rate
        slowest = np.median(self.waves_of(self.modes[:1])(values).rate[0, :3])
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
            columns = {"series": "decay", "mode": shown.modes[above_noise], "x": lag * interval}
            found = {"y": np.mean(blocks, axis=0), "y_error": error, "model": expected}
            rows.append(columns | {name: value[above_noise] for name, value in found.items()})
            above_noise &= expected > error
        return rows
