"""A measurement, its fit, and the panels that show whether to trust it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plots import style
from ..plots.style import BLUE, GREY, INK, VERMILION, derived, line, points
from ..tables import Table, column, distinct, select

SYMBOLS = {"kappa": r"$\kappa$", "tension": r"$\sigma$", "kappa_eta2": r"$\kappa\eta^2$"}
IN_PERCENT = ("residual", "residual_error")
STRAIGHT = ("atp", "viscosity")  # the kinds whose axes are linear


def _x_axis(axes: Axes, data: Table, name: str = "") -> None:
    first, unit = data[0], data[0]["x_unit"]
    axes.set_xlabel(name + first["x_name"] + (f" ({unit})" if unit else ""))
    if first["kind"] not in STRAIGHT:
        axes.set_xscale("log")
        if data[-1]["x"] < 30 * first["x"]:
            style.plain_log_ticks(axes.xaxis)


def _spectrum(upper: Axes, lower: Axes, table: Table, kind: str) -> None:
    data = select(table, series="data", kind=kind)
    size = style.DENSE if len(data) > 60 else {}
    unused = [row for row in select(table, series="unused") if row["x"] not in column(data, "x")]
    for rows, colour, label in [(unused, GREY, "not fitted"), (data, BLUE, "data")]:
        percent = [row | {k: row[k] and 100 * row[k] for k in IN_PERCENT} for row in rows]
        if rows:
            points(upper, rows, "x", "y", color=colour, marker="o", label=label, **size)
            points(lower, percent, "x", "residual", color=colour, marker="o", **size)
    if unused:  # the modes that are not fitted may be far off, and must not set the scale
        half_width = 100 * np.max(np.abs(column(data, "residual")) + column(data, "residual_error"))
        lower.set_ylim(-2.5 * half_width, 2.5 * half_width)
        line(upper, select(table, series="beyond"), "x", "y", color=GREY, linestyle=":")
    line(upper, select(table, series="fit", kind=kind), "x", "y", color=INK, label="fit", zorder=3)
    lower.axhline(0, color=GREY, lw=0.6, zorder=0)
    upper.set(ylabel=f"{data[0]['y_name']} ({data[0]['y_unit'] or 'relative'})")
    upper.set(yscale="linear" if kind in STRAIGHT else "log")
    upper.tick_params(labelbottom=False, which="both")
    lower.set(ylabel="ln(data/fit) (%)")
    lower.sharex(upper)
    _x_axis(lower, data)
    upper.legend()


def _decay(axes: Axes, rows: Table) -> None:
    for index, mode in enumerate(distinct(rows, "mode")):
        own, look = select(rows, mode=mode), style.look(index)
        points(axes, own, "x", "y", label=f"mode {mode}" if mode else "height", **look)
        line(axes, own, "x", "model", color=look["color"])
    axes.set(xlabel="time apart (s)", ylabel="correlation", xscale="log")
    if rows[-1]["x"] < 100 * rows[0]["x"]:
        style.plain_log_ticks(axes.xaxis)
    axes.legend(title="points: data; lines: fit", title_fontsize=7)


def _residuals(axes: Axes, rows: Table) -> None:
    modes, frequency = distinct(rows, "mode"), distinct(rows, "x")
    values = column(rows, "y").reshape(len(modes), -1)
    between = np.sqrt(np.multiply(frequency[1:], frequency[:-1]))
    edges = [frequency[0], *between, frequency[-1]], np.append(modes, modes[-1] + 1) - 0.5
    mesh = axes.pcolormesh(*edges, values, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="(data − fit)/error", extend="both")
    axes.set(xlabel="frequency (Hz)", ylabel="mode $n$", xscale="log")
    if frequency[-1] < 100 * frequency[0]:
        style.plain_log_ticks(axes.xaxis)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _frames(axes: Axes, rows: Table) -> None:
    used = select(rows, state="used")
    line(axes, [row for row in used if row["y"]], "x", "y", color=BLUE, lw=0.5, label="used")
    axes.axhline(used[0]["limit"], color=GREY, lw=0.6, linestyle="--")
    for state, look in [
        ("mistracked", {"marker": "x", "color": VERMILION}),
        ("lost", {"marker": "|", "color": INK}),
    ]:
        if bad := derived(select(rows, state=state), "y", lambda row: max(row["y"], 0.6)):
            line(axes, bad, "x", "y", linestyle="none", label=f"{bad[0]['count']} {state}", **look)
    top = max(30, 6 * column(rows, "y").max())
    axes.set(xlabel="time (s)", ylabel="deviation of a frame (standard deviations)")
    axes.set(yscale="log", ylim=(0.5, top))
    axes.legend(ncols=3, loc="upper center", handlelength=1, columnspacing=1)


def _range(axes: Axes, rows: Table, data: Table) -> None:
    for index, end in enumerate(distinct(rows, "end")):
        points(axes, select(rows, end=end), "x", "y", label=f"{end} moved", **style.look(index))
    fitted = rows[0]["model"]
    axes.axhline(fitted, color=GREY, lw=0.6, zorder=0)
    # A range that is too short to determine anything must not set the scale.
    half_width = 6 * np.median(np.abs(column(rows, "y") - fitted) + column(rows, "y_error"))
    low, high = axes.get_ylim()
    if half_width > 0:
        axes.set_ylim(max(low, fitted - half_width), min(high, fitted + half_width))
    axes.set_ylabel(f"{SYMBOLS[rows[0]['parameter']]} ({rows[0]['y_unit']})")
    _x_axis(axes, data, "end of the range: ")
    axes.legend()


def draw(table: Table) -> Figure:
    """Each series of data over its residuals, then a panel for each diagnostic that it has."""
    data, scan = select(table, series="data"), select(table, series="range")
    kinds, scanned = distinct(data, "kind"), distinct(scan, "parameter")
    painters = {"decay": _decay, "residuals": _residuals, "frames": _frames}
    others = [name for name in painters if select(table, series=name)]
    count = len(kinds) + len(others) + len(scanned)
    columns = 3 if count > 3 else count
    rows = -(-count // columns)
    figure = Figure((0.4 + 3.4 * columns, 0.4 + 3.3 * rows), layout="constrained")
    cells = iter(figure.add_gridspec(rows, columns))
    for kind in kinds:
        pair = next(cells).subgridspec(2, 1, height_ratios=(3, 1))
        _spectrum(figure.add_subplot(pair[0]), figure.add_subplot(pair[1]), table, kind)
    for name in others:
        painters[name](figure.add_subplot(next(cells)), select(table, series=name))
    for name in scanned:
        _range(figure.add_subplot(next(cells)), select(scan, parameter=name), data)
    figure.suptitle(str(table[0]["label"]), parse_math=False, fontsize="medium")
    return figure
