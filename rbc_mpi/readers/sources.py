"""From a file's bytes, or from an object in Python, to named arrays. Nothing is ever unpickled."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import MATLAB_OBJECT, Array, Contents, arrays_in, named, text_of, unit_in, unpacked


@dataclass(frozen=True)
class Given:
    """Data that a Python user has handed over in place of a file, and what to call them."""

    data: Any
    name: str

    def __str__(self) -> str:
        return self.name


Source = Path | Given


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises its own kinds
        cause = getattr(error, "strerror", None) or f"it is damaged ({str(error)[:80]})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def _npy(path: Path, stored: Path | zipfile.Path, name: str = "") -> list[Array]:
    """The array of an npy file, or of one that is ``stored`` in the npz file ``path``."""

    def load() -> np.ndarray:
        with _damage_reported(path), stored.open("rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with stored.open("rb") as file:
        old = np.lib.format.read_magic(file)[0] == 1
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    group, _, name = name.rpartition("/")
    array = Array.lazy(name, shape, dtype, load, group=group)
    has_fields = dtype.names and not dtype.hasobject and "limit" not in array.flaw
    return list(arrays_in(load(), name, group)) if has_fields else [array]


def _without_objects(value: Any) -> Any:
    """A MATLAB variable, with a mark in place of each object that scipy cannot read."""
    if isinstance(value, dict):
        return {key: _without_objects(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_objects, value))
    is_object = isinstance(value, np.ndarray) and value.dtype.names
    return Array.of("", np.empty(0), flaw=MATLAB_OBJECT) if is_object else value


def _matlab(path: Path) -> list[Array]:
    """The variables are read one by one, since scipy gives every object the same name."""
    from scipy import io

    with suppress(TypeError):  # which an object raises
        for name, shape, _ in io.whosmat(str(path), appendmat=False):
            if flaw := Array.lazy(name, shape, np.dtype(float), None).flaw:
                raise InputError(f"{path}: '{name}' {flaw}")
    variables = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for name, stream in io.matlab.varmats_from_mat(file):
            if (value := io.loadmat(stream, simplify_cells=True).get(name)) is not None:
                name = (text_of(value["s0"]) or name) if name == "None" else name
                variables[name] = _without_objects(value)
    return list(arrays_in(variables))


def _classic_netcdf(path: Path) -> list[Array]:
    from scipy import io

    found = []
    with io.netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            attributes = vars(variable)  # among which scipy keeps those of the file
            values = unpacked(variable[...], attributes)
            found.append(Array.of(name, values, attribute=unit_in(attributes)))
    return found


def _stored_arrays(path: Path) -> list[Array] | None:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return _npy(path, path)
    if start.startswith(b"PK\x03\x04") and b".npy" in start:  # or else it is a workbook
        archive = zipfile.ZipFile(path)  # it stays open for as long as its arrays may be read
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return [one for name in names for one in _npy(path, zipfile.Path(archive, name), name[:-4])]
    if b"\x89HDF" in (start[:4], start[512:516]):
        from .hdf5 import hdf5_arrays  # h5py is slow to load

        return hdf5_arrays(path, start.startswith(b"MATLAB"), partial(_damage_reported, path))
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return _matlab(path)
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return _classic_netcdf(path)
    if start[:1] == b"\x80" and start[1:2] in b"\x02\x03\x04\x05":
        raise InputError(f"{path}: is a pickle, which could run code. Save it with numpy.save")
    return None


def contents_of(source: Source) -> Contents | None:
    """The arrays of a source, or None if it is text or a workbook. Its content tells which."""
    if isinstance(source, Given):
        arrays = list(arrays_in(source.data))
    else:
        with _damage_reported(source):
            if (stored := _stored_arrays(source)) is None:
                return None
        arrays = stored
    contents = Contents(str(source), arrays)
    for word in named(arrays, "units?"):  # a format without attributes may keep it as a variable
        if word.kind in "SU" and not word.shape and not word.flaw:
            contents.use(word)
            for index, array in enumerate(arrays):
                if array.group == word.group and len(array.shape) > 1 and not array.unit:
                    arrays[index] = replace(array, attribute=text_of(word.values))
    return contents
