"""The closed cell: a geodesic net on a sphere of radius R, and the sphere's harmonics.

The surface lies at the distance r = R + h − ⟨h²⟩/R from the centre, where the last term keeps the
volume. With the colatitude θ and the longitude φ, the height is

    h = Σ c_lm P_l|m|(θ) cas(mφ),      cas = cos + sin,

over the degrees l from 2 up and the orders m from −l to l. Each term's function has a mean square
of 1, as on the patch. So the amplitude of an orthonormal harmonic is a_lm = √(4π) c_lm, and with
k² = (l(l + 1) − 2)/R², a tension σ adds σk² to a wave's stiffness, again as on the patch.

Up to the degree L there are (L + 1)² harmonics, which fill a square array. Its row m has the order
m, with each degree l in the column l. Before those, it has the order m − L − 1, degree by degree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from .patch import Graph, Grid

LOWEST_DEGREE = 2  # the degree 0 would change the volume, and 1 only moves the cell
TILT = (0.3, 0.2)  # radians about x and y, so that no anchor starts on a pole
FEWEST_ROWS = 48  # of a map of the heights, so that a few degrees too look smooth


@dataclass(frozen=True, eq=False)
class Geodesic(Graph):
    """A net around a sphere. Its sites are (x, y, z), and no link has a shift."""

    triangles: np.ndarray  # [triangle, corner], anticlockwise as seen from outside

    def inverted(self, places: np.ndarray) -> float:
        """The share of the triangles that face inwards, for ``places[anchor, xyz]``."""
        a, b, c = places[self.triangles.T]
        return float(np.mean(np.sum(np.cross(b - a, c - a) * a, axis=1) < 0))


def _icosahedron() -> tuple[np.ndarray, np.ndarray]:
    """Its corners, and those of each face in anticlockwise order."""
    golden = (1 + math.sqrt(5)) / 2
    rectangle = [(0, y, z) for y in (-1, 1) for z in (-golden, golden)]
    corners = np.array([np.roll(corner, turn) for turn in range(3) for corner in rectangle])
    near = np.linalg.norm(corners[:, None] - corners, axis=2) < 2.1
    faces = np.array([f for f in combinations(range(12), 3) if near[np.ix_(f, f)].all()])
    backwards = np.linalg.det(corners[faces]) < 0
    faces[backwards] = faces[backwards, ::-1]
    for axis, angle in enumerate(TILT):
        turned = (corners[:, axis - 2] + 1j * corners[:, axis - 1]) * np.exp(1j * angle)
        corners[:, axis - 2], corners[:, axis - 1] = turned.real, turned.imag
    return corners, faces


@lru_cache(maxsize=4)
def geodesic(frequency: int, radius: float) -> Geodesic:
    """An icosahedron whose edges are divided into so many links, projected onto the sphere."""
    corners, faces = _icosahedron()
    i, j = np.nonzero(np.add.outer(*2 * [np.arange(frequency + 1)]) <= frequency)
    # An anchor is a sum of whole numbers of corners, by which faces recognise those they share.
    shares = np.column_stack([i, j, frequency - i - j]) @ np.eye(12, dtype=int)[faces]
    shares, anchor = np.unique(shares.reshape(-1, 12), axis=0, return_inverse=True)
    sites = np.einsum("ac,cx->ax", shares, corners)
    sites *= radius / np.linalg.norm(sites, axis=1, keepdims=True)

    on_face = np.full((len(faces), frequency + 1, frequency + 1), -1)
    on_face[:, i, j] = anchor.reshape(len(faces), -1)
    a, b, c, d = on_face[:, :-1, :-1], on_face[:, 1:, :-1], on_face[:, :-1, 1:], on_face[:, 1:, 1:]
    triangles = np.stack([(a, b, c), (d, c, b)], axis=-1).reshape(3, -1).T
    triangles = triangles[triangles.min(axis=1) >= 0]

    sides = np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])
    links = np.unique(np.sort(sides), axis=0)
    # In this order, a kernel seldom waits for the force that it has only just added.
    index = np.arange(len(links))
    tail, head = links[np.lexsort([index % 13, index // 1024])].T
    side = math.sqrt(4 * math.pi) * radius
    return Geodesic((side, side), sites, tail, head, np.zeros((len(links), 3)), triangles)


def legendre(degree: int, colatitudes: np.ndarray) -> Iterator[np.ndarray]:
    """[m, colatitude]: P_lm for l = m, then for l = m + 1, and so on, while l ≤ ``degree``."""
    m = np.arange(degree + 1.0)[:, None]
    factors = np.sqrt(1 + 1 / (2 * m[1:])) * np.sin(colatitudes)
    now = np.cumprod(np.vstack([np.ones_like(colatitudes), factors]), axis=0)
    before, weight = np.zeros_like(now), np.ones_like(m)
    for above in range(1, degree + 2):
        yield now
        m, earlier = m[:-1], before[:-1] / weight[:-1]
        weight = np.sqrt((4 * (m + above) ** 2 - 1) / ((m + above) ** 2 - m**2))
        before, now = now[:-1], weight * (np.cos(colatitudes) * now[:-1] - earlier)


@dataclass(frozen=True)
class Harmonics(Grid):
    """The waves of a sphere, whose ``box`` is a square of the same area.

    A mode is named (m, n) by its column and its row, as on the patch. A degree's orders are alike,
    so they are pooled, and the mode (l, 0) stands for them all.
    """

    @property
    def radius(self) -> float:
        return math.sqrt(self.area / (4 * math.pi))

    @property
    def degree(self) -> int:
        return self.nx - 1

    @property
    def m(self) -> np.ndarray:
        return np.indices((self.ny, self.nx))[1]

    @property
    def n(self) -> np.ndarray:
        return np.indices((self.ny, self.nx))[0]

    @cached_property
    def orders(self) -> np.ndarray:
        return np.where(self.m >= self.n, self.n, self.n - self.nx)

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.m - np.minimum(self.orders, 0)

    @cached_property
    def k(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.degrees * (self.degrees + 1) - 2, 0)) / self.radius

    @property
    def half(self) -> int:
        return self.ny

    def copies(self, m: np.ndarray, n: np.ndarray) -> np.ndarray:
        return np.where(n == 0, 2 * m + 1, 0)

    def distinct_modes(self) -> tuple[np.ndarray, np.ndarray]:
        degrees = np.arange(LOWEST_DEGREE, self.nx)
        return degrees, 0 * degrees

    listed_modes = distinct_modes

    def channels(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        n, m = np.nonzero((self.k > 0) & (self.degrees < LOWEST_DEGREE + count))
        order = np.argsort(self.degrees[n, m], kind="stable")
        return np.column_stack([m, n])[order], self.degrees[n, m][order] - LOWEST_DEGREE

    def pooled(self, values: np.ndarray) -> np.ndarray:
        degrees = self.degrees.ravel()
        sums = np.array([np.bincount(degrees, one.ravel()) for one in values])
        return (sums / np.bincount(degrees))[:, None]

    def _rows_and_columns(self, above: int) -> tuple[np.ndarray, np.ndarray]:
        """[sign, m]: where the orders ±m are whose degrees lie so far above m."""
        m = np.arange(self.nx - above)
        return np.array([m, -m]), np.array([m + above, 0 * m + above])

    def along(self, colatitude: float) -> np.ndarray:
        """[n, m]: each mode's P_l|m| on a parallel."""
        values = np.zeros((self.ny, self.nx))
        for above, functions in enumerate(legendre(self.degree, np.array([colatitude]))):
            values[self._rows_and_columns(above)] = functions[:, 0]
        return values

    def height(self, amplitudes: np.ndarray, refine: int = 1) -> np.ndarray:
        """r − R as [colatitude, longitude], in even steps from pole to pole and from φ = 0."""
        rows, amplitudes = refine * max(self.ny, FEWEST_ROWS), amplitudes[: self.ny, : self.nx]
        by_order = np.zeros((2 * rows, rows + 1))
        for above, functions in enumerate(legendre(self.degree, np.linspace(0, np.pi, rows + 1))):
            where = self._rows_and_columns(above)
            by_order[where[0]] += amplitudes[where][..., None] * functions  # m = 0 counts once
        waves = np.fft.fft(by_order.T)
        return waves.real - waves.imag - np.sum(np.square(amplitudes, dtype=float)) / self.radius

    def on_surface(self, height: np.ndarray, places: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        rows, (x, y, z) = len(height) - 1, places.T
        # Over a pole, the map goes on upside down and on the other side.
        around = np.vstack([height, np.roll(height[-2:0:-1], rows, axis=1)]).astype(float)
        angles = np.array([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        distance = self.radius + map_coordinates(around, angles * rows / np.pi, mode="grid-wrap")
        return places * (distance / np.linalg.norm(places, axis=1))[:, None]
