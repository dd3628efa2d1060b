"""Where a replica starts. `agree` has 0.001 false alarms."""

import numpy as np
import pytest
from scipy import stats

from rbc_mpi.ensemble import replicas
from rbc_mpi.samplers.start import Start
from tests.samplers.by_hand import sampler_of
from tests.support import agree


@pytest.mark.parametrize("lattice", ["square", "hexagonal"])
def test_a_net_of_fast_links_starts_with_its_long_waves_in_equilibrium(lattice, monkeypatch):
    """Such links are even springs of stiffness pμ, whose anchors' spread is known exactly."""
    network = {"lattice": lattice, "columns": 16, "rows": 16}
    settings = {"network": network, "links": {"p": 0.4, "k_d": 1e6}}
    settings["sampling"] = {"time_step": 1e-7}  # so that the one step taken moves nothing

    def spread():
        sampler, found = sampler_of(settings, range(200)), []
        for place, replica in enumerate(sampler.replicas):
            sampler.advance(place, 1)
            moved = (replica.state.anchors - sampler.system.springs.sites)[:, :2]
            found.append(moved.var(axis=0).mean())
        return np.mean(found), stats.sem(found)

    net = sampler_of(settings).case.network
    graph, one = net.graph(), np.eye(net.anchors)
    incidence = one[graph.head] - one[graph.tail]
    exact = np.trace(np.linalg.pinv(incidence.T @ incidence, 1e-9)) / (
        net.anchors * 0.4 * net.spring
    )
    assert agree(*spread(), exact, replicas=200)

    def from_the_lattice(*arguments):
        start = Start(*arguments)
        start.medium = 0.0
        return start

    monkeypatch.setattr(replicas, "Start", from_the_lattice)
    assert not agree(*spread(), exact, 0.3 * exact, replicas=200)
