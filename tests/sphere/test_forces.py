"""The closed cell's net and its compiled forces, against plain statements of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi.ensemble.replicas import Sampler
from rbc_mpi.model.sphere import Harmonics, geodesic
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.samplers import links, springs
from tests.samplers.by_hand import compiled, sampler_of
from tests.sphere.plain import HARMONIC, RADIUS, cell, harmonics


@given(st.integers(1, 9))
def test_the_net_is_a_triangulated_sphere_with_twelve_fivefold_anchors(frequency):
    net = geodesic(frequency, 2.0)
    valence = np.bincount(np.append(net.tail, net.head))
    assert sorted(valence) == [5] * 12 + [6] * (10 * frequency**2 - 10)
    assert len(net.triangles) == 20 * frequency**2 and net.inverted(net.sites) == 0
    assert net.inverted(net.sites * [1, 1, -1]) == 1
    np.testing.assert_allclose(np.linalg.norm(net.sites, axis=1), 2)


def test_the_frequency_follows_from_the_spacing_and_the_radius():
    case = rbc_mpi.load_case({"membrane": {"radius": 4}, "network": {"lattice": "geodesic"}})
    assert case.network.anchors == 18_492
    assert case.changed(membrane={"radius": RADIUS}).network.anchors == 162
    assert case.changed(network={"spacing": 0.224}).network.anchors == 4842
    assert (
        case.changed(network={"frequency": 3}).changed(network={"lattice": "hex"}).network.anchors
        == 96
    )


@given(st.integers(2, 30), st.integers(0, 99))
def test_the_map_of_heights_is_the_sum_of_scipys_harmonics(degree, seed):
    grid, rng = Harmonics((1.0, 1.0), degree + 1, degree + 1), np.random.default_rng(seed)
    modes, n = 1e-3 * rng.normal(size=grid.k.shape) * (grid.k > 0), rng.normal(size=(20, 3))
    found = np.linalg.norm(grid.on_surface(grid.height(modes, refine=4), n), axis=1)
    height = harmonics(grid.degrees.ravel(), grid.orders.ravel(), n) @ modes.ravel()
    expected = grid.radius + np.sqrt(4 * np.pi) * height - np.sum(modes**2) / grid.radius
    np.testing.assert_allclose(found, expected, atol=1e-5)


@compiled
def evaluate(laid_out, state):
    links.list_links(laid_out, state, np.inf, False)
    springs.spline_forces(laid_out, state.modes, state)
    return springs.link_energy(laid_out.springs, state.anchors)


@settings(max_examples=8)
@given(st.integers(2, 40), st.integers(1, 5), st.sampled_from(["fmc", "fsbd"]))
def test_the_forces_are_the_gradient_of_the_energy_and_fsbds_have_the_flow(degree, f, method):
    """The links have a rest length and push when broken, and one anchor is next to a pole."""
    changes = {"links": {"p": 0.7, "weak": 0.5, "push": 30, "rest_length": 0.03}}
    changes |= {"network": {"frequency": f}, "sampling": {"degree": degree, "realizations": 4}}
    sampler = sampler_of(cell(HARMONIC, changes))
    sampler.advance(0, 10)
    state, grid, graph = sampler.replicas[0].state, sampler.grid, sampler.case.network.graph()
    state.directions[0] = 0.006, -0.008, 0.99995, 0
    system = sampler_of(cell(HARMONIC, changes, method=method)).system
    measured = evaluate(system, state)
    degrees, orders = grid.degrees[grid.k > 0], grid.orders[grid.k > 0]

    def energy(a, n):
        n = n / np.linalg.norm(n, axis=1, keepdims=True)
        h = harmonics(degrees, orders, n) @ a - a @ a / (4 * np.pi * RADIUS)
        stretch = graph.lengths((RADIUS + h)[:, None] * n) - 0.03
        of_links = 1500 * np.where(state.intact, 1, 0.5) * (stretch**2 - 0.03**2)
        of_links -= 30 * (1 - state.intact) * (h[graph.tail] + h[graph.head])
        return of_links.sum() - 2 * h.sum() / RADIUS

    def work(da, dn):
        return (energy(a - da, n - dn) - energy(a + da, n + dn)) / 2

    def waves(table):
        return table[: grid.ny, : grid.nx][grid.k > 0].astype(float)

    a, n = np.sqrt(4 * np.pi) * waves(state.modes), state.directions[:, :3].astype(float)
    assert measured == pytest.approx(energy(a, n), rel=2e-4, abs=0.1)
    rng, lateral = np.random.default_rng(0), system.mesh.lateral[:, :3]
    dn = np.cross(n, 1e-7 * rng.normal(size=n.shape))
    each = RADIUS * lateral * dn
    assert each.sum() == pytest.approx(work(0, dn), abs=0.01 * np.linalg.norm(each))

    da = 1e-7 * rng.normal(size=a.size) / degrees
    carried, divergence = 0 * n, 0
    if method == "fsbd":
        potential = 2 * da / (RADIUS * degrees * (degrees + 1))
        for axis, step in enumerate(1e-5 * np.eye(3)):
            ahead, behind = (harmonics(degrees, orders, n + s * step) for s in (1, -1))
            carried[:, axis] = (ahead - behind) @ potential / 2e-5
        divergence = -2 * np.sum(harmonics(degrees, orders, n) @ da) / RADIUS
    each = grid.area * waves(system.forces.on_modes) * da / np.sqrt(4 * np.pi)
    expected = work(da, carried) + divergence
    assert each.sum() == pytest.approx(expected, abs=0.02 * np.linalg.norm(each))


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
@settings(max_examples=5)
@given(cuts=st.lists(st.integers(1, 299), max_size=6), drive=st.sampled_from([0, 1]))
def test_splitting_the_steps_changes_no_bit(method, cuts, drive):
    links = {"p": 0.6, "weak": 0.9, "k_d": 300, "drive": drive if method == "fsbd" else 0}
    sampling = {"warmup": 1e-6} if method == "fsbd" else {"warmup_sweeps": 7}
    settings = cell(HARMONIC, method=method, links=links, sampling=sampling)
    sampler = sampler_of(settings, indices=(3, 3, 4))
    whole, split, other = range(3)
    sampler.advance(whole, 300)
    for cut in [*sorted(cuts), 300]:
        sampler.advance(split, cut)
        sampler.advance(other, cut)  # shares the scratch space
    assert all(np.array_equal(array[whole], array[split]) for array in sampler.arrays.values())
    assert not np.array_equal(*sampler.arrays["state/directions"][[whole, other]])


def test_compressed_links_do_not_amplify_the_lead():
    """A switch moves an anchor by less than the 0.02 µm that it adds to one of six links."""
    links = {"law": "harmonic", "rest_length": 0.1, "weak_rest_length": 0.12, "weak": 1}
    case = rbc_mpi.load_case(
        {
            "membrane": {"radius": 1.5},
            "network": {"lattice": "geodesic", "spring": 1500},
            "links": links | {"p": 0.2, "k_d": 400},
        }
    )
    sampler = Sampler(case, make_plan(case), range(1))
    for step in range(1000, 8000, 1000):
        sampler.advance(0, step)
        assert 0 < np.abs(sampler.replicas[0].state.drift).max() < 0.01
