"""The spectrum S_n of an equator's modes, on a sphere or as a line across a plane."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ... import theory
from ...readers.headers import POWER_NAMES, WAVE_NAMES, Quantity
from ...readers.measurement import Measurement
from ...readers.sources import Source
from ...settings.schema import SettingError
from ..inference.model import Model, Rival, Series
from ..inference.parameters import Values
from ..instrument import camera, optics
from ..living import on_a_sphere
from ..options import Options
from ..spectra.conventions import COMPLEX_NAMES, COSINE_NAMES, convention_of
from ..spectra.powers import BLUR, POWER_SETTINGS, power_model, power_series, require_viscosity
from ..spectra.selection import chosen_rows, excluded, read_table
from ..waves import Waves, contour_waves

_OF_THE_CELL = ("radius", "geometry", "outside_viscosity")
USES = (*POWER_SETTINGS, *_OF_THE_CELL, "modes", "convention", "blur")
_NAMES = f"{POWER_NAMES}|{COMPLEX_NAMES}|{COSINE_NAMES}"
COLUMNS = (
    Quantity("wavenumber", f"{WAVE_NAMES}|mode", ("1/µm", ""), "q (1/um)"),
    Quantity("mean square amplitude", _NAMES, ("µm²", "µm³", ""), "mean square amplitude (nm^2)"),
)
AXES = ("$q$", r"$\langle|h(q)|^2\rangle$")
FLAT_FROM = 5  # the mode from which a sphere and a plane differ by less than a tenth
SLACK = 0.25  # of a mode number, since q R is whole only if the radius is exact


def check(options: Options) -> None:
    """The radius turns mode numbers into wavenumbers, and sets the contour's length."""
    if options.radius is None:
        raise SettingError("radius", "a contour fit needs the cell's radius, in µm")
    if options.blur and not optics.given_length(options, "blur"):
        raise SettingError(
            "blur",
            "cannot be fitted to a static spectrum, where it lowers the high modes as a larger κ "
            "does. Give its width, as in '120 nm', or fit the movie, whose rates tell them apart",
        )
    require_viscosity(options)


def _as_complex_modes(options: Options, data: Measurement, radius: float) -> Measurement:
    """The table as S_n in µm² against q in 1/µm, whatever its convention."""
    convention, said = convention_of(options.table, data.y_header, data.y_unit, options.convention)
    factor = {"µm²": 1, "": radius**2, "µm³": 1 / (2 * np.pi * radius)}[data.y_unit]
    factor /= 4 if "cosine" in convention else 1
    q = data.x if data.x_unit else data.x / radius
    data = replace(data, x=q, x_unit="1/µm", inferred=[*data.inferred, said])
    return data.converted(factor, "µm²")


def _chosen_modes(options: Options, data: Measurement, radius: float) -> Measurement:
    """Plain numbers in ``modes`` and ``exclude`` are mode numbers."""
    n = data.x * radius
    low, high = options.modes or (0, np.inf)
    keep = (n >= low - SLACK) & (n <= high + SLACK) & ~excluded(options, n, "", SLACK)
    data = chosen_rows(options, data, keep)
    if options.geometry != "sphere":
        return data
    note = f"{options.table}: dropped modes below 2, which do not change a sphere's shape"
    return data.kept(data.x * radius > 2 - SLACK, note)


def _series(options: Options, data: Measurement, radius: float, geometry: str) -> Series:
    @lru_cache(maxsize=2)
    def waves(q: bytes) -> Waves:
        lowest = 2 if geometry == "sphere" else 0
        modes = np.maximum(np.frombuffer(q) * radius, lowest)
        return contour_waves(modes, radius, geometry, options.outside_viscosity)

    def sharp(q: np.ndarray, v: Values) -> np.ndarray:
        if geometry == "plane" and not v["exposure"]:
            return theory.contour_spectrum(q, 2 * np.pi * radius, v["kappa"], v["tension"])
        return camera.variance(waves(q.tobytes()).terms(v), v["exposure"])

    def curve(q: np.ndarray, v: Values) -> np.ndarray:
        return sharp(q, v) * optics.passed(q, v["blur"])

    return power_series(options, data, curve, AXES)


def model(options: Options, source: Source | Measurement) -> Model:
    """A simulated patch is flat and was not filmed, so it has no rivals of those kinds."""
    radius, geometry = options.radius or 1.0, options.geometry or "plane"
    simulated = isinstance(source, Measurement)
    if not options.y_unit and (options.convention or "").startswith("relative"):
        options = options.model_copy(update={"y_unit": "relative"})
    data = read_table(options, COLUMNS, source)
    if not simulated:
        data = _as_complex_modes(options, data, radius)
    data, rivals = _chosen_modes(options, data, radius), []
    lowest = round(data.x.min(initial=np.inf).clip(max=1e9) * radius)
    if geometry == "plane" and lowest < FLAT_FROM and not simulated:
        modes = f"modes {max(lowest, 1)} to 4 feel" if lowest < 4 else "mode 4 feels"
        warning = (
            f"{modes} the cell's curvature, which the plane leaves out, and that biases the "
            f"tension. Pass --geometry sphere, or start --modes at {FLAT_FROM}"
        )
        if lowest <= 2:  # the plane is off by a third there, whether or not the residuals show it
            data = replace(data, notes=[*data.notes, warning])
        else:
            rivals.append(Rival(warning, parts=[_series(options, data, radius, "sphere")]))
    rivals += [BLUR] * (options.exposure is None and not simulated)
    series = _series(options, data, radius, geometry)
    found = power_model(options, series, ["kappa", "tension"], rivals)
    found = found.holding({"blur": 0.0} | optics.given_length(options, "blur"))
    return found if geometry == "plane" else on_a_sphere(options, found, radius)
