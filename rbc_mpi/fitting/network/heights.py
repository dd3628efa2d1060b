"""The rms height of a square patch, whole or as an instrument sees it."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ... import theory
from ...model.network import Material
from ...theory.cell import patch_waves
from ...theory.membrane import mobility, stiffness
from ..inference.parameters import Values
from .net import Net

_LEAST_TENSION = 1e-4  # kT/µm²; the spline below is in ln σ


class Window(NamedTuple):
    """An instrument that sees a ``band`` in Hz, of the mean height over a ``spot`` in µm²."""

    band: tuple[float, float] | None = None
    spot: float | None = None


WHOLE = Window()


@cache
def _summed_heights(
    kappa: float, length: float, window: Window, viscosity: float
) -> Callable[[np.ndarray], np.ndarray]:
    """ln(rms height) against ln σ, as a spline."""
    from scipy import interpolate, special

    k, count = np.unique(patch_waves(length, max(0.028, length / 250)), return_counts=True)
    tensions = np.geomspace(_LEAST_TENSION, 2e8, 100)
    stiff = stiffness(k, kappa, tensions[:, None])
    power = count / stiff / length**2
    if window.spot:  # the mean over a disc
        phase = k * np.sqrt(window.spot / np.pi)
        power *= (2 * special.j1(phase) / phase) ** 2
    if window.band:  # the part of each wave's Lorentzian that lies in the band
        rate = mobility(k, viscosity) * stiff
        low, high = (np.arctan(2 * np.pi * end / rate) for end in window.band)
        power *= 2 / np.pi * (high - low)
    return interpolate.CubicSpline(np.log(tensions), np.log(power.sum(axis=1)) / 2)


def height_under(net: Any, v: Values, window: Window = WHOLE, slowing: float = 1) -> np.ndarray:
    """The rms height in µm when the net adds the tension ``net``, in kT/µm², to the bare one.

    ``slowing`` multiplies the viscosity, which matters only to a band.
    """
    viscosity = v["viscosity"] * slowing if window.band else 1.0
    spline = _summed_heights(v["kappa"], v["length"], window, viscosity)
    return np.exp(spline(np.log(np.maximum(v["tension"] + net, 0) + _LEAST_TENSION)))


def rms_height(
    atp: np.ndarray | float, v: Values, paper: bool, slowing: float = 1, window: Window = WHOLE
) -> np.ndarray:
    """The theory's rms height in µm at an ATP concentration in mM.

    Args:
        atp: The concentration.
        v: The cell's parameters.
        paper: Whether to use the paper's formulas.
        slowing: The factor by which the viscosity is raised, and the anchors' D lowered.
        window: What the instrument sees.
    """
    material = Material.model_construct(
        spacing=v["spacing"], spring=v["spring"], diffusion=v["diffusion"] / slowing
    )
    net = Net(material, paper).tension(theory.intact_share(atp, v["n_c"]), v["tau_cd"])
    if paper:
        return theory.rms_height_integral(v["tension"] + net, v["kappa"], v["length"])
    return height_under(net, v, window, slowing)
