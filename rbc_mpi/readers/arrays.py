"""Arrays with their names and units: what every file, and every Python object, is read into.

A table is a list of arrays too, one for each column. :class:`Contents` keeps account of them, so
that whatever a fit does not use is named.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from .headers import split_header

MAX_VALUES = 100_000_000  # in one array
NUMERIC, DATES = "biuf", "mM"  # numpy's kinds of type
MANY = 20  # items of a list, which then are frames and not separate recordings
NARROW = 8  # columns, up to which a matrix is a table without a header
PICKLED = (
    "holds pickled objects. Those could run code, so save it as plain numbers, as with "
    "numpy.asarray(…, float), and with NaN where a value is missing"
)
MATLAB_OBJECT = (
    "is a MATLAB object such as a string, a table or a datetime, and only MATLAB can read those. "
    "Save it as an array of numbers"
)


def name_and_unit(header: str) -> tuple[str, str | None]:
    """As ``split_header``, in lower case, and knowing endings such as '_px' and '_ms' too."""
    if match := re.fullmatch(r"(.+)_(px|[mnuµ]?s|deg|rad)", header.strip()):
        return match[1].replace("_", " ").lower(), match[2]
    name, unit = split_header(header)
    return name.strip().lower(), unit or None


@dataclass(frozen=True, eq=False)
class Array:
    """An array that is read only when its ``values`` are needed.

    Args:
        name: Its name or its column's header, or '' if it has none.
        shape: Without the axes of length 1.
        kind: numpy's letter for its type.
        load: Reads it.
        attribute: The unit that the file states beside it.
        group: The HDF5 group or the struct that holds it.
        number: Its place in a table, from 1, or 0 if it is no column.
        flaw: Why it cannot be read, as the end of a sentence.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    load: Callable[[], np.ndarray]
    attribute: str | None = None
    group: str = ""
    number: int = 0
    flaw: str = ""

    @classmethod
    def lazy(
        cls, name: str, shape: Sequence[int], dtype: np.dtype, load: Any, **more: Any
    ) -> "Array":
        """An array of which only the shape and the type are known so far."""
        flaw = "" if dtype.kind in f"{NUMERIC}{DATES}SUT" else f"holds {dtype}, not real numbers"
        if (size := math.prod(shape)) > MAX_VALUES:
            flaw = f"has {size:,} values, and the limit is {MAX_VALUES:,}. Fit a part of it"
        more.setdefault("flaw", PICKLED if dtype.hasobject else flaw)
        return cls(name, tuple(n for n in shape if n != 1), dtype.kind, load, **more)

    @classmethod
    def of(cls, name: str, values: np.ndarray, **more: Any) -> "Array":
        """An array that is in memory."""
        return cls.lazy(name, values.shape, values.dtype, lambda: values, **more)

    @cached_property
    def values(self) -> np.ndarray:
        found = self.load().reshape(self.shape)
        return np.char.decode(found, errors="replace") if found.dtype.kind == "S" else found

    def holding(self, values: np.ndarray) -> "Array":
        """The same array of the file, with only some of its values."""
        return replace(self, shape=values.shape, load=lambda: values)

    @cached_property
    def word(self) -> str:
        """Its name in lower case, without a unit."""
        return name_and_unit(self.name)[0]

    @property
    def unit(self) -> str | None:
        return self.attribute or name_and_unit(self.name)[1]

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}".strip("/")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def numeric(self) -> bool:
        return self.kind in NUMERIC and not self.flaw

    def __str__(self) -> str:
        unnamed = f"column {self.number}" if self.number else "its array"
        return f"'{self.path[:60]}'" if self.name else unnamed


def named(arrays: Iterable[Array], pattern: str) -> list[Array]:
    """The arrays whose whole name, without a unit and in lower case, fits a pattern."""
    return [array for array in arrays if re.fullmatch(pattern, array.word)]


def called(arrays: Iterable[Array], choice: str) -> list[Array]:
    """The arrays that a flag means, by a name or by a column's number."""
    wanted = choice.strip().strip("/").lower()
    return [a for a in arrays if wanted in (a.path.lower(), a.name.lower(), a.word, str(a.number))]


def listed(things: Sequence[object], most: int = 12) -> str:
    """'a, b and c', with a count in place of the end of a long list."""
    words = [*map(str, things[:most]), *[f"{len(things) - most} more"] * (len(things) > most)]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "none"


def as_columns(matrix: np.ndarray, **more: Any) -> list[Array]:
    """The columns of a table without a header."""
    return [Array.of("", column, number=i, **more) for i, column in enumerate(matrix.T, 1)]


@dataclass
class Account:
    """What has been made of a file."""

    source: str
    inferred: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refusal(self, cause: str) -> InputError:
        """The error to raise."""
        return InputError(f"{self.source}: {cause}")

    def warn(self, text: str) -> None:
        """Add a warning."""
        self.notes.append(f"{self.source}: {text}")


@dataclass
class Contents:
    """All that a file holds, and what has been made of it so far.

    Args:
        source: The file's name, for messages.
        arrays: Its arrays or columns.
        inferred: What was worked out in reading it, in phrases for the summary.
        notes: Warnings.
    """

    source: str
    arrays: list[Array]
    inferred: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _used: set[tuple[str, int]] = field(default_factory=set)

    def refusal(self, cause: str) -> InputError:
        """The error to raise."""
        return InputError(f"{self.source}: {cause}")

    def warn(self, text: str) -> None:
        """Add a warning."""
        self.notes.append(f"{self.source}: {text}")

    def use(self, *arrays: Array) -> None:
        """Note that these count in the fit. One that cannot be read is refused."""
        for array in arrays:
            if array.flaw:
                raise self.refusal(f"{array} {array.flaw}")
            self._used.add((array.path, array.number))

    def release(self, *arrays: Array) -> None:
        """Note that these do not count after all, or are parts of an array that do not."""
        known = {(array.path, array.number) for array in self.arrays}
        self.arrays += [array for array in arrays if (array.path, array.number) not in known]
        self._used -= {(array.path, array.number) for array in arrays}

    def close(self) -> None:
        """Name all that is not used. Text and single values cannot be data, and get no warning."""
        left = [array for array in self.arrays if (array.path, array.number) not in self._used]
        for flaw in dict.fromkeys(array.flaw for array in left if array.flaw):
            self.warn(f"not used: {listed([a for a in left if a.flaw == flaw])}, which {flaw}")
        left = [array for array in left if not array.flaw]
        if data := [a for a in left if a.numeric and a.size > 1]:
            self.warn(f"not used: {listed(data, 30)}")
        if rest := [a for a in left if a not in data]:
            shown = [f"{a} = {a.values:.6g}" if a.numeric and a.size else a for a in rest[:30]]
            self.inferred.append(f"not used: {listed(shown + rest[30:], 30)}")

    def within(self, choice: str | None) -> list[Array]:
        """The array or the group that ``--array`` names, or else everything."""
        path = (choice or "").strip("/")
        found = [a for a in self.arrays if not path or a.path == path]
        found = found or [a for a in self.arrays if f"{a.group}/".startswith(f"{path}/")]
        if not found and path:
            raise self.undecided(f"has no array '{choice}'")
        return found

    def undecided(self, cause: str = "choose an array with --array") -> InputError:
        """The error if it is not clear which array is the data. It lists them, largest first."""
        shapes = [f"{a} {a.shape}" for a in sorted(self.arrays, key=lambda a: -a.size)]
        return self.refusal(f"{cause}. Its arrays are: {listed(shapes)}")

    def table(self, choice: str | None) -> list[Array]:
        """The columns of its one table: arrays of one length in one group, or a narrow matrix."""
        tables: dict[object, list[Array]] = {}
        for array in self.within(choice):
            if len(array.shape) == 1 or (array.number and not array.shape):
                tables.setdefault((array.group, array.size), []).append(array)
            elif len(array.shape) == 2 and min(array.shape) <= NARROW:
                tables[array] = [array]
        ranked = sorted(tables.values(), key=lambda table: -max(table[0].shape, default=1))
        if not ranked:
            self.use(*(array for array in self.within(choice) if array.flaw))
            raise self.undecided("holds no columns of numbers")
        longest = max(ranked[0][0].shape, default=1)
        columns, *rivals = [table for table in ranked if 2 * table[0].size >= longest]
        is_matrix = len((matrix := columns[0]).shape) > 1
        if any(is_matrix or t[0].group != matrix.group or len(t[0].shape) > 1 for t in rivals):
            raise self.undecided()
        if not is_matrix:
            return columns
        self.use(matrix)
        turned = matrix.shape[0] < matrix.shape[1] and matrix.shape[0] <= 3 + 5 * (matrix.size > 99)
        self.inferred += ["each row of the array as a column"] * turned
        columns = as_columns(matrix.values.T if turned else matrix.values, attribute=matrix.unit)
        self.release(*columns)
        return columns


def text_of(attribute: Any) -> str | None:
    """An attribute's text, which may be stored as bytes, or in an array of one item."""
    items = np.ravel(attribute).tolist()
    if len(items) != 1 or not isinstance(items[0], bytes | str):
        return None
    if isinstance(items[0], str):
        return items[0].strip()
    try:
        return items[0].decode().strip()
    except UnicodeDecodeError:  # as for a µ that Windows wrote
        return items[0].decode("latin-1").strip()


def unit_in(attributes: Mapping[str, Any]) -> str | None:
    """The unit that an array's attributes state. netCDF writes 'seconds since 2026-01-01'."""
    stated = (text_of(v) for key, v in attributes.items() if key.lower() in ("unit", "units"))
    return (next(stated, None) or "").partition(" since ")[0] or None


def unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The numbers that stored ones stand for, by netCDF's conventions."""
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    scale, offset = attributes.get("scale_factor"), attributes.get("add_offset")
    if values.dtype.kind not in "iuf" or (not marks and scale is None and offset is None):
        return values
    missing = np.isin(values, np.hstack(marks) if marks else [])
    scaled = values * float(np.ravel(1 if scale is None else scale)[0])
    return np.where(missing, np.nan, scaled + float(np.ravel(0 if offset is None else offset)[0]))


def _padded(frames: list[np.ndarray]) -> np.ndarray | None:
    """A contour for each frame as one array, with NaN after the shorter ones; if they are such."""
    frames = [np.squeeze(frame) for frame in frames]
    frames = [frame.T if frame.ndim == 2 and len(frame) == 2 else frame for frame in frames]
    longest = max(frames, key=np.size)
    if longest.shape[1:] not in ((), (2,)) or len(frames) * longest.size > MAX_VALUES:
        return None
    padded = np.full((len(frames), *longest.shape), np.nan)
    for index, frame in enumerate(frames):
        if frame.size and frame.ndim == longest.ndim and frame.shape[1:] == longest.shape[1:]:
            padded[index : index + 1].reshape(-1)[: frame.size] = frame.ravel()
        elif frame.size > 1:  # an empty cell, or a lone NaN, is a lost frame
            return None
    return padded


def _of_list(items: list[Any]) -> np.ndarray | dict[str, Any]:
    """A list of numbers, words or frames as an array; one of records or other things by name."""
    if len(items) >= MANY and all(isinstance(item, Mapping) for item in items):
        return {key: [record.get(key) for record in items] for key in items[0]}
    items = [np.nan if item is None else item for item in items]
    if items and all(isinstance(item, timedelta) for item in items):
        return np.array(items, "m8[us]")
    if all(np.isscalar(item) or hasattr(item, "isoformat") for item in items):
        values = np.array(items)
        return values.astype(str) if values.dtype.hasobject else values
    with suppress(TypeError, ValueError):
        if (padded := _padded([np.asarray(item, float) for item in items])) is not None:
            return padded
    return {str(i): item for i, item in enumerate(items, 1)}


def _of_pandas(table: Any, group: str) -> Iterator[Array]:
    """The columns of a DataFrame, after its index unless that only numbers the rows."""
    index, headed = table.index, list(table.columns) != list(range(table.shape[1]))
    # A label has several parts after a pivot.
    labels = (" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns)
    columns = [(label * headed, table.iloc[:, i]) for i, label in enumerate(labels)]
    if any(index.names) or not np.array_equal(index, np.arange(len(index))):
        levels = (index.get_level_values(i) for i in range(index.nlevels))
        columns = [(str(level.name or "index"), level) for level in levels] + columns
    for number, (header, column) in enumerate(columns, 1):
        if column.dtype.kind in NUMERIC:
            values = column.to_numpy(float, na_value=np.nan)
        elif column.dtype.kind in DATES:
            values = column.to_numpy(f"{column.dtype.kind}8[ns]")
        else:
            values = next(arrays_in(list(column.to_numpy(object, na_value=None)))).values
        yield Array.of(header, values, group=group, number=number)


def arrays_in(value: Any, name: str = "", group: str = "") -> Iterator[Array]:
    """The arrays in anything that Python holds: an array, a DataFrame, or mappings and lists."""
    inside = f"{group}/{name}".strip("/")
    if isinstance(value, Array):
        yield replace(value, name=name, group=group)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from arrays_in(item, str(key), inside)
    elif hasattr(value, "iloc") and value.ndim == 2:
        yield from _of_pandas(value, inside)
    elif hasattr(value, "iloc"):
        yield from _of_pandas(value.to_frame(name) if name else value.to_frame(), group)
    elif isinstance(value, list | tuple):
        yield from arrays_in(_of_list(list(value)), name, group)
    elif (values := np.asarray(getattr(value, "magnitude", value))).dtype.names:
        yield from arrays_in({key: values[key] for key in values.dtype.names}, name, group)
    elif values.dtype.hasobject and values.ndim:
        yield from arrays_in(np.squeeze(values).tolist() if values.size > 1 else [], name, group)
    elif values.dtype.hasobject:
        yield Array.of(name, values, group=group, flaw=f"is no array, but {value!r:.40}")
    else:  # pint and xarray know the unit, and xarray the times too
        values = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else values
        unit = str(getattr(value, "units", "")) or None
        yield Array.of(name, values, group=group, attribute=unit)
        for key, axis in getattr(value, "coords", {}).items():
            yield Array.of(key, axis.values, group=group, attribute=axis.attrs.get("units"))
