"""Pictures that show which cell was tracked, and how well."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plots.style import GREY, ORANGE, panels
from .outline import Outline

if TYPE_CHECKING:
    from .track import Track

MOST_COLUMNS = 2000  # frames that the picture of the radii can show


def _show(axes: Axes, image: np.ndarray, outlines: list[Outline], seen: Any = True) -> None:
    low, high = np.nanquantile(image, [0.001, 0.999])
    axes.imshow(image, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", autoscale_on=False)
    for outline in outlines:
        points = np.where(seen, outline.points, np.nan)
        closed = np.append(points, points[0])
        axes.plot(closed.real, closed.imag, color=ORANGE, linewidth=0.6)


def draw_cells(image: np.ndarray, cells: list[Outline]) -> Figure:
    """Each cell with the number that ``--cell`` knows it by."""
    figure, (axes,) = panels(5, 0.5 + 4.5 * min(image.shape[0] / image.shape[1], 1.5))
    _show(axes, image, cells)
    for number, (centre, _) in enumerate(cells, 1):
        box = {"facecolor": "white", "edgecolor": ORANGE, "boxstyle": "circle"}
        axes.text(centre.real, centre.imag, str(number), ha="center", va="center", bbox=box)
    return figure


def draw_track(track: "Track", pictures: dict[int, np.ndarray]) -> Figure:
    """The contour on some frames, which ``pictures`` has by their rows, over all its radii."""
    figure = Figure((8, 5.6), layout="constrained")
    figure.suptitle(track.read[0], parse_math=False, fontsize="medium")
    grid, reach = figure.add_gridspec(2, len(pictures)), 1.4 * np.nanmax(track.radii)
    reach /= track.pixel_size or 1
    for column, (row, image) in enumerate(pictures.items()):
        axes, (x, y) = figure.add_subplot(grid[0, column]), track.centres[row]
        found = Outline(complex(x, y), track.radii[row] / (track.pixel_size or 1))
        _show(axes, image, [found], track.seen)
        axes.set_title(f"frame {track.frames[row]}{': lost' * bool(track.lost[row])}")
        if not track.lost[row]:
            axes.set_xlim(max(x - reach, 0) - 0.5, min(x + reach, image.shape[1]) - 0.5)
            axes.set_ylim(min(y + reach, image.shape[0]) - 0.5, max(y - reach, 0) - 0.5)

    axes, every = figure.add_subplot(grid[1, :]), -(-track.frames.size // MOST_COLUMNS)
    rows = track.frames - track.frames[0]  # which skip the frames that the film lacks
    shown_rows = rows % every == 0
    flicker = np.full((track.seen.size, rows[-1] // every + 1), np.nan)
    flicker[:, rows[shown_rows] // every] = (track.radii[shown_rows] - np.nanmean(track.radii, 0)).T
    flicker[~track.seen] = np.nan
    limit, (first, last) = np.nanquantile(np.abs(flicker), 0.995), track.frames[[0, -1]]
    extent = (first - 0.5, last + 0.5, 360, 0)
    shown = axes.imshow(flicker, "RdBu_r", aspect="auto", vmin=-limit, vmax=limit, extent=extent)
    axes.set(
        xlabel="frame (what is lost or hidden is grey)", ylabel="angle (degrees)", facecolor=GREY
    )
    unit = "µm" if track.pixel_size else "pixels"
    figure.colorbar(shown, ax=axes, label=f"radius − its mean over time ({unit})", pad=0.01)
    return figure
