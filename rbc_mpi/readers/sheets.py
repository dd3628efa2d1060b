"""From a file to rows of text cells: CSV, TSV, whitespace-separated text or xlsx."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..settings.reader import decode, decode_as_written, plain, read_bytes
from . import dialect
from .dialect import COMMENT, MISSING, cells_of, is_number, uncommented

MAX_BYTES = 10_000_000
MAX_UNPACKED = 50_000_000  # of a workbook
MAX_ROWS = 100_000
UNCALCULATED = "=formula"  # stands for a cell whose formula has no stored value
UNCLOSED = "a quotation mark here is not closed, and hides the next rows"


class Line(NamedTuple):
    """One row. A comment may still be the header, as numpy writes it."""

    number: int
    cells: list[str]
    comment: bool = False
    doubt: str = ""  # why its cells cannot be trusted, if it holds data
    written: tuple[str, ...] = ()  # from read_as_written: the cells as the user sees them
    hidden: bool = False  # in a workbook, by hand or by a filter


class Sheet(NamedTuple):
    """One way to read a file: a worksheet by its name, or text split at one separator."""

    name: str | None
    lines: list[Line]
    separator: str = ""


def line_numbers(lines: list[Line]) -> str:
    """'line 3', or 'lines 3, 5-9'."""
    numbers = {line.number for line in lines}
    starts, ends = (sorted(n for n in numbers if n + step not in numbers) for step in (-1, 1))
    runs = (f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))
    return f"line{'s' * (len(numbers) > 1)} {', '.join(runs)}"


def without_hidden(path: object, rows: list[Line], warn: Callable[[str], None]) -> list[Line]:
    """The rows of data that the user sees. As in a spreadsheet's chart, no others count."""
    shown = [line for line in rows if not line.hidden]
    if hidden := [line for line in rows if line.hidden]:
        place = f"{path}, {line_numbers(hidden)}"
        advice = "To use a row, unhide it or clear the filter"
        if not shown:
            raise InputError(f"{place}: all rows are hidden. {advice}")
        warn(f"{place}: hidden in the workbook, and not used. {advice}")
    return shown


def _split_at(separator: str, lines: list[str], verbatim: bool) -> Iterator[Line]:
    """The rows between separators. If ``verbatim``, a comment's mark is text like any other."""
    comments = {i for i, line in enumerate(lines) if COMMENT.match(line) and not verbatim}
    texts = [uncommented(t).replace('"', "") if i in comments else t for i, t in enumerate(lines)]
    ended = (f"{text}\n" for text in [*texts, ""])  # only an open quotation runs into the last
    reader, start = csv.reader(ended, delimiter=separator, skipinitialspace=True), 0
    for cells in reader:  # a quoted cell can span lines
        if verbatim:
            # A note of several lines has a space after each comma, and a swallowed row has none.
            inside = (re.findall(f"[{separator}](?! )", cell) for cell in cells if "\n" in cell)
            swallowed = any(len(found) >= max(len(cells) - 1, 1) for found in inside)
            never_closed = start < len(lines) < reader.line_num
            yield _as_written(start + 1, cells, cells, UNCLOSED * (swallowed or never_closed))
        else:
            swallowed = any(re.match(r"\s*[-+.]?\d", t) for t in lines[start + 1 : reader.line_num])
            cells = [" ".join(cell.split()) for cell in cells]
            yield Line(start + 1, cells, start in comments, UNCLOSED * swallowed)
        start = reader.line_num


def _as_written(number: int, cells: list[str], shown: list[str], doubt: str = "") -> Line:
    cells = [" ".join(plain(cell).split()) for cell in cells]
    shown = [re.sub(r"\s*[^\S \xa0\u3000]\s*", " ", c.strip("\ufeff\u200b")).strip() for c in shown]
    return Line(number, cells, bool(cells and COMMENT.match(cells[0])), doubt, tuple(shown))


def _leading_numbers(cells: list[str]) -> int:
    values = (is_number(cell) or cell.lower() in MISSING for cell in cells)
    return len(list(takewhile(bool, values)))


def _split_at_spaces(lines: list[str]) -> Iterator[Line]:
    texts = list(map(uncommented, lines))
    rows = [cells_of(text, None) for text in texts]
    data = {i: row for i, row in enumerate(rows) if row and re.match(r"[-+.,]?\d", row[0])}
    widths, counts = list(map(len, data.values())), list(map(_leading_numbers, data.values()))
    width, usual = (max(set(found), key=found.count, default=0) for found in (widths, counts))
    for index, (text, cells) in enumerate(zip(texts, rows, strict=True)):
        if index not in data and len(text) < 2000:
            cells = cells_of(text, None, width)
        # Notes at the end of a row may come and go, but a blank number would shift the rest.
        blank = index in data and 1 < _leading_numbers(cells) < usual
        doubt = "has fewer numbers than the other rows; write NA for a blank" * blank
        yield Line(index + 1, cells, text != lines[index], doubt)


def _lines(text: str, path: Path) -> list[str]:
    if len(lines := text.split("\n")) > MAX_ROWS + 1:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS} rows")
    return lines


def _separated(lines: list[str], verbatim: bool = False) -> Iterator[Sheet]:
    for separator in (mark for mark in dialect.SEPARATORS if any(mark in line for line in lines)):
        with suppress(csv.Error):
            yield Sheet(None, list(_split_at(separator, lines, verbatim)), separator)


def _cell(cell: Any, written: Any) -> tuple[str, str]:
    """A workbook's cell as text to read, and much as a spreadsheet shows it.

    ``written`` is the same cell with its formula, if it has one.
    """
    if (value := cell.value) is None:
        text = UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
        return text, text
    if isinstance(value, bool) or not isinstance(value, int | float):
        text = " ".join(str(value).split())
        return text, value if isinstance(value, str) else text.removesuffix(" 00:00:00")  # a date
    form = cell.number_format or ""
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", form):  # a cell that shows 10% holds 0.1
        value = 100 * value
    sign, digits = "%" * ("%" in re.sub(r"[_*].", "", form)), len(form) * (set(form) == {"0"})
    # No locale misreads a number in the exact form.
    exact, short = (".16e", ".15g") if isinstance(value, float) else ("d", "d")
    return f"{value:{exact}}{sign}", f"{value:{short}}{sign}".zfill(digits)


def _merged_down(sheet: Any) -> dict[int, dict[int, Any]]:
    """By row and column: the cell above that a place has been merged with."""
    rows: dict[int, dict[int, Any]] = {}
    for area in sheet.merged_cells.ranges:
        for number in range(area.min_row + 1, area.max_row + 1):
            rows.setdefault(number, {})[area.min_col] = sheet.cell(area.min_row, area.min_col)
    return rows


def _worksheets(raw: bytes, path: Path, verbatim: bool = False) -> list[Sheet]:
    import openpyxl

    if raw.startswith(dialect.OLD_EXCEL):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")

    def load(**how: bool) -> list[Any]:
        with warnings.catch_warnings(action="ignore"):  # about styles that it cannot read
            return openpyxl.load_workbook(io.BytesIO(raw), **how).worksheets

    def lines(sheet: Any, formulas: Any, layout: Any) -> Iterator[Line]:
        merged = _merged_down(layout) if verbatim else {}
        hidden = {n for n, row in layout.row_dimensions.items() if row.hidden}
        sheet.reset_dimensions(), formulas.reset_dimensions()  # some programs write wrong ones
        for number, (row, written) in enumerate(zip(sheet, formulas, strict=True), 1):
            found = dict(enumerate(map(_cell, row, written), 1))
            if not any(text for text, _ in found.values()):
                continue
            if number > MAX_ROWS:
                raise InputError(f"{path}: has more than the limit of {MAX_ROWS} rows")
            above = merged.get(number, {})  # a merged cell is in each row
            found |= {column: _cell(one, one) for column, one in above.items()}
            pairs = [found.get(column, ("", "")) for column in range(1, max(found) + 1)]
            cells, shown = map(list, zip(*pairs, strict=True))
            if verbatim:
                yield _as_written(number, cells, shown)._replace(hidden=number in hidden)
            else:
                first = uncommented(cells[0]).strip()
                yield Line(number, [first, *cells[1:]], first != cells[0], hidden=number in hidden)

    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB")
        values, formulas = load(read_only=True, data_only=True), load(read_only=True)
        views = list(zip(values, formulas, load(data_only=True), strict=True))
        views.sort(key=lambda view: view[0].sheet_state != "visible")  # hidden worksheets last
        return [Sheet(view[0].title, list(lines(*view))) for view in views]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a different kind for each damaged part
        raise InputError(f"{path}: not a readable xlsx workbook ({str(error)[:80]})") from None


def read_sheets(path: Path) -> list[Sheet]:
    """Every way to read a file. The caller takes the one in which it finds its columns."""
    if (raw := read_bytes(path, MAX_BYTES)).startswith(dialect.WORKBOOKS):
        return _worksheets(raw, path)
    lines = _lines(decode(raw, path), path)
    return [*_separated(lines), Sheet(None, list(_split_at_spaces(lines)))]


def read_as_written(path: Path, warn: Callable[[str], None]) -> list[Sheet]:
    """The same for a table of names and paths, in which every character counts.

    Each line has its ``written`` cells too, and keeps the mark that may make it a comment.
    """
    if (raw := read_bytes(path, MAX_BYTES)).startswith(dialect.WORKBOOKS):
        return _worksheets(raw, path, verbatim=True)
    text = decode_as_written(raw, path)
    lines, plain_lines = _lines(text, path), _lines(plain(text), path)
    if len(text) == len(raw) - raw.count(b"\r\n") - raw.endswith(b"\x1a"):  # a byte a character
        words = (re.search(r"\w*[^\x00-\x7f][^\t;|,]{0,30}", line) for line in lines)
        if found := next(((n, word[0]) for n, word in enumerate(words, 1) if word), None):
            warn(
                f"{path}, line {found[0]}: the file is not in UTF-8, and is taken to be Western "
                f"European, so this line has '{plain(found[1])}'. If you wrote something else, as "
                "in Chinese or Japanese, save the file as 'CSV UTF-8' or xlsx"
            )
    spaced = []
    for row in _split_at_spaces(plain_lines):
        if mark := re.match(rf"\s*{dialect.COMMENT_MARK}\s*", plain_lines[row.number - 1]):
            row.cells[:1] = [mark[0] + "".join(row.cells[:1])]
        spaced.append(_as_written(row.number, row.cells, row.cells, row.doubt))
    sheets = list(_separated(lines, verbatim=True))
    if plain_lines != lines:  # its separators may be the full-width ones
        sheets += _separated(plain_lines, verbatim=True)
    return [*sheets, Sheet(None, spaced, " ")]
