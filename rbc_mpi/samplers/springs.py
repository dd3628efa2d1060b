"""The links' forces. A Gaussian chain has the energy ½ μ |d|² for a span d = (Δx, Δy, Δh).

Any other law is a table of force against |d|. It has loops of its own, which cost Gaussian chains
nothing. A broken link may also push both its anchors up, with the energy −push (h_i + h_j).
"""

import math

import numpy as np

from ..kernels.compile import inline, kernel
from ..kernels.simd import Vec, clear, load4, repeat4, store, total, widen
from .state import State
from .system import Springs


@inline
def span(springs: Springs, anchors: np.ndarray, link: int) -> Vec:
    """The vector from a link's tail to its head."""
    head, tail = load4(anchors, 4 * springs.head[link]), load4(anchors, 4 * springs.tail[link])
    return head - tail + load4(springs.shift, 4 * link)


@inline
def height_sum(springs: Springs, anchors: np.ndarray, link: int) -> float:
    """h_i + h_j of a link's two anchors."""
    return anchors[springs.tail[link], 2] + anchors[springs.head[link], 2]


@inline
def piece_of(place: float, nodes: int) -> tuple[int, float]:
    """The piece of a table that ``place`` is in, and how far into it. The last goes on for ever."""
    node = int(place) if place < nodes - 2 else nodes - 2
    return node, place - node


@kernel
def _tabulated(springs: Springs, stiffness: float, d: Vec) -> tuple[Vec, float]:
    """A link's pull and energy by its table, each state weighted by its share of the step."""
    length = math.sqrt(total(d * d))
    node, beyond = piece_of(length * springs.nodes_per_length, springs.law_force.shape[1])
    share = (stiffness - springs.weak) / (springs.strong - springs.weak)
    force = energy = 0.0
    for state in range(2):
        weight, before = share if state else 1 - share, springs.law_force[state, node]
        here = before + beyond * (springs.law_force[state, node + 1] - before)
        work = (before + here) / 2 * beyond / springs.nodes_per_length
        force += weight * here
        energy += weight * (springs.law_energy[state, node] + work)
    return force / (length + 1e-9) * d, energy


@inline
def _apply(springs: Springs, link: int, pull: Vec, forces: np.ndarray) -> None:
    tail, head = 4 * springs.tail[link], 4 * springs.head[link]
    store(forces, tail, load4(forces, tail) + pull)
    store(forces, head, load4(forces, head) - pull)


@kernel
def link_forces(springs: Springs, anchors: np.ndarray, forces: np.ndarray) -> None:
    """The total pull of its links on each anchor, in three dimensions."""
    clear(forces)
    for link in range(springs.tail.size if springs.push else 0):
        push = springs.push * (1 - springs.time_intact[link])
        forces[springs.tail[link], 2] += push
        forces[springs.head[link], 2] += push
    if springs.law_force.size:
        for link in range(springs.tail.size):
            pull, _ = _tabulated(springs, springs.stiffness[link], span(springs, anchors, link))
            _apply(springs, link, pull, forces)
        return
    for link in springs.acting[: springs.acting_count[0]]:
        _apply(springs, link, springs.stiffness[link] * span(springs, anchors, link), forces)


@kernel
def force_change(springs: Springs, state: State, change: np.ndarray) -> None:
    """How the pull has changed since the last step, through switching and the drift it causes."""
    clear(change)
    for link in springs.acting[: springs.acting_count[0]]:
        now, before = springs.stiffness[link], state.last_stiffness[link]
        head, tail = 4 * springs.head[link], 4 * springs.tail[link]
        drifted = load4(state.drift, head) - load4(state.drift, tail)
        d = span(springs, state.anchors, link)
        if springs.law_force.size:
            pull = _tabulated(springs, now, d)[0] - _tabulated(springs, before, d - drifted)[0]
        else:
            pull = (now - before) * d + before * drifted
        _apply(springs, link, pull, change)
        state.last_stiffness[link] = now


@kernel
def link_energy(springs: Springs, anchors: np.ndarray) -> float:
    """The energy of all links, in kT."""
    energy = 0.0
    for link in range(springs.tail.size if springs.push else 0):
        broken = 1 - springs.time_intact[link]
        energy -= springs.push * broken * height_sum(springs, anchors, link)
    if springs.law_force.size:
        for link in range(springs.tail.size):
            energy += _tabulated(springs, springs.stiffness[link], span(springs, anchors, link))[1]
        return energy
    twice = widen(repeat4(0))
    for link in springs.acting[: springs.acting_count[0]]:
        d = span(springs, anchors, link)
        twice += widen(springs.stiffness[link] * d * d)
    return energy + total(twice) / 2
