"""A folder with a file for each frame, or one picture. Pillow reads those that are not TIFF."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ..settings import Tracking
from . import ENDINGS, tiff
from .stack import Stack, lossy, reason


def read(path: Path, settings: Tracking) -> Stack:
    warnings: list[str] = []
    files = _frames_in(path, warnings) if path.is_dir() else [path]
    is_tiff = path.is_dir() and files[0].suffix.lower() in ENDINGS["tiff"]
    if is_tiff and len(files) == 1:
        return tiff.read(files[0], settings)

    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        for file in (files[number] for number in numbers):
            try:
                yield _tiff(file) if is_tiff else _picture(file)
            except InputError:
                raise
            except Exception as error:  # film.py says which frames can be read
                raise ValueError(f"{file.name}: {reason(error)}") from None

    kind = "a folder of frames" if path.is_dir() else "a picture"
    stack = Stack(kind, {"T": len(files)}, images, warnings=warnings)
    if is_tiff:
        tiff.describe_folder(stack, files)
    elif files[0].suffix.lower() in (".jpg", ".jpeg"):
        warnings.append(lossy("JPEG"))
    return stack


def _tiff(file: Path) -> np.ndarray:
    with tiff.complaints(), tifffile.TiffFile(file) as tif:
        if tif.pages.is_multipage or (tif.imagej_metadata or {}).get("images", 1) > 1:
            raise InputError(f"{file.name} is a stack, not one frame. Name it, not its folder")
        return next(tiff.decoded(tif, [tif.pages.first]))


def _picture(file: Path) -> np.ndarray:
    with Image.open(file) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(f"{file.name} is an animation. Save it as a TIFF stack")
        if (picture.format, picture.mode) == ("PNG", "I"):  # as older Pillows call 16 bits
            return np.array(picture).astype(np.uint16)
        return np.array(picture.convert("RGB") if picture.mode == "P" else picture)


def _frames_in(folder: Path, warnings: list[str]) -> list[Path]:
    """The files whose names differ only in their numbers, in the order of those."""
    endings = ENDINGS["tiff"] + ENDINGS["pictures"]
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in endings]
    files = [file for file in files if not file.name.startswith(".") and not file.is_dir()]
    if not files:
        raise InputError("the folder holds no TIFF, PNG, BMP or JPEG files")
    pattern = {file: re.sub(r"\d+", "#", file.name.lower()) for file in files}
    usual, count = Counter(pattern.values()).most_common(1)[0]
    if others := [file.name for file in files if pattern[file] != usual]:
        if 2 * len(others) > count:
            raise InputError(
                f"its files are not of one film, as {others[0]} is not named like {usual}. "
                "Put each film in a folder of its own"
            )
        warnings.append(f"left out what is not named like {usual}: {', '.join(others[:3])}")
    numbered = sorted(
        ([int(digits) for digits in re.findall(r"\d+", file.stem)], file)
        for file in files
        if pattern[file] == usual
    )
    files = [file for _, file in numbered]
    columns = [one for one in zip(*(ns for ns, _ in numbered), strict=True) if len(set(one)) > 1]
    if counters := [one for one in columns if len(set(one)) == count]:
        if any(len(set(one)) <= count // 2 and list(one) != sorted(one) for one in columns):
            warnings.append("a second number in the names takes turns, as channels or planes do")
        steps = np.diff(np.array(counters[0], dtype=object))
        if (gaps := np.flatnonzero(steps != steps.min())).size:
            warnings.append(
                f"frames seem to be missing, as the files' numbers jump {gaps.size} time(s), first "
                f"after {files[gaps[0]].name}. The times are wrong from there on, unless "
                f"--frame-range 0-{gaps[0]} leaves those out"
            )
    elif count > 1:
        raise InputError(
            f"no number in the names counts the frames ({files[0].name} to {files[-1].name}). "
            "Put each channel, plane or position in a folder of its own, numbered in order"
        )
    return files
