"""Arrays with names and units, which a table's columns are too, and a file's list of them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from .reading import Account, listed
from .text import split_header

MAX_VALUES = 100_000_000  # in one array
NUMERIC, DATES, TEXT = "biuf", "mM", "SUT"  # numpy's kinds of type
MANY = 20  # items of a list, which then are frames and not separate recordings
NARROW = 8  # columns, up to which a matrix is a table without a header
FLOAT = np.dtype(float)
UNIT_ENDING = re.compile(r"_(px|[mnuµ]?s|deg|rad)\s*$")  # only in a recording's names
PICKLED = (
    "holds pickled objects. Those could run code, so save it as plain numbers, as with "
    "numpy.asarray(…, float), and with NaN where a value is missing"
)


@dataclass(eq=False)
class Array:
    """An array that is read only when its ``values`` are needed."""

    name: str = ""  # or its column's header
    shape: tuple[int, ...] = (0,)  # its axes of length 1 are dropped
    dtype: np.dtype = FLOAT
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    attribute: str | None = None  # the unit that the file states beside it
    group: str = ""  # the HDF5 group or the struct that holds it
    number: int = 0  # its place in a table, from 1, or 0 if it is no column
    flaw: str = ""  # why it cannot be read, as the end of a sentence

    def __post_init__(self) -> None:
        self.shape = tuple(n for n in self.shape if n != 1)
        self.size, self.path = math.prod(self.shape), f"{self.group}/{self.name}".strip("/")
        if self.dtype.hasobject:
            self.flaw = PICKLED
        elif self.size > MAX_VALUES:
            self.flaw = f"has {self.size:,} values, and the limit is {MAX_VALUES:,}"
        elif self.dtype.kind not in NUMERIC + DATES + TEXT:
            self.flaw = f"holds {self.dtype}, not real numbers"
        self.numeric = self.dtype.kind in NUMERIC and not self.flaw

    @classmethod
    def of(cls, name: str, values: np.ndarray, **more: Any) -> "Array":
        """An array that is in memory."""
        return cls(name, values.shape, values.dtype, lambda: values, **more)

    def holding(self, values: np.ndarray) -> "Array":
        """The same array of the file, with only some of its values."""
        return replace(self, shape=values.shape, load=lambda: values)

    @cached_property
    def values(self) -> np.ndarray:
        found = self.load().reshape(self.shape)
        return np.char.decode(found, errors="replace") if found.dtype.kind == "S" else found

    @cached_property
    def word(self) -> str:
        """Its name in lower case, without a unit."""
        return split_header(UNIT_ENDING.sub(r" [\1]", self.name))[0].lower()

    @property
    def unit(self) -> str | None:
        return self.attribute or split_header(UNIT_ENDING.sub(r" [\1]", self.name))[1] or None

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


def as_columns(matrix: np.ndarray, **more: Any) -> list[Array]:
    """The columns of a table without a header."""
    return [Array.of("", column, number=i, **more) for i, column in enumerate(matrix.T, 1)]


class Contents(Account):
    """All that a file holds, so that whatever is not used can be named."""

    def __init__(self, source: object) -> None:
        super().__init__(str(source))
        self.arrays: list[Array] = []
        self._unused: dict[tuple[str, int], Array] = {}

    def add(self, *arrays: Array) -> None:
        """Take in arrays of the file, or parts of one. They are not used so far."""
        self.arrays += arrays
        self._unused |= {(array.path, array.number): array for array in arrays}

    def use(self, *arrays: Array) -> None:
        """Note that these count. One that cannot be read is refused."""
        for array in arrays:
            if array.flaw:
                raise self.refusal(f"{array} {array.flaw}")
            self._unused.pop((array.path, array.number), None)

    def close(self) -> Account:
        """Name all that is not used. Text and single values cannot be data, and get no warning."""
        left = self._unused.values()
        for flaw in dict.fromkeys(array.flaw for array in left if array.flaw):
            self.warn(f"not used: {listed([a for a in left if a.flaw == flaw])}, which {flaw}")
        if data := [a for a in left if a.numeric and a.size > 1]:
            self.warn(f"not used: {listed(data, 30)}")
        if rest := [a for a in left if a not in data and not a.flaw]:
            shown = [f"{a} = {a.values:.6g}" if a.numeric and a.size else a for a in rest[:30]]
            self.inferred.append(f"not used: {listed(shown + rest[30:], 30)}")
        return Account(self.source, self.inferred, self.notes)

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
        if not tables:
            self.use(*(array for array in self.within(choice) if array.flaw))
            raise self.undecided("holds no columns of numbers")
        columns, *others = sorted(tables.values(), key=lambda one: -max(one[0].shape, default=1))
        first = columns[0]
        is_matrix = len(first.shape) > 1
        for rival in (one[0] for one in others if 2 * one[0].size >= max(first.shape, default=1)):
            if is_matrix or rival.group != first.group or len(rival.shape) > 1:
                raise self.undecided()
        if not is_matrix:
            return columns
        self.use(first)
        matrix = first.values
        if len(matrix) < matrix.shape[1] and len(matrix) <= (NARROW if matrix.size > 99 else 3):
            self.inferred.append("each row of the array as a column")
            matrix = matrix.T
        columns = as_columns(matrix, attribute=first.unit)
        self.add(*columns)
        return columns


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


def pandas_columns(
    index: list[tuple[Any, np.ndarray]], columns: list[tuple[Any, np.ndarray]], group: str
) -> Iterator[Array]:
    """A DataFrame's index and columns, from their labels and values. 0, 1, 2, … is no label."""
    if [label for label, _ in columns] == list(range(len(columns))):
        columns = [("", values) for _, values in columns]
    (label, first), *levels = index
    if not (label or levels) and first.size and np.array_equal(first, np.arange(first.size)):
        index = []
    index = [(label or "index", values) for label, values in index]
    for number, (label, values) in enumerate(index + columns, 1):
        name = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)  # of a pivot
        yield Array.of(name, values, group=group, number=number)


def _pandas_values(column: Any) -> np.ndarray:
    if column.dtype.kind in NUMERIC:
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind in DATES:
        return column.to_numpy(f"{column.dtype.kind}8[ns]")
    return next(arrays_in(list(column.to_numpy(object, na_value=None)))).values


def arrays_in(value: Any, name: str = "", group: str = "") -> Iterator[Array]:
    """The arrays in anything that Python holds: an array, a DataFrame, or mappings and lists."""
    inside = f"{group}/{name}".strip("/")
    if isinstance(value, Array):
        yield replace(value, name=name, group=group)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from arrays_in(item, str(key), inside)
    elif hasattr(value, "iloc") and value.ndim == 2:
        levels = map(value.index.get_level_values, range(value.index.nlevels))
        index = [(level.name, _pandas_values(level)) for level in levels]
        columns = [(label, _pandas_values(column)) for label, column in value.items()]
        yield from pandas_columns(index, columns, inside)
    elif hasattr(value, "iloc"):
        yield from arrays_in(value.to_frame(name) if name else value.to_frame(), "", group)
    elif isinstance(value, list | tuple):
        yield from arrays_in(_of_list(list(value)), name, group)
    elif (values := np.asarray(getattr(value, "magnitude", value))).dtype.names:
        yield from arrays_in({key: values[key] for key in values.dtype.names}, name, group)
    elif values.dtype.hasobject and values.ndim:
        yield from arrays_in(np.squeeze(values).tolist() if values.size > 1 else [], name, group)
    elif values.dtype.hasobject:
        yield Array(name, (), group=group, flaw=f"is no array, but {value!r:.40}")
    else:  # pint and xarray know the unit, and xarray the times too
        values = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else values
        yield Array.of(name, values, group=group, attribute=str(getattr(value, "units", "")))
        for key, axis in getattr(value, "coords", {}).items():
            yield Array.of(key, axis.values, group=group, attribute=axis.attrs.get("units"))
