"""What flicker experiments see of a uniform membrane: its contour, and one point in time."""

import numpy as np
from numpy.typing import ArrayLike

from .broadcasting import arrays
from .membrane import mobility, stiffness


def contour_spectrum(
    q: ArrayLike, length: ArrayLike, kappa: ArrayLike, tension: ArrayLike
) -> np.ndarray:
    r"""The power of a wave along a line on the membrane, such as a cell's contour.

    A contour shows only one component of each wavevector. So this is the flat spectrum integrated
    over the other component, as in Yoon et al. (Biophys. J. 97, 1606, 2009):

    .. math:: \langle {|h(q)|}^2 \rangle = \frac{1}{2 L \sigma}
        \left( \frac{1}{q} - \frac{1}{\sqrt{\sigma / \kappa + q^2}} \right)

    It is evaluated in a form that holds at σ = 0 too.

    Args:
        q: The wavenumber along the line, in 1/µm.
        length: The line's length L, in µm. For the equator of a cell of radius R it is 2πR.
        kappa: The bending modulus κ, in kT.
        tension: The tension σ, in kT/µm².

    Returns:
        The power ⟨|h(q)|²⟩, in µm².

    Example:
        >>> from rbc_mpi import theory
        >>> print(f"{theory.contour_spectrum(q=2, length=25, kappa=4.8, tension=150):.2e}")
        4.42e-05
    """
    q, length, kappa, tension = arrays(q, length, kappa, tension)
    root = np.sqrt(tension / kappa + q**2)
    return 1 / (2 * length * kappa * q * root * (q + root))


def point_psd(
    frequency: ArrayLike,
    kappa: ArrayLike,
    tension: ArrayLike,
    viscosity: ArrayLike,
    sides: ArrayLike = 1,
    area: ArrayLike = np.inf,
) -> np.ndarray:
    r"""The power spectral density (PSD) of the height at one point of a uniform membrane.

    Each mode adds a Lorentzian with its relaxation rate ω_k = 1/τ_m. The two-sided PSD is

    .. math:: S(f) = \int_0^\infty \frac{dk}{4 \pi \eta \, (\omega_k^2 + 4 \pi^2 f^2)}

    The one-sided PSD is twice that, and its integral over f > 0 is the height's variance.

    Args:
        frequency: The frequency f, in Hz.
        kappa: The bending modulus κ, in kT.
        tension: The tension σ, in kT/µm².
        viscosity: The fluid's viscosity η, in kT s/µm³.
        sides: 1 for the one-sided PSD, or 2 for the two-sided one.
        area: The area of a periodic square, in µm². A finite one lacks the longest waves, and to
            leading order its sum over modes is the integral from k = 3.9/√area.

    Returns:
        The PSD, in µm²/Hz.

    Example:
        >>> from rbc_mpi import theory
        >>> print(f"{theory.point_psd(frequency=10, kappa=4.8, tension=150, viscosity=1.5):.2e}")
        6.74e-05
    """
    given = arrays(frequency, kappa, tension, viscosity, sides, area)
    frequency, kappa, tension, viscosity, sides, area = (one[..., None] for one in given)
    omega = 2 * np.pi * frequency
    drive = 4 * viscosity * omega
    corner = 1 / (tension / drive + (kappa / drive) ** (1 / 3))  # near where ω_k = ω
    step = 0.2  # in ln k, where the trapezoidal rule converges exponentially
    above = corner * np.exp(np.arange(-14, 12, step))
    k = 3.9 / np.sqrt(area) + above
    rates = mobility(k, viscosity) * stiffness(k, kappa, tension)
    weight = (2 / sides) * step / (4 * np.pi * viscosity)
    return np.sum(weight * above / (rates**2 + omega**2), axis=-1)
