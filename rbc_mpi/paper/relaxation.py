"""The long modes' relaxation times against τ_m, taken at each mode's measured σ_eff."""

from math import nan

from .. import theory
from ..model.case import Case
from ..planning.plan import make_plan
from ..planning.scales import scales_of
from ..plots import style
from ..plots.style import GREY, line, look, points
from ..study.product import Inputs, Product, with_steps
from ..study.settings import Study
from ..tables import Table, from_columns, select

CAPTION = (
    "The {} net's longest modes. (a) Measured relaxation times (points), and τ_m at each "
    "mode's own σ_eff (lines). (b) Their ratio, with the series moved slightly apart in k. Times "
    "carry an error of first order in the step, which is up to a fifth of the shortest of them."
)
LINKS = [(1.0, 0), (0.5, 10_000), (0.5, 200), (0.5, 10), (0.2, 10)]  # (p, k_d)
TIMES = ("time", "time_error", "tau_m")


def _cases(study: Study) -> dict[tuple[float, float], Case]:
    intact = study.case(study.box(study.lattice))
    lag_time = float(f"{scales_of(intact).membrane_time / 20:.2g}")
    found: dict[tuple[float, float], Case] = {}
    for p, k_d in LINKS:
        case = intact.changed(links={"p": p, "k_d": k_d})
        step = min(make_plan(case).time_step, lag_time)
        record = {"lags": 200, "lag_time": lag_time, "modes": 8}
        case = case.changed(sampling={"time_step": step}, record=record)
        duration = 200 * scales_of(case).membrane_time
        found[p, k_d] = with_steps(study, case, make_plan(case).warmup + duration / step)
    return found


def _table(inputs: Inputs) -> Table:
    rows = []
    for (p, k_d), result in inputs.results.items():
        found, spectrum, membrane = result.correlations(), result.spectrum(), result.case.membrane
        place = {mode: i for i, mode in enumerate(zip(spectrum.m, spectrum.n, strict=True))}
        at = [place[mode] for mode in zip(found.m, found.n, strict=True)]
        tension = spectrum.tension[at]
        tau_m = theory.relaxation_time(found.k, membrane.kappa, tension, membrane.viscosity)
        tau_m_error = tau_m * spectrum.tension_error[at] / (membrane.kappa * found.k**2 + tension)
        ratio = found.time / tau_m
        error = (found.time_error**2 + (ratio * tau_m_error) ** 2) ** 0.5 / tau_m
        measured = {name: getattr(found, name) for name in ("m", "n", "k", "time", "time_error")}
        expected = {"tau_m": tau_m, "tau_m_error": tau_m_error}
        rows += from_columns(p=p, k_d=k_d, **measured, **expected, ratio=ratio, ratio_error=error)
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (times, ratios) = style.panels(style.TWO_COLUMNS, 3.4, 1, 2)
    kinds = list(dict.fromkeys((row["p"], row["k_d"]) for row in table))
    for index, (p, k_d) in enumerate(kinds):
        rows = select(table, p=p, k_d=k_d)
        in_ms = [row | {name: 1e3 * (row[name] or nan) for name in TIMES} for row in rows]
        line(times, in_ms, "k", "tau_m", color=look(index)["color"], lw=0.6)
        points(times, in_ms, "k", "time", label=style.links_label(p, k_d), **look(index))
        aside = 0.1 * (index - (len(kinds) - 1) / 2)  # so that the error bars stay apart
        moved = [row | {"k": row["k"] + aside} for row in rows]
        points(ratios, moved, "k", "ratio", **look(index))
    ratios.axhline(1, color=GREY, lw=0.6, zorder=0)
    times.set(yscale="log", xlabel="$k$ (µm$^{-1}$)", ylabel="relaxation time (ms)")
    style.plain_log_ticks(times.yaxis)
    ratios.set(xlabel="$k$ (µm$^{-1}$)", ylabel=r"relaxation time / $\tau_m$")
    figure.legend(loc="outside lower center", ncols=3)
    style.letter([times, ratios])
    return figure


def products(study: Study) -> list[Product]:
    return [Product("relaxation", _table, CAPTION.format(study.lattice), draw, _cases)]
