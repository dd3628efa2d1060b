"""A large block of numbers in a text file or a workbook: a movie's contours, or a trace.

The first lines show how the file is written, and pandas then reads all of it at speed.
"""

import csv
import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.reader import decode, read_bytes
from . import text
from .arrays import NUMERIC, Array, Contents, listed
from .headers import with_units
from .settings import Reading
from .text import COMMENT, Line, is_missing, is_number, line_of, parse

MAX_BYTES = 500_000_000
HEAD_LINES = 600  # in which the numbers must have begun
LOOKED_AT = 12  # cells of a line, to tell whether it holds data
REMARK = re.compile(rf"(?m)^(?: *{text.COMMENT_MARK}.*| +)$")


def _separator_of(lines: list[str]) -> str | None:
    """The mark between the numbers of these lines, or None for spaces."""
    lines = [re.sub(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\d+', "0.0", line) for line in lines]
    for mark in text.SEPARATORS[:-1]:
        if sum(mark in line.strip() for line in lines) > len(lines) / 2:
            return mark
    if sum("," in line for line in lines) <= len(lines) / 2:
        return None
    spaced = re.compile(r"\s*(?:[-+\d]+\s+)*[-+.\d]*,\d+\S*\s+[-+\d]")
    if any(spaced.match(line) and ", " not in line for line in lines):
        return None  # decimal commas between spaces
    pairs = [re.fullmatch(r"\s*([-+]?\d+)(?:,\d+(?:[eE][-+]?\d+)?)?\s*", line) for line in lines]
    whole = [int(pair[1]) for pair in pairs if pair]
    one_column = len(whole) > 0.9 * len(lines) and np.any(np.diff(whole) <= 0)
    return None if one_column else ","


def _sample(path: Path, has_numbers: list[bool]) -> np.ndarray:
    """The places of some lines with numbers, well below any title."""
    places = np.flatnonzero(has_numbers)
    if not places.size:
        raise InputError(f"{path}: has no numbers in its first {HEAD_LINES} lines")
    return places[places.size // 2 :][:20]


class _Form:
    """How a file's rows of data are written, judged from a sample of them."""

    def __init__(self, path: Path, sample: list[Line], reading: Reading) -> None:
        self.path = path
        self.width = int(np.median([len(line.written) for line in sample]))
        firsts = range(min(self.width, LOOKED_AT))
        counts = [sum(is_number(line.cell(i)) for line in sample) for i in firsts]
        self.numeric = [i for i in firsts if counts[i] > len(sample) / 2]
        cells = [(line.number, cell) for line in sample for cell in line.cells[:LOOKED_AT]]
        # Radii such as 4,012 are common, and a mistake of 1000 in them is found later.
        advice = "say which with --decimal" if any("." in str(c) for _, c in cells) else None
        self.decimal = reading.decimal or text.decimal_mark(path, cells, advice)

    def holds_data(self, line: Line) -> bool:
        """Whether a line starts like a row of numbers, and not like a title or a header."""
        cells = [str(line.cell(i)) for i in self.numeric if not is_missing(line.cell(i))]
        enough = 2 * len(line.written) > self.width and bool(cells) and not line.comment
        return enough and all(re.match(r"['=\"]*[-+]?[.,]?\d", cell) for cell in cells)

    def _numbers_the_columns(self, line: Line, below: Line) -> bool:
        """Whether a line of numbers is a header: 0, 1, 2 and so on, or evenly spaced angles."""

        def steps(row: Line) -> np.ndarray:
            numbers = (parse(cell, self.decimal) for cell in row.cells)
            return np.diff([number for number in numbers if number is not None])

        own = steps(line)
        if own.size < LOOKED_AT:  # as pandas heads a few columns, above numbers that are not whole
            counts = re.fullmatch(",?0,1(,2)?(,3)?", ",".join(line.texts))
            return bool(counts) and any("." in cell for cell in below.texts)
        return bool(0 < own.max() < 1.5 * own.min() and steps(below).min(initial=0) < 0)

    def first_row(self, head: list[Line]) -> int:
        """Where the data begin. A first row that is missing or mistyped is still no header."""
        first = next((i for i, line in enumerate(head) if self.holds_data(line)), None)
        if first is None:
            raise InputError(f"{self.path}: has no row of numbers in its first {HEAD_LINES} lines")
        if first + 1 < len(head) and self._numbers_the_columns(head[first], head[first + 1]):
            return first + 1
        while first and not head[first - 1].comment:
            row, above = head[first - 1].texts, head[first - 2].texts if first > 1 else []
            missing = any(row) and all(map(is_missing, row))
            cells = (cell for i, cell in enumerate(row) if i in self.numeric)
            mistyped = any(re.search(r"(?i)(?:^|\s)[-+]?(?:\d[\d.,]*|inf)$", c) for c in cells)
            under_a_header = len(above) == self.width and all(above[1:]) and any(above)
            if len(row) != self.width or not (missing or (mistyped and under_a_header)):
                break
            first -= 1
        return first

    def headers(self, above: list[Line]) -> list[str]:
        """The columns' names, from the lines above the first numbers."""
        found = []
        for line in above[-10:]:
            cells = line.texts
            if len(cells) == self.width - 1 > 0 and not line.comment:  # R names no row numbers
                cells = ["", *cells]
            is_filled = 2 * sum(not is_missing(cell) for cell in cells) >= self.width
            # A wide table's last columns may be empty, but a title may have many commas too.
            fits = self.width >= LOOKED_AT or not any(cells[self.width :])
            if is_filled and fits and len(cells) >= self.width:
                found.append(cells[: self.width])
        only_numbered = [str(i) for i in range(self.width)] if self.width < LOOKED_AT else None
        if not found or found[-1] == only_numbered:
            return [""] * self.width
        last = found[-1]
        if len(found) > 1 and all(len(cell) < 5 or cell[0] in "([" for cell in last):  # units
            has_units = any(cell.endswith((")", "]")) for cell in found[-2])
            return with_units(found[-2], last) or (found[-2] if has_units else last)
        return last


def _as_numbers(path: Path, column: pd.Series, decimal: str) -> np.ndarray:
    """A column, indexed by its lines. Text stays text if it holds labels or dates."""
    if column.dtype.kind in NUMERIC:
        return column.to_numpy(float)
    filled = column.dropna()
    sample = [c for c in filled.iloc[:: max(1, len(filled) // HEAD_LINES)] if not is_missing(c)]
    if 2 * sum(is_number(cell) or cell == text.UNCALCULATED for cell in sample) < len(sample):
        words = column.fillna("").astype(str).str.strip()
        flags = words.str.lower().map({"true": 1.0, "false": 0.0})
        are_flags = words[flags.isna()].str.lower().isin(text.MISSING).all()
        return flags.to_numpy(float) if are_flags else words.to_numpy(str)
    values = np.full(len(column), np.nan)
    if decimal == ".":  # which pandas reads at speed
        values[:] = pd.to_numeric(column, errors="coerce")
    unread = np.isnan(values) & column.notna().to_numpy()
    for row, (line, cell) in zip(np.flatnonzero(unread), column[unread].items(), strict=True):
        if (number := parse(cell, decimal)) is not None:
            values[row] = number
        elif not is_missing(cell):
            raise InputError(f"{path}, line {line}: {text.no_number(cell)}")
    return values


def _span(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"lines {first} to {last}"


def _name_other_lines(
    contents: Contents, headers: list[str], body: range, remarks: list[int], footer: list[Line]
) -> None:
    """``body`` and ``remarks`` are the numbers of lines."""
    if body.start > (2 if any(headers) else 1) or footer:
        contents.inferred.append(f"data from {_span(body.start, body.stop - 1)} only")
    if any(re.search(r"\d", cell) for line in footer for cell in line.texts):
        contents.warn(f"not used: {_span(body.stop, body.stop + len(footer) - 1)}, below the data")
    if remarks:
        contents.warn(f"not used: the remarks among the data, on line {listed(remarks)}")


def _add_columns(contents: Contents, table: pd.DataFrame, headers: list[str], form: _Form) -> None:
    """``table`` is indexed by its lines, and may have more columns than there are ``headers``."""
    for number, (_, column) in enumerate(table.items(), 1):
        header = headers[number - 1] if number <= form.width else ""
        if not header and number >= form.width and not column.count():
            continue  # after a separator at the end of each line
        values = _as_numbers(form.path, column, form.decimal)
        if number > form.width and values.dtype.kind == "f" and np.isfinite(values).any():
            place = f"{form.path}, line {table.index[np.isfinite(values)][0]}"
            raise InputError(f"{place}: has more numbers than the other lines")
        contents.arrays.append(Array.of(header, values, number=number))


def _parsed(body: bytes, separator: str | None, form: _Form, first_line: int) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):  # about columns of mixed types
            table = pd.read_csv(
                io.BytesIO(body),
                sep=separator or r"\s+",
                decimal=form.decimal,
                header=None,
                names=range(form.width + 2),  # room for separators at the ends of lines
                index_col=False,
                na_values=list(text.MISSING),
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        number = re.search(r"(?:line|row) (\d+)", str(error))
        place = f"{form.path}, line {int(number[1]) + first_line - 1}" if number else form.path
        cause = "a quotation mark is not closed" if "EOF" in str(error) else "has too many cells"
        raise InputError(f"{place}: {cause}") from None
    table.index += first_line
    return table


def _read_text(contents: Contents, path: Path, reading: Reading) -> None:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise contents.refusal(f"larger than the limit of {MAX_BYTES / 1e6:g} MB for text")
    whole = decode(read_bytes(path, size), path).rstrip(" \n")
    head = whole[:20_000_000].split("\n", HEAD_LINES)[:HEAD_LINES]
    number = re.compile(r"(?:^|[\s,;|\"'])[-+]?\.?\d")
    sample = _sample(path, [bool(number.search(t)) and not COMMENT.match(t) for t in head])
    separator = _separator_of([head[i] for i in sample])
    lines = [line_of(n, one, separator) for n, one in enumerate(head, 1)]
    form = _Form(path, [lines[i] for i in sample], reading)
    first = form.first_row(lines)
    headers = form.headers([line_of(0, one, separator, form.width) for one in head[:first]])

    start, end, footer = sum(len(one) + 1 for one in head[:first]), len(whole), []
    while end > start:
        cut = whole.rfind("\n", 0, end)
        if form.holds_data(last := line_of(0, whole[cut + 1 : end], separator)):
            break
        footer.append(last)
        end = cut
    body, remarks = whole[start:end], []
    del whole
    if any(mark in body for mark in ("#", "%", "/", "!", " \n")):
        remarks = [n for n, one in enumerate(body.split("\n"), first + 1) if COMMENT.match(one)]
        body = REMARK.sub("", body)
    raw = body.encode()
    table = _parsed(raw, separator, form, first + 1)

    ends = np.flatnonzero(np.frombuffer(raw + b"\n", np.uint8) == ord("\n"))
    if ends.size != len(table):
        raise InputError(f"{path}: a quotation mark is not closed on its line")
    blank = np.diff(ends, prepend=-1) == 1
    if form.width == 1 and blank.mean() < 0.3:  # a blank line is then an empty cell
        blank = table.index.isin(remarks)
    _add_columns(contents, table[~blank] if blank.any() else table, headers, form)
    _name_other_lines(contents, headers, range(first + 1, first + 1 + ends.size), remarks, footer)


def _worksheet_lines(contents: Contents, sheets: list[text.Sheet], name: str | None) -> list[Line]:
    """All rows of the worksheet that holds the data, with equally many cells."""
    chosen = text.chosen_sheets(contents.source, sheets, name)
    sheet, *rivals = [one for one in chosen if len(one.lines) > 50] or chosen[:1]
    if rivals:
        names = ", ".join(str(one.name) for one in [sheet, *rivals])
        raise contents.refusal(f"the sheets {names} all hold data: choose with --sheet")
    if others := [f"'{one.name}'" for one in sheets if one is not sheet and one.lines]:
        contents.inferred.append(f"the worksheet '{sheet.name}', and not {listed(others)}")
    if hidden := [line for line in sheet.lines if line.hidden]:
        contents.warn(
            f"the hidden {text.line_numbers(hidden)} count too, since a recording runs through all "
            "of its rows. Delete any that are no part of it"
        )
    filled = {line.number: line.written for line in sheet.lines}
    rows = [filled.get(number, []) for number in range(1, max(filled, default=0) + 1)]
    width = max(map(len, rows), default=0)
    return [Line(number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1)]


def _read_workbook(contents: Contents, path: Path, reading: Reading) -> None:
    sheets = text.sheets_in(read_bytes(path, text.MAX_BYTES), path)
    lines = _worksheet_lines(contents, sheets, reading.sheet)
    head = lines[:HEAD_LINES]
    sample = _sample(path, [not one.comment and any(map(is_number, one.cells)) for one in head])
    form = _Form(path, [head[i] for i in sample], reading)
    first, end = form.first_row(head), len(lines)
    while not form.holds_data(lines[end - 1]):
        end -= 1
    headers, body = form.headers(head[:first]), lines[first:end]
    rows = {line.number: line.cells for line in body if not line.comment}
    table = pd.DataFrame(rows.values(), index=list(rows), dtype=object)
    _add_columns(contents, table.mask(table == "").infer_objects(), headers, form)
    remarks = [line.number for line in body if line.comment]
    _name_other_lines(contents, headers, range(first + 1, end + 1), remarks, lines[end:])


def read_block(path: Path, reading: Reading) -> Contents:
    """The columns of a table. A row of empty cells is kept, since it may be a lost frame."""
    contents = Contents(str(path))
    with path.open("rb") as file:
        read = _read_workbook if file.read(4) in text.WORKBOOKS else _read_text
    try:
        read(contents, path, reading)
    except csv.Error as error:
        raise contents.refusal(f"cannot be split into cells: {error}") from None
    return contents
