"""The samplers against each other and against an independent implementation.

`agree` has a false-alarm rate of 0.001 a call.
"""

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi.tables import read_table
from tests.support import DATA, agree, same_tension, small

REFERENCE = read_table(DATA / "reference.csv")


def run(error, sampling=None, **changes):
    return rbc_mpi.run(small(**changes, sampling={"tension_error": error, **(sampling or {})}))


@pytest.mark.parametrize("links", [{"p": 1}, {"p": 0.6}, {"p": 0.25}, {"p": 0.3, "weak": 0.2}])
def test_fmc_and_fsbd_agree(links):
    fmc, fsbd = (run(1.5, method=method, links=links) for method in ("fmc", "fsbd"))
    assert same_tension(fmc, fsbd)
    assert not same_tension(fmc, run(1.5, links=links, network={"diffusion": 0}))


@pytest.mark.parametrize(("p", "error"), [(1, 2), (0.6, 5)])
def test_the_papers_metropolis_agrees_with_the_fast_one(p, error):
    paper = run(error, method="fmc", scheme="paper", links={"p": p})
    fast = run(1, method="fmc", links={"p": p})
    assert same_tension(paper, fast, allowance=0.005 * 1100)  # anchors on a grid of A/4
    assert not same_tension(paper, fast, factor=1.07)
    assert paper.summary()["acceptance"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("links", [{"p": 1}, {"p": 0.6, "k_d": 5000}])
def test_the_papers_euler_step_agrees_but_for_its_nearest_site(links):
    paper = run(4, {"time_step": 1e-7}, scheme="paper", links=links)
    fast = run(1.5, links=links)
    assert same_tension(paper, fast, factor=1.02, allowance=0.01 * fast.tension)
    assert not same_tension(paper, fast, factor=0.95, allowance=0.01 * fast.tension)


def reference_case(row, method, error):
    network = {key: row[key] for key in ("lattice", "columns", "rows", "row_pitch", "diffusion")}
    links, sampling = {"p": row["p"], "k_d": row["k_d"]}, {"tension_error": error}
    return {"method": method, "network": network, "links": links, "sampling": sampling}


@pytest.mark.parametrize(
    "row",
    REFERENCE.to_dict("records"),
    ids=lambda r: f"{r['lattice']}-D{r['diffusion']}-kd{r['k_d']}-p{r['p']}",
)
def test_reference_values(row):
    """Within three combined errors and 0.5% of σ(1): under 0.3% false alarms a row."""
    intact = REFERENCE[REFERENCE.p == 1].set_index(["lattice", "diffusion"])
    scale = float(intact.tension[row["lattice"], row["diffusion"]])
    result = rbc_mpi.run(reference_case(row, "fsbd" if row["k_d"] else "fmc", 0.003 * scale))
    limit = 3 * np.hypot(result.tension_error, row["tension_error"]) + 0.005 * scale
    assert abs(result.tension - row["tension"]) <= limit
    assert abs(result.tension - row["tension"] - 0.04 * scale) > limit
    summary = result.summary()
    assert agree(summary["tension_direct"], summary["tension_direct_error"], row["tension"], limit)


def test_tracking_the_drift_removes_the_anchors_step_bias():
    """In a stiff membrane only the anchors yield. Untracked, the long step is off by per cents."""
    case = {"membrane": {"kappa": 200, "viscosity": 50}, "links": {"p": 0.5, "k_d": 1500}}
    long, short = (run(2, {"time_step": step, "grid": [8, 8]}, **case) for step in (2e-4, 2e-5))
    assert same_tension(long, short, allowance=0.005 * 1100)
    assert not same_tension(long, short, factor=1 + 0.03 * 1100 / short.tension)


def test_fmc_settles_near_the_threshold_of_a_large_box():
    """There the long waves mix, so the start is at its furthest from equilibrium."""
    case = {"method": "fmc", "links": {"p": 0.5}, "sampling": {"tension_error": 1}}
    case["network"] = {"lattice": "square", "columns": 16, "rows": 16}
    automatic = rbc_mpi.run(case)
    settled = rbc_mpi.run(case | {"sampling": {"tension_error": 1, "warmup_sweeps": 200}})
    assert automatic.warnings == [] and same_tension(automatic, settled)
    assert not same_tension(automatic, settled, factor=1.2)
