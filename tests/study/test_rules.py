"""The rules as the method: their graph, their targets, and the rules of earlier releases."""

import os
import shutil
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

import rbc_mpi
from docs.tools import rulegraph
from rbc_mpi.tables import read_csv
from tests.holding.hold import await_true
from tests.study.running import command_for, snakemake, succeed
from tests.support import DATA, case_file, cli, kill, refused, small

ONE_RUN = {"p": [1], "k_d": []}


@pytest.fixture
def folder(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    return tmp_path


def test_the_rule_graph_is_the_method(tmp_path):
    edges = rulegraph.edges(tmp_path)
    for chain in [
        "case simulate frozen_networks spectra tension_curves",
        "simulate rate_sweeps tension tension_and_theory tension_figure tension_curves",
        "fit fit_figure fits",
        "cell cell_table conditions cells",
        "simulate sweep figure",
    ]:
        assert set(zip(chain.split(), chain.split()[1:], strict=False)) <= edges
    assert ("simulate", "tension") not in edges and ("fit", "tension_curves") not in edges


def test_each_target_makes_its_part_and_no_other(folder):
    def methods():
        return sorted(path.name.split("-")[2] for path in folder.glob("results/runs/*.h5"))

    table = "config/measurements/yoon2009_oxy_discocyte.csv"
    fits = [{"name": "one", "kind": "contour", "table": table, "radius": 4.22}]
    succeed(folder, "fits", "cells", fits=fits)
    assert methods() == [] and (folder / "results/figures/fit_one.png").exists()
    assert read_csv(folder / "results/fits.csv")[0]["value"] == pytest.approx(66, abs=1)
    succeed(folder, "frozen_networks", fits=fits)
    assert methods() == ["fmc"] * 2
    assert "simulate 2" in " ".join(succeed(folder, "rate_sweeps", "-n", fits=fits).split())
    succeed(folder, "tension_curves", fits=fits)
    assert (folder / "results/figures/tension_square.pdf").exists()

    jobs = pd.read_csv(folder / "results/jobs.tsv", sep="\t")
    spectra = pd.read_csv(folder / "results/spectra.csv")
    assert sorted(jobs["method"]) == methods() and set(spectra["job"]) == set(jobs["job"])
    tensions = []
    for job in jobs.itertuples():
        result = rbc_mpi.load(folder / job.file)
        assert (job.p, job.k_d) == (result.case.links.p, result.case.links.k_d)
        own, expected = spectra[spectra["job"] == job.job], result.spectrum().to_pandas()
        np.testing.assert_allclose(own[list(expected)], expected, rtol=1e-11)
        tensions.append(result.tension)
    found = [row["tension"] for row in read_csv(folder / "results/tension.csv")]
    assert sorted(found) == pytest.approx(sorted(tensions), rel=1e-11)


@pytest.mark.parametrize("release", ["ffe2dce", "c2cf1e5"])
def test_a_folder_from_an_earlier_release_still_works(folder, release, monkeypatch):
    shutil.rmtree(folder / "workflow")
    shutil.copytree(DATA / f"rules-{release}", folder, dirs_exist_ok=True)
    monkeypatch.setenv("RBC_MPI_DISPLAY", "brief")
    said = succeed(folder, **ONE_RUN)
    assert "jobs done" in said and "rule simulate" not in said
    assert "rule simulate" in (folder / "results/logs/workflow.log").read_text()
    (run,) = folder.glob("results/runs/*.h5")
    (row,) = read_csv(folder / "results/tension.csv")
    assert row["tension"] == pytest.approx(rbc_mpi.load(run).tension)
    assert (folder / "results/figures/tension_square.png").exists()


def test_a_snakemake_that_lacks_a_needed_name_is_refused_at_once(folder):
    snakefile = folder / "Snakefile"
    snakefile.write_text(
        "import snakemake.dag\ndel snakemake.dag.DAG.jobid\n" + snakefile.read_text()
    )
    done = snakemake(folder)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "lacks snakemake.dag:DAG.jobid" in done.stderr and "pip install 'snake" in done.stderr
    assert not (folder / "results/study.json").exists()


@pytest.mark.parametrize("display", ["brief", "full"])
def test_ctrl_c_ends_with_one_plain_line(folder, hold, display, monkeypatch):
    monkeypatch.setenv("RBC_MPI_DISPLAY", display)
    command = command_for(folder, p=[1], frozen_scales=[], sampling={"min_steps": 5000})
    with (folder / "said").open("w") as said:
        job = subprocess.Popen(
            command,
            cwd=folder,
            stderr=said,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        hold.reached(folder, job)
        os.killpg(job.pid, signal.SIGINT)  # as a terminal sends it
        await_true(lambda: job.poll() is not None)
    finally:
        kill(job)
    text = (folder / "said").read_text()
    assert job.returncode == 130 and text.endswith("\nStopped. The same command resumes.\n"), text
    assert "WorkflowError" not in text and "Traceback" not in text
    assert display == "full" or "error" not in text.lower()


def test_a_sweep_of_whole_cases_and_of_keys_that_are_no_numbers(folder):
    source = case_file(folder, small(network={"defects": 0.25}))
    assert cli("network", source, "-o", folder / "net.json").returncode == 0
    cases = [
        {"name": "from a file", "network": {"file": "net.json"}},
        {"name": "harmonic", "links": {"law": "harmonic", "rest_length": 0.05}},
        {},
    ]
    sweeps = [{"name": "rivals", "cases": cases, "vary": {"method": ["fsbd", "fmc"]}}]
    only = {"k_d": [], "frozen_scales": [], "sweeps": sweeps}
    succeed(folder, **only)
    rows = read_csv(folder / "results/figures/sweep_rivals.csv")
    names = [name for name in ("from a file", "harmonic", "3") for _ in range(2)]
    assert [(row["case"], row["method"]) for row in rows] == list(
        zip(names, ["fsbd", "fmc"] * 3, strict=True)
    )
    for row in rows:
        summary = rbc_mpi.load(folder / row["file"]).summary()
        assert row["job"] in row["file"] and summary["case"]["method"] == row["method"]
        assert (summary["case"]["links"]["law"] == "harmonic") == (row["case"] == "harmonic")
        assert bool(summary["case"]["network"]["custom"]) == (row["case"] == "from a file")
        for key in (key for key in summary if summary.get(f"{key}_error")):
            assert row[key] == pytest.approx(summary[key], rel=1e-11)
    assert (folder / "results/figures/sweep_rivals.png").exists()
    cases[1]["links"]["law"] = "wormlike"
    assert refused(snakemake(folder, **only), "sweeps: rivals: case harmonic: links.")
