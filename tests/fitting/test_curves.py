"""ATP series through a table of σ(p), and through an instrument's band and spot. All synthetic."""

import numpy as np
import pytest
from scipy import special

import rbc_mpi
from rbc_mpi import InputError, theory
from rbc_mpi.tables import stack, to_csv
from tests.fitting.checks import assert_covered, table, values, warns

P, ATP = np.linspace(0.1, 1, 10), np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6])
TRUTH = {"n_c": 0.5, "tension": 150}


def curves(folder, error=1e-6, seed=0, **nets):
    """Straight lines σ = floor + slope × p, by k_d."""
    rows, rng = [], np.random.default_rng(seed)
    for lattice, lines in nets.items():
        for k_d, (floor, slope) in lines.items():
            tension = rng.normal(floor + slope * P, error)
            names = {"lattice": lattice, "columns": 8, "rows": 8, "k_d": k_d}
            rows.append(names | {"p": P, "tension": tension, "tension_error": error})
    (folder / "tension.csv").write_text(to_csv(stack(rows)))
    return folder / "tension.csv"


def series(folder, floor, slope, noise=0.0, seed=0):
    height = theory.rms_height_sum(150 + floor + slope * theory.intact_share(ATP, 0.5), 4.8, 7)
    noisy = height * np.exp(noise * np.random.default_rng(seed).normal(size=ATP.size))
    columns = ("ATP (mM),rms (um),error", ATP, noisy, noise * noisy)
    return table(folder, *columns) if noise else table(folder, "ATP (mM),rms (um)", ATP, height)


@pytest.mark.quick
def test_the_right_curve_is_chosen(tmp_path):
    lines = {0: (200, 600), 10: (100, 900), 1000: (50, 1200)}
    path = curves(tmp_path, hexagonal=lines, square={0: (0, 400)})
    for options, line in [
        ({}, lines[0]),
        ({"kinetics": "fast"}, lines[1000]),
        ({"curve": {"k_d": "1e1"}}, lines[10]),
        ({"curve": {"lattice": "square"}}, (0, 400)),
    ]:
        fit = rbc_mpi.fit("atp", series(tmp_path, *line), curves=path, **options)
        assert values(fit, *TRUTH) == pytest.approx([0.5, 150], rel=2e-3) and not fit.warnings
    assert fit.summary()["curves"] == ["lattice=square, columns=8, rows=8, k_d=0"]
    with pytest.raises(InputError, match="no k_d of 7, only '0, 10, 1000'"):
        rbc_mpi.fit("atp", series(tmp_path, 0, 400), curves=path, curve={"k_d": 7})
    beyond = rbc_mpi.fit("atp", series(tmp_path, 0, 400), curves=path, fix={"n_c": 0.1}, kinetics=9)
    assert warns(beyond, "continued in a straight line") and warns(beyond, "no curve near k_d")


@pytest.mark.quick
def test_a_time_between_two_simulated_rates(tmp_path):
    path = curves(tmp_path, hexagonal={1: (0, 600), 10_000: (0, 1400)})
    p = theory.intact_share(ATP, 0.5)
    slope = 600 + 200 * np.log10((1 - p) / 0.01)
    fit = rbc_mpi.fit("atp", series(tmp_path, 0, slope), curves=path, kinetics="10 ms")
    assert values(fit, *TRUTH) == pytest.approx([0.5, 150], rel=2e-3)


def test_the_curves_own_errors_are_in_the_intervals(tmp_path):
    """Here they outweigh the measurement's. Without them, the intervals are far too narrow."""
    fits = []
    for seed in range(100):
        path = curves(tmp_path, 8.0, 1000 + seed, hexagonal={0: (100, 900)})
        data = series(tmp_path, 100, 900, 0.002, seed)
        fits.append(rbc_mpi.fit("atp", data, curves=path).parameters)
    assert_covered(fits, TRUTH)
    exact = rbc_mpi.fit("atp", data, curves=curves(tmp_path, hexagonal={0: (100, 900)}))
    assert fits[-1]["tension"]["error"] > 2 * exact.parameters["tension"]["error"]


@pytest.mark.quick
def test_a_band_and_a_spot(tmp_path):
    k = 2 * np.pi / 7 * np.hypot(*np.mgrid[-60:61, -60:61]).ravel()
    k, heights = k[k > 0], []
    for tension in 150 + 900 * theory.intact_share(ATP, 0.5):
        stiffness, phase = 4.8 * k**4 + tension * k**2, k * np.sqrt(0.25 / np.pi)
        corner = stiffness / (4 * 2 * k) / (2 * np.pi)
        seen = 2 / np.pi * (np.arctan(30 / corner) - np.arctan(0.3 / corner))
        heights.append(np.sqrt(np.sum(seen * (2 * special.j1(phase) / phase) ** 2 / stiffness)) / 7)
    data = table(tmp_path, "ATP (mM),rms (um)", ATP, heights)
    options = {"curves": curves(tmp_path, hexagonal={0: (0, 900)}), "fix": {"viscosity": 2}}
    fit = rbc_mpi.fit("atp", data, **options, band="0.3-30", spot="0.25 um^2")
    assert values(fit, *TRUTH) == pytest.approx([0.5, 150], rel=2e-3)
    assert values(rbc_mpi.fit("atp", data, **options), "tension")[0] > 300


@pytest.mark.quick
def test_the_network_line_uses_the_curves(tmp_path):
    k = np.geomspace(1, 30, 12)
    data = table(tmp_path, "k (1/um),power (um^4)", k, 1 / (5 * k**4 + 400 * k**2))
    path = curves(tmp_path, hexagonal={0: (100, 500)})
    (net,) = rbc_mpi.fit("spectrum", data, curves=path, bare_tension=100).summary()["network"][
        "networks"
    ]
    assert net["p"] == pytest.approx([0.4, 0.4], abs=0.002)


@pytest.mark.quick
def test_two_conditions_fit_one_parameter_if_there_is_an_error_bar(tmp_path):
    def n_c(height):
        path = table(
            tmp_path, "ATP (mM),relative amplitude,error", [0, 1.5], [1, height], [0, 0.05]
        )
        return rbc_mpi.fit("atp", path, fix={"tension": 150}).parameters["n_c"]

    ends = [n_c(1.4 * np.exp(side * 0.05 / 1.4))["value"] for side in (1, -1)]
    assert n_c(1.4)["interval_68"] == pytest.approx(ends, rel=2e-3)


@pytest.mark.quick
def test_a_curve_written_by_hand(tmp_path):
    data, in_si = series(tmp_path, 100, 900), 1.380649e-23 * 300 * 1e18
    columns = P, in_si * (100 + 900 * P), np.full(10, 8 * in_si)
    by_hand = table(tmp_path, "p,Tension (uN/m),error", *columns, name="mine.csv")
    fit = rbc_mpi.fit("atp", data, curves=by_hand, kinetics="fast")
    assert values(fit, *TRUTH) == pytest.approx([0.5, 150], rel=2e-3)
    assert fit.parameters["tension"]["error"] > 3 and warns(fit, "frozen ones served as fast")
    exact = table(tmp_path, "p,tension", P, 100 + 900 * P, name="mine.csv")
    assert warns(rbc_mpi.fit("atp", data, curves=exact), "taken as exact")
