"""Every public name and argument, from Python. A new one fails here until it is used."""

import ast
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi import theory
from tests.interface.using import NET
from tests.support import ROOT, agree, case_file, small, steps

pytestmark = pytest.mark.quick

# Two values for every argument of the theory's functions.
PAIRS = {
    "k": [3, 9], "q": [1, 2], "area": [1, 4], "kappa": [5, 20], "tension": [100, 700],
    "power": [1e-4, 3e-5], "viscosity": [1, 3], "spring": [300, 750], "row_pitch": [0.8, 0.9],
    "axis": [0, 1], "p": [0.2, 0.7], "weak": [0.1, 0.3], "speed": [0.1, 4], "spacing": [0.1, 0.2],
    "atp": [0.3, 1], "n_c": [0.2, 0.5], "length": [1, 2], "cell": [0.05, 0.1],
    "frozen": [True, False], "frequency": [2, 50], "sides": [1, 2],
}  # fmt: skip
OF_ONE_SYSTEM = ("pinned_spectrum", "switching_net", "sphere_flicker", "discocyte_flicker")
BROADCASTING = [name for name in theory.__all__ if name not in OF_ONE_SYSTEM]


@pytest.mark.parametrize("name", BROADCASTING)
def test_every_argument_of_the_theory_acts_and_broadcasts(name):
    function = getattr(theory, name)
    arguments = inspect.signature(function).parameters
    first = {key: "hex" if key == "lattice" else PAIRS[key][0] for key in arguments}
    for key in set(arguments) - {"lattice"}:
        singly = [float(function(**first | {key: value})) for value in PAIRS[key]]
        assert singly[0] != singly[1]
        np.testing.assert_allclose(function(**first | {key: PAIRS[key]}), singly, rtol=1e-9)
        assert function(**first | {key: np.array([PAIRS[key]] * 3)}).shape == (3, 2)
    if "lattice" in arguments:
        assert function(**first) == function(**first | {"lattice": "hexagonal"})
        with pytest.raises(rbc_mpi.InputError, match="lattice: must be"):
            function(**first | {"lattice": "kagome"})


def test_each_replica_of_a_closed_cell_has_its_own_movie():
    cell = {"membrane": {"radius": 0.2}, "network": {"lattice": "geodesic", "spring": 0}}
    result = rbc_mpi.run(cell | {"record": {"equator": 5}})
    first, second = result.equator(), result.equator(replica=1)
    assert np.array_equal(first["time (s)"], second["time (s)"])
    assert not np.array_equal(first["radius (um)"], second["radius (um)"])


def test_a_case_is_a_file_a_mapping_or_a_case(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(NET))
    settings = {"network": {"file": tmp_path / "net.json"}}
    case = rbc_mpi.load_case(source=settings)
    assert isinstance(case, rbc_mpi.Case) and case == rbc_mpi.Case().changed(**settings)
    assert case.network.box == (0.3, 0.3) and case.network.graph().tail.size == 4
    for source in (settings, case, case_file(tmp_path, {"network": {"custom": NET}})):
        bare = theory.pinned_spectrum(case=source, m=0, n=[1, 2], intact=[0] * 4, grid=(8, 8))
        np.testing.assert_allclose(
            bare, theory.free_spectrum([2 * np.pi / 0.3, 4 * np.pi / 0.3], 0.09, 4.8)
        )
    with pytest.raises(rbc_mpi.RbcError, match="expected a file, a mapping or a Case"):
        rbc_mpi.load_case(3)


def test_a_rate_law_and_the_exact_solution_for_constant_rates():
    links = rbc_mpi.rate_law(breaking=lambda _: 300, rejoining=lambda _: 100, reach="300 nm")
    assert (links["p"], links["k_d"], set(links["rate_table"]["breaking"])) == (0.25, 300, {1})
    case = {"network": {"custom": NET, "diffusion": 0}, "links": links}
    assert theory.switching_net(case=case, m=1, n=0, frequency=[9], grid=(4, 4)).dissipation > 0
    with pytest.raises(rbc_mpi.InputError, match="too many for the exact solution"):
        theory.switching_net(case, grid=(32, 32))


def test_a_folder_of_films_is_one_condition(tmp_path):
    (day := tmp_path / "day").mkdir()
    rbc_mpi.synthetic_film(path=day / "a.tif", frames=120, cells=2, tension=300, spiky=1)
    known = {"exposure": 8e-4, "geometry": "plane", "blur": 0}
    cells, _ = rbc_mpi.cells(films=day, output=day / "out", cores=1, profile=None, **known)
    assert list(cells.condition) == ["day"] * 2 and sum(cells.excluded.str.contains("spiky")) == 1


def test_a_force_laws_reach_may_have_a_unit():
    assert rbc_mpi.force_law(force=abs, reach="300 nm") == rbc_mpi.force_law(abs, 0.3)
    with pytest.raises(rbc_mpi.InputError, match="reach: wrong unit"):
        rbc_mpi.force_law(abs, "3 s")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A free membrane of κ = 6 and σ = 900."""
    case = {"membrane": {"kappa": 6, "tension": 900}, "links": {"p": 0}}
    case["network"] = {"lattice": "square", "columns": 14, "rows": 14, "diffusion": 0}
    case["sampling"] = steps(100_000, grid=[32, 32], time_step=2e-6, replicas=8)
    case["record"] = {"heights": 100_000, "lag_time": 2e-6, "lags": 16, "frames": 1}
    path = tmp_path_factory.mktemp("names") / "out.h5"
    path.write_text("something else")
    rbc_mpi.run(case=case, output=path, overwrite=True, progress=False, fresh=True, ranks=1)
    return rbc_mpi.load(path=path, provisional=False)


def test_a_result(result):
    assert isinstance(result, rbc_mpi.Result) and result.converged and result.warnings == []
    assert (result.tension, result.tension_error) == (result.case.membrane.tension, 0)
    assert result.tension_bias == 0
    exact = theory.rms_height_sum(900, 6, 14 * 0.112, 14 * 0.112 / 32)
    assert result.rms_height == pytest.approx(exact) and result.rms_height_error < 1e-12
    assert result.summary()["cpu_seconds"] == result.cpu_seconds > 0
    assert result.spectrum(estimator="ratio").tension == pytest.approx(900)
    assert result.correlations().correlation[0] == pytest.approx(1)
    assert result.snapshot(replica=1, refine=2).height.shape == (64, 64)
    assert len(result.frames()) == 1 and not result.provisional
    legend = result.plot(path=None, others=[result], labels=["one", "two"]).legends[0]
    assert [text.get_text() for text in legend.texts[1:3]] == ["two", "exact: no springs act"]
    assert result.response(point=False).effective_energy == pytest.approx(1)
    assert result.weighted_tension(m=0, n=[1, 2], weights=[2, 1]) == pytest.approx((2700, 0))
    assert result.minus(other=result, measure=lambda one: one.rms_height) == (0, 0)
    with pytest.warns(rbc_mpi.RunWarning, match="not converged"):
        rbc_mpi.run(small(sampling={"max_steps": 100, "warmup": 0}))


def test_moduli_and_a_transient(tmp_path):
    found = rbc_mpi.moduli(case=small(), output=tmp_path / "out.h5")
    assert found.items() <= rbc_mpi.load(tmp_path / "out.h5").summary().items() and len(found) == 10
    assert rbc_mpi.moduli(small(), tmp_path / "out.h5", fresh=True) == found
    assert (tmp_path / "out.h5.old-1").exists()
    stiffer = small(network={"spring": 1500})
    with pytest.raises(rbc_mpi.InputError, match="pass overwrite=True"):
        rbc_mpi.moduli(stiffer, tmp_path / "out.h5")
    replaced = rbc_mpi.moduli(stiffer, tmp_path / "out.h5", overwrite=True)
    assert replaced["shear_modulus"] > 1.5 * found["shear_modulus"]
    step = {
        "links": {"schedule": [{"time": 0, "p": 0, "k_d": 1e4}]},
        "record": {"times": [0, 0.01]},
    }
    changed = rbc_mpi.run(small(**step, sampling={"rms_error": 1})).transient()
    assert isinstance(changed, rbc_mpi.Transient) and changed.p.tolist() == [1, 0]


def test_what_a_result_returns_can_be_imported(result):
    assert isinstance(result.spectrum(), rbc_mpi.Spectrum)
    assert isinstance(result.correlations(), rbc_mpi.Correlations)
    assert isinstance(result.response(), rbc_mpi.Response)
    assert isinstance(result.contour(), rbc_mpi.Curve)
    assert isinstance(result.snapshot(), rbc_mpi.Snapshot)


def test_a_results_curves_are_fitted_as_they_are(result, tmp_path):
    """0.001 false alarms each. 5% is allowed for the step, and for the PSD's window."""
    fits = [
        rbc_mpi.fit(kind="spectrum", table=result.spectrum(), posterior=100),
        rbc_mpi.fit("contour", pickle.loads(pickle.dumps(result.contour())), max=22),
        rbc_mpi.fit("psd", result.psd(), min=400, max=4000, fix={"viscosity": 1.5}),
    ]
    for fit in fits:
        value, error = (fit.parameters["kappa"][key] for key in ("value", "error"))
        assert agree(value, error, 6, 0.3, 8) and not agree(value, error, 24, 0.3, 8)
        assert isinstance(fit, rbc_mpi.Fit) and "one-sided" not in " ".join(fit.warnings)
        assert fit.goodness["points"] == sum(row["series"] == "data" for row in fit.table())
    assert fits[0].summary()["posterior"]["kappa"]["median"] == np.median(fits[0].samples["kappa"])
    assert {row["parameter"] for row in fits[0].diagnostics()} == {"kappa", "tension"}
    assert fits[0].to_pandas()["value"]["kappa"] == fits[0].parameters["kappa"]["value"]
    spectrum = fits[1].plot(path=tmp_path / "fit.svg").axes[0]
    (curve,) = (line for line in spectrum.lines if line.get_label() == "fit")
    for series, line in [("data", spectrum.containers[0].lines[0]), ("fit", curve)]:
        rows = [row for row in fits[1].table() if row["series"] == series]
        assert line.get_xydata().tolist() == [[row["x"], row["y"]] for row in rows] != []
    assert "the simulated contour" in (tmp_path / "fit.svg").read_text()
    with pytest.raises(rbc_mpi.InputError, match=r"psd\(\) is no contour"):
        rbc_mpi.fit("contour", result.psd())


def test_a_cells_flicker_slows_with_its_fluids_and_falls_with_its_stiffness():
    def both(times):
        ball = theory.sphere_flicker(
            n=[2, 9], radius=4, kappa=50 * times, tension=99 * times, shear_modulus=600 * times,
            area_modulus=700 * times, inside_viscosity=2 * times**2, outside_viscosity=times**2,
        )  # fmt: skip
        disc = theory.discocyte_flicker(
            n=[2, 9], radius=4, kappa=50 * times, reduced_volume=0.6, shear_modulus=600 * times,
            area_modulus=700 * times, inside_viscosity=2 * times**2, outside_viscosity=times**2,
        )  # fmt: skip
        return ball, disc

    for one, stiffer in zip(both(1), both(3), strict=True):
        assert stiffer.variances == pytest.approx(one.variances / 3)
        assert stiffer.rates == pytest.approx(one.rates / 3)


def test_a_film_is_tracked_saved_and_drawn(tmp_path):
    rbc_mpi.synthetic_film(
        path=tmp_path / "film.tif", frames=12, look="filled", seed=3, shape="discocyte"
    )
    track = rbc_mpi.track(images=tmp_path / "film.tif")
    assert isinstance(track, rbc_mpi.Track) and (track.look, track.unit) == ("filled", "um")
    assert track.radii.mean() == pytest.approx(4, rel=0.005) and not track.lost.any()
    assert (track.pixel_size, track.frame_rate) == pytest.approx((0.1, 660))
    assert track.times is track.exposure is None and track.warnings == []
    assert track.frames.tolist() == list(range(12)) and np.abs(track.centres - 64).max() < 3
    assert 0.12 < track.edge_width < 0.4 and track.transfer[0] == pytest.approx(1, abs=0.01)
    assert "an ImageJ stack" in track.read and "12 frames of 168 radii, 0 lost" in repr(track)
    track.save(path=tmp_path / "track.npz")
    assert np.array_equal(np.load(tmp_path / "track.npz")["radii"], track.radii)
    (drawn,) = track.plot(path=tmp_path / "track.png").axes[0].lines
    assert np.hypot(*(drawn.get_xydata()[:-1] - track.centres[0]).T) == pytest.approx(
        10 * track.radii[0], rel=1e-5
    )
    with pytest.raises(rbc_mpi.InputError, match="already there"):
        rbc_mpi.synthetic_film(tmp_path / "film.tif")


def test_no_name_or_argument_is_left_unused(result):
    """Each must stand in this file's tests as an attribute, or as a keyword in a call of it."""
    nodes = list(ast.walk(ast.parse(Path(__file__).read_text())))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        used |= {(getattr(call.func, "attr", ""), keyword.arg) for keyword in call.keywords}

    fit = rbc_mpi.fit(
        "contour",
        ROOT / "config/measurements/yoon2009_oxy_discocyte.csv",
        radius=4,
        geometry="plane",
    )
    public = {name: getattr(rbc_mpi, name) for name in set(rbc_mpi.__all__) - {"theory"}}
    public |= {name: getattr(theory, name) for name in set(theory.__all__) - set(BROADCASTING)}
    members = list(public.items())
    for thing in (result, fit):
        members += [(name, getattr(thing, name)) for name in dir(thing) if name[0] != "_"]
    wanted = {name for name, _ in members}
    for name, function in members:
        given = inspect.signature(function).parameters if inspect.isroutine(function) else {}
        wanted |= {(name, key) for key, one in given.items() if one.kind != one.VAR_KEYWORD}
    assert wanted - used == set()
