"""The compiled steps against plain numpy statements of the same steps."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from rbc_mpi import RbcError, load, run
from rbc_mpi.model.patch import Grid
from rbc_mpi.samplers import links, published, springs, system
from tests.samplers.by_hand import compiled, sampler_of
from tests.support import SAMPLERS, case_file, cli, small


@compiled
def evaluate(laid_out, state, spline):
    links.list_links(laid_out, state, np.inf, False)
    if spline:
        springs.spline_forces(laid_out, state.modes, state)
    else:
        published.nearest_site_forces(laid_out, state)


def prepared(nx, ny, scheme="fast", **changes):
    sampling, links = {"grid": [nx, ny], "warmup": 0, "realizations": 4}, {"p": 0.7, "weak": 0.1}
    sampler = sampler_of(small(scheme=scheme, links=links, sampling=sampling, **changes))
    (replica,) = sampler.replicas
    sampler.advance(0, 200)
    replica.state.anchors[:, :2] -= 1.7  # several boxes away
    return sampler, replica, Grid(sampler.case.network.box, nx, ny)


def energy(sampler, grid, intact, modes, places):
    """The links' energy, with scipy's periodic interpolating spline."""
    graph = sampler.case.network.graph()
    where = (places / graph.box * (grid.nx, grid.ny)).T[::-1]
    heights = ndimage.map_coordinates(grid.height(modes), where, order=3, mode="grid-wrap")
    spans = places[graph.head] + graph.shift - places[graph.tail]
    squares = np.sum(spans**2, axis=1) + (heights[graph.head] - heights[graph.tail]) ** 2
    return np.sum(750 * np.where(intact, 1, 0.1) * squares) / 2


def lateral(forces):
    return forces.on_anchors[:, :2] + forces.on_anchors[:, 2:3] * forces.slopes[:, :2]


@settings(max_examples=15)
@given(st.integers(2, 20), st.integers(2, 20), st.integers(3, 6))
def test_spline_forces_are_the_gradient_of_the_energy(nx, ny, columns):
    """The anchors need not fill their last vector."""
    network = {"lattice": "square", "columns": columns, "rows": 3}
    sampler, (state, *_), grid = prepared(nx, ny, network=network)
    evaluate(sampler.system, state, True)
    modes, places = state.modes[:ny, :nx].astype(float), state.anchors[:, :2].astype(float)
    rng, forces = np.random.default_rng(0), sampler.system.forces
    d_modes, d_places = 1e-7 * rng.normal(size=modes.shape), 1e-7 * rng.normal(size=places.shape)
    d_modes[0, 0] = 0

    def change(a, r):
        up, down = (
            energy(sampler, grid, state.intact, modes + s * a, places + s * r) for s in (1, -1)
        )
        return (up - down) / 2

    work = grid.area * forces.on_modes[:ny, :nx] * d_modes
    assert -work.sum() == pytest.approx(change(d_modes, 0), abs=1e-3 * np.linalg.norm(work))
    work = lateral(forces) * d_places
    assert -work.sum() == pytest.approx(change(0, d_places), abs=1e-4 * np.linalg.norm(work))


def test_nearest_site_forces():
    sampler, (state, *_), grid = prepared(10, 9, "paper")
    evaluate(sampler.system, state, False)
    graph, height = sampler.case.network.graph(), grid.height(state.modes)
    x, y = (np.floor(state.anchors[:, :2] / graph.box * (10, 9) + 0.501).astype(int) % (10, 9)).T
    pull = (
        750 * np.where(state.intact, 1, 0.1) * (height[y, x][graph.head] - height[y, x][graph.tail])
    )
    field = np.zeros((9, 10))
    np.add.at(field, (y[graph.tail], x[graph.tail]), pull)
    np.add.at(field, (y[graph.head], x[graph.head]), -pull)
    forces = sampler.system.forces
    np.testing.assert_allclose(forces.on_modes[:9, :10], grid.height(field) / grid.area, atol=1e-3)
    slope = (height[(y + 1) % 9, x] - height[y - 1, x]) / (2 * graph.box[1] / 9)
    np.testing.assert_allclose(forces.slopes[:, 1], slope, atol=1e-6)


@pytest.mark.parametrize(("nx", "ny"), [(16, 8), (11, 14), (6, 5)])
def test_one_step_and_its_sample(nx, ny):
    sampler, replica, grid = prepared(nx, ny)
    state, sums = replica.state, replica.sums[0]
    evaluate(sampler.system, state, True)
    force, push = sampler.system.forces.on_modes[:ny, :nx].copy(), lateral(sampler.system.forces)
    modes, places = state.modes[:ny, :nx].copy(), state.anchors[:, :2].copy()
    old_noise, sums.power[:], sums.virial[:] = state.last_normals.copy(), 0, 0
    sampler.advance(0, 201)

    noise, step = (old_noise + state.last_normals) / 2, sampler.plan.time_step
    k = np.where(grid.k > 0, grid.k, 1)
    bare = 4.8 * k**4
    step_mobility = (1 - np.exp(-bare / (6 * k) * step)) / bare * (grid.k > 0)
    on_modes = noise[: state.modes.size].reshape(state.modes.shape)[:ny, :nx]
    moved = (
        modes
        + step_mobility * (force - bare * modes)
        + np.sqrt(2 * step_mobility / grid.area) * on_modes
    )
    np.testing.assert_allclose(state.modes[:ny, :nx], moved, atol=1e-8)
    on_anchors = noise[state.modes.size :][:32].reshape(16, 2)
    moved = places + 0.53 * step * push + np.sqrt(2 * 0.53 * step) * on_anchors
    np.testing.assert_allclose(state.anchors[:, :2], moved, atol=1e-6)

    c, f = (np.fft.fft2(grid.height(a))[: grid.half] / (nx * ny) for a in (modes, force))
    np.testing.assert_allclose(sums.power[:, :nx], np.abs(c) ** 2, rtol=1e-4, atol=1e-14)
    np.testing.assert_allclose(sums.virial[:, :nx], (c.conj() * f).real, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("method", "scheme"), SAMPLERS)
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(1, 699), max_size=8), k_d=st.sampled_from([0, 100, 3000, 30_000]))
def test_splitting_the_steps_changes_no_bit(method, scheme, cuts, k_d):
    links = {"p": 0.6, "k_d": k_d if method == "fsbd" else 0}
    sampling = {"warmup": 1e-6} if method == "fsbd" else {"warmup_sweeps": 7}
    network = {"lattice": "square", "columns": 5, "rows": 3}
    sampler = sampler_of(
        small(method=method, scheme=scheme, links=links, sampling=sampling, network=network),
        indices=(3, 3, 4),
    )
    whole, split, other = range(3)
    sampler.advance(whole, 700)
    for cut in [*sorted(cuts), 700]:
        sampler.advance(split, cut)
        sampler.advance(other, cut)  # shares the scratch space
    assert all(np.array_equal(array[whole], array[split]) for array in sampler.arrays.values())
    assert sampler.replicas[whole].counts.samples[0] > 0
    assert not np.array_equal(*sampler.arrays["state/modes"][[whole, other]])


@pytest.mark.parametrize("k_d", [30, 1000])
def test_lists_of_links_change_nothing_but_rounding(k_d, monkeypatch):
    """Fast links are all visited in every step, and slow ones only when they matter."""

    def after_some_steps(cycle, seed=1):
        monkeypatch.setattr(system, "RESTLESS_CYCLE", cycle)
        sampler = sampler_of(small(links={"p": 0.3, "k_d": k_d}, sampling={"seed": seed}))
        assert sampler.system.switching.all_restless == (cycle > 0)
        sampler.advance(0, sampler.plan.warmup + 300)
        return sampler.replicas[0].state.anchors

    np.testing.assert_allclose(after_some_steps(0), after_some_steps(np.inf), atol=1e-4)
    assert not np.allclose(after_some_steps(0), after_some_steps(0, seed=2), atol=1e-2)


@settings(max_examples=8)
@given(lags=st.integers(2, 30), modes=st.integers(1, 19))
def test_lagged_products_are_those_of_the_recorded_amplitudes(lags, modes):
    record = {"lags": lags, "modes": modes, "lag_time": 1e-5}
    sampler = sampler_of(small(record=record, sampling={"time_step": 1e-5, "warmup": 0}))
    seen = []
    for step in range(50):
        sampler.advance(0, step + 1)
        seen.append(sampler.arrays["sums/history"][0, step % lags] @ [1, 1j])
    seen, found = np.array(seen), sampler.arrays["sums/lagged"][0]
    expected = [np.sum(seen[lag:] * seen[: 50 - lag].conj(), axis=0).real for lag in range(lags)]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-11)
    assert found.shape == (lags, modes) and found[0].all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_run_that_goes_non_finite_stops_and_says_why(value):
    sampler, replica, _ = prepared(16, 16)
    replica.state.anchors[3, 0] = replica.state.modes[1, 1] = value
    with pytest.raises(RbcError, match=r"non-finite.*sampling\.time_step"):
        sampler.advance(0, 300)


def test_the_kernels_run_on_a_cpu_without_wide_vectors(tmp_path):
    """Compiled for the architecture's baseline, they differ only by the rounding of fused adds."""
    case = case_file(tmp_path, small(links={"p": 0.5, "k_d": 2000}, sampling={"tension_error": 50}))
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = cli("run", case, "-o", tmp_path / "out.h5", env=os.environ | generic)
    assert done.returncode == 0, done.stderr
    assert load(tmp_path / "out.h5").tension == pytest.approx(run(case).tension, rel=1e-3)
