"""Dissipation, response and the active models. Each check has 0.001 false alarms."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rbc_mpi
from rbc_mpi import InputError, theory
from rbc_mpi.settings.reader import merge
from tests.interface.using import command
from tests.samplers.by_hand import sampler_of
from tests.support import agree, case_file, cli, same_bits, same_tension, small, steps

# Three anchors on points of the grid, so that the spline is exact.
TRIANGLE = {"box": [0.3, 0.3], "anchors": [[0, 0], [0.15, 0.075], [0.075, 0.225]]}
TRIANGLE["links"] = [[0, 1, 0, 0], [1, 2, 0, 0], [2, 0, 0, 1], [1, 0, 1, 0]]
PINNED = {
    "membrane": {"kappa": 2},
    "network": {"custom": TRIANGLE, "spring": 3000, "diffusion": 0},
    "links": {"p": 0.5, "k_d": 500},
    "sampling": {"grid": [8, 8]},
}
MOBILE = {"network": {"columns": 4, "rows": 6, "row_pitch": 0.875}}
BALANCED = {"p": 0.95, "k_d": 100, "weak": 0.3, "drive": 0}
BIAS = 0.003 * 1200  # kT/µm²: of the automatic step and grid, in that box


def measured(result, name):
    summary = result.summary()
    return summary[name], summary[f"{name}_error"]


def at(response, name, frequencies):
    rows = np.isin(response.frequency, frequencies)
    assert rows.sum() == len(frequencies)
    return getattr(response, name)[rows], getattr(response, f"{name}_error")[rows]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("push", "expected"),
    [
        (0, [168.687, 2111.9, 1.0034, 1.0034, 1.0006]),
        (100, [-345.473, 22978.7, 2.0701, 1.2537, 1.0044]),
    ],
)
def test_the_exact_solution_against_an_independent_one(push, expected):
    found = theory.switching_net(merge(PINNED, {"links": {"push": push}}), 0, 1, [10, 300, 3000])
    values = [found.tension, found.dissipation, *found.effective_energy]
    assert values == pytest.approx(expected, rel=5e-5)


@pytest.mark.quick
@settings(max_examples=8)
@given(p=st.floats(0.1, 0.9), weak=st.floats(0, 1), m=st.integers(-1, 2))
def test_the_exact_solution_at_its_limits(p, weak, m):
    """Fast links act by their mean, and slow ones as frozen ones. Neither heats the membrane."""
    case = merge(PINNED, {"links": {"p": p, "weak": weak}, "sampling": {"grid": [4, 4]}})
    states = np.array(np.unravel_index(range(16), (2,) * 4)).T
    chances = np.prod(np.where(states, p, 1 - p), axis=1)
    k = 2 * np.pi * np.hypot(m, 1) / 0.3
    for k_d, intact, weights in [(1e-2, states, chances), (1e7, [[p] * 4], [1])]:
        power = np.dot(weights, [theory.pinned_spectrum(case, m, 1, s, (4, 4)) for s in intact])
        found = theory.switching_net(merge(case, {"links": {"k_d": k_d}}), m, 1, [300])
        assert found.tension == pytest.approx(theory.effective_tension(k, power, 0.09, 2), abs=0.3)
        assert found.effective_energy == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("links", [{}, {"push": 100}, {"push": -60, "weak": 1, "p": 0.3}])
def test_fsbd_matches_the_exact_solution(links):
    """The step's bias is allowed 0.2% of σ(1) and 1% of the rest; one point's PSD 5%."""
    record = {"lags": 500, "lag_time": 5e-5, "modes": 1}
    case = merge(
        PINNED, {"links": links, "record": record, "sampling": steps(80_000, time_step=1e-5)}
    )
    result, frequencies = rbc_mpi.run(case), [100, 300, 1000, 3000]
    exact = theory.switching_net(case, 0, 1, frequencies)
    assert agree(
        result.tension, result.tension_error, exact.tension, 0.7 + 0.003 * abs(exact.tension)
    )
    assert not agree(result.tension, result.tension_error, exact.tension + 40, 2)
    work = measured(result, "dissipation")
    assert agree(*work, exact.dissipation, 0.01 * exact.dissipation)
    assert not agree(*work, 1.15 * exact.dissipation, 0.01 * exact.dissipation)
    cycles = 4 * 500 * result.case.links.p / 0.09
    assert agree(
        *measured(result, "work_per_cycle"), exact.dissipation / cycles, 0.01 * work[0] / cycles
    )

    for point, allowed in [(False, 0.01), (True, 0.05)]:
        found, exact = (
            result.response(point),
            theory.switching_net(case, 0, int(not point), frequencies),
        )
        energy, size = at(found, "effective_energy", frequencies[1:]), np.abs(exact.response)
        assert agree(*energy, exact.effective_energy[1:], 0.05 * (exact.effective_energy[1:] - 1))
        assert not agree(*energy, 1 if links == {"push": 100} else 1.2)
        assert agree(*at(found, "psd", frequencies), exact.psd, allowed * exact.psd)
        assert not agree(*at(found, "psd", frequencies), 2 * exact.psd, allowed * exact.psd)
        assert agree(*at(found, "real", frequencies), exact.response.real, allowed * size)
        assert agree(*at(found, "imaginary", frequencies), exact.response.imag, allowed * size)


@pytest.mark.parametrize(
    ("links", "tension", "p", "dissipation"),
    [
        ({"p": 0.5, "k_d": 200}, (434.9, 1.3), (0.5, 0), (194_400, 350)),
        ({"p": 0.5, "k_d": 10}, (323, 5), (0.5, 0), (24_860, 220)),
        (BALANCED, (581.7, 1.1), (0.3973, 0.0008), (-70, 70)),
        (
            {"p": 0.6, "k_d": 150, "bell_length": 0.005},
            (439, 2.1),
            (0.5087, 0.0009),
            (201_900, 530),
        ),
    ],
)
def test_mobile_anchors_against_an_independent_code(links, tension, p, dissipation):
    """Its values are from plane waves and Euler's steps, and good to 1% of the dissipation."""
    result = rbc_mpi.run(MOBILE | {"links": links, "sampling": {"tension_error": 2}})
    for name, (expected, its_error), allowed, wrong in [
        ("tension", tension, BIAS, 40),
        ("p", p, 0, 0.02),
        ("dissipation", dissipation, 0.01 * abs(dissipation[0]), 0.1 * dissipation[0] + 1000),
    ]:
        value, error = measured(result, name)
        assert agree(value, np.hypot(error, its_error), expected, allowed), name
        assert not agree(value, np.hypot(error, its_error), expected + wrong, allowed), name


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"links": {"law": "harmonic", "rest_length": 0.02, "weak_rest_length": 0.04, "p": 0.8}},
        {"links": {"push": 22}, "network": {"diffusion": 0}},
    ],
)
def test_in_detailed_balance_nothing_is_active(changes):
    """The control is driven, at the same share of intact links. Only a push heats it visibly."""
    case = merge(MOBILE | {"links": BALANCED, "sampling": steps(12_000, grid=[16, 24])}, changes)
    fmc = rbc_mpi.run(merge(case, {"method": "fmc", "sampling": {"min_steps": 3000}}))
    case["record"] = {"lags": 64, "lag_time": 2e-4, "modes": 1}
    balanced = rbc_mpi.run(case)
    driven = rbc_mpi.run(merge(case, {"links": {"drive": 1, "p": balanced.summary()["p"]}}))
    for result, passes in [(balanced, True), (driven, False)]:
        assert agree(*measured(result, "dissipation"), 0) == passes
        assert same_tension(result, fmc, allowance=1) == passes
        for point in (False, True) if passes else [False] * result.case.links.pushing:
            energy = at(result.response(point), "effective_energy", [300, 500, 700])
            assert agree(*energy, 1) == passes
    (p, error), (expected, its_error) = measured(balanced, "p"), measured(fmc, "p")
    assert agree(p, np.hypot(error, its_error), expected) and abs(p - balanced.case.links.p) > 0.1


def test_the_response_is_that_to_a_real_small_force():
    """Twin replicas share their noise and their links, and one is given a brief push."""
    case = small(links={"p": 0.5, "k_d": 100, "push": 25, "weak": 0.7})
    case["sampling"] = steps(40_000, time_step=2e-5, grid=[8, 8])
    impulse, decays = 1e-4, []
    for index in range(32):
        sampler, now = sampler_of(case, (index, index)), 2000
        replica, twin = sampler.replicas
        own = np.zeros(150)
        for _ in range(4):
            sampler.advance(0, now)
            for array in sampler.arrays.values():
                array[1] = array[0]
            twin.state.modes[0, 1] += impulse
            for lag in range(own.size):
                own[lag] += (twin.state.modes[0, 1] - replica.state.modes[0, 1]) / impulse / 4
                for place in (0, 1):
                    sampler.advance(place, now + 3 * (lag + 1))
            now += 1000
        decays.append(own)
    # An impulse F δ(t) moves the amplitude by ΛF/S.
    network, frequencies, times = sampler.case.network, [30, 100, 300], 6e-5 * np.arange(150)
    mobility = network.box[0] / (2 * np.pi) / (4 * 1.5) / network.area
    waves = np.exp(2j * np.pi * np.outer(times, frequencies))
    direct = mobility * np.trapezoid(np.array(decays)[..., None] * waves, times, axis=1)

    found = rbc_mpi.run(case | {"record": {"lags": 600, "lag_time": 2e-4, "modes": 1}}).response()
    allowed = 0.04 * np.abs(direct.mean(axis=0))  # of first order in the step
    for name, part in [("real", direct.real), ("imaginary", direct.imag)]:
        value, error = at(found, name, frequencies)
        assert agree(value, np.hypot(error, stats.sem(part)), part.mean(axis=0), allowed)
    # The fluctuations alone would give another response.
    psd, error = np.pi / 2 * np.multiply(frequencies, at(found, "psd", frequencies))
    assert not agree(psd, error, direct.imag.mean(axis=0), allowed)


def test_the_kurtosis_of_a_mixture_of_gaussians():
    """Frozen links on pinned anchors give each network its own variance, which is known."""
    case = merge(PINNED, {"method": "fmc", "links": {"k_d": 0}, "sampling": steps(40_000)})
    k = 2 * np.pi * np.stack(np.meshgrid(*[np.fft.fftfreq(8, 0.3 / 8)] * 2)).reshape(2, -1)[:, 1:]
    phases = np.array(TRIANGLE["anchors"]) @ k
    waves, variances = np.cos(phases) + np.sin(phases), []
    rises = np.array([waves[head] - waves[tail] for tail, head, *_ in TRIANGLE["links"]])
    for intact in np.array(np.unravel_index(range(16), (2,) * 4)).T:
        energy = np.diag(0.09 * 2 * np.hypot(*k) ** 4) + 3000 * rises.T @ (intact[:, None] * rises)
        variances.append(np.linalg.inv(energy).sum())
    expected = 3 * np.mean(np.square(variances)) / np.mean(variances) ** 2
    result = rbc_mpi.run(case)
    found = measured(result, "kurtosis")
    slow = theory.switching_net(merge(PINNED, {"links": {"k_d": 1e-2}})).tension
    assert agree(result.tension, result.tension_error, slow)  # which a short warm-up would miss
    assert agree(*found, expected) and not agree(*found, 3)
    assert agree(*measured(rbc_mpi.run(merge(case, {"links": {"p": 1}})), "kurtosis"), 3)


def test_a_push_on_frozen_links_in_both_methods():
    case = small(links={"p": 0.6, "weak": 0.5, "push": 30}, sampling={"grid": [16, 16]})
    case["sampling"]["tension_error"] = 4
    fsbd, fmc = (rbc_mpi.run(case | {"method": method}) for method in ("fsbd", "fmc"))
    assert same_tension(fsbd, fmc, allowance=BIAS)
    assert agree(
        fsbd.rms_height, np.hypot(fsbd.rms_height_error, fmc.rms_height_error), fmc.rms_height
    )
    assert not same_tension(fmc, rbc_mpi.run(merge(case, {"method": "fmc", "links": {"push": 0}})))
    assert np.all(fsbd.spectrum("ratio").power > 0)


def test_two_rates_from_python_can_be_bells(tmp_path):
    links = rbc_mpi.rate_law(
        breaking=lambda length: 150 * np.exp(750 * length * 0.005),
        rejoining=lambda _: 225,
        reach=0.8,
    )
    case = case_file(tmp_path, MOBILE | {"links": links, "sampling": {"tension_error": 2}})
    summary = rbc_mpi.run(case).summary()
    found = summary["p"], np.hypot(summary["p_error"], 0.0009)
    assert agree(*found, 0.5087) and not agree(*found, 0.53)
    assert agree(summary["tension"], np.hypot(summary["tension_error"], 2.1), 439, BIAS)
    with pytest.raises(InputError, match=r"rate_law: rejoining: .* at a length of 0\.5"):
        rbc_mpi.rate_law(abs, lambda length: 0.5 - length, "1 um")


def test_a_restart_on_other_ranks_changes_no_bit(tmp_path):
    links = {"p": 0.9, "k_d": 300, "weak": 0.2, "drive": 0.5, "bell_length": 0.002, "push": 15}
    case = small(links=links, record={"lags": 20, "modes": 2})
    for name, lengths in [("whole.h5", [(6000, 0)]), ("split.h5", [(10, 2), (6000, 0)])]:
        for length, ranks in lengths:
            path = case_file(tmp_path, case | {"sampling": steps(length, replicas=5, warmup=0.002)})
            done = cli("run", path, "-o", tmp_path / name, ranks=ranks)
            assert done.returncode == 0 and "dissipation" in done.stdout, done.stderr
    assert same_bits(tmp_path / "whole.h5", tmp_path / "split.h5")
    rows = list(csv.DictReader(io.StringIO(command(f"response {tmp_path}/whole.h5").stdout)))
    assert len({(row["m"], row["n"]) for row in rows}) == 2
    frequencies = np.array([float(row["frequency"]) for row in rows if row["m"] == rows[0]["m"]])
    assert np.all(frequencies[1:] / frequencies[:-1] < 10 ** (1 / 4))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": {"drive": 0, "weak": 1e-6}}, "links.drive: at 0 the net has no steady state"),
        ({"method": "fmc", "links": {"drive": 0.5, "weak": 0.3}}, "links.k_d: method fmc needs"),
        ({"method": "fmc", "links": BALANCED | {"bell_length": 0.01}}, "links.k_d: method fmc"),
        ({"method": "fmc", "scheme": "paper", "links": BALANCED}, "the paper's FMC has frozen"),
        ({"links": {"p": 0, "push": 5}}, "links.push: needs a net that holds"),
        ({"links": {"kinetics": "catch"}}, "links.kinetics: must be 'constant'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        rbc_mpi.load_case(merge(small(links={"p": 0.5, "k_d": 200}), changes))


@pytest.mark.parametrize(
    "links",
    [
        {"drive": 0.8, "weak": 1e-6},
        {"bell_length": 0.05},
        rbc_mpi.rate_law(lambda _: 100, lambda length: 200 * (length < 0.1), 0.5),
    ],
)
def test_a_net_without_a_steady_state_is_warned_of(links):
    case = small(links={"p": 0.5, "k_d": 200} | links, sampling=steps(10_000, replicas=8, warmup=0))
    with pytest.warns(rbc_mpi.RunWarning, match="no steady state"):
        rbc_mpi.run(case)


@pytest.mark.quick
def test_a_run_without_lags_or_switching(tmp_path):
    command(f"run {case_file(tmp_path, small())} -o {tmp_path}/out.h5")
    summary = json.loads(command(f"summary {tmp_path}/out.h5 --json").stdout)
    assert (summary["dissipation"], summary["work_per_cycle"]) == (0, None)
    with pytest.raises(InputError, match=r"out\.h5: record\.lags: this run has no response"):
        command(f"response {tmp_path}/out.h5")


def test_a_push_that_gathers_the_anchors_on_a_spike_is_warned_of():
    case = small(method="fmc", links={"p": 0.5, "weak": 0.3, "push": 150}, sampling=steps(500))
    with pytest.warns(rbc_mpi.RunWarning) as caught:
        assert rbc_mpi.run(case).tension < 0
    assert any("rms slope" in str(warning.message) for warning in caught)


def test_very_weak_links_get_the_long_warm_up_that_they_need():
    case = small(links={"p": 0.99, "k_d": 100, "drive": 0, "weak": 0.02})
    fmc = rbc_mpi.run(case | {"method": "fmc", "sampling": {"tension_error": 1}})
    assert same_tension(rbc_mpi.run(case), fmc, allowance=1)
    assert not same_tension(rbc_mpi.run(case | {"sampling": {"warmup": 0.005}}), fmc, allowance=1)


def test_lags_that_are_too_long_for_a_mode_give_no_response():
    def response(lag_time):
        return rbc_mpi.run(small(record={"lags": 32, "lag_time": lag_time, "modes": 4})).response()

    with pytest.raises(InputError, match="these lags support no frequency"):
        response(5e-3)
    with pytest.warns(rbc_mpi.RunWarning, match="left out the modes"):
        assert (1, 0) in set(zip(*list(vars(response(2e-4)).values())[:2], strict=True))
