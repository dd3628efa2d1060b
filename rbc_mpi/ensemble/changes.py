"""The part of a repetition that follows time 0, in which ``links.schedule`` changes the rates."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import partial

from ..kernels.packing import Packed, pack, type_of
from ..model.case import Case
from ..observables.parts import Setup
from ..observables.transient import TransientSums, add
from ..planning.plan import height_lead
from ..samplers.fsbd import make_step
from ..samplers.observing import Schedule
from ..samplers.system import make_system

UNSAMPLED = pack(Schedule(0, 0, tuning=False))


def _due(steps: list[int], now: int) -> range:
    """The places in a sorted list that hold this step. Close times may be rounded to one."""
    return range(bisect_left(steps, now), bisect_right(steps, now))


class Changes:
    """A system for each set of rates, and the steps at which they change or a sample is due."""

    def __init__(self, setup: Setup) -> None:
        case, plan, graph, grid = setup[:4]
        laid_out: dict[Case, tuple[Packed, Packed]] = {}
        for stage in set(stages := case.stages()):
            its_plan = replace(plan, height_lead=height_lead(stage, plan))
            system = make_system(stage, graph, grid, its_plan)
            laid_out[stage] = pack(system), pack(make_step(stage, grid, its_plan))
        # One compiled kernel reads them all.
        assert {type_of(system) for system, _ in laid_out.values()} == {type_of(setup.system)}
        self._stages = [laid_out[stage] for stage in stages]
        self._changes = [round(one.time / plan.time_step) for one in case.links.schedule or ()]
        self._times = [round(time / plan.time_step) for time in case.record.times or ()]
        self._stops = sorted({*self._changes, *self._times, plan.transient})

    def advance(
        self,
        kernels: dict[str, partial[None]],
        state: Packed,
        replica: Packed,
        sums: TransientSums,
        elapsed: int,
        most: int,
    ) -> None:
        """Do what is due ``elapsed`` steps after time 0, and go on by up to ``most`` steps.

        Args:
            kernels: The compiled ``advance`` and ``change_rates``, for the rates before time 0.
            state: The replica's state.
            replica: The whole replica.
            sums: Its sums for each of ``record.times``.
            elapsed: The steps that it has taken since time 0.
            most: It stops sooner if something is due.
        """
        for index in _due(self._times, elapsed):
            add(state.value, sums, index)
        for index in _due(self._changes, elapsed):
            kernels["change_rates"].func(self._stages[1 + index][0], state)
        stage = bisect_right(self._changes, elapsed)
        count = min(most, self._stops[bisect_right(self._stops, elapsed)] - elapsed)
        kernels["advance"].func(*self._stages[stage], UNSAMPLED, replica, count)
