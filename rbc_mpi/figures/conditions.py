"""Each fitted parameter by condition: every cell, and the mean with its 95% interval."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..tables import Table, distinct, select
from . import style
from .style import INK

NAMES = {
    "kappa": r"$\kappa$",
    "tension": r"$\sigma$",
    "viscosity": r"mean $\eta$",
    "inside_viscosity": r"$\eta$ inside",
    "kappa_eta2": r"$\kappa\eta^2$",
    "n_c": "$n_c$",
    "tau_cd": r"$\tau_{cd}$",
}


def _parameter(axes: Axes, table: Table, conditions: list[str]) -> None:
    labels = []
    for place, condition in enumerate(conditions):
        cells, look = select(table, series="cell", condition=condition), style.look(place)
        offsets = np.linspace(-0.28, 0.08, len(cells) + 2)[1:-1]
        cells = [cell | {"x": place + offset} for cell, offset in zip(cells, offsets, strict=True)]
        for status, marker in [("fitted", look["marker"]), ("poor fit", "x")]:
            shown = select(cells, status=status)
            style.points(axes, shown, "x", "y", color=look["color"], marker=marker, capsize=0)
        labels.append(f"{condition}\n{len(cells)} cell{'s' * (len(cells) != 1)}")
        for mean in select(table, series="mean", condition=condition):
            reach = None if mean["high_95"] is None else mean["high_95"] - mean["y"]
            axes.errorbar(place + 0.22, mean["y"], reach, color=INK, marker="s", capsize=3)
            if mean["p_value"] is not None:
                labels[-1] += f"\np = {mean['p_value']:.2g}"
    axes.set_xticks(range(len(conditions)), labels, parse_math=False)
    name = NAMES[table[0]["parameter"]]
    axes.set(xlim=(-0.5, len(conditions) - 0.5), ylabel=f"{name} ({table[0]['unit']})")


def draw(table: Table) -> Figure:
    """A panel for each parameter. Crosses are cells whose fit was poor."""
    parameters, conditions = distinct(table, "parameter"), distinct(table, "condition")
    if "inside_viscosity" in parameters:  # it and the mean would show the same
        parameters.remove("viscosity")
    width = min(0.7 + 0.9 * len(conditions), 12)
    figure, panels = style.panels(width * max(len(parameters), 1), 2.9, 1, max(len(parameters), 1))
    for axes, parameter in zip(panels, parameters, strict=False):
        _parameter(axes, select(table, parameter=parameter), conditions)
    title = table[0]["label"] if table else "No cell\ncould be\nfitted"
    if title:
        figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure
