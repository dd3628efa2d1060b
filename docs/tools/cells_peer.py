"""Time a field of cells beside Cicuta-Group/flickering: python -m docs.tools.cells_peer PYTHON

PYTHON is an interpreter that has that package and tifffile, in which this file runs again. It takes
one cell at a time, so it gets each cut out, in memory and with its centre, and that is not timed.
Its settings are its standard ones, with this film's camera and temperature.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

CELLS, FRAMES, SIDE, KT = 6, 3000, 128, 4.142e-21
TRUE = {"kappa": 50, "tension": 120}


def by_the_peer(film: str) -> list[dict[str, float]]:
    """Each cell's CPU time, κ and σ."""
    from flickering.utils.standard_configs import default_fitter, default_tracker

    images, found = tifffile.imread(film), []
    for row, column in np.ndindex(*np.array(images.shape[1:]) // SIDE):
        own = list(images[:, row * SIDE :, column * SIDE :][:, :SIDE, :SIDE].copy())
        tracker, fitter, start = default_tracker(), default_fitter(), time.process_time()
        tracker.threads, tracker.progress_bar, fitter.nm_per_px = 1, False, 100
        fitter.set_temperature(300)
        fitter.depth_of_focus_um = 0.001  # the film shows the equator alone
        contours = tracker.process_sequence(own, np.array([SIDE / 2] * 2), radius=40)
        fit = fitter.process_contours(np.array(contours.contours), np.array(contours.valid_indices))
        values = {"kappa": 1e-21 * fit["kappa"]["value"], "tension": 1e-19 * fit["sigma"]["value"]}
        found.append(
            {"seconds": time.process_time() - start} | {k: v / KT for k, v in values.items()}
        )
    return found


def main(python: str) -> None:
    """Print a row for each program."""
    import pandas as pd

    import rbc_mpi

    with tempfile.TemporaryDirectory() as folder:
        (day := Path(folder, "day")).mkdir()
        film = rbc_mpi.synthetic_film(day / "synthetic.tif", FRAMES, cells=CELLS)
        start = sum(os.times()[:4])
        ours, _ = rbc_mpi.cells(day, Path(folder, "out"), exposure="0.8 ms")
        ours["seconds"] = (sum(os.times()[:4]) - start) / CELLS
        printed = subprocess.check_output([python, "-P", __file__, "--peer", film], text=True)
    theirs = pd.DataFrame(json.loads(printed.splitlines()[-1]))
    print("| | CPU-s a cell | κ, of 50 kT | σ, of 120 kT/µm² |\n|---|---|---|---|")
    for name, cells in {"rbc-mpi": ours, "flickering": theirs}.items():
        means = (f"{cells[key].mean():.1f} ± {cells[key].sem():.1f}" for key in TRUE)
        print(f"| {name} | {cells.seconds.median():.1f} |", " | ".join(means), "|")


if __name__ == "__main__":
    print(json.dumps(by_the_peer(sys.argv[2]))) if sys.argv[1] == "--peer" else main(sys.argv[1])
