"""Run by .ci/slurm, on its two-node cluster without accounting."""

import os
import pty
import subprocess
import sys

import pytest
import yaml

import rbc_mpi
from docs.tools.tutorials import follow
from rbc_mpi.ensemble import storage
from tests.holding.hold import await_true
from tests.support import case_file, cli, same_bits, small
from tests.system.slurm import SLURM, UNHURRIED, jobs_in, outcome, start
from tests.workflow.running import ONE_RUN, rows_in, succeed

pytestmark = pytest.mark.system

TWO_NODES = {"ranks": 2, "slurm": {"nodes": 2, "partition": "study"}}


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr[-6000:]


def study(folder, options, **settings):
    """Run the workflow in a new folder, and return the Slurm jobs that it submitted."""
    assert cli("init", folder).returncode == 0
    (folder / "site.yaml").write_text(yaml.safe_dump(settings))
    snakemake(folder, *options, "--configfile", "config/quick.yaml", "site.yaml")
    return submitted(folder)


def submitted(folder):
    return jobs_in(folder, ["squeue", "-h", "-t", "all", "-o", "%Z|%D|%P|%l|%m"])


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert study(folder, ["--cores=2"]) == []
    return folder / "results/quick"


def test_two_node_jobs_give_the_local_table(tmp_path, local):
    jobs, results = study(tmp_path, SLURM, **TWO_NODES), tmp_path / "results/quick"
    assert (results / "tension.csv").read_text() == (local / "tension.csv").read_text()
    runs = rows_in(results / "provenance.csv")
    assert len(jobs) == len(runs) and {run["ranks"] for run in runs} == {2}
    assert {(nodes, partition) for nodes, partition, *_ in jobs} == {("2", "study")}
    assert all(limit != "UNLIMITED" and memory != "0" for *_, limit, memory in jobs)


def test_a_closed_cell_on_two_nodes_has_the_local_bits(tmp_path):
    case = {"network": {"lattice": "geodesic", "diffusion": 0}, "links": {"p": 0.6, "k_d": 200}}
    case["sampling"] = {"degree": 8, "replicas": 4}
    sweep = {"name": "cells", "case": case, "vary": {"membrane.radius": [0.3]}}
    only = {"sweeps": [sweep], "k_d": [], "frozen_scales": [], "figures": [], "fits": []}
    ((nodes, *_),) = study(tmp_path / "cluster", SLURM, **only, **TWO_NODES)
    study(tmp_path / "local", ["--cores=2"], **only)
    assert nodes == "2" and same_bits(*tmp_path.glob("*/results/quick/runs/*.h5"))


def test_a_folder_of_films_gives_the_local_cells(tmp_path):
    (day := tmp_path / "day").mkdir()
    rbc_mpi.synthetic_film(day / "synthetic.tif", 600, cells=2)
    known = {"exposure": 8e-4, "geometry": "sphere"}
    there, _ = rbc_mpi.cells(day, tmp_path / "cluster", profile="slurm", **known)
    here, _ = rbc_mpi.cells(day, tmp_path / "local", **known)
    assert there.equals(here) and list(here.status) == ["fitted"] * 2
    assert len(submitted(tmp_path / "cluster")) == 3  # to track, for the blur, and to fit


@pytest.mark.parametrize(("nodes", "ranks"), [(2, 2), (2, 4), (1, 2)])
def test_mpi_starts_whatever_its_memory_held_before(tmp_path, nodes, ranks):
    """MALLOC_PERTURB_ makes glibc hand out memory that is never zero, as used memory may be."""
    launcher = ["srun", "--kill-on-bad-exit", "--mpi=pmi2", f"-N{nodes}", f"-n{ranks}"]
    run = ["-m", "rbc_mpi", "run", case_file(tmp_path, small()), "-o", tmp_path / "a.h5"]
    dirty = os.environ | {"MALLOC_PERTURB_": "165"}
    subprocess.run([*launcher, sys.executable, *run], env=dirty, check=True, timeout=300)
    assert rbc_mpi.load(tmp_path / "a.h5").summary()["provenance"]["ranks"] == ranks


def test_the_tutorials_small_jobs_share_submissions_and_extend_the_local_runs(tmp_path):
    (tmp_path / "étude à deux").mkdir()
    reader = follow("sweep", tmp_path / "étude à deux", cluster=True)
    folder, (*_, status, resumed) = reader.folder, reader.printed
    jobs, runs = submitted(folder), rows_in(folder / "results/provenance.csv")
    assert "16 done" in status and "Nothing to be done" in resumed
    assert max(run["stretches"] for run in runs) > 1
    files = ["--configfile", "sweep.yaml", "cluster.yaml"]
    snakemake(folder, "--cores=2", *files, "--config", "output=local")
    table = "figures/sweep_weak.csv"
    local = (folder / "local" / table).read_text().replace("local/runs/", "results/runs/")
    assert (folder / "results" / table).read_text() == local
    assert 0 < len(jobs) <= len(runs) / 5
    limits = [limit.split(":") for _, _, limit, _ in jobs]
    assert all(len(limit) == 2 and int(limit[0]) <= 30 for limit in limits)  # minutes:seconds


def test_a_job_at_its_time_limit_is_resubmitted_and_loses_nothing(tmp_path, hold):
    folder, settings = tmp_path / "cluster", ONE_RUN | {"ranks": 2}
    job = start(folder, **settings, slurm={"nodes": 2, "max_minutes": 1})
    hold.reached(folder, job)
    so_far = len(submitted(folder))
    await_true(lambda: len(submitted(folder)) > so_far, job)
    hold.release()
    outcome(folder, job)
    (log,) = (folder / "results/logs/runs").iterdir()
    assert "resuming after" in log.read_text()
    assert cli("init", tmp_path / "local").returncode == 0
    succeed(tmp_path / "local", **settings)
    assert same_bits(*tmp_path.glob("*/results/runs/*.h5"))


def test_a_restarted_snakemake_waits_for_the_jobs_that_still_run(tmp_path, hold):
    first = start(tmp_path, UNHURRIED, **ONE_RUN)
    hold.reached(tmp_path, first)
    first.kill()
    first.wait()
    second = start(tmp_path, UNHURRIED, **ONE_RUN)
    await_true(lambda: "Waiting for 1 Slurm" in (tmp_path / "snakemake.log").read_text(), second)
    hold.release()
    outcome(tmp_path, second)
    (run,) = tmp_path.glob("results/runs/*.h5")
    assert len(submitted(tmp_path)) == len(storage.load(run).segments) == 1


@pytest.mark.parametrize(
    ("plugin", "program", "ranks"),
    [("none", "sh", "122"), ("pmi2", "sh", "122"), ("pmi2", sys.executable, "22")],
)
def test_python_in_a_step_with_a_terminal(tmp_path, plugin, program, ranks):
    """Typed at the step's prompt it works alone. Launched from there, or as the step, it joins."""
    (tmp_path / "case.py").write_text(
        "import rbc_mpi\n"
        "result = rbc_mpi.run({'network': {'columns': 4, 'rows': 4}})\n"
        "with open('ranks', 'a') as file: file.write(str(result.summary()['provenance']['ranks']))"
    )
    python, (ours, terminal) = f"{sys.executable} case.py", pty.openpty()
    command = [
        "srun",
        "-n",
        "2",
        f"--mpi={plugin}",
        "--pty",
        program,
        *["case.py"] * (program != "sh"),
    ]
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    with subprocess.Popen(command, cwd=tmp_path, **streams) as step:
        if program == "sh":
            os.read(ours, 1)  # the prompt
            os.write(ours, f"{python} && srun --overlap --mpi=pmi2 -n 2 {python}; exit\n".encode())
        try:
            assert step.wait(600) == 0
        finally:
            step.kill()
    assert (tmp_path / "ranks").read_text() == ranks
