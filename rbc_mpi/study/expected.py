"""What the theory expects of a simulated σ(p)/σ(1)."""

import numpy as np

from ..model.case import Case
from ..theory.medium import any_rate
from .product import nominal_tension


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
