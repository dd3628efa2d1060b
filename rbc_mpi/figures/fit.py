"""A measurement, its fit and the residuals."""

from matplotlib.figure import Figure

from ..tables import Table, distinct, select
from . import style
from .style import BLUE, GREY, INK, line, points

AXES = {
    "atp": ("ATP", "rms height"),
    "viscosity": (r"$\eta$", "rms height"),
    "spectrum": ("$k$", r"$\langle|h_k|^2\rangle$"),
    "contour": ("$q$", r"$\langle|h(q)|^2\rangle$"),
    "psd": ("frequency", "power spectral density"),
}


def draw(table: Table) -> Figure:
    kinds = distinct(table, "kind")
    width = 0.4 + 3.6 * len(kinds)
    figure, axes = style.panels(width, 4.0, 2, len(kinds), sharex="col", height_ratios=(3, 1))
    for kind, upper, lower in zip(kinds, axes, axes[len(kinds) :], strict=False):
        data = select(table, series="data", kind=kind)
        percent = [
            row | {key: row[key] and 100 * row[key] for key in ("residual", "residual_error")}
            for row in data
        ]
        points(upper, data, "x", "y", color=BLUE, marker="o", label="data")
        line(upper, select(table, series="fit", kind=kind), "x", "y", color=INK, label="fit")
        points(lower, percent, "x", "residual", color=BLUE, marker="o")
        lower.axhline(0, color=GREY, lw=0.6, zorder=0)
        across, up = AXES[kind]
        upper.set(ylabel=f"{up} ({data[0]['y_unit'] or 'relative'})")
        lower.set(xlabel=f"{across} ({data[0]['x_unit']})", ylabel="ln(data/fit) (%)")
        if kind not in ("atp", "viscosity"):
            upper.set(xscale="log", yscale="log")
            if data[-1]["x"] < 30 * data[0]["x"]:
                style.plain_log_ticks(lower.xaxis)
        upper.legend()
    figure.suptitle(str(table[0]["label"]), parse_math=False, fontsize="medium")
    return figure
