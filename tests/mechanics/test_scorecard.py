"""The scorecard and the other figures of mechanics, through the workflow in a tiny cell."""

import numpy as np
import pytest

from rbc_mpi import InputError, theory
from rbc_mpi.paper.scorecard import MEASURES
from rbc_mpi.settings.reader import Document, read_document
from rbc_mpi.settings.sections import validate
from rbc_mpi.settings.values import to_number
from rbc_mpi.study.settings import Study
from rbc_mpi.tables import read_table
from rbc_mpi.workflow.jobs import catalogue
from tests.support import ROOT, agree, cli
from tests.workflow.running import succeed

MECHANICS = {
    "figures": ["scorecard", "atp_transient"],
    "boxes": [{"columns": 4, "rows": 4}],
    "k_d": [],
    "frozen_scales": [],
    "cell": {"radius": 1.5, "tau_cd": 0.01},
    "rivals": [
        {
            "name": "mine",
            "case": {"network": {"spring": 1e-3, "diffusion": 0}, "links": {"p": 0.5, "k_d": 100}},
            "vary": {"membrane.tension": [120]},
            "fitted": ["flicker_tension"],
        },
        {"name": "intact", "case": {"network": {"spring": 350}}},
        {
            "name": "square",
            "case": {
                "method": "fmc",
                "membrane": {"kappa": 1e4},
                "network": {"lattice": "square", "spring": 1400, "diffusion": 0},
                "links": {"law": "harmonic"},
            },
            "vary": {"links.rest_length": [0.084, 50]},
        },
    ],
    "sweeps": [
        {"name": "moduli", "case": {"record": {"moduli": True}}, "vary": {"network.spring": [500]}}
    ],
}


def test_a_user_adds_rivals_and_sweeps_the_moduli(tmp_path):
    """A bare membrane and an intact net have known answers. 0.001 false alarms each."""
    assert cli("init", tmp_path).returncode == 0
    succeed(tmp_path, **MECHANICS)
    made = tmp_path / "results/figures"
    bare, intact, square, buckled = read_table(made / "scorecard.csv").to_dict("records")
    assert (bare["rival"], bare["membrane.tension"], bare["met"]) == ("mine", 120, 1)
    assert bare["flicker_tension"] == pytest.approx(120, abs=0.01)
    assert [bare[f"{name}_meets"] for name in MEASURES] == ["yes", "no", "no", "no"]
    assert [bare[f"{name}_fitted"] for name in MEASURES] == [True, False, False, False]
    assert intact["shear_modulus"] == pytest.approx(theory.lattice_tension("hex", 350), rel=0.01)
    assert [intact[f"{name}_meets"] for name in MEASURES] == ["no", "yes", "no", "no"]
    effect = intact["atp_effect"], intact["atp_effect_error"]
    assert agree(*effect, 1, replicas=8) and not agree(*effect, 1.4, replicas=8)

    shear = [square[f"{kind}shear_modulus"] for kind in ("axial_", "diagonal_", "")]
    assert shear == pytest.approx([875, 350, 612.5], rel=0.01)  # (μ + τ)/2, τ and their mean
    assert square["shear_modulus_meets"] == "yes"  # which neither of the two would
    assert np.isnan(buckled["shear_modulus"]) and "the sheet buckles" in buckled["reason"]

    (swept,) = read_table(made / "sweep_moduli.csv").to_dict("records")
    assert swept["shear_modulus"] == pytest.approx(theory.lattice_tension("hex", 500), rel=0.01)
    without_atp = read_table(made / "atp_transient.csv").query("atp == 0")
    for name, rate in [("the paper's slow fit", 17.24), ("the paper's fast fit", 917)]:
        rows = without_atp[without_atp.series == name]
        start = 0.1724 if "slow" in name else 0.084
        expected = 1 - (1 - start) * np.exp(-rate * rows.time)
        assert agree(rows.p, rows.p_error, expected, 0.005, replicas=12)
    assert {"scorecard.png", "atp_transient.png"} <= {path.name for path in made.iterdir()}


@pytest.mark.validation
def test_the_figures_of_a_curved_patch(tmp_path):
    """A flat net hardly heats, and a curved one does. 0.001 false alarms each."""
    assert cli("init", tmp_path).returncode == 0
    figures = ["curved_heating", "curved_viscosity"]
    cell = {"radius": 2, "length": 3, "tau_cd": 0.1}
    succeed(tmp_path, figures=figures, k_d=[], frozen_scales=[], cell=cell, relative_error=0.006)
    made = tmp_path / "results/figures"
    heating = read_table(made / "curved_heating.csv")
    for row in heating.query("series == 'half intact' and frequency == 20").to_dict("records"):
        energy = row["effective_energy"], row["effective_energy_error"]
        assert agree(*energy, 1, 0.02, replicas=16) == (row["curvature"] == 0)
    assert (
        len(read_table(made / "curved_viscosity.csv")) == 20 and len(list(made.glob("*.png"))) == 2
    )


@pytest.mark.quick
@pytest.mark.parametrize("name", ["search", "curvature"])
def test_the_worked_studies_are_valid(name):
    settings = read_document(ROOT / "config/config.yaml")
    listed = catalogue(
        validate(Study, settings.updated(read_document(ROOT / f"config/{name}.yaml")))
    )
    assert len(listed.jobs_of["provenance"]) > 20


@pytest.mark.quick
@pytest.mark.parametrize("lattice", ["hexagonal", "square"])
@pytest.mark.parametrize("stretch", [0.8, 1, 1.3])
def test_a_rivals_strip_is_a_sixth_of_the_equator(lattice, stretch):
    rival = {"name": "mine", "case": {"network": {"lattice": lattice, "stretch": stretch}}}
    listed = catalogue(validate(Study, Document({"rivals": [rival]})))
    for job in listed.jobs_of["scorecard"][:2]:
        assert 0.93 < listed.cases[job].network.box[1] / (2 * np.pi * 4 / 6) <= 1


@pytest.mark.quick
def test_the_measured_values_are_their_sources():
    for name, text in [("flicker_tension", "5e-7 N/m"), ("shear_modulus", "2.5 µN/m")]:
        assert MEASURES[name].value == pytest.approx(to_number(text, "kT/µm²"), rel=0.01)
    verdicts = [MEASURES["atp_effect"].verdict(value, 0.01) for value in (1.2, 1.29, 1.31, 1.4)]
    assert verdicts == ["no", "edge", "edge", "yes"]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("rival", "words"),
    [
        ({"case": {"links": {"law": "wormlike"}}}, "rivals: mine: .*contour_length"),
        ({"case": {"network": {"rows": 4}}}, "network.rows: a rival is a lattice"),
        ({"case": {"links": {"law": "harmonic", "rest_length": 0.2}}}, "mine: .* sheet buckles"),
        ({"vary": {"spring": [1]}}, "'spring' must be a case's key"),
        ({"fitted": ["kappa"]}, "rivals.0.fitted"),
    ],
)
def test_a_wrong_rival_is_refused(rival, words):
    with pytest.raises(InputError, match=words):
        catalogue(validate(Study, Document({"rivals": [{"name": "mine"} | rival]})))
