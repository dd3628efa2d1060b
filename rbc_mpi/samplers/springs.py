"""The links' force law: Gaussian chains, of energy ½ μ |d|² for a span d = (Δx, Δy, Δh)."""

import numpy as np

from ..kernels.arrays import clear
from ..kernels.compile import inline, kernel
from ..kernels.simd import Vec, load4, repeat4, store, total, widen
from .state import State
from .system import Springs


@inline
def span(springs: Springs, anchors: np.ndarray, link: int) -> Vec:
    """The vector from a link's tail to its head."""
    head, tail = load4(anchors, 4 * springs.head[link]), load4(anchors, 4 * springs.tail[link])
    return head - tail + load4(springs.shift, 4 * link)


@inline
def _apply(springs: Springs, link: int, pull: Vec, forces: np.ndarray) -> None:
    tail, head = 4 * springs.tail[link], 4 * springs.head[link]
    store(forces, tail, load4(forces, tail) + pull)
    store(forces, head, load4(forces, head) - pull)


@kernel
def link_forces(springs: Springs, anchors: np.ndarray, forces: np.ndarray) -> None:
    """The total pull of its links on each anchor, in three dimensions."""
    clear(forces)
    for link in range(springs.tail.size):
        _apply(springs, link, springs.stiffness[link] * span(springs, anchors, link), forces)


@kernel
def force_change(springs: Springs, state: State, change: np.ndarray) -> None:
    """How the pull has changed since the last step, through switching and the drift it causes."""
    clear(change)
    for link in range(springs.tail.size):
        now, before = springs.stiffness[link], state.last_stiffness[link]
        head, tail = 4 * springs.head[link], 4 * springs.tail[link]
        drifted = load4(state.drift, head) - load4(state.drift, tail)
        pull = (now - before) * span(springs, state.anchors, link) + before * drifted
        _apply(springs, link, pull, change)
        state.last_stiffness[link] = now


@kernel
def link_energy(springs: Springs, anchors: np.ndarray) -> float:
    """The energy of all links, in kT."""
    twice = widen(repeat4(0))
    for link in range(springs.tail.size):
        d = span(springs, anchors, link)
        twice += widen(springs.stiffness[link] * d * d)
    return total(twice) / 2
