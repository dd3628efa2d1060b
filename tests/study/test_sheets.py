"""A sheet of samples, however it is saved: each row and column is used, or named as unused."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.fitting.curves import read_curves
from rbc_mpi.fitting.settings import Options
from rbc_mpi.study.sheet import read_samples
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.tables import read_table, stack, to_csv
from tests.fitting.checks import FLAT, plain_fit_of
from tests.support import ROOT

pytestmark = pytest.mark.quick


def workbook(path, **worksheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in worksheets.items():
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, 1):
            for index, value in enumerate(row, 1):
                cell = sheet.cell(number, index, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # and no formula
    book.save(path)
    return path


def samples_in(path):
    said, shared = [], {"exposure": 0, "frame_rate": 100}
    return list(read_samples(str(path), shared, said.append).values()), "\n".join(said)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "samples.csv").write_text(text, encoding)
        return samples_in(tmp_path / "samples.csv")

    return read


@pytest.mark.parametrize("first", ["sample", "file", "condition"])
@pytest.mark.parametrize("form", ["csv", "xlsx", "spaces"])
def test_a_row_that_begins_like_a_comment_is_used_or_named(tmp_path, read, first, form):
    keys = sorted(["sample", "file", "condition"], key=lambda key: key != first)
    marks = ["#", "%", "!", "//", "# "]
    rows = [[f"{mark}{i}.npy", f"b{i}.npy", f"c{i}.npy"] for i, mark in enumerate(marks)]
    rows = [["# made today"], keys, *rows]
    if form == "xlsx":
        samples, said = samples_in(workbook(tmp_path / "s.xlsx", one=rows))
    else:
        samples, said = read("\n".join(map(", "[form == "spaces"].join, rows)))
    found = {"sample": [s.title for s in samples], "condition": [s.condition for s in samples]}
    found["file"] = [s.options.table.removeprefix(f"{tmp_path}/") for s in samples]
    assert found[first] == ["#0.npy", "%1.npy", "!2.npy", "//3.npy"]
    assert "line 7: taken for a comment" in said and "line 3: '#0.npy' begins like" in said
    assert ("line 1" in said) == (form == "spaces")  # where a comment's words are cells


def test_a_file_that_is_commented_out_stays_out(tmp_path, read):
    (tmp_path / "a.npy").touch()
    samples, said = read("# file,condition\n#a.npy,x\nb.npy,x\n")
    assert [s.title for s in samples] == ["b"] and "line 2: taken for a comment" in said


def test_what_lies_around_the_table_is_named(tmp_path):
    rows = [["z.npy", "x"], ["file", None, "condition"], ["a.npy", "old", 0.5, None, "ask Kim"]]
    path = workbook(tmp_path / "s.xlsx", May=rows, June=[["file", "condition"], ["b.npy", "x"]])
    (sample,), said = samples_in(path)
    assert sample.condition == "0.5" and "line 1: above the header" in said
    assert "column 2 has no name" in said and "column 5 has" in said and "'June' is not" in said


def test_a_merged_cell_belongs_to_all_its_rows(tmp_path):
    rows = [["file", "condition", "fps"], ["a.npy", "x", 660], ["b.npy"], ["c.npy", "y"]]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "s.xlsx", one=rows))
    for area in ("B2:B3", "C2:C3"):
        book["one"].merge_cells(area)
    book.save(path)
    found = [(s.condition, s.options.frame_rate) for s in samples_in(path)[0]]
    assert found == [("x", 660), ("x", 660), ("y", 100)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('file,condition,note\na.npy,x,"oops\nb.npy,x,\n', "line 2: a quotation mark"),
        ('file,condition,note\na.npy,x,"\nb.npy,x,"\nc.npy,x,\n', "line 2: a quotation mark"),
        ("file,condition\na.npy,x\ncondition,file\nx,b.npy\n", "line 3: a second header"),
        ("file,condition,fps,Frame rate\na.npy,x,1,2\n", "'fps' and 'Frame rate' both mean"),
        ("file,condition,name,sample\na.npy,x,1,2\n", "'name' and 'sample' both mean"),
        ("file,condition,donor\na.npy,x,\n", "line 2: its donor is missing"),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("exposure time (ms)", "0.8", "exposure", 8e-4),
        ("Exposure_ms", "0.8", "exposure", 8e-4),
        ("ExposureTime [µs]", "800", "exposure", 8e-4),
        ("frames per second", "660", "frame_rate", 660),
        ("frames/s", "660", "frame_rate", 660),
        ("FrameRate (fps)", "660", "frame_rate", 660),
        ("pixel size (nm/px)", "65", "pixel_size", 0.065),
        ("Temp (C)", "37", "temperature", 310.15),
        ("temperature °C", "37", "temperature", 310.15),
    ],
)
def test_a_labs_name_for_a_setting(read, header, cell, key, value):
    (sample,), said = read(f"file,condition,{header}\na.npy,x,{cell}\n")
    assert getattr(sample.options, key) == pytest.approx(value) and not said


def test_a_column_that_nearly_names_a_setting_gets_a_warning(read):
    near = ["exposre", "camera exposure (ms)", "frame interval (ms)", "um/pixel", "T (°C)", "table"]
    (sample,), said = read(f"file,condition,donor,date,notes,{','.join(near)}\na.npy,x{',1' * 9}\n")
    assert [line.split("'")[1] for line in said.splitlines()] == near
    assert Path(sample.options.table).name == "a.npy" and len(sample.remarks) == 9


def test_the_column_cell_names_a_sample_or_chooses_within_a_file(read):
    def cells(text):
        return [(s.title, getattr(s.options, "cell", None)) for s in read(text)[0]]

    one, two = ("1", "2") if "cell" in Options.model_fields else (None, None)
    assert cells("file,condition,cell\na.npy,x,1\nb.npy,x,2") == [("1", None), ("2", None)]
    assert cells("file,condition,cell,name\na.npy,x,1,Kim") == [("Kim", one)]
    several = "file,condition,cell\na.npy,x,1\na.npy,x,2\nb.npy,x,1"
    assert cells(several) == [("a 1", one), ("a 2", two), ("b 1", one)]


def test_names_and_conditions_stay_distinct(read):
    titles = ["α1", "β1", "細胞", "对照", "A", "a", "cell 7", "é9", "?", "??"]
    conditions = ["α1", "β1", "1 mM", "1 MM", "1 µM", "Control", "control", "NA", "None", "1"]
    rows = (f"a.npy,{title},{one}\n" for title, one in zip(titles, conditions, strict=True))
    samples, said = read("file,sample,condition\n" + "".join(rows))
    names = [s.name for s in samples]
    assert [s.title for s in samples] == titles and len({n.casefold() for n in names}) == 10
    assert names[:5] == titles[:5] and names[6:8] == ["cell_7", "9"]
    assert [s.condition for s in samples] == [c.replace("control", "Control") for c in conditions]
    assert "'1 MM' are taken as two" in said and "'control' are taken as one" in said


def test_only_settings_decide_the_decimal_mark(read):
    (sample,), said = read('file,condition,note,exposure (ms)\na.npy,"1,5","2,5",1.250\n')
    assert (sample.condition, sample.options.exposure, said) == ("1,5", 1.25e-3, "")
    (sample,), said = read("file;condition;fps\na.npy;x;1.000\n")
    assert sample.options.frame_rate == 1 and "line 2: '1.000' is taken as 1. If it is 1000" in said


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk"])
def test_an_east_asian_code_page_gets_a_warning(read, encoding):
    assert "line 2: the file is not in UTF-8" in read("file,condition\na.npy,正常\n", encoding)[1]


TEXT = st.lists(
    st.sampled_from([*"aZ07é,;|'\"=+-#%!$(α細，（", "  ", "1,5", "1.250", "NA", "//"]),
    min_size=1,
    max_size=4,
).map(lambda parts: "".join(parts).strip() or "x")
SETTINGS = st.tuples(st.sampled_from([660, 99.5, 500.125]), st.sampled_from([0.8, 1.25, 1]))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    rows=st.lists(st.tuples(TEXT, TEXT, SETTINGS), min_size=1, max_size=4),
    order=st.permutations(range(6)),
    separator=st.sampled_from([",", ";", "\t", "|", "xlsx"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    dialect=st.tuples(st.sampled_from(["\n", "\r\n", "\r"]), st.booleans(), st.sampled_from(".,")),
)
def test_no_way_of_saving_a_sheet_is_misread(
    tmp_path_factory, rows, order, separator, encoding, dialect
):
    path, (ending, quoted, decimal) = tmp_path_factory.mktemp("sheet") / "samples", dialect
    rows = [*rows, ("last", "row", (660, 0.8))]  # 0.8 shows which mark is the decimal one
    table = [["sample", "file", "condition", "Note", "fps", "exposure time (ms)"]]
    for i, (text, note, numbers) in enumerate(rows):
        if separator != "xlsx":
            numbers = [str(number).replace(".", decimal) for number in numbers]
        table.append([f"#{i}{text}", f"{i}  {text}.npy", f"%{i}{text}", f"!.{note}", *numbers])
    table = [[row[index] for index in order] for row in table]
    if separator == "xlsx":
        workbook(path, one=table)
    else:
        text, quoting = io.StringIO(), csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
        writer.writerows(table)
        path.write_bytes(text.getvalue().encode(encoding))
    samples, _ = samples_in(path)
    for i, (sample, (text, note, (rate, exposure))) in enumerate(zip(samples, rows, strict=True)):
        assert (sample.title, sample.condition) == (f"#{i}{text}", f"%{i}{text}")
        assert Path(sample.options.table) == path.parent / f"{i}  {text}.npy"
        assert sample.remarks == {("note", "Note"): f"!.{note}"}
        assert sample.options.frame_rate == rate
        assert sample.options.exposure == pytest.approx(exposure / 1000)


def test_text_is_no_formula_and_reads_back_the_same(tmp_path):
    rows = [{"=1+1": text, "'@x": "007", "n": -1.5} for text in ["=A1", "'=A1", "-ATP", "NA", "'a"]]
    (tmp_path / "table.csv").write_text(text := to_csv(stack(rows)))
    assert text.startswith("'=1+1,''@x,n\n'=A1,007,-1.5\n")
    assert read_table(tmp_path / "table.csv").to_dict("records") == rows


def hiding(path, rows, numbers):
    book = openpyxl.load_workbook(workbook(path, data=rows))
    for number in numbers:
        book["data"].row_dimensions[number].hidden = True
    book.save(path)
    return path


def test_hidden_rows_are_no_samples(tmp_path):
    rows = [["file", "condition"], *([f"{name}.npy", "x"] for name in "abcd")]
    samples, said = samples_in(hiding(tmp_path / "s.xlsx", rows, [1, 3, 4]))
    assert [sample.name for sample in samples] == ["a", "d"] and "lines 3-4: hidden" in said
    with pytest.raises(InputError, match="lines 2-5: all rows are hidden"):
        samples_in(hiding(tmp_path / "s.xlsx", rows, [2, 3, 4, 5]))


def test_hidden_rows_leave_a_spectrum_and_curves_but_not_a_recording(tmp_path):
    table = ROOT / "config/measurements/yoon2009_oxy_discocyte.csv"
    rows = [row for row in csv.reader(table.read_text().splitlines()) if not row[0].startswith("#")]
    hidden = rbc_mpi.fit("contour", hiding(tmp_path / "a.xlsx", rows, [2, 3]), radius=4.22, **FLAT)
    deleted = workbook(tmp_path / "b.xlsx", data=rows[:1] + rows[3:])
    assert hidden.parameters == rbc_mpi.fit("contour", deleted, radius=4.22, **FLAT).parameters
    assert "lines 2-3: hidden" in hidden.warnings[0]

    rows = [["p", "tension"], [0, 0], [0.5, 900], [1, 100]]
    curves = read_curves(str(hiding(tmp_path / "c.xlsx", rows, [3])), {}, 300)
    assert curves.curves[0].at(0.5) == pytest.approx(50) and "line 3: hidden" in curves.notes[0]

    radii = np.round(SyntheticCell().movie(300, 32, seed=1)[0], 5).tolist()
    movie = hiding(tmp_path / "d.xlsx", radii, range(20, 280))
    summary = plain_fit_of(movie, blur=0).summary()
    assert summary["recording"]["frames"] == 300
    assert any("the hidden lines 20-" in text for text in summary["warnings"])
