"""The rms height and the share of intact links against time, after the rates have changed."""

from collections.abc import Mapping, Sequence

from ..tables import Table
from . import style
from .style import GREY, joined, points


def draw_transient(series: Mapping[str, Table], changes: Sequence[float]) -> "style.Figure":
    """Draw tables with the columns of a ``Transient``, and mark the times in s of the changes."""
    figure, (height, share) = style.panels(5.2, 4.2, 2, sharex=True, height_ratios=(5, 2))
    for index, (label, table) in enumerate(series.items()):
        in_nm = [
            row | {key: 1e3 * row[key] for key in ("rms_height", "rms_height_error")}
            for row in table
        ]
        points(height, in_nm, "time", "rms_height", label=label, **joined(index))
        points(share, table, "time", "p", **joined(index))
    for axes in (height, share):
        for time in changes:
            axes.axvline(time, color=GREY, lw=0.6, zorder=0)
    height.set_ylabel("rms height (nm)")
    share.set(xlabel="time (s)", ylabel="share intact, $p$", ylim=(-0.05, 1.05))
    if any(series):
        height.legend()
    return figure
