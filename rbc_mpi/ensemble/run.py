"""A run as it is stored: the same thing serves as checkpoint and as result."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..model.case import Case
from ..model.grid import Grid
from ..planning.plan import Plan

Outcome = Literal["running", "converged", "max_steps", "out_of_reach", "network_scatter"]


@dataclass
class Run:
    """All replicas of one case."""

    case: Case
    plan: Plan
    goal: int = 0  # the steps that each replica has taken, or is on its way to
    outcome: Outcome = "running"
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # stacked over replicas
    frames: dict[str, np.ndarray] = field(default_factory=dict)  # of the first replica
    checks: list[tuple[int, float]] = field(default_factory=list)  # (steps, error of tension)
    cpu_seconds: float = 0.0  # warm-up and sampling, over all ranks
    wall_seconds: float = 0.0
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        return Grid(self.case.network.box, self.plan.nx, self.plan.ny)

    @property
    def steps_done(self) -> int:
        """Summed over the replicas."""
        return int(self.arrays["state/steps"].sum()) if self.arrays else 0
