"""The tables and figures of the fits that a study names."""

import math
from collections.abc import Iterator
from functools import partial

from ..fitting.summary import parameter_table
from ..plots import style
from ..tables import Row, Table
from .product import Inputs, Product, caption_of
from .settings import OWN_CURVES, Study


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
