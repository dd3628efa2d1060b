"""From a movie's file to its contours: find them among its arrays, and check that they close.

They may stand in one array, in a wide table with a row for each frame, or in a long table with a
row for each point. ``read_contours``, at the end, has the steps.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from . import recordings
from .arrays import MAX_VALUES, Array, Contents, as_columns, called, named
from .binary import Source
from .motion import MIN_POINTS, MOST_MISSING, frames_come_first, outline_problem, ring_in
from .reading import Account, Reading, listed
from .recordings import NUMBER, SEVERAL, VALID_NAMES, clocks_among, rises, without_marks

MAX_FRAMES = 1_000_000
ARRAY_NAMES = "contours?|radii|radius|r|points|xy"
COORDINATE = "(?:(?:pos|position|contour|edge) )?{}s?(?: (?:pos|position|coord))?"
X_NAMES, Y_NAMES = COORDINATE.format("x"), COORDINATE.format("y")
RADIUS_NAMES, ANGLE_NAMES = "r|radius|radii|rho", "angles?|thetas?|phis?|θ|φ"
POINT_NAMES = rf"(?:point|vertex|node|angle){NUMBER}"
LAST_NUMBER = re.compile(r"(?s)(.*?)((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")
COLUMN_RANGE = re.compile(r"\s*(\d+)\s*(?:-|–|:|to)\s*(\d+)\s*")


class Contours(NamedTuple):
    """One cell's closed contours, at every frame. A lost frame, or a missing point, is NaN."""

    values: np.ndarray  # radii [frame, angle] at equal angles, or points [frame, point, xy]
    scale: float  # the length of their unit, in µm
    first: int  # the number of the first frame
    rate: float | None  # frames a second, if that is known
    account: Account


@dataclass
class Outlines:
    """Contours as the file has them, while they are being checked."""

    values: np.ndarray  # radii [row, column], or points [row, column, xy]
    sources: list[Array]  # the arrays that they come from
    beside: list[Array]  # the file's other arrays that may say something of them
    angles: Array | None = None  # that of each column or of each radius, if the file gives them
    columns: list[Array] = field(default_factory=list)  # of a wide table, one for each of theirs

    def keep_rows(self, rows: np.ndarray | slice) -> None:
        """Only some frames, also of all that has an entry for each frame."""

        def cut(array: Array) -> Array:
            has_rows = array.shape in (self.values.shape[:1], self.values.shape[:2])
            return array.holding(array.values[rows]) if has_rows and not array.flaw else array

        if self.angles and len(self.angles.shape) > 1:
            self.angles = cut(self.angles)
        self.columns, self.beside = list(map(cut, self.columns)), list(map(cut, self.beside))
        self.values = self.values[rows]

    def keep_columns(self, contents: Contents, radii: slice, repeated: int = 0) -> None:
        """Only these columns are radii. But for ``repeated`` ones, the rest go beside them."""
        columns = self.columns or as_columns(self.values)
        others = columns[: radii.start] + columns[radii.stop + repeated :]
        contents.add(*others)
        if self.columns:
            self.sources = columns[radii]
        self.values, self.columns, self.angles = self.values[:, radii], columns[radii], None
        self.beside = self.beside + others


def _of_arrays(contents: Contents, reading: Reading) -> Outlines | None:
    """One array of radii or of points, or a pair x and y; None if the file has only columns."""
    arrays = contents.within(reading.array)
    matrices = [a for a in arrays if sum(n >= MIN_POINTS for n in a.shape) > 1]
    usual = named(matrices, ARRAY_NAMES) or [a for a in named(arrays, ARRAY_NAMES) if a.flaw]
    others = [a for a in matrices if a not in named(matrices, f"{ANGLE_NAMES}|valid(?:ity)?")]
    x, y = named(matrices, X_NAMES), named(matrices, Y_NAMES)
    is_pair = not usual and len(x) == len(y) == 1 and x[0].shape == y[0].shape
    if not (sources := x + y if is_pair else usual or others):
        return None
    if len(sources) > 1 and not is_pair:
        raise contents.undecided()
    contents.use(*sources)
    if not sources[0].numeric:
        raise contents.refusal(f"{sources[0]} holds text, not real numbers")
    values = np.stack([x[0].values, y[0].values], axis=-1) if is_pair else sources[0].values
    if values.ndim == 3 and 2 in values.shape:
        values = np.moveaxis(values, values.shape.index(2), 2)
    elif values.ndim != 2:
        raise contents.refusal(
            f"has the shape {values.shape}. A movie is one cell's radii [frame, angle] or "
            "points [frame, point, 2]; track images first, with 'rbc-mpi track'"
        )
    # What lies in another movie's group belongs to that movie.
    theirs = {a.group for a in contents.arrays if a.shape[1:] == sources[0].shape[1:]}
    theirs -= {sources[0].group, ""}
    beside = [a for a in contents.arrays if a not in sources and a.group not in theirs]
    angles = [a for a in named(beside, ANGLE_NAMES) if a.numeric and values.ndim == 2]
    fitting = (a for a in angles if a.shape in [values.shape, *((n,) for n in values.shape)])
    return Outlines(values, sources, beside, next(fitting, None))


def _of_long_table(
    contents: Contents, columns: list[Array], clock: Array, reading: Reading
) -> Outlines:
    """A row for each point: its frame, and x and y, or a radius and perhaps an angle."""
    stamps = recordings.Stamped(clock).stamps
    of_the_cell = recordings.rows_of_the_cell(contents, columns, reading.cell, stamps)
    rows = np.arange(stamps.size)[of_the_cell]
    if unknown := np.isnan(stamps[rows]).sum():
        contents.warn(f"not used: {unknown} rows that have no value in {clock}")
    rows = rows[np.argsort(stamps[rows], kind="stable")][: rows.size - unknown]
    _, starts, counts = np.unique(stamps[rows], return_index=True, return_counts=True)
    frame = np.repeat(np.arange(counts.size), counts)
    place = np.arange(rows.size) - starts[frame]
    columns = [column.holding(column.values[rows]) for column in columns if not column.flaw]

    def by_frame(parts: list[Array], place: np.ndarray) -> np.ndarray:
        """[frame, place, part], with NaN in the gaps."""
        shape = (counts.size, place.max() + 1)
        if shape[0] * shape[1] > MAX_VALUES:
            raise contents.refusal(f"padded to its longest frame, it exceeds {MAX_VALUES:,} values")
        if np.bincount(np.ravel_multi_index((frame, place), shape)).max() > 1:
            raise contents.refusal(f"a frame has the same angle or point twice. {SEVERAL}")
        padded = np.full((*shape, len(parts)), np.nan)
        padded[frame, place] = np.column_stack([part.values for part in parts])
        return padded

    def varies(column: Array) -> bool:
        values = column.values
        return column.numeric and not np.array_equal(values, values[starts][frame], equal_nan=True)

    # A centre or an area is the same for all points of a frame. A scanner's time is not.
    varying = list(filter(varies, columns))
    of_frames = [c for c in columns if c not in varying or clocks_among([c])]
    beside = [column.holding(column.values[starts]) for column in of_frames]
    x, y = named(varying, X_NAMES), named(varying, Y_NAMES)
    radius = called(varying, reading.y) if reading.y else named(varying, RADIUS_NAMES)
    sources, needed = (x + y, 2) if x and y and not reading.y else (radius, 1)
    if len(sources) != needed:
        raise contents.refusal(
            "a table with a row for each point needs one column 'radius', or one each of 'x' and "
            "'y'. Or name the column of radii with --y"
        )
    contents.use(*sources, clock)
    valid = recordings.without_invalid(contents, sources[0].values, varying)
    sources[0] = sources[0].holding(valid)
    if len(sources) == 2:
        return Outlines(by_frame(sources, place), sources, beside)
    angle = named(varying, ANGLE_NAMES)[:1]
    if not (order := angle or named(varying, POINT_NAMES)[:1]):
        usual = int(np.median(counts))  # only a frame with the usual number of rows makes sense
        radii = by_frame(sources, place)[:, :usual, 0]
        return Outlines(np.where((counts == usual)[:, None], radii, np.nan), sources, beside)
    contents.use(*order)
    places, index = np.unique(order[0].values.round(5), return_inverse=True)
    if places.size > 1.5 * counts.max():  # each frame has angles of its own
        both = by_frame(sources + order, place)
        radii, angles = both[..., 0], both[..., 1]
    else:
        known = np.isfinite(places)
        radii, angles = by_frame(sources, index)[:, known, 0], places[known]
    return Outlines(radii, sources, beside, angle[0].holding(angles) if angle else None)


def _series_in(contents: Contents, columns: list[Array]) -> dict[str, dict[float, Array]]:
    """The long series of columns that differ only by a number, as r0, r1, r2 do, by that number.

    Their name is then 'r#'. Columns without a header make a series too, whose name is ''.
    """
    found: dict[str, list[tuple[float, Array]]] = {}
    for column in (column for column in columns if column.numeric):
        if not column.name:
            found.setdefault("", []).append((column.number, column))
        elif match := LAST_NUMBER.fullmatch(column.name):
            number = float(match[2].replace(",", "."))
            found.setdefault(f"{match[1]}#{match[3]}", []).append((number, column))
    series = {}
    for name, members in found.items():
        if len({number for number, _ in members}) >= MIN_POINTS:
            series[name] = dict(sorted(members, key=lambda member: member[0]))
            steps, columns = np.diff(list(series[name])), list(series[name].values())
            if len(columns) < len(members):
                raise contents.refusal(f"two columns are called like {columns[0]}. Choose with --y")
            if name and (wide := steps > 1.6 * np.median(steps)).any():
                raise contents.refusal(
                    f"a column is missing after {columns[wide.argmax()]}. If the columns are "
                    "frames, save the table with a row for each frame instead"
                )
    return series


def _of_wide_table(contents: Contents, columns: list[Array], reading: Reading) -> Outlines:
    """A row for each frame: radii, or columns x0, y0, x1, y1 and so on."""

    def stacked(members: list[Array]) -> np.ndarray:
        contents.use(*members)
        return np.column_stack([member.values for member in members])

    def like(pattern: str) -> list[str]:
        numbered = rf"(?i)(?:{pattern})[ _.\[(]*#.*|#[ _.]*(?:{pattern})\b.*"
        return [name for name in series if re.fullmatch(numbered, name)]

    # The series that --y names or spans, or else all.
    if span := COLUMN_RANGE.fullmatch(reading.y or ""):
        rest = [c for c in columns if int(span[1]) <= c.number <= int(span[2]) and c.numeric]
        series = {}
    else:
        clocks = clocks_among([one for one in columns if one.numeric])
        rest = [one for one in columns if one.numeric and one not in clocks]
        series = _series_in(contents, columns)
    if not series and len(rest) >= MIN_POINTS:  # they may stand under headers such as A, B, C
        series = {"": dict(enumerate(rest))}
    if reading.y and not span:
        stem = reading.y.strip(" _").lower()
        series = {n: s for n, s in series.items() if n.split("#")[0].strip(" _").lower() == stem}
    if not series:
        raise contents.refusal(
            f"has no series of {MIN_POINTS} or more columns such as r0, r1, …, which a row for "
            "each frame needs. A table with a row for each point needs a header, such as "
            "'frame, x (um), y (um)'. Or name the columns of radii with --y, as in --y 2-65"
        )

    # Of those, a pair x and y, or else the radii, which may have their angles beside them.
    x, y, angles = like("x"), like("y"), like(ANGLE_NAMES)
    are_points = len(x) == len(y) == 1
    chosen = x + y if are_points else like(RADIUS_NAMES) or list(series)
    members = [list(series[name].values()) for name in chosen]
    if (len(chosen) > 1 and not are_points) or len(members[0]) != len(members[-1]):
        starts = " and ".join(f"{one[0]} ({one[0].number}-{one[-1].number})" for one in members)
        raise contents.refusal(f"the series {starts} could each be the radii. Choose with --y")
    sources = [column for one in members for column in one]
    beside = [column for column in columns if column not in sources]
    if are_points:
        return Outlines(np.stack(list(map(stacked, members)), axis=-1), sources, beside)
    outlines = Outlines(stacked(sources), sources, beside, columns=sources)
    own = list(series[angles[0]].values()) if len(angles) == 1 and angles != chosen else []
    if len(own) == len(sources):
        outlines.angles = own[0].holding(stacked(own))
    elif unit := re.search(r"(?i)#\s*(deg|°|rad\b)", chosen[0]):
        labels = np.array(list(series[chosen[0]]))
        outlines.angles = Array.of("its header", labels, attribute=unit[1])
    return outlines


def _with_frames_first(contents: Contents, outlines: Outlines, axes: str | None) -> Outlines:
    """With a row for each frame. The count of times or angles tells, or else the motion."""
    values, (rows, columns) = outlines.values, outlines.values.shape[:2]
    vectors = [array for array in outlines.beside if len(array.shape) == 1]
    angles = [array for array in named(vectors, ANGLE_NAMES) if array.numeric]
    frames = {a.size for a in clocks_among(vectors) + named(outlines.beside, VALID_NAMES)}
    frames |= {rows + columns - array.size for array in angles}
    upright: bool | None
    if axes:
        upright = axes == "frames-first"
    elif (rows in frames) != (columns in frames):
        upright = rows in frames
    elif values.ndim == 3:
        upright = not outline_problem(values) or bool(outline_problem(values.swapaxes(0, 1)))
    else:
        upright = frames_come_first(values)
    if upright is None:
        raise contents.refusal(
            f"could be {rows} frames of {columns} angles, or {columns} frames of {rows} angles. "
            "Say which with --axes frames-first or --axes angles-first"
        )
    if upright:
        return outlines
    contents.inferred.append("as angles × frames")
    beside = [a.holding(a.values.T) if a.shape == (rows, columns) else a for a in outlines.beside]
    if angle := outlines.angles or next((a for a in angles if a.size == rows), None):
        angle = angle.holding(angle.values.T)
    return Outlines(values.swapaxes(0, 1), outlines.sources, beside, angle)


def _find_outlines(contents: Contents, reading: Reading) -> Outlines:
    """One cell's, with a row for each frame. A table is long if its frames or times repeat."""
    if not (outlines := _of_arrays(contents, reading)):
        columns = contents.table(reading.array)
        for clock in clocks_among(columns):
            repeats = 4 * np.unique(recordings.Stamped(clock).stamps).size < clock.size
            if repeats and not _series_in(contents, columns):
                return _of_long_table(contents, columns, clock, reading)
        outlines = _of_wide_table(contents, columns, reading)
    outlines = _with_frames_first(contents, outlines, reading.axes)

    # A first row that only rises holds angles, and no radii.
    values = outlines.values
    if values.ndim == 2 and len(values) > 2 and rises(values[0]) and not rises(values[1]):
        contents.inferred.append("the first row as a heading of angles")
        steps = np.diff(values[0, 2:])  # the corner may head a column of times
        if np.ptp(steps) > 0.5 * np.median(steps):
            outlines.angles = Array.of("its first row", values[0])
        outlines.keep_rows(slice(1, None))
    of_rows = [array for array in outlines.beside if array.shape == outlines.values.shape[:1]]
    outlines.keep_rows(recordings.rows_of_the_cell(contents, of_rows, reading.cell))
    return outlines


def _at_angles(contents: Contents, radii: np.ndarray, angles: Array) -> tuple[np.ndarray, bool]:
    """Radii if the angles are evenly spaced, else points; and whether the angles show a turn."""
    contents.use(angles)
    values, unit = angles.values.astype(float), (angles.unit or "").lower()
    if values.ndim == 2 and np.nanmax(np.abs(values - np.nanmedian(values, axis=0))) < 1e-6:
        values = np.nanmedian(values, axis=0)
    span, step = np.nanmax(values) - np.nanmin(values), np.nanmedian(np.diff(np.sort(values)))
    even = False
    if values.ndim == 1:
        order = np.argsort(values)
        values, radii = values[order], radii[:, order]
        spaced, mean = np.linspace(values[0], values[-1], values.size, retstep=True)
        rounding = 1 if span > 7 and not np.any(values % 1) else 0  # to whole degrees
        even = np.abs(values - spaced).max() < max(0.1 * mean, rounding)
        step = mean if even else step
    if even and not unit and (step == 1 or 0.99 < span + step < 1.01 + step):
        return radii, False  # they only number the points, or count in turns
    turn = 360 if re.match("deg|°", unit) or (not unit and span > 7) else 2 * np.pi
    if span + (1.5 if even else 6) * step < turn or span > 1.1 * turn:
        run = f"run from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}, and not once around"
        raise contents.refusal(f"its contour is not closed: the angles in {angles} {run}")
    if even and abs(turn / step - round(turn / step)) < 0.3:
        return radii[:, : round(turn / step)], True  # without the first angles again
    radii, values = without_marks(radii, contents), 2 * np.pi / turn * values
    return np.stack([radii * np.cos(values), radii * np.sin(values)], axis=-1), True


def _require_closed(contents: Contents, outlines: Outlines, reading: Reading) -> None:
    """Leave nothing in the outlines but one closed contour for each frame."""
    span = COLUMN_RANGE.fullmatch(reading.y or "") if outlines.values.ndim == 2 else None
    if span and not outlines.columns:  # a table's have been chosen already
        first, last, count = int(span[1]), int(span[2]), outlines.values.shape[1]
        if not 1 <= first < last <= count:
            raise contents.refusal(f"--y {reading.y} is no range within its {count} columns")
        outlines.keep_columns(contents, slice(first - 1, last))
    shape, go_around = outlines.values.shape, False
    if outlines.angles and outlines.angles.shape in (shape[1:], shape):
        outlines.values, go_around = _at_angles(contents, outlines.values, outlines.angles)
        outlines.columns = []
    if outlines.values.ndim == 3:
        if problem := outline_problem(outlines.values):
            raise contents.refusal(problem)
        return

    # Drop the columns that are no radii. If the angles or the user vouch for them, only warn.
    columns, ring = outlines.columns or as_columns(outlines.values), ring_in(outlines.values)
    problem = ring.problem.format(columns[ring.at])
    if span or go_around:
        left = columns[: ring.columns.start] + columns[ring.columns.stop + ring.repeated :]
        if left and not problem:
            problem = f"the motion in {listed(left)} is unlike a radius's"
        ring = ring._replace(columns=slice(0, len(columns) - ring.repeated), grave=False)
    if ring.grave:
        advice = "If you are sure that some columns are one whole contour, pass --y FIRST-LAST"
        raise contents.refusal(f"{problem}. {advice}")
    if problem:
        contents.warn(f"{problem}. That can bias κ")
    if ring.repeated:
        contents.inferred.append(f"the last {ring.repeated} of the angles as the first ones again")
    outlines.keep_columns(contents, ring.columns, ring.repeated)


def read_contours(source: Source, reading: Reading) -> Contours:
    """A movie's contours. What is assumed or left out on the way is in their account."""
    contents = recordings.open_recording(source, reading)
    outlines = _find_outlines(contents, reading)
    outlines.values = recordings.without_invalid(contents, outlines.values, outlines.beside)
    _require_closed(contents, outlines, reading)
    values, sources = outlines.values, outlines.sources
    frames, points = values.shape[:2]
    if points < MIN_POINTS or frames > MAX_FRAMES:
        raise contents.refusal(
            f"has {frames:,} frames of {points} points. A contour needs {MIN_POINTS} or more, and "
            f"the limit on frames is {MAX_FRAMES:,}"
        )
    where = listed(sources) if len(sources) < 3 else f"{sources[0]} to {sources[-1]}"
    what = "radii" if values.ndim == 2 else "points"
    contents.inferred.insert(0, f"{frames} frames of {points} {what} from {where}")

    # A few missing radii will be filled in. Frames that lack nearly all are just lost.
    values = without_marks(values, contents)
    if values.ndim == 2:
        missing = np.isnan(values)
        missing = missing[missing.mean(axis=1) < 0.9]
        share = missing.mean(axis=1)
        if missing.any() and (usual := np.median(share)) > MOST_MISSING:
            cause = f"most frames lack {usual:.0%} of their radii"
            raise contents.refusal(f"its contour is not closed: {cause}")
        if missing.any() and missing[:, -1].mean() > missing[:, 0].mean() + 0.1:
            cause = "its frames have different numbers of radii, so their angles are not known"
            raise contents.refusal(f"{cause}. Give each point's angle, or its x and y")
        if filled := missing[share <= MOST_MISSING].sum():
            contents.inferred.append(f"{filled} missing radii as those of their neighbours")
    values, first, rate = recordings.rows_in_time(contents, values, outlines.beside, reading)
    scale = recordings.micrometres_per_unit(contents, sources, reading)
    return Contours(values, scale, first, rate, contents.close())
