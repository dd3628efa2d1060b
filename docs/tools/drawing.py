"""Draw the schematic of the model: python -m docs.tools.drawing"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from .pages import DOCS

Point = tuple[float, float]

BILAYER, ANCHOR, FLUID = "#e9b44c", "#22303c", "#eef5fa"
INTACT, BROKEN, GREY = "#0072b2", "#d55e00", "#666666"
DASHED = (0, (2.5, 2))


def height(x: ArrayLike) -> np.ndarray:
    """The shape of the bilayer in the side view."""
    return 0.75 + 0.42 * np.sin(0.72 * np.asarray(x) - 0.6)


def arrow(axes: Axes, start: Point, end: Point, style: str = "-|>") -> None:
    shape = {"arrowstyle": style, "color": ANCHOR, "lw": 1.3, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=shape, zorder=5)


def label(axes: Axes, x: float, y: float, text: str, ha: str = "center", color: str = "k") -> None:
    axes.text(x, y, text, ha=ha, va="center", fontsize=12, color=color)


def spring(axes: Axes, start: np.ndarray, end: np.ndarray, color: str, turns: int = 7) -> None:
    """A zigzag with straight ends."""
    span = end - start
    along = np.r_[0, 0.12, np.linspace(0.15, 0.85, 2 * turns), 0.88, 1]
    aside = np.r_[0, 0, 0.1 * (-1) ** np.arange(2 * turns), 0, 0]
    normal = np.array([-span[1], span[0]]) / np.hypot(*span)
    axes.plot(*(start + np.outer(along, span) + np.outer(aside, normal)).T, color=color, lw=1.8)


def link(axes: Axes, start: np.ndarray, end: np.ndarray, intact: bool) -> None:
    """A spring between two anchors, or one that has let go of the second."""
    if intact:
        spring(axes, start, end, INTACT)
    else:
        spring(axes, start, start + 0.62 * (end - start) + [0, -0.3], BROKEN)


def side_view(axes: Axes) -> None:
    x = np.linspace(0, 11.6, 300)
    axes.add_patch(Rectangle((0, -1.25), 11.6, 3.85, color=FLUID, zorder=0))
    axes.fill_between(x, height(x) - 0.13, height(x) + 0.13, color=BILAYER, lw=0)
    axes.plot(x, height(x), color="white", lw=0.8)
    axes.plot([0, 11.6], [-0.85, -0.85], color=GREY, lw=1, ls=DASHED)
    places = np.array([0.7, 3.0, 5.5, 8.0, 10.7])
    feet = np.c_[places, height(places) - 0.48]
    for place, foot in feet:
        axes.plot([place] * 2, [foot, foot + 0.66], color=ANCHOR, lw=9, solid_capstyle="round")
    for index, intact in enumerate([True, True, False, True]):
        link(axes, feet[index], feet[index + 1], intact)

    label(axes, 0.15, 2.3, r"fluid on both sides, with viscosity $\eta$", ha="left", color=GREY)
    label(axes, 9.3, 1.95, "bilayer, with\n" r"bending modulus $\kappa$")
    arrow(axes, (9.3, 1.58), (9.3, float(height(9.3)) + 0.16), "-")
    label(axes, 5.5, 1.72, "anchor, with\n" r"diffusion constant $D$")
    arrow(axes, (5.0, 1.2), (6.0, 1.2), "<|-|>")
    label(axes, 1.7, -0.35, "intact link, with\n" r"spring constant $\mu$", color=INTACT)
    label(axes, 6.1, -0.62, "broken link", color=BROKEN)
    arrow(axes, (11.25, -0.85), (11.25, float(height(11.25)) - 0.13), "<|-|>")
    label(axes, 11.15, -0.3, r"height $h(\mathbf{r})$", ha="right")
    label(axes, 11.45, -1.06, "reference plane", ha="right", color=GREY)
    axes.set(xlim=(0, 11.6), ylim=(-1.25, 2.6))


def top_view(axes: Axes) -> None:
    columns, rows, pitch = 6, 4, np.sqrt(3) / 2
    random = np.random.default_rng(3)
    moved = random.normal(0, 0.06, (columns, rows, 2))
    intact = random.random((columns, rows, 3)) < 0.7
    box = Rectangle((-0.25, -pitch / 2), columns, rows * pitch, fc="#fdf3dc", ec=GREY, zorder=0)
    axes.add_patch(box)

    def place(i: int, j: int) -> np.ndarray:
        return np.array([i + j % 2 / 2, j * pitch]) + moved[i % columns, j % rows]

    for i in range(-1, columns + 1):
        for j in range(-1, rows + 1):
            neighbours = [(i + 1, j), (i + j % 2, j + 1), (i + j % 2 - 1, j + 1)]
            for holds, other in zip(intact[i % columns, j % rows], neighbours, strict=True):
                style = {"color": INTACT, "lw": 2} if holds else {"color": BROKEN, "ls": DASHED}
                axes.plot(*np.c_[place(i, j), place(*other)], **style)[0].set_clip_path(box)
            axes.plot(*place(i, j), "o", color=ANCHOR, ms=8, zorder=4)[0].set_clip_path(box)

    left, bottom, right, top = box.get_bbox().extents
    arrow(axes, (left, bottom - 0.2), (right, bottom - 0.2), "<|-|>")
    label(axes, (left + right) / 2, bottom - 0.45, "$L_x$")
    arrow(axes, (left - 0.2, bottom), (left - 0.2, top), "<|-|>")
    label(axes, left - 0.45, (bottom + top) / 2, "$L_y$")
    ends = np.array([place(2, rows - 1), place(3, rows - 1)])
    arrow(axes, (ends[0, 0], top + 0.17), (ends[1, 0], top + 0.17), "<|-|>")
    for x, y in ends:
        axes.plot([x, x], [y, top + 0.27], color=GREY, lw=0.8)
    label(axes, ends[1, 0] + 0.12, top + 0.2, "mean spacing $A$", ha="left")
    axes.set(xlim=(-0.95, 5.85), ylim=(-1.1, 3.45))


def rates(axes: Axes) -> None:
    for y, intact in [(2.6, True), (0.1, False)]:
        link(axes, np.array([1.0, y]), np.array([3.4, y]), intact)
        axes.plot([1.0, 3.4], [y, y], "o", color=ANCHOR, ms=10)
    label(axes, 2.2, 3.05, "intact, a share $p$ of the time", color=INTACT)
    label(axes, 2.2, -0.6, "broken, a share $1 - p$", color=BROKEN)
    arrow(axes, (2.0, 2.15), (2.0, 0.5))
    arrow(axes, (2.4, 0.5), (2.4, 2.15))
    label(axes, 1.85, 1.33, "breaks at\nthe rate $k_d$", ha="right")
    label(axes, 2.55, 1.33, "rejoins at\nthe rate $k_c$", ha="left")
    axes.set(xlim=(0, 4.4), ylim=(-1.1, 3.45))


def main() -> None:
    figure = Figure(figsize=(9, 7.1), layout="constrained")
    panels = figure.subplot_mosaic("aa;bc", width_ratios=[6.8, 4.4], height_ratios=[3.85, 4.55])
    titles = ["(a) From the side", "(b) From above: one periodic box", "(c) One link"]
    for axes, draw, title in zip(
        panels.values(), [side_view, top_view, rates], titles, strict=True
    ):
        draw(axes)
        axes.set_aspect("equal")
        axes.set_axis_off()
        axes.set_title(title, loc="left", fontsize=13, fontweight="bold")
    figure.savefig(DOCS / "figures/model.png", dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
