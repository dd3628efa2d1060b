"""Fits to synthetic movies and traces, and to a filmed simulation. 0.001 false alarms a check."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.readers.motion import coefficients_of
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import assert_covered, plain, recovers, values, warns
from tests.support import agree, cli, steps

RED_CELL = SyntheticCell()
VESICLE = SyntheticCell(10, 25, 2.5, 0.26, 0.24, frame_rate=25, exposure=0.008, noise=0.02)
PROBE = replace(RED_CELL, frame_rate=10_000, exposure=1e-4, noise=0.002)


def truth(cell, *names):
    return {name: getattr(cell, name) for name in names or ("kappa", "tension", "viscosity")}


def fitted(folder, cell, data, kind="movie", **more):
    np.save(folder / "synthetic.npy", data)
    camera = truth(cell, "frame_rate", "exposure", "outside_viscosity") | {"y_unit": "um"}
    settings = camera | more if "geometry" in more else plain(**camera | more)
    return rbc_mpi.fit(kind, folder / "synthetic.npy", **settings)


def left_out(fit):
    recording = fit.summary()["recording"]
    return sorted(recording["lost_frames"] + recording["mistracked_frames"])


@pytest.mark.validation
@pytest.mark.parametrize("blur", [0, "fit"])
@pytest.mark.parametrize(
    ("cell", "frames"), [(RED_CELL, 2000), (VESICLE, 1000)], ids=["red", "vesicle"]
)
def test_a_movies_intervals_cover_despite_a_shape_drift_and_bad_frames(
    tmp_path, cell, frames, blur
):
    movies = (cell.movie(frames, 64, seed)[0] for seed in range(100))
    fits = [fitted(tmp_path, cell, radii, blur=blur) for radii in movies]
    assert_covered([fit.parameters for fit in fits], truth(cell))
    assert sum(fit.goodness["poor"] for fit in fits) <= 4  # 0.6 are expected
    for false_alarm in ("kappa moves with the range", "changes during"):  # under 0.5 are expected
        assert sum(warns(fit, false_alarm) for fit in fits) <= 4


@pytest.mark.validation
def test_a_traces_intervals_cover(tmp_path):
    settings = {"radius": 4, "fix": {"viscosity": PROBE.viscosity}}
    traces = (PROBE.trace(20_000, seed)[0] for seed in range(100))
    fits = [fitted(tmp_path, PROBE, trace, "trace", **settings).parameters for trace in traces]
    assert_covered(fits, truth(PROBE, "kappa", "tension", "noise"))


def test_six_thousand_frames_on_the_command_line(tmp_path):
    radii, spoilt = RED_CELL.movie(6000, 360, seed=1)
    np.save(tmp_path / "synthetic.npy", radii / 0.0986)
    flags = ["--frame-rate", "660 fps", "--exposure", "0.8 ms", "--pixel-size", "98.6 nm"]
    flags += ["--fix", "shear_modulus=0", "--fix", "active_force=0"]
    flags += ["--blur", 0, "--outside-viscosity", 0.17, "--json", "--plot", tmp_path / "fit.png"]
    summary = json.loads(cli("fit", "movie", tmp_path / "synthetic.npy", *flags).stdout)
    for name, most in [("kappa", 0.02), ("tension", 0.08), ("viscosity", 0.02), ("noise", 0.02)]:
        found, expected = summary["parameters"][name], getattr(RED_CELL, name)
        assert found["error"] < most * expected and agree(found["value"], found["error"], expected)
        assert not agree(found["value"], found["error"], 1.3 * expected)
    inside = summary["parameters"]["inside_viscosity"]
    assert agree(inside["value"], inside["error"], RED_CELL.inside_viscosity)
    recording = summary["recording"]
    assert sorted(recording["lost_frames"] + recording["mistracked_frames"]) == spoilt.tolist()
    assert recording["radius"] == pytest.approx(4, rel=1e-3) and recording["modes"][0] == 2
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def clean():
    return replace(RED_CELL, bad_share=0, drift=0).movie(3000, 128, seed=2)[0]


def test_a_wrong_exposure_is_named(tmp_path, clean):
    assert fitted(tmp_path, RED_CELL, clean).warnings == []
    fit = fitted(tmp_path, RED_CELL, clean, exposure=0)
    assert not recovers(fit, truth(RED_CELL)) and warns(fit, "Check --exposure")


def test_every_way_of_spoiling_a_frame_is_found(tmp_path, clean):
    radii, angle = clean.copy(), np.arange(128) * 2 * np.pi / 128
    radii[100], radii[200:260], radii[300] = 0, np.nan, radii[299]
    radii[400, 7] += 0.4  # one point
    radii[500:510] *= 0.7  # another ring, for a while
    radii[600] += 0.15 * np.random.default_rng(0).normal(size=128)
    radii[700] += 0.04 * np.cos(14 * angle)
    radii[800, 3], radii[900, 50] = np.nan, 0  # which are mended
    radii[1000] += 0.2 * np.exp(-(((angle - 2) / 0.15) ** 2))
    radii[2000:2090] += 0.4 * np.exp(-(((angle - 4) / 0.15) ** 2))
    fit = fitted(tmp_path, RED_CELL, radii)
    spoilt = [100, *range(200, 260), 300, 400, *range(500, 510), 600, 700, 1000]
    assert left_out(fit) == [*spoilt, *range(2000, 2090)]
    assert recovers(fit, truth(RED_CELL)) and warns(fit, "62 lost (100, 200")


def test_a_trace_that_sticks_or_is_filled_with_zeros(tmp_path):
    height = replace(PROBE, bad_share=0).trace(100_000, seed=1)[0]
    settings = {"radius": 4, "fix": {"viscosity": PROBE.viscosity}}
    rounded = fitted(tmp_path, PROBE, (height / 0.004).round() * 0.004, "trace", **settings)
    assert left_out(rounded) == []  # though it often repeats itself
    height[5000:5500], height[::200], height[-9000:] = height[5000], 0, 0
    fit = fitted(tmp_path, PROBE, height, "trace", **settings)
    assert recovers(fit, truth(PROBE, "kappa", "tension", "noise"))
    assert fit.summary()["recording"]["lost"] == pytest.approx(500 + 9000 + 455, abs=10)


def test_a_tension_that_the_camera_cannot_see_is_not_determined(tmp_path):
    cell = replace(VESICLE, tension=1000, exposure=0.04, drift=0)
    fit = fitted(tmp_path, cell, cell.movie(1500, 64, 0)[0], modes="5-16")
    assert not fit.parameters["tension"]["determined"]
    taut = replace(cell, tension=20_000)
    with pytest.raises(rbc_mpi.InputError, match="nothing in it moves above the noise"):
        fitted(tmp_path, taut, taut.movie(1500, 64, 0)[0])


def test_a_fifth_of_the_frames_may_be_lost(tmp_path):
    fit = fitted(tmp_path, RED_CELL, replace(RED_CELL, bad_share=0.2).movie(8000, 128, 3)[0])
    assert recovers(fit, truth(RED_CELL)) and not fit.goodness["poor"]


def test_quick_drift_and_a_hum_are_left_out(tmp_path, clean):
    time, wave = np.arange(3000)[:, None] / 660, np.cos(6 * np.arange(128) * 2 * np.pi / 128)
    fit = fitted(tmp_path, RED_CELL, clean + 0.04 * np.sin(2 * np.pi * 2.6 * time) * wave)
    assert warns(fit, "as from drift") and recovers(fit, truth(RED_CELL))
    humming = clean + 0.01 * np.sin(2 * np.pi * 50 * time) * wave
    assert fitted(tmp_path, RED_CELL, humming).goodness["poor"]
    fit = fitted(tmp_path, RED_CELL, humming, exclude="45-55")
    assert recovers(fit, truth(RED_CELL)) and not fit.goodness["poor"]


def test_a_tension_may_be_negative(tmp_path):
    cell = replace(VESICLE, tension=-1.0, drift=0)
    fit = fitted(tmp_path, cell, cell.movie(12_000, 64, 4)[0], modes="3-12")
    assert recovers(fit, truth(cell)) and fit.parameters["tension"]["interval_95"][1] < 0
    assert fit.parameters["tension"]["determined"]


def test_noise_that_cannot_be_seen_spoils_nothing(tmp_path):
    cell = replace(VESICLE, noise=0)
    fit = fitted(tmp_path, cell, cell.movie(1000, 128, 5)[0], modes=[3, 12])
    assert recovers(fit, truth(cell)) and fit.parameters["noise"]["interval_95"][0] == 0


@pytest.mark.quick
def test_uneven_points_of_a_moving_cell_give_its_modes():
    rng, modes = np.random.default_rng(0), np.arange(2, 25)
    exact = 0.1 / modes**2 * (rng.normal(size=(50, 23)) + 1j * rng.normal(size=(50, 23)))
    exact[:, 0] += 0.1
    angle = (np.arange(300) + rng.uniform(-0.3, 0.3, (50, 300))) * 2 * np.pi / 300
    radius = 4 + 2 * np.einsum("fn,fpn->fp", exact, np.exp(1j * modes * angle[..., None])).real
    z = rng.permuted(radius * np.exp(1j * angle), axis=1) + rng.normal(0, 9, (50, 1)) + 30j
    z[:, -2:] = np.nan
    found = coefficients_of(np.stack([z.real, z.imag], axis=-1), 25)
    assert np.all(np.abs(found[:, 2:] - exact).mean(axis=0) < 5e-5)  # a tenth of any noise floor
    assert np.all(np.abs(found[:, 2:] - exact.conj()).mean(axis=0) > 0.5 * 0.1 / modes**2)


def test_a_million_samples_of_one_point(tmp_path):
    height, spoilt = PROBE.trace(1_000_000, seed=0)
    fit = fitted(tmp_path, PROBE, height, "trace", radius=4)
    assert recovers(fit, truth(PROBE)) and not fit.goodness["poor"]
    assert fit.summary()["recording"]["frames_used"] == 1_000_000 - spoilt.size
    assert len(fit.plot().axes) == 7
    unbounded = fitted(tmp_path, PROBE, height[:50_000], "trace", geometry="plane")
    assert "kappa_eta2" in unbounded.parameters and warns(unbounded, "cannot determine kappa")


def test_the_plot_has_what_is_needed_to_trust_a_movie(tmp_path):
    fit = fitted(tmp_path, RED_CELL, RED_CELL.movie(2000, 64, 6)[0], modes="6 to 14")
    rows = pd.DataFrame(fit.diagnostics())
    assert {"decay", "residuals", "frames", "range", "change"} <= set(rows.series)
    assert [row["x"] for row in fit.table() if row["series"] == "data"] == list(range(6, 15))
    decay = rows[rows.series == "decay"][["y", "y_error", "model"]].to_numpy().T
    assert agree(*decay, replicas=16) and not agree(*decay[:2], 0.7 * np.array(decay[2]))
    assert len(rows.query("series == 'frames' and state == 'lost'")) == 10
    (moved,) = rows.query("parameter == 'kappa' and end == 'lowest' and x == 2").to_dict("records")
    again = fitted(tmp_path, RED_CELL, np.load(tmp_path / "synthetic.npy"), modes="2-14")
    assert moved["y"] == pytest.approx(values(again, "kappa")[0], abs=0.5 * moved["y_error"])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposure": None}, "exposure: is needed"),
        ({"exposure": 0.8}, "longer than the 0.00152 s"),
        ({"frame_rate": None}, "frame_rate"),
        ({"y_unit": None}, "Pass --y-unit"),
        ({"y_unit": "nm"}, "mean radius is 0.004 µm"),
        ({"pixel_size": 0.1}, "cannot be in both"),
        ({"modes": "5-40"}, "modes up to 15 only"),
        ({"modes": "1-8"}, "from 2 to 200"),
        ({"modes": "20-Jun"}, "is a date"),
        ({"min": 329}, "too few frequencies"),
    ],
)
def test_settings_that_cannot_work_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        fitted(tmp_path, RED_CELL, RED_CELL.movie(200, 32, 0)[0], **change)


def test_a_simulated_patch_through_a_camera_gives_back_its_own_tension(tmp_path):
    """A line across the patch is a contour. Each frame is a mean of four instants, with noise."""
    case = {"network": {"columns": 18, "rows": 20}, "links": {"p": 0.5, "k_d": 10_000}}
    case |= {"record": {"frames": 16_000, "frame_time": 2.5e-4}}
    result = rbc_mpi.run(case | {"sampling": steps(1, replicas=4, grid=[32, 32])})
    frames, radius = result.frames(), result.case.network.box[1] / (2 * np.pi)
    lines = np.array([frame.height[:, 0] for frame in frames]).reshape(-1, 4, 32).mean(axis=1)
    np.save(tmp_path / "patch.npy", radius + np.random.default_rng(0).normal(lines, 0.002))
    interval = 4 * (frames[1].time - frames[0].time)
    camera = {"frame_rate": 1 / interval, "exposure": interval, "y_unit": "um"}
    flat = {"geometry": "plane", "modes": "1-3", "blur": 0}
    fit = rbc_mpi.fit("movie", tmp_path / "patch.npy", **camera, **flat)
    found = fit.parameters["tension"]
    error = np.hypot(found["error"], result.tension_error)
    assert agree(found["value"], error, result.tension) and error < 0.06 * result.tension
    assert not agree(found["value"], error, 1.3 * result.tension)
