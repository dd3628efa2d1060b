"""The recipes of docs/extending.md, applied to a copy of the package and run."""

import json
import os
import re
import sys

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi.ensemble import storage
from rbc_mpi.tables import read_table
from tests.support import ROOT, agree, case_file, cli, refused, same_bits, small, steps
from tests.workflow.running import edited_package, finish, succeed

RECIPES = (ROOT / "docs/extending.md").read_text()
LENGTHS = re.findall(r"(?s)```py\n# lengths.py\n(.*?)```", RECIPES)[0]
OWN = {"observables": "lengths.py"}
# The same law again, with a claim that is false.
BOASTFUL = """
def boastful(case, link):
    return stretch_breaks(case, link)._replace(occupancy_known=True)

RATE_LAWS["boastful"] = boastful
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    lists = re.findall(r"(?s)```diff\n--- rbc_mpi/(\S+)\n(.*?)```", RECIPES)
    for file, change in lists:
        for hunk in change.split("@@\n"):
            old = re.sub(r"(?m)^\+.*\n|^ ", "", hunk)
            edited_package(folder, file, old, re.sub(r"(?m)^[+ ]", "", hunk))
    pieces = re.findall(r"(?s)```py\n# rbc_mpi/(\S+)\n(.*?)```", RECIPES)
    for file, code in pieces:
        if (folder / "rbc_mpi" / file).exists():
            edited_package(folder, file, "\ndef constant", f"\n{code}\n\ndef constant")
        else:
            (folder / "rbc_mpi" / file).write_text(code)
    assert (len(lists), len(pieces)) == (8, 4)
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


@pytest.fixture
def lengths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lengths.py").write_text(LENGTHS)
    return tmp_path / "lengths.py"


def test_your_own_observable(tmp_path, lengths):
    """The exact value is that of the compiled observable's test. 0.001 false alarms."""
    case = small(membrane={"kappa": 1e4}, record=OWN, sampling=steps(3000))
    summary, printed = run(tmp_path, None, case)
    found = summary["square_length"], summary["square_length_error"]
    assert agree(*found, 0.112**2 + 2 * 15 / 750 / 48)
    assert not agree(*found, 0.112**2 + 1.8 * 15 / 750 / 48)
    assert re.search(r"your intact_square_length +0.013\d+ ± 0.0+\d+ µm²", printed)
    sums = storage.load(tmp_path / "out.h5").arrays["sums/own"]
    assert found[1] == pytest.approx(np.std(sums[:, 4] / sums[:, 0], ddof=1) / 32**0.5)
    run(tmp_path, None, case | {"sampling": steps(1000)}, "resumed.h5", ranks=2)
    assert run(tmp_path, None, case, "resumed.h5")[0]["square_length"] == found[0]
    assert same_bits(tmp_path / "out.h5", tmp_path / "resumed.h5")

    lengths.write_text("open('was-run', 'w').close()\n" + LENGTHS)
    assert json.loads(cli("summary", "out.h5", "--json").stdout) == summary
    assert not (tmp_path / "was-run").exists()
    lengths.unlink()
    assert rbc_mpi.load("out.h5").summary() == summary and not summary["warnings"]


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_your_own_file_sees_every_frozen_network_and_moves_nothing(lengths, method):
    """0.002 false alarms."""
    lengths.write_text(
        "def measure(now):\n"
        "    gap = abs(now.anchors[0, 2] - now.height[0, 0])  # this anchor is pinned there\n"
        "    return {'p': now.intact.mean(), 'square': (now.height**2).mean(), 'gap': gap}"
    )
    case = small(method=method, network={"diffusion": 0}, links={"p": 0.7})
    case["sampling"] = {"tension_error": 20}
    plain, found = rbc_mpi.run(case), rbc_mpi.run(case | {"record": OWN}).summary()
    assert (found["tension"], found["p"]) == (plain.tension, plain.summary()["p"])
    assert agree(found["own_p"], found["own_p_error"], 0.7) and found["gap"] < 1e-8
    square, error = plain.rms_height**2, 2 * plain.rms_height * plain.rms_height_error
    measured = found["square"], np.hypot(found["square_error"], error)
    assert agree(*measured, square) and not agree(*measured, 1.5 * square)


def test_an_edit_of_the_summary_takes_no_step_and_any_other_makes_a_new_case(lengths):
    case = small(record=OWN, sampling=steps(1000))
    lengths.write_text(LENGTHS.replace('mean["share_intact"]', 'mean["share"]'))
    with pytest.raises(rbc_mpi.InputError, match=r"lengths.py, line \d+: KeyError: 'share'"):
        rbc_mpi.run(case, "out.h5")
    waiting = rbc_mpi.load("out.h5.checkpoint", provisional=True)
    assert "record.observables are left out" in waiting.warnings[-1]
    lengths.write_text(LENGTHS)
    first, checked = rbc_mpi.run(case, "out.h5").summary(), rbc_mpi.load_case(case)
    lengths.write_text(LENGTHS.replace(': mean["square_if', ': 2 * mean["square_if'))
    second = rbc_mpi.run(case, "out.h5").summary()
    assert second["intact_square_length"] == 2 * first["intact_square_length"]
    assert second["stretches"] == first["stretches"] == waiting.summary()["stretches"]
    lengths.write_text(LENGTHS.replace("squares.mean()", "squares.max()"))
    with pytest.raises(rbc_mpi.InputError, match=r"holds another case .record.observables"):
        rbc_mpi.run(case, "out.h5")
    outdated = rbc_mpi.load_case(case)
    lengths.write_text(LENGTHS)
    assert rbc_mpi.load_case(case) == checked
    with pytest.raises(rbc_mpi.InputError, match="has changed since the case was read"):
        rbc_mpi.run(outdated)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "record.observables: lengths.py: cannot be read"),
        ("def measure(now)\n", "line 1: not valid Python"),
        ("x = 1", "defines no function 'measure'"),
        ("import lengths\ndef measure(now): pass", "imports lengths.py, whose edits"),
        ("import no_such_thing\ndef measure(now): pass", "line 1: ModuleNotFoundError"),
        ("def measure(now):\n  return now.heigth", "line 2: AttributeError"),
        ("def measure(now): return 1", "must return 1 to 100 numbers by name"),
        ("def measure(now): return {'a': now.height}", "a must be one finite number"),
        ("def measure(now): return {'a': now.height.max() / 0}", "a must be one finite number"),
        ("def measure(now): return {'a_error': 1}", "does not end in _error"),
        ("def measure(now): return {'ab'[int(now.height[0, 0] > 0)]: 1}", "the same names"),
        ("EVERY = 0.5\ndef measure(now): return {'a': 1}", "EVERY must be a whole number"),
    ],
)
def test_a_bad_file_of_observables_is_refused(lengths, text, words):
    lengths.write_text(text) if text else lengths.unlink()
    with pytest.raises(rbc_mpi.InputError, match=words):
        rbc_mpi.run(small(record=OWN))


def test_a_slip_in_measure_ends_every_rank_with_one_line(tmp_path, lengths):
    lengths.write_text("def measure(now):\n  return 1 / 0")
    done = cli("run", case_file(tmp_path, small(record=OWN)), "-o", "out.h5", "-q", ranks=2)
    assert refused(done) and done.stderr.count("line 2: ZeroDivisionError") == 1


def test_a_compiled_observable(tmp_path, package):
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
    assert np.all(np.diff(read_table(made / "roughness.csv")["height"]) < 0)
    assert "crossed" in set(read_table(made / "networks.csv")["lattice"])
    assert {f"{name}.png" for name in [*figures, "tension_crossed"]} <= {
        path.name for path in made.iterdir()
    }
    script = "import pathlib; from rbc_mpi.paper import products;"
    script += "from rbc_mpi.workflow import jobs;"
    script += "print(products.contents(jobs.read_study(pathlib.Path('results/study.json'))))"
    captions = finish(tmp_path, [sys.executable, "-c", script]).stdout
    assert "rms height of the crossed net" in captions and "does not apply to crossed" in captions


def test_a_kind_of_fit(tmp_path, package):
    k = np.geomspace(1, 30, 10)
    times = np.transpose([k, 1e3 * 4 * 2 / (20 * k**3 + 300 * k)])
    np.savetxt(tmp_path / "times.csv", times, delimiter=",", header="k (1/um),tau (ms)")
    flags = ["--fix", "viscosity=2", "--json"]
    done = cli("fit", "relaxation", "times.csv", *flags, env=package, cwd=tmp_path)
    found = json.loads(done.stdout)["parameters"]
    assert [found[name]["value"] for name in ("kappa", "tension")] == pytest.approx([20, 300], 1e-4)
