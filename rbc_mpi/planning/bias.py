"""A bound on the systematic error of σ that the grid and the step leave.

Each part is a first-order formula for the bias without the terms of ``compliance.py``, times the
share that those terms leave. The shares are the largest that runs on finer grids and steps showed,
with κ from 1 to 20 kT, μ from 250 to 2,250 kT/µm², D up to 5 µm²/s and η from 0.25 to 10 kT s/µm³.
All is in kT/µm².
"""

import math
from functools import lru_cache

import numpy as np

from ..model.case import Case
from ..model.laws import kinetics_of
from ..theory.membrane import mobility
from .compliance import Rings, across_link, mean_spring
from .scales import harmonic_bounds, scales_of

DEFAULT_BIAS = 0.00095  # of the lattice's σ(1), which a box's own can be a little below

# The grid. A regular net pulls in phase at its reciprocal vectors, which are the first waves to go
# missing, and so feels about twice the mean compliance.
IN_PHASE = 1.9
UNCORRECTED = 1.2  # the largest bias over its formula
LEFT_OF_SCATTERED, LEFT_OF_IN_PHASE = 0.25, 0.15  # the second grows to 1 as the net gets regular
JITTER = 0.8  # an anchor's variance about its site, times μ; twice over, as in exp(−2W)

# The step.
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


class Bias:
    """The bound for one case, as a function of the grid and the step.

    The arguments ``subgrid`` and ``height_lead`` say which terms of ``compliance.py`` a run has.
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
        self._anchors = network.anchors / network.area
        self._links = self._anchors * len(network.kind.bonds)
        self._variance = links.p * (1 - links.p) * (1 - links.weak) ** 2  # of stiffness over μ
        self._anchor_rate = network.diffusion * stiff.network.spring  # Dμ
        # The share of a link's flickering force that its anchors have no time to relax.
        pulled_back = 2 * self._anchor_rate
        self._unrelaxed = links.rate / (links.rate + pulled_back) if pulled_back else 1.0
        self._across = float(across_link(self.probe, np.array(self._scales.k)))  # the longest wave
        # Roughly what the net adds at that wave, which is less than at k → 0.
        as_lattice = self._across / ((self._scales.k * network.bond) ** 2 / 2)
        self._net_tension = self._scales.psi * self._intact * min(as_lattice, 1)
        self.wanted = case.sampling.tension_bias or DEFAULT_BIAS * self._intact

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
        if self._case.scheme == "paper":
            rounding = ROUNDING * cell_squared * self._links * mean_spring(case)
            return UNCORRECTED * compliance * (scattered + in_phase) + rounding
        if not subgrid:
            return UNCORRECTED * compliance * (scattered + in_phase)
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
        if kinetics_of(self._case).continuous_rates:
            return LEFT_WITH_A_RATE_LAW * bias
        lead = spring * rings.height_lead(links.rate, step)
        left = max(LEFT_OF_YIELDING, LEFT_IN_A_SMALL_BOX * self._across)
        return min(left + lead, UNCORRECTED) * bias

    def total(
        self,
        grid: tuple[int, int],
        step: float,
        of_grid: float,
        *,
        subgrid: bool,
        height_lead: bool,
    ) -> float:
        """The bound, given the grid's part. ``step`` is in s, and 0 for FMC."""
        if self.probe.free or not step:
            return of_grid
        probe, links, k = self.probe, self.probe.links, self._scales.k
        rings, spring = Rings(probe, grid, subgrid), mean_spring(probe)

        # Within a step, an anchor slides over bumps that it should itself have moved.
        relaxed = self._anchor_rate * self._scales.stiffest * step * (spring / probe.network.spring)
        share = max(SLIDING, SLIDING_IN_A_SMALL_BOX * self._across)
        sliding = share * self._anchors * relaxed * spring * rings.compliance(1 / step)
        if not self._case.links.switching:
            return of_grid + sliding

        # A rate law and a push add in proportion to the events in a step.
        share = STALE_RATES * self._intact if kinetics_of(self._case).continuous_rates else 0.0
        if self._case.links.pushing:
            stiffness = probe.membrane.stiffness(k) + k**2 * self._net_tension
            follows = 1 / (stiffness + links.rate / mobility(k, probe.membrane.viscosity))
            driven = 4 * self._links * links.p * (1 - links.p) * links.push**2 * float(follows)
            share += PUSH_LAG * stiffness / k**2 * driven / (1 + driven)
        events = share * links.rate * step
        if self._case.record.stressed:  # anchors follow a link's mean stiffness over a step
            switched, slid = min(links.rate * step, MOST_STRESS_EVENTS), self._anchor_rate * step
            share = (STRESS_BY_EVENTS * switched + STRESS_BY_SLIDING * slid) * slid
            events += share * self._variance * self._intact

        # What the two terms leave has either sign, so the two add in squares.
        yielding = self._of_yielding(rings, step, height_lead)
        left = math.hypot(of_grid, yielding) if subgrid and height_lead else of_grid + yielding
        return left + sliding + events


bias_of = lru_cache(maxsize=16)(Bias)  # the choices of the grid and of the step share one
