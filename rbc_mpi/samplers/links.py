"""Two-state links: each breaks at the rate k_d and rejoins at k_c, whatever its stretch.

A chain of finite length tries to rejoin at k_c, and succeeds only if its ends are within reach.
"""

import numpy as np

from ..kernels.compile import inline, kernel
from ..kernels.random import exponential, uniform
from ..kernels.simd import total
from .springs import span
from .state import State
from .system import Springs


@inline
def _lifetime(springs: Springs, intact: int, chance: np.ndarray) -> float:
    return (springs.intact_steps if intact else springs.broken_steps) * exponential(chance)


@inline
def _stiffness(springs: Springs, share: float) -> float:
    return springs.weak + (springs.strong - springs.weak) * share


@kernel
def draw_links(springs: Springs, state: State) -> None:
    """Draw every link from the steady state, with the time of its first event."""
    for link in range(state.intact.size):
        intact = state.intact[link] = uniform(state.chance) < springs.p
        if springs.intact_steps > 0:
            state.next_switch[link] = state.steps[0] + _lifetime(springs, intact, state.chance)


@kernel
def set_stiffness(springs: Springs, state: State) -> None:
    """Give each link the stiffness of its present state."""
    strong, weak = np.float32(springs.strong), np.float32(springs.weak)
    for link in range(state.intact.size):
        springs.stiffness[link] = strong if state.intact[link] else weak


@kernel
def switch_links(springs: Springs, state: State, end: float) -> None:
    """Play all events up to the time ``end``, in steps.

    Each link gets its mean stiffness over the step that ends then, which stays right however
    many events fall into one step.
    """
    set_stiffness(springs, state)
    for link in range(state.intact.size):
        event = state.next_switch[link]
        if event >= end:
            continue
        intact = state.intact[link] > 0
        share = 1.0 if intact else 0.0
        within_reach = True
        if springs.reach < np.inf:
            d = span(springs, state.anchors, link)
            within_reach = total(d * d) < springs.reach**2
        while event < end:
            if intact or within_reach:
                intact = not intact
                share += (end - event) if intact else (event - end)
            event += _lifetime(springs, intact, state.chance)
        state.intact[link], state.next_switch[link] = intact, event
        springs.stiffness[link] = _stiffness(springs, share)
