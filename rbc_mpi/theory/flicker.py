"""What flicker experiments see of a uniform membrane: its contour, and one point in time."""

import numpy as np
from numpy.typing import ArrayLike

from .broadcasting import arrays
from .membrane import mobility, stiffness


def contour_spectrum(
    q: ArrayLike, length: ArrayLike, kappa: ArrayLike, tension: ArrayLike
) -> np.ndarray:
    """⟨|h(q)|²⟩ in µm² along a line of length L, such as an equator of 2πR:

        (1/q - 1/√(σ/κ + q²)) / (2Lσ)

    This is the flat spectrum integrated over the wavevector's other component, as in Yoon et al.
    (Biophys. J. 97, 1606, 2009). It is evaluated in a form that holds at σ = 0 too.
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
    """The power spectral density of the height at one point, in µm²/Hz, for f in Hz.

    Each mode adds a Lorentzian with its rate ω_k = Λ_k K_k. Two-sided, that is

        S(f) = ∫ dk / (4πη (ω_k² + 4π²f²)),   from 0 to ∞.

    A periodic square of finite ``area`` in µm² has no k = 0. To leading order its sum over modes
    is the integral from 3.9/√area.

    With ``sides=1`` it is twice that, and its integral over f > 0 is the variance.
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
