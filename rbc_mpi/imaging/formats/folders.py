"""A folder: of frames, of the files of one data set, or of one recording's parts."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..settings import Tracking
from . import micromanager, pages, parts, pictures, tiff, video
from .names import ENDINGS, MM_STACK, NDTIFF_INDEX, continuations, files_in
from .stack import Stack, choose


def read(path: Path, settings: Tracking) -> Stack:
    folder = path if path.is_dir() else path.parent
    if (folder / "Full resolution").is_dir():  # NDTiff's, beside smaller copies
        folder /= "Full resolution"
    if (folder / NDTIFF_INDEX).is_file():
        return micromanager.read_ndtiff(folder / NDTIFF_INDEX, settings)
    if micromanager.separate_files(folder):
        return micromanager.read_separate(folder, settings)
    entries = files_in(folder)
    if path.name.endswith("_metadata.txt"):  # which is named after its stack
        return tiff.read(path.with_name(path.name.replace("_metadata.txt", ".ome.tif")), settings)
    files = _with_endings(entries, ENDINGS["tiff"] + ENDINGS["pictures"])
    if stacks := [file for file in files if MM_STACK.fullmatch(file.name)]:
        return _only(micromanager.read(stacks[0], settings, is_named=False), stacks[0], stacks)
    if positions := [one for one in entries if one.is_dir() and micromanager.separate_files(one)]:
        names = ", ".join(f"{n} is {one.name}" for n, one in enumerate(positions[:20], 1))
        number = choose("series", settings.series, len(positions), "positions", f": {names}")
        within = settings.model_copy(update={"series": None})
        return micromanager.read_separate(positions[number], within)
    if files:
        return _of_files(files, settings)
    if videos := _with_endings(entries, ENDINGS["video"]):
        return _only(parts.joined(videos[0], lambda f: video.read(f, settings)), videos[0], videos)
    raise InputError("the folder holds no TIFF, PNG, BMP or JPEG files, and no video")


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


def _of_files(files: list[Path], settings: Tracking) -> Stack:
    pattern = {file: re.sub(r"\d+", "#", file.name.lower()) for file in files}
    usual = Counter(pattern.values()).most_common(1)[0][0]
    alike = [file for file in files if pattern[file] == usual]
    is_tiff = alike[0].suffix.lower() in ENDINGS["tiff"]
    if is_tiff:
        tiffs = _with_endings(files, ENDINGS["tiff"])
        first = tiffs[0] if alike[0] in continuations(tiffs[0])[:1] else alike[0]
        with suppress(*pages.DAMAGE):  # a damaged frame is named when it is read
            stack = parts.joined(first, lambda file: tiff.read(file, settings))
            if stack.readable > 1 or len(tiffs) == 1:
                return _only(stack, first, tiffs)
    others = sorted(file.name for file in files if pattern[file] != usual)
    if 2 * len(others) > len(alike):
        raise InputError(
            f"its files are not of one film, as {others[0]} is not named like {usual}. "
            "Put each film in a folder of its own"
        )
    warnings = []
    if others:
        warnings.append(f"left out what is not named like {usual}: {', '.join(others[:3])}")
    frames, counts = _in_order(alike, warnings)
    if is_tiff:
        _, notes = micromanager.listing(frames[0].parent)
        stack = pictures.of_tiffs(frames, {"T": len(frames)}, counts, notes)
        if notes:  # then the interval is only what Micro-Manager was asked for
            stack.interval = None
    else:
        stack = pictures.of_pictures(frames, counts)
    stack.warnings += warnings
    return stack


def _in_order(files: list[Path], warnings: list[str]) -> tuple[list[Path], np.ndarray | None]:
    """Files whose names differ only in their numbers, and the number that counts the frames."""
    numbered = sorted(([int(n) for n in re.findall(r"\d+", file.stem)], file) for file in files)
    files, count = [file for _, file in numbered], len(files)
    columns = [one for one in zip(*(ns for ns, _ in numbered), strict=True) if len(set(one)) > 1]
    counters = [one for one in columns if len(set(one)) == count]
    if count > 1 and not counters:
        raise InputError(
            f"no number in the names counts the frames ({files[0].name} to {files[-1].name}). "
            "Put each channel, plane or position in a folder of its own, numbered in order"
        )
    if any(len(set(one)) <= count // 2 and list(one) != sorted(one) for one in columns):
        warnings.append("a second number in the names takes turns, as channels or planes do")
    rising = [one for one in counters if list(one) == sorted(one)]
    if not rising:
        return files, None
    # Beside a time of day, the frame's number is the one that rises least.
    return files, np.array(min(rising, key=lambda one: one[-1] - one[0]), dtype=float)
