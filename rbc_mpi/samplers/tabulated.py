"""Links whose pull is a table of straight pieces, as it is for every law but the Gaussian chain.

They go through short passes over whole vectors: their geometry, their law, the forces on their
ends, and each anchor's sum of those. One pass for it all would wait for every root and every row.
"""

from typing import Any

import numpy as np

from ..kernels import simd
from ..kernels.compile import kernel, subroutine
from ..kernels.simd import LANES, Vec, fourfold, item, load, load4, store
from .geometry import change_by_drift, geometry
from .system import Springs, State

AT_ONCE = LANES // 4  # links in a vector that has four lanes for each


@kernel
def piece_of(place: Any, nodes: int) -> tuple[int, float]:
    """The piece of a table that ``place`` is in, and how far into it. The last goes on for ever."""
    node = int(place) if place < nodes - 2 else nodes - 2
    return node, place - node


@kernel
def _ends(springs: Springs, places: np.ndarray, first: int) -> tuple[Vec, Vec]:
    tails, heads = springs.tail_at, springs.head_at
    return simd.gather(places, tails, first, 0), simd.gather(places, heads, first, 0)


@subroutine
def measure(springs: Springs, anchors: np.ndarray) -> None:
    """Set all links' ``lengths``, and the rest of their geometry."""
    for first in range(0, springs.tail.size, AT_ONCE):
        tail, head = _ends(springs, anchors, first)
        square, along, inwards = geometry(springs, tail, head, load(springs.shift, 4 * first))
        store(springs.lengths, first, simd.one_of_four(square))
        store(springs.along, 4 * first, along)
        store(springs.inwards, 4 * first, inwards)
    for first in range(0, springs.tail.size, LANES):
        store(springs.lengths, first, simd.sqrt(load(springs.lengths, first)))


@kernel
def _share(springs: Springs, stiffness: np.ndarray, first: int) -> Vec:
    """How far some links are from broken to intact."""
    return (load(stiffness, first) - springs.of_state[0]) * springs.per_stiffness


@kernel
def _law(springs: Springs, share: Vec, length: Vec) -> tuple[Vec, Vec, Vec]:
    """Some links' secants, the slopes of their pulls, and what being intact adds to the secants."""
    place, per_length = length * springs.nodes_per_length, 1 / (length + 1e-9)
    level, slope, more_level, more_slope = simd.look_up(springs.law_lines, place, springs.rows)
    more = more_level * per_length + more_slope
    return share * more + (level * per_length + slope), slope + share * more_slope, more


@kernel
def _note(springs: Springs, first: int, pull: Vec, both: Vec) -> None:
    store(springs.on_ends[0], 4 * first, both + pull)
    store(springs.on_ends[1], 4 * first, both - pull)


@kernel
def _add_noted(springs: Springs, forces: np.ndarray) -> None:
    for i in range(len(forces)):
        force = load4(forces, 4 * i)
        for end in range(item(springs.first_end, i), item(springs.first_end, i + 1)):
            force += load4(springs.on_ends, item(springs.ends, end))
        store(forces, 4 * i, force)


@kernel
def add_forces(springs: Springs, anchors: np.ndarray, forces: np.ndarray) -> None:
    """Add the links' pull to each anchor's force, and set their ``secants``."""
    measure(springs, anchors)
    for first in range(0, springs.tail.size, LANES):
        share, length = _share(springs, springs.stiffness, first), load(springs.lengths, first)
        store(springs.secants, first, _law(springs, share, length)[0])
    for first in range(0, springs.tail.size, AT_ONCE):
        taut, at = fourfold(load(springs.secants, first)), 4 * first
        _note(springs, first, taut * load(springs.along, at), taut * load(springs.inwards, at))
    _add_noted(springs, forces)


@subroutine
def add_change(springs: Springs, state: State, change: np.ndarray) -> None:
    """Add what that pull has gained since the last step, by switching and by the drift."""
    measure(springs, state.anchors)
    secants, by_switching, by_stretching = springs.changes
    for first in range(0, springs.tail.size, LANES):
        before, length = _share(springs, state.last_stiffness, first), load(springs.lengths, first)
        taut, slope, more = _law(springs, before, length)
        # Compressed links would make the drift grow without end, where real anchors just tip over.
        taut, slope = simd.maximum(taut, 0), simd.maximum(slope, 0)
        store(secants, first, taut)
        store(by_switching, first, (_share(springs, springs.stiffness, first) - before) * more)
        store(by_stretching, first, (slope - taut) / (length * length + 1e-18))
    for first in range(0, springs.tail.size, AT_ONCE):
        (tail, head), taut = _ends(springs, state.drift, first), fourfold(load(secants, first))
        along, inwards = load(springs.along, 4 * first), load(springs.inwards, 4 * first)
        more = fourfold(load(by_stretching, first)) * simd.dot(along, head - tail)
        more += fourfold(load(by_switching, first))
        pull, both = change_by_drift(springs, along, inwards, taut, more, head - tail)
        _note(springs, first, pull, both)
    _add_noted(springs, change)
    simd.copy(springs.stiffness, state.last_stiffness)


@kernel
def energy(springs: Springs, anchors: np.ndarray) -> float:
    """The exact integral of that pull, over all links."""
    measure(springs, anchors)
    found = simd.widen(simd.repeat(0))
    for first in range(0, springs.tail.size, LANES):
        share, length = _share(springs, springs.stiffness, first), load(springs.lengths, first)
        (secant, slope, _), place = _law(springs, share, length), length * springs.nodes_per_length
        offset, more_offset, _, _ = simd.look_up(springs.law_offsets, place, springs.rows)
        found += simd.widen(length * length * (secant - slope / 2) + (offset + share * more_offset))
    return simd.total(found)
