"""The links' forces. A Gaussian chain has the energy ½ μ |d|² for a span d = (Δx, Δy, Δh).

Any other law is a table of force against |d|. It has loops of its own, which cost Gaussian chains
nothing. A broken link may also push both its anchors up, with the energy −push (h_i + h_j).

On a closed cell the anchors' places are (x, y, z) from its centre, and a height counts outwards.
On a curved patch of radius R, a link's square length gains (Δx² + Δy²)(h_i + h_j)/R, to first order
in h/R. So a taut link pulls both its anchors inwards. That square in the plane is cut off for links
that are far too long (``planning/scales.py``). On both, a mobile anchor has more room further out,
which is the energy −2h/R.
"""

import math
from typing import Any

import numpy as np

from ..kernels.compile import inline, kernel, subroutine
from ..kernels.simd import Vec, clear, item, load4, repeat4, store, total, vector4, widen
from .system import Springs, State, System


@kernel
def span(springs: Springs, anchors: np.ndarray, link: int) -> Vec:
    """The vector from a link's tail to its head."""
    head, tail = load4(anchors, 4 * springs.head[link]), load4(anchors, 4 * springs.tail[link])
    return head - tail + load4(springs.shift, 4 * link)


@kernel
def height(springs: Springs, anchors: np.ndarray, i: int) -> float:
    """An anchor's height."""
    place = load4(anchors, 4 * i)
    return np.sqrt(total(place * place)) - springs.radius if springs.radius else place[2]


@kernel
def height_sum(springs: Springs, anchors: np.ndarray, link: int) -> float:
    """h_i + h_j of a link's two anchors."""
    tail, head = springs.tail[link], springs.head[link]
    return height(springs, anchors, tail) + height(springs, anchors, head)


@kernel
def square_length(springs: Springs, anchors: np.ndarray, link: int) -> float:
    """A link's length in three dimensions, squared."""
    d = span(springs, anchors, link)
    if not springs.curvature:
        return total(d * d)
    raised = springs.curvature * height_sum(springs, anchors, link)
    return abs(total(d * d) + raised * min(d[0] * d[0] + d[1] * d[1], springs.cut_off))


@kernel
def piece_of(place: Any, nodes: int) -> tuple[int, float]:
    """The piece of a table that ``place`` is in, and how far into it. The last goes on for ever."""
    node = int(place) if place < nodes - 2 else nodes - 2
    return node, place - node


@kernel
def _tabulated(springs: Springs, stiffness: float, square: float) -> tuple[Any, Any]:
    """A link's pull over its length, and the pull's slope. Each state has its share of a step."""
    length = np.sqrt(np.float32(square))
    place = length * springs.nodes_per_length
    node = np.int32(place if place < springs.last_piece else springs.last_piece)
    lines, share = (
        load4(springs.law_lines, 4 * node),
        springs.per_stiffness * (stiffness - springs.of_state[0]),
    )
    mixed = lines + share * vector4(lines[2], lines[3], 0, 0)
    return mixed[0] / (length + np.float32(1e-9)) + mixed[1], mixed[1]


@kernel
def _tabulated_energy(springs: Springs, stiffness: float, square: float) -> float:
    """The exact integral of that pull."""
    length = math.sqrt(square)
    node, beyond = piece_of(length * springs.nodes_per_length, springs.law_energy.shape[1])
    share, lines = (
        (stiffness - springs.weak) / (springs.strong - springs.weak),
        springs.law_lines[node],
    )
    start = (1 - share) * springs.law_energy[0, node] + share * springs.law_energy[1, node]
    further = beyond / springs.nodes_per_length
    midway = length - further / 2
    return start + further * (lines[0] + share * lines[2] + (lines[1] + share * lines[3]) * midway)


@kernel
def secant(springs: Springs, stiffness: float, square: float) -> float:
    """A link's pull over its length, in kT/µm², at this square length."""
    return _tabulated(springs, stiffness, square)[0] if springs.law_lines.size else stiffness


@kernel
def _apply(springs: Springs, link: int, pull: Vec, forces: np.ndarray) -> None:
    tail, head = 4 * springs.tail[link], 4 * springs.head[link]
    store(forces, tail, load4(forces, tail) + pull)
    store(forces, head, load4(forces, head) - pull)


@kernel
def _on_a_curved_patch(
    springs: Springs, stiffness: float, d: Vec, heights: float
) -> tuple[Vec, Vec]:
    """A link's pull from tail to head, and the inward force that it puts on both."""
    raised, in_plane = springs.curvature * heights, min(d[0] * d[0] + d[1] * d[1], springs.cut_off)
    taut = np.float32(secant(springs, stiffness, abs(total(d * d) + raised * in_plane)))
    inwards = vector4(0, 0, -0.5, 0) * (taut * in_plane * springs.curvature)
    raised = raised if in_plane < springs.cut_off else np.float32(0)
    return taut * (d + raised * d * vector4(1, 1, 0, 0)), inwards


@kernel
def _apply_both(springs: Springs, link: int, pull: Vec, both: Vec, forces: np.ndarray) -> None:
    tail, head = 4 * springs.tail[link], 4 * springs.head[link]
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
    if springs.curvature:
        for link in springs.acting[: springs.acting_count[0]]:
            d, heights = span(springs, anchors, link), height_sum(springs, anchors, link)
            pull, inwards = _on_a_curved_patch(springs, springs.stiffness[link], d, heights)
            _apply_both(springs, link, pull, inwards, forces)
        for i in range(len(anchors)):
            store(forces, 4 * i, load4(forces, 4 * i) + vector4(0, 0, springs.lift, 0))
    elif springs.law_lines.size:
        for link in range(np.uint32(springs.tail.size)):  # an unsigned index needs no test
            d = span(springs, anchors, link)
            taut, _ = _tabulated(springs, springs.stiffness[link], total(d * d))
            _apply(springs, link, taut * d, forces)
    else:
        _pull_linearly(springs, springs.stiffness, anchors, True, forces)


@inline
def forces_at_heights(system: System, state: State) -> None:
    """All forces of the springs, as in the paper's Eqs. 4 and 8, once the heights are read."""
    link_forces(system.springs, state.anchors, system.forces.on_anchors)
    system.mesh.hand_back(system.forces, state)


@inline
def spline_forces(system: System, modes: np.ndarray, state: State) -> None:
    """Read the anchors' heights from these amplitudes, and then set all forces."""
    system.mesh.read_heights(system.forces, modes, state)
    forces_at_heights(system, state)


@kernel
def _since_last_step(springs: Springs, state: State, link: int) -> tuple[float, Vec]:
    """A link's stiffness then, which is now brought up to date, and how its ends have drifted."""
    before, state.last_stiffness[link] = state.last_stiffness[link], springs.stiffness[link]
    head, tail = 4 * springs.head[link], 4 * springs.tail[link]
    return before, load4(state.drift, head) - load4(state.drift, tail)


@inline
def force_change(system: System, state: State, change: np.ndarray) -> None:
    """How the pull has changed since the last step, through switching and the drift it causes."""
    springs, switching, last = system.springs, system.switching, state.last_stiffness
    clear(change)
    if springs.curvature:
        for link in springs.acting[: springs.acting_count[0]]:
            (before, drifted), now = _since_last_step(springs, state, link), springs.stiffness[link]
            d, heights = (
                span(springs, state.anchors, link),
                height_sum(springs, state.anchors, link),
            )
            pull, inwards = _on_a_curved_patch(springs, now, d, heights)
            old_pull, old_inwards = _on_a_curved_patch(springs, before, d - drifted, heights)
            _apply_both(springs, link, pull - old_pull, inwards - old_inwards, change)
    elif springs.law_lines.size:  # to first order in the drift
        for link in range(np.uint32(springs.tail.size)):
            (before, drifted), now = _since_last_step(springs, state, link), springs.stiffness[link]
            d = span(springs, state.anchors, link)
            square = total(d * d) + np.float32(1e-18)
            taut, slope = _tabulated(springs, before, square)
            more = _tabulated(springs, now, square)[0] - taut if now != before else np.float32(0)
            # Compressed links would make it grow without end, where real anchors just tip over.
            taut, slope = taut * (taut > 0), slope * (slope > 0)
            more += (slope - taut) * total(d * drifted) / square
            _apply(springs, link, more * d + taut * drifted, change)
    elif switching.all_restless:  # then one pass over the links is quicker than two
        for link in springs.acting[: springs.acting_count[0]]:
            (before, drifted), now = _since_last_step(springs, state, link), springs.stiffness[link]
            d = span(springs, state.anchors, link)
            _apply(springs, link, (now - before) * d + before * drifted, change)
    else:
        _pull_linearly(springs, last, state.drift, False, change)
        for link in switching.restless[: switching.restless_count[0]]:
            more, last[link] = springs.stiffness[link] - last[link], springs.stiffness[link]
            _apply(springs, link, more * span(springs, state.anchors, link), change)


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
    if springs.law_lines.size or springs.curvature:
        for link in range(springs.tail.size):
            stiffness, square = springs.stiffness[link], square_length(springs, anchors, link)
            if springs.law_lines.size:
                energy += _tabulated_energy(springs, stiffness, square)
            else:
                energy += stiffness * square / 2
        return energy
    twice = widen(repeat4(0))
    for link in springs.acting[: springs.acting_count[0]]:
        d = span(springs, anchors, link)
        twice += widen(springs.stiffness[link] * d * d)
    return energy + total(twice) / 2
