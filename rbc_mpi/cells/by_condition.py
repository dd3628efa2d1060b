"""Each fitted parameter by condition: every cell, and the mean with its 95% interval."""

import numpy as np

from ..plots import style
from ..plots.style import INK
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, distinct, select
from .tables import measured_in

CAPTION = (
    "Each cell's fitted value with its standard error, as a cross if the fit was poor. Squares "
    "are the means over cells, with 95% intervals. p is from Welch's test against the first "
    "condition, and is not corrected for the number of comparisons."
)
NAMES = {
    "kappa": r"$\kappa$",
    "tension": r"$\sigma$",
    "viscosity": r"mean $\eta$",
    "inside_viscosity": r"$\eta$ inside",
    "kappa_eta2": r"$\kappa\eta^2$",
    "n_c": "$n_c$",
    "tau_cd": r"$\tau_{cd}$",
    "active_force": "active $F$",
    "active_time": r"$\tau_a$",
}


def _table(inputs: Inputs) -> Table:
    rows: Table = []
    for mean in (row for row in inputs.tables["conditions"] if row["cells"]):
        name, cells = mean["parameter"], select(inputs.tables["cells"], condition=mean["condition"])
        names = {key: mean[key] for key in ("parameter", "unit", "condition")}
        names["label"] = inputs.study.samples_label
        for cell in measured_in(cells, name):
            point = {"y": cell[name], "y_error": cell[f"{name}_error"]}
            found = {"sample": cell["sample"], "status": cell["status"]}
            rows.append({"series": "cell"} | names | found | point)
        point = {"y": mean["mean"], "y_error": mean["mean_error"]}
        found = {key: mean.get(key) for key in ("low_95", "high_95", "p_value", "cells")}
        rows.append({"series": "mean"} | names | point | found)
    return rows


def _parameter(axes: "style.Axes", table: Table, conditions: list[str]) -> None:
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
            half_width = None if mean["high_95"] is None else mean["high_95"] - mean["y"]
            axes.errorbar(place + 0.22, mean["y"], half_width, color=INK, marker="s", capsize=3)
            if mean["p_value"] is not None:
                labels[-1] += f"\np = {mean['p_value']:.2g}"
    axes.set_xticks(range(len(conditions)), labels, parse_math=False)
    name = NAMES[table[0]["parameter"]]
    axes.set(xlim=(-0.5, len(conditions) - 0.5), ylabel=f"{name} ({table[0]['unit']})")


def draw(table: Table) -> "style.Figure":
    """A panel for each parameter. Crosses are cells whose fit was poor."""
    parameters, conditions = distinct(table, "parameter"), distinct(table, "condition")
    if {"inside_viscosity", "viscosity"} <= set(parameters):  # they would show the same
        parameters.remove("viscosity")
    width = min(0.7 + 0.9 * len(conditions), 12)
    figure, panels = style.panels(width * max(len(parameters), 1), 2.9, 1, max(len(parameters), 1))
    for axes, parameter in zip(panels, parameters, strict=False):
        _parameter(axes, select(table, parameter=parameter), conditions)
    title = table[0]["label"] if table else "No cell\ncould be\nfitted"
    if title:
        figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure


def products(study: Study) -> list[Product]:
    """Nothing, if the configuration names no sheet of samples."""
    needs = ("cells", "conditions")
    found = Product("by_condition", _table, CAPTION, draw=draw, needs=needs, always=True)
    return [found] if study.samples else []
