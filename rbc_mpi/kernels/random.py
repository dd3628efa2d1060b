"""Random numbers inside kernels. A generator is a small array, so it is saved with the state.

Both generators are Blackman and Vigna's xoshiro++ (ACM Trans. Math. Softw. 47, 36, 2021).
Normal deviates come from sixteen 128-bit ones side by side, and single draws from a 256-bit one.
"""

import math

import numpy as np

from . import aligned
from .compile import kernel, subroutine
from .simd import Vec, bits_of, from_bits, load16, multiply_add, sqrt, store, to_float

BATCH = 32  # normal deviates come this many at a time
Words = tuple[Vec, Vec, Vec, Vec]  # the sixteen generators' states, while a loop draws from them


def vector_generator(seeds: np.random.SeedSequence) -> np.ndarray:
    """The state for the functions that fill an array."""
    return seeds.generate_state(64, np.uint32).reshape(4, 16)


def scalar_generator(seeds: np.random.SeedSequence) -> np.ndarray:
    """The state for :func:`uniform` and :func:`exponential`."""
    return seeds.generate_state(4, np.uint64)


def batch_buffer(count: int) -> np.ndarray:
    """Room for ``count`` deviates, rounded up to whole batches."""
    return aligned(-(-count // BATCH) * BATCH)


@subroutine
def uniform(state: np.ndarray) -> float:
    """One draw from the open interval (0, 1)."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    mixed = a + d
    bits = ((mixed << np.uint64(23)) | (mixed >> np.uint64(41))) + a
    c ^= a
    d ^= b
    state[0], state[1], state[2] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    state[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@subroutine
def exponential(state: np.ndarray) -> float:
    """One waiting time of unit mean."""
    return -math.log(uniform(state))


@kernel
def _taken(state: np.ndarray) -> Words:
    return load16(state, 0), load16(state, 16), load16(state, 32), load16(state, 48)


@kernel
def _put_back(state: np.ndarray, words: Words) -> None:
    for place, word in enumerate(words):
        store(state, 16 * place, word)


@kernel
def _next_bits(words: Words) -> tuple[Vec, Words]:
    a, b, c, d = words
    mixed, c, d = a + d, c ^ a, d ^ b
    return ((mixed << 7) | (mixed >> 25)) + a, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@kernel
def _waiting_time(bits: Vec) -> Vec:
    """-ln x of a uniform x = 2ⁿ m, with m near 1 and ln m = 2 artanh((m - 1)/(m + 1))."""
    x, root_half = (to_float(bits >> 1) + 0.5) * 2.0**-31, 0x3F3504F3
    exponent = (bits_of(x) - root_half) & 0xFF800000
    m = from_bits(bits_of(x) - exponent)
    t = (m - 1) / (m + 1)
    u = t * t
    series = t * (2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7))))
    return 0 - multiply_add(to_float(exponent), math.log(2) / 2**23, series)


@kernel
def _direction(bits: Vec) -> tuple[Vec, Vec]:
    """The cosine and sine of a uniform angle: one in ±π/4, doubled, with a random half turn."""
    x = to_float(bits | 1) * (math.pi / 2**33)
    u = x * x
    sine = x * (1 + u * (-1 / 6 + u * (1 / 120 + u * (-1 / 5040))))
    cosine = 1 + u * (-1 / 2 + u * (1 / 24 + u * (-1 / 720 + u * (1 / 40320))))
    return from_bits(bits_of(1 - 2 * sine * sine) ^ (bits << 31)), 2 * sine * cosine


@subroutine
def fill_normal(state: np.ndarray, out: np.ndarray) -> None:
    """Fill whole batches with normal deviates by Box and Muller's method. They reach ±6.7."""
    words = _taken(state)
    for at in range(0, out.size, BATCH):
        for_radius, words = _next_bits(words)
        for_angle, words = _next_bits(words)
        radius, (cosine, sine) = sqrt(2 * _waiting_time(for_radius)), _direction(for_angle)
        store(out, at, radius * cosine)
        store(out, at + 16, radius * sine)
    _put_back(state, words)


@subroutine
def fill_exponential(state: np.ndarray, out: np.ndarray, count: int) -> None:
    """Fill at least the first ``count`` places with waiting times of unit mean. They reach 22."""
    words = _taken(state)
    for at in range(0, count, 16):
        bits, words = _next_bits(words)
        store(out, at, _waiting_time(bits))
    _put_back(state, words)


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill whole batches with draws from [0, 1), in steps of 2⁻²⁴."""
    words = _taken(state)
    for at in range(0, out.size, 16):
        bits, words = _next_bits(words)
        store(out, at, to_float(bits >> 8) * 2.0**-24)
    _put_back(state, words)
