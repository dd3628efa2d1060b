"""Both lattices in their boxes: whole, above the percolation threshold and below it."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..tables import Table, column, select
from .style import BLUE, GREY, INK, TWO_COLUMNS, letter, panels

LINKS: dict[str, tuple[str, dict[str, Any]]] = {
    "spanning": ("spanning cluster", {"color": BLUE, "linewidth": 2.0}),
    "intact": ("other intact links", {"color": INK, "linewidth": 0.8}),
    "broken": ("broken links", {"color": GREY, "linewidth": 0.5, "linestyle": ":"}),
}


def _panel(axes: Axes, rows: Table) -> None:
    (box,) = select(rows, series="box")
    size = np.array([box["x2"], box["y2"]])
    ends = np.stack([column(rows[1:], name) for name in ("x", "y", "x2", "y2")], 1).reshape(
        -1, 2, 2
    )
    ends += np.linalg.norm(ends[0, 1] - ends[0, 0]) * np.array([0.25, 0.45])  # off the frame
    series = np.array([row["series"] for row in rows[1:]])
    for name, (_, style) in LINKS.items():
        images = [ends[series == name] + size * lap for lap in product((-1, 0, 1), repeat=2)]
        axes.add_collection(LineCollection(list(np.concatenate(images)), **style))
    axes.plot(*ends[:, 0].T, "o", color=INK, markersize=2.5, markerfacecolor="white")
    side = "" if box["p"] == 1 else " > p_c" if box["p"] > box["p_c"] else " < p_c"
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), aspect="equal", xlabel="$x$ (µm)")
    axes.set_title(f"{box['lattice']}, $p = {box['p']:g}{side}$", loc="right")
    axes.tick_params(direction="out", top=False, right=False)


def draw(table: Table) -> Figure:
    boxes = select(table, series="box")
    heights = [box["y2"] / box["x2"] for box in boxes[::3]]
    figure, axes = panels(TWO_COLUMNS, 1.3 + 2 * sum(heights), 2, 3, height_ratios=heights)
    for one, box in zip(axes, boxes, strict=True):
        _panel(one, select(table, lattice=box["lattice"], p=box["p"]))
    for one in axes[::3]:
        one.set_ylabel("$y$ (µm)")
    letter(axes)
    handles = [Line2D([], [], label=label, **style) for label, style in LINKS.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
