"""The intact net's spectrum with pinned and with mobile anchors."""

import numpy as np

from ..display import style
from ..display.style import DENSE, GREY, look, points
from ..model.case import Case
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, from_columns, select
from .runs import intact_net

CAPTION = (
    "The intact {lattice} net. (a) Its spectrum over a free membrane's, with pinned and with "
    "mobile anchors. (b) Their ratio, with standard errors."
)


def _cases(study: Study) -> dict[str, Case]:
    kinds = {"mobile": False, "pinned": True}
    return {name: intact_net.case(study, study.lattice, pinned) for name, pinned in kinds.items()}


def _table(inputs: Inputs) -> Table:
    mobile, pinned = (intact_net.modes(inputs.results[label]) for label in ("mobile", "pinned"))
    ratio = mobile["relative"] / pinned["relative"]
    error = ratio * np.hypot(*(one["relative_error"] / one["relative"] for one in (mobile, pinned)))
    waves = {name: mobile[name] for name in ("m", "n", "k")}
    return [
        *from_columns(series="mobile", **mobile),
        *from_columns(series="pinned", **pinned),
        *from_columns(series="ratio", **waves, relative=ratio, relative_error=error),
    ]


def draw(table: Table) -> "style.Figure":
    table = style.against_inverse_k(table)
    figure, (upper, lower) = style.panels(4.4, 5.0, 2, sharex=True, height_ratios=(3, 2))
    for index, (series, size) in enumerate([("pinned", 4.5), ("mobile", 2.5)]):
        marks = look(index) | DENSE | {"markersize": size, "label": f"{series} anchors"}
        points(upper, select(table, series=series), "1/k", "relative", **marks)
    points(lower, select(table, series="ratio"), "1/k", "relative", **look(2), **DENSE)
    lower.axhline(1, color=GREY, lw=0.6, zorder=0)
    upper.set(xscale="log", yscale="log", ylabel=style.OVER_FREE)
    upper.legend(loc="lower left")
    lower.set(xlabel=style.INVERSE_K, ylabel="mobile / pinned")
    style.letter([upper, lower])
    return figure


def products(study: Study) -> list[Product]:
    return [
        Product(
            "pinned_mobile", _table, CAPTION.format(lattice=study.lattice), draw=draw, cases=_cases
        )
    ]
