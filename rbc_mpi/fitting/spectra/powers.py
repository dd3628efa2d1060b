"""What the fits to a table of powers share: its errors, its noise floor and its rivals."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...model.case import Membrane
from ...readers.dialect import is_number
from ...readers.measurement import Measurement
from ...settings.schema import SettingError
from ...settings.units import to_number
from ..inference.model import Model, Rival, Series
from ..inference.parameters import Values, noise_floor
from ..options import Options
from .selection import TABLE_SETTINGS

POWER_SETTINGS = (*TABLE_SETTINGS, "exposure", "noise", "averages")
Curve = Callable[[np.ndarray, Values], np.ndarray]

NOISE = Rival(
    "a noise floor of about {noise} would explain the misfit. Pass --noise fit, or leave out the "
    "highest rows",
    ("noise",),
)
BLUR = Rival(
    "the shortest waves have too little power, as if the camera's exposure had blurred them. That "
    "inflates kappa. Pass --exposure with --fix viscosity=…, or leave them out",
    ("exposure",),
)


def require_viscosity(options: Options) -> None:
    """Refuse an exposure for a static spectrum, unless the viscosity gives the rates of decay."""
    if options.exposure and "viscosity" not in options.fix:
        raise SettingError(
            "exposure",
            "its blur depends on how fast the modes decay, which this table cannot tell. Give the "
            "mean viscosity of the two fluids too, as in --fix 'viscosity=3.5 mPa s'",
        )


def _given_floor(options: Options, data: Measurement) -> float:
    """A plain number is in the table's own unit and convention."""
    text = options.noise or "0"
    try:
        if is_number(text):
            floor = to_number(text, "") * data.y_factor
        else:
            floor = to_number(text, data.stated_unit or data.y_unit) * data.convention_factor
    except ValueError as error:
        raise SettingError("noise", f"must be 'fit' or a floor in y's unit ({error})") from None
    if not 0 <= floor < data.y.max():
        raise SettingError("noise", f"a floor of {text} must lie between 0 and the table's y")
    return floor


def power_series(
    options: Options, data: Measurement, curve: Curve, axes: tuple[str, str]
) -> Series:
    """A table of powers under a curve to which the noise floor is added."""
    if options.averages:
        ignored = ["--averages takes the place of the table's errors"] * (data.error is not None)
        data = replace(data, error=data.y / options.averages**0.5, notes=data.notes + ignored)
    return Series(options.kind, data, lambda x, v: curve(x, v) + v["noise"], axes)


def power_model(
    options: Options, series: Series, fitted: Sequence[str], rivals: Sequence[Rival]
) -> Model:
    """A model of powers, with the instrument's settings as its constants."""
    data, fits_noise = series.data, (options.noise or "").strip().lower() == "fit"
    constants = {"viscosity": Membrane().viscosity, "exposure": options.exposure or 0.0}
    constants["noise"] = _given_floor(options, data) if data.y.size and not fits_noise else 0.0
    noise_is_open = options.noise is None and "noise" not in options.fix
    return Model(
        [series],
        [*fitted, *["noise"] * fits_noise],
        constants,
        own={"noise": noise_floor(data.y_unit, float(data.y.min(initial=1e30)))},
        notes=data.notes,
        inferred=data.inferred,
        rivals=[*rivals, *[NOISE] * noise_is_open],
    )
