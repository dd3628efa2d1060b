"""Whether all of a camera's pixels show the same picture, and how to make them do so.

Under a colour mosaic, the four pixels of each 2 × 2 block differ in gain. In interlaced video, its
two rows differ in time. A pixel that cannot be brought into line with the others is not used.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .outline import Outline, pixels_of

ALL_PIXELS = np.ones((2, 2), bool)
BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]) / 16  # a mean in which each of the four counts alike
UNLIKE = 0.05  # of the edge's contrast, by which the four must differ to be a mosaic
DIMMEST = 0.25  # of the best pixel's gain, below which one would add mostly noise
SIGNIFICANT = 6.0  # standard errors


def as_image(frame: np.ndarray) -> np.ndarray:
    """A frame as the compiled loops take it. A pixel that holds no number is black."""
    image = np.array(frame, np.float32, order="C")
    if frame.dtype.kind == "f":
        image[~np.isfinite(image)] = 0
    return image


class Sensor(NamedTuple):
    """Each array is [row, column] of a 2 × 2 block.

    Args:
        used: Which pixels show the picture.
        levels: If they are a mosaic, each one's gain and offset.
    """

    used: np.ndarray = ALL_PIXELS
    levels: np.ndarray | None = None

    def image(self, frame: np.ndarray) -> np.ndarray:
        """A frame with one gain throughout, and with its unused pixels interpolated."""
        image = as_image(frame)
        if self.levels is not None:
            for row, column in np.argwhere(self.used):
                gain, offset = self.levels[row, column]
                image[row::2, column::2] = (image[row::2, column::2] - offset) / gain
        if not self.used.all():
            for row, column in np.argwhere(~self.used):
                image[row::2, column::2] = 0
            filled = ndimage.convolve(image, BINOMIAL, mode="mirror") / self.used.mean()
            for row, column in np.argwhere(~self.used):
                image[row::2, column::2] = filled[row::2, column::2]
        return image

    def phrases(self) -> list[str]:
        """What is done to the frames, for the line ``read``."""
        if self.levels is not None:
            return ["its pixels as a colour mosaic"]
        return [] if self.used.all() else ["one field of its interlaced frames"]


def _levels(image: np.ndarray, near_the_edge: np.ndarray) -> np.ndarray | None:
    """Each of the four pixels' gain and offset against their mean; or None if they are alike."""
    mean, levels = ndimage.convolve(image, BINOMIAL, mode="mirror"), np.empty((2, 2, 2))
    for row, column in np.ndindex(2, 2):
        near = near_the_edge[row::2, column::2]
        x, y = mean[row::2, column::2][near], image[row::2, column::2][near]
        kept = np.abs(y - np.median(y)) <= 3 * np.ptp(np.quantile(y, [0.05, 0.95]))
        for _ in range(3):  # without hot pixels
            terms = np.column_stack([x, np.ones_like(x)])
            levels[row, column] = np.linalg.lstsq(terms[kept], y[kept])[0]
            misses = np.abs(y - terms @ levels[row, column])
            kept = misses <= 3 * np.quantile(misses, 0.9)
    ends = np.quantile(mean[near_the_edge], [0.05, 0.95])
    shown = levels.reshape(4, 2) @ [ends, [1, 1]]
    return levels if shown.std(axis=0).max() > UNLIKE * np.ptp(ends) else None


def _is_interlaced(images: np.ndarray) -> bool:
    """Whether odd rows are nearer in time to the even ones of the next frame, or of the last."""
    changes = np.diff(images, axis=0)
    odd = changes[:, 1:-1:2]
    even = changes[:, :-2:2] + changes[:, 2::2]
    lead = np.sum(odd[:-1] * even[1:] - odd[1:] * even[:-1], axis=(1, 2), dtype=float)
    return lead.size > 10 and abs(lead.mean()) > SIGNIFICANT * lead.std() / lead.size**0.5


def sensor_for(images: np.ndarray, cell: Outline, is_interlaced: bool) -> Sensor:
    """What a film's first images show of its camera.

    Args:
        images: [frame, y, x], cut out around the cell from an even row and an even column.
        cell: Its rough outline in them.
        is_interlaced: Whether the file says so.
    """
    if is_interlaced or _is_interlaced(images):
        return Sensor(np.array([[True, True], [False, False]]))
    beyond = cell.beyond(pixels_of(images.shape[1:]))
    levels = _levels(images.mean(axis=0), np.abs(beyond) < max(0.15 * cell.radii.mean(), 4))
    if levels is None:
        return Sensor()
    return Sensor(levels[..., 0] > DIMMEST * levels[..., 0].max(), levels)
