"""Closed forms and exact solutions, in kT, µm, s and mM. A flat membrane's arrays broadcast."""

from .cell import discocyte_flicker, sphere_flicker
from .exact import effective_kappa, pinned_spectrum, switching_net
from .membrane import (
    contour_spectrum,
    effective_tension,
    free_spectrum,
    point_psd,
    relaxation_time,
    rms_height_integral,
    rms_height_sum,
    tension_spectrum,
)
from .net import anchor_tension, any_rate, fast_limit, intact_share, lattice_tension, slow_limit

__all__ = [
    "anchor_tension",
    "any_rate",
    "contour_spectrum",
    "discocyte_flicker",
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
    "sphere_flicker",
    "switching_net",
    "tension_spectrum",
]
