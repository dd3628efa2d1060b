"""From a recording to its model: the steps that the fits to a movie and to a trace share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...readers.arrays import Contents
from ...readers.blocks import read_block
from ...readers.measurement import Measurement
from ...readers.screening import MIN_FRAMES, screen
from ...readers.sources import Source, contents_of
from ...settings.reader import Document
from ...settings.schema import SettingError, validate
from ..inference.likelihood import solve
from ..inference.model import Model, Rival
from ..inference.parameters import smoothing, tracking_noise
from ..instrument.detector import FILTER_SETTINGS, NO_FILTER, with_filter
from ..instrument.optics import WIDTHS, given_length
from ..living import on_a_sphere, with_activity
from ..options import Options
from ..spectra.selection import excluded, within_limits
from ..waves import Waves
from .checks import require_motion
from .periodogram import Periodogram, periodogram
from .term import LISTED, PeriodogramTerm, Recording

RECORDING_SETTINGS = (
    *("frame_rate", "exposure", "pixel_size", "array", "geometry", "radius"),
    *("outside_viscosity", "noise", "exclude", "x", "y", "cell", "active", *FILTER_SETTINGS),
)
DRIFT_CYCLES = (8, 16, 32, 64, 128)  # tried in turn, while the lowest octave has too much power
DRIFT = "all other frequencies fit, so that slow motion is as from drift, or from a slow process"
GUESSES = {"kappa": (2, 500), "tension": (0.1, 5000), "viscosity": (0.1, 30)}
WRONG_EXPOSURE = Rival(
    "the blur is that of an exposure of about {exposure}. Check --exposure", ("exposure",)
)


def opened(source: Source | Measurement, options: Options) -> Contents:
    """The arrays or columns of a recording's file, or of what Python has given in its place."""
    assert not isinstance(source, Measurement)  # a simulation gives no recording
    return contents_of(source) or read_block(Path(options.table), options)


def at_its_rate(options: Options, rate: float | None) -> Options:
    """The settings with the frame rate that they or the file give. It is never guessed."""
    if rate is None:
        cause = (
            f"a {options.kind} needs its frames a second, and {options.table} does not give them"
        )
        raise SettingError("frame_rate", cause)
    settings = options.model_dump(exclude_defaults=True) | {"frame_rate": rate}
    return validate(type(options), Document(settings))


def require_exposure(options: Options) -> None:
    """Refuse to guess the exposure."""
    if options.exposure is None:
        raise SettingError(
            "exposure",
            "is needed, because its blur can double κ. Give the time over which each frame is a "
            "mean, as in '0.8 ms', or 0 if the frames are instants",
        )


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


def _model(options: Options, part: PeriodogramTerm) -> Model:
    spectrum = part.spectrum
    blur = given_length(options, "blur") if part.points > 1 else {"blur": 0}
    width = part.radius / max(part.modes[-1], 1)
    fastest = spectrum.power[-1, -max(1, spectrum.frequency.size // 4) :].mean()
    noise, interval = tracking_noise(np.sqrt(fastest * part.points)), 1 / part.recording.rate
    found = Model(
        [part],
        ["kappa", "tension", "viscosity", "noise", *WIDTHS * (blur != {"blur": 0})],
        {"exposure": options.exposure or 0.0} | dict.fromkeys(WIDTHS, 0.0) | NO_FILTER,
        rivals=[WRONG_EXPOSURE],
        guesses=GUESSES | {"noise": (0, 10 * noise.scale)} | dict.fromkeys(WIDTHS, (0, width)),
    )
    exposure = found.parameter("exposure")._replace(low=1e-3 * interval, high=interval)
    own = {"noise": noise._replace(high=max(noise.high, 1.0)), "exposure": exposure}
    own |= dict.fromkeys(WIDTHS, smoothing(width))
    found = replace(found, own=own)
    if options.geometry != "plane":
        found = on_a_sphere(options, found, part.radius)
    found = with_activity(options, found, part.radius, spectrum.frequency)
    found = found.holding(given_length(options, "noise") | blur)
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

    contents, good, rate = recording.contents, recording.screening.good, recording.rate
    require_motion(contents, recording.signal, good)
    tried = [cycles for cycles in DRIFT_CYCLES if cycles <= max(good.size / 12, DRIFT_CYCLES[0])]
    for cycles in tried:
        whole = periodogram(recording.signal, good, rate, cycles, kind.FINENESS, wanted)
        if whole.frequency.size < 6:
            raise contents.refusal("--min, --max and --exclude leave too few frequencies")
        modes = choose(whole)
        spectrum = whole.part(modes, slice(None))
        found = _model(options, kind(recording, spectrum, whole, modes, waves_of, points, radius))
        # Each search starts afresh, because drift can have led the last one far astray.
        rough = solve(found, rough=True)
        values = found.values_at(rough.point)
        part = cast(PeriodogramTerm, found.parts[0])  # which now has its filter
        if not (drifts := not options.min and part.drifts(values)):
            break
    contents.close()
    notes = [*contents.notes, *_frames_note(recording), *found.notes]
    if cycles > tried[0]:
        notes.append(
            f"{contents.source}: the frequencies below {spectrum.frequency[0]:.2g} Hz have "
            "more power than the model allows, and are left out"
            + ". In a living cell they may be active motion, which --active fits"
            * (not options.active)
        )
    return replace(
        found,
        good_fits=rough.fits_within(3),
        details={"recording": _details(part)},
        notes=notes,
        inferred=[*contents.inferred, *found.inferred],
        if_sound=[DRIFT] * (cycles > tried[0] and not drifts),
    )
