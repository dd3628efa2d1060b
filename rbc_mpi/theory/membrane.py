"""A flat, uniform membrane: its spectra, its relaxation times and its rms height."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.case import Membrane
from ..model.patch import Grid
from ..model.sphere import Harmonics

LONGEST_WAVE = 3.9  # a periodic square's sum over waves is the integral from k = 3.9/√area


def arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    """The values as arrays of floats, all of one shape."""
    return tuple(np.broadcast_arrays(*(np.asarray(value, float) for value in values)))


def plain(values: ArrayLike) -> Any:
    """A Python float in place of an array that has no axes."""
    array = np.asarray(values)
    return array if array.ndim else float(array)


def stiffness(k: ArrayLike, kappa: ArrayLike, tension: ArrayLike = 0.0) -> np.ndarray:
    """K_k = κk⁴ + σk², in kT/µm⁴, for k in 1/µm, κ in kT and σ in kT/µm²."""
    squared = np.square(np.asarray(k, float))
    return (np.asarray(kappa) * squared + np.asarray(tension)) * squared


def mobility(k: ArrayLike, viscosity: ArrayLike) -> np.ndarray:
    """Oseen's Λ_k = 1/(4ηk), for η in kT s/µm³: the paper's Eq. 14."""
    return 1 / (4 * np.asarray(viscosity) * np.asarray(k, float))


def sphere_drag(degree: np.ndarray, mean: float, outside: float) -> np.ndarray:
    """η_in (2l³ + 3l² − 5) + η_out (2l³ + 3l² + 4), where η_in + η_out is twice the mean."""
    return 2 * mean * (degree**2 * (2 * degree + 3) - 5) + 9 * outside


def mobility_of(grid: Grid, membrane: Membrane) -> np.ndarray:
    """Λ_k of a patch's or a sphere's waves. Where k = 0 it means nothing, but is finite."""
    if not isinstance(grid, Harmonics):
        return mobility(np.where(grid.k > 0, grid.k, 1.0), membrane.viscosity)
    degree, outside = np.maximum(grid.degrees, 2.0), membrane.outside_viscosity
    drag = sphere_drag(
        degree, membrane.viscosity, membrane.viscosity if outside is None else outside
    )
    return degree * (degree + 1) * grid.radius / drag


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
    k = LONGEST_WAVE / np.sqrt(area) + above
    rates = mobility(k, viscosity) * stiffness(k, kappa, tension)
    weight = (2 / sides) * step / (4 * np.pi * viscosity)
    return np.sum(weight * above / (rates**2 + omega**2), axis=-1)
