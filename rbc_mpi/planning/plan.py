"""The plan of a run: every choice that the case leaves open. It is stored with the result."""

import math
from dataclasses import dataclass

from ..config.schema import SettingError
from ..model.case import Case
from .resolution import automatic_step, check_step, choose_grid, relaxation_step
from .scales import Scales, scales_of

DEFAULT_MAX_STEPS = 10**9


@dataclass(frozen=True)
class Plan:
    """How each replica spends its steps. For FMC a step is a sweep.

    A replica discards ``warmup`` steps. If ``dwell`` is zero it then samples for good. If not,
    it repeats: draw a new frozen network, discard ``settle`` steps, sample ``dwell`` steps.
    """

    nx: int
    ny: int
    time_step: float  # s; zero for FMC
    replicas: int
    warmup: int
    settle: int
    dwell: int
    stride: int  # steps between samples
    least: int  # steps after the warm-up before an error bar can be trusted
    lag_stride: int  # samples between the lags of the time correlations

    @property
    def lag_time(self) -> float:
        """The time in s between the entries of what a run records."""
        return self.time_step * self.stride * self.lag_stride

    @property
    def block(self) -> int:
        """A run ends a whole number of these after its warm-up."""
        return self.settle + self.dwell or self.stride


def _anchor_time(case: Case, scales: Scales) -> float:
    """How long the anchors take to forget their start, in units of 1/(Dμ)."""
    if not case.links.mixed or (case.scheme == "fast" and not case.links.switching):
        return 1.5  # they start near equilibrium, and only local motion is left
    if case.links.switching:
        # Far below threshold the medium is too soft: a few new links suffice to mix each anchor.
        links, pull = case.links, case.network.diffusion * case.network.spring
        relinked = (4 + pull / links.rate) / links.p
        return min(min(2, 2 / scales.softest) / max(scales.psi, 1e-9), relinked)
    return 2 / (scales.softest * max(scales.psi, 0.15))  # a frozen net relaxes from the lattice


def _warmup_time(case: Case, scales: Scales) -> float:
    """FSBD's warm-up in s: the slowest of the membrane, the anchors and the links."""
    if case.sampling.warmup is not None:
        return case.sampling.warmup
    times = [(3 if case.scheme == "paper" else 2) * scales.membrane_time]
    if case.mobile:
        times.append(_anchor_time(case, scales) / (case.network.diffusion * case.network.spring))
        if case.links.switching:
            times.append(3 / case.links.rate)
    return max(times)


def _warmup_sweeps(case: Case, scales: Scales, grid: tuple[int, int]) -> int:
    """FMC's sweeps on a new network before it is sampled."""
    if case.sampling.warmup_sweeps is not None:
        return case.sampling.warmup_sweeps
    if case.scheme == "fast":  # the start neglects a coupling that grows as 1/κ
        return 3 + round(3 * math.log(max(1, 5 / case.membrane.kappa)))
    if not case.mobile:
        return 50
    # A hop to one of four neighbouring sites, accepted half the time, diffuses by a²/8 a sweep.
    diffusion = case.network.area / (grid[0] * grid[1]) / 8
    return max(50, math.ceil(_anchor_time(case, scales) / (diffusion * case.network.spring)))


def make_plan(case: Case) -> Plan:
    """Plan a run. Raises :class:`SettingError` if it cannot work."""
    sampling, scales, grid = case.sampling, scales_of(case), choose_grid(case)
    renews = case.links.mixed and not case.links.switching and not sampling.realizations
    if case.method == "fmc":
        step, stride, lag_stride = 0.0, 1, 1
        tuning = 300 if case.scheme == "paper" else 25
        settle = _warmup_sweeps(case, scales, grid)
        least = 200 if case.scheme == "paper" else 100
        dwell = settle if case.scheme == "paper" else 2
    else:
        step = sampling.time_step or automatic_step(case, scales, grid)
        if sampling.time_step:
            check_step(case, scales, grid, step)
        memory = 1 / (1 / relaxation_step(case, scales, grid) + case.links.rate)
        lag_time = case.record.lag_time or 3 * scales.membrane_time / (case.record.lags or 300)
        recorded = case.record.lags or case.record.heights
        stride = max(1, min(20, round(min(memory, lag_time if recorded else memory) / step)))
        lag_stride = max(1, round(lag_time / (stride * step)))
        tuning, settle = 0, math.ceil(_warmup_time(case, scales) / step)
        span = max(2 * case.record.lags, case.record.heights) * lag_stride * stride
        least = max(settle, math.ceil(5 * scales.membrane_time / step), 100 * stride, span)
        dwell = stride * math.ceil(max(2 * settle, 20 * stride, span) / stride)

    replicas = sampling.realizations or sampling.replicas or (16 if case.scheme == "paper" else 32)
    if renews:
        least = (8 if case.scheme == "fast" else 1) * (settle + dwell)
        plan = Plan(*grid, step, replicas, tuning, settle, dwell, stride, least, lag_stride)
    else:
        plan = Plan(*grid, step, replicas, tuning + settle, 0, 0, stride, least, lag_stride)
    check_length(case, plan)
    return plan


def check_length(case: Case, plan: Plan) -> None:
    """Refuse a limit on the steps that leaves nothing to sample."""
    limit = case.sampling.max_steps
    needed = plan.warmup + (plan.block if limit else plan.least)
    if needed > (limit or max(DEFAULT_MAX_STEPS, case.sampling.min_steps or 0)):
        raise SettingError(
            "sampling.max_steps",
            f"each replica needs at least {needed:.3g} steps, warm-up included, and the limit is "
            f"{limit or DEFAULT_MAX_STEPS:.3g}. Raise it, or shorten the warm-up",
        )
