"""A closed contour in an image. A point is x + iy in pixels."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .loops import best_path, running_median, sample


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
        return bool(
            abs(point - self.centre) < self.radii.max() and self.beyond(np.array(point)) < 0
        )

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


def closed_path(scores: np.ndarray, toll: float) -> tuple[np.ndarray, float]:
    """The smoothed shifts of the best way around ``scores[ray, shift]``, and its mean score."""
    rays, shifts = scores.shape
    path = np.empty(rays)
    mean = best_path(np.ascontiguousarray(scores), toll, np.empty((3 * rays // 2, shifts)), path)
    return ndimage.uniform_filter1d(path, 5, mode="wrap"), mean


def median_around(values: np.ndarray) -> np.ndarray:
    """The median of ``values[ray]`` over the sixth of a turn around each ray."""
    out = np.empty(values.size)
    running_median(np.ascontiguousarray(values), np.empty(values.size // 6 | 1), out)
    return out
