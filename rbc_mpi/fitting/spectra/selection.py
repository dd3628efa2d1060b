"""Which points to fit: those within --min and --max, and outside every --exclude."""

from dataclasses import replace

import numpy as np

from ...readers.headers import Layout
from ...readers.measurement import Measurement, read_measurement
from ...readers.sources import Source
from ...settings.schema import SettingError
from ...settings.units import to_number
from ..options import Options
from ..ranges import in_unit

TABLE_SETTINGS = ("x", "y", "error", "x_unit", "array", "exclude")  # that every table's fit uses
ROUNDING = 1e-9  # a point on the end of a range counts as inside it


def excluded(options: Options, x: np.ndarray, unit: str, slack: float = 0.0) -> np.ndarray:
    """Which x, in ``unit``, lie in an excluded band that is wider by ``slack`` at each end."""
    inside = np.zeros(x.size, bool)
    for band in options.exclude:
        try:
            low, high = in_unit(band, unit)
        except ValueError as error:
            raise SettingError("exclude", str(error)) from None
        inside |= (x >= low * (1 - ROUNDING) - slack) & (x <= high * (1 + ROUNDING) + slack)
    return inside


def within_limits(options: Options, x: np.ndarray, unit: str) -> np.ndarray:
    """Which x, in ``unit``, lie from ``min`` to ``max``."""
    keep = np.ones(x.size, bool)
    for key, limit, sign in [("min", options.min, 1), ("max", options.max, -1)]:
        try:
            if limit is not None:
                keep &= sign * x >= sign * to_number(limit, unit) * (1 - sign * ROUNDING)
        except ValueError as error:
            raise SettingError(key, str(error)) from None
    return keep


def chosen_rows(options: Options, data: Measurement, keep: np.ndarray | None = None) -> Measurement:
    """The rows to fit, and how many are not. ``keep`` replaces the excluded bands."""
    keep = ~excluded(options, data.x, data.x_unit) if keep is None else keep
    keep = keep & within_limits(options, data.x, data.x_unit)
    if keep.all():
        return data
    chosen = f"{keep.sum()} of its {keep.size} rows, in the chosen range"
    return replace(data.kept(keep), inferred=[*data.inferred, chosen])


def read_table(options: Options, layout: Layout, source: Source | Measurement) -> Measurement:
    """All rows of the fit's table, or of what a simulation has given in its place."""
    if isinstance(source, Measurement):
        return source
    return read_measurement(source, layout, options, options.temperature)
