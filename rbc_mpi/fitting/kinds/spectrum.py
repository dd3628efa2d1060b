"""The two-dimensional spectrum of a flat patch: 1/(κk⁴ + σk² + γ)."""

import numpy as np

from ...errors import InputError
from ...readers.headers import POWER_NAMES, WAVENUMBER, Quantity
from ...readers.measurement import Measurement
from ...readers.sources import Source
from ..inference.model import Model
from ..inference.parameters import Values
from ..instrument.camera import kept_share
from ..options import Options
from ..spectra.powers import BLUR, POWER_SETTINGS, power_model, power_series, require_viscosity
from ..spectra.selection import chosen_rows, read_table

USES = (*POWER_SETTINGS, "area", "confinement")
COLUMNS = (WAVENUMBER, Quantity("power", POWER_NAMES, ("µm⁴", "µm⁶", "µm²"), "power (um^4)"))
AXES = ("$k$", r"$\langle|h_k|^2\rangle$")

check = require_viscosity


def model(options: Options, source: Source | Measurement) -> Model:
    """The power's unit says which power of the patch's area it holds."""
    data = chosen_rows(options, read_table(options, COLUMNS, source))
    area, power = options.area or data.area, {"µm⁴": 0, "µm⁶": 1, "µm²": -1}[data.y_unit]
    if power and not area:
        raise InputError(
            f"{options.table}: a power in {data.y_unit} depends on the patch's area: pass --area. "
            "(⟨|h_k|²⟩ per area, in µm⁴, needs none)"
        )

    def curve(k: np.ndarray, v: Values) -> np.ndarray:
        stiffness = v["kappa"] * k**4 + v["tension"] * k**2 + v["confinement"]
        rate = stiffness / (4 * v["viscosity"] * k)
        return (area or 1) ** power / stiffness * kept_share(rate * v["exposure"])

    fitted = ["kappa", "tension"] + ["confinement"] * options.confinement
    rivals = [BLUR] * (options.exposure is None and not isinstance(source, Measurement))
    found = power_model(options, power_series(options, data, curve, AXES), fitted, rivals)
    return found if options.confinement else found.holding({"confinement": 0.0})
