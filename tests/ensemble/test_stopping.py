import h5py
import numpy as np
import pytest
from scipy import stats

import rbc_mpi
from rbc_mpi.ensemble import console, simulation, stopping
from rbc_mpi.ensemble.run import Errors, Run
from rbc_mpi.planning.plan import make_plan
from tests.support import FALSE_ALARM, small


def test_a_run_stops_soon_after_it_reaches_the_requested_error():
    result = rbc_mpi.run(small(sampling={"tension_error": 1.5}))
    assert result.converged
    assert 1.0 < result.tension_error <= 1.5


def test_an_error_can_be_requested_for_the_rms_height():
    result = rbc_mpi.run(small(sampling={"tension_error": 1e3, "rms_error": 1e-4}))
    assert 0.5e-4 < result.rms_height_error / result.rms_height <= 1e-4


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"sampling": {"tension_error": 0.5, "max_steps": 500}}, "reached sampling.max_steps"),
        ({"sampling": {"tension_error": 1e-6}}, "would need about"),
        ({"sampling": {"tension_error": 1e3, "max_steps": 160}}, "too early to trust"),
        ({"sampling": {"realizations": 8}, "links": {"p": 0.5}}, "scatter between the networks"),
    ],
)
def test_a_run_that_ends_short_says_so(changes, advice):
    with pytest.warns(rbc_mpi.RunWarning, match=f"not converged.*{advice}"):
        assert not rbc_mpi.run(small(**changes)).converged


def test_slow_links_lengthen_the_warm_up():
    summary = rbc_mpi.run(
        small(links={"p": 0.5, "k_d": 5}, sampling={"tension_error": 99})
    ).summary()
    assert summary["warmup_steps"] * summary["time_step"] >= 3 / (5 + 5)


def test_a_run_shows_its_warm_up_and_estimates_before_its_first_check(monkeypatch, capsys):
    monkeypatch.setattr(console, "LINE_EVERY", 0)
    monkeypatch.setattr(simulation, "SLICE_SECONDS", 0.002)
    rbc_mpi.run(small(links={"p": 0.2, "k_d": 5}), progress=True)
    stages = [line.split("%")[1].split()[-1] for line in capsys.readouterr().err.splitlines()[1:]]
    assert list(dict.fromkeys(stages)) == ["up", "sampling", "far", "kT/µm²"]


@pytest.mark.parametrize(
    ("goal", "column"), [({"tension_error": 3}, 1), ({"tension_error": 1e9, "rms_error": 5e-4}, 2)]
)
def test_no_run_stops_on_a_dip_of_its_error(goal, column, tmp_path):
    """With few replicas, the error often dips below the goal well before the run is long enough."""
    wanted, dips = goal.get("rms_error", goal["tension_error"]), 0
    for seed in range(12):
        sampling = goal | {"seed": seed, "replicas": 6}
        result = rbc_mpi.run(small(sampling=sampling), tmp_path / f"{seed}.h5")
        with h5py.File(tmp_path / f"{seed}.h5") as file:
            checks = file["checks"][()]
        lengths, errors = checks[:, 0] - result.summary()["warmup_steps"], checks[:, column]
        pooled = np.mean((errors**2 * lengths)[8 * lengths >= lengths[-1]]) / lengths[-1]
        assert result.converged and max(errors[-1], pooled**0.5) <= wanted
        dips += errors[:-1].min(initial=np.inf) <= wanted
    assert dips > 0


def test_pooled_checks_leave_fewer_runs_far_too_short(monkeypatch):
    """Synthetic replicas, whose sums are random walks. The comparison has 0.001 false alarms."""
    case = rbc_mpi.load_case(small(sampling={"tension_error": 1, "replicas": 16}))
    plan, rng = make_plan(case), np.random.default_rng(1)
    needed = 20 * plan.min_production  # for a true error of 1

    def length():
        run, sums, done = Run(case, plan), np.zeros(16), 0
        while run.outcome == "running":
            run.goal = stopping.next_goal(run)
            more, done = run.goal - plan.warmup - done, run.goal - plan.warmup
            sums += rng.normal(size=16) * (16 * needed * more) ** 0.5
            run.checks[run.goal] = Errors(float(np.std(sums / done, ddof=1) / 4))
            run.outcome = stopping.judge(run)
        return done / needed

    pooled = sum(length() < 0.6 for _ in range(500))
    monkeypatch.setattr(stopping, "POOLED", 1)
    unpooled = sum(length() < 0.6 for _ in range(500))
    assert stats.binomtest(pooled, pooled + unpooled, alternative="less").pvalue < FALSE_ALARM
    assert pooled < 0.03 * 500 < unpooled


@pytest.mark.parametrize(
    ("sampling", "earlier", "latest", "outcome"),
    [
        ({}, Errors(9), Errors(4.9), "running"),
        ({"min_steps": 2000}, Errors(9), Errors(4.9), "converged"),  # as it would if it were fresh
        ({"max_steps": 2000}, Errors(9), Errors(4.9), "converged"),
        ({}, Errors(np.nan, np.nan), Errors(4.9, np.nan), "converged"),
        ({"rms_error": 0.001}, Errors(1, np.nan), Errors(1, 0.01), "running"),
        ({"rms_error": 0.001}, Errors(1, 1e-4), Errors(1, np.nan), "running"),
    ],
)
def test_which_earlier_checks_count(sampling, earlier, latest, outcome):
    case = rbc_mpi.load_case(small(sampling=sampling | {"warmup": 0, "time_step": 1e-4}))
    run = Run(case, make_plan(case), goal=2000, checks={1800: earlier, 2000: latest})
    assert stopping.judge(run) == outcome
