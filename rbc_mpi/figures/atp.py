"""The relative rms height against ATP."""

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import DASHES, line, look, points


def draw(table: Table) -> Figure:
    figure, (axes,) = style.panels(4.4, 3.5)
    for index, kinetics in enumerate(("slow", "fast")):
        limit = select(table, series=f"{kinetics} limit")
        label = f"{kinetics} limit, $n_c = {limit[0]['n_c']:g}$ mM"
        colour = look(index)["color"]
        line(axes, limit, "atp", "relative", color=colour, ls=DASHES[index], label=label)
        if found := select(table, series=f"{kinetics} simulated"):
            links = style.rate_label(found[0]["k_d"]) if found[0]["k_d"] else "frozen links"
            label = rf"from simulated $\sigma(p)$, {links}"
            points(axes, found, "atp", "relative", label=label, **look(index))
    style.overlay(axes, table, "atp")
    axes.set(xlabel="ATP (mM)", ylabel="rms height / its value without ATP")
    axes.legend(loc="lower right")
    return figure
