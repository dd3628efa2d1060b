"""Two control variates for slow links, from a flat net without noise.

When links switch more slowly than the anchors move, most of the noise of σ comes from which links
happen to be intact. A flat net with the same links follows that at little cost. Its mean is not
known, so seven more flat nets run beside it, in the other lanes of a vector, with links of their
own that switch at the same rates. All eight are alike in law. So the first one's power less that
of the others has a mean of exactly zero, however rough the flat plane is. ``controls.py`` regresses
it out, and the other nets' excess of links with it.
"""

import math
from typing import Any

import numpy as np

from ..kernels import aligned
from ..model.case import Case
from ..planning.scales import scales_of
from .parts import Setup, State, Stored, System

METHODS = ("fsbd",)
SURFACES = ("patch",)
OTHERS = 7
# Where it repays its cost: (k_c + k_d)/(Dμ) up to the first, and p from the second times the
# threshold. A box with more anchors than the third averages over its links by itself.
FASTEST, SPARSEST, MOST_ANCHORS = 0.3, 0.8, 1000
MOST_RELAXATION = 1.6  # of the net's fastest motion in one move; 2 is unstable
MOST_FIRST_MOVES = 200  # with which the nets catch up at the first sample
ENTROPY = 0.4  # kT per anchor area: a rough tension for mobile anchors. Any value is unbiased.
STORED = {
    "sums": Stored("sums/flat_controls"),
    "weight": Stored("state/flat_weight"),
    "moved": Stored("state/flat_moved", "µm"),
    "generator": Stored("state/flat_generator"),
}


def bonds_along_waves(setup: Setup) -> np.ndarray:
    """[wave, link]: the bonds' components along each longest wave, in µm."""
    modes = setup.case.network.longest_modes()
    return np.array([setup.graph.bonds[:, :2] @ mode for mode in modes], np.float32)


def background(case: Case) -> float:
    """What stiffens the longest wave besides a flat net: K_k/k² and entropy, in kT/µm²."""
    network, k = case.network, 2 * math.pi / max(case.network.box)
    entropy = ENTROPY * network.anchors / network.area if case.mobile else 0.0
    return case.membrane.stiffness(k) / k**2 + entropy


class Sums:
    """Eight flat nets, stretched along each longest wave. They are drawn at the first sample."""

    def __init__(self, setup: Setup) -> None:
        case, links, network = setup.case, setup.case.links, setup.case.network
        anchor_rate = network.diffusion * network.spring
        active = case.scheme == "fast" and case.method == "fsbd" and case.gaussian and case.mobile
        active = active and links.switching and setup.system.switching.constant
        active = active and links.rate <= FASTEST * anchor_rate and network.anchors <= MOST_ANCHORS
        active = active and links.p >= SPARSEST * network.kind.threshold and not case.closed
        self.active = active = active and not links.schedule  # it would set the first net apart

        self.bonds, self.background = bonds_along_waves(setup), background(case)
        rows = len(self.bonds) * network.anchors if active else 0
        self.sums = np.zeros(3 if active else 0)  # the two controls, and the moves in them
        # The other nets' stiffness over μ, with 0 in the first lane.
        self.weight = aligned((self.bonds.shape[1] if active else 0, 8))
        self.moved, self.pull = aligned((rows, 8)), aligned((rows, 8))  # from the sites; scratch
        # The other nets' events take none of the replica's noise.
        self.generator = aligned(64 if active else 0, np.uint32)

        # The samples from one move to the next; and Dμ and k_c + k_d, times that interval.
        interval = setup.plan.stride * setup.plan.time_step
        most = MOST_RELAXATION / scales_of(case).stiffest
        self.apart = max(1, round(most / (anchor_rate * interval))) if active else 1
        self.mobility = min(anchor_rate * interval * self.apart, most)
        self.redraws = links.rate * interval * self.apart


def accumulators() -> dict[str, Any]:
    """Every few samples, switch the other nets' links, and move all nets once."""
    from ..kernels import simd
    from ..kernels.compile import inline, kernel
    from ..kernels.random import BATCH, fill_exponential, uniform
    from ..kernels.simd import load8, repeat8, store, total

    @kernel
    def redraw_others(system: System, own: Sums, redraws: float) -> None:
        """Draw each link afresh with the odds 1 − exp(−redraws), by skipping to the next one."""
        weak, waits = system.springs.weak / system.springs.strong, system.switching.waits
        place, rare = -1.0, -math.log(system.switching.p)  # a wait is longer with the odds p
        while True:
            fill_exponential(own.generator, waits, BATCH)
            for at in range(0, BATCH, 2):
                place += 1 + np.floor(waits[at] / redraws)
                if not place < OTHERS * len(own.weight):
                    return
                link, lane = divmod(np.uint32(place), np.uint32(OTHERS))
                own.weight[link, 1 + lane] = 1 if waits[at + 1] > rare else weak

    @kernel
    def move_nets(system: System, state: State, own: Sums, share: float) -> None:
        """One overdamped move, whose controls count by ``share``."""
        springs, moved, pull = system.springs, own.moved, own.pull
        weak, first = np.float32(springs.weak / springs.strong), simd.shift_in(1, repeat8(0))
        mean, other = weak + (1 - weak) * system.switching.p, 1 - first
        for wave, bonds in enumerate(own.bonds):
            start, stress, unrelaxed = 8 * wave * len(springs.sites), repeat8(0), repeat8(0)
            for link in range(springs.tail.size):
                tail, head = start + 8 * springs.tail[link], start + 8 * springs.head[link]
                real = weak + (np.float32(1) - weak) * np.float32(state.intact[link])
                weight = load8(own.weight, 8 * link) + real * first
                force = weight * (bonds[link] + load8(moved, head) - load8(moved, tail))
                store(pull, tail, load8(pull, tail) + force)
                store(pull, head, load8(pull, head) - force)
                stress += force * bonds[link]
                unrelaxed += (weight - mean) * (bonds[link] * bonds[link])
            tension = simd.maximum(stress * (springs.strong / system.mesh.area), 0)
            own.sums[0] += share * total((first - other / OTHERS) / (own.background + tension))
            own.sums[1] += share * total(other * unrelaxed)
        for at in range(0, moved.size, 8):
            store(moved, at, load8(moved, at) + own.mobility * load8(pull, at))
            store(pull, at, repeat8(0))

    @inline
    def follow_links(system: System, state: State, own: Sums, index: int) -> None:
        if index % own.apart:
            return
        if not own.generator[0] | own.generator[16]:  # it has no seed yet
            for word in range(own.generator.size):
                own.generator[word] = np.uint32(uniform(state.event_generator) * 2.0**32)
        started = own.sums[2] > 0
        redraw_others(system, own, own.redraws if started else math.inf)
        catching_up = 0 if started else int(min(1 / own.redraws, MOST_FIRST_MOVES))
        for move in range(catching_up + 1):
            move_nets(system, state, own, 0.0 if move < catching_up else 1.0)
        own.sums[2] += 1

    return {"sample": follow_links}
