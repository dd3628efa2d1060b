"""Rates and times: σ from slow to fast links, its convergence, and the modes' relaxation."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from .. import theory
from ..errors import InputError
from ..model.case import Case
from ..planning.plan import make_plan
from ..planning.resolution import grid_with
from ..planning.scales import scales_of
from ..plots import style
from ..settings.sections import SettingError
from ..study.drawing import GUIDE, LABELS, legend_of, panels, plot, with_legend
from ..study.product import (
    Inputs,
    Product,
    nominal_tension,
    rounded,
    with_error,
    with_steps,
)
from ..study.settings import Study
from ..study.tension import lattice_points, medium, over_intact, tension_columns
from ..tables import Row, Table, estimates

RATES = (20, 63, 200, 630, 2000, 6300)  # k_d in 1/s, two to a decade
THEORY_RATES = np.geomspace(5, 2e5, 47)  # k_c + k_d
# A run's p, k_d, and factors on the study's D and η. The intact net is in equilibrium, so that one
# run of it serves for every D and η.
Setting = tuple[float, float, float, float]
INTACT = (1.0, 0, 1, 1)


def _cases(settings: list[Setting], study: Study) -> dict[Setting, Case]:
    """A case for each setting, and the intact net that they are compared with."""
    found = {}
    for p, k_d, diffusion, viscosity in [INTACT, *settings]:
        case = study.case(
            study.box(study.lattice),
            links={"p": p, "k_d": k_d},
            network={"diffusion": study.network.diffusion * diffusion},
            membrane={"viscosity": study.membrane.viscosity * viscosity},
        )
        share = study.relative_error * (0.3 if p == 1 else 2)
        found[p, k_d, diffusion, viscosity] = with_error(case, share)
    return found


def _simulated(inputs: Inputs, setting: Setting) -> Row:
    """One run's σ(p)/σ(1) as a row."""
    result = inputs.results[setting]
    relative = over_intact(tension_columns(result), tension_columns(inputs.results[INTACT]))
    return {"series": "simulation", "p": setting[0], "rate": result.case.links.rate, **relative}


CUTS = (0.2, 0.5, 0.8)  # p
PLANE: list[Setting] = [(p, k_d, 1, 1) for p in CUTS for k_d in RATES[1::2]]


def _plane_table(inputs: Inputs) -> Iterator[Row]:
    case = inputs.results[INTACT].case
    yield from (_simulated(inputs, setting) for setting in PLANE)
    known = lattice_points(inputs.tables["tension"], case.network).query("k_d > 0")
    rates = {"p": known.p, "rate": known.k_d / (1 - known.p)}
    yield {"series": "simulation", **rates, **estimates(known, "relative")}
    for p in np.linspace(0, 1, 41).round(3):
        relative = medium(case, p, THEORY_RATES)
        yield {"series": "theory", "p": p, "rate": THEORY_RATES, "relative": relative}


@Product.figure(_plane_table, partial(_cases, PLANE), needs=("tension",), gaussian_theory=True)
def rate_plane(table: Table) -> "style.Figure":
    """The {lattice} net. (a) σ(p)/σ(1) by the any-rate theory, with contours every 0.1, and
    simulated points on the same colour scale. (b) Three cuts: lines are the theory, points the
    simulations."""
    figure, (plane, cuts) = panels(2, width_ratios=(1.1, 1))
    expected, found = table.query("series == 'theory'"), table.query("series == 'simulation'")
    values = expected.pivot(index="rate", columns="p", values="relative")
    p, rates, levels = values.columns, values.index, np.linspace(0, 1, 11)
    shades = plane.contourf(p, rates, values, np.linspace(0, 1.0001, 51), cmap="viridis")
    shades.set_edgecolor("face")
    plane.contour(p, rates, values, levels[1:-1], colors="white", linewidths=0.4)
    dots = plane.scatter(found.p, found.rate, 28, found.relative, edgecolors="white", zorder=3)
    dots.set(cmap="viridis", clim=(0, 1), linewidth=0.7)
    figure.colorbar(shades, ax=plane, ticks=levels[::2], pad=0.02)
    plane.set(yscale="log", xlabel=LABELS["p"], ylabel=LABELS["rate"], title=LABELS["relative"])
    plot(cuts, table[table.p.isin(CUTS)], "rate", "relative", "p", "$p = {}$".format, ylim=(0, 1))
    return with_legend(figure)


FLUID = {"diffusion": "$D = {:g}$ µm$^2$/s", "viscosity": r"$\eta = {:g}\ k_BT$ s/µm$^3$"}
FACTORS = [(1, 1), (0.1, 1), (10, 1), (1, 0.1), (1, 10)]
CROSSOVER: list[Setting] = [(0.5, k_d, *pair) for pair in FACTORS for k_d in RATES]


def _crossover_table(inputs: Inputs) -> Iterator[Row]:
    rates = THEORY_RATES[(RATES[0] < THEORY_RATES) & (4 * RATES[-1] > THEORY_RATES)]
    for setting in CROSSOVER:
        (p, k_d, diffusion, viscosity), case = setting, inputs.results[setting].case
        fluid = {"diffusion": case.network.diffusion, "viscosity": case.membrane.viscosity}
        fluid |= {"diffusion_factor": diffusion, "viscosity_factor": viscosity}
        yield {**_simulated(inputs, setting), **fluid}
        if k_d == RATES[0]:
            relative = medium(case, p, rates)
            yield {"series": "theory", "p": p, "rate": rates, "relative": relative, **fluid}


@Product.figure(_crossover_table, partial(_cases, CROSSOVER), gaussian_theory=True)
def crossover(table: Table) -> "style.Figure":
    """The crossover from slow to fast links in the {lattice} net at p = 0.5, for (a) three anchor
    diffusion constants and (b) three viscosities. Lines are the any-rate theory, which depends on D
    and not on η."""
    figure, axes = panels(2, sharey=True)
    table = table.query("series == 'simulation' or viscosity_factor == 1")
    for one, varied, held in zip(axes, FLUID, reversed(FLUID), strict=True):
        rows = table[table[f"{held}_factor"] == 1].sort_values([varied, "rate"])
        plot(one, rows, "rate", "relative", varied, FLUID[varied].format)
        one.legend(*legend_of([one]), loc="lower right")
    return figure


VARIED = {
    "step": "time step / the automatic one",
    "grid": "grid points per anchor spacing",
    "box": "box side / the study's",
}


def _convergence_cases(study: Study) -> dict[tuple[str, float, float, float], Case]:
    """Under what is varied, p, k_d, and the setting on the axis of ``VARIED``."""
    box = study.box(study.lattice)
    found: dict[tuple[str, float, float, float], Case] = {}
    for p, k_d in [(1.0, 0), (0.5, 200), (0.5, 10_000)]:
        case = with_error(study.case(box, links={"p": p, "k_d": k_d}), 0.4 * study.relative_error)
        step = make_plan(case).time_step
        for factor in (0.5, 1.0, 2.0, 4.0):
            with suppress(SettingError):  # unstable, or nearly
                other = case
                if factor != 1:
                    make_plan(case.changed(sampling={"time_step": 1.5 * factor * step}))
                    other = case.changed(sampling={"time_step": rounded(factor * step)})
                found["step", p, k_d, factor] = other
    for p in (1.0, 0.5):
        case = with_error(study.case(box, "fmc", links={"p": p}), 0.4 * study.relative_error)
        for density in (2, 3, 4, 8):
            grid = grid_with(case.network, density)
            found["grid", p, 0, density] = case.changed(sampling={"grid": grid})
        for factor in (0.5, 1, 2, 3):
            size = {"columns": max(2, round(factor * box.columns))}
            size["rows"] = 2 * max(1, round(factor * box.rows / 2))
            with suppress(InputError):  # as when half the box has no room for the defects
                resized = with_error(case.changed(network=size), 0.85 * study.relative_error)
                found["box", p, 0, factor] = resized
    return found


def _convergence_table(inputs: Inputs) -> Iterator[Row]:
    """``shift`` is the distance, in % of σ(1), from the finest step or grid or the largest box."""
    for trial, result in inputs.results.items():
        series = [other for other in inputs.results if other[:3] == trial[:3]]
        best = inputs.results[min(series) if trial[0] == "step" else max(series)]
        percent = 100 / nominal_tension(result.case)
        yield dict(zip(("varied", "p", "k_d", "setting"), trial, strict=True)) | {
            "method": result.case.method,
            "time_step": result.summary()["time_step"],
            "length": max(result.case.network.box),
            **tension_columns(result),
            "shift": percent * (result.tension - best.tension),
            "shift_error": percent * result.tension_error,
        }


@Product.figure(_convergence_table, _convergence_cases)
def convergence(table: Table) -> "style.Figure":
    """σ of the {lattice} net, less its value at (a) the shortest FSBD step, (b) the finest grid and
    (c) the largest box, the last two by FMC. The band is 0.1% of σ(1) each way. The grids of (b)
    are set, so they lack the automatic grid's subgrid correction. A larger box has a longer longest
    wave, so (c) also shows σ_eff(k) rising to its limit."""
    figure, axes = panels(3)
    for one, (varied, label) in zip(axes, VARIED.items(), strict=True):
        chosen = {"where": f"varied == '{varied}'", "xlabel": label}
        plot(one, table, "setting", "shift", ["p", "k_d"], style.links_label, joined=True, **chosen)
        one.axhspan(-0.1, 0.1, alpha=0.15, **GUIDE)
    axes[0].set_ylabel(r"shift of $\sigma$ (% of $\sigma(1)$)")
    return with_legend(figure)


def _relaxation_cases(study: Study) -> dict[tuple[float, float], Case]:
    intact = study.case(study.box(study.lattice))
    lag_time = rounded(scales_of(intact).membrane_time / 20, 2)
    found: dict[tuple[float, float], Case] = {}
    for p, k_d in [(1.0, 0), (0.5, 10_000), (0.5, 200), (0.5, 10), (0.2, 10)]:
        case = intact.changed(links={"p": p, "k_d": k_d})
        step = min(make_plan(case).time_step, lag_time)
        record = {"lags": 200, "lag_time": lag_time, "modes": 8}
        case = case.changed(sampling={"time_step": step}, record=record)
        duration = 200 * scales_of(case).membrane_time
        found[p, k_d] = with_steps(study, case, make_plan(case).warmup + duration / step)
    return found


def _relaxation_table(inputs: Inputs) -> Iterator[Row]:
    for (p, k_d), result in inputs.results.items():
        found, spectrum, membrane = result.correlations(), result.spectrum(), result.case.membrane
        place = {mode: i for i, mode in enumerate(zip(spectrum.m, spectrum.n, strict=True))}
        at = [place[mode] for mode in zip(found.m, found.n, strict=True)]
        tension = spectrum.tension[at]
        tau_m = theory.relaxation_time(found.k, membrane.kappa, tension, membrane.viscosity)
        tau_m_error = tau_m * spectrum.tension_error[at] / (membrane.kappa * found.k**2 + tension)
        ratio = found.time / tau_m
        error = np.hypot(found.time_error, ratio * tau_m_error) / tau_m
        measured = {name: getattr(found, name) for name in ("m", "n", "k", "time", "time_error")}
        expected = {"tau_m": tau_m, "tau_m_error": tau_m_error}
        yield {"p": p, "k_d": k_d, **measured, **expected, "ratio": ratio, "ratio_error": error}


@Product.figure(_relaxation_table, _relaxation_cases)
def relaxation(table: Table) -> "style.Figure":
    """The {lattice} net's longest modes. (a) Measured relaxation times (points), and τ_m at each
    mode's own σ_eff (lines). (b) Their ratio, with the series moved slightly apart in k. Times
    carry an error of first order in the step, which is up to a fifth of the shortest of them."""
    figure, (times, ratios) = panels(2)
    draw = partial(plot, x="k", by=["p", "k_d"], label=style.links_label)
    draw(times, table.assign(series="theory", time=1e3 * table.tau_m), y="time")
    draw(times, table.assign(**1e3 * table[["time", "time_error"]]), y="time")
    times.set(yscale="log", ylabel="relaxation time (ms)")
    order = table.groupby(["p", "k_d"], sort=False).ngroup()
    apart = table.assign(k=table.k + 0.1 * (order - order.mean()))
    draw(ratios, apart, y="ratio", ylabel=r"relaxation time / $\tau_m$")
    ratios.axhline(1, **GUIDE)
    return with_legend(figure)
