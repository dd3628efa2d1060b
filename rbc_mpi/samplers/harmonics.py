"""From a sphere's harmonics to a grid of longitudes and colatitudes, and back by the transpose.

Along a parallel this is the Hartley transform. Along a meridian it is a product with a table of
Legendre's functions, and reading that table is what takes the time. So it has 16 bits a number, and
only the northern rings, since a function is even or odd about the equator. It also lacks the rings
near the pole on which a function vanishes.

The grid goes on for two rings over each pole, and the table undoes the splines' smoothing. So
``splines.py`` reads this grid as it reads a flat one, with x for the colatitude and y for the
longitude.
"""

import math
from functools import lru_cache
from itertools import islice

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import kernel, subroutine
from ..kernels.hartley import padded, plan_stages, transform_down
from ..kernels.simd import Vec, load4, load16, reverse, store, to_float
from ..model.sphere import legendre
from .splines import HALO

OVER_THE_POLE = 2  # rings


@lru_cache(maxsize=2)  # the stages of a schedule share them
def _tabulated(weights: tuple[float, ...], rings: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table for degrees with these weights, its pieces as [piece, 3], and their units.

    A piece has four degrees of one order, on sixteen rings at a time. It is given by that order,
    how far its first degree lies above the order, and its first ring.
    """
    degree, around = len(weights) - 1, 4 * (rings - OVER_THE_POLE)  # points on a whole meridian
    functions = legendre(degree, (np.arange(around) + 0.5 - OVER_THE_POLE) * 2 * np.pi / around)
    smoothing = np.sinc(np.fft.rfftfreq(around)) ** 4
    of_order = 1 / np.sinc(np.arange(degree + 1) / (4 * rings)) ** 4
    of_order[0] /= 2  # which is used as +0 and as −0
    pieces, units = {}, {}
    for above in range(0, degree + 1, 4):
        four = np.zeros((degree + 1 - above, 4, rings))
        for place, values in enumerate(islice(functions, 4)):
            sharpened = np.fft.irfft(np.fft.rfft(values) / smoothing)[:, :rings]
            factors = of_order[: len(values)] * weights[above + place :]
            four[: len(values), place] = factors[:, None] * sharpened
        unit = np.abs(four).max(axis=(1, 2), initial=1e-20) / (2**15 - 2)
        blocks = (four / unit[:, None, None]).reshape(len(four), 4, -1, 16).swapaxes(1, 2)
        # Two numbers share a word. The upper one is read with the lower as its fraction.
        lower = np.rint(blocks[:, :, 2:]).astype(np.int64) % 2**16
        words = np.rint(blocks[:, :, :2] - lower / 2**16).astype(np.int64) * 2**16 + lower
        for m, first in enumerate(np.argmax(np.abs(blocks).max(axis=(2, 3)) >= 1, axis=1)):
            key = m, above, 16 * first
            pieces[key], units[key] = words[m, first:].astype(np.uint32).ravel(), unit[m] / 2**16
    keys, table = sorted(pieces), aligned(sum(map(len, pieces.values())), np.uint32)
    np.concatenate([pieces[key] for key in keys], out=table)
    return table, np.array(keys), np.array([units[key] for key in keys], np.float32)


class Chart:
    """A grid for the harmonics of a square array of this ``size``, and the anchors' places on it.

    ``weights`` has a factor for each degree that it holds. A shortest wave spans twice ``fineness``
    rings or more.
    """

    def __init__(self, size: int, weights: np.ndarray, fineness: float, anchors: int) -> None:
        self.rings = 16 * math.ceil((fineness * weights.size / 2 + OVER_THE_POLE) / 16)  # northern
        self.degree, longitudes, pitch = weights.size - 1, 4 * self.rings, 2 * self.rings + 16
        self.stages, self.field = plan_stages(longitudes), aligned((longitudes + HALO, pitch))
        per_radian = 2 * (self.rings - OVER_THE_POLE) / np.pi
        points = np.array([2 * self.rings, longitudes, 1, 1])
        self.points, self.skew = np.append(points, 1 / points).astype(np.float32), np.float32(0)
        self.per_length = np.array([per_radian, longitudes / (2 * np.pi), 0, 0], np.float32)
        self.pole = np.array([(OVER_THE_POLE - 0.5) / per_radian, 0, 0, 0], np.float32)
        self.places = aligned((anchors, 4))

        self.table, pieces, self.units = _tabulated(tuple(weights.tolist()), self.rings)
        m, above, first = pieces.T
        # For the orders m and −m: where a piece's amplitudes start, and their rows of the field.
        amplitudes = m * padded(size) + m + above, -m % size * padded(size) + above
        rows = m * pitch, -m % longitudes * pitch
        self.pieces = np.column_stack([*amplitudes, *rows, first]).astype(np.int32)


@kernel
def _add_two(field: np.ndarray, at: int, a: float, values: Vec, b: float, others: Vec) -> None:
    store(field, at, load16(field, at) + a * values + b * others)


@kernel
def _four_functions(table: np.ndarray, at: int) -> tuple[Vec, Vec, Vec, Vec]:
    a, b = load16(table, at), load16(table, at + 16)
    return to_float(a), to_float(b), to_float(a << 16), to_float(b << 16)


@kernel
def _mirror(chart: Chart, to_rings: bool) -> None:
    """From each order's even and odd parts to its values in the north and the south, or back."""
    field, longitudes = chart.field, chart.stages.length
    for row in range(longitudes):
        for ring in range(0, chart.rings if min(row, longitudes - row) <= chart.degree else 0, 16):
            north = row * field.shape[1] + ring
            south = north + 2 * (chart.rings - ring) - 16
            a, b = load16(field, north), load16(field, south)
            b = b if to_rings else reverse(b)
            store(field, north, a + b)
            store(field, south, reverse(a - b) if to_rings else a - b)


@subroutine
def synthesize(chart: Chart, modes: np.ndarray) -> None:
    """From amplitudes to the field on the grid, with its halo."""
    field, last, taken = chart.field, 2 * chart.rings - 16, 0
    simd.clear(field)
    for piece, unit in zip(chart.pieces, chart.units):  # noqa: B905
        a, b = unit * load4(modes, piece[0]), unit * load4(modes, piece[1])
        plus, minus = piece[2], piece[3]
        for ring in range(piece[4], chart.rings, 16):
            p, taken = _four_functions(chart.table, taken), taken + 32
            _add_two(field, plus + ring, a[0], p[0], a[2], p[2])
            _add_two(field, plus + last - ring, a[1], p[1], a[3], p[3])
            _add_two(field, minus + ring, b[0], p[0], b[2], p[2])
            _add_two(field, minus + last - ring, b[1], p[1], b[3], p[3])
    _mirror(chart, True)
    transform_down(chart.stages, field, 2 * chart.rings)
    for at in range(0, HALO * field.shape[1], 16):
        store(field, chart.stages.length * field.shape[1] + at, load16(field, at))


@kernel
def _with_ring(sums: tuple[Vec, ...], p: tuple[Vec, ...], even: Vec, odd: Vec) -> tuple[Vec, ...]:
    return sums[0] + even * p[0], sums[1] + odd * p[1], sums[2] + even * p[2], sums[3] + odd * p[3]


@kernel
def _add_totals(on_modes: np.ndarray, at: int, unit: float, sums: tuple[Vec, ...]) -> None:
    before = load4(on_modes, at)
    store(on_modes, at, before + unit * simd.fold(simd.sums_of_four(*sums), before))


@subroutine
def analyse(chart: Chart, on_modes: np.ndarray) -> None:
    """Add the forces on the grid to those on the waves: the transpose of :func:`synthesize`."""
    field, last, taken, zero = chart.field, 2 * chart.rings - 16, 0, simd.repeat16(0)
    for at in range(0, HALO * field.shape[1], 16):
        beyond = load16(field, chart.stages.length * field.shape[1] + at)
        store(field, at, load16(field, at) + beyond)
    transform_down(chart.stages, field, 2 * chart.rings)
    _mirror(chart, False)
    for piece, unit in zip(chart.pieces, chart.units):  # noqa: B905
        a = b = zero, zero, zero, zero
        plus, minus = piece[2], piece[3]
        for ring in range(piece[4], chart.rings, 16):
            p, taken = _four_functions(chart.table, taken), taken + 32
            a = _with_ring(a, p, load16(field, plus + ring), load16(field, plus + last - ring))
            b = _with_ring(b, p, load16(field, minus + ring), load16(field, minus + last - ring))
        _add_totals(on_modes, piece[0], unit, a)
        _add_totals(on_modes, piece[1], unit, b)
