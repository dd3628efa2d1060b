"""After any interruption, the same command ends with the bits of an uninterrupted run."""

import contextlib
import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest

import rbc_mpi
from rbc_mpi.ensemble import storage
from tests.holding.hold import await_true
from tests.support import COMMAND, case_file, cli, kill, launcher, refused, same_bits, small, steps

CASE = small(links={"p": 0.5, "k_d": 500}, sampling=steps(6000))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "whole.h5"
    rbc_mpi.run(CASE, path)
    return path


@pytest.fixture
def arguments(tmp_path):
    case = case_file(tmp_path, CASE)
    return ["run", case, "-o", tmp_path / "out.h5", "--checkpoint-every", "0.05"]


def saved_steps(folder):
    checkpoint = folder / "out.h5.checkpoint"
    return storage.load(checkpoint).steps_done if checkpoint.exists() else 0


@contextlib.contextmanager
def running(arguments, ranks=0):
    """A run that has just written a new checkpoint. The test must hold it."""
    folder = arguments[1].parent
    before = saved_steps(folder)
    command = [*launcher(ranks), *COMMAND, *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        try:
            await_true(lambda: saved_steps(folder) > before, job)  # it is whole at every moment
            yield job
        finally:
            kill(job)


def finishes_like(whole, arguments, hold, ranks=0):
    hold.release()
    done, folder = cli(*arguments, ranks=ranks), arguments[1].parent
    assert done.returncode == 0 and "resuming after" in done.stderr, done.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["case.yaml", "out.h5"]
    return same_bits(whole, folder / "out.h5")


def patched(code, arguments, ranks=0):
    """Run the command after some code that plants a fault."""
    script = f"import os, signal\n{code}\nfrom rbc_mpi.cli import main\nmain()"
    command = [*launcher(ranks), sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGUSR1, 0), (signal.SIGUSR1, 2)],
)
def test_a_signal_saves_and_stops(whole, arguments, hold, tmp_path, number, ranks):
    with running(arguments, ranks) as job:
        job.send_signal(number)
        if not ranks:
            job.send_signal(number)  # Slurm can send it twice
        errors = job.communicate(timeout=60)[1]
    assert job.returncode == 128 + number
    assert errors.count("Saved") == 1 and "Traceback" not in errors
    assert refused(cli("summary", tmp_path / "out.h5"), "has not finished")
    assert finishes_like(whole, arguments, hold, ranks=2 - ranks)


def test_kills_at_random_moments_on_changing_ranks(whole, arguments, hold):
    rng = random.Random(1)
    for ranks in (0, 2, 0, 3, 0):
        hold.at(hold.steps + rng.randrange(500, 1000))
        with running(arguments, ranks):
            time.sleep(rng.uniform(0, 0.12))
    assert finishes_like(whole, arguments, hold, ranks=2)


def test_a_kill_in_the_middle_of_a_write(whole, arguments, hold, tmp_path):
    fault = """
def half_written(handle, calls=[]):
    calls.append(handle)
    if len(calls) == 3:
        os.ftruncate(handle, os.fstat(handle).st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = half_written"""
    assert patched(fault, arguments).returncode == -signal.SIGKILL
    assert list(tmp_path.glob(".*.part"))
    assert finishes_like(whole, arguments, hold)


def test_a_full_disk_keeps_the_last_checkpoint(whole, arguments, hold, tmp_path):
    with running(arguments):
        pass
    before = (tmp_path / "out.h5.checkpoint").read_bytes()
    done = cli(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999,) * 2)
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "out.h5.checkpoint: cannot be written" in done.stderr
    assert (tmp_path / "out.h5.checkpoint").read_bytes() == before
    assert finishes_like(whole, arguments, hold)


def test_a_second_run_on_the_same_output_is_refused(whole, arguments, hold, tmp_path):
    with running(arguments) as job:
        second = cli(*arguments)
        hold.release()
        assert job.wait(120) == 0
    assert refused(second, "out.h5: another run is writing")
    assert same_bits(whole, tmp_path / "out.h5")


def test_a_disk_without_locks_still_works(arguments, tmp_path):
    fault = "import fcntl\ndef flock(*_): raise OSError(37, 'No locks')\nfcntl.flock = flock"
    case_file(tmp_path, small())
    assert patched(fault, arguments).returncode == 0
    assert rbc_mpi.load(tmp_path / "out.h5").converged


def test_a_failure_on_one_rank_ends_the_job_with_one_message(arguments):
    fault = """
from rbc_mpi.ensemble import ranks, replicas
if ranks.launched_rank() == 1:
    replicas.Worker.work = lambda *_: 1 / 0"""
    done = patched(fault, arguments, ranks=2)
    assert done.returncode != 0 and "Traceback" not in done.stderr
    assert done.stderr.count("error: rank 1 of 2 failed, which ends the job: ZeroDivision") == 1


def test_a_missing_launcher_is_detected(arguments):
    assert refused(cli(*arguments, "--ranks", "2"), "expected 2 ranks", "job of 1")


def test_ranks_run_one_thread_each(arguments, tmp_path):
    spy = "import atexit\natexit.register(lambda: print(len(os.listdir('/proc/self/task'))))"
    case_file(tmp_path, small())
    script = f"os.environ.update(OMP_NUM_THREADS='8', OPENBLAS_NUM_THREADS='8')\n{spy}"
    if os.path.isdir("/proc/self/task"):  # noqa: PTH112
        assert patched(script, arguments).stdout.split()[-1] == "1"
    else:
        pytest.skip("needs Linux")


@pytest.mark.filterwarnings("ignore::rbc_mpi.RunWarning")
def test_jobs_that_start_together_compile_each_kernel_once(tmp_path):
    """The rank that compiles holds more copies of each subroutine, which must all round alike."""
    sampling = {"warmup": 0, "max_steps": 100}
    case = case_file(tmp_path, small(links={"p": 0.5, "k_d": 2000}, sampling=sampling))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    done = cli("run", case, "-o", tmp_path / "out.h5", ranks=3, env=environment)
    assert done.returncode == 0, done.stderr
    assert (done.stdout.count("data saved"), done.stdout.count("data loaded")) == (2, 4)
    rbc_mpi.run(case, tmp_path / "loaded.h5")
    assert same_bits(tmp_path / "out.h5", tmp_path / "loaded.h5")


def test_a_mistaken_length_can_be_taken_back(arguments, hold, tmp_path):
    case_file(tmp_path, CASE | {"sampling": steps(10**9)})
    with running(arguments):
        pass
    hold.release()
    case_file(tmp_path, CASE | {"sampling": {"tension_error": 50}})
    assert cli(*arguments).returncode == 0
    assert rbc_mpi.load(tmp_path / "out.h5").summary()["steps"] < 2 * hold.steps
