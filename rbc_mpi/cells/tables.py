"""Many cells: a table of their fits, and a comparison of conditions with the cell as the unit."""

import json
import math
import sys
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..fitting.inference.parameters import PARAMETERS
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..study.sources import Sources
from ..tables import Row, Table, column, distinct, select
from .sheet import Sample, sheet_of

CELLS_CAPTION = "Each recording's parameters, or why it could not be fitted."
CONDITIONS_CAPTION = (
    "The mean of each parameter over a condition's cells, and its difference from the first "
    "condition. Errors come from the scatter between cells."
)
COMPARED = (
    *("kappa", "tension", "viscosity", "inside_viscosity", "kappa_eta2", "n_c", "tau_cd"),
    *("active_force", "active_time"),
)
OF_A_RECORDING = ("radius", "frames", "frames_used")
ENDINGS = ("", "_error", "_bound", "_low_95", "_high_95")  # of a parameter's columns
# Every column that cells.csv may have of its own, whether or not a study fills it.
OUR_COLUMNS = {"sample", "condition", "file", "status", "p_value", "warnings", "plot"}
OUR_COLUMNS |= {*OF_A_RECORDING, *(n + end for n in (*PARAMETERS, *COMPARED) for end in ENDINGS)}


def fit_file(output: str, sample: str) -> str:
    """Where one recording's fit is kept."""
    return f"{output.rstrip('/')}/cells/{sample}.json"


def _summary(study: Study, sample: Sample) -> Row:
    path = Path(fit_file(study.output, sample.name))
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read. Delete it, and it will be made again") from None


def _remove_departed(study: Study, sheet: dict[str, Sample]) -> None:
    """Delete the fits of cells that left the sheet. A fit's log shows that the workflow made it."""
    logs = Path(study.output, "logs", "cells")
    # Files are compared, and not names, because some disks ignore case.
    listed = (logs / f"{name}.log" for name in sheet)
    current = {log.stat().st_ino for log in listed if log.exists()}
    for log in logs.glob("*.log"):
        if log.stem not in sheet and log.stat().st_ino not in current:
            summary = Path(fit_file(study.output, log.stem))
            Sources(study.output, summary, ()).forget()
            for path in (summary, summary.with_suffix(".png"), log):
                path.unlink(missing_ok=True)


def _results(summary: Row) -> Row:
    if problem := summary.get("problem"):
        return {"status": "failed", "p_value": None, "warnings": problem}
    row: Row = {"status": "poor fit" if summary["goodness"]["poor"] else "fitted"}
    for name, found in summary["parameters"].items():
        if found.get("determined", True):
            row |= {name: found["value"], f"{name}_error": found["error"]}
        else:
            low, high = found["interval_95"]
            row |= {f"{name}_bound": found["bound"]}
            row |= {f"{name}_low_95": low, f"{name}_high_95": high}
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


def _cells(inputs: Inputs) -> Table:
    sheet = sheet_of(inputs.study)
    _remove_departed(inputs.study, sheet)
    samples, rows = list(sheet.values()), []
    copied = _copied_columns(list(samples[0].remarks))
    for sample in samples:
        row: Row = {"sample": sample.title, "condition": sample.condition}
        row |= {"file": sample.options.table} | _results(_summary(inputs.study, sample))
        if row["status"] == "failed":
            print(f"warning: {sample.title} is not fitted: {row['warnings']}", file=sys.stderr)
        row["plot"] = f"cells/{sample.name}.png"
        rows.append(row | {name: sample.remarks[remark] for name, remark in copied.items()})
    return rows


def _welch(row: Row, reference: Row) -> Row:
    """The difference of two means, with no assumption that the conditions scatter alike."""
    from scipy import special

    difference = row["mean"] - reference["mean"]
    error = math.hypot(row["mean_error"], reference["mean_error"])
    found = {"reference": reference["condition"], "difference": difference}
    if not error > 0:
        return found
    terms = (one["mean_error"] ** 4 / (one["cells"] - 1) for one in (row, reference))
    freedom = error**4 / sum(terms)
    half_width = special.stdtrit(freedom, 0.975) * error
    found |= {"difference_error": error, "difference_low_95": difference - half_width}
    chance = 2 * special.stdtr(freedom, -abs(difference) / error)
    return found | {"difference_high_95": difference + half_width, "p_value": chance}


def measured_in(cells: Table, parameter: str) -> Table:
    """The cells in which a parameter was fitted and determined."""
    return [cell for cell in cells if cell.get(f"{parameter}_error")]


def _of_condition(cells: Table, parameter: str) -> Row:
    from scipy import special

    found = measured_in(cells, parameter)
    values, count = column(found, parameter), len(found)
    scatter = values.std(ddof=1) if count > 1 else math.nan
    mean, error = values.mean(), scatter / math.sqrt(count)
    half_width = special.stdtrit(max(count - 1, 1), 0.975) * error
    return {
        "cells": count,
        "left_out": len(cells) - count,
        "poor_fits": len(select(found, status="poor fit")),
        "mean": mean,
        "mean_error": error,
        "low_95": mean - half_width,
        "high_95": mean + half_width,
        "scatter": scatter,
        "fit_error": np.sqrt(np.mean(column(found, f"{parameter}_error") ** 2)),
    }


def compare(cells: Table) -> Table:
    """A row for each parameter and condition, with its difference from the first condition.

    Each cell counts once, however well it was measured, and errors come from the scatter between
    cells. The fits' own errors are already part of that scatter. A cell that only bounds a
    parameter is left out of its mean, and listed under ``bounds``.
    """
    units = {name: one.unit for name, one in PARAMETERS.items()} | {"kappa_eta2": "kT³ s²/µm⁶"}
    rows = []
    for parameter in COMPARED:
        own: Table = []
        for condition in distinct(cells, "condition"):
            group = select(cells, condition=condition)
            row: Row = {"parameter": parameter, "unit": units[parameter.removeprefix("inside_")]}
            row |= {"condition": condition, "cells": 0, "left_out": len(group)}
            if measured_in(group, parameter):
                row |= _of_condition(group, parameter)
                row |= _welch(row, own[0]) if own else {}
                own.append(row)
            bounded = [cell for cell in group if cell.get(f"{parameter}_bound")]
            if bounds := [f"{cell['sample']}: {cell[f'{parameter}_bound']}" for cell in bounded]:
                row["bounds"] = "; ".join(bounds)
            if row["cells"] or bounds:
                rows.append(row)
    return rows


def _conditions(inputs: Inputs) -> Table:
    return compare(inputs.tables["cells"])


def products(study: Study) -> list[Product]:
    """Nothing, if the configuration names no sheet of samples."""
    if study.samples is None:
        return []
    sheet = (study.samples,)
    cells = Product("cells", _cells, CELLS_CAPTION, files=sheet, per_sample=True, always=True)
    means = Product("conditions", _conditions, CONDITIONS_CAPTION, needs=("cells",), always=True)
    return [cells, means]
