"""Standard errors from the scatter between independent replicas.

A replica's mean holds all of its own correlations, in time and between networks, so the errors
need no correlation time. Functions of means are linearised: the delta method.
"""

from typing import Any, NamedTuple

import numpy as np

REPLICAS_PER_CONTROL = 5  # with fewer, fitting a control adds more noise than it removes


class Estimate(NamedTuple):
    """A value, or an array of them, with its standard error."""

    value: Any
    error: Any

    def named(self, name: str) -> dict[str, float]:
        """One value as two fields of a summary: ``name`` and ``name_error``."""
        return {name: float(self.value), f"{name}_error": float(self.error)}


def _design(controls: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(controls)), controls / np.abs(controls).max(axis=0)])


def worth_fitting(controls: np.ndarray) -> list[int]:
    """Which of ``controls[replica, control]`` the replicas are enough to regress on."""
    kept: list[int] = []
    for index, control in enumerate(controls.T):
        if len(controls) < REPLICAS_PER_CONTROL * (len(kept) + 2) or not control.std() > 0:
            continue
        wider = _design(controls[:, [*kept, index]])
        leverage = np.sum(wider * np.linalg.pinv(wider).T, axis=1)
        if np.linalg.cond(wider) < 1e4 and leverage.max() < 0.8:  # not one replica's accident
            kept.append(index)
    return kept


class Averager:
    """Averages over replicas, less what ``controls[replica, control]`` of zero mean explain.

    The average is the intercept of a regression on the controls. Its variance comes from the
    residuals, each corrected for its leverage as leaving that replica out would. With no controls
    these are the plain mean and its usual error.
    """

    def __init__(self, controls: np.ndarray) -> None:
        count, design = len(controls), _design(controls)
        self._design, self._fit = design, np.linalg.pinv(design)
        leverage = np.sum(design * self._fit.T, axis=1)
        self._variance_weights = (self._fit[0] / (1 - leverage)) ** 2 * (1 - 1 / count)

    def __call__(self, values: np.ndarray) -> Estimate:
        """Average over the first axis. einsum, unlike BLAS, adds in one order on any node."""
        coefficients = np.einsum("cr,r...->c...", self._fit, values)
        residuals = values - np.einsum("rc,c...->r...", self._design, coefficients)
        variance = np.einsum("r,r...->...", self._variance_weights, residuals**2)
        return Estimate(coefficients[0], np.sqrt(variance))


def plain_average(values: np.ndarray) -> Estimate:
    """The mean over replicas and its error."""
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def linearised_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A value for each replica, whose mean is Σ top / Σ bottom and whose scatter gives its error.

    Sums are pooled before dividing, because a short run's own ratio is biased.
    """
    scale = bottom.mean(axis=0)
    ratio = top.mean(axis=0) / scale
    return ratio + (top - ratio * bottom) / scale
