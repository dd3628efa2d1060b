"""Compiled building blocks that hold no physics: vectors, random numbers, the transform.

This file makes arrays that kernels can read in whole vectors. Unlike the others it loads no numba.
"""

import numpy as np

LINE = 64  # bytes in a cache line, and in the longest vector


def aligned(shape: int | tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, with a margin that a vector may reach into at each end."""
    return aligned_stack(np.zeros(shape, dtype), 1)[0]


def aligned_stack(array: np.ndarray, count: int) -> np.ndarray:
    """[copy, …]: copies of an array, each on a cache line and with margins of its own."""
    pitch = (-(-array.nbytes // LINE) + 2) * LINE
    raw = np.zeros(count * pitch + LINE, np.uint8)
    start = -raw.ctypes.data % LINE
    rows = raw[start : start + count * pitch].reshape(count, pitch)
    stack = rows[:, LINE : LINE + array.nbytes].view(array.dtype).reshape(count, *array.shape)
    stack[...] = array
    return stack
