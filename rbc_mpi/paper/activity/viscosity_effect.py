"""Can any τ_cd give the paper's 20% effect of viscosity on the rms height?

If D falls as 1/η, a thicker fluid slows the membrane and the anchors alike, which is exactly the
same as faster links. So one curve of the height against the rate answers for every viscosity.
"""

from typing import Any

import numpy as np

from ... import theory
from ...fitting.network.net import Net
from ...model.case import Case
from ...plots import style
from ...plots.style import DASHES, GREY, INK, look, points
from ...study.product import Inputs, Product, ratio
from ...study.settings import Study
from ...tables import Row, Table, from_columns, select
from ..cell_patch import STRIP_WIDTH, cell_links, height_from_strip, patch_case, thickened

CAPTION = (
    "The drop of the rms height when the viscosity rises, for the paper's cell at each rate, with "
    "D ∝ 1/η and by the paper's route through a strip. (a) Ten times the viscosity, and the 2.3 "
    "times that a tenfold thicker outer fluid gives. Points come from runs at faster rates; dotted "
    "lines are the effective medium; the star is a run at the higher viscosity itself. (b) Ten "
    "times the viscosity for weak links that are driven, and for links in detailed balance."
)
STEP = 10 ** (1 / 3)  # from one rate to the next
RATES = tuple(2 * STEP**power for power in range(12))  # k_c + k_d in 1/s
FACTORS = (10.0, 2.3)  # with a cytoplasm of 6 mPa s, an outer fluid of 10 in place of 1 gives 2.3
CHECKED = RATES[5]
# Weak links, of which about two fifths are intact either way, at similar rates.
CONTROLS = {
    "driven": {"weak": 0.3, "p": 0.4, "k_d": 100},
    "detailed balance": {"weak": 0.3, "p": 0.95, "k_d": 100, "drive": 0},
}


def _cases(study: Study) -> dict[tuple[str | float, float], Case]:
    """Under the rate or the control's name, and the factor on the viscosity."""
    links: dict[str | float, dict[str, Any]] = {r: cell_links(study, 1 / r) for r in RATES}
    found = {}
    for name, one in (links | CONTROLS).items():
        found[name, 1.0] = case = patch_case(study, STRIP_WIDTH, one, error=1.5)
        if name == CHECKED or name in CONTROLS:
            found[name, 10.0] = thickened(case, 10, 10)
    return found


def _drop(thin: tuple[float, float], thick: tuple[float, float]) -> Row:
    value, error = ratio(*thick, *thin)
    return {"drop": 100 * (1 - value), "drop_error": 100 * error}


def _medium(study: Study, factor: float) -> Table:
    """The same from the effective medium, with the anchors' entropy."""
    network, cell, rates = study.network, study.cell, np.geomspace(RATES[0], RATES[-4], 40)
    if not network.diffusion:  # it is a theory of the anchors' motion
        return []
    p, net = cell_links(study, 1)["p"], Net(network)
    tension = [[cell.tension + net.tension(p, 1 / (s * r)) for r in rates] for s in (1, factor)]
    thin, thick = theory.rms_height_sum(tension, study.membrane.kappa, cell.length, 0.056)
    return from_columns(series="theory", factor=factor, rate=rates, drop=100 * (1 - thick / thin))


def _table(inputs: Inputs) -> Table:
    study, rows = inputs.study, []
    heights = {k: height_from_strip(run, study.cell.length) for k, run in inputs.results.items()}
    values, errors = np.transpose([heights[rate, 1.0] for rate in RATES])
    for factor in FACTORS:
        steps, part = divmod(round(np.log(factor) / np.log(STEP), 9), 1)
        for first, rate in enumerate(RATES[:-3]):  # between two rates, straight in their logarithm
            weights = np.zeros(len(RATES) + 1)
            weights[first + int(steps) + np.arange(2)] = 1 - part, part
            thick = weights[:-1] @ values, float(np.linalg.norm(weights[:-1] * errors))
            row = {"series": "faster links", "factor": factor, "rate": rate}
            rows.append(row | _drop(heights[rate, 1.0], thick))
        rows += _medium(study, factor)
    for name in (CHECKED, *CONTROLS):
        row = {"series": "thicker fluid", "rate": name} if name == CHECKED else {"series": name}
        rows.append(row | {"factor": 10} | _drop(heights[name, 1.0], heights[name, 10.0]))
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (curves, controls) = style.panels(6.4, 3.3, 1, 2, sharey=True, width_ratios=(3, 1))
    for index, factor in enumerate(FACTORS):
        rows, label = select(table, factor=factor), rf"$\eta \times {factor:g}$"
        simulated = select(rows, series="faster links")
        points(curves, simulated, "rate", "drop", label=label, **look(index))
        dotted = {"color": look(index)["color"], "linestyle": DASHES[2]}
        style.line(curves, select(rows, series="theory"), "rate", "drop", **dotted)
    star = {"color": INK, "marker": "*", "markersize": 7, "label": "in the thicker fluid itself"}
    points(curves, select(table, series="thicker fluid"), "rate", "drop", **star)
    curves.axhline(20, color=GREY, lw=0.8, label="the paper's 20%")
    curves.set(xscale="log", xlabel=style.SWITCHING_RATE, ylabel="drop of the rms height (%)")
    curves.legend(loc="upper left", bbox_to_anchor=(0, 0.93))
    for place, name in enumerate(CONTROLS):
        rows = [row | {"x": place} for row in select(table, series=name)]
        points(controls, rows, "x", "drop", **look(2 + place))
    controls.axhline(0, color=GREY, lw=0.6, zorder=0)
    controls.set_xticks(range(len(CONTROLS)), [name.replace(" ", "\n") for name in CONTROLS])
    controls.set_xlim(-0.6, len(CONTROLS) - 0.4)
    style.letter([curves, controls])
    return figure


def products(study: Study) -> list[Product]:
    scope: dict[str, Any] = {"on_request": True, "gaussian_theory": True, "only_for": "hexagonal"}
    return [Product("viscosity_effect", _table, CAPTION, draw, _cases, **scope)]
