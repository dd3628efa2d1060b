"""The surface that kernels work on: a flat, periodic box. Its waves, and how anchors feel them.

Arrays over waves hold Hartley amplitudes, which ``model/patch.py`` defines. They are indexed [n, m]
and padded to multiples of eight. An anchor is one vector of four, (x, y, h, 0).

The fast schemes read the heights with interpolating splines (``splines.py``), and the paper at the
nearest grid site. The samplers know a surface only by the methods of its mesh, which ``sphere.py``
has too. Each takes the vector of anchors that starts at ``at``, unless it says otherwise.
"""

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import kernel, method, subroutine
from ..kernels.hartley import padded, plan_stages, transform
from ..kernels.random import uniform
from ..kernels.simd import Vec, each2, load, load4, load8, store, vector4
from ..model.case import Case
from ..model.patch import Grid
from ..planning.bias import coupling
from .splines import (
    HALO,
    Forces,
    State,
    as_slopes,
    corners_of,
    in_cells,
    interpolate,
    spread,
    wave_table,
)


class Mesh:
    """The grid and its transform."""

    def __init__(self, case: Case, grid: Grid, subgrid_compliance: float) -> None:
        self.nx, self.ny = nx, ny = grid.nx, grid.ny
        self.area = grid.area
        self.down, self.across = plan_stages(ny), plan_stages(nx)
        self.points = np.array([nx, ny, 1, 1, 1 / nx, 1 / ny, 1, 1], np.float32)
        self.per_length = np.array([nx / grid.box[0], ny / grid.box[1], 0, 0], np.float32)
        self.skew = np.float32(grid.skew)  # which is 0 unless the box leans
        self.halfway = aligned((padded(nx), padded(ny) + 8))  # scratch, transposed
        self.field = aligned((padded(ny + HALO), padded(nx + HALO)))  # scratch [y, x]

        bare = case.membrane.stiffness(grid.k)
        self.bare = wave_table(grid, bare)  # K_k
        self.at_origin = wave_table(grid, 1.0)  # each wave's value at x = y = 0
        self.deviates = 2  # normal ones that shake an anchor
        # This undoes the spline's smoothing. It is zero at k = 0 and in the padding.
        blur = (2 + np.cos(2 * np.pi * grid.m / nx)) * (2 + np.cos(2 * np.pi * grid.n / ny)) / 9
        at_anchors = coupling(bare, 2 * grid.m / nx, 2 * grid.n / ny, subgrid_compliance)
        self.deconvolution = wave_table(grid, at_anchors / blur if case.scheme == "fast" else 1.0)

    @method
    def read_heights(self, forces: Forces, modes: np.ndarray, state: State) -> None:
        """Set all anchors on the surface that has these amplitudes."""
        synthesize(self, forces, modes)
        interpolate(self, state.anchors, forces)

    @method
    def hand_back(self, forces: Forces, state: State) -> None:
        """From the links' pull on all anchors to the forces on the waves."""
        simd.clear(self.field)
        spread(self, forces)
        analyse(self, forces.on_modes)

    @method
    def carry(self, state: State) -> None:
        """Move all anchors with the bilayer, which does not flow in a flat patch."""

    @method
    def lateral_force(self, forces: Forces, at: int) -> Vec:
        """-∂H/∂r, the paper's Eq. 8: the in-plane pull, and the vertical one acting on a slope."""
        pull = load(forces.on_anchors, at)
        return pull * vector4(1, 1, 0, 0) + each2(pull) * load(forces.slopes, at)

    @method
    def sideways(self, state: State, at: int, vectors: Vec) -> Vec:
        """The part of some vectors along which these anchors can slide."""
        return vectors * vector4(1, 1, 0, 0)

    @method
    def shaken(self, state: State, at: int, deviates: Vec) -> Vec:
        """Random vectors along the surface, from normal deviates."""
        return simd.as_pairs(deviates)

    @method
    def slide(self, state: State, at: int, shift: Vec, momenta: Vec) -> Vec:
        """Move these anchors sideways. Returns what becomes of their momenta along that way."""
        store(state.anchors, at, load(state.anchors, at) + shift)
        return momenta

    @method
    def complex_modes(self, a: np.ndarray, m: int, n: int) -> tuple[Vec, Vec]:
        """Twice the real and imaginary parts of c_k at the eight modes (m, n) to (m + 7, n)."""
        pitch, minus_n, minus_m = a.shape[1], self.ny - n if n else 0, self.nx - m if m else 0
        up, down, back = n * pitch, minus_n * pitch, self.nx - m - 8
        up_back = simd.shift_in(load8(a, up + minus_m), simd.reverse(load8(a, up + back)))
        down_back = simd.shift_in(load8(a, down + minus_m), simd.reverse(load8(a, down + back)))
        return up_back + load8(a, down + m), down_back - load8(a, up + m)


@subroutine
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


@subroutine
def synthesize(mesh: Mesh, forces: Forces, modes: np.ndarray) -> None:
    """From amplitudes to the field on the grid, with its halo. It overwrites f_k."""
    field, spline_modes = mesh.field, forces.on_modes
    for at in range(0, modes.size, simd.LANES):
        store(spline_modes, at, load(modes, at) * load(mesh.deconvolution, at))
    change_basis(mesh, spline_modes)
    transform(mesh.down, mesh.across, spline_modes, mesh.halfway, field)
    for y in range(mesh.ny):
        for x in range(HALO):
            field[y, mesh.nx + x] = field[y, x]
    for at in range(0, HALO * field.shape[1], 8):
        store(field, mesh.ny * field.shape[1] + at, load8(field, at))


@subroutine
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
    for at in range(0, on_modes.size, simd.LANES):
        store(on_modes, at, load(on_modes, at) * load(mesh.deconvolution, at) * per_area)


@kernel
def nearest_site(mesh: Mesh, anchor: Vec) -> Vec:
    """The closest grid point, unwrapped. Half-way sites go up, whatever the rounding."""
    return simd.floor(in_cells(mesh, anchor) + 0.501)


@kernel
def site_place(mesh: Mesh, site: Vec) -> tuple[float, float]:
    """A grid point's x and y."""
    y = site[1] / mesh.per_length[1]
    return site[0] / mesh.per_length[0] + mesh.skew * y, y


@kernel
def site_height(mesh: Mesh, site: Vec) -> float:
    """The field at a grid point."""
    return load4(mesh.field, corners_of(mesh, site)[0])[0]


@kernel
def read_nearest_sites(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Give each anchor the field and its central differences at the nearest grid site."""
    field, pitch = mesh.field, mesh.field.shape[1]
    for i in range(len(anchors)):
        at = forces.corners[i] = corners_of(mesh, nearest_site(mesh, load4(anchors, 4 * i)) - 1)[0]
        below, row = load4(field, at), load4(field, at + pitch)
        above = load4(field, at + 2 * pitch)
        anchors[i, 2] = row[1]
        differences = vector4(row[2] - row[0], above[1] - below[1], 0, 0)
        store(forces.slopes, 4 * i, as_slopes(mesh, differences) * 0.5)


@kernel
def spread_to_nearest_sites(mesh: Mesh, forces: Forces) -> None:
    """Put each anchor's vertical force on the site that gave its height."""
    field = mesh.field
    simd.clear(field)
    for i in range(len(forces.corners)):
        at = forces.corners[i] + field.shape[1]
        store(field, at, load4(field, at) + vector4(0, forces.on_anchors[i, 2], 0, 0))


@kernel
def random_place(mesh: Mesh, generator: np.ndarray) -> Vec:
    """A point anywhere in the box."""
    width, length = mesh.nx / mesh.per_length[0], mesh.ny / mesh.per_length[1]
    return vector4(width * uniform(generator), length * uniform(generator), 0, 0)
