"""The intact nets' spectra over the free one, and σ_eff(k)."""

from typing import Any

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import DASHES, DENSE, GREY, line, look, points


def draw(table: Table) -> Figure:
    table = style.against_inverse_k(table)
    figure, (upper, lower) = style.panels(4.4, 5.6, 2, sharex=True)
    for index, (lattice, law) in enumerate([("square", r"\mu"), ("hexagonal", r"\sqrt{3}\,\mu")]):
        found = select(table, series="simulation", lattice=lattice)
        expected = select(table, series="theory", lattice=lattice)
        marks = look(index) | {"marker": "s^"[index]} | DENSE
        curve = {"color": marks["color"], "ls": DASHES[index], "label": rf"$\sigma = {law}$"}
        for axes, y in [(upper, "relative"), (lower, "tension")]:
            points(axes, found, "1/k", y, label=f"{lattice} net", **marks)
            line(axes, expected, "1/k", y, **curve)
    mesh = select(table, series="mesh")[0]["1/k"]
    for axes, foot in [(upper, 0.45), (lower, 0)]:  # the upper one stops short of the legend
        axes.axvline(mesh, foot, color=GREY, ls=DASHES[2], zorder=0)
    where: Any = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "ha": "right",
    }
    lower.annotate(r"$k = 2\pi/A$", (mesh, 0.6), (-4, 0), **where)
    style.overlay(upper, table, "1/k")
    upper.set(xscale="log", yscale="log", ylabel=style.OVER_FREE)
    upper.legend(loc="lower left")
    lower.set(xlabel=style.INVERSE_K, ylabel=r"$\sigma_\mathrm{eff}(k)$ ($k_BT$/µm$^2$)")
    style.letter([upper, lower])
    return figure
