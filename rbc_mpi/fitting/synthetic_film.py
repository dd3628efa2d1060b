"""A synthetic red cell under the synthetic microscope, as a file that a lab might have."""

from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..imaging.microscope import BACKGROUND, Microscope
from .synthetic import SyntheticCell

ANGLES = 400  # at which the contour is drawn, which lie half the spread function's width apart
UNTRACKED = SyntheticCell(noise=0, bad_share=0)  # the errors are for the tracker to make


def synthetic_film(
    path: str | PathLike[str], frames: int = 4000, look: str = "halo", seed: int = 1
) -> Path:
    """Write a film of a synthetic red cell, to try the tracker and the fit on.

    The cell has the radius 4 µm, κ = 50 kT, σ = 120 kT/µm² and a mean viscosity of 0.81 kT s/µm³.
    It is filmed 660 times a second with an exposure of 0.8 ms, in 128 × 128 pixels of 0.1 µm,
    through a spread function of 0.12 µm, with shot noise, drift, and uneven and fading light.

    Args:
        path: A new TIFF file. It states the pixel size and the frame rate, as ImageJ does.
        frames: How many. Each takes 33 kB.
        look: ``"ring"``, ``"filled"`` or ``"halo"``.
        seed: Of the cell's motion and of the noise.

    Returns:
        The file's path.

    Raises:
        InputError: If the file is there already, or an argument is wrong.

    Example:
        >>> import rbc_mpi
        >>> print(rbc_mpi.synthetic_film("ring.tif", frames=20, look="ring"))
        ring.tif
    """
    import tifffile

    if look not in BACKGROUND or frames < 2:
        raise InputError(f"a film needs 2 or more frames, and a look among {', '.join(BACKGROUND)}")
    if Path(path).exists():
        raise InputError(f"{path}: is already there; name a new file")
    microscope, cell = Microscope(look), UNTRACKED
    about = {"axes": "TYX", "unit": "um", "finterval": 1 / cell.frame_rate, "Info": "Synthetic"}
    tifffile.imwrite(
        path,
        microscope.film(cell.movie(frames, ANGLES, seed)[0], seed),
        shape=(frames, microscope.size, microscope.size),
        dtype=np.uint16,
        imagej=True,
        resolution=(1 / microscope.pixel_size,) * 2,
        metadata=about,
    )
    return Path(path)
