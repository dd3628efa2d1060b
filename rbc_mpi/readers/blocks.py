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

from ..settings.reader import decode, read_bytes
from . import text
from .arrays import NUMERIC, Array, Contents
from .reading import Reading, line_numbers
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


def _sample(contents: Contents, has_numbers: list[bool]) -> np.ndarray:
    """The places of some lines with numbers, well below any title."""
    places = np.flatnonzero(has_numbers)
    if not places.size:
        raise contents.refusal(f"has no numbers in its first {HEAD_LINES} lines")
    return places[places.size // 2 :][:20]


class Block:
    """How a file's rows of data are written, judged from a sample of them."""

    def __init__(self, contents: Contents, sample: list[Line], decimal: str | None) -> None:
        self.contents = contents
        self.width = int(np.median([len(line.written) for line in sample]))
        firsts = range(min(self.width, LOOKED_AT))
        counts = [sum(is_number(line.cell(i)) for line in sample) for i in firsts]
        self.numeric = [i for i in firsts if counts[i] > len(sample) / 2]
        cells = [(line.number, cell) for line in sample for cell in line.cells[:LOOKED_AT]]
        # Radii such as 4,012 are common, and a mistake of 1000 in them is found later.
        guess = not any("." in str(cell) for _, cell in cells)
        self.decimal = decimal or text.decimal_mark(contents, cells, guess)

    def holds_data(self, line: Line) -> bool:
        """Whether a line starts like a row of numbers, and not like a title or a header."""
        cells = [str(line.cell(i)) for i in self.numeric if not is_missing(line.cell(i))]
        enough = 2 * len(line.written) > self.width and bool(cells) and not line.comment
        return enough and all(re.match(r"['=\"]*[-+]?[.,]?\d", cell) for cell in cells)

    def _steps(self, line: Line) -> np.ndarray:
        numbers = (parse(cell, self.decimal) for cell in line.cells)
        return np.diff([number for number in numbers if number is not None])

    def first_row(self, head: list[Line]) -> int:
        """Where the data begin."""
        first = next((i for i, line in enumerate(head) if self.holds_data(line)), None)
        if first is None:
            raise self.contents.refusal(f"has no row of numbers in its first {HEAD_LINES} lines")

        # A line of numbers may be a header: evenly spaced angles, or pandas' 0, 1, 2 and so on.
        line, below = head[first], head[min(first + 1, len(head) - 1)]
        if (steps := self._steps(line)).size >= LOOKED_AT:
            if 0 < steps.max() < 1.5 * steps.min() and self._steps(below).min(initial=0) < 0:
                return first + 1
        elif re.fullmatch(",?0,1(,2)?(,3)?", ",".join(line.texts)) and "." in "".join(below.texts):
            return first + 1

        # A first row that is missing or mistyped is still no header.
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
            return text.with_units(found[-2], last) or (found[-2] if has_units else last)
        return last

    def _values(self, column: pd.Series) -> np.ndarray:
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
        if self.decimal == ".":  # which pandas reads at speed
            values[:] = pd.to_numeric(column, errors="coerce")
        unread = np.isnan(values) & column.notna().to_numpy()
        for row, (line, cell) in zip(np.flatnonzero(unread), column[unread].items(), strict=True):
            if (number := parse(cell, self.decimal)) is not None:
                values[row] = number
            elif not is_missing(cell):
                raise self.contents.refusal(text.no_number(cell), line)
        return values

    def add_columns(
        self, table: pd.DataFrame, headers: list[str], remarks: list[int], footer: list[Line]
    ) -> None:
        """Put a table that is indexed by its lines into the contents, and name the other lines."""
        contents, first, last = self.contents, table.index.min(), table.index.max()
        if table.empty:
            raise contents.refusal("no numbers follow its header")
        for number, (_, column) in enumerate(table.items(), 1):
            header = headers[number - 1] if number <= self.width else ""
            if not header and number >= self.width and not column.count():
                continue  # after a separator at the end of each line
            values = self._values(column)
            if number > self.width and values.dtype.kind == "f" and np.isfinite(values).any():
                line = table.index[np.isfinite(values)][0]
                raise contents.refusal("has more numbers than the other lines", line)
            contents.add(Array.of(header, values, number=number))
        if first > (2 if any(headers) else 1) or footer:
            contents.inferred.append(f"data from lines {first} to {last} only")
        if any(re.search(r"\d", cell) for line in footer for cell in line.texts):
            contents.warn("below the data, and not used", *range(last + 1, last + 1 + len(footer)))
        if remarks:
            contents.warn("a remark among the data, and not used", *remarks)


def _read_text(contents: Contents, path: Path, reading: Reading) -> None:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise contents.refusal(f"larger than the limit of {MAX_BYTES / 1e6:g} MB for text")
    whole = decode(read_bytes(path, size), path).rstrip(" \n")
    head = whole[:20_000_000].split("\n", HEAD_LINES)[:HEAD_LINES]
    number = re.compile(r"(?:^|[\s,;|\"'])[-+]?\.?\d")
    sample = _sample(contents, [bool(number.search(t)) and not COMMENT.match(t) for t in head])
    separator = _separator_of([head[i] for i in sample])
    lines = [line_of(n, one, separator) for n, one in enumerate(head, 1)]
    block = Block(contents, [lines[i] for i in sample], reading.decimal)
    first = block.first_row(lines)
    headers = block.headers([line_of(0, one, separator, block.width) for one in head[:first]])

    # Cut off what stands above and below the data, and blank the remarks among them.
    start, end, footer = sum(len(one) + 1 for one in head[:first]), len(whole), []
    while end > start:
        cut = whole.rfind("\n", 0, end)
        if block.holds_data(last := line_of(0, whole[cut + 1 : end], separator)):
            break
        footer.append(last)
        end = cut
    body, remarks = whole[start:end], []
    del whole
    if any(mark in body for mark in ("#", "%", "/", "!", " \n")):
        remarks = [n for n, one in enumerate(body.split("\n"), first + 1) if COMMENT.match(one)]
        body = REMARK.sub("", body)

    raw = body.encode()
    try:
        with warnings.catch_warnings(action="ignore"):  # about columns of mixed types
            table = pd.read_csv(
                io.BytesIO(raw),
                sep=separator or r"\s+",
                decimal=block.decimal,
                names=range(block.width + 2),  # room for separators at the ends of lines
                index_col=False,
                na_values=list(text.MISSING),
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        cause = text.UNCLOSED if "EOF" in str(error) else "has too many cells"
        found = re.findall(r"(?:line|row) (\d+)", str(error))
        raise contents.refusal(cause, *(first + int(line) for line in found)) from None
    table.index += first + 1
    ends = np.flatnonzero(np.frombuffer(raw + b"\n", np.uint8) == ord("\n"))
    if ends.size != len(table):
        raise contents.refusal("a quotation mark is not closed on its line")
    blank = np.diff(ends, prepend=-1) == 1
    if block.width == 1 and blank.mean() < 0.3:  # a blank line is then an empty cell
        blank = table.index.isin(remarks)
    block.add_columns(table[~blank] if blank.any() else table, headers, remarks, footer)


def _read_workbook(contents: Contents, path: Path, reading: Reading) -> None:
    sheets = text.sheets_in(contents, path)
    sheet = text.chosen_sheet(contents, sheets, reading.sheet, lambda one: len(one.lines) - 50)
    if hidden := [line.number for line in sheet.lines if line.hidden]:
        cause = f"the hidden {line_numbers(hidden)} count too, as a recording runs through all rows"
        contents.warn(f"{cause}. Delete any that are no part of it")

    # All of its rows, with equally many cells.
    filled = {line.number: line.written for line in sheet.lines}
    rows = [filled.get(number, []) for number in range(1, max(filled, default=0) + 1)]
    width = max(map(len, rows), default=0)
    lines = [Line(number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1)]
    head = lines[:HEAD_LINES]
    sample = _sample(contents, [not one.comment and any(map(is_number, one.cells)) for one in head])
    block = Block(contents, [head[i] for i in sample], reading.decimal)
    first, end = block.first_row(head), len(lines)
    while end > first + 1 and not block.holds_data(lines[end - 1]):
        end -= 1
    cells = {line.number: line.cells for line in lines[first:end]}
    table = pd.DataFrame(cells.values(), index=list(cells), dtype=object)
    remarks = [line.number for line in lines[first:end] if line.comment]
    table = table.mask(table == "").drop(remarks).infer_objects()
    block.add_columns(table, block.headers(head[:first]), remarks, lines[end:])


def read_block(path: Path, reading: Reading) -> Contents:
    """The columns of a table. A row of empty cells is kept, since it may be a lost frame."""
    contents = Contents(path)
    with path.open("rb") as file:
        read = _read_workbook if file.read(4) in text.WORKBOOKS else _read_text
    try:
        read(contents, path, reading)
    except csv.Error as error:
        raise contents.refusal(f"cannot be split into cells: {error}") from None
    return contents
