"""The intact nets' spectra over the free one, and σ_eff(k)."""

from typing import Any

import numpy as np

from ..display import style
from ..display.style import DASHES, DENSE, GREY, line, look, points
from ..model.case import Case
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, distinct, from_columns, select
from .overlays import about_points, measured, overlay_files
from .runs import intact_net

CAPTION = (
    "Intact nets with mobile anchors, by FMC and the ratio estimator, for every wave of the "
    "paper's grid. (a) The spectrum over a free membrane's, with the lines of a uniform tension. "
    "(b) The tension that each mode implies. The spread at one k is dependence on direction. The "
    "grey line marks a wavelength of one anchor spacing A."
)
TENSIONS = {"square": r"$\sigma = \mu$", "hexagonal": r"$\sigma = \sqrt{3}\,\mu$"}


def _cases(study: Study) -> dict[str, Case]:
    return {lattice: intact_net.case(study, lattice) for lattice in study.lattices}


def _table(inputs: Inputs) -> Table:
    rows = []
    for lattice, result in inputs.results.items():
        modes = intact_net.modes(result)
        k = np.geomspace(0.5 * modes["k"].min(), 1.2 * modes["k"].max(), 120)
        relative, tension = intact_net.over_free(result.case, k)
        rows += from_columns(series="simulation", lattice=lattice, **modes)
        rows[-len(modes["k"])]["tension_bias"] = result.tension_bias  # of the longest wave
        rows += from_columns(
            series="theory", lattice=lattice, k=k, relative=relative, tension=tension
        )
    mesh = from_columns(series="mesh", k=2 * np.pi / inputs.study.network.spacing)
    return rows + mesh + measured(inputs.study, "spectrum")


def draw(table: Table) -> "style.Figure":
    table = style.against_inverse_k(table)
    figure, (upper, lower) = style.panels(4.4, 5.6, 2, sharex=True)
    for index, lattice in enumerate(distinct(select(table, series="theory"), "lattice")):
        found = select(table, series="simulation", lattice=lattice)
        expected = select(table, series="theory", lattice=lattice)
        marks = look(index) | {"marker": "s^Dv"[index % 4]} | DENSE
        label = TENSIONS.get(lattice, f"the {lattice} lattice's tension")
        curve = {"color": marks["color"], "ls": DASHES[index % len(DASHES)], "label": label}
        for axes, y in [(upper, "relative"), (lower, "tension")]:
            points(axes, found, "1/k", y, label=f"{lattice} net", **marks)
            line(axes, expected, "1/k", y, **curve)
    mesh = select(table, series="mesh")[0]["1/k"]
    for axes, foot in [(upper, 0.45), (lower, 0)]:  # the upper one stops short of the legend
        axes.axvline(mesh, foot, color=GREY, ls=DASHES[2], zorder=0)
    where: Any = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "ha": "right",
    }
    lower.annotate(r"$k = 2\pi/A$", (mesh, 0.6), (-4, 0), **where)
    style.overlay(upper, table, "1/k")
    upper.set(xscale="log", yscale="log", ylabel=style.OVER_FREE)
    upper.legend(loc="lower left")
    lower.set(xlabel=style.INVERSE_K, ylabel=r"$\sigma_\mathrm{eff}(k)$ ($k_BT$/µm$^2$)")
    style.letter([upper, lower])
    return figure


def products(study: Study) -> list[Product]:
    caption = CAPTION + about_points(study, "spectrum", "Zilker et al. (1987)")
    return [
        Product(
            "intact_spectrum",
            _table,
            caption,
            draw=draw,
            cases=_cases,
            files=overlay_files(study, "spectrum"),
            gaussian_theory=True,
        )
    ]
