"""A run as it is stored: the same thing serves as checkpoint and as result."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..model.case import Case
from ..model.patch import Grid
from ..observables.goals import Errors
from ..observables.parts import Sampled
from ..planning.plan import Plan

Outcome = Literal[
    "running", "converged", "max_steps", "out_of_reach", "network_scatter", "blown_up"
]


def why_blown_up(case: Case, plan: Plan) -> str:
    """What a message says of a run whose numbers have left every bound."""
    if case.method == "fmc":
        return "the parameters are beyond the range of single precision"
    step = f"the time step of {plan.time_step:g} s"
    return f"{step} is unstable for this case. Set a smaller sampling.time_step"


@dataclass(frozen=True)
class Segment:
    """What one job added to a run, and which code it ran. Text is empty where it is not known."""

    version: str
    commit: str
    code: str  # the fingerprint of the sampling code
    steps: int  # summed over the replicas
    written: str  # the date and time


@dataclass
class Run:
    """All replicas of one case."""

    case: Case
    plan: Plan
    goal: int = 0  # the steps that each replica has taken, or is on its way to
    outcome: Outcome = "running"
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # stacked over replicas
    frames: dict[str, np.ndarray] = field(default_factory=dict)  # of the first replica
    checks: dict[int, Errors] = field(default_factory=dict)  # by the steps a replica
    cpu_seconds: float = 0.0  # warm-up and sampling, over all ranks
    wall_seconds: float = 0.0
    provenance: dict[str, Any] = field(default_factory=dict)  # of the job that sampled last
    segments: list[Segment] = field(default_factory=list)  # oldest first
    own: dict[str, Any] = field(default_factory=dict)  # a user's fields: value, error and unit
    left_out: list[str] = field(default_factory=list)  # of its file, as unknown to this copy
    whole: Sampled | None = None  # all replicas, if a jackknife has left one out

    @property
    def grid(self) -> Grid:
        return Grid(self.case.network.box, self.plan.nx, self.plan.ny)

    @property
    def sampled(self) -> Sampled:
        """The run as the observables' estimators take it."""
        return Sampled(self.case, self.plan, self.grid, self.arrays, self.whole)

    @property
    def steps_done(self) -> int:
        """Summed over the replicas."""
        return int(self.arrays["state/steps"].sum()) if self.arrays else 0

    @property
    def foreign(self) -> str:
        """What a message says of a file with parts that are left out."""
        return f"written by a copy of rbc-mpi that knows more ({', '.join(self.left_out)})"

    @property
    def codes(self) -> list[str]:
        """The fingerprints of the code that has sampled this run, once each; '' is unknown."""
        return list(dict.fromkeys(segment.code for segment in self.segments))
