"""A case's rate laws, joined into one table against a link's length."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..settings.sections import SettingError
from .case import Case
from .laws import harmonic_law, law_of
from .rate_laws import IMPLIED_LAWS, RATE_LAWS, Link

NODES = 2049  # between which the logarithm of a rate is straight, to 1e-5 for the paper's net
LEAST_RATE = 1e-300  # stands for zero, whose logarithm cannot be interpolated


@dataclass(frozen=True, eq=False)
class Kinetics:
    """All that the rate laws say. Beyond the last length, logarithms go on in a straight line."""

    lengths: np.ndarray  # µm, evenly spaced from 0
    log_factors: np.ndarray  # [broken or intact, node]: ln(rate of leaving it/its constant rate)
    capture_radius: float  # the length in µm from which a link cannot rejoin
    per_height: float  # the change of ln(rate of rejoining) with h_i + h_j, in 1/µm
    occupancy_known: bool  # whether links are intact for exactly the share links.p of the time

    @property
    def constant(self) -> bool:
        """Whether no rate depends on a link's state."""
        return self.capture_radius == math.inf and not self.continuous_rates

    @property
    def continuous_rates(self) -> bool:
        """Whether a rate changes by degrees, and not only at the capture radius."""
        return bool(self.per_height or self.log_factors.any())

    @property
    def needs_contact(self) -> bool:
        """Whether a broken link all but stops rejoining when its anchors are far apart."""
        return bool(self.log_factors[0, -1] < self.log_factors[0].max() - math.log(100))

    def factors_at(self, length: np.ndarray) -> np.ndarray:
        """[broken or intact, …]: the rates of leaving each state, over the constant ones."""
        factors = np.exp([np.interp(length, self.lengths, logs) for logs in self.log_factors])
        factors[0] *= length < self.capture_radius
        return factors


def link_states(case: Case) -> Link:
    """A link at every length that it is at all likely to have."""
    law, bond = law_of(case) or harmonic_law(case), case.network.bond * case.network.longer
    softest = max(law.secant(bond), 0.1 * law.typical(bond), 1 / bond**2)
    table = case.links.rate_table
    longest = max(4 * bond + 8 / math.sqrt(softest), 1.01 * table.reach if table else 0)
    length = np.linspace(0, longest, NODES)
    broken, intact = law.energies_at(length)
    return Link(length, law.forces_at(length)[1], intact - broken)


@lru_cache(maxsize=16)
def kinetics_of(case: Case) -> Kinetics:
    """The kinetics of a case. Frozen links count as having constant rates, of zero."""
    if not case.links.switching:
        return Kinetics(np.arange(2.0), np.zeros((2, 2)), math.inf, 0.0, True)
    link, factors = link_states(case), np.ones((2, NODES))
    with np.errstate(over="ignore", invalid="ignore"):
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
        per_height=case.links.push * sum(rates.per_push_work for rates in each),
        occupancy_known=all(rates.occupancy_known for rates in each),
    )
