"""A synthetic microscope, and its film of the synthetic cell, as a file that a lab might have.

A Gaussian spread function and a square pixel each factor into x and y. So a line's image is a sum
of such products along the contour, and by Green's theorem so is that of the area inside it. Neither
needs a finer grid than the camera's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np
import tifffile
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..errors import InputError
from .cell import SyntheticCell

PHASES = 512  # places within a pixel at which the spread function is tabulated
HALO = 3.0  # phase contrast takes off an image that is blurred this many times as much
BACKGROUND = {"ring": 0.1, "filled": 0.1, "halo": 1.0}  # of the contrast
ANGLES = 400  # at which the contour is drawn, which lie half the spread function's width apart
SPIKES = 0.15 * np.cos(13 * 2 * np.pi * np.arange(ANGLES) / ANGLES)  # µm
UNTRACKED = SyntheticCell(noise=0, bad_share=0)  # the errors are for the tracker to make
CELLS = {
    "sphere": UNTRACKED,
    "discocyte": replace(UNTRACKED, shear_modulus=600, reduced_volume=0.64),
}


@cache
def _shares(size: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """[phase, start, pixel]: the share of a point's light in each pixel; and its integral."""
    borders = (np.arange(-size, size + 1) - 0.5 - np.arange(PHASES)[:, None] / PHASES) / spread
    below = special.ndtr(borders)
    integral = spread * (borders * below + np.exp(-(borders**2) / 2) / np.sqrt(2 * np.pi))
    point, step = (np.diff(table).astype(np.float32) for table in (below, integral))
    point[point < 1e-12] = step[step < 1e-12] = 0  # tiny numbers would slow the products down
    return sliding_window_view(point, size, axis=1), sliding_window_view(step, size, axis=1)


@dataclass(frozen=True)
class Microscope:
    """Optics and a camera. Lengths are in µm."""

    look: str = "ring"  # or "filled" or "halo"
    pixel_size: float = 0.1
    size: int = 128  # pixels along each side of a frame
    spread: float = 0.12  # the standard deviation of the spread function
    photons: float = 2000.0  # in a pixel on the ring, inside the cell, or in a halo's background
    drift: float = 0.5  # how far the stage moves during the film
    fading: float = 0.2  # the share of the light that is lost during the film
    shading: float = 0.2  # the share by which the light changes across the frame
    dust: tuple[tuple[float, float], ...] = ()  # specks at pixels (x, y), that take 60% of light

    def _spread_out(self, outline: np.ndarray, spread: float) -> np.ndarray:
        """The image of a line, or of the area inside it. The outline is x + iy, in pixels."""
        point, step = _shares(self.size, spread)
        steps = np.roll(outline, -1) - np.roll(outline, 1)
        whole, phase = np.divmod(np.round(PHASES * np.array([outline.real, outline.imag])), PHASES)
        x, y = zip(phase.astype(int), self.size - whole.astype(int), strict=True)
        if self.look == "ring":
            across, weights = point[x], np.abs(steps) / 2 * np.sqrt(2 * np.pi) * spread
        else:
            across, weights = step[x], -steps.imag / 2
        return (point[y].T * weights.astype(np.float32)) @ across

    def image(self, radii: np.ndarray, centre: complex) -> np.ndarray:
        """One contour's image without noise, for radii in µm about a centre x + iy in pixels."""
        turn = np.exp(2j * np.pi * np.arange(radii.size) / radii.size)
        outline, spread = centre + radii / self.pixel_size * turn, self.spread / self.pixel_size
        found = self._spread_out(outline, spread)
        if self.look == "halo":
            found = self._spread_out(outline, HALO * spread) - found
        return found + BACKGROUND[self.look]

    def film(self, radii: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """A 16-bit frame with shot noise for each row of ``radii[frame, angle]``, in µm.

        With ``radii[frame, row, column, angle]``, each cell has a square of ``size`` pixels.
        """
        radii = radii[:, None, None] if radii.ndim == 2 else radii
        (y, x), rng = (
            np.indices(self.size * np.array(radii.shape[1:3])),
            np.random.default_rng(seed),
        )
        light = self.photons * (1 + self.shading * ((0.8 * x + 0.6 * y) / max(x.shape) - 0.7))
        for left, top in self.dust:
            light *= 1 - 0.6 * np.exp(-((x - left) ** 2 + (y - top) ** 2) / 4)
        way = self.drift / self.pixel_size * np.exp(2j * np.pi * rng.uniform())
        for contours, time in zip(radii, np.linspace(0, 1, len(radii)), strict=True):
            centre = self.size * (0.5 + 0.5j) + (time - 0.5) * way
            image = np.block([[self.image(one, centre) for one in row] for row in contours])
            mean = np.maximum(image * light * (1 - self.fading * time), 0)
            yield rng.poisson(mean).clip(max=2**16 - 1).astype(np.uint16)


def synthetic_film(
    path: str | PathLike[str],
    frames: int = 4000,
    look: str = "halo",
    seed: int = 1,
    shape: str = "sphere",
    cells: int = 1,
    tension: float = UNTRACKED.tension,
    spiky: int = 0,
) -> Path:
    """Write a film of a synthetic red cell, to try the tracker and the fit on.

    The cell has the radius 4 µm, κ = 50 kT, σ = 120 kT/µm² and a mean viscosity of 0.81 kT s/µm³.
    A discocyte has a skeleton with G = 600 kT/µm² in place of that tension. Only its rim is drawn.
    It is filmed 660 times a second with an exposure of 0.8 ms, in 128 × 128 pixels of 0.1 µm,
    through a spread function of 0.12 µm, with shot noise, drift, and uneven and fading light.

    Args:
        path: A new TIFF file. It states the pixel size and the frame rate, as ImageJ does.
        frames: How many. Each takes 33 kB for each cell.
        look: ``"ring"``, ``"filled"`` or ``"halo"``.
        seed: Of the cell's motion and of the noise.
        shape: ``"sphere"`` or ``"discocyte"``.
        cells: How many such cells lie side by side, each in 128 × 128 pixels.
        tension: The spheres', in kT/µm².
        spiky: How many of the cells have an echinocyte's outline.

    Returns:
        The file's path.

    Raises:
        InputError: If the file is there already, or an argument is wrong.

    Example:
        >>> import rbc_mpi
        >>> print(rbc_mpi.synthetic_film("ring.tif", frames=20, look="ring"))
        ring.tif
    """
    if look not in BACKGROUND or frames < 2:
        raise InputError(f"a film needs 2 or more frames, and a look among {', '.join(BACKGROUND)}")
    if shape not in CELLS:
        raise InputError(f"shape: must be {' or '.join(CELLS)}")
    if Path(path).exists():
        raise InputError(f"{path}: is already there; name a new file")
    if not (0 <= spiky <= cells > 0 and tension >= 0):
        raise InputError("a film needs a cell, no more spiky ones than cells, and a tension")
    microscope, cell = Microscope(look), replace(CELLS[shape], tension=tension)
    radii = np.stack([cell.movie(frames, ANGLES, seed + (n << 32))[0] for n in range(cells)], 1)
    radii[:, :spiky] += SPIKES
    rows = max(n for n in range(1, int(cells**0.5) + 1) if cells % n == 0)
    about = {"axes": "TYX", "unit": "um", "finterval": 1 / cell.frame_rate, "Info": "Synthetic"}
    tifffile.imwrite(
        path,
        microscope.film(radii.reshape(frames, rows, -1, ANGLES), seed),
        shape=(frames, rows * microscope.size, cells // rows * microscope.size),
        dtype=np.uint16,
        imagej=True,
        resolution=(1 / microscope.pixel_size,) * 2,
        metadata=about,
    )
    return Path(path)
