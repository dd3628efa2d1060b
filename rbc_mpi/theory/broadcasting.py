"""How the theory's functions take numbers, lists and arrays alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    """The values as arrays of floats, all of one shape."""
    return tuple(np.broadcast_arrays(*(np.asarray(value, float) for value in values)))


def plain(values: ArrayLike) -> Any:
    """A Python float in place of an array that has no axes."""
    array = np.asarray(values)
    return array if array.ndim else float(array)
