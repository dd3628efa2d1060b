"""What a study says before, while and after it runs, and how its jobs can be looked at."""

import json
import os
import re
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi.workflow.display import Pace
from tests.interface.using import command
from tests.support import cli, refused
from tests.workflow.running import command_for, snakemake, started, succeed

ONE_POINT = {"p": [0.5], "frozen_scales": []}  # and p = 1


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RBC_MPI_DISPLAY", raising=False)
    command("init .")
    return tmp_path


def on_a_terminal(folder, *arguments, hold=None, **changes):
    """The exit status, and the lines that were drawn, without colours.

    A hold is released once the time left has been shown.
    """
    ours, theirs = os.openpty()
    streams = {"stdout": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command_for(folder, *arguments, **changes), cwd=folder, **streams) as job:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while piece := os.read(ours, 65536):
                shown += piece
                if hold and b" left" in shown:
                    hold.release()
    os.close(ours)
    return job.returncode, re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode()).splitlines()


def states():
    return {one["job"].split("-")[4]: one for one in json.loads(command("status --json").stdout)}


def test_a_terminal_gets_progress_warnings_and_the_report(folder, hold):
    short = ONE_POINT | {"relative_error": 0.002, "sampling": {"max_steps": 1500}}
    status, lines = on_a_terminal(folder, hold=hold, **short)
    text = "\n".join(lines)
    assert status == 0, text
    assert re.search(r"\d of \d+ jobs done, about \d+ (s|min) left", text)
    assert text.index("2 simulations to run") < text.index("jobs done")
    warnings = [line for line in lines if "not converged" in line]
    assert warnings and len(set(warnings)) == len(warnings)
    assert all(line.startswith("warning: results/runs/") for line in warnings)
    log = (folder / "results/logs/workflow.log").read_text()
    assert "rule simulate" in log and "not converged" in log and "rule simulate" not in text
    assert [line.split() for line in lines[-4:-2]] == [
        ["Report:", "results/report.html"],
        ["Figures:", "results/figures"],
    ]
    assert "2, written from" in (folder / "results/report.html").read_text()  # made by this run
    assert [(one["state"], one["error_over_goal"] > 1) for one in states().values()] == [
        ("done", True)
    ] * 2

    # The report builds the graph of jobs a second time, which must not force them again.
    assert on_a_terminal(folder, "--forceall", **short)[0] == 0
    assert len(list(folder.glob("results/runs/*.h5"))) == 2
    assert len(list(folder.glob("results/superseded/*"))) == 1

    # A run through a pipe makes no report, so the next one on a terminal must renew it.
    short |= {"p": [0.5, 0.7]}
    succeed(folder, **short)
    assert "3, written from" not in (folder / "results/report.html").read_text()
    assert "Nothing to be done" in "".join(on_a_terminal(folder, **short)[1])
    assert "3, written from" in (folder / "results/report.html").read_text()


def test_long_settings_do_not_spoil_the_report(folder, monkeypatch):
    monkeypatch.setenv("RBC_MPI_DISPLAY", "brief")
    links = rbc_mpi.force_law(lambda length: 750 * length + 2e4 * length**3, reach=0.3)
    said = succeed(folder, links=links, **ONE_POINT)
    report = (folder / "results/report.html").read_text()
    assert "ERROR" not in said and "2, written from" in report and "All settings" in report


def test_a_failed_job_is_named_with_its_cause(folder, monkeypatch):
    """The launcher is a stand-in for an MPI that cannot start."""
    (folder / "broken").write_text("#!/bin/sh\necho 'mpiexec: Fatal error: no slots'; exit 1\n")
    (folder / "broken").chmod(0o755)
    monkeypatch.setenv("RBC_MPI_DISPLAY", "brief")
    done = snakemake(folder, launcher="./broken", **ONE_POINT)
    assert done.returncode == 1 and len(done.stderr.splitlines()) < 20, done.stderr
    assert done.stderr.count("error: a job failed, and its log is results/logs/runs/") == 2
    assert "no slots" in done.stderr and "The same command resumes" in done.stderr
    assert not (folder / "results/report.html").exists()
    assert {(one["state"], one["note"]) for one in states().values()} == {
        ("failed", "mpiexec: Fatal error: no slots")
    }
    assert command("status").stdout.endswith("2 simulations: 2 failed\n")


@pytest.mark.parametrize(
    "line",
    [
        "slurmstepd: error: *** STEP 7.0 ON n1 CANCELLED AT 2026-01-01T10:00:00 DUE TO TIME ***",
        "Traceback (most recent call last):\nKeyboardInterrupt",
    ],
)
def test_a_stopped_job_is_no_failure_and_jobs_are_told_apart(folder, monkeypatch, line):
    """The launcher is a stand-in that writes what a time limit or an early Ctrl-C leaves."""
    (folder / "limited").write_text(
        f"#!/bin/sh\necho '{line}'; echo 'srun: error: killed'; exit 1\n"
    )
    (folder / "limited").chmod(0o755)
    monkeypatch.setenv("RBC_MPI_DISPLAY", "brief")
    sweep = {"name": "weak", "case": {"links": {"p": 0.5}}, "vary": {"links.weak": [0, 0.1]}}
    only = {"launcher": "./limited", "k_d": [], "frozen_scales": [], "sweeps": [sweep]}
    said = snakemake(folder, "--retries=1", **only).stderr
    assert said.count("A job was stopped") == said.count("Trying to restart") == 2, said
    assert "a job failed" not in said
    lines = command("status").stdout.splitlines()
    assert sorted(line.split("  ")[-1].strip() for line in lines[1:3]) == ["weak = 0", "weak = 0.1"]
    assert lines[-1] == "2 simulations: 2 stopped"


def test_a_running_job_can_be_looked_at(folder, hold):
    endless = ONE_POINT | {"relative_error": 1e-5, "sampling": {"max_steps": 10**9}}
    with started(folder, [*command_for(folder, **endless), "--cores=1"]) as job:
        checkpoint = hold.reached(folder, job)
        waiting, running = states().values()
        summary = cli("summary", checkpoint)
    assert (waiting["state"], waiting["tension"], running["state"]) == ("waiting", None, "running")
    assert running["tension"] > 10 * running["tension_error"] and running["error_over_goal"] > 1
    assert summary.stdout.startswith("PROVISIONAL") and "warning: provisional" in summary.stderr
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    stopped = list(states().values())[-1]
    assert stopped["state"] == "stopped"
    assert stopped["tension"] == rbc_mpi.load(checkpoint, provisional=True).tension
    with pytest.raises(rbc_mpi.InputError, match="has not finished"):
        rbc_mpi.fit("spectrum", rbc_mpi.load(checkpoint, provisional=True))
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    assert refused(cli("status", "config"), "config: holds no study.json")


def test_each_figures_cost_is_said_beforehand(folder):
    def costs(figures):
        said = succeed(folder, "--dry-run", figures=figures, **ONE_POINT)
        rows = re.findall(r"(?m)^  (\S+) +(\d+) +\d+ (?:s|min|h)$", said)
        total = int(re.search(r"(\d+) simulations to run", said)[1])
        assert total == int(re.search(r"(?m)^simulate +(\d+)", said)[1])  # Snakemake's own count
        hours = float(re.search(r"On Slurm they would ask for (\S+) core-hours", said)[1])
        assert hours >= total / 60  # each asks for a minute or more
        return total, {name: int(count) for name, count in rows}

    total, rows = costs(["viscosity", "atp"])
    assert rows == {"σ(p)": 2, "viscosity": total - 2} and total > 10
    total, rows = costs("all")
    assert max(rows.values()) == rows["verdicts"] < total < sum(rows.values())
    assert not (folder / "results/study.json").exists()


@pytest.mark.parametrize(
    ("base", "overlay", "clearing"),
    [
        (
            "links: {law: wormlike, contour_length: 0.3}",
            "links={law: gaussian%s}",
            "contour_length: null",
        ),
        ("sampling: {replicas: 8}", "sampling={realizations: 8%s}", "replicas: null"),
        ("sampling: {min_steps: 9000}", "sampling={max_steps: 2000%s}", "min_steps: null"),
    ],
)
def test_an_inherited_key_is_cleared_as_its_message_says(folder, base, overlay, clearing):
    (folder / "config/config.yaml").write_text(f"{base}\nboxes: [{{}}]\n")
    assert refused(snakemake(folder, "-n", "--config", overlay % ""), f"'{clearing}'", "inherited")
    succeed(folder, "-n", "--config", overlay % f", {clearing}")


def test_an_inherited_pair_of_fits_is_cleared_as_its_message_says(folder):
    fits = [{"name": "normal", "kind": "psd", "table": "config/measurements/betz2009_normal.csv"}]
    assert refused(snakemake(folder, "-n", fits=fits), "config.yaml, line", "'atp_pair: []'")
    succeed(folder, "-n", fits=fits, atp_pair=[])


@pytest.mark.quick
@given(st.integers(20, 200), st.floats(0.1, 100), st.integers(1, 4), st.floats(0.3, 3))
def test_the_time_left_follows_the_pace(count, seconds, cores, slowness):
    """Equal jobs, half of them done: the rest takes as long again, to within the prior's weight."""
    pace = Pace(dict.fromkeys(range(2 * count), seconds), cores)
    assert pace.at(0) == pytest.approx((0, 2 * count * seconds / cores))
    pace.finished.update(range(count))
    now = slowness * count * seconds / cores
    assert pace.at(now) == pytest.approx((0.5, now), rel=0.4)
    pace.finished.update(range(2 * count))
    assert pace.at(2 * now) == (1, 0)
