"""Which theory applies to a case, and the tension that it gives."""

import math
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.foreign import has_known_parts
from ..model.kinetics import kinetics_of
from .medium import any_rate, lattice_tension
from .membrane import effective_tension
from .pinned import pinned_spectrum

MOST_ANCHORS = 400  # for the exact pinned solution, which takes about a second there


class Expectation(NamedTuple):
    """What a theory says of some modes."""

    name: str  # what a legend calls the theory
    tension: np.ndarray  # σ_eff of each mode, in kT/µm²
    by_mode: bool = False  # whether it depends on a wave's direction, so that no one curve shows it


def expectation(case: Case, m: np.ndarray, n: np.ndarray) -> Expectation | None:
    """The best theory for the modes (m, n) of a case, or None if its assumptions do not hold."""
    network, links, membrane = case.network, case.links, case.membrane
    k = 2 * np.pi * np.hypot(m / network.box[0], n / network.box[1])
    bare = membrane.tension + membrane.confinement / k**2
    if case.free:
        return Expectation("exact: no springs act", bare)
    if not case.gaussian or case.forced or not has_known_parts(case):
        return None
    if not case.mobile and not links.mixed and network.anchors <= MOST_ANCHORS:
        intact = np.full(network.graph().tail.size, links.p)
        power = pinned_spectrum(case, m, n, intact, case.sampling.grid)
        tension = effective_tension(k, power, network.area, membrane.kappa)
        return Expectation("exact: pinned anchors", tension, by_mode=True)
    if network.custom or network.defects or not kinetics_of(case).constant:
        return None
    speed = links.rate / (network.diffusion * network.spring) if case.mobile else math.inf
    axis = network.longest_modes()[0][1]  # of the box's longest wave
    whole = lattice_tension(network.lattice, network.spring, network.row_pitch, axis)
    whole *= network.stretch ** (-2 if axis else 2)
    added = whole * float(any_rate(links.p, speed, network.lattice, links.weak))
    diluted = "effective medium" if case.mobile else "the links' mean stiffness"
    name = diluted if links.mixed else "the lattice's tension"
    return Expectation(f"long waves: {name}", bare + added)
