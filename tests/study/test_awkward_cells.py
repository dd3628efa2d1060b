"""Awkward names, columns and cells on their way through the workflow. All data are synthetic."""

import json
import re

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.image import imread

from rbc_mpi.fitting.report import Fit
from rbc_mpi.paper.products import contents, products_of
from rbc_mpi.study.cell_jobs import fit_cells
from rbc_mpi.study.conditions import compare
from rbc_mpi.study.product import Inputs
from rbc_mpi.study.settings import Study
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.tables import read_table, stack, to_csv
from tests.fitting.checks import plain
from tests.support import ROOT, cli, cli_process
from tests.workflow.running import TINY, succeed

RARE = "\U00017000"  # a Tangut character, which machines are unlikely to have a font for
CAMERA = plain(frame_rate=660, exposure=8e-4, y_unit="um", blur=0)


@pytest.fixture
def movie(tmp_path):
    np.save(path := tmp_path / "synthetic  cell.npy", SyntheticCell().movie(800, 64, seed=1)[0])
    return path


def test_an_awkward_sheet_through_the_workflow(tmp_path, movie):
    assert cli("init", tmp_path).returncode == 0
    psd = ROOT / "config/measurements/betz2009_normal.csv"
    rows = [
        "sample,file,condition,fps,exposure time (ms),y_unit,kind,=1+1,status,kappa,kappa_error,"
        "Donor ID,frame interval",
        f"#1,{movie.name},</script>,660,0.8,um,,=A1,fresh,5,1,007,",
        f"<!--<script>$x^$,{movie.name},NA,660,0.8,um,,,old,5,1,010,",
        "α1</script>,missing.npy,NA,660,0.8,um,,,old,5,1,010,",
        f"細胞,{psd},$x^$,,,,psd,,old,5,1,010,",
    ]
    (tmp_path / "sheet.csv").write_text("\n".join(rows))
    study = {"samples": "sheet.csv", "k_d": [], "frozen_scales": [], "samples_label": RARE}
    study["fits"] = [{"name": "psd", "kind": "psd", "table": str(psd), "label": "</script>"}]
    study["atp_pair"] = []
    said, out = succeed(tmp_path, **study), tmp_path / "results"
    assert said.index("'frame interval' is no setting") < said.index("rule cell")
    assert said.count("no installed font has") == 1

    cells = read_table(out / "cells.csv")
    first, second, failed, bounded = cells.to_dict("records")
    assert list(cells["sample"]) == [row.split(",")[0] for row in rows[1:]]
    assert list(cells.condition) == ["</script>", "NA", "NA", "$x^$"]
    flags = "--frame-rate 660 --exposure 8e-4 --y-unit um --json"
    alone = cli("fit", "movie", movie, *flags.split())
    kappa = json.loads(alone.stdout)["parameters"]["kappa"]["value"]
    assert first["kappa"] == second["kappa"] == pytest.approx(kappa)
    assert (first["=1+1"], first["Donor ID"], first["donor_id"]) == ("=A1", "007", "007")
    assert not re.search("(?m)(^|,)=", (out / "cells.csv").read_text())
    assert (failed["status"], failed["sheet_status"]) == ("failed", "old")
    assert np.isnan(failed["kappa"]) and failed["sheet_kappa"] == 5
    assert np.isnan(bounded["kappa"]) and bounded["kappa_bound"] == "no bound"
    compared = read_table(out / "conditions.csv").query("parameter == 'kappa'")
    assert list(compared.cells) == [1, 1, 0] and compared.bounds[2] == "細胞: no bound"
    row = read_table(out / "fits.csv").set_index("parameter").loc["kappa"]
    assert row[["value", "error", "si_value", "si_error"]].isna().all()
    assert (row["bound"], row["low_95"]) == ("no bound", 0)

    succeed(tmp_path, "--report=report.html", **study)
    page = (tmp_path / "report.html").read_text()
    scripts = dict(re.findall(r'(?s)<script id="([\w-]+)">\s*var \w+ = (.*?);?\s*</script>', page))
    types = [one["mime_type"] for one in json.loads(scripts["results"]).values()]
    assert types.count("image/png") == 6
    assert not any("<script" in scripts[name] for name in ("results", "workflow-desc"))
    front = json.loads(scripts["workflow-desc"])
    assert "kappa not determined (no bound)" in front and "frame interval" in front

    (out / "cells/mine.png").write_text("the user's own")
    (tmp_path / "sheet.csv").write_text("\n".join(rows[:2]))
    succeed(tmp_path, "results/cells.csv", **study)
    assert {path.name for path in (out / "cells").iterdir()} == {"1.json", "1.png", "mine.png"}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("method", "broken", "reason"),
    [
        ("summary", lambda _: {"poor": np.True_}, "TypeError"),
        ("summary", lambda _: {"value": float("nan")}, "ValueError"),
        ("plot", lambda *_: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_any_failure_of_a_cell_is_its_status(tmp_path, movie, monkeypatch, method, broken, reason):
    monkeypatch.setattr(Fit, method, broken)
    fit_cells(json.dumps({"kind": "movie", "table": str(movie)} | CAMERA), tmp_path / "cell")
    assert reason in json.loads((tmp_path / "cell.json").read_text())["problem"]
    assert imread(tmp_path / "cell.png").std() > 0


@pytest.mark.quick
def test_a_condition_of_bounds_is_no_reference():
    cells = [{"sample": "s", "condition": "a", "kappa_bound": "above 12 kT"}]
    cells += [{"condition": c, "kappa": k, "kappa_error": 1} for c, k in [("b", 5), ("c", 7)]]
    first, _, last = compare(stack(cells))
    assert first["bounds"] == "s: above 12 kT" and "mean" not in first
    assert (last["reference"], last["difference"]) == ("b", 2)


@pytest.mark.quick
def test_an_undetermined_tension_gives_no_ratio(tmp_path):
    pair = ["normal", "depleted"]
    fits = [{"name": name, "kind": "psd", "table": "unread.csv"} for name in pair]
    study = Study.model_validate(TINY | {"fits": fits, "atp_pair": pair, "output": str(tmp_path)})
    row = {"parameter": "tension", "value": None, "error": None, "determined": False}
    rows = [row | {"fit": "depleted", "bound": "above 12 kT/µm²"}]
    rows += [row | {"fit": "normal", "value": 900, "error": 40, "determined": True}]
    spectrum = stack([{"series": "data", "x": np.arange(1, 9), "y": 1.0, "residual": 0.1}])
    tables = {"fits": stack(rows), "fit_normal": spectrum, "fit_depleted": spectrum}
    table = products_of(study)["atp_comparison"].table(Inputs(study, {}, tables))
    (tmp_path / "atp_comparison.csv").write_text(to_csv(stack(table)))
    shown = [row for row in contents(study)["findings"] if "tension" in row["finding"]]
    assert [row["value"] for row in shown] == ["not determined"] * 3
    assert all("above 12 kT/µm²" in row["remark"] for row in shown[:2])


def install_a_font(folder):
    """One whose only character is a black square."""
    pen, font = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in [(0, 900), (900, 900), (900, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    glyphs = {".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()}
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(RARE): "square"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    folder.mkdir(parents=True)
    font.save(folder / "squares.ttf")


def test_a_label_is_drawn_with_any_font_that_has_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path / "matplotlib"))
    table = ROOT / "config/measurements/yoon2009_oxy_discocyte.csv"

    def said_and_ink():
        flags = ["--radius=4.22", f"--label={RARE * 9}", f"--plot={tmp_path / 'fit.png'}"]
        done = cli_process("fit", "contour", table, "--geometry=plane", *flags)
        assert done.returncode == 0 and "Glyph" not in done.stderr, done.stderr
        return done.stderr, (imread(tmp_path / "fit.png")[:45, :, 0] < 0.1).sum()

    said, boxes = said_and_ink()
    assert said.count("no installed font has") == 1
    install_a_font(tmp_path / "share/fonts")
    said, squares = said_and_ink()
    assert "no installed font" not in said and squares > max(4000, 1.5 * boxes)
