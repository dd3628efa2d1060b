"""A film: the frames of one channel, plane and series, and what their file says of them.

A module of ``formats/`` describes a file as a ``Stack``. Here the user's flags choose from it.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..readers.clock import ClockError, frame_numbers, read_clock
from .formats import open_stack
from .formats.stack import (
    FAULTS,
    Index,
    Note,
    Stack,
    choose,
    failure,
    in_order,
    reason,
    rises,
    stamps_of,
    tifffile_log,
)
from .settings import Tracking

MANY_PLANES = 300  # a lone axis of this length is time, whatever the file calls it
LARGEST_PIXEL = 20.0  # µm; more is a screen's or a printer's resolution
COMPARED = 10  # frames that show which channels are empty or alike

Item = TypeVar("Item")


@dataclass(frozen=True)
class Film:
    """The chosen frames, which are read only as they are asked for.

    Attributes:
        name: The path, or "the array", for messages.
        frames: Each call starts again, and yields arrays [y, x] of the file's own type.
        numbers: Each frame's number in the file, from 0. They jump where the file's own do.
        pixel_size: In µm, as the file states it.
        times: Each frame's own stamp in s, from the first chosen frame, if the file has them.
        frame_rate: In Hz, from the times, or else as the file states it. A video states none.
        playback_rate: That at which a video plays, in Hz. Its times are then those of playback.
        is_interlaced: Whether the file says so.
        exposure: In s.
        warnings: Sentences on what may spoil a fit.
        inferred: Phrases on what was taken from the file.
    """

    name: str
    frames: Callable[[], Iterator[np.ndarray]]
    numbers: np.ndarray
    pixel_size: float | None
    times: np.ndarray | None
    frame_rate: float | None
    playback_rate: float | None
    is_interlaced: bool
    exposure: float | None
    warnings: list[str]
    inferred: list[str]

    @property
    def count(self) -> int:
        return self.numbers.size


def open_film(images: str | PathLike[str] | ArrayLike, settings: Tracking) -> Film:
    """Open a file, a folder of frames, or an array [frame, y, x].

    Raises InputError, as the film's ``frames`` do if they come upon damage.
    """
    source = Path(images) if isinstance(images, str | PathLike) else images
    name = str(source) if isinstance(source, Path) else "the array"
    try:
        return _film(name, open_stack(source, settings), settings)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _film(name: str, stack: Stack, settings: Tracking) -> Film:
    inferred = [stack.kind]
    channels = _by_channel(stack, settings.plane, inferred)
    channel, colour = _chosen_channel(stack, channels, settings, inferred)
    chosen = _frame_range(settings.frame_range, len(channel))
    places = [stack.places[index] for index in channel[chosen]]
    notes = list(_all_of(stack.notes(places), len(places), chosen.start))

    def frames() -> Iterator[np.ndarray]:
        try:
            for image in _all_of(_alike(stack.images(places)), len(places), chosen.start):
                if image.ndim == 2:
                    yield image
                elif colour is None:
                    yield np.rint(image.mean(axis=2)).astype(image.dtype)
                else:
                    yield np.ascontiguousarray(image[..., colour])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    pixel_size, times = _pixel_size(stack), _times(notes)
    counts = _counts(notes, channel[chosen], has_times=times is not None)
    rate = _rate(stack, times, counts)
    exposure = float(notes[0].exposure) if notes[0].exposure > 0 else None  # which NaN is not
    if pixel_size and settings.pixel_size is None:
        inferred.append(f"the pixel size {pixel_size:.4g} µm from the file")
    if rate and not stack.is_video:
        inferred.append(f"{rate:.5g} frames a second from the file")
    if times is not None:
        inferred.append("each frame's time from the file")
    if exposure:
        inferred.append(f"the exposure {exposure:.4g} s from the file")
    return Film(
        name=name,
        frames=frames,
        numbers=chosen.start + counts,
        pixel_size=pixel_size,
        times=times,
        frame_rate=None if stack.is_video else rate,
        playback_rate=rate if stack.is_video else None,
        is_interlaced=stack.is_interlaced,
        exposure=exposure,
        warnings=stack.warnings,
        inferred=inferred,
    )


def _by_channel(stack: Stack, plane: str | None, inferred: list[str]) -> list[list[Index]]:
    """Each channel's images in the chosen plane, in the order of time. Any may be absent."""
    times, planes, channels = (in_order(values) for values in zip(*stack.places, strict=True))
    if plane is None and len(times) == 1 and len(planes) >= MANY_PLANES:
        inferred.append(f"its {len(planes)} slices as frames in time")
    elif (plane or "").strip().lower() != "all":
        hint = ", or say --plane all if they are really frames in time"
        planes = [planes[choose("plane", plane, len(planes), "planes in z", hint)]]
    elif len(times) > 1 and len(planes) > 1:
        stack.interval = None  # which is that of whole z-stacks
    if len(times) == len(planes) == 1 and len(channels) >= MANY_PLANES:
        inferred.append(f"its {len(channels)} channels as frames in time")
        return [[Index(times[0], planes[0], channel) for channel in channels]]
    possible = (map(Index._make, product(times, planes, [channel])) for channel in channels)
    return [[index for index in indices if index in stack.places] for indices in possible]


def _frame_range(text: str | None, count: int) -> slice:
    if not count:
        raise InputError("not every channel has every plane. Choose with --channel and --plane")
    if text is None:
        return slice(0, count)
    ends = re.fullmatch(r"(\d+)(?:\s*(?:-|–|:|\.\.|to)\s*(\d+))?", text.strip())
    if not ends:
        raise InputError(f"--frame-range must be a range such as 0-{count - 1}, not '{text}'")
    first, last = int(ends[1]), int(ends[2] or ends[1])
    if not first <= last < count:
        raise InputError(f"--frame-range must run upwards within 0-{count - 1}, not {text}")
    return slice(first, last + 1)


def _chosen_channel(
    stack: Stack, channels: list[list[Index]], settings: Tracking, inferred: list[str]
) -> tuple[list[Index], int | None]:
    """The channel, and its colour or None for their mean. ``--channel`` counts each colour."""

    def first_images(channel: list[Index], frame_range: str | None, count: int) -> np.ndarray:
        """[colour, frame, y, x]"""
        chosen = _frame_range(frame_range, len(channel))
        places = [stack.places[index] for index in channel[chosen][:count]]
        images = _all_of(_alike(stack.images(places)), len(places), chosen.start)
        return np.moveaxis(np.array([np.atleast_3d(image) for image in images]), 3, 0)

    colours = len(first_images(max(channels, key=len), settings.frame_range, 1))
    count = colours * len(channels)
    if settings.channel is None and count > 1:
        pictures = [
            picture
            for channel in channels
            for picture in first_images(channel, settings.frame_range, COMPARED)
        ]
        used = [n for n, one in enumerate(pictures) if one.min() != one.max()] or [0]
        if all(np.array_equal(pictures[n], pictures[used[0]]) for n in used):
            alone = f"channel {used[0] + 1}, as the others are empty"
            inferred.append(alone if len(used) == 1 else "its colours as grey")
            return channels[used[0] // colours], used[0] % colours
        if stack.is_video:
            inferred.append("its colours as grey")
            return channels[0], None
    number = choose("channel", settings.channel, count, "channels")
    return channels[number // colours], number % colours


def _alike(images: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The images in this machine's order of bytes. They must be of one size and type."""
    first = None
    for image in images:
        if image.dtype.kind not in "buif" or not image.size:
            raise InputError(f"holds {image.dtype} of the shape {image.shape}, not brightness")
        if first is None:
            first = image
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            raise ValueError(f"frames differ in size or type: {_size(first)}, then {_size(image)}")
        yield image.astype(image.dtype.newbyteorder("="), copy=False)


def _size(image: np.ndarray) -> str:
    colour = " colour" if image.ndim > 2 else ""
    return f"{image.shape[1]} × {image.shape[0]}{colour} {image.dtype.name}"


def _all_of(items: Iterable[Item], count: int, first: int) -> Iterator[Item]:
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


def _pixel_size(stack: Stack) -> float | None:
    if stack.pixel is None:
        return None
    width, height = stack.pixel
    if not (0 < width < LARGEST_PIXEL and 0 < height < LARGEST_PIXEL):
        return None
    if not math.isclose(width, height, rel_tol=0.005):
        raise InputError(
            f"its pixels are not square, but {width:.4g} × {height:.4g} µm. Resample the images, "
            "or correct their calibration"
        )
    # Programs write exactly 1 for a microscope that was never calibrated.
    return None if math.isclose(width, 1, rel_tol=1e-6) else (width + height) / 2


def _times(notes: Sequence[Note]) -> np.ndarray | None:
    """The frames' stamps, from the first. One that is missing lies between its neighbours."""
    stamps = stamps_of(notes)
    known = np.flatnonzero(np.isfinite(stamps))
    if known.size < 2 or not np.ptp(stamps[known]):
        return None
    times = np.interp(np.arange(stamps.size), known, stamps[known])
    return times - times[0]


def _counts(notes: Sequence[Note], indices: Sequence[Index], has_times: bool) -> np.ndarray:
    """Each frame's number from 0, by the best count that there is. That may have any unit."""
    counts = (
        [note.camera_frame for note in notes],
        [note.frame for note in notes],
        [float(index.time) for index in indices],
    )
    count = np.array(next(filter(rises, counts), []))
    if np.unique(np.diff(count)).size > 1:
        try:
            return frame_numbers(count)
        except ClockError as error:
            if not has_times:
                advice = "Number them one by one, if none is missing"
                raise InputError(f"its frames' numbers {error}. {advice}") from None
    return np.arange(len(notes))


def _rate(stack: Stack, times: np.ndarray | None, counts: np.ndarray) -> float | None:
    """Frames a second. Stamps outrank an interval, which may be only what was asked for."""
    stated = 1 / stack.interval if stack.interval and stack.interval > 0 else None
    if times is None or (stack.is_video and stated):
        return stated
    try:
        return read_clock(times, counts=counts).rate
    except ClockError:  # which a fit explains, since contours need no clock
        return None
