"""Run by .ci/slurm, on a cluster with accounts whose queue forgets a job within seconds."""

import subprocess

import pytest

from rbc_mpi.ensemble import storage
from tests.holding.hold import await_true
from tests.system.slurm import SITE_SETTINGS, UNHURRIED, jobs_in, outcome, start
from tests.workflow.running import ONE_RUN

pytestmark = pytest.mark.system

SITE = ["--default-resources", "slurm_account=cells", "slurm_partition=study"]


def accounted(folder, fields):
    return jobs_in(folder, ["sacct", "-X", "-P", "-n", f"--format=WorkDir,{fields}"])


def test_a_sites_default_resources_reach_slurm(tmp_path):
    site = [*SITE, "slurm_extra='--nice=7'", "nodes=2"]
    outcome(tmp_path, start(tmp_path, *site, p=[1], k_d=[], ranks=2))
    ((account, partition, nodes, line),) = accounted(
        tmp_path, "Account,Partition,NNodes,SubmitLine"
    )
    assert (account, partition, nodes) == ("cells", "study", "2")
    assert "--signal=USR1@" in line and "--nice=7" in line


def test_the_configuration_outranks_the_site(tmp_path):
    outcome(
        tmp_path, start(tmp_path, *SITE, "nodes=1", p=[1], k_d=[], ranks=2, slurm=SITE_SETTINGS)
    )
    first, *_ = accounted(tmp_path, "Account,Partition,NNodes,TimelimitRaw")
    assert first == list(map(str, SITE_SETTINGS.values()))


def test_a_preempted_job_is_retried_and_resumes(tmp_path, hold):
    """It has one rank, which must not start MPI under this cluster's MpiDefault=pmi2."""
    job = start(tmp_path, UNHURRIED, *SITE, **ONE_RUN)
    hold.reached(tmp_path, job)
    urgent = ["sbatch", "-p", "urgent", "-N", "2", "--exclusive", "-o", "/dev/null", "--wrap=true"]
    subprocess.run(urgent, check=True)
    await_true(lambda: accounted(tmp_path, "State")[0] == ["PREEMPTED"])
    hold.release()
    assert "left the queue unfinished" in outcome(tmp_path, job)
    assert accounted(tmp_path, "State") == [["PREEMPTED"], ["COMPLETED"]]
    (run,) = tmp_path.glob("results/runs/*.h5")
    assert len(storage.load(run).segments) == 2
