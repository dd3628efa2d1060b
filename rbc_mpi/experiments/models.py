"""The model of each kind of measurement: its parameters, and the curve that they give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import theory
from ..config.schema import SettingError
from ..config.units import to_number
from ..errors import InputError
from ..model.case import Membrane
from ..model.network import Material
from .columns import WithoutFlags
from .measurement import Measurement, read_measurement
from .net import FAST, SLOW, Net
from .options import Options

Values = Mapping[str, float]


class Parameter(NamedTuple):
    """``low`` and ``high`` bound the search, far outside any real membrane's range."""

    unit: str
    si_unit: str
    low: float
    high: float


PARAMETERS = {
    "kappa": Parameter("kT", "J", 1e-3, 1e6),
    "tension": Parameter("kT/µm²", "N/m", 1e-4, 1e8),
    "viscosity": Parameter("kT s/µm³", "Pa s", 1e-4, 1e6),
    "confinement": Parameter("kT/µm⁴", "J/m⁴", 1e-4, 1e10),
    "n_c": Parameter("mM", "mol/m³", 1e-4, 1e4),
    "tau_cd": Parameter("s", "s", 1e-6, 1e3),
    # These are never fitted, but can be set.
    "spring": Parameter("kT/µm²", "N/m", 1e-4, 1e8),
    "diffusion": Parameter("µm²/s", "m²/s", 1e-6, 1e4),
    "spacing": Parameter("µm", "m", 1e-3, 10),
    "length": Parameter("µm", "m", 0.1, 100),
}


@dataclass(frozen=True)
class Series:
    """Points, and the curve to fit to them."""

    kind: str
    data: Measurement
    curve: Callable[[np.ndarray, Values], np.ndarray]


@dataclass(frozen=True)
class Model:
    """``constants`` are what the curves need besides the ``fitted`` parameters."""

    series: list[Series]
    fitted: list[str]
    constants: dict[str, float]
    ridge: bool = False  # whether only κη² is fitted, with η held at the paper's value


def _kept(data: Measurement, keep: np.ndarray, note: str) -> Measurement:
    error = None if data.error is None else data.error[keep]
    notes = data.notes + [note] * (not keep.all())
    return replace(data, x=data.x[keep], y=data.y[keep], error=error, notes=notes)


def _in_range(options: Options, data: Measurement) -> Measurement:
    if options.kind == "contour" and not data.x_unit:  # mode numbers
        data = replace(data, x=data.x / (options.radius or 1), x_unit="1/µm")
    keep = np.ones(data.x.size, bool)
    for key, limit, sign in [("min", options.min, 1), ("max", options.max, -1)]:
        try:
            keep &= limit is None or sign * data.x >= sign * to_number(limit, data.x_unit) * (
                1 - sign * 1e-9
            )
        except ValueError as error:
            raise SettingError(key, str(error)) from None
    return _kept(data, keep, f"{options.table}: {np.sum(~keep)} rows lie outside the chosen range")


def _spectrum(options: Options, data: Measurement) -> Model:
    area, power = options.area or data.area, {"µm⁴": 0, "µm⁶": 1, "µm²": -1}[data.y_unit]
    if power and not area:
        raise InputError(
            f"{options.table}: a power in {data.y_unit} depends on the patch's area: pass --area. "
            "(⟨|h_k|²⟩ per area, in µm⁴, needs none)"
        )

    def curve(k: np.ndarray, v: Values) -> np.ndarray:
        return (area or 1) ** power / (v["kappa"] * k**4 + v["tension"] * k**2 + v["confinement"])

    fitted = ["kappa", "tension"] + ["confinement"] * options.confinement
    return Model([Series("spectrum", data, curve)], fitted, {"confinement": 0.0})


def _contour(options: Options, data: Measurement) -> Model:
    def curve(q: np.ndarray, v: Values) -> np.ndarray:
        return theory.contour_spectrum(
            q, 2 * np.pi * (options.radius or 1), v["kappa"], v["tension"]
        )

    return Model([Series("contour", data, curve)], ["kappa", "tension"], {})


def _psd(options: Options, data: Measurement) -> Model:
    sides, area = 2 if options.sides == "two" else 1, options.cell_area
    if not options.sides:
        data.notes.append("taken as one-sided; --sides two would halve κ, σ and η")

    def curve(frequency: np.ndarray, v: Values) -> np.ndarray:
        return theory.point_psd(frequency, v["kappa"], v["tension"], v["viscosity"], sides, area)

    return Model([Series("psd", data, curve)], ["kappa", "tension", "viscosity"], {})


@cache
def _summed_heights(kappa: float, length: float) -> Callable[[np.ndarray], np.ndarray]:
    """``rms_height_sum`` against ln σ, as a spline."""
    from scipy.interpolate import CubicSpline

    tensions, cell = np.geomspace(1e-4, 2e8, 100), max(0.028, length / 250)
    heights = [theory.rms_height_sum(tension, kappa, length, cell) for tension in tensions]
    return CubicSpline(np.log(tensions), np.log(heights))


def rms_height(atp: np.ndarray | float, v: Values, paper: bool, slowing: float = 1) -> np.ndarray:
    """The rms height in µm at an ATP concentration, with the anchors' D divided by ``slowing``."""
    material = Material.model_construct(
        spacing=v["spacing"], spring=v["spring"], diffusion=v["diffusion"] / slowing
    )
    net = Net(material, paper).tension(theory.intact_share(atp, v["n_c"]), v["tau_cd"])
    if paper:
        return theory.rms_height_integral(v["tension"] + net, v["kappa"], v["length"])
    return np.exp(_summed_heights(v["kappa"], v["length"])(np.log(v["tension"] + net + 1e-4)))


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
    return _kept(data, ~defining, note), reference


def _atp(options: Options, data: Measurement) -> Model:
    paper, usual = options.theory == "paper", Membrane()

    data, reference = _reference(data, 0, options.table)

    def against_atp(atp: np.ndarray, v: Values) -> np.ndarray:
        return rms_height(atp, v, paper) / (1 if data.y_unit else rms_height(reference, v, paper))

    series = [Series("atp", data, against_atp)]
    if table := options.viscosity_table:
        thick = read_measurement(Path(table), "viscosity", WithoutFlags(), options.temperature)
        if (thick.error is None) != (data.error is None):
            raise InputError(f"{table}: either both tables of a joint fit have errors, or neither")

        kept, standard = _reference(thick, thick.x[0], table)

        def against_viscosity(viscosity: np.ndarray, v: Values) -> np.ndarray:
            slowing = np.append(viscosity, standard) / thick.x[0]  # D ∝ 1/η
            heights = np.array([rms_height(options.viscosity_atp, v, paper, s) for s in slowing])
            return heights[:-1] / (1 if thick.y_unit else heights[-1])

        series.append(Series("viscosity", kept, against_viscosity))

    kinetics = options.kinetics or ("fit" if table and not paper else "slow")
    constants = {
        **Material().model_dump(include={"spacing", "spring", "diffusion"}),
        "kappa": usual.kappa,
        "length": 7.0,
    }
    if kinetics != "fit":
        constants["tau_cd"] = {"slow": SLOW, "fast": FAST}.get(kinetics, kinetics)
    return Model(series, ["n_c", "tension"] + ["tau_cd"] * (kinetics == "fit"), constants)


def make_model(options: Options, data: Measurement | None = None) -> Model:
    """Read a fit's tables, unless its ``data`` are given, and hold the parameters that it fixes."""
    data = data or read_measurement(Path(options.table), options.kind, options, options.temperature)
    maker = {"atp": _atp, "spectrum": _spectrum, "contour": _contour, "psd": _psd}[options.kind]
    model, fixed = maker(options, _in_range(options, data)), {}
    for name, given in options.fix.items():
        if name not in (known := dict.fromkeys([*model.fitted, *model.constants])):
            raise SettingError("fix", f"no parameter '{name[:40]}'; there are {', '.join(known)}")
        parameter = PARAMETERS[name]
        try:
            fixed[name] = to_number(given, parameter.unit, options.temperature)
        except ValueError as error:
            raise SettingError("fix", f"{name}: {error}") from None
        low = 0 if name in ("tension", "confinement") else parameter.low
        if not low <= fixed[name] <= parameter.high:
            raise SettingError(
                "fix", f"{name}: must lie in {low:g} to {parameter.high:g} {parameter.unit}"
            )
    fitted = [name for name in model.fitted if name not in fixed]
    ridge = options.kind == "psd" and options.cell_area == np.inf
    if ridge := ridge and {"kappa", "viscosity"} <= set(fitted):
        fitted.remove("viscosity")
        fixed["viscosity"] = Membrane().viscosity
    points = sum(series.data.x.size for series in model.series)
    if points <= len(fitted):
        raise InputError(
            f"{options.table}: {points} usable points cannot fit {len(fitted)} parameters"
        )
    if any(s.data.error is not None and not s.data.error.all() for s in model.series):
        raise InputError(f"{options.table}: an error is zero. To fit without, pass --error none")
    return Model(model.series, fitted, model.constants | fixed, ridge)
