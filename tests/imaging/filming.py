"""Synthetic films for the tests, and the truth behind them."""

from dataclasses import replace
from functools import cache

import numpy as np

from rbc_mpi.synthetic.microscope import ANGLES, UNTRACKED, Microscope

LOOKS = ("ring", "filled", "halo")
CAMERA = {"frame_rate": UNTRACKED.frame_rate, "exposure": UNTRACKED.exposure}
TRUTH = {name: getattr(UNTRACKED, name) for name in ("kappa", "tension", "viscosity")}


@cache
def contours(frames, seed=0, **cell):
    """Tests share them, so none may change them."""
    return replace(UNTRACKED, **cell).movie(frames, ANGLES, seed)[0]


def film(radii, look="ring", seed=0, **microscope):
    return np.array(list(Microscope(look, **microscope).film(radii, seed)))


def modes(radii):
    """[frame, n], about their means."""
    found = np.fft.rfft(radii, norm="forward")
    return found - found.mean(axis=0)
