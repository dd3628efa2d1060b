"""The crossover from slow to fast links, for three values each of D and of η."""

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import DASHES, line, look, points

LABELS = {"diffusion": "$D = {:g}$ µm$^2$/s", "viscosity": r"$\eta = {:g}\ k_BT$ s/µm$^3$"}


def draw(table: Table) -> Figure:
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (varied, label) in zip(axes, LABELS.items(), strict=True):
        for index, factor in enumerate((0.1, 1, 10)):
            factors = {f"{name}_factor": factor if name == varied else 1 for name in LABELS}
            found = select(table, series="simulation", **factors)
            marks = look(index) | {"label": label.format(found[0][varied])}
            points(one, found, "rate", "relative", **marks)
            if varied == "diffusion" or factor == 1:  # the theory knows no viscosity
                curve = {"color": marks["color"], "ls": DASHES[index]}
                line(one, select(table, series="theory", **factors), "rate", "relative", **curve)
        one.set(xscale="log", xlabel=style.SWITCHING_RATE)
        one.legend(loc="lower right")
    axes[0].set_ylabel(r"$\sigma(0.5)\,/\,\sigma(1)$")
    style.letter(axes)
    return figure
