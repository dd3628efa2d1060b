"""What an observable is made of. Each is one module here, listed in ``OBSERVABLES``.

A module must define:

* ``Sums(setup)``: a class whose attributes are its numbers and arrays, before any sample.
* ``STORED``: for each of those arrays that a replica keeps, its name and unit in the file. Every
  other attribute is shared by all replicas, as a constant or as scratch space.

It may define:

* ``accumulators()``: its kernels, by the events that ``samplers/observing.py`` describes. They are
  called if its sums have a true ``active``.
* ``METHODS``: the methods that those work with, if not both; and ``SURFACES``, if they work only on
  a ``"patch"`` or a ``"sphere"``.
* ``summary(sampled)`` and ``warnings(sampled)``: what it adds to a result's. ``SHOWN`` gives the
  unit of each such field that ``rbc-mpi summary`` should print.

Its keys, if it has any, belong in ``model/record.py``. Opening a result loads these modules, and
must not load the compiler. So a module imports ``samplers`` and ``kernels.compile`` inside the
function that needs them.

Standard errors come from the scatter between independent replicas. A replica's mean holds all of
its own correlations, in time and between networks, so they need no correlation time. Functions of
means are linearised: the delta method.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..model.case import Case
from ..model.patch import Graph, Grid
from ..planning.bias import missing_height
from ..planning.plan import Plan

if TYPE_CHECKING:
    from ..samplers import fsbd, guide, system

# For annotations. As text, they load no compiler.
State: TypeAlias = "system.State"
System: TypeAlias = "system.System"


class Stored(NamedTuple):
    """A dataset's name and unit. The name is part of the file format, and must never change.

    ``over_waves`` marks a table [n, m], whose padding is not stored.
    """

    name: str
    unit: str = ""
    over_waves: bool = False


# The attributes of State and Counts in samplers/system.py.
STORED_STATE = {
    "modes": Stored("state/modes", "µm", over_waves=True),
    "anchors": Stored("state/anchors", "µm"),
    "directions": Stored("state/directions"),
    "intact": Stored("state/intact"),
    "next_switch": Stored("state/next_switch", "steps"),
    "last_normals": Stored("state/last_normals"),
    "last_stiffness": Stored("state/last_stiffness", "kT/µm²"),
    "drift": Stored("state/drift", "µm"),
    "stress": Stored("state/stress", "kT/µm²"),
    "move_size": Stored("state/tuning"),
    "noise_generator": Stored("state/thermal"),
    "event_generator": Stored("state/chance"),
    "steps": Stored("state/steps"),
}
STORED_COUNTS = {
    "samples": Stored("sums/samples"),
    "entries": Stored("sums/remembered"),
    "networks": Stored("sums/networks"),
    "moves": Stored("sums/moves"),
}


class Setup(NamedTuple):
    """A case as it is laid out for sampling."""

    case: Case
    plan: Plan
    graph: Graph
    grid: Grid
    system: System
    guide: "guide.Guide"
    step: "fsbd.Step"  # which is zero for FMC

    def tracked_modes(self) -> np.ndarray:
        """[channel, 2]: the (m, n) of the ``record.modes`` longest waves, or degrees."""
        return self.grid.channels(self.case.record.modes)[0]


@dataclass
class Sampled:
    """The stored arrays, stacked by replica. Estimators need replicas with the same steps."""

    case: Case
    plan: Plan
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # by their names in the file
    whole: "Sampled | None" = None  # all replicas, if a jackknife has left one out

    @property
    def grid(self) -> Grid:
        return self.case.network.waves(self.plan.nx, self.plan.ny)

    @property
    def samples(self) -> int:
        """How many samples each replica has taken."""
        return int(self.arrays["sums/samples"][0, 0])

    def beyond_the_grid(self) -> float:
        """The ⟨h²⟩ in µm² of the shorter waves that the subgrid correction stands for, if any."""
        if not self.plan.subgrid_compliance > 0:
            return 0.0
        return missing_height(self.case, (self.grid.nx, self.grid.ny))

    def by_mode(self, values: np.ndarray) -> np.ndarray:
        """``values[replica, channel, …]`` by mode, which pools a degree's orders."""
        mode = self.grid.channels(self.case.record.modes)[1]
        return np.stack([values[:, : mode.size][:, mode == i].mean(1) for i in np.unique(mode)], 1)

    def has(self, stored: Stored) -> bool:
        """Whether the run has recorded this array. If not, it is empty."""
        return self[stored].size > 0

    def __getitem__(self, stored: Stored) -> np.ndarray:
        return self.arrays[stored.name]


class Estimate(NamedTuple):
    """A value, or an array of them, with its standard error."""

    value: Any
    error: Any

    def named(self, name: str) -> dict[str, float]:
        """One value as two fields of a summary: ``name`` and ``name_error``."""
        return {name: float(self.value), f"{name}_error": float(self.error)}


def plain_average(values: np.ndarray) -> Estimate:
    """The mean over replicas and its error."""
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def linearised_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A value for each replica, whose mean is Σ top / Σ bottom and whose scatter gives its error.

    Sums are pooled before dividing, because a short run's own ratio is biased.
    """
    scale = bottom.mean(axis=0)
    ratio = top.mean(axis=0) / scale
    return ratio + (top - ratio * bottom) / scale
