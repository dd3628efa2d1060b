"""A box's σ(1), estimated before any simulation. It only scales the errors that are asked for."""

from functools import lru_cache

import numpy as np

from ..model.case import Case, Membrane
from ..model.lattice import Graph
from ..model.network import Network
from ..planning.scales import harmonic_bounds
from ..theory.pinned import pinned_spectrum

FEW_ANCHORS = 50  # up to here the exact pinned solution takes milliseconds


def _share_left_at_rest(graph: Graph, along: np.ndarray) -> float:
    """The share of Σ b² along an axis that is left once the anchors have settled in the plane.

    It is 1 for a lattice, and 0 for a net that does not reach around the box.
    """
    from scipy import sparse  # slow to load, and needed for a user's own nets only

    anchors = sparse.eye_array(len(graph.sites), format="csr")
    incidence = anchors[graph.head] - anchors[graph.tail]
    moved = sparse.linalg.lsqr(incidence, -along, iter_lim=10 * len(graph.sites))[0]
    return float(np.sum((along + incidence @ moved) ** 2) / (np.sum(along**2) or 1))


@lru_cache(maxsize=64)
def _of_gaussian_net(network: Network, membrane: Membrane) -> float:
    graph, (mode, *_) = network.graph(), network.longest_modes()
    k, along = 2 * np.pi / np.dot(mode, graph.box), graph.bonds @ mode
    # Each link's energy in the longest wave, which is less than a long wave's k²b² would give.
    tension = network.spring * np.sum(2 - 2 * np.cos(k * along)) / (network.area * k**2)
    if network.anchors <= FEW_ANCHORS:  # the sheet gives way between them, by up to a half
        case = Case.model_construct(network=network, membrane=membrane)
        points = (4 * network.columns, 4 * network.rows)
        power = pinned_spectrum(case, *mode, grid=points)
        tension = (network.area / power - membrane.stiffness(k)) / k**2
    if not network.custom:
        return float(tension)
    if network.diffusion > 0:
        tension *= _share_left_at_rest(graph, along)
    return float(max(tension, 0.5 * network.anchors / network.area))  # the anchors' entropy


def intact_tension(case: Case) -> float:
    """What the whole net adds to σ at the box's longest wave, in kT/µm², to about 10%."""
    return _of_gaussian_net(harmonic_bounds(case)[0].network, case.membrane)
