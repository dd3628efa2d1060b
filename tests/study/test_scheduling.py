"""What jobs ask of a cluster, and what a job has to work out again there."""

import asyncio
import logging
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi import load_case
from rbc_mpi.study.settings import Launch
from rbc_mpi.workflow import slurm_queue
from rbc_mpi.workflow.scheduling import Demand, group_size
from tests.study.running import command_for, snakemake, succeed
from tests.support import cli, refused, small


@pytest.mark.quick
@given(st.integers(1, 3000), st.floats(0, 1e5), st.integers(1, 8))
def test_no_submission_asks_for_more_than_max_minutes(limit, seconds, attempt):
    launch = Launch(ranks=1, slurm={"max_minutes": limit})
    demand = Demand(load_case(small()), launch)
    demand.seconds = seconds
    first, request = demand.on_cluster(1), demand.on_cluster(attempt)
    assert request.runtime * (group_size(launch.slurm) if request.group else 1) <= limit
    assert request.runtime >= first.runtime >= min(limit, 1 + 4 * seconds / 60)


def test_a_cluster_job_does_not_list_the_whole_study(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    succeed(tmp_path, "--until=case")
    job = next(tmp_path.glob("results/cases/*fsbd-kd200*")).stem
    inside = [f"--target-jobs=simulate:job={job}", "--allowed-rules=simulate", "--mode=remote"]
    script = (
        "import rbc_mpi.study.jobs as j; j.catalogue = None; from snakemake.cli import main; main()"
    )
    command = [sys.executable, "-c", script, *command_for(tmp_path, *inside)[3:]]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and (tmp_path / f"results/runs/{job}.h5").exists(), done.stderr


def test_only_a_wanted_figure_can_stop_the_workflow(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    hexagonal = {"boxes": [{"lattice": "hexagonal"}], "network": {"defects": 0.05}}
    assert "rule simulate" in succeed(tmp_path, "-n", **hexagonal, figures="all")
    narrow = hexagonal | {"cell": {"length": 0.5}}  # too small a patch for so few defects
    assert "rule simulate" in succeed(tmp_path, "-n", **narrow)
    for done in (
        snakemake(tmp_path, "-n", **narrow, figures=["viscosity"]),
        snakemake(tmp_path, "-n", "results/figures/viscosity.png", **narrow),
    ):
        assert refused(done, "network.defects", "the figure 'viscosity'")


class Forgetful:
    """Stands for the Slurm plugin once `squeue` has forgotten its jobs: it awaits them all."""

    run_uuid, logger = "name", logging.getLogger()

    def __init__(self):
        self.succeeded, self.failed = [], []
        self.report_job_success, self.report_job_error = self.succeeded.append, self.failed.append

    async def check_active_jobs(self, active_jobs):
        for job in active_jobs:
            yield job


@pytest.mark.quick
@pytest.mark.parametrize(("listing", "awaited"), [({"3"}, "3"), (None, "123")])
def test_a_forgotten_job_is_judged_by_its_result(tmp_path, monkeypatch, listing, awaited):
    """Job 1 has left its result, job 2 has not, and job 3 still runs. None is a silent Slurm."""
    monkeypatch.setattr(slurm_queue, "queued", lambda _: listing)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/1.h5").touch()
    executor, jobs = slurm_queue.watchful(Forgetful, tmp_path)(), []
    for number in "123":
        job = SimpleNamespace(output=[tmp_path / f"runs/{number}.h5"], resources={})
        jobs.append(SimpleNamespace(job=job, external_jobid=number, aux={}))

    async def poll():
        return "".join([job.external_jobid async for job in executor.check_active_jobs(jobs)])

    assert (asyncio.run(poll()), asyncio.run(poll())) == ("123", awaited)
    assert (executor.succeeded, executor.failed) == ((jobs[:1], jobs[1:2]) if listing else ([], []))
