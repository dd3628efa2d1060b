"""The shapes of a membrane, each with its fluctuations as terms that decay exponentially.

A contour's mode, or one point's height, is a sum over the waves of a plane, the harmonics of a
sphere or the normal modes of a discocyte. A shape gives their variances and rates, which an
instrument turns into what is recorded. docs/shapes.md writes the formulas out.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..model.patch import Grid
from . import discocyte
from .membrane import LONGEST_WAVE, sphere_drag
from .parameters import PARAMETERS, Parameter, Values, parameters_at

# What a film cannot tell, as its usual value and its standard error among red cells.
REDUCED_VOLUME = (0.64, 0.04)
AREA_RATIO = (2.0, 0.8)  # K/G
# That doubt is taken to first order, where the data seem to settle it better than they can. So the
# skeleton's whole stiffness is doubted too, by enough that K/G = 1 lies within two errors.
STIFFNESS = (1.0, 0.1)
EXACT_TERMS = 12  # of a sum over harmonics. The rest vary so smoothly that an integral serves.
APART = 1e-5  # the least relative difference of two rates, whose inverse multiplies rounding errors
# Gauss's rule for an integral over x > 1, in the variable 1/x.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
SHORT_WAVES, SHORT_STEPS = 2 / (_NODES + 1), 2 * _WEIGHTS / (_NODES + 1) ** 2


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

    @abstractmethod
    def contour(self, modes: np.ndarray) -> Waves:
        """What makes up each mode n of the equator, whole or not. The variances add to S_n."""

    def point(self) -> Waves:
        """What makes up one point's height, if all points are alike."""
        raise NotImplementedError

    def parameters(self) -> dict[str, Parameter]:
        """Those of its elasticity."""
        return parameters_at(kappa=None, tension=None)

    def cautions(self, values: Values) -> list[str]:
        """Warnings about fitted values that this shape cannot have."""
        return []

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def _of_a_cell(self, inside_share: float, doubt: float) -> dict[str, Parameter]:
        """The parameters of a skeleton, and of two fluids that are alike unless one is given."""
        found = parameters_at(shear_modulus=None, area_modulus=math.nan)
        found["area_ratio"] = PARAMETERS["area_ratio"].at(*AREA_RATIO)
        found["stiffness"] = PARAMETERS["stiffness"].at(*STIFFNESS)
        if not self.outside:
            found["inside_share"] = PARAMETERS["inside_share"].at(inside_share, doubt)
        return found

    def _viscosities(self, v: Values) -> tuple[float, float]:
        """Inside and outside."""
        both = 2 * v["viscosity"]
        outside = self.outside or both * (1 - v.get("inside_share", 0.5))
        return both - outside, outside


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
    in Faizi et al. (Soft Matter 16, 8996, 2020). The moduli are those of a skeleton.
    """

    LOWEST_MODE = 2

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
        tension = {"tension": closed_tension(self.radius)}
        return super().parameters() | tension | self._of_a_cell(0.5, doubt=0.3)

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
        if not v.get("shear_modulus"):
            return 0.0
        shear, ratio = _moduli(v)
        return 4 * ratio * shear / ((ratio + 1) * laplacian - 2)

    def _decays(self, degree: np.ndarray, weight: np.ndarray, v: Values) -> Decays:
        radius, mean = self.radius, v["viscosity"]
        laplacian = degree * (degree + 1)
        bending = v["kappa"] * laplacian
        tension = v["tension"] + self._skeleton(laplacian, v)
        energy = (laplacian - 2) * _stable(bending + tension * radius**2, bending)
        drag = sphere_drag(degree, mean, self._viscosities(v)[1])
        rate = laplacian * energy / (radius**3 * drag)
        return _driven(weight, radius**2 / energy, rate, radius**2, v)


class NormalModes(NamedTuple):
    """[n, mode]: how a discocyte moves, in coordinates whose drag is 1."""

    rate: np.ndarray  # in 1/s, which is the stiffness too
    rim: np.ndarray  # the displacement there, in µm
    overlap: np.ndarray  # [n, mode, mode]: ∮ u u dA, in µm⁴


class Discocyte(Shape):
    """A biconcave cell, whose rim has this radius. Its tension is the one that holds the shape."""

    LOWEST_MODE = 2

    def parameters(self) -> dict[str, Parameter]:
        volume = {"reduced_volume": PARAMETERS["reduced_volume"].at(*REDUCED_VOLUME)}
        return parameters_at(kappa=None) | self._of_a_cell(discocyte.USUAL_INSIDE, 0.15) | volume

    def holding_tension(self, kappa: float, reduced_volume: float) -> float:
        """In kT/µm²."""
        return discocyte.resting_shape(reduced_volume).tension * kappa / self.radius**2

    def contour(self, modes: np.ndarray) -> Waves:
        """Between whole orders, and beyond the highest, n³ times the power goes on straight."""
        order = np.minimum(modes, discocyte.ORDERS)
        if np.array_equal(modes, np.floor(order)):
            return partial(self._decays, tuple(modes.astype(int).tolist()))
        neighbours = np.stack([np.floor(order), np.ceil(order)], axis=1)
        orders, index = np.unique(neighbours.astype(int), return_inverse=True)
        shares = np.stack([1 - order % 1, order % 1], axis=1)[..., None]
        scaling = (modes[:, None] / neighbours)[..., None] ** 3

        def between(v: Values) -> Decays:
            whole = self._decays(tuple(orders.tolist()), v)
            terms = whole.variance[index] * shares / scaling, whole.rate[index] * scaling
            return Decays(*(one.reshape(modes.size, -1) for one in terms))

        return between

    def normal_modes(self, orders: tuple[int, ...], v: Values) -> NormalModes:
        """Those of the series, which leaves out the shortest waves along the meridian."""
        inside, outside = self._viscosities(v)
        inside = max(inside, 1e-3 * outside)  # which a trial viscosity may call for
        shear, ratio = _moduli(v)
        skeleton = shear * self.radius**2 / v["kappa"]
        share = inside / (inside + outside)
        unit = _unit_modes(orders, v["reduced_volume"], skeleton, ratio, round(share, 12))
        drag = (inside + outside) * self.radius
        rate = unit.rate * v["kappa"] / (self.radius**2 * drag)
        return NormalModes(rate, unit.rim / drag**0.5, unit.overlap * self.radius**2 / drag)

    def short_waves(self, orders: tuple[int, ...], v: Values) -> Decays:
        """The rest, for which the rim is a plane that its curvature ties to the skeleton."""
        surface, n = discocyte.resting_shape(v["reduced_volume"]), np.array(orders)[:, None]
        least = np.sqrt((n + 2 * discocyte.TERMS - 0.5) ** 2 - n**2) / surface.length
        along, step = least * SHORT_WAVES, least * SHORT_STEPS  # wavenumbers in 1/radius
        squared, (shear, ratio) = n**2 + along**2, _moduli(v)
        curvature = (surface.rim_k1 * n**2 + along**2) / squared
        stiffness = v["kappa"] * squared**2 / self.radius**2
        stiffness += 4 * ratio / (ratio + 1) * shear * curvature**2
        rate = stiffness / (4 * v["viscosity"] * self.radius * np.sqrt(squared))
        return Decays(step / (2 * np.pi**2 * stiffness), rate)

    def _decays(self, orders: tuple[int, ...], v: Values) -> Decays:
        """As in :func:`_driven`, but a pressure drives the modes together, as they overlap."""
        rate, rim, overlap = self.normal_modes(orders, v)
        terms = [Decays(rim**2 / rate, rate), self.short_waves(orders, v)]
        if v.get("active_force"):
            pace = 1 / v["active_time"]
            rate = _apart_from(pace, rate)
            drive = v["active_force"] ** 2 * rim[:, :, None] * overlap * rim[:, None, :]
            own = np.sum(drive / (rate[:, :, None] + rate[:, None, :]), axis=2)
            terms[0] = Decays(terms[0].variance - 2 * pace * own / (rate**2 - pace**2), rate)
            shared = (1 / (rate - pace))[:, None, :] @ drive @ (1 / (rate + pace))[:, :, None]
            terms.append(Decays(shared[:, 0], np.full((len(orders), 1), pace)))
        return Decays(*(np.hstack(parts) for parts in zip(*terms, strict=True)))


SHAPES: dict[str, type[Shape]] = {"sphere": Sphere, "discocyte": Discocyte, "plane": Plane}


def closed_tension(radius: float) -> Parameter:
    """A closed membrane's tension may be slightly negative.

    Its scale is κ/R² for a red cell's κ. At the lower bound even the stiffest membrane buckles.
    """
    scale = 50 / radius**2
    return PARAMETERS["tension"]._replace(low=-300 * scale, scale=scale)


@lru_cache(maxsize=16)
def _unit_modes(
    orders: tuple[int, ...], volume: float, skeleton: float, area_ratio: float, share: float
) -> NormalModes:
    """A discocyte's, for a radius, κ and η_in + η_out of 1. ``skeleton`` is G R²/κ."""
    surface, rows = discocyte.resting_shape(volume), np.array(orders) - 1
    matrices = discocyte.matrices(surface)
    stiffness = matrices.bending[rows] + skeleton * discocyte.skeleton(surface, area_ratio)[rows]
    inside = matrices.inside[rows]
    scale = (share * inside + (1 - share) * (1 - inside))[:, :, None] ** -0.5
    rate, vectors = np.linalg.eigh(scale * stiffness * scale.mT)
    vectors = scale * vectors
    rim = (matrices.rim[rows][:, None] @ vectors)[:, 0]
    return NormalModes(
        _stable(rate, np.ones(1)), rim, vectors.mT @ matrices.overlap[rows] @ vectors
    )


def _moduli(v: Values) -> tuple[float, float]:
    """The skeleton's G and K/G. Neither is in doubt if its area modulus is given."""
    shear, area = v["shear_modulus"], v["area_modulus"]
    if math.isnan(area):
        return v["stiffness"] * shear, v["area_ratio"]
    return shear, area / max(shear, 1e-4 * area, 1e-9)


def _apart_from(pace: float, rate: np.ndarray) -> np.ndarray:
    return np.where(np.abs(rate - pace) < APART * pace, (1 + APART) * pace, rate)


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
    rate = _apart_from(pace, rate)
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
