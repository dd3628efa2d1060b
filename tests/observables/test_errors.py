"""Error bars against the scatter over seeds. Each χ² check has a false-alarm rate of 0.001."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbc_mpi
from rbc_mpi.observables.averaging import Averager, linearised_ratio, plain_average
from rbc_mpi.samplers import fsbd
from tests.support import FALSE_ALARM, agree, small, steps


def honest(values, errors):
    chi_squared = np.sum((values - np.mean(values)) ** 2) / np.mean(np.square(errors))
    low, high = stats.chi2.interval(1 - FALSE_ALARM, len(values) - 1)
    return low < chi_squared < high


@pytest.mark.parametrize(
    ("method", "links"),
    [
        ("fsbd", {"p": 1}),
        ("fsbd", {"p": 0.5, "k_d": 2000}),
        ("fsbd", {"p": 0.6, "k_d": 20}),
        ("fsbd", {"p": 0.5}),
        ("fmc", {"p": 0.4}),
    ],
)
def test_error_bars_match_the_scatter_over_seeds(method, links):
    """The requested error takes several checks to reach, so stopping's own bias is included."""
    sampling = {"tension_error": 5, "grid": [8, 8]}
    runs = [
        rbc_mpi.run(small(method=method, links=links, sampling=sampling | {"seed": seed})).summary()
        for seed in range(80)
    ]
    for name in ("tension", "tension_direct", "rms_height", "rms_height_direct"):
        values, errors = np.transpose([(run[name], run[f"{name}_error"]) for run in runs])
        assert honest(values, errors)
        assert not honest(values, errors / 2)
        assert not honest(values, errors * 2)


def test_controls_cut_the_error_and_keep_it_honest():
    rng, estimates = np.random.default_rng(1), []
    for _ in range(500):
        controls = rng.normal(size=(32, 3))
        estimates.append(Averager(controls)(7 + controls @ [5, 0, 1] + rng.normal(size=32)))
    values, errors = np.transpose([(e.value, e.error) for e in estimates])
    assert honest(values, errors)
    assert not honest(values, 0.8 * errors)
    assert agree(values.mean(), stats.sem(values), 7, replicas=500)
    assert errors.mean() < 1.2 / 32**0.5


@given(st.integers(4, 60), st.integers(0, 99))
def test_useless_controls_leave_the_plain_mean(count, seed):
    values = np.random.default_rng(seed).normal(size=(count, 2))
    useless = np.column_stack([np.zeros(count), np.ones(count), np.eye(count)[0]])
    found, plain = Averager(useless)(values), plain_average(values)
    np.testing.assert_allclose([found.value, found.error], [plain.value, plain.error], atol=1e-12)


@given(st.integers(0, 99))
def test_a_ratio_pools_its_sums(seed):
    top, bottom = np.random.default_rng(seed).exponential(size=(2, 16))
    assert linearised_ratio(top, bottom).mean() == pytest.approx(top.sum() / bottom.sum())


def test_a_wrong_noise_amplitude_is_reported(monkeypatch):
    settings, make_step = small(sampling=steps(3000)), fsbd.make_step
    assert rbc_mpi.run(settings).warnings == []

    def too_loud(*arguments):
        step = make_step(*arguments)
        step.kick[:] *= 1.05
        return step

    monkeypatch.setattr(fsbd, "make_step", too_loud)
    with pytest.warns(rbc_mpi.RunWarning, match="two estimates of the tension disagree"):
        rbc_mpi.run(settings)
