"""The grid and the time step: as coarse as the accuracy of σ allows."""

import math
from collections.abc import Callable

import numpy as np

from ..config.schema import SettingError
from ..model.case import Case
from ..model.kinetics import kinetics_of
from ..model.network import Network
from ..theory.membrane import mobility
from .scales import Scales, stand_ins

PAPER_POINTS = 4  # grid points per anchor spacing
PAPER_STEP = 1e-8  # s

# μ times the compliance of the waves that the grid leaves out. FMC can afford to be the stricter.
GRID_TOLERANCE = {"fsbd": 0.002, "fmc": 0.0012}
SWITCHING_TOLERANCE = 0.002  # the step's predicted bias, as a share of σ(1)
MARGIN = 1.7  # runs at several steps show up to this much more bias than the formula alone
RELAXATION_PER_STEP = 0.8  # of the fastest motion that springs drive; 2 is unstable
STABILITY_LIMIT = 2.0  # an explicit step that undoes more than this overshoots and grows
STEPS_PER_MEMBRANE_TIME = 4  # so that even a free membrane's longest wave is followed in time
LEAST_POINTS = 2  # for each anchor spacing, or neighbours could not differ in height
# Euler's error is of first order. The paper's step stays this far below the fastest wave's time,
# and this many times below the springs' limit.
PAPER_RELAXATION, PAPER_SAFETY = 0.05, 100
# (k_c + k_d) Δt. The motion that a push drives lags half a step behind it, which lowers its work by
# half this share. A rate law's error is of the same order, times how strongly the rates vary.
PUSH_EVENTS, RATE_LAW_EVENTS = 0.01, 0.1
RINGS = 80  # of equal |k|, which sum a grid's waves to a few per cent
SLOPE_SAFETY = 4  # slopes of two standard deviations are common, so four mean squares are allowed


def _fast_size(least: float) -> int:
    """Whole vectors of eight, and no prime factor above 7."""
    size = 8 * math.ceil(least / 8)
    while (5 * 7 * 6**30) % size:
        size += 8
    return size


def grid_with(network: Network, points: float, fast: bool = False) -> tuple[int, int]:
    """The grid with about this many points a spacing, or the next that transforms quickly."""
    nx, ny = (max(4, round(points * side / network.bond)) for side in network.box)
    return (_fast_size(nx), _fast_size(ny)) if fast else (nx, ny)


def choose_grid(case: Case) -> tuple[int, int]:
    """Points along x and y.

    Waves shorter than the grid's π/a would yield to a point force by 1/(4πκ(π/a)²). Times μ,
    that is about twice the share of σ(1) that leaving them out adds.
    """
    network = case.network
    if case.sampling.grid:
        return case.sampling.grid
    if case.scheme == "paper":
        return grid_with(network, PAPER_POINTS)
    tolerance = GRID_TOLERANCE[case.method]
    cutoff = math.sqrt(network.spring / (4 * math.pi * case.membrane.kappa * tolerance))
    nx, ny = (
        _fast_size(max(cutoff * side / math.pi, LEAST_POINTS * anchors))
        for side, anchors in zip(network.box, (network.columns, network.rows), strict=True)
    )
    return nx, ny


class _Waves:
    """The grid's waves as rings of equal |k|: enough to estimate a step's response."""

    def __init__(self, case: Case, scales: Scales, grid: tuple[int, int]) -> None:
        network, membrane = case.network, case.membrane
        cutoff = math.sqrt(4 * math.pi * grid[0] * grid[1] / network.area)
        self.k = np.geomspace(scales.k, max(cutoff, 2 * scales.k), RINGS)
        self.density = self.k * np.gradient(self.k) / (2 * math.pi)  # modes per area
        self.stiffness = membrane.stiffness(self.k)
        self.mobility = mobility(self.k, membrane.viscosity)

    def step_mobility(self, step: float) -> np.ndarray:
        """M_k: how far a unit force moves each mode in one step."""
        return -np.expm1(-self.mobility * self.stiffness * step) / self.stiffness


def _spring_relaxation(case: Case, scales: Scales, waves: _Waves, step: float) -> float:
    """The largest share of a displacement that the springs undo in one step, estimated high."""
    network = case.network
    per_area, stiffest = network.anchors / network.area, network.spring * scales.stiffest
    step_mobility = waves.step_mobility(step)
    as_sheet = step_mobility * np.minimum(scales.intact_tension * waves.k**2, stiffest * per_area)
    between_anchors = waves.k**2 > 4 * math.pi * per_area
    as_points = stiffest * np.sum((waves.density * step_mobility)[between_anchors])
    # On a slope, moving an anchor also moves it vertically, which stiffens its springs.
    slope_squared = np.sum(waves.density * waves.k**2 / waves.stiffness)
    anchors = network.diffusion * stiffest * step * (1 + SLOPE_SAFETY * slope_squared)
    if case.links.pushing:  # an anchor that is pushed up is drawn to the top of its own bump
        push = case.links.push * 2 * len(network.kind.bonds)
        anchors += network.diffusion * step * push**2 * slope_squared / 2
    return float(max(as_sheet.max() + as_points, anchors))


def _switching_bias(case: Case, waves: _Waves, step: float) -> float:
    """The share of σ(1) that a step adds because the membrane yields to a link only after it.

    A link's ends give way to its flickering force with a compliance g, which lowers σ(p)/σ(1) by
    about p(1 - p) μg/(1 + μg). This compares g in continuous time with g in steps.
    """
    network, links = case.network, case.links
    x = min(links.rate * step, 100.0)  # beyond which nothing changes, but e^x overflows
    across_link = 2 * waves.density * np.minimum((waves.k * network.bond) ** 2 / 4, 1)
    exact = np.sum(across_link / (waves.stiffness + links.rate / waves.mobility))
    step_mobility = waves.step_mobility(step)
    stepped = np.sum(
        across_link * step_mobility / (math.expm1(x) + step_mobility * waves.stiffness)
    )
    stepped *= (math.sinh(x / 2) / (x / 2)) ** 2 * x / (links.rate * step)
    softening = [network.spring * g / (1 + network.spring * g) for g in (exact, stepped)]
    variance = links.p * (1 - links.p) * (1 - links.weak) ** 2
    return float(MARGIN * variance * (softening[0] - softening[1]))


def _longest(acceptable: Callable[[float], bool], limit: float) -> float:
    """The longest acceptable step up to ``limit``, rounded down to two digits."""
    step = limit
    while not acceptable(step):
        step /= 2
    for factor in (2**0.5, 2**0.25, 2**0.125):
        if step * factor <= limit and acceptable(step * factor):
            step *= factor
    digit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / digit) * digit:.2g}")


def relaxation_step(case: Case, scales: Scales, grid: tuple[int, int]) -> float:
    """The step, in s, that follows the springs and the longest wave, if no link switches."""
    waves = _Waves(case, scales, grid)
    return _longest(
        lambda step: (
            case.free or _spring_relaxation(case, scales, waves, step) <= RELAXATION_PER_STEP
        ),
        scales.membrane_time / STEPS_PER_MEMBRANE_TIME,
    )


def _bending_rate(case: Case, grid: tuple[int, int]) -> float:
    """The relaxation rate of the grid's shortest wave, in 1/s."""
    k = math.pi * math.hypot(*(n / side for n, side in zip(grid, case.network.box, strict=True)))
    membrane = case.membrane
    return float(mobility(k, membrane.viscosity) * membrane.stiffness(k))


def automatic_step(case: Case, scales: Scales, grid: tuple[int, int]) -> float:
    """The time step in s."""
    limit = relaxation_step(case, scales, grid)
    if case.scheme == "paper":
        step = min(PAPER_RELAXATION / _bending_rate(case, grid), limit / PAPER_SAFETY)
        return min(PAPER_STEP, float(f"{step:.2g}"))
    if not case.links.switching:
        return limit
    waves = _Waves(case, scales, grid)
    return _longest(lambda step: _switching_bias(case, waves, step) <= SWITCHING_TOLERANCE, limit)


def event_step(case: Case) -> float:
    """The longest step in s for links that push or have a rate law; otherwise infinite."""
    links = stand_ins(case)[1].links
    limits = [PUSH_EVENTS] * links.pushing + [RATE_LAW_EVENTS] * kinetics_of(case).graded
    if not (links.switching and limits):
        return math.inf
    return _longest(lambda _: True, min(limits) / links.rate)


def check_step(case: Case, scales: Scales, grid: tuple[int, int], step: float) -> None:
    """Refuse a user's step if some motion would overshoot by more than it was displaced."""
    waves = _Waves(case, scales, grid)

    def stable(step: float) -> bool:
        if case.scheme == "paper" and _bending_rate(case, grid) * step >= STABILITY_LIMIT:
            return False
        return case.free or _spring_relaxation(case, scales, waves, step) < STABILITY_LIMIT

    if not stable(step):
        raise SettingError(
            "sampling.time_step",
            f"{step:g} s is unstable: the limit is about {_longest(stable, step):g} s. "
            f"Leave it out to get {automatic_step(case, scales, grid):g} s",
        )
