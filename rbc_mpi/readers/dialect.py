"""How a table is written: its container, comments, separator, header gaps and numbers."""

import csv
import math
import re
from collections.abc import Iterable

import numpy as np

from ..errors import InputError

WORKBOOKS = XLSX, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start
SEPARATORS = "\t;|,"  # the comma is last, since it may be a decimal mark instead
DATE_AND_TIME = r"\d+[-/.]\d+[-/.]\d+ \d+:\d+"
COMMENT_MARK = r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!)+"
COMMENT = re.compile(rf"\s*{COMMENT_MARK}")
# In a header, a unit in brackets or after a slash stays with the name before it.
_GAPS = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"(?<![/\s])\s+(?![(\[/\s])(?![^(\[]*[)\]])")
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+(?:[{1}]\d*)?"


def uncommented(line: str) -> str:
    """A line without the mark that makes it a comment. It may be a header, as numpy writes it."""
    return line[mark.end() :] if (mark := COMMENT.match(line)) else line


def separator_of(lines: list[str]) -> str | None:
    """The mark between the numbers of these lines, or None for spaces."""
    lines = [re.sub(rf'"[^"]*"|{DATE_AND_TIME}', "0.0", line) for line in lines]
    for mark in SEPARATORS[:-1]:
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


def cells_of(line: str, separator: str | None, width: int = 0) -> list[str]:
    """A line's cells, between separators or else between spaces.

    Give the table's ``width`` for a line that may be a header. Its names may hold spaces, so it is
    split at the gaps that give so many of them, if any do.
    """
    if separator:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    if width in (0, len(words)):
        return words
    text = re.sub(r'^"([^"]*)"$', r"\1", line.strip())
    splits = [[text], *(re.split(gap, text) for gap in _GAPS)]
    return next((split for split in splits if len(split) == width), words)


def parse(cell: str, decimal: str) -> float | None:
    """A cell's number if ``decimal`` is its decimal mark, or None if it holds none.

    A per-cent sign is dropped, as it belongs to the column's unit.
    """
    text = re.sub(r"^'|^=\"(.*)\"$", r"\1", cell[:100].strip()).lower()  # spreadsheets' text marks
    text = text.removesuffix("%").rstrip()
    text = re.sub(r"(?<=\d)(?:d|\s*[x×*]\s*10\^)(?=[-+]?\d+$)", "e", text)
    grouping = "," if decimal == "." else "."
    if re.fullmatch(_GROUPED.format(grouping, decimal), text):
        text = re.sub(f"[{grouping} '’]", "", text)
    if grouping in text or not _NUMBER.fullmatch(text := text.replace(decimal, ".")):
        return None
    return number if math.isfinite(number := float(text)) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs to be a number. '1,5' proves one, and '1,500' none."""
    readings = ([mark for mark in ".," if parse(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def decimal_mark(source: object, cells: list[tuple[int, str]], advice: str | None) -> str:
    """The mark that cells use, each given with its line's number.

    Cells such as '4,012' may leave it open. Then they are refused with ``advice``, or without any
    are taken to have a decimal comma.
    """
    first: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        for mark in proven_marks([cell]):
            first.setdefault(mark, (line, cell))
    if len(first) > 1:
        (above, one), (line, other) = sorted(first.values())
        cause = f"'{other}' has another decimal mark than '{one}' on line {above}"
        raise InputError(f"{source}, line {line}: {cause}")
    for line, cell in [] if first else cells:
        if "," in cell and (as_point := parse(cell, ".")) != (as_comma := parse(cell, ",")):
            if advice is None:
                return ","
            cause = f"'{cell}' could be {as_comma:g} or {as_point:g}: {advice}"
            raise InputError(f"{source}, line {line}: {cause}")
    return next(iter(first), ".")
