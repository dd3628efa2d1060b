"""How fast synthetic images are tracked, and whether a long film needs more memory."""

import multiprocessing
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from .measure import Measure, peak_megabytes

FRAMES = 4000
SHORT, LONG, DISTINCT = (
    3000,
    30_000,
    100,
)  # large frames; a long film links to a few again and again


def _tracked(images: Path) -> tuple[float, float, float]:
    """Frames in a CPU second, with the reading; the peak memory in MB; and the contours' own."""
    from ..imaging.tracker import track

    track(images, frame_range="0-9")  # which loads the libraries and the compiled loops
    start = time.process_time()
    found = track(images)
    rate = found.frames.size / (time.process_time() - start)
    return rate, peak_megabytes(), (found.radii.nbytes + found.centres.nbytes) / 1e6


def tracking(folder: Path) -> Iterator[Measure]:
    """A red cell in phase contrast. Each film is tracked in a new process."""
    import tifffile

    from ..synthetic.microscope import ANGLES, UNTRACKED, Microscope, synthetic_film

    def measured(images: Path) -> tuple[float, float, float]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(_tracked, (images,))

    synthetic_film(small := folder / "synthetic.tif", FRAMES)
    yield Measure("Frames of 128 × 128 tracked a second", measured(small)[0], at_least=1000)
    small.unlink()

    (large := folder / "frames").mkdir()
    radii, found = UNTRACKED.movie(DISTINCT, ANGLES, seed=1)[0], []
    for number, frame in enumerate(Microscope("halo", size=512, drift=0).film(radii, seed=1)):
        tifffile.imwrite(large / f"{number}.tif", frame)
    for first, end in [(DISTINCT, SHORT), (SHORT, LONG)]:
        for number in range(first, end):
            os.link(large / f"{number % DISTINCT}.tif", large / f"{number}.tif")
        found.append(measured(large))
    shutil.rmtree(large)
    (_, short, of_short), (rate, long, of_long) = found
    yield Measure("Frames of 512 × 512 tracked a second", rate)
    details = {"peak_MB": long, "contours_MB": of_long}
    text = f"Memory beyond the contours, {LONG} such frames over {SHORT}"
    yield Measure(text, (long - of_long) / (short - of_short), at_most=1.2, details=details)
