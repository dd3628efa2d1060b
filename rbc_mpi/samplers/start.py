"""Put a replica on a new network.

The paper starts from a flat membrane on a perfect lattice. The fast schemes start from the
Gaussian states that the flat net and the guide membrane have apart, which leaves the warm-up only
their weak coupling to settle.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.compile import entry, inline, kernel
from ..kernels.random import batch_buffer, fill_normal, uniform
from ..kernels.simd import clear, copy, load4, load8, repeat4, store, vector4
from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from ..model.patch import Graph
from ..planning.scales import harmonic_bounds, scales_of
from .guide import Guide, fit_guide
from .links import draw_links, set_stiffness
from .plane import Plane, make_plane, relax4
from .state import State
from .system import System, four_wide


class Start(NamedTuple):
    """What drawing a start needs."""

    guide: Guide
    plane: Plane
    bonds: np.ndarray  # [link, 4]
    tether: float  # (k_c + k_d)/(Dμ): anchors follow only what outlasts the links' memory
    medium: float  # σ(p)/σ(1) of the even net that those lasting shapes feel, or 0 for none
    softness: float  # the links' force over their length, as a share of ``springs.strong``
    deviates: np.ndarray  # two for each link
    cluster: np.ndarray  # [anchor]
    in_time: bool  # whether FSBD follows, whose first step needs the noise of one before it


def make_start(case: Case, graph: Graph, guide: Guide) -> Start:
    """Allocate what drawing a start needs."""
    network, anchors, links = case.network, len(graph.sites), graph.tail.size
    tether, medium, softness = 0.0, 0.0, 1.0
    if law := law_of(case):  # no Gaussian state is close, so anchors start on their sites
        tether, softness = 1e6, max(law.secant(network.bond), 0) / law.typical(network.bond)
    elif case.mobile:
        tether = harmonic_bounds(case)[1].links.rate / (network.diffusion * network.spring)
        if case.links.switching and kinetics_of(case).constant:
            medium = scales_of(case).psi
    return Start(
        guide=guide,
        plane=make_plane(anchors, links, 4),
        bonds=four_wide(graph.bonds),
        tether=min(tether, 1e6),
        medium=medium,
        softness=softness,
        deviates=batch_buffer(2 * links),
        cluster=np.zeros(anchors, np.int64),
        in_time=case.method == "fsbd",
    )


@entry
def start_flat(system: System, state: State) -> None:
    """New links, a flat membrane, and anchors on their sites."""
    draw_links(system.switching, state)
    clear(state.modes)
    copy(system.springs.sites, state.anchors)


@kernel
def _draw_lasting_shape(system: System, start: Start, state: State) -> None:
    """Put in ``state.anchors`` the displacements that outlast the links, from the effective medium.

    Long waves of the net grow by diffusion, so from the lattice their share of the energy would be
    missing by an amount that falls only as 1/t. No warm-up of a few relaxation times mends that.
    """
    springs, plane = system.springs, start.plane
    width = 1 / math.sqrt(start.medium * springs.strong)
    fill_normal(state.noise_generator, start.deviates)
    for link in range(springs.tail.size):
        store(plane.weight, 4 * link, repeat4(1))
        store(plane.offset, 4 * link, load4(start.deviates, 2 * link) * vector4(width, width, 0, 0))
    relax4(springs, plane, 0.0, 10 * len(plane.u))
    copy(plane.u, state.anchors)


@kernel
def _draw_anchors(system: System, start: Start, state: State) -> None:
    """Sample the flat net by relaxing it with thermal noise added to every link's length.

    Anchors are tethered to the lasting shape. Lanes 0 and 1 hold x and y with that shape and the
    noise. Lanes 2 and 3 hold them without, for the stress.
    """
    springs, plane, shape = system.springs, start.plane, state.anchors
    clear(shape)
    if start.medium > 0:
        _draw_lasting_shape(system, start, state)
    fill_normal(state.noise_generator, start.deviates)
    for link in range(springs.tail.size):
        stiffness = springs.stiffness[link]
        store(plane.weight, 4 * link, repeat4(stiffness / springs.strong if stiffness else 0))
        x, y = start.bonds[link, 0], start.bonds[link, 1]
        noise = load4(start.deviates, 2 * link) * (1 / math.sqrt(stiffness) if stiffness else 0)
        noise += load4(shape, 4 * springs.head[link]) - load4(shape, 4 * springs.tail[link])
        store(plane.offset, 4 * link, vector4(x + noise[0], y + noise[1], x, y))
    at_rest = relax4(springs, plane, start.tether, 10 * len(plane.u) if system.mobile else 0)
    at_rest *= springs.strong / system.mesh.area

    held = min(1.0, 3 * system.switching.p)  # the share of the anchors that links hold
    entropy = 0.5 * held * len(plane.u) / system.mesh.area * system.mobile
    for axis in range(2):
        state.stress[axis] = start.softness * max(at_rest[2 + axis], 0.0) + entropy
    for i in range(len(plane.u)):
        moved = load4(shape, 4 * i) + load4(plane.u, 4 * i) * vector4(1, 1, 0, 0)
        store(state.anchors, 4 * i, load4(springs.sites, 4 * i) + moved)


@inline
def _root(cluster: np.ndarray, i: int | np.int64) -> int:
    while cluster[i] != i:
        cluster[i] = cluster[cluster[i]]
        i = cluster[i]
    return int(i)


@kernel
def _scatter_clusters(system: System, start: Start, state: State) -> None:
    """Move each cluster anywhere in the box: in equilibrium nothing ties it to its sites."""
    springs, mesh, cluster = system.springs, system.mesh, start.cluster
    for i in range(cluster.size):
        cluster[i] = i
    for link in range(springs.tail.size):
        if springs.stiffness[link] > 0 or system.switching.intact_steps > 0:
            tail = _root(cluster, np.int64(springs.tail[link]))
            cluster[tail] = _root(cluster, np.int64(springs.head[link]))
    width, length = mesh.nx / mesh.per_length[0], mesh.ny / mesh.per_length[1]
    for i in range(cluster.size):
        if cluster[i] == i:
            x, y = width * uniform(state.event_generator), length * uniform(state.event_generator)
            store(start.plane.u, 4 * i, vector4(x, y, 0, 0))
    for i in range(cluster.size):
        shift = load4(start.plane.u, 4 * _root(cluster, i))
        store(state.anchors, 4 * i, load4(state.anchors, 4 * i) + shift)


@entry
def start_warm(system: System, start: Start, state: State) -> None:
    """New links, with anchors and membrane close to their steady state."""
    draw_links(system.switching, state)
    set_stiffness(system.springs, state)
    for link in range(state.intact.size):
        state.last_stiffness[link] = system.springs.stiffness[link]
    _draw_anchors(system, start, state)
    if system.mobile:
        _scatter_clusters(system, start, state)
    fit_guide(start.guide, system.mesh, state.stress)
    fill_normal(state.noise_generator, system.normals)
    for at in range(0, state.modes.size, 8):
        store(state.modes, at, load8(start.guide.width, at) * load8(system.normals, at))
    if start.in_time:
        fill_normal(state.noise_generator, state.last_normals)
