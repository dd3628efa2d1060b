"""Time correlations of the longest modes, and their relaxation times."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.grid import Grid
from .errors import linearised_ratio, plain_average

FIT_FLOOR = np.exp(-1.5)  # the correlation down to which a relaxation time is fitted


@dataclass(frozen=True)
class Correlations:
    """⟨h_k(t) h_k*(t + lag)⟩ / ⟨|h_k|²⟩ as [lag, mode], and each mode's relaxation time.

    The time is fitted to the logarithm from the first lag above zero, since FSBD's averaged
    noise shifts the value at zero lag. It is NaN where fewer than two lags lie above e^-1.5.
    """

    m: np.ndarray
    n: np.ndarray
    k: np.ndarray  # 1/µm
    lags: np.ndarray  # s
    correlation: np.ndarray
    correlation_error: np.ndarray
    time: np.ndarray  # s
    time_error: np.ndarray


def _relaxation(lags: np.ndarray, replicas: np.ndarray) -> tuple[float, float]:
    mean = replicas.mean(axis=0)
    end = np.argmax(np.append(mean, 0) < FIT_FLOOR)
    if end < 3:
        return np.nan, np.nan
    times, mean, replicas = lags[1:end], mean[1:end], replicas[:, 1:end]
    centred = times - times.mean()
    logarithms = np.log(mean) + replicas / mean - 1
    rate = plain_average(-logarithms @ centred / (centred @ centred))
    return 1 / rate.value, rate.error / rate.value**2


def correlations(grid: Grid, lag_time: float, arrays: Mapping[str, np.ndarray]) -> Correlations:
    """Estimate the correlations from the replicas' lagged sums."""
    measured = arrays["sums/pairs"][0] > 0
    lagged = arrays["sums/lagged"][:, measured] / arrays["sums/pairs"][:, measured, None]
    n, m = (index[: lagged.shape[2]] for index in grid.distinct_modes())
    lags = lag_time * np.arange(lagged.shape[1])
    replicas = linearised_ratio(lagged, lagged[:, :1])
    mean = plain_average(replicas)
    time, error = np.transpose([_relaxation(lags, replicas[..., i]) for i in range(n.size)])
    return Correlations(grid.m[n, m], n, grid.k[n, m], lags, mean.value, mean.error, time, error)
