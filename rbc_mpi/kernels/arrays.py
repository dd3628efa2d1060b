"""Whole-array operations for kernels. Arrays are single precision, in multiples of four."""

import numpy as np

from .compile import inline
from .simd import load4, repeat4, store


@inline
def clear(array: np.ndarray) -> None:
    for at in range(0, array.size, 4):
        store(array, at, repeat4(0))


@inline
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(0, source.size, 4):
        store(target, at, load4(source, at))
