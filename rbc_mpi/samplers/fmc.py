"""Fourier Monte Carlo with whole-field moves, by Hamiltonian Monte Carlo.

A sweep draws velocities for all modes and anchors, follows Newton's equations for a quarter
period, and puts the outcome to the Metropolis test, so it has no step bias. Each mode's mass is
its stiffness in the guide membrane. All modes of the guide then swing with one frequency, and
that motion is an exact rotation. Only the rest of the force is integrated in steps.

Links in detailed balance are drawn afresh before each sweep, at their present lengths.
"""

import math

import numpy as np

from ..kernels import aligned, simd
from ..kernels.compile import entry, inline, kernel
from ..kernels.random import fill_normal, uniform
from ..kernels.simd import LANES, copy, load, load4, load8, store, total, widen
from .guide import Guide, fit_guide
from .links import list_links, redraw_links
from .observing import Schedule, observe
from .springs import link_energy, spline_forces
from .system import Replica, State, System

ACCEPTANCE = 0.8  # what the warm-up aims at


class Trajectory:
    """Scratch space of one move."""

    def __init__(self, system: System, guide: Guide, reach: int) -> None:
        waves, anchors = system.mesh.bare.shape, system.springs.sites.shape
        self.guide, self.reach = guide, reach  # the quarter periods of a sweep that is not sampled
        self.momenta, self.anchor_momenta = aligned(waves), aligned(anchors)  # in thermal units
        self.inverse_root_mass = aligned(anchors)  # µm
        self.old_modes, self.old_anchors = aligned(waves), aligned(anchors)
        self.old_directions = aligned(anchors)


def first_move_size(system: System) -> np.ndarray:
    """The step to start from, in radians. The energy error grows as anchors × step⁴."""
    return np.array([1.3 * len(system.springs.sites) ** -0.25])


@kernel
def _weigh_anchors(system: System, inverse_root_mass: np.ndarray) -> None:
    """An anchor's mass is the stiffness of its links, so that it too swings at frequency one."""
    springs, masses = system.springs, inverse_root_mass
    for at in range(0, masses.size, LANES):
        store(masses, at, simd.repeat(0.3 * springs.strong))
    for link in springs.acting[: springs.acting_count[0]]:
        for at in (springs.tail_at[link], springs.head_at[link]):
            store(masses, at, load4(masses, at) + springs.stiffness[link])
    for at in range(0, masses.size, LANES):
        store(masses, at, 1 / simd.sqrt(load(masses, at)) if system.mobile else simd.repeat(0))


@kernel
def _energy(system: System, path: Trajectory, state: State) -> float:
    """Bending and springs, as in the paper's Eq. 1, and motion; in kT."""
    modes, anchors = widen(simd.repeat8(0)), widen(simd.repeat4(0))
    for at in range(0, state.modes.size, 8):
        a, momentum = load8(state.modes, at), load8(path.momenta, at)
        modes += widen(system.mesh.area * load8(system.mesh.bare, at) * a * a + momentum * momentum)
    for at in range(0, state.anchors.size, 4):
        anchors += widen(load4(path.anchor_momenta, at) * load4(path.anchor_momenta, at))
    return (total(modes) + total(anchors)) / 2 + link_energy(system.springs, state.anchors)


@kernel
def _kick(system: System, path: Trajectory, state: State, angle: float) -> None:
    """Apply the forces, less the guide's own."""
    mesh, forces = system.mesh, system.forces
    for at in range(0, state.modes.size, LANES):
        a, width = load(state.modes, at), load(path.guide.width, at)
        force = (load(forces.on_modes, at) - load(mesh.bare, at) * a) * width * mesh.area
        force += a * load(path.guide.per_width, at)
        store(path.momenta, at, load(path.momenta, at) + angle * force)
    for at in range(0, state.anchors.size, LANES):
        push = angle * (load(path.inverse_root_mass, at) * mesh.lateral_force(forces, at))
        store(path.anchor_momenta, at, load(path.anchor_momenta, at) + push)


@kernel
def _swing(system: System, path: Trajectory, state: State, angle: float) -> None:
    """Rotate every mode as the guide would, and let the anchors coast."""
    cosine, sine = math.cos(angle), math.sin(angle)
    for at in range(0, state.modes.size, LANES):
        a, momentum = load(state.modes, at), load(path.momenta, at)
        store(state.modes, at, cosine * a + sine * momentum * load(path.guide.width, at))
        store(path.momenta, at, cosine * momentum - sine * a * load(path.guide.per_width, at))
    for at in range(0, state.anchors.size if system.mobile else 0, LANES):
        momenta = load(path.anchor_momenta, at)
        shift = angle * (load(path.inverse_root_mass, at) * momenta)
        store(path.anchor_momenta, at, system.mesh.slide(state, at, shift, momenta))


@inline
def _sweep(system: System, path: Trajectory, state: State, reach: int) -> tuple[bool, float]:
    """One move: whether it was accepted, and with what probability. Forces follow the state."""
    copy(state.modes, path.old_modes)
    copy(state.anchors, path.old_anchors)
    copy(state.directions, path.old_directions)
    normals, waves = system.normals, state.modes.size
    fill_normal(state.noise_generator, normals)
    for at in range(0, waves, LANES):
        store(path.momenta, at, load(normals, at) * load(path.guide.is_mode, at))
    for at in range(0, state.anchors.size, LANES):
        deviates = load(normals, waves + (at * system.mesh.deviates >> 2))
        store(path.anchor_momenta, at, system.mesh.shaken(state, at, deviates))
    before = _energy(system, path, state)

    # The length is varied, against resonances.
    length = math.pi / 2 * (reach - 0.2 + 0.4 * uniform(state.event_generator))
    leaps = math.ceil(length / state.move_size[0])
    angle = length / leaps
    _kick(system, path, state, angle / 2)
    for leap in range(leaps):
        _swing(system, path, state, angle)
        spline_forces(system, state.modes, state)
        _kick(system, path, state, angle if leap < leaps - 1 else angle / 2)

    rise = _energy(system, path, state) - before
    probability = math.exp(-max(rise, 0.0)) if math.isfinite(rise) else 0.0
    if uniform(state.event_generator) < probability:
        return True, probability
    copy(path.old_modes, state.modes)
    copy(path.old_anchors, state.anchors)
    copy(path.old_directions[: len(state.directions)], state.directions)
    spline_forces(system, state.modes, state)
    return False, probability


@entry
def advance(
    system: System, path: Trajectory, schedule: Schedule, replica: Replica, count: int
) -> None:
    """Make ``count`` sweeps."""
    state, counts = replica.state, replica.counts
    list_links(system, state, math.inf, False)
    fit_guide(path.guide, system.mesh, state.stress)
    _weigh_anchors(system, path.inverse_root_mass)
    spline_forces(system, state.modes, state)
    for _ in range(count):
        if system.switching.intact_steps > 0:
            redraw_links(system, state)
            _weigh_anchors(system, path.inverse_root_mass)
            spline_forces(system, state.modes, state)
        accepted, probability = _sweep(system, path, state, 1 if schedule.stride else path.reach)
        if schedule.tuning:
            tuned = state.move_size[0] * math.exp(0.15 * (probability - ACCEPTANCE))
            state.move_size[0] = min(tuned, math.pi / 2)
        if schedule.stride:
            observe(system, schedule, replica)
            counts.moves[0] += accepted
            counts.moves[1] += 1
        state.steps[0] += 1
