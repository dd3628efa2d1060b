"""A measurement, its fit, and the panels that show whether to trust it."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plots import style
from ..plots.style import BLUE, GREY, INK, VERMILION, line, points
from ..tables import Table

SYMBOLS = {
    "kappa": r"$\kappa$",
    "tension": r"$\sigma$",
    "shear_modulus": "$G$",
    "viscosity": r"$\eta$",
    "active_force": "$F$",
    "kappa_eta2": r"$\kappa\eta^2$",
}
STRAIGHT = ("atp", "viscosity")  # the kinds whose axes are linear


def _series(table: Table, name: str, kind: str) -> Table:
    return table[(table.series == name) & (table.kind == kind)]


def _unit(cell: object) -> str:
    """A pure number's is empty, which a stored table gives back as missing."""
    return cell if isinstance(cell, str) else ""


def _x_axis(axes: Axes, data: Table, name: str = "") -> None:
    first, last = data.iloc[0], data.iloc[-1]
    unit = f" ({first.x_unit})" if _unit(first.x_unit) else ""
    axes.set_xlabel(name + first.x_name + unit)
    if first.kind not in STRAIGHT:
        axes.set_xscale("log")
        if last.x < 30 * first.x:
            style.plain_log_ticks(axes.xaxis)


def _spectrum(upper: Axes, lower: Axes, table: Table, kind: str) -> None:
    data, unused = (_series(table, name, kind) for name in ("data", "unused"))
    unused = unused[~unused.x.isin(data.x)]
    size = style.DENSE if len(data) > 60 else {}
    for rows, colour, label in [(unused, GREY, "not fitted"), (data, BLUE, "data")]:
        if len(rows):
            percent = rows.assign(y=100 * rows.residual, y_error=100 * rows.residual_error)
            points(upper, rows, "x", "y", color=colour, marker="o", label=label, **size)
            points(lower, percent, "x", "y", color=colour, marker="o", **size)
    if len(unused):  # the modes that are not fitted may be far off, and must not set the scale
        half_width = 100 * (data.residual.abs() + data.residual_error).max()
        lower.set_ylim(-2.5 * half_width, 2.5 * half_width)
        line(upper, _series(table, "beyond", kind), "x", "y", color=GREY, linestyle=":")
    line(upper, _series(table, "fit", kind), "x", "y", color=INK, label="fit", zorder=3)
    lower.axhline(0, color=GREY, lw=0.6, zorder=0)
    upper.set(ylabel=f"{data.y_name.iloc[0]} ({_unit(data.y_unit.iloc[0]) or 'relative'})")
    upper.set(yscale="linear" if kind in STRAIGHT else "log")
    upper.tick_params(labelbottom=False, which="both")
    lower.set(ylabel="ln(data/fit) (%)")
    lower.sharex(upper)
    _x_axis(lower, data)
    upper.legend()


def _decay(axes: Axes, rows: Table) -> None:
    for index, (mode, own) in enumerate(rows.groupby("mode", sort=False)):
        look = style.look(index)
        points(axes, own, "x", "y", label=f"mode {mode:g}" if mode else "height", **look)
        line(axes, own, "x", "model", color=look["color"])
    axes.set(xlabel="time apart (s)", ylabel="correlation", xscale="log")
    if rows.x.max() < 100 * rows.x.min():
        style.plain_log_ticks(axes.xaxis)
    axes.legend(title="points: data; lines: fit", title_fontsize=7)


def _residuals(axes: Axes, rows: Table) -> None:
    modes, frequency = rows["mode"].unique(), rows.x.unique()
    values = rows.y.to_numpy().reshape(len(modes), -1)
    between = np.sqrt(frequency[1:] * frequency[:-1])
    edges = [frequency[0], *between, frequency[-1]], np.append(modes, modes[-1] + 1) - 0.5
    mesh = axes.pcolormesh(*edges, values, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="(data − fit)/error", extend="both")
    axes.set(xlabel="frequency (Hz)", ylabel="mode $n$", xscale="log")
    if frequency[-1] < 100 * frequency[0]:
        style.plain_log_ticks(axes.xaxis)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _frames(axes: Axes, rows: Table) -> None:
    used = rows[rows.state == "used"]
    line(axes, used[used.y > 0], "x", "y", color=BLUE, lw=0.5, label="used")
    axes.axhline(used.limit.iloc[0], color=GREY, lw=0.6, linestyle="--")
    for state, look in [
        ("mistracked", {"marker": "x", "color": VERMILION}),
        ("lost", {"marker": "|", "color": INK}),
    ]:
        bad = rows.assign(y=rows.y.clip(lower=0.6))[rows.state == state]
        if len(bad):
            label = f"{bad['count'].iloc[0]:.0f} {state}"
            line(axes, bad, "x", "y", linestyle="none", label=label, **look)
    top = max(30, 6 * rows.y.max())
    axes.set(xlabel="time (s)", ylabel="deviation of a frame (standard deviations)")
    axes.set(yscale="log", ylim=(0.5, top))
    axes.legend(ncols=3, loc="upper center", handlelength=1, columnspacing=1)


def _change(axes: Axes, rows: Table) -> None:
    axes.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0)
    for index, (name, own) in enumerate(rows.groupby("parameter", sort=False)):
        line(axes, own, "x", "y", label=SYMBOLS[name], **style.look(index))
    limit = 1.3 * max(rows.y.abs().max(), 3)
    axes.set(xlabel="time (s)", ylabel="change in time (standard errors)", ylim=(-limit, limit))
    axes.legend(ncols=3, loc="upper center")


def _window(axes: Axes, rows: Table) -> None:
    points(axes, rows, "x", "y", **style.look(0))
    first = rows.iloc[0]
    axes.set(
        xlabel="middle of the window (s)", ylabel=f"{SYMBOLS[first.parameter]} ({first.y_unit})"
    )


def _range(axes: Axes, rows: Table, data: Table) -> None:
    for index, (end, own) in enumerate(rows.groupby("end", sort=False)):
        points(axes, own, "x", "y", label=f"{end} moved", **style.look(index))
    first = rows.iloc[0]
    fitted = first.model
    axes.axhline(fitted, color=GREY, lw=0.6, zorder=0)
    # A range that is too short to determine anything must not set the scale.
    half_width = 6 * np.median((rows.y - fitted).abs() + rows.y_error)
    low, high = axes.get_ylim()
    if half_width > 0:
        axes.set_ylim(max(low, fitted - half_width), min(high, fitted + half_width))
    axes.set_ylabel(f"{SYMBOLS[first.parameter]} ({first.y_unit})")
    _x_axis(axes, data, "end of the range: ")
    axes.legend()


def draw(table: Table) -> Figure:
    """Each series of data over its residuals, then a panel for each diagnostic that it has."""
    series = dict(list(table.groupby("series")))
    data, kinds = series["data"], series["data"].kind.unique()
    scans, windows = (
        list(table[table.series == name].groupby("parameter", sort=False)) if name in series else []
        for name in ("range", "window")
    )
    painters = {"decay": _decay, "residuals": _residuals, "frames": _frames, "change": _change}
    others = [name for name in painters if name in series]
    count = len(kinds) + len(others) + len(scans) + len(windows)
    columns = min(count, 3 if count % 3 == 0 else 4)
    rows = math.ceil(count / columns)
    figure = Figure((0.4 + 3.4 * columns, 0.4 + 3.3 * rows), layout="constrained")
    cells = iter(figure.add_gridspec(rows, columns))
    for kind in kinds:
        pair = next(cells).subgridspec(2, 1, height_ratios=(3, 1))
        _spectrum(figure.add_subplot(pair[0]), figure.add_subplot(pair[1]), table, kind)
    for name in others:
        painters[name](figure.add_subplot(next(cells)), series[name])
    for _, scan in scans:
        _range(figure.add_subplot(next(cells)), scan, data)
    for _, own in windows:
        _window(figure.add_subplot(next(cells)), own)
    figure.suptitle(str(table.label.iloc[0]), parse_math=False, fontsize="medium")
    return figure
