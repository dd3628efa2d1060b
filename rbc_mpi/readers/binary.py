"""The arrays of an npy, npz, HDF5, netCDF or MATLAB file. Nothing is ever unpickled.

h5py and scipy are slow to load, so each is imported only for its own formats.
"""

import pickletools
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..settings.reader import decode_as_written
from .arrays import MANY, MAX_VALUES, Array, Contents, arrays_in, named, pandas_columns

MATLAB_OBJECT = Array(
    flaw="is a MATLAB object such as a string, a table or a datetime, and only MATLAB can read "
    "those. Save it as an array of numbers"
)
PLUGINS = (
    "is compressed by a filter such as Blosc, which needs the package hdf5plugin. Install it "
    "with 'pip install hdf5plugin'"
)
# netCDF stores an axis without coordinates as a dataset that is marked so, and holds nothing.
NO_VARIABLE = "This is a netCDF dimension"


@dataclass(frozen=True)
class Given:
    """Data that a Python user has handed over in place of a file, and what to call them."""

    data: Any
    name: str

    def __str__(self) -> str:
        return self.name


Source = Path | Given


@contextmanager
def _damage_reported(path: Path | str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises its own kinds
        cause = getattr(error, "strerror", None) or f"it is damaged ({str(error)[:80]})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def _text_of(attribute: Any) -> str:
    """An attribute's text, which may be stored as bytes, or in an array of one item; or ''."""
    match np.ravel(attribute).tolist():
        case [str(text)]:
            return text.strip()
        case [bytes(raw)]:
            return decode_as_written(raw.partition(b"\0")[0], "an attribute").strip()
    return ""


def _unit_in(attributes: Mapping[str, Any]) -> str:
    """The unit that an array's attributes state. netCDF writes 'seconds since 2026-01-01'."""
    stated = (_text_of(v) for key, v in attributes.items() if key.lower() in ("unit", "units"))
    return next(stated, "").partition(" since ")[0]


def _unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The numbers that stored ones stand for, by netCDF's conventions."""
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    is_packed = marks or "scale_factor" in attributes or "add_offset" in attributes
    if values.dtype.kind not in "iuf" or not is_packed:
        return values
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    return np.where(np.isin(values, np.hstack(marks or [[]])), np.nan, values * scale + offset)


def _by_field(array: Array) -> list[Array]:
    """An array for each field, if it is a structured one and not too large; or else itself."""
    if array.dtype.names and array.size <= MAX_VALUES:
        return list(arrays_in(array.load(), array.name, array.group))
    return [array]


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
    array = Array(name, shape, dtype, load, group=group)
    return [array] if dtype.hasobject else _by_field(array)


def _classic_netcdf(path: Path) -> Iterator[Array]:
    from scipy import io

    with io.netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            attributes = vars(variable)  # among which scipy keeps those of the file
            values = _unpacked(variable[...], attributes)
            yield Array.of(name, values, attribute=_unit_in(attributes))


def _without_objects(value: Any) -> Any:
    """A MATLAB variable, with a mark in place of each object that scipy cannot read."""
    if isinstance(value, dict):
        return {key: _without_objects(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_objects, value))
    return MATLAB_OBJECT if isinstance(value, np.ndarray) and value.dtype.names else value


def _matlab(path: Path) -> Iterator[Array]:
    """The variables are read one by one, since scipy gives every object the same name."""
    from scipy import io

    with suppress(TypeError):  # which an object raises
        for name, shape, _ in io.whosmat(str(path), appendmat=False):
            if flaw := Array(name, shape).flaw:
                raise InputError(f"{path}: '{name}' {flaw}")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for name, stream in io.matlab.varmats_from_mat(file):
            if (value := io.loadmat(stream, simplify_cells=True).get(name)) is not None:
                name = (_text_of(value["s0"]) or name) if name == "None" else name
                yield from arrays_in(_without_objects(value), name)


def _members(group: Any) -> dict[str, Any]:
    """HDF5 1.14 crashes when it sorts a damaged index, so the names are sorted here."""
    from h5py import h5, h5l

    keys: list[bytes] = []
    group.id.links.iterate(keys.append, order=h5.ITER_NATIVE)
    own = (key for key in sorted(keys) if group.id.links.get_info(key).type == h5l.TYPE_HARD)
    return {key.decode(errors="replace"): group[key] for key in own if not key.startswith(b"#")}


def _is_dataset(node: Any) -> bool:
    return getattr(node, "shape", None) is not None


def _can_decompress(dataset: Any) -> bool:
    from h5py import h5z

    plist = dataset.id.get_create_plist()
    try:
        if not all(h5z.filter_avail(plist.get_filter(i)[0]) for i in range(plist.get_nfilters())):
            import hdf5plugin  # noqa: F401 (it registers its filters)
    except ImportError:
        return False
    return True


def _matlab_73(node: Any) -> Any:
    """A variable as scipy gives those of older files. MATLAB stores its axes in reverse."""
    if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
        return MATLAB_OBJECT
    if not _is_dataset(node):
        members = _members(node)
        fields = {name: _matlab_73(member) for name, member in members.items()}
        if all(type(fields[n]) is list and "MATLAB_class" not in members[n].attrs for n in fields):
            records = zip(*fields.values(), strict=True)
            return [dict(zip(fields, record, strict=True)) for record in records]
        return fields
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if node.dtype.hasobject:  # a cell array
        return [_matlab_73(node.file[reference]) for reference in node[()].ravel()]
    if (array := Array("", node.shape, node.dtype)).flaw:
        return array
    values = np.squeeze(node[()].T)
    is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
    return "".join(map(chr, values.ravel())) if is_text else values[()]


def _typed(values: np.ndarray, stored_type: Any) -> np.ndarray:
    """pandas stores dates and durations as whole numbers, and says so in an attribute."""
    name = _text_of(stored_type)
    if not name.startswith(("datetime64", "timedelta64")):
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
    return values.view(name.split(",")[0].rstrip("]") + "]" if "[" in name else f"{name}[ns]")


def _words_in(pickled: Any) -> list[Any]:
    """The names in a pickled list of them. Its instructions are only read, and never run."""
    steps = pickletools.genops(bytes(pickled))
    return [value for step, value, _ in steps if step.name in ("UNICODE", "INT", "LONG", "FLOAT")]


def _pandas_table(group: Any, path: str) -> Iterator[Array]:
    """A DataFrame in pandas' format 'table'."""
    attributes, rows = group["table"].attrs, group["table"][()]
    columns: dict[Any, np.ndarray] = {}
    for field in rows.dtype.names[1:]:
        block = _typed(rows[field].reshape(len(rows), -1), attributes[f"{field}_dtype"])
        columns.update(zip(_words_in(attributes[f"{field}_kind"]), block.T, strict=True))
    labels = _words_in(group.attrs["non_index_axes"])[1:]
    index = [(None, _typed(rows["index"], attributes["index_kind"]))]
    return pandas_columns(index, [(label, columns[label]) for label in labels], path)


def _pandas_fixed(group: Any, path: str) -> Iterator[Array]:
    """A DataFrame or a Series in pandas' format 'fixed'."""

    def read(key: str) -> np.ndarray:
        dataset = group[key]
        if dataset.dtype.hasobject:
            return np.empty(0, object)  # which counts as pickled
        return _typed(dataset[()], dataset.attrs.get("value_type", dataset.attrs.get("kind")))

    def name_of(node: Any) -> str:
        name = _text_of(node.attrs.get("name"))
        return "" if name == "N." else name  # a pickled None

    axis = "axis1" if "axis0" in group else "index"
    index = [(name_of(group[axis]), read(axis))] if axis in group else []
    for i in range(group.attrs.get(f"{axis}_nlevels", 0)):
        level = f"{axis}_level{i}"
        index.append((name_of(group[level]), read(level)[group[f"{axis}_label{i}"][()]]))
    if axis == "index":  # a Series
        return pandas_columns(index, [(name_of(group), read("values"))], path)
    columns: dict[Any, np.ndarray] = {}
    for i in range(group.attrs["nblocks"]):
        labels, block = read(f"block{i}_items"), read(f"block{i}_values")
        columns |= {label: block[:, j] if block.size else block for j, label in enumerate(labels)}
    return pandas_columns(index, [(label, columns[label]) for label in read("axis0")], path)


def _dataset(node: Any, name: str, group: str, attributes: dict[str, Any]) -> list[Array]:
    from h5py import File, check_string_dtype

    def load() -> np.ndarray:
        with _damage_reported(path), File(path, locking=False) as file:
            values = np.asarray(file[key][()])
            return values.astype("S") if dtype.kind == "S" else _unpacked(values, attributes)

    path, key = node.file.filename, node.name
    dtype = np.dtype("S") if check_string_dtype(node.dtype) else node.dtype
    array = Array(name, node.shape, dtype, load, _unit_in(attributes), group)
    return _by_field(array) if _can_decompress(node) else [replace(array, flaw=PLUGINS)]


def _walk(node: Any, name: str, group: str, above: tuple[Any, ...]) -> Iterator[Array]:
    """The arrays in a part of an HDF5 file. A link may lead back to a group ``above`` it."""
    inside, is_group = f"{group}/{name}".strip("/"), hasattr(node, "keys")
    if node.id in above:
        return
    if "pandas_type" in node.attrs:
        if not all(map(_can_decompress, filter(_is_dataset, _members(node).values()))):
            yield Array(name, group=group, flaw=PLUGINS)
        else:
            yield from (_pandas_table if "table" in node else _pandas_fixed)(node, inside)
        return
    attributes = {key: node.attrs[key] for key in node.attrs if not key.isupper()}
    for key, value in attributes.items():  # times and settings are often kept as attributes
        is_data = np.asarray(value).dtype.kind in "iuf" and not key.startswith("_")
        if is_data and (is_group or np.size(value) >= MANY):
            yield from arrays_in(value, key, inside if is_group else group)
    if is_group:
        for key, member in _members(node).items():
            yield from _walk(member, key, inside, (*above, node.id))
    elif _is_dataset(node) and NO_VARIABLE not in _text_of(node.attrs.get("NAME")):
        yield from _dataset(node, name, group, attributes)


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
        from h5py import File

        with File(path, locking=False) as root:  # some parallel file systems refuse locks
            if not start.startswith(b"MATLAB"):
                return list(_walk(root, "", "", ()))
            return list(arrays_in({key: _matlab_73(one) for key, one in _members(root).items()}))
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return list(_matlab(path))
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return list(_classic_netcdf(path))
    if start[:1] == b"\x80" and start[1:2] in b"\x02\x03\x04\x05":
        raise InputError(f"{path}: is a pickle, which could run code. Save it with numpy.save")
    return None


def stored_contents(source: Source) -> Contents | Path:
    """The arrays of a source; or its path if it is text or a workbook. Its content tells which."""
    if isinstance(source, Given):
        arrays = list(arrays_in(source.data))
    else:
        with _damage_reported(source):
            if (stored := _stored_arrays(source)) is None:
                return source
        arrays = stored

    # A format without attributes may keep the unit as a variable.
    words = [a for a in named(arrays, "units?") if a.dtype.kind in "SU" and not a.shape]
    units = {word.group: _text_of(word.values) for word in words}
    contents = Contents(source)
    for array in arrays:
        if array.group in units and len(array.shape) > 1 and not array.unit:
            array.attribute = units[array.group]
    contents.add(*arrays)
    contents.use(*words)
    return contents
