"""From a folder of synthetic films to the comparison of conditions, by command and in Python."""

import json
import shutil

import numpy as np
import pytest
import tifffile

import rbc_mpi
from rbc_mpi.tables import read_table
from rbc_mpi.workflow.day import _sheet_of
from tests.imaging.fields import field, outlines
from tests.support import agree, cli, refused

FRAMES = 800
DRUG = "drug <img src=x onerror=alert(1)> {1}"
FILM = "=1+1 <b>&amp;"
SPIKY, SOUND = f"{DRUG}/{FILM} #1", "control/a #2"
# What we know of these cells, which such short films could not tell.
KNOWN = {"exposure": "0.8 ms", "geometry": "sphere", "fix": {"shear_modulus": 0, "active_force": 0}}
FLAGS = ["--exposure=0.8 ms", "--geometry=sphere", "--fix=shear_modulus=0", "--fix=active_force=0"]


def write(path, frames):
    about = {"axes": "TYX", "unit": "um", "finterval": 1 / 660}
    tifffile.imwrite(path, frames, imagej=True, resolution=(10, 10), metadata=about)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """The folder of the films, and that of the command's results."""
    films, out = tmp_path_factory.mktemp("films"), tmp_path_factory.mktemp("day") / "my results"
    for name in ("control", DRUG):
        (films / name).mkdir()
    places = [(64, 64), (192, 64), (290, 64)]
    cells = {place: outlines(FRAMES, seed) for seed, place in enumerate(places)}
    write(films / "control/a.tif", field(cells, (300, 128)))
    (films / "control/broken.tif").write_bytes((films / "control/a.tif").read_bytes()[:100])
    (films / "control/notes.txt").write_text("no film")
    rbc_mpi.synthetic_film(films / DRUG / f"{FILM}.tif", FRAMES, cells=3, spiky=1, tension=600)
    done = cli("cells", films, "-o", out, "--cores=2", "--label=</title>", *FLAGS)
    assert done.returncode == 0 and "control: 2 of 4 cells count" in done.stdout, done.stderr
    return films, out


def again(day, **changes):
    """The tables of another run, and the kinds of file that it has made anew."""
    films, out = day
    kinds = {"contours": "contours/*/*.npz", "fits": "cells/*[!n].json", "page": "review.html"}

    def dates():
        return {k: [f.stat().st_mtime_ns for f in sorted(out.glob(v))] for k, v in kinds.items()}

    before = dates()
    cells, conditions = rbc_mpi.cells(films, out, label="</title>", **KNOWN | changes)
    return cells.set_index("sample"), conditions, {k for k, v in dates().items() if v != before[k]}


def test_each_cell_has_a_row_and_only_sound_ones_are_compared(day):
    cells, conditions, remade = again(day)
    assert not remade and list(cells.condition) == ["control"] * 4 + [DRUG] * 3
    reasons = ["", "", "cut by the border", "broken.tif", "spiky", "", ""]
    for found, expected in zip(cells.excluded, reasons, strict=True):
        assert expected in found and bool(expected) == bool(found)
    sound = cells[cells.excluded == ""]
    found, truth = (sound.tension, sound.tension_error), np.array([120, 120, 600, 600])
    assert agree(*found, truth) and not agree(*found, truth[::-1])
    control, drug = conditions.query("parameter == 'tension'").to_dict("records")
    assert [(row["cells"], row["excluded_cells"]) for row in (control, drug)] == [(2, 2), (2, 1)]
    assert (
        drug["mean"] == pytest.approx(sound.tension[2:].mean()) and drug["reference"] == "control"
    )


def test_the_day_has_one_blur_which_narrows_each_cells_error(day):
    sound = read_table(day[1] / "cells.csv").query("excluded == ''")
    ((blur, error),) = set(zip(sound.blur, sound.blur_error, strict=True))
    assert agree(blur, error, 0.12) and not agree(blur, error, 0.25)
    (shared,) = json.loads((day[1] / "blur/control_a.json").read_text()).values()
    alone = rbc_mpi.fit("movie", day[1] / "contours/control_a/1.npz", **KNOWN).parameters
    assert shared["cells"] == 4 and sound.kappa_error[0] < 0.9 * alone["kappa"]["error"]


def test_a_verdict_is_obeyed_and_recorded_and_fits_nothing_again(day, capfd):
    verdicts = day[1] / "review.csv"
    verdicts.write_text(f'Sample;Verdict;Note\n"{SPIKY}";Keep;\n{SOUND};exclude;dust\n')
    cells, conditions, remade = again(day)
    assert remade == {"page"} and list(conditions.query("parameter == 'kappa'").cells) == [1, 3]
    assert cells.excluded[SPIKY] == "" and "kept, although it is spiky" in cells.overruled[SPIKY]
    assert (cells.excluded[SOUND], cells.overruled[SOUND]) == ("dust", "excluded")

    verdicts.write_text(f"sample,verdict\n{SOUND},maybe\n")
    with pytest.raises(rbc_mpi.InputError, match="line 2: the verdict must be"):
        again(day)
    verdicts.write_text(f"sample,verdict,x_pixel,y_pixel\n{SOUND},exclude,64,64\n")
    with pytest.raises(rbc_mpi.RbcError, match="not all is done"):
        again(day)
    assert "is now another cell" in capfd.readouterr().err
    verdicts.unlink()


def test_a_change_of_the_fit_tracks_nothing_again(day):
    cells, _, remade = again(day, blur="120 ± 5 nm")
    assert remade == {"fits", "page"} and (cells.overruled == "").all()
    assert (cells.blur[SOUND], cells.blur_error[SOUND]) == pytest.approx((0.12, 0.005))


@pytest.mark.system
def test_a_person_overrules_verdicts_in_a_browser(day):
    from playwright.sync_api import sync_playwright

    requests, dialogs, note = [], [], '=A1, "dust" <i>'
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.on("request", lambda request: requests.append(request.url.partition(":")[0]))
        page.on("dialog", dialogs.append)
        page.on("pageerror", dialogs.append)
        page.goto((day[1] / "review.html").as_uri())
        assert page.title() == "</title>: review" and SPIKY in page.locator("h3").all_inner_texts()
        spiky, sound = (page.locator("article", has_text=name) for name in (SPIKY, SOUND))
        page.locator(".field a").nth(1).click()
        assert page.url.endswith(sound.get_attribute("id"))
        assert sound.locator("circle").count() > 10 and "kT" in sound.inner_text()
        film = sound.locator("img")
        assert len({film.screenshot() for _ in range(8)}) > 1  # it moves
        spiky.get_by_label("counts").check()
        sound.get_by_label("counts").uncheck()
        sound.get_by_label("Your reason").fill(note)
        with page.expect_download() as saved:
            page.get_by_role("button").click()
        saved.value.save_as(day[1] / saved.value.suggested_filename)
        assert "'=A1" in (day[1] / "review.csv").read_text()

        cells, _, _ = again(day)
        assert (cells.excluded[SPIKY], cells.excluded[SOUND]) == ("", note)
        page.reload()
        assert sound.get_by_label("Your reason").input_value() == note
        assert spiky.get_by_label("counts").is_checked() and "Overruled" in spiky.inner_text()
    assert not dialogs and set(requests) <= {"file", "data", "blob"}
    (day[1] / "review.csv").unlink()


def test_a_sheet_names_one_cell_or_all_and_pairs_its_donors(day, tmp_path):
    (film := tmp_path / "film.tif").hardlink_to(day[0] / DRUG / f"{FILM}.tif")
    rows = [f"{film},{row}" for row in ("x,2,A,one", "y,3,A,two", "x,3,B,three", "y,,B,field")]
    (tmp_path / "s.csv").write_text("\n".join(["file,condition,cell,Donor,name", *rows]))
    short = {"frame_range": "0-499", "blur": 0.12}
    cells, conditions = rbc_mpi.cells(tmp_path / "s.csv", tmp_path / "out", **KNOWN, **short)
    assert list(cells["sample"]) == ["one", "two", "three", "field #1", "field #2", "field #3"]
    assert cells.kappa[1] == cells.kappa[2] == cells.kappa[5] != cells.kappa[0]
    assert (conditions.replicate[1], conditions.test[1]) == ("donor", "paired t, 2 pairs")
    film.unlink()  # as when it is archived
    later, _ = rbc_mpi.cells(tmp_path / "s.csv", tmp_path / "out", **KNOWN, **short)
    assert later.equals(cells)


def test_what_is_wrong_is_named_before_any_work(day, tmp_path):
    out = tmp_path / "out"
    assert refused(cli("cells", day[0], "-o", out), "exposure: is needed")
    assert refused(cli("cells", day[0], "-o", out, "--exposure=long"), "exposure")
    assert refused(cli("cells", tmp_path / "absent", "-o", out), "no such folder")
    assert refused(cli("cells", tmp_path, "-o", out), "holds no films")
    (tmp_path / "cells.csv").write_text("mine")
    assert refused(cli("cells", day[0], "-o", tmp_path, *FLAGS), "Name another folder")
    assert (tmp_path / "cells.csv").read_text() == "mine" and not (out / "contours").exists()


@pytest.mark.quick
def test_a_split_recording_is_one_film_and_each_series_is_one(tmp_path):
    (folder := tmp_path / "a").mkdir()
    one, other = (field({(64, 64): outlines(300, seed)}, (128, 128)) for seed in (1, 2))
    for name, frames in {"run": one[:150], "run_1": one[150:], "f_1": one, "f_2": other}.items():
        write(folder / f"{name}.tif", frames)
    with tifffile.TiffWriter(folder / "stage.ome.tif") as file:
        for frames in (one, other):
            file.write(frames[:20], metadata={"axes": "TYX"})
    names = ["a/f_1", "a/f_2", "a/run", "a/stage.ome series 1", "a/stage.ome series 2"]
    assert list(_sheet_of(tmp_path, tmp_path / "out", None)["sample"]) == names
    write(tmp_path / "stray.tif", one)
    with pytest.raises(rbc_mpi.InputError, match=r"stray\.tif: is in no condition"):
        _sheet_of(tmp_path, tmp_path / "out", None)


@pytest.mark.quick
def test_a_folder_as_a_lab_leaves_it(tmp_path, capsys):
    frames = field({(64, 64): outlines(100, 1)}, (128, 128))
    for name in ("2 mM/Kim", "2 mM/notes", "10 mM", "Empty", "results/sources"):
        (tmp_path / name).mkdir(parents=True)
    for number, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"10 mM/{number}.tif", frame)
    for name in ("2 mM/Kim/x.tif", "2 mM/Kim/y.tif", "2 mM/x.tif", "2 mM/x.tiff", "results/a.tif"):
        write(tmp_path / name, frames[:20])
    for name in ("scale.tif", "2 mM/snapshot.tif"):
        tifffile.imwrite(tmp_path / name, frames[0])
    (tmp_path / "results/sources/cells.json").touch()
    sheet = _sheet_of(tmp_path, tmp_path / "out", None)
    assert list(sheet["sample"]) == [
        "2 mM/Kim/x",
        "2 mM/Kim/y",
        "2 mM/x.tif",
        "2 mM/x.tiff",
        "10 mM",
    ]
    said = capsys.readouterr().err
    assert "Empty: holds no film" in said and "Kim: its films are pooled" in said
