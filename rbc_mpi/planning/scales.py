"""Rough scales of a case. They size a run and never enter its result."""

import math
from dataclasses import dataclass

from ..model.case import Case, Network
from ..theory.medium import any_rate, lattice_tension
from ..theory.membrane import relaxation_time


def longest_modes(network: Network) -> list[tuple[int, int]]:
    """The (m, n) at which ``tension`` is read: y wins a tie, and a square lattice uses both."""
    width, length = network.box
    if network.lattice == "square" and network.columns == network.rows and network.row_pitch == 1:
        return [(0, 1), (1, 0)]
    return [(1, 0)] if width > length * (1 + 1e-9) else [(0, 1)]


@dataclass(frozen=True)
class Scales:
    """Estimates from mean-field theory."""

    k: float  # the longest wave, 1/µm
    intact_tension: float  # σ(1) along the stiffer axis, kT/µm²
    psi: float  # σ(p)/σ(1)
    membrane_time: float  # τ_m of the longest wave, on the long side, s
    softest: float  # the graph Laplacian's smallest eigenvalue above zero
    stiffest: float  # and its largest


def scales_of(case: Case) -> Scales:
    """Estimate a case's scales."""
    network, links, membrane = case.network, case.links, case.membrane
    k = 2 * math.pi / max(network.box)
    tensions = [
        lattice_tension(network.lattice, network.spring, network.row_pitch, axis) for axis in (0, 1)
    ]
    speed = links.rate / (network.diffusion * network.spring) if case.mobile else math.inf
    psi = float(any_rate(links.p, speed, network.lattice, links.weak))
    # A net with broken links can be much softer than the mean one.
    low = membrane.tension + psi * min(tensions) * (0.5 if links.mixed else 1)
    time = float(relaxation_time(k, membrane.kappa, low, membrane.viscosity))
    softest = (2 * math.pi / max(network.columns, network.rows)) ** 2
    stiffest = float(network.kind.eigenvalues(48).max())
    return Scales(k, max(tensions), psi, time, min(softest, 4), stiffest)
