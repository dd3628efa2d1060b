"""The contours of one cell, with all that its film says of them; their file and pictures."""

import io
import math
import zipfile
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import write_whole
from ..plots import style

MARK, FORMAT = "rbc_mpi_track", 2  # the array that holds the version of the file's format
MOST_COLUMNS = 2000  # frames that the picture of the radii can show


@dataclass(frozen=True, repr=False, eq=False)
class Track:
    """One cell's contour in every frame of a film, from :func:`track`.

    Attributes:
        radii: [frame, angle], in ``unit``. The angles are equally spaced, and turn from x towards
            y. A lost frame's radii are NaN.
        seen: [angle], where the film shows the edge clearly. A fit uses only these radii.
        centres: [frame, 2], the x and y that they are measured from, in pixels.
        frames: Each frame's number in the film, from 0. They jump where its files' numbers do.
        transfer: [mode], the share of each mode's amplitude that the pixels and the tracker leave.
        edge_width: In ``unit``: the range of the edge's brightness over its steepest slope. The
            optics cannot have blurred the contour by more.
        look: ``"ring"``, ``"filled"`` or ``"halo"``.
        read: What was taken from the film or worked out from it, in phrases.
        warnings: Reasons to doubt the contours.
        pixel_size: In µm, or None if it is not known.
        times: Each frame's own time in s, or None if the film has none.
        frame_rate: In Hz, or None if the film does not state it. A video does not.
        playback_rate: That at which a video plays, in Hz. ``times`` are then those of playback.
        exposure: In s, or None if the film does not state it.
    """

    radii: np.ndarray
    seen: np.ndarray
    centres: np.ndarray
    frames: np.ndarray
    transfer: np.ndarray
    edge_width: float
    look: str
    read: list[str]
    warnings: list[str]
    pixel_size: float | None = None
    times: np.ndarray | None = None
    frame_rate: float | None = None
    playback_rate: float | None = None
    exposure: float | None = None
    _pictures: dict[int, np.ndarray] = field(default_factory=dict)  # some frames, by their rows

    @property
    def unit(self) -> str:
        """That of the radii: ``"um"``, or ``"px"`` if the pixel size is not known."""
        return "um" if self.pixel_size else "px"

    @property
    def lost(self) -> np.ndarray:
        """[frame]: whether the cell could not be tracked in it."""
        return np.isnan(self.radii[:, 0])

    def __repr__(self) -> str:
        (frames, angles), radius = self.radii.shape, np.nanmean(self.radii)
        size = f"radius {radius:.4g} {self.unit}"
        return f"Track({frames} frames of {angles} radii, {self.lost.sum()} lost, {size})"

    def save(self, path: str | PathLike[str]) -> Path:
        """Write it as an npz file, with an array for each attribute that is known.

        Args:
            path: The file. One that is there is replaced.

        Returns:
            Its path, which ``fit("movie", …)`` takes.

        Example:
            >>> import rbc_mpi
            >>> film = rbc_mpi.synthetic_film("short.tif", frames=20)
            >>> print(rbc_mpi.track(film).save("contours.npz"))
            contours.npz
        """
        stored = {one.name: getattr(self, one.name) for one in fields(self) if one.name[0] != "_"}
        known = {name: value for name, value in stored.items() if value is not None}
        arrays: dict[str, Any] = known | {"unit": self.unit, MARK: FORMAT}
        np.savez(content := io.BytesIO(), **arrays)
        write_whole(Path(path), content.getbuffer())
        return Path(path)

    def plot(self, path: str | PathLike[str] | None = None) -> "style.Figure":
        """Draw the contour on the first, middle and last frames, and its radii against time.

        Args:
            path: A PNG, PDF or SVG file to save the plot in.

        Returns:
            The matplotlib figure, which shows itself in a notebook.

        Example:
            >>> import rbc_mpi
            >>> film = rbc_mpi.synthetic_film("short.tif", frames=20)
            >>> figure = rbc_mpi.track(film).plot("contours.png")
        """
        return style.drawn(lambda: _draw_track(self, self._pictures), path)


def holds_a_track(path: Path) -> bool:
    """Whether :meth:`Track.save` has written this file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{MARK}.npy" in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def load_track(path: Path) -> Track:
    """The track in a file that :func:`holds_a_track`."""
    try:
        with np.load(path, allow_pickle=False) as file:
            version, arrays = int(file[MARK]), dict(file)
        if version > FORMAT:
            raise InputError(f"{path}: was written by a later rbc-mpi. Upgrade to read it")
        if version == 1:
            arrays["seen"] = np.ones(arrays["radii"].shape[1], bool)
            if "a video" in arrays["read"] and "frame_rate" in arrays:
                arrays["playback_rate"] = arrays.pop("frame_rate")
        found = {one.name: arrays[one.name] for one in fields(Track) if one.name in arrays}
        plain = {key: v.tolist() for key, v in found.items() if v.dtype.kind == "U" or not v.ndim}
        plain["warnings"] = arrays["warnings"].tolist()  # which has no type if it is empty
        track = Track(**found | plain)
        frames, angles = track.radii.shape
        shapes = track.frames.shape, track.seen.shape, track.transfer.shape
        if shapes != ((frames,), (angles,), (angles // 2 + 1,)):
            raise ValueError("its radii no longer match its frames or its transfer function")
    except InputError:
        raise
    except Exception as error:  # numpy, zipfile and zlib each raise their own kinds
        raise InputError(f"{path}: cannot be read: it is damaged ({str(error)[:80]})") from None
    return track


def _show(axes: "style.Axes", image: np.ndarray, contours: list[np.ndarray]) -> None:
    """An image with closed lines through points x + iy, which NaN breaks."""
    low, high = np.nanquantile(image, [0.001, 0.999])
    axes.imshow(image, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", autoscale_on=False)
    for points in contours:
        closed = np.append(points, points[0])
        axes.plot(closed.real, closed.imag, color=style.ORANGE, linewidth=0.6)


def draw_cells(image: np.ndarray, cells: list[np.ndarray]) -> "style.Figure":
    """Each cell's points x + iy, with the number that ``--cell`` knows it by."""
    figure, (axes,) = style.panels(5, 0.5 + 4.5 * min(image.shape[0] / image.shape[1], 1.5))
    _show(axes, image, cells)
    for number, points in enumerate(cells, 1):
        centre = points.mean()
        box = {"facecolor": "white", "edgecolor": style.ORANGE, "boxstyle": "circle"}
        axes.text(centre.real, centre.imag, str(number), ha="center", va="center", bbox=box)
    return figure


def _draw_track(track: Track, pictures: dict[int, np.ndarray]) -> "style.Figure":
    """The contour on some frames, which ``pictures`` has by their rows, over all its radii."""
    figure = style.blank_figure(8, 5.6)
    figure.suptitle(track.read[0], parse_math=False, fontsize="medium")
    grid, size = figure.add_gridspec(2, len(pictures)), track.pixel_size or 1
    reach = 1.4 * np.nanmax(track.radii) / size
    directions = np.exp(2j * np.pi * np.arange(track.seen.size) / track.seen.size)
    for column, (row, image) in enumerate(pictures.items()):
        axes, (x, y) = figure.add_subplot(grid[0, column]), track.centres[row]
        points = complex(x, y) + track.radii[row] / size * directions
        _show(axes, image, [np.where(track.seen, points, np.nan)])
        axes.set_title(f"frame {track.frames[row]}{': lost' if track.lost[row] else ''}")
        if not track.lost[row]:
            axes.set_xlim(max(x - reach, 0) - 0.5, min(x + reach, image.shape[1]) - 0.5)
            axes.set_ylim(min(y + reach, image.shape[0]) - 0.5, max(y - reach, 0) - 0.5)

    axes, every = figure.add_subplot(grid[1, :]), math.ceil(track.frames.size / MOST_COLUMNS)
    rows = track.frames - track.frames[0]  # which skip the frames that the film lacks
    shown_rows = rows % every == 0
    flicker = np.full((track.seen.size, rows[-1] // every + 1), np.nan)
    flicker[:, rows[shown_rows] // every] = (track.radii[shown_rows] - np.nanmean(track.radii, 0)).T
    flicker[~track.seen] = np.nan
    limit, (first, last) = np.nanquantile(np.abs(flicker), 0.995), track.frames[[0, -1]]
    extent = (first - 0.5, last + 0.5, 360, 0)
    shown = axes.imshow(flicker, "RdBu_r", aspect="auto", vmin=-limit, vmax=limit, extent=extent)
    axes.set(xlabel="frame (what is lost or hidden is grey)", ylabel="angle (degrees)")
    axes.set_facecolor(style.GREY)
    unit = "µm" if track.pixel_size else "pixels"
    figure.colorbar(shown, ax=axes, label=f"radius − its mean over time ({unit})", pad=0.01)
    return figure
