"""Running the workflow on a tiny study."""

import re
import shutil
import subprocess
import sys
import time

import yaml

from tests.support import ROOT

TINY = {
    "boxes": [{"lattice": "square", "columns": 4, "rows": 4}],
    "p": [0.5, 1],
    "k_d": [200],
    "frozen_scales": [1],
    "relative_error": 0.01,
    "figures": [],
    "fits": [],
}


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


def await_checkpoint(folder, job):
    while not list(folder.glob("results/runs/*.checkpoint")):
        assert job.poll() is None
        time.sleep(0.02)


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
