"""FSBD and FMC as Zhang and Brown published them. Heights are read at the nearest grid site.

FSBD takes Euler's step (their Eq. 22), with link events rounded to the nearest step. The error is
of first order in Λ_k K_k Δt, and the nearest site adds about 2% to σ.

A sweep of FMC offers each Fourier mode one Metropolis move, and then each anchor a hop to a
neighbouring grid site. The warm-up tunes every mode's largest move to an acceptance of ½.
A sweep costs modes × anchors.
"""

import math

import numpy as np

from ..kernels import aligned
from ..kernels.compile import entry, inline, kernel
from ..kernels.hartley import padded
from ..kernels.random import uniform
from ..kernels.simd import load4, load8, store, vector4
from ..model.patch import Graph, Grid
from . import patch
from .fsbd import Step, move
from .geometry import span, square_length
from .links import list_links, look_ahead, set_stiffness, switch_links
from .observing import Schedule, observe
from .patch import change_basis, nearest_site, site_height, site_place, synthesize
from .springs import link_forces
from .system import Replica, State, System


@inline
def nearest_site_forces(system: System, state: State) -> None:
    """All forces of the springs."""
    mesh, forces = system.mesh, system.forces
    synthesize(mesh, forces, state.modes)
    patch.read_nearest_sites(mesh, state.anchors, forces)
    link_forces(system.springs, state.anchors, forces.on_anchors)
    patch.spread_to_nearest_sites(mesh, forces)
    patch.analyse(mesh, forces.on_modes)


@entry
def take_steps(
    system: System, step: Step, schedule: Schedule, replica: Replica, count: int
) -> None:
    """Take ``count`` steps."""
    state = replica.state
    listed = look_ahead(system.switching, 1)
    for taken in range(count):
        now = state.steps[0]
        if taken % listed == 0:
            list_links(system, state, now + listed + 0.0, False)
        if system.switching.intact_steps > 0:
            switch_links(system, state, now + 0.5)
            set_stiffness(system.springs, state)  # whole states, not shares of the step
        nearest_site_forces(system, state)
        if schedule.stride and now % schedule.stride == 0:
            observe(system, schedule, replica)
        move(system, step, state)
        state.steps[0] = now + 1


class Moves:
    """The modes to move, who is linked to whom, and scratch space."""

    def __init__(self, graph: Graph, grid: Grid) -> None:
        anchors, links = len(graph.sites), graph.tail.size
        self.modes = np.stack(grid.distinct_modes(), axis=1)  # (m, n), one of each pair k and -k
        angles = (2 * np.pi * np.arange(count) / count for count in (grid.nx, grid.ny))
        circles = (np.array([np.cos(angle), np.sin(angle)], np.float32) for angle in angles)
        self.circle_x, self.circle_y = circles
        # Each anchor's links, one anchor after the other, and where each one's start.
        ends = np.concatenate([graph.tail, graph.head])
        self.links = np.argsort(ends, kind="stable") % links
        self.first_link = np.searchsorted(np.sort(ends), np.arange(anchors + 1))
        self.phase_x = aligned((grid.nx, 2, padded(anchors)))  # exp(i k_x x) at every anchor
        self.phase_y = aligned((grid.ny, 2, padded(anchors)))
        self.lift = aligned(padded(anchors))  # the trial's change of height
        self.holding = aligned(links, np.uint32)  # the links of non-zero stiffness
        self.rise, self.trial_rise = aligned(links), aligned(links)  # Δh across each of those
        self.level = aligned((anchors, 4))  # the anchors without their heights


def first_move_size(system: System, moves: Moves) -> np.ndarray:
    """Each mode's largest move to start from: δ_k² K_k/S = constant, the paper's Eq. 21."""
    bare = system.mesh.bare[moves.modes[:, 1], moves.modes[:, 0]].astype(float)
    return 1.2 / np.sqrt(system.mesh.area * bare)


@kernel
def _tabulate(circle: np.ndarray, site: int, phases: np.ndarray, anchor: int) -> None:
    count, turn = circle.shape[1], 0
    site %= count
    for wave in range(count):
        phases[wave, 0, anchor], phases[wave, 1, anchor] = circle[0, turn], circle[1, turn]
        turn += site - count if turn + site >= count else site


@inline
def _prepare(system: System, moves: Moves, state: State) -> int:
    """Tabulate the waves at the anchors and Δh across the links. Returns how many links hold."""
    springs, count = system.springs, 0
    for i in range(len(state.anchors)):
        site = nearest_site(system.mesh, load4(state.anchors, 4 * i))
        _tabulate(moves.circle_x, int(site[0]), moves.phase_x, i)
        _tabulate(moves.circle_y, int(site[1]), moves.phase_y, i)
        store(moves.level, 4 * i, load4(state.anchors, 4 * i) * vector4(1, 1, 0, 0))
    if springs.curvature:  # its energy is linear in the heights, with these vertical forces
        link_forces(springs, moves.level, system.forces.on_anchors)
    for link in range(springs.tail.size):
        if springs.stiffness[link] > 0:
            moves.holding[count], moves.rise[count] = link, span(springs, state.anchors, link)[2]
            count += 1
    return count


@kernel
def _move_mode(system: System, moves: Moves, state: State, mode: int, holding: int) -> bool:
    mesh, springs, a = system.mesh, system.springs, state.modes
    m, n = moves.modes[mode, 0], moves.modes[mode, 1]
    minus_n, minus_m = mesh.ny - n if n else 0, mesh.nx - m if m else 0
    cosine = state.move_size[mode] * (2 * uniform(state.event_generator) - 1)
    sine = state.move_size[mode] * (2 * uniform(state.event_generator) - 1)
    if n == minus_n and m == minus_m:  # a real mode
        sine, bending = 0.0, 2 * cosine * (a[n, m] + cosine)
    else:
        bending = cosine * (a[n, minus_m] + a[minus_n, m] + cosine)
        bending += sine * (a[n, m] - a[minus_n, minus_m] + sine)

    # The height that 2(cosine · cos k·r + sine · sin k·r) adds at each anchor.
    size = moves.lift.size
    for i in range(0, size, 8):
        x, y = 2 * m * size + i, 2 * n * size + i
        cx, sx = load8(moves.phase_x, x), load8(moves.phase_x, x + size)
        cy, sy = load8(moves.phase_y, y), load8(moves.phase_y, y + size)
        store(moves.lift, i, 2 * cosine * (cx * cy - sx * sy) + 2 * sine * (sx * cy + cx * sy))
    stretching = np.float32(0)
    for j in range(holding):
        link = moves.holding[j]
        change = moves.lift[springs.head[link]] - moves.lift[springs.tail[link]]
        trial = moves.trial_rise[j] = moves.rise[j] + change
        stretching += springs.stiffness[link] * change * (moves.rise[j] + trial)
    cost = mesh.area * mesh.bare[n, m] * bending + stretching / 2
    if springs.curvature:
        for i in range(len(state.anchors)):
            cost -= system.forces.on_anchors[i, 2] * moves.lift[i]
    if cost > 0 and uniform(state.event_generator) >= math.exp(-cost):
        return False

    a[n, minus_m] += cosine
    a[minus_n, m] += cosine
    a[n, m] += sine
    a[minus_n, minus_m] -= sine
    for j in range(holding):
        moves.rise[j] = moves.trial_rise[j]
    return True


@kernel
def _energy_around(system: System, moves: Moves, state: State, i: int) -> float:
    twice = 0.0
    for link in moves.links[moves.first_link[i] : moves.first_link[i + 1]]:
        twice += system.springs.stiffness[link] * square_length(system.springs, state.anchors, link)
    return twice / 2 - system.springs.lift * state.anchors[i, 2]


@inline
def _hop_anchors(system: System, moves: Moves, state: State) -> None:
    mesh, anchors = system.mesh, state.anchors
    synthesize(mesh, system.forces, state.modes)
    for i in range(len(anchors)):
        anchors[i, 2] = site_height(mesh, nearest_site(mesh, load4(anchors, 4 * i)))
    for i in range(len(anchors)):
        old, before = load4(anchors, 4 * i), _energy_around(system, moves, state, i)
        way = int(4 * uniform(state.event_generator))
        site = nearest_site(mesh, old) + vector4(way == 0, way == 1, 0, 0)
        site -= vector4(way == 2, way == 3, 0, 0)
        x, y = site_place(mesh, site)
        store(anchors, 4 * i, vector4(x, y, site_height(mesh, site), 0))
        after = _energy_around(system, moves, state, i)
        if uniform(state.event_generator) >= math.exp(before - after):
            store(anchors, 4 * i, old)


@entry
def sweep(system: System, moves: Moves, schedule: Schedule, replica: Replica, count: int) -> None:
    """Make ``count`` sweeps."""
    mesh, state, counts = system.mesh, replica.state, replica.counts
    set_stiffness(system.springs, state)
    for i in range(len(state.anchors)):  # anchors live on grid sites
        site = nearest_site(mesh, load4(state.anchors, 4 * i))
        state.anchors[i, 0], state.anchors[i, 1] = site_place(mesh, site)
    nearest_site_forces(system, state)
    for _ in range(count):
        holding = _prepare(system, moves, state)
        change_basis(mesh, state.modes)  # a move takes the amplitudes of cas × cas
        for mode in range(len(moves.modes)):
            accepted = _move_mode(system, moves, state, mode, holding)
            if schedule.tuning:
                state.move_size[mode] *= math.exp((accepted - 0.5) * 8 / (20 + state.steps[0]))
            if schedule.stride:
                counts.moves[0] += accepted
                counts.moves[1] += 1
        change_basis(mesh, state.modes)
        if system.mobile:
            _hop_anchors(system, moves, state)
        nearest_site_forces(system, state)
        if schedule.stride:
            observe(system, schedule, replica)
        state.steps[0] += 1
