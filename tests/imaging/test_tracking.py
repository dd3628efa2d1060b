"""What users do with images, and what they are told when those are awkward. All are synthetic."""

import json
import os
import pty
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image

import rbc_mpi
from rbc_mpi.tables import read_table
from tests.fitting.checks import recovers, warns
from tests.imaging.filming import CAMERA, TRUTH, contours, film
from tests.interface.using import command
from tests.support import COMMAND, DATA, cli, refused
from tests.workflow.running import SNAKEMAKE, finish


@pytest.fixture(scope="module")
def frames():
    return film(contours(300), drift=0.1)


@pytest.fixture(scope="module")
def two_cells(frames):
    return np.concatenate([film(contours(300, 1, radius=3), "ring", 1), frames], axis=2)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_that_states_its_camera_needs_no_flag_and_its_dropped_frames_are_seen(frames):
    kept = np.setdiff1d(np.arange(300), [50, 51, 200])
    planes = {"DeltaT": (kept / 660).tolist(), "ExposureTime": [8e-4] * kept.size}
    about = {"axes": "TYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Plane": planes}
    tifffile.imwrite("cell.ome.tif", frames[kept], metadata=about)
    said = command("track cell.ome.tif -o cell.npz").stdout
    assert all(words in said for words in ("0.1 µm from the file", "0.0008 s", "frame's time"))
    direct, stored = (
        json.loads(command(f"fit movie {file} --json").stdout)
        for file in ("cell.ome.tif", "cell.npz")
    )
    assert direct["parameters"] == stored["parameters"]
    assert direct["recording"]["lost_frames"] == [50, 51, 200]
    fit = rbc_mpi.fit("movie", rbc_mpi.track("cell.ome.tif"))
    assert fit.parameters == stored["parameters"] and recovers(fit, TRUTH)

    other = rbc_mpi.fit("movie", "cell.npz", pixel_size=0.2, look="ring", blur=0)
    assert other.summary()["recording"]["radius"] == pytest.approx(8, rel=0.01)
    assert warns(other, "has the pixel_size 0.1 µm") and warns(other, "look is not used")
    with pytest.raises(rbc_mpi.InputError, match=r"exposure: .* is longer than"):
        rbc_mpi.fit("movie", "cell.npz", exposure=0.8)


@pytest.mark.quick
def test_what_a_file_does_not_state_is_asked_for(frames):
    tifffile.imwrite("bare.tif", frames[:120])
    assert "pixels of unknown size" in command("track bare.tif -o bare.npz").stdout
    given = CAMERA | {"pixel_size": 0.1}
    for file in ("bare.tif", "bare.npz"):
        for key in given:
            with pytest.raises(rbc_mpi.InputError, match=f"{key}: "):
                rbc_mpi.fit("movie", file, **{k: v for k, v in given.items() if k != key})


@pytest.mark.quick
def test_a_frame_that_cannot_be_tracked_is_lost_and_the_cell_is_found_again(frames):
    clean, rng = rbc_mpi.track(frames[:80]), np.random.default_rng(0)
    spoilt = frames[:80].astype(float)
    spoilt[1], spoilt[20], spoilt[21] = 0, rng.poisson(200, (128, 128)), np.nan
    spoilt[30, :, 85:] = rng.poisson(200, (128, 43))  # a third of the edge is covered
    spoilt[40:46] = np.roll(spoilt[40:46], 45, axis=2)  # the cell leaves the picture
    spoilt[60:] = np.roll(spoilt[60:], (14, -11), axis=(1, 2))  # the stage jumps
    track = rbc_mpi.track(spoilt)
    assert np.flatnonzero(track.lost).tolist() == [1, 20, 21, 30, *range(40, 46)]
    assert np.isnan(track.radii[track.lost]).all() and np.isnan(track.centres[track.lost]).all()
    assert np.nanmax(np.abs(track.radii - clean.radii)) < 0.05
    assert track.centres[60:] == pytest.approx(clean.centres[60:] + np.array([-11, 14]), abs=0.01)
    lost, jumps = track.warnings
    assert lost == "the array: the cell is lost in 10 of 80 frames (1, 20, 21, 30, 40, …)"
    assert "jumps at frame 60" in jumps


@pytest.mark.quick
def test_no_contour_depends_on_the_frame_before_it(frames):
    order = np.append(np.arange(10), np.random.default_rng(0).permutation(np.arange(10, 100)))
    in_turn, shuffled = rbc_mpi.track(frames[:100]).radii[order], rbc_mpi.track(frames[order]).radii
    step = (in_turn[:-1] - in_turn[1:]).ravel()

    def memory(radii):
        return (radii - in_turn)[1:].ravel() @ step / (step @ step)

    assert abs(memory(shuffled)) < 0.005 < memory(0.99 * shuffled + 0.01 * np.roll(shuffled, 1, 0))


def test_several_cells_are_numbered_in_a_picture(two_cells):
    tifffile.imwrite("two.tif", two_cells[:12])
    done = cli("track", "two.tif", "-o", "out.npz")
    assert refused(done, "two.tif: shows 2 cells: 1 at 6", "2 at 19", "--cell", "out.cells.png")
    assert sorted(os.listdir()) == ["out.cells.png", "two.tif"]  # noqa: PTH208
    for choice, radius in [(1, 30), (2, 40), ("200,50", 40), ((60, 70), 30)]:
        assert rbc_mpi.track("two.tif", cell=choice).radii.mean() == pytest.approx(radius, abs=0.1)
    for choice, words in [(3, "has no cell 3"), ("128,5", "no cell at 128,5"), ("b", "X,Y")]:
        with pytest.raises(rbc_mpi.InputError, match=words):
            rbc_mpi.track("two.tif", cell=choice)
    with pytest.raises(rbc_mpi.InputError, match="--plot FILE would show them"):
        command("fit movie two.tif --frame-rate 660 --exposure 0 --pixel-size 0.1")


def test_a_sheet_names_images_and_a_cell_in_them(two_cells, tmp_path):
    command("init .")
    tifffile.imwrite("two.tif", two_cells)
    (tmp_path / "folder").mkdir()
    for number, frame in enumerate(two_cells[:150]):
        Image.fromarray(frame).save(f"folder/frame{number}.png")
    rows = ["two.tif,a,small,1", 'folder,b,large,"190,60"', "two.tif,b,unsaid,"]
    (tmp_path / "samples.csv").write_text("\n".join(["file,condition,sample,cell", *rows]))
    study = {
        "samples": "samples.csv",
        "sample_settings": CAMERA | {"pixel_size": 0.1, "blur": 0.12},
    }
    study |= {key: [] for key in ("k_d", "frozen_scales", "figures", "fits")}
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    done = finish(
        tmp_path, [*SNAKEMAKE, "--cores=1", "results/cells.csv", "--configfile=study.yaml"]
    )
    assert done.returncode == 0, done.stderr
    small, large, *unsaid = read_table(tmp_path / "results/cells.csv").to_dict("records")
    assert (small["radius"], large["radius"]) == pytest.approx((3, 4), rel=0.01)
    assert [cell["radius"] for cell in unsaid] == pytest.approx([3, 4], rel=0.01)


@pytest.mark.quick
@pytest.mark.parametrize("what", ["black", "noise", "shading", "texture", "cut", "speck"])
def test_images_without_a_whole_cell_are_refused(frames, what):
    from scipy import ndimage

    rng, (y, x) = np.random.default_rng(0), np.indices((128, 128)) - 64
    mean = {
        "black": 0 * x,
        "noise": 0 * x + 500,
        "shading": 2000 * np.exp(-(x**2 + y**2) / 8000),
        "texture": 5000 + 3000 * ndimage.gaussian_filter(rng.normal(size=x.shape), 1.5),
        "cut": frames[0, :, :90],
        "speck": 500 + 2000 * (x**2 + y**2 < 9),
    }[what]
    with pytest.raises(rbc_mpi.InputError, match=r"no cell is found.*--cell X,Y"):
        rbc_mpi.track(rng.poisson(mean, (5, *mean.shape)))


@pytest.mark.quick
def test_saturation_is_warned_of(frames):
    assert rbc_mpi.track(frames[:12]).warnings == []
    for top in (255, 4095, 3900):
        (warning,) = rbc_mpi.track(np.minimum(frames[:12] * (top / 1700), top).round()).warnings
        assert "saturated" in warning


def speck(x, y, width=1.5):
    rows, columns = np.indices((128, 128))
    return np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * width**2))


AWKWARD = {
    "a bright dimple": lambda f: f + 1.3 * film(contours(40, 1, radius=2), drift=0),
    "a hot pixel": lambda f: np.maximum(f, 65535 * (speck(108, 64) == 1)),
    "a bright bead": lambda f: f + 2e5 * speck(8, 8),
    "a pixel that is no number": lambda f: np.where(speck(104, 64) == 1, np.nan, f),
    "a floating speck": lambda f: f + np.array([3000 * speck(88 + t, 70) for t in range(40)]),
}


@pytest.mark.quick
@pytest.mark.parametrize("what", AWKWARD)
def test_the_edge_is_told_from_what_lies_near_it(frames, what):
    clean, track = (rbc_mpi.track(one) for one in (frames[:40], AWKWARD[what](frames[:40])))
    off = (track.radii - clean.radii)[~track.lost]
    assert track.look == "ring" and np.abs(off).max() < 2 and np.std(off) < 0.1
    assert what != "a floating speck" or track.lost.any() or not track.seen.all()


@pytest.mark.quick
def test_a_dark_start_another_cell_and_a_change_of_focus_are_noticed(frames, two_cells):
    late = rbc_mpi.track(frames[:40] * (np.arange(40) > 13)[:, None, None])
    assert np.flatnonzero(late.lost).tolist() == list(range(14))
    swapped = rbc_mpi.track(np.concatenate([frames[:20], two_cells[20:40, :, :128]]))
    assert np.flatnonzero(swapped.lost).tolist() == list(range(20, 40))
    true = contours(300)
    blurred = np.concatenate([frames[:200], film(true[200:], spread=0.17, drift=0)])
    assert "out of focus" in rbc_mpi.track(blurred).warnings[-1]
    assert rbc_mpi.track(frames).warnings == []
    assert "seems to be ring" in rbc_mpi.track(frames[:10], look="halo").warnings[-1]


def test_a_cell_that_is_far_from_round_is_not_trusted():
    oval = contours(300) * (1 + 0.25 * np.cos(4 * np.pi * np.arange(400) / 400))
    fit = rbc_mpi.fit("movie", rbc_mpi.track(film(oval), pixel_size=0.1), blur=0.12, **CAMERA)
    assert warns(fit, "far from round")


def test_nothing_else_is_overwritten_and_a_terminal_shows_progress(frames, tmp_path):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, frames[:30])
    np.savez("mine.npz", radii=[1])
    terminal, its_other_end = pty.openpty()
    line = [*COMMAND, "track", "a.tif", "-o", "a.npz"]
    subprocess.run(line, stderr=its_other_end, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"tracking" in os.read(terminal, 10_000)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for output, words in [("a.npz", "--overwrite"), ("mine.npz", "--overwrite"), ("a.tif", ".npz")]:
        with pytest.raises(rbc_mpi.InputError, match=words):
            command(f"track b.tif -o {output}")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "30 of 168 radii" in command("track a.tif -o a.npz").stdout  # which is its own


@pytest.mark.quick
def test_stored_tracks_are_fitted_and_a_changed_or_later_one_is_refused():
    fit = rbc_mpi.fit("movie", DATA / "track-2.npz", frame_rate=660, exposure="0.8 ms", blur=0.12)
    assert recovers(fit, TRUTH) and fit.summary()["recording"]["lost_frames"] == [7, 30]
    with pytest.raises(rbc_mpi.InputError, match="plays at 25 frames a second"):
        rbc_mpi.fit("movie", DATA / "track-2.npz", exposure="0.8 ms")
    fit = rbc_mpi.fit("movie", DATA / "track-1.npz", exposure="0.8 ms", blur=0.12)
    assert recovers(fit, TRUTH) and fit.summary()["recording"]["lost_frames"] == [7]
    arrays = dict(np.load(DATA / "track-1.npz"))
    for change, words in [
        ({"rbc_mpi_track": 3}, "later"),
        ({"read": ["a video"]}, "plays at 660 frames a second"),
        ({"radii": arrays["radii"][9:]}, "match"),
    ]:
        np.savez("changed.npz", **arrays | change)
        with pytest.raises(rbc_mpi.InputError, match=words):
            rbc_mpi.fit("movie", "changed.npz", exposure=0)
