"""The smoothing of a contour along itself, by the microscope and by the tracker."""

import numpy as np

from ...settings.schema import SettingError
from ...settings.units import to_number
from ..options import Options

WIDTHS = ("blur", "noise_width")  # the parameters that smooth the motion, and the noise


def passed(q: np.ndarray, width: float) -> np.ndarray:
    """The share of the power at q, in 1/µm, that a Gaussian of this width in µm leaves.

    A negative width stands for a negative square, which sharpens.
    """
    return np.exp(-(q**2) * width * abs(width))


def given_length(options: Options, key: str) -> dict[str, float]:
    """A length in µm that the user has given for a parameter, unless it is to be fitted."""
    if (text := getattr(options, key) or "fit").strip().lower() == "fit":
        return {}
    try:
        return {key: abs(to_number(text, "µm"))}
    except ValueError as error:
        raise SettingError(key, f"must be 'fit' or a length ({error})") from None
