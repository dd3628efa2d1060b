"""The brightness across a cell's edge, as the film itself shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .loops import TABLE_STEPS
from .outline import Outline

STEP = 0.25  # pixels between the samples that it is measured at
TRIMMED = 0.1  # of the rays: the brightest and the darkest, which may hold hot pixels or dust
WIDTHS = 2.3  # of an edge, on each side of it, that are fitted
LEAST_REACH = 3.5  # pixels
OVERSHOOT = {"halo": 0.1, "ring": 0.3}  # beyond both sides' brightness, as a share of the range


@dataclass(frozen=True)
class Profile:
    """An edge's mean brightness against the distance beyond it.

    Args:
        look: ``"ring"``, ``"filled"`` or ``"halo"``.
        distances: In pixels, from −reach to reach, with ``TABLE_STEPS`` to a pixel.
        brightness: At those, with a range of 1.
        wide: Distances and brightness again, more coarsely and twice as far.
        width: The range of the brightness over its steepest slope, in pixels.
        offset: How far the edge lies beyond the outlines that it was measured along, in pixels.
    """

    look: str
    distances: np.ndarray
    brightness: np.ndarray
    wide: tuple[np.ndarray, np.ndarray]
    width: float
    offset: float

    @property
    def reach(self) -> float:
        return float(self.distances[-1])

    def at(self, distance: np.ndarray) -> np.ndarray:
        return np.interp(distance, self.distances, self.brightness)

    def table(self) -> np.ndarray:
        """[distance, 3]: a weight that goes smoothly to zero, the brightness and its slope."""
        weight = (1 - (self.distances / self.reach) ** 4) ** 2
        return np.column_stack(
            [weight, self.brightness, np.gradient(self.brightness) * TABLE_STEPS]
        )


def _look_of(brightness: np.ndarray) -> str:
    """A ring goes beyond the brightness of both its sides, and a halo does so both ways."""
    sides = brightness[[0, -1]]
    beyond = np.array([brightness.max() - sides.max(), sides.min() - brightness.min()])
    if beyond.min() > OVERSHOOT["halo"] * np.ptp(brightness):
        return "halo"
    return "ring" if beyond.max() > OVERSHOOT["ring"] * np.ptp(brightness) else "filled"


def measure_profile(seen: Sequence[tuple[np.ndarray, Outline]], look: str | None) -> Profile:
    """The mean profile along outlines that lie on or beside the edge.

    A ring's edge is its brightest or darkest place, and any other edge is its steepest.

    Args:
        seen: Images, each with its outline.
        look: The user's, or None to judge it.
    """
    radius = seen[0][1].radii.mean()
    samples = STEP * np.arange(-(count := int(max(0.6 * radius, 6) / STEP)), count + 1)
    rays = np.sort([outline.across(image, samples, 3) for image, outline in seen], axis=1)
    trimmed = round(TRIMMED * rays.shape[1])
    mean = rays[:, trimmed:-trimmed].mean(axis=(0, 1))
    distances = np.arange(samples[0], samples[-1], 1 / TABLE_STEPS)
    places = [(distances - samples[0]) / STEP]
    brightness = ndimage.map_coordinates(mean - mean.mean(), places, order=3, mode="nearest")

    slope = np.abs(ndimage.gaussian_filter1d(brightness, 0.3 * TABLE_STEPS, order=1)) * TABLE_STEPS
    edge, reach = np.argmax(slope * (np.abs(distances) < max(0.15 * radius, 3))), LEAST_REACH
    for _ in range(4):  # since the range depends on the reach
        near = np.abs(distances - distances[edge]) < reach
        width = float(np.ptp(brightness[near]) / slope[edge])
        reach = np.clip(WIDTHS * width, LEAST_REACH, 0.45 * radius)
    look = look or _look_of(brightness[near])
    if look == "ring":
        height = np.abs(brightness - brightness[near][[0, -1]].mean()) * near
        edge = np.flatnonzero(height > 0.9 * height.max()).mean().astype(int)  # its top may be flat
    inside = np.arange(-(half := int(reach * TABLE_STEPS)), half + 1)
    own, wide = (brightness.take(edge + i, mode="clip") for i in (inside, 2 * inside[::4]))
    around = 2 * inside[::4] / TABLE_STEPS, wide
    return Profile(
        look, inside / TABLE_STEPS, own / np.ptp(own), around, width, float(distances[edge])
    )
