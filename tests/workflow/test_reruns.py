"""Results follow the code: what an edit, a forced run or a second Snakemake does to a study."""

import math
import shutil
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from functools import partial

import h5py
import pytest

from rbc_mpi.ensemble import storage
from rbc_mpi.fingerprint import sampling_code
from tests.support import agree, cli, refused
from tests.workflow import running
from tests.workflow.running import ONE_RUN, command_for, edited_package, rows_in, started

succeed = partial(running.succeed, frozen_scales=[])
NEW_MODEL = ("samplers/links.py", "* switching.waits[place]", "* switching.waits[place] * 30")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reruns")
    assert cli("init", folder).returncode == 0
    succeed(folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "study")


def contents(folder, pattern="results/runs/*.h5"):
    return {path.name: path.read_bytes() for path in sorted(folder.glob(pattern))}


def resampled(folder, original):
    """The jobs that were sampled anew: in one segment, and later than the original's."""
    found = []
    for path in sorted(folder.glob("results/runs/*.h5")):
        (segment,) = storage.load(path).segments
        if [segment] != storage.load(original / "results/runs" / path.name).segments:
            found.append(path.name.split("-")[3])
    return found


def test_changed_sampling_code_reruns_from_the_start(folder, original, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", edited_package(tmp_path, *NEW_MODEL))
    assert "2 stored runs must be simulated again" in succeed(folder, "--dry-run")
    kept = succeed(folder, "--rerun-triggers", "mtime")
    assert "Nothing to be done" in kept and "keeping 2 stored runs that other" in kept
    assert contents(folder) == contents(original)

    shutil.rmtree(folder / ".snakemake")  # the runs themselves say that they are stale
    succeed(folder)
    assert resampled(folder, original) == ["kd0", "kd200"]
    assert contents(folder, "results/superseded/*/runs/*") == contents(original)
    (old_table,) = folder.glob("results/superseded/*/tension.csv")
    old, new = (rows_in(path)[0] for path in (old_table, folder / "results/tension.csv"))
    assert new["tension"] < old["tension"]  # slower links make a softer net
    error = math.hypot(new["tension_error"], old["tension_error"])
    assert not agree(new["tension"], error, old["tension"])
    (code,) = {row["code"] for row in rows_in(folder / "results/provenance.csv")}
    assert code != sampling_code() and len(code) == 16
    assert "Nothing to be done" in succeed(folder)


def test_a_run_is_stale_if_todays_plan_differs_and_it_can_be_kept(folder):
    (path,) = folder.glob("results/runs/*kd200*.h5")
    run = storage.load(path)
    storage.save(path, replace(run, plan=replace(run.plan, time_step=2 * run.plan.time_step)))
    assert "1 stored run must be simulated again" in succeed(folder, "--dry-run")
    assert "Kept 1 stored run " in cli("keep", folder / "results").stdout
    assert "simulated again" not in succeed(folder, "--dry-run")


def test_a_failed_extension_loses_nothing_and_stays_due(folder, original):
    stricter = {"relative_error": 0.002, "frozen_scales": []}
    assert running.snakemake(folder, **stricter, launcher="false").returncode == 1
    assert [*contents(folder, "results/runs/*").values()] == [*contents(original).values()]
    succeed(folder, **stricter)
    for path in original.glob("results/runs/*.h5"):
        first, _ = storage.load(folder / "results/runs" / path.name).segments
        assert [first] == storage.load(path).segments


def test_kept_runs_are_current_until_the_next_edit(folder, tmp_path, monkeypatch):
    assert "nothing was changed" in cli("keep", folder / "results").stdout
    assert refused(cli("keep", folder), "has no folder 'runs'")
    for path in folder.glob("results/runs/*.h5"):  # as an earlier release left them
        run = storage.load(path)
        storage.save(path, replace(run, segments=[replace(run.segments[0], code="a" * 16)]))
    assert "'rbc-mpi keep results'" in succeed(folder, "--dry-run")
    (unfinished,) = folder.glob("results/runs/*kd200*.h5")
    unfinished.rename(unfinished.with_suffix(".checkpoint"))
    assert "Kept 2 stored runs" in cli("keep", folder / "results").stdout
    shutil.rmtree(folder / ".snakemake")
    assert "simulated again" not in succeed(folder)
    assert not (folder / "results/superseded").exists()
    assert "other code" not in (folder / f"results/logs/runs/{unfinished.stem}.log").read_text()
    for row in rows_in(folder / "results/provenance.csv"):
        assert (row["code"], row["kept_under"]) == ("a" * 16, sampling_code())
        assert datetime.fromisoformat(row["kept_on"]) >= datetime.fromisoformat(row["written"])
    monkeypatch.setenv("PYTHONPATH", edited_package(tmp_path, *NEW_MODEL))
    assert "2 stored runs must be simulated again" in succeed(folder, "--dry-run")


def test_a_users_file_reruns_only_what_uses_it(folder, original):
    def run_with(measured, factor):
        (folder / "mine.py").write_text(
            f"def measure(now): return {{'a': {measured}}}\n"
            f"def summary(mean): return {{'b': {factor} * mean['a']}}"
        )
        case = {"record": {"observables": "mine.py"}}
        succeed(folder, sweeps=[{"name": "mine", "vary": {"links.p": [1]}, "case": case}])
        (row,) = (row for row in rows_in(folder / "results/provenance.csv") if row["b"] > 0)
        assert contents(original).items() < contents(folder).items()
        return row["b"], row["job"], row["written"]

    first = run_with(1, 2)
    assert first[0] == 2 and run_with(1, 3) == (3, *first[1:])
    shutil.rmtree(folder / ".snakemake")
    assert run_with(1, 4) == (4, *first[1:])
    value, job, _ = run_with(5, 4)
    assert value == 20 and job != first[1]


def test_a_changed_setting_is_noticed_without_snakemakes_records(folder):
    shutil.rmtree(folder / ".snakemake")
    log = succeed(folder, "--dry-run", relative_error=0.005)
    assert "2 simulations to run" in log and "rule settings" in log


def test_a_comment_reruns_nothing_and_analysis_code_no_run(folder, original, tmp_path, monkeypatch):
    edit = partial(edited_package, tmp_path)
    monkeypatch.setenv("PYTHONPATH", edit("samplers/links.py", "Two-state links", "Links"))
    assert "Nothing to be done" in succeed(folder)
    edit("observables/spectrum.py", "float(estimate.value)", "2 * float(estimate.value)")
    log = succeed(folder)
    assert "rule tension_figure" in log and "rule simulate" not in log
    assert contents(folder) == contents(original)
    old, new = (rows_in(one / "results/tension.csv")[0] for one in (original, folder))
    assert new["tension"] == pytest.approx(2 * old["tension"])
    shutil.rmtree(folder / ".snakemake")  # the results say themselves which code made them
    assert "Nothing to be done" in succeed(folder, "--dry-run")
    monkeypatch.undo()
    log = succeed(folder, "--dry-run")
    assert "rule tension" in log and "rule simulate" not in log


@pytest.mark.parametrize("force", ["--forceall", "--forcerun=simulate", "--forcerun=case"])
def test_forcing_recomputes(folder, original, force):
    succeed(folder, force)
    assert resampled(folder, original) == ["kd0", "kd200"]


def test_each_run_is_stored_once_and_a_checkpoint_that_holds_more_is_kept(folder, original):
    assert {path.suffix for path in original.glob("results/runs/*")} == {".h5"}
    first, second = sorted(folder.glob("results/runs/*.h5"))
    shutil.copy(first, first.with_suffix(".checkpoint"))
    further = storage.load(second)
    further.outcome = "running"
    storage.save(second.with_suffix(".checkpoint"), further)
    succeed(folder)
    assert list(folder.glob("results/runs/*.checkpoint")) == [second.with_suffix(".checkpoint")]
    assert second.stat().st_size < second.with_suffix(".checkpoint").stat().st_size


def test_forcing_one_run_leaves_the_others(folder, original):
    (run,) = folder.glob("results/runs/*kd200*.h5")
    succeed(folder, "--forcerun", str(run.relative_to(folder)))
    assert resampled(folder, original) == ["kd200"]


def test_deleting_all_output_deletes_the_checkpoints(folder, original):
    for result in list(folder.glob("results/runs/*.h5")):  # as a kill leaves them
        shutil.copy(result, result.with_suffix(".checkpoint"))
    assert ".checkpoint" in succeed(folder, "--delete-all-output", "--dry-run")
    assert len(contents(folder, "results/runs/*")) == 4
    succeed(folder, "--delete-all-output")
    assert not contents(folder, "results/runs/*")


def test_runs_without_a_fingerprint_are_kept_and_named(folder, tmp_path, monkeypatch):
    for path in folder.glob("results/runs/*"):
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 1
            del file["stretches"]
    before = contents(folder)
    with monkeypatch.context() as changed:
        changed.setenv("PYTHONPATH", edited_package(tmp_path, *NEW_MODEL))
        assert "keeping 2 stored runs with no fingerprint" in succeed(folder)
    assert contents(folder) == before
    assert {row["code"] for row in rows_in(folder / "results/provenance.csv")} == {"unknown"}

    succeed(folder, relative_error=0.002)
    codes = {row["code"] for row in rows_in(folder / "results/provenance.csv")}
    assert codes == {f"unknown {sampling_code()}"}


def test_the_retry_of_a_forced_run_resumes(tmp_path, hold):
    assert cli("init", tmp_path).returncode == 0
    with started(tmp_path, command_for(tmp_path, "--forceall", "--retries=1", **ONE_RUN)) as job:
        hold.reached(tmp_path, job)
        hold.worker().kill()
        hold.release()
        assert job.wait(300) == 0
    (run,) = tmp_path.glob("results/runs/*.h5")
    assert len(storage.load(run).segments) == 2


def test_a_second_snakemake_touches_nothing_and_a_dead_ones_job_is_awaited(tmp_path, hold):
    assert cli("init", tmp_path).returncode == 0
    command = command_for(tmp_path, **ONE_RUN)
    with started(tmp_path, command) as first, ExitStack() as stopped:
        hold.reached(tmp_path, first)
        hold.worker().suspend()  # or it would add lines of progress to its log
        stopped.callback(hold.worker().resume)
        log = contents(tmp_path, "results/logs/runs/*")
        assert refused(running.finish(tmp_path, command), "another Snakemake is running")
        assert running.finish(tmp_path, [*command, "--dry-run"]).returncode == 0
        first.kill()
        first.wait()
        with started(tmp_path, command, stderr=subprocess.PIPE, text=True) as third:
            assert any("Waiting for what is still running" in line for line in third.stderr)
            assert contents(tmp_path, "results/logs/runs/*") == log
            stopped.close()
            hold.release()
            third.communicate(timeout=300)
    (run,) = tmp_path.glob("results/runs/*.h5")
    assert third.returncode == 0 and len(storage.load(run).segments) == 1
