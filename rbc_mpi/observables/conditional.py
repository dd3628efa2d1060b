"""⟨|c_k|²⟩ of the longest waves, averaged over all heights for the present anchors.

In equilibrium the amplitudes a are Gaussian once the anchors are given, with energy ½ S a·A a.
For one amplitude e·a and any vector v that does not depend on a,

    ⟨(e·a)²⟩ = (2 e·v - v·A v)/S + ⟨(ρ·a)²⟩,      ρ = e - A v.

One step of perturbation theory brings v close to A⁻¹e. Then the first term is nearly all of it,
and the sampled second term, which keeps the result exact, has almost no noise.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.memory import aligned
from ..model.stored import Stored
from .parts import Sampled, Setup

if TYPE_CHECKING:
    from ..samplers.observing import Accumulator
    from ..samplers.state import State
    from ..samplers.system import System

METHODS = ("fmc",)
SAMPLES_PER_SOLVE = 2  # a solve costs about as much as a sweep
MODES = ((0, 1), (1, 0))  # the (m, n) of the longest waves along y and x


class Conditional(NamedTuple):
    """Sums for each of ``MODES`` at which the tension is read."""

    active: bool
    wanted: np.ndarray  # [mode]
    power: np.ndarray  # [mode]: Σ ⟨|c_k|²⟩ given the anchors
    solves: np.ndarray  # [mode]: how many terms that holds
    width: np.ndarray  # of the guide membrane's amplitudes
    trial: np.ndarray  # scratch, for v


STORED = {"power": Stored("sums/conditional", "µm²"), "solves": Stored("sums/solves")}


def blank(setup: Setup) -> Conditional:
    """It needs equilibrium, an energy that is quadratic in the heights, and the spline."""
    case = setup.case
    return Conditional(
        active=case.scheme == "fast" and case.gaussian and not case.links.pushing,
        wanted=np.array([mode in case.network.longest_modes() for mode in MODES]),
        power=np.zeros(len(MODES)),
        solves=np.zeros(len(MODES), np.int64),
        width=setup.guide.width,
        trial=aligned(setup.guide.width.shape),
    )


def accumulators() -> dict[str, "Accumulator"]:
    """Along an axis, |c_k|² is the mean of the squared amplitudes at ±k."""
    from ..kernels.arrays import clear
    from ..kernels.compile import kernel
    from ..kernels.simd import load8, repeat8, store, total
    from ..samplers.coupling import spline_forces

    @kernel
    def mean_square(system: "System", state: "State", own: Conditional, m: int, n: int) -> float:
        """An unbiased ⟨a[n, m]²⟩. A u is K u less the springs' force on the shape u."""
        mesh, force, trial = system.mesh, system.forces.on_modes, own.trial
        size = own.width[n, m]  # a thermal amplitude, at which rounding is as harmless as ever
        clear(trial)
        trial[n, m] = size
        spline_forces(system, trial, state.anchors)
        for at in range(0, trial.size, 8):  # the other modes give way as the guide's would
            width = load8(own.width, at)
            store(trial, at, mesh.area * width * width * load8(force, at))
        trial[n, m] = size
        spline_forces(system, trial, state.anchors)

        with_trial = with_state = repeat8(0)
        for at in range(0, trial.size, 8):
            pushed = load8(mesh.bare, at) * load8(trial, at) - load8(force, at)
            with_trial += pushed * load8(trial, at)
            with_state += pushed * load8(state.modes, at)
        scale = size / total(with_trial)  # the best v is this times the trial
        return scale * size / mesh.area + (state.modes[n, m] - scale * total(with_state)) ** 2

    @kernel
    def add_conditional(system: "System", state: "State", own: Conditional, index: int) -> None:
        if (index + 1) % SAMPLES_PER_SOLVE:
            return
        for mode in range(len(MODES)):
            if own.wanted[mode]:
                m, n = MODES[mode]
                square = mean_square(system, state, own, m, n)
                square += mean_square(system, state, own, -m % system.mesh.nx, -n % system.mesh.ny)
                own.power[mode] += square / 2
                own.solves[mode] += 1
        spline_forces(system, state.modes, state.anchors)  # as they were

    return {"sample": add_conditional}


def powers(sampled: Sampled) -> dict[tuple[int, int], np.ndarray]:
    """Each replica's ⟨|c_k|²⟩ in µm², for those (m, n) that were measured in this way."""
    power, solves = sampled[STORED["power"]], sampled[STORED["solves"]][0]
    return {MODES[mode]: power[:, mode] / solves[mode] for mode in np.flatnonzero(solves)}
