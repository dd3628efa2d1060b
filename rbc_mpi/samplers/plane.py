"""The net in a flat plane, where its anchors are Gaussian: eight Laplacian solves at once."""

from typing import NamedTuple

import numpy as np

from ..kernels.compile import inline, kernel
from ..kernels.memory import aligned
from ..kernels.simd import Vec, load8, repeat8, store, total
from .system import Springs

LEAST_TETHER = 1e-5  # holds loose clusters, whose place is otherwise undetermined
TINY = 1e-20


class Plane(NamedTuple):
    """Eight problems, a lane each: minimise Σ weight (offset + u[head] - u[tail])²."""

    weight: np.ndarray  # [link, 8]: stiffness over μ
    offset: np.ndarray  # [link, 8]
    u: np.ndarray  # [anchor, 8]: the solution
    residual: np.ndarray
    direction: np.ndarray
    response: np.ndarray
    diagonal: np.ndarray  # inverse of the Laplacian's


def make_plane(anchors: int, links: int) -> Plane:
    """Allocate the problems."""
    per_anchor = (aligned((anchors, 8)) for _ in range(5))
    return Plane(aligned((links, 8)), aligned((links, 8)), *per_anchor)


@inline
def _add(array: np.ndarray, row: int, value: Vec) -> None:
    store(array, 8 * row, load8(array, 8 * row) + value)


@inline
def _across(springs: Springs, array: np.ndarray, link: int) -> Vec:
    return load8(array, 8 * springs.head[link]) - load8(array, 8 * springs.tail[link])


@kernel
def relax(springs: Springs, plane: Plane, tether: float, iterations: int) -> None:
    """Solve by conjugate gradients, with each anchor tied to u = 0 by ``tether``."""
    weight, u, residual = plane.weight, plane.u, plane.residual
    direction, response, diagonal = plane.direction, plane.response, plane.diagonal
    tether = max(tether, LEAST_TETHER)
    for at in range(0, u.size, 8):
        store(u, at, repeat8(0))
        store(residual, at, repeat8(0))
        store(direction, at, repeat8(0))
        store(diagonal, at, repeat8(tether))
    for link in range(len(weight)):
        w = load8(weight, 8 * link)
        _add(residual, springs.tail[link], w * load8(plane.offset, 8 * link))
        _add(residual, springs.head[link], 0 - w * load8(plane.offset, 8 * link))
        _add(diagonal, springs.tail[link], w)
        _add(diagonal, springs.head[link], w)
    error = keep = repeat8(0)
    for at in range(0, u.size, 8):
        store(diagonal, at, 1 / load8(diagonal, at))
        error += load8(residual, at) * load8(residual, at) * load8(diagonal, at)

    goal = 1e-5 * total(error)
    for _ in range(iterations):
        curvature = repeat8(TINY)
        for at in range(0, u.size, 8):
            d = load8(residual, at) * load8(diagonal, at) + keep * load8(direction, at)
            store(direction, at, d)
            store(response, at, tether * d)
            curvature += tether * d * d
        for link in range(len(weight)):
            stretch = _across(springs, direction, link)
            pull = load8(weight, 8 * link) * stretch
            _add(response, springs.head[link], pull)
            _add(response, springs.tail[link], 0 - pull)
            curvature += pull * stretch
        length, previous, error = error / curvature, error, repeat8(0)
        for at in range(0, u.size, 8):
            store(u, at, load8(u, at) + length * load8(direction, at))
            r = load8(residual, at) - length * load8(response, at)
            store(residual, at, r)
            error += r * r * load8(diagonal, at)
        keep = error / (previous + TINY)
        if total(error) <= goal:
            break


@kernel
def stress(springs: Springs, plane: Plane, area: float) -> Vec:
    """Each lane's tension in kT/µm², if its offsets are the bonds along some direction."""
    virial = repeat8(0)
    for link in range(len(plane.weight)):
        bond = load8(plane.offset, 8 * link)
        virial += load8(plane.weight, 8 * link) * bond * (bond + _across(springs, plane.u, link))
    return virial * (springs.strong / area)
