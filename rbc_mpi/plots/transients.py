"""The rms height and the share of intact links against time, after the rates have changed."""

from collections.abc import Mapping, Sequence

from ..tables import Table
from . import style
from .style import GREY, joined, points


def draw_transients(shown: Mapping[str, tuple[Table, Sequence[float]]]) -> "style.Figure":
    """A column for each title, from a ``Transient``'s rows and the times in s of its changes."""
    count = len(shown)
    layout = {"sharex": "col", "sharey": "row", "height_ratios": (5, 2)}
    figure, axes = style.panels(2.2 + 2.4 * count, 3.8, 2, count, **layout)
    for index, (title, (table, changes)) in enumerate(shown.items()):
        height, share = axes[index], axes[count + index]
        in_nm = [row | {k: 1e3 * v for k, v in row.items() if "height" in k} for row in table]
        points(height, in_nm, "time", "rms_height", **joined(index))
        points(share, table, "time", "p", **joined(index))
        for time in changes:
            height.axvline(time, color=GREY, lw=0.6, zorder=0)
            share.axvline(time, color=GREY, lw=0.6, zorder=0)
        share.locator_params(axis="x", nbins=5)
        height.set_title(title)
        share.set(xlabel="time (s)", ylim=(-0.08, 1.08))
    axes[0].set_ylabel("rms height (nm)")
    axes[count].set_ylabel("share intact, $p$")
    return figure
