"""From a film to one cell's contours: find it, learn its edge, follow it, and say what is amiss."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError, WhichCellError
from ..plots.style import drawn
from ..readers.clock import ClockError, frame_numbers, repeats
from ..settings.reader import Document
from ..settings.sections import validate
from .film import Film, open_film
from .finding import SMALLEST, find_cells
from .following import Follower, follower_for
from .inspection import Inspection
from .motion import changes_only_in_height
from .outline import Outline
from .profile import measure_profile
from .sensor import Sensor, as_image, sensor_for
from .settings import Tracking
from .track import Track
from .transfer import transfer_function
from .usable import are_fillers, usable_part

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FOR_FINDING, FIRST_FRAMES = 5, 10  # frames in which the cell is found, and its edge is learnt
JUDGED = 500  # frames after which it is clear whether the edge moves
WATCHED = 100  # frames that show what the camera does, and at whose end a cell is sought again
POINT = re.compile(r"[(\[]?\s*(\d+(?:\.\d*)?)\s*[,; ]\s*(\d+(?:\.\d*)?)\s*[)\]]?")


def _draw_cells(image: np.ndarray, cells: list[Outline], path: Path) -> None:
    from .pictures import draw_cells  # matplotlib is slow to load

    drawn(lambda: draw_cells(image, cells), path)


def _place(outline: Outline) -> str:
    return f"{outline.centre.real:.0f},{outline.centre.imag:.0f}"


def _chosen_cell(name: str, frames: np.ndarray, wanted: str) -> tuple[Outline, str] | None:
    """The only cell or that of ``--cell``, with a phrase that says which; or else None."""
    # Few frames keep a moving cell sharp, and their median ignores one that is blank.
    image = np.median(frames[:FOR_FINDING], axis=0)
    point = POINT.fullmatch(wanted)
    if wanted and not point and not wanted.isdecimal():
        raise InputError(f"cell: must be a cell's number or a point X,Y, not '{wanted[:40]}'")
    if point and (found := find_cells(image, frames, complex(float(point[1]), float(point[2])))):
        return found[0], f"the cell at {_place(found[0])}"
    if not (cells := find_cells(image, frames)):
        return None
    number = int(wanted) if wanted.isdecimal() else len(cells) == 1 and not wanted
    if 1 <= number <= len(cells):
        return cells[number - 1], f"cell {number:d} of {len(cells)}, at {_place(cells[number - 1])}"
    listed = ", ".join(f"{i} at {_place(cell)}" for i, cell in enumerate(cells, 1))
    cause = f"has no cell {'at ' * bool(point)}{wanted}, but" if wanted else "shows"
    error = WhichCellError(
        f"{name}: {cause} {len(cells)} cell{'s' * (len(cells) > 1)}: {listed}. Choose one with "
        "--cell, by its number or a point X,Y in pixels"
    )
    error.plot = partial(_draw_cells, image, cells)
    raise error


def _with_progress(film: Film) -> Iterable[np.ndarray]:
    from rich.console import Console
    from rich.progress import track as shown

    console = Console(stderr=True)
    quiet = not (console.is_terminal or console.is_jupyter)
    return shown(
        film.frames(), "tracking", film.count, console=console, transient=True, disable=quiet
    )


def _images(film: Film, start: int, count: int, box: Any = ...) -> np.ndarray:
    return np.array([as_image(frame[box]) for frame in islice(film.frames(), start, start + count)])


def _first_sight(film: Film, wanted: str) -> tuple[int, Outline, str]:
    """The frame in which the cell is found, its rough outline, and a phrase for which it is."""
    first = _images(film, 0, FIRST_FRAMES)
    if chosen := _chosen_cell(film.name, first, wanted):
        return 0, *chosen
    # The film may begin before the light is on. A change of mere noise would vanish if smoothed.
    start = max(min(film.count, WATCHED) - FIRST_FRAMES, 0)
    later = _images(film, start, FIRST_FRAMES)
    change = later.mean(axis=0) - first.mean(axis=0)
    has_changed = np.ptp(ndimage.uniform_filter(change, 9)) > 1.5 * change.std()
    if has_changed and (chosen := _chosen_cell(film.name, later, wanted)):
        return start, *chosen
    raise InputError(
        f"{film.name}: no cell is found in its first frames. Its whole edge must be in view, "
        f"with a radius of {SMALLEST} pixels or more. Point at it with --cell X,Y, or start "
        "later with --frame-range"
    )


def _ready_follower(film: Film, settings: Tracking) -> tuple[Sensor, Follower, str, str]:
    """The camera; one that knows the cell; which cell that is; and what its look seems to be."""
    start, rough, which = _first_sight(film, (settings.cell or "").strip())
    box, corner = rough.box(margin=10)
    watched, cut_out = _images(film, start, WATCHED, box), rough.moved(-corner)
    sensor = sensor_for(watched, cut_out, film.is_interlaced)
    first = [sensor.image(frame) for frame in _images(film, start, FIRST_FRAMES)]
    if not (follower := follower_for(first, rough, settings.look, sensor.used)):
        raise InputError(
            f"{film.name}: the edge of the cell at {_place(rough)} is too faint or too broken to "
            "be tracked in single frames. Try another --look, or a later --frame-range"
        )
    seeming = follower.profile
    if settings.look:
        seeming = measure_profile([(first[0], follower.last)], None, len(seeming.around) == 1)
    return sensor, follower, which, seeming.look


class Followed(NamedTuple):
    """What a follower has found in each frame of a film, in pixels. A lost frame's is NaN.

    Args:
        radii: [frame, angle].
        centres: [frame, 2].
        hidden: [frame, angle], which radii are interpolated.
        changes: [frame], the squared change of the finest ripples, which are mostly noise.
        pictures: Some frames, by their rows.
        warnings: Sentences.
    """

    radii: np.ndarray
    centres: np.ndarray
    hidden: np.ndarray
    changes: np.ndarray
    pictures: dict[int, np.ndarray]
    warnings: list[str]


def _require_an_edge(
    film: Film, radii: np.ndarray, contrasts: np.ndarray, follower: Follower
) -> None:
    if len(radii) < 2 * FIRST_FRAMES:
        return
    if changes_only_in_height(radii, contrasts, ~follower.blind, follower.profile):
        raise InputError(
            f"{film.name}: the edge of the cell at {_place(follower.last)} changes in contrast "
            "as much as in place, as in a map of heights or phases. So its contour would not show "
            "the membrane's motion. Fit one point's height with 'fit trace'"
        )


def _followed(film: Film, sensor: Sensor, follower: Follower) -> Followed:
    radii = np.full((film.count, follower.last.radii.size), np.nan, np.float32)
    centres, hidden = np.full((film.count, 2), np.nan), np.zeros(radii.shape, bool)
    changes, contrasts = np.full(film.count, np.nan), np.zeros_like(radii[:JUDGED])
    pictures, inspection, last = {}, Inspection(follower), np.zeros(0)
    for row, frame in enumerate(_with_progress(film)):
        if outline := follower.follow(sensor.image(frame)):
            radii[row], centres[row] = outline.radii, (outline.centre.real, outline.centre.imag)
            hidden[row] = follower.hidden
            ripples = np.diff(radii[row] - radii[row - 1])[~follower.hidden[1:]]
            if row:
                changes[row] = (
                    0 if np.array_equal(frame, last) else ripples @ ripples / ripples.size
                )
        inspection.note(film.numbers[row], frame, outline)
        if row in (0, film.count // 2, film.count - 1):
            pictures[row] = np.array(frame)
        if row < len(contrasts):
            contrasts[row] = follower.contrasts
        if row == len(contrasts) - 1:
            new = np.flatnonzero(changes[: row + 1] > 0)
            _require_an_edge(film, radii[new], contrasts[new], follower)
        last = frame
    return Followed(radii, centres, hidden, changes, pictures, list(inspection.warnings()))


def _without_fillers(track: Track, copies: np.ndarray) -> Track:
    """The track of a film that is faster than its camera, at the camera's own frames."""
    new = np.flatnonzero(~copies)
    places = track.frames[new] if track.times is None else track.times[new]
    frames = np.arange(new.size)
    with suppress(ClockError):  # as when the copies come at random, and so cannot show a loss
        frames = frame_numbers(places)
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


def _usable(track: Track, found: Followed) -> Track:
    """The track without the arcs and the frames that a fit must not use."""
    copies = repeats(found.changes)
    fillers = are_fillers(found.radii, copies)
    seen, spoilt = usable_part(found.hidden, ~track.lost & ~copies)
    track.radii[copies | spoilt] = track.centres[copies | spoilt] = np.nan
    if not seen.all():
        track.read.append(f"the {seen.mean():.0%} of its edge that is clear")
    if spoilt.any():
        track.read.append(f"as lost {spoilt.sum()} frames that hide a part of the edge")
    if copies.any() and not fillers:
        track.read.append(f"as lost {copies.sum()} frames that repeat the one before")
    track = replace(track, seen=seen)
    return _without_fillers(track, copies) if fillers else track


def _of_the_camera(film: Film) -> list[str]:
    """What the file states of its camera, in phrases."""
    stated = []
    if film.frame_rate:
        stated.append(f"{film.frame_rate:.5g} frames a second")
    if film.times is not None:
        stated.append("each frame's time")
    if film.exposure:
        stated.append(f"the exposure {film.exposure:.4g} s")
    return [f"{phrase} from the file" for phrase in stated]


def track_film(film: Film, settings: Tracking) -> Track:
    """As :func:`track`, for a film that is open."""
    sensor, follower, which, seeming = _ready_follower(film, settings)
    transfer, look = transfer_function(follower), follower.profile.look
    found, size = _followed(film, sensor, follower), settings.pixel_size or film.pixel_size
    found.radii[:] *= size or 1
    warnings = [*film.warnings, *found.warnings]
    if size and film.pixel_size and abs(size / film.pixel_size - 1) > 0.005:
        warnings.append(f"states pixels of {film.pixel_size:.4g} µm, and {size:.4g} is taken")
    if settings.look not in (None, seeming):
        warnings.append(
            f"its look seems to be {seeming}, and taking it as {look} may move the edge"
        )
    read = [f"{film.count} frames of {film.name}", *film.inferred, *_of_the_camera(film)]
    read += [*sensor.phrases(), which, f"the look {look}"]
    if len(follower.profile.around) > 1:
        read[-1] += ", which changes round the rim"
    track = Track(
        radii=found.radii,
        seen=np.ones(found.radii.shape[1], bool),
        centres=found.centres,
        frames=film.numbers,
        transfer=transfer,
        edge_width=follower.profile.width * (size or 1),
        look=look,
        read=read,
        warnings=[f"{film.name}: {text}" for text in warnings],
        pixel_size=size,
        times=film.times,
        frame_rate=film.frame_rate,
        playback_rate=film.playback_rate,
        exposure=film.exposure,
        _pictures=found.pictures,
    )
    return _usable(track, found)


def track(images: "str | PathLike[str] | ArrayLike", **options: Any) -> Track:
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
