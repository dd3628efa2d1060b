"""Put a replica on a new network, and let slow links tangle it.

The paper starts from a flat membrane on a perfect lattice. The fast schemes start from the
Gaussian states that the flat net and the guide membrane have apart, which leaves the warm-up only
their weak coupling to settle. A closed cell has no flat net, so its anchors start on their sites.
"""

import math
from collections.abc import Callable

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import entry, inline, kernel
from ..kernels.random import BATCH, batch_buffer, fill_normal
from ..kernels.simd import LANES, Vec, clear, copy, fold, load4, load16, store, total, vector4
from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from ..model.patch import Graph
from ..planning.plan import Plan
from ..planning.scales import harmonic_bounds, scales_of
from .guide import Guide, fit_guide
from .links import at_constant_rates, draw_links, list_links, look_ahead, set_stiffness
from .patch import random_place
from .springs import link_forces
from .system import Springs, State, System, four_wide

LEAST_TETHER = 1e-5  # holds loose clusters, whose place is otherwise undetermined
MOST_TETHER = 1e6  # which is as good as a pin
TINY = 1e-20


class Plane:
    """Flat nets with a lane each, which minimise Σ weight (offset + u[head] - u[tail])².

    :func:`relax4` solves 4 lanes, and :func:`relax16` solves 16.
    """

    def __init__(self, anchors: int, links: int, lanes: int) -> None:
        self.weight = aligned((links, lanes))  # stiffness over μ
        self.offset = aligned((links, lanes))
        # For each link with any weight: where it, its tail and its head start.
        self.holding = aligned((links, 3), np.uint32)
        self.u = aligned((anchors, lanes))  # the solution
        self.residual, self.direction, self.response = (aligned(self.u.shape) for _ in range(3))
        self.diagonal = aligned(self.u.shape)  # the inverse of the Laplacian's


def _solver(lanes: int) -> Callable[[Springs, Plane, float, int], Vec]:
    load = load4 if lanes == 4 else load16

    @kernel
    def relax(springs: Springs, plane: Plane, tether: float, iterations: int) -> Vec:
        """Solve by conjugate gradients, with each anchor tied to u = 0 by ``tether``.

        If a lane's offsets are the bonds along some direction, it returns that tension times S/μ.
        """
        weight, holding, u, residual = plane.weight, plane.holding, plane.u, plane.residual
        direction, response, diagonal = plane.direction, plane.response, plane.diagonal
        tether, zero = max(tether, LEAST_TETHER), simd.repeat16(0)
        for at in range(0, u.size, 16):
            for array in (u, residual, direction):
                store(array, at, zero)
            store(diagonal, at, zero + tether)
        count, virial = 0, fold(zero, load(u, 0))
        for link in range(len(weight)):
            tail, head = lanes * springs.tail[link], lanes * springs.head[link]
            w, offset = load(weight, lanes * link), load(plane.offset, lanes * link)
            _pull(residual, head, tail, w * offset)
            store(diagonal, tail, load(diagonal, tail) + w)
            store(diagonal, head, load(diagonal, head) + w)
            holding[count, 0], holding[count, 1], holding[count, 2] = lanes * link, tail, head
            count += total(w) > 0
        squares, keep = zero, virial
        for at in range(0, u.size, 16):
            store(diagonal, at, 1 / load16(diagonal, at))
            squares += load16(residual, at) * load16(residual, at) * load16(diagonal, at)

        error, goal = fold(squares, keep), 1e-5 * total(squares)
        for _ in range(iterations):
            curvature = squares = zero
            for at in range(0, u.size, 16):
                d = load16(residual, at) * load16(diagonal, at) + keep * load16(direction, at)
                store(direction, at, d)
                store(response, at, tether * d)
            for at in range(0, 3 * count, 3):
                tail, head = simd.item(holding, at + 1), simd.item(holding, at + 2)
                stretch = load(direction, head) - load(direction, tail)
                _pull(response, tail, head, load(weight, simd.item(holding, at)) * stretch)
            for at in range(0, u.size, 16):
                curvature += load16(direction, at) * load16(response, at)
            length = error / (fold(curvature, keep) + TINY)
            for at in range(0, u.size, 16):
                store(u, at, load16(u, at) + length * load16(direction, at))
                r = load16(residual, at) - length * load16(response, at)
                store(residual, at, r)
                squares += r * r * load16(diagonal, at)
            keep, error = fold(squares, keep) / (error + TINY), fold(squares, keep)
            if total(error) <= goal:
                break

        for at in range(0, 3 * count, 3):
            link = simd.item(holding, at)
            tail, head = simd.item(holding, at + 1), simd.item(holding, at + 2)
            bond = load(plane.offset, link)
            virial += load(weight, link) * bond * (bond + load(u, head) - load(u, tail))
        return virial

    @kernel
    def _pull(array: np.ndarray, less: int, more: int, value: Vec) -> None:
        store(array, more, load(array, more) + value)
        store(array, less, load(array, less) - value)

    return relax


relax4, relax16 = _solver(4), _solver(16)


class Start:
    """What drawing a start and the flat warm-up need."""

    def __init__(self, case: Case, plan: Plan, graph: Graph, guide: Guide) -> None:
        network, anchors, links = case.network, len(graph.sites), graph.tail.size
        self.guide, self.plane = guide, Plane(anchors, links, 4)
        self.bonds, self.deviates = four_wide(graph.bonds), batch_buffer(2 * links)
        self.cluster = np.zeros(anchors, np.int64)
        self.in_time = case.method == "fsbd"  # whose first step needs the noise of one before it

        self.tether = 0.0  # (k_c + k_d)/(Dμ): anchors follow only what outlasts the links' memory
        self.medium = 0.0  # σ(p)/σ(1) of the even net that those lasting shapes feel, if any
        self.softness = 1.0  # the links' force over their length, as a share of springs.strong
        if law := law_of(case):  # no Gaussian state is close, so anchors start on their sites
            self.tether = MOST_TETHER
            self.softness = max(law.secant(network.bond), 0) / law.typical(network.bond)
        elif case.mobile:
            rate = harmonic_bounds(case).stiff.links.rate
            self.tether = min(rate / (network.diffusion * network.spring), MOST_TETHER)
            if case.links.switching and kinetics_of(case).constant:
                self.medium = scales_of(case).psi

        self.tension = scales_of(case).psi * scales_of(case).intact_tension  # of a closed cell

        self.stride = plan.flat_stride  # FSBD's steps that one move of the flat warm-up stands for
        mobility = network.diffusion * plan.time_step * plan.flat_stride
        self.mobility, self.kick = mobility * (1 + plan.flat_stiffening), (2 * mobility) ** 0.5


@entry
def start_cold(system: System, state: State) -> None:
    """New links, a flat membrane, and anchors on their sites."""
    draw_links(system.switching, state)
    clear(state.modes)
    copy(system.springs.sites, state.anchors)


@inline
def _draw_anchors(system: System, start: Start, state: State) -> None:
    """Sample the flat net by relaxing it with thermal noise added to every link's length.

    Anchors are tethered to the lasting shape. Lanes 0 and 1 hold x and y with that shape and the
    noise. Lanes 2 and 3 hold them without, for the stress.
    """
    springs, plane, shape = system.springs, start.plane, state.anchors
    clear(shape)
    if start.medium > 0:
        # The displacements that outlast the links, from the effective medium. Long waves of the net
        # grow by diffusion, so from the lattice their share of the energy would be missing by an
        # amount that falls only as 1/t. No warm-up of a few relaxation times mends that.
        width = 1 / math.sqrt(start.medium * springs.strong)
        fill_normal(state.noise_generator, start.deviates)
        for link in range(springs.tail.size):
            store(plane.weight, 4 * link, simd.repeat4(1))
            noise = load4(start.deviates, 2 * link) * vector4(width, width, 0, 0)
            store(plane.offset, 4 * link, noise)
        relax4(springs, plane, 0.0, 10 * len(plane.u))
        copy(plane.u, shape)
    fill_normal(state.noise_generator, start.deviates)
    for link in range(springs.tail.size):
        stiffness = springs.stiffness[link]
        store(plane.weight, 4 * link, simd.repeat4(stiffness / springs.strong if stiffness else 0))
        x, y = start.bonds[link, 0], start.bonds[link, 1]
        noise = load4(start.deviates, 2 * link) * (1 / math.sqrt(stiffness) if stiffness else 0)
        noise += load4(shape, 4 * springs.head[link]) - load4(shape, 4 * springs.tail[link])
        store(plane.offset, 4 * link, vector4(x + noise[0], y + noise[1], x, y))
    at_rest = relax4(springs, plane, start.tether, 10 * len(plane.u) if system.mobile else 0)
    at_rest *= springs.strong / system.mesh.area

    held = min(1.0, 3 * system.switching.p)  # the share of the anchors that links hold
    entropy = 0.5 * held * len(plane.u) / system.mesh.area if system.mobile else 0.0
    for axis in range(2):
        state.stress[axis] = start.softness * max(at_rest[2 + axis], 0.0) + entropy
    for i in range(len(plane.u)):
        moved = load4(shape, 4 * i) + load4(plane.u, 4 * i) * vector4(1, 1, 0, 0)
        store(state.anchors, 4 * i, load4(springs.sites, 4 * i) + moved)


@kernel
def _root(cluster: np.ndarray, i: int | np.int64) -> int:
    while cluster[i] != i:
        cluster[i] = cluster[cluster[i]]
        i = cluster[i]
    return int(i)


@kernel
def _settle_links(springs: Springs, state: State) -> None:
    """FSBD starts as if no link had just switched."""
    set_stiffness(springs, state)
    for link in range(state.intact.size):
        state.last_stiffness[link] = springs.stiffness[link]


@kernel
def _draw_waves(system: System, start: Start, state: State) -> None:
    fit_guide(start.guide, system.mesh, state.stress)
    fill_normal(state.noise_generator, system.normals)
    for at in range(0, state.modes.size, 8):
        store(state.modes, at, simd.load8(start.guide.width, at) * simd.load8(system.normals, at))
    if start.in_time:
        fill_normal(state.noise_generator, state.last_normals)


@entry
def start_closed(system: System, start: Start, state: State) -> None:
    """New links, anchors on their sites, and the waves of a cell under the net's mean tension."""
    springs = system.springs
    draw_links(system.switching, state)
    _settle_links(springs, state)
    copy(springs.sites, state.anchors)
    for at in range(0, state.anchors.size, LANES):
        store(state.directions, at, simd.load(springs.sites, at) / springs.radius)
    state.stress[0] = state.stress[1] = start.tension
    _draw_waves(system, start, state)


@entry
def start_warm(system: System, start: Start, state: State) -> None:
    """New links, with anchors and membrane close to their steady state."""
    draw_links(system.switching, state)
    _settle_links(system.springs, state)
    _draw_anchors(system, start, state)
    if system.mobile:  # each cluster goes anywhere: in equilibrium nothing ties it to its sites
        springs, cluster = system.springs, start.cluster
        for i in range(cluster.size):
            cluster[i] = i
        for link in range(springs.tail.size):
            if springs.stiffness[link] > 0 or system.switching.intact_steps > 0:
                tail = _root(cluster, np.int64(springs.tail[link]))
                cluster[tail] = _root(cluster, np.int64(springs.head[link]))
        for i in range(cluster.size):
            if cluster[i] == i:
                store(start.plane.u, 4 * i, random_place(system.mesh, state.event_generator))
        for i in range(cluster.size):
            shift = load4(start.plane.u, 4 * _root(cluster, i))
            store(state.anchors, 4 * i, load4(state.anchors, 4 * i) + shift)
    _draw_waves(system, start, state)


@entry
def advance_flat(system: System, start: Start, state: State, count: int) -> None:
    """Take ``count`` steps of the first part of FSBD's warm-up, which moves only the net.

    Slow links take seconds to tangle the net as it is in the steady state, and the membrane has
    little part in that. Its slopes only make each link a few per cent stiffer, which is put in as a
    constant. So no transform is needed, and the step can be as long as the springs allow. As in
    FSBD, consecutive noises are averaged.
    """
    springs, pull, in_plane = system.springs, system.forces.on_anchors, vector4(1, 1, 0, 0)
    first, end = state.steps[0], state.steps[0] + count
    size = -(-2 * len(state.anchors) // BATCH) * BATCH
    new, last = system.normals[:size], state.last_normals[-size:]
    listed = look_ahead(system.switching, start.stride)
    for taken, now in enumerate(range(first + -first % start.stride, end, start.stride)):
        if taken % listed == 0:
            list_links(system, state, now + listed * start.stride + 0.0, False)
        at_constant_rates(system, state, now + start.stride + 0.0, start.stride)
        link_forces(springs, state.anchors, pull)
        fill_normal(state.noise_generator, new)
        for at in range(0, state.anchors.size, LANES):
            noise = simd.as_pairs(simd.load(new, at >> 1) + simd.load(last, at >> 1))
            change = start.mobility * in_plane * simd.load(pull, at) + start.kick / 2 * noise
            store(state.anchors, at, simd.load(state.anchors, at) + change)
        copy(new, last)

    _settle_links(springs, state)
    state.steps[0] = end
