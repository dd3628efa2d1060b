"""Running the workflow on a tiny study."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import yaml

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


def command_for(folder, *arguments, **changes):
    (folder / "tiny.yaml").write_text(yaml.safe_dump(TINY | changes))
    return [*SNAKEMAKE, "--configfile=tiny.yaml", "--cores=2", *arguments]


def finish(folder, command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)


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
        shutil.copytree(
            ROOT / "rbc_mpi", folder / "rbc_mpi", ignore=shutil.ignore_patterns("__py*")
        )
    source = folder / "rbc_mpi" / file
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return str(folder)
