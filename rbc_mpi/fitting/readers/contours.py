"""Tracked contours, from any of the layouts that trackers write."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..options import Options
from .arrays import Stored, choose_array, named, numbers_of, require_small, stored_arrays
from .blocks import Block, read_block
from .scales import (
    FRAME_NAMES,
    TIME_NAMES,
    columns_named,
    frame_numbers,
    is_a_clock,
    micrometres_per_unit,
    name_and_unit,
    on_every_frame,
)

MAX_FRAMES = 1_000_000
MIN_POINTS = 16
ARRAY_NAMES = "contours contour radii radius r points xy"
VALID_NAMES = "validity valid"


class Contours(NamedTuple):
    """A movie as its file has it. A lost frame, or a missing point, is NaN.

    Args:
        values: Radii [frame, angle] at equal angles, or points [frame, point, xy].
        unit: The unit that the file states, if it does.
        first: The number of the first frame.
        notes: What was assumed in reading it.
    """

    values: np.ndarray
    unit: str | None = None
    first: int = 0
    notes: tuple[str, ...] = ()


def _without_invalid(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    values = values.astype(np.result_type(values, np.float32), copy=False)
    values[~(valid > 0)] = np.nan
    return values


def _from_arrays(path: Path, arrays: dict[str, Stored], options: Options) -> Contours:
    pair = [named(arrays, axis) for axis in "xy"]
    if not options.array and not named(arrays, ARRAY_NAMES) and list(map(len, pair)) == [1, 1]:
        x, y = (numbers_of(path, name, arrays[name]) for (name,) in pair)
        if x.shape != y.shape:
            raise InputError(f"{path}: x has the shape {x.shape}, and y {y.shape}")
        name, values = pair[0][0], np.stack([x, y], axis=-1)
    else:
        fitting = [n for n, a in arrays.items() if sum(size >= MIN_POINTS for size in a.shape) == 2]
        name = choose_array(path, arrays, options.array, ARRAY_NAMES, fitting)
        values = np.squeeze(numbers_of(path, name, arrays[name]))
    if values.ndim == 3 and 2 in values.shape:
        values = np.moveaxis(values, values.shape.index(2), 2)
    elif values.ndim != 2:
        raise InputError(
            f"{path}: has the shape {values.shape}. A movie is radii [frame, angle] or points "
            "[frame, point, 2]; images must be tracked by another program first"
        )
    group, notes = name.rpartition("/")[0], []
    for flags in (n for n in named(arrays, VALID_NAMES) if n.rpartition("/")[0] == group):
        valid = None if arrays[flags].dtype.hasobject else numbers_of(path, flags, arrays[flags])
        if valid is not None and (valid := valid.squeeze()).shape in (
            values.shape[:1],
            values.shape[:2],
        ):
            values = _without_invalid(values, valid)
        else:
            notes.append(f"{path}: '{flags}' is not used, as it is no number for each frame")
    return Contours(values, arrays[name].unit, notes=tuple(notes))


def _by_frame(frame_of_row: np.ndarray, columns: np.ndarray, path: Path) -> np.ndarray:
    """[frame, point, column] from rows that are sorted by frame, padded with NaN."""
    counts = np.bincount(frame_of_row)
    require_small(f"{path}: padded to its longest frame, it", counts.size * counts.max())
    place = np.arange(frame_of_row.size) - (np.cumsum(counts) - counts)[frame_of_row]
    padded = np.full((counts.size, counts.max(), columns.shape[1]), np.nan)
    padded[frame_of_row, place] = columns
    return padded


def _from_polar(path: Path, header: str, angle: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Radii if all frames have the same even angles; else points."""
    unit, span = (name_and_unit(header)[1] or "").lower(), np.nanmax(angle) - np.nanmin(angle)
    turn = 360 if re.match("deg|°", unit) or (not unit and span > 7) else 2 * np.pi
    whole = np.isfinite(angle).all(axis=1)
    steps = np.diff(angle[whole], axis=1)
    if steps.size and np.ptp(steps) < 0.2 * steps.mean() and whole.mean() > 0.9:
        return np.where(whole[:, None], radius, np.nan)
    if not 0.9 < span / turn < 1.01:
        raise InputError(f"{path}: '{header}' does not go once around, in radians or degrees")
    angle = 2 * np.pi / turn * angle
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def _from_long_table(path: Path, block: Block, clock: int, rate: float) -> Contours:
    """A row a point: its frame, and x and y, or a radius and perhaps an angle."""
    names, values = block.names, block.values[np.isfinite(block.values[:, clock])]
    x, y, radius = (columns_named(names, one)[:1] for one in ("x", "y", "r|radius|radii|rho"))
    angle = columns_named(names, "angle|theta|phi|θ|φ")[:1]
    order = angle or columns_named(names, r"(?:point|vertex|node|angle)(?: ?(?:index|number|id))?")
    if not radius and not (x and y):
        raise InputError(
            f"{path}: a long table needs the columns 'frame' and 'radius', or 'frame', 'x' and 'y'"
        )
    for flags in columns_named(names, VALID_NAMES.replace(" ", "|")):
        values[np.ix_(~(values[:, flags] > 0), radius + x)] = np.nan
    values = values[np.lexsort(values[:, [*order[:1], clock]].T)]
    stamps, frame_of_row = np.unique(values[:, clock], return_inverse=True)
    found = _by_frame(frame_of_row, values[:, x + y if x and y else radius + angle], path)
    if not (x and y) and angle:
        found = _from_polar(path, names[angle[0]], found[..., 1], found[..., 0])
    elif not (x and y):  # without angles, only a frame with the usual number of rows makes sense
        counts = np.bincount(frame_of_row)
        usual = int(np.median(counts))
        found = np.where((counts == usual)[:, None], found[:, :usual, 0], np.nan)
    frames = frame_numbers(path, names[clock], stamps, rate)
    unit = name_and_unit(names[x[0] if x and y else radius[0]])[1]
    return Contours(on_every_frame(path, found, frames), unit, int(frames[0]))


def _in_order(path: Path, names: list[str], columns: list[int]) -> list[int]:
    """Columns sorted by the number or the angle in their names, which must be evenly spaced."""
    labels = [
        re.findall(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", names[i])[-1] for i in columns
    ]
    numbers = np.array([label.replace(",", ".") for label in labels], float)
    steps = np.diff(np.sort(numbers))
    if steps.size and steps.max() > 1.5 * np.median(steps) > 0:
        after = names[columns[np.argsort(numbers)[steps.argmax()]]]
        raise InputError(f"{path}: a column is missing after '{after}'")
    return [columns[i] for i in np.argsort(numbers, kind="stable")]


def _from_wide_table(path: Path, block: Block, clocks: list[int], rate: float) -> Contours:
    """A row a frame: radii, or columns x0, y0, x1, y1 and so on."""
    names, values, notes = block.names, block.values, []
    if np.all(np.diff(values[0, 2:]) > 0) and len(values) > 1:  # a header of angles
        values = values[1:]
    for column in (0, 1):
        if column not in clocks and is_a_clock(values[:, column]):
            clocks = [*clocks, column]
            notes.append(f"{path}: column {column + 1} only rises, so it is taken to count frames")
    flags = columns_named(names, VALID_NAMES.replace(" ", "|"))
    x, y = (columns_named(names, rf"{axis} ?\d+") for axis in "xy")
    if len(x) == len(y) >= MIN_POINTS:
        x, y = (_in_order(path, names, columns) for columns in (x, y))
        found, lengths = np.stack([values[:, x], values[:, y]], axis=-1), x
    else:
        others = [i for i in range(len(names)) if i not in clocks + flags]
        filled = [i for i in others if not np.isnan(values[:, i]).all()]
        labelled = [i for i in others if re.search(r"\d", names[i])]
        lengths = [i for i in others if filled and filled[0] <= i <= filled[-1]]
        if len(labelled) > len(filled) / 2:  # the rest are something else, such as a centre
            lengths = _in_order(path, names, labelled)
        found = values[:, lengths]
    if flags:
        found = _without_invalid(found, values[:, flags[0]])
    unit, first = name_and_unit(names[lengths[0]])[1] if lengths else None, 0
    if clocks:
        stamps = values[:, clocks[0]]
        rows = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
        frames = frame_numbers(path, names[clocks[0]], stamps[rows], rate)
        found, first = on_every_frame(path, found[rows], frames), int(frames[0])
    return Contours(found, unit, first, tuple(notes))


def _from_table(path: Path, options: Options) -> Contours:
    block, rate = read_block(path, options), options.frame_rate or 1.0
    clocks = columns_named(block.names, FRAME_NAMES) + columns_named(block.names, TIME_NAMES)
    clocks = [i for i in clocks if np.isfinite(block.values[:, i]).any()]
    clocks.sort(key=lambda i: block.names[i].lower() == "index")  # which may only number the rows
    if len(block.names) >= MIN_POINTS:
        return _from_wide_table(path, block, clocks, rate)
    if not clocks:
        raise InputError(
            f"{path}, line {block.lines[0]}: {len(block.names)} columns are too few for a row a "
            "frame. A table with a row a point needs a header, such as 'frame, x (um), y (um)'"
        )
    return _from_long_table(path, block, clocks[0], rate)


def _spread_of_step(first: np.ndarray, last: np.ndarray) -> float:
    step = (first.astype(float) - last).reshape(len(first), -1)
    step = step[np.isfinite(step).all(axis=1)]
    return float(np.median(np.abs(step - np.median(step, axis=0)))) if step.size else np.nan


def _frames_first(path: Path, found: Contours) -> Contours:
    """Swap the axes if the first and last rows, not columns, are neighbours on a closed curve."""
    values = found.values
    rows, columns = (
        _spread_of_step(values[0], values[-1]),
        _spread_of_step(values[:, 0], values[:, -1]),
    )
    if not (0 < rows < columns / 2 and len(values) < values.shape[1]):
        return found
    note = f"{path}: taken as angles × frames, since the contour closes along its first axis"
    return found._replace(values=values.swapaxes(0, 1), notes=(*found.notes, note))


def read_contours(options: Options) -> tuple[Contours, float]:
    """A movie's contours, and the length of their unit in µm."""
    path = Path(options.table)
    arrays = stored_arrays(path)
    found = _from_table(path, options) if arrays is None else _from_arrays(path, arrays, options)
    frames, points = found.values.shape[:2]
    if points < MIN_POINTS or not frames:
        raise InputError(
            f"{path}: has {frames} frames of {points} points; a contour needs {MIN_POINTS} or more"
        )
    if frames > MAX_FRAMES:
        raise InputError(f"{path}: has {frames:,} frames, and the limit is {MAX_FRAMES:,}")
    found = _frames_first(path, found)
    if np.array_equal(found.values[:, 0], found.values[:, -1], equal_nan=True):
        found = found._replace(values=found.values[:, :-1])  # the first point again, to close it
    return found, micrometres_per_unit(path, found.unit, options)
