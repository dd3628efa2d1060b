"""A table whose rows are records under a header of names, however a spreadsheet has saved it."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .dialect import proven_marks, uncommented
from .headers import split_header
from .sheets import (
    UNCALCULATED,
    UNCLOSED,
    Line,
    Sheet,
    line_numbers,
    read_as_written,
    without_hidden,
)

Warn = Callable[[str], None]


class NamedRow(NamedTuple):
    """One row. Each dictionary is by the key of a column, as :func:`key_and_unit` gives it.

    Attributes:
        line: Its number in the file.
        cells: Its cells, made plain for reading numbers and keywords.
        written: Its cells as the user wrote them.
        headers: The columns' names as the user wrote them.
        units: The units in those names.
        decimal: A comma if any cell of the table is a number with a decimal comma, or else a point.
        separator: What stands between cells. It is empty for a workbook.
    """

    line: int
    cells: dict[str, str]
    written: dict[str, str]
    headers: dict[str, str]
    units: dict[str, str]
    decimal: str
    separator: str


def key_and_unit(cell: str) -> tuple[str, str]:
    """'Frame rate (Hz)' gives ('frame_rate', 'Hz')."""
    name, unit = split_header(cell) if re.search(r"[(\[/]", cell) else (cell, "")
    return re.sub(r"[\s_-]+", "_", name.strip(" -").lower()) or cell, unit or ""


def _names(line: Line) -> list[tuple[str, str]]:
    """A header's keys and units. It may be a comment, as numpy writes it."""
    first = [uncommented(cell).strip() or cell for cell in line.cells[:1] if line.comment]
    return [key_and_unit(cell) for cell in first + line.cells[len(first) :]]


def _is_content(line: Line) -> bool:
    """Whether a line is more than a blank, a comment of one cell, or Excel's 'sep=;'."""
    filled = [cell for cell in line.cells if cell]
    return len(filled) > line.comment and not re.fullmatch("sep=.?", "".join(filled))


def _records(
    path: Path, sheet: Sheet, header: Line, warn: Warn, is_no_comment: Callable[[NamedRow], bool]
) -> Iterator[NamedRow]:
    names = _names(header)
    places: dict[str, int] = {}
    for index, (key, _) in enumerate(names):
        if key and places.setdefault(key, index) != index:
            raise InputError(f"{path}, line {header.number}: two columns are called '{key}'")
    headers = {key: header.written[index] for key, index in places.items()}
    units = {key: unit for key, unit in names if unit}
    body = [line for line in sheet.lines if line.number > header.number and _is_content(line)]
    body = [line for line in body if _names(line) != names]  # tables that were joined
    body = without_hidden(path, body, warn)
    cells = [cell for line in body if not line.comment for cell in line.cells]
    decimal = "," if "," in proven_marks(cells) else "."
    comments: list[Line] = []
    unnamed: dict[int, list[Line]] = {}
    for line in body:
        found, written = (
            {key: row[index] for key, index in places.items() if index < len(row)}
            for row in (line.cells, line.written)
        )
        record = NamedRow(line.number, found, written, headers, units, decimal, sheet.separator)
        if line.comment and not is_no_comment(record):
            comments.append(line)
            continue
        place = f"{path}, line {line.number}"
        if UNCALCULATED in line.cells:
            raise InputError(f"{place}: its formulas have no stored values. Open it and save it")
        if sheet.separator and any(line.cells[len(names) :]):  # only text can slip sideways
            raise InputError(f"{place}: has more cells than the header has columns")
        if line.comment:
            warn(
                f"{place}: '{line.written[0]}' begins like a comment, but its row is used. "
                "To leave a row out, begin it with '# ', with the space"
            )
        for index in {i for i, cell in enumerate(line.cells) if cell} - set(places.values()):
            unnamed.setdefault(index + 1, []).append(line)
        if any(found.values()):
            yield record
    if comments:
        warn(f"{path}, {line_numbers(comments)}: taken for a comment, and not used")
    for number, lines in sorted(unnamed.items()):
        warn(f"{path}, {line_numbers(lines)}: column {number} has no name, and is not used")


def read_named_rows(
    path: Path,
    required: tuple[str, ...],
    what: str,
    warn: Warn = lambda _: None,
    is_no_comment: Callable[[NamedRow], bool] = lambda _: False,
) -> list[NamedRow]:
    """The rows below the first line that names all ``required`` columns.

    Args:
        path: A text file or a workbook.
        required: The columns' keys.
        what: Says in a message what the file should have been.
        warn: Is told of every part of the file that is not used, and of what had to be assumed.
        is_no_comment: Tells whether a row is in use, although it begins with ``#`` or the like.
    """
    sheets = read_as_written(path, warn)
    for sheet in sheets:
        if headers := [line for line in sheet.lines if set(required) <= set(dict(_names(line)))]:
            break
    else:
        names = " and ".join(required)
        raise InputError(f"{path}: no line names the columns {names}. Is it {what}?")
    header = min(headers, key=lambda line: line.comment)  # a comment may only describe the columns
    for line in sheet.lines:
        if line.doubt == UNCLOSED:
            raise InputError(f"{path}, line {line.number}: {UNCLOSED}")
    for line in (one for one in headers if not one.comment and _names(one) != _names(header)):
        raise InputError(
            f"{path}, line {line.number}: a second header, with other columns than line "
            f"{header.number}. Put all rows under one"
        )
    if above := [line for line in sheet.lines if line.number < header.number and _is_content(line)]:
        warn(f"{path}, {line_numbers(above)}: above the header, and not used")
    for other in (one for one in sheets if one.name != sheet.name and one.lines):
        warn(f"{path}: the worksheet '{other.name}' is not used. Only '{sheet.name}' is read")
    if not (records := list(_records(path, sheet, header, warn, is_no_comment))):
        raise InputError(f"{path}, line {header.number}: no rows follow this header")
    return records
