"""What a grid and a step miss, the terms that make up for it, and a bound on what is left.

A link that pulls its two anchors apart in height with a unit force parts them by the *compliance*
g = Σ_k A_k/(S K_k), where A_k = ⟨|exp(ik·r_i) − exp(ik·r_j)|²⟩. Yielding lowers σ. A grid lacks
the shortest waves, and a step lacks the yielding that is quicker than itself, so both would make σ
too high. Each gets a term that restores g:

* The subgrid correction couples the grid's own short waves to the anchors more strongly, by
  :func:`coupling`. That changes the energy only, and so keeps detailed balance.
* When a link switches, its anchors' heights give way at once, by
  :meth:`Rings.height_lead` times the change of force. The membrane catches up in the next step.

Each part of the bound is a first-order formula for the bias without those terms, times the share
that they leave. The shares are the largest that runs on finer grids and steps showed, with κ from 1
to 20 kT, μ from 250 to 2,250 kT/µm², D up to 5 µm²/s and η from 0.25 to 10 kT s/µm³.
"""

import math
from functools import lru_cache

import numpy as np

from ..model.case import Case
from ..theory.membrane import mobility
from ..theory.net import fast_limit
from .scales import LINKS_IN_PARALLEL, harmonic_bounds, rate_variation, scales_of, typical_spring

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

DEFAULT_BIAS = 0.00095  # of the lattice's σ(1), which a box's own can be a little below
CLOSED_BIAS = 0.004  # the same for a closed cell, whose lowest degrees no run knows to 0.1%
# Links near their rest length have hardly any σ(1), so there it is the probe's that counts. Beyond
# this stiffness in kT/µm², which is the paper's, only half of that does.
USUAL_SPRING = 750.0

# The bound for the grid. A regular net pulls in phase at its reciprocal vectors, which are the
# first waves to go missing, and so feels about twice the mean compliance.
IN_PHASE = 1.9
UNCORRECTED = 1.2  # the largest bias over its formula
LEFT_OF_SCATTERED, LEFT_OF_IN_PHASE = 0.25, 0.15  # the second grows to 1 as the net gets regular
JITTER = 0.8  # an anchor's variance about its site, times μ; twice over, as in exp(−2W)

# The bound for the step.
LEFT_OF_YIELDING = 0.08  # and more in proportion to how far the lead itself stretches a link
LEFT_WITH_A_RATE_LAW = 0.5  # the lead is derived for constant rates
SLOW_STRETCH = 1.0  # a slow link rejoins across a gap whose square is up to this much larger
SLIDING = 0.7  # the second-order bias of mobile anchors, over its scale
# A small box's longest wave is short. These, times its A_k, count if they are more than the above.
LEFT_IN_A_SMALL_BOX, SLIDING_IN_A_SMALL_BOX = 0.3, 1.5
PUSH_LAG = 0.75  # steps by which the membrane lags behind a push, with a margin of a half
STALE_RATES = 0.01  # of σ(1), times (k_c + k_d) Δt: a rate law reads lengths once a step
# The net's stress has a bias in the plane too, which a large κ leaves as the only one. Over σ(1)
# and the variance of a link's stiffness, it is these times (k_c + k_d)Δt and DμΔt, times DμΔt.
STRESS_BY_EVENTS, STRESS_BY_SLIDING, MOST_STRESS_EVENTS = 0.05, 0.4, 2.5
ROUNDING = 1 / 3  # of a cell squared: twice what the nearest site adds to a link's mean square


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


def _by_degree(case: Case, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sphere's degrees far beyond a grid of this size: over its highest, their k, and 2l + 1."""
    degree = np.arange(2.0, BEYOND_THE_GRID * size)
    k = np.sqrt((degree * (degree + 1) - 2) * 4 * np.pi / case.network.area)
    return degree / (size - 1), k, 2 * degree + 1


def subgrid_compliance(case: Case, grid: tuple[int, int]) -> float:
    """The argument of :func:`coupling` that gives a link the compliance of the continuum."""
    if case.closed:
        share, k, orders = _by_degree(case, grid[0])
        across, beyond = orders * across_link(case, k), share > 1
        missing = np.sum((across / case.stiffness(k))[beyond])
        return float(missing / np.sum((across * _taper(share, 0 * share))[~beyond]))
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
    if case.closed:
        share, k, orders = _by_degree(case, grid[0])
        return float(np.sum((orders / case.stiffness(k))[share > 1])) / case.network.area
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


rings_of = lru_cache(maxsize=16)(Rings)  # the search for a step asks again and again


class Bias:
    """The bound on one case's bias of σ in kT/µm², as a function of the grid and the step.

    The arguments ``subgrid`` and ``height_lead`` say which of the two terms a run has.
    """

    def __init__(self, case: Case) -> None:
        # The probe has the paper's kind of links, and stands for this case's vertical forces.
        soft, stiff = harmonic_bounds(case)
        spring = max(soft.network.spring, case.network.spring if case.links.law != "table" else 0)
        network, links = soft.network.model_copy(update={"spring": spring}), stiff.links
        self.probe = stiff.model_copy(update={"network": network})
        self._case, self._scales = case, scales_of(case)
        stiffer = spring / (soft.network.spring or 1)
        self._intact = self._scales.intact_tension * stiffer
        self._varying = rate_variation(case)
        self._anchors = network.anchors / network.area
        self._links = self._anchors * len(network.kind.bonds)
        self._variance = links.p * (1 - links.p) * (1 - links.weak) ** 2  # of stiffness over μ
        self._anchor_rate = network.diffusion * typical_spring(case)  # Dμ
        # The share of a link's flickering force that its anchors have no time to relax.
        pulled_back = 2 * self._anchor_rate
        self._unrelaxed = links.rate / (links.rate + pulled_back) if pulled_back else 1.0
        self._across = float(across_link(self.probe, np.array(self._scales.k)))  # the longest wave
        # Roughly what the net adds at that wave, which is less than at k → 0. Links near their rest
        # length add far less than the probe's would, though they fluctuate as strongly.
        as_lattice = self._across / ((self._scales.k * network.bond) ** 2 / 2)
        self._net_tension = self._scales.psi * self._scales.intact_tension * min(as_lattice, 1)
        share = CLOSED_BIAS if case.closed else DEFAULT_BIAS
        tension = max(
            self._scales.intact_tension, self._intact * min(1, USUAL_SPRING / (spring or 1))
        )
        self.wanted = case.sampling.tension_bias or share * (self._intact + tension) / 2

    def of_grid(self, grid: tuple[int, int], subgrid: bool) -> float:
        """The missing waves would yield to each anchor's net force by a²/(16π²κ), for a cell a."""
        case, network = self.probe, self.probe.network
        if case.free:
            return 0.0
        cell_squared = sum((side / n) ** 2 for side, n in zip(network.box, grid, strict=True)) / 2
        compliance = cell_squared / (16 * math.pi**2 * case.membrane.kappa)
        # On a unit slope, the squared forces on the anchors of a unit area: from thermal motion,
        # from broken links, and from the curvature of the wave itself.
        scattered = 2 * self._links * mean_spring(case) if case.mobile else 0.0
        scattered += 2 * self._variance * network.spring * self._intact * self._unrelaxed
        in_phase = IN_PHASE * (self._net_tension * self._scales.k) ** 2 / self._anchors
        uncorrected = UNCORRECTED * compliance * (scattered + in_phase)
        if self._case.scheme == "paper":
            return uncorrected + ROUNDING * cell_squared * self._links * mean_spring(case)
        if not subgrid:
            return uncorrected
        blur = JITTER / mean_spring(case) if case.mobile else 0.0
        regular = math.exp(-blur * (2 * math.pi / network.bond) ** 2)
        in_phase *= LEFT_OF_IN_PHASE + (1 - LEFT_OF_IN_PHASE) * regular
        return compliance * (LEFT_OF_SCATTERED * scattered + in_phase)

    def _of_yielding(self, rings: Rings, step: float, height_lead: bool) -> float:
        """The membrane yields to a switching link only after the step, so σ is too high."""
        links, spring = self.probe.links, self.probe.network.spring
        missed = spring * rings.missed_by_step(links.rate, step)
        # Loose anchors drift apart by diffusion, however rarely their links rejoin.
        drifted = 2 * self._anchors * (1 - links.p) * self._anchor_rate / links.rate
        stretched = 1 + SLOW_STRETCH * (1 - self._unrelaxed)
        bias = missed * (self._variance * self._intact * stretched + drifted * (1 - links.weak))
        if not height_lead:
            return UNCORRECTED * bias
        lead = spring * rings.height_lead(links.rate, step)
        left = max(LEFT_OF_YIELDING, LEFT_IN_A_SMALL_BOX * self._across)
        return min(max(left + lead, LEFT_WITH_A_RATE_LAW * self._varying), UNCORRECTED) * bias

    def total(
        self, grid: tuple[int, int], step: float, of_grid: float, subgrid: bool, height_lead: bool
    ) -> float:
        """The bound, given the grid's part. ``step`` is in s, and 0 for FMC."""
        if self.probe.free or not step:
            return of_grid
        probe, links, k = self.probe, self.probe.links, self._scales.k
        rings, spring = rings_of(probe, grid, subgrid), mean_spring(probe)

        # Within a step, an anchor slides over bumps that it should itself have moved.
        relaxed = self._anchor_rate * self._scales.stiffest * step * (spring / probe.network.spring)
        share = max(SLIDING, SLIDING_IN_A_SMALL_BOX * self._across)
        sliding = share * self._anchors * relaxed * spring * rings.compliance(1 / step)
        if not self._case.links.switching:
            return of_grid + sliding

        # A rate law and a push add in proportion to the events in a step.
        per_event = STALE_RATES * self._varying * self._intact
        if self._case.links.pushing:
            stiffness = probe.membrane.stiffness(k) + k**2 * self._net_tension
            follows = 1 / (stiffness + links.rate / mobility(k, probe.membrane.viscosity))
            driven = 4 * self._links * links.p * (1 - links.p) * links.push**2 * float(follows)
            per_event += PUSH_LAG * stiffness / k**2 * driven / (1 + driven)
        events = per_event * links.rate * step
        if self._case.record.stressed:  # anchors follow a link's mean stiffness over a step
            switched, slid = min(links.rate * step, MOST_STRESS_EVENTS), self._anchor_rate * step
            share = (STRESS_BY_EVENTS * switched + STRESS_BY_SLIDING * slid) * slid
            events += share * self._variance * self._intact

        # What the two terms leave has either sign, so the two add in squares.
        yielding = self._of_yielding(rings, step, height_lead)
        left = math.hypot(of_grid, yielding) if subgrid and height_lead else of_grid + yielding
        return left + sliding + events


bias_of = lru_cache(maxsize=16)(Bias)  # the choices of the grid and of the step share one
