"""Link kinetics against the two-state process. Each check has a false-alarm rate of 0.001."""

import numpy as np
import pytest
from scipy import stats

from rbc_mpi.samplers import links
from tests.samplers.by_hand import compiled, sampler_of
from tests.support import FALSE_ALARM, agree


@compiled
def play(system, state, count):
    intact, stiffness = np.zeros((count, state.intact.size)), np.zeros((count, state.intact.size))
    events = np.zeros_like(intact)
    links.draw_links(system.switching, state)
    for step in range(count):
        links.switch_links(system, state, step + 1.0)
        intact[step], stiffness[step] = state.intact, system.springs.stiffness
        events[step] = state.next_switch
    return intact, stiffness, events


def history(k_d, step, count):
    sampler = sampler_of({"links": {"p": 0.3, "k_d": k_d}, "sampling": {"time_step": step}})
    return play(sampler.system, sampler.replicas[0].state, count)


@pytest.mark.parametrize("k_d", [100, 1e4, 1e5, 1e7])
def test_occupancy_and_the_share_of_each_step(k_d):
    intact, stiffness, _ = history(k_d, 1e-4, 4000)
    x = k_d / 0.7 * 1e-4
    variance = 0.3 * 0.7 * 2 * (x - 1 + np.exp(-x)) / x**2  # of the process's mean over one step
    share = stiffness / 750
    for values, expected in [(intact, 0.3), (share, 0.3), ((share - 0.3) ** 2, variance)]:
        per_link = values.mean(axis=0)
        assert agree(per_link.mean(), stats.sem(per_link), expected, replicas=288)
        assert not agree(per_link.mean(), stats.sem(per_link), 1.08 * expected, replicas=288)


def test_waiting_times_are_exponential_at_both_rates():
    intact, _, events = history(1000, 1e-6, 30_000)  # two events in one step are rare
    waits = np.diff(events, axis=0) * 1e-6
    for state, rate in [(1, 1000), (0, 1000 * 0.3 / 0.7)]:
        times = waits[(np.diff(intact, axis=0) != 0) & (intact[1:] == state)]
        assert stats.kstest(times * rate, "expon").pvalue > FALSE_ALARM
        assert stats.kstest(times * rate * 1.2, "expon").pvalue < FALSE_ALARM
