"""How time and memory grow: with a box's area, a cell's degree, and the frames to fit or track.

Memory is measured in new processes, which import this file. So each part loads its own libraries.
"""

import math
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..ensemble import storage
from ..ensemble.replicas import Worker
from ..ensemble.run import Run
from ..model.case import Case
from ..planning.plan import make_plan
from ..theory import discocyte
from . import Measure, hexagonal, step_time

BOXES = {"the paper's box": (8, 12), "7 × 7 µm": (62, 72), "22 × 22 µm": (198, 226)}
FRAMES, ANGLES = 10_000, 360
# A red cell of each shape, and the largest errors in % that a default fit may have for it.
CELLS: dict[str, tuple[dict[str, Any], dict[str, float]]] = {
    "discocyte": (
        {"shear_modulus": 600, "reduced_volume": 0.64},
        {"kappa": 5, "shear_modulus": 20, "viscosity": 2},
    ),
    "sphere": ({}, {"kappa": 5, "tension": 8, "viscosity": 2}),
}
SMALL_FRAMES = 4000
SHORT, LONG = 3000, 30_000  # large frames
FIELD_FRAMES, WIDE = 10_000, 2048
DISTINCT = 100  # of those; the rest are links to them


def _peak_megabytes() -> float:
    """The most memory that this process has held so far."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()  # Linux's getrusage counts the parent's too
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _in_a_new_process(function: Callable[[Any], Any], argument: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, [argument])


def _megabytes_of(case: Case) -> float:
    """One rank that holds all replicas, takes a step with each and writes the file."""
    plan = replace(make_plan(case), warmup=0, flat_steps=0, stride=1)
    worker = Worker(case, plan, 0, 1, {})
    worker.work(1, math.inf)
    with tempfile.TemporaryDirectory() as folder:
        storage.save(Path(folder, "run.h5"), Run(case, plan, arrays=worker.arrays()))
    return _peak_megabytes()


def with_the_box() -> Iterator[Measure]:
    """N is the number of grid points. An FMC step is one leap of a move."""
    for method, label, k_d in [("fsbd", "FSBD", 200), ("fmc", "FMC", 0)]:
        points, cost, memory = {}, {}, {}
        for name, box in BOXES.items():
            case = hexagonal(*box, method=method, links={"k_d": k_d})
            plan = make_plan(case)
            seconds, angle = step_time(case, 10)
            leaps = math.pi / 2 / angle + 0.5 if angle else 1.0
            points[name] = count = plan.nx * plan.ny
            cost[name] = seconds / leaps / (count * math.log(count))
            memory[name] = _in_a_new_process(_megabytes_of, case.changed(links={"p": 1}))
            details = {"N": count, "us_per_step": 1e6 * seconds / leaps, "peak_MB": memory[name]}
            if angle:
                details["us_per_sweep"] = 1e6 * seconds
            ratio = cost[name] / next(iter(cost.values()))
            text = f"{label} step per N log N, relative: {name}"
            yield Measure(text, ratio, at_most=2 if len(cost) > 1 else None, details=details)
        (base, cell, large), (_, n_cell, n_large) = memory.values(), points.values()
        ratio = (large - base) / n_large / ((cell - base) / n_cell)
        yield Measure(f"{label} added memory per N, 22 µm over 7 µm", ratio, at_most=1.5)
        yield Measure(f"{label} peak memory of one rank at 7 × 7 µm, MB", cell, at_most=500)


def with_the_degree() -> Iterator[Measure]:
    """A closed cell of 4 µm, whose links switch, beside a patch with as many anchors."""
    patch = hexagonal(136, 136, links={"k_d": 200})
    cell = patch.changed(membrane={"radius": 4}, network={"lattice": "geodesic"})
    times = np.array([[step_time(case, 10)[0] for case in (cell, patch)] for _ in range(5)])
    ratios, (own, flat) = times[:, 0] / times[:, 1], 1e6 * times.mean(axis=0)
    details = {"degree": make_plan(cell).nx - 1, "us_per_step": own, "us_on_the_patch": flat}
    error, text = ratios.std(ddof=1) / len(ratios) ** 0.5, "A closed cell's step over a patch's"
    yield Measure(text, ratios.mean(), at_most=2.5, error=error, details=details)
    memory = _in_a_new_process(_megabytes_of, cell)
    yield Measure("Its peak memory on one rank, MB", memory, at_most=2000)
    low, high = (step_time(cell.changed(sampling={"degree": d}), 2)[0] for d in (200, 400))
    yield Measure("The power of the degree as which it grows", math.log2(high / low), at_most=3)


def with_the_frames(folder: Path) -> Iterator[Measure]:
    """Red cells at 660 frames a second. Time is CPU time, once the libraries are loaded."""
    from ..fitting.fit import fit
    from ..synthetic.cell import SyntheticCell

    path, camera = folder / "synthetic.npy", SyntheticCell()
    settings = {"frame_rate": camera.frame_rate, "exposure": camera.exposure, "y_unit": "um"}

    def fitted(frames: int, **cell: Any) -> tuple[dict[str, Any], float, float]:
        """The parameters, the seconds and the MB."""
        np.save(path, SyntheticCell(**cell).movie(frames, ANGLES, seed=1)[0])
        discocyte.resting_shape.cache_clear()  # as in a new process
        start = time.process_time()
        found = fit("movie", path, **settings).summary()["parameters"]
        seconds = time.process_time() - start
        tracemalloc.start()  # which slows the fit, so the timed one is another
        fit("movie", path, **settings)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return found, seconds, megabytes

    for shape, (cell, limits) in CELLS.items():
        found, seconds, megabytes = fitted(FRAMES, **cell)
        movie = f"A {shape}'s {FRAMES} frames"
        for name, most in limits.items():
            percent = 100 * found[name]["error"] / found[name]["value"]
            yield Measure(f"{movie}: error of {name}, %", percent, at_most=most)
        yield Measure(f"{movie}: fit, s", seconds, at_most=5, details={"peak_MB": megabytes})
    _, longer, larger = fitted(10 * FRAMES)
    path.unlink()
    yield Measure("Ten times the frames: time", longer / seconds, at_most=12)
    yield Measure("Ten times the frames: peak memory", larger / megabytes, at_most=12)


def _tracked(images: Path) -> tuple[float, float, float]:
    """Frames in a CPU second, with the reading; the peak memory in MB; and the contours' own."""
    from ..imaging.field import track

    track(images, frame_range="0-9")  # which loads the libraries and the compiled loops
    start = time.process_time()
    found = track(images)
    rate = found.frames.size / (time.process_time() - start)
    return rate, _peak_megabytes(), (found.radii.nbytes + found.centres.nbytes) / 1e6


def tracking(folder: Path) -> Iterator[Measure]:
    """A red cell in phase contrast. Each film is tracked in a new process."""
    import tifffile

    from ..synthetic.microscope import ANGLES, UNTRACKED, Microscope, synthetic_film

    small, large = synthetic_film(folder / "synthetic.tif", SMALL_FRAMES), folder / "frames"
    rate = _in_a_new_process(_tracked, small)[0]
    yield Measure("Frames of 128 × 128 tracked a second", rate, at_least=1000)
    small.unlink()

    large.mkdir()
    radii, found = UNTRACKED.movie(DISTINCT, ANGLES, seed=1)[0], []
    for number, frame in enumerate(Microscope("halo", size=512, drift=0).film(radii, seed=1)):
        tifffile.imwrite(large / f"{number}.tif", frame)
    for first, end in [(DISTINCT, SHORT), (SHORT, LONG)]:
        for number in range(first, end):
            os.link(large / f"{number % DISTINCT}.tif", large / f"{number}.tif")
        found.append(_in_a_new_process(_tracked, large))
    shutil.rmtree(large)
    (_, short, of_short), (rate, long, of_long) = found
    yield Measure("Frames of 512 × 512 tracked a second", rate)
    details = {"peak_MB": long, "contours_MB": of_long}
    text = f"Memory beyond the contours, {LONG} such frames over {SHORT}"
    yield Measure(text, (long - of_long) / (short - of_short), at_most=1.2, details=details)


def _of_a_field(images: Path) -> tuple[int, float]:
    """How many cells are tracked, and the peak memory in MB."""
    from ..imaging.field import Field
    from ..imaging.film import open_film
    from ..imaging.settings import Tracking

    settings = Tracking(cell="all")
    tracks = Field(open_film(images, settings), settings).tracks()
    return sum(bool(track) for _, track in tracks), _peak_megabytes()


def fields(folder: Path) -> Iterator[Measure]:
    """``rbc-mpi cells`` with all its processes, and the memory that tracking a wide field takes."""
    import tifffile

    from ..synthetic.microscope import synthetic_film
    from ..workflow.day import cells

    seconds = {}
    for count in (2, 20):
        (day := folder / f"{count} cells").mkdir()
        film = synthetic_film(day / "synthetic.tif", SHORT, cells=count)
        start = sum(os.times()[:4])
        cells(day, folder / f"results of {count}", exposure="0.8 ms")
        seconds[count] = sum(os.times()[:4]) - start
        images = tifffile.imread(film, key=range(DISTINCT // 4))
        film.unlink()
    yield Measure(f"A cell of {SHORT} frames in a field of 20, CPU s", seconds[20] / 20, at_most=6)
    yield Measure("Ten times the cells: time", seconds[20] / seconds[2], at_most=11)

    (wide := folder / "wide").mkdir()
    padding = [(0, WIDE - side) for side in images.shape[1:]]
    for is_crowded, frames in [(True, len(images)), (False, FIELD_FRAMES)]:
        for number, image in enumerate(images):
            whole = np.pad(image, padding, "symmetric")
            if not is_crowded:
                whole[:] = np.random.default_rng(number).poisson(np.median(image), whole.shape)
                whole[: len(image), : image.shape[1]] = image
            tifffile.imwrite(wide / f"{number}.tif", whole)
        for number in range(len(images), frames):
            os.link(wide / f"{number % len(images)}.tif", wide / f"{number}.tif")
        count, megabytes = _in_a_new_process(_of_a_field, wide)
        text = f"{count} cells in {frames} frames of {WIDE} × {WIDE}: peak memory, MB"
        yield Measure(text, megabytes, at_most=2000)
    shutil.rmtree(wide)
