"""Python loads this file into every process that has its folder on PYTHONPATH. See hold.py."""

import copy
import os
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

LEAD = 7  # steps of a rank's first replica, since a real checkpoint seldom finds them all level


def held(work):
    """`Worker.work`, which goes no further than the hold's file allows."""

    def work_or_idle(worker, goal, *more):
        try:
            path = Path(os.environ["RBC_MPI_TEST_HOLD"])
            limit = int(path.read_text())
        except (KeyError, FileNotFoundError):
            return work(worker, goal, *more)
        path.with_name(f"{os.getpid()}.pid").touch()
        first = copy.copy(worker)
        first._indices = worker._indices[:1]
        work(first, min(goal, limit + LEAD), *more)
        work(worker, min(goal, limit), *more)
        time.sleep(0.02)

    return work_or_idle


class Finder:
    """Changes the worker when it is imported, so that nothing loads sooner than it would have."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "rbc_mpi.ensemble.replicas":
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_hold(module):
            execute(module)
            module.Worker.work = held(module.Worker.work)

        spec.loader.exec_module = execute_and_hold
        return spec


sys.meta_path.insert(0, Finder)
