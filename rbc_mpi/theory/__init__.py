"""Closed forms and exact solutions, in kT, µm, s and mM. Arrays broadcast as in numpy."""

from .cell import contour_spectrum, intact_share, point_psd, rms_height_integral, rms_height_sum
from .medium import anchor_tension, any_rate, fast_limit, lattice_tension, slow_limit
from .membrane import effective_tension, free_spectrum, relaxation_time, tension_spectrum
from .pinned import effective_kappa, pinned_spectrum
from .switching import switching_net

__all__ = [
    "anchor_tension",
    "any_rate",
    "contour_spectrum",
    "effective_kappa",
    "effective_tension",
    "fast_limit",
    "free_spectrum",
    "intact_share",
    "lattice_tension",
    "pinned_spectrum",
    "point_psd",
    "relaxation_time",
    "rms_height_integral",
    "rms_height_sum",
    "slow_limit",
    "switching_net",
    "tension_spectrum",
]
