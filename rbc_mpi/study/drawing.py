"""How a study's figures are drawn: panels side by side, with points and lines by group."""

from collections.abc import Callable, Sequence
from typing import Any

from ..plots import style
from ..tables import Table

# What an axis that shows one of these columns is called.
LABELS = {
    "dissipation": "dissipation ($k_BT$ / s µm$^2$)",
    "drop": "drop of the rms height (%)",
    "effective_energy": "effective energy ($k_BT$)",
    "frequency": "frequency (Hz)",
    "inverse_k": "$1/k$ (µm)",
    "k": "$k$ (µm$^{-1}$)",
    "p": "share of intact links, $p$",
    "rate": style.SWITCHING_RATE,
    "relative": style.RELATIVE_TENSION,
    "relative_rms_height": "rms height / the reference's",
    "relative_tension": r"$\sigma$ / the reference's",
    "response": r"$|\chi|$ (µm$^2$/$k_BT$)",
    "rms_height": "rms height (µm)",
    "tension": r"$\sigma$ ($k_BT$/µm$^2$)",
    "time": "time (s)",
    "work_per_cycle": "work for each cycle ($k_BT$)",
}
LOGARITHMIC = ("frequency", "inverse_k", "rate")  # along x
GUIDE: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "zorder": 0}  # a level to judge by
STAR: dict[str, Any] = {"color": style.INK, "marker": "*", "markersize": 7}


def panels(count: int, **options: Any) -> tuple["style.Figure", list["style.Axes"]]:
    """A figure with a row of panels, lettered if there are several."""
    figure, axes = style.panels(2.6 + 2.2 * count, 3.5, 1, count, **options)
    if count > 1:
        style.letter(axes)
    for one in axes[1:]:
        one.yaxis.label.set_visible(not options.get("sharey"))
    return figure, axes


def plot(
    axes: "style.Axes",
    table: Table,
    x: str,
    y: str,
    by: str | list[str] = "series",
    label: Callable[..., str] = str,
    *,
    where: str = "",
    joined: bool = False,
    **settings: Any,
) -> None:
    """Draw a column against another, in a colour for each group of rows.

    ``by`` is the column or columns that tell groups apart, and ``label`` names a group by them.
    Rows whose series is a theory or a limit make a line, and the others points with errors.
    ``where`` chooses among the rows once the colours are dealt, so that panels agree on them.
    """
    series = table.reindex(columns=["series"]).series.astype(str)
    table = table.assign(is_line=series.str.endswith(("theory", "limit")))
    groups = table.groupby([by] if isinstance(by, str) else by, sort=False, dropna=False)
    for index, (key, group) in enumerate(groups):
        rows = group.query(where) if where else group
        found, expected = rows[~rows.is_line], rows[rows.is_line]
        if len(expected):
            style.line(axes, expected, x, y, label=label(*key), **style.stroke(index))
        if len(found):
            look = style.joined(index) if joined else style.look(index)
            if len(found) > 40:
                look |= style.DENSE
            style.points(axes, found, x, y, label=label(*key), **look)
    scale = "log" if x in LOGARITHMIC else "linear"
    axes.set(**{"xlabel": LABELS.get(x), "ylabel": LABELS.get(y), "xscale": scale} | settings)


def name_places(axes: "style.Axes", names: Sequence[Any], **text: Any) -> None:
    """Write names, which may be the user's, under x = 0, 1, and so on."""
    axes.set_xticks(range(len(names)), list(map(str, names)), parse_math=False, **text)
    axes.set_xlim(-0.5, len(names) - 0.5)


def legend_of(panels: list["style.Axes"]) -> tuple[list[Any], list[str]]:
    """A legend's handles and labels. Lines and points of one name share an entry."""
    entries: dict[str, tuple[Any, ...]] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries[label] = (*entries.get(label, ()), handle)
    return list(entries.values()), list(entries)


def with_legend(figure: "style.Figure") -> "style.Figure":
    """Finish a figure: one legend below its panels, and more ticks on short logarithmic axes."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            if axis.get_scale() == "log" and 4 < high / low < 50:
                style.plain_log_ticks(axis)
    handles, labels = legend_of(figure.axes)
    if labels:
        letters = 16 * figure.get_figwidth()  # that fit into a row
        columns = max(1, int(letters / (max(map(len, labels)) + 4)))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    return figure
