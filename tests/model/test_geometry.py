import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi import load_case
from rbc_mpi.model.patch import Grid

pytestmark = pytest.mark.quick


@given(st.sampled_from(["square", "hexagonal"]), st.integers(2, 15), st.integers(1, 8))
def test_every_link_of_a_regular_lattice_is_one_spacing_long(lattice, columns, pairs):
    settings = {"lattice": lattice, "columns": columns, "rows": 2 * pairs}
    graph = load_case({"network": settings}).network.graph()
    np.testing.assert_allclose(np.linalg.norm(graph.bonds, axis=1), 0.112)
    valence = np.bincount(np.concatenate([graph.tail, graph.head]))
    assert set(valence) == {4 if lattice == "square" else 6}
    laps = graph.shift / graph.box
    np.testing.assert_allclose(laps, laps.round(), atol=1e-12)


@given(st.integers(2, 12), st.integers(2, 12))
def test_distinct_modes_cover_each_wave_once(nx, ny):
    m, n = Grid((1.0, 1.3), nx, ny).distinct_modes()
    pairs = [{(a, b), (-a % ny, -b % nx)} for a, b in zip(n, m, strict=True)]
    assert sum(map(len, pairs)) == len(set().union(*pairs)) == nx * ny - 1


def test_the_square_lattice_defaults_to_the_papers_box():
    network = load_case({"network": {"lattice": "square"}}).network
    assert (network.columns, network.rows, network.row_pitch) == (8, 8, 1)


def test_changing_the_lattice_changes_what_followed_from_it():
    square = {"lattice": "square"}
    assert load_case({}).changed(network=square) == load_case({"network": square})
