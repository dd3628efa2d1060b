"""Each lattice in its box: whole, above the percolation threshold and below it."""

from itertools import product
from typing import Any

import numpy as np

from ..model.case import Case
from ..model.clusters import spanning_links
from ..model.lattice import LATTICES
from ..plots import style
from ..plots.style import BLUE, GREY, INK
from ..study.product import Inputs, Product, with_error
from ..study.settings import Study
from ..tables import Table, column, from_columns, select

CAPTION = (
    "Each lattice in its periodic box: whole, and one frozen realization from FMC above and one "
    "below the threshold p_c, drawn on the lattice sites. A spanning cluster winds around the "
    "box."
)
LINKS: dict[str, tuple[str, dict[str, Any]]] = {
    "spanning": ("spanning cluster", {"color": BLUE, "linewidth": 2.0}),
    "intact": ("other intact links", {"color": INK, "linewidth": 0.8}),
    "broken": ("broken links", {"color": GREY, "linewidth": 0.5, "linestyle": ":"}),
}


def _cases(study: Study) -> dict[tuple[str, float], Case]:
    found = {}
    for name in (name for name in LATTICES if name in study.lattices):
        above, below = (LATTICES[name].threshold + step for step in (0.15, -0.15))
        for p in (1.0, min(round(above, 1), 0.95), max(round(below, 1), 0.05)):
            found[name, p] = with_error(study.case(study.box(name), "fmc", links={"p": p}), 0.01)
    return found


def _table(inputs: Inputs) -> Table:
    """The first replica's last network, whatever it is, drawn on the lattice sites."""
    rows = []
    for (lattice, p), result in inputs.results.items():
        graph, intact = result.case.network.graph(), result.snapshot().intact
        series = np.where(intact, "intact", "broken")
        series = np.where(spanning_links(graph, intact), "spanning", series)
        (x, y), (x2, y2) = graph.sites[graph.tail].T, (graph.sites[graph.tail] + graph.bonds).T
        panel = {"lattice": lattice, "p": p, "p_c": result.case.network.kind.threshold}
        rows += from_columns(**panel, series="box", x=0.0, y=0.0, x2=graph.box[0], y2=graph.box[1])
        rows += from_columns(**panel, series=series, x=x, y=y, x2=x2, y2=y2)
    return rows


def _panel(axes: "style.Axes", rows: Table) -> None:
    from matplotlib.collections import LineCollection

    (box,) = select(rows, series="box")
    size = np.array([box["x2"], box["y2"]])
    coordinates = [column(rows[1:], name) for name in ("x", "y", "x2", "y2")]
    ends = np.stack(coordinates, 1).reshape(-1, 2, 2)
    ends += np.linalg.norm(ends[0, 1] - ends[0, 0]) * np.array([0.25, 0.45])  # off the frame
    series = np.array([row["series"] for row in rows[1:]])
    for name, (_, marks) in LINKS.items():
        images = [ends[series == name] + size * lap for lap in product((-1, 0, 1), repeat=2)]
        axes.add_collection(LineCollection(list(np.concatenate(images)), **marks))
    axes.plot(*ends[:, 0].T, "o", color=INK, markersize=2.5, markerfacecolor="white")
    side = "" if box["p"] == 1 else " > p_c" if box["p"] > box["p_c"] else " < p_c"
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), aspect="equal", xlabel="$x$ (µm)")
    axes.set_title(f"{box['lattice']}, $p = {box['p']:g}{side}$", loc="right")
    axes.tick_params(direction="out", top=False, right=False)


def draw(table: Table) -> "style.Figure":
    from matplotlib.lines import Line2D

    boxes = select(table, series="box")
    heights = [box["y2"] / box["x2"] for box in boxes[::3]]
    size = style.TWO_COLUMNS, 1.3 + 2 * sum(heights)
    figure, axes = style.panels(*size, len(heights), 3, height_ratios=heights)
    for one, box in zip(axes, boxes, strict=True):
        _panel(one, select(table, lattice=box["lattice"], p=box["p"]))
    for one in axes[::3]:
        one.set_ylabel("$y$ (µm)")
    style.letter(axes)
    handles = [Line2D([], [], label=label, **marks) for label, marks in LINKS.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def products(study: Study) -> list[Product]:
    return [Product("networks", _table, CAPTION, draw, _cases)]
