"""What makes other models than the paper's cheap leaves their results alone."""

import numpy as np

import rbc_mpi
from rbc_mpi.observables import controls, response
from rbc_mpi.observables.parts import plain_average
from tests.samplers.by_hand import sampler_of
from tests.support import agree, same_tension, small, steps


def test_a_rate_laws_control_has_a_mean_of_zero_and_lowers_the_error(monkeypatch):
    """The control is the links' stiffness, whose mean the rate law shifts. 0.001 false alarms."""
    case = small(links={"p": 0.5, "k_d": 20, "bell_length": 0.01}, sampling=steps(6000))
    seen, claimed = [], controls._claimed
    monkeypatch.setattr(controls, "_claimed", lambda one: seen.append(one) or claimed(one))
    error = rbc_mpi.run(case).summary()["tension_error"]
    stiffness, gain, _ = seen[-1][controls.STORED["sums"]].T
    assert agree(*plain_average(gain), 0) and not agree(*plain_average(stiffness), 0)
    monkeypatch.setattr(controls, "_claimed", lambda one: claimed(one)[:, :0])
    assert error < 0.95 * rbc_mpi.run(case).tension_error


def test_long_sweeps_warm_a_net_up_as_many_short_ones_do():
    case = {"method": "fmc", "links": {"law": "wormlike", "contour_length": 0.2, "p": 0.7}}
    own = sampler_of(case).plan.equilibration
    found, long, short = (
        rbc_mpi.run(case | {"sampling": {"tension_error": 3, "warmup_sweeps": sweeps}})
        for sweeps in (None, 5 * own, own // 2)
    )
    assert same_tension(found, long) and not same_tension(short, long)


def test_the_conditional_estimator_holds_on_a_curved_patch():
    """Against the direct one. The control is the flat patch."""
    case = rbc_mpi.load_case({"method": "fmc", "links": {"p": 0.5}, "sampling": steps(3000)})
    found = rbc_mpi.run(case.changed(membrane={"radius": 3})).summary()
    direct, error = found["tension_direct"], found["tension_direct_error"]
    assert agree(direct, error, found["tension"]) and found["tension_error"] < error
    assert not agree(direct, error, rbc_mpi.run(case.changed(sampling=steps(100))).tension)


def test_a_points_bands_keep_its_response_and_lose_most_of_its_noise(monkeypatch):
    """Against the height at the origin, which is one band. 0.001 false alarms."""
    case = {
        "membrane": {"radius": 4},
        "links": {"p": 0.5, "k_d": 200},
        "record": {"lags": 100, "modes": 1, "lag_time": 1e-3},
        "sampling": steps(8000),
    }
    banded = rbc_mpi.run(case).response(point=True)
    monkeypatch.setattr(response, "BANDS", 1)
    whole = rbc_mpi.run(case).response(point=True)
    at = np.isin(whole.frequency, [30, 100, 200])
    found, error = whole.imaginary[at], whole.imaginary_error[at]
    expected = banded.imaginary[np.isin(banded.frequency, [30, 100, 200])]
    assert agree(found, error, expected, error / 3) and not agree(found, error, 0.7 * expected)
    assert banded.imaginary_error[banded.frequency == 30] < error[0] / 4
