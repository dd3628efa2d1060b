"""A simulation's spectrum, contour or PSD as a measurement to fit."""

import math
from typing import Any

import numpy as np

from ..analysis.estimators import Spectrum
from ..analysis.heights import Contour, Curve, PointPSD
from ..errors import InputError
from .measurement import Measurement, box_area, mirror_images

KINDS = {Spectrum: "spectrum", Contour: "contour", PointPSD: "psd"}


def simulated_measurement(kind: str, source: object) -> tuple[Measurement, dict[str, Any]]:
    """The points of a simulated curve, and the options of the fit that its box settles."""
    if not isinstance(source, Spectrum | Curve):
        raise InputError(
            "table: expected a file, or the spectrum(), contour() or psd() of a Result, "
            f"not {source!r:.40}"
        )
    if KINDS.get(type(source), kind) != kind or kind not in KINDS.values():
        raise InputError(f"table: a simulation's {KINDS.get(type(source))}() is no {kind} table")
    if isinstance(source, Spectrum):
        keep = ~mirror_images(source.m, source.n)
        points = (source.k[keep], source.power[keep], source.power_error[keep])
        area = box_area(source.m, source.n, source.k)
        return Measurement(*points, "1/µm", "µm⁶", area=area), {}
    points = (np.array(source.x), np.array(source.y), np.array(source.error))
    box = getattr(source, "box", None)
    if kind == "contour":
        settled = {"radius": box[1] / (2 * math.pi)} if box else {}
        return Measurement(*points, "1/µm", "µm²"), settled
    settled = {"sides": "one"} | ({"area": box[0] * box[1]} if box else {})
    return Measurement(*points, "Hz", "µm²/Hz"), settled
