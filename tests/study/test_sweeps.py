"""Sweeps over schedules, and sweeps with points that fail, through one run of the workflow."""

import numpy as np
import pytest

from rbc_mpi import InputError
from rbc_mpi.settings.reader import Document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.settings import Study
from rbc_mpi.study.sweeps import draw
from rbc_mpi.tables import read_table
from rbc_mpi.workflow.jobs import catalogue
from tests.support import agree, cli
from tests.workflow.running import snakemake, succeed

TIMES, RATES = [0, 0.001, 0.004], [200, 2000]
SCHEDULES = {
    "name": "schedules",
    "case": {"record": {"times": TIMES}},
    "vary": {"links.schedule": [[{"time": 0, "p": 0.2, "k_d": rate}] for rate in RATES]},
    "reference": {"links": {"schedule": None}, "record": {"times": None}},
}
BUCKLING = {
    "name": "buckling",
    "case": {"network": {"spring": 3000}, "links": {"law": "harmonic"}},
    "vary": {"links.rest_length": [0.05, 0.08, 0.2]},
}
CHAINS = {"law": "wormlike", "contour_length": 0.3}
# About one replica in 60 blows up.
TOO_LONG = {"time_step": 1e-4, "grid": [8, 8], "replicas": 400, "min_steps": 20_000}
BLOWING_UP = {
    "name": "steps",
    "cases": [{"name": "wild", "links": CHAINS | {"p": 0.5, "k_d": 100}, "sampling": TOO_LONG}, {}],
}
CELLS = {
    "name": "cells",
    "case": {"network": {"lattice": "geodesic"}, "sampling": {"degree": 6, "replicas": 4}},
    "cases": [
        {"name": "pinned", "network": {"diffusion": 0}},
        {"name": "loose", "links": {"p": 0.6, "k_d": 200}, "sampling": {"min_steps": 50_000}},
    ],
    "vary": {"membrane.radius": [0.3]},
}
ONLY = {"boxes": [{"columns": 4, "rows": 4}], "k_d": [], "frozen_scales": []}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder, and what the workflow printed."""
    folder = tmp_path_factory.mktemp("sweeps")
    assert cli("init", folder).returncode == 0
    return folder, succeed(folder, sweeps=[SCHEDULES, BUCKLING, BLOWING_UP, CELLS], **ONLY)


def table_of(study, name):
    assert (study[0] / f"results/figures/sweep_{name}.png").exists()
    return read_table(study[0] / f"results/figures/sweep_{name}.csv")


def test_the_rows_and_the_figure_show_what_a_schedule_does(study):
    """p falls at the rate k_c + k_d, with 0.001 false alarms. The control is the other rate."""
    table = table_of(study, "schedules")
    shares, heights = draw(table).axes
    for index, (_, rows) in enumerate(table.groupby("links.schedule", sort=False)):
        assert rows.time.tolist() == TIMES and set(rows.initial_p) == {1}
        for rate in RATES:
            exact = 0.2 + 0.8 * np.exp(-rate / 0.8 * np.array(TIMES))
            fits = agree(rows.p, rows.p_error, exact, 0.01)
            assert fits == (rate == RATES[index])
        for axes, name in [(shares, "p"), (heights, "relative_rms_height")]:
            assert np.array_equal(axes.containers[index][0].get_ydata(), rows[name])
    first, _, last = rows.relative_rms_height
    assert abs(first - 1) < 0.04 < last - 1


def test_a_point_that_buckles_is_named_and_left_empty(study):
    table = table_of(study, "buckling")
    *made, buckled = table.to_dict("records")
    assert made[0]["tension"] > made[1]["tension"] > 0 and made[0]["reason"] == ""
    assert (buckled["links.rest_length"], buckled["job"]) == (0.2, "")
    assert np.isnan(buckled["tension"])
    assert "the sheet buckles" in buckled["reason"]
    assert "warning: sweep buckling: at links.rest_length = 0.2 µm" in study[1]
    assert draw(table).get_suptitle() == "No result at links.rest_length = 0.2 µm"


def test_a_run_that_blows_up_costs_only_its_point(study):
    wild, tame = table_of(study, "steps").to_dict("records")
    assert np.isnan(wild["tension"]) and "went non-finite" in wild["reason"] and tame["tension"] > 0
    assert "warning: sweep steps: at wild" in study[1]
    assert "2 failed" in cli("status", cwd=study[0]).stdout  # with the cell that clumps


def test_but_it_stops_a_figure_that_needs_it(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    settings = ONLY | {"p": [0.5], "k_d": [100], "links": CHAINS, "sampling": TOO_LONG}
    done = snakemake(tmp_path, **settings)
    assert done.returncode and "went non-finite" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "results/tension.csv").exists()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("lengths", "words"),
    [
        ([0.2, 0.3], "no point can be simulated; at links.rest_length = 0.2 µm: .* buckles"),
        ([0.1, -1], r"buckling: .* must be greater .* \(at links.rest_length = -1\)"),
    ],
)
def test_a_sweep_that_is_refused_names_a_point(lengths, words):
    sweep = BUCKLING | {"vary": {"links.rest_length": lengths}}
    with pytest.raises(InputError, match=words):
        catalogue(validate(Study, Document({"sweeps": [sweep]})))


def test_closed_cells_are_swept_and_a_clump_gives_its_cause(study):
    pinned, loose = table_of(study, "cells").to_dict("records")
    assert pinned["anchors"] == 92 and 1000 < pinned["tension"] < 1300
    assert np.isnan(loose["tension"]) and "slid into a clump" in loose["reason"]
