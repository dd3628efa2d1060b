"""The hexagonal net as the theory has it: its tension at any p and rate."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...model.network import Material
from ...theory.medium import anchor_tension, any_rate, fast_limit, lattice_tension, slow_limit

SLOW, FAST = math.inf, 0.0  # as values of τ_cd
_SHARES = np.linspace(0, 1, 151)
_PER_DECADE = 8
# The τ_cd, in units of A²/D, at which the anchors' entropy is halfway between that of switching
# links and that of frozen ones. It summarises simulations: docs/fitting.md has them.
_HALF_FROZEN = 50


@cache
def _medium_column(index: int) -> np.ndarray:
    return any_rate(_SHARES, 10 ** (index / _PER_DECADE), "hexagonal")


def _medium(p: np.ndarray, speed: float) -> np.ndarray:
    """``any_rate``, interpolated: a fit asks for it thousands of times."""
    index, part = divmod(_PER_DECADE * math.log10(speed), 1)
    below, above = (np.interp(p, _SHARES, _medium_column(int(index) + i)) for i in (0, 1))
    return below + part * (above - below)


@dataclass(frozen=True)
class Net:
    """With ``paper``, the anchors' entropy is left out."""

    material: Material
    paper: bool = False

    def tension(self, p: Any, tau_cd: float) -> np.ndarray:
        """σ(p) at long waves, in kT/µm²."""
        material = self.material
        if tau_cd in (SLOW, FAST):
            psi = slow_limit(p, "hexagonal") if tau_cd == SLOW else fast_limit(p)
        else:
            psi = _medium(p, 1 / (tau_cd * material.diffusion * material.spring))
        entropy = 0.0 if self.paper else self._entropy(p, tau_cd)
        return psi * lattice_tension("hexagonal", material.spring) + entropy

    def _entropy(self, p: Any, tau_cd: float) -> np.ndarray:
        """The anchors' own tension, which goes over to the frozen net's as τ_cd grows."""
        spacing, diffusion = self.material.spacing, self.material.diffusion
        frozen, switching = (anchor_tension(p, spacing, frozen) for frozen in (True, False))
        return frozen + (switching - frozen) / (1 + tau_cd * diffusion / spacing**2 / _HALF_FROZEN)
