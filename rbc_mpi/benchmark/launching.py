"""Whole commands: two ranks against one, and the default workflow's overhead."""

import os
import resource
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..api import load
from ..errors import RbcError
from ..observables.parts import plain_average
from ..tables import read_table
from ..workflow.jobs import case_text
from ..workflow.template import write_workflow
from . import Measure, hexagonal, step_time

TRIES = 3  # of each timed command, since other guests share a virtual machine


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
