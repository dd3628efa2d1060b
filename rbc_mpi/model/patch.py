"""The flat patch: a periodic box, the net that a lattice makes in it, and its grid of waves.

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

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..settings.sections import SettingError
from ..settings.values import Choices

STEEPEST = 0.7  # the slope at which the Monge gauge's area is off by a tenth
ROUNDING = 1e-6  # of a spacing


@dataclass(frozen=True)
class Lattice:
    """Rows of anchors one spacing apart. To add a lattice, add one of these to ``LATTICES``."""

    stagger: float  # by how many spacings each row is moved sideways from the last
    bonds: tuple[tuple[float, int], ...]  # (spacings along x, rows along y), without opposites
    row_pitch: float  # the distance between rows in the regular lattice, in spacings
    rows: int  # how many a box has, unless the case says

    def wraps(self, rows: int) -> bool:
        """Whether the row after this many lies just above the first."""
        return abs(self.stagger * rows - round(self.stagger * rows)) < ROUNDING

    @property
    def threshold(self) -> float:
        """The mean-field percolation threshold, p_c = 2/z (the paper's Eq. 42)."""
        return 1 / len(self.bonds)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The graph Laplacian's λ(q) at 48 × 48 evenly spaced waves of the Brillouin zone."""
        phase = 2 * np.pi * (np.arange(48) + 0.5) / 48
        along, up = np.meshgrid(phase, phase)
        angles = [(dx - self.stagger * dy) * along + dy * up for dx, dy in self.bonds]
        return np.sum(2 - 2 * np.cos(angles), axis=0).ravel()


LATTICES = {
    "hexagonal": Lattice(0.5, ((1, 0), (0.5, 1), (-0.5, 1)), math.sqrt(3) / 2, 12),
    "square": Lattice(0.0, ((1, 0), (0, 1)), 1.0, 8),
}
CLOSED = "geodesic"  # the net of ``sphere.py``, which is hexagonal but for twelve anchors
LATTICES[CLOSED] = LATTICES["hexagonal"]
LATTICE_NAMES = Choices(LATTICES, {"hex": "hexagonal", "triangular": "hexagonal"})


def lattice_named(name: str) -> Lattice:
    """The lattice of a name in any spelling that a case takes."""
    try:
        return LATTICES[LATTICE_NAMES.parse(name)]
    except ValueError as error:
        raise InputError(f"lattice: {error}") from None


@dataclass(frozen=True, eq=False)
class Graph:
    """Anchors and links in a periodic box, in µm.

    A link spans ``r[head] + shift - r[tail]``. It keeps its shift for life and positions are
    never wrapped: anchors wander far, and the nearest image would rewire the net.
    """

    box: tuple[float, float]
    sites: np.ndarray  # [anchor, 2]
    tail: np.ndarray  # [link]
    head: np.ndarray  # [link]
    shift: np.ndarray  # [link, 2], whole box lengths

    @property
    def bonds(self) -> np.ndarray:
        """Each link's vector when the anchors are on their sites."""
        return self.sites[self.head] + self.shift - self.sites[self.tail]

    @property
    def laps(self) -> np.ndarray:
        """Each link's shift, counted in boxes."""
        return np.round(self.shift / self.box).astype(int)

    def scaled(self, x: float, y: float, skew: float = 0.0) -> "Graph":
        """The same net and its box, longer by these factors along x and y, and then leaning."""
        box, matrix = (self.box[0] * x, self.box[1] * y), np.array([[x, 0], [skew * y, y]])
        return Graph(box, self.sites @ matrix, self.tail, self.head, self.shift @ matrix)

    def spans(self, places: np.ndarray) -> np.ndarray:
        """Each link's vector, for ``places[…, anchor, axis]`` with or without the heights."""
        shift = np.pad(self.shift, [(0, 0), (0, places.shape[-1] - self.shift.shape[1])])
        return places[..., self.head, :] - places[..., self.tail, :] + shift

    def lengths(self, places: np.ndarray) -> np.ndarray:
        """Each link's length, without a patch's heights."""
        return np.linalg.norm(self.spans(places[..., : self.sites.shape[1]]), axis=-1)


def lattice_graph(lattice: Lattice, columns: int, rows: int, box: tuple[float, float]) -> Graph:
    """The graph of a lattice. Anchors are numbered row by row."""
    cell = np.array(box) / (columns, rows)
    row, column = np.divmod(np.arange(columns * rows), columns)
    x = column + lattice.stagger * row - np.floor(lattice.stagger * row + ROUNDING)
    # Even anchors first: a kernel then never waits for the force that it has only just added.
    order = np.argsort(column % 2, kind="stable")
    heads, shifts = [], []
    for dx, dy in lattice.bonds:
        laps_y, to_row = np.divmod(row + dy, rows)
        laps_x, to_column = np.divmod(np.floor(x + dx + ROUNDING).astype(int), columns)
        heads.append((to_row * columns + to_column)[order])
        shifts.append((np.stack([laps_x, laps_y], axis=1) * box)[order])
    sites = np.stack([x, row], axis=1) * cell
    tails = np.tile(order, len(lattice.bonds))
    return Graph(box, sites, tails, np.concatenate(heads), np.concatenate(shifts))


def with_defects(graph: Graph, flips: int, seed: int) -> Graph:
    """Flip links of a hexagonal ``lattice_graph`` at random.

    A link is the short diagonal of two triangles. Turning it into the long one leaves its ends
    with five links and gives the other two corners seven. No two flips share an anchor, the net
    stays a triangulation, and the anchors keep their sites.
    """
    count, bonds, to = len(graph.sites), graph.bonds, graph.head
    leaving = np.empty((3, count), int)  # [direction, anchor] → link
    leaving[np.arange(3 * count) // count, graph.tail] = np.arange(3 * count)
    tail, head, shift = graph.tail.copy(), graph.head.copy(), graph.shift.copy()
    used: set[int] = set()
    for choice in np.random.default_rng(seed).permutation(3 * count):
        direction, i = divmod(choice, count)
        a, b, c = leaving[:, i]  # along (1, 0), (½, 1) and (-½, 1)
        link, start, end, span = [  # the link to flip, and the other diagonal
            (leaving[0, to[c]], i, to[leaving[2, to[b]]], bonds[b] + bonds[c]),
            (b, to[a], to[c], bonds[c] - bonds[a]),
            (leaving[2, to[a]], i, to[leaving[0, to[b]]], bonds[a] + bonds[b]),
        ][direction]
        corners = {graph.tail[link], graph.head[link], start, end}
        if len(corners) == 4 and not corners & used:
            used |= corners
            laps = np.round((graph.sites[start] + span - graph.sites[end]) / graph.box)
            tail[link], head[link], shift[link] = start, end, laps * graph.box
            if len(used) == 4 * flips:
                return Graph(graph.box, graph.sites, tail, head, shift)
    raise SettingError("defects", f"only {len(used) / count:.2f} fit with this defect_seed")


def windings(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """[link, axis]: whether the link's cluster winds around the box along x, and along y."""
    laps, neighbours = graph.laps, defaultdict(list)
    for link in np.flatnonzero(intact):
        neighbours[graph.tail[link]].append((link, graph.head[link], laps[link]))
        neighbours[graph.head[link]].append((link, graph.tail[link], -laps[link]))
    image: dict[int, np.ndarray] = {}  # the copy of the box in which each anchor was first met
    found = np.zeros((intact.size, 2), bool)
    for first in list(neighbours):
        if first in image:
            continue
        image[first] = np.zeros(2, int)
        waiting, links, winds = [first], [], np.zeros(2, bool)
        while waiting:
            anchor = waiting.pop()
            for link, other, lap in neighbours[anchor]:
                links.append(link)
                if other not in image:
                    image[other] = image[anchor] + lap
                    waiting.append(other)
                winds |= image[other] != image[anchor] + lap
        found[links] = winds
    return found


def spanning_links(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """Which links belong to a cluster that winds around the box, and so can bear tension."""
    return np.logical_or(*windings(graph, intact).T)


def direction_of(modes: Sequence[Sequence[int]]) -> str:
    """The axes along which a box's longest modes (m, n) run: 'x', 'y' or 'x and y'."""
    return " and ".join(sorted("x" if m else "y" for m, _ in modes))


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

    def copies(self, m: np.ndarray, n: np.ndarray) -> np.ndarray:
        """For how many modes one of the row n ≥ 0 stands: −k has no row, unless it is the same."""
        return np.where(2 * n % self.ny == 0, 1, 2)

    def distinct_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """(m, n) of one wave from each pair k and -k, longest first, with m from 0 to nx - 1."""
        n, m = self.n[: self.half], self.m[: self.half]
        keep = ((2 * n % self.ny != 0) | (m >= 0)) & ((n != 0) | (m != 0))
        order = np.lexsort((-m[keep], -n[keep], self.k[: self.half][keep].round(9)))
        return m[keep][order] % self.nx, n[keep][order]

    def listed_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """(m, n) of a spectrum's rows: all waves with n ≥ 0, longest first."""
        m, n, k = (values[: self.half].ravel()[1:] for values in (self.m, self.n, self.k))
        order = np.lexsort((-m, -n, k.round(9)))
        return m[order], n[order]

    def channels(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The (m, n) to follow in time for so many distinct modes, and to which each belongs."""
        modes = np.stack(self.distinct_modes(), axis=1)[:count].copy()
        return modes, np.arange(len(modes))

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """``values[replica, n, m]``, averaged over the waves that are alike. In a box none are."""
        return values

    def height(self, amplitudes: np.ndarray, refine: int = 1) -> np.ndarray:
        """The field h[y, x] of Hartley amplitudes, on a grid ``refine`` times finer."""
        field = np.zeros((self.ny * refine, self.nx * refine))
        field[self.n, self.m] = amplitudes[: self.ny, : self.nx]
        for axis in (0, 1):
            waves = np.fft.fft(field, axis=axis)
            field = waves.real - waves.imag
        return field

    def on_surface(self, height: np.ndarray, places: np.ndarray) -> np.ndarray:
        """[…, xyh]: the points at these places of the cubic spline through a field."""
        from scipy.ndimage import map_coordinates

        cells = np.moveaxis(places / self.box * height.shape[::-1], -1, 0)[::-1]
        heights = map_coordinates(height.astype(float), cells, order=3, mode="grid-wrap")
        return np.concatenate([places, heights[..., None]], axis=-1)
