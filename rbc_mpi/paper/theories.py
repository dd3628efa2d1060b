"""The hexagonal net's spectrum against three theories."""

import numpy as np

from .. import theory
from ..display import style
from ..display.style import DASHES, DENSE, GREY, INK, line, look, points
from ..model.case import Case
from ..model.links import Links
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, from_columns, select
from .runs import intact_net

CAPTION = (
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


def _cases(study: Study) -> dict[str, Case]:
    return {"hexagonal": intact_net.case(study, "hexagonal")}


def pinned_series(study: Study) -> str:
    """The name of the pinned net's solution, which is exact for Gaussian links only."""
    return "exact pinned" if study.links.law == "gaussian" else "Gaussian pinned"


def _table(inputs: Inputs) -> Table:
    """Each theory at the simulated waves, with the simulation over it as ``ratio``."""
    result = inputs.results["hexagonal"]
    case, modes = result.case, intact_net.modes(result)
    network, k = case.network, modes["k"]
    free = theory.free_spectrum(k, network.area, case.membrane.kappa)
    kappa = theory.effective_kappa(case.membrane.kappa, network.spring, network.spacing)
    gaussian = case.model_copy(update={"links": Links()})  # the theories know no other law
    theories = {
        "tension": intact_net.over_free(case, k)[0],
        "kappa_eff": intact_net.over_free(case, k, kappa)[0] if kappa > 0 else np.nan * k,
        pinned_series(inputs.study): theory.pinned_spectrum(gaussian, modes["m"], modes["n"])
        / free,
    }
    rows = from_columns(series="simulation", **modes)
    for series, relative in theories.items():
        rows += from_columns(
            series=series,
            **{name: modes[name] for name in ("m", "n", "k")},
            relative=relative,
            ratio=modes["relative"] / relative,
            ratio_error=modes["relative_error"] / relative,
        )
    return rows


def draw(table: Table) -> "style.Figure":
    table = style.against_inverse_k(table)
    figure, (upper, lower) = style.panels(4.4, 5.6, 2, sharex=True)
    marks = {"color": INK, "marker": "s", "label": "simulation, mobile anchors", **DENSE}
    points(upper, select(table, series="simulation"), "1/k", "relative", **marks)
    shown = {series: label for series, label in THEORIES.items() if select(table, series=series)}
    for index, (series, label) in enumerate(shown.items()):
        rows, colour = select(table, series=series), look(index)["color"]
        line(upper, rows, "1/k", "relative", color=colour, ls=DASHES[(1, 3, 0)[index]], label=label)
        points(lower, rows, "1/k", "ratio", label=label, **look(index), **DENSE)
    lower.axhline(1, color=GREY, lw=0.6, zorder=0)
    upper.set(xscale="log", yscale="log", ylabel=style.OVER_FREE)
    lower.set(xlabel=style.INVERSE_K, ylabel="simulation / theory")
    if max(row["1/k"] for row in table) < 30 * min(row["1/k"] for row in table):
        style.plain_log_ticks(lower.xaxis)
    upper.legend(loc="lower left")
    lower.legend(loc="lower right")
    style.letter([upper, lower])
    return figure


def products(study: Study) -> list[Product]:
    return [
        Product(
            "theories",
            _table,
            CAPTION,
            draw=draw,
            cases=_cases,
            gaussian_theory=True,
            only_for="hexagonal",
        )
    ]
