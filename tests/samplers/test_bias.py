"""The bound on the bias, against exact solutions and fine runs. `agree` has 0.001 false alarms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.ensemble import simulation
from rbc_mpi.planning import bias
from rbc_mpi.planning.plan import make_plan, tension_bias
from rbc_mpi.study.product import nominal_tension
from rbc_mpi.tables import plus_minus
from tests.support import agree, case_file, cli, same_tension, small, steps


def exact_tension(case):
    """Of the pinned, intact net, with waves down to a sixteenth of a spacing."""
    (m, n), network = case.network.longest_modes()[0], case.network
    grid = [round(32 * side / network.bond) for side in network.box]
    k = 2 * np.pi / max(network.box)
    power = theory.pinned_spectrum(case, m, n, grid=grid)
    return float(theory.effective_tension(k, power, network.area, case.membrane.kappa))


def without(monkeypatch, **terms):
    monkeypatch.setattr(simulation, "make_plan", lambda case: replace(make_plan(case), **terms))


@pytest.mark.parametrize("lattice", ["square", "hexagonal"])
@pytest.mark.parametrize(("kappa", "spring"), [(4.8, 750), (1, 2000), (30, 300)])
@pytest.mark.parametrize("size", [4, 6])
def test_the_grids_bound_holds_for_a_pinned_net(lattice, kappa, spring, size):
    network = {"lattice": lattice, "columns": size, "rows": size, "spring": spring, "diffusion": 0}
    case = rbc_mpi.load_case({"method": "fmc", "membrane": {"kappa": kappa}, "network": network})
    exact, automatic = exact_tension(case), rbc_mpi.run(case)
    assert automatic.tension_bias <= 0.001 * nominal_tension(case)
    assert agree(automatic.tension, automatic.tension_error, exact, automatic.tension_bias)

    # A user's grid has no subgrid term, so its bias is whole, and the bound is not far above it.
    coarse = rbc_mpi.run(case.changed(sampling={"grid": [2 * size, 2 * size]}))
    assert agree(coarse.tension, coarse.tension_error, exact, coarse.tension_bias)
    assert not agree(coarse.tension, coarse.tension_error, exact, coarse.tension_bias / 10)


@pytest.mark.parametrize("push", [0, 60])
def test_the_steps_bound_holds_for_a_pinned_switching_net(push):
    """The exact solution has the grid's waves, so only the step's part of the bound counts."""
    net = {"box": [0.16, 0.2], "anchors": [[0, 0], [0, 0.1]], "links": [[0, 1, 0, 0], [1, 0, 0, 1]]}
    links = {"p": 0.5, "k_d": 5000, "weak": 0.2, "push": push}
    settings = {"network": {"custom": net, "diffusion": 0, "spring": 1500}, "links": links}
    case = rbc_mpi.load_case(settings | {"sampling": steps(300_000, grid=[4, 8])})
    result, plan = rbc_mpi.run(case), make_plan(case)
    bound = result.tension_bias - tension_bias(case, replace(plan, time_step=0.0))
    exact = theory.switching_net(case).tension
    assert agree(result.tension, result.tension_error, exact, bound)
    assert not agree(result.tension, result.tension_error, exact + 0.005 * 1500, bound)


def test_the_height_lead_removes_the_bias_of_fast_links(monkeypatch):
    settings = small(links={"p": 0.5, "k_d": 10_000}, sampling={"grid": [8, 8]})
    case = rbc_mpi.load_case(settings).changed(sampling={"tension_error": 0.6})
    fine = rbc_mpi.run(case.changed(sampling={"time_step": 2e-5}))
    long_step = case.changed(sampling={"time_step": 1.2e-4})
    allowed = 0.002 * nominal_tension(case)
    assert same_tension(rbc_mpi.run(long_step), fine, allowed)
    without(monkeypatch, height_lead=0.0)
    assert not same_tension(rbc_mpi.run(long_step), fine, allowed)


def test_the_steps_bound_holds_for_fast_links_in_a_small_box(monkeypatch):
    """The two runs share their grid, so their gap is covered by the fall of the step's bound."""
    network = {"columns": 4, "rows": 4, "diffusion": 0}
    case = rbc_mpi.load_case({"network": network, "links": {"p": 0.5, "k_d": 10_000}})
    pair = [case.changed(sampling={"time_step": t, "tension_error": 0.25}) for t in (2e-4, 4e-5)]
    coarse, fine = map(rbc_mpi.run, pair)

    def fall():
        first, second = (tension_bias(one, make_plan(one)) for one in pair)
        return first - second

    assert same_tension(coarse, fine, fall())
    monkeypatch.setattr(bias, "LEFT_IN_A_SMALL_BOX", 0.0)
    assert not same_tension(coarse, fine, fall())


def test_the_subgrid_correction_removes_the_grids_bias_for_mobile_anchors(monkeypatch):
    case = rbc_mpi.load_case(small(method="fmc", sampling={"tension_error": 0.1}))
    fine, automatic = rbc_mpi.run(case.changed(sampling={"grid": [48, 48]})), rbc_mpi.run(case)
    allowed = automatic.tension_bias + fine.tension_bias
    assert same_tension(automatic, fine, allowed)
    without(monkeypatch, subgrid_compliance=0.0)
    assert not same_tension(rbc_mpi.run(case), fine, allowed)


def test_a_free_membranes_height_includes_the_waves_that_the_grid_leaves_out():
    result = rbc_mpi.run(small(links={"p": 0}))
    box = result.case.network.box
    m, n = np.meshgrid(*[np.arange(-600, 601)] * 2)
    k = 2 * np.pi * np.hypot(m / box[0], n / box[1])
    exact = np.sqrt(np.sum(1 / (4.8 * k[k > 0] ** 4)) / np.prod(box))
    assert result.rms_height == pytest.approx(exact, rel=1e-3) and result.tension_bias == 0
    on_the_grid = rbc_mpi.run(small(links={"p": 0}, sampling={"grid": result.summary()["grid"]}))
    assert on_the_grid.rms_height != pytest.approx(exact, rel=1e-2)


@pytest.mark.quick
@given(
    kappa=st.floats(1, 50),
    viscosity=st.floats(0.2, 20),
    spring=st.floats(100, 3000),
    diffusion=st.sampled_from([0, 0.05, 0.53, 5]),
    p=st.floats(0.1, 1),
    k_d=st.sampled_from([0, 10, 1000, 100_000]),
)
def test_any_plan_keeps_to_the_bias_that_is_asked(kappa, viscosity, spring, diffusion, p, k_d):
    membrane, links = {"kappa": kappa, "viscosity": viscosity}, {"p": p, "k_d": k_d * (p < 0.99)}
    network = {"spring": spring, "diffusion": diffusion}
    case = rbc_mpi.load_case(small(membrane=membrane, network=network, links=links))
    default = tension_bias(case, make_plan(case))
    assert 0 < default <= 0.001 * nominal_tension(case)
    stricter = case.changed(sampling={"tension_bias": default / 3})
    assert tension_bias(stricter, make_plan(stricter)) <= default / 3


def test_the_command_warns_and_prints_no_swamped_digits(tmp_path):
    def run(**sampling):
        case = case_file(tmp_path, small(method="fmc", network={"diffusion": 0}, sampling=sampling))
        done = cli("run", case, "-o", tmp_path / "out.h5", "--overwrite")
        return done, json.loads(cli("summary", tmp_path / "out.h5", "--json").stdout)

    done, summary = run(tension_error=0.05)
    assert "far below the bias" in done.stderr and "sampling.tension_bias" in done.stderr
    assert summary["tension_error"] < 0.05 and f"{summary['tension']:.1f} ± 0.1 kT" in done.stdout
    done, finer = run(tension_error=0.05, tension_bias=0.1)
    assert finer["warnings"] == [] and finer["tension_bias"] <= 0.1 < summary["tension_bias"]


@pytest.mark.quick
def test_digits_follow_the_larger_of_the_error_and_the_bias():
    assert plus_minus(1328.595, 0.037) == "1328.595 ± 0.037"
    assert plus_minus(1328.595, 0.037, 1.2) == "1328.6 ± 0.1"
    assert plus_minus(1328.595, 0.037, 6) == "1329 ± 1"
    assert plus_minus(441.71, 2.5, 1.2) == "441.7 ± 2.5"


@pytest.mark.quick
def test_a_bias_out_of_reach_is_refused_by_name(tmp_path):
    case = case_file(tmp_path, small(sampling={"tension_bias": 1e-12}))
    with pytest.raises(rbc_mpi.InputError, match=r"line \d+: sampling\.tension_bias: "):
        rbc_mpi.run(case)


# Cases far from the paper's, in a 4 × 6 box: membrane, network and links.
FAR = {
    "the paper's": ({}, {}, {"p": 0.5, "k_d": 200}),
    "fast links": ({}, {}, {"p": 0.5, "k_d": 10_000}),
    "intact": ({}, {}, {}),
    "soft": ({"kappa": 1.5}, {}, {"p": 0.7, "k_d": 2000}),
    "stiff springs": ({}, {"spring": 2000, "lattice": "square"}, {"p": 0.7, "k_d": 1000}),
    "thin": ({"viscosity": 0.3}, {"diffusion": 0.1}, {"p": 0.4, "k_d": 3000}),
    "thick": ({"viscosity": 8, "tension": 150}, {"diffusion": 2}, {"p": 0.2, "k_d": 1000}),
    "pinned": ({}, {"diffusion": 0}, {"p": 0.5, "k_d": 3000}),
    "weak, in balance": ({}, {}, {"p": 0.9, "k_d": 1000, "weak": 0.3, "drive": 0}),
    "bell": ({}, {}, {"p": 0.6, "k_d": 500, "weak": 0.05, "bell_length": 0.005}),
    "harmonic": ({}, {}, {"p": 0.6, "k_d": 1000, "law": "harmonic", "rest_length": 0.04}),
    "near rest": (
        {},
        {"spring": 2000},
        {"p": 0.7, "k_d": 500, "law": "harmonic", "rest_length": 0.105},
    ),
    "wormlike": (
        {},
        {},
        {"p": 0.8, "k_d": 500, "law": "wormlike", "contour_length": 0.18, "weak": 0.1},
    ),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", FAR)
def test_the_bound_holds_against_a_fine_run(name):
    """The fine run has a user's grid, and so no subgrid term. Errors are a third of the bound."""
    membrane, network, links = FAR[name]
    network = network | {"columns": 4, "rows": 6}
    case = rbc_mpi.load_case({"membrane": membrane, "network": network, "links": links})
    plan = make_plan(case)
    case = case.changed(sampling={"tension_error": tension_bias(case, plan) / 3})
    finer = {"grid": [3 * plan.nx, 2 * plan.ny], "time_step": plan.time_step / 3}
    automatic, fine = rbc_mpi.run(case), rbc_mpi.run(case.changed(sampling=finer))
    error = np.hypot(automatic.tension_error, fine.tension_error)
    print(
        f"{name}: {automatic.tension - fine.tension:+.2f} ± {error:.2f} from {fine.tension:.1f}, "
        f"bounds {automatic.tension_bias:.2f} and {fine.tension_bias:.2f}"
    )
    allowed = automatic.tension_bias + fine.tension_bias
    assert same_tension(automatic, fine, allowed)
    assert not same_tension(automatic, fine, allowed, 1 + 6 * allowed / fine.tension)
