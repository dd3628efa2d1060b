"""A table whose rows are records under a header of names, such as a sheet of samples."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..settings.reader import read_bytes
from .headers import split_header
from .text import (
    MAX_BYTES,
    NO_VALUES,
    UNCALCULATED,
    UNCLOSED,
    Cell,
    Line,
    Sheet,
    Warn,
    as_text,
    line_numbers,
    proven_marks,
    sheets_in,
    tidy,
    without_hidden,
)


class NamedRow(NamedTuple):
    """One row. Each dictionary is by the key of a column: 'Frame rate (Hz)' has 'frame_rate'."""

    line: int  # its number in the file
    cells: dict[str, str]  # made plain, for reading numbers and keywords
    written: dict[str, str]  # its cells as the user wrote them
    headers: dict[str, str]  # the columns' names as the user wrote them
    units: dict[str, str]  # those in the names
    decimal: str  # a comma if any number of the table has a decimal comma, or else a point
    separator: str  # what stands between cells; it is empty for a workbook


def _exact(cell: Cell) -> str:
    """A cell as a setting's text. No decimal mark misreads a number in this form."""
    return f"{cell:.16e}" if isinstance(cell, float) else tidy(str(cell))


def _shown(cell: Cell) -> str:
    """A cell on one line, much as a spreadsheet shows it. A date has no time of day."""
    text = as_text(cell).strip("\ufeff\u200b").removesuffix(" 00:00:00")
    return re.sub(r"\s*[^\S \xa0\u3000]\s*", " ", text).strip()


def _keys_and_units(line: Line) -> list[tuple[str, str]]:
    """Only a bracket or a slash sets a unit apart, since a key may end like one."""
    found = []
    for cell, written in zip(line.texts, line.written, strict=True):
        name, unit = split_header(cell) if re.search(r"[(\[/]", cell) else (cell, "")
        key = re.sub(r"[\s_-]+", "_", name.strip(" -").lower())
        found.append((key or _exact(written), unit or ""))
    return found


def _is_content(line: Line) -> bool:
    """Whether a line is more than a blank, a comment of one cell, or Excel's 'sep=;'."""
    filled = [cell for cell in map(_exact, line.written) if cell]
    return len(filled) >= (2 if line.comment else 1) and not re.fullmatch("sep=.?", "".join(filled))


def _warn_of_a_code_page(path: Path, raw: bytes, sheet: Sheet, warn: Warn) -> None:
    """Text that is not Unicode can only be guessed at."""
    if sheet.name or b"\0" in raw:  # a workbook, or UTF-16
        return
    for line in sheet.lines:
        for cell in line.written:
            word = re.search(r"\w*([^\x00-\x7f]).{0,30}", str(cell))
            if word and word[1].encode() not in raw:
                warn(
                    f"{path}, line {line.number}: the file is not in UTF-8, and is taken to be "
                    f"Western European, so this line has '{tidy(word[0])}'. If you wrote something "
                    "else, as in Chinese or Japanese, save the file as 'CSV UTF-8' or xlsx"
                )
                return


def _records(
    path: Path, sheet: Sheet, header: Line, warn: Warn, is_no_comment: Callable[[NamedRow], bool]
) -> Iterator[NamedRow]:
    names = _keys_and_units(header)
    places: dict[str, int] = {}
    for index, (key, _) in enumerate(names):
        if key and places.setdefault(key, index) != index:
            raise InputError(f"{path}, line {header.number}: two columns are called '{key}'")

    def by_key(line: Line, form: Callable[[Cell], str]) -> dict[str, str]:
        return {key: form(line.written[i]) for key, i in places.items() if i < len(line.written)}

    headers, units = by_key(header, _shown), {key: unit for key, unit in names if unit}
    body = [line for line in sheet.lines if line.number > header.number and _is_content(line)]
    body = [line for line in body if _keys_and_units(line) != names]  # tables that were joined
    body = without_hidden(path, body, warn)
    marks = proven_marks(cell for line in body if not line.comment for cell in line.cells)
    decimal = "," if "," in marks else "."
    comments: list[Line] = []
    unnamed: dict[int, list[Line]] = {}
    for line in body:
        cells, written = by_key(line, _exact), by_key(line, _shown)
        record = NamedRow(line.number, cells, written, headers, units, decimal, sheet.separator)
        if line.comment and not is_no_comment(record):
            comments.append(line)
            continue
        place = f"{path}, line {line.number}"
        if UNCALCULATED in line.cells:
            raise InputError(f"{place}: {NO_VALUES}")
        if sheet.separator and any(line.texts[len(names) :]):  # only text can slip sideways
            raise InputError(f"{place}: has more cells than the header has columns")
        if line.comment:
            warn(
                f"{place}: '{_shown(line.written[0])}' begins like a comment, but its row is used. "
                "To leave a row out, begin it with '# ', with the space"
            )
        for index, text in enumerate(line.texts):
            if text and index not in places.values():
                unnamed.setdefault(index + 1, []).append(line)
        if any(cells.values()):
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
    raw = read_bytes(path, MAX_BYTES)
    sheets = sheets_in(raw, path, of_names=True)
    for sheet in sheets:
        headers = [one for one in sheet.lines if dict(_keys_and_units(one)).keys() >= {*required}]
        if headers:
            break
    else:
        names = " and ".join(required)
        raise InputError(f"{path}: no line names the columns {names}. Is it {what}?")
    _warn_of_a_code_page(path, raw, sheet, warn)
    if unclosed := [line for line in sheet.lines if line.doubt == UNCLOSED]:
        raise InputError(f"{path}, line {unclosed[0].number}: {UNCLOSED}")
    # A comment may only describe the columns.
    header, *others = [line for line in headers if not line.comment] or headers[:1]
    for other in others:
        if _keys_and_units(other) != _keys_and_units(header):
            raise InputError(
                f"{path}, line {other.number}: a second header, with other columns than line "
                f"{header.number}. Put all rows under one"
            )
    if above := [line for line in sheet.lines if line.number < header.number and _is_content(line)]:
        warn(f"{path}, {line_numbers(above)}: above the header, and not used")
    for name in (one.name for one in sheets if one.name != sheet.name and one.lines):
        warn(f"{path}: the worksheet '{name}' is not used. Only '{sheet.name}' is read")
    if not (records := list(_records(path, sheet, header, warn, is_no_comment))):
        raise InputError(f"{path}, line {header.number}: no rows follow this header")
    return records
