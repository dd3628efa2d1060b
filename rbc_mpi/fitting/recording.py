"""What the fits to a movie and to a trace share: one likelihood over modes and frequencies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..config.schema import SettingError
from ..config.units import to_number
from ..errors import InputError
from ..tables import Table, from_columns
from . import camera
from .likelihood import solve
from .model import Model, Rival
from .options import Options
from .parameters import Values, buckling, signed_tension, tracking_noise
from .periodogram import Periodogram, detrended, periodogram
from .screening import LIMIT, Screening, screen
from .selection import excluded, within_limits
from .waves import Waves

RECORDING_SETTINGS = (
    *("frame_rate", "exposure", "pixel_size", "array", "geometry", "radius"),
    *("outside_viscosity", "noise", "exclude"),
)
MIN_FRAMES = 100
DRIFT_CYCLES = (8, 16, 32, 64, 128)  # tried in turn, while the lowest octave has too much power
DRIFT_ALARM = 0.003  # the chance that a recording without drift loses an octave
LISTED = 1000  # the most frames that the summary lists, of each kind
ERROR_BLOCKS = 16
GUESSES = {"kappa": (2, 500), "tension": (0.1, 5000), "viscosity": (0.1, 30)}
WRONG_EXPOSURE = Rival(
    "the blur is that of an exposure of about {exposure}. Check --exposure", ("exposure",)
)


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

    signal: np.ndarray
    screening: Screening
    first: int
    rate: float

    def bad_frames(self) -> dict[str, np.ndarray]:
        """The numbers of the frames that are left out, by the reason."""
        reasons = {"lost": self.screening.lost, "mistracked": self.screening.mistracked}
        return {name: self.first + np.flatnonzero(frames) for name, frames in reasons.items()}


def screened(options: Options, signal: np.ndarray, judged: np.ndarray, first: int) -> Recording:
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
        raise InputError(f"{options.table}: does not fluctuate")
    return Recording(signal, screening, first, options.frame_rate or 1.0)


@dataclass(frozen=True)
class Recorded:
    """A periodogram with the waves that model it. Each kind adds its table and its ranges.

    Args:
        recording: What it was made from.
        spectrum: The modes and frequencies to fit.
        whole: All that were worked out, for showing and for other ranges.
        modes: Which columns of the recording's signal ``spectrum`` holds.
        waves_of: Gives the waves behind such columns.
        waves: Those behind ``modes``.
        points: Over how many tracked positions each value is a mean.
    """

    recording: Recording
    spectrum: Periodogram
    whole: Periodogram
    modes: np.ndarray
    waves_of: Callable[[np.ndarray], Waves]
    waves: Waves
    points: int

    is_power: ClassVar[bool] = True
    FINENESS: ClassVar[int] = 24  # so that the spectrum is straight across a bin, to 0.1%

    def narrowed(self, modes: np.ndarray, bins: np.ndarray | slice = slice(None)) -> Self:
        """The same with other modes, or fewer frequencies."""
        spectrum = self.whole.part(modes, bins)
        return replace(self, spectrum=spectrum, modes=modes, waves=self.waves_of(modes))

    def _noise(self, values: Values) -> float:
        return values["noise"] * abs(values["noise"]) / self.points

    def expected(self, values: Values) -> np.ndarray:
        """[mode, bin]: the periodogram's mean, in µm²."""
        spectrum, interval = self.spectrum, 1 / self.recording.rate
        terms, exposure = self.waves.terms(values), values["exposure"]
        mean = camera.sampled_spectrum(terms, spectrum.frequency, interval, exposure)
        mean = np.maximum(mean + self._noise(values), 1e-100)
        return np.maximum(mean + spectrum.leak, mean / 10)

    @property
    def averages(self) -> np.ndarray:
        return np.tile(self.spectrum.averages, self.modes.size)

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
        """The correlation of three modes, from mean square steps, which drift hardly touches."""
        shown = self.narrowed(
            np.unique(self.modes[[0, self.modes.size // 3, -self.modes.size // 3]])
        )
        good, interval = self.recording.screening.good, 1 / self.recording.rate
        terms, exposure = shown.waves.terms(values), values["exposure"]
        variance = camera.variance(terms, exposure) + self._noise(values)
        longest = np.clip(4 / (interval * np.median(terms.rate[0, :3])), 5, good.size // 20)
        lags = np.unique(np.geomspace(1, longest, 16).round().astype(int))
        model = camera.covariance(terms, lags, interval, exposure) / variance[:, None]
        signal, rows = detrended(self.recording.signal[:, shown.modes], good, 3), []
        for lag, expected in zip(lags, model.T, strict=True):
            steps = np.abs(signal[lag:] - signal[:-lag])[good[lag:] & good[:-lag]] ** 2
            if len(steps) < ERROR_BLOCKS:
                continue
            blocks = [
                1 - b.mean(axis=0) / 2 / variance for b in np.array_split(steps, ERROR_BLOCKS)
            ]
            rows += from_columns(
                series="decay",
                mode=shown.modes,
                x=lag * interval,
                y=np.mean(blocks, axis=0),
                y_error=np.std(blocks, axis=0, ddof=1) / ERROR_BLOCKS**0.5,
                model=expected,
            )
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


def _frames_note(options: Options, recording: Recording) -> list[str]:
    parts = [
        f"{frames.size} {reason} ({', '.join(map(str, frames[:5]))}{', …' * (frames.size > 5)})"
        for reason, frames in recording.bad_frames().items()
        if frames.size
    ]
    count = recording.screening.lost.size
    return [f"{options.table}: left out of {count} frames: {' and '.join(parts)}"] * bool(parts)


def _details(part: Recorded) -> dict[str, Any]:
    recording, frequency = part.recording, part.spectrum.frequency
    good = recording.screening.good
    found: dict[str, Any] = {"frames": good.size, "frames_used": int(good.sum())}
    for reason, frames in recording.bad_frames().items():
        found |= {reason: frames.size, f"{reason}_frames": frames[:LISTED].tolist()}
    return found | {"frequencies": [float(frequency[0]), float(frequency[-1])]}


def _model(options: Options, part: Recorded, radius: float | None) -> Model:
    spectrum = part.spectrum
    fastest = spectrum.power[-1, -max(1, spectrum.frequency.size // 4) :].mean()
    noise, interval = tracking_noise(np.sqrt(fastest * part.points)), 1 / part.recording.rate
    found = Model(
        [part],
        ["kappa", "tension", "viscosity", "noise"],
        {"exposure": options.exposure or 0.0},
        rivals=[WRONG_EXPOSURE],
        guesses=GUESSES | {"noise": (0, 10 * noise.scale)},
    )
    exposure = found.parameter("exposure")._replace(low=1e-3 * interval, high=interval)
    own = {"noise": noise._replace(high=max(noise.high, 1.0)), "exposure": exposure}
    found = replace(found, own=own)
    if radius:
        own = own | {"tension": signed_tension(radius)}
        found = replace(found, own=own, cautions=partial(buckling, radius))
    if (options.noise or "fit").strip().lower() == "fit":
        return found
    try:
        return found.holding({"noise": abs(to_number(options.noise, "µm"))})
    except ValueError as error:
        raise SettingError("noise", f"must be 'fit' or a length ({error})") from None


def recording_model(
    options: Options,
    recording: Recording,
    kind: type[Recorded],
    choose: Callable[[Periodogram], np.ndarray],
    waves_of: Callable[[np.ndarray], Waves],
    points: int,
    radius: float | None,
) -> Model:
    """The model of a recording, with as many of the lowest frequencies left out as drift spoils.

    Args:
        options: The fit's settings.
        recording: Its screened signal.
        kind: The class that shows this kind of recording.
        choose: Gives the columns of the signal to fit.
        waves_of: Gives the waves behind such columns.
        points: Over how many tracked positions each value is a mean.
        radius: In µm, if the membrane is closed, so that its tension may be negative.
    """

    def wanted(frequency: np.ndarray) -> np.ndarray:
        return within_limits(options, frequency, "Hz") & ~excluded(options, frequency, "Hz")

    good, near = recording.screening.good, dict[str, float]()
    tried = [cycles for cycles in DRIFT_CYCLES if cycles <= max(good.size / 12, DRIFT_CYCLES[0])]
    for cycles in tried:
        whole = periodogram(recording.signal, good, recording.rate, cycles, kind.FINENESS, wanted)
        if whole.frequency.size < 6:
            raise InputError(
                f"{options.table}: --min, --max and --exclude leave too few frequencies"
            )
        modes = choose(whole)
        spectrum = whole.part(modes, slice(None))
        part = kind(recording, spectrum, whole, modes, waves_of, waves_of(modes), points)
        found = _model(options, part, radius).with_fixed(options)
        near = found.values_at(solve(found, near).point)
        if options.min or not part.drifts(near):
            break
    notes = _frames_note(options, recording)
    if cycles > tried[0]:
        notes.append(
            f"{options.table}: has more slow motion than the model allows, as from drift, so "
            f"frequencies below {spectrum.frequency[0]:.2g} Hz are left out"
        )
    guesses = {name: (value, value) for name, value in near.items() if name in found.fitted}
    return replace(found, notes=notes, guesses=guesses, details={"recording": _details(part)})
