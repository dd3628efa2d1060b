"""From a text file or a workbook to lines of cells, and from a cell to its number."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from statistics import mode
from typing import Any, NamedTuple

from ..errors import InputError
from ..settings.reader import decode_as_written, plain

MAX_BYTES = 10_000_000
MAX_UNPACKED = 50_000_000  # of a workbook
MAX_ROWS = 100_000
WORKBOOKS = XLSX, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start
SEPARATORS = "\t;|,"  # the comma is last, since it may be a decimal mark instead
COMMENT_MARK = r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!)+"
COMMENT = re.compile(rf"\s*{COMMENT_MARK}")
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
UNCALCULATED = "=formula"  # stands for a cell whose formula has no stored value
NO_VALUES = "its formulas have no stored values. Open it in a spreadsheet program and save it"
UNCLOSED = "a quotation mark here is not closed, and hides the next rows"
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+(?:[{1}]\d*)?"
# In a header, a unit in brackets or after a slash stays with the name before it.
_GAPS = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"(?<![/\s])\s+(?![(\[/\s])(?![^(\[]*[)\]])")

Cell = str | float  # a number of a workbook or of an array stays a number
Warn = Callable[[str], None]


def parse(cell: Cell, decimal: str) -> float | None:
    """A cell's number if ``decimal`` is its decimal mark, or None if it holds none.

    A per-cent sign is dropped, as it belongs to the column's unit.
    """
    if isinstance(cell, str):
        cell = re.sub(r"^'|^=\"(.*)\"$", r"\1", cell[:100].strip())  # spreadsheets' marks of text
        cell = cell.lower().removesuffix("%").rstrip()
        cell = re.sub(r"(?<=\d)(?:d|\s*[x×*]\s*10\^)(?=[-+]?\d+$)", "e", cell)
        grouping = "," if decimal == "." else "."
        if re.fullmatch(_GROUPED.format(grouping, decimal), cell):
            cell = re.sub(f"[{grouping} '’]", "", cell)
        if grouping in cell or not _NUMBER.fullmatch(cell := cell.replace(decimal, ".")):
            return None
    number = float(cell)
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else math.isnan(cell)


def no_number(cell: Cell) -> str:
    """What a message says of a cell that should hold a number."""
    return NO_VALUES if cell == UNCALCULATED else f"'{str(cell)[:40]}' is not a number"


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell needs to be a number. '1,5' proves one, and '1,500' none."""
    readings = ([mark for mark in ".," if parse(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def decimal_mark(source: object, cells: list[tuple[int, Cell]], advice: str | None) -> str:
    """The mark that cells use, each given with its line's number.

    Cells such as '4,012' may leave it open. Then they are refused with ``advice``, or without any
    are taken to have a decimal comma.
    """
    texts = [(line, cell) for line, cell in cells if isinstance(cell, str)]
    proofs: dict[str, tuple[int, str]] = {}
    for line, cell in texts:
        for mark in proven_marks([cell]):
            proofs.setdefault(mark, (line, cell))
    if len(proofs) > 1:
        (above, one), (line, other) = sorted(proofs.values())
        cause = f"'{other}' has another decimal mark than '{one}' on line {above}"
        raise InputError(f"{source}, line {line}: {cause}")
    if proofs:
        return next(iter(proofs))
    for line, cell in texts:
        if "," in cell and (as_point := parse(cell, ".")) != (as_comma := parse(cell, ",")):
            if advice is None:
                return ","
            cause = f"'{cell}' could be {as_comma:g} or {as_point:g}: {advice}"
            raise InputError(f"{source}, line {line}: {cause}")
    return "."


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def tidy(cell: str) -> str:
    """A cell without look-alike characters and spare spaces."""
    return " ".join(plain(cell).split())


@dataclass
class Line:
    """One row of a table."""

    number: int  # its place in the file, from 1
    written: list[Cell]  # its cells as the user sees them
    doubt: str = ""  # why they cannot be trusted, if they are data
    hidden: bool = False  # in a workbook, by hand or by a filter

    @cached_property
    def comment(self) -> bool:
        """A comment may still be the header, as numpy writes it."""
        return bool(self.written and COMMENT.match(plain(str(self.written[0]))))

    @cached_property
    def cells(self) -> list[Cell]:
        """Its tidy cells, without a comment's mark."""
        cells = [tidy(cell) if isinstance(cell, str) else cell for cell in self.written]
        if self.comment:
            cells[0] = COMMENT.sub("", str(cells[0]), count=1).strip(' "')
        return cells

    @cached_property
    def texts(self) -> list[str]:
        """The same as text, for a line that may be a header."""
        return [as_text(cell) for cell in self.cells]

    @property
    def is_empty(self) -> bool:
        return all(cell == "" for cell in self.cells)

    def cell(self, index: int) -> Cell:
        """That in a column, which is empty beyond the line's end."""
        return self.cells[index] if index < len(self.cells) else ""


class Sheet(NamedTuple):
    """One way to read a file: a worksheet by its name, or text split at one separator."""

    name: str | None
    lines: list[Line]
    separator: str = ""


def line_numbers(lines: list[Line]) -> str:
    """'line 3', or 'lines 3, 5-9'."""
    numbers = {line.number for line in lines}
    starts = sorted(n for n in numbers if n - 1 not in numbers)
    ends = sorted(n for n in numbers if n + 1 not in numbers)
    spans = ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))
    return f"lines {spans}" if len(numbers) > 1 else f"line {spans}"


def without_hidden(path: object, rows: list[Line], warn: Warn) -> list[Line]:
    """The rows of data that the user sees. As in a spreadsheet's chart, no others count."""
    shown = [line for line in rows if not line.hidden]
    if hidden := [line for line in rows if line.hidden]:
        place = f"{path}, {line_numbers(hidden)}"
        advice = "To use a row, unhide it or clear the filter"
        if not shown:
            raise InputError(f"{place}: all rows are hidden. {advice}")
        warn(f"{place}: hidden in the workbook, and not used. {advice}")
    return shown


def require_few_rows(path: object, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS} rows")


def _words(text: str, width: int) -> list[str]:
    """The cells between spaces. Names may hold spaces, so other gaps are tried for ``width``."""
    words = text.split()
    if '"' in text:
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]
    if width in (0, len(words)):
        return words
    text = re.sub(r'^"([^"]*)"$', r"\1", text.strip())
    splits = [[text], *(re.split(gap, text) for gap in _GAPS)]
    return next((split for split in splits if len(split) == width), words)


def line_of(number: int, text: str, separator: str | None, width: int = 0) -> Line:
    """Split a line at a separator, or else at spaces. Give a header the table's ``width``."""
    if separator:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    elif mark := re.match(rf"{COMMENT.pattern}\s*", text):
        first, *others = _words(text[mark.end() :], width) or [""]
        cells = [mark[0] + first, *others]
    else:
        cells = _words(text, width)
    return Line(number, [*cells])


def _hides_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a quoted cell of several lines has swallowed rows. A note has spaces after commas."""
    packed = cell.count(separator) - cell.count(f"{separator} ")
    has_numbers = re.search(rf"\n *[-+.]?\d\S* *[{separator}]", cell)
    return "\n" in cell and (packed >= max(width - 1, 1) or bool(has_numbers))


def _split_at(separator: str, texts: list[str]) -> Iterator[Line]:
    """A quoted cell may span lines, but a lone quotation mark in a remark opens none."""
    remark = re.compile(rf"{COMMENT.pattern}\s")
    texts = [t.replace('"', "") if t.count('"') % 2 and remark.match(t) else t for t in texts]
    ended = (f"{text}\n" for text in [*texts, ""])  # only an open quotation runs into the last
    reader, start = csv.reader(ended, delimiter=separator, skipinitialspace=True), 0
    for cells in reader:
        unclosed = reader.line_num > len(texts) and any(texts[start + 1 :])
        if reader.line_num > start + 1:
            unclosed |= any(_hides_rows(cell, separator, len(cells)) for cell in cells)
        yield Line(start + 1, [*cells], UNCLOSED if unclosed else "")
        start = reader.line_num


def _split_at_spaces(texts: list[str]) -> list[Line]:
    """Notes at the end of a row may come and go, but a blank number would shift the rest."""
    lines = [line_of(number, text, None) for number, text in enumerate(texts, 1)]
    counts = {}  # of the numbers with which each row of data begins
    for index, line in enumerate(lines):
        if re.match(r"[-+.,]?\d", str(line.cell(0))):
            counts[index] = len([*takewhile(lambda c: is_number(c) or is_missing(c), line.cells)])
    width = mode(sorted(len(lines[index].cells) for index in counts) or [0])
    usual = mode(sorted(counts.values()) or [0])
    for index, text in enumerate(texts):
        if index not in counts and len(text) < 2000:
            lines[index] = line_of(index + 1, text, None, width)
        elif 1 < counts.get(index, 0) < usual:
            lines[index].doubt = "has fewer numbers than the other rows; write NA for a blank"
    return lines


def _workbook_cell(cell: Any, formulas: Any) -> Cell:
    """A number, unless it shows a per-cent sign or leading zeros; or else text."""
    value = cell.value
    if value is None:
        is_stored = hasattr(cell, "coordinate") and cell.data_type == "n"
        return UNCALCULATED if is_stored and formulas[cell.coordinate].data_type == "f" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    form = re.sub(r"[_*].", "", cell.number_format or "")
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):  # a cell that shows 10% holds 0.1
        return f"{as_text(100 * value)}%"
    if "%" in form:  # there the sign is only a label
        return f"{as_text(value)}%"
    if isinstance(value, int) and re.fullmatch("00+", form):
        return str(value).zfill(len(form))
    return value


def _worksheet(path: Path, values: Any, formulas: Any, fill_merged: bool) -> Sheet:
    """``formulas`` is the same worksheet with its formulas, hidden rows and merged cells."""
    values.reset_dimensions()  # some programs write wrong ones
    rows = {}
    for number, row in enumerate(values, 1):
        cells = [_workbook_cell(cell, formulas) for cell in row]
        if any(cell != "" for cell in cells):
            require_few_rows(path, number)
            rows[number] = cells
    for area in formulas.merged_cells.ranges if fill_merged else ():
        merged = rows.get(area.min_row, [])[area.min_col - 1 : area.min_col] or [""]
        for number in rows.keys() & range(area.min_row + 1, area.max_row + 1):
            rows[number] += [""] * (area.min_col - len(rows[number]))
            rows[number][area.min_col - 1] = merged[0]
    hidden = {number for number, row in formulas.row_dimensions.items() if row.hidden}
    return Sheet(values.title, [Line(n, cells, hidden=n in hidden) for n, cells in rows.items()])


def _worksheets(raw: bytes, path: Path, fill_merged: bool) -> list[Sheet]:
    from openpyxl import load_workbook

    if raw.startswith(OLD_EXCEL):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist) > MAX_UNPACKED:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles that it cannot read
            values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            formulas = load_workbook(io.BytesIO(raw))
        values.sort(key=lambda sheet: sheet.sheet_state != "visible")  # hidden worksheets last
        return [_worksheet(path, sheet, formulas[sheet.title], fill_merged) for sheet in values]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a different kind for each damaged part
        raise InputError(f"{path}: not a readable xlsx workbook ({str(error)[:80]})") from None


def sheets_in(raw: bytes, path: Path, of_names: bool = False) -> list[Sheet]:
    """Every way to read a file. The caller takes the one in which it finds its columns.

    In a table ``of_names`` and paths, every character counts, and a merged cell is in all its rows.
    """
    if raw.startswith(WORKBOOKS):
        return _worksheets(raw, path, fill_merged=of_names)
    written = decode_as_written(raw, path)
    require_few_rows(path, written.count("\n"))
    text = plain(written)  # in which full-width commas are separators too
    sheets = []
    for version in [written, text] if of_names and written != text else [text]:
        for separator in (mark for mark in SEPARATORS if mark in version):
            with suppress(csv.Error):
                sheets.append(Sheet(None, [*_split_at(separator, version.split("\n"))], separator))
    return [*sheets, Sheet(None, _split_at_spaces(text.split("\n")), " ")]


def chosen_sheets(path: object, sheets: list[Sheet], name: str | None) -> list[Sheet]:
    """The worksheet that ``--sheet`` names, or else all."""
    if name and not (sheets := [sheet for sheet in sheets if sheet.name == name]):
        raise InputError(f"{path}: has no sheet '{name}'")
    return sheets
