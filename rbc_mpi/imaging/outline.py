"""A closed contour in an image, and the brightness across it. A point is x + iy in pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .loops import TABLE_STEPS, best_path, sample

STEP = 0.25  # pixels between the samples at which a profile is measured
TRIMMED = 0.1  # of the rays: the brightest and the darkest, which may hold hot pixels or dust
WIDTHS = 2.3  # of an edge, on each side of it, that are fitted
LEAST_REACH = 3.5  # pixels
HARMONICS = 3  # of the angle, with which an uneven profile changes. DIC and slanted light need one.
SECTORS = 128  # in which that is tabulated
OVERSHOOT = {"halo": 0.1, "ring": 0.3}  # beyond both sides' brightness, as a share of the range


@cache
def directions(count: int) -> np.ndarray:
    """Unit vectors at equal angles, which turn from x towards y."""
    return np.exp(2j * np.pi * np.arange(count) / count)


def pixels_of(shape: tuple[int, ...]) -> np.ndarray:
    """[y, x]: the point of each pixel in an image of this shape."""
    y, x = np.indices(shape)
    return x + 1j * y


class Outline(NamedTuple):
    """A centre, and the radii about it at equal angles, in pixels."""

    centre: complex
    radii: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray, count: int) -> "Outline":
        """The one with ``count`` radii that joins these points, about the centre of its area."""
        following = np.roll(points, -1)
        areas = (points.conj() * following).imag
        centre = np.average(points + following, weights=areas) / 3
        away, angles = points - centre, np.angle(directions(count))
        return cls(centre, np.interp(angles, np.angle(away), np.abs(away), period=2 * np.pi))

    @property
    def points(self) -> np.ndarray:
        return self.centre + self.radii * directions(self.radii.size)

    def radius_at(self, angle: np.ndarray) -> np.ndarray:
        """By linear interpolation, at any angles in radians."""
        nodes = 2 * np.pi * np.arange(self.radii.size) / self.radii.size
        return np.interp(angle, nodes, self.radii, period=2 * np.pi)

    def holds(self, point: complex) -> bool:
        """Whether a point lies inside it."""
        is_near = abs(point - self.centre) < self.radii.max()
        return bool(is_near and self.beyond(np.array(point)) < 0)

    def moved(self, shift: complex) -> "Outline":
        return Outline(self.centre + shift, self.radii)

    def box(self, margin: float) -> tuple[tuple[Any, ...], complex]:
        """The index that cuts it out of images, from an even row and column; and that corner."""
        reach = self.radii.max() + margin
        x, y = self.centre.real, self.centre.imag
        left, top = (2 * int(max(place - reach, 0) / 2) for place in (x, y))
        return np.s_[..., top : int(y + reach) + 1, left : int(x + reach) + 1], complex(left, top)

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """How far each of some points lies outside it."""
        away = points - self.centre
        return np.abs(away) - self.radius_at(np.angle(away))

    def centred(self) -> "Outline":
        """The same about the nearby centre that leaves it no mode 1, to first order."""
        radii, turn = self.radii, directions(self.radii.size)
        shift = 2 * (radii @ turn) / radii.size
        local, around = shift / turn, np.concatenate([radii[-1:], radii, radii[:1]])
        slope = (around[2:] - around[:-2]) * radii.size / (4 * np.pi)
        return Outline(self.centre + shift, radii - local.real + slope * local.imag / radii)

    def across(self, image: np.ndarray, distances: np.ndarray, order: int = 1) -> np.ndarray:
        """[ray, distance]: the image at these distances beyond it, by a spline of this order."""
        points = self.points[:, None] + distances * directions(self.radii.size)[:, None]
        if order == 1:
            found = np.empty(points.shape)
            sample(np.ascontiguousarray(image, np.float32), points.ravel(), found.ravel())
            return found
        places = np.array([points.imag, points.real])
        corner = np.clip(places.min(axis=(1, 2)).astype(int) - 8, 0, np.array(image.shape) - 1)
        (top, left), (bottom, right) = corner, np.maximum(places.max(axis=(1, 2)), corner) + 9
        part = image[top : int(bottom), left : int(right)]
        places -= corner[:, None, None]
        return ndimage.map_coordinates(part, places, float, order, mode="nearest")

    def along_the_slope(self, image: np.ndarray) -> "Outline":
        """The nearby one that runs through the middle of the edge, whatever its sign or shape."""
        width = max(0.06 * self.radii.mean(), 2)
        count = int(3 * width / STEP)
        distances = STEP * np.arange(-count, count + 1)
        slope = ndimage.gaussian_gradient_magnitude(image, 1.0)
        scores = self.across(ndimage.gaussian_filter(slope**2, width), distances)
        path, _ = closed_path(scores / (scores.max(axis=1, keepdims=True) + 1e-30), toll=0.01)
        return Outline(self.centre, self.radii + STEP * (path - count))


def closed_path(scores: np.ndarray, toll: float) -> tuple[np.ndarray, float]:
    """The smoothed shifts of the best way around ``scores[ray, shift]``, and its mean score."""
    rays, shifts = scores.shape
    path = np.empty(rays)
    mean = best_path(np.ascontiguousarray(scores), toll, np.empty((3 * rays // 2, shifts)), path)
    return ndimage.uniform_filter1d(path, 5, mode="wrap"), mean


@dataclass(frozen=True)
class Profile:
    """An edge's mean brightness against the distance beyond it, in pixels."""

    look: str  # "ring", "filled" or "halo"
    distances: np.ndarray  # from −reach to reach, with TABLE_STEPS to a pixel
    brightness: np.ndarray  # with a range of 1; if it changes with the angle, the clearest
    around: np.ndarray  # [sector, distance], the same in each equal sector; only one if it is even
    wide: tuple[np.ndarray, np.ndarray]  # distances and brightness, more coarsely and twice as far
    width: float  # the range of the brightness over its steepest slope
    offset: float  # how far the edge lies beyond the outlines that it was measured along

    @property
    def reach(self) -> float:
        return float(self.distances[-1])

    def at(self, distances: np.ndarray) -> np.ndarray:
        """[sector, distance]: the brightness at these."""
        return np.array([np.interp(distances, self.distances, one) for one in self.around])

    def likeness(self, rays: int) -> np.ndarray:
        """[ray]: how much of the clearest profile there is at each of so many equal angles."""
        clearest = self.brightness - self.brightness.mean()
        at_the_rays = self.around[np.arange(rays) * len(self.around) // rays]
        return at_the_rays @ clearest / (clearest @ clearest)

    def table(self) -> np.ndarray:
        """[sector, distance, 3]: a weight that goes smoothly to zero, the brightness, its slope."""
        weight = (1 - (self.distances / self.reach) ** 4) ** 2
        slope = np.gradient(self.around, axis=1) * TABLE_STEPS
        return np.stack(np.broadcast_arrays(weight, self.around, slope), axis=-1)


def _by_sector(rays: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """[sector, sample]: a few harmonics of the angle, fitted robustly to ``rays[ray, sample]``."""

    def harmonics(turns: np.ndarray) -> np.ndarray:
        waves = np.exp(2j * np.pi * np.outer(turns, np.arange(HARMONICS + 1)))
        return np.hstack([waves.real, waves.imag[:, 1:]])

    terms = harmonics(np.arange(len(rays)) / len(rays))
    weights = np.where(seen, 1, 0.1)[:, None]
    for _ in range(5):
        found = np.linalg.lstsq(weights * terms, weights * rays)[0]
        misses = np.std(rays - terms @ found, axis=1, keepdims=True) + 1e-30
        weights = np.minimum(np.median(misses) / misses, 1)
    return harmonics((np.arange(SECTORS) + 0.5) / SECTORS) @ found


def measure_profile(
    seen: Sequence[tuple[np.ndarray, Outline]], look: str | None, even: bool, hidden: np.ndarray
) -> Profile:
    """The mean profile along outlines that lie on or beside the edge.

    A ring's edge is its brightest or darkest place, and any other edge is its steepest.
    ``seen`` has images with their outlines, and ``hidden[ray]`` says where those miss the edge. The
    ``look`` is judged unless it is given. An ``even`` profile is the same all round.
    """
    radius, shown = seen[0][1].radii.mean(), ~hidden
    count = int(max(0.6 * radius, 6) / STEP)
    samples = STEP * np.arange(-count, count + 1)
    rays = np.array([outline.across(image, samples, 3) for image, outline in seen])
    if even:
        trimmed = round(TRIMMED * shown.sum())
        means = np.sort(rays[:, shown], axis=1)[:, trimmed:-trimmed].mean(axis=(0, 1))[None]
    else:
        means = _by_sector(np.median(rays, axis=0), shown)
    distances = np.arange(samples[0], samples[-1], 1 / TABLE_STEPS)
    places, means = [(distances - samples[0]) / STEP], means - means.mean(axis=1, keepdims=True)
    around = np.array([ndimage.map_coordinates(one, places, mode="nearest") for one in means])
    brightness = around[np.ptp(means[:, np.abs(samples) < max(0.15 * radius, 3)], axis=1).argmax()]

    slope = np.abs(ndimage.gaussian_filter1d(brightness, 0.3 * TABLE_STEPS, order=1)) * TABLE_STEPS
    edge, reach = np.argmax(slope * (np.abs(distances) < max(0.15 * radius, 3))), LEAST_REACH
    for _ in range(4):  # since the range depends on the reach
        near = np.abs(distances - distances[edge]) < reach
        width = float(np.ptp(brightness[near]) / slope[edge])
        reach = np.clip(WIDTHS * width, LEAST_REACH, 0.45 * radius)
    if not look:  # a ring goes beyond the brightness of both its sides, and a halo both ways
        across, sides = brightness[near], brightness[near][[0, -1]]
        beyond = np.array([across.max() - sides.max(), sides.min() - across.min()])
        look = "ring" if beyond.max() > OVERSHOOT["ring"] * np.ptp(across) else "filled"
        if beyond.min() > OVERSHOOT["halo"] * np.ptp(across):
            look = "halo"
    if look == "ring":
        height = np.abs(brightness - brightness[near][[0, -1]].mean()) * near
        edge = np.flatnonzero(height > 0.9 * height.max()).mean().astype(int)  # its top may be flat

    half = int(reach * TABLE_STEPS)
    inside = np.arange(-half, half + 1)
    own, wide = (brightness.take(edge + i, mode="clip") for i in (inside, 2 * inside[::4]))
    return Profile(
        look=look,
        distances=inside / TABLE_STEPS,
        brightness=own / np.ptp(own),
        around=around.take(edge + inside, axis=1, mode="clip") / np.ptp(own),
        wide=(2 * inside[::4] / TABLE_STEPS, wide),
        width=width,
        offset=float(distances[edge]),
    )
