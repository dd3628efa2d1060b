"""⟨|c_k|²⟩ of the longest waves, averaged over all heights for the present anchors.

In equilibrium the amplitudes a are Gaussian once the anchors are given, with energy ½ S a·A a.
For one amplitude e·a and any vector v that does not depend on a,

    ⟨(e·a)²⟩ = (2 e·v - v·A v)/S + ⟨(ρ·a)²⟩,      ρ = e - A v.

One step of perturbation theory brings v close to A⁻¹e. Then the first term is nearly all of it,
and the sampled second term, which keeps the result exact, has almost no noise.
"""

import numpy as np

from ..kernels.arrays import clear
from ..kernels.compile import kernel
from ..kernels.simd import load8, repeat8, store, total
from .coupling import spline_forces
from .guide import Guide
from .state import State, Sums
from .system import System


@kernel
def _mean_square(
    system: System, guide: Guide, trial: np.ndarray, state: State, n: int, m: int
) -> float:
    """An unbiased estimate of ⟨a[n, m]²⟩. A u is K u less the springs' force on the shape u."""
    mesh, force = system.mesh, system.forces.on_modes
    size = guide.width[n, m]  # a thermal amplitude: at that size rounding is as harmless as ever
    clear(trial)
    trial[n, m] = size
    spline_forces(system, trial, state.anchors)
    for at in range(0, trial.size, 8):  # the other modes give way as the guide's would
        width = load8(guide.width, at)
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
def add_conditional(
    system: System, guide: Guide, scratch: np.ndarray, state: State, sums: Sums
) -> None:
    """Take one sample. Along an axis, |c_k|² is the mean of the squared amplitudes at ±k."""
    mesh = system.mesh
    for axis in range(2):
        if mesh.longest[axis]:
            n, m = 1 - axis, axis
            square = _mean_square(system, guide, scratch, state, n, m)
            square += _mean_square(system, guide, scratch, state, -n % mesh.ny, -m % mesh.nx)
            sums.conditional[axis] += square / 2
            sums.solves[axis] += 1
    spline_forces(system, state.modes, state.anchors)
