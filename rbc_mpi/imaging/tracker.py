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
from .following import Follower, follower_for
from .outline import Outline
from .settings import Tracking
from .track import Track
from .transfer import transfer_function

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FOR_FINDING, FIRST_FRAMES = 5, 10  # frames in which the cell is found, and its edge is learnt
REHEARSED = 300  # frames that are followed twice, so that the dust is known from the start
INSPECTED = 50  # one frame in this many is searched for saturated pixels
SATURATED, BRIDGED = 0.03, 0.02  # shares of the edge from which these are warned of
SPECK = 0.7  # dust is warned of if it leaves some pixels less than this share of their light
VIDEO_WHITE = 235
POINT = re.compile(r"[(\[]?\s*(\d+(?:\.\d*)?)\s*[,; ]\s*(\d+(?:\.\d*)?)\s*[)\]]?")


def _draw_cells(image: np.ndarray, cells: list[Outline], path: Path) -> None:
    from .pictures import draw_cells  # matplotlib is slow to load

    drawn(lambda: draw_cells(image, cells), path)


def _place(outline: Outline) -> str:
    return f"{outline.centre.real:.0f},{outline.centre.imag:.0f}"


def _chosen_cell(name: str, image: np.ndarray, wanted: str) -> tuple[Outline, str]:
    """The only cell, or the one that ``--cell`` names; and a phrase that says which."""
    point = POINT.fullmatch(wanted)
    if wanted and not point and not wanted.isdecimal():
        raise InputError(f"cell: must be a cell's number or a point X,Y, not '{wanted[:40]}'")
    if point and (found := find_cells(image, complex(float(point[1]), float(point[2])))):
        return found[0], f"the cell at {_place(found[0])}"
    if not (cells := find_cells(image)):
        raise InputError(
            f"{name}: no cell is found in its first frames. Its whole edge must be in view, with a "
            f"radius of {SMALLEST} pixels or more. Point at a faint one with --cell X,Y, or start "
            "later with --frame-range"
        )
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


def _brightest(frame: np.ndarray, follower: Follower) -> np.ndarray:
    """[ray]: the brightest pixel across the edge."""
    reach = follower.profile.reach
    return follower.last.across(frame, np.arange(-reach, reach, 0.5), order=0).max(axis=1)


def _saturation(brightest: np.ndarray) -> float:
    """The largest share of ``[frame, ray]`` in one frame that is at the top of a camera's range."""
    top = brightest.max()  # fewer bits may have been shifted up, as 4095 to 65520
    is_limit = any(2**bits * (1 - 1 / 256) <= top < 2**bits for bits in (8, 10, 11, 12, 14, 15, 16))
    return float(np.mean(brightest == top, axis=1).max()) * (is_limit or top == VIDEO_WHITE)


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
    centres, pictures = np.full((film.count, 2), np.nan), {}
    bridged, brightest, lost = 0.0, [], []
    for row, frame in enumerate(_with_progress(film)):
        if outline := follower.follow(frame):
            radii[row], centres[row] = outline.radii, (outline.centre.real, outline.centre.imag)
            bridged += follower.bridged
            brightest += [_brightest(frame, follower)] if row % INSPECTED == 0 else []
        else:
            lost.append(film.first + row)
        if row in (0, film.count // 2, film.count - 1):
            pictures[row] = np.array(frame)

    warnings = []
    if lost:
        some = ", ".join(map(str, lost[:5])) + ", …" * (len(lost) > 5)
        warnings.append(f"the cell is lost in {len(lost)} of {film.count} frames ({some})")
    if (share := bridged / max(film.count - len(lost), 1)) > BRIDGED:
        warnings.append(
            f"{share:.0%} of the edge is hidden, as by dust or a neighbour, and is interpolated. "
            "That can raise κ by about as much"
        )
    if np.count_nonzero(follower.gains < SPECK) > 3:
        y, x = np.unravel_index(follower.gains.argmin(), follower.gains.shape)
        warnings.append(
            f"a speck or a dim spot near {x},{y} lies on the edge. It is divided out, but what is "
            "left of it can lower κ by a few per cent"
        )
    if brightest and (share := _saturation(np.array(brightest))) > SATURATED:
        warnings.append(
            f"up to {share:.0%} of the edge has saturated pixels, which distort its position. Film "
            "with less light"
        )
    warnings = [f"{film.name}: {text}" for text in (*film.warnings, *warnings)]
    return {"radii": radii, "centres": centres, "warnings": warnings, "_pictures": pictures}


def track_film(film: Film, settings: Tracking) -> Track:
    """As :func:`track`, for a film that is open."""
    first = [
        np.nan_to_num(np.array(one, np.float32)) for one in islice(film.frames(), FIRST_FRAMES)
    ]
    # Few frames keep a moving cell sharp, and their median ignores one that is blank.
    image = np.median(first[:FOR_FINDING], axis=0)
    rough, which = _chosen_cell(film.name, image, (settings.cell or "").strip())
    if not (follower := follower_for(first, (image, rough), settings.look)):
        raise InputError(
            f"{film.name}: the edge of the cell at {_place(rough)} is too faint or too broken to "
            "be tracked in single frames. Try another --look, or a later --frame-range"
        )
    start = follower.last
    for frame in islice(film.frames(), REHEARSED):
        follower.follow(frame)
    follower.last = start
    transfer, look = transfer_function(follower), follower.profile.look
    found, size = _followed(film, follower), settings.pixel_size or film.pixel_size
    found["radii"] *= size or 1
    if size and film.pixel_size and abs(size / film.pixel_size - 1) > 0.005:
        other = f"states pixels of {film.pixel_size:.4g} µm, and {size:.4g} is taken"
        found["warnings"].append(f"{film.name}: {other}")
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
        >>> rbc_mpi.synthetic_film("short.tif", frames=20)
        >>> found = rbc_mpi.track("short.tif")
        >>> print(found.look, found.radii.shape, f"{found.radii.mean():.1f} {found.unit}")
        halo (20, 168) 4.0 um
    """
    settings = validate(Tracking, Document(options))
    film = open_film(Path(images) if isinstance(images, str | PathLike) else images, settings)
    return track_film(film, settings)
