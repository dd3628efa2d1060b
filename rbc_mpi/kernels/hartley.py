"""The two-dimensional fast Hartley transform: the real-valued form of the FFT.

With cas x = cos x + sin x, it maps ``a[i, j]`` to

    b[m, n] = Σ a[i, j] cas(2π m i / rows) cas(2π n j / columns).

Applied twice it gives ``a`` back, times the number of points. Each Cooley–Tukey stage is a sparse
matrix, which is applied to eight columns at once. FFT libraries that kernels can call spend
longer on one small grid than we do on a whole step, and the fastest, FFTW, is under the GPL.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .compile import inline, kernel
from .memory import aligned
from .simd import Vec, load8, repeat8, store, zip_high, zip_low


class Stages(NamedTuple):
    """One axis's transform. A tile makes eight output rows as weighted sums of input rows."""

    length: int
    first_tile: np.ndarray  # [stage + 1]
    first_term: np.ndarray  # [tile + 1]
    outputs: np.ndarray  # [tile, 8]: where in a strip each result goes
    inputs: np.ndarray  # [term]: the row that a term reads
    weights: np.ndarray  # [term, 8]
    strips: np.ndarray  # [2, row, 8]: scratch that stays in the first-level cache


def padded(length: int) -> int:
    """The next multiple of eight. Arrays to transform are this large both ways, at least."""
    return -(-length // 8) * 8


def _stage_cost(group: int) -> float:
    """Terms per output row when rows mix in groups of this size; a tile's stores count as 3."""
    if group <= 8:
        return 1 + 3 / (8 // group * group)
    return -(-group // 8) * (group + 3) / group


@cache
def _radices(length: int, first: bool = True) -> tuple[float, tuple[int, ...]]:
    """The cheapest factorisation. After the first stage, waves k and -k mix as one group."""
    options = []
    for radix in (r for r in range(2, length + 1) if length % r == 0):
        cost, rest = _radices(length // radix, False)
        options.append((cost + _stage_cost(radix if first else 2 * radix), (radix, *rest)))
    return min(options, default=(0.0, ()))


def _stage_rows(length: int, size: int, radix: int) -> list[dict[int, dict[int, float]]]:
    """Join transforms of ``size`` points, ``radix`` at a time: {output: {input: weight}} groups."""
    joined = size * radix
    count = length // joined
    groups = []
    for part in range(count):
        for wave in range(size // 2 + 1):
            group: dict[int, dict[int, float]] = {}
            for k in sorted({(s * wave) % size + size * j for s in (1, -1) for j in range(radix)}):
                terms = group[part * joined + k] = {}
                for j in range(radix):
                    base, angle = (part + j * count) * size, 2 * np.pi * j * k / joined
                    terms[base + k % size] = np.cos(angle)
                    terms[base + -k % size] = terms.get(base + -k % size, 0.0) + np.sin(angle)
            groups.append(group)
    return groups


def _tiles(groups: list[dict[int, dict[int, float]]]) -> list[dict[int, dict[int, float]]]:
    """Pack groups into tiles of at most eight outputs."""
    tiles: list[dict[int, dict[int, float]]] = []
    for group in sorted(groups, key=len):
        rows = list(group.items())
        for start in range(0, len(rows), 8):
            if not tiles or len(tiles[-1]) + len(rows[start : start + 8]) > 8:
                tiles.append({})
            tiles[-1].update(rows[start : start + 8])
    return tiles


def plan_stages(length: int) -> Stages:
    """Plan the transform along an axis of any length from 2 up."""
    spare = padded(length)  # a row of the strip that takes a short tile's unused results
    first_tile, first_term, outputs, inputs, weights = [0], [0], [], [], []
    size = 1
    for radix in _radices(length)[1]:
        for tile in _tiles(_stage_rows(length, size, radix)):
            unused = 8 - len(tile)
            outputs.append([*tile, *[spare] * unused])
            for row in sorted({row for terms in tile.values() for row in terms}):
                inputs.append(row)
                weights.append([terms.get(row, 0.0) for terms in tile.values()] + [0.0] * unused)
            first_term.append(len(inputs))
        first_tile.append(len(outputs))
        size *= radix
    return Stages(
        length,
        np.array(first_tile, np.uint32),
        np.array(first_term, np.uint32),
        8 * np.array(outputs, np.uint32),
        np.array(inputs, np.uint32),
        np.array(weights, np.float32),
        aligned((2, spare + 2, 8)),
    )


@inline
def _apply_stage(
    stages: Stages, stage: int, source: np.ndarray, column: int, strip: np.ndarray
) -> None:
    pitch, w, outputs = source.shape[1], stages.weights, stages.outputs
    for tile in range(stages.first_tile[stage], stages.first_tile[stage + 1]):
        a = b = c = d = e = f = g = h = repeat8(0)
        for term in range(stages.first_term[tile], stages.first_term[tile + 1]):
            row = load8(source, stages.inputs[term] * pitch + column)
            a, b = a + w[term, 0] * row, b + w[term, 1] * row
            c, d = c + w[term, 2] * row, d + w[term, 3] * row
            e, f = e + w[term, 4] * row, f + w[term, 5] * row
            g, h = g + w[term, 6] * row, h + w[term, 7] * row
        store(strip, outputs[tile, 0], a)
        store(strip, outputs[tile, 1], b)
        store(strip, outputs[tile, 2], c)
        store(strip, outputs[tile, 3], d)
        store(strip, outputs[tile, 4], e)
        store(strip, outputs[tile, 5], f)
        store(strip, outputs[tile, 6], g)
        store(strip, outputs[tile, 7], h)


@inline
def _riffle(rows: tuple[Vec, ...]) -> tuple[Vec, ...]:
    """Three of these transpose an 8 × 8 block."""
    a, b, c, d, e, f, g, h = rows
    return (
        zip_low(a, e), zip_high(a, e), zip_low(b, f), zip_high(b, f),
        zip_low(c, g), zip_high(c, g), zip_low(d, h), zip_high(d, h),
    )  # fmt: skip


@inline
def _store_transposed(strip: np.ndarray, length: int, target: np.ndarray, row: int) -> None:
    pitch = target.shape[1]
    for unused in range(length, (length + 7) // 8 * 8):
        store(strip, 8 * unused, repeat8(0))
    for k in range(0, length, 8):
        at = 8 * k
        block = (
            load8(strip, at), load8(strip, at + 8), load8(strip, at + 16), load8(strip, at + 24),
            load8(strip, at + 32), load8(strip, at + 40), load8(strip, at + 48),
            load8(strip, at + 56),
        )  # fmt: skip
        a, b, c, d, e, f, g, h = _riffle(_riffle(_riffle(block)))
        at = row * pitch + k
        store(target, at, a)
        store(target, at + pitch, b)
        store(target, at + 2 * pitch, c)
        store(target, at + 3 * pitch, d)
        store(target, at + 4 * pitch, e)
        store(target, at + 5 * pitch, f)
        store(target, at + 6 * pitch, g)
        store(target, at + 7 * pitch, h)


@kernel
def _transform_columns(stages: Stages, source: np.ndarray, width: int, target: np.ndarray) -> None:
    """Transform the first ``width`` columns of ``source`` into rows of ``target``."""
    for column in range(0, width, 8):
        done, spare = stages.strips[0], stages.strips[1]
        _apply_stage(stages, 0, source, column, done)
        for stage in range(1, stages.first_tile.size - 1):
            _apply_stage(stages, stage, done, 0, spare)
            done, spare = spare, done
        _store_transposed(done, stages.length, target, column)


@inline
def transform(
    down: Stages, across: Stages, source: np.ndarray, halfway: np.ndarray, target: np.ndarray
) -> None:
    """Transform ``source[row, column]`` both ways into ``target[row, column]``."""
    _transform_columns(down, source, across.length, halfway)
    _transform_columns(across, halfway, down.length, target)
