"""The comparison of conditions, from the table of their cells, and its figure."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..plots import style
from ..tables import Row, Table
from ..theory.parameters import PARAMETERS
from .drawing import name_places
from .product import Inputs, Product, warn
from .sheet import replicates_in

COMPARED = {
    "kappa": r"$\kappa$",
    "tension": r"$\sigma$",
    "shear_modulus": "$G$",
    "viscosity": r"mean $\eta$",
    "inside_viscosity": r"$\eta$ inside",
    "kappa_eta2": r"$\kappa\eta^2$",
    "n_c": "$n_c$",
    "tau_cd": r"$\tau_{cd}$",
    "active_force": "active $F$",
    "active_time": r"$\tau_a$",
    "apparent_kappa": r"apparent $\kappa$",
    "apparent_tension": r"apparent $\sigma$",
}
UNITS = {name: one.unit for name, one in PARAMETERS.items()} | {"kappa_eta2": "kT³ s²/µm⁶"}
MOST_BOUNDED = 0.2  # of a condition's cells; if more only bound a parameter, the rest mislead


def _counting(cells: Table, name: str) -> Table:
    """The cells that count for a parameter. A discocyte's tension is no measurement."""
    own = [name + ending for ending in ("", "_error", "_bound")]
    needed = ["sample", "status", "geometry", "geometry_certain", "excluded", *own]
    cells = cells.reindex(columns=cells.columns.union(needed))
    is_free = (cells.geometry != "discocyte") | (name != "tension")
    return cells[is_free & (cells.excluded.isna() | (cells.excluded == ""))]


def _measured(cells: Table, name: str) -> Table:
    return _counting(cells, name).query(f"{name}_error > 0")


def _difference(values: Any, reference: Any, can_pair: bool) -> Row:
    """That of two series of replicates. Those in both are paired, if most of either are."""
    from scipy import stats  # slow to load, and the Snakefile needs none

    both = values.index.intersection(reference.index) if can_pair else []
    if is_paired := len(both) > max(1, min(len(values), len(reference)) / 2):
        values, reference = values[both], reference[both]
    gap = values.mean() - reference.mean()
    error = (values - reference).sem() if is_paired else math.hypot(values.sem(), reference.sem())
    if not error > 0:
        return {"difference": gap}
    if is_paired:
        name, test = f"paired t, {len(both)} pairs", stats.ttest_rel(values, reference)
    else:
        name, test = "Welch", stats.ttest_ind(values, reference, equal_var=False)
    low, high = test.confidence_interval()
    ends = {"difference_low_95": low, "difference_high_95": high, "p_value": test.pvalue}
    return {"difference": gap, "difference_error": error, **ends, "test": name}


def compare(cells: Table) -> Iterator[Row]:
    """A row for each parameter and condition, with its difference from the first condition.

    A replicate is a donor or a day, if the table has several, and otherwise a cell. Each counts
    once, however well it was measured, and errors come from the scatter between them. The fits' own
    errors are already part of that scatter.
    """
    from scipy import stats

    column = next((key for key in replicates_in(cells) if cells[key].nunique() > 1), None)
    for name in (name for name in COMPARED if {name, f"{name}_bound"} & {*cells, "kappa"}):
        first: tuple[str, Any, bool] | None = None  # the reference, its values, and if they mislead
        unit = UNITS[name.removeprefix("inside_").removeprefix("apparent_")]
        shapes = _counting(cells, name).query("geometry_certain == True")
        mixed = ["discocytes and spheres are mixed"] if shapes.geometry.nunique() > 1 else []
        for condition, group in cells.groupby("condition", sort=False):
            counting, measured = _counting(group, name), _measured(group, name)
            bounds = counting.set_index("sample")[f"{name}_bound"].dropna()
            row: dict[str, Any] = {"parameter": name, "unit": unit, "condition": condition}
            row |= {"cells": len(measured), "left_out": len(group) - len(measured)}
            row["excluded_cells"] = len(group) - len(_counting(group, "kappa"))
            doubts, is_biased = [*mixed], len(bounds) > MOST_BOUNDED * (len(bounds) + len(measured))
            if len(measured):
                values = measured.groupby(column)[name].mean() if column else measured[name]
                mean, error = values.mean(), values.sem()
                half = stats.t.ppf(0.975, max(len(values) - 1, 1)) * error
                row["poor_fits"] = (measured.status == "poor fit").sum()
                row["discocytes"] = (measured.geometry == "discocyte").sum()
                row |= {"replicate": column or "cell", "replicates": len(values)}
                row |= {"mean": mean, "mean_error": error, "low_95": mean - half}
                row |= {"high_95": mean + half, "scatter": measured[name].std()}
                row["fit_error"] = np.sqrt(np.mean(measured[f"{name}_error"] ** 2))
                if first:
                    row["reference"] = first[0]
                    if first[0] != cells.condition.iloc[0]:
                        doubts.append(f"the control has no value, so this is against {first[0]}")
                    if not (is_biased or first[2]):
                        row |= _difference(values, first[1], can_pair=bool(column))
                if is_biased or (first and first[2]):
                    doubts.append("too many cells only bound it for a fair mean and a test")
                first = first or (condition, values, is_biased)
            if len(bounds):
                row["bounds"] = "; ".join(f"{sample}: {bound}" for sample, bound in bounds.items())
            if len(measured) or len(bounds) or name == "kappa":  # so that every loss is counted
                yield row | {"warnings": "; ".join(doubts)}


def conditions(inputs: Inputs) -> Iterator[Row]:
    """The mean of each parameter in a condition, and its difference from the first condition.
    Errors come from the scatter between donors or days, or else between cells."""
    rows = list(compare(inputs.tables["cells"]))
    doubts = (
        one for row in rows if row["parameter"] == "kappa" for one in row["warnings"].split("; ")
    )
    for doubt in dict.fromkeys(filter(None, doubts)):
        warn(f"comparing kappa: {doubt}. See conditions.csv")
    yield from rows


def _cells_and_means(inputs: Inputs) -> Iterator[Row]:
    cells = inputs.tables["cells"]
    for mean in inputs.tables["conditions"].to_dict("records"):
        if not mean["cells"]:
            continue
        name = mean["parameter"]
        own = _measured(cells[cells.condition == mean["condition"]], name)
        names = {key: mean[key] for key in ("parameter", "unit", "condition")}
        names["label"] = inputs.study.samples_label
        values = {"y": own[name], "y_error": own[f"{name}_error"]}
        yield {"series": "cell", **names, **own[["sample", "status"]], **values}
        values = {"y": mean["mean"], "y_error": mean["mean_error"]}
        doubts = {key: mean.get(key) for key in ("low_95", "high_95", "p_value", "cells")}
        yield {"series": "mean", **names, **values, **doubts}


@Product.figure(_cells_and_means, needs=("cells", "conditions"), made="always")
def by_condition(table: Table) -> "style.Figure":
    """Each cell's fitted value with its standard error, as a cross if the fit was poor. Squares are
    the means, with 95% intervals. p is for the difference from the first condition, and is not
    corrected for the number of comparisons."""
    if table.empty:
        figure = style.panels(0.7, 2.9)[0]
        figure.suptitle("No cell\ncould be\nfitted", fontsize="medium")
        return figure
    parameters = dict(list(table.groupby("parameter", sort=False)))
    conditions = table.condition.unique()
    if "inside_viscosity" in parameters:  # the mean viscosity would show the same
        parameters.pop("viscosity", None)
    width = min(0.7 + 0.9 * len(conditions), 12)
    figure, panels = style.panels(width * len(parameters), 2.9, 1, len(parameters))
    for axes, (name, rows) in zip(panels, parameters.items(), strict=True):
        labels = []
        for place, condition in enumerate(conditions):
            own, look = rows[rows.condition == condition], style.look(place)
            cells = own.query("series == 'cell'")
            cells = cells.assign(x=place + np.linspace(-0.28, 0.08, len(cells) + 2)[1:-1])
            for status, marker in [("fitted", look["marker"]), ("poor fit", "x")]:
                shown = cells[cells.status == status]
                style.points(axes, shown, "x", "y", color=look["color"], marker=marker, capsize=0)
            labels.append(f"{condition}\n{len(cells)} {'cell' if len(cells) == 1 else 'cells'}")
            for mean in own.query("series == 'mean'").itertuples():
                half = None if math.isnan(mean.high_95) else mean.high_95 - mean.y
                axes.errorbar(place + 0.22, mean.y, half, color=style.INK, marker="s", capsize=3)
                if not math.isnan(mean.p_value):
                    labels[-1] += f"\np = {mean.p_value:.2g}"
        name_places(axes, labels)
        axes.set_ylabel(f"{COMPARED[name]} ({rows.unit.iloc[0]})")
    if table.label[0]:
        figure.suptitle(table.label[0], parse_math=False, fontsize="medium")
    return figure
