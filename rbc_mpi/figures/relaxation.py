"""The long modes' relaxation times against τ_m."""

from math import nan

from matplotlib.figure import Figure

from ..tables import Table, select
from . import style
from .style import GREY, line, look, points

TIMES = ("time", "time_error", "tau_m")


def draw(table: Table) -> Figure:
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
