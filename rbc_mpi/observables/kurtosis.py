"""The kurtosis of the height at one point, ⟨δh⁴⟩/⟨δh²⟩², which is 3 if the height is Gaussian."""

import math
from typing import Any, NamedTuple

import numpy as np

from .averaging import plain_average
from .parts import Accumulators, Sampled, Setup, State, Stored, System

SAMPLES_APART = 16  # the longest waves set the height, and they change slowly


class Moments(NamedTuple):
    """Σ h⁰ to Σ h⁴, for the height at the origin in µm."""

    active: bool
    sums: np.ndarray


STORED = {"sums": Stored("sums/height_moments", "µm⁰ to µm⁴")}


def blank(setup: Setup) -> Moments:
    """Every run measures it."""
    return Moments(True, np.zeros(5))


def accumulators() -> Accumulators:
    """Add the height's powers."""
    from ..kernels.compile import kernel
    from ..samplers.patch import at_origin

    @kernel
    def add_moments(system: System, state: State, own: Moments, index: int) -> None:
        if index % SAMPLES_APART == 0:
            height, power = at_origin(state.modes), 1.0
            for order in range(own.sums.size):
                own.sums[order] += power
                power *= height

    return {"sample": add_moments}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The field ``kurtosis``, about the mean of all replicas."""
    if not sampled.has(STORED["sums"]) or not sampled[STORED["sums"]][:, 0].all():
        return {"kurtosis": None, "kurtosis_error": None}
    raw = (sampled[STORED["sums"]] / sampled[STORED["sums"]][:, :1]).T
    shift = -raw[1].mean()
    first, second, third, fourth = (
        np.sum([math.comb(order, j) * raw[j] * shift ** (order - j) for j in range(order + 1)], 0)
        for order in (1, 2, 3, 4)
    )
    variance = second.mean()
    kurtosis = fourth.mean() / variance**2
    # What each replica adds to it, to first order.
    through_fourth = (fourth - 4 * third.mean() * first) / variance**2
    return plain_average(through_fourth - 2 * kurtosis * (second / variance - 1)).named("kurtosis")
