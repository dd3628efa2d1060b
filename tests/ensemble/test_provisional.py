"""Estimates from a checkpoint, whose replicas have run for different lengths."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.ensemble import storage
from rbc_mpi.ensemble.run import _worth_using
from rbc_mpi.observables.spectrum import Estimators
from tests.interface.using import NET, command
from tests.support import agree, small, steps

pytestmark = pytest.mark.quick


def uneven(folder, settings, lengths):
    """A checkpoint whose replicas take these lengths in turn, and the longest of the whole runs."""
    runs = []
    for length in lengths:
        rbc_mpi.run(settings | {"sampling": settings["sampling"] | steps(length)}, folder / "a.h5")
        runs.append(storage.load(folder / "a.h5"))
    arrays = {
        name: np.stack([runs[i % len(runs)].arrays[name][i] for i in range(len(array))])
        for name, array in runs[0].arrays.items()
    }
    storage.save(folder / "a.checkpoint", replace(runs[-1], arrays=arrays, outcome="running"))
    return folder / "a.checkpoint", rbc_mpi.load(folder / "a.h5")


def test_uneven_replicas_meet_the_exact_solution(tmp_path):
    """0.001 false alarms each. The allowance of 1% is for the spline and the step."""
    case = {"network": {"custom": NET, "diffusion": 0}, "links": {"p": 0.5, "k_d": 3000}}
    path, _ = uneven(tmp_path, case | {"sampling": {"grid": [8, 8]}}, [8000, 14_000, 20_000])
    exact = theory.switching_net(case, grid=(8, 8))
    found = json.loads(command(f"summary {path} --json").stdout)
    assert found["provisional"] and not found["converged"] and found["replicas"] == 32
    for name, value in [
        ("tension", exact.tension),
        ("tension_direct", exact.tension),
        ("dissipation", exact.dissipation),
    ]:
        assert agree(found[name], found[f"{name}_error"], value, 0.01 * value)
    as_stored = Estimators(storage.load(path)).tension("direct")
    assert not agree(
        as_stored.value, found["tension_direct_error"], exact.tension, 0.01 * exact.tension
    )


def test_frozen_networks_and_their_conditional_estimate(tmp_path):
    """0.001 false alarms, and fewer since the whole run holds the checkpoint's samples."""
    case = small(method="fmc", links={"p": 0.7}, sampling={})
    path, whole = uneven(tmp_path, case, [300, 700])
    result = rbc_mpi.load(path, provisional=True)
    assert agree(result.tension, result.tension_error, whole.tension)
    assert not agree(result.tension, result.tension_error, 1.1 * whole.tension)
    assert "provisional" in repr(result) and "PROVISIONAL" in result._repr_html_()
    assert "(provisional)" in result.plot().legends[0].texts[0].get_text()
    for needs_a_whole_run in (result.psd, result.correlations, lambda: rbc_mpi.load(path)):
        with pytest.raises(rbc_mpi.InputError, match=r"not finished|unfinished"):
            needs_a_whole_run()
    with pytest.raises(rbc_mpi.InputError, match=r"rbc-mpi summary \S+a\.checkpoint"):
        (tmp_path / "a.h5").unlink()
        rbc_mpi.load(tmp_path / "a.h5")

    run = storage.load(path)
    run.arrays["sums/samples"][3:] = 0
    run.arrays["state/steps"][:] = run.plan.warmup // 5
    storage.save(path, run)
    with pytest.raises(rbc_mpi.RbcError, match=r"a\.checkpoint: no estimate yet.* 20% through"):
        command(f"summary {path}")


@given(
    st.lists(st.integers(0, 10**6), min_size=4, max_size=40).filter(
        lambda n: np.count_nonzero(n) >= 4
    )
)
def test_no_other_choice_of_the_longest_replicas_has_less_variance(lengths):
    def variance(some):
        return sum(1 / n for n in some) / len(some) ** 2

    used = np.array(lengths)[_worth_using(np.array(lengths))]
    ranked = sorted(filter(None, lengths), reverse=True)
    assert len(used) >= 4 and list(used) == ranked[: len(used)]
    assert variance(used) == pytest.approx(
        min(variance(ranked[:n]) for n in range(4, len(ranked) + 1))
    )
