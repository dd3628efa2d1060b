"""Many cells: a table of their fits, and a comparison of conditions with the cell as the unit."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..plots import style
from ..tables import Row, Table
from ..theory.parameters import PARAMETERS
from .product import Inputs, Product, warn
from .settings import Study
from .sheet import Sample, sheet_of

CELLS_CAPTION = "Each recording's parameters, or why it could not be fitted."
CONDITIONS_CAPTION = (
    "The mean of each parameter over a condition's cells, and its difference from the first "
    "condition. Errors come from the scatter between cells."
)
FIGURE_CAPTION = (
    "Each cell's fitted value with its standard error, as a cross if the fit was poor. Squares "
    "are the means over cells, with 95% intervals. p is from Welch's test against the first "
    "condition, and is not corrected for the number of comparisons."
)
COMPARED = {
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
OF_A_RECORDING = ("radius", "frames", "frames_used")
ENDINGS = ("", "_error", "_bound", "_low_95", "_high_95")  # of a parameter's columns
# Every column that cells.csv may have of its own, whether or not a study fills it.
OUR_COLUMNS = {"sample", "condition", "file", "status", "p_value", "warnings", "plot"}
OUR_COLUMNS |= {*OF_A_RECORDING, *(n + end for n in (*PARAMETERS, *COMPARED) for end in ENDINGS)}


def fit_file(output: str, sample: str) -> str:
    """Where one recording's fit is kept."""
    return f"{output.rstrip('/')}/cells/{sample}.json"


def _fit_files(study: Study) -> list[str]:
    return [fit_file(study.output, name) for name in sheet_of(study)]


def _remove_departed(study: Study, sheet: dict[str, Sample]) -> None:
    """Delete the fits of cells that left the sheet. A fit's log shows that the workflow made it."""
    logs = Path(study.output, "logs", "cells")
    # Files are compared, and not names, because some disks ignore case.
    listed = (logs / f"{name}.log" for name in sheet)
    current = {log.stat().st_ino for log in listed if log.exists()}
    for log in logs.glob("*.log"):
        if log.stem not in sheet and log.stat().st_ino not in current:
            summary = Path(fit_file(study.output, log.stem))
            for path in (summary, summary.with_suffix(".png"), log):
                path.unlink(missing_ok=True)


def _fit_columns(summary: Row) -> dict[str, Any]:
    if problem := summary.get("problem"):
        return {"status": "failed", "p_value": None, "warnings": problem}
    row = {"status": "poor fit" if summary["goodness"]["poor"] else "fitted"}
    for name, found in summary["parameters"].items():
        if found.get("determined", True):
            row[name], row[f"{name}_error"] = found["value"], found["error"]
        else:
            row[f"{name}_bound"] = found["bound"]
            row[f"{name}_low_95"], row[f"{name}_high_95"] = found["interval_95"]
    recording = summary.get("recording", {})
    row |= {key: recording[key] for key in OF_A_RECORDING if key in recording}
    row["p_value"] = summary["goodness"].get("p_value")
    return row | {"warnings": "; ".join(summary["warnings"])}


def _copied_columns(remarks: list[tuple[str, str]]) -> dict[str, tuple[str, str]]:
    """The user's columns by their names in cells.csv: as written, and then as keys for scripts."""
    names, taken = {}, OUR_COLUMNS | {name for remark in remarks for name in remark}
    for key, header in remarks:
        name = header
        while key in OUR_COLUMNS and (name in taken or name in names):
            name = f"sheet_{name}"
        if name != header:
            print(f"note: the sheet's '{header}' is '{name}' in cells.csv", file=sys.stderr)
        names[name] = (key, header)
    return names | {key: (key, header) for key, header in remarks if key not in OUR_COLUMNS}


def _cells(inputs: Inputs) -> Iterator[Row]:
    sheet = sheet_of(inputs.study)
    _remove_departed(inputs.study, sheet)
    samples = list(sheet.values())
    copied = _copied_columns(list(samples[0].remarks))
    for sample in samples:
        row = {"sample": sample.title, "condition": sample.condition, "file": sample.options.table}
        row |= _fit_columns(inputs.summaries[sample.name])
        if row["status"] == "failed":
            warn(f"{sample.title} is not fitted: {row['warnings']}")
        row["plot"] = f"cells/{sample.name}.png"
        yield row | {name: sample.remarks[remark] for name, remark in copied.items()}


def _mean(cells: Table, parameter: str) -> dict[str, Any]:
    """The mean over some cells, with Student's interval."""
    from scipy import special  # slow to load, and the Snakefile needs none

    mean, error = cells[parameter].mean(), cells[parameter].sem()
    half_width = special.stdtrit(max(len(cells) - 1, 1), 0.975) * error
    return {
        "poor_fits": (cells.status == "poor fit").sum(),
        "mean": mean,
        "mean_error": error,
        "low_95": mean - half_width,
        "high_95": mean + half_width,
        "scatter": cells[parameter].std(),
        "fit_error": np.sqrt(np.mean(cells[f"{parameter}_error"] ** 2)),
    }


def _welch(row: Row, reference: Row) -> dict[str, Any]:
    """The difference of two means, with no assumption that the conditions scatter alike."""
    from scipy import special

    difference = row["mean"] - reference["mean"]
    error = math.hypot(row["mean_error"], reference["mean_error"])
    found = {"reference": reference["condition"], "difference": difference}
    if not error > 0:
        return found
    freedom = error**4 / sum(
        one["mean_error"] ** 4 / (one["cells"] - 1) for one in (row, reference)
    )
    half_width = special.stdtrit(freedom, 0.975) * error
    return found | {
        "difference_error": error,
        "difference_low_95": difference - half_width,
        "difference_high_95": difference + half_width,
        "p_value": 2 * special.stdtr(freedom, -abs(difference) / error),
    }


def compare(cells: Table) -> Iterator[Row]:
    """A row for each parameter and condition, with its difference from the first condition.

    Each cell counts once, however well it was measured, and errors come from the scatter between
    cells. The fits' own errors are already part of that scatter. A cell that only bounds a
    parameter is left out of its mean, and listed under ``bounds``.
    """
    units = {name: one.unit for name, one in PARAMETERS.items()} | {"kappa_eta2": "kT³ s²/µm⁶"}
    cells = cells.reindex(columns=list(OUR_COLUMNS))
    for parameter in COMPARED:
        reference, unit = None, units[parameter.removeprefix("inside_")]
        for condition, group in cells.groupby("condition", sort=False):
            measured = group[group[f"{parameter}_error"] > 0]
            bounds = group.set_index("sample")[f"{parameter}_bound"].dropna()
            row = {"parameter": parameter, "unit": unit, "condition": condition}
            row |= {"cells": len(measured), "left_out": len(group) - len(measured)}
            if len(measured):
                row |= _mean(measured, parameter)
                if reference:
                    row |= _welch(row, reference)
                else:
                    reference = row
            if len(bounds):
                row["bounds"] = "; ".join(f"{sample}: {bound}" for sample, bound in bounds.items())
            if len(measured) or len(bounds):
                yield row


def _conditions(inputs: Inputs) -> Iterator[Row]:
    return compare(inputs.tables["cells"])


def _cells_and_means(inputs: Inputs) -> Iterator[Row]:
    cells = inputs.tables["cells"]
    for mean in inputs.tables["conditions"].to_dict("records"):
        if not mean["cells"]:
            continue
        name = mean["parameter"]
        own = cells[(cells.condition == mean["condition"]) & (cells[f"{name}_error"] > 0)]
        names = {key: mean[key] for key in ("parameter", "unit", "condition")}
        names["label"] = inputs.study.samples_label
        values = {"y": own[name], "y_error": own[f"{name}_error"]}
        yield {"series": "cell", **names, **own[["sample", "status"]], **values}
        doubts = {key: mean.get(key) for key in ("low_95", "high_95", "p_value", "cells")}
        yield {
            "series": "mean",
            **names,
            "y": mean["mean"],
            "y_error": mean["mean_error"],
            **doubts,
        }


def _draw_parameter(axes: "style.Axes", table: Table, conditions: list[str]) -> None:
    labels = []
    for place, condition in enumerate(conditions):
        own, look = table[table.condition == condition], style.look(place)
        cells = own.query("series == 'cell'")
        cells = cells.assign(x=place + np.linspace(-0.28, 0.08, len(cells) + 2)[1:-1])
        for status, marker in [("fitted", look["marker"]), ("poor fit", "x")]:
            shown = cells[cells.status == status]
            style.points(axes, shown, "x", "y", color=look["color"], marker=marker, capsize=0)
        labels.append(f"{condition}\n{len(cells)} {'cell' if len(cells) == 1 else 'cells'}")
        for mean in own.query("series == 'mean'").itertuples():
            half_width = None if math.isnan(mean.high_95) else mean.high_95 - mean.y
            axes.errorbar(place + 0.22, mean.y, half_width, color=style.INK, marker="s", capsize=3)
            if not math.isnan(mean.p_value):
                labels[-1] += f"\np = {mean.p_value:.2g}"
    axes.set_xticks(range(len(conditions)), labels, parse_math=False)
    first = table.iloc[0]
    axes.set(
        xlim=(-0.5, len(conditions) - 0.5), ylabel=f"{COMPARED[first.parameter]} ({first.unit})"
    )


def draw(table: Table) -> "style.Figure":
    """A panel for each parameter. Crosses are cells whose fit was poor."""
    if table.empty:
        figure, title = style.panels(0.7, 2.9)[0], "No cell\ncould be\nfitted"
    else:
        parameters, conditions = list(table.parameter.unique()), list(table.condition.unique())
        if {"inside_viscosity", "viscosity"} <= set(parameters):  # they would show the same
            parameters.remove("viscosity")
        width, title = min(0.7 + 0.9 * len(conditions), 12), table.label[0]
        figure, panels = style.panels(width * len(parameters), 2.9, 1, len(parameters))
        for axes, parameter in zip(panels, parameters, strict=True):
            _draw_parameter(axes, table[table.parameter == parameter], conditions)
    if title:
        figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure


def products(study: Study) -> Iterator[Product]:
    """Nothing, if the configuration names no sheet of samples."""
    if study.samples is None:
        return
    sheet, both = (study.samples,), ("cells", "conditions")
    yield Product("cells", _cells, CELLS_CAPTION, files=sheet, summaries=_fit_files, made="always")
    yield Product("conditions", _conditions, CONDITIONS_CAPTION, needs=("cells",), made="always")
    yield Product("by_condition", _cells_and_means, FIGURE_CAPTION, draw, needs=both, made="always")
