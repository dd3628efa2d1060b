import numba
import numpy as np
from scipy import stats

from rbc_mpi.kernels import random
from tests.support import FALSE_ALARM, agree

fill_normal = numba.njit(lambda state, out: random.fill_normal(state, out))
uniform = numba.njit(lambda state: random.uniform(state))


def xoshiro(state, bits, first, shift, last):
    """Blackman and Vigna's generator in plain integers."""
    a, b, c, d = map(int, state)

    def rotate(x, by):
        return (x << by | x >> (bits - by)) % 2**bits

    while True:
        yield (rotate((a + d) % 2**bits, first) + a) % 2**bits
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << shift) % 2**bits, rotate(d, last)


def normals(count):
    out = random.batch_buffer(count)
    fill_normal(random.vector_generator(np.random.SeedSequence(1)), out)
    return out.astype(float)


def test_uniform_draws_follow_xoshiro256():
    state = random.scalar_generator(np.random.SeedSequence(1))
    plain = xoshiro(state.copy(), 64, 23, 17, 45)
    assert [uniform(state) for _ in range(50)] == [
        ((next(plain) >> 12) + 0.5) / 2**52 for _ in range(50)
    ]


def test_normal_deviates_are_box_muller_of_xoshiro128():
    lanes = random.vector_generator(np.random.SeedSequence(1)).T
    plain = [xoshiro(lane, 32, 7, 9, 11) for lane in lanes]
    bits = np.array([[next(lane) for lane in plain] for _ in range(400)], np.uint32)
    radius = np.sqrt(-2 * np.log(((bits[::2] >> 1) + 0.5) / 2**31))
    angle = (bits[1::2] | 1).view(np.int32) * (np.pi / 2**32)
    sign = 1.0 - 2 * (bits[1::2] & 1)
    expected = np.stack([radius * sign * np.cos(angle), radius * np.sin(angle)], axis=1)
    np.testing.assert_allclose(normals(6400), expected.ravel(), atol=1e-5)


def test_normal_deviates_are_normal_and_independent():
    draws = normals(2_000_000)
    assert stats.kstest(draws, "norm").pvalue > FALSE_ALARM
    assert stats.kstest(draws * 1.01, "norm").pvalue < FALSE_ALARM
    assert agree(np.mean(draws**4), (96 / draws.size) ** 0.5, 3, replicas=draws.size)
    pairs = draws.reshape(-1, 64)
    for values in (pairs, pairs**2):
        between = np.corrcoef(values.T)[np.triu_indices(64, 1)]
        assert agree(between, len(pairs) ** -0.5, 0, replicas=len(pairs))
