"""Time and memory from the paper's box to 7 × 7 µm, and on to ten times that area."""

import math
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..ensemble import storage
from ..ensemble.run import Run
from ..ensemble.worker import Worker, join
from ..model.case import Case
from ..planning.plan import make_plan
from .measure import Measure, hexagonal, step_time

BOXES = {"the paper's box": (8, 12), "7 × 7 µm": (62, 72), "22 × 22 µm": (198, 226)}


def _peak_megabytes(case: Case) -> float:
    """One rank that holds all replicas, takes a step with each and writes the file."""
    plan = replace(make_plan(case), warmup=0, flat_steps=0, stride=1)
    worker = Worker(case, plan, 0, 1, {})
    worker.work(1, math.inf)
    with tempfile.TemporaryDirectory() as folder:
        storage.save(Path(folder, "run.h5"), Run(case, plan, arrays=join([worker.arrays(None)])))
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()  # Linux's getrusage counts the parent's too
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def growth() -> Iterator[Measure]:
    """N is the number of grid points. An FMC step is one leap of a move."""
    for method in ("fsbd", "fmc"):
        points, cost, memory = {}, {}, {}
        for name, box in BOXES.items():
            case = hexagonal(*box, method=method, links={"k_d": 200 * (method == "fsbd")})
            plan = make_plan(case)
            seconds, angle = step_time(case, 10)
            leaps = math.pi / 2 / angle + 0.5 if angle else 1.0
            points[name] = count = plan.nx * plan.ny
            cost[name] = seconds / leaps / (count * math.log(count))
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                memory[name] = fresh.apply(_peak_megabytes, [case.changed(links={"p": 1})])
            details = {"N": count, "us_per_step": 1e6 * seconds / leaps, "peak_MB": memory[name]}
            details |= {"us_per_sweep": 1e6 * seconds} if angle else {}
            ratio = cost[name] / next(iter(cost.values()))
            text = f"{method.upper()} step per N log N, relative: {name}"
            yield Measure(text, ratio, at_most=2 if len(cost) > 1 else None, details=details)
        (base, cell, large), (_, n_cell, n_large) = memory.values(), points.values()
        ratio = (large - base) / n_large / ((cell - base) / n_cell)
        yield Measure(f"{method.upper()} added memory per N, 22 µm over 7 µm", ratio, at_most=1.5)
        yield Measure(
            f"{method.upper()} peak memory of one rank at 7 × 7 µm, MB", cell, at_most=500
        )
