"""What an instrument makes of the motion: a camera's exposure, a blur, and a filter in time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..theory.parameters import PARAMETERS, Values, parameters_at
from ..theory.shapes import Decays
from .model import Effect, Observations, Rival
from .settings import Options

WIDTHS = ("blur", "noise_width", "cutoff")  # which smooth a contour's motion, its noise, and both
WIDEST_BLUR = 0.25  # µm, that a microscope which shows flicker may have
NO_FILTER = {"low_pass": math.inf, "unfiltered": 0.0}
IMAGES = np.arange(-12, 13)[:, None]  # multiples of the sampling rate whose aliases are summed
UNDECLARED = (
    "the power falls too fast at high frequencies, as if a detector's low-pass filter or a "
    "smoothing in time had cut it off at about {low_pass}. Pass --low-pass with the filter's "
    "frequency, or --low-pass fit"
)


def kept_share(x: np.ndarray) -> np.ndarray:
    """B = 2(x − 1 + e^−x)/x², the share of a term's variance that survives an exposure of x τ."""
    large = np.maximum(x, 1e-3)  # below that, the series is the more precise
    return np.where(x > 1e-3, 2 * (large + np.expm1(-large)) / large**2, 1 - x / 3 + x**2 / 12)


def _next_frame(rate: np.ndarray, interval: float, exposure: float) -> np.ndarray:
    """G, the covariance of neighbouring frames over the term's variance."""
    x = np.maximum(rate * exposure, 1e-300)
    return (np.expm1(-x) / x) ** 2 * np.exp(-rate * max(interval - exposure, 0))


def variance(terms: Decays, exposure: float) -> np.ndarray:
    """The variance of one frame in µm², for an ``exposure`` in s."""
    return np.sum(terms.variance * kept_share(terms.rate * exposure), axis=-1)


def covariance(terms: Decays, lags: np.ndarray, interval: float, exposure: float) -> np.ndarray:
    """[mode, lag]: the covariance in µm² of frames that are ``lags`` ≥ 1 intervals apart."""
    first = terms.variance * _next_frame(terms.rate, interval, exposure)
    decay = np.exp(-terms.rate[:, None, :] * interval * (lags[:, None] - 1))
    return np.sum(first[:, None, :] * decay, axis=-1)


def sampled_spectrum(
    terms: Decays, frequency: np.ndarray, interval: float, exposure: float
) -> np.ndarray:
    """[mode, frequency]: the mean of the periodogram |Σ c(t) e^(iθt)|²/M of M frames, in µm².

    Frames are ``interval`` seconds apart, and θ = 2π × frequency × interval. This is the Fourier
    series of :func:`variance` and :func:`covariance`, so blur and aliasing are in it exactly.
    White noise of variance s² would add s² at every frequency.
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


def continuous_spectrum(terms: Decays, frequency: np.ndarray, exposure: float) -> np.ndarray:
    """[mode, frequency]: the two-sided PSD in µm²/Hz of a running mean over the exposure."""
    rate, omega = terms.rate[:, None, :], 2 * np.pi * frequency[:, None]
    lorentzians = 2 * terms.variance[:, None, :] * rate / (rate**2 + omega**2)
    return lorentzians.sum(axis=-1) * np.sinc(frequency * exposure) ** 2


def left_by_blur(q: np.ndarray, width: float) -> np.ndarray:
    """The share of the power at q, in 1/µm, that a Gaussian of this width in µm leaves.

    A negative width stands for a negative square, which sharpens.
    """
    return np.exp(-(q**2) * width * abs(width))


@dataclass(frozen=True)
class Filter:
    """An analogue low-pass filter. It weakens the noise and the motion that would be aliased too.

    Half of the power passes at the frequency ``low_pass``, and the share ``unfiltered`` of the
    amplitude passes at any frequency, as in a photodiode.
    """

    order: int = 1

    def gains(self, frequency: np.ndarray, rate: float | None, v: Values) -> tuple[Any, Any]:
        """The shares of the membrane's power and of the noise's that pass, at frequencies in Hz.

        ``rate`` is the sampling rate in Hz, or None if nothing is aliased.
        """
        if v["low_pass"] == math.inf:
            return 1.0, 1.0
        if not rate:
            passed = self._passed(frequency / v["low_pass"], v)
            return passed, passed
        return self._sampled_gains(frequency, rate, v)

    def _sampled_gains(self, frequency: np.ndarray, rate: float, v: Values) -> tuple[Any, Any]:
        aliases = np.abs(frequency + rate * IMAGES)
        motion = aliases ** (-5 / 3) * np.sinc(aliases * v["exposure"]) ** 2
        through = self._passed(aliases / v["low_pass"], v)
        noise = through.sum(axis=0) / self._passed(rate * IMAGES / v["low_pass"], v).sum()
        return (motion * through).sum(axis=0) / motion.sum(axis=0), noise

    def _passed(self, relative: np.ndarray, v: Values) -> np.ndarray:
        direct = v["unfiltered"] ** 2
        return direct + (1 - direct) / (1 + relative ** (2 * self.order))


class Smoothing(Filter):
    """It acts on the samples: y(t) = a y(t − 1) + (1 − a) x(t), continued beyond half the rate."""

    def _sampled_gains(self, frequency: np.ndarray, rate: float, v: Values) -> tuple[Any, Any]:
        corner = v["low_pass"]
        width = math.sin(math.pi * corner / rate) if 2 * corner < rate else 2 * corner / rate
        passed = self._passed(np.sin(np.pi * frequency / rate) / width, v)
        return passed, passed


FILTERS: dict[str, Filter] = {
    "rc": Filter(order=1),
    "butterworth-2": Filter(order=2),
    "butterworth-4": Filter(order=4),
    "smoothing": Smoothing(),
}


def low_pass(
    options: Options,
    highest: float,
    suspected: Sequence[str],
    seen_through: Callable[[Filter], Observations],
) -> Effect:
    """The filter that the user gives, or else the ``suspected`` ones as rivals.

    The data end at the frequency ``highest``, in Hz. ``seen_through`` gives them under a filter.
    """
    corner, rivals = PARAMETERS["low_pass"].within(highest / 3000, 300 * highest), []
    if options.low_pass is None:
        corner = corner.at(math.inf)
        # Filters have many shapes, so one of ours may account for only a part of the misfit.
        for name in suspected:
            parts = [seen_through(FILTERS[name])]
            rivals.append(Rival(UNDECLARED, ("low_pass",), parts, share=0.5))
    else:
        corner = corner.at(options.given("low_pass", "Hz"))
    return Effect({"low_pass": corner} | parameters_at(unfiltered=0.0), rivals)
