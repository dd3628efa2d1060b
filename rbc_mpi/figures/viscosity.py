"""The relative rms height against the inverse viscosity."""

from matplotlib.figure import Figure

from ..tables import Table, column, select
from . import style
from .style import DASHES, GREY, look, points

ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def draw(table: Table) -> Figure:
    table = style.derived(table, "fluidity", lambda row: 1 / row["viscosity"])
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (law, title) in zip(
        axes, [("fixed", "$D$ fixed"), ("scaled", r"$D \propto 1/\eta$")], strict=True
    ):
        for index, (route, label) in enumerate(ROUTES.items()):
            rows = select(table, series=route, diffusion=law)
            marks = look(index) | {"linestyle": DASHES[index], "linewidth": 0.6}
            points(one, rows, "fluidity", "relative", label=label, **marks)
        fluidity = column(rows, "fluidity")
        claim = "the paper's reported drop, about 20%"
        one.plot(fluidity.min(), 0.8, "X", color=GREY, markersize=6, label=claim)
        style.overlay(one, table, "fluidity")
        one.set(xlabel=r"$1/\eta$ (µm$^3$ / $k_BT$ s)", title=title, xlim=(0, None))
    axes[0].set_ylabel("rms height / its value at the lowest viscosity")
    axes[0].legend(loc="center right", frameon=True)
    style.letter(axes)
    return figure
