"""From a film's frames to one cell's contours: learn its edge, follow it, and say what is amiss.

A fit can use the same arcs of the edge, in most of the frames. What hides an arc for long, such as
dust or a neighbour, costs that arc in every frame. What passes by costs a few frames. So do a
recorder's copies, unless they only fill in between frames.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..readers.clock import ClockError, frame_numbers, repeats
from .film import Film
from .finding import DEBRIS, Sensor, as_image, changes_only_in_height
from .following import follower_for, transfer_function
from .outline import Outline, Profile, measure_profile
from .settings import Tracking
from .track import Track

FIRST_FRAMES = 10  # in which the edge is learnt
MARGIN = 1.2  # of the radius, beyond which no search for a lost cell looks
JUDGED = 500  # frames after which it is clear whether the edge moves
EVERY = 20  # one frame in this many is looked at closely
SATURATED = 0.03  # the share of the edge from which that is warned of
JUMP = 0.4  # of the radius, from one contour to the next
MOST_LOST = 0.2  # of the frames; more would make the rest a biased choice
OUT_OF_FOCUS = 1.15  # times the edge's usual width
VIDEO_WHITE = 235
TOLERATED = 0.003  # the share of the radii that are used and yet interpolated
OFTEN = (1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)  # of the frames; an arc hidden in more is given up
SIGNIFICANT = 3.0  # standard errors
SHORTEST = 0.04  # of a turn; a clear arc shorter than this is not worth having


def place_of(outline: Outline) -> str:
    return f"{outline.centre.real:.0f},{outline.centre.imag:.0f}"


class CellTracker:
    """Learns one cell's edge from a film's first ``images``, and then is given its frames in turn.

    A field may have hundreds of cells. So each looks only at its own surroundings, and keeps its
    contours in the file ``spool`` until the end.
    """

    def __init__(
        self,
        film: Film,
        images: np.ndarray,
        rough: Outline,
        sensor: Sensor,
        settings: Tracking,
        spool: Path,
    ) -> None:
        self._film, self._size = film, settings.pixel_size or film.pixel_size
        self._sensor, self._spool, self._margin = sensor, spool, MARGIN * rough.radii.mean() + 20
        box, corner = rough.box(self._margin)
        first = [sensor.image(image[box]) for image in images]
        follower = follower_for(first, rough.moved(-corner), settings.look, sensor.used)
        if not follower:
            raise InputError(
                f"{film.name}: the edge of the cell at {place_of(rough)} is too faint or too "
                "broken to be tracked in single frames. Try another --look, or a later "
                "--frame-range"
            )
        self._follower, self._transfer = follower, transfer_function(follower)
        self.last = follower.last.moved(corner)  # the last contour that was found

        look, is_even = follower.profile.look, len(follower.profile.around) == 1
        self._look = f"the look {look}" + ("" if is_even else ", which changes round the rim")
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

        # One frame's row, in pixels. A lost frame's numbers are NaN. ``change`` is the square of
        # that of the finest ripples.
        rays = self.last.radii.size
        columns = [("radii", "f4", rays), ("hidden", "?", rays), ("centre", "f8", 2)]
        self._entry = np.zeros(1, [*columns, ("change", "f8")])
        self._contrasts = np.zeros((min(film.count, JUDGED), rays), np.float32)
        self._pictures: dict[int, np.ndarray] = {}
        self._close_ups: dict[int, tuple[float, float, float]] = {}  # by the frames' numbers
        self._row, self._found, self._last_frame = 0, 0, np.zeros((0, 0))

    def _rows(self) -> np.ndarray:
        return np.fromfile(self._spool, self._entry.dtype)

    def add(self, frame: np.ndarray) -> bool:
        """Follow the cell into the next frame, and say whether it is found there."""
        follower, row, entry = self._follower, self._row, self._entry[0]
        box, corner = self.last.box(self._margin)
        follower.last = self.last.moved(-corner)
        if outline := follower.follow(self._sensor.image(frame[box])):
            self.last = outline.moved(corner)
            ripples = np.diff(outline.radii - entry["radii"])[~follower.hidden[1:]]
            change = ripples @ ripples / ripples.size if row else np.nan
            change = 0 if np.array_equal(frame[box], self._last_frame[box]) else change
            centre = self.last.centre.real, self.last.centre.imag
            self._entry[0] = outline.radii, follower.hidden, centre, change
            if self._found % EVERY == 0:
                number = self._film.numbers[row]
                self._close_ups[number] = _close_up(frame[box], outline, follower.profile)
            self._found += 1
        else:
            self._entry[0] = np.nan, False, np.nan, np.nan
        with self._spool.open("ab", buffering=0) as file:
            file.write(self._entry.tobytes())
        if row in (0, self._film.count // 2, self._film.count - 1):
            self._pictures[row] = frame
        if row < len(self._contrasts):
            self._contrasts[row] = follower.sums[:, 2]
        self._row, self._last_frame = row + 1, frame
        if self._row == len(self._contrasts):
            self._require_motion()
        return bool(outline)

    def _require_motion(self) -> None:
        follower, rows = self._follower, self._rows()
        new, seen = np.flatnonzero(rows["change"] > 0), ~follower.blind
        if new.size < 2 * FIRST_FRAMES:
            return
        if changes_only_in_height(rows["radii"][new], self._contrasts[new], seen, follower.profile):
            raise InputError(
                f"{self._film.name}: the edge of the cell at {place_of(self.last)} changes in "
                "contrast as much as in place, as in a map of heights or phases. So its contour "
                "would not show the membrane's motion. Fit one point's height with 'fit trace'"
            )

    def _doubts(self, rows: np.ndarray) -> Iterator[tuple[str, bool]]:
        """What would make the contours mislead, and whether it is a reason not to use them."""
        numbers, is_lost = self._film.numbers, np.isnan(rows["radii"][:, 0])
        if is_lost.any():
            lost = numbers[is_lost]
            text = f"the cell is lost in {lost.size} of {numbers.size} frames ({_some(lost)})"
            yield text, is_lost.mean() > MOST_LOST
        steps = np.hypot(*np.diff(rows["centre"][~is_lost], axis=0).T)
        jumps = numbers[~is_lost][1:][steps > JUMP * rows["radii"][~is_lost, 0][1:]]
        if jumps.size:
            yield f"the cell jumps at frame {_some(jumps)}. Check that it is the same one", True
        if (radius := self._follower.last.radii.mean()) < DEBRIS:
            text = f"its radius is only {radius:.0f} pixels. Check with --plot that it is the cell"
            yield text, False
        if not self._close_ups:
            return
        widths, tops, shares = np.transpose(list(self._close_ups.values()))
        if (saturated := shares[tops == tops.max()].max()) > SATURATED:
            text = f"up to {saturated:.0%} of the edge has saturated pixels"
            yield f"{text}, which distort its position. Film with less light", False
        if widths.size > 4:
            logs = np.log(widths)
            noise = np.median(np.abs(np.diff(logs)))  # about their standard deviation
            if logs.max() - np.quantile(logs, 0.2) > np.log(OUT_OF_FOCUS) + 5 * noise:
                text = (
                    f"the edge is wider around frame {list(self._close_ups)[logs.argmax()]} than "
                    "elsewhere, as if out of focus. That can bias κ and σ by far more than their "
                    "errors, so choose a sharp stretch with --frame-range"
                )
                yield text, True

    def track(self, which: str) -> tuple[Track, list[str]]:
        """The result, once every frame has been added, and the gravest of its warnings.

        ``which`` is a phrase that says which cell it is.
        """
        film, profile, rows = self._film, self._follower.profile, self._rows()
        doubts, unit = dict(self._doubts(rows)), self._size or 1
        warnings = [*film.warnings, *doubts, *self._warnings]
        read = filter(None, [*film.inferred, self._sensor.phrase, which, self._look])
        track = Track(
            radii=unit * rows["radii"],
            seen=np.ones(rows["radii"].shape[1], bool),
            centres=rows["centre"].copy(),
            frames=film.numbers,
            transfer=self._transfer,
            edge_width=profile.width * unit,
            look=profile.look,
            read=[f"{film.count} frames of {film.name}", *read],
            warnings=[f"{film.name}: {text}" for text in warnings],
            pixel_size=self._size,
            times=film.times,
            frame_rate=film.frame_rate,
            playback_rate=film.playback_rate,
            exposure=film.exposure,
            _pictures=self._pictures,
        )
        grave = [text for text, is_grave in doubts.items() if is_grave]
        return _usable(track, rows["hidden"], rows["change"]), grave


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
