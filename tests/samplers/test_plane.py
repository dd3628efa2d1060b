import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbc_mpi.samplers import start
from tests.samplers.by_hand import compiled, sampler_of

SOLVERS = {
    4: compiled(lambda springs, problems: start.relax4(springs, problems, 0.1, 500)[1]),
    16: compiled(lambda springs, problems: start.relax16(springs, problems, 0.1, 500)[1]),
}


@pytest.mark.parametrize("lanes", SOLVERS)
@settings(max_examples=12)
@given(columns=st.integers(3, 8), p=st.floats(0.02, 1), seed=st.integers(0, 99))
def test_each_lane_solves_its_own_net(lanes, columns, p, seed):
    sampler = sampler_of({"network": {"lattice": "square", "columns": columns, "rows": 3}})
    graph, rng = sampler.case.network.graph(), np.random.default_rng(seed)
    ends = np.eye(len(graph.sites))
    across = ends[graph.head] - ends[graph.tail]
    problems = start.Plane(len(ends), len(across), lanes)
    problems.weight[:] = rng.random(problems.weight.shape) < p
    problems.offset[:] = rng.normal(size=problems.offset.shape)
    virial = SOLVERS[lanes](sampler.system.springs, problems)
    gained, missed = [], []
    for lane in range(lanes):
        weight, offset = problems.weight[:, lane], problems.offset[:, lane]
        laplacian = across.T @ (weight[:, None] * across) + 0.1 * ends
        best, found = np.linalg.solve(laplacian, -across.T @ (weight * offset)), problems.u[:, lane]
        gained.append(best @ laplacian @ best)
        missed.append((found - best) @ laplacian @ (found - best))
        if lane == 1:
            expected = np.sum(weight * offset * (offset + across @ found))
            assert virial == pytest.approx(expected, abs=1e-4)
    assert sum(missed) <= 2e-4 * sum(gained)  # of the energy, by which the solver stops
