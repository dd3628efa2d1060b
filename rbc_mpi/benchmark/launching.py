"""Whole commands: two ranks against one, and the default workflow's overhead."""

import math
import os
import resource
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

from ..api import load
from ..errors import RbcError
from ..study.jobs import case_text
from ..tables import column, read_csv
from ..workflow.template import write_workflow
from .measure import Measure, hexagonal, step_time


def _timed(command: list[str], folder: Path, **environment: str) -> float:
    variables, start = os.environ | environment, time.monotonic()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RbcError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return time.monotonic() - start


def ranks(folder: Path) -> Iterator[Measure]:
    """The same run of about 20 CPU seconds, timed from launch to exit."""
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    if not launcher:
        raise RbcError("no mpiexec was found; install the extra 'mpich', or leave this part out")
    case = hexagonal(links={"k_d": 200})
    steps = round(20 / 32 / step_time(case)[0])
    (folder / "ranks.yaml").write_text(case_text(case.changed(sampling={"min_steps": steps})))
    whole, sampling = {1: math.inf, 2: math.inf}, {}
    for count in (2, 1, 2, 1):  # the better of two tries, as other guests share a virtual machine
        command = [launcher, "-n", str(count), sys.executable, "-m", "rbc_mpi", "run", "ranks.yaml"]
        seconds = _timed([*command, "-o", "ranks.h5"], folder)
        if seconds < whole[count]:
            whole[count] = seconds
            sampling[count] = load(folder / "ranks.h5").summary()["wall_seconds"]
        (folder / "ranks.h5").unlink()
    details = {"one_rank_seconds": whole[1], "without_start_up": sampling[1] / sampling[2]}
    yield Measure("Two ranks over one", whole[1] / whole[2], at_least=1.8, details=details)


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
    runs = read_csv(folder / "results/provenance.csv")
    useful = float(column(runs, "cpu_seconds").sum())
    curves = (folder / "results/figures/tension_square.png").stat().st_mtime - (time.time() - wall)
    details = {"cores": cores, "wall_seconds": wall, "seconds_to_tension_figures": curves}
    details |= {"simulations": len(runs), "sampling_cpu_seconds": useful, "cpu_seconds": spent}
    details |= {"seconds_taken_by_the_host": _stolen_seconds() - stolen}
    name = "Default workflow: the share of core time not spent sampling"
    yield Measure(name, 1 - useful / (cores * wall), at_most=0.15, details=details)
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    yield Measure("Default workflow: its results on disk, MB", megabytes, at_most=150)
