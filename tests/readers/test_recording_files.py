"""One synthetic movie and one trace, in every form that a lab might bring them."""

import fcntl
import pickle
import struct
import subprocess
import sys
import zipfile

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import plain_fit_of, values
from tests.readers.movies import CAMERA, hdf5, read, same, workbook
from tests.support import refused

pytestmark = pytest.mark.quick

RADII = SyntheticCell(bad_share=0).movie(240, 32, seed=0)[0].round(5)
RADII[[17, 90, 91]] = np.nan
VALID = np.isfinite(RADII[:, 0])
ANGLES = np.arange(32) * 2 * np.pi / 32
X, Y = RADII * np.cos(ANGLES) + 50, RADII * np.sin(ANGLES) - 20
POINTS = np.stack([X, Y], axis=-1)
FRAME, POINT = np.indices(RADII.shape)
HEIGHTS = (1e3 * (RADII[:, 0] - 4)).round(2)


def new_matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["outline"] = POINTS.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab_cells(path):
    cells = np.empty(len(RADII), object)
    cells[:] = [
        frame if valid else np.zeros((0, 0)) for frame, valid in zip(POINTS, VALID, strict=True)
    ]
    io.savemat(path, {"tracked": {"contours": cells, "name": "a cell"}})


def long_table(path, columns, shuffled=False, **form):
    table = pd.DataFrame({name: np.ravel(column) for name, column in columns.items()}).dropna()
    table.sample(frac=1, random_state=0).to_csv(path) if shuffled else table.to_csv(path, **form)


def matlab_73(path, as_structs):
    """Cells of contours, or a struct for each frame, beside a string. MATLAB lays them out so."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def references(name, items):
            stored = []
            for index, item in enumerate(items):
                lost = np.isnan(item).all()
                one = file.create_dataset(f"#refs#/{name}{index}", data=[0, 0] if lost else item.T)
                one.attrs.update({"MATLAB_class": b"double", "MATLAB_empty": int(lost)})
                stored.append([one.ref])
            return file.create_dataset(name, data=stored, dtype=h5py.ref_dtype)

        if as_structs:
            for name, field in [("x", X), ("y", Y), ("t", FRAME[:, :1] / 660)]:
                references(f"edge/{name}", field[:, None])
            file["edge"].attrs["MATLAB_class"] = b"struct"
        else:
            references("edge", POINTS).attrs["MATLAB_class"] = b"cell"
        file["name"] = np.array([[3707764736, 2, 1, 1, 1, 1]], np.uint32)
        file["name"].attrs.update({"MATLAB_class": b"string", "MATLAB_object_decode": 3})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab_structs(path):
    frames = np.empty(len(RADII), [("radius", object), ("time", object)])
    for frame, radii in enumerate(RADII):
        frames[frame] = radii, frame / 660
    io.savemat(path, {"tracked": frames[VALID]})


def matlab_with_a_string(path):
    """scipy cannot write an object, so its element is put together here from the format's parts."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    reference += element(1, b"") + element(6, struct.pack("<6I", 3707764736, 2, 1, 1, 1, 1))
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    io.savemat(path, {"R": RADII.T})
    with path.open("ab") as file:
        file.write(
            element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference))
        )


def packed(path, classic):
    """As netCDF stores radii in 32-bit integers, with an axis of times."""
    numbers = np.nan_to_num((RADII - 4) / 1e-5, nan=-(2**30)).round().astype(np.int32)
    if not classic:
        hdf5(path, edge=numbers, time=FRAME[:, 0] / 0.66)
        with h5py.File(path, "r+") as file:
            file["cell/edge"].attrs.update(scale_factor=1e-5, add_offset=4, _FillValue=-(2**30))
            file["cell/edge"].attrs["units"] = np.array([b"um"])
            file["cell/time"].attrs["units"] = "milliseconds since 2026-01-01"
        return
    with io.netcdf_file(path, "w") as file:
        file.createDimension("time", 240), file.createDimension("angle", 32)
        edge = file.createVariable("edge", "i", ("time", "angle"))
        edge[:], edge.scale_factor, edge.add_offset = numbers, np.float64(1e-5), 4.0
        edge._FillValue = -(2**30)


def imagej_results(path):
    """ImageJ heads its row numbers with a space, and measures much besides X and Y."""
    columns = {"Label": np.char.add("stack.tif:", (FRAME + 1).astype(str))}
    columns |= dict.fromkeys(["Area", "Mean", "StdDev", "Mode", "Min", "Max"], POINT % 3)
    columns |= {"X": X, "Y": Y, "XM": X + 0.5, "YM": Y + 0.5, "BX": X // 1, "BY": Y // 1}
    columns |= {"Width": 0 * X, "Height": 0 * X, "Slice": 0 * FRAME + 1, "Frame": FRAME}
    long_table(path, columns, index_label=" ")


def with_pandas(path, form):
    table = pd.DataFrame(RADII).add_prefix("r").assign(area=np.pi * RADII[:, 0] ** 2, note="fine")
    table.index = pd.Timestamp("2026-01-01") + pd.to_timedelta(FRAME[:, 0] / 660, "s")
    table[VALID].to_hdf(path, key="cell", format=form)


def with_blosc(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("radii", data=RADII[VALID], **hdf5plugin.Blosc())
        file["radii"].attrs["timestamps"] = FRAME[VALID, 0] / 660


def compound(path):
    rows = np.empty(240, [("r", float, 32), ("note", h5py.string_dtype())])
    rows["r"], rows["note"] = RADII, "fine"
    hdf5(path, tracked=rows)


WRITERS = {
    "compound.h5": compound,
    "points.npy": lambda path: np.save(path, POINTS),
    "xy-first.npy": lambda path: np.save(path, POINTS.swapaxes(1, 2)),
    "closed.npy": lambda path: np.save(path, np.column_stack([RADII, RADII[:, 0]])),
    "flickering.npz": lambda path: np.savez(
        path, contours=np.nan_to_num(RADII, nan=3), validity=VALID, centers=X[:, :2], notes=[{}]
    ),
    "pair.h5": lambda path: hdf5(path, x=X, y=Y),
    "radii.h5": lambda path: hdf5(path, anything=RADII, times=FRAME[:, 0]),
    "old.mat": lambda path: io.savemat(path, {"R": RADII, "fps": 660}),
    "cells.mat": matlab_cells,
    "new.mat": new_matlab,
    "new-cells.mat": lambda path: matlab_73(path, as_structs=False),
    "new-structs.mat": lambda path: matlab_73(path, as_structs=True),
    "structs.mat": matlab_structs,
    "string.mat": matlab_with_a_string,
    "turned-points.mat": lambda path: io.savemat(path, {"xy": POINTS.transpose(1, 2, 0)}),
    "packed.nc": lambda path: packed(path, classic=False),
    "classic.nc": lambda path: packed(path, classic=True),
    "imagej.csv": imagej_results,
    "fixed.h5": lambda path: with_pandas(path, "fixed"),
    "table.h5": lambda path: with_pandas(path, "table"),
    "blosc.h5": with_blosc,
    "records.npy": lambda path: np.save(
        path, np.rec.fromarrays([FRAME[:, 0], RADII], [("frame", int), ("r", float, 32)])
    ),
    "angles.csv": lambda path: pd.DataFrame(RADII, columns=np.degrees(ANGLES)).to_csv(
        path, index=False
    ),
    "numpy.txt": lambda path: np.savetxt(path, RADII, header="a synthetic cell"),
    "pandas.csv": lambda path: pd.DataFrame(RADII).to_csv(path),
    "timed.tsv": lambda path: np.savetxt(
        path, np.column_stack([FRAME[:, 0] / 660, RADII])[VALID], "%.5f", "\t"
    ),
    "wide-points.csv": lambda path: pd.DataFrame(
        POINTS.reshape(240, -1), columns=[f"{a}{i}" for i in range(32) for a in "xy"]
    ).to_csv(path, index=False),
    "long-points.csv": lambda path: long_table(path, {"Frame": FRAME + 1, "x": X, "y": Y}, True),
    "long-radii.csv": lambda path: long_table(
        path,
        {"time (ms)": FRAME / 0.66, "angle (deg)": POINT * 11.25, "radius (µm)": RADII},
        sep=";",
        decimal=",",
        index=False,
    ),
    "sheet.xlsx": lambda path: workbook(path, [["Synthetic cell"], [], *RADII.tolist()]),
}


def fit_of(path, **more):
    return plain_fit_of(path, fix={"noise": 0.012}, blur=0, **more)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    np.save(path := tmp_path_factory.mktemp("plain") / "radii.npy", RADII)
    return fit_of(path)


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_same_fit(tmp_path, plain, name):
    """Points are taken about their own centre, which changes the modes in second order."""
    WRITERS[name](tmp_path / name)
    fit = fit_of(tmp_path / name)
    is_points = " points from " in fit.summary()["read"][0]
    for key in ("kappa", "tension", "viscosity"):
        tolerance = plain.parameters[key]["error"] * (0.1 if is_points else 1e-4)
        assert values(fit, key) == pytest.approx(values(plain, key), abs=tolerance)
    first = "long-points" in name
    assert fit.summary()["recording"]["lost_frames"] == [17 + first, 90 + first, 91 + first]


SAVED = {
    "separator": st.sampled_from([",", ";", "\t", " "]),
    "comma": st.booleans(),
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    "ending": st.sampled_from(["\n", "\r\n", "\r"]),
    "above": st.sampled_from(["", "Synthetic cell 7, 23 °C\n\n", "# at 660 fps\n", "sep=;\n"]),
    "below": st.sampled_from(["", "\n\n", "End of export\n"]),
    "quoted": st.booleans(),
    "blank": st.sampled_from(["", "NaN", "#N/A"]),
}


def save(path, header, rows, separator, comma, encoding, ending, above, below, quoted, blank):
    def cell(number):
        text = (blank or "NA" * (separator == " ")) if number != number else f"{number:.10g}"
        return text.replace(".", ",") if comma and (quoted or separator != ",") else text

    lines = [header] * bool(header) + [list(map(cell, row)) for row in rows]
    text = "".join(separator.join(f'"{c}"' if quoted else c for c in row) + "\n" for row in lines)
    path.write_bytes((above + text + below).replace("\n", ending).encode(encoding))


@given(named=st.booleans(), form=st.fixed_dictionaries(SAVED))
def test_a_movie_however_it_is_saved(tmp_path_factory, named, form):
    path = tmp_path_factory.mktemp("movie") / "m.csv"
    save(path, [f"r{i}" for i in range(32)] * named, RADII, **form)
    np.testing.assert_allclose(read(path)[0], RADII, rtol=1e-12)


@given(timed=st.booleans(), form=st.fixed_dictionaries(SAVED))
def test_a_trace_however_it_is_saved(tmp_path_factory, timed, form):
    path, columns = tmp_path_factory.mktemp("trace") / "t.csv", slice(not timed, None)
    rows = np.column_stack([np.round(FRAME[:, 0] / 660, 6), HEIGHTS])
    save(path, ["t(s)", "height(nm)"][columns], rows[:, columns], **form)
    np.testing.assert_allclose(read(path, "trace", y_unit=None)[0], HEIGHTS / 1e3, rtol=1e-12)


def test_a_traces_times_show_its_gaps_and_check_its_rate(tmp_path):
    path, rows = tmp_path / "t.npy", np.column_stack([FRAME[:, 0] / 660, HEIGHTS])[VALID]
    np.save(path, rows)
    np.testing.assert_allclose(read(path, "trace", y_unit="nm")[0], HEIGHTS / 1e3)
    found, said = read(path, "trace", y_unit="nm", frame_rate=500)
    assert same(found, HEIGHTS / 1e3) and "660 frames a second, and the fit takes 500" in said


def test_python_objects_give_what_their_files_give(plain):
    before = RADII.copy()
    table = pd.DataFrame(RADII).add_prefix("r")
    masked = np.ma.masked_array(np.nan_to_num(RADII, nan=3.5), np.isnan(RADII))
    for data in (RADII, RADII.tolist(), masked, table, table.dropna(), {"radii": RADII}):
        assert fit_of(data).parameters == plain.parameters
    assert np.array_equal(RADII, before, equal_nan=True)
    series = pd.Series(HEIGHTS, pd.Index(FRAME[:, 0] / 660, name="t"), name="z (nm)").dropna()
    assert same(read(series, "trace", y_unit=None)[0], HEIGHTS / 1e3)
    for data, cause in [
        (3, "expected a file, an array"),
        ([], "no series of 16 or more columns"),
        ({"a": len}, "no array"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_of(data)


def test_a_recording_is_opened_without_locks_and_a_missing_plugin_is_named(tmp_path):
    """The test holds the file's lock, so that HDF5 could no more take it than on some disks."""
    with_blosc(path := tmp_path / "blosc.h5")
    script = "import sys; sys.modules['hdf5plugin'] = None; from rbc_mpi.cli import main; main()"
    flags = ["fit", "movie", path, "--frame-rate=660", "--exposure=0", "--y-unit=um"]
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        done = subprocess.run(
            [sys.executable, "-c", script, *flags], capture_output=True, text=True
        )
        assert refused(done, "pip install hdf5plugin") and same(read(path)[0], RADII)


class Marker:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Marker(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", contours=objects)
    (tmp_path / "c.pkl").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.pkl"):
        with pytest.raises(InputError, match=f"{name}.*pickle"):
            fit_of(tmp_path / name)
    assert not (tmp_path / "ran").exists()
    pickle.loads((tmp_path / "c.pkl").read_bytes())[0].close()
    assert (tmp_path / "ran").exists()


def test_what_is_too_large_is_refused_from_its_header(tmp_path):
    """These files hold no data, so a reader that loaded them would say something else."""
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("r.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 360)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="the limit is 100,000,000"):
        fit_of(tmp_path / "a.npz")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("height", (10**10,), "f4", chunks=(1024,))
    with pytest.raises(InputError, match="the limit is 30,000,000"):
        rbc_mpi.fit("trace", tmp_path / "b.h5", **CAMERA, radius=4)


def test_bad_files_are_named_with_the_cause(tmp_path):
    lines = [",".join(map(str, row)) for row in RADII]
    np.savez(tmp_path / "two.npz", a=RADII, b=RADII)
    np.save(tmp_path / "images.npy", np.zeros((20, 30, 30)))
    np.save(tmp_path / "still.npy", np.full((200, 32), 4.0))
    np.save(tmp_path / "short.npy", RADII[:60])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "still.npy").read_bytes()[:999])
    (tmp_path / "typo.csv").write_text("\n".join([*lines[:50], "4.o" + lines[50], *lines[51:]]))
    (tmp_path / "long.csv").write_text("\n".join([*lines[:50], lines[50] + ",4", *lines[51:]]))
    (tmp_path / "empty.csv").write_text("")
    for name, cause in {
        "two.npz": "choose an array with --array",
        "images.npy": "track images first",
        "still.npy": "199 are lost or repeated",
        "short.npy": "A fit needs 100",
        "cut.npy": "it is damaged",
        "typo.csv": "line 51: '4.o",
        "long.csv": "line 51: has more numbers",
        "empty.csv": "has no numbers",
        "absent.h5": "No such file",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            fit_of(tmp_path / name)
    assert fit_of(tmp_path / "two.npz", array="b").goodness["points"] > 0


def test_columns_are_put_in_order_and_a_missing_one_is_noticed(tmp_path):
    table = pd.DataFrame(RADII, columns=[f"R{i} (UM)" for i in range(32)])
    table[sorted(table)].to_csv(path := tmp_path / "m.csv", index=False)
    np.testing.assert_allclose(read(path, y_unit=None)[0], RADII)
    table.drop(columns="R7 (UM)").to_csv(path, index=False)
    with pytest.raises(InputError, match="a column is missing after 'R6"):
        read(path)


@pytest.mark.parametrize("separator", ["", ","])
def test_a_dash_is_a_lost_sample_and_a_remark_is_none(tmp_path, separator):
    """A line too many or too few would shift all later samples in time."""
    cells = ["-" if np.isnan(height) else str(height) for height in HEIGHTS]
    lines = [f"{cell}{separator}{'x' if separator else ''}" for cell in cells]
    (tmp_path / "t.csv").write_text("\n".join([*lines[:50], "# refocused", *lines[50:]]))
    found, said = read(tmp_path / "t.csv", "trace", y_unit="nm")
    assert same(found, HEIGHTS / 1e3) and "line 51: a remark among the data" in said


def test_a_workbooks_flags_and_a_number_that_is_typed_as_text(tmp_path):
    rows = [
        [bool(valid), height] for valid, height in zip(VALID, np.nan_to_num(HEIGHTS), strict=True)
    ]
    rows[17][0], rows[3][1] = "n/a", str(HEIGHTS[3]).replace(".", ",")
    workbook(tmp_path / "t.xlsx", [["valid", "height (nm)"], *rows])
    found, said = read(tmp_path / "t.xlsx", "trace", y_unit=None, decimal="comma")
    assert same(found, HEIGHTS / 1e3) and "what is valid from 'valid'" in said
