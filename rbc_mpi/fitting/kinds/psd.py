"""The power spectral density of one point's height: a Lorentzian for each wave."""

import math
from dataclasses import replace

import numpy as np

from ... import theory
from ...config.schema import SettingError
from ...errors import InputError
from .. import camera
from ..model import Model, Rival, Series
from ..options import Options
from ..parameters import Values, signed_tension
from ..readers.measurement import Measurement
from ..readers.quantities import Quantity
from ..selection import chosen_rows, read_table
from ..spectra import POWER_SETTINGS, power_model, power_series
from ..waves import point_waves

USES = (*POWER_SETTINGS, "radius", "area", "sides", "geometry", "frame_rate", "outside_viscosity")
COLUMNS = (
    Quantity("frequency", "f|freq|frequency|omega|ω", ("Hz",), "frequency (Hz)"),
    Quantity("PSD", "psd|power|spectral|density|s", ("µm²/Hz",), "PSD (nm^2/Hz)"),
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


def _series(options: Options, data: Measurement, geometry: str, rate: float | None) -> Series:
    sides, area = 2 if options.sides == "two" else 1, options.cell_area
    waves = point_waves(area, geometry, options.outside_viscosity)

    def curve(frequency: np.ndarray, v: Values) -> np.ndarray:
        if rate:
            exposure = min(v["exposure"], 1 / rate)
            two_sided = (
                camera.sampled_spectrum(waves.terms(v), frequency, 1 / rate, exposure) / rate
            )
        elif geometry == "sphere":
            two_sided = camera.continuous_spectrum(waves.terms(v), frequency, v["exposure"])
        else:
            sharp = theory.point_psd(frequency, v["kappa"], v["tension"], v["viscosity"], 2, area)
            two_sided = sharp[None] * np.sinc(frequency * v["exposure"]) ** 2
        return 2 / sides * two_sided[0]

    return power_series(options, data, curve, AXES)


def model(options: Options, simulated: Measurement | None) -> Model:
    """With a frame rate, aliasing is part of the model."""
    whole = simulated or read_table(options, COLUMNS)
    data, geometry, rate = (
        chosen_rows(options, whole),
        options.geometry or "plane",
        options.frame_rate,
    )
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
    own = {**found.own, "exposure": found.parameter("exposure")._replace(high=0.9 / highest)}
    own["exposure"] = own["exposure"]._replace(low=1e-3 / highest)
    if geometry == "sphere":
        own["tension"] = signed_tension(math.sqrt(options.cell_area / (4 * math.pi)))
    return replace(found, own=own, ridge=options.cell_area == math.inf)
