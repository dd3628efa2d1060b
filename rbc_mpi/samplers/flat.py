"""The first part of FSBD's warm-up: the net alone, in a flat plane.

Slow links take seconds to tangle the net as it is in the steady state, and the membrane has little
part in that. Its slopes only make each link a few per cent stiffer, which is put in as a constant.
So no transform is needed, and the step can be as long as the springs allow.
"""

from typing import NamedTuple

from ..kernels.compile import entry
from ..kernels.random import BATCH, fill_normal
from ..kernels.simd import LANES, as_pairs, copy, load, store, vector4
from ..model.case import Case
from ..planning.plan import Plan
from .links import at_constant_rates, list_links, look_ahead, set_stiffness
from .springs import link_forces
from .state import State
from .system import System


class FlatStep(NamedTuple):
    """One move of the flat net, which stands for ``stride`` of FSBD's steps."""

    stride: int
    mobility: float  # D Δt, times the stiffening
    kick: float  # √(2 D Δt)


def make_step(case: Case, plan: Plan) -> FlatStep:
    """The coefficients of a move."""
    mobility = case.network.diffusion * plan.time_step * plan.flat_stride
    return FlatStep(plan.flat_stride, mobility * (1 + plan.flat_stiffening), (2 * mobility) ** 0.5)


@entry
def advance(system: System, step: FlatStep, state: State, count: int) -> None:
    """Take ``count`` steps. As in FSBD, consecutive noises are averaged."""
    springs, pull, in_plane = system.springs, system.forces.on_anchors, vector4(1, 1, 0, 0)
    first, end = state.steps[0], state.steps[0] + count
    size = -(-2 * len(state.anchors) // BATCH) * BATCH
    new, last = system.normals[:size], state.last_normals[-size:]
    listed = look_ahead(system.switching, step.stride)
    for taken, now in enumerate(range(first + -first % step.stride, end, step.stride)):
        if taken % listed == 0:
            list_links(system, state, now + listed * step.stride + 0.0, False)
        at_constant_rates(system, state, now + step.stride + 0.0, step.stride)
        link_forces(springs, state.anchors, pull)
        fill_normal(state.noise_generator, new)
        for at in range(0, state.anchors.size, LANES):
            noise = as_pairs(load(new, at >> 1) + load(last, at >> 1))
            change = step.mobility * in_plane * load(pull, at) + step.kick / 2 * noise
            store(state.anchors, at, load(state.anchors, at) + change)
        copy(new, last)

    set_stiffness(springs, state)  # FSBD starts as if no link had just switched
    for link in range(state.intact.size):
        state.last_stiffness[link] = springs.stiffness[link]
    state.steps[0] = end
