"""All four samplers against exact answers. `agree` has a false-alarm rate of 0.001 a call."""

import numpy as np
import pytest
from scipy import stats

import rbc_mpi
from rbc_mpi.ensemble import storage
from rbc_mpi.theory.exact import pinned_spectrum
from rbc_mpi.theory.membrane import relaxation_time, tension_spectrum
from tests.support import SAMPLERS, agree, small, steps


def free(method, scheme, grid, count, **more):
    sampling = steps(count, grid=grid, replicas=32)
    if method == "fsbd":
        sampling["time_step"] = 4e-6 if scheme == "fast" else 2e-7
    membrane = {"tension": 300}
    settings = small(method=method, scheme=scheme, membrane=membrane, links={"p": 0}, **more)
    return rbc_mpi.run(settings | {"sampling": sampling})


@pytest.mark.parametrize("grid", [[6, 4], [5, 3]])  # with and without Nyquist and real modes
@pytest.mark.parametrize(("method", "scheme"), SAMPLERS)
def test_the_free_spectrum_mode_by_mode(method, scheme, grid):
    count = {"fmc": 4000, "fsbd": 40_000 if scheme == "fast" else 400_000}[method]
    result = free(method, scheme, grid, count)
    found = result.spectrum("direct")
    assert found.k.size == grid[0] * (grid[1] // 2 + 1) - 1
    exact = tension_spectrum(found.k, result.case.network.area, 4.8, 300)
    euler = 0.015 * exact if (method, scheme) == ("fsbd", "paper") else 0  # ½ Λ K Δt at most
    assert agree(found.power, found.power_error, exact, euler)
    for mode in range(found.k.size):  # a real mode that is mishandled is off by a factor of 2
        assert not agree(found.power[mode], found.power_error[mode], 1.25 * exact[mode])

    summary = result.summary()
    m, n = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in grid))
    k = 2 * np.pi * np.hypot(m / result.case.network.box[0], n / result.case.network.box[1])
    rms = np.sqrt(
        np.sum(1 / (4.8 * k[k > 0] ** 4 + 300 * k[k > 0] ** 2)) / result.case.network.area
    )
    assert result.rms_height == pytest.approx(rms)
    assert agree(summary["rms_height_direct"], summary["rms_height_direct_error"], rms)


@pytest.mark.parametrize("scheme", ["fast", "paper"])
def test_free_relaxation_times_mode_by_mode(scheme):
    record = {"lags": 150, "lag_time": 4e-6, "modes": 100}
    result = free("fsbd", scheme, [6, 4], 100_000 if scheme == "fast" else 600_000, record=record)
    found = result.correlations()
    assert found.k.size == 13  # ten complex modes and three real ones
    exact = relaxation_time(found.k, 4.8, 300, 1.5)
    assert agree(found.time, found.time_error, exact, 0.015 * exact * (scheme == "paper"))
    assert np.all(found.time_error < 0.04 * exact)
    assert not agree(found.time, found.time_error, 1.1 * exact)


@pytest.mark.parametrize("p", [1, 0.5])
@pytest.mark.parametrize("lattice", ["hexagonal", "square"])
@pytest.mark.parametrize(
    ("method", "scheme"), [("fsbd", "fast"), ("fmc", "fast"), ("fmc", "paper")]
)
def test_pinned_anchors_give_the_gaussian_spectrum(method, scheme, lattice, p, tmp_path):
    """On this grid, which needs padding, anchors lie on points: both couplings are exact."""
    sampling = steps(12_000 if method == "fsbd" else 4000, grid=[16, 12], realizations=32)
    network = {"lattice": lattice, "diffusion": 0}
    settings = small(method=method, scheme=scheme, network=network, links={"p": p})
    result = rbc_mpi.run(settings | {"sampling": sampling}, tmp_path / "out.h5")
    found, arrays = result.spectrum("ratio"), storage.load(tmp_path / "out.h5").arrays
    m, n, k = found.m[:40], found.n[:40], found.k[:40]
    exact = np.array(
        [pinned_spectrum(result.case, m, n, links, (16, 12)) for links in arrays["state/intact"]]
    )
    area = result.case.network.area
    each = area**2 * arrays["sums/power"][:, n, m] / arrays["sums/samples"] / exact  # own network's
    assert agree(each.mean(axis=0), stats.sem(each), 1)
    assert not agree(each.mean(axis=0), stats.sem(each), 1.03)
    tension = (area / exact.mean(axis=0) - 4.8 * k**4) / k**2
    if p == 1:
        rounding = 1e-5 * tension  # FMC's longest waves are exact but for single precision
        assert agree(found.tension[:40], found.tension_error[:40], tension, rounding)
        assert not agree(found.tension[:40], found.tension_error[:40], 1.01 * tension)


def test_frozen_networks_are_averaged_in_the_power_not_in_the_tension():
    settings = small(method="fmc", membrane={"kappa": 1}, network={"diffusion": 0})
    settings |= {"links": {"p": 0.3}, "sampling": {"tension_error": 0.5, "grid": [16, 16]}}
    result, rng = rbc_mpi.run(settings), np.random.default_rng(1)
    k, area = 2 * np.pi / result.case.network.box[0], result.case.network.area
    nets = rng.random((6000, 48)) < 0.3
    power = np.array([pinned_spectrum(result.case, 1, 0, links, (16, 16)) for links in nets])
    error = np.hypot(result.tension_error, area / k**2 * stats.sem(power) / power.mean() ** 2)
    assert agree(result.tension, error, (area / power.mean() - k**4) / k**2)
    assert not agree(result.tension, error, np.mean((area / power - k**4) / k**2))


def test_fmc_moves_a_membrane_whose_links_have_no_stiffness():
    """Its anchors have no mass. The ratio estimator would not notice if nothing moved."""
    result = rbc_mpi.run(small(method="fmc", network={"spring": 0}, sampling={"min_steps": 2000}))
    found = result.summary()
    assert found["acceptance"] > 0.99 and found["tension_direct_error"] < 10
    assert agree(found["tension_direct"], found["tension_direct_error"], 0)
    assert not agree(found["tension_direct"], found["tension_direct_error"], 50)
