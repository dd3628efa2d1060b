"""The cost of fitting a synthetic movie, and how it grows with the number of frames."""

import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .measure import Measure

FRAMES, ANGLES = 6000, 360


def recordings(folder: Path) -> Iterator[Measure]:
    """A red cell at 660 frames a second. Time is CPU time, once the libraries are loaded."""
    from ..fitting.fit import fit
    from ..fitting.synthetic import SyntheticCell

    cell, path, seconds, megabytes = SyntheticCell(), folder / "synthetic.npy", [], []
    settings = {"frame_rate": cell.frame_rate, "exposure": cell.exposure, "y_unit": "um"}
    for frames in (FRAMES, 10 * FRAMES):
        np.save(path, cell.movie(frames, ANGLES, seed=1)[0])
        tracemalloc.start()  # which slows the fit, so the timed one is another
        found = fit("movie", path, **settings).parameters
        megabytes.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        start = time.process_time()
        fit("movie", path, **settings).summary()
        seconds.append(time.process_time() - start)
        if frames == FRAMES:
            for name, most in [("kappa", 2), ("tension", 8), ("viscosity", 2)]:
                percent = 100 * found[name]["error"] / found[name]["value"]
                yield Measure(
                    f"Movie of {FRAMES} frames: error of {name}, %", percent, at_most=most
                )
            details = {"peak_MB": megabytes[0]}
            yield Measure(
                f"Movie of {FRAMES} frames: fit, s", seconds[0], at_most=2, details=details
            )
    path.unlink()
    yield Measure("Ten times the frames: time", seconds[1] / seconds[0], at_most=12)
    yield Measure("Ten times the frames: peak memory", megabytes[1] / megabytes[0], at_most=12)
