"""A simulation's spectrum, contour or PSD as a measurement to fit."""

import math
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..readers.spectra import box_area, mirror_images
from .powers import Powers

MEASURED = ("spectrum", "contour", "psd")  # the kinds that a simulation gives


def _is_stored_run(file: Path) -> bool:
    """Whether a table's fit has been given a result, and not a user's own HDF5 file."""
    with suppress(OSError), file.open("rb") as opened:
        start = opened.read(4096)
        return start.startswith(b"\x89HDF") and b"rbc-mpi run" in start
    return False


def simulated_measurement(kind: str, source: object) -> tuple[Powers | None, dict[str, Any]]:
    """A simulation's points, and the options that its box settles. None for anything else."""
    if isinstance(source, str | PathLike):
        if kind not in MEASURED or not _is_stored_run(Path(source)):
            return None, {}
        from ..api import load  # which is slow to load

        try:
            return simulated_measurement(kind, load(source))
        except InputError as error:
            raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    if hasattr(source, "weighted_tension"):  # a Result, whose module is slow to load
        if kind not in MEASURED:
            raise InputError(f"table: a simulation gives a spectrum, contour or psd, and no {kind}")
        if getattr(source, "provisional", False):
            raise InputError("table: the run has not finished, so its errors cannot be trusted yet")
        source = getattr(source, kind)()
    # Not above, since the fit of a file need not load the simulator.
    from ..observables.heights import Contour, Curve, PointPSD
    from ..observables.spectrum import Spectrum

    if not isinstance(source, Spectrum | Curve):
        return None, {}
    own = {Spectrum: "spectrum", Contour: "contour", PointPSD: "psd"}.get(type(source))
    if own not in (kind, None) or kind not in MEASURED:
        raise InputError(f"table: a simulation's {own}() is no {kind} table")
    if isinstance(source, Spectrum):
        keep = ~mirror_images(source.m, source.n)
        points = (source.k[keep], source.power[keep], source.power_error[keep])
        area = box_area(source.m, source.n, source.k)
        return Powers(*points, "1/µm", "µm⁶", area=area, simulated=True), {}
    points = (np.array(source.x), np.array(source.y), np.array(source.error))
    grid = getattr(source, "grid", None)
    box = grid and grid.box
    if kind == "contour":
        settled = {"radius": box[1] / (2 * math.pi)} if box else {}
        return Powers(*points, "1/µm", "µm²", simulated=True), settled
    settled = {"sides": "one"} | ({"area": box[0] * box[1]} if box else {})
    return Powers(*points, "Hz", "µm²/Hz", simulated=True, grid=grid), settled
