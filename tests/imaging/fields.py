"""Synthetic fields of view, with cells at any places and of any outline."""

import numpy as np

from rbc_mpi.synthetic.microscope import ANGLES, BACKGROUND, UNTRACKED, Microscope

TURN = 2 * np.pi * np.arange(ANGLES) / ANGLES


def outlines(frames, seed, spikes=0.0, stuck=False):
    """Radii [frame, angle] in µm. A cell that is stuck has a third of its edge at rest."""
    radii = UNTRACKED.movie(frames, ANGLES, seed)[0]
    if stuck:
        free = np.clip(4 * (0.5 - np.cos(TURN)), 0, 1)
        radii = radii.mean(axis=0) + free * (radii - radii.mean(axis=0))
    return radii + spikes * np.cos(17 * TURN)


def field(cells, size, look="halo", seed=0):
    """[frame, y, x] from the cells' outlines by their places (x, y), which may be out of view."""
    microscope, rng, (width, height) = Microscope(look), np.random.default_rng(seed), size
    frames = len(next(iter(cells.values())))
    images = np.full((frames, height + 256, width + 256), BACKGROUND[look], np.float32)
    for (x, y), radii in cells.items():
        for image, contour in zip(images, radii, strict=True):
            own = microscope.image(contour, 64 + 64j) - BACKGROUND[look]
            image[y + 64 : y + 192, x + 64 : x + 192] += own
    return rng.poisson(2000 * images[:, 128:-128, 128:-128].clip(0)).astype(np.uint16)
