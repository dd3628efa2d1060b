"""Rough scales of a case. They size a run and never enter its result."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..model.case import Case
from ..model.laws import law_of
from ..model.links import Links
from ..model.network import Network
from ..theory.medium import any_rate, lattice_tension
from ..theory.membrane import relaxation_time

# For other force laws. A law that is slack at the lattice's length still meets its stiff part as it
# fluctuates; and one taut link relaxes as fast as a whole net with this share of its stiffness.
SLACK_STIFFNESS, TAUT_LINK = 0.1, 0.15
SOFT_NETWORK = 0.5  # a net with broken links can be this much softer than the mean one
SMALLEST_BOX_EIGENVALUE = 4  # of two anchors across the box, where (2π/n)² no longer holds


@dataclass(frozen=True)
class Scales:
    """Estimates from mean-field theory."""

    k: float  # the longest wave, 1/µm
    intact_tension: float  # σ(1) along the stiffer axis, kT/µm²
    psi: float  # σ(p)/σ(1)
    membrane_time: float  # τ_m of the longest wave, on the long side, s
    softest: float  # the graph Laplacian's smallest eigenvalue above zero
    stiffest: float  # and its largest


@lru_cache(maxsize=16)
def stand_ins(case: Case) -> tuple[Case, Case]:
    """Gaussian cases as soft and as stiff as this one can be: for its slow times, and its step."""
    law, bond = law_of(case), case.network.bond
    if law is None:
        return case, case
    soft = max(law.secant(bond), SLACK_STIFFNESS * law.typical(bond))
    stiff = max(law.typical(bond), TAUT_LINK * law.steepest())
    links = Links.model_construct(p=case.links.p, k_d=case.links.k_d, weak=case.links.weak)
    networks = (case.network.model_copy(update={"spring": spring}) for spring in (soft, stiff))
    soft_case, stiff_case = (
        case.model_copy(update={"network": n, "links": links}) for n in networks
    )
    return soft_case, stiff_case


def _graph_scales(network: Network) -> tuple[list[float], float]:
    """σ(1) along x and y, and the Laplacian's largest eigenvalue or a bound on it."""
    if network.custom:
        graph = network.graph()
        valence = np.bincount(np.concatenate([graph.tail, graph.head]))
        tensions = network.spring * np.sum(graph.bonds**2, axis=0) / network.area
        return tensions.tolist(), float(np.max(valence[graph.tail] + valence[graph.head]))
    name, pitch = network.lattice, network.row_pitch
    largest = float(network.kind.eigenvalues().max()) + (network.defects > 0)
    return [lattice_tension(name, network.spring, pitch, axis) for axis in (0, 1)], largest


def scales_of(case: Case) -> Scales:
    """Estimate a case's scales."""
    case = stand_ins(case)[0]
    network, links, membrane = case.network, case.links, case.membrane
    k = 2 * math.pi / max(network.box)
    tensions, stiffest = _graph_scales(network)
    speed = links.rate / (network.diffusion * network.spring) if case.mobile else math.inf
    psi = float(any_rate(links.p, speed, network.lattice, links.weak))
    low = membrane.tension + membrane.confinement / k**2
    low += psi * min(tensions) * (SOFT_NETWORK if links.mixed else 1)
    time = float(relaxation_time(k, membrane.kappa, low, membrane.viscosity))
    softest = (2 * math.pi / max(network.columns, network.rows)) ** 2
    return Scales(k, max(tensions), psi, time, min(softest, SMALLEST_BOX_EIGENVALUE), stiffest)
