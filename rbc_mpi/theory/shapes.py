"""The shapes of a membrane, each with its fluctuations as terms that decay exponentially.

A contour's mode, or one point's height, is a sum over the waves of a plane or the harmonics of a
sphere. A shape gives their variances and rates, which an instrument turns into what is recorded.
docs/recordings.md writes the formulas out.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..model.patch import Grid
from .membrane import LONGEST_WAVE
from .parameters import PARAMETERS, Parameter, Values, parameters_at

EXACT_TERMS = 12  # of a sum over harmonics. The rest vary so smoothly that an integral serves.
APART = 1e-5  # the least relative difference of two rates, whose inverse multiplies rounding errors


class Decays(NamedTuple):
    """[mode, term]: the variances in µm² and the rates in 1/s of independent terms."""

    variance: np.ndarray
    rate: np.ndarray


Waves = Callable[[Values], Decays]  # of the shape's parameters and the mean viscosity


@dataclass(frozen=True)
class Shape(ABC):
    """What a fit asks of a shape. A new one is named in ``SHAPES`` and the fits' ``Geometry``."""

    radius: float  # in µm. A plane has the area of such a sphere, and may be unbounded.
    outside: float | None = None  # the outer fluid's viscosity, if it is not the inner one's

    LOWEST_MODE: ClassVar[int] = 0  # of a contour. Lower ones only move the cell.
    OPTIONAL: ClassVar[tuple[str, ...]] = ()  # parameters that count only if they are given

    @abstractmethod
    def contour(self, modes: np.ndarray) -> Waves:
        """What makes up each mode n of the equator, whole or not. The variances add to S_n."""

    @abstractmethod
    def point(self) -> Waves:
        """What makes up one point's height."""

    def parameters(self) -> dict[str, Parameter]:
        """Those of its elasticity."""
        return parameters_at(kappa=None, tension=None)

    def cautions(self, values: Values) -> list[str]:
        """Warnings about fitted values that this shape cannot have."""
        return []


class Plane(Shape):
    """A flat membrane, whose wave of wavenumber k has the variance weight/(κk⁴ + σk²)."""

    def contour(self, modes: np.ndarray) -> Waves:
        step = 0.4  # in t, where the wavevector's other component is q sinh t
        k = modes[:, None] / self.radius * np.cosh(np.arange(step / 2, 11, step))
        return partial(self._decays, k, k * step / (2 * np.pi**2 * self.radius))

    def point(self) -> Waves:
        step = 0.25  # in ln k, where the trapezoidal rule converges exponentially
        above = np.exp(np.arange(-12, 12, step))[None]
        k = LONGEST_WAVE / math.sqrt(4 * math.pi * self.radius**2) + above
        return partial(self._decays, k, k * above * step / (2 * np.pi))

    def point_in_box(self, grid: Grid) -> Waves:
        """As :meth:`point`, but with just the waves of a simulation's grid."""
        k, count = np.unique(grid.k.round(9), return_counts=True)
        return partial(self._decays, k[None, 1:], count[None, 1:] / grid.area)

    def _decays(self, k: np.ndarray, weight: np.ndarray, v: Values) -> Decays:
        bending = v["kappa"] * k**2
        stiffness = k**2 * _stable(bending + v["tension"], bending)
        return _driven(weight, 1 / stiffness, stiffness / (4 * v["viscosity"] * k), 1, v)


class Sphere(Shape):
    """A sphere, whose harmonic of degree l has the variance weight R²/E_l.

    The formulas are those of Milner and Safran (Phys. Rev. A 36, 4371, 1987), with two fluids as
    in Faizi et al. (Soft Matter 16, 8996, 2020). The optional moduli are those of a skeleton.
    """

    LOWEST_MODE = 2
    OPTIONAL = ("shear_modulus", "area_modulus")

    def contour(self, modes: np.ndarray) -> Waves:
        n = modes[:, None]
        j, weight = _series(n / 2 + EXACT_TERMS, e_folds=8, nodes=14)
        degree = n + 2 * j
        share = _central_binomial(degree + n) * _central_binomial(degree - n)
        return partial(self._decays, degree, weight * share * (2 * degree + 1) / (4 * np.pi))

    def point(self) -> Waves:
        j, weight = _series(np.array([[EXACT_TERMS + 2.0]]), e_folds=11, nodes=64)
        degree = 2 + j
        return partial(self._decays, degree, weight * (2 * degree + 1) / (4 * np.pi))

    def parameters(self) -> dict[str, Parameter]:
        """A closed membrane's tension may be slightly negative.

        Its scale is κ/R² for a red cell's κ. At the lower bound even the stiffest membrane buckles.
        """
        scale = 50 / self.radius**2
        tension = PARAMETERS["tension"]._replace(low=-300 * scale, scale=scale)
        return super().parameters() | {"tension": tension}

    def cautions(self, values: Values) -> list[str]:
        """The tension may make a harmonic unstable: below −6κ/R², without a skeleton."""
        laplacian = np.arange(2, 200) * np.arange(3, 201)
        bending = values["kappa"] * laplacian / self.radius**2
        least = -np.min(bending + self._skeleton(laplacian, values))
        if values["tension"] >= least:
            return []
        return [
            f"the tension is below {least:.3g} kT/µm², at which a sphere would buckle. The fitted "
            "modes allow that, but lower ones would not"
        ]

    def _skeleton(self, laplacian: np.ndarray, v: Values) -> np.ndarray | float:
        """What it adds to the tension that harmonics with these l(l + 1) feel, in kT/µm²."""
        if not (shear := v.get("shear_modulus")):
            return 0.0
        stretch = v.get("area_modulus", 2 * shear)
        return 4 * stretch * shear / ((stretch + shear) * laplacian - 2 * shear)

    def _decays(self, degree: np.ndarray, weight: np.ndarray, v: Values) -> Decays:
        radius, mean = self.radius, v["viscosity"]
        laplacian = degree * (degree + 1)
        bending = v["kappa"] * laplacian
        tension = v["tension"] + self._skeleton(laplacian, v)
        energy = (laplacian - 2) * _stable(bending + tension * radius**2, bending)
        # η_in (2l³ + 3l² − 5) + η_out (2l³ + 3l² + 4), where η_in + η_out = 2η.
        drag = 2 * mean * (degree**2 * (2 * degree + 3) - 5) + 9 * (self.outside or mean)
        rate = laplacian * energy / (radius**3 * drag)
        return _driven(weight, radius**2 / energy, rate, radius**2, v)


SHAPES: dict[str, type[Shape]] = {"sphere": Sphere, "plane": Plane}


def _stable(stiffness: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """A stiffness, kept just above zero where a trial tension would make the wave unstable.

    The variance then grows smoothly with the instability, which leads the search back.
    """
    small = 1e-5 * bending
    sum_of_sizes = np.hypot(stiffness, small) + np.abs(stiffness)
    return np.where(stiffness > 0, sum_of_sizes, small**2 / sum_of_sizes) / 2


def _driven(
    weight: np.ndarray, softness: np.ndarray, rate: np.ndarray, area: float, v: Values
) -> Decays:
    """The terms of waves that heat drives, and perhaps an active pressure too.

    The pressure has the correlation F² δ(r − r') e^(−at), with 1/a as ``active_time``. To a wave of
    rate r and thermal variance s, its ``softness``, it adds F² A s² r (r e^(−at) − a e^(−rt)) /
    (r² − a²). That changes the wave's own term, and adds one of rate a, which all the waves share
    and which comes last. The ``area`` A is the integral of a wave's shape squared: R² for a
    harmonic, and 1 in a plane. ``weight`` is each wave's share in what is observed.
    """
    if not v.get("active_force"):
        return Decays(weight * softness, rate)
    pace = 1 / v["active_time"]
    rate = np.where(np.abs(rate - pace) < APART * pace, (1 + APART) * pace, rate)
    active = v["active_force"] ** 2 * area * weight * softness**2 * rate / (rate**2 - pace**2)
    shared = np.sum(active * rate, axis=-1, keepdims=True)
    variance = np.concatenate([weight * softness - active * pace, shared], axis=-1)
    return Decays(variance, np.concatenate([rate, np.full_like(shared, pace)], axis=-1))


def _series(scale: np.ndarray, e_folds: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes j and weights for Σ f(j) over j = 0, 1, …, where f varies over ``scale`` terms."""
    t, weight = np.polynomial.legendre.leggauss(nodes)
    growth = np.exp(e_folds * (t + 1) / 2)
    tail, tail_weight = scale * (growth - 1), scale * growth * weight * e_folds / 2
    head = np.zeros_like(scale) + np.arange(EXACT_TERMS)
    head_weight = np.ones_like(head)
    head_weight[..., -3:] += np.array([1, -3, 2]) / 24  # the midpoint rule's error, f'/24
    return np.hstack([head, EXACT_TERMS - 0.5 + tail]), np.hstack([head_weight, tail_weight])


@np.vectorize
def _central_binomial(m: float) -> float:
    """m!/(2^m ((m/2)!)²), for any real m ≥ 0."""
    return math.exp(math.lgamma((m + 1) / 2) - math.lgamma(m / 2 + 1)) / math.sqrt(math.pi)
