"""The surface that kernels work on: a flat, periodic box. Its waves, and how anchors feel them.

Arrays over waves hold Hartley amplitudes, which ``model/patch.py`` defines. They are indexed [n, m]
and padded to multiples of eight. An anchor is one vector of four, (x, y, h, 0).

The fast schemes read the height under each anchor, and hand its force back, with interpolating
cubic B-splines. Height, slope and spread force all come from the same weights, so the forces are
the exact gradient of one energy. The paper uses the nearest grid site.
"""

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import inline, kernel, subroutine
from ..kernels.hartley import padded, plan_stages, transform
from ..kernels.random import uniform
from ..kernels.simd import Vec, each0, each1, each2, each3, load, load4, load8, store, vector4
from ..model.case import Case
from ..model.patch import Graph, Grid
from ..planning.bias import coupling
from ..planning.scales import harmonic_bounds
from ..theory.net import fast_limit

HALO = 3  # rows and columns repeated past the box's edge, so that no stencil wraps


def wave_table(grid: Grid, values: np.ndarray | float = 0.0) -> np.ndarray:
    """Values over waves, laid out for kernels, with zero at k = 0."""
    table = aligned((padded(grid.ny), padded(grid.nx)))
    table[: grid.ny, : grid.nx] = values
    table[0, 0] = 0
    return table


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
        # This undoes the spline's smoothing. It is zero at k = 0 and in the padding.
        blur = (2 + np.cos(2 * np.pi * grid.m / nx)) * (2 + np.cos(2 * np.pi * grid.n / ny)) / 9
        at_anchors = coupling(bare, 2 * grid.m / nx, 2 * grid.n / ny, subgrid_compliance)
        self.deconvolution = wave_table(grid, at_anchors / blur if case.scheme == "fast" else 1.0)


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
def _in_cells(mesh: Mesh, anchors: Vec) -> Vec:
    """Some anchors' places, counted in cells along the grid's two axes."""
    upright = anchors - each1(anchors) * vector4(mesh.skew, 0, 0, 0)
    return upright * load4(mesh.per_length, 0)


@kernel
def _as_slopes(mesh: Mesh, rises: Vec) -> Vec:
    """(∂h/∂x, ∂h/∂y, 0, 0), from the rises over a cell along the grid's two axes."""
    slopes = rises * load4(mesh.per_length, 0)
    return slopes - each0(slopes) * vector4(0, mesh.skew, 0, 0)


@kernel
def _corners(mesh: Mesh, cells: Vec) -> Vec:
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


@subroutine
def interpolate(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Find each anchor's 4 × 4 stencil. Then set its weights, height and slope."""
    field, pitch, corners = mesh.field, mesh.field.shape[1], forces.corners
    for at in range(0, anchors.size, simd.LANES):
        place = _in_cells(mesh, load(anchors, at))
        store(corners, at >> 2, _corners(mesh, simd.floor(place) - 1))
        store(forces.slopes, at, place - simd.floor(place))  # how far into its cell it is
    for at in range(0, anchors.size, simd.LANES):
        anchor, into_cell, i = load(anchors, at), load(forces.slopes, at), at >> 2
        (wx, dwx), (wy, dwy) = _spline(each0(into_cell)), _spline(each1(into_cell))
        a, b = simd.gather(field, corners, i, 0), simd.gather(field, corners, i, pitch)
        c, d = simd.gather(field, corners, i, 2 * pitch), simd.gather(field, corners, i, 3 * pitch)
        row = simd.multiply_add(each0(wy), a, each1(wy) * b) + each2(wy) * c + each3(wy) * d
        rise = simd.multiply_add(each0(dwy), a, each1(dwy) * b) + each2(dwy) * c + each3(dwy) * d
        # Each anchor's sums of these three, with fewer shuffles than one at a time would take.
        along_x, along_y, height = row * dwx, rise * wx, row * wx
        xh = simd.zip4_low(along_x, height) + simd.zip4_high(along_x, height)
        yh = simd.zip4_low(along_y, height) + simd.zip4_high(along_y, height)
        found = simd.zip4_low(xh, yh) + simd.zip4_high(xh, yh)
        store(anchors, at, anchor * vector4(1, 1, 0, 0) + found * vector4(0, 0, 1, 0))
        store(forces.slopes, at, _as_slopes(mesh, found))
        store(forces.weights_x, at, wx)
        store(forces.weights_y, at, wy)


@subroutine
def spread(mesh: Mesh, forces: Forces) -> None:
    """Put each anchor's vertical force on the grid, with the weights that read its height."""
    field, pitch = mesh.field, mesh.field.shape[1]
    simd.clear(field)
    for i in forces.order:
        row, at = load4(forces.weights_x, 4 * i), np.int64(forces.corners[i])
        column = load4(forces.weights_y, 4 * i) * simd.item(forces.on_anchors, 4 * i + 2)
        for share in (each0(column), each1(column), each2(column), each3(column)):
            store(field, at, load4(field, at) + share * row)
            at += pitch


@inline
def read_heights(mesh: Mesh, forces: Forces, modes: np.ndarray, anchors: np.ndarray) -> None:
    """Set the anchors' heights and slopes, with spline coupling."""
    synthesize(mesh, forces, modes)
    interpolate(mesh, anchors, forces)


@kernel
def lateral_force(forces: Forces, at: int) -> Vec:
    """-∂H/∂r, the paper's Eq. 8: the in-plane pull, and the vertical one acting on the slope."""
    pull = load(forces.on_anchors, at)
    return pull * vector4(1, 1, 0, 0) + each2(pull) * load(forces.slopes, at)


@kernel
def nearest_site(mesh: Mesh, anchor: Vec) -> Vec:
    """The closest grid point, unwrapped. Half-way sites go up, whatever the rounding."""
    return simd.floor(_in_cells(mesh, anchor) + 0.501)


@kernel
def site_place(mesh: Mesh, site: Vec) -> tuple[float, float]:
    """A grid point's x and y."""
    y = site[1] / mesh.per_length[1]
    return site[0] / mesh.per_length[0] + mesh.skew * y, y


@kernel
def site_height(mesh: Mesh, site: Vec) -> float:
    """The field at a grid point."""
    return load4(mesh.field, _corners(mesh, site)[0])[0]


@kernel
def read_nearest_sites(mesh: Mesh, anchors: np.ndarray, forces: Forces) -> None:
    """Give each anchor the field and its central differences at the nearest grid site."""
    field, pitch = mesh.field, mesh.field.shape[1]
    for i in range(len(anchors)):
        at = forces.corners[i] = _corners(mesh, nearest_site(mesh, load4(anchors, 4 * i)) - 1)[0]
        below, row = load4(field, at), load4(field, at + pitch)
        above = load4(field, at + 2 * pitch)
        anchors[i, 2] = row[1]
        differences = vector4(row[2] - row[0], above[1] - below[1], 0, 0)
        store(forces.slopes, 4 * i, _as_slopes(mesh, differences) * 0.5)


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


@kernel
def complex_modes(mesh: Mesh, a: np.ndarray, m: int, n: int) -> tuple[Vec, Vec]:
    """Twice the real and imaginary parts of c_k at the eight modes (m, n) to (m + 7, n)."""
    pitch, minus_n, minus_m = a.shape[1], mesh.ny - n if n else 0, mesh.nx - m if m else 0
    up, down, back = n * pitch, minus_n * pitch, mesh.nx - m - 8
    up_back = simd.shift_in(load8(a, up + minus_m), simd.reverse(load8(a, up + back)))
    down_back = simd.shift_in(load8(a, down + minus_m), simd.reverse(load8(a, down + back)))
    return up_back + load8(a, down + m), down_back - load8(a, up + m)


@kernel
def at_origin(amplitudes: np.ndarray) -> float:
    """The field at x = y = 0, where every cas is 1."""
    value = load8(amplitudes, 0)
    for at in range(8, amplitudes.size, 8):
        value += load8(amplitudes, at)
    return simd.total(value)


class Guide:
    """A membrane of stiffness K_k + W_k, where W_k = min(σ_x k_x² + σ_y k_y², ceiling).

    It resembles the one on the current network, and shapes starting points and Monte Carlo moves.
    A poor likeness costs time, never accuracy.
    """

    def __init__(self, case: Case, graph: Graph, grid: Grid) -> None:
        soft = harmonic_bounds(case).soft
        spring = soft.network.spring * float(fast_limit(soft.links.p, soft.links.weak))
        # Waves shorter than a link feel each spring in full.
        self.ceiling = 2 * spring * graph.tail.size / grid.area
        self.kx_squared = wave_table(grid, grid.kx**2)
        self.ky_squared = wave_table(grid, grid.ky**2)
        # The amplitudes' standard deviation and its inverse, which fit_guide sets for each mode.
        self.width, self.per_width = wave_table(grid), wave_table(grid)


@kernel
def is_mode(mesh: Mesh, at: int) -> Vec:
    """One for a mode, and zero at k = 0 and in the padding."""
    return simd.minimum(load(mesh.deconvolution, at), 1)


@kernel
def fit_guide(guide: Guide, mesh: Mesh, stress: np.ndarray) -> None:
    """Set the guide's tensions to ``stress``."""
    for at in range(0, mesh.bare.size, simd.LANES):
        tension = stress[0] * load(guide.kx_squared, at) + stress[1] * load(guide.ky_squared, at)
        stiffness = load(mesh.bare, at) + simd.minimum(tension, guide.ceiling)
        per_width, real = simd.sqrt(mesh.area * stiffness), is_mode(mesh, at)
        store(guide.per_width, at, per_width)
        store(guide.width, at, real / (per_width + (1 - real)))
