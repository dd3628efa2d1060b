"""From a trace's file to one point's height at every frame."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Contents, called, listed, named
from .blocks import read_block
from .clocks import InTime, clocks_among, on_every_frame, rises
from .rows import CELL_NAMES, VALID_NAMES, rows_of_the_cell, without_invalid, without_marks
from .scales import micrometres_per_unit
from .settings import Reading
from .sources import Source, contents_of

MAX_SAMPLES = 30_000_000
HEIGHT_NAMES = "heights?|h|z|trace|signal|displacement|position|deflection"


class Heights(NamedTuple):
    values: np.ndarray
    first: int
    rate: float | None
    account: Contents


def _height_among(contents: Contents, columns: list[Array], options: Reading) -> Array:
    """The column that ``--y`` names, else the one with a usual name, else the only one left."""
    if options.y:
        if not (found := called(columns, options.y)):
            raise contents.refusal(f"has no column '{options.y}'")
    elif not (found := named(columns, HEIGHT_NAMES)):
        others = [*clocks_among(columns), *named(columns, f"{CELL_NAMES}|{VALID_NAMES}|index")]
        others += called(columns, options.x) if options.x else []
        found = [one for one in columns if one not in others and (one.numeric or one.flaw)]
        found = [one for one in found if one.flaw or np.isfinite(one.values).any()]
        found = [one for one in found if one.flaw or not rises(one.values.astype(float))]
    if len(found) != 1:
        cause = f"{listed(found)} could each be the height" if found else "it has no heights"
        raise contents.refusal(f"{cause}. Choose a column with --y")
    contents.use(*found)
    if not found[0].numeric or rises(found[0].values.astype(float)):
        raise contents.refusal(f"{found[0]} holds no heights, as it does not fluctuate")
    return found[0]


def read_trace(source: Source, options: Reading) -> InTime:
    """The height in µm at every frame."""
    contents = source if isinstance(source, Contents) else contents_of(source)
    contents = contents or read_block(source, options)
    samples = max((max(one.shape, default=0) for one in contents.within(options.array)), default=0)
    if samples > MAX_SAMPLES:
        raise contents.refusal(
            f"has {samples:,} samples, and the limit is {MAX_SAMPLES:,}. Fit a part of it"
        )
    column = _height_among(contents, contents.table(options.array), options)
    theirs = {one.group for one in named(contents.arrays, HEIGHT_NAMES)} - {column.group, ""}
    beside = [
        one for one in contents.arrays if one.shape == column.shape and one.group not in theirs
    ]
    beside = [one for one in beside if one is not column and not one.flaw]
    rows = rows_of_the_cell(contents, beside, options)
    height = without_invalid(contents, column.values.astype(float), beside)[rows]
    contents.inferred.insert(0, f"{height.size} heights from {column}")
    beside = [one.holding(one.values[rows]) for one in beside]
    found = on_every_frame(contents, without_marks(height, contents), beside, options)
    found = found._replace(values=micrometres_per_unit(contents, [column], options) * found.values)
    if contents is source:
        return found
    contents.close()
    return Heights(*found, contents)
