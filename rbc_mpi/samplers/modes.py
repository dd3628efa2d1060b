"""A real field's complex Fourier coefficients, from its Hartley amplitudes. See ``model.grid``."""

import numpy as np

from ..kernels.compile import inline
from ..kernels.simd import Vec, load8, reverse, shift_in, total
from .system import Mesh


@inline
def complex_modes(mesh: Mesh, amplitudes: np.ndarray, m: int, n: int) -> tuple[Vec, Vec]:
    """Twice the real and imaginary parts of c_k at the eight modes (m, n) to (m + 7, n)."""
    pitch, minus_n, minus_m = amplitudes.shape[1], mesh.ny - n if n else 0, mesh.nx - m if m else 0
    up, down, back = n * pitch, minus_n * pitch, mesh.nx - m - 8
    up_back = shift_in(load8(amplitudes, up + minus_m), reverse(load8(amplitudes, up + back)))
    down_back = shift_in(load8(amplitudes, down + minus_m), reverse(load8(amplitudes, down + back)))
    return up_back + load8(amplitudes, down + m), down_back - load8(amplitudes, up + m)


@inline
def at_origin(amplitudes: np.ndarray) -> float:
    """The field at x = y = 0, where every cas is 1."""
    value = load8(amplitudes, 0)
    for at in range(8, amplitudes.size, 8):
        value += load8(amplitudes, at)
    return total(value)
