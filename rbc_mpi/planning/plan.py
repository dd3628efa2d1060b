"""The plan of a run: every choice that the case leaves open. It is stored with the result."""

import math
from dataclasses import dataclass, replace

from ..config.schema import SettingError
from ..model.case import Case
from ..model.laws import law_of
from .resolution import automatic_step, check_step, choose_grid, relaxation_step
from .scales import Scales, scales_of, stand_ins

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
    frame_stride: int = 0  # steps between frames

    @property
    def lag_time(self) -> float:
        """The time in s between the entries of what a run records."""
        return self.time_step * self.stride * self.lag_stride

    @property
    def block(self) -> int:
        """A run ends a whole number of these after its warm-up."""
        return self.settle + self.dwell or self.stride


def _starts_warm(case: Case) -> bool:
    return case.scheme == "fast" and case.gaussian


def _pull(case: Case) -> float:
    """Dμ, in 1/s."""
    return case.network.diffusion * stand_ins(case)[0].network.spring


def _anchor_time(case: Case, scales: Scales) -> float:
    """How long the anchors take to forget their start, in units of 1/(Dμ)."""
    if not case.links.mixed or (_starts_warm(case) and not case.links.switching):
        return 1.5  # they start near equilibrium, and only local motion is left
    if case.links.switching:
        # Far below threshold the medium is too soft: a few new links suffice to mix each anchor.
        links, pull = case.links, _pull(case)
        relinked = (4 + pull / links.rate) / links.p
        return min(min(2, 2 / scales.softest) / max(scales.psi, 1e-9), relinked)
    return 2 / (scales.softest * max(scales.psi, 0.15))  # a frozen net relaxes from the lattice


def _warmup_time(case: Case, scales: Scales) -> float:
    """FSBD's warm-up in s: the slowest of the membrane, the anchors and the links."""
    if case.sampling.warmup is not None:
        return case.sampling.warmup
    times = [(2 if _starts_warm(case) else 3) * scales.membrane_time]
    if case.mobile:
        times.append(_anchor_time(case, scales) / _pull(case))
        if case.links.switching:
            times.append(3 / case.links.rate)
    return max(times)


def _warmup_sweeps(case: Case, scales: Scales, grid: tuple[int, int]) -> int:
    """FMC's sweeps on a new network before it is sampled."""
    if case.sampling.warmup_sweeps is not None:
        return case.sampling.warmup_sweeps
    if not case.gaussian:  # anchors start on their sites, and a move is sized for stiff links
        soft, stiff = (one.network.spring for one in stand_ins(case))
        return 20 + math.ceil(
            3 * _anchor_time(case, scales) * math.sqrt(stiff / soft) * case.mobile
        )
    if case.scheme == "fast":  # the start neglects a coupling that grows as 1/κ
        sweeps = 3 + 3 * math.log(max(1, 5 / case.membrane.kappa))
        # It also takes the tension as even. Near threshold it varies by about 0.1 σ(1) from place
        # to place, which mixes the long waves unless bending or the mean tension outweighs it.
        even = case.membrane.stiffness(scales.k) / scales.k**2
        even += (scales.psi + 0.03) * scales.intact_tension
        uneven = 0.1 * scales.intact_tension / even * case.links.mixed
        return round(sweeps + min(40, 50 * max(0, uneven - 0.26)))
    if not case.mobile:
        return 50
    # A hop to one of four neighbouring sites, accepted half the time, diffuses by a²/8 a sweep.
    diffusion = case.network.area / (grid[0] * grid[1]) / 8
    return max(50, math.ceil(_anchor_time(case, scales) / (diffusion * case.network.spring)))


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
    settle, frames = _warmup_sweeps(case, scales, grid), case.record.frames
    if case.scheme == "paper":
        tuning, dwell, least = 300, settle, 200
    else:
        tuning, dwell, least = (
            (25, 2 * max(1, settle // 4), 100) if case.gaussian else (100, settle, max(200, settle))
        )
    dwell = max(dwell, frames + frames % 2)
    return Plan(*grid, 0.0, 0, tuning, settle, dwell, 1, max(least, frames), 1, 1)


def _fsbd_plan(case: Case, scales: Scales, grid: tuple[int, int]) -> Plan:
    record, stiff = case.record, stand_ins(case)[1]
    stiff_scales = scales if case.gaussian else scales_of(stiff)
    step = case.sampling.time_step or automatic_step(stiff, stiff_scales, grid)
    if case.sampling.time_step:
        check_step(stiff, stiff_scales, grid, step)
    memory = 1 / (1 / relaxation_step(stiff, stiff_scales, grid) + case.links.rate)
    lag_time = record.lag_time or 3 * scales.membrane_time / (record.lags or 300)
    interval = min(memory, lag_time) if record.lags or record.heights else memory
    stride = max(1, min(20, round(interval / step)))
    lag_stride = max(1, round(lag_time / (stride * step)))
    frame_stride = max(1, round((record.frame_time or scales.membrane_time / 10) / step))
    recording = max(2 * record.lags, record.heights) * lag_stride * stride
    recording = max(recording, record.frames * frame_stride)
    settle = math.ceil(_warmup_time(case, scales) / step)
    least = max(settle, math.ceil(5 * scales.membrane_time / step), 100 * stride, recording)
    dwell = stride * math.ceil(max(2 * settle, 20 * stride, recording) / stride)
    return Plan(*grid, step, 0, 0, settle, dwell, stride, least, lag_stride, frame_stride)


def make_plan(case: Case) -> Plan:
    """Plan a run. Raises :class:`SettingError` if it cannot work."""
    sampling, scales, soft = case.sampling, scales_of(case), stand_ins(case)[0]
    _check_flat(case, scales)
    grid = choose_grid(max(case, soft, key=lambda one: one.network.spring))
    plan = (_fmc_plan if case.method == "fmc" else _fsbd_plan)(case, scales, grid)
    replicas = sampling.realizations or sampling.replicas or (16 if case.scheme == "paper" else 32)
    if case.links.mixed and not case.links.switching and not sampling.realizations:
        plan = replace(plan, replicas=replicas, least=(8 if _starts_warm(case) else 1) * plan.block)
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
