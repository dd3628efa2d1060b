"""Run by .ci/slurm, on its two-node cluster."""

import subprocess
import sys

import pytest
import yaml

import rbc_mpi
from rbc_mpi.benchmark.measure import step_time
from rbc_mpi.tables import read_csv
from tests.support import cli, same_bits

pytestmark = pytest.mark.system

SLURM = [
    "--profile=workflow/profiles/slurm",
    "--slurm-init-seconds-before-status-checks=2",
    "--seconds-between-status-checks=2",
    "--latency-wait=3",
    "--retries=20",  # a one-minute job has only some 20 s to work
]
TWO_NODES = {"ranks": 2, "slurm": {"nodes": 2, "partition": "study"}}


def study(folder, options, base="quick", **settings):
    """Run the workflow in a new folder, and return the Slurm jobs that it submitted."""
    assert cli("init", folder).returncode == 0
    (folder / "site.yaml").write_text(yaml.safe_dump(settings))
    files = ["--configfile", f"config/{base}.yaml", "site.yaml"]
    command = [sys.executable, "-m", "snakemake", *options, *files]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr[-6000:]
    listing = subprocess.check_output(
        ["squeue", "-h", "-t", "all", "-o", "%Z|%D|%P|%l|%m"], text=True
    )
    jobs = [line.split("|") for line in listing.splitlines()]
    return [job[1:] for job in jobs if job[0] == str(folder)]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert study(folder, ["--cores=2"]) == []
    return folder / "results/quick"


def test_two_node_jobs_give_the_local_table(tmp_path, local):
    jobs, results = study(tmp_path, SLURM, **TWO_NODES), tmp_path / "results/quick"
    assert (results / "tension.csv").read_text() == (local / "tension.csv").read_text()
    runs = read_csv(results / "provenance.csv")
    assert len(jobs) == len(runs) and {run["ranks"] for run in runs} == {2}
    assert {(nodes, partition) for nodes, partition, *_ in jobs} == {("2", "study")}
    assert all(limit != "UNLIMITED" and memory != "0" for *_, limit, memory in jobs)


def test_small_jobs_share_submissions(tmp_path, local):
    folder = tmp_path / "étude à deux"
    jobs, results = study(folder, SLURM), folder / "results/quick"
    assert (results / "tension.csv").read_text() == (local / "tension.csv").read_text()
    assert 0 < len(jobs) <= len(read_csv(results / "provenance.csv")) / 10


def test_a_job_at_its_time_limit_is_resubmitted_and_loses_nothing(tmp_path):
    box = {"lattice": "square"}
    steps = round(100 / 32 / step_time(rbc_mpi.load_case({"network": box}))[0])  # 50 s on two ranks
    settings = {
        "boxes": [box],
        "p": [1],
        "k_d": [0],
        "frozen_scales": [],
        "figures": [],
        "fits": [],
    }
    settings |= {"sampling": {"min_steps": steps}, "ranks": 2}
    limited = {"slurm": {"nodes": 2, "max_minutes": 1}}
    assert len(study(tmp_path / "cluster", SLURM, "config", **settings, **limited)) >= 2
    (log,) = (tmp_path / "cluster/results/logs/runs").iterdir()
    assert "resuming after" in log.read_text()
    study(tmp_path / "local", ["--cores=2"], "config", **settings)
    assert same_bits(*tmp_path.glob("*/results/runs/*.h5"))
