"""Tables as people save them. All numbers here are synthetic."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.fitting import atp, powers
from rbc_mpi.readers.binary import Given
from rbc_mpi.readers.reading import Reading
from rbc_mpi.readers.tables import read_measurement
from rbc_mpi.readers.text import parse
from tests.fitting.checks import FLAT

pytestmark = pytest.mark.quick

COLUMNS = {
    "atp": atp.COLUMNS,
    "contour": powers.CONTOUR_COLUMNS,
    "psd": powers.PSD_COLUMNS,
    "spectrum": powers.SPECTRUM_COLUMNS,
}
ROWS = [(0.5, 234.5, 11.0), (2.25, 42.8, 2.5), (10.0, 3.81, 0.25), (1250.0, 0.0969, 0.005)]
HEADER = "f (Hz),PSD (nm^2/Hz)\n"


def read(folder, content, kind="psd", **reading):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurement(folder / "t.csv", COLUMNS[kind], Reading(**reading))


def is_clean(found):
    expected = np.transpose(ROWS) * [[1], [1e-6], [1e-6]]
    return np.allclose([found.x, found.y, found.error], expected, rtol=1e-12, atol=0)


@settings(max_examples=200)
@given(
    header=st.sampled_from(
        [
            ("frequency (Hz)", "psd (nm^2/Hz)", "psd error (nm^2/Hz)"),
            ("f [Hz]", "PSD [nm²/Hz]", "SEM"),
            ("Frequency / Hz", "PSD / nm^2 Hz^-1", "± / nm^2 Hz^-1"),
            ("FREQ (1/s)", "S(f) (nm2 s)", "err (nm2 s)"),
        ]
    ),
    separator=st.sampled_from([",", ";", "\t", "   ", ", "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Cell 7, 23 °C\n\n", "# PSD against frequency\n", "sep=;\n", "# "]),
    between=st.sampled_from(["", "\n", "# a remark, 1, 2\n"]),
    extra=st.booleans(),
    order=st.permutations(ROWS),
)
def test_saved_in_any_way(
    tmp_path_factory, header, separator, comma, encoding, ending, above, between, extra, order
):
    def spell(number):
        return str(number).replace(".", "," if comma and "," not in separator else ".")

    rows = [[*header, "cell"], *([*map(spell, row), "a7"] for row in order)]
    lines = [separator.join(row[: 3 + extra]) + "\n" for row in rows]
    text = above + lines[0] + between.join(lines[1:])
    found = read(tmp_path_factory.mktemp("t"), text.replace("\n", ending).encode(encoding))
    assert is_clean(found) and found.notes == []


def test_a_workbook_with_a_title_a_row_of_units_and_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("data")
    for row in [["Cell 7"], [], ["frequency", "PSD", "error"], ["Hz", "nm^2/Hz"], *ROWS]:
        sheet.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    assert is_clean(read_measurement(tmp_path / "t.xlsx", COLUMNS["psd"], Reading()))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="choose with --sheet"):
        read_measurement(tmp_path / "t.xlsx", COLUMNS["psd"], Reading())
    assert is_clean(read_measurement(tmp_path / "t.xlsx", COLUMNS["psd"], Reading(sheet="data")))


@pytest.mark.parametrize(
    ("header", "flags"), [("", {"error": "3"}), ("a b c\n", {"x": "a", "y": "2", "error": "c"})]
)
def test_columns_and_units_by_flag(tmp_path, header, flags):
    text = header + "\n".join(" ".join(map(str, row)) for row in ROWS)
    assert is_clean(read(tmp_path, text, x_unit="Hz", y_unit="nm^2/Hz", **flags))


def test_percent_errors_and_spreadsheet_errors(tmp_path):
    found = read(tmp_path, "f (cycles/s),PSD (um^2/Hz),error %\n3,40,5\n#DIV/0!,1,1")
    assert [found.x[0], found.error[0]] == pytest.approx([3, 2]) and "line 3" in found.notes[0]


def test_radians_are_not_cycles(tmp_path):
    found = read(tmp_path, "omega (rad/s),PSD (nm^2/Hz)\n6.283185307179586,1")
    assert found.x[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,PSD (nm^2/Hz)\n1,2", "line 1: 'frequency' has no unit"),
        ("1 2\n3 4", "line 1: the frequency column has no unit"),
        ("title\nf (Hz),PSD (nm)\n1,2", "line 2: 'nm' is no unit of PSD"),
        ("omega (1/s),PSD (nm^2/Hz)\n1,2", "line 1: .* cycles or radians"),
        ("f (Hz),PSD a (nm^2/Hz),PSD b (nm^2/Hz)\n1,2,3", "line 1: .* choose with --y"),
        ("f (Hz);PSD (nm^2/Hz)\n1,250;2", "line 2: '1,250' could be 1.25 or 1250"),
        ("f (Hz);PSD (nm^2/Hz)\n1,5;2\n2.5;1", "line 3: '2.5' has another decimal mark"),
        (HEADER + "1,2\n0,5,3,2", "line 3: has more numbers than the header"),
        (HEADER + "1,2\n2,1O.5", "line 3: '1O.5' is not a number"),
        (HEADER + "1,2\n-2,1", "line 3: -2 cannot be negative"),
        (HEADER[:-1] + ',note\n1,2,"\n2,1,"\n3,1,x', "line 2: a quotation mark"),
        ("f(Hz) PSD(nm^2/Hz) err n\n1 2 1 9\n2 1 1 9\n3   1 9", "line 4: has fewer numbers"),
        ("log10 f (Hz),PSD (nm^2/Hz)\n1,2", "line 1: .* transformed"),
        (HEADER, "line 1: no numbers follow"),
        ("", "line 1: no header"),
        ("PK\x03\x04 broken", "not a readable xlsx"),
        (HEADER + "1,2\n" * 100_001, "more than the limit of 100000 rows"),
        ("x" * 10_000_001, "larger than the limit of 10 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(tmp_path, text)


def test_every_dropped_row_is_reported(tmp_path):
    found = read(tmp_path, HEADER + "0,9\n1,2\n2,\n3,NaN\n4,-1\n5,1\nmean,3\n")
    assert found.x.tolist() == [1, 5]
    assert [note.split("line ")[1][0] for note in found.notes] == list("24568")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["r", ".17e", ",.3f"]))
def test_numbers_survive_either_decimal_mark(number, form):
    text = repr(number) if form == "r" else format(number, form)
    if len(text) < 100:
        expected = float(text.replace(",", ""))
        assert parse(text, ".") == expected == parse(text.translate({44: ".", 46: ","}), ",")


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'012,,;.\n\n\t "#-e()/', HEADER, "Hz", "err", "\0"]), max_size=30)
)
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    try:
        found = read(tmp_path_factory.mktemp("t"), "".join(pieces))
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert np.all(found.y > 0) and np.all(np.diff(found.x) >= 0)


def workbook(folder, header, rows, formats=()):
    book = openpyxl.Workbook()
    for row in [header, *rows]:
        book.active.append(row)
    for column, form in formats:
        for cell in book.active[column][1:]:
            cell.number_format = form
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def test_columns_chosen_by_name_in_a_csv(tmp_path):
    text = "cell,f (Hz),signal (um^2/Hz),background (um^2/Hz)\n1,3,40,2\n"
    assert read(tmp_path, text, x="f", y="signal").y.tolist() == [40]
    assert read(tmp_path, text, y="Background (um^2/Hz)").y.tolist() == [2]


@pytest.mark.parametrize("name", ["error (%)", "error", "relative error"])
@pytest.mark.parametrize(("stored", "form"), [(0.1, "0%"), (0.1, "0.00%"), (10, '0"%"')])
def test_a_cell_that_shows_ten_per_cent_is_ten_per_cent(tmp_path, name, stored, form):
    header = ["f (Hz)", "PSD (um^2/Hz)", name]
    path = workbook(tmp_path, header, [[3, 40, stored]], [("C", form)])
    assert read_measurement(path, COLUMNS["psd"], Reading()).error == pytest.approx([4])
    assert read(tmp_path, ";".join(header) + "\n3;40;10,0 %").error == pytest.approx([4])


def test_relative_heights_in_per_cent(tmp_path):
    for name in ("relative rms", "rms (%)", "rms"):
        path = workbook(tmp_path, ["ATP (mM)", name], [[0, 1], [1, 1.4]], [("B", "0%")])
        assert read_measurement(path, atp.COLUMNS, Reading()).y == pytest.approx([1, 1.4])
    with pytest.raises(InputError, match="line 2: '5%' is in per cent, but its header says 'Hz'"):
        read(tmp_path, HEADER + "5%,2")
    with pytest.raises(InputError, match="other cells of its column are not"):
        read(tmp_path, HEADER[:-1] + ",error\n1,2,5%\n2,1,0.1")


def test_formulas_without_values_are_refused_where_they_matter(tmp_path):
    path = workbook(tmp_path, ["f (Hz)", "PSD (um^2/Hz)", "error"], [[3, 40, "=B2/10"]])
    with pytest.raises(InputError, match=r"t\.xlsx, line 2: its formulas have no stored values"):
        read_measurement(path, COLUMNS["psd"], Reading())
    assert read_measurement(path, COLUMNS["psd"], Reading(error="none")).y.tolist() == [40]


def test_a_column_that_may_hold_errors_is_never_dropped_in_silence(tmp_path):
    assert "errors is empty" in read(tmp_path, HEADER[:-1] + ",error\n1,2,\n").notes[0]
    assert "pass --error 3" in read(tmp_path, "1 2 3", x_unit="Hz", y_unit="nm^2/Hz").notes[0]


def test_a_first_row_of_ones_is_data_and_not_units(tmp_path):
    found = read(tmp_path, "ATP,relative\n1,1\n2,1.2\n", "atp", x_unit="mM")
    assert found.x.tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "viscosity,relative\n1,1\n2,0.9",
        "viscosity (cP),rms\n1,30",
        "viscosity (cP),rms a (nm),rms b (nm)\n1,30,31",
        "viscosity (cP);rms (nm)\n1,250;30",
        "viscosity (cP),rms (nm),error\n1,30,0",
        "a,b\n1,30",
    ],
)
def test_a_refusal_has_a_remedy_for_a_table_that_no_flag_reaches(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=r"(?i)(write|keep|remove) .*, or (pass|choose).* --"):
        read_measurement(tmp_path / "t.csv", atp.VISCOSITY_COLUMNS, Reading())


def test_an_error_that_names_its_column_and_columns_that_are_not_used(tmp_path):
    text = "# synthetic\n#  k  P_k  count  spread(P_k)  sem(P_k)  note\n#\n 0.15 99.8 24 90 2.5 a"
    found = read(tmp_path, text, "spectrum", x="k", y="P_k", x_unit="1/nm", y_unit="nm^4")
    assert found.error == pytest.approx([2.5e-12]) and "not used: 'note'" in found.inferred
    assert found.notes == [f"{tmp_path / 't.csv'}: not used: 'count' and 'spread(P_k)'"]
    for header, error in [
        ("sem(nm^2/Hz)", 3e-6),
        ("sem(um^2/Hz)", 3),
        ("error(%)", 1.2e-6),
        ("sem(PSD)", 3e-6),
        ("sem_ms", 3e-6),
    ]:
        assert read(tmp_path, f"{HEADER[:-1]},{header}\n1,40,3").error == pytest.approx([error])


@pytest.mark.parametrize("kind", ["contour", "psd", "spectrum", "atp"])
def test_arrays_and_data_frames_give_what_their_file_gives(tmp_path, kind):
    x_unit, y_unit, names = {
        "contour": ("1/um", "um^2", ["q", "power", "error"]),
        "psd": ("Hz", "um^2/Hz", ["frequency", "power", "error"]),
        "spectrum": ("1/um", "um^4", ["k", "power", "error"]),
        "atp": ("mM", "um", ["atp", "rms", "error"]),
    }[kind]
    x = np.geomspace(0.5, 9, 12)
    y = 0.03 * x**0.1 if kind == "atp" else 1e-3 / (x**2 + x**3)
    frame = pd.DataFrame(dict(zip(names, [x, y, y / 20], strict=True)))
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_hdf(tmp_path / "t.h5", key="spectrum")
    np.savez(tmp_path / "t.npz", **frame)
    io.savemat(tmp_path / "t.mat", {"table": frame.to_numpy()})
    pd.DataFrame(frame.to_numpy()).to_csv(tmp_path / "numbered.csv")
    settings = {"x_unit": x_unit, "y_unit": y_unit}
    settings |= {"radius": 4, "convention": "complex", **FLAT} if kind == "contour" else {}
    expected = rbc_mpi.fit(kind, tmp_path / "t.csv", **settings).parameters
    reading = Reading(x_unit=x_unit, y_unit=y_unit)
    clean = read_measurement(tmp_path / "t.csv", COLUMNS[kind], reading)
    assert rbc_mpi.fit(kind, frame, **settings).parameters == expected
    indexed = frame.set_index(names[0]).rename_axis(None)
    assert rbc_mpi.fit(kind, indexed, **settings, x="index").parameters == expected
    assert rbc_mpi.fit(kind, frame.to_numpy(), **settings, error=3).parameters == expected
    for data, error in [
        *((tmp_path / name, None) for name in ("t.h5", "t.npz")),
        (tmp_path / "t.mat", 3),
        (tmp_path / "numbered.csv", 4),
        (frame.sample(frac=1, random_state=0), None),
        (frame.set_index(names[0]), None),
        (frame.to_dict("list"), None),
        (frame.to_records(index=False), None),
        ((x, y, y / 20), 3),
    ]:
        source = data if isinstance(data, Path) else Given(data, "the data")
        found = read_measurement(
            source, COLUMNS[kind], reading.model_copy(update={"error": error and str(error)})
        )
        assert np.array_equal([found.x, found.y, found.error], [clean.x, clean.y, clean.error])
    assert rbc_mpi.fit(kind, tmp_path / "t.h5", **settings).parameters == expected


@pytest.mark.parametrize(
    "text", ["P,f\n9,1\n4,2", "0,5,9\n1,6,4\n2,7,3\n3,8,2", ",a,b\n0,5,9\n1,6,4\n2,7,3\n3,8,2"]
)
def test_columns_are_not_taken_by_place_where_that_is_in_doubt(tmp_path, text):
    with pytest.raises(InputError, match="choose columns with --x and --y"):
        read(tmp_path, text, x_unit="Hz", y_unit="nm^2/Hz")


def test_a_quoted_remark_is_a_remark(tmp_path):
    found = read(tmp_path, HEADER + '1,2\n"# refocused, twice"\n# a 5" dish\n2,1\n')
    assert found.x.tolist() == [1, 2] and found.notes == []
    assert "not used: the remark on line 3 and the remark on line 4" in found.inferred


@pytest.mark.parametrize("separator", ", ")
def test_a_quoted_label_is_no_remark(tmp_path, separator):
    text = 'cell,f(Hz),PSD(nm^2/Hz)\n"#1",1,2\n"b",2,1\n'.replace(",", separator)
    assert read(tmp_path, text).x.tolist() == [1, 2]
