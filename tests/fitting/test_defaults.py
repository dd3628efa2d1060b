"""What a default fit prints is right within its error. Synthetic data, and 0.001 false alarms."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rbc_mpi
from rbc_mpi import InputError, theory
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import CAMERA, fit_of, holds, plain, plain_fit_of, recovers, values, warns
from tests.imaging.files import video
from tests.imaging.filming import contours, film
from tests.interface.using import command

SPHERE = SyntheticCell(bad_share=0)
DISCOCYTE = replace(SPHERE, shear_modulus=600, reduced_volume=0.64)
OF_THE_SPHERE = {"kappa": 50, "tension": 120, "viscosity": SPHERE.viscosity}
OF_THE_DISCOCYTE = {"kappa": 50, "shear_modulus": 600, "viscosity": SPHERE.viscosity}
FLAGS = "--frame-rate 660 --exposure 0.8ms"


def test_a_discocyte_from_its_images_by_the_command(tmp_path):
    path = rbc_mpi.synthetic_film(tmp_path / "a.tif", 2000, "ring", shape="discocyte")
    lines = command(f"fit movie {path} {FLAGS} --plot {tmp_path / 'a.png'}").stdout.splitlines()
    said = dict(line.split(maxsplit=1) for line in lines)
    assert said["geometry"].startswith("a discocyte; a sphere is worse")
    for name, truth in OF_THE_DISCOCYTE.items():
        value, _, error = said[name].split()[:3]
        assert abs(float(value) - truth) < 3.3 * float(error) < 0.6 * truth
    assert float(said["apparent_kappa"].split()[0]) < 40 < float(said["kappa"].split()[0])
    assert float(said["tension"].split()[0]) < 0 < float(said["apparent_tension"].split()[0])
    assert "the reduced volume" in said["errors"] and said["change"].startswith("no change")


def test_lossy_video_widens_the_errors(tmp_path):
    frames = (film(contours(600), photons=200) // 2).astype(np.uint8)
    fits = []
    for coding in ({"qp": "0"}, {"crf": "12"}):
        path = video(tmp_path / "a.mkv", frames, "libx264", "gray", coding=coding)
        fits.append(rbc_mpi.fit("movie", path, **plain(pixel_size=0.1, blur=0.12), **CAMERA))
    lossless, lossy = (fit.parameters["kappa"]["error"] for fit in fits)
    assert holds(fits[1], OF_THE_SPHERE) and lossy > 2 * lossless
    assert "lossy compression" in fits[1].summary()["allows_for"][-1]


def test_flags_pin_what_is_unknown_and_make_the_errors_smaller():
    cell = replace(DISCOCYTE, reduced_volume=0.7, area_modulus=600, active_force=40)
    radii, truth = cell.movie(4000, 64, seed=0)[0], OF_THE_DISCOCYTE | {"active_force": 40}
    free = fit_of(radii)
    known = {"reduced_volume": 0.7, "area_modulus": 600, "active_time": 0.3}
    pinned = fit_of(radii, geometry="discocyte", fix=known, blur=0, outside_viscosity=0.17)
    assert holds(free, truth) and recovers(pinned, truth)
    for name in OF_THE_DISCOCYTE:
        assert pinned.parameters[name]["error"] < free.parameters[name]["error"]
    assert pinned.summary()["allows_for"] == ["a skeleton", "an active force", "noise"]
    wrong = fit_of(radii, geometry="discocyte", fix=known | {"area_modulus": 2400}, blur=0)
    assert not recovers(wrong, OF_THE_DISCOCYTE)


def test_a_short_film_leaves_the_shape_open():
    fit = fit_of(SPHERE.movie(200, 32, seed=1)[0])
    summary = fit.summary()
    assert not summary["geometry"]["certain"] and "the other shape" in summary["allows_for"]
    assert summary["geometry"]["text"].startswith("not known")
    assert holds(fit, OF_THE_SPHERE) and "reduced_volume" not in fit.parameters


def test_a_weak_force_does_not_lower_the_tension():
    fit = fit_of(replace(SPHERE, active_force=25).movie(6000, 64, seed=1)[0])
    assert holds(fit, OF_THE_SPHERE | {"active_force": 25})
    assert fit.summary()["geometry"]["shape"] == "sphere" and fit.summary()["geometry"]["certain"]
    assert fit.parameters["tension"]["determined"] and not recovers(fit, {"apparent_tension": 120})


def test_a_cell_that_turns_is_not_called_active():
    modes = np.fft.rfft(SPHERE.movie(3000, 64, seed=1)[0])
    turns = np.exp(1j * np.outer(np.linspace(0, 6, 3000), np.arange(33)))
    fit = fit_of(np.fft.irfft(modes * turns))
    assert holds(fit, OF_THE_SPHERE) and not fit.summary()["activity"]["called_for"]
    assert warns(fit, "as from drift")


@pytest.mark.parametrize("change", [{"tension": 400}, {"kappa": 100}, {"inside_viscosity": 3.07}])
def test_a_change_is_found_and_the_errors_span_it(change):
    cells = [replace(SPHERE, drift=0), replace(SPHERE, drift=0, **change)]
    halves = [cell.movie(1500, 64, seed)[0] for seed, cell in enumerate(cells)]
    fit = plain_fit_of(np.vstack(halves), blur=0)
    assert fit.summary()["change"]["changed"] and warns(fit, "Pass --window")
    for cell in cells:
        assert holds(fit, {name: getattr(cell, name) for name in OF_THE_SPHERE})
    assert pd.DataFrame(fit.diagnostics()).query("series == 'change'").y.abs().max() > 4
    assert not plain_fit_of(halves[1], blur=0).summary()["change"]["changed"]


def test_windows_give_the_parameters_against_time(tmp_path):
    halves = [replace(SPHERE, tension=t, drift=0).movie(1320, 64, t)[0] for t in (120, 400)]
    rest = [np.full((1320, 64), np.nan), halves[0][:50]]
    np.save(path := tmp_path / "a.npy", np.vstack(halves + rest))
    line = f"fit movie {path} {FLAGS} --y-unit um --window 2s --geometry sphere --blur 0"
    line += " --fix shear_modulus=0 --fix active_force=0"
    first, second, lost = json.loads(command(f"{line} --json").stdout)["windows"]
    assert (first["start"], second["start"], lost["end"]) == (0, 2, 6)
    assert "frames can be used" in lost["problem"]
    for window, truth in [(first, 120), (second, 400)]:
        found = window["parameters"]["tension"]
        assert abs(found["value"] - truth) < 3.3 * found["error"] < 100
    assert "\n2 to 4 s " in command(f"{line} --plot {tmp_path / 'a.png'}").stdout
    with pytest.raises(InputError, match=r"window: must lie in 0\.152 to 6\.08 s"):
        fit_of(path, window=0.01)


def test_a_misfit_widens_the_errors():
    fit = fit_of(DISCOCYTE.movie(6000, 64, seed=0)[0], geometry="sphere", modes="2-16")
    assert "the misfit" in fit.summary()["allows_for"][-1] and holds(fit, {"kappa": 50})
    assert not recovers(fit, {"apparent_kappa": 50})


def test_an_outer_fluid_that_leaves_nothing_for_the_inner_one_is_refused():
    with pytest.raises(InputError, match="outside_viscosity: is more than the data allow"):
        plain_fit_of(SPHERE.movie(1000, 32, seed=0)[0], blur=0, outside_viscosity=3)


def test_a_discocytes_table():
    modes, scatter = np.arange(2, 21), np.random.default_rng(0).normal(1, 0.02, 19)
    power = theory.discocyte_flicker(modes, 4, 50, 600).power * scatter
    data = {"mode": modes, "mean square amplitude (um^2)": power}
    fit = rbc_mpi.fit("contour", data, radius=4, exposure=0)
    assert fit.summary()["geometry"]["shape"] == "discocyte"
    assert recovers(fit, {"kappa": 50, "shear_modulus": 600})
    assert not recovers(fit, {"apparent_kappa": 50}) and values(fit, "apparent_tension")[0] > 100
