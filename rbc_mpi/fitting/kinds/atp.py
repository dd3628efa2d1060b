"""The rms height against ATP: p = n_c/(n_c + 2n), then the net's σ(p), then the height."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import theory
from ...errors import InputError
from ...model.case import Membrane
from ...model.network import Material
from ...readers.headers import Quantity
from ...readers.measurement import Measurement, read_measurement
from ...readers.settings import WithoutFlags
from ...readers.sources import Source
from ...settings.schema import SettingError
from ..inference.model import Model, Series
from ..inference.parameters import Values
from ..network.curves import Curves, chosen_curves
from ..network.heights import Window, height_under, rms_height
from ..network.net import FAST, SLOW
from ..options import Options
from ..spectra.selection import TABLE_SETTINGS, chosen_rows, read_table

USES = (*TABLE_SETTINGS, "kinetics", "theory", "viscosity_table", "viscosity_atp", "band", "spot")
_HEIGHT_NAMES = "rms|height|amplitude|displacement|fluctuations?|relative|h"
HEIGHT = Quantity("rms height", _HEIGHT_NAMES, ("µm", ""), "rms (nm)")
COLUMNS = (Quantity("atp", "(?:mg)?atp|concentration", ("mM",), "ATP (mM)", True), HEIGHT)
VISCOSITY_COLUMNS = (
    Quantity("viscosity", "viscosity|eta|η", ("kT s/µm³",), "viscosity (mPa s)"),
    HEIGHT,
)
LIMITS = {"slow": SLOW, "fast": FAST}
Height = Callable[[Any, Values, float], np.ndarray]  # of the ATP, the parameters and the slowing


def check(options: Options) -> None:
    """The paper's formulas are for two limits of its own net, and for the whole rms height."""
    if options.band and options.band[0] == options.band[1]:
        raise SettingError("band", "is empty")
    if options.theory != "paper":
        return
    if options.kinetics not in (None, "slow", "fast"):
        raise SettingError("kinetics", "the paper has formulas for slow and fast links only")
    for key in (key for key in ("curves", "band", "spot") if getattr(options, key)):
        raise SettingError(key, "does not go with the paper's formulas; leave out --theory paper")


def _reference(data: Measurement, usual: float, table: str) -> tuple[Measurement, float]:
    """Where a relative series is 1; and the series without that row, which tests no model."""
    there, reference = data.y[data.x == usual], usual
    if not data.y_unit and there.size and abs(there.mean() - 1) > 0.15:
        if np.count_nonzero(data.y == 1) != 1:
            raise InputError(
                f"{table}: relative to what? The first row is not 1, nor is just one other"
            )
        reference = data.x[data.y == 1][0]
    defining = (data.x == reference) & (data.y == 1) & (not data.y_unit)
    note = f"{table}: dropped the row at {reference:g} {data.x_unit}, which defines 1"
    return data.kept(~defining, note), reference


def _height(options: Options, curves: Curves | None) -> Height:
    window = Window(options.band, options.spot)

    def height(atp: Any, v: Values, slowing: float) -> np.ndarray:
        if curves is None:
            return rms_height(atp, v, options.theory == "paper", slowing, window)
        # σ depends on τ_cd and D only through their product.
        net = curves.tension(theory.intact_share(atp, v["n_c"]), v["tau_cd"] / slowing)
        return height_under(net, v, window, slowing)

    return height


def _against_atp(options: Options, whole: Measurement, height: Height) -> Series:
    data, reference = _reference(whole, 0, options.table)

    def curve(atp: np.ndarray, v: Values) -> np.ndarray:
        return height(atp, v, 1) / (1 if data.y_unit else height(reference, v, 1))

    return Series("atp", data, curve, ("ATP", "rms height"), is_power=False, from_zero=True)


def _against_viscosity(options: Options, whole: Measurement, height: Height) -> Series:
    data, reference = _reference(whole, whole.x[0], str(options.viscosity_table))

    def curve(viscosity: np.ndarray, v: Values) -> np.ndarray:
        slowing = np.append(viscosity, reference) / whole.x[0]  # D ∝ 1/η
        heights = np.array([height(options.viscosity_atp, v, factor) for factor in slowing])
        return heights[:-1] / (1 if data.y_unit else heights[-1])

    return Series("viscosity", data, curve, (r"$\eta$", "rms height"), is_power=False)


def _through_curves(
    found: Model, curves: Curves, file: str, series_for: Callable[[Curves], list[Series]]
) -> Model:
    """The model with the curves' own errors, and with warnings where it leaves their range."""
    tau_cd, parts = found.constants.get("tau_cd"), series_for(curves)
    used = curves.used_at(tau_cd)
    if tau_cd is None and len(used) < 2:
        raise InputError(f"{file}: to fit τ_cd, it needs curves at two or more rates k_d above 0")

    def errors(v: Values) -> np.ndarray:
        def log_model(series: list[Series]) -> np.ndarray:
            return -np.log(np.concatenate([one.ratios(v) for one in series]))

        shifts = [log_model(series_for(moved)) for moved in [curves, *curves.shifted()]]
        return np.transpose(shifts - shifts[0])

    def cautions(v: Values) -> list[str]:
        p, warnings = theory.intact_share(parts[0].data.x, v["n_c"]), []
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

    details = {"curves": [str(curve) for curve in used]}
    alternatives = found.alternatives if len(curves.curves) > 1 else {}
    return replace(
        found, model_errors=errors, cautions=cautions, details=details, alternatives=alternatives
    )


def model(options: Options, source: Source | Measurement) -> Model:
    """With a second table of heights against viscosity, τ_cd is fitted too."""
    data, thick = chosen_rows(options, read_table(options, COLUMNS, source)), None
    if table := options.viscosity_table:
        thick = read_measurement(
            Path(table), VISCOSITY_COLUMNS, WithoutFlags(), options.temperature
        )
        if (thick.error is None) != (data.error is None):
            raise InputError(f"{table}: either both tables of a joint fit have errors, or neither")

    def series_for(curves: Curves | None) -> list[Series]:
        height = _height(options, curves)
        joint = [_against_viscosity(options, thick, height)] if thick else []
        return [_against_atp(options, data, height), *joint]

    curves = chosen_curves(options)
    constants = Membrane().model_dump(include={"kappa", "viscosity"}) | {"length": 7.0}
    if not curves:
        constants |= Material().model_dump(include={"spacing", "spring", "diffusion"})
    kinetics = options.kinetics or ("fit" if table and options.theory != "paper" else "slow")
    parts = series_for(curves)
    found = Model(
        parts,
        ["n_c", "tension", "tau_cd"],
        constants,
        notes=[note for series in parts for note in series.data.notes],
        inferred=[phrase for series in parts for phrase in series.data.inferred],
        alternatives={name: {"tau_cd": time} for name, time in LIMITS.items()},
    )
    if kinetics != "fit":
        tau_cd = LIMITS[kinetics] if kinetics in LIMITS else float(kinetics)
        found = found.holding({"tau_cd": tau_cd})
    found = found.with_fixed(options)
    return _through_curves(found, curves, str(options.curves), series_for) if curves else found
