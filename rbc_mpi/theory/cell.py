"""From the net to what is measured on a cell: ATP sets p, and the tension sets the rms height."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.grid import Grid
from .broadcasting import arrays, plain
from .membrane import stiffness


def intact_share(atp: ArrayLike, n_c: ArrayLike) -> np.ndarray:
    r"""The share of the links that are intact at an ATP concentration n.

    It is the paper's Eq. 34:

    .. math:: p = \frac{n_c}{n_c + 2 n}

    Args:
        atp: The ATP concentration n, in mM.
        n_c: The concentration at which p is 1/3, the hexagonal net's threshold, in mM.

    Returns:
        The share p, from 0 to 1.

    Example:
        >>> from rbc_mpi import theory
        >>> theory.intact_share(atp=[0, 0.5, 2], n_c=0.5).round(3).tolist()
        [1.0, 0.333, 0.111]
    """
    atp, n_c = arrays(atp, n_c)
    return n_c / (n_c + 2 * atp)


def rms_height_integral(tension: ArrayLike, kappa: ArrayLike, length: ArrayLike) -> np.ndarray:
    r"""The rms height of a square patch, by the paper's integral over its waves.

    It is the paper's Eq. 36:

    .. math:: \langle h^2 \rangle = \frac{\ln(1 + \sigma L^2 / \pi^2 \kappa)}{4 \pi \sigma}

    The integral starts at k = π/L, so it counts a little more than :func:`rms_height_sum` does.

    Args:
        tension: The tension σ, in kT/µm².
        kappa: The bending modulus κ, in kT.
        length: The patch's side L, in µm.

    Returns:
        The rms height √⟨h²⟩, in µm.

    Example:
        >>> from rbc_mpi import theory
        >>> round(float(theory.rms_height_integral(tension=150, kappa=4.8, length=7)), 4)
        0.0518
    """
    tension, kappa, length = arrays(tension, kappa, length)
    x = np.maximum(tension * length**2 / (np.pi**2 * kappa), 1e-300)
    return np.sqrt(np.log1p(x) / x * length**2 / (4 * np.pi**3 * kappa))


def patch_waves(length: float, cell: float) -> np.ndarray:
    """|k| of every wave but k = 0 of a square patch, on a grid with this spacing."""
    points = max(2, round(length / cell))
    return Grid((length, length), points, points).k.ravel()[1:]


def rms_height_sum(
    tension: ArrayLike | Callable[[np.ndarray], np.ndarray],
    kappa: ArrayLike,
    length: ArrayLike,
    cell: ArrayLike = 0.028,
) -> Any:
    r"""The rms height of a square patch, as a sum over its waves.

    It is the paper's Eq. 35:

    .. math:: \langle h^2 \rangle = \frac{1}{L^2} \sum_k \frac{1}{\kappa k^4 + \sigma k^2}

    Args:
        tension: The tension σ, in kT/µm². It is a number, an array of them, or a function that
            gives σ(k) for an array of k in 1/µm.
        kappa: The bending modulus κ, in kT.
        length: The patch's side L, in µm.
        cell: The spacing of the grid whose waves are summed, in µm.

    Returns:
        The rms height √⟨h²⟩, in µm.

    Example:
        >>> from rbc_mpi import theory
        >>> round(theory.rms_height_sum(tension=150, kappa=4.8, length=7), 4)
        0.0488
    """

    def one_patch(sigma: float, kappa: float, length: float, cell: float) -> float:
        k = patch_waves(length, cell)
        square = np.sum(1 / stiffness(k, kappa, tension(k) if callable(tension) else sigma))
        return float(np.sqrt(square) / length)

    patches = arrays(0 if callable(tension) else tension, kappa, length, cell)
    return plain(np.vectorize(one_patch, [float])(*patches))
