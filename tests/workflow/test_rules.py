"""The rules as the method: their graph, their targets and their version."""

import os
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

import rbc_mpi
from docs.tools import rulegraph
from tests.fitting.checks import FLAT
from tests.holding.hold import await_true
from tests.support import case_file, cli, kill, refused, small
from tests.workflow.running import command_for, rows_in, snakemake, succeed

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
        "fit fit_parameters fits",
        "cell cell_table conditions cells",
        "simulate sweep figure",
    ]:
        assert set(zip(chain.split(), chain.split()[1:], strict=False)) <= edges
    assert ("simulate", "tension") not in edges and ("fit", "tension_curves") not in edges


def test_each_target_makes_its_part_and_no_other(folder):
    def methods():
        return sorted(path.name.split("-")[2] for path in folder.glob("results/runs/*.h5"))

    table = "config/measurements/yoon2009_oxy_discocyte.csv"
    fits = [{"name": "one", "kind": "contour", "table": table, "radius": 4.22, **FLAT}]
    succeed(folder, "fits", "cells", fits=fits)
    assert methods() == [] and (folder / "results/figures/fit_one.png").exists()
    assert rows_in(folder / "results/fits.csv")[0]["value"] == pytest.approx(66, abs=1)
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
    found = [row["tension"] for row in rows_in(folder / "results/tension.csv")]
    assert sorted(found) == pytest.approx(sorted(tensions), rel=1e-11)


def test_the_rules_of_another_release_stop_with_the_upgrade_step(folder):
    """This is how the rules that stated no version began."""
    (folder / "Snakefile").write_text(
        "from rbc_mpi.workflow.wiring import Wiring\nWiring(workflow)"
    )
    assert refused(snakemake(folder), "another release", "copy its Snakefile and workflow/")
    assert not (folder / "results/study.json").exists()


def test_a_table_is_made_from_the_files_that_its_rule_declares(folder):
    succeed(folder, "frozen_networks", **ONE_RUN)
    table, (run,) = folder / "results/frozen_networks.csv", folder.glob("results/runs/*.h5")
    made, moved = table.read_text(), run.rename(folder / run.name)
    assert cli("step", "table", "code", folder / "results/study.json", table, moved).returncode == 0
    assert rows_in(table)[0]["tension"] > 0 and len(table.read_text()) >= len(made)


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
    rows = rows_in(folder / "results/figures/sweep_rivals.csv")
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
    assert refused(snakemake(folder, **only), "sweeps: rivals: links.", "(at case = harmonic")
