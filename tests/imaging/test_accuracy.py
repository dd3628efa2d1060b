"""The tracker against the contours that were filmed. `agree` has 0.001 false alarms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi.synthetic.microscope import Microscope
from tests.fitting.checks import assert_covered, plain, recovers, values, warns
from tests.imaging.filming import ANGLES, CAMERA, LOOKS, TRUTH, contours, film, modes
from tests.support import agree

N = np.array([3, 6, 10, 15, 20])


@pytest.mark.quick
def test_the_microscope_draws_the_area_and_the_length_of_a_contour():
    radii = 3 + 0.3 * np.cos(3 * np.linspace(0, 2 * np.pi, ANGLES, endpoint=False))
    light = {look: Microscope(look).image(radii, 60.3 + 66.8j) for look in LOOKS}
    assert np.sum(light["filled"] - 0.1) == pytest.approx(
        np.pi * np.mean(radii**2) / 0.01, rel=1e-3
    )
    length = 2 * np.pi * np.mean(np.hypot(radii, np.gradient(radii, 2 * np.pi / ANGLES))) / 0.1
    assert np.sum(light["ring"] - 0.1) == pytest.approx(length * 1.2 * (2 * np.pi) ** 0.5, rel=1e-3)
    assert np.sum(light["halo"] - 1) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("look", "pixel_size", "turn"),
    [
        ("ring", 0.1, 0),
        ("filled", 0.1, 0),
        ("ring", 0.2, 0),
        ("filled", 0.2, 0),
        ("ring", 0.07, 37),
    ],
)
def test_each_mode_is_as_the_optics_leave_it(look, pixel_size, turn):
    """Whatever the pixels and the rotation, only the spread function's Gaussian factor is left."""
    true, size = np.roll(contours(320, drift=0), turn, axis=1), 2 * round(6.4 / pixel_size)
    track = rbc_mpi.track(film(true, look, pixel_size=pixel_size, size=size), pixel_size=pixel_size)
    assert track.look == look and track.radii.mean() == pytest.approx(4, abs=0.005)
    went_in, came_out = (modes(r)[:, N].reshape(32, 10, -1) for r in (true, track.radii))
    gains = np.sum(came_out * went_in.conj(), 1).real / np.mean(np.sum(abs(went_in) ** 2, 1), 0)
    shares = np.sum(abs(went_in) ** 2, 1) / np.mean(np.sum(abs(went_in) ** 2, 1), 0)
    gain, optics = gains.mean(axis=0), np.exp(-((N * 0.12 / 4) ** 2) / 2)
    error = np.std(gains - gain * shares, axis=0, ddof=1) / 32**0.5
    assert agree(gain, error, optics * track.transfer[N], allowance=0.01)
    assert not agree(gain, error, optics, allowance=0.01)


@pytest.mark.parametrize("look", LOOKS)
def test_a_rigid_ring_that_drifts_across_the_pixels_shows_no_motion(look):
    rigid, optics = np.full((400, ANGLES), 4.0), {"fading": 0, "shading": 0}
    drifting, still = (
        rbc_mpi.track(film(rigid, look, seed, drift=drift, **optics), pixel_size=0.1)
        for seed, drift in [(1, 1.0), (2, 0.0)]
    )
    assert np.hypot(*(drifting.centres[-1] - drifting.centres[0])) == pytest.approx(10, abs=0.05)

    def over_the_noise(radii):
        power, noise = (np.mean(abs(modes(r)[:, 2:31]) ** 2, axis=0) for r in (radii, still.radii))
        return np.log(power / noise), (2 / 400) ** 0.5

    assert agree(*over_the_noise(drifting.radii), 0, replicas=400)
    with pytest.raises(rbc_mpi.InputError, match="nothing in it moves"):
        rbc_mpi.fit("movie", drifting, **CAMERA)
    # The control: a tracker whose positions are pulled towards whole pixels, by a tenth of one.
    x = drifting.centres[:, :1] + 40 * np.cos(np.arange(168) * 2 * np.pi / 168)
    pulled = drifting.radii[:, :168] + 0.01 * np.sin(2 * np.pi * x)
    assert not agree(*over_the_noise(pulled), 0, replicas=400)


@pytest.mark.parametrize("look", LOOKS)
def test_the_fit_gives_back_the_cell_through_dust_whatever_the_look(look):
    images = film(contours(1500, seed=4), look, dust=((104, 66), (20, 30), (70, 60)), drift=0.2)
    track = rbc_mpi.track(images, pixel_size=0.1)
    fit = rbc_mpi.fit("movie", track, **CAMERA)
    assert track.look == look and not track.lost.any()
    assert recovers(fit, TRUTH) and not fit.goodness["poor"]
    untreated = rbc_mpi.fit("movie", track.radii, y_unit="um", **plain(blur=0), **CAMERA)
    assert not recovers(untreated, {"apparent_kappa": TRUTH["kappa"]})
    assert not warns(fit, "wider than the edge")
    sharper = replace(track, edge_width=0.02)
    assert warns(rbc_mpi.fit("movie", sharper, **plain(blur=0.12), **CAMERA), "wider than the edge")


@pytest.mark.quick
@settings(max_examples=25)
@given(
    look=st.sampled_from(LOOKS),
    radius=st.floats(1.5, 3.5),
    oval=st.floats(0, 0.2),
    x=st.floats(50, 78),
    y=st.floats(50, 78),
    spread=st.floats(0.08, 0.16),
    contrast=st.sampled_from([1e-3, 200, -200]),
)
def test_any_cell_is_found_where_it_is(look, radius, oval, x, y, spread, contrast):
    def shape(count):
        return radius * (1 + oval * np.cos(2 * np.arange(count) * 2 * np.pi / count + 1))

    image = Microscope(look, spread=spread).image(shape(ANGLES), complex(x, y))
    image = contrast * np.random.default_rng(0).normal(image, 0.01, (3, *image.shape))
    track = rbc_mpi.track(image)
    assert track.look == look and track.unit == "px"
    assert np.abs(track.centres - [x, y]).max() < 0.05
    assert np.abs(track.radii - 10 * shape(track.radii.shape[1])).max() < 0.4


@pytest.mark.validation
def test_the_intervals_cover_over_many_films(tmp_path):
    """4,000 frames each, through the file. The means must be within 2% of κ and η, and 5% of σ."""
    fits = []
    for seed in range(60):
        rbc_mpi.synthetic_film(tmp_path / "film.tif", look=LOOKS[seed % 3], seed=100 + seed)
        fits.append(
            rbc_mpi.fit("movie", tmp_path / "film.tif", **plain(exposure=CAMERA["exposure"]))
        )
        (tmp_path / "film.tif").unlink()
    off = np.array([values(fit, *TRUTH) for fit in fits]) / list(TRUTH.values()) - 1
    for index, look in enumerate(LOOKS):
        print(look, off[index::3].mean(axis=0), "±", off[index::3].std(axis=0, ddof=1) / 20**0.5)
    print("scatter", off.std(axis=0, ddof=1), "within", np.sum(abs(off) < [0.05, 0.15, 0.05], 0))
    print("warnings", [warning for fit in fits for warning in fit.warnings])
    assert np.all(abs(off.mean(axis=0)) < [0.02, 0.05, 0.02])
    assert_covered([fit.parameters for fit in fits], TRUTH)
