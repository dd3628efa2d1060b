"""A uniform membrane that resembles the one on the current network.

It shapes starting points and Monte Carlo moves. A poor likeness costs time, never accuracy.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.compile import inline, kernel
from ..kernels.simd import LANES, Vec, load, store
from ..model.case import Case
from ..model.patch import Graph, Grid
from ..planning.scales import harmonic_bounds
from ..theory.medium import fast_limit
from .system import Mesh, wave_table


class Guide(NamedTuple):
    """A membrane of stiffness K_k + W_k, where W_k = min(σ_x k_x² + σ_y k_y², ceiling)."""

    kx_squared: np.ndarray
    ky_squared: np.ndarray
    ceiling: float  # waves shorter than a link feel each spring in full
    width: np.ndarray  # the amplitudes' standard deviation; zero where there is no mode
    per_width: np.ndarray  # its inverse, with the same zeros


def make_guide(case: Case, graph: Graph, grid: Grid) -> Guide:
    """A guide that :func:`fit_guide` has yet to fill."""
    soft = harmonic_bounds(case)[0]
    spring = soft.network.spring * float(fast_limit(soft.links.p, soft.links.weak))
    ceiling = 2 * spring * graph.tail.size / grid.area
    kx_squared, ky_squared = wave_table(grid, grid.kx**2), wave_table(grid, grid.ky**2)
    return Guide(kx_squared, ky_squared, ceiling, wave_table(grid), wave_table(grid))


@inline
def is_mode(mesh: Mesh, at: int) -> Vec:
    """One for a mode, and zero at k = 0 and in the padding."""
    return simd.minimum(load(mesh.deconvolution, at), 1)


@kernel
def fit_guide(guide: Guide, mesh: Mesh, stress: np.ndarray) -> None:
    """Set the guide's tensions to ``stress``."""
    for at in range(0, mesh.bare.size, LANES):
        tension = stress[0] * load(guide.kx_squared, at) + stress[1] * load(guide.ky_squared, at)
        stiffness = load(mesh.bare, at) + simd.minimum(tension, guide.ceiling)
        per_width, real = simd.sqrt(mesh.area * stiffness), is_mode(mesh, at)
        store(guide.per_width, at, per_width)
        store(guide.width, at, real / (per_width + (1 - real)))
