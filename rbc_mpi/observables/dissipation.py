"""The work that switching does on the net, which the fluid then takes up as heat.

Each event changes the net's energy by ΔU. Adding up rate × ΔU over all links is quieter than adding
up the events that happen to occur. In a steady state each link rejoins as often as it breaks. So a
constant in its ΔU adds only noise, and is taken off.
"""

import math
from typing import Any

import numpy as np

from ..model.laws import link_states
from .parts import Estimate, Sampled, Setup, State, Stored, System, linearised_ratio, plain_average

METHODS = ("fsbd",)
SAMPLES_APART = 32  # a pass over the links costs up to a third of a step, and they change slowly
BREAKING, REJOINING = 0, 1
STORED = {
    "events": Stored("sums/event_rates", "1/s"),
    "energy": Stored("sums/event_power", "kT/s"),
    "passes": Stored("sums/event_passes"),
}
SHOWN = {"dissipation": "kT/(s µm²)", "work_per_cycle": "kT"}


class Sums:
    """Sums over links and passes, for breaking and for rejoining."""

    def __init__(self, setup: Setup) -> None:
        links, states = setup.case.links, link_states(setup.case)
        self.active = links.switching
        self.events = np.zeros(2)  # Σ rate
        self.energy = np.zeros(2)  # Σ rate × the rise in energy on rejoining, beyond rise_on_sites
        self.passes = np.zeros(1, np.int64)
        self.k_d, self.k_c = links.k_d, links.rate * links.p
        # That rise against a link's length, and for each link of a flat net with anchors on sites.
        self.energy_rise = np.zeros(0) if setup.case.gaussian else states.energy_rise
        self.nodes_per_length = float(1 / states.length[1])
        on_sites = np.linalg.norm(setup.graph.bonds, axis=1)
        self.rise_on_sites = np.interp(on_sites, states.length, states.energy_rise)


def accumulators() -> dict[str, Any]:
    """A link counts as intact for its share of the step, at whose middle the anchors stand."""
    from ..kernels.compile import kernel
    from ..samplers.geometry import height_sum, square_length
    from ..samplers.links import rate_factors
    from ..samplers.tabulated import piece_of

    @kernel
    def add_work(system: System, state: State, own: Sums, index: int) -> None:
        if index % SAMPLES_APART:
            return
        springs, table = system.springs, own.energy_rise
        breaks = joins = released = supplied = 0.0
        for link in range(state.intact.size):
            square = square_length(springs, state.anchors, link)
            rise = springs.push * height_sum(springs, state.anchors, link) if springs.push else 0.0
            rise -= own.rise_on_sites[link]
            if table.size:
                node, beyond = piece_of(math.sqrt(square) * own.nodes_per_length, table.size)
                rise = rise + table[node] + beyond * (table[node + 1] - table[node])
            else:
                rise += (springs.strong - springs.weak) * square / 2
            breaking = float(springs.time_intact[link])
            rejoining = 1.0 - breaking
            if not system.switching.constant:
                factors = rate_factors(system, state, link)
                breaking, rejoining = breaking * factors[0], rejoining * factors[1]
            breaks, released = breaks + breaking, released + breaking * rise
            joins, supplied = joins + rejoining, supplied + rejoining * rise
        own.events[BREAKING] += own.k_d * breaks
        own.energy[BREAKING] += own.k_d * released
        own.events[REJOINING] += own.k_c * joins
        own.energy[REJOINING] += own.k_c * supplied
        own.passes[0] += 1

    return {"sample": add_work}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The dissipation in kT/(s µm²), and the work in kT for a link to break and rejoin once.

    Without events, or in FMC's equilibrium, no work is done.
    """
    fields = dict.fromkeys(f"{name}{end}" for name in SHOWN for end in ("", "_error"))
    if not sampled.case.links.switching or sampled.case.method not in METHODS:
        return fields | Estimate(0.0, 0.0).named("dissipation")
    if not sampled.has(STORED["passes"]) or not sampled[STORED["passes"]].all():
        return fields
    events, energy = (sampled[STORED[n]] / sampled[STORED["passes"]] for n in ("events", "energy"))
    if not events.sum():
        return fields | Estimate(0.0, 0.0).named("dissipation")
    # The mean rise of an event, which a chance excess of one kind of event would add to the work.
    beyond_the_mean = energy - events * energy.sum() / events.sum()
    power = beyond_the_mean[:, REJOINING] - beyond_the_mean[:, BREAKING]
    per_area = plain_average(power / sampled.grid.area)
    per_cycle = plain_average(linearised_ratio(power, events.mean(axis=1)))
    return per_area.named("dissipation") | per_cycle.named("work_per_cycle")
