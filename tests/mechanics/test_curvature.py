"""A curved patch. Each statistical check has 0.001 false alarms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.observables import spectrum, stress
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.planning.scales import cut_off_length
from rbc_mpi.samplers import springs
from rbc_mpi.settings.reader import merge
from tests.interface.using import command
from tests.observables.test_activity import BALANCED, MOBILE, PINNED, at, measured
from tests.samplers.by_hand import compiled, sampler_of
from tests.support import SAMPLERS, agree, case_file, same_tension, small, steps

SHORT_WAVES = pytest.mark.filterwarnings("ignore:membrane.radius")
STRIP = {"network": {"columns": 4, "rows": 12, "row_pitch": 0.875}}


def curved(case, radius):
    return merge(case, {"membrane": {"radius": radius}})


@compiled
def forces_and_energy(links, anchors, forces):
    springs.link_forces(links, anchors, forces)
    return springs.link_energy(links, anchors)


@settings(max_examples=10)
@given(seed=st.integers(0, 99), rest=st.sampled_from([0, 0.1]), spread=st.sampled_from([0.03, 0.5]))
def test_the_forces_are_the_gradient_of_the_stated_energy(seed, rest, spread):
    """The wider spread takes some links past the cut-off."""
    law = {"law": "harmonic", "rest_length": rest} if rest else {}
    sampler = sampler_of(small(membrane={"radius": 0.5}, links=law))
    graph, links, rng = (
        sampler.case.network.graph(),
        sampler.system.springs,
        np.random.default_rng(seed),
    )
    links.stiffness[:] = links.strong
    anchors, forces = sampler.replicas[0].state.anchors, sampler.system.forces.on_anchors
    anchors[:, :3] = np.pad(graph.sites, [(0, 0), (0, 1)]) + rng.normal(
        0, [spread, spread, 0.02], (16, 3)
    )

    def energy(places):
        d, heights = graph.spans(places), places[graph.head, 2] + places[graph.tail, 2]
        lever = np.minimum(np.sum(d[:, :2] ** 2, axis=1), cut_off_length(sampler.case) ** 2)
        length = np.sqrt(np.sum(d**2, axis=1) + heights / 0.5 * lever)
        return 375 * np.sum((length - rest) ** 2 - rest**2) - 2 / 0.5 * places[:, 2].sum()

    places, way = anchors[:, :3].astype(float), 1e-7 * rng.normal(size=(16, 3))
    assert forces_and_energy(links, anchors, forces) == pytest.approx(energy(places), 1e-5, 1e-3)
    work = forces[:, :3] * way
    change = (energy(places + way) - energy(places - way)) / 2
    assert -work.sum() == pytest.approx(change, abs=1e-4 * np.linalg.norm(work))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("radius", "expected"),
    [(2, [133.883, 2829.7, 1.0394, 1.0120]), (0.5, [-202.777, 13597.0, 1.5795, 1.1421])],
)
def test_the_exact_solution_against_an_independent_one(radius, expected):
    found = theory.switching_net(curved(PINNED, radius), 0, 1, [30, 300])
    values = [found.tension, found.dissipation, *found.effective_energy]
    assert values == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("links", [{}, {"weak": 0.2, "push": 20}])
def test_fsbd_matches_the_exact_solution(links):
    """The step's bias is allowed 1%. The control is the flat patch."""
    record = {"lags": 500, "lag_time": 5e-5, "modes": 1}
    case = merge(PINNED, {"links": links, "record": record, "sampling": steps(30_000)})
    result = rbc_mpi.run(curved(case, 0.5))
    energy = at(result.response(), "effective_energy", [300, 1000])
    for radius in (0.5, None):
        exact = theory.switching_net(curved(case, radius), 0, 1, [300, 1000])
        work = measured(result, "dissipation")
        assert agree(*measured(result, "tension_y"), exact.tension, 3) == bool(radius)
        assert agree(*work, exact.dissipation, 0.01 * exact.dissipation) == bool(radius)
        assert agree(*energy, exact.effective_energy, 0.003) == bool(radius)


@pytest.mark.parametrize(("method", "scheme"), SAMPLERS)
def test_every_sampler_has_the_static_shape(method, scheme):
    """Links that are all but always intact have an exact solution. The control is flat."""
    case = curved(PINNED, 0.5) | {"method": method, "scheme": scheme, "links": {}}
    length = {"tension_error": 12, "replicas": 16} | (
        {"time_step": 5e-7} if method == "fsbd" else {}
    )
    result = rbc_mpi.run(merge(case, {"sampling": length}))
    for radius in (0.5, None):
        nearly = curved(PINNED, radius) | {"links": {"p": 1 - 1e-6, "k_d": 1e-3}}
        expected = theory.switching_net(nearly, 0, 1).tension
        assert agree(*measured(result, "tension_y"), expected, 3, 16) == bool(radius)


@SHORT_WAVES
def test_mobile_anchors_against_an_independent_code():
    """It gave 332 ± 4 and 196,400 ± 850. The ratio must also agree with the direct estimate."""
    case = STRIP | {"links": {"p": 0.5, "k_d": 200}, "sampling": {"tension_error": 2.5}}
    result = rbc_mpi.run(curved(case, 1))
    assert agree(result.tension, np.hypot(result.tension_error, 4), 332, result.tension_bias)
    assert not agree(result.tension, np.hypot(result.tension_error, 4), 470)  # as if flat
    work, error = measured(result, "dissipation")
    assert agree(work, np.hypot(error, 850), 196_400) and not agree(work, error, 210_000)
    assert len(result.warnings) == 1 and "kR = 5.3" in result.warnings[0]


def test_the_ratio_holds_at_a_long_step(monkeypatch):
    """The control takes the amplitude at the start of the step, as a flat patch does."""
    case = merge(PINNED, {"links": {"k_d": 3000}, "sampling": steps(30_000, time_step=4e-5)})
    exact, make = theory.switching_net(curved(case, 0.3)).tension, spectrum.Sums.__init__
    assert agree(*measured(rbc_mpi.run(curved(case, 0.3)), "tension_y"), exact)

    def at_the_start(sums, setup):
        make(sums, setup)
        sums.at_midstep = False

    monkeypatch.setattr(spectrum.Sums, "__init__", at_the_start)
    assert not agree(*measured(rbc_mpi.run(curved(case, 0.3)), "tension_y"), exact)


@pytest.mark.parametrize(
    "law", [{}, {"law": "harmonic", "rest_length": 0.02, "weak_rest_length": 0.04, "p": 0.8}]
)
def test_in_detailed_balance_nothing_is_active(law):
    """And FSBD then agrees with FMC. The control is driven."""
    case = curved(MOBILE | {"links": BALANCED | law, "sampling": steps(10_000, grid=[16, 24])}, 0.6)
    fmc = rbc_mpi.run(merge(case, {"method": "fmc", "sampling": {"min_steps": 1500}}))
    case["record"] = {"lags": 64, "lag_time": 2e-4, "modes": 1}
    for drive in (0, 1):
        links = {"drive": 1, "p": 0.4} if drive else {}
        result = rbc_mpi.run(merge(case, {"links": links}))
        energy = at(result.response(), "effective_energy", [300, 500])
        assert drive or (agree(*energy, 1) and not agree(*energy, 1.03))
        assert agree(*measured(result, "dissipation"), 0, 100) == (not drive)
        assert same_tension(result, fmc, 4) == (not drive)


def test_the_links_mean_force_is_laplaces():
    """It is −2τS/R in every configuration, so the two means agree to rounding."""
    sampler = sampler_of(
        small(membrane={"radius": 2}, links={"p": 0.5, "k_d": 500}, record={"stress": True})
    )
    stride = sampler.plan.stride
    sampler.advance(0, start := stride * (sampler.plan.warmup // stride + 1))
    sums = sampler.arrays[stress.STORED["sums"].name][0]
    sums[:], force = 0, 0
    for sample in range(20):
        sampler.advance(0, start + sample * stride + 1)
        force += sampler.system.forces.on_anchors[:, 2].sum() / 20
    area = sampler.case.network.area
    assert force == pytest.approx(-2 * ((sums[0] + sums[1]) / 40 - 16 / area) * area / 2, rel=1e-4)


def test_a_net_with_moduli_confines_a_curved_patch():
    """By 4KG/((K + G)R²), less the false 4n/R². 6% is allowed for the lattice and its prestress.

    A warm-up that left the net no time to slide would give the control, 4K/R².
    """
    case = merge(STRIP, {"method": "fmc", "network": {"spring": 2e4, "row_pitch": 3**0.5 / 2}})
    case |= {"links": {"law": "harmonic", "rest_length": 0.112}, "membrane": {"kappa": 50}}
    case["sampling"] = {"grid": [8, 24], "tension_error": 6}
    flat, bent = (rbc_mpi.run(curved(case, radius)) for radius in (None, 1.5))
    area, shear, k = 3**0.5 / 2 * 2e4, 3**0.5 / 4 * 2e4, 2 * np.pi / flat.case.network.box[1]
    gain, error = bent.tension - flat.tension, np.hypot(bent.tension_error, flat.tension_error)
    expected = 4 * (area * shear / (area + shear) - 92) / (1.5 * k) ** 2
    assert agree(gain, error, expected, 0.06 * expected)
    assert not agree(gain, error, 4 * area / (1.5 * k) ** 2, 0.06 * expected)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("case", "words"),
    [
        (
            {"membrane": {"radius": 0.2}},
            r"line 2: membrane.radius: 0.2 µm is too small .* kR = 1.1",
        ),
        (
            {"membrane": {"radius": 4}, "network": {"columns": 62, "rows": 72}}
            | {"links": {"p": 0.05}},
            r"membrane.radius: this net would be unstable.* 4n/R² = 23 ",
        ),
        ({"membrane": {"radius": -4}}, "membrane.radius"),
    ],
)
def test_a_radius_beyond_the_model_is_refused(tmp_path, case, words):
    with pytest.raises(rbc_mpi.InputError, match=words):
        command(f"run {case_file(tmp_path, case)} -o {tmp_path}/out.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]


def test_links_as_long_as_the_radius_are_warned_of_and_do_not_run_away():
    """Without the cut-off, this run ends in a dent that grows without limit."""
    case = small(
        membrane={"radius": 0.5}, links={"p": 0.3, "k_d": 3}, sampling=steps(30_000, replicas=8)
    )
    with pytest.warns(rbc_mpi.RunWarning, match="of the links are .* µm long or more"):
        assert rbc_mpi.run(case).rms_height < 0.05


@pytest.mark.validation
@SHORT_WAVES
@pytest.mark.parametrize(
    "links", [{"p": 0.5, "k_d": 200}, {"p": 0.3, "k_d": 30}, {"p": 0.2, "k_d": 1e4}]
)
def test_the_automatic_step_and_warm_up_hold(links):
    """Against a third of the step, and four times a warm-up that is never flat."""
    case = curved({"network": {"columns": 4, "rows": 10}, "links": links}, 1)
    plan = make_plan(rbc_mpi.load_case(case))
    finer = {"time_step": plan.time_step / 3, "tension_error": 1.5}
    finer["warmup"] = 4 * (plan.warmup + plan.equilibration) * plan.time_step
    usual, fine = (rbc_mpi.run(case | {"sampling": s}) for s in ({"tension_error": 1}, finer))
    assert same_tension(usual, fine, usual.tension_bias)
    assert not same_tension(usual, fine, usual.tension_bias, factor=1.3)


@pytest.mark.validation
@SHORT_WAVES
def test_lags_that_miss_the_kicks_give_the_response_within_its_error():
    """Against lags that resolve them. The control is equilibrium."""
    case = {"network": {"columns": 4, "rows": 24}, "links": {"p": 0.2, "k_d": 10}}
    case, found = curved(case | {"membrane": {"tension": 100}}, 2), []
    for lags, lag_time in [(60, 2.4e-3), (500, 3e-4)]:
        record = {"lags": lags, "lag_time": lag_time, "modes": 1}
        result = rbc_mpi.run(case | {"record": record, "sampling": steps(40_000, time_step=1e-4)})
        found.append(at(result.response(), "effective_energy", [30, 50, 70, 100]))
    (coarse, its_error), (fine, error) = found
    assert agree(coarse, np.hypot(its_error, error), fine) and not agree(coarse, its_error, 1)


@pytest.mark.validation
@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_frozen_networks_have_time_for_their_static_shape(method):
    """Against four times the warm-up."""
    case = curved(MOBILE | {"method": method, "links": {"p": 0.8}}, 0.7)
    plan = make_plan(rbc_mpi.load_case(case))
    key, unit = ("warmup", plan.time_step) if method == "fsbd" else ("warmup_sweeps", 1)
    longer = {key: 4 * plan.equilibration * unit}
    usual, slow = (rbc_mpi.run(case | {"sampling": s | {"tension_error": 8}}) for s in ({}, longer))
    assert same_tension(usual, slow) and not same_tension(usual, slow, factor=1.3)


@pytest.mark.validation
def test_the_papers_fmc_moves_anchors_on_a_sphere():
    """The change of σ with curvature is that of fast FMC, within the 10% of its coarse sites."""
    changes = []
    for scheme in ("paper", "fast"):
        case = small(method="fmc", scheme=scheme, sampling={"tension_error": 1.5})
        flat, bent = (rbc_mpi.run(curved(case, radius)) for radius in (None, 0.45))
        changes.append(bent.tension - flat.tension)
    assert agree(changes[0], 3, changes[1], 0.1 * abs(changes[1])) and not agree(changes[0], 3, 0)
