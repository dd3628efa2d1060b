"""The tension of a net with broken links: the paper's two limits, and any rate between."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..model.lattice import LATTICES


def lattice_tension(
    lattice: str, spring: float, row_pitch: float | None = None, axis: int = 1
) -> float:
    """σ(1) as k → 0, in the unit of ``spring``: μ Σ b²/a over one anchor's bonds b and area a.

    That is μ for the square lattice and √3 μ for the regular hexagonal one. Another
    ``row_pitch`` makes it differ between waves along x (``axis`` 0) and y (1).
    """
    kind = LATTICES[lattice]
    pitch = row_pitch or kind.row_pitch
    return spring * sum((dx, dy * pitch)[axis] ** 2 for dx, dy in kind.bonds) / pitch


def fast_limit(p: ArrayLike, weak: float = 0.0) -> np.ndarray:
    """σ(p)/σ(1) when links switch faster than anything relaxes: their mean stiffness."""
    return weak + (1 - weak) * np.asarray(p, float)


def slow_limit(p: ArrayLike, lattice: str, weak: float = 0.0) -> np.ndarray:
    """σ(p)/σ(1) for frozen links, in mean field: (p - p_c)/(1 - p_c) above p_c, and 0 below.

    With broken links of relative stiffness ``weak`` it is the positive root of a quadratic.
    """
    p_c = LATTICES[lattice].threshold
    b = fast_limit(p, weak) - p_c * (1 + weak)
    return (b + np.sqrt(b**2 + 4 * p_c * (1 - p_c) * weak)) / (2 * (1 - p_c))


@cache
def _eigenvalues(lattice: str) -> np.ndarray:
    return LATTICES[lattice].eigenvalues(48)


def any_rate(p: ArrayLike, speed: ArrayLike, lattice: str, weak: float = 0.0) -> np.ndarray:
    """σ(p)/σ(1) at the switching ``speed`` (k_c + k_d)/(Dμ), from 0 to infinity.

    This is Harrison and Zwanzig's effective medium (Phys. Rev. A 32, 1072, 1985) for the
    anchors' motion in the plane. With the Laplacian's eigenvalues λ over the Brillouin zone,

        ψ = (p - c)/(1 - c),      c = p_c ⟨ψλ/(ψλ + speed)⟩.

    In general a link of stiffness s must not stretch on average: ⟨(s - ψ)/(1 + (s - ψ)c/ψ)⟩ = 0.
    It leaves out the membrane's own relaxation and the anchors' entropy.
    """
    p, speed = np.broadcast_arrays(np.asarray(p, float), np.asarray(speed, float))
    eigenvalues, p_c = _eigenvalues(lattice), LATTICES[lattice].threshold
    low, high = slow_limit(p, lattice, weak), fast_limit(p, weak)
    for _ in range(40):  # bisection between the two limits
        psi = np.maximum((low + high) / 2, 1e-100)
        g = p_c * np.mean(eigenvalues / (psi[..., None] * eigenvalues + speed[..., None]), axis=-1)
        stretch = sum(w * (s - psi) / (1 + (s - psi) * g) for w, s in [(p, 1.0), (1 - p, weak)])
        low, high = np.where(stretch > 0, psi, low), np.where(stretch > 0, high, psi)
    return low


def anchor_tension(p: ArrayLike, spacing: float, frozen: bool) -> np.ndarray:
    """The tension in kT/µm² that mobile anchors' entropy adds to the hexagonal net's, as k → 0.

    Each anchor that links hold adds about 0.75 kT per anchor area. Frozen links hold all of them
    from p_c = 1/3 up. Switching links reach them all in turn, down to p = 0.1 at least. This is
    no derivation but a summary of simulations with the paper's κ and μ.
    """
    held = np.minimum(1, np.asarray(p, float) * (3 if frozen else 10))
    return 0.75 * held / (np.sqrt(3) / 2 * spacing**2)
