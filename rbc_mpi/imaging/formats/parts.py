"""A recording that its program split into several files.

Names such as run.tif and run_1.tif may as well be other cells, or later recordings of the same one.
So files are joined only if their stamps, or else their pictures, go on as from frame to frame.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from ...errors import InputError
from .names import continuations
from .stack import Stack, failure

PAIRS = 48  # so many pairs of frames show how much the picture changes
LONGEST_STALL = 0.5  # s; after a longer pause, it is another recording


def joined(path: Path, read: Callable[[Path], Stack]) -> Stack:
    """This file's stack, with those of the files in which it goes on."""
    files, stacks = [path], [read(path)]
    if len(stacks[0].files) > 1 or _frames(stacks[0]) < 2:  # a data set knows its own files
        return stacks[0]
    for file in continuations(path):
        try:
            stack = read(file)
            is_alike = _is_alike(stacks[-1], stack)
            is_cut_alike = _is_no_longer(stack, file, stacks[-1], files[-1])
            is_cut_alike &= _is_no_longer(stacks[0], path, stacks[-1], files[-1])
            goes_on = is_alike and _goes_on(stacks[-1], stack, is_cut_alike)
        except Exception as error:  # a neighbour that cannot be read must not cost this file
            if not isinstance(error, InputError):
                stacks[0].warnings.append(f"{file.name} is left out: {failure(error)}")
            break
        if goes_on is None:
            stacks[0].warnings.append(
                f"{file.name} is left out, as nothing shows whether the recording goes on in it. "
                "If it does, join the files, as with Concatenate in Fiji"
            )
        if not goes_on:
            break
        files.append(file)
        stacks.append(stack)
    return _concatenated(stacks, files) if len(stacks) > 1 else stacks[0]


def _axis(stack: Stack) -> str:
    """The slowest axis. Files often call their frames slices."""
    return next((axis for axis, size in stack.sizes.items() if size > 1), "T")


def _frames(stack: Stack) -> int:
    return stack.sizes.get(_axis(stack), 1)


def _images(stack: Stack) -> int:
    return math.prod(stack.sizes.values())


def _is_alike(before: Stack, after: Stack) -> bool:
    """Whether the first is whole, and both are of one size and state the same."""
    stated = np.nan_to_num([[*(s.pixel or (0, 0)), s.interval or 0] for s in (before, after)])
    first, other = (next(one.read(np.array([0]))) for one in (before, after))
    return (
        (first.shape, first.dtype) == (other.shape, other.dtype)
        and before.readable >= _images(before)
        and _images(before) // _frames(before) == _images(after) // _frames(after)
        and np.allclose(stated[0], stated[1], rtol=0.02, atol=0)
    )


def _is_no_longer(stack: Stack, file: Path, other: Stack, other_file: Path) -> bool:
    """A program fills each part but the last, up to a number of frames or of bytes."""
    is_no_larger = file.stat().st_size <= 1.02 * other_file.stat().st_size
    return is_no_larger or _frames(stack) <= _frames(other) + 1


def _goes_on(before: Stack, after: Stack, is_cut_alike: bool) -> bool | None:
    """None if the files cannot tell."""
    step = _images(before) // _frames(before)
    if before.times is None or after.times is None or before.is_video:
        return is_cut_alike and _picture_goes_on(before, after)
    times = before.times[::step]
    seam, steps = after.times[0] - times[-1], np.diff(times)
    if np.isnan(seam) or not np.nansum(steps) > 0:
        return is_cut_alike and _picture_goes_on(before, after)
    usual = max(np.nanmean(steps), np.nanquantile(steps, 0.99))  # they may come in bursts
    if 0 <= seam <= 5 * usual:
        return True
    # The program may have stalled as it changed files, or have started its clock anew.
    if is_cut_alike and (0 < seam < LONGEST_STALL or _picture_goes_on(before, after)):
        return None
    return False


def _picture_goes_on(before: Stack, after: Stack) -> bool | None:
    """Whether the picture changes across the seam as between frames, and less than in a pause."""
    count, step = _frames(before), _images(before) // _frames(before)
    starts = np.linspace(0, count - 3, min(PAIRS, (count - 1) // 2)).astype(int)
    if len(starts) < PAIRS // 4:
        return None
    numbers = np.append(np.column_stack([starts, starts + 1]), count - 1)
    *pictures, last = (_binned(image) for image in before.read(step * numbers))
    pairs = np.reshape(pictures, (len(starts), 2, -1))
    # Only pixels that change slowly can tell, as on the cell's edge. Half of the pairs find those.
    finding, judging = pairs[::2], pairs[1::2]
    quick = np.mean((finding[:, 1] - finding[:, 0]) ** 2, axis=0) / 2
    weights = np.maximum(finding[:, 0].var(axis=0) - quick, 0)

    seam = (_binned(next(after.read(np.array([0])))) - last) ** 2 @ weights
    near = (judging[:, 1] - judging[:, 0]) ** 2 @ weights
    firsts, lags = judging[:, 0], range(len(judging) // 4, len(judging))
    far = min(np.min((firsts[lag:] - firsts[:-lag]) ** 2 @ weights) for lag in lags)
    if seam > near.mean() + 8 * near.std():
        return False
    return True if max(seam, np.quantile(near, 0.75)) < far else None


def _binned(image: np.ndarray) -> np.ndarray:
    """The pixels of a smaller picture with less noise."""
    side = max(2, max(image.shape) // 256)
    rows, columns = image.shape[0] // side, image.shape[1] // side
    blocks = image[: rows * side, : columns * side].reshape(rows, side, columns, side, -1)
    return blocks.mean(axis=(1, 3, 4)).ravel()


def _concatenated(stacks: list[Stack], files: list[Path]) -> Stack:
    first = stacks[0]
    starts = np.cumsum([0, *map(_images, stacks)])

    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        for part, group in groupby(numbers, lambda n: np.searchsorted(starts, n, "right") - 1):
            yield from stacks[part].read(np.array(list(group)) - starts[part])

    def of_all(values: list[np.ndarray | None]) -> np.ndarray | None:
        known = [one for one in values if one is not None]
        return np.concatenate(known) if len(known) == len(values) else None

    times = [stack.times for stack in stacks]
    if first.is_video:  # each part plays from its own start
        for part in range(1, len(stacks)):
            before, after = times[part - 1], times[part]
            if before is not None and after is not None:
                times[part] = after - after[0] + before[-1] + (first.interval or np.nan)
    return replace(
        first,
        kind=f"{first.kind} in {len(files)} files, {files[0].name} to {files[-1].name}",
        sizes=first.sizes | {_axis(first): sum(map(_frames, stacks))},
        read=images,
        readable=starts[-2] + stacks[-1].readable,
        times=of_all(times),
        counts=of_all([stack.counts for stack in stacks]),
        exposures=of_all([stack.exposures for stack in stacks]),
        files=files,
    )
