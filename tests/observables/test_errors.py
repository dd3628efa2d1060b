"""Error bars against the scatter over seeds. Each χ² check has a false-alarm rate of 0.001."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbc_mpi
from rbc_mpi.observables import flat_net
from rbc_mpi.observables.controls import Averager, worth_fitting
from rbc_mpi.observables.parts import linearised_ratio, plain_average
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.samplers import fsbd
from tests.support import FALSE_ALARM, agree, same_tension, small, steps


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


PATCH = {"membrane": {"tension": 150}, "links": {"p": 0.172, "k_d": 1.656}}
LONG_CHECKS = {
    "a quarter patch's side": PATCH | {"network": {"columns": 16, "rows": 18}},
    "frozen at the threshold": {"method": "fmc", "links": {"p": 0.35}},
    "slow at the threshold": {"links": {"p": 0.35, "k_d": 10}},
    "slow and square": {"network": {"lattice": "square"}, "links": {"p": 0.5, "k_d": 10}},
}


@pytest.mark.validation
@pytest.mark.parametrize("name", LONG_CHECKS)
def test_intervals_cover_the_value_of_a_long_run(name):
    """Each of the 150 runs stops as users' do. Each binomial check has 0.001 false alarms."""
    case = rbc_mpi.load_case(LONG_CHECKS[name]).changed(sampling={"tension_error": 3})
    runs = [rbc_mpi.run(case.changed(sampling={"seed": seed})).summary() for seed in range(150)]
    long = rbc_mpi.run(case.changed(sampling=steps(40 * runs[0]["steps"], seed=999))).summary()
    for field in ("tension", "rms_height", *["dissipation"] * case.links.switching):
        values, errors = np.transpose([(run[field], run[f"{field}_error"]) for run in runs])
        gaps = np.abs(values - long[field]) / np.hypot(errors, long[f"{field}_error"])
        print(f"{name}, {field}: {np.mean(gaps < 1):.0%} and {np.mean(gaps < 2):.0%}")
        for width in (1, 2):
            expected = 1 - 2 * stats.t.sf(width, 31)
            assert stats.binomtest(np.sum(gaps < width), 150, expected).pvalue > FALSE_ALARM
            assert stats.binomtest(np.sum(2 * gaps < width), 150, expected).pvalue < FALSE_ALARM
        assert honest(values, errors)
        both = np.hypot(stats.sem(values), long[f"{field}_error"])
        assert agree(values.mean(), both, long[field])


def test_the_flat_net_cuts_the_error_of_slow_links_and_leaves_the_mean(monkeypatch):
    """Each comparison has 0.001 false alarms."""
    settings = small(links={"p": 0.5, "k_d": 10}, sampling=steps(6000, replicas=200))
    followed = rbc_mpi.run(settings)
    monkeypatch.setattr(flat_net, "FASTEST", 0)
    plain = rbc_mpi.run(settings)
    assert followed.tension_error < 0.8 * plain.tension_error
    assert same_tension(followed, plain) and not same_tension(followed, plain, factor=1.05)


def test_a_warm_up_in_the_flat_plane_ends_where_a_whole_one_does():
    """Far below the threshold, where the net must tangle first. 0.001 false alarms."""
    settings = small(links={"p": 0.15, "k_d": 10}, sampling=steps(1, replicas=400))
    case = rbc_mpi.load_case(settings)
    plan, flat = make_plan(case), rbc_mpi.run(case)
    assert plan.flat_steps > 0.9 * plan.warmup
    whole = rbc_mpi.run(case.changed(sampling={"warmup": plan.warmup * plan.time_step}))
    assert same_tension(flat, whole)
    assert not same_tension(flat, rbc_mpi.run(case.changed(sampling={"warmup": 0})))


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
    found, plain = Averager(useless[:, worth_fitting(useless)])(values), plain_average(values)
    np.testing.assert_allclose([found.value, found.error], [plain.value, plain.error], atol=1e-12)


@given(st.integers(0, 99))
def test_a_ratio_pools_its_sums(seed):
    top, bottom = np.random.default_rng(seed).exponential(size=(2, 16))
    assert linearised_ratio(top, bottom).mean() == pytest.approx(top.sum() / bottom.sum())


def test_a_wrong_noise_amplitude_is_reported(monkeypatch):
    settings, make_step = small(sampling=steps(3000)), fsbd.Step
    assert rbc_mpi.run(settings).warnings == []

    def too_loud(*arguments):
        step = make_step(*arguments)
        step.kick[:] *= 1.05
        return step

    monkeypatch.setattr(fsbd, "Step", too_loud)
    with pytest.warns(rbc_mpi.RunWarning, match="two estimates of the tension disagree"):
        rbc_mpi.run(settings)
