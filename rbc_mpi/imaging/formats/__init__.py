"""From a path or an array to a ``Stack`` of images.

``names.py`` tells the format, that format's module reads it, and ``parts.py`` joins a recording
that was split into several files. Messages here leave the file's name to ``film.py``.
"""

from pathlib import Path

from numpy.typing import ArrayLike

from ...errors import InputError
from ..settings import Tracking
from .arrays import read_array, read_lif, read_nd2, read_npy
from .names import UNREAD, files_of, format_of, holds_images
from .parts import joined
from .stack import Stack, failure, tifffile_log

__all__ = ["files_of", "holds_images", "open_stack"]


def open_stack(source: Path | ArrayLike, settings: Tracking) -> Stack:
    """The images of the series that the settings choose. No pixels are kept in memory."""
    if not isinstance(source, Path):
        return read_array(source, settings)
    try:
        with tifffile_log():
            return joined(source, lambda path: _read(path, settings))
    except InputError:
        raise
    except Exception as error:  # each library raises its own kinds for a damaged file
        raise failure(error) from None


def _read(path: Path, settings: Tracking) -> Stack:
    """A format's library is loaded only when a file needs it."""
    if not path.exists():
        raise InputError("no such file or folder")
    if path.is_file() and not path.stat().st_size:
        raise InputError("the file is empty")
    match format_of(path):
        case "tiff":
            from .tiff import read_tiff as read
        case "ome":
            from .tiff import read_companion as read
        case "folder":
            from .folders import read_folder as read
        case "picture":
            from .folders import read_picture as read
        case "video":
            from .video import read_video as read
        case "npy":
            return read_npy(path, settings)
        case "nd2":
            return read_nd2(path, settings)
        case "lif":
            return read_lif(path, settings)
        case str(ending):
            raise InputError("is in {}, which rbc-mpi does not read. {}".format(*UNREAD[ending]))
        case _:
            raise InputError(
                "is not a TIFF, AVI, MP4, MKV, MOV, cine, ND2, LIF or npy file of images"
            )
    return read(path, settings)
