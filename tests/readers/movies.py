"""One synthetic movie, and the ways in which the tests save it and read it back."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd

import rbc_mpi
from rbc_mpi.readers.binary import Given
from rbc_mpi.readers.contours import read_contours
from rbc_mpi.readers.reading import Reading
from rbc_mpi.readers.recordings import read_trace
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import plain

CELL = SyntheticCell(bad_share=0)
CAMERA = {"frame_rate": 660, "exposure": "0.8 ms"}
MOVIE = CELL.movie(400, 64, seed=3)[0].round(5)
FRAMES, DEGREES = np.arange(400), np.arange(64) * 360 / 64
KEPT = np.random.default_rng(0).random(400) > 0.3
KEPT[[0, -1]] = True
GAPPY = np.where(KEPT[:, None], MOVIE, np.nan)


def fit_of(source, **more):
    return rbc_mpi.fit("movie", source, **plain(**CAMERA | {"y_unit": "um"} | more))


def read(source, kind="movie", **more):
    """What a fit would get of a file or an array, in µm; and all that it would say of it."""
    reading = Reading(**{"frame_rate": 660, "y_unit": "um"} | more)
    source = source if isinstance(source, Path) else Given(source, "the array")
    if kind == "movie":
        values, scale, _, _, account = read_contours(source, reading)
    else:
        (values, _, _, account), scale = read_trace(source, reading), 1
    return scale * values, "; ".join(account.inferred + account.notes)


def same(found, expected):
    return found.shape == expected.shape and np.allclose(found, expected, 0, 2e-6, equal_nan=True)


def wide(radii=MOVIE, **before):
    """A row for each frame, after the columns in ``before``."""
    table = pd.DataFrame(radii, columns=[f"r{j}" for j in range(radii.shape[1])])
    return pd.concat([pd.DataFrame(before), table], axis=1)


def long(radii=MOVIE, frames=FRAMES):
    """A row for each point."""
    places = {"frame": frames.repeat(64), "angle (deg)": np.tile(DEGREES, len(frames))}
    return pd.DataFrame(places | {"radius": radii.ravel()})


def points(radii=MOVIE):
    turn = np.exp(1j * np.radians(DEGREES[: radii.shape[1]]))
    return np.stack([(radii * turn).real + 50, (radii * turn).imag + 20], axis=-1)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"cell/{name}"] = array


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell != cell else cell for cell in row])
    book.save(path)
