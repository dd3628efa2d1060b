"""One synthetic movie and one trace, in every form that a lab might bring them."""

import pickle
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.fitting.options import Options
from rbc_mpi.fitting.readers.contours import read_contours
from rbc_mpi.fitting.readers.trace import read_trace
from rbc_mpi.fitting.synthetic import SyntheticCell
from tests.fitting.checks import values

pytestmark = pytest.mark.quick

CAMERA = {"frame_rate": 660, "exposure": "0.8 ms"}
RADII = SyntheticCell(bad_share=0).movie(240, 32, seed=0)[0].round(5)
RADII[[17, 90, 91]] = np.nan
VALID = np.isfinite(RADII[:, 0])
ANGLES = np.arange(32) * 2 * np.pi / 32
X, Y = RADII * np.cos(ANGLES) + 50, RADII * np.sin(ANGLES) - 20
POINTS = np.stack([X, Y], axis=-1)
FRAME, POINT = np.indices(RADII.shape)
HEIGHTS = (1e3 * (RADII[:, 0] - 4)).round(2)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"cell/{name}"] = array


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


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell != cell else cell for cell in row])
    book.save(path)


WRITERS = {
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
    return rbc_mpi.fit("movie", path, **CAMERA, y_unit="um", fix={"noise": 0.012}, **more)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    np.save(path := tmp_path_factory.mktemp("plain") / "radii.npy", RADII)
    return fit_of(path)


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_same_fit(tmp_path, plain, name):
    """Points are taken about their own centre, which changes the modes in second order."""
    WRITERS[name](tmp_path / name)
    fit = fit_of(tmp_path / name)
    is_points = read_contours(fit._options)[0].values.ndim == 3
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
    found, _ = read_contours(Options(kind="movie", table=str(path), y_unit="um", **CAMERA))
    np.testing.assert_allclose(found.values, RADII, rtol=1e-12)


@given(timed=st.booleans(), form=st.fixed_dictionaries(SAVED))
def test_a_trace_however_it_is_saved(tmp_path_factory, timed, form):
    path, columns = tmp_path_factory.mktemp("trace") / "t.csv", slice(not timed, None)
    rows = np.column_stack([np.round(FRAME[:, 0] / 660, 6), HEIGHTS])
    save(path, ["t(s)", "height(nm)"][columns], rows[:, columns], **form)
    found, _ = read_trace(Options(kind="trace", table=str(path), radius=4, **CAMERA))
    np.testing.assert_allclose(found, HEIGHTS / 1e3, rtol=1e-12)


def test_a_traces_times_show_its_gaps_and_check_its_rate(tmp_path):
    path, rows = tmp_path / "t.npy", np.column_stack([FRAME[:, 0] / 660, HEIGHTS])[VALID]
    np.save(path, rows)
    options = Options(kind="trace", table=str(path), radius=4, y_unit="nm", **CAMERA)
    np.testing.assert_allclose(read_trace(options)[0], HEIGHTS / 1e3)
    with pytest.raises(InputError, match="does not agree with a frame rate of 500 Hz"):
        read_trace(options.model_copy(update={"frame_rate": 500}))


def test_angles_by_frames_are_turned_round(tmp_path):
    radii = SyntheticCell(bad_share=0).movie(600, 128, seed=0)[0]
    np.save(tmp_path / "turned.npy", radii.T)
    found, _ = read_contours(
        Options(kind="movie", table=str(tmp_path / "turned.npy"), y_unit="um", **CAMERA)
    )
    assert np.array_equal(found.values, radii) and "angles × frames" in found.notes[0]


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
        "images.npy": "images must be tracked",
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
    options = Options(kind="movie", table=str(tmp_path / "m.csv"), **CAMERA)
    table[sorted(table)].to_csv(options.table, index=False)
    np.testing.assert_allclose(read_contours(options)[0].values, RADII)
    table.drop(columns="R7 (UM)").to_csv(options.table, index=False)
    with pytest.raises(InputError, match="a column is missing after 'R6"):
        read_contours(options)
