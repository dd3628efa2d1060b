"""Watch a film as it is tracked, for all that would make its contours mislead."""

from collections.abc import Iterator

import numpy as np

from .finding import DEBRIS
from .following import Follower
from .outline import Outline
from .sensor import as_image

EVERY = 20  # one frame in this many is looked at closely
SATURATED = 0.03  # the share of the edge from which that is warned of
JUMP = 0.4  # of the radius, from one contour to the next
OUT_OF_FOCUS = 1.15  # times the edge's usual width
VIDEO_WHITE = 235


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
            self._note_saturation(across)
        self._found += 1
        self._last = outline

    def _note_saturation(self, across: np.ndarray) -> None:
        """Many rays share the film's brightest value, at a camera's limit or in spite of noise."""
        if (top := across.max()) > self._top:
            self._top, self._saturated = top, 0.0
        share = np.mean(across.max(axis=1) == self._top)
        # Fewer bits may have been shifted up, as 4095 to 65520.
        is_limit = top == VIDEO_WHITE or any(255 <= top / 2**bits < 256 for bits in range(9))
        if is_limit or (share > 0.2 and np.unique(across.min(axis=1)).size > 5):
            self._saturated = max(self._saturated, share)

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
    return ", ".join(map(str, frames[:5])) + ", …" * (len(frames) > 5)
