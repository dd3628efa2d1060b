"""Time correlations of the longest modes, and their relaxation times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import aligned
from ..notebooks import Columns
from .parts import Sampled, Setup, State, Stored, System, linearised_ratio, plain_average

METHODS = ("fsbd",)
FIT_FLOOR = np.exp(-1.5)  # the correlation down to which a relaxation time is fitted
STORED = {
    "products": Stored("sums/lagged", "µm²"),
    "pairs": Stored("sums/pairs"),
    "history": Stored("sums/history", "µm"),
}


class Sums:
    """Products of the tracked modes' amplitudes at two times."""

    def __init__(self, setup: Setup) -> None:
        self.tracked = setup.tracked_modes()
        lags, modes = setup.case.record.lags, len(self.tracked)
        self.active = lags > 0
        self.products = np.zeros((lags, modes))  # Σ Re c_k(t) c_k*(t - lag)
        self.pairs = np.zeros(lags, np.int64)  # how many terms each of those holds
        self.history = np.zeros((lags, modes, 2), np.float32)  # a ring of recent c_k
        self.latest = aligned((modes + 7, 2))  # scratch: the present c_k, and zeros to fill vectors


def accumulators() -> dict[str, Any]:
    """Multiply each entry with all earlier ones that the ring still holds."""
    from ..kernels.compile import kernel
    from ..kernels.simd import load8, load16, pair_sums, store, widen

    @kernel
    def add_products(system: System, state: State, own: Sums, index: int) -> None:
        lags, count, history, latest = own.pairs.size, len(own.tracked), own.history, own.latest
        now = index % lags
        for mode in range(count):
            m, n = own.tracked[mode, 0], own.tracked[mode, 1]
            real, imaginary = system.mesh.complex_modes(state.modes, m, n)
            history[now, mode, 0] = latest[mode, 0] = real[0] / 2
            history[now, mode, 1] = latest[mode, 1] = imaginary[0] / 2
        for mode in range(0, count, 8):
            for lag in range(min(lags, index + 1)):
                then, at = now - lag + (lags if lag > now else 0), lag * count + mode
                both = load16(latest, 2 * mode) * load16(history, 2 * (then * count + mode))
                store(own.products, at, load8(own.products, at) + widen(pair_sums(both)))
        for lag in range(min(lags, index + 1)):
            own.pairs[lag] += 1

    return {"entry": add_products}


@dataclass(frozen=True)
class Correlations(Columns):
    """The longest modes' time correlations, and their relaxation times.

    The time is fitted to the logarithm from the first lag above zero, since FSBD's averaged
    noise shifts the value at zero lag. It is NaN where fewer than two lags lie above e^-1.5.
    As a pandas table, it has a row for each lag and mode.

    Attributes:
        m: Each mode's number of wavelengths along x.
        n: Its number of wavelengths along y.
        k: Its wavenumber, in 1/µm.
        lags: The delays, in s.
        correlation: ⟨h_k(t) h_k*(t + lag)⟩ / ⟨|h_k|²⟩, as ``[lag, mode]``.
        correlation_error: Its standard error.
        time: Each mode's relaxation time, in s.
        time_error: Its standard error.
    """

    m: np.ndarray
    n: np.ndarray
    k: np.ndarray
    lags: np.ndarray
    correlation: np.ndarray
    correlation_error: np.ndarray
    time: np.ndarray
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


def estimate_correlations(sampled: Sampled) -> Correlations:
    """Estimate the correlations from the replicas' lagged sums."""
    grid, pairs = sampled.grid, sampled[STORED["pairs"]]
    measured = pairs[0] > 0
    lagged = sampled[STORED["products"]][:, measured] / pairs[:, measured, None]
    lagged = sampled.by_mode(lagged.swapaxes(1, 2)).swapaxes(1, 2)
    m, n = (index[: lagged.shape[2]] for index in grid.distinct_modes())
    lags = sampled.plan.lag_time * np.arange(lagged.shape[1])
    replicas = linearised_ratio(lagged, lagged[:, :1])
    times = np.transpose([_relaxation(lags, replicas[..., i]) for i in range(n.size)])
    return Correlations(grid.m[n, m], n, grid.k[n, m], lags, *plain_average(replicas), *times)
