"""The guide: a Gaussian membrane that is easy to draw and to move, on either surface."""

from typing import Any

import numpy as np

from ..kernels import simd
from ..kernels.compile import kernel
from ..kernels.simd import load, store
from ..model.case import Case
from ..model.patch import Graph, Grid
from ..planning.scales import harmonic_bounds
from ..theory.net import fast_limit
from .splines import wave_table


class Guide:
    """A membrane of stiffness K_k + W_k, where W_k = min(σ_x k_x² + σ_y k_y², ceiling).

    It resembles the one on the current network, and shapes starting points and Monte Carlo moves.
    A poor likeness costs time, never accuracy.
    """

    def __init__(self, case: Case, graph: Graph, grid: Grid) -> None:
        soft = harmonic_bounds(case).soft
        spring = soft.network.spring * float(fast_limit(soft.links.p, soft.links.weak))
        # Waves shorter than a link feel each spring in full.
        self.ceiling = 2 * spring * graph.tail.size / grid.area
        squares = 2 * [grid.k**2 / 2] if case.closed else [grid.kx**2, grid.ky**2]
        self.kx_squared, self.ky_squared = (wave_table(grid, one) for one in squares)
        self.is_mode = wave_table(grid, 1.0)  # which is zero at k = 0 and in the padding
        # The amplitudes' standard deviation and its inverse, which fit_guide sets for each mode.
        self.width, self.per_width = wave_table(grid), wave_table(grid)


@kernel
def fit_guide(guide: Guide, mesh: Any, stress: np.ndarray) -> None:
    """Set the guide's tensions to ``stress``."""
    for at in range(0, mesh.bare.size, simd.LANES):
        tension = stress[0] * load(guide.kx_squared, at) + stress[1] * load(guide.ky_squared, at)
        stiffness = load(mesh.bare, at) + simd.minimum(tension, guide.ceiling)
        per_width, real = simd.sqrt(mesh.area * stiffness), load(guide.is_mode, at)
        store(guide.per_width, at, per_width)
        store(guide.width, at, real / (per_width + (1 - real)))
