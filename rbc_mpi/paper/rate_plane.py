"""σ/σ(1) over the plane of p and switching rate, with three cuts through it."""

import numpy as np

from ..display import style
from ..display.style import DASHES, line, look, points
from ..model.case import Case
from ..study.expected import medium
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, column, distinct, from_columns, select
from .runs import rate_cases
from .runs.rate_cases import INTACT, RATES, THEORY_RATES, Setting

CAPTION = (
    "The {lattice} net. (a) σ(p)/σ(1) by the any-rate theory, with contours every 0.1, and "
    "simulated points on the same colour scale. (b) Three cuts: lines are the theory, points the "
    "simulations."
)
CUTS = (0.2, 0.5, 0.8)  # p


def _cases(study: Study) -> dict[Setting, Case]:
    return rate_cases.cases(study, [Setting(p, k_d) for p in CUTS for k_d in RATES[1::2]])


def _table(inputs: Inputs) -> Table:
    case = inputs.results[INTACT].case
    rows: Table = [
        rate_cases.simulated(inputs, setting) for setting in inputs.results if setting != INTACT
    ]
    box = {key: getattr(case.network, key) for key in ("lattice", "columns", "rows")}
    for row in select(inputs.tables["tension"], **box, network=None):
        if row["k_d"] > 0 and 0 < row["p"] < 1:
            point = {"series": "simulation", "p": row["p"], "rate": row["k_d"] / (1 - row["p"])}
            rows.append(point | {key: row[key] for key in ("relative", "relative_error")})
    for p in np.linspace(0, 1, 41).round(3):
        relative = medium(case, p, THEORY_RATES)
        rows += from_columns(series="theory", p=p, rate=THEORY_RATES, relative=relative)
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (plane, cuts) = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, width_ratios=(1.1, 1))
    expected, found = select(table, series="theory"), select(table, series="simulation")
    p, rates = distinct(expected, "p"), distinct(expected, "rate")
    values = column(expected, "relative").reshape(len(p), len(rates)).T
    levels = np.linspace(0, 1, 11)
    shades = plane.contourf(p, rates, values, np.linspace(0, 1.0001, 51), cmap="viridis")
    shades.set_edgecolor("face")
    plane.contour(p, rates, values, levels[1:-1], colors="white", linewidths=0.4)
    plane.scatter(
        column(found, "p"), column(found, "rate"), 28, column(found, "relative"), cmap="viridis",
        vmin=0, vmax=1, edgecolors="white", linewidths=0.7, zorder=3,
    )  # fmt: skip
    figure.colorbar(shades, ax=plane, ticks=levels[::2], pad=0.02)
    plane.set_title(style.RELATIVE_TENSION)
    plane.set(yscale="log", xlabel="share of intact links, $p$", ylabel=style.SWITCHING_RATE)

    for index, share in enumerate((0.8, 0.5, 0.2)):
        curve = {"color": look(index)["color"], "ls": DASHES[index]}
        line(cuts, select(expected, p=share), "rate", "relative", **curve)
        label = f"$p = {share}$"
        points(cuts, select(found, p=share), "rate", "relative", label=label, **look(index))
    cuts.set(xscale="log", xlabel=style.SWITCHING_RATE, ylabel=style.RELATIVE_TENSION, ylim=(0, 1))
    cuts.legend(loc="upper center", ncols=3, columnspacing=0.8, handletextpad=0.1)
    style.letter([plane, cuts])
    return figure


def products(study: Study) -> list[Product]:
    return [
        Product(
            "rate_plane",
            _table,
            CAPTION.format(lattice=study.lattice),
            draw=draw,
            cases=_cases,
            needs=("tension",),
            gaussian_theory=True,
        )
    ]
