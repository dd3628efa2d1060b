"""The recipes of docs/extending.md, applied to a copy of the package and run."""

import json
import os
import re
import sys

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi.tables import column, distinct, read_csv
from tests.study.running import edited_package, finish, succeed
from tests.support import ROOT, agree, case_file, cli, refused, small, steps

RECIPES = (ROOT / "docs/extending.md").read_text()
# The same law again, with a claim that is false.
BOASTFUL = """
def boastful(case, link):
    return stretch_breaks(case, link)._replace(occupancy_known=True)

RATE_LAWS["boastful"] = boastful
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    lists = re.findall(r"```diff\n--- rbc_mpi/(\S+)\n (.*)\n\+(.*)\n```", RECIPES)
    for file, before, line in lists:
        edited_package(folder, file, f"{before}\n", f"{before}\n{line}\n")
    pieces = re.findall(r"(?s)```py\n# rbc_mpi/(\S+)\n(.*?)```", RECIPES)
    for file, code in pieces:
        if (folder / "rbc_mpi" / file).exists():
            edited_package(folder, file, "\ndef finite_chain", f"\n{code}\n\ndef finite_chain")
        else:
            (folder / "rbc_mpi" / file).write_text(code)
    assert (len(lists), len(pieces)) == (4, 3)
    with (folder / "rbc_mpi/model/rate_laws.py").open("a") as laws:
        laws.write(BOASTFUL)
    return os.environ | {"PYTHONPATH": str(folder)}


def run(folder, package, settings, name="out.h5", ranks=0):
    places = {"env": package, "cwd": folder}
    done = cli("run", case_file(folder, settings), "-o", name, ranks=ranks, **places)
    assert done.returncode == 0, done.stderr
    return json.loads(cli("summary", name, "--json", **places).stdout), done.stdout


def assert_opens_without_the_recipes(path, summary, *unknown):
    """The package as it is gives the same estimates, and names what it leaves out."""
    done = cli("summary", path)
    assert done.returncode == 0 and "tension" in done.stdout, done.stderr
    assert all(name in done.stderr for name in [*unknown, "/sums/square_length"])
    result = rbc_mpi.load(path)
    stock = result.summary()
    for name in ("tension", "tension_error", "rms_height", "p", "dissipation", "tension_modes"):
        assert stock[name] == summary[name]
    assert len(result.warnings) == 1 and result.plot().axes
    return stock


def test_an_observable(tmp_path, package):
    """By equipartition, each of 15 free coordinates along x and y adds kT/μ to Σ d². A very stiff
    membrane adds nothing. 0.001 false alarms."""
    case = small(membrane={"kappa": 1e4}, record={"stretch": True}, sampling=steps(3000))
    summary, printed = run(tmp_path, package, case)
    found = summary["square_length"], summary["square_length_error"]
    assert agree(*found, 0.112**2 + 2 * 15 / 750 / 48) and not agree(
        *found, 0.112**2 + 15 / 750 / 48
    )
    assert "square length" in printed
    run(tmp_path, package, case | {"sampling": steps(1000)}, "resumed.h5", ranks=2)
    assert run(tmp_path, package, case, "resumed.h5")[0]["square_length"] == found[0]
    assert_opens_without_the_recipes(tmp_path / "out.h5", summary, "record.stretch = True")


def test_a_rate_law_and_a_false_claim_about_it(tmp_path, package):
    """Pinned under a stiff membrane, links have the lengths A and √2 A, so p is known."""
    net = {"lattice": "crossed", "diffusion": 0}
    case = small(membrane={"kappa": 1e4}, network=net, sampling=steps(20_000, time_step=2e-6))
    found = {}
    for law in ("stretch", "boastful"):
        links = {"kinetics": law, "p": 0.5, "k_d": 2000}
        found[law] = summary = run(tmp_path, package, case | {"links": links}, f"{law}.h5")[0]
        p = summary["p"], summary["p_error"]
        assert agree(*p, (1 / 2 + 1 / 3) / 2) and not agree(*p, 0.43)
    honest, boastful = found.values()
    unknown = "network.lattice = 'crossed'", "links.kinetics = 'stretch'"
    stock = assert_opens_without_the_recipes(tmp_path / "stretch.h5", honest, *unknown)
    assert stock["tension_bias"] is None and stock["case"]["links"] == honest["case"]["links"]
    picture = cli("render", tmp_path / "stretch.h5", "-o", tmp_path / "a.png")
    assert refused(picture, "does not know the links of 'crossed'")
    assert honest["warnings"] == [] and "was dropped" in boastful["warnings"][0]
    error = np.hypot(honest["tension_error"], boastful["tension_error"])
    assert agree(boastful["tension"], error, honest["tension"])
    # With the control, σ would have been that of p = ½, which is 9/7 times as much.
    assert not agree(boastful["tension"], error, 9 / 7 * honest["tension"])


def test_a_lattice_and_a_figure_in_the_whole_study(tmp_path, package, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", package["PYTHONPATH"])
    assert cli("init", tmp_path).returncode == 0
    study = {"boxes": [{"lattice": "crossed", "columns": 4, "rows": 4}], "relative_error": 0.05}
    assert "crossed-4x4" in succeed(tmp_path, "--dry-run", **study, figures="all")
    figures = ["roughness", "networks", "intact_spectrum", "pinned_mobile", "atp"]
    succeed(tmp_path, **study, figures=figures)
    made = tmp_path / "results/figures"
    assert np.all(np.diff(column(read_csv(made / "roughness.csv"), "height")) < 0)
    assert "crossed" in distinct(read_csv(made / "networks.csv"), "lattice")
    assert {f"{name}.png" for name in [*figures, "tension_crossed"]} <= {
        path.name for path in made.iterdir()
    }
    script = "from rbc_mpi.study import report, steps; import pathlib; "
    script += "print(report.contents(steps.read_study(pathlib.Path('results/study.json'))))"
    captions = finish(tmp_path, [sys.executable, "-c", script]).stdout
    assert "rms height of the crossed net" in captions and "does not apply to crossed" in captions
