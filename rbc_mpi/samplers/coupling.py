"""Between anchors and the grid: read the height under each anchor, and hand its force back.

The fast schemes use interpolating cubic B-splines. Height, slope and spread force all come from
the same weights, so the forces are the exact gradient of one energy. The paper uses the nearest
grid site.
"""

import numpy as np

from ..kernels import simd
from ..kernels.compile import inline, kernel
from ..kernels.hartley import transform
from ..kernels.simd import Vec, clear, load4, load8, store, vector4, zip_high, zip_low
from .springs import link_forces
from .state import State
from .system import HALO, Forces, Mesh, System


@kernel
def synthesize(mesh: Mesh, modes: np.ndarray) -> None:
    """From amplitudes to the field on the grid, with its halo."""
    field = mesh.field
    for at in range(0, modes.size, 8):
        store(mesh.spline_modes, at, load8(modes, at) * load8(mesh.deconvolution, at))
    transform(mesh.down, mesh.across, mesh.spline_modes, mesh.halfway, field)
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
    per_area = np.float32(1 / mesh.area)
    for at in range(0, on_modes.size, 8):
        store(on_modes, at, load8(on_modes, at) * load8(mesh.deconvolution, at) * per_area)


@inline
def _corner(mesh: Mesh, cell: Vec) -> int:
    """Where the grid point ``cell`` lies in the field. Even a NaN lands inside."""
    points = load4(mesh.points, 0)
    wrapped = cell - points * simd.floor((cell + 0.5) * load4(mesh.points, 4))
    wrapped = simd.minimum(simd.maximum(wrapped, 0), points - 1)
    return np.int32(wrapped[1]) * mesh.field.shape[1] + np.int32(wrapped[0])


@inline
def _spline(t: float) -> tuple[Vec, Vec]:
    """The four cubic B-spline weights a share ``t`` into a cell, and their derivatives."""
    cubic = vector4(-1 / 6, 1 / 2, -1 / 2, 1 / 6)
    square = vector4(1 / 2, -1, 1 / 2, 0)
    linear = vector4(-1 / 2, 0, 1 / 2, 0)
    constant = vector4(1 / 6, 2 / 3, 1 / 6, 0)
    weights = ((cubic * t + square) * t + linear) * t + constant
    return weights, (3 * cubic * t + 2 * square) * t + linear


@inline
def _totals(a: Vec, b: Vec, c: Vec) -> Vec:
    """(Σa, Σb, Σc, Σc), with fewer shuffles than three sums would take."""
    ac, bc = zip_low(a, c) + zip_high(a, c), zip_low(b, c) + zip_high(b, c)
    return zip_low(ac, bc) + zip_high(ac, bc)


@kernel
def locate(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Find each anchor's 4 × 4 stencil, and how far into its cell the anchor is."""
    per_length = load4(mesh.per_length, 0)
    for i in range(len(anchors)):
        place = load4(anchors, 4 * i) * per_length
        cell = simd.floor(place)
        forces.corners[i] = _corner(mesh, cell - 1)
        store(forces.weights, 8 * i, place - cell)


@kernel
def interpolate(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Set each located anchor's height, slope and weights."""
    field, pitch, per_length = mesh.field, mesh.field.shape[1], load4(mesh.per_length, 0)
    for i in range(len(anchors)):
        wx, dwx = _spline(forces.weights[i, 0])
        wy, dwy = _spline(forces.weights[i, 1])
        at = forces.corners[i]
        a, b = load4(field, at), load4(field, at + pitch)
        c, d = load4(field, at + 2 * pitch), load4(field, at + 3 * pitch)
        row = wy[0] * a + wy[1] * b + wy[2] * c + wy[3] * d
        rise = dwy[0] * a + dwy[1] * b + dwy[2] * c + dwy[3] * d
        found = _totals(row * dwx, rise * wx, row * wx)
        anchors[i, 2] = found[2]
        store(forces.slopes, 4 * i, found * per_length)
        store(forces.weights, 8 * i, wx)
        store(forces.weights, 8 * i + 4, wy)


@kernel
def spread(mesh: Mesh, forces: Forces) -> None:
    """Put each anchor's vertical force on the grid, with the weights that read its height."""
    field, pitch = mesh.field, mesh.field.shape[1]
    clear(field)
    for first in range(3):  # every third anchor, so that successive stencils seldom overlap
        for i in range(first, len(forces.corners), 3):
            row = load4(forces.weights, 8 * i) * forces.on_anchors[i, 2]
            for j in range(4):
                at = forces.corners[i] + j * pitch
                store(field, at, load4(field, at) + forces.weights[i, 4 + j] * row)


@inline
def lateral_force(forces: Forces, i: int) -> Vec:
    """-∂H/∂r, the paper's Eq. 8: the in-plane pull, and the vertical one acting on the slope."""
    pull = load4(forces.on_anchors, 4 * i)
    return pull * vector4(1, 1, 0, 0) + pull[2] * load4(forces.slopes, 4 * i)


@inline
def read_heights(system: System, modes: np.ndarray, anchors: np.ndarray) -> None:
    """Set the anchors' heights and slopes, with spline coupling."""
    synthesize(system.mesh, modes)
    locate(system.mesh, anchors, system.forces)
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
    return simd.floor(anchor * load4(mesh.per_length, 0) + 0.501)


@inline
def site_height(mesh: Mesh, site: Vec) -> float:
    """The field at a grid point."""
    return load4(mesh.field, _corner(mesh, site))[0]


@kernel
def nearest_site_forces(system: System, state: State) -> None:
    """All forces of the springs, with h and its central differences at the nearest grid site."""
    mesh, forces, anchors = system.mesh, system.forces, state.anchors
    field, pitch = mesh.field, mesh.field.shape[1]
    synthesize(mesh, state.modes)
    for i in range(len(anchors)):
        at = forces.corners[i] = _corner(mesh, nearest_site(mesh, load4(anchors, 4 * i)) - 1)
        below, row = load4(field, at), load4(field, at + pitch)
        above = load4(field, at + 2 * pitch)
        anchors[i, 2] = row[1]
        differences = vector4(row[2] - row[0], above[1] - below[1], 0, 0)
        store(forces.slopes, 4 * i, differences * load4(mesh.per_length, 0) * 0.5)
    link_forces(system.springs, anchors, forces.on_anchors)
    clear(field)
    for i in range(len(anchors)):
        at = forces.corners[i] + pitch
        store(field, at, load4(field, at) + vector4(0, forces.on_anchors[i, 2], 0, 0))
    analyse(mesh, forces.on_modes)
