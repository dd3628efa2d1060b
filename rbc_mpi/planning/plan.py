"""The plan of a run: every choice that the case leaves open. It is stored with the result."""

import math
from dataclasses import dataclass, replace

from ..config.schema import SettingError
from ..model.case import Case
from ..model.laws import law_of
from .resolution import automatic_step, check_step, choose_grid, event_step, relaxation_step
from .scales import Scales, scales_of, stand_ins
from .warmup import starts_warm, warmup_sweeps, warmup_time

DEFAULT_MAX_STEPS = 10**9
# An error from 32 replicas is itself good to 13%. The paper's schemes are too slow for as many.
REPLICAS = {"fast": 32, "paper": 16}

# A replica's mean must be nearly Gaussian before its scatter can be trusted as an error.
LEAST_SAMPLES = 100  # twice as many for FMC's slower chains
LEAST_MEMBRANE_TIMES = 5  # of the longest wave, which then is sampled about ten times over
LEAST_NETWORKS = 8  # for each replica, when a new one costs little

# Sweeps in which FMC adapts its moves: one size for all, or the paper's one for each mode.
TUNING_SWEEPS = {"warm": 25, "cold": 100, "paper": 300}
MOST_STRIDE = 20  # a sample costs a fraction of a step, so rarer ones would save nothing
LEAST_DWELL = 20  # samples on a frozen network, which must repay its drawing
LAG_WINDOW = 3  # membrane times that the lags span, by which correlations have fallen to 5%
USUAL_LAGS = 300  # that span is divided by this, if only heights are recorded
FRAMES_PER_MEMBRANE_TIME = 10  # which makes the longest wave move smoothly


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
    frame_stride: int = 0  # steps between frames

    @property
    def lag_time(self) -> float:
        """The time in s between the entries of what a run records."""
        return self.time_step * self.stride * self.lag_stride

    @property
    def block(self) -> int:
        """A run ends a whole number of these after its warm-up."""
        return self.settle + self.dwell or self.stride


def _check_flat(case: Case, scales: Scales) -> None:
    """Refuse springs that push so hard that the flat membrane buckles."""
    law, network = law_of(case), case.network
    if law is None or (secant := law.secant(network.bond)) >= 0:
        return
    push = -secant * case.links.p * scales.intact_tension / stand_ins(case)[0].network.spring
    if push * scales.k**2 >= case.membrane.stiffness(scales.k):
        key = "links.rest_length" if case.links.law == "harmonic" else "links.force_table"
        raise SettingError(key, "the links push their anchors apart so hard that the sheet buckles")


def _fmc_plan(case: Case, scales: Scales, grid: tuple[int, int]) -> Plan:
    settle, frames = warmup_sweeps(case, scales, grid), case.record.frames
    if case.scheme == "paper":
        start, dwell, least = "paper", settle, 2 * LEAST_SAMPLES
    elif case.gaussian:  # networks scatter more than sweeps do, so each is left soon
        start, dwell, least = "warm", 2 * max(1, settle // 4), LEAST_SAMPLES
    else:
        start, dwell, least = "cold", settle, max(2 * LEAST_SAMPLES, settle)
    return Plan(
        nx=grid[0],
        ny=grid[1],
        time_step=0.0,
        replicas=REPLICAS[case.scheme],
        warmup=TUNING_SWEEPS[start],
        settle=settle,
        dwell=max(dwell, frames + frames % 2),
        stride=1,
        least=max(least, frames, settle * case.links.switching),
        lag_stride=1,
        frame_stride=1,
    )


def _fsbd_plan(case: Case, scales: Scales, grid: tuple[int, int]) -> Plan:
    record, stiff, entries = case.record, stand_ins(case)[1], case.record.needs().entries
    stiff_scales = scales if stiff is case else scales_of(stiff)
    step = case.sampling.time_step or automatic_step(stiff, stiff_scales, grid)
    if not case.sampling.time_step:
        step = min(step, event_step(case))
    if case.sampling.time_step:
        check_step(stiff, stiff_scales, grid, step)

    # Samples are taken as often as the springs' forces forget their last value.
    memory = 1 / (1 / relaxation_step(stiff, stiff_scales, grid) + stiff.links.rate)
    lag_time = record.lag_time or LAG_WINDOW * scales.membrane_time / (record.lags or USUAL_LAGS)
    stride = max(1, min(MOST_STRIDE, round((min(memory, lag_time) if entries else memory) / step)))
    lag_stride = max(1, round(lag_time / (stride * step)))
    frame_time = record.frame_time or scales.membrane_time / FRAMES_PER_MEMBRANE_TIME
    frame_stride = max(1, round(frame_time / step))
    recording = max(entries * lag_stride * stride, record.frames * frame_stride)

    settle = math.ceil(warmup_time(case, scales) / step)
    slowest = math.ceil(LEAST_MEMBRANE_TIMES * scales.membrane_time / step)
    return Plan(
        nx=grid[0],
        ny=grid[1],
        time_step=step,
        replicas=REPLICAS[case.scheme],
        warmup=0,
        settle=settle,
        dwell=stride * math.ceil(max(2 * settle, LEAST_DWELL * stride, recording) / stride),
        stride=stride,
        least=max(settle, slowest, LEAST_SAMPLES * stride, recording),
        lag_stride=lag_stride,
        frame_stride=frame_stride,
    )


def make_plan(case: Case) -> Plan:
    """Plan a run. Raises :class:`SettingError` if it cannot work."""
    sampling, scales, soft = case.sampling, scales_of(case), stand_ins(case)[0]
    _check_flat(case, scales)
    grid = choose_grid(max(case, soft, key=lambda one: one.network.spring))
    plan = (_fmc_plan if case.method == "fmc" else _fsbd_plan)(case, scales, grid)
    replicas = sampling.realizations or sampling.replicas or plan.replicas
    if case.links.mixed and not case.links.switching and not sampling.realizations:
        networks = LEAST_NETWORKS if starts_warm(case) else 1
        plan = replace(plan, replicas=replicas, least=networks * plan.block)
    else:  # each replica keeps its network
        plan = replace(plan, replicas=replicas, warmup=plan.warmup + plan.settle, settle=0, dwell=0)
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
