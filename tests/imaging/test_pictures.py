"""Pictures that are not one clear edge on an even sensor. All are synthetic.

Each is compared with a plain film of the same motion. `agree` has 0.001 false alarms.
"""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage, special

import rbc_mpi
from rbc_mpi.fitting.periodogram import Arcs
from rbc_mpi.imaging.outline import pixels_of
from rbc_mpi.synthetic.microscope import BACKGROUND, Microscope
from tests.fitting.checks import assert_covered, plain, recovers
from tests.imaging.files import video
from tests.imaging.filming import CAMERA, TRUTH, contours
from tests.support import agree

COUNT = 500
PLACE = pixels_of((128, 128)) - (64 + 64j)
COSINE = np.cos(np.angle(PLACE))
MOSAIC = np.tile([[0.6, 1], [1, 0.35]], (64, 64))


@cache
def cell(look, seed=0, centre=64 + 64j, count=COUNT):
    """Its light, without noise or background."""
    images = [Microscope(look).image(radii, centre) for radii in contours(count, seed)]
    return np.array(images, np.float32) - BACKGROUND[look]


def neighbour(look, distance):
    """Another cell, this many pixels to the right."""
    return np.pad(cell(look, seed=1), [(0, 0), (0, 0), (distance, 0)])[..., :128]


def shot(light):
    return np.random.default_rng(0).poisson(2000 * np.maximum(light, 0)).astype(np.float32)


def blinking(images):
    rng = np.random.default_rng(1)
    return images + 2000 * (rng.random(PLACE.shape) < 0.003) * (rng.random(images.shape) < 0.3)


def stop(centre, radius):
    return 0.05 + 0.95 * special.ndtr((radius - np.abs(PLACE - centre)) / 1.5)


def ripples(width, count=COUNT):
    """Smooth noise with a memory and a standard deviation of 1."""
    white = np.random.default_rng(2).standard_normal((count, 128, 128), np.float32)
    smooth = ndimage.gaussian_filter(white, (2, width, width))
    return smooth / smooth.std()


def dust(*places):
    return np.prod([1 - 0.6 * np.exp(-(np.abs(PLACE - at) ** 2) / 4) for at in places], axis=0)


def fit_of(track, **more):
    return rbc_mpi.fit("movie", track, **CAMERA | more)


# Each film, and the least and the most of its edge that should be used.
PICTURES = {
    "DIC": (lambda: shot(1 + 2 * np.gradient(cell("filled"), axis=2)), 0.6, 0.9),
    "swapped bands": (lambda: shot(1 + COSINE * cell("halo") - 0.2 * cell("ring")), 0.8, 1),
    "a polarised dye": (lambda: shot(0.1 + (0.03 + COSINE**2) * cell("ring")), 0.6, 0.9),
    "a near neighbour": (lambda: shot(1 + cell("halo") + neighbour("halo", 83)), 0.75, 0.97),
    "an overlapping cell": (
        lambda: shot(0.1 + cell("filled") + neighbour("filled", 60)),
        0.7,
        0.95,
    ),
    "dust": (lambda: shot((0.1 + cell("ring")) * dust(40, -40j)), 0.75, 0.97),
    "uneven gains": (lambda: shot((1 + cell("halo")) * (1 + 0.02 * ripples(0, 1))), 1, 1),
    "a flickering interior": (
        lambda: shot((1 + cell("halo")) * (1 + 0.07 * ripples(4) * stop(0, 33))),
        0.9,
        1,
    ),
    "hot pixels": (lambda: blinking(shot(1 + cell("halo"))), 1, 1),
    "a field stop": (lambda: shot((1 + cell("halo")) * stop(0, 58)), 1, 1),
    "a cut field stop": (lambda: shot((1 + cell("halo")) * stop(8 + 5j, 70)), 1, 1),
    "a mosaic": (lambda: shot((1 + cell("halo")) * MOSAIC), 1, 1),
    "a mosaic in a field stop": (lambda: shot((1 + cell("halo")) * stop(0, 58) * MOSAIC), 1, 1),
    "a green dye": (lambda: shot((0.1 + cell("ring")) * np.tile([[0, 1], [1, 0]], (64, 64))), 1, 1),
}


@pytest.mark.parametrize("name", PICTURES)
def test_what_is_used_of_the_edge_is_the_membranes_motion(name):
    images, least, most = PICTURES[name]
    track = rbc_mpi.track(images(), pixel_size=0.1)
    assert least <= track.seen.mean() <= most and track.warnings == [] and not track.lost.any()
    # Each radius follows the true one, apart from where the centre is taken to be.
    count, arcs = track.seen.size, Arcs(track.seen, track.transfer)
    true = np.fft.irfft(np.fft.rfft(contours(COUNT), norm="forward"), count, norm="forward")
    went_in, came_out = (
        np.fft.rfft(arcs.bridged(r - r.mean(0)))[:, 2:9] for r in (true, track.radii)
    )
    assert np.linalg.norm(came_out - went_in) < 0.15 * np.linalg.norm(went_in)
    assert recovers(fit_of(track), TRUTH)


def test_a_hidden_arc_biases_a_fit_that_does_not_know_of_it():
    track = rbc_mpi.track(PICTURES["DIC"][0](), pixel_size=0.1)
    assert recovers(fit_of(track, blur=0.12), TRUTH)
    assert not recovers(fit_of(replace(track, seen=np.ones_like(track.seen)), blur=0.12), TRUTH)
    with pytest.raises(rbc_mpi.InputError, match=r"only 3\d% of the cell's edge is clear"):
        fit_of(replace(track, seen=np.arange(track.seen.size) < track.seen.size / 3))


@pytest.mark.quick
def test_the_mixture_of_modes_is_that_of_bridged_contours():
    seen, transfer, rng = np.arange(64) % 32 > 6, np.ones(32), np.random.default_rng(0)
    arcs, power = Arcs(seen, transfer), 1 / np.arange(2, 32) ** 3
    modes = np.sqrt(power / 2) * (rng.normal(size=(4000, 30, 2)) @ [1, 1j])
    shifts = rng.normal(size=(4000, 2))  # the size and the place, which must not show
    radii = np.fft.irfft(np.hstack([shifts, modes]), 64, norm="forward")
    found = np.abs(np.fft.rfft(arcs.bridged(radii), norm="forward")[:, 2:32]) ** 2
    mean, error = found.mean(axis=0), found.std(axis=0) / 4000**0.5
    assert agree(mean, error, arcs.mixing[2:] @ power, replicas=4000)
    assert not agree(mean, error, seen.mean() * power, replicas=4000)


@pytest.mark.validation
def test_the_intervals_cover_with_a_third_of_the_edge_hidden():
    track = rbc_mpi.track(shot(0.1 + cell("ring")), pixel_size=0.1)
    angles, rng, fits = np.arange(200), np.random.default_rng(0), []
    for seed in range(80):
        radii = contours(2000, seed)[:, ::2] + rng.normal(0, 0.008, (2000, 200))
        seen = np.roll((angles > 40) & (np.abs(angles - 130) > 12), seed)
        own = {"frames": np.arange(2000), "transfer": np.ones(101)}
        fits.append(fit_of(replace(track, radii=radii, seen=seen, **own), **plain()).parameters)
    assert_covered(fits, TRUTH)


def test_one_field_of_an_interlaced_film_is_used_whether_or_not_it_is_flagged(tmp_path):
    plain = shot(1 + cell("halo"))
    woven = plain[::2].copy()
    woven[:, 1::2] = 0.9 * plain[1::2, 1::2]
    path = video(tmp_path / "a.mkv", (woven // 16).astype("u1"), rate=330)
    even, odd, found = (rbc_mpi.track(one) for one in (plain[::2], plain[1::2], path))
    assert "one field of its interlaced frames" in set(found.read) - set(even.read)
    moves = [np.diff(np.fft.rfft(one.radii)[:, 2:20], axis=0) for one in (even, odd, found)]
    to_even, to_odd = (np.linalg.norm(moves[2] - other) for other in moves[:2])
    assert to_even < 0.3 * to_odd


@pytest.mark.quick
@pytest.mark.parametrize(
    ("in_proportion", "width", "noise"), [(False, 5, 0.005), (True, 5, 0.04), (True, 1, 0.005)]
)
def test_a_map_of_heights_is_refused(in_proportion, width, noise):
    rng, square = np.random.default_rng(0), np.minimum(np.abs(PLACE / 40) ** 2, 1)
    heights = np.sqrt(1 - square) * (0.81 + 7.83 * square - 4.39 * square**2)  # Evans and Fung's
    flicker = 0.02 * ripples(width, 200)
    images = heights + flicker * (heights if in_proportion else 2 * (square < 1))
    images = ndimage.gaussian_filter(images, (0, 1, 1)) + rng.normal(0, noise, images.shape)
    with pytest.raises(rbc_mpi.InputError, match="as in a map of heights"):
        rbc_mpi.track(images)


@pytest.mark.quick
def test_a_dim_cell_is_told_from_its_field_stop():
    track = rbc_mpi.track(shot(0.1 * (1 + cell("halo", count=30)) * stop(0, 58)))
    assert track.radii.mean() == pytest.approx(40, abs=0.2)


def test_every_cell_of_a_crowded_field_is_found():
    rng, centres = np.random.default_rng(0), []
    for centre in rng.uniform(64, 936, (5000, 2)) @ [1, 1j]:
        if all(abs(centre - other) > 86 for other in centres):
            centres.append(centre)
    field = np.ones((6, 1000, 1000), np.float32)
    for number, centre in enumerate(centres):
        x, y = int(centre.real) - 64, int(centre.imag) - 64
        field[:, y : y + 128, x : x + 128] += rng.uniform(0.5, 1) * cell(
            "halo", number % 5, count=6
        )
    with pytest.raises(rbc_mpi.InputError, match=f"shows {len(centres)} cells") as caught:
        rbc_mpi.track(shot(field))
    found = np.array(re.findall(r"at (\d+),(\d+)", str(caught.value)), float) @ [1, 1j]
    assert len(centres) > 60 and np.abs(found - np.array(centres)[:, None]).min(axis=1).max() < 3
