"""The intact net's spectra: of each lattice, with pinned and mobile anchors, and against theories.

They come from FMC, which has no time step to blur short waves, on a grid twice as fine as the
paper's, so that the spline distorts none of the paper's waves.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..model.links import Links
from ..planning.resolution import PAPER_POINTS, grid_with
from ..plots import style
from ..plots.style import DASHES, DENSE, GREY, INK, line, look, points
from ..study.product import Inputs, Product, with_steps
from ..study.settings import Study
from ..tables import Table, distinct, from_columns, select
from .overlays import with_overlay

if TYPE_CHECKING:
    from ..result import Result

LATTICES_CAPTION = (
    "Intact nets with mobile anchors, by FMC and the ratio estimator, for every wave of the "
    "paper's grid. (a) The spectrum over a free membrane's, with the lines of a uniform tension. "
    "(b) The tension that each mode implies. The spread at one k is dependence on direction. The "
    "grey line marks a wavelength of one anchor spacing A."
)
TENSIONS = {"square": r"$\sigma = \mu$", "hexagonal": r"$\sigma = \sqrt{3}\,\mu$"}
ANCHORS_CAPTION = (
    "The intact {} net. (a) Its spectrum over a free membrane's, with pinned and with "
    "mobile anchors. (b) Their ratio, with standard errors."
)
THEORIES_CAPTION = (
    "The intact hexagonal net with mobile anchors against a uniform tension, the same with the "
    "corrected bending modulus κ_eff, and the solution for Gaussian links on pinned anchors. (a) "
    "Spectra over a free membrane's. (b) The simulation over each theory."
)
THEORIES = {
    "tension": r"$\sigma = \sqrt{3}\,\mu$",
    "kappa_eff": r"$\sigma = \sqrt{3}\,\mu$ with $\kappa_\mathrm{eff}$",
    "exact pinned": "exact, pinned anchors",
    "Gaussian pinned": "Gaussian links, pinned anchors",
}
OVER_FREE = r"$\langle|h_k|^2\rangle\,/\,\langle|h_k|^2\rangle_\mathrm{free}$"
SWEEPS = 2500  # for each replica, at the default error


def _case(study: Study, lattice: str, pinned: bool = False) -> Case:
    """The intact net of one lattice, with mobile anchors unless they are ``pinned``."""
    found = study.case(study.box(lattice), "fmc")
    grid = grid_with(found.network, 2 * PAPER_POINTS)
    found = found.changed(network={"diffusion": 0} if pinned else {}, sampling={"grid": grid})
    return with_steps(study, found, SWEEPS)


def _modes(result: "Result") -> dict[str, np.ndarray]:
    """The paper's waves, once each. ``relative`` is the power over the free membrane's."""
    case, found = result.case, result.spectrum("ratio")
    nx, ny = grid_with(case.network, PAPER_POINTS)
    m, n = found.m, found.n
    keep = (-nx < 2 * m) & (2 * m <= nx) & (2 * n <= ny) & ((n > 0) | (m > 0))
    free = theory.free_spectrum(found.k, case.network.area, case.membrane.kappa)
    columns = {"m": m, "n": n, "k": found.k}
    columns |= {"relative": found.power / free, "relative_error": found.power_error / free}
    columns |= {"tension": found.tension, "tension_error": found.tension_error}
    return {name: values[keep] for name, values in columns.items()}


def _over_free(
    case: Case, k: np.ndarray, kappa: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A uniform membrane's power over the free one's, at the regular lattice's tension."""
    membrane = case.membrane
    tension = membrane.tension + theory.lattice_tension(case.network.lattice, case.network.spring)
    with_wall = tension + membrane.confinement / k**2
    power = theory.tension_spectrum(k, 1.0, membrane.kappa if kappa is None else kappa, with_wall)
    return power / theory.free_spectrum(k, 1.0, membrane.kappa), with_wall


def _two_panels(height: float, below: str, **options: Any) -> tuple["style.Figure", list[Any]]:
    """Spectra over the free one, above a panel with the label ``below``. Both are against 1/k."""
    figure, (upper, lower) = style.panels(4.4, height, 2, sharex=True, **options)
    upper.set(xscale="log", yscale="log", ylabel=OVER_FREE)
    lower.set(xlabel=r"$1/k$ (µm)", ylabel=below)
    style.letter([upper, lower])
    return figure, [upper, lower]


def _lattices_cases(study: Study) -> dict[str, Case]:
    return {lattice: _case(study, lattice) for lattice in study.lattices}


def _lattices_table(inputs: Inputs) -> Table:
    rows = []
    for lattice, result in inputs.results.items():
        modes = _modes(result)
        k = np.geomspace(0.5 * modes["k"].min(), 1.2 * modes["k"].max(), 120)
        relative, tension = _over_free(result.case, k)
        rows += from_columns(series="simulation", lattice=lattice, **modes)
        rows[-len(modes["k"])]["tension_bias"] = result.tension_bias  # of the longest wave
        curve = {"k": k, "relative": relative, "tension": tension}
        rows += from_columns(series="theory", lattice=lattice, **curve)
    return rows + from_columns(series="mesh", k=2 * np.pi / inputs.study.network.spacing)


def _draw_lattices(table: Table) -> "style.Figure":
    table = style.derived(table, "1/k", lambda row: 1 / row["k"])
    figure, (upper, lower) = _two_panels(5.6, r"$\sigma_\mathrm{eff}(k)$ ($k_BT$/µm$^2$)")
    for index, lattice in enumerate(distinct(select(table, series="theory"), "lattice")):
        found = select(table, series="simulation", lattice=lattice)
        expected = select(table, series="theory", lattice=lattice)
        marks = look(index) | {"marker": "s^Dv"[index % 4]} | DENSE
        label = TENSIONS.get(lattice, f"the {lattice} lattice's tension")
        for axes, y in [(upper, "relative"), (lower, "tension")]:
            points(axes, found, "1/k", y, label=f"{lattice} net", **marks)
            line(axes, expected, "1/k", y, label=label, **style.stroke(index))
    mesh = select(table, series="mesh")[0]["1/k"]
    for axes, foot in [(upper, 0.45), (lower, 0)]:  # the upper one stops short of the legend
        axes.axvline(mesh, foot, color=GREY, ls=DASHES[2], zorder=0)
    where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "ha": "right"}
    lower.annotate(r"$k = 2\pi/A$", (mesh, 0.6), (-4, 0), **where)
    style.overlay(upper, table, "1/k")
    upper.legend(loc="lower left")
    return figure


def _anchors_cases(study: Study) -> dict[str, Case]:
    kinds = {"mobile": False, "pinned": True}
    return {name: _case(study, study.lattice, pinned) for name, pinned in kinds.items()}


def _anchors_table(inputs: Inputs) -> Table:
    mobile, pinned = (_modes(inputs.results[label]) for label in ("mobile", "pinned"))
    ratio = mobile["relative"] / pinned["relative"]
    error = ratio * np.hypot(*(one["relative_error"] / one["relative"] for one in (mobile, pinned)))
    waves = {name: mobile[name] for name in ("m", "n", "k")}
    return [
        *from_columns(series="mobile", **mobile),
        *from_columns(series="pinned", **pinned),
        *from_columns(series="ratio", **waves, relative=ratio, relative_error=error),
    ]


def _draw_anchors(table: Table) -> "style.Figure":
    table = style.derived(table, "1/k", lambda row: 1 / row["k"])
    figure, (upper, lower) = _two_panels(5.0, "mobile / pinned", height_ratios=(3, 2))
    for index, (series, size) in enumerate([("pinned", 4.5), ("mobile", 2.5)]):
        marks = look(index) | DENSE | {"markersize": size, "label": f"{series} anchors"}
        points(upper, select(table, series=series), "1/k", "relative", **marks)
    points(lower, select(table, series="ratio"), "1/k", "relative", **look(2), **DENSE)
    lower.axhline(1, color=GREY, lw=0.6, zorder=0)
    upper.legend(loc="lower left")
    return figure


def _theories_cases(study: Study) -> dict[str, Case]:
    return {"hexagonal": _case(study, "hexagonal")}


def pinned_series(study: Study) -> str:
    """The name of the pinned net's solution, which is exact for Gaussian links only."""
    return "exact pinned" if study.links.law == "gaussian" else "Gaussian pinned"


def _theories_table(inputs: Inputs) -> Table:
    """Each theory at the simulated waves, with the simulation over it as ``ratio``."""
    result = inputs.results["hexagonal"]
    case, modes = result.case, _modes(result)
    network, k = case.network, modes["k"]
    free = theory.free_spectrum(k, network.area, case.membrane.kappa)
    kappa = theory.effective_kappa(case.membrane.kappa, network.spring, network.spacing)
    gaussian = case.model_copy(update={"links": Links()})  # the theories know no other law
    pinned = theory.pinned_spectrum(gaussian, modes["m"], modes["n"])
    theories = {
        "tension": _over_free(case, k)[0],
        "kappa_eff": _over_free(case, k, kappa)[0] if kappa > 0 else np.nan * k,
        pinned_series(inputs.study): pinned / free,
    }
    rows = from_columns(series="simulation", **modes)
    for series, relative in theories.items():
        ratio, error = modes["relative"] / relative, modes["relative_error"] / relative
        curve = {"m": modes["m"], "n": modes["n"], "k": k, "relative": relative}
        rows += from_columns(series=series, **curve, ratio=ratio, ratio_error=error)
    return rows


def _draw_theories(table: Table) -> "style.Figure":
    table = style.derived(table, "1/k", lambda row: 1 / row["k"])
    figure, (upper, lower) = _two_panels(5.6, "simulation / theory")
    marks = {"color": INK, "marker": "s", "label": "simulation, mobile anchors", **DENSE}
    points(upper, select(table, series="simulation"), "1/k", "relative", **marks)
    shown = {series: label for series, label in THEORIES.items() if select(table, series=series)}
    for index, (series, label) in enumerate(shown.items()):
        rows, colour = select(table, series=series), look(index)["color"]
        line(upper, rows, "1/k", "relative", color=colour, ls=DASHES[(1, 3, 0)[index]], label=label)
        points(lower, rows, "1/k", "ratio", label=label, **look(index), **DENSE)
    lower.axhline(1, color=GREY, lw=0.6, zorder=0)
    if max(row["1/k"] for row in table) < 30 * min(row["1/k"] for row in table):
        style.plain_log_ticks(lower.xaxis)
    upper.legend(loc="lower left")
    lower.legend(loc="lower right")
    return figure


def products(study: Study) -> list[Product]:
    lattices = _lattices_table, LATTICES_CAPTION, _draw_lattices, _lattices_cases
    anchors = _anchors_table, ANCHORS_CAPTION.format(study.lattice), _draw_anchors, _anchors_cases
    theories = _theories_table, THEORIES_CAPTION, _draw_theories, _theories_cases
    spectrum = Product("intact_spectrum", *lattices, gaussian_theory=True)
    return [
        with_overlay(spectrum, study, "spectrum", "Zilker et al. (1987)"),
        Product("pinned_mobile", *anchors),
        Product("theories", *theories, gaussian_theory=True, only_for="hexagonal"),
    ]
