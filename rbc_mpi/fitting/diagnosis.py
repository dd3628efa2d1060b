"""Whether to trust a fit: its misfit, the likely cause of that, and how it moves with the range."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..tables import Table
from .inference import Solution
from .likelihood import solve
from .model import Model, Rival
from .parameters import Values

POOR = 0.001  # a chance below this, of χ² or of a rival's gain, is no longer put down to chance
TREND = 0.005  # the same for the runs test
EXACT = 1e-8  # a relative variance below this is only the rounding of exact data
THINNEST_FLUID = 0.05  # kT s/µm³, which is less than the viscosity of boiling water
CLOSE_RIVAL = 4.0  # rivals within this deviance of the best one are named too
CAVEAT = "The intervals hold only if the model is right"


def misfit(solution: Solution) -> str:
    """A warning if the residuals are too large or show a trend; else ''."""
    goodness = solution.goodness()
    if goodness.get("p_value", 1) < POOR:
        ratio = math.sqrt(goodness["chi_squared"] / goodness["degrees_of_freedom"])
        return f"a poor fit: residuals are {ratio:.2g} times the errors. {CAVEAT}"
    size = solution.squares / solution.residuals.size
    if goodness["runs_p_value"] < TREND and size > (1e-3 if solution.problem.weighted else EXACT):
        return f"the residuals show a trend. {CAVEAT}"
    return ""


def _gain(model: Model, solution: Solution, rival: Rival) -> tuple[float, str]:
    """By how much deviance a rival fits better, and its warning. 0 if chance could do that."""
    freed = [name for name in rival.freed if name not in model.fitted]
    other = replace(model, parts=rival.parts or model.parts, fitted=[*model.fitted, *freed])
    near = {name: v for name, v in model.values_at(solution.point).items() if name in model.fitted}
    found = solve(replace(other, guesses={}), near)
    gain, tail = (solution.squares - found.squares) / max(found.variance, EXACT), 1 - POOR / 2
    weighted = found.problem.weighted
    quantile = special.ndtri(tail) if weighted else special.stdtrit(found.freedom, tail)
    values = other.values_at(found.point)
    shown = {name: f"{values[name]:.2g} {other.parameter(name).unit}" for name in freed}
    if gain < quantile**2:
        return 0.0, ""
    if not weighted:  # gains are compared on one scale
        gain = found.residuals.size * math.log(solution.squares / max(found.squares, 1e-300))
    return gain, rival.warning.format(**shown)


def likely_causes(model: Model, solution: Solution) -> list[str]:
    """The warnings of the rival models that fit best, if they fit far better than this one."""
    if solution.freedom < 3 or (not solution.problem.weighted and solution.variance < EXACT):
        return []
    gains = [_gain(model, solution, rival) for rival in model.rivals]
    best = max((gain for gain, _ in gains), default=0)
    return [warning for gain, warning in gains if warning and gain > best - CLOSE_RIVAL]


def implausible(model: Model, parameters: Mapping[str, dict[str, Any]]) -> list[str]:
    """Warnings about values whose whole 95% interval lies outside what membranes have."""
    warnings = []
    for name in model.fitted:
        found, usual = parameters[name], model.parameter(name).usual
        low, high = found["interval_95"]
        if usual and (low > usual[1] or (high is not None and high < usual[0])):
            side, limit = ("above", usual[1]) if low > usual[1] else ("below", usual[0])
            value = found.get("bound") or f"= {found['value']:.3g} {found['unit']}"
            warnings.append(
                f"{name} {value} is far outside what membranes "
                f"have, which is not {side} {limit:g}. Check the units, the convention and the "
                "instrument's settings"
            )
    return warnings


def too_thin(outside_viscosity: float | None) -> list[str]:
    """A warning about an outer viscosity, in kT s/µm³, that was probably meant in Pa s."""
    if outside_viscosity is None or outside_viscosity >= THINNEST_FLUID:
        return []
    return [
        f"outside_viscosity = {outside_viscosity:g} kT s/µm³ is far below water's 0.2. If you "
        "meant another unit, write it out, as in '1 mPa s'"
    ]


def range_scan(model: Model, values: Values) -> Table:
    """κ and σ, with linearised errors, when either end of the fitted range is moved."""
    rows = []
    shown = [name for name in model.fitted if name in ("kappa", "tension")]
    for end, x, part in model.parts[0].other_ranges() if shown else ():
        narrowed = replace(model, parts=[part])
        solution = solve(narrowed, values)
        for name in shown:
            index, parameter = model.fitted.index(name), model.parameter(name)
            at, width = solution.point[index], np.sqrt(solution.covariance[index, index])
            value, above, below = parameter.value(at + np.array([0, 1e-3, -1e-3]))
            unit, factor = parameter.unit, 1.0
            if model.ridge and name == "kappa":
                name, unit, factor = "kappa_eta2", "kT³ s²/µm⁶", values["viscosity"] ** 2
            rows.append(
                {"series": "range", "end": end, "parameter": name, "y_unit": unit, "x": float(x)}
                | {"y": factor * value, "y_error": factor * (above - below) / 2e-3 * width}
                | {"model": factor * values[model.fitted[index]]}
            )
    return rows
