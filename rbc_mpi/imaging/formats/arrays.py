"""Arrays [frame, y, x], in memory or in an npy file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..settings import Tracking
from .stack import Stack


def _frames_in(shape: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    """The number of frames, and the shape of one."""
    if len(shape) == 2:
        return 1, shape
    if len(shape) == 3 or (len(shape) == 4 and shape[3] <= 4):
        return shape[0], shape[1:]
    raise InputError(f"images have the axes [frame, y, x], but its shape is {shape}")


def of_array(images: Any) -> Stack:
    # What has a shape, such as a dataset of HDF5, may be larger than the memory.
    try:
        array = images if hasattr(images, "shape") else np.asarray(images)
    except ValueError:
        raise InputError("its frames differ in size") from None
    count, _ = _frames_in(array.shape)
    if len(array.shape) == 2:
        array = np.asarray(array)[None]
    return Stack("an array", {"T": count}, lambda numbers: (np.asarray(array[n]) for n in numbers))


def read(path: Path, settings: Tracking) -> Stack:
    npy = np.lib.format
    with path.open("rb") as file:
        is_old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, is_fortran, dtype = header(file)
        start = file.tell()
    if dtype.hasobject:
        raise InputError("holds Python objects, not brightness")
    if is_fortran:  # each frame is spread over the whole file
        return of_array(np.load(path, mmap_mode="r"))
    count, frame_shape = _frames_in(shape)
    size = int(np.prod(frame_shape)) * dtype.itemsize

    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        with path.open("rb") as file:
            for number in numbers:
                file.seek(start + int(number) * size)
                yield np.frombuffer(bytearray(file.read(size)), dtype).reshape(frame_shape)

    readable = (path.stat().st_size - start) // max(size, 1)
    return Stack("an array", {"T": count}, images, readable)
