"""What the theory expects of σ(1) and of σ(p)/σ(1), and how long that makes a case run."""

from functools import lru_cache

import numpy as np

from ..model.case import Case, Membrane
from ..model.network import Network
from ..model.patch import Graph
from ..planning.scales import harmonic_bounds
from ..theory.exact import pinned_spectrum
from ..theory.net import any_rate, lattice_tension
from .settings import Study

FEW_ANCHORS = 50  # up to here the exact pinned solution takes milliseconds


def nominal_tension(case: Case) -> float:
    """The intact net's σ(1) by theory, along the softer axis, as k → 0."""
    net = case.network
    return min(lattice_tension(net.lattice, net.spring, net.row_pitch, axis) for axis in (0, 1))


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
    """What the whole net adds to σ at the box's longest wave, in kT/µm², to about 10%."""
    graph, (mode, *_) = network.graph(), network.longest_modes()
    k, along = 2 * np.pi / np.dot(mode, graph.box), graph.bonds @ mode
    # Each link's energy in the longest wave, which is less than a long wave's k²b² would give.
    tension = network.spring * np.sum(2 - 2 * np.cos(k * along)) / (network.area * k**2)
    if network.anchors <= FEW_ANCHORS:  # the sheet gives way between them, by up to a half
        flat = membrane.model_copy(update={"radius": None})
        case = Case.model_construct(network=network, membrane=flat)
        points = (4 * network.columns, 4 * network.rows)
        power = pinned_spectrum(case, *mode, grid=points)
        tension = (network.area / power - membrane.stiffness(k)) / k**2
    if not network.custom:
        return float(tension)
    if network.diffusion > 0:
        tension *= _share_left_at_rest(graph, along)
    return float(max(tension, 0.5 * network.anchors / network.area))  # the anchors' entropy


def rounded(value: float, digits: int = 3) -> float:
    """A setting that was worked out, to so few digits that it is the same on every machine."""
    return float(f"{value:.{digits}g}")


def with_error(case: Case, share: float) -> Case:
    """A case that runs until the error of its tension is this share of σ(1).

    The lattice's nominal σ(1) serves, unless the box's own is expected to be well below it.
    """
    nominal = nominal_tension(case)
    expected = _of_gaussian_net(harmonic_bounds(case)[0].network, case.membrane)
    scale = 0.9 * expected if case.network.custom or expected < 0.85 * nominal else nominal
    return case.changed(sampling={"tension_error": rounded(share * scale)})


def with_steps(study: Study, case: Case, steps: float) -> Case:
    """A case that samples a fixed length: ``steps`` a replica, if ``relative_error`` is 0.002."""
    scaled = max(1, round(steps * (0.002 / study.relative_error) ** 2))
    return case.changed(sampling={"min_steps": scaled, "tension_error": 1e9})


def with_bare_tension(case: Case, psi: np.ndarray) -> np.ndarray:
    """A theory's σ(p)/σ(1) for the net alone, once the bare tension is in both."""
    bare = case.membrane.tension / (case.membrane.tension + nominal_tension(case))
    return bare + (1 - bare) * psi


def medium(case: Case, p: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    """The any-rate theory's σ(p)/σ(1), where ``rate`` is k_c + k_d."""
    network = case.network
    pull = network.diffusion * network.spring
    speed = rate / pull if pull else np.full_like(rate, np.inf)
    return with_bare_tension(case, any_rate(p, speed, network.lattice, case.links.weak))
