"""What the formats with attributes share: units, and numbers that are packed into integers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

MATLAB_OBJECT = (
    "is a MATLAB object such as a string, a table or a datetime, and only MATLAB can read those. "
    "Save it as an array of numbers"
)


def text_of(attribute: Any) -> str | None:
    """An attribute's text, which may be stored as bytes, or in an array of one item."""
    items = np.ravel(attribute).tolist()
    if len(items) != 1 or not isinstance(items[0], bytes | str):
        return None
    if isinstance(items[0], str):
        return items[0].strip()
    try:
        return items[0].decode().strip()
    except UnicodeDecodeError:  # as for a µ that Windows wrote
        return items[0].decode("latin-1").strip()


def unit_in(attributes: Mapping[str, Any]) -> str | None:
    """The unit that an array's attributes state. netCDF writes 'seconds since 2026-01-01'."""
    stated = (text_of(v) for key, v in attributes.items() if key.lower() in ("unit", "units"))
    return (next(stated, None) or "").partition(" since ")[0] or None


def unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The numbers that stored ones stand for, by netCDF's conventions."""
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    scale, offset = attributes.get("scale_factor"), attributes.get("add_offset")
    if values.dtype.kind not in "iuf" or (not marks and scale is None and offset is None):
        return values
    missing = np.isin(values, np.hstack(marks) if marks else [])
    scaled = values * float(np.ravel(1 if scale is None else scale)[0])
    return np.where(missing, np.nan, scaled + float(np.ravel(0 if offset is None else offset)[0]))
