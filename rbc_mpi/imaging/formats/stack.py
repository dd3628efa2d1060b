"""What every format makes of its files, and what the formats share."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, SeveralSeriesError

# What a wrong call raises. These say nothing about the file.
FAULTS = (TypeError, AttributeError, NameError, ImportError, MemoryError)


class Index(NamedTuple):
    """Which image of a series. The time counts frames, with any gaps; the others may be names."""

    time: int = 0
    plane: Any = 0
    channel: Any = 0


class Note(NamedTuple):
    """What was recorded of one image, in s and µm. A camera may keep a clock and a count too."""

    time: float = math.nan
    exposure: float = math.nan
    pixel: float = math.nan
    frame: float = math.nan
    camera_time: float = math.nan
    camera_frame: float = math.nan


BLANK = Note()


@dataclass
class Stack:
    """One series of a file, at one stage position. It holds no pixels."""

    kind: str  # a phrase such as "an ImageJ stack"
    places: dict[Index, Any]  # where each image is, in whatever form the next two take
    images: Callable[[Sequence[Any]], Iterator[np.ndarray]]  # each [y, x] or [y, x, colour]
    # This ends, or raises, at the first image that is cut off.
    notes: Callable[[Sequence[Any]], Iterator[Note]] = lambda places: (BLANK for _ in places)
    pixel: tuple[float, float] | None = None  # its width and height, in µm
    interval: float | None = None  # the stated time between frames, in s
    warnings: list[str] = field(default_factory=list)
    is_video: bool = False  # if so, its interval and its times are those of playback
    is_interlaced: bool = False  # as the file says
    files: list[Path] = field(default_factory=list)  # of its data set, if it may have several


def on_a_grid(sizes: dict[str, int], series: str | None) -> dict[Index, int]:
    """The images' numbers at the position that ``series`` chooses.

    ``sizes`` has the lengths of some of the axes P (position), T (time), Z and C (channel), in the
    file's order: the last changes fastest.
    """
    sizes = {axis: size for axis, size in sizes.items() if size != 1}
    if 0 in sizes.values():
        raise InputError("holds no frames")
    if other := sorted(set(sizes) - set("PTZC")):
        raise InputError(
            f"has an axis {other[0]} besides time, planes, channels and positions. "
            "Save one time series of it as a TIFF stack"
        )
    sizes |= {axis: 1 for axis in "PTZC" if axis not in sizes}
    numbers = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    numbers = numbers.transpose([list(sizes).index(axis) for axis in "PTZC"])
    numbers = numbers[choose("series", series, range(sizes["P"]), "positions")]
    return {Index(*index): int(number) for index, number in np.ndenumerate(numbers)}


def by_number(whole: Sequence[Note]) -> Callable[[Sequence[int]], Iterator[Note]]:
    """A stack's ``notes``, from those of all the images before the first that is cut off."""
    return lambda numbers: (whole[n] for n in takewhile(lambda n: n < len(whole), numbers))


def in_order(values: Iterable[Any]) -> list[Any]:
    """Each once. Numbers go by size, and names in the order in which they were recorded."""
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(one, str) for one in distinct) else sorted(distinct)


def rises(values: Sequence[float]) -> bool:
    """A camera's clock and count do not, if it is triggered anew for each image or burst."""
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def stamps_of(notes: Sequence[Note]) -> np.ndarray:
    """The times in s, by the camera's own clock or else by the computer's. Some may be NaN."""
    of_the_camera = [note.camera_time for note in notes]
    return np.array(of_the_camera if rises(of_the_camera) else [note.time for note in notes])


def choose(flag: str, text: str | None, choices: Sequence[Any], things: str, hint: str = "") -> Any:
    """The choice that a flag names, counting from 1. It is needed only if there are several."""
    count = len(choices)
    if text is None and count > 1:
        cause = f"has {count} {things}. Choose one by --{flag} N, from 1 to {count}{hint}"
        raise SeveralSeriesError(cause, count) if flag == "series" else InputError(cause)
    text = "1" if text is None else text
    if not (text.strip().isdecimal() and 1 <= int(text) <= count):
        allowed = f"a number from 1 to {count}" if count > 1 else "1, as there is only one"
        raise InputError(f"--{flag} must be {allowed}, not '{text}'")
    return choices[int(text) - 1]


def numbered(names: list[str]) -> str:
    """A hint for :func:`choose`."""
    return ": " + ", ".join(f"{number} is {name}" for number, name in enumerate(names[:20], 1))


def failure(error: Exception) -> InputError:
    """The error for a file on which reading has failed with a library's own exception."""
    if isinstance(error, ModuleNotFoundError):
        needed = "nd2 liffile" if error.name in ("nd2", "liffile") else error.name
        return InputError(f"reading it needs 'pip install {needed}'")
    if isinstance(error, FAULTS):
        return InputError(
            f"reading it failed with {type(error).__name__} ({reason(error)}). That may be a fault "
            "of rbc-mpi, or of a library's version, and not of the file"
        )
    if isinstance(error, FileNotFoundError) and error.filename:
        return InputError(f"needs the file {Path(error.filename).name}, which is not there")
    cause = "" if isinstance(error, PermissionError) else ", and may be cut short or damaged"
    return InputError(f"cannot be read{cause} ({reason(error)})")


def all_of(items: Iterable[Any], count: int, first: int) -> Iterator[Any]:
    """So many images or notes, from the frame ``first`` on. The error says which are whole."""
    done, cause = 0, "it is cut short or damaged"
    try:
        with tifffile_log():
            for item in items:
                yield item
                done += 1
    except InputError:
        raise
    except FAULTS as error:
        raise failure(error) from None
    except Exception as error:  # each library raises its own kinds for a damaged file
        cause = reason(error)
    if not done:
        which = f"no frame from {first} on" if first else "no frame"
        raise InputError(f"{which} can be read ({cause})")
    if done < count:
        raise InputError(
            f"only {done} {'frame' if done == 1 else 'frames'} can be read ({cause}). "
            f"--frame-range {first}-{first + done - 1} takes those"
        )


def reason(error: Exception) -> str:
    """A library's complaint, as one short line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(re.split(r" b['\"]", text)[0].split())[:160]  # without the bytes it quotes


@contextmanager
def tifffile_log() -> Iterator[list[logging.LogRecord]]:
    """Collect what tifffile would print. It only logs that a chain of pages is broken."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger("tifffile")
    logger.filters.insert(0, keep)  # before that of any caller which collects them too
    try:
        yield records
    finally:
        logger.removeFilter(keep)


LOSSY = "is lossy, which can move the edge"  # by which a fit knows a stored track for such


def lossy(method: str) -> str:
    """The warning for this compression."""
    return (
        f"its compression ({method}) {LOSSY} by more than a membrane flickers. "
        "Use the camera's own frames if you can"
    )


def is_lossless(data: bytes) -> bool:
    """Whether the header of a compressed image, or of a video's first, says that it is."""
    if data.startswith(b"\xff\xd8"):
        segments = _segments(data, 2)
        if 0xF7 in segments:  # JPEG-LS, whose scan states the error that it allows
            return segments.get(0xDA, b"")[-3:-2] == b"\0"
        return 0xC3 in segments  # the lossless process of JPEG
    if (start := data.find(b"\xff\x4f\xff\x51", 0, 4096)) >= 0:  # JPEG 2000
        return _segments(data, start + 2).get(0x52, b"")[9:10] == b"\1"  # the reversible wavelet
    if data.startswith(b"RIFF"):  # WebP
        return data[12:16] == b"VP8L"
    # These two encoders write their options into the stream.
    return bool(re.search(rb"x264 - core[ -~]* qp=0\b|x265 \(build[ -~]* lossless\b", data))


def _segments(data: bytes, at: int) -> dict[int, bytes]:
    """The contents of a JPEG's segments by their markers, up to its pixels."""
    segments: dict[int, bytes] = {}
    while at + 4 < len(data) and data[at] == 0xFF and 0xDA not in segments:
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        segments[data[at + 1]] = data[at + 4 : end]
        at = end
    return segments
