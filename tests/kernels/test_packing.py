import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi.kernels.packing import pack, type_of

pytestmark = pytest.mark.quick


class Inner(NamedTuple):
    flag: bool
    table: np.ndarray
    single: np.float32


class Outer:
    def __init__(self, number, inner, several, out):
        self.number, self.inner, self.several, self.out = number, inner, several, out


@numba.njit(_nrt=False)
def read(outer):
    out, inner = outer.out, outer.inner
    out[0], out[1], out[2], out[3] = outer.number, inner.flag, inner.single, outer.several[0]
    out[4], out[5], out[6] = inner.table.size, inner.table[-1, 0], outer.several[1].table[0, -1]


@given(st.integers(-(2**50), 2**50), st.booleans(), st.floats(-1e9, 1e9), st.integers(2, 9))
def test_a_kernel_reads_what_was_packed_and_writes_into_its_arrays(number, flag, real, rows):
    table, out = np.arange(6.0 * rows).reshape(rows, 6), np.zeros(7)
    other = Inner(not flag, table[:, ::2], np.float32(0))  # an array with gaps
    packed = pack(Outer(number, Inner(flag, table.copy(), np.float32(real)), (real, other), out))
    gc.collect(0)
    read.compile((type_of(packed),))(packed)
    assert out.tolist() == [number, flag, np.float32(real), real, 6 * rows, table[-1, 0], 4]
