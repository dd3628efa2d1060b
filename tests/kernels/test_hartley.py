import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rbc_mpi.kernels import aligned
from rbc_mpi.kernels.hartley import padded, plan_stages, transform

pytestmark = pytest.mark.quick

compiled = numba.njit(transform.py_func)


def cas(count):
    angles = 2 * np.pi * np.outer(range(count), range(count)) / count
    return np.cos(angles) + np.sin(angles)


@given(st.integers(2, 70), st.integers(2, 70))
@example(128, 192)
@example(42, 32)
def test_the_transform_equals_its_definition(rows, columns):
    source = aligned((padded(rows), padded(columns)))
    source[:] = np.random.default_rng(rows).normal(size=source.shape)  # padding must not leak in
    halfway, target = aligned(source.shape[::-1]), aligned(source.shape)
    compiled(plan_stages(rows), plan_stages(columns), source, halfway, target)
    expected = cas(rows) @ source[:rows, :columns] @ cas(columns)
    np.testing.assert_allclose(target[:rows, :columns], expected, atol=3e-6 * source.size**0.5)
