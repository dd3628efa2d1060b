"""A table whose rows are records under a header of names, however a spreadsheet has saved it."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .numbers import parse
from .quantities import split_header
from .sheets import UNCALCULATED, Line, read_sheets


class Record(NamedTuple):
    """One row: its cells by their column's key, the units in the header, and the decimal mark."""

    line: int
    cells: dict[str, str]
    units: dict[str, str]
    decimal: str


def _key_and_unit(cell: str) -> tuple[str, str]:
    """'Frame rate (Hz)' gives ('frame_rate', 'Hz')."""
    name, unit = split_header(cell) if re.search(r"[(\[/]", cell) else (cell, "")
    return re.sub(r"[\s_-]+", "_", name.strip(" -").lower()), unit or ""


def _records(path: Path, header: Line, body: list[Line]) -> list[Record]:
    names = [_key_and_unit(cell) for cell in header.cells]
    keys = [key for key, _ in names if key]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{path}, line {header.number}: two columns are called '{twice[0]}'")
    rows = [line for line in body if any(line.cells) and not line.comment]
    rows = [line for line in rows if line.cells != header.cells]
    cells = [cell for line in rows for cell in line.cells]
    commas = any(parse(cell, ".") is None and parse(cell, ",") is not None for cell in cells)
    records, units = [], {key: unit for key, unit in names if unit}
    for line in rows:
        place = f"{path}, line {line.number}"
        if line.doubt and "quotation" in line.doubt:
            raise InputError(f"{place}: {line.doubt}")
        if UNCALCULATED in line.cells:
            raise InputError(f"{place}: its formulas have no stored values. Open it and save it")
        if any(line.cells[len(names) :]):
            raise InputError(f"{place}: has more cells than the header has columns")
        found = {key: cell for (key, _), cell in zip(names, line.cells, strict=False) if key}
        records.append(Record(line.number, found, units, "," if commas else "."))
    if not records:
        raise InputError(f"{path}, line {header.number}: no rows follow this header")
    return records


def read_records(path: Path, required: tuple[str, ...], what: str) -> list[Record]:
    """The rows below the first line that names all ``required`` columns.

    ``what`` says in a message what the file should have been.
    """
    for sheet in read_sheets(path):
        for index, line in enumerate(sheet.lines):
            if set(required) <= {_key_and_unit(cell)[0] for cell in line.cells}:
                return _records(path, line, sheet.lines[index + 1 :])
    raise InputError(f"{path}: no line names the columns {' and '.join(required)}. Is it {what}?")
