"""What the fits to a movie and to a trace share: their frames, their spectrum, and its model."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from ..readers.arrays import Account
from ..readers.screening import LIMIT, MIN_FRAMES, Screening, screen
from ..theory.parameters import PARAMETERS, Parameter, Values
from ..theory.shapes import Shape, Waves
from . import instrument
from .diagnosis import best_filter
from .instrument import FILTERS, NO_FILTER, WIDTHS, Filter
from .model import (
    Columns,
    Effect,
    Model,
    Observations,
    Remarks,
    Rival,
    active_force,
    assemble,
    membrane,
)
from .periodogram import Arcs, Periodogram, detrended, periodogram, shows_motion
from .settings import Options
from .solve import solve

DRIFT_ALARM = 0.003  # the chance that a recording without drift loses an octave
LISTED = 1000  # the most frames that the summary lists, of each kind
ERROR_BLOCKS = 16
AFTER_THE_CAMERA = {"noise", *WIDTHS, *NO_FILTER}  # which only scale or add power
FILTER_LAGS = 1024  # frames over which a filter may have a memory
DRIFT_CYCLES = (8, 16, 32, 64, 128)  # tried in turn, while the lowest octave has too much power
DRIFT = "all other frequencies fit, so that slow motion is as from drift, or from a slow process"
WRONG_EXPOSURE = Rival(
    "the blur is that of an exposure of about {exposure}. Check --exposure", ("exposure",)
)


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


def screened(account: Account, judged: np.ndarray) -> Screening:
    """The verdicts on the frames of ``judged[frame, mode]``, if enough of them pass."""
    screening = screen(judged)
    good = screening.good
    if good.sum() < MIN_FRAMES or np.sum(good[1:] & good[:-1]) < good.size / 4:
        raise account.refusal(
            f"only {good.sum()} of its {good.size} frames can be used; {screening.lost.sum()} are "
            f"lost or repeated. A fit needs {MIN_FRAMES}, most of them next to each other"
        )
    if not np.ptp(judged[good][:, -1].real):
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
    filter: Filter = FILTERS["rc"]  # which does nothing unless the model has a low_pass

    SUSPECTED: ClassVar[tuple[str, ...]]  # the filters that a misfit may come from
    FINENESS: ClassVar[int]  # of the bins of frequency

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
        motion, noise = (instrument.left_by_blur(q, values[width]) for width in WIDTHS)
        return motion, noise * values["noise"] * abs(values["noise"]) / self.recording.points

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
        share = self.recording.arcs.share if self.recording.arcs else 1
        return np.tile(share * self.spectrum.averages, self.modes.size)

    @property
    def independent(self) -> np.ndarray:
        return np.tile(self.spectrum.independent, self.modes.size)

    def ratios(self, values: Values) -> np.ndarray:
        return np.maximum(self.spectrum.power / self.expected(values), 1e-100).ravel()

    def diagnostics(self, values: Values) -> list[Columns]:
        return self._decay(values) + self._frames()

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

    def _frames(self) -> list[Columns]:
        """How far out the good frames lie, as the worst of each stretch; and the bad ones."""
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
        return rows


class Chosen(NamedTuple):
    """The part of a recording to fit, and what the trial fits that chose it have found."""

    part: RecordedSpectrum
    remarks: Remarks
    good_fits: list[np.ndarray]


def choose_range(kind: type[RecordedSpectrum], recording: Recording, options: Options) -> Chosen:
    """The modes, the filter, and all the wanted frequencies but the low ones that drift spoils."""
    account, signal, good = recording.account, recording.signal, recording.screening.good
    if not shows_motion(signal, good):
        raise account.refusal(
            "nothing in it moves above the noise, so it gives no κ, σ or η. Its power is the same "
            "at all frequencies, as that of a rigid object's tracking errors would be"
        )

    def wanted(frequency: np.ndarray) -> np.ndarray:
        return options.within_limits(frequency, "Hz") & ~options.excluded(frequency, "Hz")

    def attempt(cycles: int) -> tuple[Chosen, bool]:
        """The choice without the frequencies below these cycles, and whether it still drifts."""
        whole = periodogram(signal, good, recording.rate, cycles, kind.FINENESS, wanted)
        if whole.frequency.size < 6:
            raise account.refusal("--min, --max and --exclude leave too few frequencies")
        modes, shape = kind.modes_to_fit(recording, whole, options), options.shape(recording.radius)
        bare = kind(recording, whole, whole.part(modes, slice(None)), modes, shape)
        filter, said = best_filter(
            options, recording.rate, lambda one: _model(replace(bare, filter=one), options)
        )
        part = replace(bare, filter=filter)
        model = _model(part, options)
        rough = solve(model, rough=True)  # afresh, because drift can have led the last one astray
        drifts = not options.min and part.drifts(model.values_at(rough.point))
        return Chosen(part, said, rough.fits_within(3)), drifts

    for cycles in DRIFT_CYCLES:
        (part, said, good_fits), drifts = attempt(cycles)
        if not drifts or 2 * cycles > good.size / 12:
            break
    warnings, if_sound = [*account.notes, *_frames_left_out(recording), *said.warnings], []
    if cycles > DRIFT_CYCLES[0]:
        warning = (
            f"{account.source}: the frequencies below {part.spectrum.frequency[0]:.2g} Hz have "
            "more power than the model allows, and are left out"
        )
        if not options.active:
            warning += ". In a living cell they may be active motion, which --active fits"
        warnings.append(warning)
        if_sound = [] if drifts else [DRIFT]
    read = [*account.inferred, *said.read]
    return Chosen(part, Remarks(warnings, read, if_sound, {"recording": part.details()}), good_fits)


def _frames_left_out(recording: Recording) -> list[str]:
    parts = []
    for reason, frames in recording.bad_frames().items():
        if frames.size:
            more = ", …" if frames.size > 5 else ""
            parts.append(f"{frames.size} {reason} ({', '.join(map(str, frames[:5]))}{more})")
    count, source = recording.screening.lost.size, recording.account.source
    return [f"{source}: left out of {count} frames: {' and '.join(parts)}"] if parts else []


def _exposure(recording: Recording) -> Effect:
    interval = 1 / recording.rate
    exposure = PARAMETERS["exposure"].within(1e-3 * interval, interval).at(recording.exposure)
    return Effect({"exposure": exposure}, [WRONG_EXPOSURE])


def _noise(part: RecordedSpectrum, options: Options) -> Effect:
    """The rms error of one tracked position, which the highest mode's fastest motion bounds."""
    fastest = part.spectrum.power[-1, -max(1, part.spectrum.frequency.size // 4) :].mean()
    largest = np.sqrt(fastest * part.recording.points)
    noise = Parameter(
        "µm", "m", 0.0, max(30 * largest, 1.0), scale=largest / 10, power=2, guess=(0, largest)
    )
    return Effect({"noise": noise.at(options.given("noise", "µm"))})


def _blur(part: RecordedSpectrum, options: Options) -> Effect:
    """The widths by which a contour's motion and its noise are smoothed. A blur of 0 has neither.

    Much wider than the shortest wave, they would cut the spectrum off so steeply that the fitted
    modes would end sooner.
    """
    shortest, edge = part.shape.radius / max(part.modes[-1], 1), part.recording.edge_width
    width = PARAMETERS["blur"].within(-shortest, 5 * shortest)
    width = width._replace(scale=shortest, guess=(0, shortest))
    blur = options.given("blur", "µm") if part.recording.points > 1 else 0.0

    def wider_than_the_edge(values: Values) -> list[str]:
        if not values["blur"] > edge:
            return []
        return [
            f"the blur of {values['blur']:.2g} µm is wider than the edge in the images, {edge:.2g} "
            "µm. So it stands for something that the model lacks, or is not determined. Do not "
            "trust κ"
        ]

    parameters = {"blur": width.at(blur), "noise_width": width.at(0.0 if blur == 0 else None)}
    return Effect(parameters, cautions=[wider_than_the_edge])


def _model(part: RecordedSpectrum, options: Options, **fields: Any) -> Model:
    frequency = part.spectrum.frequency
    effects = [
        _exposure(part.recording),
        membrane(part.shape, options, viscosity=None),
        _noise(part, options),
        _blur(part, options),
        active_force(part.shape, options, frequency),
        instrument.low_pass(
            options, frequency[-1], part.SUSPECTED, lambda one: replace(part, filter=one)
        ),
    ]
    return assemble(options, [part], effects, guided=True, **fields)


def recording_model(chosen: Chosen, options: Options) -> Model:
    """κ, σ, η and the noise, from all the chosen modes and frequencies."""
    part, remarks, good_fits = chosen
    if part.shape.radius == math.inf:  # η is then held, so the search starts afresh
        return _model(part, options, remarks=remarks, unbounded=True)
    return _model(part, options, remarks=remarks, good_fits=good_fits)
