"""The one driver of all four samplers: it walks a replica through its plan."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import RbcError
from ..kernels.compile import first_call
from ..kernels.simd import aligned
from ..model.case import Case
from ..model.grid import Grid
from ..planning.plan import Plan
from . import fmc, fmc_paper, fsbd, fsbd_paper
from .controls import bonds_along_longest, compare_networks, make_comparison
from .guide import make_guide
from .observe import Observer
from .start import make_start, start_flat, start_warm
from .state import Replica, blank_replica
from .system import make_system

RUNAWAY = 1e4  # µm; no stable run moves anything this far


class Sampler:
    """Advances replicas of one case. The outcome does not depend on how steps are split up."""

    def __init__(self, case: Case, plan: Plan) -> None:
        self.case, self.plan = case, plan
        graph = case.network.graph()
        grid = Grid(graph.box, plan.nx, plan.ny)
        self.system = system = make_system(case, graph, grid, plan.time_step)
        guide = make_guide(case, graph, grid)
        self._start = make_start(case, graph, guide)
        self._entropy = int(case.digest(), 16)

        self._advance: Callable[..., None]
        self._moves: Any
        if case.method == "fsbd":
            self._advance = fsbd.advance if case.scheme == "fast" else fsbd_paper.advance
            self._moves, self._tuning = fsbd.make_step(case, grid, plan.time_step), np.zeros(0)
        elif case.scheme == "fast":
            self._advance, self._moves = fmc.advance, fmc.make_trajectory(system, guide)
            self._tuning = fmc.first_tuning(system)
        else:
            self._advance, self._moves = fmc_paper.advance, fmc_paper.make_moves(graph, grid)
            self._tuning = fmc_paper.first_tuning(system, self._moves)

        bearing = aligned(graph.tail.size)
        bearing[:] = np.square(bonds_along_longest(case, graph)).sum(axis=0)
        bearing /= bearing.sum() or 1
        tracked = np.stack(grid.distinct_modes(), axis=1)[: case.record.modes].copy()
        self._sampling = Observer(plan.stride, False, plan.lag_stride, tracked, bearing)
        self._settling = self._sampling._replace(stride=0)
        self._warming = self._settling._replace(tuning=True)

        frozen = case.links.mixed and not case.links.switching and not case.free
        self._comparison = None
        if frozen and case.scheme == "fast":
            self._comparison = make_comparison(case, graph, self._start.plane, bearing)

    def blank(self, index: int) -> Replica:
        """Replica ``index`` before its first step."""
        record = self.case.record.model_copy(update={"modes": len(self._sampling.tracked)})
        return blank_replica(self.system, self._entropy, index, self._tuning, record)

    def compile(self) -> None:
        """Compile this case's kernels, or load them from the cache."""
        system, (state, sums) = self.system, self.blank(0)
        first_call(self._advance, system, self._moves, self._settling, state, sums, 0)
        if self.case.scheme == "paper":
            first_call(start_flat, system, state)
        else:
            first_call(start_warm, system, self._start, state)
        if self._comparison:
            first_call(compare_networks, system, self._comparison, state, sums)

    def advance(self, replica: Replica, until: int) -> None:
        """Step a replica until it has taken ``until`` steps in all."""
        plan = self.plan
        while (now := int(replica.state.steps[0])) < until:
            phase = (now - plan.warmup) % plan.block
            if plan.dwell and now >= plan.warmup and phase == 0:
                self._new_network(replica, counted=True)
            elif now == 0:
                self._new_network(replica, counted=not plan.dwell)

            if now < plan.warmup:
                observer, end = self._warming, plan.warmup
            elif not plan.dwell:
                observer, end = self._sampling, until
            elif phase < plan.settle:
                observer, end = self._settling, now - phase + plan.settle
            else:
                observer, end = self._sampling, now - phase + plan.block
            self._advance(self.system, self._moves, observer, *replica, min(end, until) - now)
        self._check(replica)

    def _new_network(self, replica: Replica, counted: bool) -> None:
        if self.case.scheme == "paper":
            start_flat(self.system, replica.state)
        else:
            start_warm(self.system, self._start, replica.state)
        replica.sums.remembered[0] = 0
        if counted:
            replica.sums.networks[0] += 1
            if self._comparison:
                compare_networks(self.system, self._comparison, *replica)

    def _check(self, replica: Replica) -> None:
        state = replica.state
        bounded = np.abs(state.modes).max() < RUNAWAY and np.isfinite(state.anchors).all()
        if bounded and np.isfinite(replica.sums.work[:, : self.plan.nx]).all():
            return
        cause = "the parameters are beyond the range of single precision"
        if self.case.method == "fsbd":
            cause = (
                f"the time step of {self.plan.time_step:g} s is unstable for this case. "
                "Set a smaller sampling.time_step"
            )
        raise RbcError(f"the membrane went non-finite within {state.steps[0]} steps: {cause}")
