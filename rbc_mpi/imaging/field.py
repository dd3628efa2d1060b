"""A film's field of view: which cells it shows, their tracking in one pass, and which are unfit."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, permutations
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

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
from .finding import DEBRIS, SMALLEST, as_image, find_cells, other_things, sensor_for
from .outline import Outline, directions
from .settings import Tracking
from .track import Track, draw_cells
from .tracker import FIRST_FRAMES, CellTracker, place_of

FOR_FINDING = 5  # frames in which cells are found
WATCHED = 100  # frames that show what the camera does, and at whose end a cell is sought again
POINT = re.compile(r"[(\[]?\s*(\d+(?:\.\d*)?)\s*[,; ]\s*(\d+(?:\.\d*)?)\s*[)\]]?")
GLIMPSES = 16  # frames of a cell's short film
TOUCHING = 0.1  # of the radius: a narrower gap between two cells is contact
SPIKY = 0.012  # of the radius: the rms of the resting shape's modes from 5 up
STUCK = 0.35  # of the edge's median mean square motion, below which an eighth of it is held


@dataclass(eq=False)
class Cell:
    """One thing that a film shows."""

    number: int  # whole cells come first, each kind from left to right
    rough: Outline  # where it is first seen
    which: str  # a phrase that says which cell it is
    problem: str = ""  # why it cannot be tracked
    flaws: list[str] = field(default_factory=list)  # why it should not count, even if it can
    # Its surroundings in a few frames, with its contour in them unless it is lost.
    glimpses: list[tuple[np.ndarray, Outline | None]] = field(default_factory=list)

    def glimpse(self, frame: np.ndarray, last: Outline, is_found: bool) -> None:
        box, corner = last.box(margin=1.4 * self.rough.radii.max() - last.radii.max())
        self.glimpses.append((frame[box].copy(), last.moved(-corner) if is_found else None))


class Field:
    """The cells that ``--cell`` asks for, where a film first shows them."""

    def __init__(self, film: Film, settings: Tracking) -> None:
        self._film, self._settings = film, settings
        if self._look(0):
            return
        # The film may begin before the light is on. A change of mere noise vanishes if smoothed.
        before = self._first.mean(axis=0)
        has_cells = self._look(max(min(film.count, WATCHED) - FIRST_FRAMES, 0))
        change = self._first.mean(axis=0) - before
        if not (has_cells and np.ptp(ndimage.uniform_filter(change, 9)) > 1.5 * change.std()):
            raise InputError(
                f"{film.name}: no cell is found in its first frames. Its whole edge must be in "
                f"view, with a radius of {SMALLEST} pixels or more. Point at it with --cell X,Y, "
                "or start later with --frame-range"
            )

    def _images(self, count: int, box: Any = ...) -> np.ndarray:
        frames = islice(self._film.frames(), self._start, self._start + count)
        return np.array([as_image(frame[box]) for frame in frames])

    def _look(self, start: int) -> bool:
        """Whether the frames from this row on show any cell."""
        self._start = start
        self._first = self._images(FIRST_FRAMES)
        # Few frames keep a moving cell sharp, and their median ignores one that is blank.
        self.image = np.median(self._first[:FOR_FINDING], axis=0)
        self.cells = self._chosen((self._settings.cell or "").strip())
        return bool(self.cells)

    def _chosen(self, wanted: str) -> list[Cell]:
        image, point = self.image, POINT.fullmatch(wanted)
        if wanted and not (point or wanted.isdecimal() or self._settings.wants_all):
            cause = "must be a cell's number, a point X,Y or 'all'"
            raise InputError(f"cell: {cause}, not '{wanted[:40]}'")
        if point and (
            found := find_cells(image, self._first, complex(*map(float, point.groups())))
        ):
            return [Cell(1, found[0], f"the cell at {place_of(found[0])}")]
        found = find_cells(image, self._first)
        cells = [
            Cell(number, one, f"cell {number} of {len(found)}, at {place_of(one)}")
            for number, one in enumerate(found, 1)
        ]
        if self._settings.wants_all:
            return _with_the_rest(cells, image)
        if len(cells) <= (0 if wanted else 1):
            return cells
        if wanted.isdecimal() and 1 <= int(wanted) <= len(cells):
            return [cells[int(wanted) - 1]]
        cause = f"has no cell {'at ' if point else ''}{wanted}, but" if wanted else "shows"
        counted = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
        listed = ", ".join(f"{cell.number} at {place_of(cell.rough)}" for cell in cells)
        error = WhichCellError(
            f"{self._film.name}: {cause} {counted}: {listed}. Choose one with --cell, by its "
            "number or a point X,Y in pixels"
        )
        error.plot = lambda path: drawn(lambda: draw_cells(image, [c.points for c in found]), path)
        raise error

    def _trackers(self, spools: Path) -> dict[Cell, CellTracker]:
        film, trackers, sensor = self._film, {}, None
        for cell in (cell for cell in self.cells if not cell.problem):
            if sensor is None:
                box, corner = cell.rough.box(margin=10)
                watched = self._images(WATCHED, box)
                sensor = sensor_for(watched, cell.rough.moved(-corner), film.is_interlaced)
            given = cell.rough, sensor, self._settings, spools / str(cell.number)
            try:
                trackers[cell] = CellTracker(film, self._first, *given)
            except InputError as error:
                cell.problem = str(error)
        return trackers

    def tracks(self) -> Iterator[tuple[Cell, Track | None]]:
        """Each cell with its track, unless it has a ``problem``. The film is read once for all."""
        film, console = self._film, Console(stderr=True)
        shown = set(np.linspace(self._start, film.count - 1, GLIMPSES).astype(int))
        frames: Iterable[np.ndarray] = film.frames()
        if console.is_terminal or console.is_jupyter:
            frames = progress.track(frames, "tracking", film.count, console=console, transient=True)
        with TemporaryDirectory(prefix="rbc-mpi-") as spools:
            trackers = self._trackers(Path(spools))
            _note_contacts({cell: tracker.last for cell, tracker in trackers.items()})
            for row, frame in enumerate(frames):
                for cell in self.cells:
                    last, is_found = cell.rough, False
                    if tracker := trackers.get(cell):
                        try:
                            is_found, last = tracker.add(frame), tracker.last
                        except InputError as error:
                            cell.problem = str(error)
                            del trackers[cell]
                    if row in shown:
                        cell.glimpse(frame, last, is_found)
                if not trackers and row >= self._start:
                    break
            for cell in self.cells:
                found = None
                if cell in trackers:
                    found, doubts = trackers.pop(cell).track(cell.which)
                    cell.flaws += [*_flaws(found), *(f"badly tracked: {one}" for one in doubts)]
                yield cell, found


def _note_contacts(edges: dict[Cell, Outline]) -> None:
    for (cell, own), (other, its) in permutations(edges.items(), 2):
        gap = TOUCHING * own.radii.mean()
        is_near = abs(own.centre - its.centre) < own.radii.max() + its.radii.max() + gap
        if is_near and its.beyond(own.points).min() < gap:
            cell.flaws.append(f"it touches cell {other.number}")


def _with_the_rest(cells: list[Cell], image: np.ndarray) -> list[Cell]:
    """The whole cells, and then all else that may be a cell."""
    for cell in cells:
        if cell.rough.radii.mean() < min(DEBRIS, max(one.rough.radii.mean() for one in cells) / 2):
            cell.flaws.append("it is far smaller than the others, like debris")
    rest, size = other_things(image, [cell.rough for cell in cells]), np.array(image.shape[::-1])
    for number, thing in enumerate(rest, len(cells) + 1):
        centre, radius = np.array([thing.centre.real, thing.centre.imag]), thing.radii[0]
        problem = "it has no clear, closed edge: it is spiky, crumpled, in a clump or out of focus"
        if min(*centre, *(size - 1 - centre)) <= radius + 2:
            problem = "it is cut by the border"
        cells.append(Cell(number, thing, f"what lies at {place_of(thing)}", problem))
    return cells


def _flaws(track: Track) -> Iterator[str]:
    """What its contours show to be wrong with a cell."""
    radii = track.radii[~track.lost] / (track.pixel_size or 1)
    if len(radii) < WATCHED:
        return
    shape = np.abs(np.fft.rfft(radii.mean(axis=0)))
    if (roughness := 2**0.5 * np.linalg.norm(shape[5:]) / shape[0]) > SPIKY:
        yield f"it is spiky or crumpled, by {roughness:.1%} of its radius"
    # The edge's own place counts, since the centre moves with the rest of the cell.
    turn = directions(track.seen.size)
    places = radii + track.centres[~track.lost] @ [turn.real, turn.imag]
    motion = np.mean((places[FIRST_FRAMES:] - places[:-FIRST_FRAMES]) ** 2, axis=0)
    usual = np.median(motion[track.seen]) if track.seen.any() else 0.0
    motion = ndimage.uniform_filter1d(
        np.where(track.seen, motion, usual), turn.size // 8, mode="wrap"
    )
    if motion.min() < STUCK * usual:
        yield "it is stuck: a part of its edge hardly moves"


def track_film(film: Film, settings: Tracking) -> Track:
    """As :func:`track`, for one cell of a film that is open."""
    ((cell, found),) = Field(film, settings).tracks()
    if not found:
        raise InputError(cell.problem)
    return found


def track(images: str | PathLike[str] | ArrayLike, **options: Any) -> Any:
    """Find a cell's contour in every frame of a film.

    Args:
        images: A TIFF, AVI, MP4, cine, ND2, LIF or npy file, a folder of frames, or an array
            [frame, y, x].
        **options: The flags of ``rbc-mpi track``, with underscores: ``pixel_size=0.1`` in µm,
            ``look="halo"``, ``cell=2``, ``cell=(64, 80)`` or ``cell="all"``, ``frame_range``,
            ``channel``, ``plane`` and ``series``.

    Returns:
        The :class:`Track`, which ``fit("movie", …)`` takes. With ``cell="all"``, a dictionary of
        those that could be tracked, by the cells' numbers.

    Raises:
        InputError: If the file or an option is wrong, or it is not clear which cell is meant.

    Example:
        >>> import rbc_mpi
        >>> found = rbc_mpi.track(rbc_mpi.synthetic_film("short.tif", frames=20))
        >>> print(found.look, found.radii.shape, f"{found.radii.mean():.1f} {found.unit}")
        halo (20, 168) 4.0 um
    """
    settings = validate(Tracking, Document(options))
    film = open_film(images, settings)
    if settings.wants_all:
        return {cell.number: found for cell, found in Field(film, settings).tracks() if found}
    return track_film(film, settings)
