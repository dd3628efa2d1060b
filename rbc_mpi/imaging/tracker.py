"""From a film to one cell's contours: find it, learn its edge, follow it, and say what is amiss."""

import re
from itertools import islice
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from rich import progress
from rich.console import Console
from scipy import ndimage

from ..errors import InputError, WhichCellError
from ..plots.style import drawn
from ..settings.reader import Document
from ..settings.sections import validate
from .film import Film, open_film
from .finding import SMALLEST, as_image, changes_only_in_height, find_cells, sensor_for
from .following import follower_for, transfer_function
from .outline import Outline, measure_profile
from .settings import Tracking
from .track import Track, draw_cells
from .usable import Inspection, usable

FOR_FINDING, FIRST_FRAMES = 5, 10  # frames in which the cell is found, and its edge is learnt
JUDGED = 500  # frames after which it is clear whether the edge moves
WATCHED = 100  # frames that show what the camera does, and at whose end a cell is sought again
POINT = re.compile(r"[(\[]?\s*(\d+(?:\.\d*)?)\s*[,; ]\s*(\d+(?:\.\d*)?)\s*[)\]]?")


def track(images: str | PathLike[str] | ArrayLike, **options: Any) -> Track:
    """Find a cell's contour in every frame of a film.

    Args:
        images: A TIFF, AVI, MP4, cine, ND2, LIF or npy file, a folder of frames, or an array
            [frame, y, x].
        **options: The flags of ``rbc-mpi track``, with underscores: ``pixel_size=0.1`` in µm,
            ``look="halo"``, ``cell=2`` or ``cell=(64, 80)``, ``frame_range``, ``channel``,
            ``plane`` and ``series``.

    Returns:
        The :class:`Track`, which ``fit("movie", …)`` takes.

    Raises:
        InputError: If the file or an option is wrong, or it is not clear which cell is meant.

    Example:
        >>> import rbc_mpi
        >>> found = rbc_mpi.track(rbc_mpi.synthetic_film("short.tif", frames=20))
        >>> print(found.look, found.radii.shape, f"{found.radii.mean():.1f} {found.unit}")
        halo (20, 168) 4.0 um
    """
    settings = validate(Tracking, Document(options))
    return track_film(open_film(images, settings), settings)


def track_film(film: Film, settings: Tracking) -> Track:
    """As :func:`track`, for a film that is open."""
    tracker = CellTracker(film, _first_sight(film, (settings.cell or "").strip()), settings)
    console = Console(stderr=True)
    quiet = not (console.is_terminal or console.is_jupyter)
    shown: dict[str, Any] = {"console": console, "transient": True, "disable": quiet}
    for frame in progress.track(film.frames(), "tracking", film.count, **shown):
        tracker.add(frame)
    return tracker.track()


def _images(film: Film, start: int, count: int, box: Any = ...) -> np.ndarray:
    return np.array([as_image(frame[box]) for frame in islice(film.frames(), start, start + count)])


def _place(outline: Outline) -> str:
    return f"{outline.centre.real:.0f},{outline.centre.imag:.0f}"


class Sighting(NamedTuple):
    """A cell where it is first found."""

    start: int  # the row of the frame
    images: np.ndarray  # [frame, y, x], that frame and the next few
    rough: Outline
    which: str  # a phrase that says which cell it is


def _first_sight(film: Film, wanted: str) -> Sighting:
    """The only cell, or the one that ``--cell`` has ``wanted``."""
    first = _images(film, 0, FIRST_FRAMES)
    if chosen := _chosen_cell(film.name, first, wanted):
        return Sighting(0, first, *chosen)
    # The film may begin before the light is on. A change of mere noise would vanish if smoothed.
    start = max(min(film.count, WATCHED) - FIRST_FRAMES, 0)
    later = _images(film, start, FIRST_FRAMES)
    change = later.mean(axis=0) - first.mean(axis=0)
    has_changed = np.ptp(ndimage.uniform_filter(change, 9)) > 1.5 * change.std()
    if has_changed and (chosen := _chosen_cell(film.name, later, wanted)):
        return Sighting(start, later, *chosen)
    raise InputError(
        f"{film.name}: no cell is found in its first frames. Its whole edge must be in view, "
        f"with a radius of {SMALLEST} pixels or more. Point at it with --cell X,Y, or start "
        "later with --frame-range"
    )


def _chosen_cell(name: str, frames: np.ndarray, wanted: str) -> tuple[Outline, str] | None:
    """The cell's outline, with a phrase that says which it is; or None if no cell is found."""
    # Few frames keep a moving cell sharp, and their median ignores one that is blank.
    image = np.median(frames[:FOR_FINDING], axis=0)
    point = POINT.fullmatch(wanted)
    if wanted and not point and not wanted.isdecimal():
        raise InputError(f"cell: must be a cell's number or a point X,Y, not '{wanted[:40]}'")
    if point and (found := find_cells(image, frames, complex(float(point[1]), float(point[2])))):
        return found[0], f"the cell at {_place(found[0])}"
    if not (cells := find_cells(image, frames)):
        return None
    if not wanted and len(cells) == 1:
        wanted = "1"
    if wanted.isdecimal() and 1 <= int(wanted) <= len(cells):
        cell = cells[int(wanted) - 1]
        return cell, f"cell {int(wanted)} of {len(cells)}, at {_place(cell)}"
    cause = f"has no cell {'at ' if point else ''}{wanted}, but" if wanted else "shows"
    counted = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
    listed = ", ".join(f"{number} at {_place(cell)}" for number, cell in enumerate(cells, 1))
    error = WhichCellError(
        f"{name}: {cause} {counted}: {listed}. Choose one with --cell, by its number or a point "
        "X,Y in pixels"
    )
    error.plot = lambda path: drawn(lambda: draw_cells(image, [c.points for c in cells]), path)
    raise error


class CellTracker:
    """Learns one cell's edge, and then is given the film's frames in turn.

    It reads none of them itself after that, so several can share one pass over a film.
    """

    def __init__(self, film: Film, cell: Sighting, settings: Tracking) -> None:
        self._film, self._size = film, settings.pixel_size or film.pixel_size
        box, corner = cell.rough.box(margin=10)
        watched = _images(film, cell.start, WATCHED, box)
        self._sensor = sensor_for(watched, cell.rough.moved(-corner), film.is_interlaced)
        first = [self._sensor.image(image) for image in cell.images]
        follower = follower_for(first, cell.rough, settings.look, self._sensor.used)
        if not follower:
            raise InputError(
                f"{film.name}: the edge of the cell at {_place(cell.rough)} is too faint or too "
                "broken to be tracked in single frames. Try another --look, or a later "
                "--frame-range"
            )
        self._follower, self._inspection = follower, Inspection(follower)
        self._transfer = transfer_function(follower)

        look, is_even = follower.profile.look, len(follower.profile.around) == 1
        self._read = [self._sensor.phrase, cell.which] if self._sensor.phrase else [cell.which]
        self._read.append(f"the look {look}" + ("" if is_even else ", which changes round the rim"))
        self._warnings = []
        if self._size and film.pixel_size and abs(self._size / film.pixel_size - 1) > 0.005:
            self._warnings.append(
                f"states pixels of {film.pixel_size:.4g} µm, and {self._size:.4g} is taken"
            )
        if settings.look:
            seeming = measure_profile([(first[0], follower.last)], None, is_even).look
            if seeming != look:
                self._warnings.append(
                    f"its look seems to be {seeming}, and taking it as {look} may move the edge"
                )

        # A row for each frame, in pixels. A lost frame's are NaN.
        self._radii = np.full((film.count, follower.last.radii.size), np.nan, np.float32)
        self._centres = np.full((film.count, 2), np.nan)
        self._hidden = np.zeros(self._radii.shape, bool)
        self._changes = np.full(film.count, np.nan)  # of the finest ripples, squared
        self._contrasts = np.zeros_like(self._radii[:JUDGED])
        self._pictures: dict[int, np.ndarray] = {}
        self._row, self._last_frame = 0, np.zeros(0)

    def add(self, frame: np.ndarray) -> None:
        """Follow the cell into the next frame."""
        follower, row, radii = self._follower, self._row, self._radii
        if outline := follower.follow(self._sensor.image(frame)):
            radii[row], self._hidden[row] = outline.radii, follower.hidden
            self._centres[row] = outline.centre.real, outline.centre.imag
            if np.array_equal(frame, self._last_frame):
                self._changes[row] = 0
            elif row:
                ripples = np.diff(radii[row] - radii[row - 1])[~follower.hidden[1:]]
                self._changes[row] = ripples @ ripples / ripples.size
        self._inspection.note(self._film.numbers[row], frame, outline)
        if row in (0, len(radii) // 2, len(radii) - 1):
            self._pictures[row] = np.array(frame)
        if row < len(self._contrasts):
            self._contrasts[row] = follower.sums[:, 2]
        self._row, self._last_frame = row + 1, frame

        if self._row != len(self._contrasts):
            return
        new, seen = np.flatnonzero(self._changes > 0), ~follower.blind
        if new.size < 2 * FIRST_FRAMES:
            return
        if changes_only_in_height(radii[new], self._contrasts[new], seen, follower.profile):
            raise InputError(
                f"{self._film.name}: the edge of the cell at {_place(follower.last)} changes in "
                "contrast as much as in place, as in a map of heights or phases. So its contour "
                "would not show the membrane's motion. Fit one point's height with 'fit trace'"
            )

    def track(self) -> Track:
        """The result, once every frame has been added. Ask for it only once."""
        film, profile = self._film, self._follower.profile
        warnings = [*film.warnings, *self._inspection.warnings(), *self._warnings]
        self._radii *= self._size or 1
        track = Track(
            radii=self._radii,
            seen=np.ones(self._radii.shape[1], bool),
            centres=self._centres,
            frames=film.numbers,
            transfer=self._transfer,
            edge_width=profile.width * (self._size or 1),
            look=profile.look,
            read=[f"{film.count} frames of {film.name}", *film.inferred, *self._read],
            warnings=[f"{film.name}: {text}" for text in warnings],
            pixel_size=self._size,
            times=film.times,
            frame_rate=film.frame_rate,
            playback_rate=film.playback_rate,
            exposure=film.exposure,
            _pictures=self._pictures,
        )
        return usable(track, self._hidden, self._changes)
