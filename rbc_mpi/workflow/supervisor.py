"""What must happen around Snakemake's own work, and that no rule can say.

A checkpoint cannot be a rule's output, or Snakemake would delete it before a retry. So Snakemake
knows nothing of it, and forcing or deleting a result has to be passed on to it here. And a run
says itself which code sampled it, which holds even where Snakemake's metadata are lost.
"""

import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..files import claimed, set_aside
from ..study import stored_runs
from ..study.jobs import case_text
from ..study.settings import Slurm
from ..study.stored_runs import checkpoint_of, origin_of
from . import slurm_queue, standby
from .adapter import Job, Snakemake, require
from .briefing import Briefing
from .logger import one_message, say, until_ctrl_c
from .scheduling import FITS, GROUP, group_size

POLL_SECONDS = 0.5
SEE_THE_MANUAL = "See 'rbc-mpi manual reruns'."


def _runs(count: int) -> str:
    return f"{count} stored run{'s' * (count != 1)}"


class Supervisor:
    """Guards one study's folder while Snakemake's main process works in it.

    ``outdated()`` gives the outputs that no longer agree with the user's files.
    """

    def __init__(
        self,
        snakemake: Snakemake,
        briefing: Briefing,
        slurm: Slurm,
        outdated: Callable[[], Iterator[str]],
    ) -> None:
        self._snakemake, self._briefing, self._slurm = snakemake, briefing, slurm
        self._outdated = outdated
        self._folder = Path(briefing.folder)
        self._acting = False  # as against a dry run or --touch
        self._until_the_end = ExitStack()
        snakemake.around_the_run(self._execute, self._executor)
        snakemake.around_deleting(self._delete_output)

    def _executor(self, name: str, executor: Any, settings: Any) -> Any:
        if name != "slurm":
            return executor
        with one_message():
            require(slurm_queue.PRIVATE_NAMES)
        if not slurm_queue.has_accounting():  # or the plugin would wait in silence
            settings.status_command = "squeue"
        return slurm_queue.watchful(executor, self._folder)

    def _execute(self, execute: Callable[[], Any], mode: str) -> Any:
        self._acting = mode == "run"
        self._snakemake.drop_the_default_rate_limit()
        for group in (GROUP, FITS):
            self._snakemake.limit_group(group, group_size(self._slurm))
        if mode != "touch":
            self._snakemake.around_planning(self._plan)
        with until_ctrl_c(), self._alone(self._acting), self._briefing.around_the_run(self._acting):
            with self._until_the_end:
                outcome = execute()
            if self._acting:
                stored_runs.drop_duplicates(self._folder)
            return outcome

    def _delete_output(
        self, delete: Callable[..., None], only_temp: bool = False, dryrun: bool = False
    ) -> None:
        with self._alone(not dryrun):
            delete(only_temp=only_temp, dryrun=dryrun)
            for result in () if only_temp else self._simulations():
                if (checkpoint := checkpoint_of(Path(result))).exists():
                    say(f"{'Would delete' if dryrun else 'Deleting'} {checkpoint}")
                    if not dryrun:
                        checkpoint.unlink()

    @contextmanager
    def _alone(self, acting: bool) -> Iterator[None]:
        """Refuse a second Snakemake before it touches a file, and outwait a dead one's jobs."""
        with ExitStack() as held:
            if acting:
                with one_message():
                    refusal = "another Snakemake is running this study. Nothing was changed"
                    held.enter_context(claimed(self._folder / "study.json", refusal))
                    slurm_queue.wait_for_earlier_jobs(self._folder)
                if running := stored_runs.being_written(self._folder):
                    say(f"Waiting for what is still running: {', '.join(map(str, running))}")
                    while stored_runs.being_written(self._folder):
                        time.sleep(POLL_SECONDS)
            yield

    def _spelt(self, path: Path) -> str:
        """A file of the study as Snakemake spells it, which compares names as text."""
        return f"{self._briefing.folder}/{path.relative_to(self._folder)}"

    def _simulations(self) -> dict[str, Job]:
        """The jobs of this study's simulations, by their results."""
        jobs = {file: job for job in self._snakemake.jobs() for file in job.outputs}
        runs = self._folder / "runs"
        return {f: job for f, job in jobs.items() if f.endswith(".h5") and Path(f).parent == runs}

    def _of_unknown_code(self) -> Iterator[Path]:
        """Tables, figures and fits whose metadata are lost, as in a copy of a results folder."""

        def is_forgotten(path: Path) -> bool:
            return not self._snakemake.remembers(self._spelt(path))

        for pattern in ("*.[ct]sv", "figures/*", "cells/*.json", "study.json"):
            yield from filter(is_forgotten, self._folder.glob(pattern))
        for job, case in self._briefing.listed.cases.items():  # and case files that are outdated
            path = self._folder / "cases" / f"{job}.yaml"
            if path.is_file() and is_forgotten(path) and path.read_text() != case_text(case):
                yield path

    def _plan(self, find_the_jobs: Callable[[], None]) -> None:
        """Add the stale runs to what the user has forced, and clear the way for both."""
        snakemake = self._snakemake
        origins = {self._spelt(path): origin_of(path) for path in self._folder.glob("runs/*.h5")}
        stale = {name for name, origin in origins.items() if origin.stale}
        if snakemake.follows_code:
            snakemake.force([*stale, *map(self._spelt, self._of_unknown_code())])
        unread = (name for name, origin in origins.items() if not origin.codes)
        snakemake.force(name for name in unread if stored_runs.damage_of(Path(name)))
        snakemake.force(self._outdated())
        find_the_jobs()

        def starts_afresh(result: str) -> bool:
            outdated = origin_of(checkpoint_of(Path(result))).stale or result in stale
            return jobs[result].forced or (snakemake.follows_code and outdated)

        jobs = self._simulations()
        due = {result for result, job in jobs.items() if job.due}
        afresh = set(filter(starts_afresh, due))
        kept = jobs.keys() - afresh
        if count := len(stale & afresh):
            say(f"The sampling code has changed, so {_runs(count)} must be simulated again.")
            keep = f"'rbc-mpi keep {shlex.quote(str(self._folder))}'"
            say(f"If you know that it changes no number, {keep} keeps them. {SEE_THE_MANUAL}")
        if count := len(stale & kept):
            say(f"warning: keeping {_runs(count)} that other sampling code made.")
        if count := sum(origins[name].codes == {""} for name in kept & origins.keys()):
            say(
                f"warning: keeping {_runs(count)} with no fingerprint of the sampling code, from "
                "an older release. No change of code reruns these; '--forcerun simulate' does."
            )
        if self._acting:
            with one_message():
                self._clear_the_way(afresh, due - afresh)
            if due and not snakemake.on_cluster:
                self._until_the_end.enter_context(standby.standing_by())
        self._briefing.begin(due, self._acting, self._until_the_end)

    def _clear_the_way(self, afresh: set[str], resumed: set[str]) -> None:
        made, results = map(Path, self._snakemake.made_from(afresh)), list(map(Path, afresh))
        tables = [path for path in made if path.parent in (self._folder, self._folder / "figures")]
        moved = any(p.exists() or checkpoint_of(p).exists() for p in results)
        if moved:
            say(f"The old runs are now in {stored_runs.supersede(self._folder, results, tables)}")
        for result in map(Path, resumed):
            if damage := stored_runs.damage_of(result):
                say(f"warning: {damage}. Moved to {set_aside(result, 'damaged').name}")
                moved = True
            stored_runs.keep_for_resuming(result)
        if moved:
            self._snakemake.forget_the_files()
