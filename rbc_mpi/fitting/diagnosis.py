"""Whether to trust a fit: its misfit, the likely cause of that, and how it moves with the range."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..theory.parameters import Values
from .instrument import FILTERS, WIDTHS, Filter
from .model import PASSIVE, Columns, Model, Remarks
from .settings import Options
from .solve import Solution, final_fit, solve

POOR = 0.001  # a chance below this, of χ² or of a rival's gain, is no longer put down to chance
TREND = 0.005  # the same for the runs test
MOVES = 0.005  # and for κ's change with the range
VAGUE = 0.2  # a relative error of κ that calls for advice
EXACT = 1e-8  # a relative variance below this is only the rounding of exact data
CLOSE_RIVAL = 4.0  # rivals within this deviance of the best one are named too
DECISIVE_AIC = 10.0
CAVEAT = "The model lacks something, which the errors can allow for only roughly"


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


def _gain(plain: Solution, richer: Solution) -> tuple[float, float]:
    """By how much deviance a richer model fits better, and the chance of that if it is needless."""
    gain = max(plain.squares - richer.squares, 0) / max(richer.variance, EXACT)
    freed = max(plain.freedom - richer.freedom, 1)
    if richer.problem.weighted:
        return gain, float(special.chdtrc(freed, gain))
    return gain, float(special.fdtrc(freed, richer.freedom, gain / freed))


def activity(model: Model, solution: Solution) -> dict[str, Any]:
    """Whether the data call for the active force of a model, by the ratio of likelihoods.

    Without a force its time means nothing, and its square cannot be negative, so the gain is not
    χ²-distributed. The chance from χ² errs on the safe side, as the validation tier checks.
    """
    passive = model.holding(PASSIVE)
    for near in (model.values_at(solution.point), None):  # a gain must survive a fresh search
        plain = solve(passive, near, rough=True)
        gain, chance = _gain(plain, solution) if solution.freedom else (0.0, 1.0)
        if chance >= POOR:
            break
    low, high = (model.parameters["active_time"].low, model.parameters["active_time"].high)
    text = "the data do not call for an active force"
    if "active_time" in model.fitted:
        text += f". Its limit holds for memories of {low:.2g} to {high:.2g} s"
    called_for = chance < POOR
    if called_for:
        text = "the data call for an active force, but drift or a slow passive process would "
        text += "look the same"
        if misfit(solution):
            text += ", and the fit is poor even with it"
    return {"called_for": called_for, "deviance_gain": gain, "p_value": chance, "text": text}


def kinetics(model: Model) -> dict[str, Any]:
    """Whether slow or fast links fit an ATP series better."""
    aic = {name: final_fit(model.holding(v))[1].aic for name, v in model.alternatives.items()}
    gap = aic["fast"] - aic["slow"]
    better = "neither" if abs(gap) < DECISIVE_AIC else "slow" if gap > 0 else "fast"
    criterion = f"Akaike's: a difference of {DECISIVE_AIC:g} or more decides"
    return {"aic_fast_minus_slow": gap, "preferred": better, "criterion": criterion}


def likely_causes(model: Model, solution: Solution) -> list[str]:
    """The warning of the rival that explains the misfit, or of all that do so equally well."""
    if solution.freedom < 3 or (not solution.problem.weighted and solution.variance < EXACT):
        return []
    values, weighted = model.values_at(solution.point), solution.problem.weighted
    near = {name: values[name] for name in model.fitted}
    excess = solution.squares - solution.freedom if weighted else solution.squares
    merits, explaining = [], []
    for rival in model.rivals:
        # Fit it from the model's own solution. Its own parameters come last.
        freed = {name: model.parameters[name].at(None) for name in rival.freed if name not in near}
        kept = {name: one for name, one in model.parameters.items() if name not in freed}
        other = replace(model, parameters=kept | freed, parts=rival.parts or model.parts)
        found = solve(other, near, rough=True)
        if misfit(found) and misfit(solution):  # a poor fit may be far from the right values
            found = min(found, solve(other, rough=True), key=lambda one: one.squares)

        (gain, chance), values = _gain(solution, found), other.values_at(found.point)
        if not chance < POOR or (freed and values[next(iter(freed))] <= 0):
            continue  # it is no better than chance, or has a negative blur, which is no cause
        if not weighted:  # gains are compared on one scale
            gain = found.residuals.size * math.log(solution.squares / max(found.squares, 1e-300))
        merits.append(gain - 2 * len(freed))
        if not misfit(found) or solution.squares - found.squares > rival.share * excess:
            shown = {n: f"{float(f'{values[n]:.2g}'):g} {one.unit}" for n, one in freed.items()}
            explaining.append((merits[-1], rival.warning, rival.warning.format(**shown)))

    causes: dict[str, str] = {}  # of several filters, only the best is named
    for merit, template, warning in sorted(explaining, key=lambda one: -one[0]):
        if merit > max(merits) - CLOSE_RIVAL:
            causes.setdefault(template, warning)
    if len(causes) < 2:
        return list(causes.values())
    return [f"the data cannot tell these causes apart. Either {'. Or '.join(causes.values())}"]


def best_filter(
    options: Options,
    rate: float | None,
    seen_through: Callable[[Filter], Any],
    model_of: Callable[[Any], Model],
) -> tuple[Filter, Remarks]:
    """The filter that the user names, or else the one that fits best, and what to say of that."""
    if options.filter or options.low_pass is None:
        return FILTERS[options.filter or "rc"], Remarks()
    names = [name for name in FILTERS if rate or name != "smoothing"]
    models = {name: model_of(seen_through(FILTERS[name])) for name in names}
    solved = {name: solve(model, rough=True) for name, model in models.items()}
    best = min(solved, key=lambda name: solved[name].squares)
    own = solved[best]
    ours = [i for i, name in enumerate(models[best].fitted) if name != "low_pass"]
    errors = np.sqrt(np.diag(own.covariance))[ours]
    close = " or ".join(
        name
        for name, other in solved.items()
        if other.squares < own.squares + CLOSE_RIVAL * own.variance
        if np.any(np.abs(other.point - own.point)[ours] > errors)
    )
    doubt = f"the filter {close} would fit as well as {best}, and give other values. Pass --filter"
    read = f"the filter as {best}, which fits best"
    return FILTERS[best], Remarks([doubt] if close else [], [read])


def implausible(model: Model, parameters: Mapping[str, dict[str, Any]]) -> list[str]:
    """Warnings about values whose whole 95% interval lies outside what membranes have."""
    warnings = []
    for name in (name for name in model.fitted if name in parameters):
        found, usual = parameters[name], model.parameters[name].usual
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


def moving_kappa(model: Model, solution: Solution) -> list[str]:
    """A warning if a part of the range gives another κ than the whole, by more than chance allows.

    To first order each κ is a weighted sum of the residuals. So is the difference of two, and its
    weights give its error, although the two share data (Hausman's test).
    """
    subranges = model.parts[0].subranges()
    if "kappa" not in model.fitted or not subranges:
        return []

    def weights(kept: np.ndarray | bool) -> np.ndarray:
        slopes = solution.slopes * kept
        return solution.covariance_from(slopes)[model.fitted.index("kappa")] @ slopes

    shifts = {name: weights(True) - weights(kept) for name, kept in subranges.items()}
    scores = {name: w @ solution.residuals / np.linalg.norm(w) for name, w in shifts.items()}
    worst = max(scores, key=lambda name: abs(scores[name]))
    if not 2 * special.ndtr(-abs(scores[worst])) * len(scores) < MOVES:
        return []
    return [
        f"kappa moves with the range: {worst} alone give a "
        f"{'higher' if scores[worst] > 0 else 'lower'} one, by {abs(scores[worst]):.1f} times what "
        "chance would. If the tracker smooths the contours, track again "
        "without that, or end --modes lower"
    ]


def blurred_kappa(model: Model, solution: Solution) -> list[str]:
    """A warning if κ is vague, mostly because the data barely tell it from a fitted blur."""
    if not {"kappa", "blur"} <= set(model.fitted).difference(model.unreported):
        return []
    kappa, is_known = model.fitted.index("kappa"), np.isin(model.fitted, WIDTHS)[:, None]
    free, given = (
        solution.covariance_from(slopes)[kappa, kappa] / solution.widening
        for slopes in (solution.slopes, solution.slopes * ~is_known)
    )
    if free < VAGUE**2 or (left := given / free) > 0.5:
        return []
    return [
        f"these data barely tell kappa from the blur, which makes its error {left**-0.5:.1f} times "
        "as large. If you know the blur, give it with --blur"
    ]


def range_scan(model: Model, values: Values) -> list[Columns]:
    """κ and σ or G, with linearised errors, when either end of the fitted range is moved."""
    shown = [name for name in model.fitted if name in model.main[:2]]
    if not shown:
        return []
    rows = []
    for end, x, part in model.parts[0].other_ranges():
        solution = solve(replace(model, parts=[part], whitening=None), values, rough=True)
        for name in shown:
            index = model.fitted.index(name)
            at, width = solution.point[index], np.sqrt(solution.covariance[index, index])
            value, above, below = model.parameters[name].value(at + np.array([0, 1e-3, -1e-3]))
            label, unit, factor = model.reported(name)
            error = factor * (above - below) / 2e-3 * width
            names = {"series": "range", "end": end, "parameter": label, "y_unit": unit}
            point = {"x": float(x), "y": factor * value, "y_error": error}
            rows.append({**names, **point, "model": factor * values[name]})
    return rows
