"""The flicker of a whole cell. The discocyte's values are an independent implementation's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbc_mpi import InputError, theory
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.theory import discocyte, shapes
from tests.support import agree

pytestmark = pytest.mark.quick

MODES, RADIUS = [2, 3, 5, 10, 20, 30], 4.052
# For an area of 135 µm² and v = 0.64: each κ and G, with ⟨|c_n|²⟩ in µm² and the times in ms.
REFERENCE = {
    (50, 600): (
        [1.128e-4, 6.24e-5, 3.34e-5, 1.084e-5, 1.63e-6, 4.8e-7],
        [18.1, 7.17, 4.54, 2.29, 0.386, 0.116],
    ),
    (20, 1500): (
        [9.80e-5, 5.53e-5, 3.05e-5, 1.387e-5, 3.64e-6, 1.17e-6],
        [27.3, 8.69, 4.20, 2.27, 0.814, 0.280],
    ),
}


def test_the_resting_shape():
    shape = discocyte.resting_shape(0.64)
    radius = (135 / shape.area) ** 0.5
    found = [radius, 2 * radius * shape.z[-1], 2 * radius * shape.z.max(), shape.bending]
    assert found == pytest.approx([RADIUS, 1.17, 2.28, 1.852], rel=3e-3)


@pytest.mark.parametrize("moduli", REFERENCE)
def test_the_reference_values(moduli):
    """Their series lacks the shortest waves, which add up to 2% to the highest mode."""
    found, (power, time) = theory.discocyte_flicker(MODES, RADIUS, *moduli), REFERENCE[moduli]
    assert found.power == pytest.approx(power, rel=0.02)
    assert found.power[:4] == pytest.approx(power[:4], rel=3e-3)
    assert 1000 * found.time == pytest.approx(time, rel=0.015)
    other = theory.discocyte_flicker(MODES, RADIUS, *moduli, reduced_volume=0.7)
    assert other.power != pytest.approx(power, rel=0.02)


@pytest.mark.parametrize("volume", [0.55, 0.64, 0.9])
def test_a_sideways_shift_costs_nothing(volume):
    shape = discocyte.resting_shape(volume)
    stiffness = discocyte.matrices(shape).bending + 100 * discocyte.skeleton(shape, 2.0)
    first, second = (np.linalg.eigvalsh(stiffness[n - 1])[0] for n in (1, 2))
    assert abs(first) < 1e-3 * second


@pytest.mark.parametrize("force", [0, 60])
def test_a_round_discocyte_is_the_sphere(monkeypatch, force):
    ball = discocyte.Meridian(np.zeros(2))
    ball.tension = 120 * 4**2 / 50  # which a sphere leaves free
    monkeypatch.setattr(discocyte, "resting_shape", lambda _: ball)
    values = {"kappa": 50, "tension": 120, "shear_modulus": 900, "area_modulus": 2500}
    values |= {"viscosity": 0.85, "reduced_volume": 1, "active_force": force, "active_time": 0.03}
    modes, lags = np.array([2.0, 3, 7, 20]), np.array([0, 1e-3, 0.02])[:, None, None]
    both = [kind(4, 0.2).contour(modes)(values) for kind in (shapes.Discocyte, shapes.Sphere)]
    found, expected = (np.sum(one.variance * np.exp(-one.rate * lags), axis=-1) for one in both)
    assert found == pytest.approx(expected, rel=5e-3, abs=1e-10)  # no force on the shortest waves


@settings(max_examples=15)
@given(st.floats(5, 200), st.floats(0, 5000), st.floats(2, 8), st.floats(0.2, 5))
def test_a_stiffer_cell_moves_less_and_a_larger_one_alike(kappa, shear, radius, inside):
    for flicker in (theory.discocyte_flicker, theory.sphere_flicker):
        more = {"kappa": kappa, "inside_viscosity": inside}
        own = flicker(MODES, radius, shear_modulus=shear, **more)
        assert (own.rates > 0).all()
        assert (flicker(MODES, radius, shear_modulus=shear + 100, **more).power < own.power).all()
        twice = flicker(MODES, 2 * radius, shear_modulus=shear / 4, **more)
        assert twice.power == pytest.approx(4 * own.power)
        assert twice.time == pytest.approx(8 * own.time)


def test_modes_between_and_beyond_those_that_are_worked_out():
    power = theory.discocyte_flicker([5, 5.5, 6, 36, 72], RADIUS, 50, 600).power
    assert power[1] == pytest.approx(np.sqrt(power[0] * power[2]), rel=0.03)
    flat = theory.contour_spectrum(72 / RADIUS, 2 * np.pi * RADIUS, 50, 0)
    assert power[4] == pytest.approx(flat, rel=0.02)
    with pytest.raises(InputError, match="2 or more"):
        theory.sphere_flicker(1, 4, 50)
    with pytest.raises(InputError, match="reduced_volume"):
        theory.discocyte_flicker(2, 4, 50, 600, reduced_volume=1)


def test_the_synthetic_discocyte_has_the_reference_powers():
    """0.001 false alarms."""
    still = {"noise": 0, "static": 0, "drift": 0, "bad_share": 0, "exposure": 0, "frame_rate": 5}
    cell = SyntheticCell(RADIUS, shear_modulus=600, reduced_volume=0.64, **still)
    powers = np.abs(np.fft.rfft(cell.movie(8000, 64, seed=0)[0], norm="forward")[:, MODES]) ** 2
    found = powers.mean(axis=0), powers.std(axis=0) / 8000**0.5
    assert agree(*found, REFERENCE[50, 600][0]) and not agree(*found, REFERENCE[20, 1500][0])
