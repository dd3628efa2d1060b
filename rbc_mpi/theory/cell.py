"""From the net to what is measured on a cell: ATP sets p, and the tension sets the rms height."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..model.grid import Grid
from .membrane import stiffness


def intact_share(atp: ArrayLike, n_c: float) -> np.ndarray:
    """p = n_c/(n_c + 2n) at the ATP concentration n. At n = n_c it is 1/3, the hexagonal p_c."""
    return n_c / (n_c + 2 * np.asarray(atp, float))


def rms_height_integral(tension: ArrayLike, kappa: float, length: float) -> np.ndarray:
    """The paper's √⟨h²⟩ in µm, for a square patch of side L in µm:

    ⟨h²⟩ = ln(1 + σL²/(π²κ)) / (4πσ)

    It integrates the spectrum from k = π/L, which counts a little more than the sum does.
    """
    x = np.maximum(np.asarray(tension, float) * length**2 / (np.pi**2 * kappa), 1e-300)
    return np.sqrt(np.log1p(x) / x * length**2 / (4 * np.pi**3 * kappa))


def patch_waves(length: float, cell: float) -> np.ndarray:
    """|k| of every wave but k = 0 of a square patch, on a grid with this spacing."""
    points = max(2, round(length / cell))
    return Grid((length, length), points, points).k.ravel()[1:]


def rms_height_sum(
    tension: float | Callable[[np.ndarray], np.ndarray],
    kappa: float,
    length: float,
    cell: float = 0.028,
) -> float:
    """√⟨h²⟩ in µm from ⟨h²⟩ = Σ_k 1/(L² (κk⁴ + σk²)), on a grid of spacing ``cell`` in µm.

    ``tension`` is a number, or a function that gives σ(k) for an array of k.
    """
    k = patch_waves(length, cell)
    sigma = tension(k) if callable(tension) else tension
    return float(np.sqrt(np.sum(1 / stiffness(k, kappa, sigma))) / length)
