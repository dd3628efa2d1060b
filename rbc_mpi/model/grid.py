"""The grid of a periodic box and its waves.

The height is h(r) = Σ c_k exp(i k·r) with k = (2πm/Lx, 2πn/Ly), so the paper's h_k is S c_k for
a box of area S (its Eqs. 12 and 13). A mode is always named (m, n), as a point is (x, y), and an
array over modes is indexed [n, m], as an image is [y, x].

Kernels store the same field as real Hartley amplitudes,

    h(x, y) = Σ a[n, m] cas(k_x x) cas(k_y y),      cas = cos + sin.

Bending and mobility depend on |k| alone, so each amplitude is an independent real mode of
variance 1/(S K_k), and no mode is a special case. The complex ones follow from

    2 Re c = a[n, -m] + a[-n, m],      2 Im c = a[-n, -m] - a[n, m].

Only the copies that measure a shear modulus have a box that leans. There (m, n) and (-m, n) differ
in |k|, so the independent modes are the amplitudes of cas(k·r), and those are what is stored.
"""

from dataclasses import dataclass

import numpy as np


def _signed(count: int) -> np.ndarray:
    index = np.arange(count)
    return np.where(2 * index > count, index - count, index)


@dataclass(frozen=True)
class Grid:
    """``nx`` by ``ny`` points. Arrays over waves are indexed [n, m]."""

    box: tuple[float, float]
    nx: int
    ny: int
    skew: float = 0.0  # the box's side along y leans by this much in x for each step in y

    @property
    def area(self) -> float:
        return self.box[0] * self.box[1]

    @property
    def m(self) -> np.ndarray:
        return np.broadcast_to(_signed(self.nx), (self.ny, self.nx))

    @property
    def n(self) -> np.ndarray:
        return np.broadcast_to(_signed(self.ny)[:, None], (self.ny, self.nx))

    @property
    def kx(self) -> np.ndarray:
        return 2 * np.pi * self.m / self.box[0]

    @property
    def ky(self) -> np.ndarray:
        return 2 * np.pi * self.n / self.box[1] - self.skew * self.kx

    @property
    def k(self) -> np.ndarray:
        return np.hypot(self.kx, self.ky)

    @property
    def half(self) -> int:
        """The number of rows with n ≥ 0. The others hold complex conjugates."""
        return self.ny // 2 + 1

    def copies(self, n: np.ndarray) -> np.ndarray:
        """For how many modes one of the row n ≥ 0 stands: −k has no row, unless it is the same."""
        return np.where(2 * n % self.ny == 0, 1, 2)

    def distinct_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """(m, n) of one wave from each pair k and -k, longest first, with m from 0 to nx - 1."""
        n, m = self.n[: self.half], self.m[: self.half]
        keep = ((2 * n % self.ny != 0) | (m >= 0)) & ((n != 0) | (m != 0))
        order = np.lexsort((-m[keep], -n[keep], self.k[: self.half][keep].round(9)))
        return m[keep][order] % self.nx, n[keep][order]

    def height(self, amplitudes: np.ndarray, refine: int = 1) -> np.ndarray:
        """The field h[y, x] of Hartley amplitudes, on a grid ``refine`` times finer."""
        field = np.zeros((self.ny * refine, self.nx * refine))
        field[self.n, self.m] = amplitudes[: self.ny, : self.nx]
        for axis in (0, 1):
            waves = np.fft.fft(field, axis=axis)
            field = waves.real - waves.imag
        return field
