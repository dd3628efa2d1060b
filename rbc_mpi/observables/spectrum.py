"""The spectrum, the effective tension and the rms height, each in two ways.

A wave has the amplitude c_k (``model/patch.py``) and the bare stiffness K_k = κk⁴ + σ_bare k² + γ.
The springs exert the force f_k on it, and S is the box's area.

*Directly*, ⟨|h_k|²⟩ = S² ⟨|c_k|²⟩ is inverted for σ_eff, as in the paper's Eq. 19.

*By the ratio*: in any steady state d⟨|c_k|²⟩/dt = 0 gives K_k ⟨|c_k|²⟩ - ⟨Re c_k* f_k⟩ = 1/S, so

    σ_eff(k) = σ_bare + γ/k² - ⟨Re c_k* f_k⟩ / (k² ⟨|c_k|²⟩).

The amplitude's own noise cancels in this ratio, which makes it far more precise. But it takes
the strength of the thermal noise on trust, and only the direct estimate would show a wrong one.
A result's ``tension`` is by the ratio. Each replica gives one value, and ``controls.py`` turns
those into the mean and its error, by a regression on control variates.

A closed cell's waves obey the same formulas (``model/sphere.py``), and each degree's are pooled.

On a curved surface a link that switches gives the membrane a kick, which is seen half a step late.
There c_k is taken in the middle of the step, which makes the identity exact for any step:

    c_k → ((1 − M_k K_k) c_k + (M_k f_k + √(2 M_k/S) z_k(n))/2)/(1 − M_k K_k/2)

For the longest waves, fast FMC has an even quieter ⟨|c_k|²⟩ (``conditional.py``). Through
the same identity it takes the ratio's place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..kernels import aligned
from ..model.patch import STEEPEST
from ..notebooks import Columns
from ..planning.plan import tension_bias
from . import conditional, controls
from .parts import Estimate, Sampled, Setup, State, Stored, System, linearised_ratio, plain_average

Estimator = Literal["ratio", "direct"]
DISAGREEMENT = 4.5  # standard errors; with 32 replicas a sound run passes it once in 10,000
STEP_BOUNDS_APART = 4.0  # in bounds of the step's bias; at κ = 1.5 kT the gap is 3.3 ± 0.8
STORED = {
    "power": Stored("sums/power", "µm²", over_waves=True),
    "virial": Stored("sums/work", "kT/µm²", over_waves=True),
}


class Sums:
    """Sums over samples, for the modes with n ≥ 0. Every run takes them."""

    def __init__(self, setup: Setup) -> None:
        case, waves = setup.case, setup.step.kick.shape
        self.active = True
        self.power = np.zeros((setup.grid.half, waves[1]))  # Σ |c_k|²
        self.virial = np.zeros_like(self.power)  # Σ Re c_k* f_k, with the springs' force f_k
        kicked = bool(case.curvature) and case.links.switching
        self.at_midstep = kicked and (case.method, case.scheme) == ("fsbd", "fast")
        self.step_mobility, self.kick = setup.step.step_mobility, setup.step.kick
        self.midstep = aligned(waves)  # scratch


def accumulators() -> dict[str, Any]:
    """Add every mode to the sums, eight at a time."""
    from ..kernels.compile import kernel
    from ..kernels.simd import load8, store, widen

    @kernel
    def add_spectrum(system: System, state: State, own: Sums, index: int) -> None:
        mesh = system.mesh
        if own.at_midstep:
            for at in range(0, state.modes.size, 8):
                moved, force = load8(own.step_mobility, at), load8(system.forces.on_modes, at)
                ahead = moved * force + load8(own.kick, at) * load8(state.last_normals, at)
                undone = moved * load8(mesh.bare, at)
                middle = ((1 - undone) * load8(state.modes, at) + 0.5 * ahead) / (1 - 0.5 * undone)
                store(own.midstep, at, middle)
        for n in range(len(own.power)):
            for m in range(0, mesh.nx, 8):
                real, imaginary = mesh.complex_modes(state.modes, m, n)
                force_real, force_imaginary = mesh.complex_modes(system.forces.on_modes, m, n)
                power = (real * real + imaginary * imaginary) * 0.25
                if own.at_midstep:
                    real, imaginary = mesh.complex_modes(own.midstep, m, n)
                virial = (real * force_real + imaginary * force_imaginary) * 0.25
                at = n * own.power.shape[1] + m
                store(own.power, at, load8(own.power, at) + widen(power))
                store(own.virial, at, load8(own.virial, at) + widen(virial))

    return {"sample": add_spectrum}


@dataclass(frozen=True)
class Spectrum(Columns):
    """Arrays with an entry for each mode with n ≥ 0, longest waves first.

    Attributes:
        m: The number of wavelengths along x. The wavevector is (2πm/Lx, 2πn/Ly).
        n: The number of wavelengths along y.
        k: The wavevector's length, in 1/µm.
        power: The paper's ⟨|h_k|²⟩, in µm⁶.
        power_error: Its standard error.
        tension: The effective tension σ_eff(k) that this power implies, in kT/µm².
        tension_error: Its standard error.
    """

    m: np.ndarray
    n: np.ndarray
    k: np.ndarray
    power: np.ndarray
    power_error: np.ndarray
    tension: np.ndarray
    tension_error: np.ndarray


class Estimators:
    """The estimates that follow from the spectrum's sums."""

    def __init__(self, sampled: Sampled) -> None:
        self._case, self._grid, self._samples = sampled.case, sampled.grid, sampled.samples
        sums = sampled[STORED["power"]], sampled[STORED["virial"]]
        self._power, self._virial = map(self._grid.pooled, sums)
        self._bare = sampled.case.stiffness
        self._conditional = conditional.powers(sampled)
        self._events_per_step = sampled.case.links.rate * sampled.plan.time_step
        self._shorter_waves = sampled.beyond_the_grid
        self._average = controls.averager(sampled)  # over replicas, with control variates

    def _means(
        self, m: np.ndarray, n: np.ndarray, estimator: Estimator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each replica's ⟨|c_k|²⟩ and ⟨Re c_k* f_k⟩."""
        power, virial = self._power[:, n, m] / self._samples, self._virial[:, n, m] / self._samples
        if estimator == "direct":
            return power, virial
        for (its_m, its_n), quieter in self._conditional.items():
            mode = (np.abs(m) == its_m) & (n == its_n)
            power[:, mode] = quieter[:, None]
            bare = self._bare(self._grid.k[its_n, its_m])
            virial[:, mode] = bare * power[:, mode] - 1 / self._grid.area
        return power, virial

    def _longest(
        self, estimator: Estimator, mode: tuple[int, int] | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """k, and each replica's power and virial, of the longest wave or else of ``mode``."""
        m, n = np.transpose([mode] if mode else self._case.network.longest_modes())
        power, virial = self._means(m, n, estimator)
        return float(self._grid.k[n[0], m[0]]), power.mean(axis=1), virial.mean(axis=1)

    def _bare_tension(self, k: np.ndarray | float) -> np.ndarray | float:
        return self._case.membrane.tension + self._case.membrane.confinement / k**2

    def _tension(
        self, k: np.ndarray | float, power: np.ndarray, virial: np.ndarray, estimator: Estimator
    ) -> Estimate:
        """σ_eff from each replica's means, by one of the two formulas at the top."""
        if estimator == "ratio":
            added = self._average(linearised_ratio(-virial, power) / k**2)
            return Estimate(self._bare_tension(k) + added.value, added.error)
        area, mean = self._grid.area, plain_average(power)
        tension = self._bare_tension(k) + (1 / (area * mean.value) - self._bare(k)) / k**2
        return Estimate(tension, mean.error / (area * mean.value**2 * k**2))

    def tension(
        self, estimator: Estimator = "ratio", mode: tuple[int, int] | None = None
    ) -> Estimate:
        """σ_eff at the box's longest wavelength, or else of the mode (m, n)."""
        k, power, virial = self._longest(estimator, mode)
        estimate = self._tension(k, power, virial, estimator)
        return Estimate(float(estimate.value), float(estimate.error))

    def weighted_tension(self, m: np.ndarray, n: np.ndarray, weights: np.ndarray) -> Estimate:
        """Σ weights × σ_eff over some modes, with an error that allows for their correlation."""
        power, virial = self._means(m, n, "ratio")
        k = self._grid.k[n, m]
        added = linearised_ratio(-virial, power) / k**2
        return self._average(np.sum(weights * (self._bare_tension(k) + added), axis=1))

    def disagreement(self) -> float:
        """How many standard errors the direct tension lies above the ratio's.

        It is judged on the logarithm of the power, whose error is nearly symmetric.
        """
        k, power, virial = self._longest("ratio")
        if self._case.links.pushing:  # the work of a push, which the ratio sees, lags by a step
            ratio, measured = self.tension(), self.tension("direct")
            gap, size = measured.value - ratio.value, self._bare(k) / k**2 + abs(ratio.value)
            beyond = max(abs(gap) - self._events_per_step * size, 0)
            return float(math.copysign(beyond, gap) / math.hypot(ratio.error, measured.error))
        stiffness = self._bare(k) + linearised_ratio(-virial, power)
        direct = self._grid.area * self._longest("direct")[1]
        product = direct * stiffness.mean() + direct.mean() * (stiffness - stiffness.mean())
        one = plain_average(product)
        return float(-np.log(one.value) * one.value / one.error) if one.value > 0 else np.inf

    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        m, n = self._grid.listed_modes()
        return m, n, self._grid.k[n, m]

    def _mean_power(self, estimator: Estimator, combine: Callable[[Any], Any]) -> Estimate:
        """The mean of a linear function of all modes' ⟨|c_k|²⟩, as [replica, mode]."""
        m, n, k = self._modes()
        power, virial = self._means(m, n, "ratio")
        added = linearised_ratio(-virial, power)
        centre = self._average(added).value
        total = self._bare(k) + centre  # ⟨|c_k|²⟩ = 1/(S (K_k + k² σ_added)), which is linearised
        # Vertical forces can take that sum down to nearly zero, where the ratio's power is noise.
        driven = self._case.curvature and np.any(total < self._bare(k) / 2)
        if estimator == "direct" or self._case.links.pushing or driven:
            return plain_average(combine(self._means(m, n, "direct")[0]))
        return self._average(combine((1 - (added - centre) / total) / (self._grid.area * total)))

    def spectrum(self, estimator: Estimator | None = None) -> Spectrum:
        """All modes. By default the power is measured directly and the tension by the ratio."""
        (m, n, k), scale = self._modes(), self._grid.area**2
        power, error = self._mean_power(estimator or "direct", lambda each: each)
        tension = self._tension(k, *self._means(m, n, estimator or "ratio"), estimator or "ratio")
        return Spectrum(m, n, k, scale * power, scale * error, *tension)

    def rms_height(self, estimator: Estimator = "ratio") -> Estimate:
        """√⟨h²⟩ in µm, over the grid's waves and any shorter ones of the subgrid correction."""
        copies = self._grid.copies(*self._modes()[:2])
        square = self._mean_power(estimator, lambda each: np.sum(copies * each, axis=1))
        rms = float(np.sqrt(square.value + self._shorter_waves()))
        return Estimate(rms, float(square.error) / (2 * rms))


def summary(sampled: Sampled) -> dict[str, Any]:
    """The tension in kT/µm² and the rms height in µm, by the ratio and directly."""
    estimators, network = Estimators(sampled), sampled.case.network
    of_a_patch = {} if network.closed else {
        "tension_modes": [list(mode) for mode in network.longest_modes()],
        "tension_wavelength": max(network.box),
        **estimators.tension(mode=(1, 0)).named("tension_x"),
        **estimators.tension(mode=(0, 1)).named("tension_y"),
    }  # fmt: skip
    return {
        **estimators.tension().named("tension"),
        **of_a_patch,
        **estimators.rms_height().named("rms_height"),
        **estimators.tension("direct").named("tension_direct"),
        **estimators.rms_height("direct").named("rms_height_direct"),
    }


def warnings(sampled: Sampled) -> list[str]:
    """Warnings if the two estimates disagree by more than chance, or the membrane is too steep."""
    case, plan, grid = sampled.case, sampled.plan, sampled.grid
    estimators, found = Estimators(sampled), []
    # Errors from few replicas have wide tails: this keeps the false alarms near the same rate.
    limit = DISAGREEMENT * (1 + 5 / (plan.replicas - 2)) ** 1.5 / (7 / 6) ** 1.5
    gap = abs(estimators.disagreement())
    if gap > limit:
        by_ratio, direct = estimators.tension().value, estimators.tension("direct").value
        # The step biases each estimate in its own way, which a very long run resolves.
        of_step = tension_bias(case, plan) - tension_bias(case, replace(plan, time_step=0.0))
        if not abs(by_ratio - direct) * (1 - limit / gap) <= STEP_BOUNDS_APART * of_step:
            found.append(
                f"the two estimates of the tension disagree by {gap:.1f} standard errors "
                f"({by_ratio:.1f} by the ratio, {direct:.1f} directly). The run may not be in its "
                "steady state: try a longer warm-up or a shorter step"
            )
    power = grid.pooled(sampled[STORED["power"]]).mean(axis=0) / sampled.samples
    slope = math.sqrt(np.sum((grid.copies(grid.m, grid.n) * grid.k**2)[: len(power)] * power))
    if case.forced and slope >= STEEPEST:
        key = "links.push" if case.links.pushing else "membrane.radius"
        cause = f"{key} makes an rms slope of {slope:.2g}"
        found.append(f"{cause}, and the model is for slopes below 1")
    return found
