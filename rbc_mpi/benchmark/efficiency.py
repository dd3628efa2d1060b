"""Costs against their baselines: of the samplers, a step, a second rank, and the workflow.

A sampler's cost is CPU seconds × variance. Ours is that of whole runs with warm-up. The paper's
algorithms would take days, so theirs is projected from measured parts, and leans in their favour.
"""

import math
import os
import re
import resource
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from timeit import timeit
from typing import Any

import numba
import numpy as np
import pandas as pd
import scipy.fft

from ..api import load, run
from ..ensemble.replicas import Sampler
from ..errors import RbcError
from ..kernels import aligned
from ..kernels.compile import OPTIONS
from ..kernels.hartley import Stages, padded, plan_stages, transform
from ..kernels.random import batch_buffer, fill_normal, vector_generator
from ..model.case import Case, load_case
from ..observables.parts import plain_average
from ..planning.plan import make_plan
from ..planning.resolution import PAPER_STEP
from ..samplers.fsbd import advance
from ..tables import read_table
from ..theory.net import lattice_tension
from ..workflow.jobs import case_text
from ..workflow.template import write_workflow
from . import Measure, best_time, hexagonal, step_time

BATCH = 8  # fields at once, so that a library is not charged for Python's overhead
SEEDS = 8
ERROR = 2.0  # kT/µm², 0.15% of σ(1)
BIAS = 0.005  # of σ(1), allowed to the baseline's warm-up
VARIANCE_ERROR = math.sqrt(2 / (31 * SEEDS))  # relative, of a variance from these runs
TRIES = 3  # of each timed command, since other guests share a virtual machine
PATCH = {
    "membrane": {"tension": 150},
    "network": {"columns": 64, "rows": 72},
    "links": {"p": 0.172, "k_d": 1.656},  # τ_cd = 0.5 s
    "sampling": {"tension_error": 3, "rms_error": 0.001},
}
WORMLIKE = {"law": "wormlike", "contour_length": 0.2}
HARMONIC = {"law": "harmonic", "rest_length": 0.1, "p": 0.8}
MODELS: dict[str, tuple[dict[str, Any], float]] = {  # with the error to which each is run
    "FSBD": ({}, 1),
    "FSBD, harmonic": ({"network": {"spring": 3000}, "links": HARMONIC}, 2),
    "FSBD, wormlike": ({"links": WORMLIKE | {"weak": 0.2, "p": 0.9}}, 2),
    "FSBD, Bell's law": ({"links": {"bell_length": 0.004}}, 1.5),
    "FSBD, Bell's law, k_d = 1": ({"links": {"bell_length": 0.004, "k_d": 1}}, 5),
    "FSBD, k_d = 10⁶": ({"links": {"k_d": 1e6}}, 0.7),
    "FMC": ({"method": "fmc"}, 0.7),
    "FMC, wormlike": ({"method": "fmc", "links": WORMLIKE | {"p": 0.7}}, 3),
    "FMC, curved": ({"method": "fmc", "membrane": {"radius": 4}}, 2),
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


def models() -> Iterator[Measure]:
    """The cost of other models, over that of the paper's links by the same method."""
    costs = {}
    for name, (changes, error) in MODELS.items():
        case = load_case({"links": {"p": 0.5, "k_d": 0 if "FMC" in name else 200}}).changed(
            **changes
        )
        cost = costs[name] = _runs(case, error)[1]
        ratio = cost / costs["FMC" if "FMC" in name else "FSBD"]
        if name not in ("FSBD", "FMC"):
            spread, details = (
                math.sqrt(2) * VARIANCE_ERROR * ratio,
                {"cpu_seconds_for_error_1": cost},
            )
            yield Measure(
                f"{name}: cost over the plain net's", ratio, error=spread, details=details
            )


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

        # The mean of ⟨|c_k|²⟩ over 400 networks, and its relative variance.
        plan = replace(make_plan(case), warmup=8, equilibration=0, production=0)
        sampler = Sampler(case, plan, range(400))
        for place in range(400):
            sampler.advance(place, 12)
        powers = sampler.arrays["sums/conditional"][:, 0] / sampler.arrays["sums/solves"][:, 0]
        power, between = float(powers.mean()), powers.var(ddof=1) / powers.mean() ** 2

        # The Metropolis chain's relative variance of |c_k|², times sweeps, from block means.
        plan = replace(make_plan(paper), warmup=300, equilibration=0, production=0)
        sampler, totals, block = Sampler(paper, plan), [], 40
        for count in range(101):
            sampler.advance(0, 300 + count * block)
            totals.append(sampler.arrays["sums/power"][0, 1, 0])
        means = np.diff(totals)
        within, warmup = block * means.var(ddof=1) / means.mean() ** 2, _least_warmup(paper)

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


@numba.njit
def _own_pairs(down: Stages, across: Stages, arrays: tuple[np.ndarray, ...], count: int) -> None:
    for _ in range(2 * count):
        transform(down, across, arrays[0], arrays[1], arrays[2])


@numba.njit
def _own_normals(state: np.ndarray, out: np.ndarray, count: int) -> None:
    for _ in range(count):
        fill_normal(state, out)


def _repeated(task: Callable[[], object]) -> float:
    return best_time(lambda count: timeit(task, number=count))


def _library_pairs(ny: int, nx: int) -> dict[str, float]:
    """Seconds for a real, single-precision pair, in each library that is installed."""
    fields = np.zeros((BATCH, ny, nx), np.float32)
    pairs = {"scipy": _repeated(lambda: scipy.fft.irfft2(scipy.fft.rfft2(fields))) / BATCH}
    if find_spec("ducc0"):
        from ducc0 import fft

        axes = 1, 2
        pairs["ducc0"] = _repeated(lambda: fft.c2r(fft.r2c(fields, axes), axes, nx, False)) / BATCH
    if find_spec("pyfftw"):
        from pyfftw import FFTW, zeros_aligned

        for batch in (1, BATCH):
            real = zeros_aligned((batch, ny, nx), "float32")
            waves = zeros_aligned((batch, ny, nx // 2 + 1), "complex64")
            plans = [FFTW(real, waves, (1, 2)), FFTW(waves, real, (1, 2), "FFTW_BACKWARD")]
            real[:] = waves[:] = 0
            seconds = sum(_repeated(plan.execute) for plan in plans) / batch
            pairs["FFTW"] = min(seconds, pairs.get("FFTW", math.inf))
    return pairs


def steps() -> Iterator[Measure]:
    """A step, with switching links and sampling, against an FFT pair and its normal deviates."""
    for columns, rows, nx, ny in [(8, 12, 32, 42), (32, 36, 128, 128)]:
        case = hexagonal(columns, rows, links={"k_d": 200}, sampling={"grid": (nx, ny)})
        step, pairs = step_time(case)[0], _library_pairs(ny, nx)

        high, wide = padded(ny), padded(nx)
        arrays = aligned((high, wide + 8)), aligned((wide, high + 8)), aligned((high, wide))
        own_pairs = partial(_own_pairs, plan_stages(ny), plan_stages(nx), arrays)
        out = batch_buffer(nx * ny + 2 * columns * rows)
        own_normals = partial(_own_normals, vector_generator(np.random.SeedSequence(1)), out)
        own_pairs(0)  # which compiles it
        own_normals(0)
        numpy = np.random.Generator(np.random.SFC64(1))
        numpy_normals = partial(numpy.standard_normal, dtype=np.float32, out=out)
        normals = {"ours": best_time(own_normals), "numpy": _repeated(numpy_normals)}
        own, draws = best_time(own_pairs), min(normals.values())

        details = {"step_us": 1e6 * step, "own_pair_us": 1e6 * own}
        details |= {f"{name}_pair_us": 1e6 * seconds for name, seconds in pairs.items()}
        details |= {f"{name}_normals_us": 1e6 * seconds for name, seconds in normals.items()}
        name = f"FSBD step over its floor, {nx} × {ny} grid"
        library = min(pairs, key=lambda one: pairs[one])
        ratio = step / (pairs[library] + draws)
        yield Measure(f"{name}, by {library}", ratio, at_most=2, details=details)
        yield Measure(f"{name}, by our own transform", step / (own + draws))

    # The share of the step's single-precision arithmetic that its machine code packs.
    cached = advance.dispatcher
    fresh = numba.jit(cached.signatures[0], **OPTIONS)(cached.py_func)  # cached code hides its text
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = re.findall(r"\bv?(?:add|sub|mul|fn?m\w+)ps\b|\bf(?:add|sub|mul|ml[as])\b.*\.4s", code)
    single = re.findall(r"\bv?(?:add|sub|mul|fn?m\w+)ss\b|\bf(?:add|sub|mul|madd)\s+s\d", code)
    share = len(packed) / max(1, len(packed) + len(single))
    yield Measure("Vector instructions' share of the step's arithmetic", share)


def _timed(command: list[str], folder: Path, **environment: str) -> float:
    variables, start = os.environ | environment, time.monotonic()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RbcError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return time.monotonic() - start


def ranks(folder: Path) -> Iterator[Measure]:
    """The same run of about 20 CPU seconds, timed from launch to exit, and where time is lost."""
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    if not launcher:
        raise RbcError("no mpiexec was found; install the extra 'mpich', or leave this part out")
    case = hexagonal(links={"k_d": 200})
    steps = round(20 / 32 / step_time(case)[0])
    (folder / "ranks.yaml").write_text(case_text(case.changed(sampling={"min_steps": steps})))
    runs: dict[int, list[tuple[float, float, float]]] = {1: [], 2: []}
    for count in (2, 1) * TRIES:
        command = [launcher, "-n", str(count), sys.executable, "-m", "rbc_mpi", "run", "ranks.yaml"]
        seconds = _timed([*command, "-o", "ranks.h5"], folder)
        found = load(folder / "ranks.h5").summary()
        runs[count].append((seconds, found["wall_seconds"], found["cpu_seconds"]))
        (folder / "ranks.h5").unlink()
    (alone, _, its_cpu), (whole, sampling, cpu) = (np.transpose(runs[count]) for count in (1, 2))
    details = {
        "one_rank_seconds": alone.mean(),
        "start_and_end_seconds": np.mean(whole - sampling),
        "share_spent_waiting": 1 - np.mean(cpu / (2 * sampling)),
        "cpu_time_over_that_of_one": cpu.mean() / its_cpu.mean(),
    }
    ratio = plain_average(alone / whole)
    yield Measure("Two ranks over one", ratio.value, 1.8, error=ratio.error, details=details)


def _stolen_seconds() -> float:
    """CPU time that a virtual machine's host has given to others, where Linux tells."""
    try:
        return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")
    except OSError:
        return 0.0


def workflow(folder: Path, cores: int = 2) -> Iterator[Measure]:
    """All but sampling counts as overhead, drawing too. No kernel is compiled beforehand."""
    write_workflow(folder)
    command = [sys.executable, "-m", "snakemake", "--cores", str(cores)]
    stolen, before = _stolen_seconds(), resource.getrusage(resource.RUSAGE_CHILDREN)
    wall = _timed(command, folder, NUMBA_CACHE_DIR=str(folder / "kernels"))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    runs = read_table(folder / "results/provenance.csv")
    useful = float(runs.cpu_seconds.sum())
    curves = (folder / "results/figures/tension_square.png").stat().st_mtime - (time.time() - wall)
    details = {"cores": cores, "wall_seconds": wall, "seconds_to_tension_figures": curves}
    details |= {"simulations": len(runs), "sampling_cpu_seconds": useful, "cpu_seconds": spent}
    details |= {"seconds_taken_by_the_host": _stolen_seconds() - stolen}
    name = "Default workflow: the share of core time not spent sampling"
    yield Measure(name, 1 - useful / (cores * wall), at_most=0.15, details=details)
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    yield Measure("Default workflow: its results on disk, MB", megabytes, at_most=150)
