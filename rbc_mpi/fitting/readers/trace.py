"""One point's height against time."""

import math
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..options import Options
from .arrays import Stored, choose_array, named, numbers_of, stored_arrays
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

MAX_SAMPLES = 30_000_000
HEIGHT_NAMES = "height heights h z trace signal displacement position deflection"


def _require_few(path: Path, samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{path}: has {samples:,} samples, and the limit is {MAX_SAMPLES:,}. Fit a part of it"
        )


def _from_arrays(path: Path, arrays: dict[str, Stored], chosen: str | None) -> Block:
    clocks = named(arrays, TIME_NAMES.replace("|", " "))
    fitting = [n for n, a in arrays.items() if max(a.shape, default=0) > 50 and n not in clocks]
    name = choose_array(path, arrays, chosen, HEIGHT_NAMES, fitting)
    shape, unit = arrays[name].shape, arrays[name].unit
    _require_few(path, max(shape, default=0))
    values = np.atleast_1d(np.squeeze(numbers_of(path, name, arrays[name])))
    if values.ndim > 2 or math.prod(shape) > 8 * max(shape, default=0):
        raise InputError(f"{path}: has the shape {shape}. A trace is one column of heights")
    if values.ndim == 2:
        values = values if len(values) > values.shape[1] else values.T
        return Block([""] * values.shape[1], values, np.ones(1, int))
    names, columns = [f"height [{unit}]" if unit else "height"], [values]
    for clock in [one for one in clocks if math.prod(arrays[one].shape) == values.size][:1]:
        names.append(f"time [{arrays[clock].unit}]" if arrays[clock].unit else "time")
        columns.append(numbers_of(path, clock, arrays[clock]).ravel())
    return Block(names, np.column_stack(columns), np.ones(1, int))


def _chosen(path: Path, names: list[str], choice: str) -> list[int]:
    wanted = choice.strip().lower()
    spellings = [(name.lower(), name_and_unit(name)[0], str(i + 1)) for i, name in enumerate(names)]
    if not (found := [i for i, ways in enumerate(spellings) if wanted in ways]):
        raise InputError(f"{path}: has no column '{choice}'")
    return found


def read_trace(options: Options) -> tuple[np.ndarray, int]:
    """The height in µm at every frame, with NaN where it is lost; and the first frame's number."""
    path = Path(options.table)
    arrays = stored_arrays(path)
    names, values, _ = (
        read_block(path, options) if arrays is None else _from_arrays(path, arrays, options.array)
    )
    _require_few(path, len(values))
    filled = [i for i in range(len(names)) if np.isfinite(values[:, i]).any()]
    clocks = [i for i in columns_named(names, f"{TIME_NAMES}|{FRAME_NAMES}") if i in filled]
    clocks += [i for i in filled if i not in clocks and is_a_clock(values[:10_000, i])]
    clocks = _chosen(path, names, options.x) if options.x else clocks
    heights = (
        _chosen(path, names, options.y) if options.y else [i for i in filled if i not in clocks]
    )
    usual = [i for i in columns_named(names, HEIGHT_NAMES.replace(" ", "|")) if i in heights]
    if len(heights := usual or heights) != 1:
        cause = f"{len(heights)} columns could be the height" if heights else "it has no heights"
        raise InputError(f"{path}: {cause}. Choose a column with --y")
    scale = micrometres_per_unit(path, name_and_unit(names[heights[0]])[1], options)
    height = scale * values[:, heights[0]].astype(float)
    if not clocks:
        return height, 0
    stamps = values[:, clocks[0]].astype(float)
    rows = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
    frames = frame_numbers(path, names[clocks[0]], stamps[rows], options.frame_rate or 1.0)
    return on_every_frame(path, height[rows], frames), int(frames[0])
