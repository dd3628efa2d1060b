"""The numeric arrays in an npy, npz, HDF5 or MATLAB file. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ...errors import InputError

MAX_VALUES = 100_000_000  # in one array
NUMERIC = "biuf"  # numpy's kinds of type


class Stored(NamedTuple):
    """An array that has not been read yet. ``unit`` is from an HDF5 attribute, if it has one."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    unit: str | None = None


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _npy(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        return {"": Stored(*_npy_header(file), partial(np.load, path, allow_pickle=False))}


def _npz(path: Path) -> dict[str, Stored]:
    def load(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                found[member[:-4]] = Stored(*_npy_header(file), partial(load, member))
    return found


def _hdf5(path: Path, from_matlab: bool) -> dict[str, Stored]:
    import h5py

    order, found = -1 if from_matlab else 1, {}  # MATLAB stores its axes in reverse

    def load(key: bytes) -> np.ndarray:
        with h5py.File(path) as file:
            return file[key][()].T if from_matlab else file[key][()]

    with h5py.File(path) as file:
        # HDF5 1.14 crashes when it sorts a damaged index, so the names are sorted here.
        keys: list[bytes] = []
        h5py.h5o.visit(file.id, keys.append, order=h5py.h5.ITER_NATIVE)
        for key in sorted(keys):
            name, item = key.decode(errors="replace"), file[key]
            if isinstance(item, h5py.Dataset) and item.shape and not name.startswith("#"):
                unit = item.attrs.get("units", item.attrs.get("unit"))
                unit = unit.decode() if isinstance(unit, bytes) else unit
                found[name] = Stored(item.shape[::order], item.dtype, partial(load, key), unit)
    return found


def _from_cells(cells: np.ndarray) -> np.ndarray:
    """A MATLAB cell array with one contour in each cell, as one array padded with NaN."""
    frames = [np.asarray(cell, float) for cell in cells]
    frames = [frame.T if frame.ndim == 2 and len(frame) == 2 else frame for frame in frames]
    longest = max(frames, key=np.size)
    padded = np.full((len(frames), *longest.shape), np.nan)
    for row, frame in zip(padded, frames, strict=True):
        if frame.size:
            row[: len(frame)] = frame
    return padded


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC


def _variables(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):  # a struct
        for key, item in value.items():
            yield from _variables(f"{name}/{key}".lstrip("/"), item)
    elif _is_numeric(value):
        yield name, value
    elif np.ndim(value) == 1 and len(value) and all(map(_is_numeric, value)):
        yield name, _from_cells(value)


def _matlab(path: Path) -> dict[str, Stored]:
    from scipy import io

    for name, shape, _ in io.whosmat(str(path), appendmat=False):
        require_small(f"{path}: '{name}'", math.prod(shape))
    with warnings.catch_warnings(action="ignore"):
        variables = io.loadmat(str(path), appendmat=False, simplify_cells=True)
    arrays = _variables("", {k: v for k, v in variables.items() if not k.startswith("__")})
    return {name: Stored(a.shape, a.dtype, partial(np.asarray, a)) for name, a in arrays}


def require_small(what: str, values: int) -> None:
    """Refuse an array of more than ``MAX_VALUES``."""
    if values > MAX_VALUES:
        raise InputError(
            f"{what} has {values:,} values, and the limit is {MAX_VALUES:,}. Fit a part of it"
        )


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises its own kinds
        cause = getattr(error, "strerror", None) or f"it is damaged ({str(error)[:80]})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def stored_arrays(path: Path) -> dict[str, Stored] | None:
    """A file's arrays by name, or None if it is text or a workbook. Its content tells which."""
    with _damage_reported(path):
        with path.open("rb") as file:
            start = file.read(520)
        if start.startswith(b"\x93NUMPY"):
            return _npy(path)
        if start.startswith(b"PK\x03\x04"):
            return _npz(path) or None
        if b"\x89HDF" in (start[:4], start[512:516]):
            return _hdf5(path, from_matlab=start.startswith(b"MATLAB"))
        if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
            return _matlab(path)
    if start[:1] == b"\x80" and start[1:2] in b"\x02\x03\x04\x05":
        raise InputError(f"{path}: is a pickle, which could run code. Save it with numpy.save")
    return None


def numbers_of(path: Path, name: str, array: Stored) -> np.ndarray:
    """Read one array, if it holds real numbers and is not too large."""
    what = f"{path}: '{name}'" if name else f"{path}:"
    if array.dtype.hasobject:
        raise InputError(
            f"{what} holds pickled objects, which could run code. Save it as an array of "
            "numbers, with NaN where a frame has fewer points"
        )
    if array.dtype.kind not in NUMERIC:
        raise InputError(f"{what} holds {array.dtype}, not real numbers")
    require_small(what, math.prod(array.shape))
    with _damage_reported(path):
        return array.load()


def named(arrays: dict[str, Stored], names: str) -> list[str]:
    """The arrays whose name, without its group, is one of these words."""
    return [name for name in arrays if name.rpartition("/")[2].lower() in names.split()]


def choose_array(
    path: Path, arrays: dict[str, Stored], chosen: str | None, names: str, fitting: list[str]
) -> str:
    """The array that ``--array`` names, else the one with a usual name, else the one that fits."""
    listed = ", ".join(f"'{n}' {a.shape}" for n, a in list(arrays.items())[:12]) or "none"
    if chosen:
        if (name := chosen.strip("/")) not in arrays:
            raise InputError(f"{path}: has no array '{chosen}'. Its arrays are: {listed}")
        return name
    usual = named(arrays, names)
    found = [name for name in usual if name in fitting] or usual or fitting or list(arrays)
    if len(found) != 1:
        raise InputError(f"{path}: choose an array with --array. Its arrays are: {listed}")
    return found[0]
