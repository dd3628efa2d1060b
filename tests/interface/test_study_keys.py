"""Every key of the configuration, through the workflow. A new key fails here until it is used."""

import json
import math

import pytest
import yaml

import rbc_mpi
from rbc_mpi.settings.sections import keys
from rbc_mpi.study.settings import Study
from rbc_mpi.tables import read_table
from tests.interface.tables import FITS, write_tables
from tests.interface.using import NET, keys_in
from tests.mechanics.test_scorecard import MECHANICS
from tests.support import ROOT, cli
from tests.system.slurm import SITE_SETTINGS
from tests.workflow.running import TINY, succeed

# Settings that are passed on to cases, whose own tests show that they act.
PASSED_ON = [
    {
        "membrane": {"kappa": 9, "viscosity": 2, "tension": 40, "confinement": 900} | {"radius": 5},
        "network": {"spacing": 0.1, "spring": 500, "diffusion": 0.2}
        | {"defects": 0.25, "defect_seed": 3},
        "links": {"weak": 0.1, "law": "harmonic", "rest_length": 0.02, "weak_rest_length": 0.03},
        "sampling": {"seed": 4, "rms_error": 0.01, "min_steps": 900, "max_steps": 90_000}
        | {"replicas": 8, "time_step": 1e-5, "warmup": 0.01, "warmup_sweeps": 7, "grid": [8, 8]},
        "boxes": [{"lattice": "hexagonal", "columns": 4, "rows": 6, "row_pitch": 0.9}],
    },
    {"links": {"law": "wormlike", "contour_length": 0.3}, "sampling": {"realizations": 6}},
    {
        "links": {
            "weak": 0.2,
            "drive": 0.5,
            "bell_length": 0.002,
            "push": 9,
            "kinetics": "constant",
        }
        | {"rate_table": {"reach": 1, "breaking": [1, 2], "rejoining": [2, 1]}}
    },
    {"sampling": {"tension_bias": 0.3}},
    {"links": {"law": "table", "force_table": {"reach": 1, "forces": [0, 300]}}},
]
REFUSED, PAIRED = {"sampling": {"tension_error": 3}}, {"sampling": {"paired": True}}
CLOSED = {
    "membrane": {"radius": 0.5, "outside_viscosity": 0.2},
    "sampling": {"degree": 9},
    "sweeps": [{"name": "cell", "cases": [{"network": {"lattice": "geodesic"}}]}],
    "k_d": [],
    "frozen_scales": [],
}
CLOSED_BOX = {"boxes": [{"lattice": "geodesic", "frequency": 3}]}
STIFFER = NET | {
    "links": [*NET["links"], [0, 1, 1, 0], [0, 1, 0, 1], [0, 1, -2, -1], [0, 1, -1, -2]]
}
OWN_NETS = {
    "output": "nets",
    "observables": "mine.py",
    "boxes": [{"file": "one.json"}, {"file": "two.json"}, {"custom": STIFFER}],
    "p": [0.8],
    "k_d": [5000],
    "frozen_scales": [],
    "relative_error": 0.01,
    "ranks": 2,
    "launcher": "mpiexec -prepend-pattern launched:",
}
AGAINST_DATA = {
    "temperature": 310,
    "figures": ["intact_spectrum", "atp", "viscosity"],
    "boxes": [{"lattice": name, "columns": 4, "rows": 4} for name in ("square", "hexagonal")],
    "p": [],
    "k_d": [],
    "relative_error": 0.05,
    "cell": {"length": 0.5, "tension": 200, "n_c_slow": 0.4, "n_c_fast": 0.3}
    | {"atp": 0.2, "tau_cd": 0.002},
    "overlays": {"spectrum": "relative.csv", "atp": "from-zero.csv", "viscosity": "viscosity.csv"},
    "fits": [
        {"name": name.replace(" ", "_"), "kind": name.split()[0], **options}
        for name, (options, _) in FITS.items()
    ]
    + [
        {"name": sides, "kind": "psd", "table": "psd.csv", "sides": sides}
        for sides in ("one", "two")
    ],
    "atp_pair": ["two", "one"],
    "sweeps": [
        {"name": "bare", "vary": {"membrane.tension": [0, 50]}, "case": {"method": "fmc"}}
        | {"cases": [{"membrane": {"kappa": 9}}], "reference": {"links": {"p": 0}}}
    ],
}


@pytest.fixture
def folder(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    return tmp_path


@pytest.mark.quick
def test_no_key_is_left_unused():
    cells = yaml.safe_load((ROOT / "config/synthetic_cells.yaml").read_text())  # see test_cells.py
    used = keys_in(
        [
            cells,
            TINY,
            *PASSED_ON,
            REFUSED,
            PAIRED,
            CLOSED,
            CLOSED_BOX,
            OWN_NETS,
            AGAINST_DATA,
            MECHANICS,
            {"slurm": SITE_SETTINGS},
        ]
    )
    assert {key.path for key in keys(Study)} - set(used) == set()


@pytest.mark.parametrize("settings", PASSED_ON)
def test_settings_reach_the_case_files(folder, settings):
    succeed(folder, "--until=case", **settings)
    cases = [rbc_mpi.load_case(path) for path in folder.glob("results/cases/*")]
    sections = [(name, part) for name, part in settings.items() if name != "boxes"]
    for section, part in sections + [("network", box) for box in settings.get("boxes", [])]:
        for key, value in part.items():
            assert value in [case.model_dump(mode="json")[section][key] for case in cases], key


def test_a_closed_cell_takes_the_studys_settings_but_is_no_box(folder):
    succeed(folder, "--until=case", **CLOSED)
    (case,) = map(rbc_mpi.load_case, folder.glob("results/cases/*"))
    assert (case.sampling.degree, case.membrane.outside_viscosity) == (9, 0.2)
    with pytest.raises(AssertionError, match="boxes"):
        succeed(folder, **CLOSED_BOX)


def test_a_study_sets_its_own_errors(folder):
    with pytest.raises(AssertionError, match="tension_error: a study sets relative_error"):
        succeed(folder, **REFUSED)
    with pytest.raises(AssertionError, match=r"sampling\.paired: the errors of .* independent"):
        succeed(folder, **PAIRED)


def test_nets_of_one_size_are_compared_by_name_and_to_the_error_asked(folder):
    (folder / "one.json").write_text(json.dumps(NET))
    (folder / "two.json").write_text(json.dumps(NET | {"anchors": [[0, 0], [0.1, 0.12]]}))
    (folder / "mine.py").write_text(
        "EVERY = 999\ndef measure(now): return {'links': len(now.spans)}"
    )
    assert "warning" not in succeed(folder, **OWN_NETS)
    runs, table = (read_table(folder / f"nets/{name}.csv") for name in ("provenance", "tension"))
    assert set(runs.links) == {4, 8} and set(runs.ranks) == {2}
    intact = {row.network[:6]: row.tension for row in table.query("p == 1").itertuples()}
    assert len(table) == 6 and intact["custom"] > 1.3 * intact["one.js"] != intact["two.js"]
    assert table.relative_error.max() <= OWN_NETS["relative_error"]
    plotted = read_table(folder / "nets/figures/tension_square.csv")
    assert set(plotted.series) == {"simulation"}  # no lattice's theory
    assert all("launched:" in log.read_text() for log in folder.glob("nets/logs/runs/*"))


def test_cells_overlays_fits_and_sweeps(folder):
    write_tables(folder)
    (folder / "relative.csv").write_text("k (1/um),relative\n20,0.5\n")  # synthetic
    (folder / "from-zero.csv").write_text("ATP (mM),rms (nm)\n0,20\n1,30\n")
    log = succeed(folder, **AGAINST_DATA)

    def table(name):
        return read_table(folder / f"results/{name}.csv")

    def measured(name):
        return list(table(f"figures/{name}").query("series == 'measured'").relative)

    fitted = table("fits").set_index(["fit", "parameter"]).value
    for kind, (_, truth) in FITS.items():
        found = {name: fitted[kind.replace(" ", "_"), name] for name in truth}
        assert found == pytest.approx(truth, rel=1e-3)
    assert measured("intact_spectrum") == [0.5] and measured("atp") == [1, 1.5]
    assert len(measured("viscosity")) == 3
    n_c = table("figures/atp").groupby("series").n_c.first()
    assert (n_c["slow limit"], n_c["fast limit"]) == (0.4, 0.3)
    cell = rbc_mpi.load_case(next(folder.glob("results/cases/hexagonal-4x6-fsbd-*")))
    assert (cell.membrane.tension, cell.links.p, cell.links.rate) == (200, 0.5, 500)

    # One table under both conventions: taken as two-sided, it gives half the tension.
    one, two = fitted["one", "tension"], fitted["two", "tension"]
    assert two == pytest.approx(one / 2, rel=1e-3)
    as_given, other = table("atp_comparison").value[-2:]
    assert other / as_given == pytest.approx(two / one, rel=1e-3)

    over_zero, over_bare = table("figures/sweep_bare").to_dict("records")
    assert math.isnan(over_zero["relative_tension"]) and "reference's tension is zero" in log
    assert rbc_mpi.load(folder / over_bare["file"]).case.membrane.kappa == 9
    assert over_bare["relative_tension"] == pytest.approx(over_bare["tension"] / 50, rel=1e-4)
