"""The hexagonal net's spectrum against three theories."""

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import DASHES, DENSE, GREY, INK, line, look, points

THEORIES = {
    "tension": r"$\sigma = \sqrt{3}\,\mu$",
    "kappa_eff": r"$\sigma = \sqrt{3}\,\mu$ with $\kappa_\mathrm{eff}$",
    "exact pinned": "exact, pinned anchors",
    "Gaussian pinned": "Gaussian links, pinned anchors",
}


def draw(table: Table) -> Figure:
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
    upper.legend(loc="lower left")
    lower.legend(loc="lower right")
    style.letter([upper, lower])
    return figure
