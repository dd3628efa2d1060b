"""Numbers that the study's tables work out: verdicts, and the strip's height."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.paper.experiments import height_from_strip
from rbc_mpi.paper.products import wanted
from rbc_mpi.paper.verdicts import claim, verdict_rows
from rbc_mpi.settings.reader import read_document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.product import Inputs
from rbc_mpi.study.settings import Study
from rbc_mpi.tables import stack
from tests.support import FALSE_ALARM, ROOT, agree

PAPER = validate(Study, read_document(ROOT / "config/config.yaml"))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("rule", "scale", "error", "last_yes", "first_no"),
    [
        ("close", None, 0, (190.1, 209.9), (189.9, 210.1)),
        ("close", None, 2, (184.1, 215.9), (183.9, 216.1)),
        ("close", 1, 0, (199.96, 200.04), (199.94, 200.06)),
        ("rough", None, 0, (150.1, 249.9), (149.9, 250.1)),
        ("digits", 10, 0, (190.1, 209.9), (189.9, 210.1)),
        ("below", None, 1, (-1e9, 202.9), (203.1,)),
    ],
)
def test_each_rule_turns_from_yes_to_no_where_the_manual_says(
    rule, scale, error, last_yes, first_no
):
    for values, verdict in [(last_yes, "yes"), (first_no, "no")]:
        assert {claim("", 200, ours, error, rule, scale)["agrees"] for ours in values} == {verdict}


def tables_of_the_papers_world():
    """Synthetic tables in which every simulation gives just what the paper says."""

    def rows(*names, **columns):
        doubts = {f"{name}_{kind}": 1e-4 for name in names for kind in ("error", "bias")}
        return [columns | doubts]

    p, tension, spectrum = np.array([0.2, 0.4, 0.8]), [], []
    for lattice, intact, count in [("square", 750, 8), ("hexagonal", 1300, 12)]:
        slow = theory.slow_limit(p, lattice)
        series = [(1e4, 1, p), (200, 1, (p + slow) / 2), (10, 1, slow), (0, 1, slow), (0, 2, slow)]
        for k_d, scale, relative in series:
            box = {"lattice": lattice, "columns": 8 * scale, "rows": count * scale}
            point = {"method": "fsbd" if k_d else "fmc", "k_d": k_d, "p": p, "tension": intact}
            tension += rows("relative", **box, **point, relative=relative + 1e-9)
        waves = {"k": [6, 70], "relative": [0.1, 1], "tension": intact}
        spectrum += rows("tension", "relative", series="simulation", lattice=lattice, **waves)
    waves = {"k": [6, 30], "m": 0, "n": [1, 5]}
    trials = {"varied": ["grid"] * 3 + ["step", "box", "box"], "setting": [3, 4, 8, 1, 1, 2]}
    speeds = {"rate": [400, 4000, 400, 400], "relative": [0.4, 0.5, 0.5, 0.4]}
    speeds |= {"diffusion_factor": [1, 1, 1, 0.1], "viscosity_factor": [1, 1, 10, 1]}
    fluids = {"relative": [1, 0.8], "tension": 200, "rms_height": 0.04}
    parts = {
        "tension": tension,
        "tension_bias": tension,
        "intact_spectrum": spectrum,
        "convergence": rows("tension", **trials, p=1, tension=1300),
        "theories": rows("ratio", series="tension", **waves, ratio=[1, 1.2])
        + rows("ratio", series="exact pinned", **waves, ratio=[1, 1.1]),
        "pinned_mobile": rows("relative", series="ratio", **waves, relative=1),
        "relaxation": rows("ratio", p=0.5, k_d=200, k=6, ratio=1),
        "crossover": rows("relative", series="simulation", **speeds),
        "atp": rows("relative", series=["slow limit", "slow simulated"], p=0.2, relative=2.5),
        "viscosity": [
            row
            for route in ("strip", "patch")
            for law in ("fixed", "scaled")
            for row in rows("relative", "tension", series=route, diffusion=law, **fluids)
        ],
    }
    return {name: stack(table) for name, table in parts.items()}


def verdicts_of(tables):
    return {row["claim"]: row for row in verdict_rows(Inputs(PAPER, {}, tables))}


@pytest.mark.quick
def test_only_the_papers_own_arithmetic_can_fail_in_its_own_world():
    found = verdicts_of(tables_of_the_papers_world())
    assert {row["agrees"] for row in found.values() if row["error"]} == {"yes"}
    assert found["Links broken at 2 mM ATP, in %"]["ours"] == pytest.approx(100 * 4 / 4.5)
    assert found["√3 μ, in µJ/m²"]["ours"] == pytest.approx(5.3806, abs=1e-4)
    least = 1e3 * 4 * 1.5 / (4.8 * 5.3428**3 + 1299.04 * 5.3428)  # the hexagonal box's 2π/Ly
    assert found["τ_m of the longest waves, in ms: the least"]["ours"] == pytest.approx(least, 1e-4)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("table", "where", "change", "words", "ours"),
    [
        (
            "tension",
            {"lattice": "square", "k_d": 1e4, "p": 0.4},
            {"relative": 0.46},
            "fast limit",
            0.06,
        ),
        (
            "tension",
            {"lattice": "square", "k_d": 10, "p": 0.8},
            {"relative": 0.5},
            "slow limit",
            -0.1,
        ),
        (
            "tension",
            {"lattice": "square", "k_d": 200, "p": 0.8},
            {"relative": 0.81},
            "between",
            0.01,
        ),
        ("tension", {"columns": 16, "rows": 24, "p": 0.8}, {"relative": 0.8}, "doubled box", 0.1),
        ("intact_spectrum", {"lattice": "square", "k": 6}, {"tension": 800}, "Intact square", 800),
        ("intact_spectrum", {"lattice": "square", "k": 70}, {"relative": 0.7}, "are free", 0.7),
        ("convergence", {"varied": "step"}, {"tension": 1000}, "FMC and FSBD", 1.3),
        ("convergence", {"varied": "box", "setting": 2}, {"tension": 1430}, "Doubling", 1.1),
        ("convergence", {"setting": 8}, {"tension": 1170}, "Halving", 0.9),
        ("theories", {"series": "tension", "k": 6}, {"ratio": 1.1}, "from 5A follow", 1.1),
        ("theories", {"series": "exact pinned", "k": 30}, {"ratio": 1.4}, "fits better", 2),
        ("pinned_mobile", {"k": 30}, {"relative": 0.9}, "mobility", 0.9),
        ("relaxation", {}, {"ratio": 1.3}, "holds with switching", 1.3),
        ("crossover", {"viscosity_factor": 10}, {"relative": 0.42}, "sets the crossover", 0.2),
        ("atp", {"series": "slow simulated"}, {"relative": 2.2}, "plateau", 2.2),
        (
            "viscosity",
            {"series": "patch", "diffusion": "fixed", "relative": 0.8},
            {"relative": 0.98},
            "patch, D fixed",
            2,
        ),
    ],
)
def test_one_number_turns_one_verdict(table, where, change, words, ours):
    tables = tables_of_the_papers_world()
    before = verdicts_of(tables)
    chosen = (tables[table][list(where)] == pd.Series(where)).all(axis="columns")
    ((name, value),) = change.items()
    assert chosen.sum() == 1
    tables[table][name] = np.where(chosen, value, tables[table][name])
    (turned,) = (
        v for text, v in verdicts_of(tables).items() if v["agrees"] != before[text]["agrees"]
    )
    assert words in turned["claim"] and turned["agrees"] == "no"
    assert turned["ours"] == pytest.approx(ours)


@pytest.mark.quick
def test_a_study_without_curves_has_no_figure_of_them_and_no_claim_about_them():
    names = wanted(PAPER.model_copy(update={"k_d": (), "frozen_scales": ()}))
    assert "verdicts" in names and "tension_square" not in names
    tables = tables_of_the_papers_world()
    whole = verdicts_of(tables)
    left = verdicts_of(tables | {"tension": stack([]), "tension_bias": stack([])})
    assert set(whole) - set(left) == {text for text in whole if " net, " in text} != set()


STRIP = {"membrane": {"tension": 150}, "network": {"columns": 4, "rows": 12}}


def test_the_strips_height_is_the_sum_over_the_patch():
    """Against the exact pinned spectrum, summed here wave by wave. 0.001 false alarms."""
    case = rbc_mpi.load_case(STRIP).changed(network={"diffusion": 0}, sampling={"grid": [16, 48]})
    n, side = np.arange(1, 25), 1.4
    k = 2 * np.pi * n / case.network.box[1]
    power = theory.pinned_spectrum(case, 0, n, grid=(16, 48))
    tension = (case.network.area / power - 4.8 * k**4) / k**2
    axis = 2 * np.pi * np.fft.fftfreq(50, 0.028)
    waves = np.hypot(*np.meshgrid(axis, axis)).ravel()[1:]
    exact = np.sqrt(np.sum(1 / (4.8 * waves**4 + np.interp(waves, k, tension) * waves**2))) / side
    height, error = height_from_strip(rbc_mpi.run(case), side)
    assert agree(height, error, exact) and not agree(height, error, 1.01 * exact)


def test_the_strips_error_is_its_scatter_between_seeds():
    """χ² over 60 seeds, with 0.001 false alarms. Errors half or twice as large must fail."""
    case = rbc_mpi.load_case(STRIP).changed(links={"p": 0.3, "k_d": 2000})
    runs = (
        case.changed(sampling={"seed": seed, "grid": [8, 24], "tension_error": 1e9})
        for seed in range(60)
    )
    heights, errors = np.transpose([height_from_strip(rbc_mpi.run(one), 1.4) for one in runs])

    def plausible(factor):
        squares = np.sum((heights - heights.mean()) ** 2) / np.mean((factor * errors) ** 2)
        return FALSE_ALARM / 2 < stats.chi2.cdf(squares, 59) < 1 - FALSE_ALARM / 2

    assert plausible(1) and not plausible(0.5) and not plausible(2)
