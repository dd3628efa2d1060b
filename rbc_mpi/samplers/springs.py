"""The links' forces. A Gaussian chain has the energy ½ μ |d|² for a span d = (Δx, Δy, Δh).

Any other law is a table of force against |d|, which ``tabulated.py`` applies. A broken link may
also push both its anchors up, with the energy −push (h_i + h_j).

On a closed cell and on a curved patch, a mobile anchor has more room further out, which is the
energy −2h/R.
"""

import numpy as np

from ..kernels.compile import inline, kernel, subroutine
from ..kernels.simd import Vec, clear, item, load4, repeat4, store, total, vector4, widen
from . import tabulated
from .geometry import change_by_drift, geometry_of, height, height_sum, span, square_length
from .system import Springs, State, System


@kernel
def _apply(springs: Springs, link: int, pull: Vec, both: Vec, forces: np.ndarray) -> None:
    """Add a link's pull from its tail to its head, and what it exerts on both alike."""
    tail, head = springs.tail_at[link], springs.head_at[link]
    store(forces, tail, load4(forces, tail) + both + pull)
    store(forces, head, load4(forces, head) + both - pull)


@kernel
def _pull_linearly(
    springs: Springs, stiffness: np.ndarray, places: np.ndarray, shifted: bool, forces: np.ndarray
) -> None:
    """Add the pull of Gaussian links. Displacements, unlike places, need no periodic shift."""
    for i in range(springs.acting_count[0]):
        tail, head = item(springs.acting_ends, 2 * i), item(springs.acting_ends, 2 * i + 1)
        d = load4(places, head) - load4(places, tail)
        if shifted:
            d += load4(springs.acting_shift, 4 * i)
        pull = stiffness[springs.acting[i]] * d
        store(forces, tail, load4(forces, tail) + pull)
        store(forces, head, load4(forces, head) - pull)


@subroutine
def link_forces(springs: Springs, anchors: np.ndarray, forces: np.ndarray) -> None:
    """The total pull of its links on each anchor, in three dimensions."""
    clear(forces)
    if springs.push:
        up = 3 if springs.radius else 2  # a closed cell turns the fourth lane outwards
        for link in range(springs.tail.size):
            push = springs.push * (1 - springs.time_intact[link])
            forces[springs.tail[link], up] += push
            forces[springs.head[link], up] += push
    if springs.law_lines.size:
        tabulated.add_forces(springs, anchors, forces)
    elif springs.curvature:
        for link in springs.acting[: springs.acting_count[0]]:
            (_, along, inwards), taut = geometry_of(springs, anchors, link), springs.stiffness[link]
            _apply(springs, link, taut * along, taut * inwards, forces)
    else:
        _pull_linearly(springs, springs.stiffness, anchors, True, forces)
    for i in range(len(anchors) if springs.curvature else 0):
        store(forces, 4 * i, load4(forces, 4 * i) + vector4(0, 0, springs.lift, 0))


@inline
def forces_at_heights(system: System, state: State) -> None:
    """All forces of the springs, as in the paper's Eqs. 4 and 8, once the heights are read."""
    link_forces(system.springs, state.anchors, system.forces.on_anchors)
    system.mesh.hand_back(system.forces, state)


@subroutine
def spline_forces(system: System, modes: np.ndarray, state: State) -> None:
    """Read the anchors' heights from these amplitudes, and then set all forces."""
    system.mesh.read_heights(system.forces, modes, state)
    forces_at_heights(system, state)


@inline
def force_change(system: System, state: State, change: np.ndarray) -> None:
    """How the pull has changed since the last step, through switching and the drift it causes."""
    springs, switching, last = system.springs, system.switching, state.last_stiffness
    clear(change)
    if springs.law_lines.size:
        tabulated.add_change(springs, state, change)
    elif switching.all_restless or springs.curvature:  # one pass over the links serves best
        for link in springs.acting[: springs.acting_count[0]]:
            before, last[link] = last[link], springs.stiffness[link]
            tail, head = springs.tail_at[link], springs.head_at[link]
            drifted = load4(state.drift, head) - load4(state.drift, tail)
            _, along, inwards = geometry_of(springs, state.anchors, link)
            pull, both = change_by_drift(
                springs, along, inwards, before, last[link] - before, drifted
            )
            _apply(springs, link, pull, both, change)
    else:
        _pull_linearly(springs, last, state.drift, False, change)
        for link in switching.restless[: switching.restless_count[0]]:
            more, last[link] = springs.stiffness[link] - last[link], springs.stiffness[link]
            _apply(springs, link, more * span(springs, state.anchors, link), repeat4(0), change)


@subroutine
def link_energy(springs: Springs, anchors: np.ndarray) -> float:
    """The energy of all links, in kT."""
    energy = 0.0
    if springs.push:
        for link in range(springs.tail.size):
            broken = 1 - springs.time_intact[link]
            energy -= springs.push * broken * height_sum(springs, anchors, link)
    if springs.lift:
        for i in range(len(anchors)):
            energy -= float(springs.lift) * height(springs, anchors, i)
    if springs.law_lines.size:
        return energy + tabulated.energy(springs, anchors)
    if springs.curvature:
        for link in springs.acting[: springs.acting_count[0]]:
            energy += springs.stiffness[link] * square_length(springs, anchors, link) / 2
        return energy
    twice = widen(repeat4(0))
    for link in springs.acting[: springs.acting_count[0]]:
        d = span(springs, anchors, link)
        twice += widen(springs.stiffness[link] * d * d)
    return energy + total(twice) / 2
