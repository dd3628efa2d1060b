"""The share of intact links, which must be measured unless the rates are constant."""

from typing import Any

import numpy as np

from ..model.laws import kinetics_of
from .parts import Estimate, Sampled, Setup, State, Stored, System, plain_average

AGEING = 0.005  # the share of anchors that may be lost before the run is warned of
TORN = 1e-4  # a link's odds of being intact, over those of constant rates, at which it is lost
STORED = {"intact": Stored("sums/intact")}


class Sums:
    """The share of intact links, summed over samples. It is empty if the rates are constant."""

    def __init__(self, setup: Setup) -> None:
        self.active = not setup.system.switching.constant
        self.intact = np.zeros(1 if self.active else 0)


def accumulators() -> dict[str, Any]:
    """Count the intact links at each sample."""
    from ..kernels.compile import kernel

    @kernel
    def add_occupancy(system: System, state: State, own: Sums, index: int) -> None:
        for link in range(state.intact.size):
            own.intact[0] += state.intact[link] / state.intact.size

    return {"sample": add_occupancy}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The field ``p``."""
    if not sampled.has(STORED["intact"]):
        return Estimate(sampled.case.links.p, 0.0).named("p")
    return plain_average(sampled[STORED["intact"]][:, 0] / sampled.samples).named("p")


def warnings(sampled: Sampled) -> list[str]:
    """A warning if the net is losing anchors, and so has no steady state."""
    case, links = sampled.case, sampled.case.links
    if not sampled.has(STORED["intact"]):
        return []
    kinetics, graph = kinetics_of(case), case.network.graph()
    lengths = graph.lengths(sampled.arrays["state/anchors"])
    consequence = "So p keeps falling, and the result depends on the run's length"
    replica, link = np.nonzero(lengths < kinetics.capture_radius)  # near enough to rejoin
    held = np.zeros((len(lengths), len(graph.sites)), bool)
    held[replica, graph.tail[link]] = held[replica, graph.head[link]] = True
    lost = 1 - held[:, np.union1d(graph.tail, graph.head)].mean()  # some may have no link at all
    if lost > AGEING:
        cause = f"{lost:.1%} of the anchors have drifted out of reach, and they seldom return"
        return [f"the net ages: {cause}. {consequence}"]
    if links.tethered or not case.mobile or not kinetics.continuous_rates:
        return []
    if links.drive < 1:
        return [
            "the net has no steady state: with links.drive below 1 and links.weak near 0, an "
            f"anchor that loses its links may drift off for good. {consequence}. Raise links.weak"
        ]
    rejoining, breaking = kinetics.factors_at(lengths)
    best_odds = np.exp(min(0, np.max(kinetics.log_factors[0] - kinetics.log_factors[1])))
    torn = np.mean(rejoining < TORN * best_odds * breaking)
    if torn <= AGEING:
        return []
    cause = f"{torn:.1%} of the links are so stretched that their rate law never lets them hold"
    return [f"the net ages, and has no steady state: {cause}. {consequence}. Raise links.weak"]
