"""A recording that its program split into several files.

Names such as run.tif and run_1.tif may as well be other cells, or later recordings of the same one.
So files are joined only if their stamps, or else their pictures, go on as from frame to frame.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from . import continuations
from .stack import Index, Note, Stack, failure, stamps_of

PAIRS = 48  # so many pairs of frames show how much the picture changes
STAMPS = 1000  # and so many stamps how far apart they lie
LONGEST_STALL = 0.5  # s; after a longer pause, it is another recording


class Part:
    """One file's stack, as frames along its slowest axis. Files often call their frames slices."""

    def __init__(self, file: Path, stack: Stack) -> None:
        self.file, self.stack = file, stack
        varies = [len(set(values)) > 1 for values in zip(*stack.places, strict=True)]
        self.axis = Index._fields[varies.index(True)] if any(varies) else "time"
        along = attrgetter(self.axis)
        frames = [list(frame) for _, frame in groupby(sorted(stack.places, key=along), along)]
        self.indices = frames[0]  # of the first frame's images
        self.frames = [[stack.places[index] for index in frame] for frame in frames]

    @property
    def first_image(self) -> np.ndarray:
        return next(self.stack.images(self.frames[0]))

    def notes(self, frames: slice) -> list[Note]:
        """One for each of these frames, up to the first that is cut off."""
        return list(self.stack.notes([frame[0] for frame in self.frames[frames]]))

    def is_no_longer_than(self, other: "Part") -> bool:
        """A program fills each part but the last, up to a number of frames or of bytes."""
        is_no_larger = self.file.stat().st_size <= 1.02 * other.file.stat().st_size
        return is_no_larger or len(self.frames) <= len(other.frames) + 1


def joined(path: Path, read: Callable[[Path], Stack]) -> Stack:
    """This file's stack, with those of the files in which it goes on."""
    stack = read(path)
    is_a_data_set = len(stack.files) > 1  # which knows its own files
    if is_a_data_set or len(stack.places) < 2 or not (files := continuations(path)):
        return stack
    parts = [Part(path, stack)]
    for file in files:
        try:
            part = Part(file, read(file))
            goes_on = _goes_on(parts[0], parts[-1], part)
        except Exception as error:  # a neighbour that cannot be read must not cost this file
            if not isinstance(error, InputError):
                stack.warnings.append(f"{file.name} is left out: {failure(error)}")
            break
        if goes_on is None:
            stack.warnings.append(
                f"{file.name} is left out, as nothing shows whether the recording goes on in it. "
                "If it does, join the files, as with Concatenate in Fiji"
            )
        if not goes_on:
            break
        parts.append(part)
    return _concatenated(parts) if len(parts) > 1 else stack


def _goes_on(first: Part, before: Part, after: Part) -> bool | None:
    """Whether the recording goes on from one part in another. None if the files cannot tell."""
    # The earlier one must be whole, and both must be of one size and state the same.
    is_whole = len(list(before.stack.notes(before.frames[-1]))) == len(before.indices)
    forms = {(p.first_image.shape, p.first_image.dtype, len(p.indices)) for p in (before, after)}
    stated = [[*(p.stack.pixel or (0, 0)), p.stack.interval or 0] for p in (before, after)]
    one, other = np.nan_to_num(stated)
    if not (is_whole and len(forms) == 1 and np.allclose(one, other, rtol=0.02, atol=0)):
        return False

    is_cut_alike = after.is_no_longer_than(before) and first.is_no_longer_than(before)
    times = stamps_of(before.notes(np.s_[-STAMPS:]) + after.notes(np.s_[:1]))
    seam, steps = times[-1] - times[-2], np.diff(times[:-1])
    if before.stack.is_video or np.isnan(seam) or not np.nansum(steps) > 0:
        return is_cut_alike and _picture_goes_on(before, after)
    usual = max(np.nanmean(steps), np.nanquantile(steps, 0.99))  # they may come in bursts
    if 0 <= seam <= 5 * usual:
        return True
    # The program may have stalled as it changed files, or have started its clock anew.
    if is_cut_alike and (0 < seam < LONGEST_STALL or _picture_goes_on(before, after)):
        return None
    return False


def _picture_goes_on(before: Part, after: Part) -> bool | None:
    """Whether the picture changes across the seam as between frames, and less than in a pause."""
    count = len(before.frames)
    starts = np.linspace(0, count - 3, min(PAIRS, (count - 1) // 2)).astype(int)
    if len(starts) < PAIRS // 4:
        return None
    numbers = np.append(np.column_stack([starts, starts + 1]), count - 1)
    *pictures, last = map(_binned, before.stack.images([before.frames[n][0] for n in numbers]))
    pairs = np.reshape(pictures, (len(starts), 2, -1))
    # Only pixels that change slowly can tell, as on the cell's edge. Half of the pairs find those.
    finding, judging = pairs[::2], pairs[1::2]
    quick = np.mean((finding[:, 1] - finding[:, 0]) ** 2, axis=0) / 2
    weights = np.maximum(finding[:, 0].var(axis=0) - quick, 0)

    seam = (_binned(after.first_image) - last) ** 2 @ weights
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


def _concatenated(parts: list[Part]) -> Stack:
    """A place in it is a part's number, and the place in that."""
    first = parts[0]
    frames = [(number, frame) for number, part in enumerate(parts) for frame in part.frames]
    places = {
        index._replace(**{first.axis: count}): (number, place)
        for count, (number, frame) in enumerate(frames)
        for index, place in zip(first.indices, frame, strict=False)
    }
    delays = [0.0] * len(parts)
    if first.stack.is_video:  # each part plays from its own start
        for number, (before, after) in enumerate(pairwise(parts)):
            end = before.notes(np.s_[-1:])[0].time + delays[number]
            start = after.notes(np.s_[:1])[0].time
            delays[number + 1] = end + (first.stack.interval or math.nan) - start

    def images(wanted: Sequence[tuple[int, Any]]) -> Iterator[np.ndarray]:
        for number, run in groupby(wanted, itemgetter(0)):
            yield from parts[number].stack.images([place for _, place in run])

    def notes(wanted: Sequence[tuple[int, Any]]) -> Iterator[Note]:
        for number, run in groupby(wanted, itemgetter(0)):
            for note in parts[number].stack.notes([place for _, place in run]):
                yield note._replace(time=note.time + delays[number])

    files = [part.file for part in parts]
    kind = f"{first.stack.kind} in {len(files)} files, {files[0].name} to {files[-1].name}"
    return replace(first.stack, kind=kind, places=places, images=images, notes=notes, files=files)
