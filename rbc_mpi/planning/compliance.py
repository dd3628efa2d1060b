"""How far the membrane yields to a link, and what a grid and a step miss of that.

A link that pulls its two anchors apart in height with a unit force parts them by the *compliance*
g = Σ_k A_k/(S K_k), where A_k = ⟨|exp(ik·r_i) − exp(ik·r_j)|²⟩. Yielding lowers σ. A grid lacks
the shortest waves, and a step lacks the yielding that is quicker than itself, so both would make σ
too high. Each gets a term that restores g:

* The subgrid correction couples the grid's own short waves to the anchors more strongly, by
  :func:`coupling`. That changes the energy only, and so keeps detailed balance.
* When a link switches, its anchors' heights give way at once, by
  :meth:`Rings.height_lead` times the change of force. The membrane catches up in the next step.
"""

import math
from functools import lru_cache

import numpy as np

from ..model.case import Case
from ..theory.membrane import mobility
from ..theory.net import fast_limit
from .scales import LINKS_IN_PARALLEL

# The extra coupling sets in between these shares of the grid's shortest wave, so that it leaves
# σ_eff(k) of the longer waves alone.
TAPER = (0.4, 0.8)
NODES = 16  # along each axis of a quarter of the grid's waves, for sums over them
ALIASES = np.arange(-3, 4)  # the spline's copies of a wave; further ones add under 10⁻⁴ of it
SHARES = (np.arange(NODES) + 0.5) / NODES  # of the grid's largest k
COPIES = SHARES[:, None] + 2 * ALIASES  # [node, alias], in the same unit
DIRECTIONS = np.cos(np.pi * (np.arange(32) + 0.5) / 64)  # their mean of cos(x ·) is J₀(x)
RINGS = 80  # of equal |k|, which sum a plane's waves to a few per cent
RAREST = 1e-6  # events of a link in a step
BEYOND_THE_GRID = 8  # waves this much shorter than the grid's hold 2% of what it leaves out


@lru_cache(maxsize=1)
def _bessel_table() -> tuple[np.ndarray, np.ndarray]:
    x = np.linspace(0, 60, 1201)
    return x, np.cos(np.outer(x, DIRECTIONS)).mean(axis=1)


def mean_spring(case: Case) -> float:
    """A link's stiffness in kT/µm², averaged over its two states."""
    return case.network.spring * float(fast_limit(case.links.p, case.links.weak))


def across_link(case: Case, k: np.ndarray) -> np.ndarray:
    """A_k, for links in all directions whose ends fluctuate in the plane."""
    variance = 1 / (2 * LINKS_IN_PARALLEL * mean_spring(case)) if case.mobile else 0.0
    variance = min(variance, case.network.bond**2)
    in_phase = np.interp(k * case.network.bond, *_bessel_table(), right=0)
    return 2 * (1 - in_phase * np.exp(-variance * k**2 / 2))


def _taper(along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
    share = np.clip((np.hypot(along_x, along_y) - TAPER[0]) / (TAPER[1] - TAPER[0]), 0, 1)
    return share**2 * (3 - 2 * share)


def coupling(
    stiffness: np.ndarray, along_x: np.ndarray, along_y: np.ndarray, subgrid: float
) -> np.ndarray:
    """The factor on a wave's height at the anchors, which adds to its 1/K_k there.

    ``along_x`` and ``along_y`` are k_x and k_y as shares of the grid's largest, and ``subgrid`` is
    what the shortest waves gain in 1/K_k, in µm⁴/kT.
    """
    return np.sqrt(1 + subgrid * stiffness * _taper(along_x, along_y))


def _aliased(case: Case, grid: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """|k| of a sample of a grid's waves [y, x], and [y, x, …] with the shorter ones they alias."""
    kx, ky = (np.pi * n / side * COPIES for n, side in zip(grid, case.network.box, strict=True))
    every_k = np.hypot(kx[None, :, None, :], ky[:, None, :, None])
    return every_k[..., ALIASES.size // 2, ALIASES.size // 2], every_k


def subgrid_compliance(case: Case, grid: tuple[int, int]) -> float:
    """The argument of :func:`coupling` that gives a link the compliance of the continuum."""
    (k, every_k), stiffness = _aliased(case, grid), case.membrane.stiffness
    seen = (np.sinc(COPIES / 2) ** 4 * 3 / (2 + np.cos(np.pi * SHARES))[:, None]) ** 2
    weights = seen[None, :, None, :] * seen[:, None, :, None]  # as the spline shows them
    every_across = across_link(case, every_k)
    across = np.sum(weights * every_across, axis=(2, 3))
    missing = np.sum(every_across / stiffness(every_k)) - np.sum(across / stiffness(k))
    return max(0.0, float(missing / np.sum(across * _taper(SHARES, SHARES[:, None]))))


@lru_cache(maxsize=1)  # a run asks at each check
def missing_height(case: Case, grid: tuple[int, int]) -> float:
    """⟨h²⟩ in µm² of the waves that the grid leaves out, which hardly feel the net."""
    (k, every_k), stiffness = _aliased(case, grid), case.membrane.stiffness
    density = grid[0] * grid[1] / case.network.area / NODES**2  # modes per area
    return density * float(np.sum(1 / stiffness(every_k)) - np.sum(1 / stiffness(k)))


class Rings:
    """The waves from the box's longest to the grid's shortest, as rings of equal |k|.

    The case has the paper's kind of links. With ``continuum`` the rings go on beyond the grid.
    """

    def __init__(self, case: Case, grid: tuple[int, int], continuum: bool = False) -> None:
        network, membrane = case.network, case.membrane
        cutoff = math.sqrt(4 * math.pi * grid[0] * grid[1] / network.area)
        cutoff *= BEYOND_THE_GRID if continuum else 1
        longest = 2 * math.pi / max(network.box)
        self.k = np.geomspace(longest, max(cutoff, 2 * longest), RINGS)
        self.density = self.k * np.gradient(self.k) / (2 * math.pi)  # modes per area
        self.stiffness = membrane.stiffness(self.k)
        self.mobility = mobility(self.k, membrane.viscosity)
        self.across = across_link(case, self.k)
        links_per_area = len(network.kind.bonds) * network.anchors / network.area
        self.with_net = self.stiffness + mean_spring(case) * links_per_area * self.across

    def step_mobility(self, step: float) -> np.ndarray:
        """M_k: how far a unit force moves each mode in one step."""
        return -np.expm1(-self.mobility * self.stiffness * step) / self.stiffness

    def compliance(self, rate: float = 0.0) -> float:
        """g in µm²/kT, to a force that forgets its value at this rate in 1/s."""
        return float(np.sum(self.density * self.across / (self.with_net + rate / self.mobility)))

    def missed_by_step(self, rate: float, step: float) -> float:
        """What that g loses if the membrane yields only after each step, to its mean force."""
        x, moved = rate * step, self.step_mobility(step)
        if x < RAREST:  # the loss is in proportion to the rate, and would drown in rounding
            return self.missed_by_step(2 * RAREST / step, step) * x / (2 * RAREST)
        forgotten = -math.expm1(-x)
        delayed = moved / (forgotten + math.exp(-x) * moved * self.with_net)
        stepped = (forgotten / x) ** 2 * float(np.sum(self.density * self.across * delayed))
        return max(0.0, self.compliance(rate) - stepped)

    def height_lead(self, rate: float, step: float) -> float:
        """How far an anchor's height must give way at once to a change of force, in µm²/kT.

        A link's force, averaged over a step, is correlated with its own last change. This value
        makes the link's two ends yield on average by what the step misses.
        """
        x = rate * step
        forgotten = -math.expm1(-x)
        with_change = (2 * (x - forgotten) - forgotten**2) / x**2 if x > 1e-4 else 2 * x / 3
        return self.missed_by_step(rate, step) / (2 * with_change)
