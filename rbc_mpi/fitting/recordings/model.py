"""What the fits to a movie and to a trace share: one likelihood over modes and frequencies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import special

from ...config.schema import SettingError
from ...config.units import to_number
from ...errors import InputError
from ...tables import Table, from_columns
from ..inference.likelihood import solve
from ..inference.model import Model, Rival
from ..inference.parameters import Values, buckling, signed_tension, tracking_noise
from ..instrument import camera
from ..instrument.detector import FILTER_SETTINGS, NO_FILTER, gains, with_filter
from ..options import Options
from ..readers.arrays import Contents
from ..readers.blocks import read_block
from ..readers.measurement import Measurement
from ..readers.sources import Source, contents_of
from ..spectra.selection import excluded, within_limits
from ..waves import Terms, Waves
from .checks import require_motion
from .periodogram import Periodogram, detrended, periodogram
from .screening import LIMIT, MIN_FRAMES, Screening, screen

RECORDING_SETTINGS = (
    *("frame_rate", "exposure", "pixel_size", "array", "geometry", "radius"),
    *("outside_viscosity", "noise", "exclude", "x", "y", "cell", *FILTER_SETTINGS),
)
DRIFT_CYCLES = (8, 16, 32, 64, 128)  # tried in turn, while the lowest octave has too much power
DRIFT_ALARM = 0.003  # the chance that a recording without drift loses an octave
DRIFT = "all other frequencies fit, so that slow motion is as from drift, or from a slow process"
LISTED = 1000  # the most frames that the summary lists, of each kind
ERROR_BLOCKS = 16
FILTER_LAGS = 1024  # frames over which a filter may have a memory
GUESSES = {"kappa": (2, 500), "tension": (0.1, 5000), "viscosity": (0.1, 30)}
WRONG_EXPOSURE = Rival(
    "the blur is that of an exposure of about {exposure}. Check --exposure", ("exposure",)
)

SMOOTHED = Rival(
    "the highest modes have too little power, as if the contours were blurred over about {blur}. "
    "Pass --blur fit",
    ("blur", "noise_width"),
)
SHARP = dict.fromkeys(SMOOTHED.freed, 0.0)


def opened(source: Source | Measurement, options: Options) -> Contents:
    """The arrays or columns of a recording's file, or of what Python has given in its place."""
    assert not isinstance(source, Measurement)  # a simulation gives no recording
    return contents_of(source) or read_block(Path(options.table), options)


def require_instrument(options: Options) -> None:
    """Refuse to guess the frame rate or the exposure."""
    if options.frame_rate is None:
        raise SettingError("frame_rate", f"a {options.kind} needs its frames a second")
    if options.exposure is None:
        raise SettingError(
            "exposure",
            "is needed, because its blur can double κ. Give the time over which each frame is a "
            "mean, as in '0.8 ms', or 0 if the frames are instants",
        )


@dataclass(frozen=True)
class Recording:
    """``signal[frame, mode]`` in µm, with each frame's verdict. Frames count from ``first``."""

    contents: Contents
    signal: np.ndarray
    screening: Screening
    first: int
    rate: float

    def bad_frames(self) -> dict[str, np.ndarray]:
        """The numbers of the frames that are left out, by the reason."""
        reasons = {"lost": self.screening.lost, "mistracked": self.screening.mistracked}
        return {name: self.first + np.flatnonzero(frames) for name, frames in reasons.items()}


def screened(
    options: Options, contents: Contents, signal: np.ndarray, judged: np.ndarray, first: int
) -> Recording:
    """A recording whose frames are judged by the modes in ``judged``, if enough of them pass."""
    screening = screen(judged)
    good = screening.good
    if good.sum() < MIN_FRAMES or np.sum(good[1:] & good[:-1]) < good.size / 4:
        raise InputError(
            f"{options.table}: only {good.sum()} of its {good.size} frames can be used; "
            f"{screening.lost.sum()} are lost or repeated. A fit needs {MIN_FRAMES}, most of them "
            "next to each other"
        )
    if not np.ptp(judged[good][:, -1].real):
        raise InputError(f"{options.table}: nothing in it moves")
    return Recording(contents, signal, screening, first, options.frame_rate or 1.0)


@dataclass(frozen=True)
class PeriodogramTerm:
    """A periodogram with the waves that model it. Each kind adds its table and its ranges.

    Args:
        recording: What it was made from.
        spectrum: The modes and frequencies to fit.
        whole: All that were worked out, for showing and for other ranges.
        modes: Which columns of the recording's signal ``spectrum`` holds.
        waves_of: Gives the waves behind such columns.
        waves: Those behind ``modes``.
        points: Over how many tracked positions each value is a mean.
        radius: The cell's, in µm.
        filter: The shape of the detector's filter, if the model has one.
    """

    recording: Recording
    spectrum: Periodogram
    whole: Periodogram
    modes: np.ndarray
    waves_of: Callable[[np.ndarray], Waves]
    waves: Waves
    points: int
    radius: float
    filter: str = "rc"

    is_power: ClassVar[bool] = True
    FILTERS: ClassVar[tuple[str, ...]] = ("smoothing",)  # which a misfit may come from
    FINENESS: ClassVar[int] = 24  # so that the spectrum is straight across a bin, to 0.1%

    def narrowed(self, modes: np.ndarray, bins: np.ndarray | slice = slice(None)) -> Self:
        """The same with other modes, or fewer frequencies."""
        spectrum = self.whole.part(modes, bins)
        return replace(self, spectrum=spectrum, modes=modes, waves=self.waves_of(modes))

    def _unfiltered(self, values: Values) -> tuple[Terms, np.ndarray]:
        """Each mode's terms, and its noise in µm², as the optics and the tracker leave them."""
        terms, squares = self.waves.terms(values), (self.modes[:, None] / self.radius) ** 2
        motion, noise = (np.exp(-squares * values[w] * abs(values[w])) for w in SMOOTHED.freed)
        noise *= values["noise"] * abs(values["noise"]) / self.points
        return terms._replace(variance=motion * terms.variance), noise

    def _spectrum(self, values: Values, frequency: np.ndarray) -> np.ndarray:
        rate, (terms, noise) = self.recording.rate, self._unfiltered(values)
        motion = camera.sampled_spectrum(terms, frequency, 1 / rate, values["exposure"])
        of_motion, of_noise = gains(self.filter, frequency, rate, values)
        return of_motion * motion + of_noise * noise

    def expected(self, values: Values) -> np.ndarray:
        """[mode, bin]: the periodogram's mean, in µm²."""
        mean = np.maximum(self._spectrum(values, self.spectrum.frequency), 1e-100)
        return np.maximum(mean + self.spectrum.leak, mean / 10)

    def _covariance(self, values: Values, lags: np.ndarray) -> np.ndarray:
        """[mode, lag]: that of frames these many apart, in µm². The first lag is 0."""
        rate, exposure, (terms, noise) = (
            self.recording.rate,
            values["exposure"],
            self._unfiltered(values),
        )
        found = np.hstack(
            [
                camera.variance(terms, exposure)[:, None] + noise,
                camera.covariance(terms, lags[1:], 1 / rate, exposure),
            ]
        )
        # A filter changes the spectrum only at high frequencies, and so only the short lags.
        theta = np.pi * (np.arange(FILTER_LAGS) + 0.5) / FILTER_LAGS
        frequency = theta * rate / (2 * np.pi)
        change = self._spectrum(values, frequency) - self._spectrum(
            {**values, **NO_FILTER}, frequency
        )
        return found + change @ np.cos(np.outer(theta, lags)) / FILTER_LAGS * (lags < FILTER_LAGS)

    @property
    def averages(self) -> np.ndarray:
        return np.tile(self.spectrum.averages, self.modes.size)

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

    def noise_is_smooth(self, values: Values) -> bool:
        """Whether the noise differs among the modes above the fitted ones, and so is not white."""
        above = np.arange(self.modes[-1] + 1, len(self.whole.power))
        if above.size < 8:
            return False
        part, weights = self.narrowed(above), self.whole.averages
        motion = part.expected({**values, "noise": 0.0}) @ weights
        power, moving = (
            np.array([quarter.mean() for quarter in np.array_split(one, 4)])
            for one in (part.spectrum.power @ weights, motion)
        )
        scatter = np.sqrt(8 / (above.size * weights.sum()))  # of the ratio of two quarters
        return bool(np.max(power - 1.5 * moving) > power.min() * (1.15 + 5 * scatter))

    def _decay(self, values: Values) -> Table:
        """The correlation of three modes, from mean square steps, which drift hardly touches.

        Each ends at the first lag at which its error would hide the model's value.
        """
        shown = self.narrowed(
            np.unique(self.modes[[0, self.modes.size // 3, -self.modes.size // 3]])
        )
        good, interval = self.recording.screening.good, 1 / self.recording.rate
        slowest = np.median(shown.waves.terms(values).rate[0, :3])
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
            blocks = [
                1 - b.mean(axis=0) / 2 / variance for b in np.array_split(steps, ERROR_BLOCKS)
            ]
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


def _frames_note(recording: Recording) -> list[str]:
    parts = [
        f"{frames.size} {reason} ({', '.join(map(str, frames[:5]))}{', …' * (frames.size > 5)})"
        for reason, frames in recording.bad_frames().items()
        if frames.size
    ]
    count, source = recording.screening.lost.size, recording.contents.source
    return [f"{source}: left out of {count} frames: {' and '.join(parts)}"] * bool(parts)


def _details(part: PeriodogramTerm) -> dict[str, Any]:
    recording, frequency = part.recording, part.spectrum.frequency
    good = recording.screening.good
    found: dict[str, Any] = {"frames": good.size, "frames_used": int(good.sum())}
    for reason, frames in recording.bad_frames().items():
        found |= {reason: frames.size, f"{reason}_frames": frames[:LISTED].tolist()}
    return found | {"frequencies": [float(frequency[0]), float(frequency[-1])]}


def _given(options: Options, key: str) -> dict[str, float]:
    """A length in µm that the user has given for a parameter, unless it is to be fitted."""
    if (text := getattr(options, key) or "fit").strip().lower() == "fit":
        return {}
    try:
        return {key: abs(to_number(text, "µm"))}
    except ValueError as error:
        raise SettingError(key, f"must be 'fit' or a length ({error})") from None


def _model(options: Options, part: PeriodogramTerm, smoothed: bool) -> Model:
    spectrum = part.spectrum
    fastest = spectrum.power[-1, -max(1, spectrum.frequency.size // 4) :].mean()
    noise, interval = tracking_noise(np.sqrt(fastest * part.points)), 1 / part.recording.rate
    found = Model(
        [part],
        ["kappa", "tension", "viscosity", "noise", *SMOOTHED.freed * smoothed],
        {"exposure": options.exposure or 0.0} | SHARP | NO_FILTER,
        rivals=[WRONG_EXPOSURE],
        guesses=GUESSES | {"noise": (0, 10 * noise.scale)},
    )
    exposure = found.parameter("exposure")._replace(low=1e-3 * interval, high=interval)
    own = {"noise": noise._replace(high=max(noise.high, 1.0)), "exposure": exposure}
    # No width can be so large that the highest mode would lose or gain all of its power.
    width = part.radius / max(part.modes[-1], 1)
    own |= {name: found.parameter(name)._replace(low=-width, high=3 * width) for name in SHARP}
    found = replace(found, own=own)
    if options.geometry != "plane":
        own = own | {"tension": signed_tension(part.radius)}
        found = replace(found, own=own, cautions=partial(buckling, part.radius))
    found = found.holding(_given(options, "noise") | (_given(options, "blur") if smoothed else {}))
    highest = spectrum.frequency[-1]
    found = with_filter(
        options, found, lambda shape: [replace(part, filter=shape)], highest, part.FILTERS
    )
    return found.with_fixed(options)


def recording_model(
    options: Options,
    recording: Recording,
    kind: type[PeriodogramTerm],
    choose: Callable[[Periodogram], np.ndarray],
    waves_of: Callable[[np.ndarray], Waves],
    points: int,
    radius: float,
) -> Model:
    """The model of a recording, with as many of the lowest frequencies left out as drift spoils.

    Args:
        options: The fit's settings.
        recording: Its screened signal.
        kind: The class that shows this kind of recording.
        choose: Gives the columns of the signal to fit.
        waves_of: Gives the waves behind such columns.
        points: Over how many tracked positions each value is a mean.
        radius: The cell's, in µm.
    """

    def wanted(frequency: np.ndarray) -> np.ndarray:
        return within_limits(options, frequency, "Hz") & ~excluded(options, frequency, "Hz")

    def above_the_drift(smoothed: bool) -> tuple[Model, bool]:
        """The model, and whether its noise is smoother than it has assumed."""
        near = dict[str, float]()
        for cycles in tried:
            whole = periodogram(
                recording.signal, good, recording.rate, cycles, kind.FINENESS, wanted
            )
            if whole.frequency.size < 6:
                raise contents.refusal("--min, --max and --exclude leave too few frequencies")
            require_motion(contents, whole)
            modes = choose(whole)
            spectrum = whole.part(modes, slice(None))
            part = kind(
                recording, spectrum, whole, modes, waves_of, waves_of(modes), points, radius
            )
            found = _model(options, part, smoothed)
            near = found.values_at(solve(found, near).point)
            part = cast(PeriodogramTerm, found.parts[0])  # which now has its filter
            if not (drifts := not options.min and part.drifts(near)):
                break
        guesses = {name: (value, value) for name, value in near.items() if name in found.fitted}
        found = replace(found, guesses=guesses, details={"recording": _details(part)})
        if cycles > tried[0]:
            cut = (
                f"{contents.source}: the frequencies below {spectrum.frequency[0]:.2g} Hz have "
                "more power than the model allows, and are left out"
            )
            found = replace(found, notes=[*found.notes, cut], if_sound=[DRIFT] * (not drifts))
        return found, not smoothed and part.noise_is_smooth(near)

    contents, good = recording.contents, recording.screening.good
    tried = [cycles for cycles in DRIFT_CYCLES if cycles <= max(good.size / 12, DRIFT_CYCLES[0])]
    undecided = points > 1 and options.blur is None
    asked = points > 1 and not undecided and _given(options, "blur") != {"blur": 0}
    found, smooth = above_the_drift(smoothed=asked)
    if undecided and smooth:
        found, _ = above_the_drift(smoothed=True)
        contents.warn(
            "its noise is not white at high modes, so the contours have been smoothed. That would "
            "inflate κ, and so a Gaussian blur is fitted too. --blur 0 leaves it out"
        )
    elif undecided:
        found = replace(found, rivals=[*found.rivals, SMOOTHED])
        contents.inferred.append("as sharp contours, which --blur fit would not assume")
    contents.close()
    notes = [*contents.notes, *_frames_note(recording), *found.notes]
    return replace(found, notes=notes, inferred=[*contents.inferred, *found.inferred])
