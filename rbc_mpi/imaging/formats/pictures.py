"""Files that hold one frame each."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ..settings import Tracking
from . import ome, pages, tiff_metadata
from .compression import lossy
from .pages import Place
from .stack import FAULTS, Stack, reason
from .tiff_metadata import BLANK, Note


def read(path: Path, settings: Tracking) -> Stack:
    stack = of_pictures([path], None)
    stack.kind = "a picture"
    return stack


def of_pictures(files: list[Path], counts: np.ndarray | None) -> Stack:
    stack = Stack("a folder of frames", {"T": len(files)}, _reader(files, _picture), counts=counts)
    if files[0].suffix.lower() in (".jpg", ".jpeg"):
        stack.warnings.append(lossy("JPEG"))
    return stack


def of_tiffs(
    files: list[Path], sizes: dict[str, int], counts: np.ndarray | None, known: dict[str, Note]
) -> Stack:
    """The notes that are not ``known`` by the file's name are read, if the first file has one."""
    places: dict[Path, Place] = {}  # so that no file is parsed twice

    def image(file: Path) -> np.ndarray:
        if file in places:
            return next(pages.images([places[file]]))
        with _one_frame(file) as tif:
            return pages.decoded(tif.pages.first)

    def note(file: Path) -> Note:
        if file.name in known:
            return known[file.name]
        with suppress(*pages.DAMAGE), _one_frame(file) as tif:  # the reading will report damage
            places[file] = pages.place_of(tif.pages.first, file)
            if tif.is_micromanager:
                return tiff_metadata.note_of(tif.pages.first.tags.valueof(tiff_metadata.MM_TAG))
            if tif.is_ome:
                return ome.note_of_frame(tif, file)
            return tiff_metadata.imagej_notes(tif, 1)[0]
        return BLANK

    stack = Stack("a folder of frames", sizes, _reader(files, image), counts=counts)
    with suppress(*pages.DAMAGE), _one_frame(files[0]) as tif:
        tiff_metadata.describe(stack, tif)
        if described := ome.description(tif, files[0]):
            ome.describe(stack, described.images[0])
    first = note(files[0])
    is_stamped = not math.isnan(first.time)
    tiff_metadata.annotate(stack, [note(file) if is_stamped else first for file in files])
    return stack


def _reader(
    files: list[Path], image: Callable[[Path], np.ndarray]
) -> Callable[[np.ndarray], Iterator[np.ndarray]]:
    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        for file in (files[number] for number in numbers):
            try:
                yield image(file)
            except (InputError, *FAULTS):
                raise
            except Exception as error:  # film.py says which frames can be read
                raise ValueError(f"{file.name}: {reason(error)}") from None

    return images


@contextmanager
def _one_frame(file: Path) -> Iterator[Any]:
    with pages.complaints(), tifffile.TiffFile(file) as tif:
        if tif.pages.is_multipage or (tif.imagej_metadata or {}).get("images", 1) > 1:
            raise InputError(f"{file.name} is a stack, not one frame. Name it, not its folder")
        yield tif


def _picture(file: Path) -> np.ndarray:
    with Image.open(file) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(f"{file.name} is an animation. Save it as a TIFF stack")
        if picture.format == "PNG":  # Pillow would cut deep colours to 8 bits
            return imagecodecs.png_decode(file.read_bytes())
        return np.array(picture.convert("RGB") if picture.mode == "P" else picture)
