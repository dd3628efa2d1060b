"""Tables seen through an instrument. All are synthetic, from sums that are written out here."""

import numpy as np
import pytest
from scipy import integrate, signal, special

import rbc_mpi
from rbc_mpi import InputError, theory
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import FLAT, assert_covered, holds, plain, recovers, table, values, warns
from tests.support import agree, cli, small

MODES = np.arange(2, 21)
HEADER = "mode,mean square amplitude (um^2)"


def kept(x):
    return 2 * (x - 1 + np.exp(-x)) / x**2


def sphere(n, radius=4.0, kappa=50, tension=120, inside=1.45, outside=0.17, exposure=1e-7):
    """S_n, harmonic by harmonic."""
    degree = np.arange(n, 600, 2)
    energy = (degree - 1) * (degree + 2) * (kappa * degree * (degree + 1) + tension * radius**2)
    cubic = 2 * degree**3 + 3 * degree**2
    rate = (
        degree * (degree + 1) * energy / radius**3 / (inside * (cubic - 5) + outside * (cubic + 4))
    )
    weight = np.abs(special.sph_harm_y(degree, n, np.pi / 2, 0)) ** 2
    return np.sum(radius**2 * weight / energy * (kept(rate * exposure) if exposure > 1e-7 else 1))


SHARP = np.array([sphere(n) for n in MODES])
BLURRED = np.array([sphere(n, exposure=8e-4) for n in MODES])
ON_A_SPHERE = plain(radius=4)


@pytest.mark.quick
def test_the_public_sphere_is_that_sum():
    assert theory.sphere_flicker(MODES, 4, 50, 120).power == pytest.approx(SHARP, rel=1e-3)


def contour(folder, power, header=HEADER, **options):
    return rbc_mpi.fit("contour", table(folder, header, MODES, power), **options)


@pytest.mark.quick
def test_a_blurred_sphere_with_a_noise_floor(tmp_path):
    camera = {"exposure": "0.8 ms", "outside_viscosity": 0.17, "fix": {"viscosity": 0.81}}
    in_nm = plain(header="mode,S_n (nm^2)", radius=4, blur=0, **camera)
    for noise in ("fit", 0.4, "4e-7 um^2"):
        fit = contour(tmp_path, 1e6 * BLURRED + 0.4, **in_nm, noise=noise)
        assert values(fit, "kappa", "tension", "noise") == pytest.approx([50, 120, 4e-7], rel=2e-3)
    with pytest.raises(InputError, match="--fix 'viscosity"):
        contour(tmp_path, BLURRED, radius=4, exposure=8e-4)
    in_pascal_seconds = contour(tmp_path, 1e6 * BLURRED, **in_nm | {"outside_viscosity": 0.001})
    assert warns(in_pascal_seconds, "far below water") and not warns(fit, "far below water")


@pytest.mark.quick
def test_a_contour_takes_a_given_blur_but_cannot_fit_one(tmp_path):
    power = SHARP * np.exp(-((MODES * 0.12 / 4) ** 2))
    fit = contour(tmp_path, power, **ON_A_SPHERE, blur="120 nm")
    assert values(fit, "kappa", "tension", "blur") == pytest.approx([50, 120, 0.12], rel=2e-3)
    assert values(contour(tmp_path, power, **ON_A_SPHERE, blur=0, exposure=0), "kappa")[0] > 55
    with pytest.raises(InputError, match="blur: cannot be fitted to a static spectrum"):
        contour(tmp_path, power, **ON_A_SPHERE, blur="fit")


@pytest.mark.quick
def test_a_blurred_plane(tmp_path):
    def power(q):
        def wave(across):
            k = np.hypot(q, across)
            return kept(1e-3 * (50 * k**3 + 120 * k) / 4) / (50 * k**4 + 120 * k**2)

        return integrate.quad(wave, 0, np.inf, epsabs=0)[0] / (8 * np.pi**2)

    options = {"radius": 4, "exposure": 1e-3, "fix": {"viscosity": 1}}
    fit = contour(tmp_path, [power(n / 4) for n in MODES], **options, geometry="plane")
    assert values(fit, "kappa", "tension") == pytest.approx([50, 120], rel=1e-3)
    k = np.geomspace(0.5, 8, 12)
    blurred = kept(1e-3 * (50 * k**3 + 120 * k) / 4) / (50 * k**4 + 120 * k**2)
    fit = rbc_mpi.fit("spectrum", table(tmp_path, "k (1/um),power (um^4)", k, blurred), **options)
    assert values(fit, "kappa", "tension") == pytest.approx([50, 120], rel=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("header", "factor", "options"),
    [
        ("mode,relative mean square amplitude", 1 / 16, {}),
        ("mode,<|h_q|^2> (um^2)", 1, {}),
        ("q,⟨|u(q)|²⟩ [nm²]", 1e6, {"x_unit": "mode"}),
        ("mode,a^2+b^2 (um^2)", 4, {}),
        ("mode,<a_n^2> + <b_n^2>", 4, {"y_unit": "um^2"}),
        ("mode,mean square amplitude aₙ² + bₙ² (nm²)", 4e6, {}),
        ("mode,|a_n|**2+|b_n|**2 (relative)", 1 / 4, {}),
        (HEADER, 4, {"convention": "cosine"}),
        ("", 1 / 16, {"x_unit": "mode", "y_unit": "relative", "convention": "relative"}),
        ("mode,power", 1 / 16, {"convention": "relative"}),
        ("mode,power (um^3)", 8 * np.pi, {}),
        ("mode,power (um^3)", 8 * np.pi, {"convention": "cubic"}),
        ("mode,power (nm^2)", 4e6, {"convention": "cosine"}),
        ("mode,power", 1 / 4, {"convention": "relative-cosine"}),
    ],
)
def test_each_convention_with_its_own_floor(tmp_path, header, factor, options):
    power, floor = factor * (SHARP + 1e-6), factor * 1e-6
    fit = contour(
        tmp_path, power, header, **ON_A_SPHERE, **options, noise=floor, exposure=0, blur=0
    )
    assert values(fit, "kappa", "tension", "noise") == pytest.approx([50, 120, 1e-6], rel=1e-3)
    assert any(phrase.startswith("the power as") for phrase in fit.summary()["read"])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("header", "options", "choices"),
    [
        ("mode,power (um^2)", {}, "complex.*cosine"),
        ("mode,amplitude (nm^2)", {}, "complex.*cosine"),
        ("mode,<|c_n|^2> (um^2)", {}, "complex.*cosine"),
        ("mode,(a^2+b^2)/2 (um^2)", {}, "complex.*cosine"),
        ("mode,2<|h_q|^2> (um^2)", {}, "complex.*cosine"),
        ("mode,mean square amplitude of the cosine (um^2)", {}, "complex.*cosine"),
        ("", {"x_unit": "mode", "y_unit": "um^2"}, "complex.*cosine"),
        ("mode,relative power", {}, "relative.*relative-cosine"),
    ],
)
def test_a_convention_is_never_guessed(tmp_path, header, options, choices):
    with pytest.raises(InputError, match=f"Pass --convention {choices} if it is ⟨a_n² "):
        contour(tmp_path, 4 * SHARP, header, **ON_A_SPHERE, **options)


@pytest.mark.quick
def test_ranges_of_modes_and_a_contradicted_convention(tmp_path):
    spoilt = np.where(np.isin(MODES, [2, 3, 9, 10, 15, 20]), 3, 1) * SHARP
    fit = contour(tmp_path, spoilt, **ON_A_SPHERE, modes="4-19", exclude=["9-10", "15-15"])
    assert values(fit, "kappa") == pytest.approx([50], rel=1e-3) and fit.goodness["points"] == 13
    assert not fit.warnings and "13 of its 19 rows, in the chosen range" in fit.summary()["read"]
    with pytest.raises(InputError, match="is in µm², so it is not cubic"):
        contour(tmp_path, SHARP, radius=4, convention="cubic")


def test_the_likely_cause_of_a_misfit_is_named(tmp_path):
    """With 2% of scatter. The same scatter on the right model must name none."""
    scatter = np.exp(0.02 * np.random.default_rng(0).normal(size=MODES.size))
    causes = {"noise": "noise floor", "low": "to 4 feel"}

    def named(power, **options):
        fit = contour(tmp_path, power * scatter, radius=4, **FLAT, **options)
        return [cause for cause, words in causes.items() if warns(fit, words)]

    assert named(SHARP + 1e-6, modes="6-20") == ["noise"]
    assert named(SHARP) == ["low"] and named(SHARP, modes="7-20") == []
    slack = np.array([sphere(n, tension=0) for n in MODES])
    assert "low" in named(slack / scatter**0.9, modes="3-20")
    k = np.geomspace(0.5, 8, MODES.size)
    power = scatter * kept(1e-3 * (50 * k**3 + 120 * k) / 4) / (50 * k**4 + 120 * k**2)
    fit = rbc_mpi.fit("spectrum", table(tmp_path, "k (1/um),power (um^4)", k, power))
    assert warns(fit, "exposure had blurred")


@pytest.mark.parametrize("power", [BLURRED, SHARP + 1e-6], ids=["exposure", "noise"])
def test_what_a_table_does_not_tell_enters_its_errors(tmp_path, power):
    power = power * np.exp(0.02 * np.random.default_rng(0).normal(size=MODES.size))
    truth, fit = {"kappa": 50, "tension": 120}, contour(tmp_path, power, radius=4)
    assert holds(fit, truth) and {"an exposure", "noise"} <= set(fit.summary()["allows_for"])
    assert not {"exposure", "noise", "blur", "active_force"} & fit.parameters.keys()
    assert not holds(contour(tmp_path, power, **ON_A_SPHERE, exposure=0, blur=0, noise=0), truth)


@pytest.mark.quick
def test_an_impossible_value_is_warned_of_and_only_a_good_flat_fit_speaks_of_the_net(tmp_path):
    fit = contour(tmp_path, SHARP / 1e3, **ON_A_SPHERE, exposure=0, blur=0, noise=0)
    assert warns(fit, "kappa = 5e+04 kT is far outside") and "network" not in fit.summary()
    k = np.geomspace(0.5, 8, 12)
    exact = 1 / (50 * k**4 + 120 * k**2)
    good, poor = (
        rbc_mpi.fit("spectrum", {"k (1/um)": k, "power (um^4)": y}, averages=1e4)
        for y in (exact, exact * (1 + 0.2 * np.sin(k)))
    )
    assert "network" in good.summary() and not good.warnings
    assert "network" not in poor.summary() and poor.goodness["poor"]


@pytest.mark.parametrize(
    ("averages", "known"), [(1, False), pytest.param(3, True, marks=pytest.mark.validation)]
)
def test_intervals_cover_for_few_averages(tmp_path, averages, known):
    k, truth = np.geomspace(1, 30, 150), {"kappa": 5, "tension": 400}
    options, fits = {"averages": averages if known else None, "exposure": 0, "noise": 0}, []
    for seed in range(120):
        power = np.random.default_rng(seed).gamma(averages, 1 / averages, 150) / (
            5 * k**4 + 400 * k**2
        )
        path = table(tmp_path, "k (1/um),power (um^4)", k, power)
        fits.append(rbc_mpi.fit("spectrum", path, **options).parameters)
    assert_covered(fits, truth)


def test_the_psd_of_a_filmed_trace(tmp_path):
    """scipy makes the table, from a trace with a hum. 0.001 false alarms."""
    cell = SyntheticCell(frame_rate=2000, exposure=4e-4, noise=0.003, drift=0, bad_share=0)
    height = cell.trace(400_000, seed=0)[0] + 0.01 * np.sin(np.arange(400_000) * np.pi / 20)
    f, power = signal.welch(height, 2000, nperseg=4000, noverlap=0)
    path = table(tmp_path, "f (Hz),PSD (um^2/Hz)", f[3:-1:3], power[3:-1:3])
    options = plain(radius=4, sides="one", outside_viscosity=0.17, fix={"viscosity": 0.81})
    camera = {"frame_rate": "2 kHz", "exposure": "0.4 ms", "noise": "fit"}
    truth = {"kappa": 50, "tension": 120}
    fit = rbc_mpi.fit("psd", path, **options, **camera, exclude="45-55")
    assert recovers(fit, truth | {"noise": 0.003**2 / 1000}) and not fit.goodness["poor"]
    blind = rbc_mpi.fit("psd", path, **options, exclude="45-55")
    assert not recovers(blind, truth) and warns(blind, "noise floor")
    with pytest.raises(InputError, match="nothing above 250 Hz"):
        rbc_mpi.fit("psd", path, frame_rate=500)


@pytest.mark.quick
def test_a_psd_that_is_averaged_but_not_aliased(tmp_path):
    f = np.geomspace(1, 600, 30)
    power = theory.point_psd(f, 7, 150, 5) * np.sinc(1e-3 * f) ** 2
    path, options = table(tmp_path, "f (Hz),PSD (um^2/Hz)", f, power), {"fix": {"viscosity": 5}}
    assert warns(rbc_mpi.fit("psd", path, **options), "exposure or a filter of about 0.001 s")
    fit = rbc_mpi.fit("psd", path, **options, exposure=1e-3)
    assert values(fit, "kappa", "tension") == pytest.approx([7, 150], rel=1e-4)


def test_a_result_or_its_file_stands_for_a_table(tmp_path):
    case = small(method="fmc", membrane={"tension": 900}, links={"p": 0})
    result = rbc_mpi.run(case, tmp_path / "out.h5")
    for kind in ("spectrum", "contour"):
        fits = [
            rbc_mpi.fit(kind, one) for one in (getattr(result, kind)(), result, tmp_path / "out.h5")
        ]
        assert fits[0].parameters == fits[1].parameters == fits[2].parameters
    found = rbc_mpi.fit("spectrum", result).parameters["tension"]
    assert agree(found["value"], found["error"], 900, 1e-3)
    assert "kappa" in cli("fit", "spectrum", tmp_path / "out.h5").stdout
    with pytest.raises(InputError, match=r"out\.h5: record\.heights"):
        rbc_mpi.fit("psd", tmp_path / "out.h5")
