"""Weigh the models of one measurement, and see how far even the best can be trusted.

The values come from the best model. The intervals span those of every model that the data do not
exclude, and widen if the best one misfits or the cell changes. docs/shapes.md has the reasons.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..theory.parameters import Values
from .model import Columns, Model, Observations
from .solve import Solution, final_fit

EXCLUDED = 14.0  # a model that is worse by this much in Akaike's criterion has odds of 1 in 1000
MISFIT, CHANGED = 0.01, 0.001  # the chances below which either counts
HIDDEN = 4.0  # a misfit of χ² may hide a bias of √χ² errors, which two errors must then reach
SPANNED = 2.0  # the same for a change, whose one end may lie farther out than the other
# What a parameter stands for, if it is fitted or assumed only so that the errors allow for it.
ALLOWED_FOR = {
    "shear_modulus": "a skeleton",
    "area_ratio": "the skeleton's area modulus",
    "reduced_volume": "the reduced volume",
    "inside_share": "the two fluids' viscosities",
    "active_force": "an active force",
    "exposure": "an exposure",
    "blur": "a blur",
    "cutoff": "a tracker's smoothing",
    "gain": "the tracker's own error",
    "noise": "noise",
}


class Candidate(NamedTuple):
    model: Model
    solution: Solution

    @property
    def values(self) -> dict[str, float]:
        return self.model.values_at(self.solution.point)


class Change(NamedTuple):
    """How far the main parameters differ between the stretches of a recording."""

    chi_squared: float
    freedom: int
    rows: list[Columns]  # each stretch's deviations, in standard errors

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.freedom, self.chi_squared))

    def summary(self) -> dict[str, Any]:
        changed = self.p_value < CHANGED
        text = "the cell or the focus changes" if changed else "no change is seen"
        test = {"chi_squared": self.chi_squared, "degrees_of_freedom": self.freedom}
        return {"changed": changed, **test, "p_value": self.p_value, "text": text}


@dataclass(frozen=True)
class Verdict:
    """What the solver hands to the report."""

    candidates: list[Candidate]  # those that the data do not exclude, with the best first
    behind: Mapping[str, float]  # for each shape, by how much its best model trails
    change: Change | None
    widening: Mapping[str, float]  # what each cause adds to the variances, as a share of them

    def geometry(self) -> dict[str, Any]:
        """The summary's field of that name."""
        best, *others = self.behind
        is_certain = bool(others) and all(self.behind[name] >= EXCLUDED for name in others)
        text = f"a {best}, as no other shape was tried"
        for other in others:
            gap = f"is worse by {self.behind[other]:.1f} in Akaike's criterion"
            text = f"a {best}; a {other} {gap}, which excludes it"
            if not is_certain:
                text = f"not known. The values are a {best}'s, but a {other} only {gap}"
        return {"shape": best, "certain": is_certain, "evidence": dict(self.behind), "text": text}

    def allows_for(self) -> list[str]:
        """All that the errors allow for, besides chance."""
        shapes = {one.model.shape and one.model.shape.name for one in self.candidates}
        found = ["the other shape"] if len(shapes) > 1 else []
        for name, phrase in ALLOWED_FOR.items():
            each = [one.model.parameters.get(name) for one in self.candidates]
            if any(one and (one.held is None or one.doubt) for one in each):
                found.append(phrase)
        for cause, share in self.widening.items():
            if share > 0.1:
                found.append(f"{cause}, by a factor of {(1 + share) ** 0.5:.1f}")
        return found


def weigh(model: Model) -> Verdict:
    """Solve a model and its ``others``."""
    solved = [Candidate(*final_fit(one)) for one in (model, *model.others)]
    solved.sort(key=lambda one: one.solution.aic)
    best = solved[0]
    change = _change(best.model, best.values)
    widening = {"the misfit": unexplained(*best) / HIDDEN, **model.remarks.widening}
    if change and change.p_value < CHANGED:
        widening["the change"] = (change.chi_squared - change.freedom) / SPANNED
    factor = 1 + sum(widening.values())

    candidates, behind = [], dict[str, float]()
    for one in solved:
        gap = (one.solution.aic - best.solution.aic) / factor
        if one.model.shape:
            behind.setdefault(one.model.shape.name, gap)
        if gap < EXCLUDED:
            one.solution.widen(factor)
            candidates.append(one)
    return Verdict(candidates, behind, change, widening)


def unexplained(model: Model, solution: Solution) -> float:
    """The χ² beyond chance. Neighbours are summed first, since a smooth misfit does the harm."""
    part = model.parts[0]
    if not solution.problem.weighted:  # the scatter is then estimated from the misfit
        return 0.0
    residuals, groups = solution.residuals, part.groups()
    if groups is not None and part.averages is not None:
        weights = np.sqrt(part.averages)
        centred = residuals + 1 / (3 * weights)  # since a power is skewed
        variances = np.bincount(groups, weights**2 * solution.problem.mean_squares)
        residuals = np.bincount(groups, weights * centred) / np.sqrt(variances)
    else:
        residuals = residuals / np.sqrt(solution.problem.mean_squares)
    freedom = max(residuals.size - solution.point.size // 2, 1)  # about half of them are idle
    return max(residuals @ residuals - special.chdtri(freedom, MISFIT), 0.0)


def _shifts(
    model: Model, values: Values, part: Observations, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The step in these parameters' coordinates that some data call for, and its covariance."""
    assert part.averages is not None
    ratios, slopes = part.ratios(values), np.empty((len(names), part.averages.size))
    for row, name in enumerate(names):
        parameter = model.parameters[name]
        at = parameter.coordinate(max(values[name], parameter.low))
        here, there = (part.ratios({**values, name: parameter.value(x)}) for x in (at, at + 1e-4))
        slopes[row] = np.log(here / there) / 1e-4
    vague = 1e-4 * np.eye(len(names))  # for what the data ignore
    inverse = np.linalg.inv(slopes * part.averages @ slopes.T + vague)
    # A value's variance is taken from its own size, or a misfit would pass for a change.
    variances = ratios**2 * part.averages**2 / (part.averages + 1)
    covariance = inverse @ (slopes * variances @ slopes.T + vague) @ inverse
    return inverse @ slopes @ (part.averages * (ratios - 1)), covariance


def _change(model: Model, values: Values) -> Change | None:
    """Rao's test that all stretches share the main parameters. Their noise may differ."""
    stretches = dict(model.parts[0].stretches())
    if len(stretches) < 2:
        return None
    found = [_shifts(model, values, part, [*model.main, "noise"]) for part in stretches.values()]
    steps = np.array([step[:-1, None] for step, _ in found])
    covariances = np.array([covariance[:-1, :-1] for _, covariance in found])
    weights = np.linalg.inv(covariances)
    shared = np.linalg.inv(weights.sum(axis=0))
    apart = steps - shared @ np.sum(weights @ steps, axis=0)
    deviations = apart[..., 0] / np.sqrt(np.diagonal(covariances - shared, axis1=1, axis2=2))
    rows = [
        {"series": "change", "parameter": name, "x": list(stretches), "y": column}
        for name, column in zip(model.main, deviations.T, strict=True)
    ]
    return Change(float(np.sum(apart * (weights @ apart))), deviations[1:].size, rows)
