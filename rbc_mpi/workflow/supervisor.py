"""What must happen around Snakemake's own work, and that no rule can say.

A checkpoint cannot be a rule's output, or Snakemake would delete it before a retry. So Snakemake
knows nothing of it, and forcing or deleting a result has to be passed on to it here. And a run
says itself which code sampled it, which holds even where Snakemake's metadata are lost.

``onstart`` would come too late for some of this, and is skipped in a module. So the supervisor
wraps methods of Snakemake's ``Workflow``. No other module does, and its version is capped.
It also tells ``briefing.py`` when to speak.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..files import claimed, set_aside
from ..study import stored_runs
from ..study.settings import Slurm
from . import slurm_queue, standby
from .briefing import Briefing
from .messages import one_message, say
from .scheduling import FITS, GROUP, group_size

DEFAULT_RATE_LIMIT = (100, 1)  # Snakemake's: jobs, and seconds
POLL_SECONDS = 0.5


def _runs(count: int) -> str:
    return f"{count} stored run{'s' * (count != 1)}"


class Supervisor:
    """Guards one study's folder while Snakemake's main process works in it."""

    def __init__(
        self, briefing: Briefing, slurm: Slurm, refresh_report: Callable[[], None]
    ) -> None:
        self._workflow, folder = briefing.workflow, briefing.folder
        self._briefing, self._slurm, self._refresh_report = briefing, slurm, refresh_report
        self._spelling, self._folder = folder, Path(folder)  # Snakemake compares names as text
        self._acting = False  # as against a dry run or --touch
        self._planned = False  # a report that follows the run builds the graph of jobs again
        self._until_the_end = ExitStack()
        self._wrap("execute", self._execute)
        self._wrap("delete_output", self._delete_output)
        self._wrap("create_report", self._create_report)

    def _wrap(self, method: str, wrapper: Callable[..., Any]) -> None:
        setattr(self._workflow, method, partial(wrapper, getattr(self._workflow, method)))

    def _execute(self, execute: Callable[..., Any], **arguments: Any) -> Any:
        plugin = arguments["executor_plugin"]
        self._acting = not (plugin.common_settings.dryrun_exec or plugin.common_settings.touch_exec)
        self._drop_the_default_rate_limit()
        self._limit_groups()
        if plugin.name == "slurm":
            executor = slurm_queue.watchful(plugin.executor, self._folder)
            arguments["executor_plugin"] = replace(plugin, executor=executor)
            if not slurm_queue.has_accounting():  # or the plugin would wait in silence
                arguments["executor_settings"].status_command = "squeue"
        if not plugin.common_settings.touch_exec:
            self._wrap("_build_dag", self._build_dag)
        with self._alone(self._acting), self._briefing.around_the_run(self._acting):
            with self._until_the_end:
                outcome = execute(**arguments)
            if self._acting:
                stored_runs.drop_duplicates(self._folder)
            return outcome

    def _create_report(self, create: Callable[..., None], *given: Any, **named: Any) -> None:
        if self._planned:  # the tables have been made since the Snakefile was read
            self._refresh_report()
        create(*given, **named)

    def _delete_output(
        self, delete: Callable[..., None], only_temp: bool = False, dryrun: bool = False
    ) -> None:
        with self._alone(not dryrun):
            delete(only_temp=only_temp, dryrun=dryrun)
            for job in () if only_temp else self._simulations(self._workflow.dag.jobs):
                if (checkpoint := stored_runs.checkpoint_of(Path(job.output[0]))).exists():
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
                self._wait_for_earlier_jobs()
            yield

    def _wait_for_earlier_jobs(self) -> None:
        with one_message():
            slurm_queue.wait_for_earlier_jobs(self._folder)
        if running := stored_runs.being_written(self._folder):
            say(f"Waiting for what is still running: {', '.join(map(str, running))}")
            while stored_runs.being_written(self._folder):
                time.sleep(POLL_SECONDS)

    def _drop_the_default_rate_limit(self) -> None:
        """Under any limit, each pass of Snakemake 9's scheduler starts a timer for another pass.

        Every finished job adds such a chain, and together they take a third of a core. No flag
        turns the limit off, and our jobs come nowhere near it. A user's own limit stays.
        """
        settings = self._workflow.scheduling_settings
        limit = settings.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == DEFAULT_RATE_LIMIT:
            settings.max_jobs_per_timespan = None

    def _limit_groups(self) -> None:
        settings = self._workflow.group_settings
        for group in (GROUP, FITS):
            size = min(settings.group_components.get(group, 1), group_size(self._slurm))
            settings.group_components = {**settings.group_components, group: size}

    def _simulations(self, jobs: Any) -> list[Any]:
        runs = self._folder / "runs"
        results = (job for job in jobs if job.output and job.output[0].endswith(".h5"))
        return [job for job in results if Path(job.output[0]).parent == runs]

    def _of_unknown_code(self) -> Iterator[str]:
        """Tables and figures whose metadata are lost, as when a results folder has been copied."""
        from snakemake.io import IOFile

        for path in (*self._folder.glob("*.csv"), *self._folder.glob("figures/*")):
            name = f"{self._spelling}/{path.relative_to(self._folder)}"
            if self._workflow.persistence.metadata(IOFile(name)) is None:
                yield name

    def _build_dag(self, build: Callable[[], None]) -> None:
        """Add the stale runs to what the user has forced, and clear the way for both."""
        if self._planned:
            return build()
        self._planned = True
        dag = self._workflow.dag
        # Taken now, because Snakemake goes on to force a killed job, which must resume.
        forced_files, forced_rules = set(dag.forcefiles), set(dag.forcerules)
        follow_code = "CODE" in {trigger.name for trigger in self._workflow.rerun_triggers}
        codes = {
            f"{self._spelling}/runs/{path.name}": stored_runs.codes_of(path)
            for path in (self._folder / "runs").glob("*.h5")
        }
        stale = {name for name, found in codes.items() if stored_runs.is_stale(found)}
        if follow_code:
            dag.forcefiles.update(stale, self._of_unknown_code() if codes else ())
        unread = (name for name, found in codes.items() if not found)
        dag.forcefiles.update(name for name in unread if stored_runs.damage_of(Path(name)))
        build()

        def starts_afresh(job: Any) -> bool:
            checkpoint = stored_runs.checkpoint_of(Path(job.output[0]))
            with_its_case = [job, *dag.job_dependencies(job)]
            if any(j.rule in forced_rules or forced_files & set(j.output) for j in with_its_case):
                return True
            found = codes.get(job.output[0], set()) | stored_runs.codes_of(checkpoint)
            return follow_code and stored_runs.is_stale(found)

        due = self._simulations(dag.needrun_jobs())
        afresh = {job for job in due if starts_afresh(job)}
        kept = [job.output[0] for job in self._simulations(dag.jobs) if job not in afresh]
        if count := sum(job.output[0] in stale for job in afresh):
            say(f"The sampling code has changed, so {_runs(count)} must be simulated again.")
        if count := len(stale.intersection(kept)):
            say(f"warning: keeping {_runs(count)} that other sampling code made.")
        if count := sum(codes.get(name) == {""} for name in kept):
            say(
                f"warning: keeping {_runs(count)} with no fingerprint of the sampling code, from "
                "an older release. No change of code reruns these; '--forcerun simulate' does."
            )
        if self._acting:
            with one_message():
                self._clear_the_way(afresh, set(due) - afresh)
            if due and not self._workflow.non_local_exec:
                self._until_the_end.enter_context(standby.standing_by())
        self._briefing.begin(due, self._acting)

    def _clear_the_way(self, afresh: set[Any], resumed: set[Any]) -> None:
        dag = self._workflow.dag
        made = (Path(file) for job in dag.bfs(dag.depending, *afresh) for file in job.output)
        tables = [path for path in made if path.parent in (self._folder, self._folder / "figures")]
        results = [Path(job.output[0]) for job in afresh]
        moved = any(p.exists() or stored_runs.checkpoint_of(p).exists() for p in results)
        if moved:
            say(f"The old runs are now in {stored_runs.supersede(self._folder, results, tables)}")
        for result in (Path(job.output[0]) for job in resumed):
            if damage := stored_runs.damage_of(result):
                say(f"warning: {damage}. Moved to {set_aside(result, 'damaged').name}")
                moved = True
            stored_runs.keep_for_resuming(result)
        if moved:
            self._workflow.iocache.deactivate()  # it remembers the files where they were
