"""Least squares with profile-likelihood intervals.

With error bars, the deviance is χ². Without, the scatter is estimated from the residuals and the
intervals widen by Student's t. Parameters are searched within wide bounds, in the coordinates of
``parameters.py``; an interval that reaches a bound means that the data do not determine that side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

LEVELS = (0.6827, 0.95)


@dataclass(frozen=True)
class Problem:
    """``residuals`` takes the coordinates of the free parameters."""

    residuals: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray  # [2, parameter]
    weighted: bool  # whether the residuals are in units of error bars
    mean_squares: np.ndarray | float = 1.0  # of weighted residuals, if the model is right
    variance_for: Callable[[float], float] = float  # of other residuals, from their mean square

    def squares(self, point: np.ndarray) -> float:
        return float(np.sum(self.residuals(point) ** 2))

    def descend(
        self, start: np.ndarray, held: int | None = None, tolerance: float = 1e-8
    ) -> np.ndarray:
        """The nearest minimum, perhaps with one parameter held where it starts.

        The search ends when a step lowers the sum of squares by less than the share ``tolerance``.
        """
        free, point = np.arange(start.size) != held, start.copy()

        def residuals(values: np.ndarray) -> np.ndarray:
            point[free] = values
            return self.residuals(point)

        if free.any():
            bounds = tuple(self.bounds[:, free])
            inside = np.clip(start[free], *bounds)
            with np.errstate(all="ignore"):  # as when a parameter has no effect at all
                point[free] = optimize.least_squares(
                    residuals, inside, bounds=bounds, x_scale=1.0, ftol=tolerance, gtol=None
                ).x
        return point


class Solution:
    """The best fit, found by descending from the few most promising of ``starts``."""

    def __init__(self, problem: Problem, starts: np.ndarray, descents: int) -> None:
        self.problem, count = problem, problem.bounds.shape[1]
        best = sorted(starts, key=problem.squares)[:descents]
        self.point = min(map(problem.descend, best), key=problem.squares)
        self.residuals = problem.residuals(self.point)
        self.squares, self.freedom = problem.squares(self.point), self.residuals.size - count
        # What one unit of deviance is, in squared residuals. Exact data get a floor.
        self.variance = 1.0
        if not problem.weighted:
            self.variance = max(problem.variance_for(self.squares / self.freedom), 1e-16)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coordinates, linearised. A direction that the data ignore gets a huge variance."""
        residuals, steps = self.problem.residuals, 1e-4 * np.eye(self.point.size)
        changes = [residuals(self.point + s) - residuals(self.point - s) for s in steps]
        slopes = np.reshape(changes, (self.point.size, self.residuals.size)) / 2e-4
        return np.linalg.inv(slopes @ slopes.T / self.variance + 1e-4 * np.eye(self.point.size))

    def _end(self, index: int, side: int, deviations: float) -> float:
        """Where the profile rises by this many standard deviations on one side, or the bound."""
        problem, bound = self.problem, self.problem.bounds[side, index]
        point, valley = self.point.copy(), self.covariance[index] / self.covariance[index, index]

        def beyond(value: float) -> float:
            predicted = np.clip(point + valley * (value - point[index]), *problem.bounds)
            point[index] = predicted[index] = value
            start = min(point, predicted, key=problem.squares)
            point[:] = problem.descend(start, index, tolerance=1e-3 / (self.freedom + 10))
            rise = max(problem.squares(point) - self.squares, 0) / self.variance
            return float(np.sqrt(rise) - deviations)

        near = self.point[index]
        step = (2 * side - 1) * min(1.1 * deviations * self.covariance[index, index] ** 0.5, 0.5)
        while True:
            far = float(np.clip(near + step, *problem.bounds[:, index]))
            if (past := beyond(far)) > 0:
                break
            if far == bound:
                return far
            near, step = far, 2 * step
        short = -deviations if near == self.point[index] else min(beyond(near), 0)
        known, tolerance = {far: past, near: short}, 2e-3 * abs(far - near) + 1e-15
        return optimize.brentq(
            lambda x: known[x] if x in known else beyond(x), near, far, xtol=tolerance
        )

    def interval(self, index: int, level: float) -> tuple[float, float]:
        """A confidence interval for one parameter's coordinate."""
        tail, weighted = (1 + level) / 2, self.problem.weighted
        deviations = special.ndtri(tail) if weighted else special.stdtrit(self.freedom, tail)
        return self._end(index, 0, deviations), self._end(index, 1, deviations)

    @property
    def aic(self) -> float:
        """Akaike's criterion, up to a constant that fits to the same data share."""
        deviance = self.squares
        if not self.problem.weighted:
            deviance = self.residuals.size * np.log(max(deviance, 1e-16 * self.freedom))
        return float(deviance + 2 * self.point.size)

    def goodness(self) -> dict[str, Any]:
        """χ² if there are error bars, the scatter if not, and a test for runs of one sign."""
        found: dict[str, Any] = {"points": self.residuals.size, "degrees_of_freedom": self.freedom}
        if self.problem.weighted:
            chi_squared = float(np.sum(self.residuals**2 / self.problem.mean_squares))
            chance = special.chdtrc(self.freedom, chi_squared) if self.freedom else 1.0
            found |= {"chi_squared": chi_squared, "p_value": float(chance)}
        else:
            found |= {"scatter": self.variance**0.5}
        signs, count = self.residuals > 0, self.residuals.size
        mean = 2 * signs.sum() * (count - signs.sum()) / count + 1  # Wald and Wolfowitz
        spread = np.sqrt(max((mean - 1) * (mean - 2) / max(count - 1, 1), 1e-12))
        runs = 1 + np.count_nonzero(np.diff(signs))
        return found | {"runs_p_value": float(special.ndtr((runs + 0.5 - mean) / spread))}

    def posterior(self, steps: int, seed: int) -> tuple[np.ndarray, float]:
        """Samples of the coordinates under a flat prior, and the longest autocorrelation time.

        An unknown scatter is integrated out under Jeffreys' prior.
        """
        import emcee

        problem, count = self.problem, self.point.size

        def log_density(point: np.ndarray) -> float:
            if np.any(point < problem.bounds[0]) or np.any(point > problem.bounds[1]):
                return -np.inf
            squares = problem.squares(point)
            if problem.weighted:
                return -squares / 2
            mean_square = max(self.squares / self.freedom, 1e-16)
            return -self.residuals.size / 2 * mean_square / self.variance * np.log(squares)

        generator = np.random.RandomState(seed)
        widths = np.minimum(np.sqrt(np.diag(self.covariance)), 0.1)
        start = np.clip(self.point, *(problem.bounds + [[1], [-1]] * widths))
        walkers = start + widths * generator.uniform(-0.5, 0.5, (8 * count + 8, count))
        sampler = emcee.EnsembleSampler(len(walkers), count, log_density)
        sampler.run_mcmc(emcee.State(walkers, random_state=generator.get_state()), steps)
        time = float(np.max(sampler.get_autocorr_time(discard=steps // 4, tol=0)))
        return sampler.get_chain(discard=steps // 4, flat=True), time
