"""Run one case on all ranks until its error is small enough.

Ranks work in short slices and then meet, to learn of signals and failures and to see whether all
replicas have reached the next check. Rank 0 works out the error and writes the files.
"""

import time
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import BlownUpError, RbcError
from ..fingerprint import sampling_code
from ..model.case import Case
from ..observables.own import estimates
from ..observables.stress import copies_lag
from ..planning.plan import check_length, make_plan
from ..planning.resources import check_memory
from . import stopping, storage
from .console import CHECKPOINT_SECONDS, Interrupted, Progress, Shown, caught_signals
from .ranks import Ranks
from .resuming import Destination, credited, git_commit
from .run import FOR_STANDING, Arrays, Errors, Run, standing

SLICE_SECONDS = 0.5
FIRST_CHECKPOINT = 2.0  # s


class _Report(NamedTuple):
    """What a rank tells the others after a slice."""

    steps: int
    cpu_seconds: float
    signal: int
    checkpoint_due: bool
    failure: RbcError | None


def _split(arrays: Arrays, size: int) -> list[Arrays]:
    """A whole ensemble's arrays as each rank's share."""
    return [{name: array[rank::size] for name, array in arrays.items()} for rank in range(size)]


def _joined(shares: list[Arrays], replicas: int) -> Arrays:
    """The reverse of that. Only rank 0 has any shares."""
    if len(shares) <= 1:
        return shares[0] if shares else {}
    arrays = {}
    for name, first in shares[0].items():
        arrays[name] = np.empty((replicas, *first.shape[1:]), first.dtype)
        for rank, share in enumerate(shares):
            arrays[name][rank :: len(shares)] = share[name]
    return arrays


class _Job:
    """The state of a run in progress, the same on every rank but for the replicas."""

    def __init__(self, run: Run, ranks: Ranks, destination: Destination | None) -> None:
        from .replicas import Worker  # numba loads only once the input has passed

        saved, run.arrays = ranks.scatter(_split(run.arrays, ranks.size)), {}
        self.run, self.ranks, self.destination = run, ranks, destination
        self.worker = Worker(run.case, run.plan, ranks.rank, ranks.size, saved, run.frames)
        self.earlier_cpu, self.started = run.cpu_seconds, time.monotonic() - run.wall_seconds
        furthest = max(ranks.share(max(self.worker.steps, default=0)))
        # Where the replicas are brought level before the first check, to show an estimate.
        self.stages = [steps for steps in stopping.first_stages(run) if steps > furthest]
        self.expected = 0.0  # the steps that a replica will need in all
        self.estimate = "warming up" if furthest < run.plan.warmup else "sampling"

    def whole(self, names: tuple[str, ...] | None = None) -> Run:
        """The run with its arrays, which only rank 0 receives."""
        run = replace(
            self.run,
            arrays=_joined(self.ranks.gather(self.worker.arrays(names)), self.run.plan.replicas),
            frames=self.worker.camera.frames() if names is None else {},
            wall_seconds=time.monotonic() - self.started,
        )
        return credited(run, self.ranks) if names is None else run

    def checkpoint(self) -> None:
        """Save the run as it stands, if it has a destination."""
        if destination := self.destination:
            run = self.whole()
            self.ranks.on_first(lambda: storage.save(destination.checkpoint, run))

    def _standing(self) -> tuple[Errors, str]:
        sums = self.whole(FOR_STANDING)
        return self.ranks.on_first(lambda: standing(sums))

    def check(self) -> None:
        """Judge the error now that all replicas are level, and set the next goal."""
        run = self.run
        errors, self.estimate = self._standing()
        earlier = {steps: found for steps, found in run.checks.items() if steps < run.goal}
        run.checks = earlier | {run.goal: errors}
        run.outcome, self.expected = stopping.judge(run), stopping.steps_needed(run)
        if run.outcome == "running":
            run.goal = stopping.next_goal(run)

    def glimpse(self) -> None:
        """Say where the run stands at a stage before its first check. This decides nothing."""
        self.estimate = "sampling"
        if self.stages.pop(0) > self.run.plan.warmup:
            self.estimate = f"{self._standing()[1]} so far"

    def sample(self, signals: list[int], every: float, progress: Progress) -> None:
        """Work until the run ends, a signal comes or a replica fails."""
        run, worker = self.run, self.worker
        began = saved = time.monotonic()
        while run.outcome == "running":
            failure, goal = None, self.stages[0] if self.stages else run.goal
            try:
                worker.work(goal, min(SLICE_SECONDS, every), signals)
            except RbcError as error:
                failure = error
            # Checkpoints come sooner at first, so that a short run does not lose it all either.
            due = time.monotonic() - saved >= min(every, max(FIRST_CHECKPOINT, saved - began))
            signal = signals[0] if signals else 0
            report = _Report(sum(worker.steps), worker.cpu_seconds, signal, due, failure)
            reports = self.ranks.share(report)
            if failure := next((r.failure for r in reports if r.failure), None):
                raise failure
            run.cpu_seconds = self.earlier_cpu + sum(r.cpu_seconds for r in reports)
            steps = sum(r.steps for r in reports) / run.plan.replicas
            if steps == run.goal:
                self.check()
            elif steps == goal:
                self.glimpse()
            if run.outcome != "running":
                break
            progress.update(steps / max(self.expected, run.goal), self.estimate)
            if signal := max(r.signal for r in reports):
                self.checkpoint()
                saving = "Saved: the same command resumes" if self.destination else "Not saved"
                raise Interrupted(signal, saving)
            if reports[0].checkpoint_due:
                self.checkpoint()
                saved = time.monotonic()
        progress.update(1.0, self.estimate, final=True)


def _begin(case: Case, destination: Destination | None, claims: ExitStack) -> Run:
    """The run to go on with, or else the finished result that was asked for."""
    # These two remember their answers, in case the files are edited during the run.
    sampling_code(case.method, case.scheme)
    git_commit()
    run = Run(case, make_plan(case))
    run.goal = stopping.next_goal(run)
    check_memory(case, run.plan)
    if destination is None:
        return run
    claims.enter_context(destination.claim())
    stored, is_result = destination.resume(case)
    if stored is None:
        return run
    if is_result and stored.case == case and not copies_lag(stored):
        destination.tidy()
        return stored
    check_length(case, stored.plan)  # it keeps its own plan, whatever this release would choose
    run = replace(stored, case=case, outcome="running", own={})
    if stored.case != case and stored.steps_done < run.goal * run.plan.replicas:
        run.goal = stopping.goal_within_reach(run)
    return run


def _announce(run: Run, ranks: Ranks, progress: Progress) -> None:
    case, plan = run.case, run.plan
    step = f", step {plan.time_step * 1e6:g} µs" if case.method == "fsbd" else ""
    job = f"{plan.replicas} replicas on {ranks.size} {'ranks' if ranks.size > 1 else 'rank'}"
    progress.say(f"{case.method} ({case.scheme}): {plan.nx} × {plan.ny} grid{step}, {job}")
    if run.steps_done:
        progress.say(f"resuming after {run.steps_done} steps")
    if ranks.size > plan.replicas:
        progress.say(f"warning: {ranks.size - plan.replicas} ranks idle: raise sampling.replicas")


def simulate(
    case: Case,
    ranks: Ranks,
    destination: Destination | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    show_progress: Shown = False,
) -> Run:
    """Run a case, resuming what ``destination`` holds. Only rank 0 gets the arrays back."""
    with caught_signals() as signals, ranks.aborting_on_failure(), ExitStack() as claims:
        run = ranks.on_first(
            lambda: _begin(case, destination, claims),
            for_others=lambda whole: replace(whole, arrays={}, frames={}),
        )
        if run.outcome != "running":
            return run
        with Progress(ranks.rank == 0 and show_progress) as progress:
            _announce(run, ranks, progress)
            job = _Job(run, ranks, destination)
            try:
                job.sample(signals, checkpoint_every, progress)
            except BlownUpError:
                if destination and destination.keep_failure:
                    wreck = replace(job.whole(), outcome="blown_up")
                    ranks.on_first(lambda: destination.save_result(wreck))
                raise
        result = job.whole()
        try:
            result.own = ranks.on_first(lambda: estimates(result))
        except RbcError:  # a slip in the user's summary must not cost the samples
            job.run.outcome = "running"
            job.checkpoint()
            raise
        if destination:
            ranks.on_first(lambda: destination.save_result(result))
        return result
