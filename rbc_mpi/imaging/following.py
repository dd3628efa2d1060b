"""Follow one cell from frame to frame.

The last contour only says where to look. Each frame is searched roughly along rays, and then its
own pixels are fitted, so that no contour is smoothed in time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .loops import SUMS, correlate_rays, fit_edge, gather, learn_gains
from .outline import Outline, closed_path, directions, median_around
from .profile import Profile, measure_profile

SPACING = 1.5  # pixels along the edge between radii, if the edge is clear enough for so many
FEWEST_RAYS, MOST_RAYS = 32, 256
WANTED_ERROR, LARGEST_ERROR = 0.06, 0.2  # of one radius, over the profile's reach
SEARCH, JUMP = 0.15, 0.75  # how far the edge is sought, and a lost cell, over its radius
FAINTEST = 0.1  # of the edge's usual contrast
# A frame is lost if more than these shares of its edge are invisible, bridged, or in one gap.
MOST_UNSEEN, MOST_BRIDGED, WIDEST_GAP = 0.1, 0.25, 0.08
# Dust makes a radius's error and its residual this many times the others': at once, or on average.
SUDDEN, LASTING, MEMORY = 4.0, 2.0, 30  # the average is over this many frames
BUMP = 8.0  # times the upper quartile of the contour's bumps, from which one is a passing speck
OTHER_CELL = 0.05  # a change of the mean radius that one cell does not make from frame to frame
LONG_MEMORY = 200  # frames over which the resting shape and the pixels' gains are learnt
REMEASURED = 2  # times that the profile is measured again, along better contours
LESSON = 3  # the gains are learnt from one frame in this many


def as_image(frame: np.ndarray) -> np.ndarray:
    """A frame as the compiled loops take it. A pixel that holds no number is black."""
    image = np.array(frame, np.float32, order="C")
    if frame.dtype.kind == "f":
        image[~np.isfinite(image)] = 0
    return image


class Follower:
    """Tracks the edge with this profile, starting near an outline, in frames of this shape.

    Attributes:
        last: The last contour that was found.
        error: The median standard error of its radii, in pixels.
        gains: [y, x], the share of the light that each pixel near the edge has been seen to get.
        bridged: The share of its radii that were hidden, and are interpolated.
    """

    def __init__(self, profile: Profile, start: Outline, shape: tuple[int, ...]) -> None:
        self.profile, self.last, self.error, self.bridged = profile, start, np.inf, 0.0
        self._table, self._lost = profile.table(), 0
        self._step = max(1.0, profile.reach / 5)  # pixels, of the rough search
        half = int(profile.reach / self._step)
        probe = profile.at(self._step * np.arange(-half, half + 1))
        self._probe = (probe - probe.mean()) / np.linalg.norm(probe - probe.mean())
        rays, radius = start.radii.size, start.radii.mean()
        self._shifts = int(max(SEARCH * radius / self._step, 4))
        self._scores = np.empty((rays, 2 * self._shifts + probe.size))
        self._pixels = np.empty((int(40 * start.radii.max() * profile.reach), 4))
        self.gains, self._followed = np.ones(shape, np.float32), 0
        self._shape = start.radii.copy()  # the resting one
        self._sums, self._oddness = np.empty((rays, SUMS)), np.ones(rays)

    def _search(self, image: np.ndarray, shift: complex = 0) -> tuple[Outline, float]:
        """The best rough outline near the last one, once that is shifted; and its correlation."""
        steps, shifts = self._step * directions(self.last.radii.size), self._shifts
        correlate_rays(image, self.last.points + shift, steps, self._probe, self._scores)
        path, score = closed_path(self._scores[:, : 2 * shifts + 1], toll=0.1)
        radii = self.last.radii + self._step * (path - shifts)
        return Outline(self.last.centre + shift, radii).centred(), score

    def move_to_edge(self, image: np.ndarray, gains: np.ndarray, outline: Outline) -> np.ndarray:
        """Fit an outline's radii in place, and return the pixels that were near it."""
        count = gather(image, gains, *outline, 1.25 * self.profile.reach, self._pixels)
        fit_edge(self._pixels[:count], outline.radii, self._table, self._sums)
        return self._pixels[:count]

    def _learn_the_dust(self, image: np.ndarray, pixels: np.ndarray, radii: np.ndarray) -> None:
        """Dust stays on its pixels while the edge moves, so it shows in their mean residuals."""
        if self._followed % LESSON == 0:
            around = np.array([median_around(level) for level in self._sums.T[2:4]])
            rate = LESSON / min(self._followed + 4 * LESSON, LONG_MEMORY)
            learn_gains(image.ravel(), pixels, radii, self._table, around, rate, self.gains.ravel())

    def _hidden(self, change: np.ndarray) -> np.ndarray | None:
        """Which of the radii just fitted are not the edge's; or None if too many are invisible.

        ``change`` is their departure from the resting shape.
        """
        judged, rays, reach = self._sums[:, :3], change.size, self.profile.reach
        error, residual, contrast = judged.T
        usual = np.partition(judged, rays // 2, axis=0)[rays // 2]
        unseen = ~((error < LARGEST_ERROR * reach) & (contrast > FAINTEST * usual[2]))
        if np.count_nonzero(unseen) > MOST_UNSEEN * rays:
            return None
        self.error = float(usual[0])
        # In an image without noise, the residuals' differences mean nothing.
        oddness = np.minimum(error / max(usual[0], 0.01 * reach), residual / (usual[1] + 1e-30))
        self._oddness += (np.fmin(oddness, 2 * SUDDEN) - self._oddness) / MEMORY
        bumps = np.abs(change - median_around(change))
        quartile = np.partition(bumps, 3 * rays // 4)[3 * rays // 4]
        is_bump = bumps > max(BUMP * quartile, 0.15 * reach)
        return unseen | is_bump | (oddness > SUDDEN) | (self._oddness > LASTING)

    def _fit(self, image: np.ndarray, start: Outline) -> bool:
        """Whether the cell's edge is there. If so, it becomes the last contour."""
        pixels = self.move_to_edge(image, self.gains, start)
        radii, rays = start.radii, start.radii.size
        # The first frame has only a rough outline before it, and so no resting shape.
        shape = self._shape if self._followed else np.full(rays, radii.mean())
        change = radii - shape
        if (hidden := self._hidden(change * bool(self._followed))) is None:
            return False
        if hidden.any():
            hidden = ndimage.maximum_filter1d(hidden, 5, mode="wrap")
            seen = np.flatnonzero(~hidden)
            if seen.size < (1 - MOST_BRIDGED) * rays:
                return False
            if np.diff(seen, append=seen[0] + rays).max() > WIDEST_GAP * rays + 5:
                return False
            radii = shape + np.interp(np.arange(rays), seen, change[seen], period=rays)
        if self._followed and abs(radii.sum() / self.last.radii.sum() - 1) > OTHER_CELL:
            return False
        self._followed += 1
        self._learn_the_dust(image, pixels, radii)
        self.last = Outline(start.centre, radii).centred()
        self._shape += (self.last.radii - self._shape) / min(self._followed, LONG_MEMORY)
        self.bridged = np.count_nonzero(hidden) / rays
        return True

    def follow(self, frame: np.ndarray) -> Outline | None:
        """The contour in the next frame, or None if it is lost."""
        image = as_image(frame)
        found = self._fit(image, self._search(image)[0])
        if not found and (self._lost < 10 or self._lost % 10 == 0):  # the stage may have jumped
            line = self.last.radii.mean() * np.arange(-JUMP, 1.01 * JUMP, SEARCH)
            shifts = (line + 1j * line[:, None]).ravel()
            tries = (self._search(image, shift) for shift in shifts[abs(shifts) < 1.01 * line[-1]])
            found = self._fit(image, max(tries, key=lambda one: one[1])[0])
        self._lost = 0 if found else self._lost + 1
        return self.last if found else None


def follower_for(
    frames: Sequence[np.ndarray], rough: tuple[np.ndarray, Outline], look: str | None
) -> Follower | None:
    """A follower that has learnt the profile from the first frames; or None if it loses them.

    Args:
        frames: The film's first.
        rough: The image in which the cell was found, and its outline there.
        look: The user's, or None to judge it.
    """
    seen, settled = [rough], 0
    radius = rough[1].radii.mean() + measure_profile(seen, look).offset
    rays = int(np.clip(8 * round(np.pi * radius / SPACING / 4), FEWEST_RAYS, MOST_RAYS))
    while True:
        profile, first = measure_profile(seen, look), Outline.through(seen[0][1].points, rays)
        on_the_edge = first._replace(radii=first.radii + profile.offset)
        follower = Follower(profile, on_the_edge, frames[0].shape)
        if settled == REMEASURED:
            return follower
        found = [(frame, follower.follow(frame)) for frame in frames]
        tracked = [(frame, outline) for frame, outline in found if outline]
        enough = 2 * len(tracked) >= len(frames)
        if rays > FEWEST_RAYS and not (enough and follower.error < WANTED_ERROR * profile.reach):
            rays = max(8 * (rays // 12), FEWEST_RAYS)  # so that each has more pixels
        elif not enough:
            return None
        else:
            seen, settled = tracked, settled + 1
