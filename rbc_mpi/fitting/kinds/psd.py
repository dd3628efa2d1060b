"""The power spectral density of one point's height: a Lorentzian for each wave."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ... import theory
from ...errors import InputError
from ...readers.headers import Quantity
from ...readers.measurement import Measurement
from ...readers.sources import Source
from ...settings.schema import SettingError
from ..inference.model import Model, Rival, Series
from ..inference.parameters import Values
from ..instrument import camera
from ..instrument.detector import FILTER_SETTINGS, NO_FILTER, gains, with_filter
from ..living import on_a_sphere, require_size, with_activity
from ..options import Options
from ..spectra.powers import POWER_SETTINGS, power_model, power_series
from ..spectra.selection import chosen_rows, read_table
from ..waves import box_point_waves, point_waves

_OF_THE_CELL = ("radius", "area", "geometry", "outside_viscosity", "active")
USES = (*POWER_SETTINGS, *FILTER_SETTINGS, *_OF_THE_CELL, "sides", "frame_rate")
COLUMNS = (
    Quantity("frequency", "f|freq|frequency|omega|ω", ("Hz",), "frequency (Hz)"),
    Quantity("PSD", "psd|pxx|power|spectral|density|s", ("µm²/Hz",), "PSD (nm^2/Hz)"),
)
AXES = ("frequency", "power spectral density")
BLUR = Rival(
    "the power falls too fast at the highest frequencies, as if from an exposure or a filter of "
    "about {exposure}. Pass --exposure and --frame-rate, or lower --max",
    ("exposure",),
)
ALIASING = (
    "the power falls too slowly at the highest frequencies, as if faster motion were aliased into "
    "them. Pass --frame-rate and --exposure, or lower --max"
)
CURVATURE = (
    "the lowest frequencies come from low modes, which feel the cell's curvature. Pass "
    "--geometry sphere, or raise --min"
)


def check(options: Options) -> None:
    """A sphere needs a size."""
    if options.geometry == "sphere" and options.cell_area == math.inf:
        raise SettingError("radius", "a sphere needs the cell's radius, in µm")
    if options.filter == "smoothing" and not options.frame_rate:
        raise SettingError("frame_rate", "a smoothing acts on samples, so it needs their rate")
    require_size(options)


def _series(
    options: Options, data: Measurement, geometry: str, rate: float | None, shape: str = "rc"
) -> Series:
    sides, area = 2 if options.sides == "two" else 1, options.cell_area
    in_box = geometry == "plane" and data.grid and math.isclose(data.grid.area, area, rel_tol=1e-3)
    waves = point_waves(area, geometry, options.outside_viscosity)
    if data.grid and in_box:
        waves = box_point_waves(data.grid)

    def curve(frequency: np.ndarray, v: Values) -> np.ndarray:
        if rate:
            exposure = min(v["exposure"], 1 / rate)
            periodogram = camera.sampled_spectrum(waves.terms(v), frequency, 1 / rate, exposure)
            two_sided = periodogram / rate
        elif area < math.inf:
            two_sided = camera.continuous_spectrum(waves.terms(v), frequency, v["exposure"])
        else:
            sharp = theory.point_psd(frequency, v["kappa"], v["tension"], v["viscosity"], 2)
            two_sided = sharp[None] * np.sinc(frequency * v["exposure"]) ** 2
        motion, noise = gains(shape, frequency, rate, v)
        return 2 / sides * two_sided[0] * motion + (noise - 1) * v["noise"]  # the floor is added

    return power_series(options, data, curve, AXES)


def model(options: Options, source: Source | Measurement) -> Model:
    """With a frame rate, aliasing is part of the model."""
    whole, simulated = read_table(options, COLUMNS, source), isinstance(source, Measurement)
    data = chosen_rows(options, whole)
    geometry, rate = options.geometry or "plane", options.frame_rate
    if not options.sides:
        data.notes.append("taken as one-sided; --sides two would halve κ, σ and η")
    highest = float(data.x.max(initial=1e-9))
    if rate and highest > 0.501 * rate:
        raise InputError(
            f"{options.table}: has {highest:g} Hz, and {rate:g} samples a second show nothing "
            f"above {rate / 2:g} Hz. Check --frame-rate, or lower --max"
        )
    rivals = [BLUR] * (options.exposure is None and not simulated)
    if not rate and not simulated:  # a table usually ends at half the sampling rate
        rivals.append(Rival(ALIASING, parts=[_series(options, data, geometry, 2 * whole.x[-1])]))
    if geometry == "plane" and options.radius:
        rivals.append(Rival(CURVATURE, parts=[_series(options, data, "sphere", rate)]))
    series = _series(options, data, geometry, rate)
    found = power_model(options, series, ["kappa", "tension", "viscosity"], rivals)
    exposure = found.parameter("exposure")._replace(low=1e-3 / highest, high=0.9 / highest)
    own, radius = {**found.own, "exposure": exposure}, math.sqrt(options.cell_area / (4 * math.pi))
    found = replace(found.holding(NO_FILTER), own=own, ridge=radius == math.inf)
    if geometry == "sphere":
        found = on_a_sphere(options, found, radius)
    if options.active or not simulated:
        found = with_activity(options, found, radius, data.x)
    suspected = [] if simulated else ["rc", "butterworth-2", *["smoothing"] * bool(rate)]
    filtered = partial(_series, options, data, geometry, rate)
    return with_filter(options, found, lambda shape: [filtered(shape)], highest, suspected)
