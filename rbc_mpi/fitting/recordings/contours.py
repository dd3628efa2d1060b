"""The one way from a movie's file to its contours, with each check that they must pass."""

import re
from typing import NamedTuple

import numpy as np

from ..options import Options
from ..readers.arrays import Array, Contents, as_columns, listed, named
from .frames import (
    VALID_NAMES,
    clocks_among,
    on_every_frame,
    rises,
    rows_of_the_cell,
    without_invalid,
)
from .layouts import ANGLE_NAMES, COLUMN_RANGE, Layout, layout_of
from .missing import without_marks
from .ring import MIN_POINTS, frames_come_first, outline_problem, ring_in
from .scales import micrometres_per_unit
from .screening import MIN_FRAMES

MAX_FRAMES = 1_000_000


class Contours(NamedTuple):
    """One cell's closed contours, at every frame. A lost frame, or a missing point, is NaN.

    Args:
        values: Radii [frame, angle] at equal angles, or points [frame, point, xy].
        scale: The length of their unit, in µm.
        first: The number of the first frame.
    """

    values: np.ndarray
    scale: float
    first: int


def _frames_first(contents: Contents, layout: Layout, options: Options) -> Layout:
    """The layout with a row for each frame. Times or angles beside it settle that by their number."""
    values, (rows, columns) = layout.values, layout.values.shape[:2]
    lengths = {a.size for a in clocks_among([a for a in layout.beside if len(a.shape) == 1])}
    lengths |= {a.size for a in named(layout.beside, VALID_NAMES)}
    angles = [a for a in named(layout.beside, ANGLE_NAMES) if a.numeric and len(a.shape) == 1]
    lengths |= {rows + columns - a.size for a in angles}
    upright: bool | None
    if options.axes:
        upright = options.axes == "frames-first"
    elif (rows in lengths) != (columns in lengths):
        upright = rows in lengths
    elif values.ndim == 3:
        upright = not outline_problem(values) or bool(outline_problem(values.swapaxes(0, 1)))
    else:
        upright = frames_come_first(values, MIN_FRAMES)
    if upright is None:
        raise contents.refusal(
            f"could be {rows} frames of {columns} angles, or {columns} frames of {rows} angles. "
            "Say which with --axes frames-first or --axes angles-first"
        )
    if upright:
        return layout
    contents.inferred.append("as angles × frames")
    beside = [a.holding(a.values.T) if a.shape == (rows, columns) else a for a in layout.beside]
    if (angle := layout.angles or next((a for a in angles if a.size == rows), None)) is not None:
        angle = angle.holding(angle.values.T)
    return Layout(values.swapaxes(0, 1), layout.sources[:1], beside, angle)


def _at_angles(contents: Contents, radii: np.ndarray, angles: Array) -> tuple[np.ndarray, bool]:
    """Radii if the angles are evenly spaced, and else points; and whether the angles show a turn."""
    contents.use(angles)
    values, unit = angles.values.astype(float), (angles.unit or "").lower()
    if values.ndim == 2 and np.nanmax(np.abs(values - np.nanmedian(values, axis=0))) < 1e-6:
        values = np.nanmedian(values, axis=0)
    if values.ndim == 1:
        order = np.argsort(values)
        values, radii = values[order], radii[:, order]
    span, steps = np.nanmax(values) - np.nanmin(values), np.diff(np.sort(values))
    step = np.nanmedian(steps)
    even = values.ndim == 1 and np.ptp(steps) < 0.2 * step
    if even and not unit and (step == 1 or 0.99 < span + step < 1.01 + step):
        return radii, False  # they only number the points, or count in turns
    turn = 360 if re.match("deg|°", unit) or (not unit and span > 7) else 2 * np.pi
    if span + (1.5 if even else 6) * step < turn or span > 1.1 * turn:
        measure = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        raise contents.refusal(
            f"its contour is not closed: the angles in {angles} run from {measure}, and not once around"
        )
    if even and abs(turn / step - round(turn / step)) < 0.3:
        return radii[:, : round(turn / step)], True  # without the first angles again
    radii, values = without_marks(radii, contents), 2 * np.pi / turn * values
    return np.stack([radii * np.cos(values), radii * np.sin(values)], axis=-1), True


def _radii_alone(contents: Contents, layout: Layout, options: Options, vouched: bool) -> Layout:
    """The layout without the columns that are no radii, if the rest make a closed contour.

    If the file's angles or the user have ``vouched`` for the columns, a doubt is only a warning.
    """
    radii, sources = layout.values, layout.sources
    columns = sources if len(sources) == radii.shape[1] else as_columns(radii)
    ring = ring_in(radii)
    problem = ring.problem.format(columns[ring.at])
    if vouched:
        left = [*columns[: ring.columns.start], *columns[ring.columns.stop + ring.repeated :]]
        problem = problem or (f"the motion in {listed(left)} is unlike a radius's" if left else "")
        ring = ring._replace(columns=slice(0, radii.shape[1] - ring.repeated), grave=False)
    if ring.grave:
        raise contents.refusal(
            f"{problem}. If you know which columns are one whole contour, name them with --y, as "
            f"in --y {columns[0].number}-{columns[-1].number}"
        )
    if problem:
        contents.warn(f"{problem}. That can bias κ")
    if ring.repeated:
        contents.inferred.append(f"the last {ring.repeated} of the angles as the first ones again")
    others = columns[: ring.columns.start] + columns[ring.columns.stop + ring.repeated :]
    contents.release(*others)
    kept = [source for source in sources if source not in others]
    return Layout(radii[:, ring.columns], kept, layout.beside + others)


def _without_a_heading(contents: Contents, layout: Layout) -> Layout:
    """The layout with a first row that only rises taken for its angles, and not for a frame."""
    values = layout.values
    if values.ndim != 2 or len(values) < 3 or not rises(values[0]) or rises(values[1]):
        return layout
    contents.inferred.append("the first row as a heading of angles")
    beside = [a.holding(a.values[1:]) if a.shape == values.shape[:1] else a for a in layout.beside]
    steps = np.diff(values[0][np.isfinite(values[0])])[2:]
    uneven = (
        np.ptp(steps) > 0.5 * np.median(steps)
        and np.isfinite(values[0]).all()
        and np.median(steps) != 1
    )
    return Layout(
        values[1:],
        [s.holding(s.values[1:]) if s.shape == values.shape[:1] else s for s in layout.sources],
        beside,
        Array.of("its first row", values[0]) if uneven else layout.angles,
    )


def read_contours(contents: Contents, options: Options) -> Contours:
    """A movie's contours. What is assumed or left out on the way is noted in ``contents``."""
    layout = layout_of(contents, options)
    in_table = layout.sources[0].number > 0 and len(layout.sources) > 2
    long = len(layout.sources[0].shape) == 1 and not in_table and len(layout.sources) <= 2
    if not long:
        layout = _without_a_heading(contents, _frames_first(contents, layout, options))
    span = COLUMN_RANGE.fullmatch(options.y or "")
    if span and layout.values.ndim == 2 and not in_table:
        columns, inside = as_columns(layout.values), slice(int(span[1]) - 1, int(span[2]))
        contents.release(*(others := [one for one in columns if one not in columns[inside]]))
        layout = layout._replace(values=layout.values[:, inside], beside=layout.beside + others)
    rows = len(layout.values)
    if layout.values.shape[1] < MIN_POINTS or rows > MAX_FRAMES:
        raise contents.refusal(
            f"has {rows:,} frames of {layout.values.shape[1]} points. A contour needs "
            f"{MIN_POINTS} or more, and the limit on frames is {MAX_FRAMES:,}"
        )
    values = without_invalid(contents, layout.values, layout.beside)
    vouched = bool(span)
    if layout.angles and layout.angles.shape in (values.shape[1:], values.shape):
        values, vouched = _at_angles(contents, values, layout.angles)
    layout = layout._replace(values=values)
    if values.ndim == 2:
        layout = _radii_alone(contents, layout, options, vouched or bool(span))
    elif problem := outline_problem(values):
        raise contents.refusal(problem)

    values, beside = layout.values, layout.beside
    if not long:
        of_rows = [array for array in beside if array.shape == (rows,) and not array.flaw]
        chosen = rows_of_the_cell(contents, of_rows, options)
        beside = [a.holding(a.values[chosen]) if a in of_rows else a for a in beside]
        values = values[chosen]
    first, last = layout.sources[0], layout.sources[-1]
    where = listed(layout.sources) if len(layout.sources) < 3 else f"{first} to {last}"
    what = "radii" if values.ndim == 2 else "points"
    contents.inferred.insert(0, f"{len(values)} frames of {values.shape[1]} {what} from {where}")
    values, start = on_every_frame(contents, without_marks(values, contents), beside, options)
    return Contours(values, micrometres_per_unit(contents, layout.sources, options), start)
