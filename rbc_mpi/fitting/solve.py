"""Solve a model: write its likelihood as a sum of squared residuals, and search for the least.

A power that is the mean of m squared amplitudes is gamma-distributed. Its deviance residual,

    r = ±√(2m (ρ − 1 − ln ρ)),   with ρ = data/model,

makes least squares the same as maximum likelihood for any m, even for a single periodogram. For
large m it becomes √m ln ρ, which is the residual of a height. Without error bars m is unknown, and
the same for all points.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..theory.parameters import Values
from .model import Model, Observations
from .search import Problem, Solution


def _unit_residuals(part: Observations, values: Values) -> np.ndarray:
    log_ratio = np.log(part.ratios(values))
    if not part.is_power:
        return log_ratio
    return np.sign(log_ratio) * np.sqrt(2 * np.maximum(np.expm1(log_ratio) - log_ratio, 0))


def _mean_deviance(averages: np.ndarray | float) -> np.ndarray:
    """⟨r²⟩ = 2m (ln m − ψ(m)), which is 1.154 at m = 1 and tends to 1."""
    m = np.minimum(averages, 1e6)  # beyond that, the difference is lost to rounding
    return 2 * m * (np.log(m) - special.digamma(m))


def _gamma_variance(mean_square: float) -> float:
    """The 1/m at which residuals that are not weighted have this mean square."""
    if mean_square < 1e-5:
        return mean_square
    return optimize.brentq(lambda v: v * _mean_deviance(1 / v) - mean_square, 1e-6, mean_square)


def _spans(model: Model, near: Values | None) -> np.ndarray:
    """[2, parameter]: where to start. At ``near``, else in the guesses, else anywhere."""
    ends = []
    for name in model.fitted:
        parameter = model.parameters[name]
        if near and name in near:
            span = (near[name], near[name])
        elif model.guided and parameter.guess:
            span = parameter.guess
        else:
            span = (max(parameter.low, 0), parameter.high)
        ends.append(parameter.coordinate(np.array(span, float)))
    return np.reshape(ends, (-1, 2)).T


def _problem(model: Model) -> Problem:
    parts = model.parts
    known = [part.averages for part in parts if part.averages is not None]
    averages = np.concatenate(known) if known else None
    weights = 1.0 if averages is None else np.sqrt(averages)

    def residuals(point: np.ndarray) -> np.ndarray:
        values = model.values_at(point)
        return weights * np.concatenate([_unit_residuals(part, values) for part in parts])

    parameters = [model.parameters[name] for name in model.fitted]
    bounds = np.reshape([p.coordinate(np.array([p.low, p.high])) for p in parameters], (-1, 2)).T
    problem = Problem(residuals, bounds, weighted=averages is not None)
    if not parts[0].is_power:
        return problem
    if averages is None:
        return replace(problem, variance_for=_gamma_variance)
    alone = np.concatenate([part.independent for part in parts if part.independent is not None])
    return replace(problem, mean_squares=_mean_deviance(alone) * averages / alone)


def _with_model_errors(model: Model, first: Solution, shifts: np.ndarray) -> Problem:
    """The problem with residuals that are independent again, once the model's errors count too."""
    problem, variance = first.problem, max(first.variance, 1e-8)
    if problem.weighted:
        known = [part.averages for part in model.parts if part.averages is not None]
        shifts = np.sqrt(np.concatenate(known))[:, None] * shifts
    directions, sizes, _ = np.linalg.svd(shifts, full_matrices=False)
    shrinking = 1 - 1 / np.sqrt(1 + sizes**2 / variance)

    def residuals(point: np.ndarray) -> np.ndarray:
        plain = problem.residuals(point)
        return plain - directions @ (shrinking * (directions.T @ plain))

    return replace(problem, residuals=residuals, variance_for=lambda _: variance)


def solve(model: Model, near: Values | None = None, rough: bool = False) -> Solution:
    """The best fit of a model. ``near`` holds values that are known to be close to it.

    A ``rough`` fit is good enough to compare with another, or to start one from. It looks for no
    other minimum in the parameters of ``near``.
    """
    problem, (low, high) = _problem(model), _spans(model, near)
    tries = (20 if near or model.guided else 200) * np.count_nonzero(high > low) + 1
    starts = np.random.default_rng(0).uniform(low, high, (tries, low.size))
    if model.guided and not near:  # a first descent stays among the guesses, or it may stray far
        confined = replace(problem, bounds=np.clip([low, high], *problem.bounds))
        starts = Solution(confined, starts, descents=2, surveyed=(), rough=True).point[None]
    descents = 1 if near or model.guided else 5
    trusted = near if near and rough else {}
    surveyed = [index for index, name in enumerate(model.fitted) if name not in trusted]
    solution = Solution(problem, starts, descents, surveyed, rough)
    if model.errors is None:
        return solution
    shifts = model.errors(model.values_at(solution.point))
    return Solution(_with_model_errors(model, solution, shifts), solution.point[None], 1, surveyed)


def final_fit(model: Model) -> Solution:
    """The best fit to full precision. It does not repeat a search that has found ``good_fits``."""
    if not model.good_fits:
        return solve(model)
    return Solution(_problem(model), np.array(model.good_fits), descents=1, surveyed=())
