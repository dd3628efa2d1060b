"""Fourier-space Brownian dynamics with a long step.

It solves the paper's Eqs. 11 and 7. A wave has the amplitude a_k (``model/patch.py``), the bare
stiffness K_k and the mobility Λ_k, in a box of area S. An anchor has the place r_i and the
diffusion constant D. The springs' forces are f_k and F_i, and z and g are normal deviates. Bending
is integrated exactly, and consecutive noises are averaged (Leimkuhler and Matthews,
arXiv:1203.5428):

    M_k = (1 - exp(-Λ_k K_k Δt))/K_k
    a_k ← a_k + M_k (f_k - K_k a_k) + √(2 M_k/S) (z_k(n) + z_k(n + 1))/2
    r_i ← r_i + D Δt F_i + √(2 D Δt) (g_i(n) + g_i(n + 1))/2

With pinned anchors and frozen links the steady spectrum is exact at any stable step. Mobile
anchors leave an error of second order in Δt.

Averaged noise does for thermal motion what a midpoint rule would, but not for the motion that
switching drives. So that part of the anchors' step, w, is tracked, and they are kept half of it
ahead, with the links' Laplacian L:

    δw = D Δt (the change of F through switching - L w),      w ← w + δw,      r ← r + δw/2

The membrane, too, would yield to that change of force within the step. So each anchor's height is
moved by a compliance times the change, for this step only (``planning/bias.py``).

Links in detailed balance need no such leads. Their events and the step above each keep Boltzmann's
distribution, and a lead would spoil that. So both are scaled by ``links.drive``.
"""

import numpy as np

from ..kernels.compile import entry, inline, kernel
from ..kernels.random import fill_normal
from ..kernels.simd import LANES, Vec, copy, load, store
from ..model.case import Case
from ..model.patch import Grid
from ..planning.plan import Plan
from ..theory.membrane import mobility_of
from .links import list_links, look_ahead, switch_links
from .observing import Schedule, observe
from .splines import wave_table
from .springs import force_change, forces_at_heights
from .system import Replica, State, System


class Step:
    """How far forces and noise move things in one step of either scheme. Euler's M_k is Λ_k Δt."""

    def __init__(self, case: Case, grid: Grid, plan: Plan) -> None:
        step_mobility = mobility_of(grid, case.membrane) * plan.time_step
        if case.scheme == "fast":
            bare = case.stiffness(np.where(grid.k > 0, grid.k, 1.0))  # wave_table drops k = 0
            step_mobility = -np.expm1(-step_mobility * bare) / bare
        self.step_mobility = wave_table(grid, step_mobility)  # M_k
        self.kick = wave_table(grid, np.sqrt(2 * step_mobility / grid.area))
        self.anchor_mobility = case.network.diffusion * plan.time_step
        self.anchor_kick = (2 * self.anchor_mobility) ** 0.5
        self.memory = 0.5 if case.scheme == "fast" else 0.0  # the last step's share of the noise
        self.lead = case.links.drive / 2  # the share of w by which the anchors are kept ahead
        self.height_lead = case.links.drive * plan.height_lead  # µm²/kT


@kernel
def _noise(step: Step, state: State, new: Vec, at: int) -> Vec:
    return (1 - step.memory) * new + step.memory * load(state.last_normals, at)


@kernel
def move(system: System, step: Step, state: State) -> None:
    """Draw new noise, and move the membrane and the anchors under it and ``system.forces``."""
    modes, mesh, forces, normals = state.modes, system.mesh, system.forces, system.normals
    fill_normal(state.noise_generator, normals)
    for at in range(0, modes.size, LANES):
        a, new = load(modes, at), load(normals, at)
        force = load(forces.on_modes, at) - load(mesh.bare, at) * a
        kick = load(step.kick, at) * _noise(step, state, new, at)
        store(modes, at, a + (load(step.step_mobility, at) * force + kick))
        store(state.last_normals, at, new)
    if step.anchor_mobility > 0:
        mesh.carry(state)
        for at in range(0, state.anchors.size, LANES):
            place = modes.size + (at * mesh.deviates >> 2)
            noise = mesh.shaken(state, at, _noise(step, state, load(normals, place), place))
            kick = step.anchor_kick * noise
            mesh.slide(
                state, at, step.anchor_mobility * mesh.lateral_force(forces, at) + kick, kick
            )
    copy(normals[modes.size :], state.last_normals[modes.size :])


@inline
def _move_to_midstep(system: System, step: Step, state: State) -> None:
    """Update the drift w that switching causes, and keep the anchors ahead by half of it."""
    mesh, change = system.mesh, system.forces.on_anchors
    force_change(system, state, change)
    if step.anchor_mobility > 0:
        for at in range(0, change.size, LANES):
            more = step.anchor_mobility * mesh.sideways(state, at, load(change, at))
            store(state.drift, at, mesh.sideways(state, at, load(state.drift, at) + more))
            mesh.slide(state, at, step.lead * more, more)


@entry
def advance(system: System, step: Step, schedule: Schedule, replica: Replica, count: int) -> None:
    """Take ``count`` steps. In each: switch links, find the forces, perhaps sample, and move."""
    state, mesh = replica.state, system.mesh
    # Whether the two leads above apply. ``intact_steps`` is 0 for links that never switch.
    leading = system.switching.intact_steps > 0 and step.lead > 0
    leading = leading and (system.mobile or step.height_lead > 0)
    listed = look_ahead(system.switching, 1)  # steps for which one list of the links serves
    for taken in range(count):
        now = state.steps[0]
        if taken % listed == 0:
            list_links(system, state, now + listed + 0.0, leading)  # a time in steps is a float
        if system.switching.intact_steps > 0:
            if system.switching.continuous_rates:
                mesh.read_heights(system.forces, state.modes, state)
            switch_links(system, state, now + 1.0)
        if leading:
            _move_to_midstep(system, step, state)
        mesh.read_heights(system.forces, state.modes, state)
        if leading:  # _move_to_midstep has left the change of force in forces.on_anchors
            for at in range(0, state.anchors.size, LANES):
                change = load(system.forces.on_anchors, at)
                lead = step.height_lead * (change - mesh.sideways(state, at, change))
                store(state.anchors, at, load(state.anchors, at) + lead)
        forces_at_heights(system, state)
        if schedule.stride and now % schedule.stride == 0:
            observe(system, schedule, replica)  # adds to every observable's sums
        move(system, step, state)
        state.steps[0] = now + 1
