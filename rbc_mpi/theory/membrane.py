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
    r"""The power of a wave in a bare bilayer, with no net and no tension.

    It is the paper's Eq. 20:

    .. math:: \langle {|h_k|}^2 \rangle = \frac{S}{\kappa k^4}

    Args:
        k: The wavenumber, in 1/µm.
        area: The membrane's area S, in µm².
        kappa: The bending modulus κ, in kT.

    Returns:
        The power ⟨|h_k|²⟩, in µm⁶.

    Example:
        >>> from rbc_mpi import theory
        >>> print(f"{theory.free_spectrum(k=10, area=1, kappa=4.8):.2e}")
        2.08e-05
    """
    return np.asarray(area) / stiffness(k, kappa)


def tension_spectrum(
    k: ArrayLike, area: ArrayLike, kappa: ArrayLike, tension: ArrayLike
) -> np.ndarray:
    r"""The power of a wave in a membrane under a uniform tension.

    It is the paper's Eq. 19:

    .. math:: \langle {|h_k|}^2 \rangle = \frac{S}{\kappa k^4 + \sigma k^2}

    Args:
        k: The wavenumber, in 1/µm.
        area: The membrane's area S, in µm².
        kappa: The bending modulus κ, in kT.
        tension: The tension σ, in kT/µm².

    Returns:
        The power ⟨|h_k|²⟩, in µm⁶.

    Example:
        >>> from rbc_mpi import theory
        >>> print(f"{theory.tension_spectrum(k=10, area=1, kappa=4.8, tension=750):.2e}")
        8.13e-06
    """
    return np.asarray(area) / stiffness(k, kappa, tension)


def effective_tension(
    k: ArrayLike, power: ArrayLike, area: ArrayLike, kappa: ArrayLike
) -> np.ndarray:
    r"""The tension that would give a wave this power.

    It is the inverse of :func:`tension_spectrum`, the paper's Eq. 19:

    .. math:: \sigma_\mathrm{eff} = \frac{S / \langle {|h_k|}^2 \rangle - \kappa k^4}{k^2}

    Args:
        k: The wavenumber, in 1/µm.
        power: The wave's power ⟨|h_k|²⟩, in µm⁶.
        area: The membrane's area S, in µm².
        kappa: The bending modulus κ, in kT.

    Returns:
        The effective tension σ_eff, in kT/µm².

    Example:
        >>> from rbc_mpi import theory
        >>> round(float(theory.effective_tension(k=10, power=8.13e-6, area=1, kappa=4.8)))
        750
    """
    return (np.divide(area, power) - stiffness(k, kappa)) / np.square(k)


def relaxation_time(
    k: ArrayLike, kappa: ArrayLike, tension: ArrayLike, viscosity: ArrayLike
) -> np.ndarray:
    r"""The time in which a wave of a uniform membrane relaxes.

    It is the paper's Eq. 32:

    .. math:: \tau_m = \frac{4 \eta}{\kappa k^3 + \sigma k}

    Args:
        k: The wavenumber, in 1/µm.
        kappa: The bending modulus κ, in kT.
        tension: The tension σ, in kT/µm².
        viscosity: The fluid's viscosity η, in kT s/µm³.

    Returns:
        The relaxation time τ_m, in s.

    Example:
        >>> from rbc_mpi import theory
        >>> round(float(theory.relaxation_time(k=10, kappa=4.8, tension=750, viscosity=1.5)), 6)
        0.000488
    """
    return 1 / (mobility(k, viscosity) * stiffness(k, kappa, tension))
