"""A closed cell by the routes that users take."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy

import rbc_mpi
from rbc_mpi import InputError, RbcError
from rbc_mpi.tables import read_table
from tests.plots.test_watching import steps_of
from tests.sphere.plain import HARMONIC, PINNED, RADIUS, cell
from tests.support import agree, case_file, cli, refused, same_bits, small, steps
from tests.workflow.running import succeed

pytestmark = pytest.mark.filterwarnings("ignore:the requested error")
PUSHING = {"p": 0.5, "weak": 1}
RECORD = {"frames": 3, "equator": 50, "lags": 40, "modes": 2, "heights": 64, "stress": True}
CASE = cell(HARMONIC, links={"p": 0.8, "k_d": 300, "weak": 0.5}, record=RECORD)
CASE["sampling"] = steps(2000, replicas=5)  # and the automatic degree


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    done = cli("run", case_file(folder, CASE), "-o", folder / "out.h5")
    assert done.returncode == 0 and "a geodesic net with 162 anchors" in done.stdout
    return folder / "out.h5"


def test_the_spectrum_has_a_row_for_each_degree(path, tmp_path):
    table = pd.read_csv(io.StringIO(cli("spectrum", path).stdout))
    summary = json.loads(cli("summary", path, "--json").stdout)
    assert list(table) == ["l", "power", "power_error", "tension", "tension_error"]
    assert table.l.tolist() == list(range(2, summary["degree"] + 1))
    assert table.tension[0] == pytest.approx(summary["tension"])
    assert summary["tension_bias"] > 0 < summary["net_tension"] and summary["net_offset"] < 0.1
    assert cli("response", path).stdout.startswith("l,frequency,effective_energy,")
    assert rbc_mpi.load(path).correlations().to_pandas().shape == (80, 6)
    assert cli("plot", path, "-o", tmp_path / "a.png").returncode == 0


def test_ranks_and_a_restart_change_no_bit(path, tmp_path):
    early = rbc_mpi.load_case(CASE).changed(sampling={"min_steps": None, "max_steps": 1234})
    with pytest.warns(rbc_mpi.RunWarning):
        rbc_mpi.run(early, tmp_path / "out.h5")
    done = cli("run", case_file(tmp_path, CASE), "-o", tmp_path / "out.h5", ranks=2)
    assert "resuming after" in done.stderr and same_bits(path, tmp_path / "out.h5")


def test_the_cell_is_drawn_and_vtk_reads_it(path, tmp_path):
    for name in ("a.png", "a.gif"):
        assert cli("render", path, "-o", tmp_path / name).returncode == 0
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        assert film.n_frames == 3 and np.asarray(picture).std() > 10
    assert cli("export", path, "-o", tmp_path / "a.vtkhdf").returncode == 0
    frames = rbc_mpi.load(path).frames()
    for frame, (_, surface) in zip(frames, steps_of(tmp_path / "a.vtkhdf"), strict=True):
        height = vtk_to_numpy(surface.GetPointData().GetArray("height"))
        distance = np.linalg.norm(vtk_to_numpy(surface.GetPoints().GetData()), axis=1)
        assert np.array_equal(height, frame.height.ravel()) and surface.GetNumberOfPolys() > 1000
        np.testing.assert_allclose(distance, RADIUS + height, atol=1e-6)
    for frame, (_, net) in zip(frames, steps_of(tmp_path / "a-net.vtkhdf"), strict=True):
        assert (net.GetNumberOfVerts(), net.GetNumberOfLines()) == (162, 480)
        points = vtk_to_numpy(net.GetPoints().GetData())
        np.testing.assert_allclose(points[:162], frame.anchors, atol=1e-6)


def test_a_vesicles_result_is_fitted_as_it_is(tmp_path):
    """The movie's fit is to one replica. 0.001 false alarms for each kind."""
    vesicle = cell(
        membrane={"radius": 4, "kappa": 30, "tension": 40},
        network={"spring": 0, "frequency": 1},
        sampling={"degree": 60, "replicas": 8, "time_step": 1e-4, "tension_error": 1e9},
        record={"equator": 3000, "lag_time": 2e-3},
    )
    rbc_mpi.run(vesicle, tmp_path / "out.h5")
    for kind, more in [("movie", ["--fix", "active_force=0"]), ("contour", ["--modes", "2-12"])]:
        done = cli("fit", kind, tmp_path / "out.h5", "--fix", "shear_modulus=0", "--json", *more)
        kappa = json.loads(done.stdout)["parameters"]["kappa"]
        assert agree(kappa["value"], kappa["error"], 30, 0.6, replicas=8)
        assert not agree(kappa["value"], kappa["error"], 40, 0.6, replicas=8)
    assert refused(cli("fit", "spectrum", tmp_path / "out.h5"), "gives a movie, contour or psd")


def test_a_users_observable_sees_the_cell(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def measure(now): return {'link': ((now.spans**2).sum(1) ** 0.5).mean()}"
    )
    record = {"observables": str(tmp_path / "mine.py")}
    result = rbc_mpi.run(cell(HARMONIC, record=record, sampling=steps(1, replicas=4)))
    assert result.summary()["link"] == pytest.approx(0.113, rel=0.02)


def test_a_strong_push_outwards_is_stable():
    """The volume is fixed, so its mean only stiffens the waves, which the step must allow for."""
    assert rbc_mpi.run(cell(PINNED, links=PUSHING | {"push": 900}, sampling=steps(1))).converged


FAILURES = {
    "slid into a clump": cell(links={"p": 0.6, "k_d": 200}),
    "has buckled": cell(PINNED, links=PUSHING | {"push": -900}),
    "has folded": cell(
        HARMONIC,
        membrane={"tension": 3000},
        network={"spring": 1000},
        links={"rest_length": 0.15},
    ),
}


@pytest.mark.parametrize("cause", FAILURES)
def test_a_cell_that_loses_its_shape_says_how_and_gives_no_tension(cause, tmp_path):
    settings = cell(FAILURES[cause], sampling=steps(30_000, replicas=4))
    arguments = "run", case_file(tmp_path, settings), "-o", tmp_path / "out.h5"
    done = cli(*arguments)
    assert done.returncode == 1 and cause in done.stderr and not done.stdout
    assert cli(*arguments, "--keep-failure").returncode == 0
    with pytest.raises(RbcError, match=cause):
        rbc_mpi.load(tmp_path / "out.h5")


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (cell(membrane={"radius": None}), "membrane.radius"),
        (cell(membrane={"outside_viscosity": 4}), "membrane.outside_viscosity"),
        (cell(network={"columns": 4}), "network.columns"),
        (cell(network={"stretch": 1.1}), "network.stretch"),
        (cell(network={"defects": 0.1}), "network.defects"),
        (cell(sampling={"grid": [8, 8]}), "sampling.grid"),
        (cell(record={"moduli": True}), "record.moduli"),
        (cell(scheme="paper"), "scheme"),
        (cell(method="fmc", record={"equator": 9}), "record.equator"),
        (cell(membrane={"radius": 400}, network={"frequency": None}, sampling={"degree": None}),
         "membrane.radius"),
        (cell(HARMONIC, links={"rest_length": 0.2}), "links.rest_length"),
        (small(network={"frequency": 3}), "network.frequency"),
        (small(sampling={"degree": 9}), "sampling.degree"),
        (small(record={"equator": 9}), "record.equator"),
    ],
)  # fmt: skip
def test_what_does_not_fit_the_surface_is_refused_by_its_key(settings, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        rbc_mpi.run(settings)


@pytest.mark.validation
def test_the_side_study_on_a_small_cell(tmp_path):
    """The intact net is in equilibrium, so breaking links must raise its PSD."""
    assert cli("init", tmp_path).returncode == 0
    net = {
        "links": HARMONIC["links"] | {"p": 0.7, "k_d": 100, "weak": 0.3},
        "network": {"spring": 1500},
    }
    psds = [{"name": name, "kind": "psd", "table": f"config/measurements/betz2009_{file}.csv"}
            for name, file in [("with", "normal"), ("without", "atp_depleted")]]  # fmt: skip
    study = {
        "rivals": [{"name": "$net", "case": net}],
        "fits": psds,
        "atp_pair": ["with", "without"],
    }
    study |= {"figures": ["cell_curves"], "cell": {"radius": 1}, "relative_error": 0.003}
    succeed(tmp_path, k_d=[], frozen_scales=[], **study)
    rows = read_table(tmp_path / "results/figures/cell_curves.csv").query("series == '$net'")
    heights = rows.groupby("of").rms_height.first()
    assert heights["with ATP"] > 1.05 * heights["without ATP"]
    assert rows.query("of == 'with ATP'").ratio.notna().sum() > 5
    assert (tmp_path / "results/figures/cell_curves.png").exists()
