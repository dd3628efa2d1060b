"""The mechanics of a discocyte: its resting shape, and the matrices of its small displacements.

The shape has the least bending energy at its area and volume, with no spontaneous curvature. A
displacement of order n has the parts u(θ) cos nφ along the normal, a(θ) cos nφ along the meridian
and b(θ) sin nφ around the axis. θ grows evenly along the meridian, from 0 at the pole to π/2 at
the rim. Only what is even under the mirror in the equator moves the rim, so one half is enough.

Lengths are in units of the rim's radius. docs/shapes.md writes the energies out.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

ORDERS = 36  # the highest n that is worked out
TERMS = 10  # in the series for u. Shorter waves see a plane.
SHAPE_TERMS = 8  # in the series for the tangent's angle
RINGS = 40  # points on half of a meridian
AROUND = 112  # point forces on half of a ring, which must be about three for each order
DEPTH = 2.0  # of those forces beyond the surface, in distances between rings
USUAL_INSIDE = 0.8  # η_in/(η_in + η_out), for which the bilayer's flow is worked out

COSINES, WEIGHTS = (part[RINGS:] for part in leggauss(2 * RINGS))
THETA = np.arccos(COSINES)
PATH, PATH_WEIGHTS = leggauss(24)  # for the integrals along the meridian


class Meridian:
    """The surface whose tangent has the angle ψ = θ + Σ c_k sin 2kθ, at the points ``THETA``."""

    def __init__(self, series: np.ndarray) -> None:
        doubled = 2 * np.arange(1, series.size + 1)

        def angle(theta: np.ndarray) -> np.ndarray:
            return theta + np.sin(theta[..., None] * doubled) @ series

        ends = np.append(THETA, np.pi / 2)
        along = np.exp(1j * angle(ends[:, None] * (PATH + 1) / 2)) @ PATH_WEIGHTS * ends / 2
        self.length = 1 / along[-1].real  # ds/dθ
        self.r = self.length * along[:-1].real
        self.z = self.length * (along[-1] - along[:-1]).imag
        self.cos, self.sin = np.cos(angle(THETA)), np.sin(angle(THETA))
        # The curvatures along the meridian and around the axis, and the slope of their sum.
        self.k1 = (1 + np.cos(THETA[:, None] * doubled) @ (doubled * series)) / self.length
        self.k2 = self.sin / self.r
        self.rim_k1 = (1 + np.cos(np.pi / 2 * doubled) @ (doubled * series)) / self.length
        k1_slope = -np.sin(THETA[:, None] * doubled) @ (doubled**2 * series) / self.length**2
        self.slope = k1_slope + (self.k1 - self.k2) * self.cos / self.r
        # The area that each point stands for, in both halves.
        self.patches = 4 * np.pi * self.r * self.length * WEIGHTS / np.sin(THETA)
        self.area = self.patches.sum()
        self.volume = self.patches @ (self.r * self.sin + self.z * self.cos) / 3

    @property
    def reduced_volume(self) -> float:
        return 6 * np.sqrt(np.pi) * self.volume / self.area**1.5

    @property
    def bending(self) -> float:
        """The energy over a sphere's, 8πκ."""
        return self.patches @ (self.k1 + self.k2) ** 2 / (16 * np.pi)

    @cached_property
    def tension(self) -> float:
        """The σ that holds the shape, in κ/R². Scaling gives the pressure as 2σA/3V."""
        u, _, laplacian = _normal_series(self, np.zeros((1, 1, 1), int))
        total, squares = self.k1 + self.k2, self.k1**2 + self.k2**2
        of_bending = (total * (total**2 / 2 - squares) * u - total * laplacian)[0] @ self.patches
        of_tension = (total - 2 * self.area / (3 * self.volume)) * u[0] @ self.patches
        return float(-(of_bending[:4] @ of_tension[:4]) / (of_tension[:4] @ of_tension[:4]))

    def product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """[n, i, j]: the integrals over the surface of products of fields [n, term, point]."""
        return (first * self.patches) @ second.mT


@lru_cache
def resting_shape(reduced_volume: float) -> Meridian:
    """The oblate shape of least bending energy."""
    from scipy import optimize  # which every simulation would otherwise load

    start = np.append(-1.5 * np.sqrt(1 - reduced_volume), np.zeros(SHAPE_TERMS - 1))
    volume = {"type": "eq", "fun": lambda c: Meridian(c).reduced_volume - reduced_volume}
    found = optimize.minimize(lambda c: Meridian(c).bending, start, constraints=volume, tol=1e-12)
    return Meridian(found.x)


def _legendre(
    surface: Meridian, degree: np.ndarray, n: np.ndarray, theta: np.ndarray = THETA
) -> list[np.ndarray]:
    """[n, term, point]: associated Legendre functions of θ, and two derivatives along the arc."""
    from scipy import special

    found = special.sph_legendre_p(degree, n, theta, diff_n=2)
    return [derivative / surface.length**order for order, derivative in enumerate(found)]


def _even_degrees(n: np.ndarray, terms: int = TERMS) -> np.ndarray:
    return n + 2 * np.arange(terms)[:, None]


def _normal_series(surface: Meridian, n: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each term of u, its slope along the meridian, and its Laplacian."""
    u, slope, second = _legendre(surface, _even_degrees(n), n)
    return u, slope, second + surface.cos / surface.r * slope - (n / surface.r) ** 2 * u


def _bending(surface: Meridian, n: np.ndarray) -> np.ndarray:
    """The second variation of ∮ (K²/2 + σ) dA − pV, where K = k₁ + k₂."""
    k1, k2, product = surface.k1, surface.k2, surface.product
    total, pressure = k1 + k2, 2 * surface.tension * surface.area / (3 * surface.volume)
    u, slope, laplacian = _normal_series(surface, n)
    sideways = n / surface.r * u
    across = surface.cos / surface.r * slope - n / surface.r * sideways  # ∇∇u, around the axis
    change = -laplacian - (k1**2 + k2**2) * u  # of K, to first order
    # What multiplies u in K's change to second order.
    second = (k1**3 + k2**3) * u + 2 * k1 * (laplacian - across) + 2 * k2 * across
    second += surface.slope * slope
    stretching = total**2 / 2 + surface.tension  # the cost of more area
    with_u = 2 * total * (second + total * change) + (2 * stretching * k1 * k2) * u
    found = product(change, change) + product(with_u - pressure * total * u, u)
    found += product((stretching + total * (k1 - k2)) * slope, slope)
    found += product((stretching + total * (k2 - k1)) * sideways, sideways)
    return (found + found.mT) / 2


def _least(matrix: np.ndarray) -> np.ndarray:
    """[n, all terms, term of u]: what the terms beyond u's do to minimise a quadratic form."""
    others = -np.linalg.solve(matrix[:, TERMS:, TERMS:], matrix[:, TERMS:, :TERMS])
    return np.concatenate([np.broadcast_to(np.eye(TERMS), others[:, :TERMS].shape), others], axis=1)


def _strains(surface: Meridian, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices of ∮ (e₁ + e₂)² dA and of ∮ (e₁ − e₂)² dA, for u and then for the sliding.

    The skeleton slides as the gradients of even Legendre functions, and the curls of odd ones.
    """
    sine, r, widening = np.sin(THETA), surface.r, surface.cos / surface.r
    u = _normal_series(surface, n)[0]
    fields = [[u, *np.zeros((4, *u.shape))]]  # each is u, a, a', b and b'
    for is_odd in (0, 1):
        p, slope, second = _legendre(surface, _even_degrees(n, TERMS + 2) + is_odd, n)
        around = n * p / (surface.length * sine)
        around_slope = n * (slope - p * COSINES / (surface.length * sine)) / (surface.length * sine)
        if is_odd:
            fields.append([0 * p, around, around_slope, -slope, -second])
        else:
            fields.append([0 * p, slope, second, -around, -around_slope])
    u, a, a_slope, b, b_slope = (np.concatenate(part, axis=1) for part in zip(*fields, strict=True))
    e1, e2 = a_slope + surface.k1 * u, n * b / r + widening * a + surface.k2 * u
    skew = b_slope - widening * b - n * a / r
    shear = surface.product(e1 - e2, e1 - e2) + surface.product(skew, skew)
    return surface.product(e1 + e2, e1 + e2), shear


def _flows(surface: Meridian, n: np.ndarray) -> np.ndarray:
    """[n, part × point, term]: velocities of a bilayer that keeps its area, along r, φ and z.

    The terms are those of u, and then of a. Each brings the b that the area calls for.
    """
    u, sine = _normal_series(surface, n)[0], np.sin(THETA)
    p, slope, _ = _legendre(surface, _even_degrees(n) + 1, n)
    a, a_slope = p / sine, (slope - p * COSINES / (surface.length * sine)) / sine
    spreading = np.hstack(
        [surface.r * (surface.k1 + surface.k2) * u, surface.r * a_slope + surface.cos * a]
    )
    outwards = np.hstack([surface.sin * u, surface.cos * a])
    upwards = np.hstack([surface.cos * u, -surface.sin * a])
    return np.concatenate([outwards, -spreading / n, upwards], axis=2).mT


def _drag(surface: Meridian, n: np.ndarray, flows: np.ndarray, side: int) -> np.ndarray:
    """The dissipation of those flows in a fluid of unit viscosity: outside for 1, inside for −1.

    Rings of point forces beyond the surface are made to give the flow on it. Their stress is then
    the fluid's.
    """
    depth = side * DEPTH * surface.length * np.pi / (2 * RINGS)
    ring_r, ring_z = surface.r - depth * surface.sin, surface.z - depth * surface.cos
    phi = np.pi * (np.arange(AROUND) + 0.5) / AROUND
    cos, sin = np.cos(phi), np.sin(phi)
    # Arrays are [point, ring, half, φ], with the point at φ = 0. The far half is a mirror image.
    mirror = np.array([1, -1])[:, None]
    r, z, normal_r, normal_z = (
        one[:, None, None, None] for one in (surface.r, surface.z, surface.sin, surface.cos)
    )
    ring_r, ring_z = ring_r[:, None, None], mirror * ring_z[:, None, None]
    apart = [r - ring_r * cos, -ring_r * sin, z - ring_z]  # along the point's r, φ and z
    seen_back = [r * cos - ring_r, -r * sin, mirror * (z - ring_z)]  # and along the force's
    overlap = [[cos, -sin, 0], [sin, cos, 0], [0, 0, mirror]]  # of those directions
    squared = apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2
    inverse = 1 / np.sqrt(squared)
    stress = 6 * side * (apart[0] * normal_r + apart[2] * normal_z) / squared

    waves = np.outer(phi, n)
    velocity, traction = np.empty((2, n.size, 3, RINGS, 3, RINGS))
    for i, j in np.ndindex(3, 3):
        # Parts along φ go as sin nφ, and the others as cos nφ.
        wave = np.cos(waves) if (i == 1) == (j == 1) else (1 if j == 1 else -1) * np.sin(waves)
        dyad = apart[i] * seen_back[j] * (inverse / squared)
        velocity[:, i, :, j] = np.moveaxis((overlap[i][j] * inverse + dyad).sum(2) @ wave, 2, 0)
        traction[:, i, :, j] = np.moveaxis((stress * dyad).sum(2) @ wave, 2, 0)
    square = (n.size, 3 * RINGS, 3 * RINGS)
    pulls = traction.reshape(square) @ np.linalg.solve(velocity.reshape(square), flows)
    found = (flows.mT * np.tile(surface.patches, 3)) @ pulls
    return (found + found.mT) / 2


class Matrices(NamedTuple):
    """[n − 1, term, …] for n = 1 to ``ORDERS``. The terms of u are mixed so that their drag is
    diagonal: η_in ``inside`` + η_out (1 − ``inside``)."""

    rim: np.ndarray  # each term's displacement there
    inside: np.ndarray
    bending: np.ndarray  # for κ = 1
    overlap: np.ndarray  # ∮ u u dA, through which a pressure acts
    mixing: np.ndarray  # from these terms to Legendre's
    strains: tuple[np.ndarray, np.ndarray]  # in Legendre's


@lru_cache
def matrices(surface: Meridian) -> Matrices:
    """All that depends on the shape alone."""
    n = np.arange(1, ORDERS + 1)[:, None, None]
    flows = _flows(surface, n)
    inner, outer = (_drag(surface, n, flows, side) for side in (-1, 1))
    flow = _least(USUAL_INSIDE * inner + (1 - USUAL_INSIDE) * outer)
    inner, outer = flow.mT @ inner @ flow, flow.mT @ outer @ flow
    whitening = np.linalg.inv(np.linalg.cholesky(inner + outer)).mT
    inside, turn = np.linalg.eigh(whitening.mT @ inner @ whitening)
    mixing = whitening @ turn

    rim = mixing.mT @ _legendre(surface, _even_degrees(n), n, np.array([np.pi / 2]))[0]
    u = mixing.mT @ _normal_series(surface, n)[0]
    bending = mixing.mT @ _bending(surface, n) @ mixing
    overlap = surface.product(u, u)
    return Matrices(rim[..., 0], inside, bending, overlap, mixing, _strains(surface, n))


@lru_cache
def skeleton(surface: Meridian, area_ratio: float) -> np.ndarray:
    """The stiffness of a skeleton with G = 1 and K = ``area_ratio``, once it has slid to rest."""
    found = matrices(surface)
    strain = area_ratio * found.strains[0] + found.strains[1]
    strain += 1e-9 * np.eye(strain.shape[1])  # or a sphere's would be free to turn
    return found.mixing.mT @ strain[:, :TERMS] @ _least(strain) @ found.mixing
