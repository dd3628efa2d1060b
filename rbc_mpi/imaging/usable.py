"""What would make a film's contours mislead, and which part of them a fit can use.

That part is the same arcs of the edge, in most of the frames. What hides an arc for long, such as
dust or a neighbour, costs that arc in every frame. What passes by costs a few frames. So do a
recorder's copies, unless they only fill in between frames.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..readers.clock import ClockError, frame_numbers, repeats
from .finding import DEBRIS, as_image
from .following import Follower
from .outline import Outline
from .track import Track

EVERY = 20  # one frame in this many is looked at closely
SATURATED = 0.03  # the share of the edge from which that is warned of
JUMP = 0.4  # of the radius, from one contour to the next
OUT_OF_FOCUS = 1.15  # times the edge's usual width
VIDEO_WHITE = 235
TOLERATED = 0.003  # the share of the radii that are used and yet interpolated
OFTEN = (1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)  # of the frames; an arc hidden in more is given up
SIGNIFICANT = 3.0  # standard errors
SHORTEST = 0.04  # of a turn; a clear arc shorter than this is not worth having


class Inspection:
    """Takes note of each frame that a follower has gone through."""

    def __init__(self, follower: Follower) -> None:
        self._follower, self._last = follower, follower.last
        self._found, self._saturated, self._top = 0, 0.0, -np.inf
        self._lost: list[int] = []
        self._jumps: list[int] = []
        self._widths: dict[int, float] = {}

    def note(self, number: int, frame: np.ndarray, outline: Outline | None) -> None:
        """The frame with this number has given this contour, or none."""
        if outline is None:
            self._lost.append(number)
            return
        if abs(outline.centre - self._last.centre) > JUMP * outline.radii[0]:
            self._jumps.append(number)
        if self._found % EVERY == 0:
            distances = self._follower.profile.reach * np.linspace(-1, 1, 21)
            across = outline.across(as_image(frame), distances, order=0)
            mean = (across * self._follower.profile.likeness(len(across))[:, None]).mean(axis=0)
            self._widths[number] = np.ptp(mean) / np.abs(mean[3:] - mean[:-3]).max()

            # Many rays may share the film's brightest value, at a limit or in spite of noise.
            top = across.max()
            if top > self._top:
                self._top, self._saturated = top, 0.0
            share = np.mean(across.max(axis=1) == self._top)
            # Fewer bits may have been shifted up, as 4095 to 65520.
            is_limit = top == VIDEO_WHITE or any(255 <= top / 2**bits < 256 for bits in range(9))
            if is_limit or (share > 0.2 and np.unique(across.min(axis=1)).size > 5):
                self._saturated = max(self._saturated, share)
        self._found, self._last = self._found + 1, outline

    def warnings(self) -> Iterator[str]:
        """All that has been seen, in sentences."""
        radius = self._last.radii.mean()
        if lost := self._lost:
            count = len(lost) + self._found
            yield f"the cell is lost in {len(lost)} of {count} frames ({_some(lost)})"
        if self._jumps:
            yield f"the cell jumps at frame {_some(self._jumps)}. Check that it is the same one"
        if radius < DEBRIS:
            yield f"its radius is only {radius:.0f} pixels. Check with --plot that it is the cell"
        if self._saturated > SATURATED:
            yield (
                f"up to {self._saturated:.0%} of the edge has saturated pixels, which distort its "
                "position. Film with less light"
            )
        if len(self._widths) > 4:
            widths = np.log(list(self._widths.values()))
            noise = np.median(np.abs(np.diff(widths)))  # about their standard deviation
            if widths.max() - np.quantile(widths, 0.2) > np.log(OUT_OF_FOCUS) + 5 * noise:
                yield (
                    f"the edge is wider around frame {list(self._widths)[widths.argmax()]} than "
                    "elsewhere, as if out of focus. That can bias κ and σ by far more than their "
                    "errors, so choose a sharp stretch with --frame-range"
                )


def _some(frames: list[int]) -> str:
    return ", ".join(map(str, frames[:5])) + (", …" if len(frames) > 5 else "")


def usable(track: Track, hidden: np.ndarray, changes: np.ndarray) -> Track:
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
