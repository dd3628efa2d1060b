"""The surface of a closed cell, as kernels work on it. Its methods are those of ``patch.py``.

An anchor has the direction n, and sits at r(n) n (``model/sphere.py``). It diffuses over the
directions with D/R², so forces and shifts here are those of the point R n.

To keep its area, the bilayer flows as it wrinkles, and carries mobile anchors along. A change δc of
the harmonic Y moves them by 2 δc ∇Y/(l(l + 1)), and their sideways forces act back on c through the
same factor. Since that factor depends on n, Boltzmann's distribution holds only if its divergence
is a further force on c. That is −2Y/R for each anchor, which cancels the anchor's gain of room.
"""

import math

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import kernel, method, subroutine
from ..kernels.simd import LANES, Vec, dot, each0, each1, each2, each3, load, load4, store, vector4
from ..model.case import Case
from ..model.sphere import LOWEST_DEGREE, Harmonics
from ..planning.bias import coupling
from .harmonics import Chart, analyse, synthesize
from .splines import Forces, State, interpolate, spread, spread_on_slopes, wave_table

# The flow changes a wave's stiffness by a share of about 4/l², so it ends at this degree.
FLOWING = 48
# Of a chart. The splines' copy of the shortest wave then has 1% of its amplitude; or a quarter, if
# that wave is distorted anyway, by standing for the shorter ones.
EXACT, WITH_SUBGRID = 2.0, 1.2
TINY = 1e-12  # which keeps a pole, and the zeros beyond the last anchor, finite
# arctan(t)/t as a polynomial in t², from the highest power, to 10⁻⁷ for |t| ≤ 1.
_FIT = np.polynomial.Chebyshev.interpolate(lambda u: np.arctan(u**0.5) / u**0.5, 8, [0, 1])
ARCTANGENT = tuple(_FIT.convert(kind=np.polynomial.Polynomial).coef[::-1].round(9).tolist())


class Globe:
    """The charts of the shape and of the flow, and the anchors' frames on them."""

    def __init__(self, case: Case, grid: Harmonics, subgrid_compliance: float) -> None:
        self.nx, self.area, self.radius = grid.nx, grid.area, grid.radius
        bare, degrees, anchors = case.stiffness(grid.k), np.arange(grid.nx), case.network.anchors
        self.bare = wave_table(grid, bare)  # K_k
        self.at_origin = wave_table(grid, grid.along(math.pi / 2))  # on the equator, at φ = 0
        self.deviates = 4  # three would do. Two would need a frame, whose turning makes a drift.

        fineness, exists = WITH_SUBGRID if subgrid_compliance else EXACT, degrees >= LOWEST_DEGREE
        at_anchors = coupling(bare[0], degrees / grid.degree, 0 * degrees, subgrid_compliance)
        self.shape = Chart(grid.nx, exists * at_anchors, fineness, anchors)
        self.lift = 2 / grid.radius if case.mobile else 0.0
        self.flows = case.mobile and case.method == "fsbd" and FLOWING >= LOWEST_DEGREE
        carrying = exists * 2 / np.maximum(degrees * (degrees + 1), 1)
        self.flow = Chart(grid.nx, carrying[: FLOWING + 1], fineness, anchors)
        self.on_flow = Forces(grid, anchors)
        # The flow's chart is coarse, so its successive stencils must come from far apart.
        self.on_flow.order[:] = np.argsort(np.arange(anchors) % math.ceil(anchors / 8), stable=True)

        # Scratch: the amplitudes last read; each anchor's ∇θ and ∇φ; and its force along those.
        self.amplitudes = wave_table(grid)
        self.south, self.east, self.lateral = (aligned((anchors, 4)) for _ in range(3))

    @method
    def read_heights(self, forces: Forces, modes: np.ndarray, state: State) -> None:
        synthesize(self.shape, modes)
        _find_angles(self, state.directions)
        interpolate(self.shape, self.shape.places, forces)
        _set_on_surface(self, modes, state)

    @method
    def hand_back(self, forces: Forces, state: State) -> None:
        _split_forces(self, forces, state)
        simd.clear(self.shape.field)
        spread(self.shape, forces)
        analyse(self.shape, forces.on_modes)
        if self.flows:
            simd.clear(self.flow.field)
            spread_on_slopes(self.flow, self.flow.places, self.on_flow)
            analyse(self.flow, forces.on_modes)

    @method
    def carry(self, state: State) -> None:
        if not self.flows:
            return
        change = self.amplitudes
        for at in range(0, change.size, LANES):
            store(change, at, load(state.modes, at) - load(change, at))
        synthesize(self.flow, change)
        interpolate(self.flow, self.flow.places, self.on_flow)
        for at in range(0, state.anchors.size, LANES):
            shift = _gradient(self, self.on_flow, at)
            self.slide(state, at, shift, shift)

    @method
    def lateral_force(self, forces: Forces, at: int) -> Vec:
        return load(self.lateral, at)

    @method
    def sideways(self, state: State, at: int, vectors: Vec) -> Vec:
        n = load(state.directions, at)
        return (vectors - dot(vectors, n) * n) * vector4(1, 1, 1, 0)

    @method
    def shaken(self, state: State, at: int, deviates: Vec) -> Vec:
        return self.sideways(state, at, deviates)

    @method
    def slide(self, state: State, at: int, shift: Vec, momenta: Vec) -> Vec:
        """Along great circles, by angles that depend on the shifts' lengths alone, as FMC needs."""
        n, turn = load(state.directions, at), shift * (1 / self.radius)
        cosine = 1 / simd.sqrt(dot(n + turn, n + turn) + TINY)
        store(state.directions, at, cosine * (n + turn))
        store(state.anchors, at, load(state.anchors, at) + shift)  # until the heights are read
        return cosine * (momenta - dot(momenta, turn) * n)

    @method
    def complex_modes(self, a: np.ndarray, m: int, n: int) -> tuple[Vec, Vec]:
        return 2 * simd.load8(a, n * a.shape[1] + m), simd.repeat8(0)


@kernel
def _angle(along: Vec, across: Vec, distance: Vec) -> Vec:
    """The angle of a point at this distance, from −π/2 to 3π/2, by the tangent of its half."""
    sign = simd.bits_of(along) & 0x80000000
    t = across / (distance + simd.from_bits(simd.bits_of(along) ^ sign))
    series = simd.repeat(0)
    for coefficient in ARCTANGENT:
        series = series * (t * t) + coefficient
    return math.pi / 2 - simd.from_bits(simd.bits_of(math.pi / 2 - 2 * t * series) ^ sign)


@subroutine
def _find_angles(globe: Globe, directions: np.ndarray) -> None:
    """Each anchor's (θ, φ) on both charts, and the gradients of those two."""
    first, second, third = vector4(1, 0, 0, 0), vector4(0, 1, 0, 0), vector4(0, 0, 1, 0)
    for at in range(0, directions.size, LANES):
        n = load(directions, at)
        x, y, z = each0(n), each1(n), each2(n)
        sine = simd.sqrt(y * y + (x * x + TINY))
        distance, per_sine = sine * second + (1 - second), 1 / sine
        angles = _angle(z * first + x * second, sine * first + y * second, distance)
        store(globe.shape.places, at, angles + load4(globe.shape.pole, 0))
        store(globe.flow.places, at, angles + load4(globe.flow.pole, 0))
        store(globe.south, at, n * (first + second) * (z * per_sine) - sine * third)
        store(globe.east, at, (x * second - y * first) * (per_sine * per_sine))


@subroutine
def _set_on_surface(globe: Globe, modes: np.ndarray, state: State) -> None:
    squares = simd.repeat16(0)
    for at in range(0, modes.size, 16):
        store(globe.amplitudes, at, simd.load16(modes, at))
        squares += simd.load16(modes, at) * simd.load16(modes, at)
    mean = globe.radius - simd.total(squares) / globe.radius
    for at in range(0, state.anchors.size, LANES):
        distance = mean + each2(load(globe.shape.places, at))
        store(state.anchors, at, distance * load(state.directions, at))


@kernel
def _gradient(globe: Globe, forces: Forces, at: int) -> Vec:
    """That of the field which ``forces`` has read, on the unit sphere."""
    slopes = load(forces.slopes, at)
    eastwards = each1(slopes) * load(globe.east, at)
    return simd.multiply_add(each0(slopes), load(globe.south, at), eastwards)


@subroutine
def _split_forces(globe: Globe, forces: Forces, state: State) -> None:
    """Split the links' pull into its outward and its sideways part, and start f_k."""
    per_radius, per_area, all_outwards = 1 / globe.radius, 1 / globe.area, simd.repeat(0)
    cancelled = globe.lift if globe.flows else 0.0
    for at in range(0, state.anchors.size, LANES):
        n, pull = load(state.directions, at), load(forces.on_anchors, at)
        radial, distance = dot(pull, n), dot(load(state.anchors, at), n) * per_radius
        all_outwards += radial + each3(pull)
        outwards = radial + each3(pull) + globe.lift
        tilted = per_radius * outwards * _gradient(globe, forces, at)
        lateral = simd.multiply_add((pull - radial * n) * vector4(1, 1, 1, 0), distance, tilted)
        store(globe.lateral, at, lateral)
        store(forces.on_anchors, at, (outwards - cancelled) * per_area)
        south, east = lateral * load(globe.south, at), lateral * load(globe.east, at)
        store(globe.on_flow.on_anchors, at, per_area * simd.sums_of_four(south, east, south, east))
    # Every wave draws all anchors in, to keep the volume.
    pressure = (simd.total(all_outwards) / 4 + globe.lift * len(state.anchors)) * per_area
    for at in range(0, forces.on_modes.size, LANES):
        store(forces.on_modes, at, -2 * pressure * per_radius * load(globe.amplitudes, at))
