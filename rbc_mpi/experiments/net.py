"""The hexagonal net as fits see it: its tension at any p and rate, and what a tension implies."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..model.network import Material
from ..theory.medium import anchor_tension, any_rate, fast_limit, lattice_tension, slow_limit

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

    def implication(self, interval: tuple[float, float], bare: float) -> dict[str, Any]:
        """The p, at several rates, that would give a total tension within ``interval``."""
        most, p = float(self.tension(1.0, SLOW)), np.linspace(0, 1, 3001)
        low, high = interval[0] - bare, interval[1] - bare
        found: dict[str, Any] = {"bare_tension": bare, "possible": low <= most and high >= 0}
        found["networks"] = []
        if not found["possible"]:
            found["text"] = (
                f"No net of the paper's stiffness gives this: a net adds 0 to {most:.0f} "
            )
            found["text"] += f"kT/µm², and {low:.0f} to {high:.0f} is needed."
            return found
        for name, tau_cd in [("frozen", SLOW), ("1 s", 1), ("10 ms", 0.01), ("fast", FAST)]:
            ends = np.interp([low, high], self.tension(p, tau_cd), p)
            found["networks"].append({"tau_cd": name, "p": ends.round(3).tolist()})
        ranges = (f"{n['p'][0]:.2f} to {n['p'][1]:.2f} ({n['tau_cd']})" for n in found["networks"])
        found["text"] = f"The paper's net gives it with p, by τ_cd: {', '.join(ranges)}."
        return found
