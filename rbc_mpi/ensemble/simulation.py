"""Run one case on all ranks until its error is small enough.

Ranks work in short slices and then meet, to learn of signals and failures and to see whether all
replicas have reached the next check. Rank 0 works out the error and writes the files.
"""

import time
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import BlownUpError, RbcError
from ..fingerprint import sampling_code
from ..model.case import Case
from ..observables import own
from ..observables.stress import copies_lag
from ..planning.plan import check_length, check_memory, make_plan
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


class _Job:
    """The state of a run in progress, the same on every rank but for the replicas."""

    def __init__(self, run: Run, ranks: Ranks, destination: Destination | None) -> None:
        from .replicas import Worker  # numba loads only once the input has passed

        rows = [slice(rank, None, ranks.size) for rank in range(ranks.size)]
        shares = [{name: array[its] for name, array in run.arrays.items()} for its in rows]
        saved = ranks.scatter(shares)
        run.arrays = {}  # the workers hold them from here on, and _gathered collects them
        self.run, self.ranks, self.destination = run, ranks, destination
        self.worker = Worker(run.case, run.plan, ranks.rank, ranks.size, saved, run.frames)
        self.earlier_cpu, self.started = run.cpu_seconds, time.monotonic() - run.wall_seconds
        furthest = max(ranks.share(max(self.worker.steps, default=0)))
        # Where the replicas are brought level before the first check, to show an estimate.
        self.glimpses = [steps for steps in stopping.first_stages(run) if steps > furthest]
        self.estimate = "warming up" if furthest < run.plan.warmup else "sampling"

    def _gathered(self, names: Collection[str] | None = None) -> Run:
        """The run with the named arrays of all ranks, or with all. Only rank 0 receives them."""
        arrays: Arrays = {}
        shares = self.ranks.gather(self.worker.arrays(names))
        if len(shares) == 1:  # which spares a large run a copy
            return replace(self.run, arrays=shares[0])
        for rank, share in enumerate(shares):
            for name, rows in share.items():
                if rank == 0:
                    arrays[name] = np.empty((self.run.plan.replicas, *rows.shape[1:]), rows.dtype)
                arrays[name][rank :: len(shares)] = rows
        return replace(self.run, arrays=arrays)

    def whole(self) -> Run:
        """The run as it is stored, on rank 0."""
        run = self._gathered()
        run.frames = {name: np.stack(parts) for name, parts in self.worker.frames.items() if parts}
        run.wall_seconds = time.monotonic() - self.started
        return credited(run, self.ranks)

    def checkpoint(self) -> None:
        """Save the run as it stands, if it has a destination."""
        if destination := self.destination:
            run = self.whole()
            self.ranks.on_first(lambda: storage.save(destination.checkpoint, run))

    def _standing(self) -> tuple[Errors, str]:
        sums = self._gathered(FOR_STANDING)
        return self.ranks.on_first(lambda: standing(sums))

    def sample(self, signals: list[int], every: float, progress: Progress) -> None:
        """Work until the run ends, a signal comes or a replica fails."""
        run, worker = self.run, self.worker
        began = saved_at = time.monotonic()
        expected = 0.0  # the steps that a replica will need in all
        while True:
            goal = self.glimpses[0] if self.glimpses else run.goal
            failure = None
            try:
                worker.work(goal, min(SLICE_SECONDS, every), signals)
            except RbcError as error:
                failure = error
            # Checkpoints come sooner at first, so that a short run does not lose it all either.
            due = time.monotonic() - saved_at >= min(every, max(FIRST_CHECKPOINT, saved_at - began))
            signal = signals[0] if signals else 0
            report = _Report(sum(worker.steps), worker.cpu_seconds, signal, due, failure)
            reports = self.ranks.share(report)
            if failures := [r.failure for r in reports if r.failure]:
                raise failures[0]
            run.cpu_seconds = self.earlier_cpu + sum(r.cpu_seconds for r in reports)
            steps = sum(r.steps for r in reports) / run.plan.replicas  # the replicas' mean
            if steps == run.goal:
                # All replicas are level: judge the error, and set the next goal.
                errors, self.estimate = self._standing()
                earlier = {at: found for at, found in run.checks.items() if at < run.goal}
                run.checks = earlier | {run.goal: errors}
                run.outcome, expected = stopping.judge(run), stopping.steps_needed(run)
                if run.outcome != "running":
                    break
                run.goal = stopping.next_goal(run)
            elif steps == goal:  # a glimpse, which only updates the progress line
                warm = self.glimpses.pop(0) > run.plan.warmup
                self.estimate = f"{self._standing()[1]} so far" if warm else "sampling"
            progress.update(steps / max(expected, run.goal), self.estimate)
            if signal := max(r.signal for r in reports):
                self.checkpoint()
                saving = "Saved: the same command resumes" if self.destination else "Not saved"
                raise Interrupted(signal, saving)
            if reports[0].checkpoint_due:
                self.checkpoint()
                saved_at = time.monotonic()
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
            plan = run.plan
            step = f", step {plan.time_step * 1e6:g} µs" if case.method == "fsbd" else ""
            waves = f"degree {plan.nx - 1}" if case.closed else f"{plan.nx} × {plan.ny} grid"
            progress.say(
                f"{case.method} ({case.scheme}): {waves}{step}, "
                f"{plan.replicas} replicas on {ranks.size} {'ranks' if ranks.size > 1 else 'rank'}"
            )
            if run.steps_done:
                progress.say(f"resuming after {run.steps_done} steps")
            if (idle := ranks.size - plan.replicas) > 0:
                progress.say(f"warning: {idle} ranks idle: raise sampling.replicas")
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
            result.own = ranks.on_first(lambda: own.estimates(result))  # of record.observables
        except RbcError:  # a slip in the user's summary must not cost the samples
            job.run.outcome = "running"
            job.checkpoint()
            raise
        if destination:
            ranks.on_first(lambda: destination.save_result(result))
        return result
