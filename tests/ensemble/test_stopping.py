import pytest

import rbc_mpi
from rbc_mpi.ensemble import progress, runner
from tests.support import small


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
    monkeypatch.setattr(progress, "LINE_EVERY", 0)
    monkeypatch.setattr(runner, "SLICE_SECONDS", 0.002)
    rbc_mpi.run(small(links={"p": 0.2, "k_d": 5}), progress=True)
    stages = [line.split("%")[1].split()[-1] for line in capsys.readouterr().err.splitlines()[1:]]
    assert list(dict.fromkeys(stages)) == ["up", "sampling", "far", "kT/µm²"]
