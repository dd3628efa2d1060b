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
SETTLED = 0.003  # a gain of less deviance than this is not worth another step
MOST_STEPS = 40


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

    def slopes(self, point: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """[parameter, datum]: the derivatives of the ``residuals`` that this point has."""
        steps = np.where(point + 1e-6 < self.bounds[1], 1e-6, -1e-6)
        moved = [self.residuals(point + step) for step in np.diag(steps)]
        return (np.array(moved) - residuals) / steps[:, None]

    def descend(self, start: np.ndarray, tolerance: float) -> np.ndarray:
        """The nearest minimum, from however far away.

        The search ends when a step lowers the sum of squares by less than the share ``tolerance``.
        """
        if not start.size:
            return start
        with np.errstate(all="ignore"):  # as when a parameter has no effect at all
            found = optimize.least_squares(
                self.residuals,
                start,
                bounds=tuple(self.bounds),
                x_scale=1.0,
                ftol=tolerance,
                gtol=None,
            )
        return found.x

    def settle(
        self, start: np.ndarray, variance: float, held: int | None = None
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """A minimum close to ``start``, with its deviance and the gradient of that.

        Each step solves the linearised problem within a box, which shrinks if the step fails. It
        ends as soon as little is left to gain, so a good start costs only one set of slopes.

        Args:
            start: Within the bounds.
            variance: What one unit of deviance is, in squared residuals.
            held: A parameter that stays where it starts.
        """
        free, point, reach = np.arange(start.size) != held, start, 1.0
        unit, step = variance**0.5, np.zeros(start.size)
        residuals = self.residuals(point) / unit
        slopes = self.slopes(point, unit * residuals) / unit
        for _ in range(MOST_STEPS):
            if free.any():
                box = tuple(np.clip(self.bounds - point, -reach, reach)[:, free])
                step[free] = optimize.lsq_linear(slopes[free].T, -residuals, box, "bvls").x
            deviance, hoped = residuals @ residuals, residuals + step @ slopes
            if (promise := deviance - hoped @ hoped) < SETTLED:
                return point, deviance - promise, 2 * slopes @ hoped
            trial = np.clip(point + step, *self.bounds)
            found = self.residuals(trial) / unit
            gain = deviance - found @ found
            reach = min(2 * reach, 2) if gain > promise / 4 else np.abs(step).max() / 3
            if gain > 0:
                point, residuals = trial, found
                slopes = self.slopes(point, unit * residuals) / unit
        return point, residuals @ residuals, 2 * slopes @ residuals


class Solution:
    """The best fit, found by descending from the few most promising of ``starts``.

    A ``rough`` one may lie a small share of its errors from the minimum, which saves most steps.
    """

    def __init__(
        self, problem: Problem, starts: np.ndarray, descents: int, rough: bool = False
    ) -> None:
        self.problem, count = problem, problem.bounds.shape[1]
        best = sorted(np.clip(starts, *problem.bounds), key=problem.squares)[:descents]
        if rough and problem.weighted and count:
            ends = [problem.settle(one, 1.0)[0] for one in best]
        else:  # a single start is a last refinement, whose end must not depend on where it began
            ends = [problem.descend(one, 1e-12 if len(starts) == 1 else 1e-8) for one in best]
        self.point = min(ends, key=problem.squares)
        self.residuals = problem.residuals(self.point)
        self.squares, self.freedom = problem.squares(self.point), self.residuals.size - count
        # What one unit of deviance is, in squared residuals. Exact data get a floor.
        self.variance = 1.0
        if not problem.weighted:
            self.variance = max(problem.variance_for(self.squares / self.freedom), 1e-16)

    @cached_property
    def slopes(self) -> np.ndarray:
        """[parameter, datum]: the residuals' derivatives at the best fit."""
        residuals, steps = self.problem.residuals, 1e-4 * np.eye(self.point.size)
        changes = [residuals(self.point + s) - residuals(self.point - s) for s in steps]
        return np.reshape(changes, (self.point.size, self.residuals.size)) / 2e-4

    def covariance_from(self, slopes: np.ndarray) -> np.ndarray:
        """Of the coordinates, linearised. A direction that the data ignore gets a huge variance."""
        return np.linalg.inv(slopes @ slopes.T / self.variance + 1e-4 * np.eye(self.point.size))

    @cached_property
    def covariance(self) -> np.ndarray:
        """That from all the data."""
        return self.covariance_from(self.slopes)

    def _end(self, index: int, side: int, deviations: float) -> float:
        """Where the profile rises by this many standard deviations on one side, or the bound.

        The root of the rise is nearly linear in the distance from the best fit, so Newton's method
        needs one or two steps. Where it would leave what is known, the distance is bisected.
        """
        problem, best, sign = self.problem, self.point, 2 * side - 1
        room, spread = abs(problem.bounds[side, index] - best[index]), self.covariance[index, index]
        point, valley = best, sign * self.covariance[index] / spread
        inside, outside, distance = 0.0, np.inf, min(deviations * spread**0.5, 0.5, room)
        for _ in range(MOST_STEPS if room else 0):
            ahead = np.clip(best + distance * valley, *problem.bounds)
            beside = np.where(np.arange(best.size) == index, ahead, point)
            start = min(ahead, beside, key=problem.squares)
            point, deviance, gradient = problem.settle(start, self.variance, index)
            valley = (point - best) / distance
            rise = max(deviance - self.squares / self.variance, 1e-12) ** 0.5
            inside, outside = (distance, outside) if rise < deviations else (inside, distance)
            if inside == room or outside - inside < 2e-3 * distance:
                break
            step = (deviations - rise) * 2 * rise / max(sign * gradient[index], 1e-100)
            if abs(step) < 0.02 * distance and abs(deviations - rise) < 0.02 * deviations:
                distance += step
                break
            distance = min(distance + step, 3 * distance, room)
            if not inside < distance < outside:
                distance = (inside + outside) / 2
        return best[index] + sign * distance if distance < room else problem.bounds[side, index]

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
