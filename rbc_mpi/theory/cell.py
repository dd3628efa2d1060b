"""From the net to what is measured on a cell: ATP sets p, and the tension sets the rms height."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.grid import Grid
from .broadcasting import arrays, plain
from .membrane import stiffness


def intact_share(atp: ArrayLike, n_c: ArrayLike) -> np.ndarray:
    """p = n_c/(n_c + 2n) at the ATP concentration n: the paper's Eq. 34. At n = n_c it is 1/3."""
    atp, n_c = arrays(atp, n_c)
    return n_c / (n_c + 2 * atp)


def rms_height_integral(tension: ArrayLike, kappa: ArrayLike, length: ArrayLike) -> np.ndarray:
    """The paper's Eq. 36 for √⟨h²⟩ in µm, for a square patch of side L in µm:

    ⟨h²⟩ = ln(1 + σL²/(π²κ)) / (4πσ)

    It integrates the spectrum from k = π/L, which counts a little more than the sum does.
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
    """√⟨h²⟩ in µm from ⟨h²⟩ = Σ_k 1/(L² (κk⁴ + σk²)), on a grid of spacing ``cell`` in µm.

    That is the paper's Eq. 35. ``tension`` is a number, an array of them, or a function that gives
    σ(k) for an array of k.
    """

    def one_patch(sigma: float, kappa: float, length: float, cell: float) -> float:
        k = patch_waves(length, cell)
        square = np.sum(1 / stiffness(k, kappa, tension(k) if callable(tension) else sigma))
        return float(np.sqrt(square) / length)

    patches = arrays(0 if callable(tension) else tension, kappa, length, cell)
    return plain(np.vectorize(one_patch, [float])(*patches))
