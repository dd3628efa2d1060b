"""The grid and the time step: as coarse as the accuracy of σ allows."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..model.case import Case
from ..model.laws import kinetics_of
from ..model.network import Network
from ..settings.sections import SettingError
from ..theory.membrane import mobility
from .bias import Rings, bias_of, rings_of
from .scales import harmonic_bounds, rate_variation, scales_of, typical_spring

PAPER_POINTS = 4  # grid points per anchor spacing
PAPER_STEP = 1e-8  # s

GRID_SHARE = 0.65  # of the wanted bias, which leaves the step a half to three quarters of it
# Near their rest length, links show most of the grid's bound and little of the step's.
NEAR_REST_SHARE = 0.45
# A size transforms quickly if it fills whole vectors, and its factors are 2s, 3s, a 5 and a 7.
VECTOR, FAST_FACTORS = 8, 2**30 * 3**30 * 5 * 7
FINER = 1.04  # from one trial grid to the next
# Frames and time series show short waves for their own sake. For them, the waves that are left out
# yield to a point force by at most this, over μ.
RECORDED_COMPLIANCE = 0.002
# Of the fastest motion that springs drive. Time correlations need the smaller one.
RELAXATION_PER_STEP, RECORDED_RELAXATION = 1.4, 0.8
STABILITY_LIMIT = 2.0  # an explicit step that undoes more than this overshoots and grows
STEPS_PER_MEMBRANE_TIME = 4  # so that even a free membrane's longest wave is followed in time
LEAST_POINTS = 2  # for each anchor spacing, or neighbours could not differ in height
LEAST_ON_A_SPHERE = 1.6  # its waves fill a disc, which wastes no corners
MOST_POINTS = 1000  # a cell is then smaller than an atom
# Euler's error is of first order. The paper's step stays this far below the fastest wave's time,
# and this many times below the springs' limit.
PAPER_RELAXATION, PAPER_SAFETY = 0.05, 100
# (k_c + k_d) Δt. The motion that a push drives lags half a step behind it, which lowers its work by
# half this share. A rate law's error is of the same order, times how strongly the rates vary.
PUSH_EVENTS, RATE_LAW_EVENTS = 0.01, 0.1
SLIDING_WORK = 1.0  # kT for a cycle. Mobile anchors take up about this or more, which has no lag.
# From a change of the rates to the next of record.times. A step shows the state half a step late.
STEPS_PER_GAP, FEWEST_STEPS_PER_GAP = 20, 4
MOST_GAPS = 1e6  # in one repetition
SLOPE_SAFETY = 4  # slopes of two standard deviations are common, so four mean squares are allowed


def grid_with(network: Network, points: float, fast: bool = False) -> tuple[int, int]:
    """The grid with about this many points a spacing, or the next that transforms quickly."""
    sizes = []
    for side in network.box:
        size = max(4, round(points * side / network.bond))
        while fast and not network.closed and (size % VECTOR != 0 or FAST_FACTORS % size != 0):
            size += 1
        sizes.append(size)
    return sizes[0], sizes[1]


def has_subgrid_correction(case: Case) -> bool:
    """Whether the grid's short waves make up for the missing ones. On a user's grid they don't."""
    return case.scheme == "fast" and not case.sampling.given_grid


def choose_grid(case: Case) -> tuple[int, int]:
    """Points along x and y: the fewest that keep to the grid's part of the wanted bias."""
    network = case.network
    if case.sampling.given_grid:
        return case.sampling.given_grid
    if case.scheme == "paper":
        return grid_with(network, PAPER_POINTS)
    bias, points = bias_of(case), LEAST_ON_A_SPHERE if case.closed else float(LEAST_POINTS)
    if (case.record.entries or case.record.frames) and not case.closed:
        spring, kappa = bias.probe.network.spring, case.membrane.kappa
        cutoff = math.sqrt(spring / (4 * math.pi * kappa * RECORDED_COMPLIANCE))
        points = max(points, cutoff * network.bond / math.pi)
    steps_are_exact = case.method == "fmc" or not (case.mobile or case.links.switching)
    allowed = bias.wanted * (1 if steps_are_exact else GRID_SHARE)
    if bias.probe.network.spring > harmonic_bounds(case).soft.network.spring:
        allowed = bias.wanted * NEAR_REST_SHARE
    while bias.of_grid(grid_with(network, points, fast=True), subgrid=True) > allowed:
        points *= FINER
        if points > MOST_POINTS:
            raise SettingError(
                "sampling.tension_bias",
                f"{bias.wanted:.2g} kT/µm² would need over {MOST_POINTS} grid points a spacing. "
                "Allow a larger bias",
            )
    return grid_with(network, points, fast=True)


def _spring_relaxation(case: Case, waves: Rings, step: float) -> float:
    """The largest share of a displacement that the springs undo in one step, estimated high.

    A taut link is stiff along itself, which limits the anchors' step and hardly the membrane's.
    """
    if case.free:
        return 0.0
    typical, case = typical_spring(case), harmonic_bounds(case).stiff
    network, scales = case.network, scales_of(case)
    per_area, stiffest = network.anchors / network.area, typical * scales.stiffest
    step_mobility, tension = (
        waves.step_mobility(step),
        scales.intact_tension * typical / network.spring,
    )
    as_sheet = step_mobility * np.minimum(tension * waves.k**2, stiffest * per_area)
    between_anchors = waves.k**2 > 4 * math.pi * per_area
    as_points = stiffest * np.sum((waves.density * step_mobility)[between_anchors])
    # On a slope, moving an anchor also moves it vertically, which stiffens its springs.
    slope_squared = np.sum(waves.density * waves.k**2 / waves.stiffness)
    tautest = network.spring * scales.stiffest
    anchors = network.diffusion * tautest * step * (1 + SLOPE_SAFETY * slope_squared)
    if case.links.pushing:  # an anchor that is pushed up is drawn to the top of its own bump
        push = case.links.push * 2 * len(network.kind.bonds)
        anchors += network.diffusion * step * push**2 * slope_squared / 2
        if case.closed:  # at a fixed volume, the pushes' mean pressure resists every wave
            as_sheet += step_mobility * 2 * abs(push) * per_area * case.curvature
    return float(max(as_sheet.max() + as_points, anchors))


def _rounded_down(step: float) -> float:
    """To two digits."""
    digit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / digit) * digit:.2g}")


def _longest(acceptable: Callable[[float], bool], limit: float) -> float:
    """The longest acceptable step up to ``limit``."""
    step = limit
    while not acceptable(step):
        step /= 2
    for factor in (2**0.5, 2**0.25, 2**0.125):
        if step * factor <= limit and acceptable(step * factor):
            step *= factor
    return _rounded_down(step)


@lru_cache(maxsize=16)
def relaxation_step(case: Case, grid: tuple[int, int]) -> float:
    """The step, in s, that follows the springs and the longest wave, if no link switches."""
    given, case = case, harmonic_bounds(case).stiff
    waves = rings_of(case, grid)
    most = RECORDED_RELAXATION if case.record.entries else RELAXATION_PER_STEP
    limit = scales_of(case).membrane_time / STEPS_PER_MEMBRANE_TIME
    # A large κ holds the sheet flat for the stress, and then only the net need be followed.
    net_rate = case.network.diffusion * case.network.spring if case.mobile else case.links.rate
    if case.record.stressed and not case.record.timed_keys() and net_rate:
        limit = max(limit, 1 / net_rate)
    return _longest(lambda step: _spring_relaxation(given, waves, step) <= most, limit)


def _bending_rate(case: Case, grid: tuple[int, int]) -> float:
    """The relaxation rate of the grid's shortest wave, in 1/s."""
    k = math.pi * math.hypot(*(n / side for n, side in zip(grid, case.network.box, strict=True)))
    membrane = case.membrane
    return float(mobility(k, membrane.viscosity) * membrane.stiffness(k))


def _automatic_step(case: Case, grid: tuple[int, int]) -> float:
    """The time step in s. What a user's grid adds to the bias is not made up for."""
    (soft, stiff), bias = harmonic_bounds(case), bias_of(case)
    limit, events = relaxation_step(case, grid), math.inf  # the most that a link may have in a step
    if kinetics_of(case).continuous_rates:
        events = RATE_LAW_EVENTS / max(rate_variation(case), 0.1)
    if stiff.links.pushing:
        events = PUSH_EVENTS
    if case.curvature and stiff.links.switching:
        # The work in kT that a link's inward pull does as it breaks and rejoins.
        rings, network = rings_of(bias.probe, grid), soft.network
        pull = (1 - soft.links.weak) * network.spring * network.bond**2 * case.curvature / 2
        resistance = rings.with_net + soft.links.rate / rings.mobility
        work = pull**2 * float(np.sum(rings.density * (4 - rings.across) / resistance))
        if work:
            events = min(events, PUSH_EVENTS * (1 + SLIDING_WORK / work if case.mobile else 1))
    if stiff.links.switching and events < math.inf:
        limit = min(limit, _rounded_down(events / stiff.links.rate))

    if case.scheme == "paper":
        step = min(PAPER_RELAXATION / _bending_rate(case, grid), limit / PAPER_SAFETY)
        return min(PAPER_STEP, float(f"{step:.2g}"))
    subgrid = has_subgrid_correction(case)
    of_grid = bias.of_grid(grid, subgrid=True) if subgrid else 0.0

    def accurate(step: float) -> bool:
        return bias.total(grid, step, of_grid, subgrid, height_lead=True) <= bias.wanted

    return _longest(accurate, limit)


def _check_step(case: Case, grid: tuple[int, int], step: float) -> None:
    """Refuse a user's step if some motion would overshoot by more than it was displaced."""
    waves = rings_of(harmonic_bounds(case).stiff, grid)

    def stable(step: float) -> bool:
        if case.scheme == "paper" and _bending_rate(case, grid) * step >= STABILITY_LIMIT:
            return False
        return _spring_relaxation(case, waves, step) < STABILITY_LIMIT

    if not stable(step):
        raise SettingError(
            "sampling.time_step",
            f"{step:g} s is unstable: the limit is about {_longest(stable, step):g} s. "
            f"Leave it out to get {_automatic_step(case, grid):g} s",
        )


def choose_step(case: Case, grid: tuple[int, int]) -> float:
    """The user's time step in s, once it is checked; or else the one that suits all the rates."""
    # The shortest time in s from a change of the rates to a later change or measurement.
    changes = [change.time for change in case.links.schedule or ()]
    later = [*changes, *(case.record.times or ())]
    gap = min((t - c for c in changes for t in later if t > c + 1e-9 * t), default=math.inf)
    stages = dict.fromkeys(case.stages())
    if step := case.sampling.time_step:
        for stage in stages:
            _check_step(stage, grid, step)
        if step * FEWEST_STEPS_PER_GAP > gap * (1 + 1e-9):
            cause = f"is too long for record.times, which look {gap:g} s after a change of rates"
            raise SettingError("sampling.time_step", f"{cause}. Leave it out, or shorten it")
        return step
    step = min(_automatic_step(stage, grid) for stage in stages)
    last = max(case.record.times or [0])
    if last > MOST_GAPS * gap:
        cause = f"one is only {gap:g} s after a change of the rates, and so needs too short a step"
        raise SettingError("record.times", f"{cause} to reach {last:g} s. Use two runs")
    return step if gap == math.inf else gap / max(STEPS_PER_GAP, math.ceil(gap / step))
