"""The plan of a run: every choice that the case leaves open, and roughly what it will cost."""

import math
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..model.case import TRANSIENT_ERROR, Case
from ..settings.sections import SettingError
from .bias import bias_of, rings_of, subgrid_compliance
from .cautions import check_model
from .resolution import choose_grid, choose_step, has_subgrid_correction, relaxation_step
from .scales import (
    MOST_STIFFENING,
    harmonic_bounds,
    scales_of,
    starts_warm,
    warmup_reach,
    warmup_steps,
    warmup_sweeps,
)

DEFAULT_MAX_STEPS = 10**9
# An error from 32 replicas is itself good to 13%. The paper's schemes are too slow for as many.
REPLICAS = {"fast": 32, "paper": 16}

# A replica's mean must be nearly Gaussian before its scatter can be trusted as an error.
LEAST_SAMPLES = 100  # twice as many for FMC's slower chains
LEAST_MEMBRANE_TIMES = 5  # of the longest wave, which then is sampled about ten times over
ANCHORS_PER_REGION = 100  # the paper's boxes, whose replicas must outlast their slowest motion
LEAST_NETWORKS = 8  # for each replica, when a new one costs little

# Sweeps in which FMC adapts its moves: one size for all, or the paper's one for each mode.
TUNING_SWEEPS = {"warm": 25, "cold": 100, "paper": 300}
MOST_STRIDE = 20  # a sample costs a fraction of a step, so rarer ones would save nothing
SLOW_LINKS = 0.02  # events between samples, below which the links make most of the noise
LEAST_NETWORK_SAMPLES = 20  # samples on a frozen network, which must repay its drawing
LAG_WINDOW = 3  # membrane times that the lags span, by which correlations have fallen to 5%
USUAL_LAGS = 300  # that span is divided by this, if only heights are recorded
FRAMES_PER_MEMBRANE_TIME = 10  # which makes the longest wave move smoothly

INTERPRETER_BYTES = 250e6  # Python, numba and the compiled kernels
# Bytes, counted from the arrays. A replica has a mode and two half sums at each grid point, and its
# noise; an anchor has its place, its drift and three links. Scratch space is shared by a rank.
REPLICA_BYTES = {"point": 16.0, "anchor": 60.0}
# A closed cell takes about twice as much of both, and its table grows as the cube of the degree.
SCRATCH_BYTES = {"point": 200.0, "anchor": 1000.0, "cube": 3.0}
FRAME_BYTES = {"point": 4.0, "anchor": 12.0}
WITH_STRAINED = 7  # boxes for each replica, if the moduli are measured
COPIES = 3  # of the replicas while they are written: at work, stacked, and in the file's image

# CPU seconds, from the benchmark's steps.
STEP_SECONDS = {"point": 3e-9, "anchor": 18e-9, "cube": 3e-11}
FLAT_SHARE = 0.15  # of a step, for a move of the flat net alone
EVENT_SECONDS = 10e-9
EVENTS_PER_BREAK = 6  # for each anchor: three links, each of which also rejoins
LEAPS = 2  # in a sweep of fast FMC, with its sample, times anchors^¼
PAPER_SWEEP = 1 / 5  # steps for each anchor, since the paper's FMC moves modes one by one
# σ scatters by these shares of σ(1) between independent samples of the paper's diluted net, after
# the control variates. Those of the fast schemes are typical of the default study's runs.
SCATTER = {("fsbd", "fast"): 0.045, ("fmc", "fast"): 0.02}
PLAIN_SCATTER, PAPER_ANCHORS = 0.1, 96
# In those runs, the rms height's relative error is about this share of the tension's.
HEIGHT_PER_TENSION = 0.2
HEIGHT_SCATTER = 0.17  # of one configuration's rms height, as a share of its mean
# Sweeps between independent samples: about one network for fast FMC, and several for the paper's.
FAST_SWEEPS, PAPER_NETWORKS, PAPER_MEMORY = 8.0, 4.0, 10


class Phase(NamedTuple):
    """A stretch of a replica's steps that are all taken in one way."""

    name: str  # flat, warmup, equilibration, production or transient
    start: int
    end: int
    drawn: int  # the step at which its network was drawn


@dataclass(frozen=True)
class Plan:
    """How each replica spends its steps. For FMC a step is a sweep. It is stored with the result.

    A replica discards ``warmup`` steps. If ``production`` is zero it then samples for good. If
    not, it repeats: draw a new frozen network, discard ``equilibration`` steps, and sample
    ``production`` steps. With a schedule, ``transient`` steps at its rates follow each time.
    A closed cell's waves fill a square, so its ``nx`` and ``ny`` are its highest degree plus one.
    """

    nx: int
    ny: int
    time_step: float  # s; zero for FMC
    replicas: int
    warmup: int
    equilibration: int
    production: int
    stride: int  # steps between samples
    min_production: int  # steps after the warm-up before an error bar can be trusted
    lag_stride: int  # samples between the lags of the time correlations
    frame_stride: int = 0  # steps between frames
    subgrid_compliance: float = 0.0  # µm⁴/kT; this and the next come from ``bias.py``
    height_lead: float = 0.0  # µm²/kT
    flat_steps: int = 0  # the first steps of the warm-up, which move only the net, in a flat plane
    flat_stride: int = 1  # how many of them are taken as one
    flat_stiffening: float = 0.0  # the share that the membrane's slopes add to a link's stiffness
    transient: int = 0  # steps from time 0 to just after the last of record.times

    @property
    def lag_time(self) -> float:
        """The time in s between the entries of what a run records."""
        return self.time_step * self.stride * self.lag_stride

    @property
    def block(self) -> int:
        """A run ends a whole number of these after its warm-up."""
        on_one_network = self.equilibration + self.production + self.transient
        return on_one_network or self.stride

    def phases(self, step: int) -> list[Phase]:
        """The phases on the network that a replica has after this many steps. Some may be empty."""
        if self.production and step >= self.warmup:
            drawn = step - (step - self.warmup) % self.block
            flat = self.flat_steps if self.transient or drawn == 0 else 0
            lengths = {"flat": flat, "equilibration": self.equilibration - flat}
            lengths |= {"production": self.production, "transient": self.transient}
        else:
            drawn, flat = 0, self.flat_steps
            lengths = {"flat": flat, "warmup": self.warmup - flat, "production": sys.maxsize}
        phases, start = [], drawn
        for name, length in lengths.items():
            phases.append(Phase(name, start, start + length, drawn))
            start += length
        return phases

    def whole_blocks(self, steps: float) -> int:
        """The first step count at which a run can end, at least this long after its warm-up."""
        return self.warmup + self.block * math.ceil(steps / self.block)


def _replicas(case: Case) -> int:
    return case.sampling.realizations or case.sampling.replicas or REPLICAS[case.scheme]


def _fmc_plan(case: Case, grid: tuple[int, int]) -> Plan:
    equilibration, frames = warmup_sweeps(case, grid), case.record.frames
    if case.scheme == "paper":
        start, production, min_production = "paper", equilibration, 2 * LEAST_SAMPLES
    elif starts_warm(case):  # networks scatter more than sweeps do, so each is left soon
        start, production, min_production = "warm", max(1, equilibration // 4), LEAST_SAMPLES
    else:
        start, production = "cold", equilibration * warmup_reach(case)
        min_production = max(2 * LEAST_SAMPLES, production)
    if case.links.switching:
        min_production = max(min_production, equilibration)
    return Plan(
        *grid,
        time_step=0.0,
        replicas=_replicas(case),
        warmup=TUNING_SWEEPS[start],
        equilibration=equilibration,
        production=max(production, frames),
        stride=1,
        min_production=max(min_production, frames),
        lag_stride=1,
        frame_stride=1,
    )


def _fsbd_plan(case: Case, grid: tuple[int, int]) -> Plan:
    record, stiff, entries = case.record, harmonic_bounds(case).stiff, case.record.entries
    step, scales = choose_step(case, grid), scales_of(case)
    rings = rings_of(bias_of(case).probe, grid, has_subgrid_correction(case))

    # Samples are taken as often as the springs' forces forget their last value.
    memory = 1 / (1 / relaxation_step(case, grid) + stiff.links.rate)
    slow_links = case.links.switching and stiff.links.rate * memory < SLOW_LINKS
    if (slow_links or not case.gaussian) and not entries:  # slower motions then make the noise
        memory *= 2
    lag_time = record.lag_time or LAG_WINDOW * scales.membrane_time / (record.lags or USUAL_LAGS)
    stride = max(1, min(MOST_STRIDE, round(memory / step)))
    lag_stride = max(1, math.ceil(round(lag_time / step) / stride))
    if entries:  # a little more often, so that a whole number of samples makes a lag
        stride = max(1, round(lag_time / (lag_stride * step)))
    frame_time = record.frame_time or scales.membrane_time / FRAMES_PER_MEMBRANE_TIME
    frame_stride = max(1, round(frame_time / step))
    recording = max(entries * lag_stride * stride, record.frames * frame_stride)

    equilibration, flat_steps, flat_stride = warmup_steps(case, step)
    # Slopes stiffen a link in the plane by ⟨Δh²⟩ over its length squared.
    stiffening = min(rings.compliance() / case.network.bond**2, MOST_STIFFENING)
    # In a large box, many independent regions make a replica's mean Gaussian in less time.
    regions = max(1, case.network.anchors / ANCHORS_PER_REGION)
    forgetting = equilibration - flat_steps + math.ceil(flat_steps / regions)
    slowest = math.ceil(LEAST_MEMBRANE_TIMES * scales.membrane_time / step)
    on_one_network = max(2 * equilibration, LEAST_NETWORK_SAMPLES * stride, recording)
    if record.times:  # the steady state is only its start, but must be reached more closely
        on_one_network = max(equilibration - flat_steps, stride, recording)
    plan = Plan(
        *grid,
        time_step=step,
        replicas=_replicas(case),
        warmup=0,
        equilibration=equilibration,
        production=stride * math.ceil(on_one_network / stride),
        stride=stride,
        min_production=max(forgetting, slowest, LEAST_SAMPLES * stride, recording),
        lag_stride=lag_stride,
        frame_stride=frame_stride,
        flat_steps=flat_steps,
        flat_stride=flat_stride,
        flat_stiffening=stiffening if flat_steps else 0.0,
        transient=round(record.times[-1] / step) + 1 if record.times else 0,
    )
    return replace(plan, height_lead=height_lead(case, plan))


def height_lead(case: Case, plan: Plan) -> float:
    """The term of ``bias.py`` for this case's rates, on a plan's grid and step, in µm²/kT."""
    if not (case.scheme == "fast" and case.links.switching and not case.free):
        return 0.0
    rings = rings_of(bias_of(case).probe, (plan.nx, plan.ny), has_subgrid_correction(case))
    return rings.height_lead(harmonic_bounds(case).soft.links.rate, plan.time_step)


def make_plan(case: Case) -> Plan:
    """Plan a run. Raises :class:`SettingError` if it cannot work.

    The method's own plan assumes a new network for each block, and is amended here.
    """
    check_model(case)
    grid = max(choose_grid(stage) for stage in set(case.stages()))
    plan = _fmc_plan(case, grid) if case.method == "fmc" else _fsbd_plan(case, grid)
    if has_subgrid_correction(case):
        plan = replace(plan, subgrid_compliance=subgrid_compliance(bias_of(case).probe, grid))
    if plan.transient:  # a large box averages over many waves in one repetition
        repetitions = math.ceil(LEAST_NETWORKS * min(1, ANCHORS_PER_REGION / case.network.anchors))
        plan = replace(plan, min_production=repetitions * plan.block)
    elif case.links.mixed and not case.links.switching and not case.sampling.realizations:
        networks = LEAST_NETWORKS if starts_warm(case) else 1
        plan = replace(plan, min_production=networks * plan.block)
    else:  # each replica keeps its network, as when links switch, and samples for good
        warmup = plan.warmup + plan.equilibration
        plan = replace(plan, warmup=warmup, equilibration=0, production=0)
    check_length(case, plan)
    return plan


def tension_bias(case: Case, plan: Plan) -> float:
    """A bound on the systematic error of σ from a plan's grid and step, in kT/µm²."""
    bias, grid = bias_of(case), (plan.nx, plan.ny)
    subgrid, lead = plan.subgrid_compliance > 0, plan.height_lead > 0
    return bias.total(grid, plan.time_step, bias.of_grid(grid, subgrid), subgrid, height_lead=lead)


def check_length(case: Case, plan: Plan) -> None:
    """Refuse a limit on the steps that leaves nothing to sample."""
    limit = case.sampling.max_steps
    needed = plan.warmup + (plan.block if limit else plan.min_production)
    if needed > (limit or max(DEFAULT_MAX_STEPS, case.sampling.min_steps or 0)):
        raise SettingError(
            "sampling.max_steps",
            f"each replica needs at least {needed:.3g} steps, warm-up included, and the limit is "
            f"{limit or DEFAULT_MAX_STEPS:.3g}. Raise it, or shorten the warm-up",
        )


def _by_size(each: dict[str, float], case: Case, plan: Plan) -> float:
    on_a_patch = each["point"] * (plan.nx * plan.ny) + each["anchor"] * case.network.anchors
    return 2 * on_a_patch + each.get("cube", 0) * plan.nx**3 if case.closed else on_a_patch


def _recorded_bytes(case: Case, plan: Plan) -> float:
    modes = (case.record.modes + 2) ** 2 if case.closed else case.record.modes
    observed = case.record.bytes_needed(min(modes, plan.nx * plan.ny)) * plan.replicas
    return observed + case.record.frames * _by_size(FRAME_BYTES, case, plan)


def memory_needed(case: Case, plan: Plan) -> float:
    """Peak bytes on rank 0, which holds all replicas a second time while it writes them."""
    boxes = WITH_STRAINED if case.record.moduli else 1
    replicas = boxes * _by_size(REPLICA_BYTES, case, plan) * plan.replicas
    scratch = (boxes + len(set(case.stages())) - 1) * _by_size(SCRATCH_BYTES, case, plan)
    return INTERPRETER_BYTES + COPIES * (replicas + _recorded_bytes(case, plan)) + scratch


def check_memory(case: Case, plan: Plan) -> None:
    """Refuse a case that does not fit the machine or its container, naming the setting to blame."""
    needed = memory_needed(case, plan)
    available = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            available = min(available, float(Path("/sys/fs/cgroup", name).read_text()))
    if needed <= available:
        return
    network, sampling = case.network, case.sampling
    if COPIES * _recorded_bytes(case, plan) > needed / 2:
        key = "record"
    elif plan.replicas > 1000:
        key = "sampling.realizations" if sampling.realizations else "sampling.replicas"
    elif sampling.given_grid:
        key = "sampling.degree" if case.closed else "sampling.grid"
    elif case.closed:
        key = "network.frequency" if network.frequency else "membrane.radius"
    else:
        key = "network.columns" if network.columns >= network.rows else "network.rows"
    net = f"{network.columns} columns × {network.rows} rows on a {plan.nx} × {plan.ny} grid"
    if case.closed:
        net = f"{network.anchors} anchors up to the degree {plan.nx - 1}"
    raise SettingError(
        key,
        f"{net}, in {plan.replicas} replicas, need about {needed / 1e9:.3g} GB of memory, and this "
        f"machine has {available / 1e9:.3g} GB",
    )


def cpu_seconds_needed(case: Case, plan: Plan) -> float:
    """CPU time on a recent core, to within a factor of about three."""
    network, scales, sampling = case.network, scales_of(case), case.sampling
    breaks = network.anchors * case.links.k_d * case.links.p * plan.time_step
    per_step = _by_size(STEP_SECONDS, case, plan) + EVENT_SECONDS * EVENTS_PER_BREAK * breaks
    # `between` is the steps from one independent sample to the next.
    if case.method == "fsbd":
        memory = 1 / case.links.rate if case.links.switching else 0.0
        between = max(memory, scales.membrane_time) / plan.time_step
    elif case.scheme == "fast":
        per_step *= LEAPS * network.anchors**0.25
        between = FAST_SWEEPS
    else:
        per_step *= PAPER_SWEEP * network.anchors
        between = PAPER_NETWORKS * (plan.equilibration + plan.production + PAPER_MEMORY)
    share = SCATTER.get((case.method, case.scheme), PLAIN_SCATTER)
    scatter = share * scales.intact_tension * (PAPER_ANCHORS / network.anchors) ** 0.5
    error = sampling.tension_error
    if sampling.rms_error:  # the error of σ at which that of the rms height is met too
        entropy = network.anchors / network.area  # about kT for each anchor
        tension = case.membrane.tension + scales.psi * scales.intact_tension + entropy
        error = min(error, tension * sampling.rms_error / HEIGHT_PER_TENSION)
    for_error = (scatter / error) ** 2 * between / plan.replicas
    if plan.transient:
        repetitions = (HEIGHT_SCATTER / (sampling.rms_error or TRANSIENT_ERROR)) ** 2
        for_error = repetitions * plan.block / plan.replicas
    per_step *= WITH_STRAINED if case.record.moduli else 1
    steps = max(plan.warmup + max(plan.min_production, for_error), sampling.min_steps or 0)
    saved = plan.flat_steps * (1 - FLAT_SHARE / plan.flat_stride)
    return per_step * plan.replicas * (min(steps, sampling.max_steps or steps) - saved)
