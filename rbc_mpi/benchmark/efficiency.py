"""CPU time to a given error on σ: the published algorithms over the fast ones.

Cost is CPU seconds × variance. Ours comes from whole runs, warm-up included. The baselines would
take days, so theirs is projected from measured parts, and leans in their favour.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..api import run
from ..ensemble.replicas import Sampler
from ..model.case import Case, load_case
from ..planning.plan import make_plan
from ..planning.resolution import PAPER_STEP
from ..theory.net import lattice_tension
from .measure import Measure, hexagonal, step_time

SEEDS = 8
ERROR = 2.0  # kT/µm², 0.15% of σ(1)
BIAS = 0.005  # of σ(1), allowed to the baseline's warm-up
VARIANCE_ERROR = math.sqrt(2 / (31 * SEEDS))  # relative, of a variance from these runs
PATCH = {
    "membrane": {"tension": 150},
    "network": {"columns": 64, "rows": 72},
    "links": {"p": 0.172, "k_d": 1.656},  # τ_cd = 0.5 s
    "sampling": {"tension_error": 3, "rms_error": 0.001},
}


def _runs(case: Case, error: float) -> tuple[pd.DataFrame, float]:
    """The summaries of runs with several seeds, and their mean cost."""
    settings = [{"seed": seed, "tension_error": error} for seed in range(SEEDS)]
    runs = pd.DataFrame([run(case.changed(sampling=sampling)).summary() for sampling in settings])
    return runs, float(np.mean(runs.cpu_seconds * runs.tension_error**2))


def fsbd() -> Iterator[Measure]:
    """The baseline takes Euler steps for as long as the direct estimator needs, unwarmed."""
    ratios, error = [], math.sqrt(2) * VARIANCE_ERROR
    for k_d in (10_000, 200, 10):
        case = hexagonal(links={"k_d": k_d})
        runs, cost = _runs(case, ERROR)
        simulated = runs.replicas * runs.time_step * (runs.steps - runs.warmup_steps)
        needed = float(np.mean(simulated * runs.tension_direct_error**2))
        euler = step_time(case.changed(scheme="paper"))[0]
        ratios.append(euler * needed / PAPER_STEP / cost)
        details = {
            "step_us": 1e6 * float(runs.time_step[0]),
            "baseline_cpu_us_per_step": 1e6 * euler,
            "cpu_seconds_for_error_1": cost,
            "baseline_cpu_seconds_for_error_1": cost * ratios[-1],
        }
        name = f"FSBD speed-up, k_d = {k_d} /s"
        yield Measure(name, ratios[-1], 1e4, None, error * ratios[-1], True, details)
    mean = math.prod(ratios) ** (1 / 3)
    yield Measure("FSBD speed-up, geometric mean", mean, 1e6, None, error * mean / 3**0.5, True)


def _scatter_between_networks(case: Case) -> tuple[float, float]:
    """The mean of ⟨|c_k|²⟩ over networks, and its relative variance."""
    plan = replace(make_plan(case), warmup=8, equilibration=0, production=0)
    sampler = Sampler(case, plan, range(400))
    for place in range(400):
        sampler.advance(place, 12)
    sums = sampler.arrays
    powers = sums["sums/conditional"][:, 0] / sums["sums/solves"][:, 0]
    return float(np.mean(powers)), float(np.var(powers, ddof=1) / np.mean(powers) ** 2)


def _scatter_within_a_network(case: Case, block: int = 40, blocks: int = 100) -> float:
    """The Metropolis chain's relative variance of |c_k|², times sweeps, from block means."""
    sampler = Sampler(case, replace(make_plan(case), warmup=300, equilibration=0, production=0))
    totals = []
    for count in range(blocks + 1):
        sampler.advance(0, 300 + count * block)
        totals.append(sampler.arrays["sums/power"][0, 1, 0])
    means = np.diff(totals)
    return float(block * means.var(ddof=1) / means.mean() ** 2)


def _least_warmup(case: Case) -> int:
    """Sweeps until the flat net's stress, relaxing from the lattice by hops, is within the bias."""
    network, plan, rng = case.network, make_plan(case), np.random.default_rng(1)
    graph, ends, sweeps = network.graph(), np.eye(network.anchors), np.arange(1, 5000)
    pull = network.spring * network.area / (plan.nx * plan.ny) / 8  # Dμ, in 1/sweep
    excess = np.zeros(sweeps.size)
    for _ in range(8):
        intact = rng.random(graph.tail.size) < case.links.p
        incidence = (ends[graph.head] - ends[graph.tail])[intact]
        shapes, roots, _ = np.linalg.svd(incidence, full_matrices=False)
        stored = (graph.bonds[intact, 1] @ shapes) ** 2 * (roots > 1e-6)
        excess += np.exp(-2 * pull * np.outer(sweeps, roots**2)) @ stored / (8 * network.area)
    return int(sweeps[np.argmax(excess < BIAS * lattice_tension(network.lattice, 1.0))])


def fmc() -> Iterator[Measure]:
    """At its best split between networks and sweeps, the baseline costs (√(V_n w) + √V_s)² sweeps.

    V_n is the variance between networks, V_s that of one sweep, and w the warm-up on a network.
    """
    for columns, rows in [(8, 12), (16, 24)]:
        case = hexagonal(columns, rows, method="fmc")
        cost, paper = _runs(case, ERROR / 2)[1], case.changed(scheme="paper")
        power, between = _scatter_between_networks(case)
        within, warmup = _scatter_within_a_network(paper), _least_warmup(paper)
        sweep = step_time(paper, 100)[0]
        scale = 1 / (case.network.area * power * (2 * np.pi / case.network.box[1]) ** 2)  # σ + κk²
        baseline = sweep * scale**2 * (math.sqrt(between * warmup) + math.sqrt(within)) ** 2
        details = {
            "baseline_ms_per_sweep": 1e3 * sweep,
            "baseline_warmup_sweeps": warmup,
            "baseline_best_sweeps_per_network": math.sqrt(within * warmup / between),
            "cpu_seconds_for_error_1": cost,
            "baseline_cpu_seconds_for_error_1": baseline,
        }
        ratio, error = baseline / cost, math.hypot(VARIANCE_ERROR, 0.1)
        name = f"FMC speed-up, {columns} × {rows} anchors"
        yield Measure(name, ratio, 1e4, None, error * ratio, True, details)


def patch() -> Iterator[Measure]:
    """A patch as wide as a cell: 7 µm of net with slow links, under a bare tension."""
    case = load_case(PATCH)
    found = run(case).summary()
    names = ("cpu_seconds", "tension", "tension_error", "tension_bias", "rms_height_error")
    details = {"step_us": 1e6 * found["time_step"]} | {name: found[name] for name in names}
    simulated = found["replicas"] * found["steps"] * found["time_step"]
    name = "Patch: simulated time over CPU time"
    yield Measure(f"{name}, whole run", simulated / found["cpu_seconds"], details=details)
    yield Measure(f"{name}, while sampling", found["time_step"] / step_time(case)[0], at_least=3)
