"""Lattices, and the periodic graph of anchors and links that one makes in a box."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError

ROUNDING = 1e-6  # of a spacing


@dataclass(frozen=True)
class Lattice:
    """Rows of anchors one spacing apart. To add a lattice, add one of these to ``LATTICES``.

    Args:
        stagger: By how many spacings each row is moved sideways from the last.
        bonds: An anchor's links as (spacings along x, rows along y), one of each opposite pair.
        row_pitch: The distance between rows in the regular lattice, in spacings.
        rows: How many rows a box has, unless the case says.
    """

    stagger: float
    bonds: tuple[tuple[float, int], ...]
    row_pitch: float
    rows: int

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
OTHER_NAMES = {"hex": "hexagonal", "triangular": "hexagonal"}


def lattice_name(name: object) -> str:
    """The key in ``LATTICES`` of a name in any spelling that a case takes. Raises ValueError."""
    word = str(name).strip().lower()
    if (word := OTHER_NAMES.get(word, word)) not in LATTICES:
        raise ValueError(f"must be {' or '.join(map(repr, LATTICES))}, not {name!r:.40}")
    return word


def lattice_named(name: str) -> Lattice:
    """The lattice of this name."""
    try:
        return LATTICES[lattice_name(name)]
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
        shift = np.pad(self.shift, [(0, 0), (0, places.shape[-1] - 2)])
        return places[..., self.head, :] - places[..., self.tail, :] + shift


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
