"""Array operations for kernels. Whole arrays are single precision, in multiples of four."""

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


@inline
def piece_of(place: float, nodes: int) -> tuple[int, float]:
    """The piece of a table that ``place`` is in, and how far into it. The last goes on for ever."""
    node = int(place) if place < nodes - 2 else nodes - 2
    return node, place - node
