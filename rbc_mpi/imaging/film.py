"""A film: the frames of one channel, plane and series, and what their file says of them.

A module of ``formats/`` describes a file as a ``Stack``. Here the user's flags choose from it.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..readers.clock import ClockError, frame_numbers, read_clock
from .formats.arrays import read_array
from .formats.opening import open_stack
from .formats.stack import Index, Note, Stack, all_of, choose, in_order, rises, stamps_of
from .settings import Tracking

MANY_PLANES = 300  # a lone axis of this length is time, whatever the file calls it
LARGEST_PIXEL = 20.0  # µm; more is a screen's or a printer's resolution
COMPARED = 10  # frames that show which channels are empty or alike


@dataclass(frozen=True)
class Film:
    """The chosen frames, which are read only as they are asked for."""

    name: str  # the path, or "the array"
    frames: Callable[[], Iterator[np.ndarray]]  # each call starts again; [y, x], of the file's type
    numbers: np.ndarray  # each frame's in the file, from 0; they jump where the file's own do
    pixel_size: float | None  # µm
    times: np.ndarray | None  # s, from the first chosen frame
    frame_rate: float | None  # Hz; a video states none
    playback_rate: float | None  # Hz; a video's times are those of playback
    is_interlaced: bool  # as the file says
    exposure: float | None  # s
    warnings: list[str]
    inferred: list[str]  # phrases on what was taken from the file

    @property
    def count(self) -> int:
        return self.numbers.size


def open_film(images: str | PathLike[str] | ArrayLike, settings: Tracking) -> Film:
    """Open a file, a folder of frames, or an array [frame, y, x].

    Raises InputError, as the film's ``frames`` do if they come upon damage.
    """
    try:
        if isinstance(images, str | PathLike):
            name = str(Path(images))
            return _film(name, open_stack(Path(images), settings), settings)
        name = "the array"
        return _film(name, read_array(images, settings.series), settings)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _film(name: str, stack: Stack, settings: Tracking) -> Film:
    inferred = [stack.kind]
    channels = _by_channel(stack, settings.plane, inferred)
    channel, colour = _chosen_channel(stack, channels, settings, inferred)
    chosen = _frame_range(settings.frame_range, len(channel))
    places = [stack.places[index] for index in channel[chosen]]
    notes = list(all_of(stack.notes(places), len(places), chosen.start))

    def frames() -> Iterator[np.ndarray]:
        try:
            for image in all_of(_alike(stack.images(places)), len(places), chosen.start):
                if image.ndim == 2:
                    yield image
                elif colour is None:
                    yield np.rint(image.mean(axis=2)).astype(image.dtype)
                else:
                    yield np.ascontiguousarray(image[..., colour])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    # Programs write exactly 1 µm for a microscope that was never calibrated.
    pixel_size, (width, height) = None, stack.pixel or (0, 0)
    if 0 < width < LARGEST_PIXEL and 0 < height < LARGEST_PIXEL:
        if not math.isclose(width, height, rel_tol=0.005):
            raise InputError(
                f"its pixels are not square, but {width:.4g} × {height:.4g} µm. Resample the "
                "images, or correct their calibration"
            )
        pixel_size = None if math.isclose(width, 1, rel_tol=1e-6) else (width + height) / 2

    times, counts, rate = _clock(stack, notes, channel[chosen])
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
    elif plane is None or plane.strip().lower() != "all":
        hint = ", or say --plane all if they are really frames in time"
        planes = [choose("plane", plane, planes, "planes in z", hint)]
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

    def first_images(channel: list[Index], count: int) -> np.ndarray:
        """[colour, frame, y, x]"""
        chosen = _frame_range(settings.frame_range, len(channel))
        places = [stack.places[index] for index in channel[chosen][:count]]
        images = all_of(_alike(stack.images(places)), len(places), chosen.start)
        return np.moveaxis(np.array([np.atleast_3d(image) for image in images]), 3, 0)

    colours = len(first_images(max(channels, key=len), 1))
    choices = list(product(channels, range(colours)))
    if settings.channel is None and len(choices) > 1:
        pictures = [one for channel in channels for one in first_images(channel, COMPARED)]
        used = [n for n, one in enumerate(pictures) if one.min() != one.max()] or [0]
        if all(np.array_equal(pictures[n], pictures[used[0]]) for n in used):
            alone = f"channel {used[0] + 1}, as the others are empty"
            inferred.append(alone if len(used) == 1 else "its colours as grey")
            return choices[used[0]]
        if stack.is_video:
            inferred.append("its colours as grey")
            return channels[0], None
    return choose("channel", settings.channel, choices, "channels")


def _alike(images: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The images in this machine's order of bytes. They must be of one size and type."""
    first = None
    for image in images:
        if image.dtype.kind not in "buif" or not image.size:
            raise InputError(f"holds {image.dtype} of the shape {image.shape}, not brightness")
        form = image.shape, image.dtype
        first = first or form
        if form != first:
            was, now = (f"{dtype.name} of the shape {shape}" for shape, dtype in (first, form))
            raise ValueError(f"frames differ in size or type: {was}, then {now}")
        yield image.astype(image.dtype.newbyteorder("="), copy=False)


def _clock(
    stack: Stack, notes: list[Note], indices: list[Index]
) -> tuple[np.ndarray | None, np.ndarray, float | None]:
    """The frames' times and numbers, both from 0, and their rate."""
    # A stamp that is missing lies between its neighbours.
    times, counts, stamps = None, np.arange(len(notes)), stamps_of(notes)
    known = np.flatnonzero(np.isfinite(stamps))
    if known.size > 1 and np.ptp(stamps[known]):
        times = np.interp(counts, known, stamps[known])
        times -= times[0]

    # The best count that there is may go in any steps.
    by_camera, by_program = [note.camera_frame for note in notes], [note.frame for note in notes]
    by_name = [float(index.time) for index in indices]
    best = np.array(next(filter(rises, [by_camera, by_program, by_name]), []))
    try:
        if np.unique(np.diff(best)).size > 1:
            counts = frame_numbers(best)
    except ClockError as error:
        if times is None:
            advice = "Number them one by one, if none is missing"
            raise InputError(f"its frames' numbers {error}. {advice}") from None

    # Stamps outrank an interval, which may be only what was asked for.
    rate = 1 / stack.interval if stack.interval and stack.interval > 0 else None
    if times is not None and not (stack.is_video and rate):
        try:
            rate = read_clock(times, counts=counts).rate
        except ClockError:  # which a fit explains, since contours need no clock
            rate = None
    return times, counts, rate
