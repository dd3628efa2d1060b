"""Control variates for frozen networks, whose scatter is most of the error of σ.

A network's stress in a flat plane is cheap and follows its σ closely. Each simulated network is
compared with others that are drawn but never simulated. The difference has a mean of exactly
zero, however rough the stress, and the analysis regresses it out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.compile import entry
from ..kernels.random import batch_buffer, fill_uniform
from ..kernels.simd import load8, repeat8, store, total
from ..model.case import Case
from ..model.lattice import Graph
from ..planning.scales import longest_modes
from .plane import Plane, relax, stress
from .state import State, Sums
from .system import System

BATCHES = 4  # of eight networks, the simulated one among them


class Comparison(NamedTuple):
    """What comparing networks needs."""

    plane: Plane
    bonds: np.ndarray  # [direction, link]: their components along each longest wave
    bearing: np.ndarray  # [link]: its share of the intact net's tension
    background: float  # K_k/k², and a rough tension for the anchors' entropy
    iterations: int
    draws: np.ndarray


def bonds_along_longest(case: Case, graph: Graph) -> np.ndarray:
    """The links' components along each wave at which ``tension`` is read."""
    return np.array([graph.bonds @ mode for mode in longest_modes(case.network)], np.float32)


def make_comparison(case: Case, graph: Graph, plane: Plane, bearing: np.ndarray) -> Comparison:
    """Allocate what comparing networks needs."""
    anchors, membrane = len(graph.sites), case.membrane
    k = 2 * math.pi / max(graph.box)
    background = membrane.stiffness(k) / k**2
    background += 0.4 * anchors / case.network.area * case.mobile
    iterations = round(1.5 * math.sqrt(anchors)) if case.mobile else 0
    bonds, draws = bonds_along_longest(case, graph), batch_buffer(plane.weight.size)
    return Comparison(plane, bonds, bearing, background, iterations, draws)


@entry
def compare_networks(system: System, comparison: Comparison, state: State, sums: Sums) -> None:
    """Add the state's network to the control variates."""
    springs, plane = system.springs, comparison.plane
    weak, others = springs.weak / springs.strong, 8 * BATCHES - 1
    own = all_power = excess = 0.0
    for batch in range(BATCHES):
        fill_uniform(state.thermal, comparison.draws)
        occupancy = repeat8(0)
        for link in range(springs.tail.size):
            intact = simd.floor(load8(comparison.draws, 8 * link) + springs.p)
            if batch == 0:
                intact = simd.shift_in(state.intact[link], intact)
            occupancy += comparison.bearing[link] * (intact - springs.p)
            store(plane.weight, 8 * link, weak + (1 - weak) * intact)
        excess += total(occupancy)

        power = repeat8(0)
        for bonds in comparison.bonds:
            for link in range(springs.tail.size):
                store(plane.offset, 8 * link, repeat8(bonds[link]))
            relax(springs, plane, 0.0, comparison.iterations)
            tension = simd.maximum(stress(springs, plane, system.mesh.area), 0)
            power += 1 / (comparison.background + tension)
        own += power[0] if batch == 0 else 0.0
        all_power += total(power)
    sums.controls[1] += own - (all_power - own) / others
    sums.controls[2] += excess
