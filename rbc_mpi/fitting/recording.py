"""A recording: its frames, its spectrum and its model. The plainest is one point's trace."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..readers.binary import Source
from ..readers.motion import LIMIT, MIN_FRAMES, Screening, screen
from ..readers.reading import Account
from ..readers.recordings import read_trace
from ..theory.parameters import PARAMETERS, Parameter, Values
from ..theory.shapes import Shape, Waves
from . import instrument
from .diagnosis import best_filter
from .instrument import FILTERS, NO_FILTER, WIDTHS, Filter
from .model import (
    SCAN_STEPS,
    Columns,
    Effect,
    Model,
    Observations,
    Panel,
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
SHOWN_AVERAGES = 10  # about the fewest values behind a point of the plot
TRACE_PANEL = Panel("trace", "frequency", "one-sided PSD", "Hz", "µm²/Hz")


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
        # Of a contour with hidden arcs, only that share of the modes is independent.
        share = self.recording.arcs.seen.mean() if self.recording.arcs else 1
        return np.tile(share * self.spectrum.averages, self.modes.size)

    @property
    def independent(self) -> np.ndarray:
        return np.tile(self.spectrum.independent, self.modes.size)

    def ratios(self, values: Values) -> np.ndarray:
        return np.maximum(self.spectrum.power / self.expected(values), 1e-100).ravel()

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


# The part of a recording to fit; and what the trial fits that chose it have to say, and have found.
Chosen = tuple[RecordedSpectrum, Remarks, list[np.ndarray]]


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

    for cycles in DRIFT_CYCLES:
        whole = periodogram(signal, good, recording.rate, cycles, kind.FINENESS, wanted)
        if whole.frequency.size < 6:
            raise account.refusal("--min, --max and --exclude leave too few frequencies")
        modes, shape = kind.modes_to_fit(recording, whole, options), options.shape(recording.radius)
        part = kind(recording, whole, whole.part(modes, slice(None)), modes, shape)
        filter, said = best_filter(
            options, recording.rate, part.seen_through, partial(_model, options=options)
        )
        part = part.seen_through(filter)
        model = _model(part, options)
        rough = solve(model, rough=True)  # afresh, because drift can have led the last one astray
        drifts = not options.min and part.drifts(model.values_at(rough.point))
        if not drifts or 2 * cycles > good.size / 12:
            break

    warnings, left_out, if_sound = list(account.notes), [], []
    for reason, frames in recording.bad_frames().items():
        if frames.size:
            more = ", …" if frames.size > 5 else ""
            left_out.append(f"{frames.size} {reason} ({', '.join(map(str, frames[:5]))}{more})")
    if left_out:
        listed = " and ".join(left_out)
        warnings.append(f"{account.source}: left out of {good.size} frames: {listed}")
    warnings += said.warnings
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
    remarks = Remarks(warnings, read, if_sound, {"recording": part.details()})
    return part, remarks, rough.fits_within(3)


def _model(part: RecordedSpectrum, options: Options, **fields: Any) -> Model:
    recording, frequency = part.recording, part.spectrum.frequency
    interval = 1 / recording.rate
    exposure = PARAMETERS["exposure"].within(1e-3 * interval, interval).at(recording.exposure)

    # The rms error of one tracked position, which the highest mode's fastest motion bounds.
    fastest = part.spectrum.power[-1, -max(1, frequency.size // 4) :].mean()
    largest = np.sqrt(fastest * recording.points)
    noise = Parameter("µm", "m", 0.0, max(30 * largest, 1.0), scale=largest / 10, power=2)
    noise = noise._replace(guess=(0, largest), held=options.given("noise", "µm"))

    # The widths that smooth a contour's motion and its noise. A blur of 0 has neither. Much wider
    # than the shortest wave, they would cut the spectrum off so that the fitted modes ended sooner.
    shortest, edge = part.shape.radius / max(part.modes[-1], 1), recording.edge_width
    width = PARAMETERS["blur"].within(-shortest, 5 * shortest)
    width = width._replace(scale=shortest, guess=(0, shortest))
    blur = options.given("blur", "µm") if recording.points > 1 else 0.0
    widths = {"blur": width.at(blur), "noise_width": width.at(0.0 if blur == 0 else None)}

    def wider_than_the_edge(values: Values) -> list[str]:
        if not values["blur"] > edge:
            return []
        return [
            f"the blur of {values['blur']:.2g} µm is wider than the edge in the images, {edge:.2g} "
            "µm. So it stands for something that the model lacks, or is not determined. Do not "
            "trust κ"
        ]

    effects = [
        Effect({"exposure": exposure}, [WRONG_EXPOSURE]),
        membrane(part.shape, options, viscosity=None),
        Effect({"noise": noise} | widths, cautions=[wider_than_the_edge]),
        active_force(part.shape, options, frequency),
        instrument.low_pass(options, frequency[-1], part.SUSPECTED, part.seen_through),
    ]
    return assemble(options, [part], effects, guided=True, **fields)


def recording_model(chosen: Chosen, options: Options) -> Model:
    """κ, σ, η and the noise, from all the chosen modes and frequencies."""
    part, remarks, good_fits = chosen
    if part.shape.radius == math.inf:  # η is then held, so the search starts afresh
        return _model(part, options, said=remarks, unbounded=True)
    return _model(part, options, said=remarks, good_fits=good_fits)


def read_heights(source: Source, options: Options) -> Recording:
    height, first, rate, account = read_trace(source, options)
    rate, exposure = options.camera(rate)
    signal = height[:, None]
    screening = screened(account, signal)
    return Recording(account, signal, screening, first, rate, exposure, options.cell_radius)


class Trace(RecordedSpectrum):
    """One point's height against time."""

    SUSPECTED = tuple(FILTERS)
    FINENESS = 100  # millions of samples measure the spectrum to a part in a thousand

    @staticmethod
    def modes_to_fit(recording: Recording, whole: Periodogram, options: Options) -> np.ndarray:
        return np.zeros(1, int)

    def waves_of(self, modes: np.ndarray) -> Waves:
        return self.shape.point()

    def table(self, values: Values) -> list[Columns]:
        """The one-sided PSD. The lowest bins are joined, or their errors would hide the rest."""
        averages, to_psd = self.spectrum.averages, 2 / self.recording.rate
        starts = np.unique(np.cumsum(averages) // SHOWN_AVERAGES, return_index=True)[1]
        joined = np.add.reduceat(averages, starts)
        columns = [self.spectrum.frequency, self.spectrum.power[0], self.expected(values)[0]]
        frequency, power, expected = np.add.reduceat(averages * columns, starts, axis=1) / joined
        points = TRACE_PANEL.points(
            "data",
            frequency,
            to_psd * power,
            y_error=to_psd * power / np.sqrt(joined),
            residual=np.log(power / expected),
            residual_error=1 / np.sqrt(joined),
        )
        return [points, TRACE_PANEL.curve("fit", frequency, to_psd * expected)]

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        frequency = self.spectrum.frequency
        ends = np.geomspace(frequency[0], frequency[-1], 2 * SCAN_STEPS + 4)
        lowest, highest = ends[:SCAN_STEPS], ends[-SCAN_STEPS:]
        for end, places, side in [("lowest", lowest, 1), ("highest", highest, -1)]:
            for place in places:
                bins = side * (frequency - place) >= -1e-9 * place
                if bins.sum() >= 8:
                    yield end, place, self.narrowed(self.modes, bins)
