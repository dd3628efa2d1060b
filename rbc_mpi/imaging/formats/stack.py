"""What every format makes of its files. Messages here leave the file's name to ``film.py``."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError

# What a wrong call raises. These say nothing about the file.
FAULTS = (TypeError, AttributeError, NameError, ImportError, MemoryError)


@dataclass
class Stack:
    """A file's images, numbered in the order of ``sizes``, whose last axis changes fastest.

    Attributes:
        kind: A phrase such as "an ImageJ stack".
        sizes: The lengths of those that it has of the axes T (time), Z, C (channel), P (position).
        read: Yields the images that have these numbers, each [y, x] or [y, x, colour].
        readable: The images from this number on are cut off or damaged.
        pixel: A pixel's width and height, in µm.
        interval: The stated time between frames, in s.
        times: Each image's stamp in s, or NaN, just as the file has it.
        counts: Each image's frame by the file's own count, such as a number in its name, or NaN.
        exposures: Each image's exposure in s, or NaN.
        series_chosen: The format has used ``--series`` itself.
        is_video: It is a video for viewing, so its interval and its times are those of playback.
        is_interlaced: The file says that its even and odd rows were exposed at different times.
        files: All the files of its data set, if the format has looked for others.
    """

    kind: str
    sizes: dict[str, int]
    read: Callable[[np.ndarray], Iterator[np.ndarray]]
    readable: float = math.inf
    pixel: tuple[float, float] | None = None
    interval: float | None = None
    times: np.ndarray | None = None
    counts: np.ndarray | None = None
    exposures: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    series_chosen: bool = False
    is_video: bool = False
    is_interlaced: bool = False
    files: list[Path] = field(default_factory=list)


def choose(flag: str, text: str | None, count: int, things: str, hint: str = "") -> int:
    """The index, from 0, that a flag gives from 1. It is needed only if there is a choice."""
    if text is None:
        if count > 1:
            raise InputError(
                f"has {count} {things}. Choose one with --{flag} N, from 1 to {count}{hint}"
            )
        return 0
    if not (text.strip().isdecimal() and 1 <= int(text) <= count):
        allowed = f"a number from 1 to {count}" if count > 1 else "1, as there is only one"
        raise InputError(f"--{flag} must be {allowed}, not '{text}'")
    return int(text) - 1


def cut_short(good: int, first: int = 0, cause: str = "it is cut short or damaged") -> InputError:
    """The error for a film of which only ``good`` frames, from ``first`` on, can be read."""
    if not good:
        return InputError(f"no frame can be read ({cause})")
    return InputError(
        f"only {good} frame{'s' * (good > 1)} can be read ({cause}). "
        f"--frame-range {first}-{first + good - 1} takes those"
    )


def failure(error: Exception) -> InputError:
    """The error for a file on which reading has failed with a library's own exception."""
    if isinstance(error, FAULTS):
        return InputError(
            f"reading it failed with {type(error).__name__} ({reason(error)}). That may be a fault "
            "of rbc-mpi, or of a library's version, and not of the file"
        )
    if isinstance(error, FileNotFoundError) and error.filename:
        return InputError(f"needs the file {Path(error.filename).name}, which is not there")
    cause = "" if isinstance(error, PermissionError) else ", and may be cut short or damaged"
    return InputError(f"cannot be read{cause} ({reason(error)})")


def reason(error: Exception) -> str:
    """A library's complaint, as one short line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(re.split(r" b['\"]", text)[0].split())[:160]  # without the bytes it quotes
