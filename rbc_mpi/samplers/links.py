"""Two-state links, whose events are played exactly in continuous time.

Each link has a clock that ticks at the constant rate of leaving its state: k_d if it is intact, and
k_c if it is broken. With the paper's kinetics every tick is an event.

A rate law multiplies that rate by a factor, which is taken from the link's length at the start of
each step. The link's clock then runs that many times as fast, which is exact for a Poisson process.

A link that switches dozens of times in every step needs no events. Its share of the step is then
Gaussian, and independent of its state.
"""

import math

import numpy as np

from ..kernels import simd
from ..kernels.compile import entry, inline, kernel, subroutine
from ..kernels.random import exponential, fill_exponential, fill_normal, uniform
from ..kernels.simd import LANES, clear, item, load, load4, store
from .geometry import height_sum, square_length
from .system import MOST_EVENTS, Springs, State, Switching, System
from .tabulated import measure, piece_of

FOR_GOOD = 2**40  # moves; more than any run makes


@kernel
def _lifetime(switching: Switching, intact: int, generator: np.ndarray) -> float:
    """A waiting time at the constant rate, in steps: the paper's Eq. 28."""
    return (switching.intact_steps if intact else switching.broken_steps) * exponential(generator)


@kernel
def _set_share(springs: Springs, link: int, share: float) -> None:
    springs.time_intact[link] = share
    springs.stiffness[link] = springs.weak + (springs.strong - springs.weak) * share


@kernel
def _log_factors(system: System, state: State, link: int) -> tuple[float, float]:
    """The logarithms of a link's rates of breaking and of rejoining, over k_d and k_c."""
    switching, square = system.switching, square_length(system.springs, state.anchors, link)
    table, place = switching.log_factors, math.sqrt(square) * switching.nodes_per_length
    node, beyond = piece_of(place, table.shape[1])
    breaking = table[1, node] + beyond * (table[1, node + 1] - table[1, node])
    rejoining = table[0, node] + beyond * (table[0, node + 1] - table[0, node])
    if switching.per_height:
        rejoining += switching.per_height * height_sum(system.springs, state.anchors, link)
    return breaking, rejoining if square < switching.capture_radius**2 else -math.inf


@kernel
def rate_factors(system: System, state: State, link: int) -> tuple[float, float]:
    """A link's rates of breaking and of rejoining, over k_d and k_c."""
    switching, (breaking, rejoining) = system.switching, _log_factors(system, state, link)
    return (
        min(math.exp(breaking), max(1.0, MOST_EVENTS * switching.intact_steps)),
        min(math.exp(rejoining), max(1.0, MOST_EVENTS * switching.broken_steps)),
    )


@kernel
def draw_links(switching: Switching, state: State) -> None:
    """Make each link intact with the probability p, and set its clock."""
    generator = state.event_generator
    for link in range(state.intact.size):
        intact = state.intact[link] = uniform(generator) < switching.p
        if switching.intact_steps > 0:
            state.next_switch[link] = state.steps[0] + _lifetime(switching, intact, generator)


@entry
def change_rates(system: System, state: State) -> None:
    """Set every clock anew for this system's rates, which is exact, since no link has a memory."""
    switching = system.switching
    for link in range(state.intact.size):
        if switching.intact_steps > 0:
            wait = _lifetime(switching, state.intact[link], state.event_generator)
            state.next_switch[link] = state.steps[0] + wait
        else:  # no lead follows these links now, so none must be left for later
            intact = state.intact[link] = state.intact[link] > 0 or switching.p == 1
            state.last_stiffness[link] = system.springs.strong if intact else system.springs.weak
    if not switching.intact_steps > 0:
        clear(state.drift)


@subroutine
def set_stiffness(springs: Springs, state: State) -> None:
    """Give each link the stiffness of its present state."""
    strong, weak = np.float32(springs.strong), np.float32(springs.weak)
    for link in range(state.intact.size):
        springs.stiffness[link] = strong if state.intact[link] else weak
    for link in range(state.intact.size):  # a loop of its own, which the compiler can vectorise
        springs.time_intact[link] = np.float32(state.intact[link] > 0)


@kernel
def list_links(system: System, state: State, end: float, leading: bool) -> None:
    """List the links that may act before the step ``end``, and those that may change.

    The others add exact zeros to every force, so no result depends on when this is called.
    FSBD's leads also need those that have changed since the last step.
    """
    springs, switching, acting, restless = system.springs, system.switching, 0, 0
    set_stiffness(springs, state)
    everyone = switching.all_restless or springs.law_lines.size > 0
    end = end if switching.intact_steps > 0 else -math.inf
    for link in range(state.intact.size):
        springs.acting[acting] = switching.restless[restless] = link
        stiffness = springs.stiffness[link]
        changes = everyone | (state.next_switch[link] < end)
        changes |= leading & (stiffness != state.last_stiffness[link])
        acting, restless = acting + (changes | (stiffness > 0)), restless + changes
    springs.acting_count[0], switching.restless_count[0] = acting, restless
    for place, link in enumerate(springs.acting[:acting]):
        springs.acting_ends[place, 0] = springs.tail_at[link]
        springs.acting_ends[place, 1] = springs.head_at[link]
        store(springs.acting_shift, 4 * place, load4(springs.shift, 4 * link))


@kernel
def look_ahead(switching: Switching, length: int) -> int:
    """For how many moves of ``length`` steps the lists of links should serve.

    A longer-lived list is made less often, but holds more links that are about to switch.
    The two costs balance at about this many.
    """
    if switching.all_restless or not switching.intact_steps > 0:
        return FOR_GOOD
    cycle = (switching.intact_steps + switching.broken_steps) / length
    return 1 + int(math.sqrt(min(cycle, 1e6) / 2))


@kernel
def at_constant_rates(system: System, state: State, end: float, length: int) -> None:
    """Play the events of the ``length`` steps before ``end``, if the rates are constant.

    Each round plays one event of every link that has one due. The lists are shortened by counting,
    and the loops have no branch, because a processor cannot guess random ones.
    """
    springs, switching, per_length = system.springs, system.switching, 1 / length
    due, count, longer = switching.due, 0, switching.intact_steps - switching.broken_steps
    for link in switching.restless[: switching.restless_count[0]]:
        springs.time_intact[link] = state.intact[link]
        springs.stiffness[link] = item(springs.of_state, state.intact[link])
        due[count] = link
        count += state.next_switch[link] < end
    while count:
        fill_exponential(state.noise_generator, switching.waits, count)
        still_due = 0
        for place in range(count):
            link = due[place]
            event, intact = state.next_switch[link], 1 - np.int64(state.intact[link])
            share = springs.time_intact[link] + (2 * intact - 1) * per_length * (end - event)
            _set_share(springs, link, max(share, 0.0))
            event += (switching.broken_steps + longer * intact) * switching.waits[place]
            state.intact[link], state.next_switch[link] = intact, event
            due[still_due] = link
            still_due += event < end
        count = still_due


@kernel
def _without_events(system: System, state: State) -> None:
    switching = system.switching
    fill_normal(state.noise_generator, switching.waits)
    for link in range(state.intact.size):
        share = switching.p + switching.share_noise * switching.waits[link]
        _set_share(system.springs, link, min(max(share, 0.0), 1.0))
        state.intact[link] = uniform(state.event_generator) < switching.p


@kernel
def _find_paces(system: System, state: State) -> None:
    """Each link's rate of leaving its state over the constant one, from a table."""
    springs, switching = system.springs, system.switching
    measure(springs, state.anchors)
    for first in range(0, state.intact.size, LANES):
        length, intact = load(springs.lengths, first), load(springs.time_intact, first)
        place = length * switching.nodes_per_length
        rejoining, rise, breaking, its_rise = simd.look_up(switching.factors, place, springs.rows)
        beyond, near = place - simd.floor(place), simd.below(length, switching.capture_radius)
        rejoining = (1 - intact) * near * (rejoining + beyond * rise)
        store(switching.paces, first, intact * (breaking + beyond * its_rise) + rejoining)


@subroutine
def _by_rate_law(system: System, state: State, end: float) -> None:
    """``next_switch`` is when a link would switch if its clock kept the constant rate from now."""
    switching, generator = system.switching, state.event_generator
    per_intact, per_broken = 1 / switching.intact_steps, 1 / switching.broken_steps
    _find_paces(system, state)
    for link in range(state.intact.size):
        intact, pace = state.intact[link] > 0, float(switching.paces[link])
        wait = state.next_switch[link] - (end - 1)
        if wait >= pace:
            state.next_switch[link] = end + wait - pace
            switching.gain[link] = pace * (per_broken - intact * (per_broken + per_intact))
            continue
        breaking, rejoining = rate_factors(system, state, link)
        pace = breaking if intact else rejoining
        share, left = 1.0 if intact else 0.0, 1.0  # of the step
        while wait < pace * left:
            left, intact = left - wait / pace, not intact
            share += left if intact else -left
            wait, pace = _lifetime(switching, intact, generator), breaking if intact else rejoining
        state.intact[link], state.next_switch[link] = intact, end + wait - pace * left
        switching.gain[link] = (1 - share) * rejoining * per_broken - share * breaking * per_intact
        _set_share(system.springs, link, share)


@inline
def switch_links(system: System, state: State, end: float) -> None:
    """Play all events up to the time ``end``, in steps.

    Each link gets its mean stiffness over the step that ends then, which stays right however
    many events fall into one step.
    """
    if system.switching.share_noise:
        _without_events(system, state)
    elif system.switching.constant:
        at_constant_rates(system, state, end, 1)
    else:
        set_stiffness(system.springs, state)
        _by_rate_law(system, state, end)


@kernel
def redraw_links(system: System, state: State) -> None:
    """Draw every link from its equilibrium at the present lengths: a Gibbs step, for FMC."""
    lifetimes = system.switching.broken_steps / system.switching.intact_steps  # k_d/k_c
    for link in range(state.intact.size):
        breaking, rejoining = _log_factors(system, state, link)
        odds_against = lifetimes * math.exp(breaking - rejoining)
        state.intact[link] = uniform(state.event_generator) * (1 + odds_against) < 1
    set_stiffness(system.springs, state)
