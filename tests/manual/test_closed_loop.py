"""The films of docs/tools/closed_loop.py show the simulated equator."""

import numpy as np

import rbc_mpi
from docs.tools.closed_loop import RADIUS, tracked
from tests.sphere.plain import cell


def test_the_tracker_finds_the_simulated_modes_again():
    vesicle = cell(membrane={"radius": RADIUS, "kappa": 50}, network={"spring": 0, "frequency": 1})
    radii = rbc_mpi.run(vesicle | {"record": {"equator": 150}}).equator()["radius (um)"]
    made, found = (
        np.fft.rfft(one, norm="forward")[:, 2:6] for one in (radii, tracked(radii, 1).radii)
    )
    assert np.abs(found - made).mean() < 0.15 * np.abs(made).mean()
    assert np.abs(found[::-1] - made).mean() > 0.15 * np.abs(made).mean()
