"""Plots of a result's spectrum, and how results and fits show themselves in a notebook."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import rbc_mpi
from rbc_mpi.plots.runs import labels_for
from rbc_mpi.theory.exact import expectation
from tests.interface.using import NET, command
from tests.support import DATA, ROOT, agree, small, steps

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    pinned = small(network={"diffusion": 0}, sampling=steps(2000, grid=[24, 24]))
    rbc_mpi.run(pinned | {"method": "fmc"}, folder / "pinned.h5")
    switching = small(links={"p": 0.5, "k_d": 200}, record={"lags": 40, "heights": 64})
    rbc_mpi.run(switching, folder / "switching.h5")
    return folder


def test_the_points_are_the_runs_and_the_exact_theory_meets_them(folder):
    """0.001 false alarms a panel. The allowance of 1% is for the spline on this grid."""
    result = rbc_mpi.load(folder / "pinned.h5")
    figure = result.plot()
    for axes in figure.axes:
        (points, _, (bars,)), marks = axes.containers[0], axes.lines[3]
        value, exact = points.get_ydata().astype(float), marks.get_ydata()
        error = np.array([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()])
        assert len(value) > 10 and agree(value, error, exact, 0.01 * exact)
        assert not agree(value, error, 1.1 * exact, 0.01 * exact)
    assert value[0] == pytest.approx(result.tension)
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "p = 1",
        "exact: pinned anchors",
    ]


HALF = {"p": 0.5}
INTACT = 750 * np.sqrt(3)


@pytest.mark.parametrize(
    ("settings", "tension"),
    [
        ({"links": {"p": 0}, "membrane": {"tension": 40}}, 40),
        ({"membrane": {"tension": 40}}, INTACT + 40),
        ({"network": {"lattice": "square"}, "links": {"p": 0.75}}, 750 / 2),
        ({"links": HALF}, INTACT / 4),
        ({"links": HALF | {"k_d": 1e9}}, INTACT / 2),
        ({"links": HALF, "network": {"diffusion": 0}}, INTACT / 2),
        ({"links": HALF | {"k_d": 10, "bell_length": 0.01}}, None),
        ({"links": HALF | {"k_d": 10, "drive": 0, "weak": 0.1}}, None),
        ({"links": HALF | {"push": 5}}, None),
        ({"links": {"law": "wormlike", "contour_length": 0.3}}, None),
        ({"network": {"defects": 0.1}}, None),
        ({"network": {"custom": NET}}, None),
    ],
)
def test_a_theory_is_shown_only_where_it_applies(settings, tension):
    found = expectation(rbc_mpi.load_case(settings), np.array([0]), np.array([1]))
    assert (found and found.tension[0]) == (tension and pytest.approx(tension, rel=1e-4))


def test_runs_are_named_by_what_differs():
    cases = [rbc_mpi.load_case({"links": {"p": 0.5, "k_d": rate}}) for rate in (10, 200)]
    assert labels_for(cases) == ["k_d = 10 /s", "k_d = 200 /s"]
    assert labels_for(cases[:1]) == ["p = 0.5, k_d = 10 /s"]
    assert labels_for([cases[0], cases[0]]) == ["run 1", "run 2"]
    fine = cases[0].changed(sampling={"time_step": 1e-5})
    assert labels_for([cases[0], fine]) == ["time_step not set", "time_step = 1e-05 s"]


def test_slips_in_calling_plot_are_explained(tmp_path):
    result = rbc_mpi.load(DATA / "format-2/frozen.h5")
    for slip in (result, [result]):
        with pytest.raises(rbc_mpi.InputError, match="others="):
            result.plot(slip)
    with pytest.raises(rbc_mpi.InputError, match="others: expected"):
        result.plot(others=3)
    figure = result.plot(others=result, labels=np.array(["one", "two"]))
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["one", "two"]
    assert len(result.plot(others=None).axes) == 2


def test_the_command_draws_several_runs_and_overwrites_nothing(folder, monkeypatch):
    monkeypatch.chdir(folder)
    command("plot pinned.h5 switching.h5 -o both.png --label 'a $' --label _b")
    assert Image.open("both.png").width > 1000
    for line, cause in [
        ("plot pinned.h5 -o both.png", "already there"),
        ("plot pinned.h5 -o both.txt", "must end in"),
        ("plot pinned.h5 switching.h5 -o new.png --label one", "once for each run"),
        ("plot pinned.h5 both.png -o new.png", "both.png: damaged, or not a result"),
    ]:
        with pytest.raises(rbc_mpi.InputError, match=cause):
            command(line)
    result = rbc_mpi.load("pinned.h5")
    for arguments, cause in [({"path": "a.txt"}, "must end in"), ({"others": ["a.h5"]}, "others")]:
        with pytest.raises(rbc_mpi.InputError, match=cause):
            result.plot(**arguments)
    assert not (folder / "new.png").exists() and not (folder / "a.txt").exists()


def test_every_table_converts_to_pandas(folder):
    result = rbc_mpi.load(folder / "switching.h5")
    for arrays in (result.spectrum(), result.contour(), result.psd(), result.response()):
        np.testing.assert_equal(
            {k: v.to_numpy() for k, v in arrays.to_pandas().items()}, vars(arrays)
        )
        assert "<table" in arrays._repr_html_()
    found = result.correlations()
    row = found.to_pandas().set_index(["lags", "m", "n"]).loc[found.lags[3], found.m[2], found.n[2]]
    assert (row["correlation"], row["k"]) == (found.correlation[3, 2], found.k[2])


def test_a_fit_shows_itself_and_converts_to_pandas():
    fit = rbc_mpi.fit("psd", ROOT / "config/measurements/betz2009_normal.csv", fix={"tension": 300})
    table = fit.to_pandas()
    assert list(table.index) == list(fit.parameters) and table.loc["tension", "value"] == 300
    assert pd.isna(table.loc["kappa", "value"])  # as it is not determined
    assert table.loc["kappa", "high_95"] == np.inf and not table.loc["kappa", "determined"]
    assert table.loc["tension", "fixed"] and pd.isna(table.loc["tension", "low_68"])
    fit.warnings.append("<script>")
    assert "NOT DETERMINED" in fit._repr_html_() and "&lt;script&gt;" in fit._repr_html_()
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")
