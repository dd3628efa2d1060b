"""The workflow end to end, on a tiny study in a folder that `init` wrote."""

import re
import subprocess
import sys

import pytest
import yaml

from rbc_mpi.tables import read_csv, select
from tests.support import cli, refused

TINY = {
    "boxes": [{"lattice": "square", "columns": 4, "rows": 4}],
    "p": [0.5, 1],
    "k_d": [200],
    "frozen_scales": [1],
    "relative_error": 0.01,
    "figures": [],
}


def snakemake(folder, *arguments, **changes):
    (folder / "tiny.yaml").write_text(yaml.safe_dump(TINY | changes))
    command = [sys.executable, "-m", "snakemake", "--configfile=tiny.yaml", "--cores=2", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def simulations(folder, **changes):
    """The names of the simulations that a change of settings would run."""
    done = snakemake(folder, "--dry-run", **changes)
    assert done.returncode == 0, done.stderr
    return sorted(set(re.findall(r"output: results/runs/(\S+)-\w+\.h5", done.stdout)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow") / "étude à deux"
    assert cli("init", folder).returncode == 0
    done = snakemake(folder, ranks=2)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_table_and_the_figure(folder):
    header = (folder / "results/tension.csv").read_text().splitlines()[0]
    assert (
        header == "lattice,columns,rows,method,k_d,p,tension,tension_error,relative,relative_error"
    )
    table = read_csv(folder / "results/tension.csv")
    assert len(table) == 4
    for row in table:
        (intact,) = select(table, method=row["method"], p=1)
        assert row["relative"] == pytest.approx(row["tension"] / intact["tension"])
        assert row["relative_error"] <= 0.01
    assert (folder / "results/figures/tension_square.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "results/figures/tension_square.pdf").read_bytes().startswith(b"%PDF")


def test_a_second_run_does_nothing(folder):
    assert "Nothing to be done" in snakemake(folder).stderr


def test_a_new_p_or_rate_runs_only_the_new_jobs(folder):
    new = simulations(folder, p=[0.5, 0.7, 1])
    assert new == ["square-4x4-fmc-kd0-p0.7", "square-4x4-fsbd-kd200-p0.7"]
    assert simulations(folder, k_d=[200, 50]) == ["square-4x4-fsbd-kd50-p0.5"]


def test_a_bad_configuration_stops_the_workflow_with_one_message(folder):
    assert refused(snakemake(folder, p=[0.5, 7]), "tiny.yaml, line", "p.1: must be less")
    assert refused(snakemake(folder, "--config", "kd=3"), "--config: kd: unknown key", "'k_d'")


def test_init_overwrites_nothing(folder, tmp_path):
    (tmp_path / "Snakefile").write_text("mine")
    assert refused(cli("init", tmp_path), "Snakefile", "Nothing was written")
    assert [path.name for path in tmp_path.iterdir()] == ["Snakefile"]
    assert cli("init", folder).returncode == 0
