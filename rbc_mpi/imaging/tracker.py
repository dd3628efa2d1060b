"""From a film to one cell's contours: find it, learn its edge, follow it, and say what is amiss.

A fit can use the same arcs of the edge, in most of the frames. What hides an arc for long, such as
dust or a neighbour, costs that arc in every frame. What passes by costs a few frames. So do a
recorder's copies, unless they only fill in between frames.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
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
from ..readers.clock import ClockError, frame_numbers, repeats
from ..settings.reader import Document
from ..settings.sections import validate
from .film import Film, open_film
from .finding import DEBRIS, SMALLEST, as_image, changes_only_in_height, find_cells, sensor_for
from .following import follower_for, transfer_function
from .outline import Outline, Profile, measure_profile
from .settings import Tracking
from .track import Track, draw_cells

FOR_FINDING, FIRST_FRAMES = 5, 10  # frames in which the cell is found, and its edge is learnt
JUDGED = 500  # frames after which it is clear whether the edge moves
WATCHED = 100  # frames that show what the camera does, and at whose end a cell is sought again
EVERY = 20  # one frame in this many is looked at closely
SATURATED = 0.03  # the share of the edge from which that is warned of
JUMP = 0.4  # of the radius, from one contour to the next
OUT_OF_FOCUS = 1.15  # times the edge's usual width
VIDEO_WHITE = 235
TOLERATED = 0.003  # the share of the radii that are used and yet interpolated
OFTEN = (1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)  # of the frames; an arc hidden in more is given up
SIGNIFICANT = 3.0  # standard errors
SHORTEST = 0.04  # of a turn; a clear arc shorter than this is not worth having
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
    frames: Iterable[np.ndarray] = film.frames()
    if console.is_terminal or console.is_jupyter:
        frames = progress.track(frames, "tracking", film.count, console=console, transient=True)
    for frame in frames:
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
    which = f"at {wanted}" if point else wanted
    cause = f"has no cell {which}, but" if wanted else "shows"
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
        self._follower, self._transfer = follower, transfer_function(follower)

        look, is_even = follower.profile.look, len(follower.profile.around) == 1
        self._read = [self._sensor.phrase, cell.which] if self._sensor.phrase else [cell.which]
        self._read.append(f"the look {look}" + ("" if is_even else ", which changes round the rim"))
        self._warnings = []
        if self._size and film.pixel_size and abs(self._size / film.pixel_size - 1) > 0.005:
            self._warnings.append(
                f"states pixels of {film.pixel_size:.4g} µm, and {self._size:.4g} is taken"
            )
        if settings.look:
            nowhere = np.zeros_like(follower.hidden)
            seeming = measure_profile([(first[0], follower.last)], None, is_even, nowhere).look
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
        self._close_ups: dict[int, tuple[float, float, float]] = {}  # by the frames' numbers
        self._row, self._found, self._last_frame = 0, 0, np.zeros(0)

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
            if self._found % EVERY == 0:
                number = self._film.numbers[row]
                self._close_ups[number] = _close_up(frame, outline, follower.profile)
            self._found += 1
        if row in (0, len(radii) // 2, len(radii) - 1):
            self._pictures[row] = np.array(frame)
        if row < len(self._contrasts):
            self._contrasts[row] = follower.sums[:, 2]
        self._row, self._last_frame = row + 1, frame

        # Once, after the first frames: does the edge move at all?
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

    def _doubts(self) -> Iterator[str]:
        """What would make the contours mislead."""
        numbers, is_lost = self._film.numbers, np.isnan(self._radii[:, 0])
        if is_lost.any():
            lost = numbers[is_lost]
            yield f"the cell is lost in {lost.size} of {numbers.size} frames ({_some(lost)})"
        steps = np.hypot(*np.diff(self._centres[~is_lost], axis=0).T)
        jumps = numbers[~is_lost][1:][steps > JUMP * self._radii[~is_lost, 0][1:]]
        if jumps.size:
            yield f"the cell jumps at frame {_some(jumps)}. Check that it is the same one"
        if (radius := self._follower.last.radii.mean()) < DEBRIS:
            yield f"its radius is only {radius:.0f} pixels. Check with --plot that it is the cell"
        if not self._close_ups:
            return
        widths, tops, shares = np.transpose(list(self._close_ups.values()))
        if (saturated := shares[tops == tops.max()].max()) > SATURATED:
            yield (
                f"up to {saturated:.0%} of the edge has saturated pixels, which distort its "
                "position. Film with less light"
            )
        if widths.size > 4:
            logs = np.log(widths)
            noise = np.median(np.abs(np.diff(logs)))  # about their standard deviation
            if logs.max() - np.quantile(logs, 0.2) > np.log(OUT_OF_FOCUS) + 5 * noise:
                yield (
                    f"the edge is wider around frame {list(self._close_ups)[logs.argmax()]} than "
                    "elsewhere, as if out of focus. That can bias κ and σ by far more than their "
                    "errors, so choose a sharp stretch with --frame-range"
                )

    def track(self) -> Track:
        """The result, once every frame has been added. Ask for it only once."""
        film, profile = self._film, self._follower.profile
        warnings = [*film.warnings, *self._doubts(), *self._warnings]
        unit = self._size or 1
        self._radii *= unit
        track = Track(
            radii=self._radii,
            seen=np.ones(self._radii.shape[1], bool),
            centres=self._centres,
            frames=film.numbers,
            transfer=self._transfer,
            edge_width=profile.width * unit,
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
        return _usable(track, self._hidden, self._changes)


def _close_up(frame: np.ndarray, outline: Outline, profile: Profile) -> tuple[float, float, float]:
    """The edge's width, its brightest value, and the share of the rays that saturate at that."""
    across = outline.across(as_image(frame), profile.reach * np.linspace(-1, 1, 21), order=0)
    mean = (across * profile.likeness(len(across))[:, None]).mean(axis=0)
    width, top = np.ptp(mean) / np.abs(mean[3:] - mean[:-3]).max(), across.max()
    # Many rays may share the brightest value, at a limit or in spite of noise.
    share = np.mean(across.max(axis=1) == top)
    # Fewer bits may have been shifted up, as 4095 to 65520.
    is_limit = top == VIDEO_WHITE or any(255 <= top / 2**bits < 256 for bits in range(9))
    is_saturated = is_limit or (share > 0.2 and np.unique(across.min(axis=1)).size > 5)
    return width, top, share if is_saturated else 0.0


def _some(frames: np.ndarray) -> str:
    return ", ".join(map(str, frames[:5])) + (", …" if len(frames) > 5 else "")


def _usable(track: Track, hidden: np.ndarray, changes: np.ndarray) -> Track:
    """The track without the arcs and the frames that a fit must not use. Its arrays are changed.

    ``hidden[frame, angle]`` says which radii are interpolated. ``changes[frame]`` is the squared
    change of the finest ripples, which are mostly noise.
    """
    copies = repeats(changes)
    are_fillers = _are_fillers(track.radii, copies)

    # Leave as much as possible. A fit needs frames that are neighbours, so they count twice.
    tracked = ~track.lost & ~copies
    rays, frames = hidden.shape[1], np.flatnonzero(tracked)
    often = hidden.sum(axis=0, where=tracked[:, None]) / max(frames.size, 1)
    choices = []
    for limit in OFTEN:
        seen = ndimage.grey_opening(often <= limit, int(SHORTEST * rays) | 1, mode="wrap")
        shares = hidden.sum(axis=1, where=seen)[frames] / max(seen.sum(), 1)
        order = np.argsort(shares, kind="stable")
        means_are_low = np.cumsum(shares[order]) <= TOLERATED * np.arange(1, order.size + 1)
        kept = np.count_nonzero(means_are_low)
        choices.append((seen.sum() * kept**2, seen, frames[order[kept:]]))
    _, seen, given_up = max(choices, key=lambda choice: choice[0])
    spoilt = np.isin(np.arange(tracked.size), given_up)

    track.seen[:] = seen
    track.radii[copies | spoilt] = track.centres[copies | spoilt] = np.nan
    if not seen.all():
        track.read.append(f"the {seen.mean():.0%} of its edge that is clear")
    if spoilt.any():
        track.read.append(f"as lost {spoilt.sum()} frames that hide a part of the edge")
    if are_fillers:
        return _without_fillers(track, copies)
    if copies.any():
        track.read.append(f"as lost {copies.sum()} frames that repeat the one before")
    return track


def _are_fillers(radii: np.ndarray, copies: np.ndarray) -> bool:
    """Whether copies only fill in, because the cell changes no more across them than in one frame.

    Otherwise each stands for a frame that was lost.
    """
    new = np.flatnonzero(~copies & np.isfinite(radii[:, 0]))[:5000]
    one, two = (np.mean((radii[new[lag:]] - radii[new[:-lag]]) ** 2, axis=1) for lag in (1, 2))
    across, plain = one[copies[new[1:] - 1]], one[np.diff(new) == 1]
    if not across.size or not two.size:
        return False
    if plain.size < 0.1 * across.size:  # no recorder loses every second frame, and keeps the rest
        return True
    error = one.std() * across.size**-0.5
    limit = min(two.mean() - SIGNIFICANT * error, (plain.mean() + two.mean()) / 2)
    return bool(across.mean() < limit)


def _without_fillers(track: Track, copies: np.ndarray) -> Track:
    """The track of a film that is faster than its camera, at the camera's own frames."""
    new = np.flatnonzero(~copies)
    places = track.frames[new] if track.times is None else track.times[new]
    try:
        frames = frame_numbers(places)
    except ClockError:  # as when the copies come at random, and so cannot show a loss
        frames = np.arange(new.size)
    share = frames[-1] / (track.frames[new[-1]] - track.frames[0])
    pictures = {
        int(np.searchsorted(new, row, "right")) - 1: one for row, one in track._pictures.items()
    }
    return replace(
        track,
        radii=track.radii[new],
        centres=track.centres[new],
        frames=track.frames[0] + frames,
        times=None,
        frame_rate=track.frame_rate and float(share * track.frame_rate),
        read=[*track.read, f"not {copies.sum()} copies that only fill in between frames"],
        _pictures=pictures,
    )
