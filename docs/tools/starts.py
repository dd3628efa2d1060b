"""Measure three ways to start a study's short jobs: python -m docs.tools.starts

Each way runs the simulations of config/quick.yaml in a new folder. They sample the same numbers,
so the differences in CPU time are the cost of starting. The table goes into docs/speed.md. The
groups need the package snakemake-executor-plugin-cluster-generic.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from rbc_mpi.workflow.template import write_workflow

SNAKEMAKE = (
    "from rbc_mpi.workflow import standby; from snakemake.cli import main; "
    "standby.AVAILABLE = {}; main()"
)
STUDY = "frozen_networks rate_sweeps --configfile config/quick.yaml --cores 2"
# Snakemake ignores groups in a local run, so here they are submitted, to a shell.
GROUPS = (
    "--executor cluster-generic --cluster-generic-submit-cmd sh --jobs 2 --cores 1 "
    "--groups simulate=small --group-components small=25"
)
WAYS = {"standby": (True, ""), "plain starts": (False, ""), "job groups": (False, GROUPS)}


def cost(standby: bool, options: str) -> tuple[float, int]:
    """The CPU time of the study, in seconds, and the number of its simulations."""
    with tempfile.TemporaryDirectory() as folder:
        write_workflow(Path(folder))
        command = [sys.executable, "-c", SNAKEMAKE.format(standby), *f"{STUDY} {options}".split()]
        before = os.times()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        after = os.times()
        runs = len(list(Path(folder).glob("results/quick/runs/*.h5")))
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system, runs


if __name__ == "__main__":
    cost(*WAYS["standby"])  # this compiles the kernels
    print("| way | CPU time, s | more than standby for each simulation, s |\n|---|---|---|")
    costs = {way: cost(*arguments) for way, arguments in WAYS.items()}
    for way, (seconds, runs) in costs.items():
        print(f"| {way} | {seconds:.0f} | {(seconds - costs['standby'][0]) / runs:.2f} |")
