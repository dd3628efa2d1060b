"""A job that starts from the process that stands by must act like one that starts by itself."""

import os
import shlex
import signal
import subprocess

import pytest

from rbc_mpi.ensemble import storage
from rbc_mpi.workflow import standby, supervisor
from rbc_mpi.workflow.scheduling import QUICK_START
from tests.holding.hold import make_holdable
from tests.support import SCRIPTS, case_file, cli, refused, same_bits, small, steps

pytestmark = pytest.mark.skipif(not standby.AVAILABLE, reason="it needs Linux")


@pytest.fixture(scope="module")
def standing_by():
    with pytest.MonkeyPatch.context() as monkeypatch:
        make_holdable(monkeypatch)
        with supervisor.standing_by():
            yield


def start(folder, *arguments, path=""):
    """With no PATH, the command can run only if the process that stands by takes it."""
    command = [*shlex.split(QUICK_START), "rbc-mpi", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"PATH": path}, **pipes)


def finish(job):
    output, errors = job.communicate(timeout=300)
    return subprocess.CompletedProcess(job.args, job.returncode, output, errors)


def sampling(folder, hold):
    """A job that has begun to sample, and is held."""
    case = case_file(folder, small(sampling=steps(2000)))
    job = start(folder, "run", case, "-o", "out.h5", "--checkpoint-every", 0.1)
    hold.reached(folder, job)
    return job


def test_with_nothing_standing_by_the_command_runs_as_it_is(tmp_path):
    assert "version" in finish(start(tmp_path, "--version", path=SCRIPTS)).stdout


def test_the_same_bits_streams_and_exit_status(standing_by, tmp_path):
    case = case_file(tmp_path, small(links={"p": 0.5, "k_d": 30}))
    done = finish(start(tmp_path, "run", case, "-o", "forked.h5"))
    assert done.returncode == 0 and "kT/µm²" in done.stdout and "32 replicas" in done.stderr
    assert cli("run", case, "-o", tmp_path / "own.h5").returncode == 0
    assert same_bits(tmp_path / "forked.h5", tmp_path / "own.h5")
    assert refused(finish(start(tmp_path, "summary", "none.h5")), "none.h5: cannot be read")


def test_a_signal_reaches_the_job_which_saves_itself(standing_by, tmp_path, hold):
    job = sampling(tmp_path, hold)
    job.send_signal(signal.SIGTERM)
    done = finish(job)
    assert done.returncode == 128 + signal.SIGTERM and "the same command resumes" in done.stderr
    assert storage.load(tmp_path / "out.h5.checkpoint").steps_done > 0


def test_killing_the_command_kills_the_job(standing_by, tmp_path, hold):
    job = sampling(tmp_path, hold)
    job.kill()
    assert finish(job).stdout == ""  # this returns only once the job has let go of the streams too
    assert not (tmp_path / "out.h5").exists()


def test_a_job_that_is_killed_fails_the_command(standing_by, tmp_path, hold):
    job = sampling(tmp_path, hold)
    hold.worker().kill()
    done = finish(job)
    assert done.returncode == 1 and "was killed" in done.stderr
