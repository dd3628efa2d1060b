"""Where the contours stand among a file's arrays: in one array, a wide table or a long one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import MAX_VALUES, Array, Contents, called, named
from .clocks import clocks_among, stamps_of
from .ring import MIN_POINTS
from .rows import NUMBER, SEVERAL, rows_of_the_cell, without_invalid
from .settings import Reading

ARRAY_NAMES = "contours?|radii|radius|r|points|xy"
RADIUS_NAMES, ANGLE_NAMES = "r|radius|radii|rho", "angles?|thetas?|phis?|θ|φ"
POINT_NAMES = rf"(?:point|vertex|node|angle){NUMBER}"
LAST_NUMBER = re.compile(r"(?s)(.*?)((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")
COLUMN_RANGE = re.compile(r"\s*(\d+)\s*(?:-|–|:|to)\s*(\d+)\s*")


class Layout(NamedTuple):
    """Contours as the file has them, with a row for each frame unless they prove to be turned.

    Args:
        values: Radii [row, column], or points [row, column, xy].
        sources: The arrays that they come from.
        beside: The file's other arrays that may say something of them.
        angles: That of each column or of each radius, if the file gives them.
        columns: If they are a wide table's radii, its column for each of theirs.
        settled: Whether the rows are known to be one cell's frames, as a long table's are.
    """

    values: np.ndarray
    sources: list[Array]
    beside: list[Array]
    angles: Array | None = None
    columns: Sequence[Array] = ()
    settled: bool = False


def _coordinate(arrays: list[Array], axis: str) -> list[Array]:
    pattern = rf"(?:(?:pos|position|contour|edge) )?{axis}s?(?: (?:pos|position|coord))?"
    return named(arrays, pattern)


def _of_arrays(contents: Contents, options: Reading) -> Layout | None:
    """One array of radii or of points, or a pair x and y; None if the file has only columns."""
    arrays = contents.within(options.array)
    matrices = [a for a in arrays if sum(n >= MIN_POINTS for n in a.shape) > 1]
    usual = named(matrices, ARRAY_NAMES) or [a for a in named(arrays, ARRAY_NAMES) if a.flaw]
    others = [a for a in matrices if a not in named(matrices, f"{ANGLE_NAMES}|valid(?:ity)?")]
    pair = [_coordinate(matrices, axis) for axis in "xy"]
    if not usual and list(map(len, pair)) == [1, 1]:
        sources = x, y = [pair[0][0], pair[1][0]]
        contents.use(x, y)
        if x.shape != y.shape:
            raise contents.refusal(f"{x} has the shape {x.shape}, and {y} {y.shape}")
        values = np.stack([x.values, y.values], axis=-1)
    elif not (sources := usual or others):
        return None
    elif len(sources) > 1:
        raise contents.undecided()
    else:
        contents.use(*sources)
        if not sources[0].numeric:
            raise contents.refusal(f"{sources[0]} holds text, not real numbers")
        values = sources[0].values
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
    return Layout(values, sources, beside, next(fitting, None))


def _by_frame(
    contents: Contents, frame: np.ndarray, place: np.ndarray, columns: list[Array]
) -> np.ndarray:
    """[frame, place, column] from columns with a row for each point. Gaps are NaN."""
    shape = (frame.max() + 1, place.max() + 1)
    if shape[0] * shape[1] > MAX_VALUES:
        raise contents.refusal(f"padded to its longest frame, it has over {MAX_VALUES:,} values")
    if np.bincount(np.ravel_multi_index((frame, place), shape)).max() > 1:
        raise contents.refusal(f"a frame has the same angle or point twice. {SEVERAL}")
    padded = np.full((*shape, len(columns)), np.nan)
    padded[frame, place] = np.column_stack([column.values for column in columns])
    return padded


def _of_long_table(
    contents: Contents, columns: list[Array], clock: Array, options: Reading
) -> Layout:
    """A row for each point: its frame, and x and y, or a radius and perhaps an angle."""
    stamps = stamps_of(clock)[0]
    rows = np.arange(stamps.size)[rows_of_the_cell(contents, columns, options, stamps)]
    if unknown := np.isnan(stamps[rows]).sum():
        contents.warn(f"not used: {unknown} rows that have no value in {clock}")
    rows = rows[np.argsort(stamps[rows], kind="stable")][: rows.size - unknown]
    _, starts, frame, counts = np.unique(stamps[rows], True, True, True)
    place = np.arange(rows.size) - starts[frame]
    columns = [column.holding(column.values[rows]) for column in columns if not column.flaw]

    def varies(column: Array) -> bool:
        values = column.values
        return column.numeric and not np.array_equal(values, values[starts][frame], equal_nan=True)

    # A centre or an area is the same for all points of a frame. A scanner's time is not.
    varying = list(filter(varies, columns))
    of_frames = [c for c in columns if c not in varying or clocks_among([c])]
    beside = [column.holding(column.values[starts]) for column in of_frames]
    x, y = (_coordinate(varying, axis) for axis in "xy")
    radius = called(varying, options.y) if options.y else named(varying, RADIUS_NAMES)
    sources = x + y if x and y and not options.y else radius
    if len(sources) != (1 if sources is radius else 2):
        raise contents.refusal(
            "a table with a row for each point needs one column 'radius', or one each of 'x' and "
            "'y'. Or name the column of radii with --y"
        )
    contents.use(*sources, clock)
    sources[0] = sources[0].holding(without_invalid(contents, sources[0].values, varying))
    if len(sources) == 2:
        return Layout(_by_frame(contents, frame, place, sources), sources, beside)
    angle = named(varying, ANGLE_NAMES)[:1]
    if not (order := angle or named(varying, POINT_NAMES)[:1]):
        usual = int(np.median(counts))  # only a frame with the usual number of rows makes sense
        radii = _by_frame(contents, frame, place, sources)[:, :usual, 0]
        return Layout(np.where((counts == usual)[:, None], radii, np.nan), sources, beside)
    contents.use(*order)
    places, index = np.unique(order[0].values.round(5), return_inverse=True)
    if places.size > 1.5 * counts.max():  # each frame has angles of its own
        both = _by_frame(contents, frame, place, sources + order)
        radii, angles = both[..., 0], both[..., 1]
    else:
        known = np.isfinite(places)
        radii, angles = _by_frame(contents, frame, index, sources)[:, known, 0], places[known]
    return Layout(radii, sources, beside, angle[0].holding(angles) if angle else None)


def _series_in(contents: Contents, columns: list[Array]) -> dict[str, dict[float, Array]]:
    """The long series of columns that differ only by a number, as r0, r1, r2 do, by that number.

    Columns without a header make a series too. Its name is '', and a series' name is otherwise
    its header without the number.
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


def _of_wide_table(contents: Contents, columns: list[Array], options: Reading) -> Layout:
    """A row for each frame: radii, or columns x0, y0, x1, y1 and so on."""

    def stacked(members: list[Array]) -> np.ndarray:
        contents.use(*members)
        return np.column_stack([member.values for member in members])

    def like(pattern: str) -> list[str]:
        numbered = rf"(?i)(?:{pattern})[ _.\[(]*#.*|#[ _.]*(?:{pattern})\b.*"
        return [name for name in series if re.fullmatch(numbered, name)]

    if span := COLUMN_RANGE.fullmatch(options.y or ""):
        sources = [c for c in columns if int(span[1]) <= c.number <= int(span[2]) and c.numeric]
        if len(sources) < MIN_POINTS:
            cause = f"names {len(sources)} columns, and a contour needs {MIN_POINTS}"
            raise contents.refusal(f"--y {options.y} {cause}")
        beside = [column for column in columns if column not in sources]
        return Layout(stacked(sources), sources, beside, columns=sources)
    series = _series_in(contents, columns)
    rest = [one for one in columns if one.numeric and one not in clocks_among([one])]
    if not series and len(rest) >= MIN_POINTS:  # under headers such as A, B, C
        series = {"": {one.number: one for one in rest}}
    if options.y:
        stem = options.y.strip(" _").lower()
        series = {n: s for n, s in series.items() if n.split("#")[0].strip(" _").lower() == stem}
    x, y, angles = like("x"), like("y"), like(ANGLE_NAMES)
    chosen = x + y if len(x) == len(y) == 1 else like(RADIUS_NAMES) or list(series)
    if not series:
        raise contents.refusal(
            f"has no series of {MIN_POINTS} or more columns such as r0, r1, …, which a row for "
            "each frame needs. A table with a row for each point needs a header, such as "
            "'frame, x (um), y (um)'. Or name the columns of radii with --y, as in --y 2-65"
        )
    members = [list(series[name].values()) for name in chosen]
    if len(chosen) != (2 if chosen == x + y else 1) or len(members[0]) != len(members[-1]):
        starts = " and ".join(f"{one[0]} ({one[0].number}-{one[-1].number})" for one in members)
        cause = f"the columns from {starts} could each be the radii"
        raise contents.refusal(f"{cause}. Choose with --y")
    sources = [column for one in members for column in one]
    beside = [column for column in columns if column not in set(sources)]
    if len(members) == 2:
        return Layout(np.stack(list(map(stacked, members)), axis=-1), sources, beside)
    layout = Layout(stacked(sources), sources, beside, columns=sources)
    own = list(series[angles[0]].values()) if len(angles) == 1 and angles != chosen else []
    if len(own) == len(sources):
        return layout._replace(angles=own[0].holding(stacked(own)))
    if unit := re.search(r"(?i)#\s*(deg|°|rad\b)", chosen[0]):
        labels = np.array(list(series[chosen[0]]))
        return layout._replace(angles=Array.of("its header", labels, attribute=unit[1]))
    return layout


def layout_of(contents: Contents, options: Reading) -> Layout:
    """The contours of a file. A table is long if its frame numbers or times repeat."""
    if layout := _of_arrays(contents, options):
        return layout
    columns = contents.table(options.array)
    repeats = (c for c in clocks_among(columns) if 4 * np.unique(stamps_of(c)[0]).size < c.size)
    if (clock := next(repeats, None)) and not _series_in(contents, columns):
        return _of_long_table(contents, columns, clock, options)._replace(settled=True)
    return _of_wide_table(contents, columns, options)
