"""A uniform membrane: its spectrum, its relaxation times and its rms height."""

import numpy as np
from numpy.typing import ArrayLike


def stiffness(k: ArrayLike, kappa: ArrayLike, tension: ArrayLike = 0.0) -> np.ndarray:
    """K_k = κk⁴ + σk², in kT/µm⁴, for k in 1/µm, κ in kT and σ in kT/µm²."""
    squared = np.square(np.asarray(k, float))
    return (np.asarray(kappa) * squared + np.asarray(tension)) * squared


def mobility(k: ArrayLike, viscosity: ArrayLike) -> np.ndarray:
    """Oseen's Λ_k = 1/(4ηk), for η in kT s/µm³: the paper's Eq. 14."""
    return 1 / (4 * np.asarray(viscosity) * np.asarray(k, float))


def free_spectrum(k: ArrayLike, area: ArrayLike, kappa: ArrayLike) -> np.ndarray:
    """⟨|h_k|²⟩ = S/(κk⁴), in µm⁶, of a bare bilayer of area S in µm²: the paper's Eq. 20."""
    return np.asarray(area) / stiffness(k, kappa)


def tension_spectrum(
    k: ArrayLike, area: ArrayLike, kappa: ArrayLike, tension: ArrayLike
) -> np.ndarray:
    """⟨|h_k|²⟩ = S/(κk⁴ + σk²), in µm⁶: the paper's Eq. 19."""
    return np.asarray(area) / stiffness(k, kappa, tension)


def effective_tension(
    k: ArrayLike, power: ArrayLike, area: ArrayLike, kappa: ArrayLike
) -> np.ndarray:
    """σ_eff = (S/⟨|h_k|²⟩ - κk⁴)/k², in kT/µm²: the inverse of :func:`tension_spectrum`."""
    return (np.divide(area, power) - stiffness(k, kappa)) / np.square(k)


def relaxation_time(
    k: ArrayLike, kappa: ArrayLike, tension: ArrayLike, viscosity: ArrayLike
) -> np.ndarray:
    """τ_m = 4η/(κk³ + σk), in s: the paper's Eq. 32."""
    return 1 / (mobility(k, viscosity) * stiffness(k, kappa, tension))
