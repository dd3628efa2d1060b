"""Stress, stretch and moduli. Each statistical check has 0.001 false alarms."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.settings.reader import merge
from tests.interface.using import NET, command
from tests.observables.test_activity import measured
from tests.support import agree, case_file, small

FLAT = {"membrane": {"kappa": 1e4}, "network": {"columns": 6, "rows": 6, "row_pitch": 0.875}}
NAMES = ("net_tension", "shear_modulus", "area_modulus")


def moduli(folder, case):
    found = json.loads(command(f"moduli {case_file(folder, case)} --json").stdout)
    assert found["converged"] and found["warnings"] == []
    return np.array([[found[name + end] for name in NAMES] for end in ("", "_error")])


@pytest.mark.parametrize(
    "changes",
    [
        {"links": {"p": 0.5, "k_d": 200}},
        {"links": {"p": 0.3, "k_d": 5000, "weak": 0.1}},
        {"links": {"p": 0.7, "weak": 0.2}, "method": "fmc"},
    ],
)
def test_gaussian_links_obey_the_exact_relations(tmp_path, changes):
    """K = 1/S and G = τ + K. The step and the finite strain are allowed 0.3 and 1.5 kT/µm²."""
    case = merge(FLAT, changes | {"sampling": {"tension_error": 2}})
    (tension, shear, area), errors = moduli(tmp_path, case)
    exact = 1 / rbc_mpi.load_case(case).network.area
    assert max(errors) <= 2 and tension > 300
    assert agree(area, errors[2], exact, 0.3) and not agree(area, errors[2], 36 * exact, 0.3)
    for ratio in (1, 2):
        assert agree(ratio * shear, np.hypot(*errors[:2]), tension + exact, 1.5) == (ratio == 1)


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_a_cold_harmonic_lattice(tmp_path, method):
    """With x = ℓ/b: τ = √3μ(1 − x), G = √3μ(1 − 3x/4) and K = √3μx/2. Heat is allowed 0.5%."""
    case = small(method=method, membrane={"kappa": 1e5}, network={"spring": 1e5})
    case |= {"links": {"law": "harmonic", "rest_length": 0.084}, "sampling": {"tension_error": 80}}
    values, errors = moduli(tmp_path, case)
    exact = 3**0.5 * 1e5 * np.array([1 - 0.75, 1 - 0.75**2, 0.75 / 2])
    assert agree(values, errors, exact, 0.005 * exact)
    assert not agree(values, errors, exact[[0, 2, 1]], 0.005 * exact)


def turned_square_net(cells, spacing=0.112):
    """A square lattice at 45° to its box, with two anchors in each of cells × cells."""
    side, count = 2**0.5 * spacing, cells * cells
    corners = [(i, j) for j in range(cells) for i in range(cells)]
    anchors = [[side * (i + half), side * (j + half)] for half in (0, 0.5) for i, j in corners]
    links = [
        [
            count + index,
            (j + b) % cells * cells + (i + a) % cells,
            (i + a) // cells,
            (j + b) // cells,
        ]
        for index, (i, j) in enumerate(corners)
        for a, b in [(0, 0), (1, 0), (0, 1), (1, 1)]
    ]
    return {"box": [side * cells] * 2, "anchors": anchors, "links": links}


def shear_moduli(case):
    found = rbc_mpi.moduli(case)
    names = [f"{kind}shear_modulus" for kind in ("", "diagonal_", "mean_")]
    return np.array([[found[name + end] for name in names] for end in ("", "_error")])


@pytest.mark.parametrize("turned", [False, True])
def test_a_square_net_has_two_shear_moduli_and_one_mean(turned):
    """Cold, they are (μ + τ)/2 along the links, and τ = μ(1 − ℓ/b) across them. 1% is allowed."""
    network = {"lattice": "square", "columns": 4, "rows": 4}
    network = {"custom": turned_square_net(3)} if turned else network
    case = {"method": "fmc", "membrane": {"kappa": 1e5}, "network": network | {"spring": 1e5}}
    case |= {"links": {"law": "harmonic", "rest_length": 0.084}, "sampling": {"tension_error": 200}}
    values, errors = shear_moduli(case)
    for exact, is_turned in [([62_500, 25_000, 43_750], False), ([25_000, 62_500, 43_750], True)]:
        assert agree(values, errors, exact, 0.01 * np.array(exact)) == (turned == is_turned)


def test_a_hexagonal_net_under_a_soft_sheet_has_one_shear_modulus():
    """The finite strain is allowed 0.2%. A sheet that did not lean with its box would be 0.4% off.

    The control is a flat sheet's value.
    """
    network = {"columns": 7, "rows": 8, "spring": 3000, "diffusion": 0}
    case = {"method": "fmc", "membrane": {"kappa": 2}, "network": network}
    case |= {"links": {"law": "harmonic", "rest_length": 0.1}}
    case["sampling"] = {"tension_error": 20, "replicas": 16}
    (axial, diagonal, _), errors = shear_moduli(case)
    assert agree(diagonal, np.hypot(*errors[:2]), axial, 0.002 * axial, replicas=16)
    assert not agree(diagonal, errors[1], 3**0.5 * 3000 * (1 - 0.75 / 1.12), 0.002 * axial)


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_a_stretched_gaussian_net_has_one_shear_modulus(method, scheme):
    """Pinned, both are (σ_xx + σ_yy)/2. The control is σ_yy, which a box that turns would give."""
    case = small(method=method, scheme=scheme, network={"stretch": 1.2, "diffusion": 0})
    sampling = {"tension_error": 1e4, "replicas": 4, "grid": [8, 8]}
    values, _ = shear_moduli(case | {"sampling": sampling})
    for stress in ((1.44 + 1 / 1.44) / 2, 1 / 1.44):
        assert np.allclose(values, 3**0.5 * 750 * stress, rtol=0.01) == (stress > 1)


def test_a_net_near_its_rest_length_against_an_independent_code(tmp_path):
    """Its values are good to about 1%. The control is the paper's G = τ."""
    links = {"law": "harmonic", "rest_length": 0.11, "p": 0.8, "k_d": 200}
    case = merge(FLAT, {"network": {"spring": 3000}, "links": links})
    values, errors = moduli(tmp_path, case)
    expected = np.array([141.5, 921, 1499])
    assert agree(values, errors, expected, 0.01 * expected)
    assert not agree(values[1], errors[1], values[0], 10)


def test_a_stretch_makes_the_stress_and_the_flicker_unequal(tmp_path):
    """Pinned links under a flat sheet have exact answers. The control is the net unstretched."""
    case = small(membrane={"kappa": 1e4}, network={"diffusion": 0}, record={"stress": True})
    stretched = merge(case, {"network": {"stretch": 1.2}})
    command(f"run {case_file(tmp_path, stretched)} -o {tmp_path}/out.h5")
    result = rbc_mpi.load(tmp_path / "out.h5")
    stress = [result.summary()[f"stress_{axes}"] for axes in ("xx", "yy", "xy")]
    assert stress == pytest.approx(3**0.5 * 750 * np.array([1.44, 1 / 1.44, 0]), abs=0.01)
    for name, mode in [("tension_x", (1, 0)), ("tension_y", (0, 1))]:
        for one in (stretched, case):
            network = rbc_mpi.load_case(one).network
            k, power = 2 * np.pi / np.dot(mode, network.box), theory.pinned_spectrum(one, *mode)
            exact = theory.effective_tension(k, power, network.area, 1e4)
            assert agree(*measured(result, name), exact, 1) == (one is stretched)


@pytest.mark.quick
@given(
    st.floats(0.5, 2),
    st.sampled_from([{}, {"lattice": "square"}, {"custom": NET}, {"defects": 0.1}]),
)
def test_a_stretch_keeps_the_area_and_scales_every_link(stretch, network):
    plain, sheared = (
        rbc_mpi.load_case({"network": network | {"stretch": one}}).network for one in (1, stretch)
    )
    assert sheared.area == pytest.approx(plain.area) and sheared.graph().box == sheared.box
    expected = plain.graph().bonds * (stretch, 1 / stretch)
    np.testing.assert_allclose(sheared.graph().bonds, expected, atol=1e-12)


def test_a_wormlike_chain_has_no_pull_at_its_rest_length():
    links = {"law": "wormlike", "contour_length": 0.25, "rest_length": 0.112}
    case = small(membrane={"kappa": 1e4}, network={"diffusion": 0}, links=links)
    found = rbc_mpi.moduli(case)
    stiffness = 2 * 750 / 3 * (1 + 1 / (2 * (1 - 0.112 / 0.25) ** 3))
    assert found["net_tension"] == pytest.approx(0, abs=0.1)
    assert found["shear_modulus"] == pytest.approx(3**0.5 / 4 * stiffness, rel=0.01)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (small(membrane={"kappa": 1e3}, network={"spring": 1000}), "folded over itself"),
        (small(membrane={"kappa": 3}, network={"spring": 5e4}), "nearly buckles"),
    ],
)
def test_a_net_that_gives_way_is_warned_of(case, words):
    rest = 0.15 if "fold" in words else 0.112
    more = {"links": {"law": "harmonic", "rest_length": rest}, "record": {"moduli": True}}
    with pytest.warns(rbc_mpi.RunWarning) as caught:
        rbc_mpi.run(
            case | more | {"sampling": {"tension_error": 1e4, "replicas": 4, "grid": [8, 8]}}
        )
    assert any(words in str(one.message) for one in caught)


@pytest.mark.quick
def test_a_law_that_bends_within_the_strain_is_warned_of():
    """The lattice's own G is 19,269 kT/µm², from Marko and Siggia's force and its slope."""
    links = {"law": "wormlike", "contour_length": 0.14}
    with pytest.warns(rbc_mpi.RunWarning, match="the moduli may be [56]% off"):
        found = rbc_mpi.moduli(
            small(membrane={"kappa": 1e4}, network={"diffusion": 0}, links=links)
        )
    assert found["shear_modulus"] / 19_269 == pytest.approx(1.05, abs=0.01)


@pytest.mark.quick
def test_a_stretch_that_buckles_the_sheet_is_refused():
    """The two slanting links of each anchor push with 14.7 kT/µm, which makes σ_yy = −168."""
    network = {"columns": 4, "rows": 24, "spring": 3000, "stretch": 1.2}
    with pytest.raises(rbc_mpi.InputError, match=r"network.stretch: it compresses the net by 168 "):
        rbc_mpi.run({"network": network, "links": {"law": "harmonic", "rest_length": 0.11}})
