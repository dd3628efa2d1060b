"""What the tests on Slurm share."""

import subprocess

from tests.support import cli
from tests.workflow.running import command_for

SLURM = [
    "--profile=workflow/profiles/slurm",
    "--slurm-init-seconds-before-status-checks=1",
    "--seconds-between-status-checks=1",
    "--latency-wait=3",
    "--retries=20",  # a one-minute job has only some 20 s to work
]
SITE_SETTINGS = {"account": "root", "partition": "debug", "nodes": 2, "max_minutes": 1}
# A held job must not meet its time limit, unless the test means it to.
UNHURRIED = "--set-resources=simulate:runtime=30"


def start(folder, *arguments, **settings):
    """Start the tiny study under the Slurm profile. It prints to snakemake.log."""
    assert cli("init", folder).returncode == 0
    command = command_for(folder, "--cores=1", *SLURM, *arguments, **settings)
    with (folder / "snakemake.log").open("w") as log:
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)


def outcome(folder, job):
    """What a Snakemake printed, once it has succeeded."""
    try:
        status = job.wait(1500)
    finally:
        job.kill()
    log = (folder / "snakemake.log").read_text()
    assert status == 0, log[-6000:]
    return log


def jobs_in(folder, command):
    """The rows of a listing whose first field, the working folder, is ours."""
    rows = (line.split("|") for line in subprocess.check_output(command, text=True).splitlines())
    return [row[1:] for row in rows if row[0] == str(folder)]
