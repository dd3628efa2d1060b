"""How anchors feel a field on a grid, on either surface.

Cubic B-splines read the height under each anchor, and hand its force back. Height, slope and spread
force all come from the same weights, so the forces are the exact gradient of one energy.

A ``mesh`` here has a ``field[y, x]`` with a halo, its ``points`` and ``per_length`` along both
axes, and a ``skew``. A place on it is one vector of four, (x, y, h, 0).
"""

from typing import Any

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import kernel, subroutine
from ..kernels.hartley import padded
from ..kernels.simd import Vec, each0, each1, each2, each3, load, load4, store, vector4
from ..model.patch import Grid

HALO = 3  # rows and columns repeated past the grid's edge, so that no stencil wraps
State = Any  # a replica's, for the meshes' annotations: ``system.py`` imports them


def wave_table(grid: Grid, values: np.ndarray | float = 0.0) -> np.ndarray:
    """Values over waves, padded to multiples of eight for kernels, with zero at k = 0."""
    table = aligned((padded(grid.ny), padded(grid.nx)))
    table[: grid.ny, : grid.nx] = np.where(grid.k > 0, values, 0)
    return table


@kernel
def at_origin(mesh: Any, amplitudes: np.ndarray) -> float:
    """The field of these amplitudes at the surface's origin."""
    value = simd.repeat8(0)
    for at in range(0, amplitudes.size, 8):
        value += simd.load8(amplitudes, at) * simd.load8(mesh.at_origin, at)
    return simd.total(value)


class Forces:
    """The springs' forces in the current configuration, and what went into them."""

    def __init__(self, grid: Grid, anchors: int) -> None:
        self.on_modes = wave_table(grid)  # f_k, in the Hartley basis
        self.on_anchors = aligned((anchors, 4))  # along x, along y and vertical
        self.slopes = aligned((anchors, 4))  # (∂h/∂x, ∂h/∂y, 0, 0)
        self.corners = aligned(anchors, np.uint32)  # where each stencil starts in the field
        self.weights_x, self.weights_y = aligned((anchors, 4)), aligned((anchors, 4))
        index = np.arange(anchors)  # in the following order, successive stencils seldom overlap
        self.order = np.lexsort([index % 5, index // 96]).astype(np.uint32)


@kernel
def in_cells(mesh: Any, anchors: Vec) -> Vec:
    """Some anchors' places, counted in cells along the grid's two axes."""
    upright = anchors - each1(anchors) * vector4(mesh.skew, 0, 0, 0)
    return upright * load4(mesh.per_length, 0)


@kernel
def as_slopes(mesh: Any, rises: Vec) -> Vec:
    """(∂h/∂x, ∂h/∂y, 0, 0), from the rises over a cell along the grid's two axes."""
    slopes = rises * load4(mesh.per_length, 0)
    return slopes - each0(slopes) * vector4(0, mesh.skew, 0, 0)


@kernel
def corners_of(mesh: Any, cells: Vec) -> Vec:
    """Where some anchors' grid points lie in the field. Even a NaN lands inside."""
    points = load4(mesh.points, 0)
    wrapped = cells - points * simd.floor((cells + 0.5) * load4(mesh.points, 4))
    index = simd.to_index(simd.minimum(simd.maximum(wrapped, 0), points - 1))
    return simd.one_of_four(each1(index) * mesh.field.shape[1] + index)


@kernel
def _spline(t: Vec) -> tuple[Vec, Vec]:
    """The four cubic B-spline weights a share ``t`` into a cell, and their derivatives."""
    cubic = vector4(-1 / 6, 1 / 2, -1 / 2, 1 / 6)
    square = vector4(1 / 2, -1, 1 / 2, 0)
    linear = vector4(-1 / 2, 0, 1 / 2, 0)
    constant = vector4(1 / 6, 2 / 3, 1 / 6, 0)
    weights = ((cubic * t + square) * t + linear) * t + constant
    return weights, (3 * cubic * t + 2 * square) * t + linear


@kernel
def _locate(mesh: Any, anchors: np.ndarray, forces: Forces) -> None:
    """Find each anchor's 4 × 4 stencil. ``forces.slopes`` gets how far into its cell it is."""
    for at in range(0, anchors.size, simd.LANES):
        place = in_cells(mesh, load(anchors, at))
        store(forces.corners, at >> 2, corners_of(mesh, simd.floor(place) - 1))
        store(forces.slopes, at, place - simd.floor(place))


@subroutine
def interpolate(mesh: Any, anchors: np.ndarray, forces: Forces) -> None:
    """Set each anchor's stencil, weights, height and slope."""
    field, pitch, corners = mesh.field, mesh.field.shape[1], forces.corners
    _locate(mesh, anchors, forces)
    for at in range(0, anchors.size, simd.LANES):
        anchor, into_cell, i = load(anchors, at), load(forces.slopes, at), at >> 2
        (wx, dwx), (wy, dwy) = _spline(each0(into_cell)), _spline(each1(into_cell))
        a, b = simd.gather(field, corners, i, 0), simd.gather(field, corners, i, pitch)
        c, d = simd.gather(field, corners, i, 2 * pitch), simd.gather(field, corners, i, 3 * pitch)
        row = simd.multiply_add(each0(wy), a, each1(wy) * b) + each2(wy) * c + each3(wy) * d
        rise = simd.multiply_add(each0(dwy), a, each1(dwy) * b) + each2(dwy) * c + each3(dwy) * d
        found = simd.sums_of_four(row * dwx, rise * wx, row * wx, row * wx)
        store(anchors, at, anchor * vector4(1, 1, 0, 0) + found * vector4(0, 0, 1, 0))
        store(forces.slopes, at, as_slopes(mesh, found))
        store(forces.weights_x, at, wx)
        store(forces.weights_y, at, wy)


@subroutine
def spread(mesh: Any, forces: Forces) -> None:
    """Add each anchor's vertical force to the field, with the weights that read its height."""
    field, pitch = mesh.field, mesh.field.shape[1]
    for i in forces.order:
        row, at = load4(forces.weights_x, 4 * i), np.int64(forces.corners[i])
        column = load4(forces.weights_y, 4 * i) * simd.item(forces.on_anchors, 4 * i + 2)
        for share in (each0(column), each1(column), each2(column), each3(column)):
            store(field, at, load4(field, at) + share * row)
            at += pitch


@subroutine
def spread_on_slopes(mesh: Any, anchors: np.ndarray, forces: Forces) -> None:
    """Add forces (along x, along y) that act on the field's slopes. It overwrites them."""
    field, pitch = mesh.field, mesh.field.shape[1]
    _locate(mesh, anchors, forces)
    for at in range(0, anchors.size, simd.LANES):
        into_cell = load(forces.slopes, at)
        (wx, dwx), (wy, dwy) = _spline(each0(into_cell)), _spline(each1(into_cell))
        pull = load(forces.on_anchors, at) * load4(mesh.per_length, 0)
        store(forces.weights_x, at, wx)
        store(forces.weights_y, at, wy)
        store(forces.on_anchors, at, dwx * each0(pull))
        store(forces.slopes, at, dwy * each1(pull))
    for i in forces.order:
        corner = np.int64(forces.corners[i])
        wx, along_x = load4(forces.weights_x, 4 * i), load4(forces.on_anchors, 4 * i)
        for y in range(4):
            at = corner + y * pitch
            row = load4(field, at) + simd.item(forces.weights_y, 4 * i + y) * along_x
            store(field, at, row + simd.item(forces.slopes, 4 * i + y) * wx)
