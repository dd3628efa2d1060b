"""Active forces and the skeleton. All data are synthetic, and each check has 0.001 false alarms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import (
    CAMERA,
    assert_covered,
    fit_of,
    plain_fit_of,
    recovers,
    table,
    values,
    warns,
)
from tests.interface.using import command
from tests.support import FALSE_ALARM, agree

PASSIVE = SyntheticCell()
ALIVE = replace(PASSIVE, active_force=60, active_time=0.05)
NAMES = ("kappa", "tension", "viscosity", "active_force", "active_time")
TRUTH = {name: getattr(ALIVE, name) for name in NAMES}
FLAGS = "--frame-rate 660 --exposure 0.8ms --y-unit um --outside-viscosity 0.17"
PINNED = {"geometry": "sphere", "outside_viscosity": 0.17, "fix": {"shear_modulus": 0}}
F, DEGREE = np.geomspace(0.1, 1000, 40), np.arange(2.0, 20_000)


def test_an_active_movie_on_the_command_line(tmp_path):
    np.save(path := tmp_path / "synthetic.npy", ALIVE.movie(3000, 64, seed=0)[0])
    summary = json.loads(command(f"fit movie {path} {FLAGS} --json").stdout)
    found = [[summary["parameters"][name][key] for name in NAMES] for key in ("value", "error")]
    truth = np.array(list(TRUTH.values()))
    assert agree(*found, truth) and not agree(*found, truth * [1, 1, 1, 1.4, 1])
    assert summary["activity"]["called_for"] and not summary["goodness"]["poor"]
    assert "slow passive process" in summary["activity"]["text"]
    assert summary["recording"]["frequencies"][0] < 3  # one cut for drift would make it 4 Hz
    usual = summary["parameters"]["apparent_tension"]
    assert not agree(usual["value"], usual["error"], ALIVE.tension)
    assert "activity" not in plain_fit_of(path).summary()


def test_a_passive_movie_that_drifts_calls_for_no_force(tmp_path):
    np.save(path := tmp_path / "synthetic.npy", PASSIVE.movie(2000, 64, seed=0)[0])
    lines = command(f"fit movie {path} {FLAGS} --blur 0").stdout.splitlines()
    said = dict(line.split(maxsplit=1) for line in lines)
    assert said["activity"].startswith("the data do not call for an active force")
    assert said["active_force"].startswith("NOT DETERMINED: below")
    assert float(said["active_force"].split()[3]) < 60


def test_a_memory_longer_than_the_movie_only_bounds_the_force():
    radii = replace(ALIVE, active_time=3, active_force=200).movie(2000, 48, seed=0)[0]
    fit = fit_of(radii, active=True, blur=0)
    low, high = fit.parameters["active_force"]["interval_95"]
    assert fit.summary()["activity"]["called_for"] and 0 < low < 200 and high is None


def test_an_active_trace_of_a_cell_with_a_skeleton():
    cell, held = replace(ALIVE, shear_modulus=600), {"viscosity": 0.81, "shear_modulus": 600}
    settings = CAMERA | {"y_unit": "um", "radius": 4, "outside_viscosity": 0.17, "active": True}
    fit = rbc_mpi.fit("trace", cell.trace(60_000, seed=0)[0], **settings, fix=held)
    truth = {name: TRUTH[name] for name in NAMES if name not in held}
    assert recovers(fit, truth) and not recovers(fit, truth | {"active_time": 0.1})
    assert fit.summary()["activity"]["called_for"]


def psd(weight, stiffness, drag, force, time):
    """One-sided: each wave's response, squared, times the spectrum of the forces on it."""
    omega = 2 * np.pi * F[:, None]
    forces = 2 * drag + force**2 * 2 * time / (1 + (omega * time) ** 2)
    return 2 * np.sum(weight * forces / (stiffness**2 + (omega * drag) ** 2), axis=1)


ORDER = DEGREE * (DEGREE + 1)
STIFFNESS = (ORDER - 2) * (50 * ORDER + 120 * 16) / 16
DRAG = 4 * 0.81 * (4 * DEGREE**3 + 6 * DEGREE**2 - 1) / ORDER


@pytest.mark.parametrize("time", [0.3, DRAG[0] / STIFFNESS[0]], ids=["slow", "as a harmonic"])
def test_an_active_spheres_psd(tmp_path, time):
    power = psd((2 * DEGREE + 1) / (4 * np.pi), STIFFNESS, DRAG, 60 * 4, time)
    path = table(tmp_path, "f (Hz),PSD (um^2/Hz)", F, power)
    settings = {"geometry": "sphere", "radius": 4, "averages": 1e4, "active": True}
    settings["outside_viscosity"] = 0.81
    fit = rbc_mpi.fit("psd", path, **settings, fix={"viscosity": 0.81, "shear_modulus": 0})
    assert values(fit, *NAMES) == pytest.approx([50, 120, 0.81, 60, time], rel=2e-3)
    held = {"kappa": 50, "tension": 120, "viscosity": 0.81, "active_time": time, "shear_modulus": 0}
    exact = rbc_mpi.fit("psd", path, **settings, fix=held)
    assert values(exact, "active_force") == pytest.approx([60], rel=1e-4)


def test_an_active_planes_psd(tmp_path):
    edges = np.geomspace(3.9 / 10, 1e4, 4000)
    k = np.sqrt(edges[1:] * edges[:-1])
    power = psd(k * np.diff(edges) / (2 * np.pi), 50 * k**4 + 120 * k**2, 4 * 0.81 * k, 20, 0.3)
    path = table(tmp_path, "f (Hz),PSD (um^2/Hz)", F, power)
    settings = {"area": 100, "averages": 1e4, "fix": {"viscosity": 0.81}}
    fit = rbc_mpi.fit("psd", path, **settings, active=True)
    assert values(fit, *NAMES) == pytest.approx([50, 120, 0.81, 20, 0.3], rel=2e-3)
    assert warns(rbc_mpi.fit("psd", path, **settings), "Pass --active")


@pytest.mark.parametrize("held", [{}, {"area_modulus": 20_000}], ids=["twice", "given"])
def test_a_skeleton_does_not_pass_for_tension(held):
    cell = replace(PASSIVE, shear_modulus=1500, **held)
    radii, truth = cell.movie(3000, 48, seed=1)[0], {"kappa": 50, "tension": 120}
    settings = {"blur": 0, "modes": "3-12", "outside_viscosity": 0.17}
    fit = plain_fit_of(radii, **settings, fix=held | {"shear_modulus": 1500})
    assert recovers(fit, truth) and not fit.goodness["poor"]
    assert recovers(fit_of(radii, fix=held), truth | {"shear_modulus": 1500})
    wrong = {"shear_modulus": 1500, "area_modulus": 3000} if held else {}
    assert not recovers(plain_fit_of(radii, **settings, fix=wrong), truth)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("kind", "settings", "reason"),
    [
        ("movie", {"geometry": "plane", "fix": {"shear_modulus": 1}}, "only on a cell, since"),
        ("psd", {"fix": {"shear_modulus": 1}}, "Pass --geometry sphere"),
        ("spectrum", {"fix": {"shear_modulus": 1}}, "spectrum is flat"),
        ("psd", {"fix": {"active_time": 1}}, "only with --active"),
        ("trace", {"geometry": "discocyte"}, "a discocyte needs a movie or a contour"),
        ("movie", {"geometry": "discocyte", "fix": {"tension": 1}}, "the one that holds its shape"),
        ("movie", {"geometry": "sphere", "fix": {"reduced_volume": 0.6}}, "only a discocyte has"),
        ("psd", {"active": True, "radius": None}, "active: needs the cell's --radius"),
    ],
)
def test_what_cannot_act_is_refused_with_the_reason(kind, settings, reason):
    with pytest.raises(InputError, match=reason):
        rbc_mpi.fit(kind, "unread.csv", **CAMERA | {"radius": 4} | settings)


@pytest.mark.validation
def test_an_active_movies_intervals_cover():
    movies = (ALIVE.movie(2000, 64, seed)[0] for seed in range(100))
    fits = [fit_of(radii, **PINNED) for radii in movies]
    assert_covered([fit.parameters for fit in fits], TRUTH)
    assert all(fit.summary()["activity"]["called_for"] for fit in fits)


@pytest.mark.validation
def test_the_chance_of_a_needless_force_is_not_understated():
    """As the control, a chance that is understated tenfold must show."""
    movies = (PASSIVE.movie(2000, 64, seed)[0] for seed in range(100))
    fits = [fit_of(radii, **PINNED) for radii in movies]
    chances = np.array([fit.summary()["activity"]["p_value"] for fit in fits])
    assert stats.kstest(chances, "uniform", alternative="greater").pvalue > FALSE_ALARM
    assert stats.kstest(chances / 10, "uniform", alternative="greater").pvalue < FALSE_ALARM
    assert np.sum(chances < 0.001) <= 2
