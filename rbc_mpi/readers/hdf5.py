"""The arrays of an HDF5 file, as h5py, netCDF, pandas or MATLAB 7.3 has laid them out."""

import pickletools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .arrays import MANY, MATLAB_OBJECT, Array, arrays_in, text_of, unit_in, unpacked

PLUGINS = (
    "is compressed by a filter such as Blosc, which needs the package hdf5plugin. Install it "
    "with 'pip install hdf5plugin'"
)
# netCDF stores an axis without coordinates as a dataset that is marked so, and holds nothing.
NO_VARIABLE = "This is a netCDF dimension"


def _opened(path: Path) -> Any:
    return h5py.File(path, locking=False)  # some parallel file systems refuse locks


def _members(group: Any) -> dict[str, Any]:
    """HDF5 1.14 crashes when it sorts a damaged index, so the names are sorted here."""
    keys: list[bytes] = []
    group.id.links.iterate(keys.append, order=h5py.h5.ITER_NATIVE)
    own = (key for key in sorted(keys) if group.id.links.get_info(key).type == h5py.h5l.TYPE_HARD)
    return {key.decode(errors="replace"): group[key] for key in own if not key.startswith(b"#")}


def _can_decompress(dataset: Any) -> bool:
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(i)[0] for i in range(plist.get_nfilters())]
    try:
        if not all(map(h5py.h5z.filter_avail, filters)):
            import_module("hdf5plugin")  # which registers its filters
    except ImportError:
        return False
    return True


def _from_matlab(node: Any) -> Any:
    """A variable as scipy gives those of older files. MATLAB stores its axes in reverse."""
    kind = text_of(node.attrs.get("MATLAB_class"))
    if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
        return Array.of("", np.empty(0), flaw=MATLAB_OBJECT)
    if isinstance(node, h5py.Group):
        members = _members(node)
        fields = {name: _from_matlab(member) for name, member in members.items()}
        if all(type(fields[n]) is list and "MATLAB_class" not in members[n].attrs for n in fields):
            records = zip(*fields.values(), strict=True)
            return [dict(zip(fields, record, strict=True)) for record in records]
        return fields
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if node.dtype == h5py.ref_dtype:
        return [_from_matlab(node.file[reference]) for reference in node[()].ravel()]
    if (array := Array.lazy("", node.shape, node.dtype, None)).flaw:
        return array
    values = np.squeeze(node[()].T)
    return "".join(map(chr, values.ravel())) if kind == "char" else values[()]


def _typed(values: np.ndarray, stored_type: Any) -> np.ndarray:
    """pandas stores dates and durations as whole numbers, and says so in an attribute."""
    name = text_of(stored_type) or ""
    if not name.startswith(("datetime64", "timedelta64")):
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
    return values.view(name.split(",")[0].rstrip("]") + "]" if "[" in name else f"{name}[ns]")


def _words_in(pickled: Any) -> list[Any]:
    """The names in a pickled list of them. Its instructions are only read, and never run."""
    steps = pickletools.genops(bytes(pickled))
    return [value for step, value, _ in steps if step.name in ("UNICODE", "INT", "LONG", "FLOAT")]


def _from_pandas(group: Any) -> Iterator[tuple[Any, Any]]:
    """Each column of a stored DataFrame, after its index. One of pickled objects is None."""
    if "table" in group:
        attributes, rows = group["table"].attrs, group["table"][()]
        yield "index", _typed(rows["index"], attributes["index_kind"])
        columns: dict[Any, Any] = {}
        for field in rows.dtype.names[1:]:
            block = _typed(rows[field].reshape(len(rows), -1), attributes[f"{field}_dtype"])
            columns |= dict(zip(_words_in(attributes[f"{field}_kind"]), block.T, strict=True))
        yield from ((name, columns[name]) for name in _words_in(group.attrs["non_index_axes"])[1:])
        return

    def read(dataset: Any) -> Any:
        stored_type = dataset.attrs.get("value_type", dataset.attrs.get("kind"))
        return None if dataset.dtype.hasobject else _typed(dataset[()], stored_type)

    def name_of(node: Any, default: str) -> str:
        return default if (name := text_of(node.attrs.get("name"))) in (None, "N.") else str(name)

    axis = "axis1" if "axis0" in group else "index"
    if axis in group:
        yield name_of(group[axis], "index"), read(group[axis])
    for i in range(group.attrs.get(f"{axis}_nlevels", 0)):
        level = group[f"{axis}_level{i}"]
        yield name_of(level, "index"), read(level)[group[f"{axis}_label{i}"][()]]
    if axis == "index":  # a Series
        yield name_of(group, ""), read(group["values"])
        return
    columns = {}
    for i in range(group.attrs["nblocks"]):
        names, block = read(group[f"block{i}_items"]), read(group[f"block{i}_values"])
        columns |= {name: None if block is None else block[:, j] for j, name in enumerate(names)}
    yield from ((name, columns[name]) for name in read(group["axis0"]))


def _pandas_columns(group: Any, path: str) -> Iterator[Array]:
    columns = list(_from_pandas(group))
    first_name, first = columns[0]
    if first_name == "index" and np.array_equal(first, np.arange(np.size(first))):
        del columns[0]
    headed = [name for name, _ in columns] != list(range(len(columns)))
    for number, (name, values) in enumerate(columns, 1):
        values = np.empty(0, object) if values is None else values  # which counts as pickled
        yield Array.of(str(name) * headed, values, group=path, number=number)


def hdf5_arrays(
    path: Path, matlab: bool, guard: Callable[[], AbstractContextManager[None]]
) -> list[Array]:
    """A file's arrays. Plain datasets are read later, and under ``guard``, which reports damage."""

    def load(key: str, attributes: Mapping[str, Any]) -> np.ndarray:
        with guard(), _opened(path) as file:
            values = np.asarray(file[key][()])
            return values.astype("S") if values.dtype.hasobject else unpacked(values, attributes)

    def walk(node: Any, name: str, group: str, above: tuple[Any, ...]) -> Iterator[Array]:
        inside = f"{group}/{name}".strip("/")
        if isinstance(node, h5py.Datatype) or node.id in above:
            return
        if "pandas_type" in node.attrs:
            datasets = (one for one in _members(node).values() if isinstance(one, h5py.Dataset))
            if all(map(_can_decompress, datasets)):
                yield from _pandas_columns(node, inside)
            else:
                yield Array.of(name, np.empty(0), group=group, flaw=PLUGINS)
            return
        attributes = {key: node.attrs[key] for key in node.attrs if not key.isupper()}
        is_group = isinstance(node, h5py.Group)
        for key, value in attributes.items():  # times and settings are often kept as attributes
            is_data = np.asarray(value).dtype.kind in "iuf" and not key.startswith("_")
            if is_data and (is_group or np.size(value) >= MANY):
                yield from arrays_in(value, key, inside if is_group else group)
        if is_group:
            for key, member in _members(node).items():
                yield from walk(member, key, inside, (*above, node.id))
        elif node.shape is not None and NO_VARIABLE not in (text_of(node.attrs.get("NAME")) or ""):
            dtype = np.dtype("S") if h5py.check_string_dtype(node.dtype) else node.dtype
            read = partial(load, node.name, attributes)
            array = Array.lazy(name, node.shape, dtype, read, group=group)
            if not _can_decompress(node):
                yield replace(array, flaw=PLUGINS)
            elif dtype.names and "limit" not in array.flaw:
                yield from arrays_in(node[()], name, group)
            else:
                yield replace(array, attribute=unit_in(attributes))

    with _opened(path) as file:
        if matlab:
            return list(arrays_in({key: _from_matlab(one) for key, one in _members(file).items()}))
        return list(walk(file, "", "", ()))
