"""Beyond the paper's model. `agree` has a false-alarm rate of 0.001 a call."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import InputError, load_case, theory
from rbc_mpi.model.laws import law_of
from rbc_mpi.model.network import network_text
from tests.support import agree, case_file, cli, same_bits, same_tension, small, steps

WORM = {"law": "wormlike", "contour_length": 0.2}


def run(error, sampling=None, **changes):
    return rbc_mpi.run(small(**changes, sampling={"tension_error": error, **(sampling or {})}))


@pytest.mark.parametrize(("method", "k_d"), [("fmc", 0), ("fsbd", 300)])
def test_weak_links_follow_the_effective_medium(method, k_d):
    """Mean field, in a finite box, with the anchors' entropy taken off: 0.02 is allowed."""
    box = {"method": method, "network": {"columns": 6, "rows": 24}}
    intact, mixed = run(2, **box), run(3, **box, links={"p": 0.3, "k_d": k_d, "weak": 0.2})
    entropy = theory.anchor_tension(1, 0.112, True)
    found, error = (mixed.tension - entropy) / (intact.tension - entropy), 3.2 / 1300
    speed = k_d / 0.7 / (0.53 * 750)
    assert agree(found, error, theory.any_rate(0.3, speed, "hexagonal", 0.2), 0.02)
    assert not agree(found, error, theory.any_rate(0.3, speed, "hexagonal"), 0.02)


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
@pytest.mark.parametrize(
    ("links", "secant"),
    [
        ({"law": "harmonic", "rest_length": 0.07}, 1 - 0.07 / 0.112),
        (
            {"law": "harmonic", "rest_length": 0.1, "p": 0, "weak": 0.5, "weak_rest_length": 0.028},
            0.375,
        ),
        (WORM, 2 / 3 * (1 + (1 / (4 * 0.44**2) - 1 / 4) / 0.56)),
    ],
)
def test_a_cold_lattice_has_the_stress_of_its_links(method, links, secant):
    """All energies are 100 times the paper's. Then tilting a link costs its force over length."""
    cold = {"membrane": {"kappa": 480}, "network": {"spring": 75_000}}
    result = run(100, {"grid": [16, 16]}, method=method, links=links, **cold)
    gaussian = load_case(small(**cold)).changed(network={"spring": 75_000 * secant})
    k, area = 2 * np.pi / gaussian.network.box[0], gaussian.network.area
    expected = theory.effective_tension(k, theory.pinned_spectrum(gaussian, 1, 0), area, 480)
    assert agree(result.tension, result.tension_error, expected, 0.01 * expected)
    assert not agree(result.tension, result.tension_error, 1.05 * expected, 0.01 * expected)


@pytest.mark.parametrize(
    "law",
    [
        {"law": "harmonic", "rest_length": 0},
        {"law": "wormlike", "contour_length": 100},
        rbc_mpi.force_law(lambda length: 750 * length, 0.3),
    ],
    ids=lambda law: law["law"],
)
@pytest.mark.parametrize(("method", "k_d"), [("fmc", 0), ("fsbd", 1000)])
def test_each_law_has_the_gaussian_chain_as_a_limit(law, method, k_d):
    links = {"p": 0.7, "k_d": k_d, "weak": 0.1}
    result, gaussian = (run(3, method=method, links=links | more) for more in (law, {}))
    assert same_tension(result, gaussian) and not same_tension(result, gaussian, factor=1.05)


@pytest.mark.parametrize(
    "links", [WORM, WORM | {"p": 0.8}, {"law": "harmonic", "rest_length": 0.09, "p": 0.8}]
)
def test_fmc_and_fsbd_agree_under_other_laws(links):
    error = 8 if links["law"] == "wormlike" else 1.5
    fmc, fsbd = (run(error, method=method, links=links) for method in ("fmc", "fsbd"))
    assert same_tension(fmc, fsbd, allowance=0.005 * fmc.tension)
    assert not same_tension(fmc, fsbd, factor=1.1)


@given(st.floats(0.14, 10))
def test_the_wormlike_table_starts_at_the_spring_and_ends_within_the_contour(contour):
    law = law_of(load_case({"links": {"law": "wormlike", "contour_length": contour}}))
    assert law.forces[1, 1] / law.lengths[1] == pytest.approx(750, rel=0.005)
    assert 0.112 < law.lengths[-1] < contour and law.forces[1, -1] > 4 * 0.112 * law.secant(0.112)


def test_a_link_rejoins_only_within_reach():
    """Pinned anchors keep links one spacing long, but for the flipped ones, which are √3 long."""
    network = {"diffusion": 0, "defects": 1 / 3, "columns": 6, "rows": 6}
    links = {"law": "wormlike", "contour_length": 0.18, "p": 0.6, "k_d": 3000}
    sampling = {"warmup": 0.005, "grid": [16, 16]}
    found = run(1e3, sampling, network=network, links=links).summary()
    assert agree(found["p"], found["p_error"], 0.6 * (1 - 3 / 108))
    assert not agree(found["p"], found["p_error"], 0.6)


def test_a_net_that_ages_says_so():
    with pytest.warns(rbc_mpi.RunWarning, match="the net ages"):
        found = run(1e3, steps(30_000), links=WORM | {"p": 0.4, "k_d": 300}).summary()
    assert found["p"] + 5 * found["p_error"] < 0.4


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_confinement_gives_the_closed_form(method):
    membrane = {"tension": 100, "confinement": 2e5}
    result = run(1, steps(3000, grid=[6, 6]), method=method, membrane=membrane, links={"p": 0})
    found, area = result.spectrum(), result.case.network.area
    unconfined = 4.8 * found.k**4 + 100 * found.k**2
    assert agree(found.power, found.power_error, area / (unconfined + 2e5))
    assert not agree(found.power, found.power_error, area / unconfined)
    assert result.tension == pytest.approx(100 + 2e5 / found.k[0] ** 2)


@given(st.integers(4, 12), st.integers(2, 6), st.floats(0.13, 0.3), st.integers(0, 99))
def test_defects_are_equal_numbers_of_fives_and_sevens(columns, pairs, share, seed):
    settings = {"columns": columns, "rows": 2 * pairs, "defects": share, "defect_seed": seed}
    graph = load_case({"network": settings}).network.graph()
    flips = round(share * len(graph.sites) / 4)
    valences = np.bincount(np.bincount(np.concatenate([graph.tail, graph.head])), minlength=8)
    assert valences[5:].tolist() == [2 * flips, len(graph.sites) - 4 * flips, 2 * flips]
    lengths = np.sort(np.linalg.norm(graph.bonds, axis=1)) / 0.112
    np.testing.assert_allclose(lengths, [1] * (lengths.size - flips) + [3**0.5] * flips)


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_an_irregular_net_from_a_file_has_the_exact_pinned_spectrum(method, tmp_path):
    lattice = load_case(small(network={"defects": 0.25}))
    network = json.loads(network_text(lattice.network.graph()))
    network["anchors"] = np.random.default_rng(1).normal(network["anchors"], 0.02).tolist()
    (tmp_path / "net.json").write_text(json.dumps(network))
    settings = {"method": method, "membrane": {"confinement": 1e4}}
    settings |= {
        "network": {"file": "net.json", "diffusion": 0},
        "sampling": steps(3000, grid=[48, 48]),
    }
    rbc_mpi.run(case_file(tmp_path, settings), tmp_path / "out.h5")
    (tmp_path / "net.json").unlink()  # the result keeps the graph
    result = rbc_mpi.load(tmp_path / "out.h5")
    found = result.spectrum("ratio")
    power, error, modes = found.power[:20], found.power_error[:20], (found.m[:20], found.n[:20])
    assert agree(
        power, error, theory.pinned_spectrum(result.case, *modes, grid=(48, 48)), 2e-4 * power
    )
    assert not agree(power, error, theory.pinned_spectrum(lattice, *modes), 2e-4 * power)


def test_a_written_network_reads_back_and_its_content_is_its_identity(tmp_path):
    source = case_file(tmp_path, small(network={"defects": 0.25}))
    assert cli("network", source, "-o", tmp_path / "a.json").returncode == 0
    text = (tmp_path / "a.json").read_text()
    (tmp_path / "b.json").write_text(text)
    (tmp_path / "c.json").write_text(text.replace("[0.0, 0.0]", "[0.01, 0.0]"))
    a, b, c = (load_case({"network": {"file": str(tmp_path / f"{n}.json")}}) for n in "abc")
    np.testing.assert_allclose(a.network.graph().bonds, load_case(source).network.graph().bonds)
    assert a.digest() == b.digest() != c.digest()


def test_a_users_law_with_defects_and_frames_extends_on_two_ranks(tmp_path):
    links = rbc_mpi.force_law(lambda r: 750 * r + 2e4 * r**3, 0.3) | {"p": 0.7, "k_d": 500}
    settings = small(links=links, network={"defects": 0.25}, record={"frames": 5})
    rbc_mpi.run(settings | {"sampling": steps(3000)}, tmp_path / "whole.h5")
    rbc_mpi.run(settings | {"sampling": steps(10)}, tmp_path / "out.h5")
    case = case_file(tmp_path, settings | {"sampling": steps(3000)})
    assert cli("run", case, "-o", tmp_path / "out.h5", ranks=2).returncode == 0
    assert same_bits(tmp_path / "whole.h5", tmp_path / "out.h5")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"links": {"law": "wormlike"}}, "links.contour_length: the law wormlike needs it"),
        ({"links": WORM | {"contour_length": 0.1}}, "links.contour_length: must be at least"),
        ({"links": {"rest_length": 0.05}}, "links.rest_length: belongs to the law harmonic"),
        ({"links": {"law": "harmonic", "rest_length": 0.2}}, "links.rest_length: .* buckles"),
        ({"links": WORM, "method": "fmc", "scheme": "paper"}, "links.law: the paper's FMC"),
        ({"links": rbc_mpi.force_law(lambda r: -r, 1)}, "force_table.forces: must rise"),
        ({"network": {"lattice": "square", "defects": 0.1}}, "network.defects: .* hexagonal"),
        ({"network": {"file": "none.json"}}, "network.file: none.json: cannot be read"),
        ({"network": {"file": "bad.json"}}, "network.file: bad.json: links.0: the anchors are"),
        ({"network": {"file": "cut.json"}}, "network.file: cut.json, line 2: not JSON"),
        ({"network": {"file": "good.json", "columns": 9}}, "network.columns: cannot be set"),
    ],
)
def test_what_cannot_work_is_refused_by_name(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    good = '{"box": [1, 1],\n"anchors": [[0, 0], [0.5, 0.5]], "links": [[0, 1, 0, 0]]}'
    for name, text in [("good", good), ("cut", good[:-9]), ("bad", good.replace("0, 1,", "0, 2,"))]:
        (tmp_path / f"{name}.json").write_text(text)
    with pytest.raises(InputError, match=message):
        rbc_mpi.run(settings)
