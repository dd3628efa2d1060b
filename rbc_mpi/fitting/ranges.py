"""Ranges as users write them: '6-20', '0.3 to 30 Hz' or [45, 55]."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from ..settings.units import to_number

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*(\D*?)\s*(?:-|–|—|:|\.\.|\bto\b)\s*({_NUMBER})\s*(.*)")
_DATE = re.compile(r"\d+[-/]\d+[-/]\d+.*|\d+[- ][A-Za-z]{3}(?:-\d+)?|[A-Za-z]{3}[- ]\d+")


def ends_of(value: Any) -> tuple[str, str]:
    """A range's ends as text, each with its unit if it has one. Raises ValueError."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return str(value[0]), str(value[1])
    text = str(value).strip()[:100].replace("..", ":")
    if re.fullmatch(_NUMBER, text):
        return text, text
    if _DATE.fullmatch(text):
        raise ValueError(f"'{text}' is a date. In a spreadsheet, write a range as '6 to 20'")
    if not (match := _RANGE.fullmatch(text)):
        raise ValueError(f"expected a range such as 6-20, not '{text[:40]}'")
    low, low_unit, high, unit = match.groups()
    return f"{low} {low_unit or unit}".strip(), f"{high} {unit}".strip()


def in_unit(value: Any, unit: str) -> tuple[float, float]:
    """A range as two rising numbers in ``unit``. Raises ValueError."""
    low, high = (to_number(end, unit) for end in ends_of(value))
    if not 0 <= low <= high:
        raise ValueError(f"must run upwards from 0 or more, not from {low:g} to {high:g}")
    return low, high


def range_in(unit: str) -> BeforeValidator:
    """Marks an optional setting as a range in this unit."""
    return BeforeValidator(lambda value: None if value is None else in_unit(value, unit))


def _several(value: Any) -> list[tuple[str, str]]:
    if isinstance(value, str):
        value = [part for part in re.split("[,;]", value) if part.strip()]
    if not isinstance(value, list | tuple):
        value = [] if value is None else [value]
    if len(value) == 2 and all(isinstance(end, int | float) for end in value):
        value = [value]
    return [ends_of(one) for one in value]


Ranges = Annotated[tuple[tuple[str, str], ...], BeforeValidator(_several)]
