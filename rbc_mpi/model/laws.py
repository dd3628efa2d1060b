"""A case's force law and its rate laws, as the tables against a link's length that kernels use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..settings.sections import SettingError
from .case import Case
from .links import NODES, Links
from .rate_laws import RATE_LAWS, Link, Rates

RATE_NODES = 2049  # between which the logarithm of a rate is straight, to 1e-5 for the paper's net
LEAST_RATE = 1e-300  # stands for zero, whose logarithm cannot be interpolated


@dataclass(frozen=True)
class Law:
    """The pull in kT/µm at evenly spaced lengths, as [broken or intact, node]."""

    lengths: np.ndarray
    forces: np.ndarray

    @property
    def energies(self) -> np.ndarray:
        """The exact integral of the interpolated force."""
        pieces = (self.forces[:, 1:] + self.forces[:, :-1]) / 2 * self.lengths[1]
        return np.pad(np.cumsum(pieces, axis=1), [(0, 0), (1, 0)])

    def forces_at(self, length: np.ndarray | float) -> np.ndarray:
        """[broken or intact, …]: the pull at any length in µm. The last piece goes on for ever."""
        beyond = np.maximum(length - self.lengths[-1], 0)
        inside = np.array([np.interp(length, self.lengths, force) for force in self.forces])
        last_rise = self.forces[:, -1] - self.forces[:, -2]
        return inside + np.multiply.outer(last_rise, beyond) / self.lengths[1]

    def energies_at(self, length: np.ndarray) -> np.ndarray:
        """[broken or intact, length]: the energy in kT above each state's own least one."""
        node = np.minimum(length // self.lengths[1], self.lengths.size - 2).astype(int)
        mean_force = (self.forces[:, node] + self.forces_at(length)) / 2
        energies = self.energies[:, node] + mean_force * (length - self.lengths[node])
        return energies - energies.min(axis=1, keepdims=True)

    def secant(self, length: float) -> float:
        """An intact link's force over its length: its stiffness against being tilted."""
        return float(self.forces_at(length)[1] / length)

    def steepest(self, up_to: float = np.inf) -> float:
        """The largest stiffness against being stretched, at lengths up to ``up_to``."""
        slopes = np.abs(np.diff(self.forces)) / self.lengths[1]
        return float(slopes[:, self.lengths[:-1] <= up_to].max())

    def typical(self, bond: float) -> float:
        """The stiffness that links of this length often meet."""
        return max(self.steepest(1.15 * bond), self.secant(bond), 1e-3 * self.steepest())


def harmonic_law(case: Case) -> Law:
    """F = μ (r - ℓ), with r the length in three dimensions. ℓ = 0 gives the paper's Eq. 1."""
    links, lengths = case.links, np.array([0.0, 1.0])
    rest = links.rest_length or 0.0
    weak_rest = rest if links.weak_rest_length is None else links.weak_rest_length
    forces = np.array([links.weak * (lengths - weak_rest), lengths - rest])
    return Law(lengths, case.network.spring * forces)


def _wormlike(case: Case) -> Law:
    """Marko and Siggia's chain, F = (2μL/3) (x + 1/(4(1 - x)²) - 1/4) at the extension x = r/L.

    No step could follow it up to x = 1, where a link may rejoin. So it goes on as a straight line
    from four times the lattice's force plus eight thermal widths, which thermal motion all but
    never reaches. A rest length takes off a constant force, which stands for a repulsion.
    """
    spring, contour = case.network.spring, case.links.contour_length or 0.0

    def force(x: np.ndarray | float) -> np.ndarray:
        return 2 * spring * contour / 3 * (np.asarray(x) + 1 / (4 * (1 - x) ** 2) - 1 / 4)

    rest = min(case.network.bond * case.network.longer / contour, 0.99)
    stiffness = 2 * spring / 3 * (1 + 1 / (2 * (1 - rest) ** 3))
    x = np.geomspace(rest, 1 - 1e-4, 4000)
    last = np.interp(4 * force(rest) + 8 * stiffness**0.5, force(x), x)
    x = np.linspace(0, last, NODES)
    pull = force(x) - force((case.links.rest_length or 0.0) / contour)
    return Law(contour * x, np.outer([case.links.weak, 1], pull))


@lru_cache(maxsize=16)
def law_of(case: Case) -> Law | None:
    """The case's law, or None for Gaussian chains, which kernels treat apart."""
    if case.gaussian:
        return None
    if table := case.links.force_table:
        lengths = np.linspace(0, table.reach, len(table.forces))
        return Law(lengths, np.outer([case.links.weak, 1], table.forces))
    return _wormlike(case) if case.links.law == "wormlike" else harmonic_law(case)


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
    length = np.linspace(0, longest, RATE_NODES)
    broken, intact = law.energies_at(length)
    return Link(length, law.forces_at(length)[1], intact - broken)


def _implied_rates(links: Links, link: Link) -> Iterator[Rates]:
    """The rate laws that follow from other settings. They multiply that of ``links.kinetics``."""
    if links.contour_length:  # a wormlike chain rejoins only if its anchors are closer than that
        yield Rates(capture_radius=links.contour_length)
    if links.drive < 1:  # heat supplies the rest of a rejoining link's energy
        by_heat = 1 - links.drive
        yield Rates(rejoining=np.exp(-by_heat * link.energy_rise), per_push_work=-by_heat)
    if links.bell_length:  # a force F lowers the barrier by F x_b (Bell, Science 200, 618, 1978)
        yield Rates(breaking=np.exp(link.force * links.bell_length))
    if table := links.rate_table:
        breaking, rejoining = (
            np.interp(link.length, np.linspace(0, table.reach, len(factors)), factors)
            for factors in (table.breaking, table.rejoining)
        )
        yield Rates(breaking, rejoining)


@lru_cache(maxsize=16)
def kinetics_of(case: Case) -> Kinetics:
    """The kinetics of a case. Frozen links count as having constant rates, of zero."""
    if not case.links.switching:
        return Kinetics(np.arange(2.0), np.zeros((2, 2)), math.inf, 0.0, True)
    link, factors = link_states(case), np.ones((2, RATE_NODES))
    with np.errstate(over="ignore", invalid="ignore"):
        each = [RATE_LAWS[case.links.kinetics](case, link), *_implied_rates(case.links, link)]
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
