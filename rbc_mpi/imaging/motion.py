"""Where a film changes: at a membrane's edge, within it as in a map of heights, or nowhere.

Noise differs from pixel to pixel, but motion is shared by neighbours. So it shows in the covariance
of points that lie side by side along the outline.
"""

from typing import NamedTuple

import numpy as np

from .outline import Outline, directions

RAYS = 96
APART = 4.0  # pixels between the two points, which no camera's or codec's noise spans
INSIDE = np.linspace(0.3, 0.7, 5)  # of the radius
CLEAR = 0.15  # a correlation of the two points that is no chance


class Motion(NamedTuple):
    """The variance that neighbours share, at an outline and well within it. Noise counts as 0."""

    at_the_edge: float
    inside: float

    @property
    def is_still(self) -> bool:
        """Whether the outline is part of the microscope, such as a field stop, or a rigid thing."""
        return not self.at_the_edge

    @property
    def is_within(self) -> bool:
        """Whether the edge changes hardly more than what it holds, which a moving edge would."""
        return self.inside > 0.5 * self.at_the_edge


def _shared_variance(images: np.ndarray, centre: complex, radii: np.ndarray) -> np.ndarray:
    """[ring]: that along each ring of ``radii[ring, ray]``, as the median over its rays."""
    turns = np.exp(np.array([-0.5j, 0.5j])[:, None, None] * APART / radii)
    points = centre + radii * directions(RAYS) * turns
    rows = np.clip(np.rint(points.imag), 0, images.shape[1] - 1).astype(int)
    columns = np.clip(np.rint(points.real), 0, images.shape[2] - 1).astype(int)
    values = images[:, rows, columns].astype(float)  # [frame, side, ring, ray]
    values -= values.mean(axis=0)
    # A flickering lamp or a shaking stage changes the whole ring, in its modes 0 and 1.
    modes = np.fft.rfft(values)
    modes[..., :2] = 0
    one, other = np.fft.irfft(modes, RAYS).swapaxes(0, 1)
    shared = np.median(np.mean(one * other, axis=0), axis=-1)
    whole = np.median(np.mean(one**2 + other**2, axis=0), axis=-1) / 2
    return np.where(shared > CLEAR * whole, shared, 0)


def motion_at(images: np.ndarray, outline: Outline) -> Motion:
    """That in some ``images[frame, y, x]`` that follow each other."""
    radii = outline.radius_at(np.angle(directions(RAYS)))
    across = max(0.1 * radii.mean(), 3) * np.linspace(-1, 1, 9)
    at_the_edge = _shared_variance(images, outline.centre, np.maximum(radii + across[:, None], 1))
    inside = _shared_variance(images, outline.centre, radii * INSIDE[:, None])
    return Motion(float(at_the_edge.max()), float(np.median(inside)))
