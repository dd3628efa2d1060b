import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

from rbc_mpi import load_case, theory
from rbc_mpi.model.patch import Grid
from rbc_mpi.tables import read_table
from tests.support import DATA

REFERENCE = read_table(DATA / "reference.csv")
lattices, shares = st.sampled_from(["square", "hexagonal"]), st.floats(0, 1)


def pinned_tension(case, **options):
    k = 2 * np.pi / case.network.box[1]
    power = theory.pinned_spectrum(case, 0, 1, **options)
    return theory.effective_tension(k, power, case.network.area, case.membrane.kappa)


def test_the_papers_numbers():
    intact = theory.lattice_tension("hexagonal", 750)
    assert intact == pytest.approx(3**0.5 * 750)
    tense, slack = theory.rms_height_integral([150 + intact, 150], 4.8, 7)
    assert 1e3 * tense == pytest.approx(20.0, abs=0.05)
    assert slack / tense == pytest.approx(2.58, abs=0.005)
    assert np.round(100 * (1 - theory.intact_share([2, 1.2], 0.5))).tolist() == [89, 83]
    assert theory.relaxation_time(2 * np.pi / 1.176, 4.8, 0, 1.5) == pytest.approx(8e-3, abs=5e-4)


@given(st.floats(0, 1e4), st.floats(1, 100), st.floats(1, 10))
def test_the_integral_is_the_spectrum_integrated_from_pi_over_l(tension, kappa, length):
    def ring(u):  # k = π/(L u)
        k = np.pi / (length * u)
        return theory.tension_spectrum(k, 1, kappa, tension) * k * k / u / (2 * np.pi)

    square = integrate.quad(ring, 0, 1, epsabs=0)[0]
    assert theory.rms_height_integral(tension, kappa, length) ** 2 == pytest.approx(square)


def test_the_sum_of_a_free_membrane_is_a_known_lattice_sum():
    epstein = 4 * np.pi**2 / 6 * 0.915965594  # Σ 1/(m² + n²)² = 4 ζ(2) β(2)
    expected = np.sqrt(epstein * 7**2 / (4.8 * (2 * np.pi) ** 4))
    assert theory.rms_height_sum(0, 4.8, 7) == pytest.approx(expected, rel=1e-4)
    assert theory.rms_height_sum(lambda k: 2 * k**2, 2.8, 7) == pytest.approx(expected, rel=1e-4)


@given(shares, lattices, st.floats(0, 0.9))
def test_any_rate_rises_from_the_slow_limit_to_the_fast_one(p, lattice, weak):
    psi = theory.any_rate(p, [0, 0.1, 1, 10, np.inf], lattice, weak)
    assert np.all(np.diff(psi) >= -1e-9)
    assert psi[0] == pytest.approx(theory.slow_limit(p, lattice, weak), abs=1e-6)
    assert psi[-1] == pytest.approx(theory.fast_limit(p, weak), abs=1e-6)


def test_the_slow_limit_is_the_papers():
    p = np.linspace(0, 1, 21)
    np.testing.assert_allclose(theory.slow_limit(p, "square"), np.maximum(2 * (p - 0.5), 0))
    expected = np.maximum(1.5 * (p - 1 / 3), 0)
    np.testing.assert_allclose(theory.slow_limit(p, "hexagonal"), expected, atol=1e-15)


@pytest.mark.parametrize(("p", "speed"), [(0.3, 0.03), (0.5, 1), (0.8, 20)])
def test_any_rate_solves_harrison_and_zwanzigs_equation(p, speed):
    def mismatch(psi):
        def inner(x, y):
            eigenvalue = 4 - 2 * np.cos(x) - 2 * np.cos(y)
            return psi * eigenvalue / (psi * eigenvalue + speed)

        c = 0.5 * integrate.dblquad(inner, 0, np.pi, 0, np.pi, epsabs=1e-6)[0] / np.pi**2
        return psi - (p - c) / (1 - c)

    expected = optimize.brentq(mismatch, 1e-6, 1, xtol=1e-7)
    assert theory.any_rate(p, speed, "square") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "row", REFERENCE.query("diffusion == 0").to_dict("records"), ids=lambda row: row["lattice"]
)
def test_the_pinned_solution_gives_the_reference(row):
    case = load_case({"network": {k: row[k] for k in ("lattice", "columns", "rows", "row_pitch")}})
    assert pinned_tension(case) == pytest.approx(row["tension"], rel=5e-4)


@given(st.integers(0, 999), lattices)
def test_the_pinned_solution_is_the_inverse_of_the_full_matrix(seed, lattice):
    settings = {"network": {"lattice": lattice, "columns": 3, "rows": 4}, "links": {"weak": 0.1}}
    case = load_case(settings | {"membrane": {"tension": 40}})
    graph = case.network.graph()
    intact, grid = np.random.default_rng(seed).random(graph.tail.size) < 0.5, Grid(graph.box, 9, 7)
    m, n, kx, ky, k = (a.ravel()[1:] for a in (grid.m, grid.n, grid.kx, grid.ky, grid.k))
    waves = np.exp(1j * graph.sites @ [kx, ky])
    across = waves[graph.head] - waves[graph.tail]
    matrix = np.diag(grid.area * (4.8 * k**4 + 40 * k**2))
    matrix = matrix + across.conj().T * np.where(intact, 750, 75) @ across
    expected = grid.area**2 * np.linalg.inv(matrix).diagonal().real
    np.testing.assert_allclose(theory.pinned_spectrum(case, m, n, intact, (9, 7)), expected)


def test_kappa_eff_is_the_k4_term_of_the_exact_spectrum():
    case = load_case({"network": {"columns": 2, "rows": 80}})
    k = 2 * np.pi / case.network.box[1]
    from_spectrum = 4.8 + (pinned_tension(case, grid=(64, 2240)) - 3**0.5 * 750) / k**2
    assert theory.effective_kappa(4.8, 750, 0.112) == pytest.approx(from_spectrum, abs=0.003)
