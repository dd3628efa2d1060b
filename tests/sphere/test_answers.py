"""A closed cell against exact answers, another implementation and the patch.

Each call of `agree` has 0.001 false alarms.
"""

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.samplers import sphere
from tests.sphere.plain import HARMONIC, PINNED, RADIUS, bare_stiffness, cell, pinned_tensions
from tests.support import agree, steps

pytestmark = pytest.mark.filterwarnings("ignore:the requested error")
DEGREES = np.arange(2, 9)
BOTH = pytest.mark.parametrize("method", ["fsbd", "fmc"])


def tensions(settings):
    found = rbc_mpi.run(settings).spectrum()
    return found.tension, found.tension_error


@BOTH
def test_a_bare_sphere_has_milner_and_safrans_spectrum(method):
    bare = cell(network={"spring": 0}, membrane={"tension": 100}, sampling=steps(1000))
    found = rbc_mpi.run(bare | {"method": method}).spectrum()
    assert found.l.tolist() == DEGREES.tolist() and found.tension == pytest.approx(100)
    assert agree(found.power, found.power_error, 1 / bare_stiffness(DEGREES, tension=100))
    assert not agree(found.power, found.power_error, 1 / bare_stiffness(DEGREES, tension=70))


def test_a_bare_sphere_relaxes_as_its_two_fluids_say_and_its_equator_follows():
    membrane = {"viscosity": 1.5, "outside_viscosity": 0.2}
    record = {"lags": 60, "modes": 2, "lag_time": 2e-4, "heights": 512, "equator": 2000}
    sampling = steps(20_000, time_step=1e-4, replicas=16, degree=12)
    bare = {"spring": 0, "frequency": 1}
    result = rbc_mpi.run(cell(membrane=membrane, network=bare, record=record, sampling=sampling))
    n, found = np.array([2, 3]), result.correlations()

    def times(inside, outside):
        drag = inside * (2 * n**3 + 3 * n**2 - 5) + outside * (2 * n**3 + 3 * n**2 + 4)
        return RADIUS * drag / (n * (n + 1) * bare_stiffness(n))

    assert agree(found.time, found.time_error, times(2.8, 0.2), replicas=16)
    assert not agree(found.time, found.time_error, times(1.5, 1.5), replicas=16)

    # The degrees beyond 12 hold 1% of these modes' power.
    expected, contour = theory.sphere_flicker(n, RADIUS, 4.8).power, result.contour()
    radii = np.array([result.equator(replica)["radius (um)"] for replica in range(16)])
    filmed = np.mean(np.abs(np.fft.rfft(radii, norm="forward")[..., n]) ** 2, axis=1)
    for power in [(contour.y[:2], contour.error[:2]), (filmed.mean(0), filmed.std(0) / 15**0.5)]:
        assert agree(*power, expected, 0.01 * expected, replicas=16)
        assert not agree(*power, 1.3 * expected, 0.01 * expected, replicas=16)

    # A point's response is that of all harmonics, each of which has one rate.
    point, n = result.response(point=True), np.arange(2, 13)
    each = (2 * n + 1) / (4 * np.pi * bare_stiffness(n))
    exact = np.sum(each / (1 - 2j * np.pi * point.frequency[:, None] * times(2.8, 0.2)), axis=1)
    assert agree(point.imaginary, point.imaginary_error, exact.imag, 0.02 * exact.imag, 16)
    assert not agree(
        point.imaginary, point.imaginary_error, 1.2 * exact.imag, 0.02 * exact.imag, 16
    )


@BOTH
def test_a_pinned_frozen_net_has_the_exact_tensions(method):
    """The exact ones are of second order in a, which is good to 0.3%."""
    found = tensions(cell(PINNED, method=method))
    graph = rbc_mpi.load_case(cell()).network.graph()
    exact = pinned_tensions(graph, 750)
    assert exact == pytest.approx([1151, 1129, 1082, 1022, 948, 878, 798], abs=0.6)
    assert agree(*found, exact, 0.003 * exact)
    assert not agree(*found, pinned_tensions(graph, 760), 0.003 * exact)


def test_loose_anchors_leave_the_bilayer_as_it_is():
    """Without their gain of room, or without its part in the volume, σ would move by 94."""
    found = tensions(cell(method="fmc", network={"spring": 20}, links={"p": 1e-9, "weak": 1e-9},
                          sampling=steps(600, warmup_sweeps=100, realizations=8)))  # fmt: skip
    assert agree(*found, 0, replicas=8) and not agree(found[0][0], found[1][0], 47, replicas=8)


def test_fsbd_keeps_boltzmanns_distribution_with_and_without_the_flow(monkeypatch):
    """FMC has no step and no flow. FSBD's step may leave 0.5%."""
    soft = cell(HARMONIC, network={"spring": 1500}, sampling={"tension_error": 4})
    exact, its_error = tensions(soft | {"method": "fmc"})

    def matches():
        found, error = tensions(soft)
        return agree(found, np.hypot(error, its_error), exact, 0.005 * exact)

    assert matches()
    monkeypatch.setattr(sphere, "FLOWING", 1)
    assert matches()

    def flowless(*arguments):
        globe = sphere.Globe(*arguments)
        globe.flows = True  # so the flow's divergence acts, though the flow itself is zero
        return globe

    monkeypatch.setattr("rbc_mpi.samplers.system.Globe", flowless)
    assert not matches()


LENGTHENING = {"weak_rest_length": 0.12, "weak": 1, "p": 0.5, "k_d": 200}
# From an independent implementation, whose step may leave 8 kT/µm²: the tensions and their errors.
REFERENCE = {
    "pinned, switching": (
        cell(PINNED, links={"p": 0.5, "k_d": 200}),
        [[144, 236, 307, 337, 357, 345, 327], [8, 7, 5, 4, 2, 2, 1]],
    ),
    "harmonic": (cell(HARMONIC), [[1334, 910, 740, 628, 329, 469, 400], [11, 6, 4, 2, 3, 2, 1]]),
    "lengthening": (
        cell(HARMONIC, network={"spring": 1500}, links=LENGTHENING),
        [[466, 298, 229, 185, 107, 117, 88], [7, 3, 3, 2, 2, 1, 1]],
    ),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_an_independent_implementation_agrees(name):
    settings, (expected, its_error) = REFERENCE[name]
    result = rbc_mpi.run(settings)
    found, summary = result.spectrum(), result.summary()
    error = np.hypot(found.tension_error, its_error)
    assert agree(found.tension, error, expected, 8)
    assert not agree(found.tension, error, 1.1 * np.array(expected), 8)
    if name == "lengthening":
        assert agree(summary["dissipation"], np.hypot(summary["dissipation_error"], 90), 9010)


def test_high_degrees_and_the_nets_tension_are_those_of_the_patch():
    """The geodesic net is 6% less even than the lattice, which may change σ by 2%."""
    links, record = {"p": 0.5, "k_d": 2000, "weak": 0.3}, {"stress": True}
    sampling = steps(1, replicas=8, warmup=0.02)
    closed = rbc_mpi.run(
        {"membrane": {"radius": 1.5}, "network": {"lattice": "geodesic"}}
        | {"links": links, "record": record, "sampling": sampling}
    )
    spacing = closed.case.network.bond
    flat = {"links": links, "record": record, "network": {"spacing": spacing}}
    patch = rbc_mpi.run(flat | {"sampling": {"tension_error": 1}})
    waves = patch.spectrum()
    k, expected = waves.k[waves.k < 12], waves.tension[waves.k < 12]
    degrees = np.round(1.5 * k).astype(int)
    degrees += degrees % 2 == 0  # the icosahedron dents the even ones
    found = closed.weighted_tension(degrees, 0, 1 / degrees.size)
    assert agree(*found, expected.mean(), 0.02 * expected.mean(), replicas=8)
    assert not agree(*found, 1.06 * expected.mean(), 0.02 * expected.mean(), replicas=8)
    assert closed.summary()["net_tension"] == pytest.approx(
        patch.summary()["net_tension"], rel=0.02
    )


def test_links_in_detailed_balance_do_no_work_and_heat_nothing():
    def run(drive):
        links = LENGTHENING | {"drive": drive, "k_d": 500, "push": 10}
        record = {"lags": 100, "lag_time": 2e-4, "modes": 1}
        sampling = {"replicas": 8, "time_step": 5e-5} | steps(20_000)
        return rbc_mpi.run(cell(HARMONIC, PINNED, links=links, record=record, sampling=sampling))

    for drive in (0, 1):
        result = run(drive)
        found, summary = result.response(), result.summary()
        energy = found.effective_energy, found.effective_energy_error
        assert agree(*energy, 1, 0.02, replicas=8) == (drive == 0)
        assert (abs(summary["dissipation"]) < 1500) == (drive == 0)


def test_a_schedule_leads_from_one_steady_state_to_the_other():
    links = {"p": 0.3, "k_d": 2000, "weak": 0.3}
    changing = {"schedule": [{"time": 0, "p": 0.3, "k_d": 2000}], "weak": 0.3}
    record, sampling = {"times": [0, 0.01]}, {"rms_error": 0.01, "time_step": 2e-5}
    found = rbc_mpi.run(cell(PINNED, links=changing, record=record, sampling=sampling)).transient()
    steady = [rbc_mpi.run(cell(PINNED, links=one)).rms_height for one in ({}, links)]
    assert agree(found.rms_height, found.rms_height_error, steady)
    assert not agree(found.rms_height, found.rms_height_error, steady[::-1])
