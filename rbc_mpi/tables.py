"""Tables, which are pandas' data frames, their CSV form, and their numbers with errors.

pandas takes longer to load than a short simulation or the Snakefile, and neither needs it. So
tables are made here, and other modules only use the methods of those that they are handed.
"""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "pd.DataFrame"
Row: TypeAlias = Mapping[str, Any]  # a dictionary, or a row of a table
Estimate = tuple[float, float]  # a value and its standard error
# These hold text, however much it looks like a number. An empty cell of theirs is "", not NaN.
TEXT_COLUMNS = (
    *("label", "fit", "network", "code", "commit", "sample", "condition", "reference", "case"),
    *("job", "reason", "warnings", "meaning", "evidence", "excluded", "overruled"),
)
# A spreadsheet would run this as a formula, so it is written after one more apostrophe.
_FORMULA = r"'*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]"


def stack(parts: Iterable[Row]) -> Table:
    """A table of these parts, one below the other, with its columns in order of appearance.

    Each part gives columns by name. A single value is repeated in all of the part's rows, and a
    part that has only single values is one row.
    """
    import pandas as pd

    rows = []
    for part in parts:
        columns = {name: np.atleast_1d(np.array(part[name], object)) for name in part}
        cells = np.broadcast_arrays(*columns.values())
        rows += [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
    return pd.DataFrame(rows)


def _as_cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and re.match(_FORMULA, value):
        return "'" + value
    return value


def from_cell(value: Any) -> Any:
    """A cell without the apostrophe that kept it from being a formula."""
    return re.sub(f"^'(?={_FORMULA})", "", value) if isinstance(value, str) else value


def to_csv(table: Table, separator: str = ",") -> str:
    """CSV text, with 12 digits to a number. What is missing is an empty cell."""
    cells = table.map(_as_cell).rename(columns=_as_cell)
    return cells.to_csv(sep=separator, index=False, lineterminator="\n")


def read_table(path: Path) -> Table:
    """Read what :func:`to_csv` wrote, as numbers, truth values and text."""
    import pandas as pd

    try:
        written = pd.read_csv(path, dtype=str, na_filter=False)
        table = pd.read_csv(path, keep_default_na=False, na_values=[""], low_memory=False)
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    for name, texts in written.items():
        if name in TEXT_COLUMNS or texts.str.match(r"0\d").any():  # 007 is a name
            table[name] = texts
    return table.map(from_cell).rename(columns=from_cell)


def estimate(row: Row, name: str) -> Estimate:
    """A value and its error, from a table's row or a run's summary."""
    return row[name], row[f"{name}_error"]


def estimates(row: Row, *names: str) -> dict[str, Any]:
    """These columns of a row or a summary, each followed by that of its error."""
    return {key: row[key] for name in names for key in (name, f"{name}_error")}


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """The ratio of two independent estimates, and its error. Both are NaN over zero."""
    if bottom[0] == 0:
        return math.nan, math.nan
    value = top[0] / bottom[0]
    return value, math.hypot(top[1], value * bottom[1]) / abs(bottom[0])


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
