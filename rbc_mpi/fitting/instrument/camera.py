"""What an instrument records of decaying terms, when each frame is a mean over an exposure."""

import numpy as np

from ..waves import Terms


def kept_share(x: np.ndarray) -> np.ndarray:
    """B = 2(x − 1 + e^−x)/x², the share of a term's variance that survives an exposure of x τ."""
    large = np.maximum(x, 1e-3)  # below that, the series is the more precise
    return np.where(x > 1e-3, 2 * (large + np.expm1(-large)) / large**2, 1 - x / 3 + x**2 / 12)


def _next_frame(rate: np.ndarray, interval: float, exposure: float) -> np.ndarray:
    """G, the covariance of neighbouring frames over the term's variance."""
    x = np.maximum(rate * exposure, 1e-300)
    return (np.expm1(-x) / x) ** 2 * np.exp(-rate * max(interval - exposure, 0))


def variance(terms: Terms, exposure: float) -> np.ndarray:
    """The variance of one frame in µm², for an ``exposure`` in s."""
    return np.sum(terms.variance * kept_share(terms.rate * exposure), axis=-1)


def covariance(terms: Terms, lags: np.ndarray, interval: float, exposure: float) -> np.ndarray:
    """[mode, lag]: the covariance in µm² of frames that are ``lags`` ≥ 1 intervals apart."""
    first = terms.variance * _next_frame(terms.rate, interval, exposure)
    decay = np.exp(-terms.rate[:, None, :] * interval * (lags[:, None] - 1))
    return np.sum(first[:, None, :] * decay, axis=-1)


def sampled_spectrum(
    terms: Terms, frequency: np.ndarray, interval: float, exposure: float
) -> np.ndarray:
    """[mode, frequency]: the mean of the periodogram |Σ c(t) e^(iθt)|²/M of M frames, in µm².

    It is the Fourier series of :func:`variance` and :func:`covariance`, so blur and aliasing are
    in it exactly. White noise of variance s² would add s² at every frequency.

    Args:
        terms: What the signal is made of.
        frequency: In Hz; θ = 2π × frequency × interval.
        interval: From one frame to the next, in s.
        exposure: In s.
    """
    exposure = min(exposure, interval)  # which it may pass by rounding
    x, following = terms.rate * exposure, _next_frame(terms.rate, interval, exposure)
    lost, kept = -np.expm1(-terms.rate * interval), kept_share(x)  # lost: memory, in one interval
    swing = 4 * np.sin(np.pi * frequency * interval) ** 2  # 2 − 2 cos θ
    # A term adds its variance times (level + slope × swing)/(lost² + (1 − lost) swing). For a very
    # slow one the slope is a small difference, which its series keeps clear of rounding errors.
    level = lost * (kept * lost + 2 * following)
    slope = np.where(x > 1e-2, kept * (1 - lost) - following, (lost - 1) * x * (1 / 3 + x * x / 60))
    # Fits spend most of their time here, so products of matrices do the sums.
    below = np.stack([lost**2, 1 - lost], axis=-1) @ np.stack([np.ones_like(swing), swing])
    sums = (terms.variance[:, None] * np.stack([level, slope], axis=1)) @ np.reciprocal(below)
    return sums[:, 0] + swing * sums[:, 1]


def continuous_spectrum(terms: Terms, frequency: np.ndarray, exposure: float) -> np.ndarray:
    """[mode, frequency]: the two-sided PSD in µm²/Hz of a running mean over the exposure."""
    rate, omega = terms.rate[:, None, :], 2 * np.pi * frequency[:, None]
    lorentzians = 2 * terms.variance[:, None, :] * rate / (rate**2 + omega**2)
    return lorentzians.sum(axis=-1) * np.sinc(frequency * exposure) ** 2
