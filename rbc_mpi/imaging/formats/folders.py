"""A folder: of frames, of the files of one data set, or of one recording's parts."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ..settings import Tracking
from . import ENDINGS, MM_STACK, NDTIFF_INDEX, continuations, files_in
from . import micromanager as mm
from .pages import DAMAGE, Place, stack_of
from .parts import joined
from .stack import FAULTS, Index, Note, Stack, choose, lossy, numbered, reason
from .tiff import describe_by_ome, note_of_a_frame, ome_xml, read_tiff


def read_folder(path: Path, settings: Tracking) -> Stack:
    """The one film in a folder. A file of Micro-Manager's may stand for its folder."""
    folder, series = path if path.is_dir() else path.parent, settings.series
    if (folder / "Full resolution").is_dir():  # NDTiff's, beside smaller copies
        folder /= "Full resolution"
    if (folder / NDTIFF_INDEX).is_file():
        return mm.read_ndtiff(folder / NDTIFF_INDEX, series)
    if mm.separate_images(folder, []):
        return _of_separate_images(folder, series)
    if path.name.endswith("_metadata.txt"):  # which is named after its stack
        return read_tiff(path.with_name(path.name.replace("_metadata.txt", ".ome.tif")), series)
    entries = files_in(folder)
    files = _with_endings(entries, ENDINGS["tiff"] + ENDINGS["picture"])
    if stacks := [file for file in files if MM_STACK.fullmatch(file.name)]:
        return _only(mm.read_stack_file(stacks[0], series, False), stacks[0], stacks)
    if positions := [one for one in entries if one.is_dir() and mm.separate_images(one, [])]:
        names = numbered([one.name for one in positions])
        return _of_separate_images(choose("series", series, positions, "positions", names), None)
    if files:
        return _of_files(files, series)
    if videos := _with_endings(entries, ENDINGS["video"]):
        from .video import read_video

        return _only(joined(videos[0], lambda file: read_video(file, settings)), videos[0], videos)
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


def _of_separate_images(folder: Path, series: str | None) -> Stack:
    summary, notes = mm.read_metadata_txt(folder)
    images = mm.separate_images(folder, summary.get("ChNames") or [])
    stack = _of_tiffs("Micro-Manager's separate images", mm.at_a_position(images, series), notes)
    return mm.summarised(stack, images, summary)


def _of_files(files: list[Path], series: str | None) -> Stack:
    """Most of the files are named alike but for their numbers: as frames, or a stack's parts."""
    pattern = {file: re.sub(r"\d+", "#", file.name.lower()) for file in files}
    usual = Counter(pattern.values()).most_common(1)[0][0]
    alike = [file for file in files if pattern[file] == usual]
    is_tiff = alike[0].suffix.lower() in ENDINGS["tiff"]
    if is_tiff:
        tiffs = _with_endings(files, ENDINGS["tiff"])
        first = tiffs[0] if alike[0] in continuations(tiffs[0])[:1] else alike[0]
        with suppress(*DAMAGE):  # a damaged frame is named when it is read
            stack = joined(first, lambda file: read_tiff(file, series))
            if len(tiffs) == 1 or len(list(stack.notes(list(stack.places.values())[:2]))) > 1:
                return _only(stack, first, tiffs)
    others = sorted(file.name for file in files if pattern[file] != usual)
    if 2 * len(others) > len(alike):
        raise InputError(
            f"its files are not of one film, as {others[0]} is not named like {usual}. "
            "Put each film in a folder of its own"
        )
    choose("series", series, [alike], "positions")
    warnings = []
    if others:
        warnings.append(f"left out what is not named like {usual}: {', '.join(others[:3])}")
    frames = _by_number(alike, warnings)
    if is_tiff:
        _, notes = mm.read_metadata_txt(alike[0].parent)
        places = {index: Place(file) for index, file in frames.items()}
        stack = _of_tiffs("a folder of frames", places, notes)
        if notes:  # then the interval is only what Micro-Manager was asked for
            stack.interval = None
    else:
        stack = of_pictures("a folder of frames", frames)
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


def _of_tiffs(kind: str, places: dict[Index, Place], known: dict[str, Note]) -> Stack:
    """TIFF files of one frame each. Some notes may be ``known`` by their files' names."""

    def note(place: Place, page: Any) -> Note:
        tif, name = page.parent, place.file.name
        if tif.pages.is_multipage or (tif.imagej_metadata or {}).get("images", 1) > 1:
            raise InputError(f"{name} is a stack, not one frame. Name it, not its folder")
        return known.get(name) or note_of_a_frame(tif, place.file)

    stack, first = stack_of(kind, places, note), next(iter(places.values())).file
    with suppress(*DAMAGE), tifffile.TiffFile(first) as tif:
        if ome := ome_xml(first, tif.ome_metadata):
            describe_by_ome(stack, ome.images[0])
    return stack


def of_pictures(kind: str, files: dict[Index, Path]) -> Stack:
    """PNG, BMP or JPEG files."""
    stack = Stack(kind, files, _pictures)
    if next(iter(files.values())).suffix.lower() in (".jpg", ".jpeg"):
        stack.warnings.append(lossy("JPEG"))
    return stack


def _pictures(files: Sequence[Path]) -> Iterator[np.ndarray]:
    for file in files:
        try:
            with Image.open(file) as picture:
                if getattr(picture, "n_frames", 1) > 1:
                    raise InputError(f"{file.name} is an animation. Save it as a TIFF stack")
                if picture.format == "PNG":  # Pillow would cut deep colours to 8 bits
                    yield imagecodecs.png_decode(file.read_bytes())
                else:
                    yield np.array(picture.convert("RGB") if picture.mode == "P" else picture)
        except (InputError, *FAULTS):
            raise
        except Exception as error:  # film.py says which frames can be read
            raise ValueError(f"{file.name}: {reason(error)}") from None
