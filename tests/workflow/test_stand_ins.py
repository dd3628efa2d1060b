"""The workflow under real executor plugins, on clusters that stand_in.py and a script play."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from rbc_mpi.tables import read_table
from tests.support import cli
from tests.workflow.running import command_for, finish, rows_in, snakemake, succeed

SLURM = [
    "--profile=workflow/profiles/slurm",
    "--cores=1",
    "--slurm-init-seconds-before-status-checks=1",
    "--seconds-between-status-checks=1",
    "--retries=1",
]
ONE_JOB = {"p": [1], "k_d": [], "slurm": {"account": "cells", "partition": "study"}}


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Gives the cluster some faults, and returns a function that lists sbatch's arguments."""
    assert cli("init", tmp_path).returncode == 0
    (folder := tmp_path / "cluster").mkdir()
    script = shlex.join([sys.executable, "-IS", str(Path(__file__).with_name("stand_in.py"))])
    for name in ("sbatch", "squeue", "sacct", "scontrol", "srun", "scancel", "sinfo"):
        (folder / name).write_text(f'#!/bin/sh\nexec {script} {name} "$@"\n')
    for name in ("sacctmgr", "sshare"):
        (folder / name).write_text("#!/bin/sh\necho cells\n")
    for program in folder.iterdir():
        program.chmod(0o755)
    (folder / "jobs").touch()
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("STAND_IN", str(folder))
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))  # each command insists on it

    def with_faults(faults=""):
        (folder / "faults").write_text(faults)
        return lambda: [
            " ".join(json.loads(line)["words"]).partition("--wrap")[0]
            for line in (folder / "jobs").read_text().splitlines()
        ]

    return with_faults


def ranks_of(folder):
    return read_table(folder / "results/provenance.csv")["ranks"].tolist()


@pytest.mark.parametrize("faults", ["no-sacct forgets", "no-sacct no-squeue"])
def test_a_finished_job_is_noticed_though_slurm_does_not_tell(tmp_path, cluster, faults):
    submitted = cluster(faults)
    succeed(tmp_path, *SLURM, **ONE_JOB)
    assert len(submitted()) == 1 and ranks_of(tmp_path) == [1]


def test_an_old_result_does_not_pass_for_that_of_a_lost_job(tmp_path, cluster):
    succeed(tmp_path, **ONE_JOB)
    (result,) = tmp_path.glob("results/runs/*.h5")
    before = result.read_bytes()
    cluster("no-sacct forgets lost")
    done = snakemake(tmp_path, *SLURM, "--retries=0", **ONE_JOB, relative_error=0.005)
    assert done.returncode and "left the queue unfinished" in done.stdout + done.stderr
    assert result.with_suffix(".checkpoint").read_bytes() == before


def test_a_silent_slurm_ends_the_study_with_a_message(tmp_path, cluster):
    submitted = cluster("no-sacct no-squeue lost")
    script = (
        "import rbc_mpi.workflow.scheduling as queue; queue.PATIENCE = 0\n"
        "from snakemake.cli import main; main()"
    )
    arguments = command_for(tmp_path, *SLURM, **ONE_JOB)[3:]
    done = finish(tmp_path, [sys.executable, "-c", script, *arguments])
    assert done.returncode and "squeue has not answered" in done.stdout + done.stderr
    assert len(submitted()) == 1


def test_an_mpi_job_keeps_slurm_conf_and_avoids_a_node_that_failed(tmp_path, cluster):
    submitted = cluster("no-sacct node-fails")
    succeed(tmp_path, *SLURM, "--slurm-exclude-failed-nodes=n3", **ONE_JOB, ranks=2)
    first, retry = submitted()
    assert "--exclude=n3 " in first and ("=n3,n7 " in retry or "=n7,n3 " in retry)
    assert "--ntasks=2 --cpus-per-task=1" in retry and ranks_of(tmp_path) == [2]


def test_the_sheets_fits_go_to_the_nodes_in_groups(tmp_path, cluster):
    submitted = cluster("no-sacct forgets")
    sheet = tmp_path / "config/synthetic_cells/samples.csv"
    sheet.write_text("\n".join(sheet.read_text().splitlines()[:4]))
    settings = {"samples": str(sheet), "sample_settings": {"pixel_size": "2 nm"}}
    site = ["--default-resources", "slurm_account=cells", "slurm_partition=study", "nodes=2"]
    nothing_else = {"k_d": [], "frozen_scales": [], "slurm": {"max_minutes": 4}}
    succeed(tmp_path, *SLURM, *site, **settings, **nothing_else)
    assert [row["status"] != "failed" for row in rows_in(tmp_path / "results/cells.csv")] == [1] * 3
    one, two = sorted(submitted(), key=lambda words: "-t 4" in words)
    assert "-t 2 " in one and "-t 4 " in two
    for wanted in ("-A cells", "-p study", "--mem-per-cpu 8", "--ntasks=1 --cpus-per-task=1"):
        assert wanted in one and wanted in two
    assert "--nodes" not in one + two

    cluster("no-sacct forgets lost")  # the old fits must not pass for those of jobs that never ran
    again = snakemake(tmp_path, *SLURM, *site, "--forcerun=cell", **settings, **nothing_else)
    assert again.returncode and "left the queue unfinished" in again.stdout + again.stderr


def test_a_cell_without_memory_asks_for_more_and_then_costs_only_itself(tmp_path, cluster):
    submitted = cluster("memory")
    sheet = tmp_path / "config/synthetic_cells/samples.csv"
    sheet.write_text("\n".join(sheet.read_text().splitlines()[:3]))
    settings = {"samples": str(sheet), "sample_settings": {"pixel_size": "2 nm"}}
    study = ONE_JOB | settings | {"frozen_scales": []}
    succeed(tmp_path, "results/cells.csv", *SLURM, **study)
    first, retry = (int(re.search(r"--mem-per-cpu (\d+)", words)[1]) for words in submitted())
    hit, other = rows_in(tmp_path / "results/cells.csv")
    assert retry > first and other["status"] != "failed"
    assert hit["status"] == "failed" and "memory" in hit["warnings"]
    planned = succeed(tmp_path, "results/cells.csv", "--dry-run", **study)
    assert planned.count("wildcards: sample=") == 1


def test_another_executor_is_asked_for_a_cpu_for_each_rank(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    (tmp_path / "submit").write_text('echo "$1 $2 $3" >>asked; sh "$4" >>output 2>&1; echo $$')
    submit = "sh submit {threads} {resources.runtime} {resources.mem_mb_per_cpu}"
    generic = ["--executor=cluster-generic", f"--cluster-generic-submit-cmd={submit}", "--jobs=1"]
    succeed(
        tmp_path, *generic, "--cores=3", "--seconds-between-status-checks=1", **ONE_JOB, ranks=3
    )
    cpus, minutes, megabytes = map(int, (tmp_path / "asked").read_text().split())
    assert [cpus] == ranks_of(tmp_path) == [3] and minutes >= 2 and megabytes > 300
