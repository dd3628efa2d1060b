"""Keep runs from finishing until the test lets them go, however fast or slow the machine is.

A held run takes real steps up to a limit, and then idles. It still writes its checkpoints and
answers signals. This reaches every process that a test starts, under MPI and Slurm too.
"""

import os
import time
from pathlib import Path

import psutil

from rbc_mpi.ensemble import storage

PATIENCE = 600  # s; only a test that hangs meets it


def await_true(condition, job=None):
    """Wait for a condition and return its value. If a job is given, it must not end meanwhile."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline and (job is None or job.poll() is None)
        time.sleep(0.05)
    return found


def make_holdable(monkeypatch):
    """Let the processes that start from now on obey a hold."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)


class Hold:
    """What the fixture `hold` gives. A held case must ask for more steps than the limit."""

    def __init__(self, folder):
        self.path = folder / "limit"
        self.at(500)

    def at(self, steps):
        """Let each replica take this many steps."""
        self.steps = steps
        self.path.with_suffix(".new").write_text(str(steps))
        self.path.with_suffix(".new").replace(self.path)

    def release(self):
        self.path.unlink(missing_ok=True)

    def reached(self, folder, job):
        """Wait for a checkpoint under this folder that has come to the limit, and return it."""

        def at_the_limit():
            for path in folder.rglob("*.checkpoint"):
                if storage.load(path).arrays["state/steps"].min() >= self.steps:
                    return path

        return await_true(at_the_limit, job)

    def worker(self):
        """The one process that has been held."""
        (note,) = self.path.parent.glob("*.pid")
        return psutil.Process(int(note.stem))
