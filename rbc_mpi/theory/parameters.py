"""The parameters of a measurement's model: their units, their ranges, and their coordinates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Values = Mapping[str, float]


class Parameter(NamedTuple):
    """A quantity that a fit can vary or hold.

    A positive parameter is searched in its logarithm. One that may be zero or negative has a
    ``scale``, and is searched in asinh((value/scale)^power), which is linear through zero and
    logarithmic far from it.
    """

    unit: str  # in kT, µm, s and mM
    si_unit: str
    low: float  # the search's bounds, far outside any real membrane's range
    high: float
    usual: tuple[float, float] | None = None  # a value far outside this is warned of
    scale: float = 0.0
    power: int = 1  # 2 for an amplitude, whose square is what the data see
    guess: tuple[float, float] | None = None  # where a guided search starts
    held: float | None = None  # its value, or None if it is fitted
    doubt: float = 0.0  # the standard error of a held value that is only assumed

    def at(self, value: float | None, doubt: float = 0.0) -> "Parameter":
        """The same, held at a value, or fitted if that is None."""
        return self._replace(held=value, doubt=doubt)

    def within(self, low: float, high: float) -> "Parameter":
        """The same with other bounds."""
        return self._replace(low=low, high=high)

    def coordinate(self, value: Any) -> Any:
        """The search's coordinate at a value."""
        if not self.scale:
            return np.log(value)
        return np.arcsinh(np.sign(value) * np.abs(value / self.scale) ** self.power)

    def value(self, coordinate: Any) -> Any:
        """The inverse of :meth:`coordinate`."""
        if not self.scale:
            return np.exp(coordinate)
        return self.scale * np.sign(coordinate) * np.abs(np.sinh(coordinate)) ** (1 / self.power)


# The usual ranges are generous. κ spans surfactant films to gel-phase bilayers, σ ends at about
# 10 mN/m, where a bilayer tears, and η runs from a fifth of water's to 4 Pa s.
PARAMETERS = {
    "kappa": Parameter("kT", "J", 1e-3, 1e6, usual=(0.5, 2000), guess=(2, 500)),
    "tension": Parameter("kT/µm²", "N/m", 1e-4, 1e8, usual=(-np.inf, 2.5e6), guess=(0.1, 5000)),
    "viscosity": Parameter("kT s/µm³", "Pa s", 1e-4, 1e6, usual=(0.05, 1000), guess=(0.1, 30)),
    "confinement": Parameter("kT/µm⁴", "J/m⁴", 1e-4, 1e10),
    "n_c": Parameter("mM", "mol/m³", 1e-4, 1e4),
    "tau_cd": Parameter("s", "s", 1e-6, 1e3),
    "low_pass": Parameter("Hz", "Hz", 1e-6, 1e12),
    # The squares of these widths may fall a little below zero, or a sharp contour would be biased.
    "blur": Parameter("µm", "m", -0.3, 10, scale=0.05, power=2),
    "noise_width": Parameter("µm", "m", -0.3, 10, scale=0.05, power=2),
    "cutoff": Parameter("µm", "m", 0.0, 10, scale=0.05, power=4),
    "shear_modulus": Parameter("kT/µm²", "N/m", 0.0, 1e5, scale=100, guess=(0, 3000)),
    "active_force": Parameter("kT/µm²", "N/m", 0.0, 1e6, scale=1, power=2),
    "active_time": Parameter("s", "s", 1e-7, 1e5),
    "exposure": Parameter("s", "s", 1e-7, 10),
    # These are never fitted, but can be set.
    "spring": Parameter("kT/µm²", "N/m", 1e-4, 1e8),
    "diffusion": Parameter("µm²/s", "m²/s", 1e-6, 1e4),
    "spacing": Parameter("µm", "m", 1e-3, 10),
    "length": Parameter("µm", "m", 0.1, 100),
    "area_modulus": Parameter("kT/µm²", "N/m", 0.0, 1e9, scale=1),
    "area_ratio": Parameter("", "", 0.0, 1e4, scale=1),  # the area modulus over the shear modulus
    "stiffness": Parameter("", "", 0.1, 10),  # a factor of both
    "reduced_volume": Parameter("", "", 0.55, 0.9),
    "inside_share": Parameter("", "", 0.0, 1.0, scale=1),  # η_in/(η_in + η_out)
    "gain": Parameter("", "", 0.1, 10),  # the share of the power that is recorded
    "unfiltered": Parameter("", "", 0.0, 0.99, scale=1),
}


def parameters_at(**values: float | None) -> dict[str, Parameter]:
    """Some of ``PARAMETERS``, each held at its value, or fitted if that is None."""
    return {name: PARAMETERS[name].at(value) for name, value in values.items()}
