"""A film: the frames of one channel, plane and series, and what their file says of them.

A module of ``formats/`` describes a file as a ``Stack``. Here the user's flags choose from it.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..readers.clock import ClockError, frame_numbers, read_clock
from .formats import holds_images, open_stack
from .formats.stack import Stack, choose, cut_short, reason
from .settings import Tracking

__all__ = ["Film", "holds_images", "open_film"]

MANY_PLANES = 300  # a lone axis of this length is time, whatever the file calls it
LARGEST_PIXEL = 20.0  # µm; more is a screen's or a printer's resolution


@dataclass(frozen=True)
class Film:
    """The chosen frames, which are read only as they are asked for.

    Attributes:
        name: The path, or "the array", for messages.
        count: So many frames are chosen.
        first: The first of them has this number in the file, counted from 0.
        frames: Each call starts again, and yields arrays [y, x] of the file's own type.
        pixel_size: In µm, as the file states it.
        numbers: Each frame's number, from ``first`` on. They jump where the file's own do.
        times: Each frame's own stamp in s, from the first chosen frame, if the file has them.
        frame_rate: In Hz, from the times, or else as the file states it. A video states none.
        playback_rate: That at which a video plays, in Hz. Its times are then those of playback.
        is_interlaced: Whether the file says so.
        exposure: In s.
        warnings: Sentences on what may spoil a fit.
        inferred: Phrases on what was taken from the file.
    """

    name: str
    count: int
    first: int
    frames: Callable[[], Iterator[np.ndarray]]
    pixel_size: float | None
    numbers: np.ndarray
    times: np.ndarray | None
    frame_rate: float | None
    playback_rate: float | None
    is_interlaced: bool
    exposure: float | None
    warnings: list[str]
    inferred: list[str]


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
    inferred, warnings = [stack.kind], list(stack.warnings)
    numbers = _in_time(stack, settings, inferred)
    chosen = _frame_range(settings.frame_range, len(numbers))
    unreadable = np.flatnonzero(numbers.max(axis=1) >= stack.readable)
    if unreadable.size and chosen.stop > unreadable[0]:
        raise cut_short(int(unreadable[0]))
    numbers = numbers[chosen]
    channel, colour = _channel(stack, numbers[:10], settings.channel, inferred)
    numbers = numbers[:, channel]

    def frames() -> Iterator[np.ndarray]:
        try:
            for image in _checked(stack, numbers, chosen.start):
                if image.ndim == 2:
                    yield image
                elif colour is None:
                    yield np.rint(image.mean(axis=2)).astype(image.dtype)
                else:
                    yield np.ascontiguousarray(image[..., colour])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    pixel_size = _pixel_size(stack)
    times = _times(stack, numbers)
    counts = _counts(stack, numbers, has_times=times is not None)
    rate = _rate(stack, times, counts)
    exposure = None if stack.exposures is None else float(stack.exposures[numbers[0]])
    exposure = exposure if exposure and exposure > 0 else None  # which NaN is not
    if pixel_size and settings.pixel_size is None:
        inferred.append(f"the pixel size {pixel_size:.4g} µm from the file")
    return Film(
        name=name,
        count=len(numbers),
        first=chosen.start,
        frames=frames,
        pixel_size=pixel_size,
        numbers=chosen.start + counts,
        times=times,
        frame_rate=None if stack.is_video else rate,
        playback_rate=rate if stack.is_video else None,
        is_interlaced=stack.is_interlaced,
        exposure=exposure,
        warnings=warnings,
        inferred=inferred,
    )


def _in_time(stack: Stack, settings: Tracking, inferred: list[str]) -> np.ndarray:
    """The numbers [frame, channel] of the stack's images at the chosen position and plane."""
    sizes = {axis: size for axis, size in stack.sizes.items() if size != 1}
    if 0 in sizes.values():
        raise InputError("holds no frames")
    if other := sorted(set(sizes) - set("PTZC")):
        raise InputError(
            f"has an axis {other[0]} besides time, planes, channels and positions. "
            "Save one time series of it as a TIFF stack"
        )
    if list(sizes) == ["C"] and sizes["C"] >= MANY_PLANES:
        sizes = {"T": sizes["C"]}
        inferred.append(f"its {sizes['T']} channels as frames in time")
    sizes |= {axis: 1 for axis in "PTZC" if axis not in sizes}
    numbers = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    numbers = numbers.transpose([list(sizes).index(axis) for axis in "PTZC"])
    if not stack.series_chosen:
        numbers = numbers[[choose("series", settings.series, sizes["P"], "positions")]]
    elif sizes["P"] > 1:
        raise InputError("has several positions in one series. Save one as a TIFF stack")
    planes = sizes["Z"]
    if settings.plane is None and sizes["T"] == 1 and planes >= MANY_PLANES:
        inferred.append(f"its {planes} slices as frames in time")
    elif (settings.plane or "").strip().lower() != "all":
        hint = ", or say --plane all if they are really frames in time"
        numbers = numbers[:, :, choose("plane", settings.plane, planes, "planes in z", hint)]
    elif sizes["T"] > 1 and planes > 1:
        stack.interval = None  # which is that of whole z-stacks
    return numbers.reshape(-1, sizes["C"])


def _frame_range(text: str | None, count: int) -> slice:
    if text is None:
        return slice(0, count)
    ends = re.fullmatch(r"(\d+)(?:\s*(?:-|–|:|\.\.|to)\s*(\d+))?", text.strip())
    if not ends:
        raise InputError(f"--frame-range must be a range such as 0-{count - 1}, not '{text}'")
    first, last = int(ends[1]), int(ends[2] or ends[1])
    if not first <= last < count:
        raise InputError(f"--frame-range must run upwards within 0-{count - 1}, not {text}")
    return slice(first, last + 1)


def _channel(
    stack: Stack, numbers: np.ndarray, wanted: str | None, inferred: list[str]
) -> tuple[int, int | None]:
    """The channel and its colour, judged by the first frames. None is the colours' mean."""
    pictures = []  # for each colour of each channel, [frame, y, x]
    for column in numbers.T:
        images = np.array([np.atleast_3d(image) for image in _checked(stack, column, None)])
        pictures += list(np.moveaxis(images, 3, 0))
    colours = len(pictures) // numbers.shape[1]
    if wanted is None and len(pictures) > 1:
        used = [n for n, one in enumerate(pictures) if one.min() != one.max()] or [0]
        if all(np.array_equal(pictures[n], pictures[used[0]]) for n in used):
            alone = f"channel {used[0] + 1}, as the others are empty"
            inferred.append(alone if len(used) == 1 else "its colours as grey")
            return divmod(used[0], colours)
        if stack.is_video:
            inferred.append("its colours as grey")
            return 0, None
    return divmod(choose("channel", wanted, len(pictures), "channels"), colours)


def _checked(stack: Stack, numbers: np.ndarray, first: int | None) -> Iterator[np.ndarray]:
    """These images, which must all be there and alike. ``first`` is the first one's frame."""
    done, shape, cause = 0, None, "it ends early"
    try:
        for image in stack.read(numbers):
            if image.dtype.kind not in "buif" or not image.size:
                raise InputError(f"holds {image.dtype} of the shape {image.shape}, not brightness")
            shape = shape or (image.shape, image.dtype)
            if shape != (image.shape, image.dtype):
                cause = f"frames differ in size or type: {_size(*shape)}, then "
                cause += _size(image.shape, image.dtype)
                break
            yield image.astype(image.dtype.newbyteorder("="), copy=False)
            done += 1
    except InputError:
        raise
    except Exception as error:  # each library raises its own kinds for a damaged file
        cause = reason(error)
    if done < len(numbers):
        raise cut_short(done, first or 0, cause)


def _size(shape: tuple[int, ...], dtype: np.dtype) -> str:
    return f"{shape[1]} × {shape[0]} {'colour ' * (len(shape) - 2)}{dtype.name}"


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


def _times(stack: Stack, numbers: np.ndarray) -> np.ndarray | None:
    """The frames' stamps, from the first. One that is missing lies between its neighbours."""
    stamps = np.full(numbers.size, np.nan) if stack.times is None else stack.times[numbers]
    known = np.flatnonzero(np.isfinite(stamps))
    if known.size < 2 or not np.ptp(stamps[known]):
        return None
    times = np.interp(np.arange(numbers.size), known, stamps[known])
    return times - times[0]


def _counts(stack: Stack, numbers: np.ndarray, has_times: bool) -> np.ndarray:
    """Each frame's number from 0, by the file's own count, which may have any unit."""
    own = None if stack.counts is None else stack.counts[numbers]
    if own is None or numbers.size < 2 or not np.all(np.diff(own) > 0):
        return np.arange(numbers.size)
    try:
        return frame_numbers(own)
    except ClockError as error:
        if has_times:
            return np.arange(numbers.size)
        advice = "Number them one by one, if none is missing"
        raise InputError(f"its frames' numbers {error}. {advice}") from None


def _rate(stack: Stack, times: np.ndarray | None, counts: np.ndarray) -> float | None:
    """Frames a second. Stamps outrank an interval, which may be only what was asked for."""
    stated = 1 / stack.interval if stack.interval and stack.interval > 0 else None
    if times is None or (stack.is_video and stated):
        return stated
    try:
        return read_clock(times, counts=counts).rate
    except ClockError:  # which a fit explains, since contours need no clock
        return None
