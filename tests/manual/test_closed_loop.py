"""The contours that docs/tools/closed_loop.py assembles from patches are those of an equator."""

import numpy as np

from docs.tools.closed_loop import NET, RADIUS, contours
from rbc_mpi import theory
from tests.support import agree

BLOCKS, FRAMES = 32, 250  # a block lasts 1 s, in which the slowest mode relaxes 30 times
EXPOSURE_LOSS = 0.08  # the share of its power that the exposure takes from mode 12, the fastest


def test_a_free_membranes_contours_have_the_power_of_theory():
    """Mode 12 is a second harmonic. The chance of a false alarm is under 0.001."""
    modes, kappa, tension = range(6, 13), NET.membrane.kappa, 400
    free = NET.changed(membrane={"tension": tension}, network={"spring": 0, "spacing": 0.3})
    amplitudes = np.fft.rfft(contours(free, modes, BLOCKS * FRAMES), norm="forward")
    power = np.mean(np.abs(amplitudes[:, modes].reshape(BLOCKS, FRAMES, -1)) ** 2, axis=1)
    mean, error = power.mean(axis=0), power.std(axis=0, ddof=1) / np.sqrt(BLOCKS)

    def matches(tension):
        q, length = np.array(modes) / RADIUS, 2 * np.pi * RADIUS
        expected = theory.contour_spectrum(q, length, kappa, tension)
        return agree(mean, error, expected, EXPOSURE_LOSS * expected, BLOCKS)

    assert matches(tension)
    assert not matches(1.5 * tension)
