"""The one driver of all four samplers: it walks a replica through its plan."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..errors import BlownUpError
from ..kernels.compile import compiled_for, is_compiled
from ..kernels.packing import Packed, pack
from ..model.case import Case
from ..model.patch import Grid
from ..observables import OBSERVABLES, observables
from ..observables.own import Configuration, add, steps_apart
from ..observables.parts import Setup
from ..planning.plan import Plan
from ..samplers import flat, fmc, fmc_paper, fsbd, fsbd_paper
from ..samplers.guide import make_guide
from ..samplers.links import change_rates
from ..samplers.observing import Schedule, observe_network
from ..samplers.start import make_start, start_flat, start_warm
from ..samplers.state import Replica, State, blank_counts, blank_state
from ..samplers.system import make_system
from .changes import Changes
from .replica import own_sums
from .run import why_blown_up

RUNAWAY = 1e4  # µm; no stable run moves anything this far


class Sampler:
    """Advances replicas of one case. The outcome does not depend on how steps are split up.

    With a ``strain``, the arguments of ``Graph.scaled``, it advances their strained copies.
    Those share their plan and their random numbers with each other, and measure only the stress.
    """

    def __init__(self, case: Case, plan: Plan, strain: Sequence[float] = ()) -> None:
        unwatched = case.record.model_copy(update={"observables": None})  # which moves nothing
        seeded = case.model_copy(update={"record": unwatched})
        self._entropy = case.sampling.seed if case.sampling.paired else int(seeded.digest(), 16)
        self.case, self.plan = case, plan = seeded if strain else case, plan
        along_x, along_y, skew = strain or (1, 1, 0)
        graph = case.network.graph().scaled(along_x, along_y, skew)
        self.grid = grid = Grid(graph.box, plan.nx, plan.ny, skew)
        self.system = system = make_system(case, graph, grid, plan)
        guide = make_guide(case, graph, grid)
        self._start = make_start(case, graph, guide)

        # A run's fingerprint covers only the modules that its method and scheme name.
        self._advance: Callable[..., None]
        self._moves: Any
        if case.method == "fsbd":
            self._advance = fsbd.advance if case.scheme == "fast" else fsbd_paper.advance
            self._moves, self._move_size = fsbd.make_step(case, grid, plan), np.zeros(0)
        elif case.scheme == "fast":
            self._advance, self._moves = fmc.advance, fmc.make_trajectory(system, guide)
            self._move_size = fmc.first_move_size(system)
        else:
            self._advance, self._moves = fmc_paper.advance, fmc_paper.make_moves(graph, grid)
            self._move_size = fmc_paper.first_move_size(system, self._moves)

        self._flat = flat.make_step(case, plan)

        entry_stride = plan.lag_stride if case.record.entries else 0
        self._sampling = pack(Schedule(plan.stride, entry_stride, tuning=False))
        self._equilibrating = pack(Schedule(0, entry_stride, tuning=False))
        self._warming = pack(Schedule(0, entry_stride, tuning=True))

        setup = Setup(case, plan, graph, grid, system, guide)
        self._blanks = tuple(
            one.blank(setup)._replace(**{"active": False} if strain and name != "stress" else {})
            for name, one in zip(OBSERVABLES, observables(), strict=True)
        )
        self._changes = Changes(setup) if plan.transient else None
        self._observed = [case.method in observable.methods for observable in observables()]
        # Only a mixture of links makes one network differ from another.
        self._observes_networks = case.links.mixed and not case.links.switching
        self._kernels: dict[str, partial[None]] = {}
        # For kernels: each state, and its replica. That keeps the state, and so its id, in use.
        self._packed: dict[int, tuple[Packed, Packed]] = {}

    def blank(self, index: int) -> Replica:
        """Replica ``index`` before its first step."""
        state = blank_state(self.system, self._entropy, index, self._move_size)
        replica = Replica(state, blank_counts(), own_sums(self._blanks))
        self._packed[id(state)] = pack(state), pack(self._observed_part(replica))
        return replica

    def _observed_part(self, replica: Replica) -> Replica:
        """A replica with only the observables that this method has."""
        return replica._replace(sums=tuple(compress(replica.sums, self._observed)))

    def _entries(self) -> dict[str, tuple[Any, tuple[Any, ...], tuple[Any, ...]]]:
        """The case's kernels, each with its fixed arguments and an example of the others."""
        system, blank = self.system, blank_state(self.system, 0, 0, self._move_size)
        replica = self._observed_part(Replica(blank, blank_counts(), self._blanks))
        entries: dict[str, Any] = {
            "advance": (self._advance, (system, self._moves), (self._equilibrating, replica, 0)),
            "start": (start_warm, (system, self._start), (blank,)),
        }
        if self.case.scheme == "paper":
            entries["start"] = (start_flat, (system,), (blank,))
        if self.plan.flat_steps:
            entries["flat"] = (flat.advance, (system, self._flat), (blank, 0))
        if self._observes_networks:
            entries["observe_network"] = (observe_network, (system,), (replica,))
        if self._changes:
            entries["change_rates"] = (change_rates, (system,), (blank,))
        return entries

    def is_compiled(self) -> bool:
        """Whether :meth:`compile` would only have to load."""
        return all(is_compiled(entry) for entry, _, _ in self._entries().values())

    def compile(self) -> None:
        """Compile this case's kernels, or load them from the cache."""
        for name, (entry, fixed, rest) in self._entries().items():
            self._kernels[name] = partial(compiled_for(entry, *fixed, *rest), *map(pack, fixed))

    def advance(self, replica: Replica, until: int) -> None:
        """Step one of this sampler's replicas until it has taken ``until`` steps in all."""
        plan, (state, observed) = self.plan, self._packed[id(replica.state)]
        if not self._kernels:
            self.compile()
        while (now := int(replica.state.steps[0])) < until:
            phase = (now - plan.warmup) % plan.block
            if plan.production and now >= plan.warmup and phase == 0:
                self._new_network(replica, counted=True)
            elif now == 0:
                self._new_network(replica, counted=not plan.production)
            if now == 0 and self.case.record.observables:  # a slip shows before the warm-up
                add(self._configuration(replica.state), None)

            if (left := plan.flat_steps - (phase if plan.transient else now)) > 0:
                self._kernels["flat"](state, min(left, until - now))
                continue
            if self._changes and (elapsed := phase - plan.equilibration - plan.production) >= 0:
                sums = replica.sums[OBSERVABLES.index("transient")]
                self._changes.advance(self._kernels, state, observed, sums, elapsed, until - now)
                continue
            if now < plan.warmup:
                schedule, end = self._warming, plan.warmup
            elif not plan.production:
                schedule, end = self._sampling, until
            elif phase < plan.equilibration:
                schedule, end = self._equilibrating, now - phase + plan.equilibration
            else:
                schedule, end = self._sampling, now - phase + plan.block - plan.transient
            due = math.inf  # the step after which the user's file measures
            if schedule is self._sampling and self.case.record.observables:
                every = steps_apart(self.case, plan)
                sampled = phase - plan.equilibration if plan.production else now - plan.warmup
                due = now + every - sampled % every
            self._kernels["advance"](schedule, observed, min(end, until, due) - now)
            if replica.state.steps[0] == due:
                self._check(replica)
                add(self._configuration(replica.state), replica.sums[OBSERVABLES.index("own")].sums)
        self._check(replica)

    def _configuration(self, state: State) -> Configuration:
        return Configuration(self.case, self.grid, state.modes, state.anchors, state.intact)

    def _new_network(self, replica: Replica, counted: bool) -> None:
        state, observed = self._packed[id(replica.state)]
        self._kernels["start"](state)
        replica.counts.entries[0] = 0
        if counted and self._observes_networks:
            self._kernels["observe_network"](observed)
        replica.counts.networks[0] += counted

    def _check(self, replica: Replica) -> None:
        state = replica.state
        bounded = np.abs(state.modes).max() < RUNAWAY and np.isfinite(state.anchors).all()
        if bounded and np.isfinite(self.system.forces.on_modes).all():
            return
        cause = why_blown_up(self.case, self.plan)
        raise BlownUpError(f"the membrane went non-finite within {state.steps[0]} steps: {cause}")
