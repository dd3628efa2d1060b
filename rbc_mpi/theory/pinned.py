"""Exact spectra for pinned anchors and frozen links, where the energy is Gaussian in h."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.case import Case
from ..model.grid import Grid
from .membrane import stiffness


def pinned_spectrum(
    case: Case,
    m: ArrayLike,
    n: ArrayLike,
    intact: ArrayLike | None = None,
    grid: tuple[int, int] | None = None,
) -> np.ndarray:
    """⟨|h_k|²⟩ in µm⁶ at k = (2πm/Lx, 2πn/Ly), for any one network.

    ``intact`` says which links hold (default: all), in the order of ``case.network.graph()``.
    With the springs' Laplacian L, the bare membrane's covariance G between anchors and the plane
    wave e on the anchors, Woodbury's identity gives

        ⟨|h_k|²⟩ = S/K_k - e* L (1 + G L)⁻¹ e / K_k².

    G sums the waves of ``grid`` (default: eight points a spacing, within 0.02% of the continuum
    σ for the paper's parameters). The cost grows as the cube of the number of anchors.
    """
    network, membrane = case.network, case.membrane
    graph = network.graph()
    nx, ny = grid or (round(8 * side / network.spacing) for side in graph.box)
    waves = Grid(graph.box, nx, ny)

    holds = np.ones(graph.tail.size) if intact is None else np.asarray(intact, float)
    springs = network.spring * (case.links.weak + (1 - case.links.weak) * holds)
    ends = np.eye(len(graph.sites))
    incidence = ends[graph.head] - ends[graph.tail]
    laplacian = incidence.T @ (springs[:, None] * incidence)

    bare = stiffness(waves.k, membrane.kappa, membrane.tension)
    bare[0, 0] = np.inf
    gaps = (graph.sites[:, None] - graph.sites).round(12)
    (dx, at_x), (dy, at_y) = (np.unique(gaps[..., i], return_inverse=True) for i in (0, 1))
    table = np.cos(np.outer(dy, waves.ky[:, 0])) @ (1 / bare) @ np.cos(np.outer(waves.kx[0], dx))
    covariance = table[at_y, at_x].reshape(laplacian.shape) / waves.area
    response = np.linalg.solve(ends + laplacian @ covariance, laplacian)

    k = 2 * np.pi * np.stack(np.broadcast_arrays(m, n), axis=-1) / graph.box
    plane_waves = np.exp(1j * k @ graph.sites.T)
    pull = np.sum((plane_waves.conj() @ response) * plane_waves, axis=-1).real
    bare = stiffness(np.linalg.norm(k, axis=-1), membrane.kappa, membrane.tension)
    return waves.area / bare - pull / bare**2


def effective_kappa(kappa: float, spring: float, spacing: float) -> float:
    """κ_eff in kT of the regular, intact, pinned hexagonal net: the k⁴ term of its exact spectrum.

    With σ = √3 μ and the reciprocal lattice vectors G,

        κ_eff = κ - σA²/16 - σ² Σ_{G≠0} 1/(κG⁴).

    This is the model of Dubus and Fournier, but the formula is derived here and is not theirs.
    """
    i, j = np.mgrid[-100:101, -100:101]
    squares = (i * i + i * j + j * j)[(i != 0) | (j != 0)] * 16 * np.pi**2 / (3 * spacing**2)
    tension = np.sqrt(3) * spring
    return float(kappa - tension * spacing**2 / 16 - tension**2 * np.sum(squares**-2.0) / kappa)
