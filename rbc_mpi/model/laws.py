"""Force laws other than the Gaussian chain. Kernels see each as a table of force against length."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .case import Case
from .links import NODES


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


def _table(case: Case) -> Law:
    table = case.links.force_table
    assert table  # validation has seen to that
    lengths = np.linspace(0, table.reach, len(table.forces))
    return Law(lengths, np.outer([case.links.weak, 1], table.forces))


@lru_cache(maxsize=16)
def law_of(case: Case) -> Law | None:
    """The case's law, or None for Gaussian chains, which kernels treat apart."""
    laws = {"harmonic": harmonic_law, "wormlike": _wormlike, "table": _table}
    return None if case.gaussian else laws[case.links.law](case)
