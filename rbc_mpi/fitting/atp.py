"""The rms height against ATP: p = n_c/(n_c + 2n), then the net's σ(p), then the height."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.case import Membrane
from ..model.network import Material
from ..readers.binary import Source
from ..readers.reading import Reading
from ..readers.tables import Measurement, read_measurement
from ..readers.text import Quantity
from ..theory.membrane import mobility, patch_waves, rms_height_integral, stiffness
from ..theory.net import FAST, SLOW, Net, intact_share
from ..theory.parameters import Values, parameters_at
from .curves import TensionCurve, TensionCurves, chosen_curves
from .model import Effect, Model, Remarks, Series, assemble, chosen_rows
from .settings import Options

_HEIGHT_NAMES = "rms|height|amplitude|displacement|fluctuations?|relative|h"
HEIGHT = Quantity("rms height", _HEIGHT_NAMES, ("µm", ""), "rms (nm)")
COLUMNS = (Quantity("atp", "(?:mg)?atp|concentration", ("mM",), "ATP (mM)", True), HEIGHT)
VISCOSITY_COLUMNS = (
    Quantity("viscosity", "viscosity|eta|η", ("kT s/µm³",), "viscosity (mPa s)"),
    HEIGHT,
)
LIMITS = {"slow": SLOW, "fast": FAST}
_LEAST_TENSION = 1e-4  # kT/µm²; the spline below is in ln σ


class Window(NamedTuple):
    """An instrument that sees a ``band`` in Hz, of the mean height over a ``spot`` in µm²."""

    band: tuple[float, float] | None = None
    spot: float | None = None


WHOLE = Window()


@cache
def _summed_heights(
    kappa: float, length: float, window: Window, viscosity: float
) -> Callable[[np.ndarray], np.ndarray]:
    """ln(rms height) against ln σ, as a spline."""
    from scipy import interpolate, special

    k, count = np.unique(patch_waves(length, max(0.028, length / 250)), return_counts=True)
    tensions = np.geomspace(_LEAST_TENSION, 2e8, 100)
    stiff = stiffness(k, kappa, tensions[:, None])
    power = count / stiff / length**2
    if window.spot:  # the mean over a disc
        phase = k * np.sqrt(window.spot / np.pi)
        power *= (2 * special.j1(phase) / phase) ** 2
    if window.band:  # the part of each wave's Lorentzian that lies in the band
        rate = mobility(k, viscosity) * stiff
        low, high = (np.arctan(2 * np.pi * end / rate) for end in window.band)
        power *= 2 / np.pi * (high - low)
    return interpolate.CubicSpline(np.log(tensions), np.log(power.sum(axis=1)) / 2)


def height_under(net: Any, v: Values, window: Window = WHOLE, slowing: float = 1) -> np.ndarray:
    """The rms height in µm when the net adds the tension ``net``, in kT/µm², to the bare one.

    ``slowing`` multiplies the viscosity, which matters only to a band.
    """
    viscosity = v["viscosity"] * slowing if window.band else 1.0
    spline = _summed_heights(v["kappa"], v["length"], window, viscosity)
    return np.exp(spline(np.log(np.maximum(v["tension"] + net, 0) + _LEAST_TENSION)))


def rms_height(
    atp: np.ndarray | float, v: Values, paper: bool, slowing: float = 1, window: Window = WHOLE
) -> np.ndarray:
    """The theory's rms height in µm at an ATP concentration in mM, ours or the ``paper``'s.

    ``slowing`` is the factor by which the viscosity is raised, and the anchors' D lowered.
    """
    material = Material.model_construct(
        spacing=v["spacing"], spring=v["spring"], diffusion=v["diffusion"] / slowing
    )
    net = Net(material, paper).tension(intact_share(atp, v["n_c"]), v["tau_cd"])
    if paper:
        return rms_height_integral(v["tension"] + net, v["kappa"], v["length"])
    return height_under(net, v, window, slowing)


class Heights(NamedTuple):
    """The table against ATP, perhaps one against the viscosity, and perhaps a study's σ(p)."""

    atp: Measurement
    viscosity: Measurement | None
    curves: TensionCurves | None


def read_atp(source: Source, options: Options) -> Heights:
    data, thick = read_measurement(source, COLUMNS, options, options.temperature), None
    if table := options.viscosity_table:
        thick = read_measurement(Path(table), VISCOSITY_COLUMNS, Reading(), options.temperature)
        if (thick.error is None) != (data.error is None):
            raise InputError(f"{table}: either both tables of a joint fit have errors, or neither")
    return Heights(data, thick, chosen_curves(options))


def choose_concentrations(heights: Heights, options: Options) -> Heights:
    return heights._replace(atp=chosen_rows(heights.atp, options))


def _reference(data: Measurement, usual: float, table: str) -> tuple[Measurement, float]:
    """Where a relative series is 1; and the series without that row, which tests no model."""
    if data.y_unit:
        return data, usual
    there, reference = data.y[data.x == usual], usual
    if there.size and abs(there.mean() - 1) > 0.15:
        if np.count_nonzero(data.y == 1) != 1:
            raise InputError(
                f"{table}: relative to what? The first row is not 1, nor is just one other"
            )
        reference = data.x[data.y == 1][0]
    defining = (data.x == reference) & (data.y == 1)
    note = f"{table}: dropped the row at {reference:g} {data.x_unit}, which defines 1"
    return data.kept(~defining, note), reference


def _series(heights: Heights, options: Options) -> list[Series]:
    """Each table under its curve."""
    window, curves, thick = Window(options.band, options.spot), heights.curves, heights.viscosity

    def height(atp: Any, v: Values, slowing: float = 1) -> np.ndarray:
        if curves is None:
            return rms_height(atp, v, options.theory == "paper", slowing, window)
        # σ depends on τ_cd and D only through their product.
        net = curves.tension(intact_share(atp, v["n_c"]), v["tau_cd"] / slowing)
        return height_under(net, v, window, slowing)

    data, atp_at_one = _reference(heights.atp, 0, options.table)

    def against_atp(atp: np.ndarray, v: Values) -> np.ndarray:
        return height(atp, v) / (1 if data.y_unit else height(atp_at_one, v))

    first = Series("atp", data, against_atp, ("ATP", "rms height"), is_power=False, from_zero=True)
    if thick is None:
        return [first]
    rows, viscosity_at_one = _reference(thick, thick.x[0], str(options.viscosity_table))

    def against_viscosity(viscosity: np.ndarray, v: Values) -> np.ndarray:
        slowing = np.append(viscosity, viscosity_at_one) / thick.x[0]  # D ∝ 1/η
        found = np.array([height(options.viscosity_atp, v, factor) for factor in slowing])
        return found[:-1] / (1 if thick.y_unit else found[-1])

    axes = (r"$\eta$", "rms height")
    return [first, Series("viscosity", rows, against_viscosity, axes, is_power=False)]


def _beyond(used: list[TensionCurve], file: str, atp: np.ndarray, v: Values) -> list[str]:
    """Warnings where a fit asks more of the curves than they have."""
    p, warnings = intact_share(atp, v["n_c"]), []
    low, high = max(one.p[0] for one in used), min(one.p[-1] for one in used)
    if p.size and (p.min() < low - 1e-3 or p.max() > high):
        warnings.append(
            f"{file}: the fit needs p from {p.min():.2g} to {p.max():.2g}, and the curves run "
            f"from {low:g} to {high:g}. They were continued in a straight line"
        )
    if not any(one.error.any() for one in used):
        warnings.append(f"{file}: has no tension_error, so its curves are taken as exact")
    if v["tau_cd"] == FAST and not used[0].k_d:
        warnings.append(f"{file}: has no switching links, so its frozen ones served as fast")
    if v["tau_cd"] not in (SLOW, FAST) and p.size:
        k_d = (1 - p.min()) / v["tau_cd"]
        if not 0.99 * used[0].k_d <= k_d <= 1.01 * used[-1].k_d:
            warnings.append(f"{file}: has no curve near k_d = {k_d:.2g} /s; the nearest served")
    return warnings


def atp_model(heights: Heights, options: Options) -> Model:
    """With a second table of heights against viscosity, τ_cd is fitted too."""
    parts, curves = _series(heights, options), heights.curves
    usual = "fit" if heights.viscosity and options.theory != "paper" else "slow"
    kinetics: Any = options.kinetics or usual  # a word, or a time in s
    tau_cd = None if kinetics == "fit" else LIMITS.get(kinetics, kinetics)
    constants = Membrane().model_dump(include={"kappa", "viscosity"}) | {"length": 7.0}
    if not curves:
        constants |= Material().model_dump(include={"spacing", "spring", "diffusion"})
    parameters = parameters_at(n_c=None, tension=None, tau_cd=tau_cd, **constants)
    limits = {name: {"tau_cd": time} for name, time in LIMITS.items()}
    if not curves:
        return assemble(options, parts, [Effect(parameters)], alternatives=limits)

    file, is_fixed = str(options.curves), "tau_cd" in options.fix
    used = curves.used_at(None if is_fixed else tau_cd)
    if tau_cd is None and not is_fixed and len(used) < 2:
        raise InputError(f"{file}: to fit τ_cd, it needs curves at two or more rates k_d above 0")

    def errors(v: Values) -> np.ndarray:
        """[datum, simulated point]: the shift of ln(model) by one standard error of that point."""
        moved = [_series(heights._replace(curves=one), options) for one in curves.shifted()]
        ratios = [np.concatenate([one.ratios(v) for one in each]) for each in [parts, *moved]]
        return np.transpose(np.log(ratios[0]) - np.log(ratios))

    net = Effect(parameters, cautions=[partial(_beyond, used, file, parts[0].data.x)])
    said = Remarks(details={"curves": [str(curve) for curve in used]})
    limits = limits if len(curves.curves) > 1 else {}
    return assemble(options, parts, [net], said, errors=errors, alternatives=limits)
