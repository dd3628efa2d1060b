"""The hexagonal net's spectrum with pinned and with mobile anchors."""

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import DENSE, GREY, look, points


def draw(table: Table) -> Figure:
    table = style.against_inverse_k(table)
    figure, (upper, lower) = style.panels(4.4, 5.0, 2, sharex=True, height_ratios=(3, 2))
    for index, (series, size) in enumerate([("pinned", 4.5), ("mobile", 2.5)]):
        marks = look(index) | DENSE | {"markersize": size, "label": f"{series} anchors"}
        points(upper, select(table, series=series), "1/k", "relative", **marks)
    points(lower, select(table, series="ratio"), "1/k", "relative", **look(2), **DENSE)
    lower.axhline(1, color=GREY, lw=0.6, zorder=0)
    upper.set(xscale="log", yscale="log", ylabel=style.OVER_FREE)
    upper.legend(loc="lower left")
    lower.set(xlabel=style.INVERSE_K, ylabel="mobile / pinned")
    style.letter([upper, lower])
    return figure
