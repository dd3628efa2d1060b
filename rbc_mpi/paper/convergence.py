"""How σ depends on the time step, the grid and the box."""

from contextlib import suppress
from typing import NamedTuple

from ..errors import InputError
from ..model.case import Case
from ..planning.plan import make_plan
from ..planning.resolution import grid_with
from ..plots import style
from ..plots.style import GREY, joined, points
from ..settings.schema import SettingError
from ..study.expected import nominal_tension
from ..study.product import Inputs, Product, tension_columns, with_error
from ..study.settings import Study
from ..tables import Table, distinct, select

CAPTION = (
    "σ of the {} net, less its value at (a) the shortest FSBD step, (b) the finest grid "
    "and (c) the largest box, the last two by FMC. The band is 0.1% of σ(1) each way. The grids "
    "of (b) are set, so they lack the automatic grid's subgrid correction. A larger box has a "
    "longer longest wave, so (c) also shows σ_eff(k) rising to its limit."
)
AXES = {
    "step": "time step / the automatic one",
    "grid": "grid points per anchor spacing",
    "box": "box side / the study's",
}


class Trial(NamedTuple):
    """``setting`` is a factor on the automatic step, points a spacing, or a factor on the box."""

    varied: str
    p: float
    k_d: float
    setting: float


def _steps(case: Case) -> dict[float, Case]:
    step, found = make_plan(case).time_step, {1.0: case}
    for factor in (0.5, 2.0, 4.0):
        changed = case.changed(sampling={"time_step": float(f"{factor * step:.3g}")})
        try:
            make_plan(changed.changed(sampling={"time_step": 1.5 * factor * step}))
        except SettingError:  # unstable, or nearly
            continue
        found[factor] = changed
    return found


def _cases(study: Study) -> dict[Trial, Case]:
    box = study.box(study.lattice)
    found: dict[Trial, Case] = {}
    for p, k_d in [(1.0, 0), (0.5, 200), (0.5, 10_000)]:
        case = with_error(study.case(box, links={"p": p, "k_d": k_d}), 0.4 * study.relative_error)
        found |= {Trial("step", p, k_d, f): one for f, one in sorted(_steps(case).items())}
    for p in (1.0, 0.5):
        case = with_error(study.case(box, "fmc", links={"p": p}), 0.4 * study.relative_error)
        for density in (2, 3, 4, 8):
            grid = grid_with(case.network, density)
            found[Trial("grid", p, 0, density)] = case.changed(sampling={"grid": grid})
        for factor in (0.5, 1, 2, 3):
            size = {"columns": max(2, round(factor * box.columns))}
            size["rows"] = 2 * max(1, round(factor * box.rows / 2))
            with suppress(InputError):  # as when half the box has no room for the defects
                resized = with_error(case.changed(network=size), 0.85 * study.relative_error)
                found[Trial("box", p, 0, factor)] = resized
    return found


def _table(inputs: Inputs) -> Table:
    """``shift`` is the distance, in % of σ(1), from the finest step or grid or the largest box."""
    rows = []
    for trial, result in inputs.results.items():
        series = [other for other in inputs.results if other[:3] == trial[:3]]
        best = inputs.results[min(series) if trial.varied == "step" else max(series)]
        percent, summary = 100 / nominal_tension(result.case), result.summary()
        rows.append(
            trial._asdict()
            | {"method": result.case.method, "time_step": summary["time_step"]}
            | {"length": max(result.case.network.box)}
            | tension_columns(result)
            | {"shift": percent * (result.tension - best.tension)}
            | {"shift_error": percent * result.tension_error}
        )
    return rows


def draw(table: Table) -> "style.Figure":
    figure, axes = style.panels(style.TWO_COLUMNS, 3.0, 1, 3)
    kinds, handles = list(dict.fromkeys((row["p"], row["k_d"]) for row in table)), {}
    for one, (varied, label) in zip(axes, AXES.items(), strict=True):
        rows = select(table, varied=varied)
        for index, (p, k_d) in enumerate(kinds):
            if series := select(rows, p=p, k_d=k_d):
                name = style.links_label(p, k_d)
                handles[name] = points(one, series, "setting", "shift", **joined(index))
        one.axhspan(-0.1, 0.1, color=GREY, alpha=0.15, lw=0)
        one.set(xscale="log", xlabel=label)
        ticks = distinct(rows, "setting")
        one.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        one.set_xticks([], minor=True)
    axes[0].set_ylabel(r"shift of $\sigma$ (% of $\sigma(1)$)")
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=4)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    return [Product("convergence", _table, CAPTION.format(study.lattice), draw, _cases)]
