"""Films whose frames are stamped, lost or repeated as recorders do it give the clean fit."""

import json
from itertools import product

import numpy as np
import pytest
import tifffile

import rbc_mpi
from tests.fitting.checks import PLAIN, plain
from tests.imaging.files import folder, micro_manager, video
from tests.imaging.filming import contours, film
from tests.interface.using import command

COUNT = 400
NUMBERS = np.arange(COUNT)
KEPT = np.random.default_rng(0).random(COUNT) > 0.1
KEPT[[0, -1]] = True
GIVEN = plain(pixel_size=0.1, exposure=8e-4, blur=0.12)


@pytest.fixture(scope="module")
def frames():
    return (film(contours(COUNT), photons=200) // 2).astype(np.uint8)


@pytest.fixture(scope="module")
def clean(frames):
    return rbc_mpi.fit("movie", rbc_mpi.track(frames), frame_rate=660, **GIVEN)


def is_clean(fit, clean, lost=()):
    """With a tenth of the frames lost, a value moves by about half of its error."""
    allowed = 1.5 if len(lost) else 0.01
    assert fit.summary()["recording"]["lost_frames"] == list(lost)
    assert [
        text for text in fit.warnings if "left out of" not in text and "has the" not in text
    ] == []
    pairs = [(fit.parameters[n], clean.parameters[n]) for n in ("kappa", "tension", "viscosity")]
    return all(abs(one["value"] - its["value"]) < allowed * one["error"] for one, its in pairs)


@pytest.mark.parametrize(
    "stamps",
    [np.rint(NUMBERS / 0.66), 8 * (NUMBERS // 8) / 0.66 + 0.05 * (NUMBERS % 8)],
    ids=["whole ms", "bursts"],
)
def test_rounded_and_bunched_stamps(tmp_path, frames, clean, stamps):
    path = micro_manager(tmp_path / "a_MMStack.ome.tif", frames.astype("u2"), stamps.tolist())
    track = rbc_mpi.track(path)
    assert track.frame_rate == pytest.approx(660, rel=2e-4)
    assert is_clean(rbc_mpi.fit("movie", track, **GIVEN), clean)


def test_a_video_has_no_rate_until_it_is_given_and_its_dropped_frames_show(tmp_path, frames, clean):
    for name, rate in [("fast.mkv", 660), ("slow.avi", 25)]:
        path = video(tmp_path / name, frames[KEPT], stamps=NUMBERS[KEPT].tolist(), rate=rate)
        with pytest.raises(rbc_mpi.InputError, match=r"frame_rate: .* is a video. It plays at"):
            rbc_mpi.fit("movie", path, **GIVEN)
        assert is_clean(rbc_mpi.fit("movie", path, frame_rate=660, **GIVEN), clean, NUMBERS[~KEPT])


def test_gaps_in_the_files_numbers_are_lost_frames(tmp_path, frames, clean):
    path = folder(tmp_path / "a", frames[KEPT], numbers=(100 + 2 * NUMBERS[KEPT]).tolist())
    command(f"track {path} -o {tmp_path}/a.npz --plot {tmp_path}/a.png")
    fit = rbc_mpi.fit("movie", tmp_path / "a.npz", frame_rate=660, **GIVEN)
    assert is_clean(fit, clean, NUMBERS[~KEPT])
    unseen = rbc_mpi.fit("movie", tmp_path / "a.npz", frame_rate=660, x="none", **GIVEN)
    assert not is_clean(unseen, clean)


def test_a_repeated_frame_stands_for_a_lost_one_or_fills_a_faster_video(tmp_path, frames, clean):
    about = {"axes": "TYX", "finterval": 1 / 660}
    shown = frames[np.maximum.accumulate(NUMBERS * KEPT)]
    tifffile.imwrite(tmp_path / "a.tif", shown, imagej=True, metadata=about)
    assert is_clean(rbc_mpi.fit("movie", tmp_path / "a.tif", **GIVEN), clean, NUMBERS[~KEPT])
    viscosity = clean.parameters["viscosity"]["value"]
    flags = f"--pixel-size 0.1 --exposure 0.8ms --blur 0.12 {PLAIN} --json"
    for faster, ending in product((1.2, 2, 5), ("tif", "avi")):
        shown = frames[(np.arange(faster * COUNT) / faster + 1e-9).astype(int)]
        file = tmp_path / f"b.{ending}"
        if ending == "tif":
            about["finterval"] = 1 / (660 * faster)
            tifffile.imwrite(file, shown, imagej=True, metadata=about)
        else:
            file = f"{video(file, shown, 'rawvideo')} --frame-rate 660"
        found = json.loads(command(f"fit movie {file} {flags}").stdout)
        assert (found["recording"]["frames"], found["recording"]["lost"]) == (COUNT, 0)
        assert found["parameters"]["viscosity"]["value"] == pytest.approx(viscosity, rel=0.01)


def test_files_that_are_named_by_their_times(tmp_path, frames, clean):
    path = folder(tmp_path / "a", frames, "{}ms.png", np.rint(NUMBERS / 0.66).astype(int).tolist())
    assert is_clean(rbc_mpi.fit("movie", path, frame_rate=660, **GIVEN), clean)


def test_stamps_of_no_even_camera_are_tracked_but_not_fitted(tmp_path, frames, clean):
    stamps = np.sort(np.random.default_rng(0).uniform(0, 900, COUNT)).round(3).tolist()
    track = rbc_mpi.track(
        micro_manager(tmp_path / "a_MMStack.ome.tif", frames.astype("u2"), stamps)
    )
    with pytest.raises(rbc_mpi.InputError, match=r"its times fit no regular grid.*--x none"):
        rbc_mpi.fit("movie", track, frame_rate=660, **GIVEN)
    assert is_clean(rbc_mpi.fit("movie", track, frame_rate=660, x="none", **GIVEN), clean)
