"""Where the samplers hand a configuration to the observables, without knowing any of them.

``sums`` is a tuple with one named tuple for each observable. The module that defines that tuple
has a function ``accumulators``, which gives a kernel for each of these events that it cares about:

* ``"sample"``: every sample. ``system.forces`` belongs to the state.
* ``"entry"``: those samples that are ``record.lag_time`` apart, for time series.
* ``"network"``: a new frozen network has been drawn, and will be sampled.

A kernel is called as ``add(system, state, own, index)``, with its own tuple and the number of such
events so far, and only if ``own.active``. The calls are put together when the sampler is compiled.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba.extending import overload

from ..kernels.compile import OPTIONS, entry, inline
from .state import Counts, State
from .system import System

Accumulator = Callable[[System, State, Any, int], None]


class Schedule(NamedTuple):
    """What to do besides stepping."""

    stride: int  # steps between samples; zero takes none
    entry_stride: int  # samples between entries; zero makes none
    tuning: bool  # whether Monte Carlo moves may adapt, which only the warm-up allows


@cache
def accumulators_of(own: type) -> dict[str, Accumulator]:
    """The kernels that go with an observable's named tuple, by event."""
    return sys.modules[own.__module__].accumulators()


@inline
def _nothing(system: System, state: State, sums: Any, index: int) -> None:
    pass


def _followed_by(earlier: Accumulator, add: Accumulator, place: int, name: str) -> Accumulator:
    def both(system: System, state: State, sums: Any, index: int) -> None:
        earlier(system, state, sums, index)
        if sums[place].active:
            add(system, state, sums[place], index)

    both.__qualname__ = name  # machine code is linked by name
    return inline(both)


def _hook(event: str) -> Accumulator:
    """A function for kernels to call, which calls every observable's kernel for this event."""

    def hook(system: System, state: State, sums: Any, index: int) -> None:
        raise NotImplementedError("only kernels can call this")

    def for_these_types(system: Any, state: Any, sums: Any, index: Any) -> Accumulator:
        chain: Accumulator = _nothing
        for place, own in enumerate(part.instance_class for part in sums.types):
            if add := accumulators_of(own).get(event):
                chain = _followed_by(chain, add, place, f"{event}_{own.__name__}")

        def call(system: Any, state: Any, sums: Any, index: Any) -> None:
            chain(system, state, sums, index)

        call.__qualname__ = f"on_{event}"
        return call

    overload(hook, jit_options=OPTIONS | {"forceinline": True}, strict=False)(for_these_types)
    return hook


_on_sample, _on_entry, _on_network = map(_hook, ("sample", "entry", "network"))


@inline
def observe(system: System, schedule: Schedule, state: State, counts: Counts, sums: Any) -> None:
    """Take one sample. ``system.forces`` must belong to ``state``."""
    _on_sample(system, state, sums, counts.samples[0])
    if schedule.entry_stride and counts.samples[0] % schedule.entry_stride == 0:
        _on_entry(system, state, sums, counts.entries[0])
        counts.entries[0] += 1
    counts.samples[0] += 1


@entry
def observe_network(system: System, state: State, counts: Counts, sums: Any) -> None:
    """Show the observables a network that has just been drawn."""
    _on_network(system, state, sums, counts.networks[0])
