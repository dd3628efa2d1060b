"""A user's damaged HDF5 file. `.ci/platforms oldest` runs this on HDF5 1.14, which can crash."""

import re

import h5py
import numpy as np
import pytest

import rbc_mpi

pytestmark = pytest.mark.quick


def test_a_damaged_index_of_names_is_reported(tmp_path):
    """These signatures begin the heaps and trees in which HDF5 keeps a large group's names."""
    path = tmp_path / "movie.h5"
    with h5py.File(path, "w", libver="latest") as file:
        for number in range(20):
            file[f"cell/{number}"] = np.ones((5, 5))
    whole = path.read_bytes()
    blocks = list(re.finditer(b"FRHP|FHDB|BTHD|BTLF", whole))
    assert len(blocks) >= 4
    for block in blocks:
        content = bytearray(whole)
        content[block.start() + 12] ^= 0x10
        path.write_bytes(content)
        with pytest.raises(rbc_mpi.InputError, match=r"movie\.h5: cannot be read: it is damaged"):
            rbc_mpi.fit("movie", path, frame_rate=660, exposure="0.8 ms")
