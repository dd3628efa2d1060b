"""Run by .ci/slurm, on its two-node cluster without accounting."""

import os
import pty
import subprocess
import sys

import pytest
import yaml

import rbc_mpi
from docs.tools.tutorials import follow
from rbc_mpi.benchmark.measure import step_time
from rbc_mpi.ensemble import storage
from rbc_mpi.tables import read_csv
from tests.study.running import await_checkpoint
from tests.support import case_file, cli, same_bits, small
from tests.system.slurm import ONE_LONG_RUN, SLURM, jobs_in, outcome, start

pytestmark = pytest.mark.system

TWO_NODES = {"ranks": 2, "slurm": {"nodes": 2, "partition": "study"}}


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr[-6000:]


def study(folder, options, base="quick", **settings):
    """Run the workflow in a new folder, and return the Slurm jobs that it submitted."""
    assert cli("init", folder).returncode == 0
    (folder / "site.yaml").write_text(yaml.safe_dump(settings))
    snakemake(folder, *options, "--configfile", f"config/{base}.yaml", "site.yaml")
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
    runs = read_csv(results / "provenance.csv")
    assert len(jobs) == len(runs) and {run["ranks"] for run in runs} == {2}
    assert {(nodes, partition) for nodes, partition, *_ in jobs} == {("2", "study")}
    assert all(limit != "UNLIMITED" and memory != "0" for *_, limit, memory in jobs)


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
    jobs, runs = submitted(folder), read_csv(folder / "results/provenance.csv")
    assert "16 done" in status and "Nothing to be done" in resumed
    assert max(run["stretches"] for run in runs) > 1
    files = ["--configfile", "sweep.yaml", "cluster.yaml"]
    snakemake(folder, "--cores=2", *files, "--config", "output=local")
    table = "figures/sweep_weak.csv"
    assert (folder / "results" / table).read_text() == (folder / "local" / table).read_text()
    assert 0 < len(jobs) <= len(runs) / 5
    limits = [limit.split(":") for _, _, limit, _ in jobs]
    assert all(len(limit) == 2 and int(limit[0]) <= 30 for limit in limits)  # minutes:seconds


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


def test_a_restarted_snakemake_waits_for_the_jobs_that_still_run(tmp_path):
    first = start(tmp_path, **ONE_LONG_RUN)
    await_checkpoint(tmp_path, first)
    first.kill()
    first.wait()
    assert "Waiting for 1 Slurm jobs" in outcome(tmp_path, start(tmp_path, **ONE_LONG_RUN))
    (run,) = tmp_path.glob("results/runs/*.h5")
    assert len(submitted(tmp_path)) == len(storage.load_stretches(run)) == 1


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
            assert step.wait(120) == 0
        finally:
            step.kill()
    assert (tmp_path / "ranks").read_text() == ranks
