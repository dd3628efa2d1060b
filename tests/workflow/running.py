"""Running the workflow on a tiny study.

Loading Snakemake and the program takes longer than such a study. So where no test has changed what
they would load, Snakemake starts as a copy of a fork server, and all studies share one process that
stands by.
"""

import atexit
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import yaml
from snakemake.cli import main

from rbc_mpi.tables import read_table
from rbc_mpi.workflow import standby
from rbc_mpi.workflow.supervisor import standing_by
from tests.support import ROOT, kill

TINY = {
    "boxes": [{"lattice": "square", "columns": 4, "rows": 4}],
    "p": [0.5, 1],
    "k_d": [200],
    "frozen_scales": [1],
    "relative_error": 0.01,
    "figures": [],
    "fits": [],
    "rivals": [],
}
ONE_RUN = {"p": [1], "frozen_scales": [], "sampling": {"min_steps": 2000}}  # long enough to hold

SNAKEMAKE = [sys.executable, "-m", "snakemake"]
# These change what a process loads, or where it looks from, once it has started.
AT_THE_START = ("PYTHONPATH", "HOME", "NUMBA_CACHE_DIR", "RBC_MPI_DISPLAY")
USUAL = [os.environ.get(name) for name in AT_THE_START]
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [__name__, "rbc_mpi.workflow.wiring", "snakemake_executor_plugin_slurm"]
)


def rows_in(path):
    """A table's rows, as dictionaries."""
    return read_table(path).to_dict("records")


def command_for(folder, *arguments, **changes):
    (folder / "tiny.yaml").write_text(yaml.safe_dump(TINY | changes))
    return [*SNAKEMAKE, "--configfile=tiny.yaml", "--cores=2", *arguments]


@cache
def _shared_standby():
    held = ExitStack()
    atexit.register(held.close)
    held.enter_context(standing_by())
    address = os.environ.pop(standby.ADDRESS)
    held.callback(os.environ.setdefault, standby.ADDRESS, address)
    return {standby.ADDRESS: address}


def _be_snakemake(folder, arguments, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number in (1, 2):
        os.dup2(os.open(f"{streams}/{number}", os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["snakemake", *arguments]
    main()


def finish(folder, command):
    """Run a command to its end."""
    is_usual = [os.environ.get(name) for name in AT_THE_START] == USUAL
    if not (is_usual and standby.AVAILABLE and command[:3] == SNAKEMAKE):
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    with tempfile.TemporaryDirectory() as streams:
        given = (folder, list(map(str, command[3:])), os.environ | _shared_standby(), streams)
        job = FORKS.Process(target=_be_snakemake, args=given)
        job.start()
        job.join(900)
        job.kill()
        printed = [Path(streams, number).read_text() for number in "12"]
    return subprocess.CompletedProcess(command, job.exitcode, *printed)


def snakemake(folder, *arguments, **changes):
    return finish(folder, command_for(folder, *arguments, **changes))


def succeed(folder, *arguments, **changes):
    """All that a successful run printed."""
    done = snakemake(folder, *arguments, **changes)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout + done.stderr


def simulations(folder, **changes):
    """The names of the simulations that a change of settings would run."""
    done = snakemake(folder, "--dry-run", **changes)
    assert done.returncode == 0, done.stderr
    return sorted(set(re.findall(r"output: results/runs/(\S+)-\w+\.h5", done.stdout)))


@contextmanager
def started(folder, command, **options):
    """A Snakemake in the background. What is left of it at the end is killed."""
    with subprocess.Popen(command, cwd=folder, **{"stderr": subprocess.DEVNULL} | options) as job:
        try:
            yield job
        finally:
            kill(job)


def edited_package(folder, file, old, new):
    """A folder for PYTHONPATH that holds the package with one edit."""
    if not (folder / "rbc_mpi").exists():
        unneeded = shutil.ignore_patterns("kernels-*", "site")
        for package in ("rbc_mpi", "snakemake_logger_plugin_rbc"):
            shutil.copytree(ROOT / package, folder / package, ignore=unneeded)
    source = folder / "rbc_mpi" / file
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return str(folder)
