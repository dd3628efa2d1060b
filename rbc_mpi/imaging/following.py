"""Follow one cell from frame to frame, and measure what that leaves of each mode.

The last contour only says where to look. Each frame is searched roughly along rays, and then its
own pixels are fitted, so that no contour is smoothed in time.

There is one check of the picture: whether the edge's profile fits the pixels at a radius as well as
it does at the others. Where it does not, be it for dust, a neighbour or a lack of contrast, the
radius is *hidden*, and is interpolated so that the search can go on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .finding import ALL_PIXELS
from .loops import SUMS, correlate_rays, fit_edge, gather
from .outline import Outline, Profile, closed_path, directions, measure_profile, pixels_of

SPACING = 1.5  # pixels along the edge between radii, if the edge is clear enough for so many
FEWEST_RAYS, MOST_RAYS = 32, 256
WANTED_ERROR, LARGEST_ERROR = 0.06, 0.2  # of one radius, over the profile's reach
SEARCH, JUMP = 0.15, 0.75  # how far the edge is sought, and a lost cell, over its radius
FAINTEST = 0.1  # of the edge's usual contrast
LEAST_IN_A_FRAME = 0.35  # the share of its edge that a frame must show
# A frame is lost if more than these shares of its edge are newly invisible, or newly hidden.
MOST_UNSEEN, MOST_HIDDEN = 0.1, 0.25
SUDDEN = 4.0  # times the others' error and residual in one frame, from which a radius is hidden
MEMORY = 30  # frames over which a lasting misfit is averaged
MISFIT = 0.015  # of the contrast, below which that is harmless
# Its square must also pass the others' by so many spreads, and be this share of the noise's.
LASTING, ABOVE_NOISE = 8.0, 0.16
RESOLVED = 2.0  # pixels of an edge's width, below which its profile is measured less exactly
NOISIEST = 2.5  # times the others' lasting error
BUMP = 8.0  # times the upper quartile of the contour's bumps, from which one is a passing speck
SPIKE = 6.0, 0.15  # a pixel is hot if it stands out by so many residuals, and so much contrast
OTHER_CELL = 0.05  # a change of the mean radius that one cell does not make from frame to frame
LONG_MEMORY = 200  # frames over which the resting shape is learnt
REMEASURED = 2  # times that the profile is measured again, along better contours
UNEVEN = 1.5  # the factor by which a profile that changes with the angle must lower the misfit
DRAWN = 24  # edges from which the tracker's part of the transfer function is measured
TRANSMITTED = 0.6  # the optics' share of a wave, down to which a profile shows it


class Follower:
    """Tracks an edge from near an outline, by the pixels of each 2 × 2 block that are ``used``."""

    def __init__(self, profile: Profile, start: Outline, used: np.ndarray) -> None:
        self.profile, self._used = profile, used
        self.last = start  # the last contour that was found
        # A misfit, over the contrast, that is too small to matter.
        self.tolerance = MISFIT * max(RESOLVED / (profile.width * used.mean()), 1) ** 3
        self._table, self._lost, self._followed = profile.table(), 0, 0
        self._step = max(1.0, profile.reach / 5)  # pixels, of the rough search
        half = int(profile.reach / self._step)
        probes = profile.at(self._step * np.arange(-half, half + 1))
        probes -= probes.mean(axis=1, keepdims=True)
        self._probes = np.ascontiguousarray(probes / np.linalg.norm(probes, axis=1, keepdims=True))
        rays, radius = start.radii.size, start.radii.mean()
        self._shifts = int(max(SEARCH * radius / self._step, 4))
        self._scores = np.empty((rays, 2 * self._shifts + probes.shape[1]))
        self._pixels = np.empty((int(40 * start.radii.max() * profile.reach), 3))
        self._shape = start.radii.copy()  # the resting one
        self.spike = np.inf  # by how much a hot pixel stands out from its neighbours
        self.sums = np.empty((rays, SUMS))  # what fit_edge says of each radius in the last image
        self.recent = np.zeros((rays, 4))  # the recent means of that
        self.hidden = np.zeros(rays, bool)  # the radii of the last contour that are interpolated
        self._often = np.zeros(rays)  # the share of the recent frames in which each has been
        self.blind, self._misfits = np.zeros((2, rays), bool)  # mostly hidden; badly fitted of late

    def _search(self, image: np.ndarray, shift: complex = 0) -> tuple[Outline, float]:
        """The best rough outline near the last one, once that is shifted; and its correlation."""
        steps, shifts = self._step * directions(self.last.radii.size), self._shifts
        correlate_rays(image, self.last.points + shift, steps, self._probes, self._scores)
        self._scores[self.blind] *= 0.05  # so that what hides the edge cannot lead the path off
        path, score = closed_path(self._scores[:, : 2 * shifts + 1], toll=0.1)
        radii = self.last.radii + self._step * (path - shifts)
        return Outline(self.last.centre + shift, radii).centred(), score

    def move_to_edge(self, image: np.ndarray, outline: Outline) -> None:
        """Fit an outline's radii in place. The image's hot pixels are mended on the way."""
        reach = 1.25 * self.profile.reach
        count = gather(image, self._used, self.spike, *outline, reach, self._pixels)
        fit_edge(self._pixels[:count], outline.radii, self._table, self.sums)

    def _learn(self, usual: np.ndarray) -> None:
        """Take the frame just fitted into the recent means. ``usual`` is their median in it."""
        rate = 1 / min(self._followed, MEMORY)
        most = np.append(2 * SUDDEN * usual, (SUDDEN * usual[1]) ** 2)  # which a speck may add
        self.recent += rate * (np.fmin(self.sums[:, :4], most) - self.recent)
        self._often += rate * (self.hidden - self._often)
        self.blind = self._often > 0.5
        self.spike = max(SPIKE[0] * usual[1], SPIKE[1] * usual[2])
        if self._followed % 5 == 0:
            # Some radii may have fitted worse than the others of late, by enough to matter.
            error, residual, contrast, squares = self.recent.T
            contrast = np.maximum(contrast, np.median(contrast))
            squares, noise = squares / contrast**2, (residual / contrast) ** 2
            low, middle = np.quantile(squares, [0.16, 0.5])
            least = max(middle + LASTING * (middle - low), self.tolerance**2)
            by_chance = ABOVE_NOISE * (MEMORY / min(self._followed, MEMORY)) ** 0.5 * noise
            is_noisy = error > NOISIEST * max(np.median(error), 0.002 * self.profile.reach)
            self._misfits = (squares > np.maximum(by_chance, least)) | is_noisy
        self._shape += (self.last.radii - self._shape) / min(self._followed, LONG_MEMORY)

    def _hidden(self, change: np.ndarray, usual: np.ndarray) -> np.ndarray | None:
        """Which of the radii just fitted are not the edge's; or None if too many are not.

        ``change`` is their departure from the resting shape.
        """
        (error, residual, contrast), rays = self.sums[:, :3].T, change.size
        reach = self.profile.reach
        unseen = ~((error < LARGEST_ERROR * reach) & (contrast > FAINTEST * usual[2]))
        # In an image without noise, the residuals' differences mean nothing.
        is_odd = (error > SUDDEN * max(usual[0], 0.01 * reach)) & (residual > SUDDEN * usual[1])
        bumps = np.abs(change - ndimage.median_filter(change, rays // 6 | 1, mode="wrap"))
        quartile = np.partition(bumps, 3 * rays // 4)[3 * rays // 4]
        sudden = unseen | is_odd | (bumps > max(BUMP * quartile, 0.15 * reach))
        hidden = sudden | self._misfits
        if not hidden.any():
            return hidden
        hidden = ndimage.maximum_filter1d(hidden, 5, mode="wrap")
        newly_unseen, newly_hidden = np.mean([unseen, sudden] & ~self.blind, axis=1)
        if self._followed and (newly_unseen > MOST_UNSEEN or newly_hidden > MOST_HIDDEN):
            return None
        return hidden if 1 - hidden.mean() >= LEAST_IN_A_FRAME else None

    def _fit(self, image: np.ndarray, start: Outline) -> bool:
        """Whether the cell's edge is there. If so, it becomes the last contour."""
        self.move_to_edge(image, start)
        radii, rays = start.radii, start.radii.size
        usual = np.partition(self.sums[:, :3], rays // 2, axis=0)[rays // 2]
        # The first frame has only a rough outline before it, and so no resting shape.
        shape = self._shape if self._followed else np.full(rays, radii.mean())
        change = radii - shape
        hidden = self._hidden(change if self._followed else np.zeros(rays), usual)
        if hidden is None:
            return False
        if hidden.any():
            seen = np.flatnonzero(~hidden)
            radii = shape + np.interp(np.arange(rays), seen, change[seen], period=rays)
        if self._followed and abs(radii.sum() / self.last.radii.sum() - 1) > OTHER_CELL:
            return False
        self._followed += 1
        self.last, self.hidden = Outline(start.centre, radii).centred(), hidden
        self._learn(usual)
        return True

    def follow(self, image: np.ndarray) -> Outline | None:
        """The contour in the next image, which must be of float32; or None if it is lost."""
        found = self._fit(image, self._search(image)[0])
        if not found and (self._lost < 10 or self._lost % 10 == 0):  # the stage may have jumped
            line = self.last.radii.mean() * np.arange(-JUMP, 1.01 * JUMP, SEARCH)
            shifts = (line + 1j * line[:, None]).ravel()
            tries = (self._search(image, shift) for shift in shifts[abs(shifts) < 1.01 * line[-1]])
            found = self._fit(image, max(tries, key=lambda one: one[1])[0])
        self._lost = 0 if found else self._lost + 1
        return self.last if found else None


def _taught(
    images: Sequence[np.ndarray], rough: Outline, look: str | None, used: np.ndarray, even: bool
) -> Follower | None:
    """A follower whose profile is ``even`` all round, or is not; or None if it loses the cell."""
    start = np.median(images[:5], axis=0)
    seen = [(start, rough if even else rough.along_the_slope(start))]
    settled, spike, blind = 0, np.inf, np.zeros(rough.radii.size, bool)
    radius = rough.radii.mean() + measure_profile(seen, look, even, blind).offset
    rays = int(np.clip(8 * round(np.pi * radius / SPACING / 4), FEWEST_RAYS, MOST_RAYS))
    while True:
        if even and not used[1].any():  # a profile across the rows would be widened by their gaps
            blind = blind | (np.abs(directions(seen[0][1].radii.size).imag) > 0.4)
        profile = measure_profile(seen, look, even, blind)
        first = Outline.through(seen[0][1].points, rays)
        on_the_edge = first._replace(radii=first.radii + profile.offset)
        follower = Follower(profile, on_the_edge, used)
        follower.spike = spike
        found = [(image, follower.follow(image)) for image in images]
        tracked = [(image, outline) for image, outline in found if outline]
        enough = 2 * len(tracked) >= len(images)
        is_sharp = enough and np.median(follower.recent[:, 0]) < WANTED_ERROR * profile.reach
        if rays > FEWEST_RAYS and not is_sharp:
            rays = max(8 * (rays // 12), FEWEST_RAYS)  # so that each has more pixels
        elif not enough:
            return None
        elif settled == REMEASURED:
            follower.last = tracked[0][1]
            return follower
        else:
            seen, settled, spike, blind = tracked, settled + 1, follower.spike, follower.blind


def _misfit(follower: Follower) -> float:
    """That of a radius that fits worse than most, over the contrast. Noise gives it a floor."""
    _, residual, contrast, squares = follower.recent.T
    square = max(np.quantile(squares, 0.7), 0) + 0.02 * np.median(residual) ** 2
    return float(np.sqrt(square) / contrast.max())


def follower_for(
    images: Sequence[np.ndarray], rough: Outline, look: str | None, used: np.ndarray
) -> Follower | None:
    """A follower that has learnt the edge from a film's first images; or None if it loses them.

    The edge has one profile all round, unless one that changes with the angle fits far better.
    ``rough`` is the cell's outline in the first image, and ``look`` the user's, if there is one.
    """
    even = _taught(images, rough, look, used, even=True)
    if even and _misfit(even) < even.tolerance:
        return even
    uneven = _taught(images, rough, look, used, even=False)
    if even is None or (uneven and UNEVEN * _misfit(uneven) < _misfit(even)):
        return uneven
    return even


def _of_the_tracker(profile: Profile, rays: int, modes: np.ndarray, radius: float) -> np.ndarray:
    """Edges with the film's own profile and small known ripples are drawn, and tracked."""
    follower = Follower(profile, Outline(0, np.full(rays, radius)), ALL_PIXELS)
    rng, half = np.random.default_rng(0), radius + profile.reach + 3
    pixels, shares = pixels_of((2 * int(half) + 1,) * 2), []
    for _ in range(DRAWN):
        centre = complex(*rng.uniform(half - 1, half, 2))
        ripples = 0.1 / rays**0.5 * np.exp(2j * np.pi * rng.uniform(size=modes.size)) * (modes > 1)
        drawn = Outline(centre, radius + np.fft.irfft(ripples, 16 * rays, norm="forward"))
        found = Outline(centre, np.full(rays, radius))
        (image,) = profile.at(drawn.beyond(pixels))
        follower.move_to_edge(image.astype(np.float32), found)
        shares.append((np.fft.rfft(found.radii, norm="forward")[2:-1] / ripples[2:-1]).real)
    powers = (modes[:, None] / rays) ** [2, 4, 6]  # a smooth curve that starts at 1
    return 1 + powers @ np.linalg.lstsq(powers[2:-1], np.mean(shares, axis=0) - 1)[0]


def _of_a_halo(profile: Profile, q: np.ndarray) -> np.ndarray:
    """How far phase contrast departs from a Gaussian blur, at the wavenumbers q in 1/pixels.

    A halo is the image of a step. So the transform H(k) of its slope is that of the optics, which
    is the same in all directions, and a ripple q along the edge is seen through H(√(k² + q²)).
    """
    (distances, brightness), k = profile.wide, np.linspace(0, 2 * np.pi, 200)
    slope = np.gradient(brightness) * (1 - (distances / distances[-1]) ** 8) ** 2
    optics = np.cos(np.outer(k, distances)) @ slope
    # What the tracker multiplies the pixels by: the slope, less what its other two terms can fit.
    weight, level, own_slope = profile.table()[0].T
    others = np.column_stack([np.ones_like(level), level])
    fitted = np.linalg.lstsq(weight[:, None] ** 0.5 * others, weight**0.5 * own_slope)[0]
    probe = np.cos(np.outer(k, profile.distances)) @ (weight * (own_slope - others @ fitted))
    seen = np.interp(np.hypot(q[:, None], k), k, optics, right=0) @ probe
    count = max(np.count_nonzero(np.minimum.accumulate(seen / seen[0]) > TRANSMITTED), 3)
    shown = np.log(np.maximum(seen[:count] / seen[0], TRANSMITTED / 2))
    beyond = shown - np.polyfit(q[:count] ** 2, shown, 1)[0] * q[:count] ** 2
    return np.exp(np.interp(q, q[:count], beyond))


def transfer_function(follower: Follower) -> np.ndarray:
    """[mode]: the share of its amplitude that the tracker, a pixel's width and a halo leave.

    The optics' Gaussian blur is not in it, since a profile cannot tell that from the thickness of
    the edge itself. The fit finds it from the motion.
    """
    radii, profile = follower.last.radii, follower.profile
    modes, radius = np.arange(radii.size // 2 + 1), radii.mean()
    clearest = replace(profile, around=profile.brightness[None])
    found = _of_the_tracker(clearest, radii.size, modes, radius)
    found *= np.sinc(modes / (2 * np.pi * radius))
    if profile.look == "halo":
        share = 1.0
        if len(profile.around) > 1:  # only the even part of the slope is a step's, and not a line's
            weight, _, slope = profile.table().transpose(2, 0, 1)
            even = (slope + slope[:, ::-1]) / 2
            share = np.mean(np.sum(weight * even**2, axis=1) / np.sum(weight * slope**2, axis=1))
        found *= 1 + share * (_of_a_halo(clearest, modes / radius) - 1)
    return found
