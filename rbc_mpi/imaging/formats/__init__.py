"""A module for each kind of file, whose ``read(path, settings)`` returns a ``Stack``.

Each is imported, with its library, only when a file of its kind is opened.
"""

from importlib import import_module
from pathlib import Path

from numpy.typing import ArrayLike

from ...errors import InputError
from ..settings import Tracking
from . import arrays
from .stack import Stack

ENDINGS = {
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "pictures": (".png", ".bmp", ".jpg", ".jpeg"),
    "video": (".avi", ".mp4", ".m4v", ".mkv", ".mov", ".webm", ".gif"),
    "nikon": (".nd2",),
    "leica": (".lif",),
}
STARTS = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "pictures": (b"\x89PNG", b"\xff\xd8\xff"),
    "video": (b"\x1aE\xdf\xa3",),
    "nikon": (b"\xda\xce\xbe\x0a",),
    "arrays": (b"\x93NUMPY",),
}


def _format(path: Path) -> str | None:
    """The module for this path, by its first bytes or else by its ending."""
    if path.is_dir():
        return "pictures"
    start = b""
    if path.is_file():  # and no pipe, whose bytes can be read only once
        with path.open("rb") as file:
            start = file.read(12)
    if start[8:] == b"AVI " or start[4:8] == b"ftyp":
        return "video"
    found = [name for name, starts in STARTS.items() if start.startswith(starts)]
    found += [name for name, endings in ENDINGS.items() if path.suffix.lower() in endings]
    return found[0] if found else None


def holds_images(path: Path) -> bool:
    """Whether this is a folder or a file of images. An npy file is not, as it may be contours."""
    try:
        return _format(path) not in (None, "arrays")
    except OSError:  # whoever reads it will say why
        return False


def files_of(path: Path) -> list[Path]:
    """Every file that reading this path may use, in a fixed order."""
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def open_stack(source: Path | ArrayLike, settings: Tracking) -> Stack:
    if not isinstance(source, Path):
        return arrays.of_array(source)
    if not source.exists():
        raise InputError("no such file or folder")
    if source.is_file() and not source.stat().st_size:
        raise InputError("the file is empty")
    name = _format(source)
    if name is None:
        raise InputError("is not a TIFF, AVI, MP4, MKV, MOV, ND2, LIF or npy file of images")
    try:
        return import_module(f"{__name__}.{name}").read(source, settings)
    except ModuleNotFoundError as error:
        if name not in ("nikon", "leica"):
            raise InputError(f"reading it needs 'pip install {error.name}'") from None
        raise InputError(
            "ND2 and LIF files need rbc-mpi's extra 'images': pip install nd2 liffile"
        ) from None
