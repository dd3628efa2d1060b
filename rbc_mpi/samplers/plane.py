"""The net in a flat plane, where its anchors are Gaussian: several Laplacian solves at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.compile import inline, kernel
from ..kernels.memory import aligned
from ..kernels.simd import Vec, fold, item, load4, load16, repeat16, store, total
from .system import Springs

LEAST_TETHER = 1e-5  # holds loose clusters, whose place is otherwise undetermined
TINY = 1e-20


class Plane(NamedTuple):
    """Problems with a lane each: minimise Σ weight (offset + u[head] - u[tail])²."""

    weight: np.ndarray  # [link, lane]: stiffness over μ
    offset: np.ndarray  # [link, lane]
    holding: np.ndarray  # [place, 3]: where a link with any weight, its tail and its head start
    u: np.ndarray  # [anchor, lane]: the solution
    residual: np.ndarray
    direction: np.ndarray
    response: np.ndarray
    diagonal: np.ndarray  # inverse of the Laplacian's


def make_plane(anchors: int, links: int, lanes: int) -> Plane:
    """Allocate 4 problems for :func:`relax4`, or 16 for :func:`relax16`."""
    per_link = aligned((links, lanes)), aligned((links, lanes)), aligned((links, 3), np.uint32)
    return Plane(*per_link, *(aligned((anchors, lanes)) for _ in range(5)))


def _solver(lanes: int) -> Callable[[Springs, Plane, float, int], Vec]:
    load = load4 if lanes == 4 else load16

    def relax(springs: Springs, plane: Plane, tether: float, iterations: int) -> Vec:
        """Solve by conjugate gradients, with each anchor tied to u = 0 by ``tether``.

        If a lane's offsets are the bonds along some direction, it returns that tension times S/μ.
        """
        weight, holding, u, residual = plane.weight, plane.holding, plane.u, plane.residual
        direction, response, diagonal = plane.direction, plane.response, plane.diagonal
        tether, zero = max(tether, LEAST_TETHER), repeat16(0)
        for at in range(0, u.size, 16):
            for array in (u, residual, direction):
                store(array, at, zero)
            store(diagonal, at, zero + tether)
        count, virial = 0, fold(zero, load(u, 0))
        for link in range(len(weight)):
            tail, head = lanes * springs.tail[link], lanes * springs.head[link]
            w, offset = load(weight, lanes * link), load(plane.offset, lanes * link)
            _pull(residual, head, tail, w * offset)
            store(diagonal, tail, load(diagonal, tail) + w)
            store(diagonal, head, load(diagonal, head) + w)
            holding[count, 0], holding[count, 1], holding[count, 2] = lanes * link, tail, head
            count += total(w) > 0
        squares, keep = zero, virial
        for at in range(0, u.size, 16):
            store(diagonal, at, 1 / load16(diagonal, at))
            squares += load16(residual, at) * load16(residual, at) * load16(diagonal, at)

        error, goal = fold(squares, keep), 1e-5 * total(squares)
        for _ in range(iterations):
            curvature = squares = zero
            for at in range(0, u.size, 16):
                d = load16(residual, at) * load16(diagonal, at) + keep * load16(direction, at)
                store(direction, at, d)
                store(response, at, tether * d)
            for at in range(0, 3 * count, 3):
                tail, head = item(holding, at + 1), item(holding, at + 2)
                stretch = load(direction, head) - load(direction, tail)
                _pull(response, tail, head, load(weight, item(holding, at)) * stretch)
            for at in range(0, u.size, 16):
                curvature += load16(direction, at) * load16(response, at)
            length = error / (fold(curvature, keep) + TINY)
            for at in range(0, u.size, 16):
                store(u, at, load16(u, at) + length * load16(direction, at))
                r = load16(residual, at) - length * load16(response, at)
                store(residual, at, r)
                squares += r * r * load16(diagonal, at)
            keep, error = fold(squares, keep) / (error + TINY), fold(squares, keep)
            if total(error) <= goal:
                break

        for at in range(0, 3 * count, 3):
            link, tail, head = item(holding, at), item(holding, at + 1), item(holding, at + 2)
            bond = load(plane.offset, link)
            virial += load(weight, link) * bond * (bond + load(u, head) - load(u, tail))
        return virial

    @inline
    def _pull(array: np.ndarray, less: int, more: int, value: Vec) -> None:
        store(array, more, load(array, more) + value)
        store(array, less, load(array, less) - value)

    relax.__qualname__ = f"relax{lanes}"  # machine code is linked by name
    return kernel(relax)


relax4, relax16 = _solver(4), _solver(16)
