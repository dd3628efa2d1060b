"""Arrays that kernels can read in whole vectors. Making one needs no compiler."""

import math

import numpy as np


def aligned(shape: int | tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, with a margin that a vector may reach into at each end."""
    size = math.prod(shape if isinstance(shape, tuple) else [shape]) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 192, np.uint8)
    start = 64 + -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """The same values, in an array of that kind."""
    copy = aligned(array.shape, array.dtype.type)
    copy[...] = array
    return copy
