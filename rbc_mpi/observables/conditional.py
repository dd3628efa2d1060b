"""⟨|c_k|²⟩ of the longest waves, averaged over all heights for the present anchors.

In equilibrium the amplitudes a are Gaussian once the anchors are given, with the energy
S (a·A a/2 − b·a). The force b on a level membrane comes from curvature or a push. For one amplitude
e·a and any vector v that does not depend on a,

    ⟨(e·a)²⟩ = (2 e·v - v·A v)/S + ⟨(e·a + v·(b - A a))²⟩.

One step of perturbation theory, of the best length, brings v close to A⁻¹e. Then the first term is
nearly all of it, and the sampled second term, which keeps the result exact, has almost no noise.
"""

from typing import Any

import numpy as np

from ..kernels import aligned
from .parts import Sampled, Setup, State, Stored, System

METHODS = ("fmc",)
SURFACES = ("patch",)
# A solve costs about as much as a sweep. Only a network that is soon left gets one at every sample.
SAMPLES_PER_SOLVE = 2
MODES = ((0, 1), (1, 0))  # the (m, n) of the longest waves along y and x
STORED = {"power": Stored("sums/conditional", "µm²"), "solves": Stored("sums/solves")}


class Sums:
    """For each of ``MODES`` at which the tension is read."""

    def __init__(self, setup: Setup) -> None:
        case = setup.case
        # It needs the spline, an energy that is a quadratic form in the heights, and equilibrium.
        self.active = case.scheme == "fast" and case.gaussian
        self.power = np.zeros(len(MODES))  # Σ ⟨|c_k|²⟩ given the anchors
        self.solves = np.zeros(len(MODES), np.int64)  # how many terms that holds
        self.apart = 1 if setup.plan.production else SAMPLES_PER_SOLVE
        self.wanted = np.array([mode in case.network.longest_modes() for mode in MODES])
        self.width = setup.guide.width
        self.forced = case.forced
        self.trial, self.level = aligned(self.width.shape), aligned(self.width.shape)  # v and b


def accumulators() -> dict[str, Any]:
    """Along an axis, |c_k|² is the mean of the squared amplitudes at ±k."""
    from ..kernels.compile import inline
    from ..kernels.simd import clear, copy, load8, repeat8, store, total
    from ..samplers.springs import spline_forces

    @inline
    def respond(system: System, state: State, own: Sums) -> None:
        """Set the springs' force on the trial shape, beyond that on a level membrane."""
        force = system.forces.on_modes
        spline_forces(system, own.trial, state)
        for at in range(0, force.size if own.forced else 0, 8):
            store(force, at, load8(force, at) - load8(own.level, at))

    @inline
    def mean_square(system: System, state: State, own: Sums, m: int, n: int) -> float:
        """An unbiased ⟨a[n, m]²⟩.

        A u is K u less the springs' force on the shape u. A name such as ``state_wave`` is the
        product u·A w of two shapes.
        """
        mesh, force, trial = system.mesh, system.forces.on_modes, own.trial
        size = own.width[n, m]  # a thermal amplitude, at which rounding is as small as ever
        clear(trial)
        trial[n, m] = size
        respond(system, state, own)
        wave_wave = size * (mesh.bare[n, m] * size - force[n, m])
        state_wave = (state.modes[n, m] * mesh.bare[n, m] - own.level[n, m]) * size
        with_state = with_others = repeat8(0)
        for at in range(0, trial.size, 8):  # the other modes give way as the guide's would
            width, pull = load8(own.width, at), load8(force, at)
            store(trial, at, mesh.area * width * width * pull)
            with_state += pull * load8(state.modes, at)
            with_others += pull * load8(trial, at)
        state_wave -= total(with_state)
        others_wave = trial[n, m] * force[n, m] - total(with_others)
        trial[n, m] = 0
        respond(system, state, own)

        with_state = with_others = repeat8(0)
        for at in range(0, trial.size, 8):
            pushed = load8(mesh.bare, at) * load8(trial, at) - load8(force, at)
            with_others += pushed * load8(trial, at)
            with_state += pushed * load8(state.modes, at) - load8(trial, at) * load8(own.level, at)
        # The best v is `scale` times the wave and `share` of the others' giving way.
        share = -others_wave / total(with_others) if total(with_others) > 0 else 0.0
        scale = size / (wave_wave + share * others_wave)
        left = state.modes[n, m] - scale * (state_wave + share * total(with_state))
        return scale * size / mesh.area + left**2

    @inline
    def add_conditional(system: System, state: State, own: Sums, index: int) -> None:
        if (index + 1) % own.apart:
            return
        if own.forced:
            clear(own.trial)
            spline_forces(system, own.trial, state)
            copy(system.forces.on_modes, own.level)
        for mode in range(len(MODES)):
            if own.wanted[mode]:
                m, n = MODES[mode]
                square = 0.0
                for its_m, its_n in ((m, n), (-m % system.mesh.nx, -n % system.mesh.ny)):
                    square += mean_square(system, state, own, its_m, its_n)
                own.power[mode] += square / 2
                own.solves[mode] += 1
        spline_forces(system, state.modes, state)  # as they were

    return {"sample": add_conditional}


def powers(sampled: Sampled) -> dict[tuple[int, int], np.ndarray]:
    """Each replica's ⟨|c_k|²⟩ in µm², for those (m, n) that were measured in this way."""
    power, solves = sampled[STORED["power"]], sampled[STORED["solves"]]
    measured = np.flatnonzero(solves.all(axis=0))
    return {MODES[mode]: power[:, mode] / solves[:, mode] for mode in measured}
