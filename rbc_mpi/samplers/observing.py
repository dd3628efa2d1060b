"""Where the samplers hand a configuration to the observables, without knowing any of them.

``sums`` is a tuple with one named tuple for each observable. The module that defines that tuple
has a function ``accumulators``, which gives a kernel for each of these events that it cares about:

* ``"sample"``: every sample. ``system.forces`` belongs to the state.
* ``"entry"``: those samples that are ``record.lag_time`` apart, for time series.
* ``"network"``: a new frozen network has been drawn, and will be sampled.

A kernel is called as ``add(system, state, own, index)``, with its own tuple and the number of such
events so far, and only if ``own.active``. The calls are put together when the sampler is compiled.
The last two functions here read a field from its Hartley amplitudes, which ``model.grid`` defines.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..kernels.compile import INNER, entry, inline
from ..kernels.simd import Vec, load8, reverse, shift_in, total
from .state import Replica, State
from .system import Mesh, System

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

    overload(hook, jit_options=INNER | {"forceinline": True}, strict=False)(for_these_types)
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


@inline
def complex_modes(mesh: Mesh, amplitudes: np.ndarray, m: int, n: int) -> tuple[Vec, Vec]:
    """Twice the real and imaginary parts of c_k at the eight modes (m, n) to (m + 7, n)."""
    pitch, minus_n, minus_m = amplitudes.shape[1], mesh.ny - n if n else 0, mesh.nx - m if m else 0
    up, down, back = n * pitch, minus_n * pitch, mesh.nx - m - 8
    up_back = shift_in(load8(amplitudes, up + minus_m), reverse(load8(amplitudes, up + back)))
    down_back = shift_in(load8(amplitudes, down + minus_m), reverse(load8(amplitudes, down + back)))
    return up_back + load8(amplitudes, down + m), down_back - load8(amplitudes, up + m)


@inline
def at_origin(amplitudes: np.ndarray) -> float:
    """The field at x = y = 0, where every cas is 1."""
    value = load8(amplitudes, 0)
    for at in range(8, amplitudes.size, 8):
        value += load8(amplitudes, at)
    return total(value)
