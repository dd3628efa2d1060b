"""The one way from a movie's file to its contours, with each check that they must pass."""

import re
from typing import NamedTuple

import numpy as np

from .arrays import Array, Contents, as_columns, listed, named
from .blocks import read_block
from .clocks import clocks_among, on_every_frame, rises
from .layouts import ANGLE_NAMES, COLUMN_RANGE, Layout, layout_of
from .outline import MOST_MISSING
from .ring import MIN_POINTS, frames_come_first, outline_problem, ring_in
from .rows import VALID_NAMES, rows_of_the_cell, without_invalid, without_marks
from .scales import micrometres_per_unit
from .screening import MIN_FRAMES
from .settings import Reading
from .sources import Source, contents_of

MAX_FRAMES = 1_000_000


class Contours(NamedTuple):
    """One cell's closed contours, at every frame. A lost frame, or a missing point, is NaN.

    Args:
        values: Radii [frame, angle] at equal angles, or points [frame, point, xy].
        scale: The length of their unit, in µm.
        first: The number of the first frame.
        rate: Frames a second, if it is known.
    """

    values: np.ndarray
    scale: float
    first: int
    rate: float | None
    account: Contents | None = None


def _frames_first(contents: Contents, layout: Layout, options: Reading) -> Layout:
    """The layout with a row for each frame. The number of times or angles beside it tells."""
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
    return Layout(values.swapaxes(0, 1), layout.sources, beside, angle)


def _at_angles(contents: Contents, radii: np.ndarray, angles: Array) -> tuple[np.ndarray, bool]:
    """Radii if the angles are evenly spaced, else points; and whether the angles show a turn."""
    contents.use(angles)
    values, unit = angles.values.astype(float), (angles.unit or "").lower()
    if values.ndim == 2 and np.nanmax(np.abs(values - np.nanmedian(values, axis=0))) < 1e-6:
        values = np.nanmedian(values, axis=0)
    if values.ndim == 1:
        order = np.argsort(values)
        values, radii = values[order], radii[:, order]
    span, step = np.nanmax(values) - np.nanmin(values), np.nanmedian(np.diff(np.sort(values)))
    even = False
    if values.ndim == 1:  # whole degrees may be rounded ones
        spaced, mean = np.linspace(values[0], values[-1], values.size, retstep=True)
        even = np.abs(values - spaced).max() < max(
            0.1 * mean, (span > 7) * (not np.any(values % 1))
        )
        step = mean if even else step
    if even and not unit and (step == 1 or 0.99 < span + step < 1.01 + step):
        return radii, False  # they only number the points, or count in turns
    turn = 360 if re.match("deg|°", unit) or (not unit and span > 7) else 2 * np.pi
    if span + (1.5 if even else 6) * step < turn or span > 1.1 * turn:
        measure = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        raise contents.refusal(
            f"its contour is not closed: the angles in {angles} run from {measure}, and not "
            "once around"
        )
    if even and abs(turn / step - round(turn / step)) < 0.3:
        return radii[:, : round(turn / step)], True  # without the first angles again
    radii, values = without_marks(radii, contents), 2 * np.pi / turn * values
    return np.stack([radii * np.cos(values), radii * np.sin(values)], axis=-1), True


def _radii_alone(contents: Contents, layout: Layout, vouched: bool) -> Layout:
    """The layout without the columns that are no radii, if the rest make a closed contour.

    If the file's angles or the user have ``vouched`` for the columns, a doubt is only a warning.
    """
    radii, columns = layout.values, [*layout.columns] or as_columns(layout.values)
    ring = ring_in(radii)
    problem = ring.problem.format(columns[ring.at])
    if vouched:
        left = [*columns[: ring.columns.start], *columns[ring.columns.stop + ring.repeated :]]
        problem = problem or (f"the motion in {listed(left)} is unlike a radius's" if left else "")
        ring = ring._replace(columns=slice(0, radii.shape[1] - ring.repeated), grave=False)
    if ring.grave:
        raise contents.refusal(
            f"{problem}. If you are sure that some columns are one whole contour, give their "
            "range with --y, as FIRST-LAST"
        )
    if problem:
        contents.warn(f"{problem}. That can bias κ")
    if ring.repeated:
        contents.inferred.append(f"the last {ring.repeated} of the angles as the first ones again")
    return _only(contents, layout, ring.columns, ring.repeated)


def _with_rows(layout: Layout, rows: np.ndarray | slice) -> Layout:
    """Only some frames of a layout, and of all that has an entry for each frame."""
    count = len(layout.values)

    def cut(array: Array) -> Array:
        has_rows = array.shape in ((count,), layout.values.shape[:2]) and not array.flaw
        return array.holding(array.values[rows]) if has_rows else array

    angles = layout.angles and (cut(layout.angles) if layout.angles.shape[1:] else layout.angles)
    columns, beside = list(map(cut, layout.columns)), list(map(cut, layout.beside))
    return layout._replace(
        values=layout.values[rows], columns=columns, beside=beside, angles=angles
    )


def _without_a_heading(contents: Contents, layout: Layout) -> Layout:
    """The layout without a first row that only rises, and so holds angles and no radii."""
    first = layout.values[0]
    if first.ndim != 1 or len(layout.values) < 3 or not rises(first) or rises(layout.values[1]):
        return layout
    contents.inferred.append("the first row as a heading of angles")
    steps = np.diff(first[2:])  # the corner may head a column of times
    if np.ptp(steps) > 0.5 * np.median(steps):
        layout = layout._replace(angles=Array.of("its first row", first))
    return _with_rows(layout, slice(1, None))


def _only(contents: Contents, layout: Layout, radii: slice, repeated: int = 0) -> Layout:
    """The layout with only these columns as radii. But for repeated ones, the rest go beside it."""
    columns = [*layout.columns] or as_columns(layout.values)
    others = columns[: radii.start] + columns[radii.stop + repeated :]
    contents.release(*others)
    sources = layout.sources if not layout.columns else columns[radii]
    return Layout(layout.values[:, radii], sources, layout.beside + others, None, columns[radii])


def _require_whole_frames(contents: Contents, radii: np.ndarray) -> None:
    """Refuse radii of which too many are missing, and say how many will be filled in."""
    missing = np.isnan(radii)
    missing = missing[missing.mean(axis=1) < 0.9]
    if not missing.any():
        return
    share = missing.mean(axis=1)
    if np.median(share) > MOST_MISSING:
        raise contents.refusal(
            f"its contour is not closed: most frames lack {np.median(share):.0%} of their radii"
        )
    if missing[:, -1].mean() > missing[:, 0].mean() + 0.1:
        raise contents.refusal(
            "its frames have different numbers of radii, so their angles are not known. Give each "
            "point's angle, or its x and y"
        )
    if filled := missing[share <= MOST_MISSING].sum():
        contents.inferred.append(f"{filled} missing radii as those of their neighbours")


def _one_cell(contents: Contents, layout: Layout, options: Reading) -> Layout:
    """One cell's rows, with a row for each frame."""
    if layout.settled:
        return layout
    layout = _without_a_heading(contents, _frames_first(contents, layout, options))
    of_rows = [array for array in layout.beside if array.shape == layout.values.shape[:1]]
    return _with_rows(layout, rows_of_the_cell(contents, of_rows, options))


def _closed(contents: Contents, layout: Layout, options: Reading) -> Layout:
    """The layout with nothing in it but one closed contour for each frame."""
    vouched = False
    if layout.values.ndim == 2 and (span := COLUMN_RANGE.fullmatch(options.y or "")):
        vouched = True
        if not layout.columns and not 1 <= int(span[1]) < int(span[2]) <= layout.values.shape[1]:
            raise contents.refusal(
                f"--y {options.y} is no range within its {layout.values.shape[1]} columns"
            )
        if not layout.columns:  # a table's have been chosen already
            layout = _only(contents, layout, slice(int(span[1]) - 1, int(span[2])))
    values = layout.values
    if layout.angles and layout.angles.shape in (values.shape[1:], values.shape):
        values, go_around = _at_angles(contents, values, layout.angles)
        layout, vouched = layout._replace(values=values, columns=[]), vouched or go_around
    if values.ndim == 3 and (problem := outline_problem(values)):
        raise contents.refusal(problem)
    return layout if values.ndim == 3 else _radii_alone(contents, layout, vouched)


def read_contours(source: Source, options: Reading) -> Contours:
    """A movie's contours. What is assumed or left out on the way is noted in ``contents``."""
    contents = source if isinstance(source, Contents) else contents_of(source)
    contents = contents or read_block(source, options)
    layout = _one_cell(contents, layout_of(contents, options), options)
    layout = layout._replace(values=without_invalid(contents, layout.values, layout.beside))
    values, sources, beside, *_ = _closed(contents, layout, options)
    frames, points = values.shape[:2]
    if points < MIN_POINTS or frames > MAX_FRAMES:
        raise contents.refusal(
            f"has {frames:,} frames of {points} points. A contour needs {MIN_POINTS} or more, and "
            f"the limit on frames is {MAX_FRAMES:,}"
        )
    where = listed(sources) if len(sources) < 3 else f"{sources[0]} to {sources[-1]}"
    what = "radii" if values.ndim == 2 else "points"
    contents.inferred.insert(0, f"{frames} frames of {points} {what} from {where}")
    values = without_marks(values, contents)
    if values.ndim == 2:
        _require_whole_frames(contents, values)
    values, first, rate = on_every_frame(contents, values, beside, options)
    if contents is not source:
        contents.close()
    scale = micrometres_per_unit(contents, sources, options)
    return Contours(values, scale, first, rate, contents)
