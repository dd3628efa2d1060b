"""The memory and CPU time that a case will take, roughly."""

import os
from contextlib import suppress
from pathlib import Path

from ..model.case import TRANSIENT_ERROR, Case
from ..settings.sections import SettingError
from .plan import Plan
from .scales import Scales, scales_of

INTERPRETER_BYTES = 250e6  # Python, numba and the compiled kernels
# Bytes, counted from the arrays. A replica has a mode and two half sums at each grid point, and its
# noise; an anchor has its place, its drift and three links. Scratch space is shared by a rank.
REPLICA_BYTES = {"point": 16.0, "anchor": 60.0}
SCRATCH_BYTES = {"point": 200.0, "anchor": 1000.0}
FRAME_BYTES = {"point": 4.0, "anchor": 12.0}
WITH_STRAINED = 7  # boxes for each replica, if the moduli are measured
COPIES = 3  # of the replicas while they are written: at work, stacked, and in the file's image

# CPU seconds, from the benchmark's steps.
STEP_SECONDS = {"point": 3e-9, "anchor": 18e-9}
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


def _by_size(each: dict[str, float], case: Case, plan: Plan) -> float:
    return each["point"] * (plan.nx * plan.ny) + each["anchor"] * case.network.anchors


def _recorded_bytes(case: Case, plan: Plan) -> float:
    observed = case.record.bytes_needed(plan.nx * plan.ny) * plan.replicas
    return observed + case.record.frames * _by_size(FRAME_BYTES, case, plan)


def memory_needed(case: Case, plan: Plan) -> float:
    """Peak bytes on rank 0, which holds all replicas a second time while it writes them."""
    boxes = WITH_STRAINED if case.record.moduli else 1
    replicas = boxes * _by_size(REPLICA_BYTES, case, plan) * plan.replicas
    scratch = (boxes + len(set(case.stages())) - 1) * _by_size(SCRATCH_BYTES, case, plan)
    return INTERPRETER_BYTES + COPIES * (replicas + _recorded_bytes(case, plan)) + scratch


def memory_available() -> float:
    """The machine's memory in bytes, or the container's limit if that is lower."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def check_memory(case: Case, plan: Plan) -> None:
    """Refuse a case that does not fit, naming the setting to blame."""
    needed, available = memory_needed(case, plan), memory_available()
    if needed <= available:
        return
    network, sampling = case.network, case.sampling
    if COPIES * _recorded_bytes(case, plan) > needed / 2:
        key = "record"
    elif plan.replicas > 1000:
        key = "sampling.realizations" if sampling.realizations else "sampling.replicas"
    elif sampling.grid:
        key = "sampling.grid"
    else:
        key = "network.columns" if network.columns >= network.rows else "network.rows"
    raise SettingError(
        key,
        f"{network.columns} columns × {network.rows} rows on a {plan.nx} × {plan.ny} grid, in "
        f"{plan.replicas} replicas, need about {needed / 1e9:.3g} GB of memory, and this machine "
        f"has {available / 1e9:.3g} GB",
    )


def _error_to_reach(case: Case, scales: Scales) -> float:
    """The error of σ, in kT/µm², at which the requested error of the rms height is met too."""
    sampling, network = case.sampling, case.network
    if not sampling.rms_error:
        return sampling.tension_error
    entropy = network.anchors / network.area  # about kT for each anchor
    tension = case.membrane.tension + scales.psi * scales.intact_tension + entropy
    return min(sampling.tension_error, tension * sampling.rms_error / HEIGHT_PER_TENSION)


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
    for_error = (scatter / _error_to_reach(case, scales)) ** 2 * between / plan.replicas
    if plan.transient:
        repetitions = (HEIGHT_SCATTER / (sampling.rms_error or TRANSIENT_ERROR)) ** 2
        for_error = repetitions * plan.block / plan.replicas
    per_step *= WITH_STRAINED if case.record.moduli else 1
    steps = max(plan.warmup + max(plan.min_production, for_error), sampling.min_steps or 0)
    saved = plan.flat_steps * (1 - FLAT_SHARE / plan.flat_stride)
    return per_step * plan.replicas * (min(steps, sampling.max_steps or steps) - saved)
