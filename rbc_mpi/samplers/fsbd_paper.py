"""Fourier-space Brownian dynamics as Zhang and Brown published it.

Euler's step (their Eq. 22), with the height read at the nearest grid site and link events rounded
to the nearest step. The error is of first order in Λ_k K_k Δt, and the nearest site adds about 2%
to σ.
"""

from ..kernels.compile import entry
from .coupling import nearest_site_forces
from .fsbd import Step, move
from .links import list_links, look_ahead, set_stiffness, switch_links
from .observing import Schedule, observe
from .state import Replica
from .system import System


@entry
def advance(system: System, step: Step, schedule: Schedule, replica: Replica, count: int) -> None:
    """Take ``count`` steps."""
    state = replica.state
    listed = look_ahead(system.switching, 1)
    for taken in range(count):
        now = state.steps[0]
        if taken % listed == 0:
            list_links(system, state, now + listed + 0.0, False)
        if system.switching.intact_steps > 0:
            switch_links(system, state, now + 0.5)
            set_stiffness(system.springs, state)  # whole states, not shares of the step
        nearest_site_forces(system, state)
        if schedule.stride and now % schedule.stride == 0:
            observe(system, schedule, replica)
        move(system, step, state)
        state.steps[0] = now + 1
