"""A strip's curves are a wide membrane's. Each statistical check has 0.001 false alarms."""

import numpy as np

import rbc_mpi
from rbc_mpi import theory
from tests.fitting.checks import recovers
from tests.support import agree, steps


def test_a_nets_tension_enters_the_waves_that_a_strip_lacks():
    """The formula is for long waves, and is allowed 4%. The control is the strip's own sum."""
    case = {"method": "fmc", "network": {"columns": 8, "rows": 120}, "sampling": steps(400)}
    result = rbc_mpi.run(case)
    curve, (width, length) = result.contour(), result.case.network.box
    q, power, error = curve.x[:3], curve.y[:3], curve.error[:3]
    flat = theory.contour_spectrum(q, length, 4.8, result.tension)
    assert agree(power, error, flat, 0.04 * flat)
    lengthwise = 1 / (width * length * (4.8 * q**4 + result.tension * q**2))
    assert not agree(power, error, lengthwise, 0.04 * flat)


def test_a_strips_psd_is_that_of_a_square_of_its_area():
    """The formula is for a continuum, and is allowed 10%. The control is the strip's own sum."""
    case = {"network": {"columns": 2, "rows": 64, "spring": 0}, "membrane": {"tension": 900}}
    case["sampling"] = {"grid": [4, 112], "time_step": 1e-5, "tension_error": 1e9}
    result = rbc_mpi.run(case | {"record": {"heights": 8192, "lag_time": 1e-5}})
    psd, waves, area = result.psd(), result.spectrum(), result.case.network.area
    band = (psd.x > 150) & (psd.x < 1500)
    frequency, power, error = psd.x[band], psd.y[band], psd.error[band]
    square = theory.point_psd(frequency, 4.8, 900, 1.5, area=area)
    assert agree(power, error, square, 0.1 * square)
    rate = 1 / theory.relaxation_time(waves.k, 4.8, 900, 1.5)
    each = waves.power / area**2 * 4 * rate / (rate**2 + (2 * np.pi * frequency[:, None]) ** 2)
    assert not agree(power, error, each @ np.where(waves.n, 2, 1), 0.1 * square)
    fit = rbc_mpi.fit("psd", result, min=150, max=1500, fix={"viscosity": 1.5, "kappa": 4.8})
    assert recovers(fit, {"tension": 900}, 0.05) and not recovers(fit, {"tension": 600}, 0.05)
