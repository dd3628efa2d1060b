"""The flicker of a whole cell's equator, for users: a sphere's and a discocyte's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .parameters import PARAMETERS
from .shapes import REDUCED_VOLUME, Discocyte, Shape, Sphere


class Flicker(NamedTuple):
    """The thermal motion of some modes of a contour."""

    power: np.ndarray  # [mode], ⟨|c_n|²⟩ in µm²
    time: np.ndarray  # [mode], the mean of its terms' relaxation times in s
    variances: np.ndarray  # [mode, term] in µm²
    rates: np.ndarray  # [mode, term] in 1/s


def _flicker(
    kind: type[Shape], n: ArrayLike, radius: float, fluids: Sequence[float], **given: float | None
) -> Flicker:
    modes, shape = np.atleast_1d(np.asarray(n, float)), kind(radius, fluids[1])
    if modes.min() < shape.LOWEST_MODE:
        raise InputError("n: must be 2 or more, since lower modes do not change a cell's shape")
    values = {name: one.held or 0.0 for name, one in shape.parameters().items()}
    values |= {name: value for name, value in given.items() if value is not None}
    variances, rates = shape.contour(modes)(values | {"viscosity": sum(fluids) / 2})
    power = variances.sum(axis=1)
    return Flicker(power, np.sum(variances / rates, axis=1) / power, variances, rates)


def sphere_flicker(
    n: ArrayLike,
    radius: float,
    kappa: float,
    tension: float = 0.0,
    shear_modulus: float = 0.0,
    inside_viscosity: float = 1.5,
    outside_viscosity: float = 0.2,
    area_modulus: float | None = None,
) -> Flicker:
    """The variances and the rates of the modes of a sphere's equator.

    Args:
        n: The modes, from 2 up.
        radius: In µm.
        kappa: The bending modulus κ, in kT.
        tension: The tension σ, in kT/µm².
        shear_modulus: The skeleton's G, in kT/µm².
        inside_viscosity: In kT s/µm³.
        outside_viscosity: In kT s/µm³.
        area_modulus: The skeleton's K in kT/µm², if it is not 2G.

    Returns:
        A named tuple. Its ``power`` is each mode's ⟨|c_n|²⟩ in µm², and ``time`` its mean
        relaxation time in s. Those sum up ``variances`` and ``rates``, which are [mode, term]:
        the correlation of c_n is Σ variance × exp(−rate × t).

    Example:
        >>> from rbc_mpi import theory
        >>> print(f"{theory.sphere_flicker(5, radius=4, kappa=50, tension=120).power[0]:.2e}")
        5.20e-05
    """
    moduli = {"shear_modulus": shear_modulus, "area_modulus": area_modulus}
    fluids = inside_viscosity, outside_viscosity
    return _flicker(Sphere, n, radius, fluids, kappa=kappa, tension=tension, **moduli)


def discocyte_flicker(
    n: ArrayLike,
    radius: float,
    kappa: float,
    shear_modulus: float,
    inside_viscosity: float = 1.5,
    outside_viscosity: float = 0.2,
    area_modulus: float | None = None,
    reduced_volume: float = REDUCED_VOLUME[0],
) -> Flicker:
    """The variances and the rates of the modes of a discocyte's rim.

    The cell has the shape of least bending energy, with no spontaneous curvature, and its skeleton
    is unstressed in that shape.

    Args:
        n: The modes, from 2 up.
        radius: That of the rim, in µm. An area of 135 µm² has 4.052 at the usual volume.
        kappa: The bending modulus κ, in kT.
        shear_modulus: The skeleton's G, in kT/µm².
        inside_viscosity: In kT s/µm³.
        outside_viscosity: In kT s/µm³.
        area_modulus: The skeleton's K in kT/µm², if it is not 2G.
        reduced_volume: The volume over that of a sphere with the same area, from 0.55 to 0.9.

    Returns:
        A named tuple like that of :func:`sphere_flicker`.

    Example:
        >>> from rbc_mpi import theory
        >>> rim = theory.discocyte_flicker([2, 10], radius=4.052, kappa=50, shear_modulus=600)
        >>> print(f"{rim.power[0]:.3e} µm², {1000 * rim.time[1]:.2f} ms")
        1.128e-04 µm², 2.28 ms
    """
    known = PARAMETERS["reduced_volume"]
    if not known.low <= reduced_volume <= known.high:
        raise InputError(f"reduced_volume: must lie in {known.low} to {known.high}")
    moduli = {"shear_modulus": shear_modulus, "area_modulus": area_modulus}
    fluids = inside_viscosity, outside_viscosity
    volume = {"reduced_volume": reduced_volume}
    return _flicker(Discocyte, n, radius, fluids, kappa=kappa, **moduli, **volume)
