"""The contours of one cell, with all that its film says of them; and their file."""

import io
import zipfile
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK, FORMAT = "rbc_mpi_track", 2  # the array that holds the version of the file's format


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

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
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
        from ..plots.style import drawn
        from .pictures import draw_track

        return drawn(lambda: draw_track(self, self._pictures), path)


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
