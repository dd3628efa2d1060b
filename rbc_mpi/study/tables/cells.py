"""Many cells: a table of their fits, and a comparison of conditions with the cell as the unit."""

import difflib
import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...fitting.options import Options
from ...tables import Row, Table, column, distinct, select
from ..product import Inputs, Product
from ..samples import Sample
from ..settings import Study

if TYPE_CHECKING:
    pass

CELLS_CAPTION = "Each recording's parameters, or why it could not be fitted."
CONDITIONS_CAPTION = (
    "The mean of each parameter over a condition's cells, and its difference from the first "
    "condition. Errors come from the scatter between cells."
)
COMPARED = ("kappa", "tension", "viscosity", "inside_viscosity", "kappa_eta2", "n_c", "tau_cd")


def fit_file(output: str, sample: str) -> str:
    """Where one recording's fit is kept."""
    return f"{output.rstrip('/')}/cells/{sample}.json"


def _summary(study: Study, sample: Sample) -> Row:
    path = Path(fit_file(study.output, sample.name))
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read. Delete it, and it will be made again") from None


def _cells(inputs: Inputs) -> Table:
    rows = []
    for sample in inputs.study.sheet.values():
        summary = _summary(inputs.study, sample)
        row: Row = {"sample": sample.name, "condition": sample.condition}
        row |= {"file": sample.options.table, "status": "failed"}
        if problem := summary.get("problem"):
            print(f"warning: {sample.name} is not fitted: {problem}", file=sys.stderr)
        else:
            row["status"] = "poor fit" if summary["goodness"]["poor"] else "fitted"
        for name, found in summary.get("parameters", {}).items():
            if found.get("determined", True):
                row |= {name: found["value"], f"{name}_error": found["error"]}
        recording = summary.get("recording", {})
        row |= {
            key: recording[key] for key in ("radius", "frames", "frames_used") if key in recording
        }
        row |= {"p_value": summary.get("goodness", {}).get("p_value")}
        row |= {"warnings": problem or "; ".join(summary["warnings"])}
        rows.append(row | {key: cell for key, cell in sample.remarks.items() if key not in row})
    for key in dict.fromkeys(key for one in inputs.study.sheet.values() for key in one.remarks):
        for close in difflib.get_close_matches(key, Options.model_fields, n=1, cutoff=0.8):
            print(f"warning: the column '{key}' is no setting. Is it '{close}'?", file=sys.stderr)
    return rows


def _welch(row: Row, reference: Row) -> Row:
    """The difference of two means, with no assumption that the conditions scatter alike."""
    from scipy import special

    difference, error = (
        row["mean"] - reference["mean"],
        math.hypot(row["mean_error"], reference["mean_error"]),
    )
    found = {"reference": reference["condition"], "difference": difference}
    if not error > 0:
        return found
    freedom = error**4 / sum(
        one["mean_error"] ** 4 / (one["cells"] - 1) for one in (row, reference)
    )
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
    cells. The fits' own errors are already part of that scatter.
    """
    from ...fitting.parameters import PARAMETERS

    units = {name: one.unit for name, one in PARAMETERS.items()} | {"kappa_eta2": "kT³ s²/µm⁶"}
    rows = []
    for parameter in COMPARED:
        own: Table = []
        for condition in distinct(cells, "condition"):
            if measured_in(group := select(cells, condition=condition), parameter):
                row = {"parameter": parameter, "unit": units[parameter.removeprefix("inside_")]}
                row |= {"condition": condition} | _of_condition(group, parameter)
                own.append(row | (_welch(row, own[0]) if own else {}))
        rows += own
    return rows


def _conditions(inputs: Inputs) -> Table:
    return compare(inputs.tables["cells"])


def products(study: Study) -> list[Product]:
    """Nothing, if the configuration names no sheet of samples."""
    if study.samples is None:
        return []
    return [
        Product(
            "cells", _cells, CELLS_CAPTION, files=(study.samples,), per_sample=True, always=True
        ),
        Product("conditions", _conditions, CONDITIONS_CAPTION, needs=("cells",), always=True),
    ]
