"""What an observable is made of. Each is one module here, named in ``OBSERVABLES``.

A module must define:

* A named tuple of its arrays, with a field ``active``; and ``blank(setup)``, which makes one.
* ``STORED``: for each array that a replica keeps, its name and unit in the file. Every other field
  is shared by all replicas, as a constant or as scratch space.
* ``accumulators()``: its kernels, by the events that ``samplers/observing.py`` describes.

It may define:

* ``METHODS``: the methods that it works with, if not both.
* ``summary(sampled)`` and ``warnings(sampled)``: what it adds to a result's. ``SHOWN`` gives the
  unit of each such field that ``rbc-mpi summary`` should print.

Its keys, if it has any, belong in ``model/record.py``. Opening a result loads these modules, and
must not load the compiler. So a module imports ``samplers`` and ``kernels.compile`` inside the
function that needs them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..model.case import Case
from ..model.patch import Graph, Grid
from ..model.stored import Stored
from ..planning.plan import Plan

if TYPE_CHECKING:
    from ..samplers import guide, observing, state, system

# For annotations. As text, they load no compiler.
State: TypeAlias = "state.State"
System: TypeAlias = "system.System"
Accumulators: TypeAlias = "dict[str, observing.Accumulator]"


class Setup(NamedTuple):
    """A case as it is laid out for sampling."""

    case: Case
    plan: Plan
    graph: Graph
    grid: Grid
    system: System
    guide: "guide.Guide"


@dataclass(frozen=True)
class Sampled:
    """The stored arrays of replicas that have all taken the same steps, stacked by replica."""

    case: Case
    plan: Plan
    grid: Grid
    arrays: Mapping[str, np.ndarray]
    whole: "Sampled | None" = None  # all replicas, if a jackknife has left one out

    @property
    def samples(self) -> int:
        """How many samples each replica has taken."""
        return int(self.arrays["sums/samples"][0, 0])

    def has(self, stored: Stored) -> bool:
        """Whether an array is there and holds anything. An older file may lack it."""
        return stored.name in self.arrays and self.arrays[stored.name].size > 0

    def __getitem__(self, stored: Stored) -> np.ndarray:
        return self.arrays[stored.name]


@dataclass(frozen=True)
class Observable:
    """One such module, with the defaults for what it leaves out."""

    blank: Callable[[Setup], Any]
    stored: Mapping[str, Stored]
    methods: tuple[str, ...] = ("fsbd", "fmc")
    summary: Callable[[Sampled], dict[str, Any]] = lambda _: {}
    warnings: Callable[[Sampled], list[str]] = lambda _: []
    shown: Mapping[str, str] = field(default_factory=dict)
