"""A link's length and direction, on each surface.

On a closed cell the anchors' places are (x, y, z) from its centre, and a height counts outwards.
On a curved patch of radius R, a link's square length gains (Δx² + Δy²)(h_i + h_j)/R, to first order
in h/R. So a taut link pulls both its anchors inwards. That square in the plane is cut off for links
that are far too long (``planning/scales.py``).

A link's forces are its *secant*, which is its pull over its length, times half the gradient of that
square length. A vector here has four lanes for each of one or more links.
"""

import numpy as np

from ..kernels import simd
from ..kernels.compile import kernel
from ..kernels.simd import Vec, dot, load4, total, vector4
from .system import Springs


@kernel
def span(springs: Springs, anchors: np.ndarray, link: int) -> Vec:
    """The vector from a link's tail to its head."""
    head, tail = load4(anchors, springs.head_at[link]), load4(anchors, springs.tail_at[link])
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
def geometry(springs: Springs, tail: Vec, head: Vec, shift: Vec) -> tuple[Vec, Vec, Vec]:
    """The square length. Then the forces for a secant of 1: from tail to head, and on both."""
    d = head - tail + shift
    if not springs.curvature:
        return dot(d, d), d, 0 * shift
    level, raised = d * vector4(1, 1, 0, 0), springs.curvature * simd.each2(tail + head)
    in_plane = simd.minimum(dot(level, level), springs.cut_off)
    square = simd.multiply_add(raised, in_plane, dot(d, d))
    along = d + raised * level * simd.below(in_plane, springs.cut_off)
    inwards = vector4(0, 0, -0.5, 0) * springs.curvature * in_plane
    return simd.maximum(square, 0 - square), along, inwards


@kernel
def geometry_of(springs: Springs, anchors: np.ndarray, link: int) -> tuple[Vec, Vec, Vec]:
    """That of one link."""
    tail, head = load4(anchors, springs.tail_at[link]), load4(anchors, springs.head_at[link])
    return geometry(springs, tail, head, load4(springs.shift, 4 * link))


@kernel
def square_length(springs: Springs, anchors: np.ndarray, link: int) -> float:
    """A link's length in three dimensions, squared."""
    return geometry_of(springs, anchors, link)[0][0]


@kernel
def change_by_drift(
    springs: Springs, along: Vec, inwards: Vec, secant: Vec, more: Vec, drifted: Vec
) -> tuple[Vec, Vec]:
    """What both forces gain, to first order, if the secant gains ``more`` and the span drifts."""
    pull = simd.multiply_add(along, more, secant * drifted)
    if not springs.curvature:
        return pull, inwards
    deeper = vector4(0, 0, -1, 0) * springs.curvature * secant * dot(along, drifted)
    deeper *= simd.below(dot(along, along), springs.cut_off)
    return pull, simd.multiply_add(inwards, more, deeper)
