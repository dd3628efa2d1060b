"""Exact spectra for pinned anchors and frozen links, where the energy is Gaussian in h."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.case import Case, CaseSource, load_case
from ..model.grid import Grid
from .broadcasting import arrays, plain


def pinned_spectrum(
    case: CaseSource,
    m: ArrayLike,
    n: ArrayLike,
    intact: ArrayLike | None = None,
    grid: tuple[int, int] | None = None,
) -> np.ndarray:
    r"""The exact power of a wave, for one network of frozen Gaussian links on pinned anchors.

    Let L be the springs' Laplacian, G the bare membrane's covariance between the anchors, and e the
    plane wave's values at the anchors. Woodbury's identity then gives

    .. math:: \langle {|h_k|}^2 \rangle = \frac{S}{K_k} - \frac{e^* L (1 + G L)^{-1} e}{K_k^2}

    The cost grows as the cube of the number of anchors. Only ``m`` and ``n`` broadcast.

    Args:
        case: A file, a mapping or a :class:`~rbc_mpi.Case`. Its anchors are taken as pinned.
        m: The mode's number along x, so that k_x = 2πm/Lx.
        n: Its number along y, so that k_y = 2πn/Ly.
        intact: Whether each link holds, in the order of ``case.network.graph()``. By default all
            do, whatever ``links.p`` is.
        grid: The points along x and y of the grid whose waves G sums. The default is eight points a
            spacing, which is within 0.02% of the continuum's σ for the paper's parameters.

    Returns:
        The power ⟨|h_k|²⟩, in µm⁶.

    Example:
        >>> from rbc_mpi import theory
        >>> from math import pi
        >>> power = theory.pinned_spectrum({"network": {"lattice": "square"}}, m=0, n=1)
        >>> side = 8 * 0.112  # µm
        >>> round(float(theory.effective_tension(2 * pi / side, power, side**2, kappa=4.8)))
        709
    """
    case = case if isinstance(case, Case) else load_case(case)
    if not case.gaussian:
        raise InputError("links.law: the exact pinned spectrum is for Gaussian links only")
    if case.links.pushing:
        raise InputError("links.push: the exact pinned spectrum is for links that do not push")
    if case.curvature:
        raise InputError("membrane.radius: the exact pinned spectrum is for a flat patch")
    network, membrane = case.network, case.membrane
    graph = network.graph()
    nx, ny = grid or (round(8 * side / network.bond) for side in graph.box)
    waves = Grid(graph.box, nx, ny)

    holds = np.ones(graph.tail.size) if intact is None else np.asarray(intact, float)
    if holds.shape != graph.tail.shape:
        raise InputError(f"intact: needs one entry for each of the {graph.tail.size} links")
    springs = network.spring * (case.links.weak + (1 - case.links.weak) * holds)
    ends = np.eye(len(graph.sites))
    incidence = ends[graph.head] - ends[graph.tail]
    laplacian = incidence.T @ (springs[:, None] * incidence)

    bare = membrane.stiffness(waves.k)
    bare[0, 0] = np.inf
    covariance = np.zeros_like(laplacian)
    along_x = np.exp(1j * np.outer(graph.sites[:, 0], waves.kx[0]))
    for k_y, row in zip(waves.ky[:, 0], bare, strict=True):
        one_row = along_x * np.exp(1j * k_y * graph.sites[:, 1:])
        covariance += (one_row / row @ one_row.conj().T).real / waves.area
    response = np.linalg.solve(ends + laplacian @ covariance, laplacian)

    k = 2 * np.pi * np.stack(np.broadcast_arrays(m, n), axis=-1) / graph.box
    plane_waves = np.exp(1j * k @ graph.sites.T)
    pull = np.sum((plane_waves.conj() @ response) * plane_waves, axis=-1).real
    bare = membrane.stiffness(np.linalg.norm(k, axis=-1))
    return waves.area / bare - pull / bare**2


def effective_kappa(kappa: ArrayLike, spring: ArrayLike, spacing: ArrayLike) -> Any:
    r"""The effective bending modulus of the regular, intact hexagonal net with pinned anchors.

    It is the coefficient of k⁴ in the stiffness of that net's exact spectrum. With σ = √3 μ and
    the reciprocal lattice vectors G,

    .. math:: \kappa_\mathrm{eff} = \kappa - \frac{\sigma A^2}{16}
        - \sigma^2 \sum_{G \ne 0} \frac{1}{\kappa G^4}

    This is the model of Dubus and Fournier, but the formula is derived here and is not theirs.

    Args:
        kappa: The bilayer's own bending modulus κ, in kT.
        spring: A link's spring constant μ, in kT/µm².
        spacing: The distance A between anchors, in µm.

    Returns:
        The modulus κ_eff, in kT.

    Example:
        >>> from rbc_mpi import theory
        >>> round(theory.effective_kappa(kappa=4.8, spring=750, spacing=0.112), 2)
        3.63
    """
    i, j = np.mgrid[-100:101, -100:101]
    kappa, spring, spacing = arrays(kappa, spring, spacing)
    squares = (i * i + i * j + j * j)[(i != 0) | (j != 0)] * 16 * np.pi**2 / 3  # (GA)²
    over_waves = spacing**4 * np.sum(squares**-2.0)
    tension = np.sqrt(3) * spring
    return plain(kappa - tension * spacing**2 / 16 - tension**2 * over_waves / kappa)
