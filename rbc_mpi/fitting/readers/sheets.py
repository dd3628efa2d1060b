"""From a file to rows of text cells: CSV, TSV, whitespace-separated text or xlsx."""

import csv
import io
import re
import warnings
import zipfile
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from ...config.reader import decode, read_bytes
from ...errors import InputError
from .numbers import MISSING, is_number

MAX_BYTES = 10_000_000
MAX_UNPACKED = 50_000_000  # of a workbook
MAX_ROWS = 100_000
UNCALCULATED = "=formula"  # stands for a cell whose formula has no stored value
COMMENT_MARK = r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!)+"
COMMENT = re.compile(rf"\s*{COMMENT_MARK}")
# In a header, a unit in brackets or after a slash stays with the name before it.
_GAPS = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"(?<![/\s])\s+(?![(\[/\s])(?![^(\[]*[)\]])")


class Line(NamedTuple):
    """One row. A comment may still be the header, as numpy writes it."""

    number: int
    cells: list[str]
    comment: bool = False
    doubt: str = ""  # why its cells cannot be trusted, if it holds data


class Sheet(NamedTuple):
    """One way to read a file: a worksheet by its name, or text split at one separator."""

    name: str | None
    lines: list[Line]


def _split_at(separator: str, lines: list[str]) -> list[Line]:
    comments = [COMMENT.match(line) for line in lines]
    plain = (
        line[mark.end() :].replace('"', "") if mark else line
        for line, mark in zip(lines, comments, strict=True)
    )
    reader = csv.reader((f"{line}\n" for line in plain), delimiter=separator, skipinitialspace=True)
    rows, start = [], 0
    for cells in reader:  # a quoted cell can span lines
        swallowed = any(
            re.match(r"\s*[-+.]?\d", line) for line in lines[start + 1 : reader.line_num]
        )
        doubt = "a quotation mark here is not closed, and hides the next rows" * swallowed
        rows.append(
            Line(start + 1, [" ".join(c.split()) for c in cells], bool(comments[start]), doubt)
        )
        start = reader.line_num
    return rows


def _leading_numbers(cells: list[str]) -> int:
    values = (is_number(cell) or cell.lower() in MISSING for cell in cells)
    return len(list(takewhile(bool, values)))


def split_like_a_header(text: str, width: int) -> list[str] | None:
    """Names that may hold spaces, split at the gaps that give ``width`` of them, if any do."""
    if width == 1:
        return [text]
    splits = (re.split(gap, text) for gap in _GAPS)
    return next((split for split in splits if len(split) == width), None)


def _split_at_spaces(lines: list[str]) -> list[Line]:
    texts = [line[mark.end() :] if (mark := COMMENT.match(line)) else line for line in lines]
    words = [[w.strip('"') for w in re.findall(r'"[^"]*"|\S+', text)] for text in texts]
    numeric = [bool(row) and bool(re.match(r"[-+.,]?\d", row[0])) for row in words]
    widths = [len(row) for row, is_data in zip(words, numeric, strict=True) if is_data]
    width = max(set(widths), key=widths.count, default=0)
    counts = [_leading_numbers(row) for row, is_data in zip(words, numeric, strict=True) if is_data]
    usual, rows = max(set(counts), key=counts.count, default=0), []
    for index, (text, cells) in enumerate(zip(texts, words, strict=True)):
        if not numeric[index] and len(cells) != width and len(text) < 2000:
            cells = split_like_a_header(text.strip(), width) or cells
        # Notes at the end of a row may come and go, but a blank number would shift the rest.
        blank = numeric[index] and 1 < _leading_numbers(cells) < usual
        doubt = "has fewer numbers than the other rows; write NA for a blank" * blank
        rows.append(Line(index + 1, cells, text != lines[index], doubt))
    return rows


def _text_sheets(text: str, path: Path) -> list[Sheet]:
    lines = text.split("\n")
    if len(lines) > MAX_ROWS + 1:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS} rows")
    sheets = []
    for separator in (mark for mark in "\t;|," if mark in text):
        try:
            sheets.append(Sheet(None, _split_at(separator, lines)))
        except csv.Error:
            continue
    return [*sheets, Sheet(None, _split_at_spaces(lines))]


def _cell(cell: Any, written: Any) -> str:
    """A workbook's cell as text. ``written`` is the same cell with its formula, if it has one."""
    value = cell.value
    if value is None:
        return UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).split())
    form = cell.number_format or ""
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", form):  # a cell that shows 10% holds 0.1
        value = 100 * value
    text = f"{value:.16e}" if isinstance(value, float) else str(value)  # no locale misreads these
    return text + "%" * ("%" in re.sub(r"[_*].", "", form))


def _worksheets(raw: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > MAX_UNPACKED
        ):
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles that it cannot read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=stored).worksheets
                for stored in (True, False)
            )
        sheets = []
        for sheet, written in zip(values, formulas, strict=True):
            sheet.reset_dimensions(), written.reset_dimensions()  # some programs write wrong ones
            lines = []
            for number, (row, as_written) in enumerate(zip(sheet, written, strict=True), 1):
                cells = list(map(_cell, row, as_written))
                if not any(cells):
                    continue
                if number > MAX_ROWS:
                    raise InputError(f"{path}: has more than the limit of {MAX_ROWS} rows")
                if mark := COMMENT.match(cells[0]):
                    cells[0] = cells[0][mark.end() :].strip()
                lines.append(Line(number, cells, bool(mark)))
            sheets.append(Sheet(sheet.title, lines))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a different kind for each damaged part
        raise InputError(f"{path}: not a readable xlsx workbook ({str(error)[:80]})") from None
    return sheets


def read_sheets(path: Path) -> list[Sheet]:
    """Every way to read a file. The caller takes the one in which it finds its columns."""
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _worksheets(raw, path)
    return _text_sheets(decode(raw, path), path)
