"""A uniform membrane's fluctuations as a sum of independent terms that each decay exponentially.

A contour's mode, or one point's height, is a sum over the waves of a plane or the harmonics of a
sphere. Each function here returns their variances and rates, which ``camera`` turns into what is
recorded. The sphere's formulas are those of Milner and Safran (Phys. Rev. A 36, 4371, 1987), with
two fluids as in Faizi et al. (Soft Matter 16, 8996, 2020). docs/recordings.md writes them out.

A living cell adds two things, each only if its parameters are among the values: an active pressure,
and on a sphere the elasticity of its skeleton.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.grid import Grid
from .inference.parameters import Values

EXACT_TERMS = 12  # of a sum over harmonics. The rest vary so smoothly that an integral serves.
LONGEST_WAVE = 3.9  # a periodic square's sum over waves is the integral from k = 3.9/√area
APART = 1e-5  # the least relative difference of two rates, whose inverse multiplies rounding errors


class Terms(NamedTuple):
    """Variances in µm² and rates of decay in 1/s. The last axis runs over the terms."""

    variance: np.ndarray
    rate: np.ndarray


def _stable(stiffness: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """A stiffness, kept just above zero where a trial tension would make the wave unstable.

    The variance then grows smoothly with the instability, which leads the search back.
    """
    small = 1e-5 * bending
    sum_of_sizes = np.hypot(stiffness, small) + np.abs(stiffness)
    return np.where(stiffness > 0, sum_of_sizes, small**2 / sum_of_sizes) / 2


def _driven(
    weight: np.ndarray, softness: np.ndarray, rate: np.ndarray, area: float, v: Values
) -> Terms:
    """The terms of waves that heat drives, and perhaps an active pressure too.

    The pressure has the correlation F² δ(r − r') e^(−at). To a wave of rate r and thermal variance
    s it adds F² area s² r (r e^(−at) − a e^(−rt))/(r² − a²). That changes the wave's own term, and
    adds one of rate a, which all the waves share and which comes last.

    Args:
        weight: Each wave's share in what is observed.
        softness: Its inverse stiffness, s.
        rate: Its rate of decay, r.
        area: The integral of its shape squared: R² for a harmonic, and 1 in a plane.
        v: May hold F as ``active_force``, with 1/a as ``active_time``.
    """
    if not v.get("active_force"):
        return Terms(weight * softness, rate)
    pace = 1 / v["active_time"]
    rate = np.where(np.abs(rate - pace) < APART * pace, (1 + APART) * pace, rate)
    active = v["active_force"] ** 2 * area * weight * softness**2 * rate / (rate**2 - pace**2)
    shared = np.sum(active * rate, axis=-1, keepdims=True)
    variance = np.concatenate([weight * softness - active * pace, shared], axis=-1)
    return Terms(variance, np.concatenate([rate, np.full_like(shared, pace)], axis=-1))


def _skeleton(laplacian: np.ndarray, v: Values) -> np.ndarray | float:
    """What the skeleton adds to the tension that harmonics with these l(l + 1) feel, in kT/µm²."""
    if not (shear := v.get("shear_modulus")):
        return 0.0
    stretch = v.get("area_modulus", 2 * shear)
    return 4 * stretch * shear / ((stretch + shear) * laplacian - 2 * shear)


def buckling(radius: float, v: Values) -> list[str]:
    """A warning if the tension makes a harmonic unstable: below −6κ/R², without a skeleton."""
    laplacian = np.arange(2, 200) * np.arange(3, 201)
    least = -np.min(v["kappa"] * laplacian / radius**2 + _skeleton(laplacian, v))
    if v["tension"] >= least:
        return []
    return [
        f"the tension is below {least:.3g} kT/µm², at which a sphere would buckle. The fitted "
        "modes allow that, but lower ones would not"
    ]


@dataclass(frozen=True)
class PlaneWaves:
    """Waves of wavenumber ``k`` in 1/µm, each with the variance weight/(κk⁴ + σk²)."""

    k: np.ndarray
    weight: np.ndarray

    def terms(self, v: Values) -> Terms:
        """At the ``kappa``, ``tension`` and ``viscosity`` in ``v``."""
        bending = v["kappa"] * self.k**2
        stiffness = self.k**2 * _stable(bending + v["tension"], bending)
        return _driven(self.weight, 1 / stiffness, stiffness / (4 * v["viscosity"] * self.k), 1, v)


@dataclass(frozen=True)
class Harmonics:
    """A sphere's harmonics of ``degree`` l, each with the variance weight R²/E_l.

    ``outside`` is the outer fluid's viscosity, or None if it is the same as the inner one's.
    """

    degree: np.ndarray
    weight: np.ndarray
    radius: float
    outside: float | None

    def terms(self, v: Values) -> Terms:
        """At the ``kappa``, ``tension`` and mean ``viscosity`` in ``v``."""
        degree, radius, mean = self.degree, self.radius, v["viscosity"]
        laplacian = degree * (degree + 1)
        bending = v["kappa"] * laplacian
        tension = v["tension"] + _skeleton(laplacian, v)
        energy = (laplacian - 2) * _stable(bending + tension * radius**2, bending)
        # η_in (2l³ + 3l² − 5) + η_out (2l³ + 3l² + 4), where η_in + η_out = 2η.
        drag = 2 * mean * (degree**2 * (2 * degree + 3) - 5) + 9 * (self.outside or mean)
        rate = laplacian * energy / (radius**3 * drag)
        return _driven(self.weight, radius**2 / energy, rate, radius**2, v)


Waves = PlaneWaves | Harmonics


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


def contour_waves(
    modes: np.ndarray, radius: float, geometry: str, outside: float | None = None
) -> Waves:
    """What makes up each mode n of an equator. The terms' variances add to S_n.

    Args:
        modes: The numbers n, which need not be whole.
        radius: In µm.
        geometry: ``"sphere"`` or ``"plane"``.
        outside: The outer fluid's viscosity in kT s/µm³, if it differs from the inner one's.
    """
    n = np.asarray(modes, float)[:, None]
    if geometry == "plane":  # the wavevector's other component is q sinh t
        step = 0.4
        k = n / radius * np.cosh(np.arange(step / 2, 11, step))
        return PlaneWaves(k, k * step / (2 * np.pi**2 * radius))
    j, weight = _series(n / 2 + EXACT_TERMS, e_folds=8, nodes=14)
    degree = n + 2 * j
    share = _central_binomial(degree + n) * _central_binomial(degree - n)
    return Harmonics(degree, weight * share * (2 * degree + 1) / (4 * np.pi), radius, outside)


def point_waves(area: float, geometry: str, outside: float | None = None) -> Waves:
    """What makes up one point's height, on a membrane of this area in µm².

    A plane's area may be infinite. The other arguments are as for :func:`contour_waves`.
    """
    if geometry == "plane":
        step = 0.25  # in ln k, where the trapezoidal rule converges exponentially
        above = np.exp(np.arange(-12, 12, step))[None]
        k = LONGEST_WAVE / math.sqrt(area) + above
        return PlaneWaves(k, k * above * step / (2 * np.pi))
    j, weight = _series(np.array([[EXACT_TERMS + 2.0]]), e_folds=11, nodes=64)
    degree, radius = 2 + j, math.sqrt(area / (4 * np.pi))
    return Harmonics(degree, weight * (2 * degree + 1) / (4 * np.pi), radius, outside)


def box_point_waves(grid: Grid) -> Waves:
    """What makes up one point's height in a simulated box."""
    k, count = np.unique(grid.k.round(9), return_counts=True)
    return PlaneWaves(k[None, 1:], count[None, 1:] / grid.area)
