"""The user's measured points for a figure. We have none of our own, and draw no stand-ins."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..fitting.kinds import atp
from ..fitting.readers.columns import WithoutFlags
from ..fitting.readers.measurement import read_measurement
from ..fitting.readers.quantities import POWER_NAMES, WAVENUMBER, Quantity
from ..study.product import Product
from ..study.settings import OWN_CURVES, Study
from ..tables import Table, from_columns

RELATIVE_POWER = Quantity("relative power", f"relative|{POWER_NAMES}", ("",), "relative")
KINDS = {
    "spectrum": (WAVENUMBER, RELATIVE_POWER),
    "atp": atp.COLUMNS,
    "viscosity": atp.VISCOSITY_COLUMNS,
}


def _measured(study: Study, kind: str) -> Table:
    """Rows of the series 'measured', or none if the configuration names no table."""
    name = getattr(study.overlays, kind)
    if name is None:
        return []
    data = read_measurement(Path(name), KINDS[kind], WithoutFlags(), study.temperature)
    for note in data.notes:
        print(f"warning: {note}", file=sys.stderr)
    if data.y_unit and kind == "atp" and data.x[0] > 0:
        raise InputError(f"{name}: absolute heights need a row at zero ATP to be compared with")
    scale = data.y[data.x == data.x[0]].mean() if data.y_unit else 1.0
    return from_columns(
        series="measured",
        **{"k" if kind == "spectrum" else kind: data.x},
        relative=data.y / scale,
        relative_error=np.nan if data.error is None else data.error / scale,
    )


def with_overlay(figure: Product, study: Study, kind: str, source: str) -> Product:
    """A figure in which the paper shows the points of ``source``, with the user's in its table."""
    note = f" The experimental points of {source} are absent: they are not available."
    if not (file := getattr(study.overlays, kind)):
        return replace(figure, caption=figure.caption + note)
    return replace(
        figure,
        table=lambda inputs: figure.table(inputs) + _measured(inputs.study, kind),
        caption=f"{figure.caption}{note} Stars are the points in {Path(file).name}.",
        files=(file,),
    )


def check_tables(study: Study) -> None:
    """Read every table that the configuration names, to refuse a bad one before any simulation."""
    for kind in KINDS:
        _measured(study, kind)
    for options in study.fits:
        from ..fitting.fit import make_model  # scipy is slow to load

        if options.curves == OWN_CURVES:  # which are yet to be simulated
            options = options.model_copy(update={"curves": None, "curve": {}})
        make_model(options)
