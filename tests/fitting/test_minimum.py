"""No fit with a parameter held is better than the free one, or better than its intervals allow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.fitting.atp import rms_height
from rbc_mpi.fitting.settings import KINDS
from rbc_mpi.fitting.solve import Solution, solve
from rbc_mpi.model.network import Material
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import plain, recovers

CELL = SyntheticCell(tension=240, noise=0, bad_share=0, drift=0)
LIVING = replace(CELL, active_force=60, active_time=0.05)
CAMERA = {"frame_rate": CELL.frame_rate, "exposure": CELL.exposure, "y_unit": "um"}
PASSIVE = {"shear_modulus": 0, "active_force": 0, "active_time": 0.1}
MEMBRANE = {"kappa": 50, "tension": 240, "viscosity": CELL.viscosity} | PASSIVE
OPTICS = {"noise": 0.0015, "blur": 0.1, "noise_width": 0, "cutoff": 0}
FORCE = {"active_force": 60, "active_time": 0.05}
NET = {"n_c": 0.5, "tension": 360, "tau_cd": 1e3}
SLACK = 0.15  # of deviance, to which the searches are precise


def bright(cell, frames, seed):
    """Contours through optics, with as little noise as a bright film has."""
    modes = np.fft.rfft(cell.movie(frames, 128, seed)[0])
    radii = np.fft.irfft(modes * np.exp(-((np.arange(65) * OPTICS["blur"] / 4) ** 2) / 2))
    return radii + np.random.default_rng(seed).normal(0, OPTICS["noise"], radii.shape)


def smoothed(recording):
    """By a running mean that halves the power at 104 Hz."""
    return recording[0] + signal.lfilter([0.6], [1, -0.4], recording - recording[0], axis=0)


def measured(names, x, y, scatter, errors=True):
    y = y * np.exp(scatter * np.random.default_rng(0).normal(size=y.size))
    return dict(zip(names, (x, y), strict=True)) | ({"error": scatter * y} if errors else {})


def movie():
    return bright(CELL, 1500, seed=2), CAMERA, MEMBRANE | OPTICS


def movie_of_a_living_cell():
    options = CAMERA | {"active": True, "low_pass": "fit", "filter": "smoothing", "modes": "5-14"}
    truth = MEMBRANE | OPTICS | FORCE | {"low_pass": 104}
    return smoothed(bright(LIVING, 600, seed=0)), options, truth


def trace():
    height = replace(CELL, noise=0.004).trace(8000, seed=0)[0]
    return height, CAMERA | {"radius": 4}, MEMBRANE | {"noise": 0.004}


def trace_of_a_living_cell():
    height = smoothed(replace(LIVING, noise=0.004).trace(8000, seed=0)[0])
    options = CAMERA | {"radius": 4, "active": True, "low_pass": "fit", "filter": "smoothing"}
    options["fix"] = {"viscosity": CELL.viscosity}
    return height, options, MEMBRANE | FORCE | {"noise": 0.004, "low_pass": 104}


def contour():
    q = np.arange(5, 21) / 4
    power = theory.contour_spectrum(q, 8 * np.pi, 50, 240) + 1e-6
    data = measured(("q (1/um)", "S_n (um^2)"), q, power, 0.1, errors=False)
    return data, plain(radius=4, noise="fit", exposure=0, blur=0), MEMBRANE | {"noise": 1e-6}


def spectrum():
    k = np.geomspace(1, 30, 14)
    data = measured(("k (1/um)", "power (um^4)"), k, 1 / (50 * k**4 + 240 * k**2 + 90) + 1e-8, 0.1)
    truth = MEMBRANE | {"confinement": 90, "noise": 1e-8}
    return data, {"confinement": True, "noise": "fit"}, truth


def psd():
    f = np.geomspace(0.3, 1000, 30)
    power = theory.point_psd(f, 50, 240, CELL.viscosity) / (1 + (f / 300) ** 2)
    options = {"radius": 4, "active": True, "noise": "fit", "low_pass": "fit", "filter": "rc"}
    truth = MEMBRANE | FORCE | {"active_force": 0, "noise": 0, "low_pass": 300}
    return measured(("f (Hz)", "PSD (um^2/Hz)"), f, power, 0.05), options, truth


def atp():
    x = np.linspace(0.04, 2, 12) ** 2 / 2
    height = rms_height(x, NET | {"kappa": 4.8, "length": 7, **Material().model_dump()}, False)
    return measured(("ATP (mM)", "rms (um)"), x, height, 0.003), {}, NET


def atp_with_its_kinetics():
    data, _, truth = atp()
    return data, {"kinetics": "fit"}, truth


CASES = [movie, movie_of_a_living_cell, trace, trace_of_a_living_cell]
CASES += [contour, spectrum, psd, atp, atp_with_its_kinetics]


def fitted(case):
    data, options, truth = case()
    return rbc_mpi.fit(case.__name__.split("_")[0], data, **options), truth


def rise(fit, truth, name, value):
    """Of the deviance, with one parameter held. The others start at the fit and at the truth."""
    model, free = fit._model.holding({name: value}), fit._solution
    held = min(solve(model, near, rough=True).squares for near in (fit._values, truth))
    return (held - free.squares) / free.variance


def least_rise(fit, truth):
    """Over every parameter, held at its true value and at others all over its range."""
    rng, rises = np.random.default_rng(0), []
    for name, ends in zip(fit._model.fitted, fit._solution.problem.bounds.T, strict=True):
        others = fit._model.parameters[name].value(rng.uniform(*ends, size=2))
        rises += [rise(fit, truth, name, value) for value in (truth[name], *others)]
    return min(rises)


def test_every_kind_is_tried():
    assert {case.__name__.split("_")[0] for case in CASES} == set(KINDS)


@pytest.mark.parametrize("case", CASES)
def test_no_held_fit_is_better(case):
    fit, truth = fitted(case)
    assert least_rise(fit, truth) > -SLACK
    freedom = np.inf if "chi_squared" in fit.goodness else fit.goodness["degrees_of_freedom"]
    for name in fit._model.fitted:
        for end in fit.parameters[name]["interval_95"]:
            if end and end != fit._model.parameters[name].low:  # or else it is open
                assert rise(fit, truth, name, end) > 0.9 * stats.t.ppf(0.975, freedom) ** 2, name


def test_a_bright_movie_gives_its_cell():
    fit, _ = fitted(movie)
    assert recovers(fit, {name: MEMBRANE[name] for name in fit._model.main}) and not fit.warnings


def test_a_wide_smoothing_lies_within_the_search():
    modes = np.fft.rfft(replace(CELL, noise=0.012).movie(1500, 128, seed=0)[0])
    radii = np.fft.irfft(modes * np.exp(-((np.arange(65) * 0.5 / 4) ** 2) / 2))
    assert recovers(rbc_mpi.fit("movie", radii, **CAMERA), {"kappa": 50, "blur": 0.5})


def test_plain_descents_stop_in_a_false_minimum():
    """The control: descents from the best of many starts, and no more."""
    fit, truth = fitted(atp)
    model, problem, count = fit._model, fit._solution.problem, len(fit._model.fitted)
    starts = np.random.default_rng(0).uniform(*problem.bounds, (200 * count + 1, count))
    fit._solution = Solution(problem, starts, descents=5, surveyed=(), rough=True)
    fit._values = model.values_at(fit._solution.point)
    assert least_rise(fit, truth) < -1  # which is a standard deviation
