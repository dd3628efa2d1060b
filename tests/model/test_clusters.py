import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi import load_case
from rbc_mpi.model.patch import spanning_links

pytestmark = pytest.mark.quick


@given(st.integers(0, 9999), st.sampled_from(["square", "hexagonal"]), st.floats(0.2, 0.7))
def test_a_cluster_spans_exactly_when_it_cannot_relax_to_a_point(seed, lattice, p):
    graph = load_case({"network": {"lattice": lattice, "columns": 5, "rows": 4}}).network.graph()
    intact = np.random.default_rng(seed).random(graph.tail.size) < p
    incidence = (np.eye(20)[graph.head] - np.eye(20)[graph.tail])[intact]
    bonds = graph.bonds[intact]
    taut = np.abs(bonds - incidence @ np.linalg.lstsq(incidence, bonds)[0]).sum(axis=1) > 1e-9
    touches = np.abs(incidence) @ np.abs(incidence).T
    joined_to_taut = np.linalg.matrix_power(touches, 20) @ taut > 0
    assert np.array_equal(spanning_links(graph, intact)[intact], joined_to_taut)
    assert not spanning_links(graph, intact)[~intact].any()
