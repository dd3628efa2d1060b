"""The two-dimensional fast Hartley transform: the real-valued form of the FFT.

With cas x = cos x + sin x, it maps ``a[i, j]`` to

    b[m, n] = Σ a[i, j] cas(2π m i / rows) cas(2π n j / columns).

Applied twice it gives ``a`` back, times the number of points. Each Cooley–Tukey stage is a sparse
matrix, which is applied to a strip of columns at once. FFT libraries that kernels can call spend
longer on one small grid than we do on a whole step, and the fastest, FFTW, is under the GPL.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from . import aligned
from .compile import inline, kernel, subroutine
from .simd import LANES, Vec, first8, item, last8, load, repeat, store, zip_high, zip_low

UNFINISHED = 2**32 - 1  # in place of the rows to write, if the tile has another block
RowSum = dict[int, float]  # a weighted sum of input rows
Butterfly = tuple[int, int, RowSum, RowSum]  # the output rows of E + O and E − O; then E and O


class Stages(NamedTuple):
    """One axis's transform.

    A tile is four butterflies, which share their input rows. It takes one block or more, each of
    which adds four rows to every E and four to every O.
    """

    length: int
    first_block: np.ndarray  # [stage + 1]
    rows: np.ndarray  # [block × 16]: eight to read, for E and O in turn; then eight to write
    weights: np.ndarray  # [block × 32]: four for each row that is read
    strips: np.ndarray  # [2, row, lane]: scratch that stays in the first-level cache


def padded(length: int) -> int:
    """The next multiple of eight. Arrays to transform are this large both ways, at least."""
    return -(-length // 8) * 8


@cache
def _radices(length: int, first: bool = True) -> tuple[float, tuple[int, ...]]:
    """The cheapest factorisation. After the first stage, waves k and -k mix as one group.

    A stage costs its blocks per output row, and a tile's stores count as ¼ of a block.
    """
    options = []
    for radix in (r for r in range(2, length + 1) if length % r == 0):
        group = radix if first else 2 * radix
        butterflies = group if radix % 2 else group // 2
        rows = max(1, 4 // butterflies) * group  # of the groups that share a tile
        cost = math.ceil(butterflies / 4) * (math.ceil(rows / 8) + 0.25) / rows
        later, rest = _radices(length // radix, False)
        options.append((later + cost, (radix, *rest)))
    return min(options, default=(0.0, ()))


def _butterflies(length: int, size: int, radix: int) -> list[list[Butterfly]]:
    """Join transforms of ``size`` points, ``radix`` at a time. A group has the same input rows.

    If the radix is even, two outputs differ only in the sign of O, the odd transforms' part. If it
    is odd, E and O are just the halves of one sum, and E − O goes to a spare row.
    """
    joined = size * radix
    count, groups = length // joined, []
    for part in range(count):
        for wave in range(size // 2 + 1):
            group, waves = [], {wave, -wave % size}
            for k in sorted(w + size * j for w in waves for j in range(radix // (2 - radix % 2))):
                halves: tuple[RowSum, RowSum] = {}, {}
                for j in range(radix):
                    base, angle = (part + j * count) * size, 2 * math.pi * j * k / joined
                    for w, weight in [(k % size, math.cos(angle)), (-k % size, math.sin(angle))]:
                        terms = halves[(j + (radix % 2 and w != wave)) % 2]
                        terms[base + w] = terms.get(base + w, 0.0) + weight
                row = part * joined + k
                group.append((row, padded(length) if radix % 2 else row + joined // 2, *halves))
            groups.append(group)
    return groups


@cache
def plan_stages(length: int) -> Stages:
    """Plan the transform along an axis of any length from 2 up."""
    spare = padded(length)  # a row of the strip that takes unused results
    first_block, rows, weights, size = [0], [], [], 1
    for radix in _radices(length)[1]:
        tiles: list[list[Butterfly]] = []
        for group in sorted(_butterflies(length, size, radix), key=len):
            for start in range(0, len(group), 4):
                if not tiles or len(tiles[-1]) + len(group[start : start + 4]) > 4:
                    tiles.append([])
                tiles[-1] += group[start : start + 4]
        for tile in tiles:
            tile += [(spare, spare, {}, {})] * (4 - len(tile))
            sums, differences, *halves = zip(*tile, strict=True)
            inputs = [sorted(set().union(*half), reverse=True) for half in halves]
            while any(inputs):
                for left, half in [*zip(inputs, halves, strict=True)] * 4:
                    row = left.pop() if left else None
                    rows.append(row or 0)
                    weights += [terms.get(row, 0.0) for terms in half]
                rows += [UNFINISHED if any(inputs) else LANES * row for row in sums + differences]
        first_block.append(len(rows) // 16)
        size *= radix
    return Stages(
        length,
        np.array(first_block, np.uint32),
        np.array(rows, np.uint32),
        np.array(weights, np.float32),
        aligned((2, spare + 2, LANES)),
    )


@kernel
def _added(sums: tuple[Vec, ...], row: Vec, weights: np.ndarray, at: int) -> tuple[Vec, ...]:
    a, b, c, d = sums
    a, b = a + item(weights, at) * row, b + item(weights, at + 1) * row
    return a, b, c + item(weights, at + 2) * row, d + item(weights, at + 3) * row


@kernel
def _apply_stage(stages: Stages, stage: int, source: np.ndarray, at: int, to: np.ndarray) -> None:
    pitch, rows, weights = source.shape[1], stages.rows, stages.weights
    even = odd = zeros = repeat(0), repeat(0), repeat(0), repeat(0)
    for block in range(stages.first_block[stage], stages.first_block[stage + 1]):
        first = 16 * block
        for j in range(0, 8, 2):
            row = load(source, at + pitch * item(rows, first + j))
            even = _added(even, row, weights, 2 * first + 4 * j)
            row = load(source, at + pitch * item(rows, first + j + 1))
            odd = _added(odd, row, weights, 2 * first + 4 * j + 4)
        if item(rows, first + 8) != UNFINISHED:
            for j in range(4):
                store(to, item(rows, first + 8 + j), even[j] + odd[j])
                store(to, item(rows, first + 12 + j), even[j] - odd[j])
            even = odd = zeros


@kernel
def _riffle(rows: tuple[Vec, ...]) -> tuple[Vec, ...]:
    """Three of these transpose eight rows. Each vector then holds a column, or two of them."""
    a, b, c, d, e, f, g, h = rows
    return (
        zip_low(a, e), zip_high(a, e), zip_low(b, f), zip_high(b, f),
        zip_low(c, g), zip_high(c, g), zip_low(d, h), zip_high(d, h),
    )  # fmt: skip


@kernel
def _store_transposed(strip: np.ndarray, length: int, target: np.ndarray, row: int) -> None:
    pitch = target.shape[1]
    for unused in range(length, (length + 7) // 8 * 8):
        store(strip, LANES * unused, repeat(0))
    whole = row + LANES <= len(target)
    for k in range(0, length, 8):
        at = LANES * k
        block = (
            load(strip, at), load(strip, at + LANES), load(strip, at + 2 * LANES),
            load(strip, at + 3 * LANES), load(strip, at + 4 * LANES), load(strip, at + 5 * LANES),
            load(strip, at + 6 * LANES), load(strip, at + 7 * LANES),
        )  # fmt: skip
        columns, at = _riffle(_riffle(_riffle(block))), row * pitch + k
        for j in range(8):
            if j < 4 or whole:
                store(target, at, first8(columns[j]))
                store(target, at + (LANES // 8 - 1) * pitch, last8(columns[j]))
                at += LANES // 8 * pitch


@inline
def _transformed_strip(stages: Stages, source: np.ndarray, column: int) -> np.ndarray:
    done, at = source, column
    for stage in range(stages.first_block.size - 1):
        _apply_stage(stages, stage, done, at, stages.strips[stage & 1])
        done, at = stages.strips[stage & 1], 0
    return done


@subroutine
def _transform_columns(stages: Stages, source: np.ndarray, width: int, target: np.ndarray) -> None:
    """Transform the first ``width`` columns of ``source`` into rows of ``target``."""
    for column in range(0, width, LANES):
        _store_transposed(_transformed_strip(stages, source, column), stages.length, target, column)


@subroutine
def transform_down(stages: Stages, array: np.ndarray, width: int) -> None:
    """Transform only the first ``width`` columns, in place. They must fill whole vectors."""
    for column in range(0, width, LANES):
        strip = _transformed_strip(stages, array, column)
        for row in range(stages.length):
            store(array, row * array.shape[1] + column, load(strip, LANES * row))


@inline
def transform(
    down: Stages, across: Stages, source: np.ndarray, halfway: np.ndarray, target: np.ndarray
) -> None:
    """Transform ``source[row, column]`` both ways into ``target[row, column]``."""
    _transform_columns(down, source, across.length, halfway)
    _transform_columns(across, halfway, down.length, target)
