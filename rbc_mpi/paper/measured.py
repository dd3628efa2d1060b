"""What has been measured on red cells: published values, and the user's points for a figure.

We have no points of our own, and draw no stand-ins.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fitting import atp
from ..plots import style
from ..readers.reading import Reading
from ..readers.tables import POWER_NAMES, WAVENUMBER, read_measurement
from ..readers.text import Quantity
from ..study.product import Inputs, Product, warn
from ..study.settings import OWN_CURVES, Study
from ..tables import Row, Table

MICRONEWTON_PER_METRE = 243.0  # in kT/µm², at 25 °C


class Measured(NamedTuple):
    """A measured value. The range about it is our choice, and no part of its source."""

    label: str  # for an axis
    value: float
    low: float
    high: float
    source: str

    def verdict(self, value: float, error: float) -> str:
        """'yes' inside the range and 'no' outside, or 'edge' within two errors of its ends."""
        inside_by = min(value - self.low, self.high - value)
        if abs(inside_by) < 2 * error:
            return "edge"
        return "yes" if inside_by > 0 else "no"


def _within_two_deviations(label: str, mean: float, deviation: float, source: str) -> Measured:
    value, low, high = (MICRONEWTON_PER_METRE * (mean + n * deviation) for n in (0, -2, 2))
    return Measured(f"{label}\n($k_BT$/µm$^2$)", value, low, high, source)


MEASURES = {
    "flicker_tension": _within_two_deviations(
        "flicker tension", 0.5, 0.17, "Yoon et al., Biophys. J. 97, 1606 (2009), for discocytes"
    ),
    "shear_modulus": _within_two_deviations(
        "shear modulus", 2.5, 0.4, "Hénon et al., Biophys. J. 76, 1145 (1999)"
    ),
    # The range also holds the 1.48 of Betz et al.'s spectra, which atp_comparison.csv gives.
    "atp_effect": Measured(
        "rms height with ATP\nover that without",
        value=1.4,
        low=1.3,
        high=1.6,
        source="Monzel and Sengupta, J. Phys. D 49, 243002 (2016)",
    ),
    "dissipation": Measured(  # it is given as an order of magnitude
        "dissipation\n($k_BT$ / s µm$^2$)",
        value=1e4,
        low=1e4 / 3,
        high=1e4 * 3,
        source="Di Terlizzi et al., the abstract of the preprint arXiv:2302.08565v1",
    ),
}

RELATIVE_POWER = Quantity("relative power", f"relative|{POWER_NAMES}", ("",), "relative")
# For a figure: its key in ``overlays``, that table's columns, and whose points the paper shows.
OVERLAYS = {
    "intact_spectrum": ("spectrum", (WAVENUMBER, RELATIVE_POWER), "Zilker et al. (1987)"),
    "atp": ("atp", atp.COLUMNS, "Tuvia et al. (1998)"),
    "viscosity": ("viscosity", atp.VISCOSITY_COLUMNS, "Tuvia et al. (1997)"),
}


def _users_points(study: Study, figure: str) -> Row:
    """The series 'measured', from the table that the configuration names."""
    overlay, columns, _ = OVERLAYS[figure]
    file = getattr(study.overlays, overlay)
    data = read_measurement(Path(file), columns, Reading(), study.temperature)
    for note in data.notes:
        warn(note)
    if data.y_unit and overlay == "atp" and data.x[0] > 0:
        raise InputError(f"{file}: absolute heights need a row at zero ATP to be compared with")
    scale = data.y[data.x == data.x[0]].mean() if data.y_unit else 1.0
    return {
        "series": "measured",
        "k" if overlay == "spectrum" else overlay: data.x,
        "relative": data.y / scale,
        "relative_error": np.nan if data.error is None else data.error / scale,
    }


def with_overlay(figure: Product, study: Study) -> Product:
    """One of the ``OVERLAYS``, with the user's points in its table."""
    overlay, _, source = OVERLAYS[figure.name]
    caption = f"{figure.caption} The experimental points of {source} are absent: "
    caption += "they are not available."
    if not (file := getattr(study.overlays, overlay)):
        return replace(figure, caption=caption)

    def table(inputs: Inputs) -> Iterator[Row]:
        assert figure.table
        yield from figure.table(inputs)
        yield _users_points(inputs.study, figure.name)

    caption += f" Stars are the points in {Path(file).name}."
    return replace(figure, table=table, caption=caption, files=(file,))


def draw_overlay(axes: "style.Axes", table: Table, x: str) -> None:
    """The user's measured points, or a legend entry saying that there are none."""
    if len(rows := table.query("series == 'measured'")):
        star = {"color": style.INK, "marker": "*", "markerfacecolor": style.INK, "markersize": 6}
        style.points(axes, rows, x, "relative", label="measured", **star)
    else:
        axes.errorbar([], [], linestyle="none", label="(no experimental points)")


def check_tables(study: Study) -> None:
    """Read every table that the configuration names, to refuse a bad one before any simulation."""
    for figure, (overlay, *_) in OVERLAYS.items():
        if getattr(study.overlays, overlay):
            _users_points(study, figure)
    for options in study.fits:
        from ..fitting.fit import make_model  # scipy is slow to load

        if options.curves == OWN_CURVES:  # which are yet to be simulated
            options = options.model_copy(update={"curves": None, "curve": {}})
        make_model(options)
