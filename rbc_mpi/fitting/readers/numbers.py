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
