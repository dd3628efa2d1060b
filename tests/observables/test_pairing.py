"""Runs that share their random numbers. Each statistical check has 0.001 false alarms."""

import numpy as np
import pytest
from scipy import stats

import rbc_mpi
from rbc_mpi.settings.reader import Document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.settings import Study
from rbc_mpi.workflow.jobs import catalogue
from tests.observables.test_errors import honest
from tests.support import FALSE_ALARM, agree, small, steps


def pair(seed, paired, links, thick_steps=3000):
    sampling = steps(3000, seed=seed, paired=paired, time_step=1e-4, grid=[8, 8], replicas=16)
    case = rbc_mpi.load_case(small(links=links, sampling=sampling))
    thick = case.changed(membrane={"viscosity": 2}, sampling={"min_steps": thick_steps})
    return rbc_mpi.run(thick), rbc_mpi.run(case)


def tension(result):
    return result.tension


def covers(values, errors):
    """Whether the scatter lies between the errors over √2 and the errors themselves."""
    chi_squared = np.sum((values - np.mean(values)) ** 2) / np.mean(np.square(errors))
    low, high = stats.chi2.interval(1 - FALSE_ALARM, len(values) - 1)
    return low / 2 < chi_squared < high


def test_paired_errors_cover_the_scatter_of_the_difference():
    """The runs differ in length. Neither the flat warm-up nor the flat nets may part them.

    With slow links the noise of fitting the controls is most of what is left, and a jackknife
    counts that twice.
    """
    pairs = [pair(seed, True, {"p": 0.5, "k_d": 20}, 3300) for seed in range(40)]
    values, errors = np.transpose([thick.minus(thin, tension) for thick, thin in pairs])
    in_squares = [np.hypot(thick.tension_error, thin.tension_error) for thick, thin in pairs]
    assert covers(values, errors)
    assert not covers(values, errors / 3) and not covers(values, in_squares)


def test_pairing_leaves_the_difference_as_it_is():
    links = {"p": 0.5, "k_d": 2000}
    found = {}
    for paired in (True, False):
        pairs = [pair(seed, paired, links) for seed in range(20)]
        values, errors = np.transpose([thick.minus(thin, tension) for thick, thin in pairs])
        assert honest(values, errors)
        found[paired] = values.mean(), stats.sem(values)
    (shared, small_error), (apart, error) = found[True], found[False]
    assert agree(shared, np.hypot(small_error, error), apart, replicas=20)
    assert not agree(shared, small_error, 0, replicas=20) and small_error < error / 3


def test_a_difference_needs_runs_with_as_many_replicas():
    one, other = (rbc_mpi.run(small(sampling={"replicas": count})) for count in (8, 9))
    with pytest.raises(rbc_mpi.InputError, match="as many replicas, which is 8"):
        one.minus(other, tension)


def test_a_sweep_cannot_be_paired():
    sweep = {"name": "a", "vary": {"links.p": [0.5]}, "case": {"sampling": {"paired": True}}}
    with pytest.raises(rbc_mpi.InputError, match=r"sampling\.paired: the errors of 'sweep_a'"):
        catalogue(validate(Study, Document({"sweeps": [sweep]})))
