"""The tension of a net with broken links: the paper's two limits, and any rate between."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.network import Material
from ..model.patch import lattice_named
from .membrane import arrays, plain

SLOW, FAST = math.inf, 0.0  # as values of τ_cd
_SHARES = np.linspace(0, 1, 151)  # of intact links, at which any_rate is tabulated
_PER_DECADE = 8  # and the speeds
# The τ_cd, in units of A²/D, at which the anchors' entropy is halfway between that of switching
# links and that of frozen ones. It summarises simulations: docs/fitting.md has them.
_HALF_FROZEN = 50


def intact_share(atp: ArrayLike, n_c: ArrayLike) -> np.ndarray:
    r"""The share of the links that are intact at an ATP concentration n.

    It is the paper's Eq. 34:

    .. math:: p = \frac{n_c}{n_c + 2 n}

    Args:
        atp: The ATP concentration n, in mM.
        n_c: The concentration at which p is 1/3, the hexagonal net's threshold, in mM.

    Returns:
        The share p, from 0 to 1.

    Example:
        >>> from rbc_mpi import theory
        >>> theory.intact_share(atp=[0, 0.5, 2], n_c=0.5).round(3).tolist()
        [1.0, 0.333, 0.111]
    """
    atp, n_c = arrays(atp, n_c)
    return n_c / (n_c + 2 * atp)


def lattice_tension(
    lattice: str, spring: ArrayLike, row_pitch: ArrayLike | None = None, axis: ArrayLike = 1
) -> Any:
    r"""The tension σ(1) of an intact net, for very long waves.

    It is μ for the square lattice and √3 μ for the regular hexagonal one: the paper's Eq. 29. In
    general, with the area a of one anchor and the components b of its bonds along the wave,

    .. math:: \sigma(1) = \frac{\mu}{a} \sum b^2

    Args:
        lattice: ``"hexagonal"`` or ``"square"``, as in a case.
        spring: A link's spring constant μ, in kT/µm².
        row_pitch: The distance between rows, in anchor spacings. The default is the regular
            lattice's. Any other makes the tension differ between waves along x and along y.
        axis: The wave's direction: 0 for x, and 1 for y.

    Returns:
        The tension σ(1), in kT/µm².

    Example:
        >>> from rbc_mpi import theory
        >>> round(theory.lattice_tension("hexagonal", spring=750))
        1299
    """
    kind = lattice_named(lattice)
    spring, pitch = arrays(spring, kind.row_pitch if row_pitch is None else row_pitch)
    squares = sum(np.where(axis, dy * pitch, dx) ** 2 for dx, dy in kind.bonds)
    return plain(spring * squares / pitch)


def fast_limit(p: ArrayLike, weak: ArrayLike = 0.0) -> np.ndarray:
    r"""The share of its tension that a net keeps if its links switch very fast.

    Links that switch faster than anything relaxes act with their mean stiffness. With ``weak`` at
    0, this is the paper's Eq. 30:

    .. math:: \sigma(p) / \sigma(1) = p + \mathrm{weak} \, (1 - p)

    Args:
        p: The share of the links that are intact, from 0 to 1.
        weak: A broken link's stiffness, as a share of an intact one's.

    Returns:
        The ratio σ(p)/σ(1), which has no unit.

    Example:
        >>> from rbc_mpi import theory
        >>> round(float(theory.fast_limit(p=0.5, weak=0.2)), 3)
        0.6
    """
    p, weak = arrays(p, weak)
    return weak + (1 - weak) * p


def slow_limit(p: ArrayLike, lattice: str, weak: ArrayLike = 0.0) -> np.ndarray:
    r"""The share of its tension that a net keeps if its links are frozen, in mean-field theory.

    It is 0 below the percolation threshold p_c. Above it, the paper's Eqs. 31 and 41 give

    .. math:: \frac{\sigma(p)}{\sigma(1)} = \frac{p - p_c}{1 - p_c}

    If broken links keep some stiffness, it is the positive root of a quadratic equation.

    Args:
        p: The share of the links that are intact, from 0 to 1.
        lattice: ``"hexagonal"`` or ``"square"``, as in a case.
        weak: A broken link's stiffness, as a share of an intact one's.

    Returns:
        The ratio σ(p)/σ(1), which has no unit.

    Example:
        >>> from rbc_mpi import theory
        >>> theory.slow_limit([0.2, 0.5, 1], "hexagonal").round(3).tolist()
        [0.0, 0.25, 1.0]
    """
    p_c, weak = lattice_named(lattice).threshold, np.asarray(weak, float)
    b = fast_limit(p, weak) - p_c * (1 + weak)
    return (b + np.sqrt(b**2 + 4 * p_c * (1 - p_c) * weak)) / (2 * (1 - p_c))


def any_rate(p: ArrayLike, speed: ArrayLike, lattice: str, weak: ArrayLike = 0.0) -> np.ndarray:
    r"""The share of its tension that a net keeps if its links switch at any rate.

    It runs from :func:`slow_limit` to :func:`fast_limit`. This is Harrison and Zwanzig's effective
    medium (Phys. Rev. A 32, 1072, 1985) for the anchors' motion in the plane. It replaces all links
    by equal ones, of the relative stiffness ψ = σ(p)/σ(1). With a mean over the eigenvalues λ of
    the lattice's Laplacian in the Brillouin zone,

    .. math:: \psi = \frac{p - c}{1 - c}, \qquad
        c = p_c \left\langle \frac{\psi \lambda}{\psi \lambda + \mathrm{speed}} \right\rangle

    With weak links, the condition is that a link of stiffness s must not stretch on average:

    .. math:: \left\langle \frac{s - \psi}{1 + (s - \psi) c / \psi} \right\rangle = 0

    The theory leaves out the membrane's own relaxation and the anchors' entropy.

    Args:
        p: The share of the links that are intact, from 0 to 1.
        speed: The links' rate over the anchors' rate, (k_c + k_d)/(Dμ), from 0 to infinity.
        lattice: ``"hexagonal"`` or ``"square"``, as in a case.
        weak: A broken link's stiffness, as a share of an intact one's.

    Returns:
        The ratio σ(p)/σ(1), which has no unit.

    Example:
        >>> from rbc_mpi import theory
        >>> theory.any_rate(p=0.5, speed=[0, 1, 1e6], lattice="hexagonal").round(2).tolist()
        [0.25, 0.36, 0.5]
    """
    p, speed, weak = arrays(p, speed, weak)
    kind = lattice_named(lattice)
    eigenvalues, copies = np.unique(kind.eigenvalues.round(12), return_counts=True)
    terms = kind.threshold * eigenvalues * copies / copies.sum()
    low, high = slow_limit(p, lattice, weak), fast_limit(p, weak)
    for _ in range(40):  # bisection between the two limits
        psi = np.maximum((low + high) / 2, 1e-100)
        g = np.sum(terms / (psi[..., None] * eigenvalues + speed[..., None]), axis=-1)
        stretch = sum(w * (s - psi) / (1 + (s - psi) * g) for w, s in [(p, 1.0), (1 - p, weak)])
        low, high = np.where(stretch > 0, psi, low), np.where(stretch > 0, high, psi)
    return low


def anchor_tension(p: ArrayLike, spacing: ArrayLike, frozen: ArrayLike) -> np.ndarray:
    """The tension that the entropy of mobile anchors adds to a hexagonal net's, for long waves.

    Each anchor that links hold adds about 0.75 kT per anchor area. Frozen links hold all of them
    from p_c = 1/3 up. Switching links reach them all in turn, down to p = 0.1 at least, unless
    τ_cd is so long that the anchors are loose for most of the time. This is no derivation but a
    summary of simulations with the paper's κ and μ.

    Args:
        p: The share of the links that are intact, from 0 to 1.
        spacing: The distance A between anchors, in µm.
        frozen: True for frozen links, and False for links that switch.

    Returns:
        The added tension, in kT/µm².

    Example:
        >>> from rbc_mpi import theory
        >>> round(float(theory.anchor_tension(p=1, spacing=0.112, frozen=True)))
        69
    """
    p, spacing = arrays(p, spacing)
    held = np.minimum(1, p * np.where(frozen, 3, 10))
    return 0.75 * held / (np.sqrt(3) / 2 * spacing**2)


@cache
def _tabulated(index: int) -> np.ndarray:
    """``any_rate`` at one of the speeds. A fit asks for it thousands of times."""
    return any_rate(_SHARES, 10 ** (index / _PER_DECADE), "hexagonal")


@dataclass(frozen=True)
class Net:
    """The hexagonal net at any p and rate. With ``paper``, the anchors' entropy is left out."""

    material: Material
    paper: bool = False

    def tension(self, p: Any, tau_cd: float) -> np.ndarray:
        """σ(p) at long waves, in kT/µm²."""
        material = self.material
        if tau_cd in (SLOW, FAST):
            psi = slow_limit(p, "hexagonal") if tau_cd == SLOW else fast_limit(p)
        else:
            speed = 1 / (tau_cd * material.diffusion * material.spring)
            index, part = divmod(_PER_DECADE * math.log10(speed), 1)
            below, above = (np.interp(p, _SHARES, _tabulated(int(index) + i)) for i in (0, 1))
            psi = below + part * (above - below)
        of_links = psi * lattice_tension("hexagonal", material.spring)
        if self.paper:
            return of_links
        # The anchors' own tension goes over to the frozen net's as τ_cd grows.
        frozen, switching = (anchor_tension(p, material.spacing, one) for one in (True, False))
        slowness = tau_cd * material.diffusion / material.spacing**2 / _HALF_FROZEN
        return of_links + (frozen + (switching - frozen) / (1 + slowness))
