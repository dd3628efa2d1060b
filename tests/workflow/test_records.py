"""Fits follow their files' content, a failed cell is tried again, and a crash costs one cell."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from rbc_mpi.files import write_whole
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.workflow.jobs import Record
from tests.fitting.checks import plain
from tests.holding.hold import await_true
from tests.support import case_file, cli, small
from tests.workflow.running import rows_in, succeed

CAMERA = plain(frame_rate=660, exposure=8e-4, y_unit="um", blur=0)
NO_RUNS = {"k_d": [], "frozen_scales": [], "atp_pair": []}
# In every process of a study: a fit of NAME.npy meets the fate that the file NAME.fate holds.
FATES = """
import os, sys, time, traceback

def meet_fate(event, arguments):
    if event == "open" and "cell" in sys.argv and str(arguments[0]).endswith(".npy"):
        if "fit_with" not in [frame.name for frame in traceback.extract_stack()]:
            return  # the job only takes its checksum
        if os.path.exists(fate := str(arguments[0])[:-3] + "fate"):
            exec(open(fate).read())

sys.addaudithook(meet_fate)
"""


def movie(path, kappa=50, frames=800):
    np.save(path, SyntheticCell(kappa=kappa).movie(frames, 64, seed=1)[0])
    return path


def replace_in_disguise(path, content):
    """As 'cp -p' does with a file of the same size and date."""
    before = path.stat()
    assert len(content) == before.st_size and content != path.read_bytes()
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def fitted(said):
    return sorted(re.findall(r"wildcards: sample=(\w+)", said))


@pytest.fixture
def fates(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(FATES)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


def test_results_follow_content_and_not_dates(tmp_path):
    def kappas():
        cells, fits = (rows_in(tmp_path / f"results/{name}.csv") for name in ("cells", "fits"))
        return [*(cell["kappa"] for cell in cells), fits[0]["value"]]

    assert cli("init", tmp_path).returncode == 0
    files = [movie(tmp_path / f"{name}.npy", frames=3000) for name in "abc"]
    assert files[0].stat().st_size > 1e6  # above which Snakemake itself goes by the date
    (sheet := tmp_path / "sheet.csv").write_text("file,condition\na.npy,x\nb.npy,x\n")
    fits = [{"name": "c", "kind": "movie", "table": "c.npy", **CAMERA}]
    study = NO_RUNS | {"samples": "sheet.csv", "sample_settings": CAMERA, "fits": fits}
    targets = ["results/cells.csv", "results/fits.csv"]
    succeed(tmp_path, *targets, **study)
    assert kappas() == pytest.approx([50] * 3, rel=0.2)

    for file in [*files, sheet]:
        file.touch()
    assert "Nothing to be done" in succeed(tmp_path, *targets, "--dry-run", **study)

    stiff = movie(tmp_path / "stiff.npy", kappa=100, frames=3000).read_bytes()
    for file in files[1:]:
        replace_in_disguise(file, stiff)
    assert fitted(succeed(tmp_path, *targets, **study)) == ["b"]
    assert kappas() == pytest.approx([50, 100, 100], rel=0.2)

    replace_in_disguise(sheet, b"file,condition\na.npy,x\nb.npy,y\n")
    assert fitted(succeed(tmp_path, *targets, **study)) == []
    assert [row["condition"] for row in rows_in(tmp_path / "results/cells.csv")] == ["x", "y"]

    shutil.rmtree(tmp_path / ".snakemake")  # the records know the settings of the fits too
    assert fitted(succeed(tmp_path, *targets, "--dry-run", **study)) == []
    study["sample_settings"] = CAMERA | {"exposure": 0}
    assert fitted(succeed(tmp_path, *targets, "--dry-run", **study)) == ["a", "b"]


def test_the_list_of_jobs_follows_a_network_file(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    assert cli("network", case_file(tmp_path, small()), "-o", tmp_path / "net.json").returncode == 0
    net, listings = json.loads((tmp_path / "net.json").read_text()), set()
    for links in (net["links"], net["links"][1:]):
        (tmp_path / "net.json").write_text(json.dumps(net | {"links": links}))
        os.utime(tmp_path / "net.json", (1e9, 1e9))
        succeed(tmp_path, "results/jobs.tsv", boxes=[{"file": "net.json"}])
        listings.add((tmp_path / "results/jobs.tsv").read_text())
    assert len(listings) == 2


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "counts"),
    [
        (lambda frames: replace_in_disguise(frames / "2.png", b"x"), True),
        (lambda frames: (frames / "2.png").rename(frames / "3.png"), True),
        (lambda frames: (frames / "2.png").unlink(), True),
        (lambda frames: (frames / "0.png").write_text("0"), True),
        (lambda frames: (frames / "2.png").touch(), False),
    ],
)
def test_a_folder_of_frames_is_read_once_after_each_change(tmp_path, monkeypatch, change, counts):
    (frames := tmp_path / "frames").mkdir()
    for name in "12":
        (frames / f"{name}.png").write_text(name)
    (tmp_path / "fit.json").touch()
    behind = Record(tmp_path, tmp_path / "fit.json", "code", [str(frames)])
    write_whole(behind.path, behind.text())
    change(frames)
    assert behind.is_current() != counts
    monkeypatch.setattr("hashlib.file_digest", None)
    assert behind.is_current() != counts


def test_a_cell_that_dies_or_fails_costs_only_itself_and_is_tried_again(tmp_path, fates):
    assert cli("init", tmp_path).returncode == 0
    ends = {
        "killed": "os.kill(os.getpid(), 9)",
        "crashed": "os.kill(os.getpid(), 11)",
        "lacking": "import a_package_that_is_not_installed",
    }
    rows = [f"{movie(tmp_path / f'{name}.npy').name},x" for name in [*ends, "sound"]]
    (tmp_path / "sheet.csv").write_text("\n".join(["file,condition", *rows]))
    for name, end in ends.items():
        (tmp_path / f"{name}.fate").write_text(end)
    study = NO_RUNS | {"samples": "sheet.csv", "sample_settings": CAMERA}
    assert len(fitted(succeed(tmp_path, "results/cells.csv", **study))) == 4
    *failed, sound = rows_in(tmp_path / "results/cells.csv")
    for cell, cause in zip(failed, ["memory", "SIGSEGV", "a_package"], strict=True):
        assert cell["status"] == "failed" and cause in cell["warnings"]

    for name in ends:
        (tmp_path / f"{name}.fate").unlink()
    assert fitted(succeed(tmp_path, "results/cells.csv", **study)) == sorted(ends)
    assert {cell["kappa"] for cell in rows_in(tmp_path / "results/cells.csv")} == {sound["kappa"]}


@pytest.mark.parametrize(
    ("whom", "number"), [("fit", signal.SIGTERM), ("all", signal.SIGINT), ("job", signal.SIGKILL)]
)
def test_a_fit_that_is_stopped_leaves_no_result_and_no_process(tmp_path, fates, whom, number):
    settings = json.dumps({"kind": "movie", "table": str(movie(tmp_path / "a.npy"))} | CAMERA)
    (tmp_path / "a.fate").write_text("open('begun', 'w').close(); time.sleep(600)")
    job = subprocess.Popen(
        [sys.executable, "-m", "rbc_mpi", "step", "cell", "code", settings, "results/cells/a.json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    await_true(Path(tmp_path, "begun").exists)
    (fit,) = psutil.Process(job.pid).children()
    os.kill({"fit": fit.pid, "all": -job.pid, "job": job.pid}[whom], number)
    job.communicate(timeout=120)  # this returns only once the fit has let go of the stream too
    assert job.returncode and not (tmp_path / "results/cells").exists()
