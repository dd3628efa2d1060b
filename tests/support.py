"""What the tests share. Every statistical comparison goes through `agree`."""

import contextlib
import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import yaml
from click.testing import CliRunner
from scipy import stats

from rbc_mpi.cli import main
from rbc_mpi.ensemble import storage
from rbc_mpi.ensemble.console import STOPPING
from rbc_mpi.settings.reader import merge
from tests.holding.hold import await_true

FALSE_ALARM = 1e-3  # for each call of `agree`, however many values it compares
ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
SCRIPTS = sysconfig.get_path("scripts")
COMMAND = [sys.executable, "-m", "rbc_mpi"]
MPIEXEC = os.environ.get("RBC_MPI_TEST_LAUNCHER", f"{SCRIPTS}/mpiexec").split()
SAMPLERS = [("fsbd", "fast"), ("fmc", "fast"), ("fsbd", "paper"), ("fmc", "paper")]


def agree(value, error, expected, allowance=0.0, replicas=32):
    """Whether all values match, by Student's t with Bonferroni's correction."""
    gap = np.abs(np.asarray(value) - expected)
    limit = stats.t.isf(FALSE_ALARM / (2 * gap.size), replicas - 1)
    return bool(np.all(gap <= limit * np.asarray(error) + allowance))


def same_tension(first, second, allowance=0.0, factor=1.0):
    error = np.hypot(first.tension_error, second.tension_error)
    return agree(first.tension, error, factor * second.tension, allowance)


def small(**changes):
    """Settings of a 4 × 4 hexagonal net."""
    return merge({"network": {"columns": 4, "rows": 4}}, changes)


def steps(count, **more):
    """Sampling settings for a run of at least this length, whatever its error."""
    return {"min_steps": count, "tension_error": 1e9, **more}


def case_file(folder, settings, name="case.yaml"):
    (folder / name).write_text(yaml.safe_dump(settings))
    return folder / name


def launcher(ranks):
    return [*MPIEXEC, "-n", str(ranks)] if ranks else []


def cli_process(*arguments, ranks=0, **options):
    """Run the command as a process of its own, or as several ranks."""
    command = [*launcher(ranks), *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def cli(*arguments, ranks=0, **options):
    """Run the command in this process, unless it needs ranks or a subprocess's options."""
    if ranks or options:
        return cli_process(*arguments, ranks=ranks, **options)
    command = ["rbc-mpi", *map(str, arguments)]
    handlers = {number: signal.getsignal(number) for number in STOPPING}
    status = 0
    with CliRunner().isolation() as (stdout, stderr, _), mock.patch("sys.argv", command):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        sys.stdout.flush()
        sys.stderr.flush()
        printed = stdout.getvalue().decode(), stderr.getvalue().decode()
    return subprocess.CompletedProcess(command, status, *printed)


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(job):
    """Kill a process that we started, and its descendants, unless it has ended."""
    if job.poll() is not None:
        return
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        await_true(lambda: not any(map(_is_alive, family)))  # and so has let go of its locks
    job.communicate()


def refused(done, *words):
    """Whether a command ended as bad input should, with these words in its message."""
    clean = done.returncode == 2 and "Traceback" not in done.stderr
    return clean and all(word in done.stderr for word in words)


def same_bits(first, second):
    a, b = storage.load(first).arrays, storage.load(second).arrays
    return a.keys() == b.keys() and all(a[name].tobytes() == b[name].tobytes() for name in a)
