"""A module for each kind of file, whose ``read(path, settings)`` returns a ``Stack``.

Each is imported, with its library, only when a file of its kind is opened. ``names.py`` tells which
module that is, and ``parts.py`` joins a recording that was split into several files.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..settings import Tracking
from . import arrays, parts
from .names import UNREAD, files_of, format_of, holds_images
from .stack import FAULTS, Stack, failure

__all__ = ["files_of", "holds_images", "open_stack"]


def open_stack(source: Path | ArrayLike, settings: Tracking) -> Stack:
    if not isinstance(source, Path):
        return arrays.of_array(source)
    try:
        stack = parts.joined(source, lambda path: _read(path, settings))
    except InputError:
        raise
    except Exception as error:  # each library raises its own kinds for a damaged file
        raise failure(error) from None

    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        try:
            yield from stack.read(numbers)
        except FAULTS as error:  # film.py takes all else for damage
            raise failure(error) from None

    return replace(stack, read=images)


def _read(path: Path, settings: Tracking) -> Stack:
    if not path.exists():
        raise InputError("no such file or folder")
    if path.is_file() and not path.stat().st_size:
        raise InputError("the file is empty")
    name = format_of(path)
    if name is None:
        raise InputError("is not a TIFF, AVI, MP4, MKV, MOV, cine, ND2, LIF or npy file of images")
    if name in UNREAD:
        raise InputError("is in {}, which rbc-mpi does not read. {}".format(*UNREAD[name]))
    try:
        return import_module(f"{__name__}.{name}").read(path, settings)
    except ModuleNotFoundError as error:
        if name not in ("nikon", "leica"):
            raise InputError(f"reading it needs 'pip install {error.name}'") from None
        raise InputError(
            "ND2 and LIF files need rbc-mpi's extra 'images': pip install nd2 liffile"
        ) from None
