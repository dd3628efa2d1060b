"""A large block of numbers in a text file or a workbook: a movie's contours, or a trace.

The first lines show how the file is written, and pandas then reads all of it at speed.
"""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..settings.reader import decode, plain, read_bytes
from . import dialect
from .arrays import NUMERIC, Array, Contents, listed
from .columns import with_units
from .dialect import COMMENT, COMMENT_MARK, MISSING, cells_of, is_number, parse
from .settings import Reading
from .sheets import UNCALCULATED, Line, line_numbers, read_sheets

MAX_BYTES = 500_000_000
HEAD_LINES = 600  # in which the numbers must have begun
LOOKED_AT = 12  # cells of a line, to tell whether it holds data
REMARK = re.compile(rf"(?m)^(?: *{COMMENT_MARK}.*| +)$")


def _text_of(path: Path, sheet: str | None, contents: Contents) -> str:
    """The file's text. A workbook becomes tab-separated, with each row on its own line."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB for text")
    raw = read_bytes(path, min(path.stat().st_size, MAX_BYTES) if path.is_file() else MAX_BYTES)
    if not raw.startswith(dialect.WORKBOOKS):
        return decode(raw, path)
    every = read_sheets(path)
    sheets = [one for one in every if sheet in (None, one.name)]
    if not sheets:
        raise InputError(f"{path}: has no sheet '{sheet}'")
    filled = [one for one in sheets if len(one.lines) > 50] or sheets[:1]
    if len(filled) > 1:
        names = ", ".join(str(one.name) for one in filled)
        raise InputError(f"{path}: the sheets {names} all hold data: choose with --sheet")
    if others := [f"'{one.name}'" for one in every if one is not filled[0] and one.lines]:
        contents.inferred.append(f"the worksheet '{filled[0].name}', and not {listed(others)}")
    if hidden := [line for line in filled[0].lines if line.hidden]:
        contents.warn(
            f"the hidden {line_numbers(hidden)} count too, since a recording runs through all of "
            "its rows. Delete any that are no part of it"
        )
    width = max((len(row.cells) for row in filled[0].lines), default=1)
    rows = ["\t" * (width - 1)] * max((row.number for row in filled[0].lines), default=0)
    for number, cells, comment, *_ in filled[0].lines:
        rows[number - 1] = "#" * comment + "\t".join(cells + [""] * (width - len(cells)))
    return plain("\n".join(rows))


class _Form:
    """How a file's lines are written, judged from some that hold data."""

    def __init__(self, path: Path, head: list[str], reading: Reading) -> None:
        numeric = re.compile(r"(?:^|[\s,;|\"'])[-+]?\.?\d")
        numbered = [(n, line) for n, line in enumerate(head, 1) if numeric.search(line)]
        numbered = [(n, line) for n, line in numbered if not COMMENT.match(line)]
        sample = numbered[len(numbered) // 2 :][:20]
        if not sample:
            raise InputError(f"{path}: has no numbers in its first {HEAD_LINES} lines")
        self.separator = dialect.separator_of([line for _, line in sample])
        rows = [cells_of(line, self.separator) for _, line in sample]
        self.width = int(np.median([len(row) for row in rows]))
        firsts = range(min(self.width, LOOKED_AT))
        counts = [sum(i < len(row) and is_number(row[i]) for row in rows) for i in firsts]
        self.numeric = [i for i in firsts if counts[i] > len(rows) / 2]
        cells = [(n, c) for (n, _), row in zip(sample, rows, strict=True) for c in row[:LOOKED_AT]]
        # Radii such as 4,012 are common, and a mistake of 1000 in them is found later.
        advice = "say which with --decimal" if any("." in cell for _, cell in cells) else None
        self.decimal = reading.decimal or dialect.decimal_mark(path, cells, advice)

    def holds_data(self, line: str) -> bool:
        """Whether a line starts like a row of numbers, and not like a title or a header."""
        row = cells_of(line, self.separator)
        cells = [row[i] for i in self.numeric if i < len(row) and row[i].lower() not in MISSING]
        enough = 2 * len(row) > self.width and bool(cells) and not COMMENT.match(line)
        return enough and all(re.match(r"['=\"]*[-+]?[.,]?\d", cell) for cell in cells)

    def numbers_the_columns(self, line: str, below: str) -> bool:
        """Whether a line of numbers is a header: 0, 1, 2 and so on, or evenly spaced angles."""

        def steps(text: str) -> np.ndarray:
            numbers = (parse(cell, self.decimal) for cell in cells_of(text, self.separator))
            return np.diff([number for number in numbers if number is not None])

        own, next_ones = steps(line), steps(below)
        if own.size < LOOKED_AT:  # as pandas heads a few columns, above numbers that are not whole
            return bool(re.fullmatch(r"[,;\s]?0[,;\s]1([,;\s]2)?([,;\s]3)?", line)) and "." in below
        return bool(0 < own.max() < 1.5 * own.min() and next_ones.min(initial=0) < 0)

    def first_row(self, head: list[str]) -> int | None:
        """Where the data begin. A first row that is missing or mistyped is still no header."""
        first = next((i for i, line in enumerate(head) if self.holds_data(line)), None)
        if first is not None and self.numbers_the_columns(*[*head, ""][first : first + 2]):
            return first + 1
        while first and not COMMENT.match(head[first - 1]):
            row = cells_of(head[first - 1], self.separator)
            above = cells_of(head[first - 2], self.separator) if first > 1 else []
            missing = any(row) and all(cell.lower() in MISSING for cell in row)
            mistyped = any(re.search(r"(?i)(?:^|\s)[-+]?(?:\d[\d.,]*|inf)$", cell) for cell in row)
            under_a_header = len(above) == self.width and all(above[1:]) and any(above)
            if len(row) != self.width or not (missing or (mistyped and under_a_header)):
                break
            first -= 1
        return first

    def header(self, above: list[str]) -> list[str]:
        """The columns' names, from the lines above the first numbers."""
        found = []
        for line in above[-10:]:
            text = dialect.uncommented(line)
            cells = cells_of(text, self.separator, self.width)
            if len(cells) == self.width - 1 > 0 and text == line:  # R names no row numbers
                cells = ["", *cells]
            if 2 * sum(cell.lower() not in MISSING for cell in cells) >= self.width:
                # A wide table's last columns may be empty, but a title may have many commas too.
                fits = self.width >= LOOKED_AT or not any(cells[self.width :])
                found += [Line(0, cells)] * (len(cells) >= self.width and fits)
        only_numbered = [str(i) for i in range(self.width)] if self.width < LOOKED_AT else None
        if not found or (header := found[-1]).cells[: self.width] == only_numbered:
            return [""] * self.width
        if found[1:] and all(len(c) < 5 or c[0] in "([" for c in header.cells):  # a row of units
            has_units = any(cell.endswith((")", "]")) for cell in found[-2].cells)
            header = with_units(*found[-2:]) or (found[-2] if has_units else header)
        return header.cells[: self.width]


def _as_numbers(path: Path, column: Any, decimal: str, lines: np.ndarray) -> np.ndarray:
    """A column as pandas has read it. Text stays text if it holds labels or dates."""
    import pandas as pd

    if column.dtype.kind in NUMERIC:
        return column.to_numpy(float)
    text = column.fillna("").astype(str).str.strip()
    swapped = text.str.translate(str.maketrans(",.", ".,")) if decimal == "," else text
    values = np.array(pd.to_numeric(swapped, errors="coerce"), float)
    if (words := text.str.lower()).isin(["true", "false", ""]).all():
        return np.array(words.map({"true": 1.0, "false": 0.0}), float)
    filled = text[~words.isin(MISSING)]
    sample = filled.iloc[:: max(1, len(filled) // HEAD_LINES)]
    if 2 * sum(is_number(cell) or cell == UNCALCULATED for cell in sample) < len(sample):
        return text.to_numpy(str)
    for row in np.flatnonzero(np.isnan(values) & ~words.isin(MISSING)):
        cell, place = text.iloc[row], f"{path}, line {lines[row]}"
        if cell == UNCALCULATED:
            raise InputError(f"{place}: its formulas have no stored values. Open it and save it")
        if (value := parse(cell, decimal)) is None:
            raise InputError(f"{place}: '{cell[:40]}' is not a number")
        values[row] = value
    return values


def _parsed(path: Path, body: bytes, form: _Form, first_line: int) -> list[np.ndarray]:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):  # about columns of mixed types
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=form.separator or r"\s+",
                decimal=form.decimal,
                header=None,
                names=range(form.width + 2),  # room for separators at the ends of lines
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        number = re.search(r"(?:line|row) (\d+)", str(error))
        place = f"{path}, line {int(number[1]) + first_line - 1}" if number else path
        cause = "a quotation mark is not closed" if "EOF" in str(error) else "has too many cells"
        raise InputError(f"{place}: {cause}") from None
    lines = first_line + np.arange(len(frame))
    columns = [_as_numbers(path, column, form.decimal, lines) for _, column in frame.items()]
    for extra in (column for column in columns[form.width :] if column.dtype.kind == "f"):
        if (longer := ~np.isnan(extra)).any():
            place = f"{path}, line {lines[longer][0]}"
            raise InputError(f"{place}: has more numbers than the other lines")
    return columns


def _span(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"lines {first} to {last}"


def read_block(path: Path, reading: Reading) -> Contents:
    """The columns of a table. A row of empty cells is kept, since it may be a lost frame."""
    contents = Contents(str(path), [])
    text = _text_of(path, reading.sheet, contents).rstrip(" \n")
    head = text[:20_000_000].split("\n", HEAD_LINES)[:HEAD_LINES]
    try:
        form = _Form(path, head, reading)
        first = form.first_row(head)
        if first is None:
            raise InputError(f"{path}: has no row of numbers in its first {HEAD_LINES} lines")
        names = form.header(head[:first])
        start, end = sum(len(line) + 1 for line in head[:first]), len(text)
        while end > start:
            cut = text.rfind("\n", 0, end)
            if form.holds_data(text[cut + 1 : end]):
                break
            end = cut  # a footer
    except csv.Error as error:
        raise InputError(f"{path}: cannot be split into cells: {error}") from None
    body, footer = text[start:end], text[end:]
    del text
    remarks = []
    if any(mark in body for mark in ("#", "%", "/", "!", " \n")):
        remarks = [n for n, line in enumerate(body.split("\n"), first + 1) if COMMENT.match(line)]
        body = REMARK.sub(" ", body)
    raw = body.encode()
    columns = _parsed(path, raw, form, first + 1)

    # A blank line means nothing, except in a single column, where it is an empty cell.
    ends = np.flatnonzero(np.frombuffer(raw + b"\n", np.uint8) == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    if lengths.size != len(columns[0]):
        raise InputError(f"{path}: a quotation mark is not closed on its line")
    empty = [np.isnan(column) if column.dtype.kind == "f" else column == "" for column in columns]
    blank = np.all(empty, axis=0) & (lengths <= (form.width > 2))
    if form.width == 1 and blank.mean() < 0.3:
        blank = empty[0] & (lengths == 1)  # only what was a remark
    for number, (name, column) in enumerate(zip([*names, "", ""], columns, strict=True), 1):
        if name or (number <= form.width and number < len(names)) or not empty[number - 1].all():
            contents.arrays.append(Array.of(name, column[~blank], number=number))

    last = first + lengths.size
    if first > any(names) or footer:
        contents.inferred.append(f"data from {_span(first + 1, last)} only")
    if re.search(r"\d", footer):
        contents.warn(f"not used: {_span(last + 1, last + footer.count(chr(10)))}, below the data")
    if remarks:
        contents.warn(f"not used: the remarks among the data, on line {listed(remarks)}")
    return contents
