"""The tension of a net with broken links: the paper's two limits, and any rate between."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.lattice import Lattice, lattice_named
from .broadcasting import arrays, plain


def lattice_tension(
    lattice: str, spring: ArrayLike, row_pitch: ArrayLike | None = None, axis: ArrayLike = 1
) -> Any:
    """σ(1) as k → 0, in the unit of ``spring``: μ Σ b²/a over one anchor's bonds b and area a.

    That is μ for the square lattice and √3 μ for the regular hexagonal one: the paper's Eq. 29.
    Another ``row_pitch`` makes it differ between waves along x (``axis`` 0) and y (1).
    """
    kind = lattice_named(lattice)
    spring, pitch = arrays(spring, kind.row_pitch if row_pitch is None else row_pitch)
    squares = sum(np.where(axis, dy * pitch, dx) ** 2 for dx, dy in kind.bonds)
    return plain(spring * squares / pitch)


def fast_limit(p: ArrayLike, weak: ArrayLike = 0.0) -> np.ndarray:
    """σ(p)/σ(1) when links switch faster than anything relaxes: their mean stiffness.

    With ``weak`` at 0 it is p, the paper's Eq. 30.
    """
    p, weak = arrays(p, weak)
    return weak + (1 - weak) * p


def slow_limit(p: ArrayLike, lattice: str, weak: ArrayLike = 0.0) -> np.ndarray:
    """σ(p)/σ(1) for frozen links, in mean field: (p - p_c)/(1 - p_c) above p_c, and 0 below.

    That is the paper's Eqs. 31 and 41. With broken links of relative stiffness ``weak`` it is the
    positive root of a quadratic.
    """
    p_c, weak = lattice_named(lattice).threshold, np.asarray(weak, float)
    b = fast_limit(p, weak) - p_c * (1 + weak)
    return (b + np.sqrt(b**2 + 4 * p_c * (1 - p_c) * weak)) / (2 * (1 - p_c))


@cache
def _eigenvalues(kind: Lattice) -> np.ndarray:
    return kind.eigenvalues()


def any_rate(p: ArrayLike, speed: ArrayLike, lattice: str, weak: ArrayLike = 0.0) -> np.ndarray:
    """σ(p)/σ(1) at the switching ``speed`` (k_c + k_d)/(Dμ), from 0 to infinity.

    This is Harrison and Zwanzig's effective medium (Phys. Rev. A 32, 1072, 1985) for the
    anchors' motion in the plane. With the Laplacian's eigenvalues λ over the Brillouin zone,

        ψ = (p - c)/(1 - c),      c = p_c ⟨ψλ/(ψλ + speed)⟩.

    In general a link of stiffness s must not stretch on average: ⟨(s - ψ)/(1 + (s - ψ)c/ψ)⟩ = 0.
    It leaves out the membrane's own relaxation and the anchors' entropy.
    """
    p, speed, weak = arrays(p, speed, weak)
    kind = lattice_named(lattice)
    eigenvalues, p_c = _eigenvalues(kind), kind.threshold
    low, high = slow_limit(p, lattice, weak), fast_limit(p, weak)
    for _ in range(40):  # bisection between the two limits
        psi = np.maximum((low + high) / 2, 1e-100)
        g = p_c * np.mean(eigenvalues / (psi[..., None] * eigenvalues + speed[..., None]), axis=-1)
        stretch = sum(w * (s - psi) / (1 + (s - psi) * g) for w, s in [(p, 1.0), (1 - p, weak)])
        low, high = np.where(stretch > 0, psi, low), np.where(stretch > 0, high, psi)
    return low


def anchor_tension(p: ArrayLike, spacing: ArrayLike, frozen: ArrayLike) -> np.ndarray:
    """The tension in kT/µm² that mobile anchors' entropy adds to the hexagonal net's, as k → 0.

    Each anchor that links hold adds about 0.75 kT per anchor area. Frozen links hold all of them
    from p_c = 1/3 up. Switching links reach them all in turn, down to p = 0.1 at least, unless
    τ_cd is so long that the anchors are loose for most of the time. This is no derivation but a
    summary of simulations with the paper's κ and μ.
    """
    p, spacing = arrays(p, spacing)
    held = np.minimum(1, p * np.where(frozen, 3, 10))
    return 0.75 * held / (np.sqrt(3) / 2 * spacing**2)
