"""What must happen around Snakemake's own work, and that no rule can say.

A checkpoint cannot be a rule's output, or Snakemake would delete it before a retry. So forcing or
deleting a result is passed on to it here. The study's lock, the process that stands by, the cost
and the display begin and end here too.

Snakemake skips ``onstart`` and ``onsuccess`` in a module and in a dry run, and a user's own would
replace ours. So the supervisor follows Snakemake by the events that it logs.
"""

import logging
import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from ..ensemble import resuming
from ..ensemble.resuming import Condition, checkpoint_of, condition_of
from ..files import claimed
from ..study.product import table_file
from . import standby
from .display import (
    AFTER_CTRL_C,
    CTRL_C,
    Display,
    LogHandler,
    Pace,
    duration,
    is_brief,
    one_message,
    say,
)
from .jobs import Catalogue
from .scheduling import FITS, GROUP, Demand, asked_of_slurm, wait_for_earlier_jobs

POLL_SECONDS = 0.5
DEFAULT_RATE_LIMIT = (100, 1)  # Snakemake's: jobs, and seconds
# The CPU seconds of the jobs that do not simulate, by their files. They serve for the time left.
SECONDS = {".png": 1.5, ".csv": 1.0, ".json": 3.0, "": 3.0}
LEAST_SECONDS = 0.05
START_SECONDS = 0.3  # for a simulation to be planned, started and stored
MAIN_TABLE = "tension"  # it is always made, so other figures are charged only for what they add
# What is said of runs in a condition, by whether they start afresh.
ABOUT_STORED_RUNS = {
    (Condition.STALE, True): "The sampling code has changed, so {runs} must be simulated again.\n"
    "If you know that it changes no number, {keep} keeps them. See 'rbc-mpi manual reruns'.",
    (Condition.STALE, False): "warning: keeping {runs} that other sampling code made.",
    (
        Condition.UNMARKED,
        False,
    ): "warning: keeping {runs} with no fingerprint of the sampling code, "
    "from an older release. No change of code reruns these; '--forcerun simulate' does.",
}


def follows_code(workflow: Any) -> bool:
    """Whether ``--rerun-triggers`` lets a change of code cause a rerun."""
    return any(trigger.name == "CODE" for trigger in workflow.dag_settings.rerun_triggers)


def wants_report() -> bool:
    """Whether Snakemake was asked for one. It tells a Snakefile only of runs."""
    return any(word.startswith("--report") for word in sys.argv)


@contextmanager
def standing_by() -> Iterator[None]:
    """Keep the process that stands by. If it cannot be had, jobs start as usual."""
    # Only this user can enter the folder, and so only this user can hand in commands.
    with tempfile.TemporaryDirectory(prefix="rbc-mpi-") as private, ExitStack() as held:
        # The temporary folder's path may be too long for a socket.
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"{private}/standby")
            listener.listen(socket.SOMAXCONN)
            command = [sys.executable, "-m", "rbc_mpi", "standby", str(listener.fileno())]
            # It ends when its input is closed, which happens even if this process is killed.
            streams: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
            held.enter_context(subprocess.Popen(command, pass_fds=[listener.fileno()], **streams))
            os.environ[standby.ADDRESS] = listener.getsockname()
            held.callback(os.environ.pop, standby.ADDRESS)
        yield


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _on_ctrl_c(*_: object) -> None:
    CTRL_C.set()
    raise KeyboardInterrupt


def _end_after_ctrl_c() -> None:
    if CTRL_C.is_set():
        say(AFTER_CTRL_C)
        raise SystemExit(128 + signal.SIGINT)


@dataclass(eq=False)
class Supervisor(logging.NullHandler):
    """Guards one study's folder while Snakemake's main process works in it."""

    workflow: Any  # Snakemake's
    folder: Path
    listed: Catalogue
    stored: dict[Path, Condition]  # each result that the targets need; the rules fill this in
    demand: Callable[[str], Demand]  # gives a simulation's needs
    group_size: int  # the most short jobs that the study's settings allow in one submission
    in_module: bool  # if so, another workflow owns the terminal and the report

    def __post_init__(self) -> None:
        super().__init__()
        settings = self.workflow.output_settings
        self._dry_run, self._brief = settings.dryrun, is_brief(settings) and not self.in_module
        self._log, self._display = self.folder / "logs" / "workflow.log", Display()
        self._running = ExitStack()  # what is held while the jobs run
        self._held = ExitStack()  # and what is held until all is said
        self._due: dict[Path, Any] | None = None  # the jobs that are to run, by their outputs
        if "--delete-all-output" in sys.argv:  # which is no event
            self._be_alone()
            self._running.callback(self._delete_checkpoints)
        # As a filter it hears each record before any handler does, and as a handler it is closed.
        logger.addFilter(self)
        logger.addHandler(self)

    def filter(self, record: logging.LogRecord) -> bool:
        """Snakemake's logger calls this with all that it logs, and waits for it."""
        if CTRL_C.is_set():  # after which Snakemake would speak of failed jobs
            return record.levelno < logging.WARNING
        event = getattr(record, "event", None)
        found = event == LogEvent.RUN_INFO or str(record.msg).startswith("Nothing to be done")
        with one_message():
            if event == LogEvent.WORKFLOW_STARTED:
                self._before_it_finds_the_jobs()
            elif found and self._due is None:
                self._before_it_runs_them()
        if LogHandler.log and self._brief:
            self._display.hear(record)
        return True

    def close(self) -> None:
        """Snakemake calls this when it ends, whatever has happened."""
        logger.removeFilter(self)
        with self._held:
            self._running.close()

    # Before the work.

    def _be_alone(self) -> None:
        """Refuse a second Snakemake before it touches a file, and outwait a dead one's jobs."""
        if self._dry_run:
            return
        refusal = "another Snakemake is running this study. Nothing was changed"
        self._held.enter_context(claimed(self.folder / "study.json", refusal))
        wait_for_earlier_jobs(self.folder)
        if running := resuming.being_written(self.folder):
            say(f"Waiting for what is still running: {', '.join(map(str, running))}")
            while resuming.being_written(self.folder):
                time.sleep(POLL_SECONDS)

    def _before_it_finds_the_jobs(self) -> None:
        # These two settings are all that we change in Snakemake, and no profile can say them.
        # Under any rate limit, each finished job starts a chain of timers in its scheduler, and
        # together they take a third of a core. A user's own limit stays.
        scheduling, groups = self.workflow.scheduling_settings, self.workflow.group_settings
        limit = scheduling.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == DEFAULT_RATE_LIMIT:
            scheduling.max_jobs_per_timespan = None
        sizes = dict(groups.group_components)
        for name in (GROUP, FITS):
            sizes[name] = min(sizes.get(name, 1), self.group_size)
        groups.group_components = sizes

        # Ctrl-C is left alone if it is ignored, as under nohup.
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, _on_ctrl_c)
            self._held.callback(_end_after_ctrl_c)
        self._be_alone()
        if self._brief and not self._dry_run:
            self._held.enter_context(self._display.diverting_to(self._log))

    def _before_it_runs_them(self) -> None:
        """Clear the way for the simulations that are due, and say what they will cost."""
        workflow, jobs = self.workflow, list(self.workflow.dag.needrun_jobs())
        makers = self._due = {Path(file): job for job in jobs for file in job.output}
        executor = workflow.executor_plugin.common_settings
        if executor.touch_exec:
            return

        # A run starts afresh if it is stale, or if the user has forced it or its case. Snakemake's
        # own reason would not do, since it also forces a job that was killed.
        asked = workflow.dag_settings
        forced = {*asked.forcerun, *(asked.targets if asked.forcetargets else ())}
        forced |= set(map(os.path.relpath, forced))
        due, afresh = [result for result in self.stored if result in makers], []
        for result in due:
            files = [file for file in (result, *map(Path, makers[result].input)) if file in makers]
            names = {*map(os.path.relpath, files), *(makers[file].rule.name for file in files)}
            is_stale = Condition.STALE in (self.stored[result], condition_of(checkpoint_of(result)))
            if asked.forceall or names & forced or (is_stale and follows_code(workflow)):
                afresh.append(result)

        lines = self._about_stored_runs(set(afresh))
        if due and "all" not in map(str, workflow.output_settings.quiet or ()):
            lines += self._cost_table({result.stem for result in due})
            if executor.dryrun_exec:
                lines.append(
                    asked_of_slurm((self.demand(one.stem) for one in due), self.group_size)
                )
        if executor.dryrun_exec:  # they come after the list of jobs, where they will be seen
            self._running.callback(say, *lines)
            return
        say(*lines)

        made = [path for path in makers if path.parent in (self.folder, self.folder / "figures")]
        tables = [path for path in made if path.stem in self.listed.products]
        if aside := resuming.supersede(self.folder, afresh, tables):
            say(f"The old runs are now in {aside}")
        for result in due:
            resuming.prepare_to_resume(result)

        if not workflow.remote_execution_settings.immediate_submit:  # or jobs outlive this process
            self._running.callback(self._conclude)
        lacks_standby = standby.AVAILABLE and standby.ADDRESS not in os.environ  # modules share one
        fits_cells = any(path.parent == self.folder / "cells" for path in makers)
        if (due or fits_cells) and executor.local_exec and lacks_standby:
            self._running.enter_context(standing_by())
        if self._brief and jobs:
            expected = dict.fromkeys((job.jobid for job in jobs), LEAST_SECONDS)
            for file, job in makers.items():
                seconds = SECONDS.get(file.suffix, 0)
                if file in self.stored:
                    seconds = self._cost({file.stem})
                expected[job.jobid] = max(expected[job.jobid], seconds)
            settings = workflow.resource_settings
            at_once = settings.cores if executor.local_exec else settings.nodes
            self._running.enter_context(self._display.following(Pace(expected, at_once or 1)))

    def _about_stored_runs(self, afresh: set[Path]) -> list[str]:
        counts = Counter((condition, path in afresh) for path, condition in self.stored.items())
        keep = f"'rbc-mpi keep {shlex.quote(str(self.folder))}'"
        return [
            text.format(runs=_counted(counts[which], "stored run"), keep=keep)
            for which, text in ABOUT_STORED_RUNS.items()
            if counts[which]
        ]

    def _cost(self, jobs: set[str]) -> float:
        return sum(self.demand(job).seconds + START_SECONDS for job in jobs)

    def _outputs(self) -> set[Path]:
        """All files that the targets need, whether they are due or not."""
        return {Path(file) for job in self.workflow.dag.jobs for file in job.output}

    def _cost_table(self, due: set[str]) -> list[str]:
        """The simulations that are due and their CPU time, in all and for each figure."""
        products, behind, outputs = self.listed.products, self.listed.jobs_behind, self._outputs()
        tables = {name: Path(table_file(str(self.folder), one)) for name, one in products.items()}
        made = [name for name in products if tables[name] in outputs and name != "provenance"]

        main = due & behind(MAIN_TABLE) if MAIN_TABLE in made else set()
        rows, free = {"σ(p)": main} if main else {}, []
        for name in made:
            if added := due & behind(name) - main:
                rows[name] = added
            elif products[name].draw and products[name].made != "always":
                free.append(name)
        lines = [
            f"{_counted(len(due), 'simulation')} to run, in about {duration(self._cost(due))} of "
            "CPU time (projected, to a factor of about 3)."
        ]
        if rows:
            width = max(map(len, ["figure", *rows]))
            lines.append(f"  {'figure':<{width}}  simulations  CPU time")
            for name, jobs in rows.items():
                lines.append(f"  {name:<{width}}  {len(jobs):11}  {duration(self._cost(jobs)):>8}")
        if free:
            lines.append(f"These need no more simulations: {', '.join(free)}.")
        if any(name in products and products[name].made != "always" for name in rows):
            lines.append(
                "Figures share some simulations. The key 'figures' chooses among them, and "
                "'figures: []' leaves only σ(p), the fits and the sweeps."
            )
        return lines

    # After it.

    def _delete_checkpoints(self) -> None:
        for checkpoint in filter(Path.exists, map(checkpoint_of, self.stored)):
            say(f"{'Would delete' if self._dry_run else 'Deleting'} {checkpoint}")
            if not self._dry_run:
                checkpoint.unlink()

    def _conclude(self) -> None:
        """Tidy up, make the report if the whole study was the target, and say where all is."""
        workflow, folder = self.workflow, self.folder
        if list(workflow.dag.needrun_jobs()):
            if self._brief and not CTRL_C.is_set():
                say(f"Not all jobs finished. The same command resumes. The log is {self._log}")
            return
        resuming.drop_duplicates(folder.glob("runs/*.h5"))
        if not self._brief:
            return
        say("Done." if self._due else "Nothing to be done: all results are up to date.")

        report, targets = folder / "report.html", workflow.dag_settings.targets
        # A run without the brief display renews the results, and leaves the report as it was.
        newest = max((file.stat().st_mtime for file in self._outputs() if file.exists()), default=0)
        is_current = report.exists() and report.stat().st_mtime >= newest
        is_whole = (not targets or workflow.default_target in targets) and not wants_report()
        if is_whole and not is_current:
            command = [sys.executable, "-m", "snakemake", f"--report={report.absolute()}"]
            command += sys.argv[1:]
            done = subprocess.run(command, cwd=workflow.rundir, capture_output=True)
            if done.returncode:  # the results stand without it
                say(f"warning: {report}: could not be made. Snakemake's --report will say why")
                is_whole = False

        places = {"Report": report} if is_whole else {}
        places |= {"Figures": folder / "figures", "Tables": folder, "Log": self._log}
        say(*(f"  {name + ':':<9}{place}" for name, place in places.items() if place.exists()))
