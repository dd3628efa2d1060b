"""The configuration's measurements: a figure for each fit, and a table of their parameters."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..files import write_whole
from ..tables import Table, to_csv
from .product import Inputs, Product
from .settings import OWN_CURVES, NamedFit, Study, with_own_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..fitting.fit import Fit

CAPTION = (
    "The measurement and its fit, with the residuals below, and how κ and σ move when an end of "
    "the fitted range is moved. config/measurements/README.md gives the source and the caveats of "
    "the worked examples."
)
TABLE_CAPTION = (
    "The parameters of every fit, in kT and SI units, with 95% intervals. One that the data do not "
    "determine has only its bound."
)


def _fit(options: NamedFit, study: Study) -> "Fit":
    from ..fitting.fit import Fit  # scipy is slow to load, and the Snakefile needs none

    return Fit(with_own_curves(options, study.output))


def _plotted(options: NamedFit, inputs: Inputs) -> Table:
    fit = _fit(options, inputs.study)
    return fit.table() + fit.diagnostics()


def write_fit(options: NamedFit, table: Path, summary: Path) -> None:
    from ..fitting.fit import Fit

    fit = Fit(options)
    write_whole(summary, json.dumps(fit.summary(), indent=2))
    write_whole(table, to_csv(fit.table() + fit.diagnostics()))


def _parameters(inputs: Inputs) -> Table:
    rows = []
    for options in inputs.study.fits:
        summary = _fit(options, inputs.study).summary()
        meaning = summary.get("network", {}).get("text", "")
        if kinetics := summary.get("kinetics"):
            meaning = f"Of slow and fast kinetics, {kinetics['preferred']} is preferred."
        for name, found in summary["parameters"].items():
            low, high = found.get("interval_95", (None, None))
            determined = found.get("determined", True)
            hidden = {} if determined else {"value": None, "error": None}  # they would mean nothing
            rows.append(
                {"fit": options.name, "label": options.label, "parameter": name}
                | {key: (found | hidden)[key] for key in ("value", "error", "unit")}
                | {"low_95": low, "high_95": high, "determined": determined}
                | {f"si_{key}": value for key, value in (found["si"] | hidden).items()}
                | {"meaning": meaning, "warnings": "; ".join(summary["warnings"])}
                | {"bound": found.get("bound")}
            )
    return rows


def draw(table: Table) -> "Figure":
    from ..fitting import plot

    return plot.draw(table)


def _made_from(fits: Sequence[NamedFit], product: Product) -> Product:
    """A product of these fits reads the user's files, and perhaps our own σ(p)."""
    needs = ("tension",) * any(options.curves == OWN_CURVES for options in fits)
    files = (file for one in fits for file in one.files if not needs or file != OWN_CURVES)
    return replace(product, files=tuple(files), needs=needs, always=True)


def products(study: Study) -> list[Product]:
    """Nothing, if the configuration names no measurement."""
    found = []
    for one in study.fits:
        caption = f"{one.label or one.name}. {CAPTION}"
        figure = Product(f"fit_{one.name}", partial(_plotted, one), caption, draw)
        found.append(_made_from([one], figure))
    whole = _made_from(study.fits, Product("fits", _parameters, TABLE_CAPTION))
    return [*found, whole] if found else []
