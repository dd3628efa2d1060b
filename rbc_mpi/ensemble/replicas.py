"""Walk replicas through their plan: the one driver of all four samplers.

Read from the end: ``Worker.work`` calls ``Sampler.advance``, whose ``_take_steps`` calls the kernel
that ``_stepping`` chose. The four are FSBD and FMC, each in the schemes ``fast`` and ``paper``.

This is the only module of the ensemble that loads numba.
"""

import copy
import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import BlownUpError
from ..kernels import aligned_stack
from ..kernels.compile import Entry
from ..kernels.packing import Packed, pack
from ..model.case import Case
from ..model.patch import Grid
from ..observables import OBSERVABLES, STORED_TABLES, defining, own, stress, transient
from ..observables.parts import Sampled, Setup
from ..planning.cautions import lost_shape
from ..planning.plan import Phase, Plan, height_lead
from ..planning.scales import warmup_reach
from ..samplers import fmc, fsbd, published
from ..samplers.guide import Guide
from ..samplers.links import change_rates
from ..samplers.observing import ACCUMULATORS, Schedule, observe_network
from ..samplers.start import Start, advance_flat, start_closed, start_cold, start_warm
from ..samplers.system import Counts, Replica, State, System, seed
from .run import Arrays, why_blown_up

RUNAWAY = 1e4  # µm; no stable run moves anything this far
WATCH = 200  # steps between two looks at whether a closed cell has kept its shape
CALL_SECONDS = 0.05  # a kernel cannot be interrupted, so it is given work for about this long
FRAME_PARTS = ("height", "anchors", "intact")

# This is how ``observe`` in samplers/observing.py reaches each observable's kernels.
ACCUMULATORS.update({one.Sums: one.accumulators for one in defining("accumulators")})


def _lay_out(case: Case, plan: Plan, strain: Sequence[float] = ()) -> Setup:
    graph, grid = case.network.graph(), case.network.waves(plan.nx, plan.ny)
    if strain:
        graph = graph.scaled(*strain)
        grid = Grid(graph.box, plan.nx, plan.ny, strain[2])
    system, guide = System(case, graph, grid, plan), Guide(case, graph, grid)
    return Setup(case, plan, graph, grid, system, guide, fsbd.Step(case, grid, plan))


def _stepping(setup: Setup) -> tuple[Entry, Any, np.ndarray]:
    """The kernel of a case's method and scheme, its own tables, and the first size of its moves."""
    case, system = setup.case, setup.system
    if case.method == "fsbd":
        advance = fsbd.advance if case.scheme == "fast" else published.take_steps
        return advance, setup.step, np.zeros(0)
    if case.scheme == "fast":
        path = fmc.Trajectory(system, setup.guide, warmup_reach(case))
        return fmc.advance, path, fmc.first_move_size(system)
    moves = published.Moves(setup.graph, setup.grid)
    return published.sweep, moves, published.first_move_size(system, moves)


def _stacked(blank: Replica, count: int, grid: Grid) -> tuple[list[Replica], Arrays]:
    """Replicas whose stored arrays are the rows of stacks; and those stacks, as a file has them.

    All that is not stored stays shared, as a constant or as scratch space.
    """
    arrays: Arrays = {}
    parts = (blank.state, blank.counts, *blank.sums)
    copies: list[list[Any]] = [list(map(copy.copy, parts)) for _ in range(count)]
    for index, table in enumerate(STORED_TABLES):
        for attribute, stored in table.items():
            stack = aligned_stack(getattr(parts[index], attribute), count)
            arrays[stored.name] = stack[:, : grid.ny, : grid.nx] if stored.over_waves else stack
            for its_parts, row in zip(copies, stack, strict=True):
                setattr(its_parts[index], attribute, row)
    return [Replica(state, counts, tuple(sums)) for state, counts, *sums in copies], arrays


def _packed(replica: Replica, case: Case) -> Packed:
    """A replica as kernels take it, with only the sums that have kernels for this case."""
    observed, surface = [], "sphere" if case.closed else "patch"
    for observable, sums in zip(OBSERVABLES, replica.sums, strict=True):
        suits = case.method in getattr(observable, "METHODS", [case.method])
        if (
            type(sums) in ACCUMULATORS
            and suits
            and surface in getattr(observable, "SURFACES", [surface])
        ):
            observed.append(sums)
    return pack(replica._replace(sums=tuple(observed)))


class _Changes:
    """What follows time 0 of ``links.schedule``: the rates change, and single samples are due."""

    def __init__(self, case: Case, plan: Plan, strain: Sequence[float]) -> None:
        laid_out = {}
        for stage in set(case.stages()):
            setup = _lay_out(stage, replace(plan, height_lead=height_lead(stage, plan)), strain)
            laid_out[stage] = pack(setup.system), pack(setup.step)
        self._stages = [laid_out[stage] for stage in case.stages()]
        self._changes = [round(one.time / plan.time_step) for one in case.links.schedule or ()]
        self._times = [round(time / plan.time_step) for time in case.record.times or ()]
        self._stops = sorted({*self._changes, *self._times, plan.transient})

    def do_what_is_due(self, replica: Replica, state: Packed, elapsed: int) -> tuple[Any, int]:
        """Returns the system and the step that hold from now on, and for how many steps they do."""
        # Close times may have been rounded to one step.
        for index in range(bisect_left(self._times, elapsed), bisect_right(self._times, elapsed)):
            replica.sums[OBSERVABLES.index(transient)].add(replica.state, index)
        stage = bisect_right(self._changes, elapsed)
        for index in range(bisect_left(self._changes, elapsed), stage):
            change_rates(self._stages[1 + index][0], state)
        stop = self._stops[bisect_right(self._stops, elapsed)]
        return self._stages[stage], stop - elapsed


class Sampler:
    """Some replicas of a case. Their course does not depend on how their steps are split up.

    It holds those with these ``indices``, and a replica's ``place`` counts among them. ``arrays``
    has the numbers of its ``replicas``, stacked and named as in the file. With a ``strain``, the
    arguments of ``Graph.scaled``, it holds their strained copies instead. Those share the replicas'
    random numbers, and measure only the stress.
    """

    def __init__(
        self, case: Case, plan: Plan, indices: Sequence[int] = (0,), strain: Sequence[float] = ()
    ) -> None:
        record = case.record.model_copy(update={"observables": None})
        unwatched = case.model_copy(update={"record": record})  # a user's file moves nothing
        # The seed of the random numbers. The digest covers sampling.seed too.
        entropy = case.sampling.seed if case.sampling.paired else int(unwatched.digest(), 16)
        self.case, self.plan = unwatched if strain else case, plan
        setup = _lay_out(self.case, plan, strain)
        self.grid, self.system = setup.grid, setup.system
        self._advance, moves, move_size = _stepping(setup)
        self._system, self._moves = pack(setup.system), pack(moves)
        self._start = pack(Start(case, plan, setup.graph, setup.guide))
        self._start_fast = start_closed if case.closed else start_warm
        self._changes = _Changes(self.case, plan, strain) if plan.transient else None
        # Only a mixture of frozen links makes one network differ from another.
        self._observes_networks = case.links.mixed and not (case.links.switching or case.closed)
        entry_stride = plan.lag_stride if case.record.entries else 0
        self._tuning = pack(Schedule(0, 0, tuning=True))
        self._discarding = pack(Schedule(0, 0, tuning=False))
        self._sampling = pack(Schedule(plan.stride, entry_stride, tuning=False))

        sums = tuple(observable.Sums(setup) for observable in OBSERVABLES)
        for its_sums in sums:
            if strain and not isinstance(its_sums, stress.Sums):
                its_sums.active = False
        blank = Replica(State(setup.system, move_size), Counts(), sums)
        self.replicas, self.arrays = _stacked(blank, len(indices), setup.grid)
        for index, replica in zip(indices, self.replicas, strict=True):
            seed(replica.state, entropy, index)
        self._packed = [_packed(replica, case) for replica in self.replicas]
        self._example = _packed(blank, case)  # a rank may have no replica
        # By entry. A small box draws networks too often to check the types at each call.
        self._code: dict[Entry, Callable[..., None]] = {}

    def _calls(self) -> dict[Entry, tuple[Any, ...]]:
        """The kernels that this case calls, each with an example of its arguments."""
        system, replica, state = self._system, self._example, self._example.fields["state"]
        calls: dict[Entry, Any] = {self._advance: (system, self._moves, self._sampling, replica, 0)}
        if self.case.scheme == "paper":
            calls[start_cold] = system, state
        else:
            calls[self._start_fast] = system, self._start, state
        if self.plan.flat_steps:
            calls[advance_flat] = system, self._start, state, 0
        if self._observes_networks:
            calls[observe_network] = system, replica
        if self._changes:
            calls[change_rates] = system, state
        return calls

    def is_compiled(self) -> bool:
        """Whether :meth:`compile` would only have to load."""
        return all(entry.is_compiled() for entry in self._calls())

    def compile(self) -> None:
        """Compile this case's kernels, or load them, so that no step has to wait for that."""
        self._code = {entry: entry.load(*arguments) for entry, arguments in self._calls().items()}

    def restore(self, saved: Arrays) -> None:
        """Go on from stored arrays. What has taken no step, or was not recorded, stays blank."""
        started = saved["state/steps"][:, 0] > 0
        for name, array in saved.items():
            if array.size and self.arrays[name].size:
                self.arrays[name][started] = array[started]

    def steps(self, place: int) -> int:
        """How many a replica has taken."""
        return int(self.replicas[place].state.steps[0])

    def advance(self, place: int, until: int) -> None:
        """Step a replica until it has taken ``until`` steps in all."""
        if not self._code:
            self.compile()
        while (now := self.steps(place)) < until:
            # What follows the warm-up may be on another network, which has phases of its own.
            stop = min(until, self.plan.warmup) if now < self.plan.warmup else until
            phases = self.plan.phases(now)
            if now == phases[0].drawn:
                self._draw_network(place, now)
            for phase in phases:
                while now < phase.end and now < stop:
                    # A closed cell is looked at after fixed steps, so that any job finds the same.
                    look = min(phase.end, now - now % WATCH + WATCH) if self.case.closed else 0
                    end = min(look or phase.end, stop)
                    self._take_steps(place, phase, now - phase.start, end - now)
                    if (now := self.steps(place)) == look:
                        self._check(place, its_shape=True)
        self._check(place)

    def _draw_network(self, place: int, now: int) -> None:
        replica, counts = self._packed[place], self.replicas[place].counts
        if start_cold in self._code:
            self._code[start_cold](self._system, replica.fields["state"])
        else:
            self._code[self._start_fast](self._system, self._start, replica.fields["state"])
        counts.entries[0] = 0
        if now >= self.plan.warmup or not self.plan.production:  # or it serves only the warm-up
            if self._observes_networks:
                self._code[observe_network](self._system, replica)
            counts.networks[0] += 1
        if now == 0 and self.case.record.observables:  # a slip shows before the warm-up
            own.add(self._configuration(place), None)

    def _take_steps(self, place: int, phase: Phase, elapsed: int, count: int) -> None:
        """Go on in a phase by ``count`` steps, or by fewer if Python has something to do sooner."""
        system, moves, replica = self._system, self._moves, self._packed[place]
        advance, state = self._code[self._advance], replica.fields["state"]
        if phase.name == "flat":
            self._code[advance_flat](system, self._start, state, count)
        elif phase.name == "warmup":
            advance(system, moves, self._tuning, replica, count)
        elif phase.name == "equilibration":
            advance(system, moves, self._discarding, replica, count)
        elif phase.name == "transient" and self._changes:
            stage, lasts = self._changes.do_what_is_due(self.replicas[place], state, elapsed)
            self._advance(*stage, self._discarding, replica, min(count, lasts))
        elif not self.case.record.observables:
            advance(system, moves, self._sampling, replica, count)
        else:
            every = own.steps_apart(self.case, self.plan)
            left = every - elapsed % every
            advance(system, moves, self._sampling, replica, min(count, left))
            if left <= count:
                self._check(place)
                own.add(self._configuration(place), self.arrays[own.STORED["sums"].name][place])

    def _configuration(self, place: int) -> own.Configuration:
        state = self.replicas[place].state
        return own.Configuration(self.case, self.grid, state.modes, state.anchors, state.intact)

    def _check(self, place: int, its_shape: bool = False) -> None:
        state = self.replicas[place].state
        sound = np.abs(state.modes).max() < RUNAWAY and np.isfinite(state.anchors).all()
        sound = sound and np.isfinite(self.system.forces.on_modes).all()
        if not sound or (
            its_shape and lost_shape(self.case, self.grid, state.modes, state.directions)
        ):
            own = {name: array[place : place + 1] for name, array in self.arrays.items()}
            raise BlownUpError(why_blown_up(Sampled(self.case, self.plan, own)))


class Worker:
    """One rank's share: the replicas ``rank``, ``rank + size``, and so on, with their copies."""

    def __init__(
        self,
        case: Case,
        plan: Plan,
        rank: int,
        size: int,
        saved: Arrays,
        frames: Arrays | None = None,
    ) -> None:
        self._indices = range(rank, plan.replicas, size)
        self._sampler = Sampler(case, plan, self._indices)
        strains = stress.STRAINS if case.record.moduli else []
        self._copies = [Sampler(case, plan, self._indices, strain) for strain in strains]
        self._all = [self._sampler, *self._copies]
        self._sampler.compile()
        if saved:
            self._sampler.restore({name: saved[name] for name in self._sampler.arrays})
            for i, one in enumerate(self._copies):
                one.restore({name: saved[its][:, i] for name, its in stress.STRAINED.items()})
        # Of the first replica, by name. Their number is set beforehand, which bounds their memory.
        self.frames = {name: list((frames or {}).get(name, [])) for name in FRAME_PARTS}
        self._speed = 0.0  # steps a second
        self.cpu_seconds = 0.0

    def _steps(self, place: int) -> int:
        """Those of a replica, or of its strained copy that is furthest behind."""
        return min(sampler.steps(place) for sampler in self._all)

    @property
    def steps(self) -> list[int]:
        """How many each replica has taken."""
        return [self._steps(place) for place in range(len(self._indices))]

    def work(self, goal: int, seconds: float, signals: Sequence[int] = ()) -> None:
        """Bring the replicas towards ``goal`` steps, for about ``seconds`` or until a signal."""
        sampler, plan = self._sampler, self._sampler.plan
        deadline, cpu = time.monotonic() + seconds, time.thread_time()
        for place, index in enumerate(self._indices):
            while (now := self._steps(place)) < goal:
                start = time.monotonic()
                if start > deadline or signals:
                    break
                # Ranks that overran their slices would keep each other waiting.
                chunk = 1 + int(self._speed * min(CALL_SECONDS, deadline - start))
                # Frames are due at fixed step counts, so that a restart leaves no seam.
                frame, taken = None, len(self.frames["height"])
                if index == 0 and taken < sampler.case.record.frames:
                    frame = plan.warmup + plan.equilibration + (taken + 1) * plan.frame_stride
                until = min(now + chunk, goal, frame or goal)
                for one in self._all:
                    one.advance(place, until)
                if sampler.steps(place) == frame:
                    state = sampler.replicas[place].state
                    self.frames["height"].append(sampler.grid.height(state.modes).astype("f4"))
                    axes = 3 if sampler.case.closed else 2
                    self.frames["anchors"].append(state.anchors[:, :axes].copy())
                    self.frames["intact"].append(state.intact.copy())
                if until == now + chunk:
                    speed = chunk / max(time.monotonic() - start, 1e-6)
                    self._speed = min(speed, 8 * max(self._speed, 1 / CALL_SECONDS))
        self.cpu_seconds += time.thread_time() - cpu

    def arrays(self, names: Collection[str] | None = None) -> Arrays:
        """A copy of the named arrays, or of all, stacked over this rank's replicas."""
        arrays = self._sampler.arrays
        found = {name: array.copy() for name, array in arrays.items() if not names or name in names}
        for name, its in stress.STRAINED.items():
            if self._copies and (not names or its in names):
                found[its] = np.stack([one.arrays[name] for one in self._copies], axis=1)
        return found
