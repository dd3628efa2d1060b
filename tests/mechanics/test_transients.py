"""Rates that change in time. Each statistical check has 0.001 false alarms."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi.settings.reader import merge
from tests.ensemble.test_restarts import finishes_like, running
from tests.interface.using import command
from tests.observables.test_activity import PINNED
from tests.samplers.by_hand import sampler_of
from tests.support import agree, case_file, small


def changes(*rows):
    return [dict(zip(("time", "p", "k_d"), row, strict=True)) for row in rows]


def test_a_step_of_the_rates_against_an_independent_solution(tmp_path):
    """The step is allowed 0.05%. The control answers at once."""
    times = [0, 0.0005, 0.001, 0.002, 0.004]
    links = {"p": 0.9, "k_d": 100, "schedule": changes((0, 0.1, 900))}
    case = merge(
        PINNED, {"links": links, "record": {"times": times}, "sampling": {"rms_error": 0.003}}
    )
    command(f"run {case_file(tmp_path, case)} -o {tmp_path}/out.h5")
    printed = command(f"transient {tmp_path}/out.h5 --plot {tmp_path}/out.svg").stdout
    found = pd.read_csv(io.StringIO(printed))
    assert found.time.tolist() == times and "rms height" in (tmp_path / "out.svg").read_text()
    height, error = 1e3 * found.rms_height, 1e3 * found.rms_height_error
    assert max(error / height) <= 0.003
    assert agree(height, error, [11.807, 12.029, 12.276, 12.591, 12.778], 0.006)
    assert not agree(height, error, [11.807, *[12.809] * 4], 0.006)
    assert agree(found.p, found.p_error, 0.1 + 0.8 * np.exp(-1000 * found.time))


def test_links_that_all_rejoin_all_break_or_freeze():
    """p follows its rate equation throughout. At the end the net is in the intact steady state."""
    schedule = changes((0, 0, 400), (0.002, 0.5, 0), (0.004, 0.8, 100), (0.006, 1, 0))
    times = [0, 0.002, 0.004, 0.006, 0.007, 0.03]
    case = small(
        links={"schedule": schedule}, record={"times": times}, sampling={"rms_error": 0.01}
    )
    found, left = rbc_mpi.run(case).transient(), np.exp(-0.8)
    expected = [1, left, left, 0.8 + (left - 0.8) * np.exp(-1), 1, 1]
    assert agree(found.p, found.p_error, expected, 0.002)
    assert not agree(found.p, found.p_error, [1, left, 0.5, *expected[3:]], 0.002)
    intact = rbc_mpi.run(small()).rms_height
    assert agree(found.rms_height[[0, -1]], found.rms_height_error[[0, -1]], intact)
    assert not agree(found.rms_height[2], found.rms_height_error[2], intact)


def test_rates_that_do_not_change_keep_the_steady_state():
    """With slow links, whose every repetition has a flat warm-up. The control is the intact net."""
    links = {"p": 0.4, "k_d": 30}
    case = small(membrane={"radius": 1}, links=links, sampling={"tension_error": 3})
    steady, intact = rbc_mpi.run(case), rbc_mpi.run(case | {"links": {}})
    more = {"links": {"schedule": [links | {"time": 0}]}, "record": {"times": [0, 0.01]}}
    result = rbc_mpi.run(merge(case, more | {"sampling": {"rms_error": 0.008}}))
    assert result._run.plan.flat_steps > 0
    found = result.transient()
    assert agree(found.rms_height, found.rms_height_error, steady.rms_height)
    assert not agree(found.rms_height, found.rms_height_error, intact.rms_height)
    assert agree(result.tension, np.hypot(result.tension_error, 3), steady.tension)


EVERYTHING = small(
    membrane={"radius": 1},
    links={"p": 0.5, "k_d": 100, "schedule": changes((0, 1, 0), (0.002, 0.3, 900))},
    record={"times": [0, 0.002, 0.004], "moduli": True},
    sampling={"replicas": 6, "tension_error": 1e9, "rms_error": 1, "min_steps": 6000},
)


@settings(max_examples=10)
@given(st.lists(st.integers(1, 2000), max_size=8))
def test_a_repetition_may_be_split_anywhere(cuts):
    sampler = sampler_of(EVERYTHING, (0, 0))
    whole, split = 0, 1
    sampler.advance(whole, 2001)
    for until in [*sorted(cuts), 2001]:
        sampler.advance(split, until)
    assert sampler.arrays["sums/transient"][whole, :, 3].min() > 0
    assert all(first.tobytes() == second.tobytes() for first, second in sampler.arrays.values())


def test_a_kill_and_other_ranks_leave_the_same_bits(tmp_path_factory, tmp_path, hold):
    whole = tmp_path_factory.mktemp("whole") / "whole.h5"
    rbc_mpi.run(EVERYTHING, whole)
    case = case_file(tmp_path, EVERYTHING)
    arguments = ["run", case, "-o", tmp_path / "out.h5", "--checkpoint-every", "0.05"]
    with running(arguments, ranks=2):
        pass
    assert finishes_like(whole, arguments, hold, ranks=3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("links", "words"),
    [
        ({"push": 50, "schedule": changes((0, 0.02, 1000))}, "at 0.005 s, .* an rms slope of"),
        ({"p": 0, "schedule": changes((0, 0.9, 1000))}, "links.p: at 0 no link holds the anchors"),
        ({"schedule": changes((0, 0.2, 0))}, "links.schedule.0: changes nothing"),
        ({"schedule": changes((0, 0.5, 99), (5, 1, 0))}, "links.schedule.1: is never seen"),
    ],
)
def test_a_schedule_that_misleads_is_warned_of(links, words):
    sampling = {"rms_error": 1, "replicas": 4}
    with pytest.warns(rbc_mpi.RunWarning, match=words):
        rbc_mpi.run(small(links=links, record={"times": [0, 0.005]}, sampling=sampling))


STEP = {"links": {"schedule": changes((0, 0.5, 100))}, "record": {"times": [0.001]}}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"record": {"times": [0, 2, 1]}}, r"line \d+: record.times.2: .* but 1 s follows 2 s"),
        ({"record": {"times": [-1]}}, r"record.times.0: must be"),
        (
            {"links": {"schedule": changes((1, 1, 0), (1, 0.5, 9))}},
            "schedule.1.time: .*rising order",
        ),
        ({"links": {"schedule": [{"time": 0, "p": 0.5}]}}, "links.schedule.0.k_d"),
        ({"record": {"times": [1e-12, 1]}}, "record.times: one is only 1e-12 s after a change"),
        (
            {"membrane": {"radius": 1}, "network": {"rows": 24}}
            | {"links": {"schedule": changes((0, 0.01, 100))}},
            "links.schedule.0: at these rates, membrane.radius: this net would be unstable",
        ),
        ({"method": "fmc"}, "links.schedule: method fmc has no time"),
        ({"record": {"times": None}}, "links.schedule: needs record.times"),
        ({"links": {"schedule": []}}, "record.times: needs links.schedule"),
        ({"sampling": {"time_step": 1e-4}, "record": {"times": 2e-4}}, "too long for record.times"),
        (
            {"links": {"law": "wormlike", "contour_length": 0.3, "schedule": changes((0, 1, 0))}},
            "links.schedule.0.p: at 1 all links would rejoin",
        ),
    ],
)
def test_a_wrong_schedule_is_refused(tmp_path, more, words):
    with pytest.raises(rbc_mpi.InputError, match=words):
        command(f"run {case_file(tmp_path, merge(STEP, more))} -o {tmp_path}/out.h5")


@pytest.mark.quick
def test_a_steady_run_has_no_transient(tmp_path):
    rbc_mpi.run(small(), tmp_path / "out.h5")
    with pytest.raises(rbc_mpi.InputError, match=r"out.h5: links.schedule: .* no transient"):
        command(f"transient {tmp_path}/out.h5")
