"""From a film to one cell's contours: find it, learn its edge, follow it, and say what is amiss."""

import re
from collections.abc import Iterable
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config.reader import Document
from ..config.schema import validate
from ..display.style import drawn
from ..errors import InputError, WhichCellError
from .film import Film, open_film
from .finding import SMALLEST, find_cells
from .following import Follower, as_image, follower_for
from .inspection import Inspection
from .outline import Outline
from .profile import measure_profile
from .settings import Tracking
from .track import Track
from .transfer import transfer_function

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FOR_FINDING, FIRST_FRAMES = 5, 10  # frames in which the cell is found, and its edge is learnt
REHEARSED = 300  # frames that are followed twice, so that the dust is known from the start
ATTEMPTS = 10  # with so many more frames each, if no cell is found
POINT = re.compile(r"[(\[]?\s*(\d+(?:\.\d*)?)\s*[,; ]\s*(\d+(?:\.\d*)?)\s*[)\]]?")


def _draw_cells(image: np.ndarray, cells: list[Outline], path: Path) -> None:
    from .pictures import draw_cells  # matplotlib is slow to load

    drawn(lambda: draw_cells(image, cells), path)


def _place(outline: Outline) -> str:
    return f"{outline.centre.real:.0f},{outline.centre.imag:.0f}"


def _chosen_cell(name: str, image: np.ndarray, wanted: str) -> tuple[Outline, str] | None:
    """The only cell or that of ``--cell``, with a phrase that says which; or else None."""
    point = POINT.fullmatch(wanted)
    if wanted and not point and not wanted.isdecimal():
        raise InputError(f"cell: must be a cell's number or a point X,Y, not '{wanted[:40]}'")
    if point and (found := find_cells(image, complex(float(point[1]), float(point[2])))):
        return found[0], f"the cell at {_place(found[0])}"
    if not (cells := find_cells(image)):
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


def _followed(film: Film, follower: Follower) -> dict[str, Any]:
    """The fields of a :class:`Track` that come from going through the film, in pixels."""
    radii = np.full((film.count, follower.last.radii.size), np.nan, np.float32)
    centres, pictures, inspection = np.full((film.count, 2), np.nan), {}, Inspection(follower)
    for row, frame in enumerate(_with_progress(film)):
        if outline := follower.follow(frame):
            radii[row], centres[row] = outline.radii, (outline.centre.real, outline.centre.imag)
        inspection.note(film.first + row, frame, outline)
        if row in (0, film.count // 2, film.count - 1):
            pictures[row] = np.array(frame)
    warnings = [*film.warnings, *inspection.warnings()]
    return {"radii": radii, "centres": centres, "warnings": warnings, "_pictures": pictures}


def _ready_follower(film: Film, settings: Tracking) -> tuple[Follower, str, str]:
    """One that knows the cell and its dust; which cell that is; and what its look seems to be."""
    frames = map(as_image, film.frames())
    for _ in range(ATTEMPTS):  # the film may begin before the light is on
        first = list(islice(frames, FIRST_FRAMES))
        # Few frames keep a moving cell sharp, and their median ignores one that is blank.
        image = np.median(first[:FOR_FINDING], axis=0) if first else np.zeros(1)
        if chosen := _chosen_cell(film.name, image, (settings.cell or "").strip()):
            break
    else:
        raise InputError(
            f"{film.name}: no cell is found in its first frames. Its whole edge must be in view, "
            f"with a radius of {SMALLEST} pixels or more. Point at it with --cell X,Y, or start "
            "later with --frame-range"
        )
    rough, which = chosen
    if not (follower := follower_for(first, (image, rough), settings.look)):
        raise InputError(
            f"{film.name}: the edge of the cell at {_place(rough)} is too faint or too broken to "
            "be tracked in single frames. Try another --look, or a later --frame-range"
        )
    start = follower.last
    for frame in islice(film.frames(), REHEARSED):
        follower.follow(frame)
    follower.last = start
    seeming = measure_profile([(image, start)], None) if settings.look else follower.profile
    return follower, which, seeming.look


def track_film(film: Film, settings: Tracking) -> Track:
    """As :func:`track`, for a film that is open."""
    follower, which, seeming = _ready_follower(film, settings)
    transfer, look = transfer_function(follower), follower.profile.look
    found, size = _followed(film, follower), settings.pixel_size or film.pixel_size
    found["radii"] *= size or 1
    warnings = found.pop("warnings")
    if size and film.pixel_size and abs(size / film.pixel_size - 1) > 0.005:
        warnings.append(f"states pixels of {film.pixel_size:.4g} µm, and {size:.4g} is taken")
    if settings.look not in (None, seeming):
        warnings.append(
            f"its look seems to be {seeming}, and taking it as {look} may move the edge"
        )
    camera = [f"{film.frame_rate:.5g} frames a second"] if film.frame_rate else []
    camera += ["each frame's time"] * (film.times is not None)
    camera += [f"the exposure {film.exposure:.4g} s"] if film.exposure else []
    stated = [*film.inferred, *(f"{phrase} from the file" for phrase in camera)]
    return Track(
        frames=film.first + np.arange(film.count),
        transfer=transfer,
        edge_width=follower.profile.width * (size or 1),
        look=look,
        read=[f"{film.count} frames of {film.name}", *stated, which, f"the look {look}"],
        warnings=[f"{film.name}: {text}" for text in warnings],
        pixel_size=size,
        times=film.times,
        frame_rate=film.frame_rate,
        exposure=film.exposure,
        **found,
    )


def track(images: "str | PathLike[str] | ArrayLike", **options: Any) -> Track:
    """Find a cell's contour in every frame of a film.

    Args:
        images: A TIFF, AVI, MP4, ND2, LIF or npy file, a folder of frames, or an array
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
