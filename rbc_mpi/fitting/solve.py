"""Solve a model: write its likelihood as a sum of squared residuals, and search for the least.

A power that is the mean of m squared amplitudes is gamma-distributed. Its deviance residual,

    r = ±√(2m (ρ − 1 − ln ρ)),   with ρ = data/model,

makes least squares the same as maximum likelihood for any m, even for a single periodogram. For
large m it becomes √m ln ρ, which is the residual of a height. Without error bars m is unknown, and
the same for all points. The scatter is then estimated from the residuals, and the intervals widen
by Student's t.

Parameters are searched within wide bounds, in the coordinates of ``Parameter``. Their intervals are
those of the profile likelihood, and one that reaches a bound is not determined on that side.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import optimize, special

from ..theory.parameters import Values
from .model import Model, Whitening

SETTLED = 0.02  # a gain of less deviance than this is not worth another step
POLISHED = 1e-4  # nor than this, at the best fit
MOST_STEPS = 40
DAMPING = 1e-3  # in deviance, for a step of one in a coordinate
PLACES = 7  # at which a survey holds each parameter, evenly spread over its bounds
WORTHWHILE = 0.1  # a fit that is better by this much deviance is another minimum
APART = 1.0  # fits that differ by this much in some coordinate may lie in different valleys
VALLEYS = 2  # the most promising of those are followed, for each end of an interval
HOPELESS = 100.0  # a survey ends once the deviance has risen by this much, or more in a poor fit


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
        return (np.reshape(moved, (point.size, residuals.size)) - residuals) / steps[:, None]

    def settle(
        self,
        start: np.ndarray,
        variance: float,
        held: int | None = None,
        goal: float = np.inf,
        enough: float = SETTLED,
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """A minimum close to ``start``, with its deviance and the gradient of that.

        Each step solves the linearised problem within a box, which shrinks if the step fails. It
        ends as soon as little is left to gain, so a good start costs only one set of slopes. Far
        above the deviance ``goal``, it gives up once its steps gain little. ``variance`` is one
        unit of deviance in squared residuals, and the coordinate ``held`` does not move.
        """
        free, point, reach = np.arange(start.size) != held, start, 1.0
        unit, step = variance**0.5, np.zeros(start.size)
        residuals = self.residuals(point) / unit
        slopes = self.slopes(point, unit * residuals) / unit
        for _ in range(MOST_STEPS):
            if free.any():
                box = np.clip(self.bounds - point, -reach, reach)[:, free]
                step[free] = _best_step(slopes[free], residuals, box)
            deviance, hoped = residuals @ residuals, residuals + step @ slopes
            if (promise := deviance - hoped @ hoped) < max(enough, (deviance - goal) / 20 - 1):
                return point, deviance - promise, 2 * slopes @ hoped
            trial = np.clip(point + step, *self.bounds)
            found = self.residuals(trial) / unit
            gain = deviance - found @ found
            reach = min(2 * reach, 2) if gain > promise / 4 else np.abs(step).max() / 3
            if gain > 0:
                point, residuals = trial, found
                slopes = self.slopes(point, unit * residuals) / unit
        return point, residuals @ residuals, 2 * slopes @ residuals


def _best_step(slopes: np.ndarray, residuals: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The least squares of the linearised residuals, within a box [2, parameter].

    A slight damping keeps a parameter that has no effect where it is.
    """
    curvature = slopes @ slopes.T
    damping = DAMPING + 1e-12 * np.diag(curvature)
    root = np.linalg.cholesky(curvature + np.diag(damping))
    wanted = -np.linalg.solve(root, slopes @ residuals)
    return optimize.lsq_linear(root.T, wanted, tuple(box), "bvls").x


class Solution:
    """The best fit, found by descending from the few most promising of ``starts``.

    A descent stops wherever a parameter has lost its effect, as the noise's width has where there
    is no noise. So each parameter in ``surveyed`` is then held at values all over its range, and
    the search goes on from any fit that is better. A ``rough`` solution may lie a small share of
    its errors from the minimum, which saves most steps.
    """

    def __init__(
        self,
        problem: Problem,
        starts: np.ndarray,
        descents: int,
        surveyed: Sequence[int],
        rough: bool = False,
    ) -> None:
        self.problem, self._rough, self.widening = problem, rough and problem.weighted, 1.0
        self._polishing = not len(surveyed) and problem.weighted
        self._tolerance = 1e-12 if descents == 1 and not rough else 1e-8
        self._visited = [(problem.squares(one), one) for one in np.clip(starts, *problem.bounds)]
        promising = sorted(self._visited, key=itemgetter(0))[:descents]
        self._move_to(min((self._descend(one) for _, one in promising), key=problem.squares))
        let_go = len(surveyed) == self.point.size  # which is not worth it if most are known
        for _ in range(MOST_STEPS):
            surveys = (self._survey(i, side, let_go) for i, side in product(surveyed, (0, 1)))
            for point in chain.from_iterable(surveys):
                squares = problem.squares(point)
                self._visited.append((squares, point))  # for the intervals
                if squares < self.squares - WORTHWHILE * self.variance:
                    self._move_to(self._descend(point))
                    break
            else:  # no fit is better
                return

    def _held_at(
        self, index: int, place: float, guesses: Sequence[np.ndarray], goal: float = np.inf
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Settle with one coordinate held at ``place``, from the best guess of the others."""
        starts = np.clip(guesses, *self.problem.bounds)
        starts[:, index] = place
        start = min(starts, key=self.problem.squares)
        return self.problem.settle(start, self.variance, index, goal)

    def _survey(self, index: int, side: int, let_go: bool) -> Iterator[np.ndarray]:
        """Fits with a parameter held ever farther to one side, and then perhaps let go.

        One that is so sharply determined that any other place is hopeless has not lost its effect.
        """
        problem, point, sign = self.problem, self.point, 2 * side - 1
        places = np.linspace(problem.bounds[1 - side, index], problem.bounds[side, index], PLACES)
        valley = self.covariance[index] / self.covariance[index, index]
        goal = self.squares / self.variance
        hopeless = goal + HOPELESS * max(goal / max(self.freedom, 1), 1)
        if (places[1] - places[0]) ** 2 / self.covariance[index, index] > hopeless - goal:
            return
        for place in places[sign * (places - point[index]) > 1e-3]:
            last, step = point, place - point[index]
            point, deviance, _ = self._held_at(index, place, [last + step * valley, last], goal)
            yield point
            if let_go:
                yield problem.settle(point, self.variance, goal=goal)[0]
            if deviance > hopeless:
                return
            valley = (point - last) / step

    def profile(self, index: int, places: np.ndarray) -> np.ndarray:
        """The least deviance with one coordinate held at each of these places."""
        found, settled = np.empty(places.size), [self.point]
        for at in np.argsort(np.abs(places - self.point[index])):
            point, found[at], _ = self._held_at(index, places[at], settled)
            settled.append(point)
        return found

    def fits_within(self, deviations: float) -> list[np.ndarray]:
        """The points that the search has met within these standard deviations, the best first."""
        limit = self.squares + deviations**2 * self.variance
        return [
            point for squares, point in sorted(self._visited, key=itemgetter(0)) if squares < limit
        ]

    def _descend(self, start: np.ndarray) -> np.ndarray:
        """The nearest minimum, from however far away."""
        if not start.size:
            return start
        if self._rough:
            return self.problem.settle(start, 1.0)[0]
        if self._polishing:
            return self.problem.settle(start, 1.0, enough=POLISHED)[0]
        ending = {"ftol": self._tolerance, "gtol": None}  # by the share that a step gains
        residuals, bounds = self.problem.residuals, tuple(self.problem.bounds)
        with np.errstate(all="ignore"):  # as when a parameter has no effect at all
            return optimize.least_squares(residuals, start, bounds=bounds, x_scale=1.0, **ending).x

    def _move_to(self, point: np.ndarray) -> None:
        problem = self.problem
        self.point, self.residuals = point, problem.residuals(point)
        self.squares, self.freedom = problem.squares(point), self.residuals.size - point.size
        # What one unit of deviance is, in squared residuals. Exact data get a floor.
        self.variance = 1.0
        if not problem.weighted:
            self.variance = max(problem.variance_for(self.squares / self.freedom), 1e-16)
        self.slopes = problem.slopes(point, self.residuals)  # [parameter, datum]
        self.covariance = self.covariance_from(self.slopes)
        self._visited.append((self.squares, point))

    def widen(self, factor: float) -> None:
        """Multiply all variances by a factor, from here on."""
        self.variance, self.widening = factor * self.variance, factor
        self.covariance = self.covariance_from(self.slopes)

    def covariance_from(self, slopes: np.ndarray) -> np.ndarray:
        """Of the coordinates, linearised. A direction that the data ignore gets a huge variance."""
        return np.linalg.inv(slopes @ slopes.T / self.variance + 1e-4 * np.eye(self.point.size))

    def _cross(self, index: int, side: int, deviations: float, last: np.ndarray) -> np.ndarray:
        """Follow the profile from a good fit, ``last``, to where it has risen, or to the bound.

        The root of the rise is nearly linear in the distance from the best fit, so Newton's method
        needs one or two steps. Where it would leave what is known, the distance is bisected.
        """
        problem, best, sign = self.problem, self.point, 2 * side - 1
        room, spread = abs(problem.bounds[side, index] - best[index]), self.covariance[index, index]
        point, valley = last, self.covariance[index] / spread
        inside, outside = abs(last[index] - best[index]), np.inf
        distance = min(max(min(deviations * spread**0.5, 0.5), 1.1 * inside), room)
        for _ in range(MOST_STEPS if inside < room else 0):
            place = best[index] + sign * distance
            guesses = [point, *(one + (place - one[index]) * valley for one in (last, point))]
            point, deviance, gradient = self._held_at(index, place, guesses)
            rise = max(deviance - self.squares / self.variance, 1e-12) ** 0.5
            step = (deviations - rise) * 2 * rise / max(sign * gradient[index], 1e-100)
            if abs(step) < 0.02 * distance and abs(deviations - rise) < 0.02 * deviations:
                distance += step
                break
            if rise >= deviations:
                outside = distance
            else:
                valley, last, inside = (point - last) / (place - last[index]), point, distance
                if outside < 1.02 * inside and rise < 0.9 * deviations:  # a long step had strayed
                    outside = np.inf
            if inside == room or outside - inside < 2e-3 * distance:
                break
            distance = min(distance + step, 3 * distance, room)
            if not inside < distance < outside:
                distance = (inside + outside) / 2
        place = best[index] + sign * distance if distance < room else problem.bounds[side, index]
        return np.where(np.arange(best.size) == index, place, point)

    def _end(self, index: int, side: int, deviations: float) -> float:
        """Where the profile rises by this many standard deviations on one side, or the bound.

        A good fit that lies far from the end that was found may be in a valley that leads farther.
        """
        sign, limit = 2 * side - 1, self.squares / self.variance + (0.98 * deviations) ** 2
        good = sorted(self.fits_within(deviations), key=lambda one: sign * one[index])
        end = self._cross(index, side, deviations, good[-1])
        valley = self.covariance[index] / self.covariance[index, index]
        starts = [
            np.clip(one + (end[index] - one[index]) * valley, *self.problem.bounds) for one in good
        ]
        tried = [end]
        for start in sorted(starts, key=self.problem.squares):
            if end[index] == self.problem.bounds[side, index] or len(tried) > 2 * VALLEYS:
                break
            if min(np.abs(start - other).max() for other in tried) < APART:
                continue
            point, deviance, _ = self._held_at(index, end[index], [start], limit)
            tried += [start, point]
            if deviance < limit:
                self._visited.append((deviance * self.variance, point))
                end = self._cross(index, side, deviations, point)
        return end[index]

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
        import emcee  # which is slow to load

        problem, count = self.problem, self.point.size

        def log_density(point: np.ndarray) -> float:
            if np.any(point < problem.bounds[0]) or np.any(point > problem.bounds[1]):
                return -np.inf
            squares = problem.squares(point)
            if problem.weighted:
                return -squares / (2 * self.widening)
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


def _mean_deviance(averages: np.ndarray | float) -> np.ndarray:
    """⟨r²⟩ = 2m (ln m − ψ(m)), which is 1.154 at m = 1 and tends to 1."""
    m = np.minimum(averages, 1e6)  # beyond that, the difference is lost to rounding
    return 2 * m * (np.log(m) - special.digamma(m))


def _residuals(model: Model, values: Values) -> np.ndarray:
    """Each value's own, before any whitening."""
    found = np.concatenate([np.log(part.ratios(values)) for part in model.parts])
    if model.parts[0].is_power:
        found = np.sign(found) * np.sqrt(2 * np.maximum(np.expm1(found) - found, 0))
    return model.weights * found


def _problem(model: Model) -> Problem:
    parts, averages = model.parts, model.averages

    def residuals(point: np.ndarray) -> np.ndarray:
        found = _residuals(model, model.values_at(point))
        if model.whitening:
            directions, shrinking, _ = model.whitening
            found -= directions @ (shrinking * (found @ directions))
        return found

    def gamma_variance(mean_square: float) -> float:
        """The 1/m at which residuals that are not weighted have this mean square."""
        if mean_square < 1e-5:
            return mean_square
        return optimize.brentq(lambda v: v * _mean_deviance(1 / v) - mean_square, 1e-6, mean_square)

    parameters = [model.parameters[name] for name in model.fitted]
    bounds = np.reshape([p.coordinate(np.array([p.low, p.high])) for p in parameters], (-1, 2)).T
    problem = Problem(residuals, bounds, weighted=averages is not None)
    if averages is None and (whitening := model.whitening):
        return replace(problem, variance_for=lambda _: whitening.variance)
    if not parts[0].is_power:
        return problem
    if averages is None:
        return replace(problem, variance_for=gamma_variance)
    alone = np.concatenate([part.independent for part in parts if part.independent is not None])
    return replace(problem, mean_squares=_mean_deviance(alone) * averages / alone)


def solve(model: Model, near: Values | None = None, rough: bool = False) -> Solution:
    """The best fit of a model. ``near`` holds values that are known to be close to it.

    A ``rough`` fit is good enough to compare with another, or to start one from. It looks for no
    other minimum in the parameters of ``near``.
    """
    # Where to start: at near, else in the guesses, else anywhere.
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
    low, high = np.reshape(ends, (-1, 2)).T
    problem = _problem(model)
    tries = (20 if near or model.guided else 200) * np.count_nonzero(high > low) + 1
    starts = np.random.default_rng(0).uniform(low, high, (tries, low.size))
    if model.guided and not near:  # a first descent stays among the guesses, or it may stray far
        confined = replace(problem, bounds=np.clip([low, high], *problem.bounds))
        starts = Solution(confined, starts, descents=2, surveyed=(), rough=True).point[None]
        if problem.weighted and not model.whitening:  # or a false minimum may mend what is assumed
            problem = _problem(_whitened(model, starts[0], 1.0))
    descents = 1 if near or model.guided else 5
    trusted = near if near and rough else {}
    surveyed = [index for index, name in enumerate(model.fitted) if name not in trusted]
    return Solution(problem, starts, descents, surveyed, rough)


def _own_errors(model: Model, values: Values) -> np.ndarray:
    """[datum, source]: the shift of the residuals by one standard error of all that is assumed."""
    plain, shifts = _residuals(model, values), []
    for name, parameter in model.parameters.items():
        if parameter.doubt:
            moved = {**values, name: values[name] + parameter.doubt / 20}
            shifts.append(20 * (_residuals(model, moved) - plain))
    if model.errors:
        shifts += list(model.weights * model.errors(values).T)
    return np.reshape(shifts, (-1, plain.size)).T


def _whitened(model: Model, point: np.ndarray, variance: float) -> Model:
    """The model that allows for its own errors, as they are near a point."""
    shifts = _own_errors(model, model.values_at(point))
    if not shifts.any():
        return model
    directions, sizes, _ = np.linalg.svd(shifts, full_matrices=False)
    shrinking = 1 - 1 / np.sqrt(1 + sizes**2 / variance)
    return replace(model, whitening=Whitening(directions, shrinking, variance))


def final_fit(model: Model) -> tuple[Model, Solution]:
    """The best fit to full precision, and the model that allows for its own errors.

    It does not repeat a search that has found ``good_fits``.
    """
    good_fits, variance = model.good_fits, 1.0
    if not good_fits:
        solution = solve(model)
        good_fits, variance = solution.fits_within(4), max(solution.variance, 1e-8)
    whitened = _whitened(model, good_fits[0], variance)
    if whitened is model and not model.good_fits:
        return model, solution
    return whitened, Solution(_problem(whitened), np.array(good_fits), descents=1, surveyed=())
