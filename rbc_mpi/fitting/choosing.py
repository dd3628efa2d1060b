"""Which modes and frequencies of a recording to fit, by trial fits; and the model of those."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..imaging.formats.stack import LOSSY
from ..theory.parameters import PARAMETERS, Parameter
from . import instrument
from .diagnosis import best_filter
from .instrument import WIDEST_BLUR
from .model import (
    Effect,
    Model,
    Remarks,
    Rival,
    active_force,
    assemble,
    conventional,
    membrane,
)
from .periodogram import periodogram, shows_motion
from .recording import LEAST_CYCLES, RecordedSpectrum, Recording, require_frames
from .settings import Options
from .solve import Solution, final_fit, solve
from .weighing import unexplained

DRIFT_CYCLES = (LEAST_CYCLES, 16, 32, 64, 128)  # tried while the lowest octave has too much power
DRIFT = "all other frequencies fit, so that slow motion is as from drift, or from a slow process"
WRONG_EXPOSURE = Rival(
    "the blur is that of an exposure of about {exposure}. Check --exposure", ("exposure",)
)
CURABLE = 10.0  # the unexplained χ² from which fewer modes are tried
SHORTER, FEWEST_MODES = 0.87 ** np.arange(1, 10), 8  # the shares of the modes to try, and their end
OF_LOSSY = 8.0  # triples the errors, since H.264 can bias a fit by three without any misfit
TRACKER_ERROR = 0.01  # of the power that our tracker leaves, as docs/images.md measures it


class Chosen(NamedTuple):
    """The part of a recording to fit, and what the trial fits that chose it have found."""

    parts: list[RecordedSpectrum]  # the same under each shape
    good_fits: list[list[np.ndarray]]  # for each of them
    remarks: Remarks


def choose_range(kind: type[RecordedSpectrum], recording: Recording, options: Options) -> Chosen:
    """The filter, and all the wanted modes and frequencies but those that are spoilt.

    Drift spoils the lowest frequencies, and a tracker's smoothing the highest modes.
    """
    account, signal, good = recording.account, recording.signal, recording.screening.good
    require_frames(account, recording.screening)
    if not shows_motion(signal, good):
        raise account.refusal(
            "nothing in it moves above the noise, so it gives no κ, σ or η. Its power is the same "
            "at all frequencies, as that of a rigid object's tracking errors would be"
        )

    def wanted(frequency: np.ndarray) -> np.ndarray:
        return options.within_limits(frequency, "Hz") & ~options.excluded(frequency, "Hz")

    shapes = options.shapes(recording.radius)
    for cycles in DRIFT_CYCLES:
        whole = periodogram(signal, good, recording.rate, cycles, kind.FINENESS, wanted)
        if whole.frequency.size < 6:
            raise account.refusal("--min, --max and --exclude leave too few frequencies")
        modes = kind.modes_to_fit(recording, whole, options)
        part = kind(recording, whole, whole.part(modes, slice(None)), modes, shapes[0], wanted)
        filter, said = best_filter(
            options, recording.rate, part.seen_through, partial(_model, options=options)
        )
        parts = [replace(part, shape=shape, filter=filter) for shape in shapes]
        models = [_model(one, options) for one in parts]
        trials = [solve(model, rough=True) for model in models]  # afresh, as drift leads astray
        best = np.argmin([trial.squares for trial in trials])
        values = models[best].values_at(trials[best].point)
        drifts = not options.min and parts[best].drifts(values)
        if not drifts or 2 * cycles > good.size / 12:
            break

    warnings, left_out, if_sound = list(account.notes), [], []
    if top := _last_good_mode(parts[best], models[best], trials[best], options):
        parts = [one.narrowed(modes[modes <= top]) for one in parts]
        trials = [solve(_model(one, options), rough=True) for one in parts]
        part = parts[0]
        warnings.append(
            f"{account.source}: the modes above {top} do not fit, as if the tracker had smoothed "
            "them, and are left out"
        )
    for reason, frames in recording.bad_frames().items():
        if frames.size:
            more = ", …" if frames.size > 5 else ""
            left_out.append(f"{frames.size} {reason} ({', '.join(map(str, frames[:5]))}{more})")
    if left_out:
        listed = " and ".join(left_out)
        warnings.append(f"{account.source}: left out of {good.size} frames: {listed}")
    warnings += said.warnings
    if cycles > DRIFT_CYCLES[0]:
        warnings.append(
            f"{account.source}: the frequencies below {part.spectrum.frequency[0]:.2g} Hz have "
            "more power than the model allows, and are left out"
        )
        if_sound = [] if drifts else [DRIFT]
    read = [*account.inferred, *said.read]
    widening = {"lossy compression": OF_LOSSY} if any(LOSSY in one for one in warnings) else {}
    remarks = Remarks(warnings, read, if_sound, widening, {"recording": part.details()})
    return Chosen(parts, [trial.fits_within(3) for trial in trials], remarks)


def _unexplained(model: Model, trial: Solution) -> float:
    return unexplained(*final_fit(replace(model, good_fits=[trial.point])))


def _last_good_mode(
    part: RecordedSpectrum, model: Model, solution: Solution, options: Options
) -> int | None:
    """Where to end the modes, if that cures a misfit: one step below the first range that fits."""
    if options.modes or _unexplained(model, solution) < CURABLE:
        return None
    values = model.values_at(solution.point)
    tops = np.unique((part.modes[-1] * SHORTER).astype(int))[::-1]
    for top, safer in pairwise(tops[tops >= FEWEST_MODES]):
        fewer = _model(part.narrowed(part.modes[part.modes <= top]), options)
        if not _unexplained(fewer, solve(fewer, values, rough=True)):
            return int(safer)
    return None


def _smoothing(part: RecordedSpectrum, options: Options) -> Effect:
    """What the optics and the tracker do to a contour. A blur of 0 says that they do nothing."""
    # Much wider than the shortest wave, they would have ended the fitted modes sooner.
    shortest, edge = part.shape.radius / max(part.modes[-1], 1), part.recording.edge_width
    width = PARAMETERS["blur"].within(-shortest, 5 * shortest)
    width = width._replace(scale=shortest, guess=(0, shortest))
    is_ours = edge < math.inf  # so that the tracker's part is known, and taken out already
    widest = WIDEST_BLUR if not is_ours and part.is_unsmoothed else edge
    width = width.within(width.low, min(width.high, widest))
    optics = width.within(-min(shortest, edge) / 3, width.high)
    blur = options.given("blur", "µm") if part.recording.points > 1 else 0.0
    cutoff = PARAMETERS["cutoff"]._replace(high=width.high, scale=shortest, guess=width.guess)
    parameters = {
        "blur": optics.at(blur, options.given("blur", "µm", error=True) or 0.0),
        "noise_width": width.at(0.0 if blur == 0 else None),
        "cutoff": cutoff.at(None if widest == math.inf and blur is None else 0.0),
        "gain": PARAMETERS["gain"].at(1.0, TRACKER_ERROR if is_ours else 0.0),
    }
    if blur and blur > edge:
        warning = f"the blur of {blur:.2g} µm is wider than the edge in the images, {edge:.2g} µm"
        return Effect(parameters, cautions=[lambda _: [warning]])
    return Effect(parameters)


def _model(part: RecordedSpectrum, options: Options, **fields: Any) -> Model:
    recording, frequency = part.recording, part.spectrum.frequency
    interval = 1 / recording.rate
    exposure = PARAMETERS["exposure"].within(1e-3 * interval, interval).at(recording.exposure)

    # The rms error of one tracked position, which the highest mode's fastest motion bounds.
    fastest = part.spectrum.power[-1, -max(1, frequency.size // 4) :].mean()
    largest = np.sqrt(fastest * recording.points)
    noise = Parameter("µm", "m", 0.0, max(30 * largest, 1.0), scale=largest / 10, power=2)
    noise = noise._replace(guess=(0, largest), held=options.given("noise", "µm"))

    effects = [
        Effect({"exposure": exposure}, [WRONG_EXPOSURE]),
        membrane(part.shape, options, viscosity=None),
        Effect({"noise": noise}),
        _smoothing(part, options),
        active_force(part.shape, options, frequency, fitted=True),
        instrument.low_pass(options, frequency[-1], part.SUSPECTED, part.seen_through),
    ]
    return assemble(options, [part], effects, guided=True, shape=part.shape, **fields)


def recording_model(chosen: Chosen, options: Options) -> Model:
    """That of the first shape, with those of the others."""
    parts, good_fits, remarks = chosen
    if parts[0].shape.radius == math.inf:  # η is then held, so the search starts afresh
        return _model(parts[0], options, said=remarks, unbounded=True)
    first, *others = (
        _model(part, options, said=remarks, good_fits=fits)
        for part, fits in zip(parts, good_fits, strict=True)
    )
    if options.geometry == "plane":
        return first
    usual = conventional(_model(parts[0].conventional(options), options))
    return replace(first, others=others, conventional=usual)
