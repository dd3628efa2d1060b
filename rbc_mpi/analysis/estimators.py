"""The spectrum, the effective tension and the rms height, each in two ways.

*Directly*, ⟨|h_k|²⟩ = S² ⟨|c_k|²⟩ is inverted for σ_eff, as in the paper.

*By the ratio*: in any steady state d⟨|c_k|²⟩/dt = 0 gives K_k ⟨|c_k|²⟩ - ⟨Re c_k* f_k⟩ = 1/S, so

    σ_eff(k) = σ_bare + γ/k² - ⟨Re c_k* f_k⟩ / (k² ⟨|c_k|²⟩).

The amplitude's own noise cancels in this ratio, which makes it far more precise. But it takes
the strength of the thermal noise on trust, and only the direct estimate would show a wrong one.

For the longest waves, fast FMC has an even quieter ⟨|c_k|²⟩ (``samplers.conditional``). Through
the same identity it takes the ratio's place.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..model.case import Case
from ..model.grid import Grid
from ..planning.scales import longest_modes
from ..theory.membrane import effective_tension
from .errors import Averager, Estimate, linearised_ratio, plain_average

Estimator = Literal["ratio", "direct"]
NEEDED: tuple[str, ...] = ("sums/power", "sums/work", "sums/samples", "sums/controls")
NEEDED += ("sums/conditional", "sums/solves")


@dataclass(frozen=True)
class Spectrum:
    """Arrays with an entry for each mode with n ≥ 0, longest waves first."""

    m: np.ndarray
    n: np.ndarray
    k: np.ndarray  # 1/µm
    power: np.ndarray  # ⟨|h_k|²⟩, µm⁶
    power_error: np.ndarray
    tension: np.ndarray  # σ_eff(k), kT/µm²
    tension_error: np.ndarray


class Estimators:
    """Estimates from the stacked sums of replicas that have all taken the same steps."""

    def __init__(self, case: Case, grid: Grid, arrays: Mapping[str, np.ndarray]) -> None:
        self._case, self._grid = case, grid
        self._power, self._work = arrays["sums/power"], arrays["sums/work"]
        self._samples = int(arrays["sums/samples"][0, 0])
        self._conditional, self._solves = arrays["sums/conditional"], arrays["sums/solves"][0]
        controlled = case.scheme == "fast" and case.links.mixed and not case.free
        controlled &= not case.links.reach  # or the links' mean stiffness is not known
        self._average = Averager(arrays["sums/controls"][:, : None if controlled else 0])

    def _means(
        self, n: np.ndarray, m: np.ndarray, estimator: Estimator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each replica's ⟨|c_k|²⟩ and ⟨Re c_k* f_k⟩."""
        power, work = self._power[:, n, m] / self._samples, self._work[:, n, m] / self._samples
        for axis in np.flatnonzero(self._solves) if estimator == "ratio" else []:
            mode = (n == 1 - axis) & (np.abs(m) == axis)
            power[:, mode] = self._conditional[:, axis, None] / self._solves[axis]
            bare = self._bare(self._grid.k[1 - axis, axis])
            work[:, mode] = bare * power[:, mode] - 1 / self._grid.area
        return power, work

    def _longest(self, estimator: Estimator) -> tuple[float, np.ndarray, np.ndarray]:
        m, n = np.transpose(longest_modes(self._case.network))
        power, work = self._means(n, m, estimator)
        return float(self._grid.k[n[0], m[0]]), power.mean(axis=1), work.mean(axis=1)

    def _bare(self, k: np.ndarray | float) -> np.ndarray:
        return self._case.membrane.stiffness(k)

    def _bare_tension(self, k: np.ndarray | float) -> np.ndarray | float:
        return self._case.membrane.tension + self._case.membrane.confinement / k**2

    def _tension(
        self, k: np.ndarray | float, power: np.ndarray, work: np.ndarray, estimator: Estimator
    ) -> Estimate:
        if estimator == "ratio":
            added = self._average(linearised_ratio(-work, power) / k**2)
            return Estimate(self._bare_tension(k) + added.value, added.error)
        area, mean = self._grid.area, plain_average(power)
        tension = effective_tension(k, area**2 * mean.value, area, self._case.membrane.kappa)
        return Estimate(tension, mean.error / (area * mean.value**2 * k**2))

    def tension(self, estimator: Estimator = "ratio") -> Estimate:
        """σ_eff at the box's longest wavelength."""
        estimate = self._tension(*self._longest(estimator), estimator)
        return Estimate(float(estimate.value), float(estimate.error))

    def weighted_tension(self, m: np.ndarray, n: np.ndarray, weights: np.ndarray) -> Estimate:
        """Σ weights × σ_eff over some modes, with an error that allows for their correlation."""
        power, work = self._means(n, m, "ratio")
        k = self._grid.k[n, m]
        added = linearised_ratio(-work, power) / k**2
        return self._average(np.sum(weights * (self._bare_tension(k) + added), axis=1))

    def disagreement(self) -> float:
        """How many standard errors the direct tension lies above the ratio's.

        It is judged on the logarithm of the power, whose error is nearly symmetric.
        """
        k, power, work = self._longest("ratio")
        stiffness = self._bare(k) + linearised_ratio(-work, power)
        direct = self._grid.area * self._longest("direct")[1]
        one = plain_average(
            direct * stiffness.mean() + direct.mean() * (stiffness - stiffness.mean())
        )
        return float(-np.log(one.value) * one.value / one.error) if one.value > 0 else np.inf

    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grid = self._grid
        n, m, k = (values[: grid.half].ravel()[1:] for values in (grid.n, grid.m, grid.k))
        order = np.lexsort((-m, -n, k.round(9)))
        return n[order], m[order], k[order]

    def _ratio_power(self, k: np.ndarray, power: np.ndarray, work: np.ndarray) -> np.ndarray:
        """Each replica's linearised ⟨|c_k|²⟩ = 1/(S (K_k + k² σ_added))."""
        added = linearised_ratio(-work, power)
        centre = self._average(added).value
        total = self._bare(k) + centre
        return (1 - (added - centre) / total) / (self._grid.area * total)

    def spectrum(self, estimator: Estimator | None = None) -> Spectrum:
        """All modes. By default the power is measured directly and the tension by the ratio."""
        n, m, k = self._modes()
        power, work = self._means(n, m, estimator or "ratio")
        if estimator == "ratio":
            mean = self._average(self._ratio_power(k, power, work))
        else:
            mean = plain_average(self._means(n, m, "direct")[0])
        tension = self._tension(k, power, work, estimator or "ratio")
        scale = self._grid.area**2
        return Spectrum(
            m, n, k, scale * mean.value, scale * mean.error, tension.value, tension.error
        )

    def rms_height(self, estimator: Estimator = "ratio") -> Estimate:
        """√⟨h²⟩ in µm, summed over the grid's waves."""
        n, m, k = self._modes()
        power, work = self._means(n, m, estimator)
        copies = np.where(2 * n % self._grid.ny == 0, 1, 2)  # -k has no row, unless it is the same
        if estimator == "ratio":
            square = self._average(np.sum(copies * self._ratio_power(k, power, work), axis=1))
        else:
            square = plain_average(np.sum(copies * power, axis=1))
        rms = float(np.sqrt(square.value))
        return Estimate(rms, float(square.error) / (2 * rms))
