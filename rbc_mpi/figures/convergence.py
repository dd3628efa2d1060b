"""σ against the time step, the grid and the box."""

from matplotlib.figure import Figure

from ..tables import Table, distinct, select
from . import style
from .style import DASHES, GREY, look, points

AXES = {
    "step": "time step / the automatic one",
    "grid": "grid points per anchor spacing",
    "box": "box side / the study's",
}


def draw(table: Table) -> Figure:
    figure, axes = style.panels(style.TWO_COLUMNS, 3.0, 1, 3)
    kinds, handles = list(dict.fromkeys((row["p"], row["k_d"]) for row in table)), {}
    for one, (varied, label) in zip(axes, AXES.items(), strict=True):
        rows = select(table, varied=varied)
        for index, (p, k_d) in enumerate(kinds):
            if series := select(rows, p=p, k_d=k_d):
                marks = look(index) | {"linestyle": DASHES[index], "linewidth": 0.6}
                handles[style.links_label(p, k_d)] = points(
                    one, series, "setting", "shift", **marks
                )
        one.axhspan(-0.5, 0.5, color=GREY, alpha=0.15, lw=0)
        one.set(xscale="log", xlabel=label)
        ticks = distinct(rows, "setting")
        one.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        one.set_xticks([], minor=True)
    axes[0].set_ylabel(r"shift of $\sigma$ (% of $\sigma(1)$)")
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=4)
    style.letter(axes)
    return figure
