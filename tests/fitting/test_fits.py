"""Fits to published, simulated and synthetic data. A statistical check has 0.001 false alarms."""

import json

import numpy as np
import pytest
from scipy import integrate

import rbc_mpi
from rbc_mpi import InputError, theory
from rbc_mpi.fitting.atp import rms_height
from rbc_mpi.fitting.curves import implication
from rbc_mpi.model.network import Material
from rbc_mpi.tables import read_table, stack, to_csv
from rbc_mpi.theory.net import FAST, SLOW, Net
from tests.fitting.checks import FLAT, assert_covered, recovers, table
from tests.support import ROOT, agree, cli, refused, steps

MEASUREMENTS = ROOT / "config/measurements"
CELL = {"n_c": 0.5, "tension": 150, "kappa": 4.8, "length": 7, **Material().model_dump()}
ATP, Q, F = np.linspace(0.04, 2, 15) ** 2 / 2, np.arange(3, 21) / 4, np.geomspace(0.5, 3000, 15)
K = np.geomspace(1, 30, 12)
SYNTHETIC = {  # header, x, y, flags, the parameters that went in
    "contour": (
        "q (1/um),mean square amplitude (um^2)",
        Q,
        (1 / Q - 1 / np.sqrt(200 / 60 + Q**2)) / (2 * 8 * np.pi * 200),
        {"radius": 4, **FLAT},
        {"kappa": 60, "tension": 200},
    ),
    "spectrum": (
        "k (1/um),power (um^4)",
        K,
        1 / (5 * K**4 + 400 * K**2 + 2000),
        {"confinement": True},
        {"kappa": 5, "tension": 400, "confinement": 2000},
    ),
    "psd": (
        "f (Hz),PSD (um^2/Hz)",
        F,
        theory.point_psd(F, 7, 150, 5),
        {"sides": "one"},
        {"kappa_eta2": 7 * 5**2, "tension": 150},
    ),
    "atp": (
        "ATP (mM),rms height (um)",
        ATP,
        rms_height(ATP, CELL | {"tau_cd": FAST}, paper=True),
        {"theory": "paper", "kinetics": "fast"},
        {"n_c": 0.5, "tension": 150},
    ),
}


def synthetic(folder, kind, noise, seed=0, errors=False, **more):
    header, x, y, flags, _ = SYNTHETIC[kind]
    y = y * np.exp(noise * np.random.default_rng(seed).normal(size=y.size))
    columns = (header + ",error", x, y, noise * y) if errors else (header, x, y)
    return rbc_mpi.fit(kind, table(folder, *columns), **flags | more)


@pytest.mark.parametrize(
    ("cell", "radius", "kappa", "tension"),
    [("discocyte", 4.22, 27.0e-20, 5.6e-7), ("spherocyte", 4.17, 23.7e-20, 18.0e-7)],
)
def test_the_published_contours(cell, radius, kappa, tension, tmp_path):
    path, plot = MEASUREMENTS / f"yoon2009_oxy_{cell}.csv", tmp_path / "fit.png"
    flags = ["--radius", radius, "--temperature", "23 degC", "--plot", plot, "--label", r"$\x{$"]
    flags += ["--geometry", "plane", "--exposure", 0]
    found = json.loads(cli("fit", "contour", path, "--json", *flags).stdout)["parameters"]
    # Those values are from least squares in the logarithms. The gamma likelihood weighs the
    # points a little otherwise, which may move a value by a fraction of its error.
    for name, value in [("kappa", kappa), ("tension", tension)]:
        si = found[name]["si"]
        assert si["value"] == pytest.approx(value, abs=0.3 * si["error"])
    in_kt = found["kappa"]["si"]["value"] / (1.380649e-23 * 296.15)
    assert found["kappa"]["value"] == pytest.approx(in_kt)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_psd_integrates_to_the_variance_of_the_modes_that_it_sums():
    def lorentzians(frequency):
        def one(k):
            rate = (7 * k**3 + 150 * k) / 20
            return k / (2 * np.pi) / (7 * k**4 + 150 * k**2) * 2 * rate / (rate**2 + omega**2)

        omega = 2 * np.pi * frequency
        return sum(integrate.quad(one, *ends, epsabs=0)[0] for ends in [(0, 50), (50, np.inf)])

    np.testing.assert_allclose(
        theory.point_psd(F, 7, 150, 5, 2), list(map(lorentzians, F)), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "errors"),
    [
        ("contour", False),
        ("spectrum", True),
        pytest.param("psd", False, marks=pytest.mark.validation),
        pytest.param("atp", True, marks=pytest.mark.validation),
    ],
)
def test_intervals_cover_as_they_claim(tmp_path, kind, errors):
    truth, count = SYNTHETIC[kind][-1], 120
    fits = [synthetic(tmp_path, kind, 0.02, seed, errors).parameters for seed in range(count)]

    assert_covered(fits, truth)


@pytest.fixture(scope="module")
def simulated():
    """A free membrane under tension, in a box much larger than the waves that the fits use."""
    case = {"membrane": {"kappa": 6, "tension": 900}, "links": {"p": 0}}
    case |= {"network": {"lattice": "square", "columns": 14, "rows": 14, "diffusion": 0}}
    sampling = steps(250_000, grid=[32, 32], time_step=2e-6, replicas=16)
    return rbc_mpi.run(
        case | {"sampling": sampling, "record": {"heights": 250_000, "lag_time": 2e-6}}
    )


def test_our_own_observables_return_what_went_in(simulated, tmp_path):
    """The formulas are for a continuum, and the box has a finite set of waves: 5% is allowed."""
    truth = {"kappa": 6, "tension": 900}
    rows = to_csv(stack([vars(simulated.spectrum())]))
    (tmp_path / "spectrum.csv").write_text(rows)
    contour, psd = simulated.contour(), simulated.psd()
    line = table(tmp_path, "q (1/um),|h_q|^2 (um^2),error", *vars(contour).values(), name="a.csv")
    point = table(tmp_path, "f (Hz),PSD (um^2/Hz),error", *vars(psd).values(), name="b.csv")
    radius, area = simulated.case.network.box[1] / (2 * np.pi), simulated.case.network.area
    band = {"min": 400, "max": 4000, "area": area}
    for fit, went_in, allowance in [
        (rbc_mpi.fit("spectrum", tmp_path / "spectrum.csv"), truth, 0),
        (rbc_mpi.fit("contour", line, radius=radius, max=22, **FLAT), truth, 0.05),
        (rbc_mpi.fit("psd", point, **band, fix={"viscosity": 1.5}), truth, 0.05),
        (rbc_mpi.fit("psd", point, **band, fix={"kappa": 6}), {"viscosity": 1.5}, 0.05),
    ]:
        assert recovers(fit, went_in, allowance), fit
        assert not recovers(fit, {name: 1.4 * value for name, value in went_in.items()}, allowance)


@pytest.mark.parametrize(("p", "tau_cd"), [(1, SLOW), (0.6, SLOW), (0.2, SLOW), (0.25, 0.003)])
def test_our_theory_of_the_tension_against_simulation(p, tau_cd):
    """Within 0.03 σ(1), in a box long enough for k → 0. The paper's formulas are not, if intact."""
    case = {"method": "fmc" if tau_cd == SLOW else "fsbd", "network": {"rows": 36}}
    result = rbc_mpi.run(case | {"links": {"p": p, "k_d": (1 - p) / tau_cd}})
    assert agree(result.tension, result.tension_error, Net(Material()).tension(p, tau_cd), 39)
    if p == 1:
        assert not agree(
            result.tension, result.tension_error, Net(Material(), True).tension(p, 0), 39
        )


def test_our_theory_of_the_rms_height_against_simulation():
    case = {"method": "fmc", "membrane": {"tension": 150}, "links": {"p": 0.2}}
    result = rbc_mpi.run(
        case | {"network": {"columns": 26, "rows": 30}, "sampling": {"replicas": 8}}
    )
    values = CELL | {"tau_cd": SLOW, "length": 2.911}
    ours, papers = (rms_height(1.0, values, paper) for paper in (False, True))
    assert agree(result.rms_height, result.rms_height_error, ours, 0.02 * ours, replicas=8)
    assert not agree(result.rms_height, result.rms_height_error, papers, 0.02 * ours, replicas=8)


@pytest.mark.parametrize("kinetics", ["slow", "fast"])
def test_relative_heights_tell_slow_from_fast(tmp_path, kinetics):
    atp, values = np.append(0, ATP), CELL | {"tau_cd": {"slow": SLOW, "fast": FAST}[kinetics]}
    heights = rms_height(atp, values, False) * np.exp(
        0.01 * np.random.default_rng(1).normal(size=16)
    )
    heights[0] = rms_height(0, values, False)
    path = table(tmp_path, "ATP [mM],relative rms height", atp, heights / heights[0])
    fit = rbc_mpi.fit("atp", path, kinetics=kinetics)
    assert recovers(fit, {"n_c": 0.5, "tension": 150}) and not recovers(fit, {"n_c": 0.7})
    assert fit.summary()["kinetics"]["preferred"] == kinetics


def test_a_joint_fit_finds_the_switching_time(tmp_path):
    values, factors = CELL | {"tau_cd": 0.02}, np.array([1, 2, 4, 7, 10])
    thick = np.array([rms_height(1.2, values, False, factor) for factor in factors])
    series = table(tmp_path, "viscosity (mPa s),relative", factors, thick / thick[0], name="v.csv")
    atp = table(tmp_path, "ATP (mM),rms (nm)", ATP, 1e3 * rms_height(ATP, values, False))
    fit = rbc_mpi.fit("atp", atp, viscosity_table=series)
    assert fit.parameters["tau_cd"]["value"] == pytest.approx(0.02, rel=1e-3)
    assert len(fit.plot().axes) == 4


def test_a_parameter_that_the_data_cannot_see_is_said_to_be_so(tmp_path):
    assert synthetic(tmp_path, "spectrum", 0.05).parameters["confinement"]["determined"]
    fit = synthetic(tmp_path, "spectrum", 0.05, min="7 /um")
    assert not fit.parameters["confinement"]["determined"]
    assert "do not determine confinement" in " ".join(fit.warnings)
    json.dumps(fit.summary(), allow_nan=False)


def test_a_wrong_model_is_a_poor_fit(tmp_path):
    fit = synthetic(tmp_path, "spectrum", 0.02, errors=True, fix={"confinement": 0})
    assert fit.parameters["confinement"]["fixed"] and "a poor fit" in fit.warnings[-1]


def test_the_posterior_agrees_with_the_profile_and_repeats(tmp_path):
    fit, again = (synthetic(tmp_path, "contour", 0.05, posterior=3000) for _ in range(2))
    assert np.array_equal(fit.samples["kappa"], again.samples["kappa"]) and not fit.warnings
    for name, found in fit.parameters.items():
        sampled = fit.summary()["posterior"][name]["interval_68"]
        np.testing.assert_allclose(sampled, found["interval_68"], atol=0.15 * found["error"])


def test_what_a_tension_implies_for_the_net():
    net = Net(Material())
    frozen, *_, fast = implication((650, 750), bare=150)["networks"]
    np.testing.assert_allclose(net.tension(frozen["p"], SLOW), [500, 600], atol=2)
    assert fast["p"][1] < frozen["p"][0]
    assert not implication((2000, 2400), bare=150)["possible"]
    assert not implication((50, 60), bare=150)["possible"]


def test_bad_flags_are_named(tmp_path):
    path = MEASUREMENTS / "yoon2009_oxy_discocyte.csv"
    assert refused(cli("fit", "contour", path), "radius")
    for flags, message in [({"fix": {"kapa": 1}}, "no parameter"), ({"max": 1}, "cannot fit")]:
        with pytest.raises(InputError, match=message):
            rbc_mpi.fit("contour", path, radius=4, **flags)


def test_a_label_stays_text_in_csv(tmp_path):
    rows = stack(synthetic(tmp_path, "contour", 0.05, label="=1+1").table())
    (tmp_path / "fit.csv").write_text(to_csv(rows))
    assert ",'=1+1," in to_csv(rows) and read_table(tmp_path / "fit.csv").label[0] == "=1+1"


def test_a_psd_separates_kappa_from_viscosity_only_on_a_finite_cell(tmp_path):
    np.testing.assert_allclose(
        theory.point_psd(F, 7, 150, 5), theory.point_psd(F, 28, 150, 2.5), rtol=1e-5
    )
    unbounded = synthetic(tmp_path, "psd", 0.01, posterior=200)
    assert [p["determined"] for p in unbounded.parameters.values()] == [False, True, False, True]
    json.dumps(unbounded.summary(), allow_nan=False)
    finite = table(tmp_path, SYNTHETIC["psd"][0], F, theory.point_psd(F, 7, 150, 5, 1, 64 * np.pi))
    found = rbc_mpi.fit("psd", finite, radius=4).parameters
    assert [p["value"] for p in found.values()] == pytest.approx([7, 150, 5], rel=1e-4)


def test_heights_relative_to_the_healthy_cell(tmp_path):
    atp = np.append(0, ATP)
    heights = rms_height(atp, CELL | {"tau_cd": FAST}, False)
    path = table(tmp_path, "ATP (mM),relative rms", atp, heights / heights[-1])
    found = rbc_mpi.fit("atp", path, kinetics="fast").parameters
    assert [p["value"] for p in found.values()] == pytest.approx([0.5, 150], rel=1e-3)


def test_a_two_sided_psd_gives_half_of_each_parameter(tmp_path):
    path = table(tmp_path, SYNTHETIC["psd"][0], F, theory.point_psd(F, 7, 150, 5, 1, 64 * np.pi))
    assert "--sides two would halve" in rbc_mpi.fit("psd", path, radius=4).warnings[0]
    found = rbc_mpi.fit("psd", path, radius=4, sides="two").parameters
    assert [p["value"] for p in found.values()] == pytest.approx([3.5, 75, 2.5], rel=1e-4)


def test_slow_and_fast_kinetics_are_the_limits_of_a_time(tmp_path):
    for name, limit, time in [("slow", SLOW, 1e6), ("fast", FAST, 1e-8)]:
        heights = rms_height(ATP, CELL | {"tau_cd": limit}, False)
        path = table(tmp_path, "ATP (mM),rms (um)", ATP, heights)
        for kinetics in (name, time):
            found = rbc_mpi.fit("atp", path, kinetics=kinetics).parameters
            assert [p["value"] for p in found.values()] == pytest.approx([0.5, 150], rel=0.005)


def test_very_slow_links_lose_the_tension_that_switching_gives_loose_anchors():
    """Simulation against the theory, which is allowed 15 kT/µm². 0.001 false alarms."""
    case = {"membrane": {"tension": 150}, "network": {"columns": 4, "rows": 16}}
    case |= {"links": {"p": 0.1, "k_d": 0.9 / 3}, "sampling": {"replicas": 4}}
    result, net = rbc_mpi.run(case), Net(Material())
    found = (result.tension - 150, result.tension_error)
    assert agree(*found, net.tension(0.1, 3.0), 15, replicas=4)
    assert not agree(*found, net.tension(0.1, 0.03), 15, replicas=4)
