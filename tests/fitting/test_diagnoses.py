"""χ² with lost frames, and the causes that a fit names. All recordings are synthetic.

Each statistical check has 0.001 false alarms.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, stats

import rbc_mpi
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import plain, recovers, table, warns
from tests.fitting.checks import plain_fit_of as fit_of
from tests.interface.using import command
from tests.support import FALSE_ALARM, agree, steps

CELL = SyntheticCell(bad_share=0, drift=0, noise=0.008)
TRUTH = {"kappa": CELL.kappa, "tension": CELL.tension, "viscosity": CELL.viscosity}
PROBE = replace(CELL, frame_rate=10_000, exposure=1e-4, noise=0.002)
ON_A_SPHERE = plain(radius=4, outside_viscosity=0.17, fix={"viscosity": PROBE.viscosity})
DETECTOR = {"frame_rate": 10_000, "exposure": 1e-4, **ON_A_SPHERE}
PINNED_AND_APPARENT = ["shear_modulus", "active_force", "apparent_kappa", "apparent_tension"]
CAUSES = {"drift": "drift", "exposure": "--exposure", "filter": "--low-pass"}


def named(fit):
    return [cause for cause, words in CAUSES.items() if warns(fit, words)]


def lost_frames(seed):
    """In turn: 30% at random, a third in one gap, and a fifth in bursts."""
    rng, frames = np.random.default_rng(seed), np.arange(900)
    bursts = np.repeat(rng.random(60) < 0.2, 15)
    return [rng.random(900) < 0.3, (frames > 300) & (frames < 600), bursts][seed % 3]


@pytest.mark.validation
def test_chi_squared_follows_its_distribution_when_frames_are_lost():
    fits = []
    for seed in range(102):
        radii = CELL.movie(900, 48, seed)[0]
        radii[lost_frames(seed)] = np.nan
        fits.append(fit_of(radii, outside_viscosity=0.17, fix={"noise": CELL.noise}, blur=0))
    chi_squared, freedom = (
        [fit.goodness[key] for fit in fits] for key in ("chi_squared", "degrees_of_freedom")
    )
    for way in range(3):
        own = np.array(chi_squared[way::3]), freedom[way::3]
        print("χ² over its freedom:", np.mean(own[0] / own[1]))
        assert stats.kstest(stats.chi2.sf(*own), "uniform").pvalue > FALSE_ALARM / 3
        assert (
            stats.kstest(stats.chi2.sf(0.85 * own[0], own[1]), "uniform").pvalue < FALSE_ALARM / 3
        )
    assert sum(fit.goodness["poor"] for fit in fits) <= 4  # 0.6 are expected
    for name, truth in TRUTH.items():  # the errors may be too wide with gaps, but never too narrow
        found = np.array(
            [
                (fit.parameters[name]["value"] - truth) / fit.parameters[name]["error"]
                for fit in fits
            ]
        )
        print(name, [found[way::3].std().round(2) for way in range(3)], found.mean())
        assert stats.chi2.sf(np.sum(found**2), found.size) > FALSE_ALARM / 3
        assert stats.chi2.sf(np.sum((2 * found) ** 2), found.size) < FALSE_ALARM / 3


@pytest.fixture(scope="module")
def movie():
    return CELL.movie(3000, 128, seed=5)[0]


def smoothed(radii, width):
    modes = np.arange(radii.shape[1] // 2 + 1)
    return np.fft.irfft(np.fft.rfft(radii) * np.exp(-((modes * width / CELL.radius) ** 2) / 2))


def test_each_fault_of_a_movie_gets_its_own_name_or_none(movie):
    time, angle = np.arange(3000)[:, None] / 660, np.arange(128) * 2 * np.pi / 128
    assert named(fit_of(movie)) == []
    assert named(fit_of(movie, exposure=0)) == ["exposure"]
    assert named(fit_of(movie + 0.04 * np.sin(16 * time) * np.cos(6 * angle))) == ["drift"]
    assert named(fit_of(signal.lfilter([0.5], [1, -0.5], movie - 4, axis=0) + 4)) == ["filter"]
    # The model has no rival for these two, so it must blame none.
    unseen = np.where(np.arange(65) % 2, 1, 2)
    for spoilt in (
        np.fft.irfft(np.fft.rfft(movie) * unseen) / 2,
        movie + 0.03 * np.sin(400 * time) * np.cos(9 * angle),
    ):
        fit = fit_of(spoilt)
        assert fit.goodness["poor"] and named(fit) == []


def test_smoothed_contours_do_not_pass_for_a_stiff_membrane(movie):
    radii = smoothed(movie, 0.15)
    assert not recovers(fit_of(radii, blur=0), TRUTH)
    fit = fit_of(radii)
    assert recovers(fit, TRUTH | {"blur": 0.15}) and fit.warnings == []
    given = fit_of(radii, blur="150 nm")
    assert (
        recovers(given, TRUTH)
        and given.parameters["kappa"]["error"] < fit.parameters["kappa"]["error"]
    )
    sharp = fit_of(movie)
    assert recovers(sharp, TRUTH) and sharp.parameters == fit_of(movie, blur="fit").parameters
    assert sharp.parameters["blur"]["interval_95"][1] < 0.15 and sharp.warnings == []
    assert list(fit_of(movie, blur=0).parameters) == [*TRUTH, "noise", *PINNED_AND_APPARENT]


def test_a_smoothing_that_is_not_gaussian_is_allowed_for(movie):
    for radii in (
        signal.savgol_filter(movie, 7, 2, mode="wrap"),
        signal.savgol_filter(movie, 11, 2, mode="wrap"),
        ndimage.uniform_filter1d(movie, 9, mode="wrap"),
    ):
        fit = rbc_mpi.fit("movie", radii, frame_rate=660, exposure=CELL.exposure, y_unit="um")
        assert recovers(fit, TRUTH) and fit.parameters["kappa"]["error"] < 10
        assert warns(fit, "as if the tracker had smoothed")


def test_a_smoothing_that_is_denied_moves_kappa_with_the_range(movie):
    """The control is the Gaussian above, which gets no warning."""
    radii = signal.savgol_filter(movie, 7, 2, mode="wrap")
    assert warns(fit_of(radii, modes="5-30", blur=0.05), "kappa moves with the range")


def test_a_blur_that_leaves_kappa_vague_is_named():
    radii = CELL.movie(300, 32, seed=1)[0]
    assert warns(fit_of(radii, modes="5-9"), "barely tell kappa from the blur")
    assert not warns(fit_of(radii, modes="5-9", blur=0), "kappa")


def test_a_filter_of_another_shape_is_named_too():
    height = PROBE.trace(30_000, 2)[0]
    for spoilt in (
        np.convolve(height, np.ones(3) / 3, "valid"),
        signal.lfilter(*signal.bessel(4, 0.4), height),
    ):
        assert named(rbc_mpi.fit("trace", spoilt, **DETECTOR, y_unit="um")) == ["filter"]


def filtered(shape):
    """A trace through a filter of 800 Hz. An analogue one acts on samples eight times as dense."""
    if shape == "smoothing":
        memory = np.roots([1, -2 - 4 * np.sin(np.pi * 0.08) ** 2, 1]).min()
        return signal.lfilter([1 - memory], [1, -memory], PROBE.trace(60_000, 1)[0])
    dense = replace(PROBE, frame_rate=80_000, exposure=1.25e-5, noise=0.002).trace(480_000, 1)[0]
    frequency, order = np.fft.rfftfreq(dense.size, 1.25e-5), 1 if shape == "rc" else int(shape[-1])
    passed = np.fft.rfft(dense) / np.sqrt(1 + (frequency / 800) ** (2 * order))
    return np.fft.irfft(passed).reshape(-1, 8).mean(axis=1)


@pytest.mark.parametrize("shape", ["smoothing", "rc", "butterworth-2"])
def test_a_detectors_filter_is_named_given_and_fitted(shape):
    height, truth = filtered(shape), {"kappa": 50, "tension": 120}
    frequency, power = signal.welch(height, 10_000, nperseg=1000, noverlap=0)
    psd = pd.DataFrame({"f (Hz)": frequency, "PSD (um^2/Hz)": power})[3:-1:3]
    of_a_table = {"averages": 60, "noise": "fit", "sides": "one"}
    for kind, data, more in [("trace", height, {"y_unit": "um"}), ("psd", psd, of_a_table)]:
        blind = rbc_mpi.fit(kind, data, **DETECTOR, **more)
        assert blind.goodness["poor"] and named(blind) == ["filter"]
        given = rbc_mpi.fit(kind, data, **DETECTOR, **more, low_pass="0.8 kHz", filter=shape)
        assert recovers(given, truth) and not given.goodness["poor"]
        fit = rbc_mpi.fit(kind, data, **DETECTOR, **more, low_pass="fit")
        assert recovers(fit, truth | {"low_pass": 800}, 0.03) and not fit.goodness["poor"]
        if kind == "trace":
            decay = [row for row in given.diagnostics() if row["series"] == "decay"][:6]
            assert agree(
                *([row[key] for row in decay] for key in ("y", "y_error", "model")), replicas=16
            )


@pytest.mark.quick
def test_a_photodiode_lets_a_share_through_unfiltered():
    frequency = np.geomspace(10, 50_000, 40)
    power = rbc_mpi.theory.point_psd(frequency, 20, 300, 2) * (
        0.16 + 0.84 / (1 + (frequency / 9000) ** 2)
    )
    settings = {"x_unit": "Hz", "y_unit": "um^2/Hz", "fix": {"viscosity": 2, "unfiltered": 0.4}}
    found = rbc_mpi.fit(
        "psd", (frequency, power), **settings, low_pass="fit", filter="rc"
    ).parameters
    assert [found[name]["value"] for name in ("kappa", "low_pass")] == pytest.approx(
        [20, 9000], rel=1e-3
    )
    with pytest.raises(rbc_mpi.InputError, match="low-pass filter, and none is given"):
        rbc_mpi.fit("psd", (frequency, power), **settings)


def test_a_correlation_ends_where_its_noise_begins(movie):
    rows = pd.DataFrame(fit_of(movie).diagnostics()).query("series == 'decay'")
    slow, *_, fast = (own for _, own in rows.groupby("mode"))
    assert fast.x.max() < slow.x.max() / 3
    assert all((own.model > own.y_error)[:-1].all() for own in (slow, fast))


@pytest.mark.quick
def test_an_undetermined_parameter_shows_only_its_bound(tmp_path):
    k = np.geomspace(20, 90, 12)
    power = np.exp(0.03 * np.random.default_rng(0).normal(size=12)) / (20 * k**4)
    path = table(tmp_path, "k (1/um),power (um^4)", k, power)
    fit = rbc_mpi.fit("spectrum", path)
    found = fit.parameters["tension"]
    bound = f"below {found['interval_95'][1]:.3g} kT/µm²"
    assert not found["determined"] and found["bound"] == bound and found["value"] > 0
    (line,) = (
        one for one in command(f"fit spectrum {path}").stdout.splitlines() if "tension" in one[:30]
    )
    assert line.split(maxsplit=1)[1] == f"NOT DETERMINED: {bound} at 95%"
    assert f"tension: {bound}" in repr(fit) and bound in fit._repr_html_()
    assert fit.to_pandas()["value"].isna().tolist() == [False, True]
    assert {row["parameter"] for row in fit.diagnostics()} == {"kappa"}


@pytest.mark.parametrize("columns", [4, 64])
def test_a_box_of_any_width_gives_a_wide_membranes_contour(columns):
    network = {"columns": columns, "rows": 256 // columns, "spring": 0}
    case = {"method": "fmc", "network": network, "membrane": {"tension": 134}}
    curve = rbc_mpi.run(case | {"sampling": steps(6000)}).contour()
    assert recovers(rbc_mpi.fit("contour", curve), {"kappa": 4.8, "tension": 134})
    for tension in (134, 0):  # and the control
        flat = rbc_mpi.theory.contour_spectrum(curve.x, 2 * np.pi / curve.x[0], 4.8, tension)
        assert agree(curve.y, curve.error, flat) == (tension == 134)
