"""From a path to a stack: which files make up the film, and which module reads them.

A format's library is loaded only when a file needs it.

Programs split a long recording into files such as run.tif and run_1.tif. But those may as well be
other cells, or later recordings of the same one. So files are joined only if their stamps, or else
their pictures, go on as from frame to frame.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..settings import Tracking
from . import ADVICE, ENDINGS, MM_FRAME, MM_STACK, NDTIFF_INDEX, continuations, files_in, format_of
from .arrays import read_lif, read_nd2, read_npy, read_pictures
from .stack import BLANK, Index, Note, Stack, choose, failure, numbered, stamps_of, tifffile_log

PAIRS = 48  # so many pairs of frames show how much the picture changes
STAMPS = 1000  # and so many stamps how far apart they lie
LONGEST_STALL = 0.5  # s; after a longer pause, it is another recording


def open_stack(path: Path, settings: Tracking) -> Stack:
    """All the images of the chosen series, in as many files as it was split into."""
    try:
        if not path.exists():
            raise InputError("no such file or folder")
        if path.is_file() and not path.stat().st_size:
            raise InputError("the file is empty")
        with tifffile_log():
            return _joined(path, settings)
    except InputError:
        raise
    except Exception as error:  # each library raises its own kinds for a damaged file
        raise failure(error) from None


def _read(path: Path, settings: Tracking) -> Stack:
    form, series = format_of(path), settings.series
    if form is None:
        raise InputError("is not a TIFF, AVI, MP4, MKV, MOV, cine, ND2, LIF or npy file of images")
    if form in ADVICE:
        raise InputError(f"rbc-mpi does not read the format {form}. {ADVICE[form]}")
    if form in ("npy", "nd2", "lif"):
        return {"npy": read_npy, "nd2": read_nd2, "lif": read_lif}[form](path, series)
    if form == "picture":
        return read_pictures("a picture", {Index(): path})
    if form == "folder":
        return _read_folder(path, settings)
    if form == "video":
        from .video import read_video

        return read_video(path, settings)
    from .micromanager import read_stack_file
    from .tiff import read_companion, read_tiff

    if form == "micro-manager":
        return read_stack_file(path, series, is_named=True)
    return read_tiff(path, series) if form == "tiff" else read_companion(path, series)


def _read_folder(path: Path, settings: Tracking) -> Stack:
    """The one film in a folder. A file of Micro-Manager's may stand for its folder."""
    from . import micromanager as mm

    folder, series = path if path.is_dir() else path.parent, settings.series
    if (folder / "Full resolution").is_dir():  # NDTiff's, beside smaller copies
        folder /= "Full resolution"
    if (folder / NDTIFF_INDEX).is_file():
        return mm.read_ndtiff(folder / NDTIFF_INDEX, series)
    if _has_separate_images(folder):
        return mm.read_separate_images(folder, series)
    if path.name.endswith("_metadata.txt"):  # which is named after its stack
        return _read(path.with_name(path.name.replace("_metadata.txt", ".ome.tif")), settings)
    entries = files_in(folder)
    files = _with_endings(entries, ENDINGS["tiff"] + ENDINGS["picture"])
    if stacks := [file for file in files if MM_STACK.fullmatch(file.name)]:
        return _only(mm.read_stack_file(stacks[0], series, False), stacks[0], stacks)
    if positions := [one for one in entries if one.is_dir() and _has_separate_images(one)]:
        names = numbered([one.name for one in positions])
        position = choose("series", series, positions, "positions", names)
        return mm.read_separate_images(position, None)
    if files:
        return _read_images(files, settings)
    if videos := _with_endings(entries, ENDINGS["video"]):
        return _only(_joined(videos[0], settings), videos[0], videos)
    raise InputError("the folder holds no TIFF, PNG, BMP or JPEG files, and no video")


def _has_separate_images(folder: Path) -> bool:
    return any(MM_FRAME.fullmatch(file.name) for file in folder.glob("img_*"))


def _with_endings(entries: list[Path], endings: tuple[str, ...]) -> list[Path]:
    return [file for file in entries if file.suffix.lower() in endings and not file.is_dir()]


def _only(stack: Stack, first: Path, files: list[Path]) -> Stack:
    """The stack, if it takes up all these files."""
    if others := sorted(set(files) - {first, *stack.files}):
        raise InputError(
            f"{first.name} is a stack, not one frame, and nothing shows that {others[0].name} is "
            "of the same recording. Name one file, not the folder"
        )
    return stack


def _read_images(files: list[Path], settings: Tracking) -> Stack:
    """Most of the files are named alike but for their numbers: as frames, or a stack's parts."""
    from .micromanager import read_metadata_txt
    from .tiff import DAMAGE, Place, stack_of

    pattern = {file: re.sub(r"\d+", "#", file.name.lower()) for file in files}
    usual = Counter(pattern.values()).most_common(1)[0][0]
    alike = [file for file in files if pattern[file] == usual]
    is_tiff = alike[0].suffix.lower() in ENDINGS["tiff"]
    if is_tiff:
        tiffs = _with_endings(files, ENDINGS["tiff"])
        first = tiffs[0] if alike[0] in continuations(tiffs[0])[:1] else alike[0]
        with suppress(*DAMAGE):  # a damaged frame is named when it is read
            stack = _joined(first, settings)
            if len(tiffs) == 1 or len(list(stack.notes(list(stack.places.values())[:2]))) > 1:
                return _only(stack, first, tiffs)

    others = sorted(file.name for file in files if pattern[file] != usual)
    if 2 * len(others) > len(alike):
        raise InputError(
            f"its files are not of one film, as {others[0]} is not named like {usual}. "
            "Put each film in a folder of its own"
        )
    choose("series", settings.series, [alike], "positions")
    warnings = []
    if others:
        warnings.append(f"left out what is not named like {usual}: {', '.join(others[:3])}")
    frames = _by_number(alike, warnings)
    if is_tiff:
        _, notes = read_metadata_txt(alike[0].parent)
        places = {at: Place(file, note=notes.get(file.name, BLANK)) for at, file in frames.items()}
        stack = stack_of("a folder of frames", places)
        if notes:  # then the interval is only what Micro-Manager was asked for
            stack.interval = None
    else:
        stack = read_pictures("a folder of frames", frames)
    stack.warnings += warnings
    return stack


def _by_number(files: list[Path], warnings: list[str]) -> dict[Index, Path]:
    """Files whose names differ only in their numbers, by the number that counts the frames."""
    named = sorted(([int(n) for n in re.findall(r"\d+", file.stem)], file) for file in files)
    files, count = [file for _, file in named], len(files)
    columns = [one for one in zip(*(ns for ns, _ in named), strict=True) if len(set(one)) > 1]
    counters = [one for one in columns if len(set(one)) == count]
    if count > 1 and not counters:
        raise InputError(
            f"no number in the names counts the frames ({files[0].name} to {files[-1].name}). "
            "Put each channel, plane or position in a folder of its own, numbered in order"
        )
    if any(len(set(one)) <= count // 2 and list(one) != sorted(one) for one in columns):
        warnings.append("a second number in the names takes turns, as channels or planes do")
    rising = [one for one in counters if list(one) == sorted(one)]
    # Beside a time of day, the frame's number is the one that rises least.
    times = min(rising, key=lambda one: one[-1] - one[0], default=tuple(range(count)))
    return {Index(time): file for time, file in zip(times, files, strict=True)}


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


def _joined(path: Path, settings: Tracking) -> Stack:
    """This file's stack, with those of the files in which it goes on."""
    stack = _read(path, settings)
    is_a_data_set = len(stack.files) > 1  # which knows its own files
    if is_a_data_set or len(stack.places) < 2 or not (files := continuations(path)):
        return stack
    parts = [Part(path, stack)]
    for file in files:
        try:
            part = Part(file, _read(file, settings))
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
