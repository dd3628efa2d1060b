"""Between anchors and the grid: read the height under each anchor, and hand its force back.

The fast schemes use interpolating cubic B-splines. Height, slope and spread force all come from
the same weights, so the forces are the exact gradient of one energy. The paper uses the nearest
grid site.
"""

import numpy as np

from ..kernels import simd
from ..kernels.compile import inline, kernel
from ..kernels.hartley import transform
from ..kernels.simd import (
    LANES,
    Vec,
    clear,
    each0,
    each1,
    each2,
    each3,
    gather,
    item,
    load,
    load4,
    load8,
    store,
    vector4,
    zip4_high,
    zip4_low,
)
from .springs import link_forces
from .state import State
from .system import HALO, Forces, Mesh, System


@kernel
def change_basis(mesh: Mesh, a: np.ndarray) -> None:
    """In a box that leans, from the amplitudes of cas(k·r) to those of cas × cas, or back."""
    if not mesh.skew:
        return
    for n in range(1, (mesh.ny + 1) // 2):
        for m in range(1, (mesh.nx + 1) // 2):
            minus_n, minus_m = mesh.ny - n, mesh.nx - m
            half = np.float32(0.5) * (a[n, m] + a[n, minus_m] + a[minus_n, m] + a[minus_n, minus_m])
            a[n, m], a[minus_n, minus_m] = half - a[minus_n, minus_m], half - a[n, m]
            a[n, minus_m], a[minus_n, m] = half - a[minus_n, m], half - a[n, minus_m]


@inline
def _in_cells(mesh: Mesh, anchors: Vec) -> Vec:
    """Some anchors' places, counted in cells along the grid's two axes."""
    upright = anchors - each1(anchors) * vector4(mesh.skew, 0, 0, 0)
    return upright * load4(mesh.per_length, 0)


@inline
def _as_slopes(mesh: Mesh, rises: Vec) -> Vec:
    """(∂h/∂x, ∂h/∂y, 0, 0), from the rises over a cell along the grid's two axes."""
    slopes = rises * load4(mesh.per_length, 0)
    return slopes - each0(slopes) * vector4(0, mesh.skew, 0, 0)


@kernel
def synthesize(system: System, modes: np.ndarray) -> None:
    """From amplitudes to the field on the grid, with its halo. It overwrites f_k."""
    mesh, field, spline_modes = system.mesh, system.mesh.field, system.forces.on_modes
    for at in range(0, modes.size, LANES):
        store(spline_modes, at, load(modes, at) * load(mesh.deconvolution, at))
    change_basis(mesh, spline_modes)
    transform(mesh.down, mesh.across, spline_modes, mesh.halfway, field)
    for y in range(mesh.ny):
        for x in range(HALO):
            field[y, mesh.nx + x] = field[y, x]
    for at in range(0, HALO * field.shape[1], 8):
        store(field, mesh.ny * field.shape[1] + at, load8(field, at))


@kernel
def analyse(mesh: Mesh, on_modes: np.ndarray) -> None:
    """From forces on the grid to f_k: the transpose of :func:`synthesize`, over the area."""
    field = mesh.field
    for at in range(HALO * field.shape[1] - 8, -8, -8):
        store(field, at, load8(field, at) + load8(field, mesh.ny * field.shape[1] + at))
    for y in range(mesh.ny):
        for x in range(HALO - 1, -1, -1):
            field[y, x] += field[y, mesh.nx + x]
    transform(mesh.down, mesh.across, field, mesh.halfway, on_modes)
    change_basis(mesh, on_modes)
    per_area = np.float32(1 / mesh.area)
    for at in range(0, on_modes.size, LANES):
        store(on_modes, at, load(on_modes, at) * load(mesh.deconvolution, at) * per_area)


@inline
def _corners(mesh: Mesh, cells: Vec) -> Vec:
    """Where some anchors' grid points lie in the field. Even a NaN lands inside."""
    points = load4(mesh.points, 0)
    wrapped = cells - points * simd.floor((cells + 0.5) * load4(mesh.points, 4))
    index = simd.to_index(simd.minimum(simd.maximum(wrapped, 0), points - 1))
    return simd.one_of_four(each1(index) * mesh.field.shape[1] + index)


@inline
def _spline(t: Vec) -> tuple[Vec, Vec]:
    """The four cubic B-spline weights a share ``t`` into a cell, and their derivatives."""
    cubic = vector4(-1 / 6, 1 / 2, -1 / 2, 1 / 6)
    square = vector4(1 / 2, -1, 1 / 2, 0)
    linear = vector4(-1 / 2, 0, 1 / 2, 0)
    constant = vector4(1 / 6, 2 / 3, 1 / 6, 0)
    weights = ((cubic * t + square) * t + linear) * t + constant
    return weights, (3 * cubic * t + 2 * square) * t + linear


@inline
def _totals(a: Vec, b: Vec, c: Vec) -> Vec:
    """Each anchor's (Σa, Σb, Σc, Σc), with fewer shuffles than three sums would take."""
    ac, bc = zip4_low(a, c) + zip4_high(a, c), zip4_low(b, c) + zip4_high(b, c)
    return zip4_low(ac, bc) + zip4_high(ac, bc)


@kernel
def interpolate(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Find each anchor's 4 × 4 stencil. Then set its weights, height and slope."""
    field, pitch, corners = mesh.field, mesh.field.shape[1], forces.corners
    for at in range(0, anchors.size, LANES):
        place = _in_cells(mesh, load(anchors, at))
        store(corners, at >> 2, _corners(mesh, simd.floor(place) - 1))
        store(forces.slopes, at, place - simd.floor(place))  # how far into its cell it is
    for at in range(0, anchors.size, LANES):
        anchor, into_cell, i = load(anchors, at), load(forces.slopes, at), at >> 2
        (wx, dwx), (wy, dwy) = _spline(each0(into_cell)), _spline(each1(into_cell))
        a, b = gather(field, corners, i, 0), gather(field, corners, i, pitch)
        c, d = gather(field, corners, i, 2 * pitch), gather(field, corners, i, 3 * pitch)
        row = each0(wy) * a + each1(wy) * b + each2(wy) * c + each3(wy) * d
        rise = each0(dwy) * a + each1(dwy) * b + each2(dwy) * c + each3(dwy) * d
        found = _totals(row * dwx, rise * wx, row * wx)
        store(anchors, at, anchor * vector4(1, 1, 0, 0) + found * vector4(0, 0, 1, 0))
        store(forces.slopes, at, _as_slopes(mesh, found))
        store(forces.weights_x, at, wx)
        store(forces.weights_y, at, wy)


@kernel
def spread(mesh: Mesh, forces: Forces) -> None:
    """Put each anchor's vertical force on the grid, with the weights that read its height."""
    field, pitch = mesh.field, mesh.field.shape[1]
    clear(field)
    for i in forces.order:
        row, at = load4(forces.weights_x, 4 * i), np.int64(forces.corners[i])
        column = load4(forces.weights_y, 4 * i) * item(forces.on_anchors, 4 * i + 2)
        for share in (each0(column), each1(column), each2(column), each3(column)):
            store(field, at, load4(field, at) + share * row)
            at += pitch


@inline
def lateral_force(forces: Forces, at: int) -> Vec:
    """-∂H/∂r, the paper's Eq. 8: the in-plane pull, and the vertical one acting on the slope."""
    pull = load(forces.on_anchors, at)
    return pull * vector4(1, 1, 0, 0) + each2(pull) * load(forces.slopes, at)


@inline
def read_heights(system: System, modes: np.ndarray, anchors: np.ndarray) -> None:
    """Set the anchors' heights and slopes, with spline coupling."""
    synthesize(system, modes)
    interpolate(system.mesh, anchors, system.forces)


@inline
def forces_at_heights(system: System, anchors: np.ndarray) -> None:
    """All forces of the springs, as in the paper's Eqs. 4 and 8, once the heights are read."""
    link_forces(system.springs, anchors, system.forces.on_anchors)
    spread(system.mesh, system.forces)
    analyse(system.mesh, system.forces.on_modes)


@kernel
def spline_forces(system: System, modes: np.ndarray, anchors: np.ndarray) -> None:
    """Both of those, for kernels that need the forces in several places."""
    read_heights(system, modes, anchors)
    forces_at_heights(system, anchors)


@inline
def nearest_site(mesh: Mesh, anchor: Vec) -> Vec:
    """The closest grid point, unwrapped. Half-way sites go up, whatever the rounding."""
    return simd.floor(_in_cells(mesh, anchor) + 0.501)


@inline
def site_place(mesh: Mesh, site: Vec) -> tuple[float, float]:
    """A grid point's x and y."""
    y = site[1] / mesh.per_length[1]
    return site[0] / mesh.per_length[0] + mesh.skew * y, y


@inline
def site_height(mesh: Mesh, site: Vec) -> float:
    """The field at a grid point."""
    return load4(mesh.field, _corners(mesh, site)[0])[0]


@kernel
def nearest_site_forces(system: System, state: State) -> None:
    """All forces of the springs, with h and its central differences at the nearest grid site."""
    mesh, forces, anchors = system.mesh, system.forces, state.anchors
    field, pitch = mesh.field, mesh.field.shape[1]
    synthesize(system, state.modes)
    for i in range(len(anchors)):
        at = forces.corners[i] = _corners(mesh, nearest_site(mesh, load4(anchors, 4 * i)) - 1)[0]
        below, row = load4(field, at), load4(field, at + pitch)
        above = load4(field, at + 2 * pitch)
        anchors[i, 2] = row[1]
        differences = vector4(row[2] - row[0], above[1] - below[1], 0, 0)
        store(forces.slopes, 4 * i, _as_slopes(mesh, differences) * 0.5)
    link_forces(system.springs, anchors, forces.on_anchors)
    clear(field)
    for i in range(len(anchors)):
        at = forces.corners[i] + pitch
        store(field, at, load4(field, at) + vector4(0, forces.on_anchors[i, 2], 0, 0))
    analyse(mesh, forces.on_modes)
