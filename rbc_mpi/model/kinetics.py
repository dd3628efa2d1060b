"""A case's rate laws, joined into one table against a link's length."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..config.schema import SettingError
from .case import Case
from .laws import gaussian_law, law_of
from .rate_laws import IMPLIED_LAWS, RATE_LAWS, Link

NODES = 2049  # between which the logarithm of a rate is straight, to 1e-5 for the paper's net
LEAST_RATE = 1e-300  # stands for zero, whose logarithm cannot be interpolated


@dataclass(frozen=True, eq=False)
class Kinetics:
    """All that the rate laws say.

    Args:
        lengths: Evenly spaced from 0, in µm. Beyond the last, logarithms go on in a straight line.
        log_factors: [broken or intact, node]: ln(rate of leaving that state/its constant rate).
        capture_radius: The length in µm from which a link cannot rejoin.
        occupancy_known: Whether links are intact for exactly the share ``links.p`` of the time.
    """

    lengths: np.ndarray
    log_factors: np.ndarray
    capture_radius: float
    occupancy_known: bool

    @property
    def constant(self) -> bool:
        """Whether no rate depends on a link's state."""
        return self.capture_radius == math.inf and not self.log_factors.any()


def link_states(case: Case) -> Link:
    """A link at every length that it is at all likely to have."""
    law, bond = law_of(case) or gaussian_law(case), case.network.bond
    softest = max(law.secant(bond), 0.1 * law.typical(bond), 1 / bond**2)
    length = np.linspace(0, 4 * bond + 8 / math.sqrt(softest), NODES)
    broken, intact = law.energies_at(length)
    return Link(length, law.forces_at(length)[1], intact - broken)


@lru_cache(maxsize=16)
def kinetics_of(case: Case) -> Kinetics:
    """The kinetics of a case. Frozen links count as having constant rates, of zero."""
    if not case.links.switching:
        return Kinetics(np.arange(2.0), np.zeros((2, 2)), math.inf, True)
    link, factors = link_states(case), np.ones((2, NODES))
    with np.errstate(over="ignore"):
        each = [law(case, link) for law in (RATE_LAWS[case.links.kinetics], *IMPLIED_LAWS)]
        for rates in each:
            factors[0] *= rates.rejoining
            factors[1] *= rates.breaking
    if not (factors >= 0).all():
        length = link.length[np.argmin((factors >= 0).all(axis=0))]
        raise SettingError("links.kinetics", f"gives no valid rate at a length of {length:.3g} µm")
    return Kinetics(
        lengths=link.length,
        log_factors=np.log(np.clip(factors, LEAST_RATE, 1 / LEAST_RATE)),
        capture_radius=min(rates.capture_radius for rates in each),
        occupancy_known=all(rates.occupancy_known for rates in each),
    )
