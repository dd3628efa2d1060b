"""From slow to fast links: σ/σ(1) over the plane of p and rate, and as D and η move it."""

from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..plots import style
from ..plots.style import line, look, points, stroke
from ..study.expected import medium
from ..study.product import Inputs, Product, over_intact, with_error
from ..study.settings import Study
from ..tables import Row, Table, column, distinct, from_columns, select

PLANE_CAPTION = (
    "The {} net. (a) σ(p)/σ(1) by the any-rate theory, with contours every 0.1, and "
    "simulated points on the same colour scale. (b) Three cuts: lines are the theory, points the "
    "simulations."
)
CUTS = (0.2, 0.5, 0.8)  # p
CROSSOVER_CAPTION = (
    "The crossover from slow to fast links in the {} net at p = 0.5, for (a) three anchor "
    "diffusion constants and (b) three viscosities. Lines are the any-rate theory, which depends "
    "on D and not on η."
)
LABELS = {"diffusion": "$D = {:g}$ µm$^2$/s", "viscosity": r"$\eta = {:g}\ k_BT$ s/µm$^3$"}
RATES = (20, 63, 200, 630, 2000, 6300)  # k_d in 1/s, two to a decade
THEORY_RATES = np.geomspace(5, 2e5, 47)  # k_c + k_d


class Setting(NamedTuple):
    """D and η are factors on the study's."""

    p: float
    k_d: float
    diffusion: float = 1
    viscosity: float = 1


INTACT = Setting(1.0, 0)  # in equilibrium, so it serves for every D and η


def _cases(study: Study, settings: list[Setting]) -> dict[Setting, Case]:
    """A case for each setting, and the intact net that they are compared with."""
    found = {}
    for setting in [INTACT, *settings]:
        case = study.case(
            study.box(study.lattice),
            links={"p": setting.p, "k_d": setting.k_d},
            network={"diffusion": study.network.diffusion * setting.diffusion},
            membrane={"viscosity": study.membrane.viscosity * setting.viscosity},
        )
        found[setting] = with_error(case, study.relative_error * (0.3 if setting == INTACT else 2))
    return found


def _simulated(inputs: Inputs, setting: Setting) -> Row:
    """One run's σ(p)/σ(1) as a row."""
    result = inputs.results[setting]
    row: Row = {"series": "simulation", "p": setting.p, "rate": result.case.links.rate}
    return row | over_intact(result, inputs.results[INTACT])


def _plane_cases(study: Study) -> dict[Setting, Case]:
    return _cases(study, [Setting(p, k_d) for p in CUTS for k_d in RATES[1::2]])


def _plane_table(inputs: Inputs) -> Table:
    case = inputs.results[INTACT].case
    rows = [_simulated(inputs, setting) for setting in inputs.results if setting != INTACT]
    box = {key: getattr(case.network, key) for key in ("lattice", "columns", "rows")}
    for row in select(inputs.tables["tension"], **box, network=None):
        if row["k_d"] > 0 and 0 < row["p"] < 1:
            point = {"series": "simulation", "p": row["p"], "rate": row["k_d"] / (1 - row["p"])}
            rows.append(point | {key: row[key] for key in ("relative", "relative_error")})
    for p in np.linspace(0, 1, 41).round(3):
        relative = medium(case, p, THEORY_RATES)
        rows += from_columns(series="theory", p=p, rate=THEORY_RATES, relative=relative)
    return rows


def _draw_plane(table: Table) -> "style.Figure":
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
        line(cuts, select(expected, p=share), "rate", "relative", **stroke(index))
        label = f"$p = {share}$"
        points(cuts, select(found, p=share), "rate", "relative", label=label, **look(index))
    cuts.set(xscale="log", xlabel=style.SWITCHING_RATE, ylabel=style.RELATIVE_TENSION, ylim=(0, 1))
    cuts.legend(loc="upper center", ncols=3, columnspacing=0.8, handletextpad=0.1)
    style.letter([plane, cuts])
    return figure


def _crossover_cases(study: Study) -> dict[Setting, Case]:
    factors = [(1, 1), (0.1, 1), (10, 1), (1, 0.1), (1, 10)]
    return _cases(study, [Setting(0.5, k_d, *pair) for pair in factors for k_d in RATES])


def _crossover_table(inputs: Inputs) -> Table:
    rows: Table = []
    for setting, result in inputs.results.items():
        case = result.case
        fluid = {"diffusion": case.network.diffusion, "viscosity": case.membrane.viscosity}
        fluid |= {"diffusion_factor": setting.diffusion, "viscosity_factor": setting.viscosity}
        if setting != INTACT:
            rows.append(_simulated(inputs, setting) | fluid)
        if setting.k_d == RATES[0]:
            rates = THEORY_RATES[(RATES[0] < THEORY_RATES) & (4 * RATES[-1] > THEORY_RATES)]
            relative = medium(case, setting.p, rates)
            rows += from_columns(series="theory", p=0.5, rate=rates, relative=relative, **fluid)
    return rows


def _draw_crossover(table: Table) -> "style.Figure":
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (varied, label) in zip(axes, LABELS.items(), strict=True):
        for index, factor in enumerate((0.1, 1, 10)):
            factors = {f"{name}_factor": factor if name == varied else 1 for name in LABELS}
            found = select(table, series="simulation", **factors)
            text = label.format(found[0][varied])
            points(one, found, "rate", "relative", label=text, **look(index))
            if varied == "diffusion" or factor == 1:  # the theory knows no viscosity
                curve = select(table, series="theory", **factors)
                line(one, curve, "rate", "relative", **stroke(index))
        one.set(xscale="log", xlabel=style.SWITCHING_RATE)
        one.legend(loc="lower right")
    axes[0].set_ylabel(r"$\sigma(0.5)\,/\,\sigma(1)$")
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    plane = _plane_table, PLANE_CAPTION.format(study.lattice), _draw_plane, _plane_cases
    caption = CROSSOVER_CAPTION.format(study.lattice)
    crossover = _crossover_table, caption, _draw_crossover, _crossover_cases
    return [
        Product("rate_plane", *plane, needs=("tension",), gaussian_theory=True),
        Product("crossover", *crossover, gaussian_theory=True),
    ]
