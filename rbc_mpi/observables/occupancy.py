"""The share of intact links, which must be measured unless the rates are constant."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..model.stored import Stored
from .averaging import Estimate, plain_average
from .parts import Sampled, Setup

if TYPE_CHECKING:
    from ..samplers.observing import Accumulator
    from ..samplers.state import State
    from ..samplers.system import System

AGEING = 0.005  # the share of anchors that may be lost before the run is warned of


class Occupancy(NamedTuple):
    """The share of intact links, summed over samples. It is empty if the rates are constant."""

    active: bool
    intact: np.ndarray


STORED = {"intact": Stored("sums/intact")}


def blank(setup: Setup) -> Occupancy:
    """An empty sum."""
    measured = not setup.system.switching.constant
    return Occupancy(measured, np.zeros(int(measured)))


def accumulators() -> dict[str, "Accumulator"]:
    """Count the intact links at each sample."""
    from ..kernels.compile import kernel

    @kernel
    def add_occupancy(system: "System", state: "State", own: Occupancy, index: int) -> None:
        for link in range(state.intact.size):
            own.intact[0] += state.intact[link] / state.intact.size

    return {"sample": add_occupancy}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The field ``p``."""
    if not sampled.has(STORED["intact"]):
        return Estimate(sampled.case.links.p, 0.0).named("p")
    return plain_average(sampled[STORED["intact"]][:, 0] / sampled.samples).named("p")


def _lost_anchors(sampled: Sampled) -> float:
    """The share of anchors that ended too far from all their neighbours for a link to rejoin."""
    from ..model.kinetics import kinetics_of

    graph, places = sampled.case.network.graph(), sampled.arrays["state/anchors"][..., :2]
    spans = places[:, graph.head] + graph.shift - places[:, graph.tail]
    near = np.linalg.norm(spans, axis=-1) < kinetics_of(sampled.case).capture_radius
    (replica, link), held = np.nonzero(near), np.zeros(places.shape[:2], bool)
    held[replica, graph.tail[link]] = held[replica, graph.head[link]] = True
    linked = np.union1d(graph.tail, graph.head)  # a user's net may have anchors with no link
    return float(1 - held[:, linked].mean())


def warnings(sampled: Sampled) -> list[str]:
    """A warning if the net is losing anchors, and so has no steady state."""
    if not sampled.has(STORED["intact"]) or (lost := _lost_anchors(sampled)) <= AGEING:
        return []
    return [
        f"the net ages: {lost:.1%} of the anchors have drifted out of reach, and they seldom "
        "return. So p keeps falling, and the result depends on the run's length"
    ]
