"""Whether an edge moves as a membrane's does, unlike a field stop or the rim of a map of heights.

Noise is new in every pixel and every frame, but neighbours in space and in time share motion.
So it shows in their covariance.
"""

import numpy as np

from .outline import Outline, directions
from .profile import Profile

RAYS = 96
APART = 4.0  # pixels between two neighbours, which no camera's or codec's noise spans
SIGNIFICANT = 4.0  # standard errors
STILL = 0.1  # pixels; any membrane that can be fitted moves by more, or else visibly
LEAST_SHIFT = 2.0  # times the change that its contrast makes, which an edge's shifts must make


def _local(values: np.ndarray) -> np.ndarray:
    """[…, ray] without the modes 0 and 1, which a flickering lamp or a shaking stage changes."""
    modes = np.fft.rfft(values)
    modes[..., :2] = 0
    return np.fft.irfft(modes, values.shape[-1])


def _mean_and_error(products: np.ndarray) -> tuple[float, float]:
    """Those of [frame, ray], whose rays count as independent in pairs."""
    of_rays = products.mean(axis=0)
    return float(of_rays.mean()), float(of_rays.std() * (2 / of_rays.size) ** 0.5)


def stands_still(images: np.ndarray, outline: Outline) -> bool:
    """Whether some ``images[frame, y, x]`` show that an edge does not move. Noisy ones cannot."""
    across = np.arange(-4.0, 5.0)[:, None]
    radii = np.maximum(outline.radius_at(np.angle(directions(RAYS))) + across, 1)
    turns = np.exp(np.array([-0.5j, 0.5j])[:, None, None] * APART / radii)
    points = outline.centre + radii * directions(RAYS) * turns
    rows = np.clip(np.rint(points.imag), 0, images.shape[1] - 2).astype(int)
    columns = np.clip(np.rint(points.real), 0, images.shape[2] - 2).astype(int)
    blocks = [images[:, rows + i, columns + j] for i, j in np.ndindex(2, 2)]  # which hide a mosaic
    values = np.mean(blocks, axis=0, dtype=float)  # [frame, side, distance, ray]
    mean = values.mean(axis=0)
    slope = np.gradient(mean, axis=1)
    steepness = np.sum(slope**2, axis=1)
    shifts = np.sum((values - mean) * slope, axis=2) / (
        np.maximum(steepness, steepness.mean()) + 1e-30
    )
    one, other = _local(shifts).swapaxes(0, 1)
    shared, error = _mean_and_error(one * other)
    return shared < SIGNIFICANT * error < STILL**2


def changes_only_in_height(
    radii: np.ndarray, contrasts: np.ndarray, seen: np.ndarray, profile: Profile
) -> bool:
    """Whether an edge's contrast flickers, and its shifts change its image hardly more.

    Args:
        radii: [frame, ray], in pixels.
        contrasts: [frame, ray], as they were fitted.
        seen: [ray], which are the edge's.
        profile: The edge's.
    """
    weight, level, slope = profile.table().transpose(2, 0, 1)
    level = level - np.average(level, axis=1, weights=weight, keepdims=True)
    usual = np.median(contrasts, axis=0)
    found = []
    for values, effect in [(radii * usual, slope), (contrasts, level)]:
        changes = _local((values[4:] - values[:-4]) * seen)  # which drift hardly enters
        neighbours = changes[:-1] * (changes[1:] + np.roll(changes[:-1], 3, axis=1))
        found.append(np.sum(weight * effect**2) * np.array(_mean_and_error(neighbours[:, seen])))
    (shift, _), (contrast, error) = found
    return bool(contrast > SIGNIFICANT * error and shift < LEAST_SHIFT * contrast)
