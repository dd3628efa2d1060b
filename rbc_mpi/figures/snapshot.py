"""The surface in three dimensions, with its anchors and links."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LightSource, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ..tables import Table, column, select
from .style import INK, VERMILION

SHEET = ListedColormap(colormaps["Blues_r"](np.linspace(0.25, 0.92, 128)))


def draw_surface(
    axes: Any,
    surface: tuple[np.ndarray, np.ndarray, np.ndarray],
    anchors: np.ndarray,
    links: dict[str, np.ndarray],
    reach: float,
) -> None:
    """Draw in µm. ``links`` holds [link, end, xyh] for "intact" and "broken", and |h| ≤ reach."""
    x, y, h = surface
    nano = np.array([1, 1, 1e3])
    colours = LightSource(300, 50).shade(
        h, SHEET, blend_mode="soft", vmin=-reach, vmax=reach, dx=x[0, 1] - x[0, 0],
        dy=y[1, 0] - y[0, 0], fraction=0.6,
    )  # fmt: skip
    stride = max(1, max(h.shape) // 120)
    axes.plot_surface(
        x, y, 1e3 * h, facecolors=colours, rstride=stride, cstride=stride, shade=False,
        linewidth=0, antialiased=False, rasterized=True, zorder=1,
    )  # fmt: skip
    for name, colour, dashes in [("intact", INK, "-"), ("broken", VERMILION, (0, (1.5, 1.2)))]:
        lines = Line3DCollection(
            links[name] * nano, colors=colour, linestyles=[dashes], linewidths=0.8, zorder=2
        )
        lines.set_label(f"{name} link")
        axes.add_collection(lines, autolim=False)
    axes.scatter(
        *(anchors * nano).T, s=12, c="white", edgecolors=INK, linewidths=0.6, depthshade=False,
        zorder=3, label="anchor",
    )  # fmt: skip
    axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", zlabel="$h$ (nm)")
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), zlim=(-1e3 * reach, 1e3 * reach))
    axes.set_box_aspect((np.ptp(x), np.ptp(y), 0.17 * np.ptp(y)), zoom=1.0)
    axes.zaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    axes.view_init(38, -55)
    axes.grid(False)


def surface_axes(figure: Figure) -> Any:
    """Axes that paint in the order given, so that the net is never hidden by the sheet."""
    return figure.add_axes((0.02, 0.04, 0.93, 1.0), projection="3d", computed_zorder=False)


def draw(table: Table) -> Figure:
    def places(series: str, *names: str) -> np.ndarray:
        return np.stack([column(select(table, series=series), name) for name in names], axis=-1)

    sheet = places("surface", "x", "y", "h")
    x, y, h = sheet.reshape(-1, np.unique(sheet[:, 0]).size, 3).transpose(2, 0, 1)
    links = {
        name: places(f"{name} link", "x", "y", "h", "x2", "y2", "h2").reshape(-1, 2, 3)
        for name in ("intact", "broken")
    }
    figure = Figure((5.4, 4.2))
    axes = surface_axes(figure)
    draw_surface(axes, (x, y, h), places("anchor", "x", "y", "h"), links, np.abs(h).max())
    figure.legend(loc="upper center", ncols=3)
    return figure
