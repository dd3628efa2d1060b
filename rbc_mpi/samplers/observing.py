"""Where the samplers hand a configuration to the observables, without knowing any of them.

A replica's ``sums`` has one object for each observable. For the class of each,
``ACCUMULATORS`` has a function that gives a kernel for each of these events that it cares about:

* ``"sample"``: every sample. ``system.forces`` belongs to the state.
* ``"entry"``: those samples that are ``record.lag_time`` apart, for time series.
* ``"network"``: a new frozen network has been drawn, and will be sampled.

A kernel is called as ``add(system, state, own, index)``, with its own sums and the number of such
events so far, and only if ``own.active``. The calls are put together when the sampler is compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from ..kernels.compile import INNER, entry, inline
from .system import Replica, State, System

Accumulator = Callable[[System, State, Any, int], None]
ACCUMULATORS: dict[type, Callable[[], dict[str, Accumulator]]] = {}  # the ensemble fills it


class Schedule(NamedTuple):
    """What to do besides stepping."""

    stride: int  # steps between samples; zero takes none
    entry_stride: int  # samples between entries; zero makes none
    tuning: bool  # whether Monte Carlo moves may adapt, which only the warm-up allows


def _nothing(system: System, state: State, sums: Any, index: int) -> None:
    pass


def _followed_by(earlier: Accumulator, add: Accumulator, place: int) -> Accumulator:
    def both(system: System, state: State, sums: Any, index: int) -> None:
        earlier(system, state, sums, index)
        if sums[place].active:
            add(system, state, sums[place], index)

    return both


def _hook(event: str) -> Accumulator:
    """A function for kernels to call, which calls every observable's kernel for this event."""

    def hook(system: System, state: State, sums: Any, index: int) -> None:
        raise NotImplementedError("only kernels can call this")

    @overload(hook, jit_options=INNER | {"forceinline": True}, strict=False)
    def for_these_types(system: Any, state: Any, sums: Any, index: Any) -> Accumulator:
        chain: Accumulator = _nothing
        for place, own in enumerate(sums.types):
            if add := ACCUMULATORS[own.instance_class]().get(event):
                chain = _followed_by(inline(chain), add, place)
        return chain

    return hook


_on_sample, _on_entry, _on_network = map(_hook, ("sample", "entry", "network"))


@inline
def observe(system: System, schedule: Schedule, replica: Replica) -> None:
    """Take one sample. ``system.forces`` must belong to the replica's state."""
    state, counts, sums = replica.state, replica.counts, replica.sums
    _on_sample(system, state, sums, counts.samples[0])
    if schedule.entry_stride and counts.samples[0] % schedule.entry_stride == 0:
        _on_entry(system, state, sums, counts.entries[0])
        counts.entries[0] += 1
    counts.samples[0] += 1


@entry
def observe_network(system: System, replica: Replica) -> None:
    """Show the observables a network that has just been drawn."""
    _on_network(system, replica.state, replica.sums, replica.counts.networks[0])
