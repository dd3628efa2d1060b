"""Numbers in table cells, with a decimal point or a decimal comma."""

import math
import re

MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+(?:[{1}]\d*)?"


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


def decimal_mark(cells: list[tuple[int, str]], advice: str) -> str:
    """The mark that numbered cells use. Raises ValueError(line, cause) if they leave it open."""
    readings = [(line, cell, parse(cell, "."), parse(cell, ",")) for line, cell in cells]
    points = [(line, cell) for line, cell, p, c in readings if p is not None and c is None]
    commas = [(line, cell) for line, cell, p, c in readings if p is None and c is not None]
    if points and commas:
        (first, one), (line, other) = sorted([points[0], commas[0]])
        raise ValueError(line, f"'{other}' has another decimal mark than '{one}' on line {first}")
    for line, cell, as_point, as_comma in readings if not points and not commas else []:
        if "," in cell and as_point != as_comma:
            raise ValueError(line, f"'{cell}' could be {as_comma:g} or {as_point:g}: {advice}")
    return "," if commas else "."
