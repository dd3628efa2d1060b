"""Tables as lists of rows, and their CSV form."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

Row = dict[str, Any]
Table = list[Row]
# These hold text, however much it looks like a number.
TEXT_COLUMNS = ["label", "fit", "network", "code", "commit"]
TEXT_COLUMNS += ["sample", "condition", "reference", "case"]
# A spreadsheet would run this as a formula, so it is written after one more apostrophe.
_FORMULA = r"'*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]"


def from_columns(**columns: Any) -> Table:
    """Rows from arrays of one length. A single value is repeated in every row."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(values) for values in columns.values()))
    rows = zip(*(array.tolist() for array in arrays), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def select(table: Table, **wanted: Any) -> Table:
    """The rows that have the given values."""
    return [row for row in table if all(row.get(key) == value for key, value in wanted.items())]


def column(table: Table, name: str) -> np.ndarray:
    """One column of numbers. Empty cells are NaN."""
    return np.array([np.nan if row.get(name) is None else row[name] for row in table], float)


def distinct(table: Table, name: str) -> list[Any]:
    """A column's values, once each, in order of appearance."""
    return list(dict.fromkeys(row.get(name) for row in table))


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and re.match(_FORMULA, value):
        return "'" + value
    return value


def _unquoted(value: Any) -> Any:
    return re.sub(f"^'(?={_FORMULA})", "", value) if isinstance(value, str) else value


def to_csv(table: Table, separator: str = ",") -> str:
    """CSV text, with the columns in order of appearance."""
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in table for name in row))
    writer = csv.DictWriter(text, names, delimiter=separator, lineterminator="\n")
    writer.writerow({name: _cell(name) for name in names})
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in table)
    return text.getvalue()


def read_csv(path: Path) -> Table:
    """Read what :func:`to_csv` wrote, as numbers, truth values and text. An empty cell is None."""
    import pandas as pd  # slow to load, and a simulation needs none of it

    try:
        written = pd.read_csv(path, dtype=str, na_filter=False)
        padded = [name for name in written if written[name].str.match(r"0\d").any()]  # as 007 is
        frame = pd.read_csv(
            path,
            dtype=dict.fromkeys([*TEXT_COLUMNS, *padded], "string"),
            dtype_backend="numpy_nullable",
            keep_default_na=False,
            na_values=[""],
        )
    except pd.errors.EmptyDataError:
        return []
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    rows = frame.rename(columns=_unquoted).to_dict("records")
    return [{name: _unquoted(value) for name, value in row.items()} for row in rows]


def decimals(error: float, bias: float = 0.0) -> int:
    """The decimal places to print: two digits of the error, unless a bound on the bias is larger.

    That sets them instead, with two of its digits if it starts below 3.5, and otherwise with one.
    """
    if bias > error:
        return max(0, -math.floor(math.log10(bias / 3.5)))
    return max(0, 1 - math.floor(math.log10(error)))


def plus_minus(value: float, error: float, bias: float = 0.0) -> str:
    """'1330.1 ± 1.2', to the places of :func:`decimals`. An error below the last is rounded up."""
    if not max(error, bias) > 1e-9 * abs(value):
        return f"{value:.5g}"
    digits = decimals(error, bias)
    return f"{value:.{digits}f} ± {max(error, 10.0**-digits):.{digits}f}"
