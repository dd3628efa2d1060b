"""The memory and CPU time that a case will take, roughly."""

import os
from pathlib import Path

from ..config.schema import SettingError
from ..model.case import Case
from .plan import Plan
from .scales import scales_of

INTERPRETER_BYTES = 250e6  # Python, numba and the compiled kernels


def _recorded_bytes(case: Case, plan: Plan) -> float:
    record = case.record
    lagged = 16.0 * record.lags * min(record.modes, plan.nx * plan.ny)
    frame = 4.0 * plan.nx * plan.ny + 12 * case.network.anchors
    return (lagged + 4.0 * record.heights) * plan.replicas + record.frames * frame


def memory_needed(case: Case, plan: Plan) -> float:
    """Peak bytes on rank 0, which holds all replicas a second time while it writes them."""
    points, anchors = plan.nx * plan.ny, case.network.anchors
    replicas = (16.0 * points + 60 * anchors) * plan.replicas + _recorded_bytes(case, plan)
    return INTERPRETER_BYTES + 3 * replicas + 200.0 * points + 1000.0 * anchors


def memory_available() -> float:
    """The machine's memory in bytes, or the container's limit if that is lower."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def check_memory(case: Case, plan: Plan) -> None:
    """Refuse a case that does not fit, naming the setting to blame."""
    needed, available = memory_needed(case, plan), memory_available()
    if needed <= available:
        return
    network, sampling = case.network, case.sampling
    if 6 * _recorded_bytes(case, plan) > needed:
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


def cpu_seconds_needed(case: Case, plan: Plan) -> float:
    """CPU time on a recent core, to within a factor of about three."""
    network, scales, sampling = case.network, scales_of(case), case.sampling
    points = plan.nx * plan.ny
    per_step = 4e-9 * points + 15e-9 * network.anchors
    per_step += 30e-9 * network.anchors * case.links.k_d * case.links.p * plan.time_step * 6
    if case.method == "fmc":
        per_step *= network.anchors / 5 if case.scheme == "paper" else 3 * network.anchors**0.25
    # σ scatters by about 0.1 σ(1) √(96/anchors) between independent samples of a diluted net.
    scatter = 0.1 * scales.intact_tension * (96 / network.anchors) ** 0.5
    if case.method == "fmc":
        between = 8.0 if case.scheme == "fast" else 4.0 * (plan.settle + plan.dwell + 10)
    else:
        memory = 1 / case.links.rate if case.links.switching else 0.0
        between = max(memory, scales.membrane_time) / plan.time_step
    for_error = (scatter / sampling.tension_error) ** 2 * between / plan.replicas
    steps = max(plan.warmup + max(plan.least, for_error), sampling.min_steps or 0)
    return per_step * plan.replicas * min(steps, sampling.max_steps or steps)
