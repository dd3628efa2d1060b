"""What jobs ask of a cluster, and what a job has to work out again there."""

import asyncio
import logging
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi import load_case
from rbc_mpi.ensemble import ranks
from rbc_mpi.errors import RbcError
from rbc_mpi.fitting.settings import Options
from rbc_mpi.study.settings import Launch
from rbc_mpi.workflow import scheduling
from rbc_mpi.workflow.scheduling import Demand, fit_on_cluster, group_size
from tests.support import case_file, cli, refused, small
from tests.workflow.running import command_for, snakemake, succeed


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
    script = "import rbc_mpi.workflow.jobs as j; j.catalogue = None\n"
    script += "from snakemake.cli import main; main()"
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


@pytest.fixture
def under_slurm(monkeypatch):
    monkeypatch.setenv(scheduling.IN_USE, "")
    monkeypatch.setattr("shutil.which", lambda name: name)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("vendor", "major", "plugin"),
    [("Open MPI", 5, "pmix"), ("Open MPI", 4, "pmi2"), ("MPICH", 5, "pmi2")],
)
def test_the_launcher_suits_the_mpi_library(under_slurm, monkeypatch, vendor, major, plugin):
    library = SimpleNamespace(get_vendor=lambda: (vendor, (major, 0, 0)))
    monkeypatch.setattr(ranks, "_load_mpi", lambda: library)
    request = Demand(load_case(small()), Launch(ranks=8)).on_cluster(1, cores=1)
    assert (request.launch, request.tasks, request.threads) == (f"srun --mpi={plugin} -n 8", 8, 1)
    chosen = Demand(load_case(small()), Launch(ranks=8, launcher="mpirun")).on_cluster(1)
    assert chosen.launch == "mpirun -n 8"


@pytest.mark.quick
@pytest.mark.parametrize(("cores", "cpus"), [(None, 8), (64, 8), (4, 4)])
def test_another_executor_counts_ranks_as_threads(monkeypatch, cores, cpus):
    monkeypatch.setattr("shutil.which", lambda name: name)
    request = Demand(load_case(small()), Launch(ranks=8)).on_cluster(1, cores)
    assert (request.threads, request.launch) == (cpus, f"mpiexec -n {cpus}")
    assert request.tasks is request.mpi is request.slurm_extra is None


@pytest.mark.quick
def test_a_long_fit_has_its_own_submission_and_a_large_one_more_memory(tmp_path):
    with (tmp_path / "large.npy").open("wb") as file:
        file.truncate(200_000_000)
    brief, long, large = (
        fit_on_cluster(Options.model_construct(**options), Launch(), 1)
        for options in (
            {"table": "a.npy"},
            {"table": "a.npy", "posterior": 20_000},
            {"table": str(tmp_path / "large.npy")},
        )
    )
    assert (brief.group, long.group) == ("fits", None) and long.runtime > 10 * brief.runtime
    assert brief.mem_mb_per_cpu < 1000 and large.mem_mb_per_cpu > 4000


def test_one_rank_does_not_start_mpi_where_pmi2_is_the_default(tmp_path):
    """Slurm has offered PMI-2 on a descriptor that a program in between has closed."""
    step = {"SLURM_STEP_NUM_TASKS": "1", "PMI_SIZE": "1", "PMI_RANK": "0", "PMI_FD": "99"}
    done = cli("run", case_file(tmp_path, small()), "-o", tmp_path / "a.h5", env=os.environ | step)
    assert done.returncode == 0, done.stderr


@pytest.mark.quick
def test_the_wait_for_earlier_jobs_outlasts_a_short_silence_only(tmp_path, monkeypatch):
    def wait(*answers):
        """Each answer of squeue takes 0.6 of the time for which it may be silent."""
        answers, clock = list(answers), SimpleNamespace(sleep=lambda _: None)
        clock.monotonic = lambda: -0.6 * scheduling.PATIENCE * len(answers)
        monkeypatch.setattr(scheduling, "time", clock)
        monkeypatch.setattr(scheduling, "queued", lambda _: answers.pop(0))
        scheduling.wait_for_earlier_jobs(tmp_path)
        return answers

    (tmp_path / "logs").mkdir()
    (tmp_path / scheduling.JOB_NAME).write_text("name")
    monkeypatch.setattr(scheduling.shutil, "which", lambda _: None)
    assert wait("unasked") == ["unasked"]  # the folder has been copied to a machine without Slurm
    monkeypatch.setattr(scheduling.shutil, "which", lambda name: name)
    assert wait(None, {"1"}, set(), "unasked") == ["unasked"]
    assert wait({"1"}, {"1"}, None, {"1"}, None, set(), "unasked") == ["unasked"]
    with pytest.raises(RbcError, match="squeue has not answered"):
        wait({"1"}, {"1"}, None, None, set())


class Forgetful:
    """Stands for the Slurm plugin when its polls fail: it neither reports nor yields a job."""

    run_uuid, logger, next_seconds_between_status_checks = "name", logging.getLogger(), 180
    workflow = SimpleNamespace(
        executor_settings=SimpleNamespace(init_seconds_before_status_checks=10)
    )

    def __init__(self):
        self.outcomes, self._failed_nodes = {}, set()

    def report_job_success(self, job):
        self.outcomes[job.external_jobid] = "done"

    def report_job_error(self, job):
        self.outcomes[job.external_jobid] = "failed"

    async def check_active_jobs(self, active_jobs):
        for job in ():
            yield job


@pytest.mark.quick
@pytest.mark.parametrize(
    ("listing", "awaited", "outcomes"),
    [({"3"}, "34", {"1": "done", "2": "failed"}), (None, "234", {"1": "done"})],
)
def test_a_forgotten_job_is_judged_by_its_result(
    under_slurm, tmp_path, monkeypatch, listing, awaited, outcomes
):
    """Job 1 has left its result and job 2 has not. Job 3 still runs, and 4 on another cluster.

    None is a silent Slurm.
    """
    listings = {(): listing, ("--clusters=far",): {"4"}}
    monkeypatch.setattr(scheduling, "queued", lambda _, *options: listings.get(options))
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/1.h5").touch()
    executor, jobs = scheduling.watchful(Forgetful, tmp_path)(), []
    for number in "1234":
        resources = {"clusters": "far"} if number == "4" else {}
        job = SimpleNamespace(output=[tmp_path / f"runs/{number}.h5"], resources=resources)
        jobs.append(SimpleNamespace(job=job, external_jobid=number, aux={}))

    async def poll():
        return "".join([job.external_jobid async for job in executor.check_active_jobs(jobs)])

    assert (asyncio.run(poll()), asyncio.run(poll())) == ("1234", awaited)
    assert executor.outcomes == outcomes and executor.next_seconds_between_status_checks == 60
