"""Every key of a case, from a file through the command. A new key fails here until it is used."""

import json

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.settings.sections import keys
from tests.interface.using import NET, command, keys_in
from tests.support import agree, case_file, small

pytestmark = pytest.mark.quick

BOND, SPRING = 0.112, 750  # the defaults, in µm and kT/µm²


def run(folder, settings):
    (folder / "net.json").write_text(json.dumps(NET))
    (folder / "mine.py").write_text("def measure(now): return {'links': len(now.spans)}")
    command(f"run {case_file(folder, settings)} -o {folder}/out.h5 --overwrite")
    result = rbc_mpi.load(folder / "out.h5")
    return result, result.summary()


def free_membrane(result, summary):
    k = 2 * np.pi / 0.8
    assert result.case.membrane.kappa == pytest.approx(2e-19 / (1.380649e-23 * 310))
    assert result.case.network.box == pytest.approx((0.4, 0.8))
    assert result.tension == pytest.approx(40 + 900 / k**2)
    assert (summary["grid"], summary["replicas"], summary["time_step"]) == ([8, 16], 8, 2**-16)
    assert summary["warmup_steps"] == 256 and 4000 <= summary["steps"] <= 90_000
    assert result.correlations().correlation.shape == (20, 3) and result.psd().x.size > 3
    assert result.correlations().lags[1] == pytest.approx(2**-14)
    assert [frame.time for frame in result.frames()] == [2**-10, 2**-9]


def frozen_with_defects(result, summary):
    graph = result.case.network.graph()
    assert np.sum(np.bincount(np.append(graph.tail, graph.head)) != 6) == 4
    assert (summary["realizations"], summary["warmup_steps"]) == (6, 25 + 7)
    np.testing.assert_allclose(result.snapshot().anchors[:, :2], graph.sites, atol=1e-6)


def converged_as_asked(result, _):
    assert result.tension_error <= 3 and result.rms_height_error <= 0.002 * result.rms_height
    assert 0.35 < result.tension_bias <= 0.7


def two_anchors(result, _):
    assert result.case.network.box == (0.3, 0.3) and result.snapshot().intact.shape == (4,)


def four_links(_, summary):
    assert (summary["links"], summary["links_error"]) == (4, 0)


def is_active(_, summary):
    assert summary["dissipation"] > 10 * summary["dissipation_error"] > 0
    assert summary["p"] < 0.9 - 10 * summary["p_error"]


def sheared_and_changing(result, summary):
    assert summary["stress_xx"] / summary["stress_yy"] == pytest.approx(1.1**4, rel=0.02)
    assert summary["shear_modulus"] == pytest.approx(summary["net_tension"], rel=0.02)
    assert result.transient().p == pytest.approx([1, 0.2], abs=0.05)


def closed_cell(result, summary):
    assert (summary["anchors"], summary["degree"]) == (42, 5)
    assert result.equator(replica=3)["radius (um)"] == pytest.approx(np.full((10, 128), 0.3), 0.2)


def flat_and_pinned(**links):
    """So stiff a membrane leaves every link at the lattice's length b."""
    return small(membrane={"kappa": 1e4}, network={"diffusion": 0}, links=links)


def pulls_with(force):
    """Then any law acts as Gaussian links of the stiffness F(b)/b, for which σ is known exactly."""

    def exact(result, spring):
        case = small(membrane={"kappa": 1e4}, network={"spring": spring})
        power = theory.pinned_spectrum(case, m=1, n=0)
        k = 2 * np.pi / result.case.network.box[0]  # the longest wave
        return theory.effective_tension(k, power, result.case.network.area, kappa=1e4)

    def check(result, _):
        measured = result.tension, result.tension_error
        assert agree(*measured, exact(result, force / BOND), result.tension_bias)
        assert not agree(*measured, exact(result, 1.05 * force / BOND), result.tension_bias)

    return check


CASES = {
    "free": (
        {
            "method": "fsbd",
            "scheme": "fast",
            "temperature": 310,
            "membrane": {"kappa": "2e-19 J", "viscosity": 2, "tension": 40, "confinement": 900},
            "network": {"lattice": "square", "columns": 4, "rows": 4, "row_pitch": 2}
            | {"spacing": "100 nm", "spring": 0},
            "links": {"kinetics": "constant"},  # tests/test_extending.py adds others
            "sampling": {"grid": [8, 16], "replicas": 8, "time_step": 2**-16, "warmup": 2**-8}
            | {"min_steps": 4000, "max_steps": 90_000, "seed": 4},
            "record": {"lags": 20, "modes": 3, "heights": 64, "lag_time": 2**-14}
            | {"frames": 2, "frame_time": 2**-10},
        },
        free_membrane,
    ),
    "active": (  # tests/observables/test_activity.py checks each of these alone
        small(
            links={"p": 0.9, "k_d": 300, "weak": 0.3, "drive": 0.5, "bell_length": "2 nm"}
            | {"push": 20, "rate_table": {"reach": 1, "breaking": [1, 2], "rejoining": [2, 1]}},
            sampling={"tension_error": 50, "replicas": 8, "paired": True},
        ),
        is_active,
    ),
    "frozen": (
        small(
            method="fmc",
            network={"defects": 0.25, "defect_seed": 3, "diffusion": 0},
            links={"p": 0.5, "weak": 0.5},
            sampling={"realizations": 6, "warmup_sweeps": 7, "tension_error": 100},
        ),
        frozen_with_defects,
    ),
    "switching": (
        small(
            links={"p": 0.5, "k_d": "500 cycles/s"},
            sampling={"tension_error": 3, "rms_error": 0.002, "tension_bias": 0.7},
        ),
        converged_as_asked,
    ),
    "mechanics": (  # tests/mechanics/ checks each of these alone
        small(
            membrane={"radius": "2000 nm"},
            network={"stretch": 1.1},
            links={"schedule": [{"time": "1 ms", "p": 0.2, "k_d": 2000}]},
            record={"stress": True, "moduli": True, "times": [0, "5 ms"]},
            sampling={"rms_error": 0.03, "tension_error": 20, "replicas": 8},
        ),
        sheared_and_changing,
    ),
    "closed": (  # tests/sphere/ checks each of these alone
        {
            "membrane": {"radius": "300 nm", "outside_viscosity": "1 mPa s"},
            "network": {"lattice": "geodesic", "frequency": 2, "diffusion": 0},
            "sampling": {"degree": 5, "replicas": 4, "tension_error": 100},
            "record": {"equator": 10},
        },
        closed_cell,
    ),
    "file": ({"network": {"file": "net.json"}}, two_anchors),
    "own": ({"network": {"custom": NET}, "record": {"observables": "mine.py"}}, four_links),
    "in place": ({"network": {"custom": NET}}, two_anchors),
    "harmonic": (
        flat_and_pinned(law="harmonic", rest_length=0.06, weak_rest_length=0.08),
        pulls_with(SPRING * (BOND - 0.06)),
    ),
    "wormlike": (  # Marko and Siggia's force
        flat_and_pinned(law="wormlike", contour_length=0.25),
        pulls_with(2 * SPRING * 0.25 / 3 * (BOND / 0.25 + (1 - BOND / 0.25) ** -2 / 4 - 1 / 4)),
    ),
    "table": (
        flat_and_pinned(law="table", force_table={"reach": "1000 nm", "forces": [0, 300]}),
        pulls_with(300 * BOND),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_keys_act(tmp_path, name):
    settings, check = CASES[name]
    check(*run(tmp_path, settings))


def test_no_key_is_left_unused():
    known = {key.path for key in keys(rbc_mpi.Case)}
    assert known - set(keys_in([s for s, _ in CASES.values()])) == set()


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_a_users_law_needs_no_spring(tmp_path, method):
    """Against the Gaussian net of the law's own stiffness. 0.001 false alarms."""
    links = CASES["table"][0]["links"]
    law, _ = run(tmp_path, small(method=method, network={"spring": 0}, links=links))
    same, _ = run(tmp_path, small(method=method, network={"spring": 300}))
    error = np.hypot(law.tension_error, same.tension_error)
    assert agree(law.tension, error, same.tension) and not agree(law.tension, error, 0)


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([[0, 1, 0, 0]], "no link crosses the periodic edge along x or y"),
        ([[0, 1, 0, 0], [0, 1, -1, 0]], "no link crosses the periodic edge along y"),
        ([[0, 1, -1, -1]], "no chain of links runs all the way around"),
    ],
)
def test_a_net_that_cannot_hold_a_tension_is_warned_of(tmp_path, links, words):
    case = case_file(tmp_path, {"network": {"custom": NET | {"links": links}}})
    assert words in command(f"network {case} -o {tmp_path}/net.json").stderr
    assert words in command(f"run {case} -o {tmp_path}/out.h5").stderr
    whole = case_file(tmp_path, {"network": {"custom": NET}})
    assert command(f"network {whole} -o {tmp_path}/whole.json").stderr == ""


def test_a_mistake_in_a_net_in_place_names_its_line(tmp_path):
    case = case_file(tmp_path, {"network": {"custom": NET | {"format_version": 2}}})
    with pytest.raises(rbc_mpi.InputError, match=r"line \d+: network.custom.format_version: must"):
        rbc_mpi.load_case(case)
