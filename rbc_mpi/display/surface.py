"""The surface in three dimensions, with its anchors and links."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LightSource, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from .frames import Scene
from .style import INK, VERMILION

SHEET = ListedColormap(colormaps["Blues_r"](np.linspace(0.25, 0.92, 128)))
TO_NM = np.array([1, 1, 1e3])  # heights only


def draw_scene(scene: Scene, tallest: float) -> Figure:
    """Draw a scene whose heights lie within ±``tallest`` µm."""
    figure, (x, y, h) = Figure((5.4, 4.2)), scene.surface
    # Painted in the order given, so that the sheet never hides the net.
    axes: Any = figure.add_axes((0.02, 0.06, 0.88, 0.95), projection="3d", computed_zorder=False)
    colours = LightSource(300, 50).shade(
        h,
        SHEET,
        blend_mode="soft",
        vmin=-tallest,
        vmax=tallest,
        dx=x[0, 1],
        dy=y[1, 0],
        fraction=0.6,
    )
    sheet = {"rstride": 1, "cstride": 1, "linewidth": 0, "antialiased": False, "rasterized": True}
    axes.plot_surface(x, y, 1e3 * h, facecolors=colours, shade=False, zorder=1, **sheet)
    fine = min(1.0, 16 / len(scene.anchors) ** 0.5)  # thinner marks for a large net
    for name, colour, dashes in [("intact", INK, "-"), ("broken", VERMILION, (0, (1.5, 1.2)))]:
        if len(ends := scene.links[name]):
            marks = {"colors": colour, "linestyles": [dashes], "linewidths": 0.8 * fine}
            axes.add_collection(Line3DCollection(ends * TO_NM, zorder=2, **marks), autolim=False)
        axes.plot([], [], color=colour, linestyle=dashes, label=f"{name} link")
    dots = {"c": "white", "edgecolors": INK, "linewidths": 0.6 * fine, "depthshade": False}
    axes.scatter(*(scene.anchors * TO_NM).T, s=12 * fine**2, zorder=3, label="anchor", **dots)
    axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", zlabel="$h$ (nm)")
    axes.set(xlim=(0, x.max()), ylim=(0, y.max()), zlim=(-1e3 * tallest, 1e3 * tallest))
    axes.set_box_aspect((x.max(), y.max(), 0.17 * max(x.max(), y.max())))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.zaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    axes.view_init(38, -55)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    figure.legend(loc="upper center", ncols=3)
    return figure
