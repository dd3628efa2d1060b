"""σ/σ(1) over the plane of p and switching rate, with three cuts through it."""

import numpy as np
from matplotlib.figure import Figure

from ..tables import Table, column, distinct, select
from . import style
from .style import DASHES, line, look, points


def draw(table: Table) -> Figure:
    figure, (plane, cuts) = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, width_ratios=(1.1, 1))
    expected, found = select(table, series="theory"), select(table, series="simulation")
    p, rates = distinct(expected, "p"), distinct(expected, "rate")
    values = column(expected, "relative").reshape(len(p), len(rates)).T
    levels = np.linspace(0, 1, 11)
    shades = plane.contourf(p, rates, values, np.linspace(0, 1.0001, 51), cmap="viridis")
    shades.set_edgecolor("face")
    plane.contour(p, rates, values, levels[1:-1], colors="white", linewidths=0.4)
    plane.scatter(
        column(found, "p"), column(found, "rate"), 28, column(found, "relative"), cmap="viridis",
        vmin=0, vmax=1, edgecolors="white", linewidths=0.7, zorder=3,
    )  # fmt: skip
    figure.colorbar(shades, ax=plane, ticks=levels[::2], pad=0.02)
    plane.set_title(style.RELATIVE_TENSION)
    plane.set(yscale="log", xlabel="share of intact links, $p$", ylabel=style.SWITCHING_RATE)

    for index, share in enumerate((0.8, 0.5, 0.2)):
        curve = {"color": look(index)["color"], "ls": DASHES[index]}
        line(cuts, select(expected, p=share), "rate", "relative", **curve)
        label = f"$p = {share}$"
        points(cuts, select(found, p=share), "rate", "relative", label=label, **look(index))
    cuts.set(xscale="log", xlabel=style.SWITCHING_RATE, ylabel=style.RELATIVE_TENSION, ylim=(0, 1))
    cuts.legend(loc="upper center", ncols=3, columnspacing=0.8, handletextpad=0.1)
    style.letter([plane, cuts])
    return figure
