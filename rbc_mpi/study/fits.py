"""The configuration's measurements: a figure for each fit, and a table of their parameters."""

import math
from collections.abc import Iterator

from ..fitting.summary import parameter_table
from ..plots import style
from ..tables import Row, Table
from .product import Inputs, Product
from .settings import OWN_CURVES, Study

CAPTION = (
    "The measurement and its fit, with the residuals below, and how κ and σ move when an end of "
    "the fitted range is moved. config/measurements/README.md gives the source and the caveats of "
    "the worked examples."
)
TABLE_CAPTION = (
    "The parameters of every fit, in kT and SI units, with 95% intervals. One that the data do not "
    "determine has only its bound."
)
COLUMNS = ["parameter", "value", "error", "unit", "low_95", "high_95", "determined"]
COLUMNS += ["si_value", "si_error", "si_unit"]


def _summary_files(study: Study) -> list[str]:
    return [f"{study.output.rstrip('/')}/fits/{options.name}.json" for options in study.fits]


def _parameters(inputs: Inputs) -> Iterator[Row]:
    for options in inputs.study.fits:
        summary = inputs.summaries[options.name]
        meaning = summary.get("network", {}).get("text", "")
        if kinetics := summary.get("kinetics"):
            meaning = f"Of slow and fast kinetics, {kinetics['preferred']} is preferred."
        found = parameter_table(summary["parameters"]).replace(math.inf, math.nan)  # open ends
        remarks = {"meaning": meaning, "warnings": "; ".join(summary["warnings"])}
        names = {"fit": options.name, "label": options.label}
        yield {**names, **found[COLUMNS], **remarks, "bound": found["bound"]}


def draw(table: Table) -> "style.Figure":
    from ..fitting import plot  # matplotlib is slow to load, and the Snakefile needs none

    return plot.draw(table)


def products(study: Study) -> Iterator[Product]:
    """A fit reads the user's files, and perhaps the study's own σ(p)."""
    for fit in study.fits:
        name, caption = f"fit_{fit.name}", f"{fit.label or fit.name}. {CAPTION}"
        needs = ("tension",) if fit.curves == OWN_CURVES else ()
        files = tuple(file for file in fit.files if not needs or file != OWN_CURVES)
        yield Product(name, None, caption, draw, needs=needs, files=files, made="always")
    if study.fits:
        yield Product("fits", _parameters, TABLE_CAPTION, summaries=_summary_files, made="always")
