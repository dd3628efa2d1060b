"""The tables of a study's fits: those that it names, and a sheet of cells compared by condition."""

import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting.summary import parameter_table
from ..plots import style
from ..tables import Row, Table
from ..theory.parameters import PARAMETERS
from .drawing import name_places
from .product import Inputs, Product, caption_of, warn
from .settings import OWN_CURVES, Study
from .sheet import sheet_of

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
OF_A_RECORDING = ("radius", "frames", "frames_used")
ENDINGS = ("", "_error", "_bound", "_low_95", "_high_95")  # of a parameter's columns
# Every column that cells.csv may have of its own, whether or not a study fills it.
OUR_COLUMNS = {"sample", "condition", "file", "status", "p_value", "warnings", "plot"}
OUR_COLUMNS |= {"geometry", "geometry_certain"}
OUR_COLUMNS |= {*OF_A_RECORDING, *(n + end for n in (*PARAMETERS, *COMPARED) for end in ENDINGS)}


def fit_file(output: str, name: str, folder: str = "cells") -> str:
    """Where the summary of one fit is kept."""
    return f"{output.rstrip('/')}/{folder}/{name}.json"


def _parameters(inputs: Inputs) -> Iterator[Row]:
    """The parameters of every fit, in kT and SI units, with 95% intervals. One that the data do not
    determine has only its bound."""
    for options in inputs.study.fits:
        summary = inputs.summaries[options.name]
        meaning = summary.get("network", {}).get("text", "")
        if kinetics := summary.get("kinetics"):
            meaning = f"Of slow and fast kinetics, {kinetics['preferred']} is preferred."
        found = parameter_table(summary["parameters"]).replace(math.inf, math.nan)  # open ends
        numbers = found.drop(columns=["low_68", "high_68", "fixed", "bound"])
        remarks = {"meaning": meaning, "warnings": "; ".join(summary["warnings"])}
        names = {"fit": options.name, "label": options.label}
        yield {**names, **numbers, **remarks, "bound": found.bound}


def _draw_fit(table: Table) -> "style.Figure":
    """The measurement and its fit, with the residuals below. Any further panels show how κ and σ
    move with the ends of the range. config/measurements/README.md gives the source and the caveats
    of the worked examples."""
    from ..fitting import plot  # matplotlib is slow to load, and the Snakefile needs none

    return plot.draw(table)


def _cells(inputs: Inputs) -> Iterator[Row]:
    """Each recording's parameters, or why it could not be fitted."""
    sheet = sheet_of(inputs.study)
    # Delete the fits of cells that left the sheet. A fit's log shows that the workflow made it.
    # Files are compared, and not names, because some disks ignore case.
    logs = Path(inputs.study.output, "logs", "cells")
    current = {log.stat().st_ino for name in sheet if (log := logs / f"{name}.log").exists()}
    for log in logs.glob("*.log"):
        if log.stem not in sheet and log.stat().st_ino not in current:
            file = Path(fit_file(inputs.study.output, log.stem))
            for path in (file, file.with_suffix(".png"), log):
                path.unlink(missing_ok=True)

    # The user's columns get their names as written, and then again as keys for scripts.
    remarks = next(iter(sheet.values())).remarks
    copied, taken = {}, OUR_COLUMNS | {name for remark in remarks for name in remark}
    for key, header in remarks:
        name = header
        while key in OUR_COLUMNS and (name in taken or name in copied):
            name = f"sheet_{name}"
        if name != header:
            print(f"note: the sheet's '{header}' is '{name}' in cells.csv", file=sys.stderr)
        copied[name] = (key, header)
    copied |= {key: (key, header) for key, header in remarks if key not in OUR_COLUMNS}

    for sample in sheet.values():
        summary = inputs.summaries[sample.name]
        row: dict[str, Any] = {"sample": sample.title, "condition": sample.condition}
        row["file"] = sample.options.table
        if problem := summary.get("problem"):
            warn(f"{sample.title} is not fitted: {problem}")
            row |= {"status": "failed", "p_value": None, "warnings": problem}
        else:
            row["status"] = "poor fit" if summary["goodness"]["poor"] else "fitted"
            if geometry := summary.get("geometry"):
                row |= {"geometry": geometry["shape"], "geometry_certain": geometry["certain"]}
            for name, found in summary["parameters"].items():
                if found.get("determined", True):
                    row[name], row[f"{name}_error"] = found["value"], found["error"]
                else:
                    row[f"{name}_bound"] = found["bound"]
                    row[f"{name}_low_95"], row[f"{name}_high_95"] = found["interval_95"]
            recording = summary.get("recording", {})
            row |= {key: recording[key] for key in OF_A_RECORDING if key in recording}
            row["p_value"] = summary["goodness"].get("p_value")
            row["warnings"] = "; ".join(summary["warnings"])
        row["plot"] = f"cells/{sample.name}.png"
        yield row | {name: sample.remarks[remark] for name, remark in copied.items()}


def _measured(cells: Table, name: str) -> Table:
    """The cells that have a value of a parameter. A discocyte's tension is no measurement."""
    cells = cells.reindex(columns=list(OUR_COLUMNS))
    is_free = (cells.geometry != "discocyte") | (name != "tension")
    return cells[(cells[f"{name}_error"] > 0) & is_free]


def compare(cells: Table) -> Iterator[Row]:
    """A row for each parameter and condition, with its difference from the first condition.

    Each cell counts once, however well it was measured, and errors come from the scatter between
    cells. The fits' own errors are already part of that scatter. A cell that only bounds a
    parameter is left out of its mean, and listed under ``bounds``.
    """
    from scipy import special  # slow to load, and the Snakefile needs none

    units = {name: one.unit for name, one in PARAMETERS.items()} | {"kappa_eta2": "kT³ s²/µm⁶"}
    cells = cells.reindex(columns=list(OUR_COLUMNS))
    for name in COMPARED:
        first: dict[str, Any] = {}
        unit = units[name.removeprefix("inside_").removeprefix("apparent_")]
        for condition, group in cells.groupby("condition", sort=False):
            measured = _measured(group, name)
            row: dict[str, Any] = {"parameter": name, "unit": unit}
            row |= {"condition": condition, "cells": len(measured)}
            row["left_out"] = len(group) - len(measured)
            if len(measured):
                mean, error = measured[name].mean(), measured[name].sem()
                half = special.stdtrit(max(len(measured) - 1, 1), 0.975) * error  # by Student
                row["poor_fits"] = (measured.status == "poor fit").sum()
                row["mean"], row["mean_error"] = mean, error
                row["low_95"], row["high_95"] = mean - half, mean + half
                row["scatter"] = measured[name].std()
                row["fit_error"] = np.sqrt(np.mean(measured[f"{name}_error"] ** 2))
                if not first:
                    first = row
            if len(measured) and first is not row:
                gap, error = mean - first["mean"], math.hypot(error, first["mean_error"])
                row |= {"reference": first["condition"], "difference": gap}
                if error > 0:  # Welch's test, which lets the conditions scatter differently
                    terms = (one["mean_error"] ** 4 / (one["cells"] - 1) for one in (row, first))
                    freedom = error**4 / sum(terms)
                    half = special.stdtrit(freedom, 0.975) * error
                    row |= {"difference_error": error, "difference_low_95": gap - half}
                    row["difference_high_95"] = gap + half
                    row["p_value"] = 2 * special.stdtr(freedom, -abs(gap) / error)
            bounds = group.set_index("sample")[f"{name}_bound"].dropna()
            if len(bounds):
                row["bounds"] = "; ".join(f"{sample}: {bound}" for sample, bound in bounds.items())
            if len(measured) or len(bounds):
                yield row


def _conditions(inputs: Inputs) -> Iterator[Row]:
    """The mean of each parameter over a condition's cells, and its difference from the first
    condition. Errors come from the scatter between cells."""
    return compare(inputs.tables["cells"])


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
    the means over cells, with 95% intervals. p is from Welch's test against the first condition,
    and is not corrected for the number of comparisons."""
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


def products(study: Study) -> Iterator[Product]:
    """A fit reads the user's files, and perhaps the study's own σ(p)."""
    always = partial(Product, made="always")
    for fit in study.fits:
        caption = f"{fit.label or fit.name}. {caption_of(_draw_fit)}"
        needs = ("tension",) if fit.curves == OWN_CURVES else ()
        files = tuple(file for file in fit.files if not needs or file != OWN_CURVES)
        yield always(f"fit_{fit.name}", None, caption, _draw_fit, needs=needs, files=files)
    if study.fits:
        kept = [fit_file(study.output, fit.name, "fits") for fit in study.fits]
        yield always("fits", _parameters, caption_of(_parameters), summaries=lambda _: kept)
    if study.samples:

        def fitted(study: Study) -> list[str]:
            return [fit_file(study.output, name) for name in sheet_of(study)]

        yield always("cells", _cells, caption_of(_cells), files=(study.samples,), summaries=fitted)
        yield always("conditions", _conditions, caption_of(_conditions), needs=("cells",))
        yield by_condition
