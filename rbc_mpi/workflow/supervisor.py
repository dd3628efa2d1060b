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
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from ..ensemble import resuming
from ..ensemble.resuming import Condition, checkpoint_of, condition_of
from ..files import claimed
from ..study.product import table_file
from . import slurm, standby
from .display import AFTER_CTRL_C, CTRL_C, Display, Pace, duration, is_brief, one_message, say
from .jobs import Catalogue
from .scheduling import FITS, GROUP

POLL_SECONDS = 0.5
DEFAULT_RATE_LIMIT = (100, 1)  # Snakemake's: jobs, and seconds
# The CPU seconds of the jobs that do not simulate, by their files. They serve for the time left.
SECONDS = {".png": 1.5, ".csv": 1.0, ".json": 3.0}
LEAST_SECONDS = 0.05
START_SECONDS = 0.3  # for a simulation to be planned, started and stored
MAIN_TABLE = "tension"  # it is always made, so other figures are charged only for what they add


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


class Supervisor(logging.NullHandler):
    """Guards one study's folder while Snakemake's main process works in it.

    Args:
        workflow: Snakemake's.
        folder: The study's output.
        listed: All that the study can make, and its simulations.
        stored: The condition of each result that the targets need. The rules fill it in.
        seconds: Gives a simulation's expected CPU time.
        group_size: The most short jobs that the study's settings allow in one submission.
        in_module: Whether another workflow uses this one, and so owns the terminal and the report.
    """

    def __init__(
        self,
        workflow: Any,
        folder: Path,
        listed: Catalogue,
        stored: Mapping[Path, Condition],
        seconds: Callable[[str], float],
        group_size: int,
        in_module: bool,
    ) -> None:
        super().__init__()
        self._workflow, self._folder, self._listed, self._stored = workflow, folder, listed, stored
        self._seconds, self._group_size = seconds, group_size
        self._dry_run = workflow.output_settings.dryrun
        self._brief = is_brief(workflow.output_settings) and not in_module
        self._log = folder / "logs" / "workflow.log"
        self._display: Display | None = None
        self._running = ExitStack()  # what is held while the jobs run
        self._held = ExitStack()  # and what is held until all is said
        self._due: list[Any] | None = None  # its jobs, once it has found them
        self._acting = False  # as against a dry run or --touch
        self._briefing: list[str] = []
        self._ended = False
        self._deleting = "--delete-all-output" in sys.argv  # which is no event
        if self._deleting and not self._dry_run:
            self._be_alone()

    def listen(self) -> None:
        """As a filter it hears each record before any handler, and as a handler it is closed."""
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
        if self._display:
            self._display.hear(record)
        return True

    def close(self) -> None:
        """Snakemake calls this when it ends, whatever has happened."""
        if not self._ended:  # Python calls it again
            self._ended = True
            logger.removeFilter(self)
            with self._held:
                self._running.close()
                self._conclude()
        super().close()

    # Before the work.

    def _be_alone(self) -> None:
        """Refuse a second Snakemake before it touches a file, and outwait a dead one's jobs."""
        refusal = "another Snakemake is running this study. Nothing was changed"
        self._held.enter_context(claimed(self._folder / "study.json", refusal))
        slurm.wait_for_earlier_jobs(self._folder)
        if running := resuming.being_written(self._folder):
            say(f"Waiting for what is still running: {', '.join(map(str, running))}")
            while resuming.being_written(self._folder):
                time.sleep(POLL_SECONDS)

    def _before_it_finds_the_jobs(self) -> None:
        # These two settings are all that we change in Snakemake, and no profile can say them.
        # Under any rate limit, each finished job starts a chain of timers in its scheduler, and
        # together they take a third of a core. A user's own limit stays.
        scheduling, groups = self._workflow.scheduling_settings, self._workflow.group_settings
        limit = scheduling.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == DEFAULT_RATE_LIMIT:
            scheduling.max_jobs_per_timespan = None
        sizes = dict(groups.group_components)
        for name in (GROUP, FITS):
            sizes[name] = min(sizes.get(name, 1), self._group_size)
        groups.group_components = sizes

        # Ctrl-C is left alone if it is ignored, as under nohup.
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, _on_ctrl_c)
            self._held.callback(self._end_after_ctrl_c)
        if not self._dry_run:
            self._be_alone()
            if self._brief:
                self._display = Display()
                self._held.enter_context(self._display.diverting_to(self._log))

    def _before_it_runs_them(self) -> None:
        """Clear the way for the simulations that are due, and say what they will cost."""
        workflow = self._workflow
        self._due = list(workflow.dag.needrun_jobs())
        executor = workflow.executor_plugin.common_settings
        if executor.touch_exec:
            return
        makers = {Path(file): job for job in self._due for file in job.output}
        due = [result for result in self._stored if result in makers]
        afresh = [result for result in due if self._starts_afresh(result, makers)]
        self._briefing = self._about_stored_runs(set(afresh))
        if due and "all" not in map(str, workflow.output_settings.quiet or ()):
            self._briefing += self._cost_table({result.stem for result in due})
        if executor.dryrun_exec:
            return

        self._acting = True
        for line in self._briefing:
            say(line)
        places = (self._folder, self._folder / "figures")
        made = [path for path in makers if path.parent in places]
        tables = [path for path in made if path.stem in self._listed.products]
        if aside := resuming.supersede(self._folder, afresh, tables):
            say(f"The old runs are now in {aside}")
        for result in due:
            resuming.prepare_to_resume(result)
        lacks_standby = standby.AVAILABLE and standby.ADDRESS not in os.environ  # modules share one
        if due and executor.local_exec and lacks_standby:
            self._running.enter_context(standing_by())
        if self._display and self._due:
            settings = workflow.resource_settings
            at_once = settings.cores if executor.local_exec else settings.nodes
            expected = {job.jobid: self._expected_seconds(job) for job in self._due}
            self._running.enter_context(self._display.following(Pace(expected, at_once or 1)))

    def _starts_afresh(self, result: Path, makers: Mapping[Path, Any]) -> bool:
        """Whether a run is stale, or the user has forced it or its case.

        Snakemake's own reason would not do: it also forces a job that was killed.
        """
        conditions = (self._stored[result], condition_of(checkpoint_of(result)))
        if Condition.STALE in conditions and follows_code(self._workflow):
            return True
        asked = self._workflow.dag_settings
        forced = {*asked.forcerun, *(asked.targets if asked.forcetargets else ())}
        files = [result, *map(Path, makers[result].input)]
        rules = {makers[file].rule.name for file in files if file in makers}
        named = {os.path.relpath(name) for name in forced} & set(map(os.path.relpath, files))
        return bool(asked.forceall or rules & forced or named)

    def _about_stored_runs(self, afresh: set[Path]) -> list[str]:
        stale = {path for path, its in self._stored.items() if its is Condition.STALE}
        unmarked = {path for path, its in self._stored.items() if its is Condition.UNMARKED}
        lines = []
        if redone := stale & afresh:
            lines += [
                f"The sampling code has changed, so {_counted(len(redone), 'stored run')} must be "
                "simulated again.",
                f"If you know that it changes no number, 'rbc-mpi keep "
                f"{shlex.quote(str(self._folder))}' keeps them. See 'rbc-mpi manual reruns'.",
            ]
        if kept := stale - afresh:
            runs = _counted(len(kept), "stored run")
            lines.append(f"warning: keeping {runs} that other sampling code made.")
        if kept := unmarked - afresh:
            lines.append(
                f"warning: keeping {_counted(len(kept), 'stored run')} with no fingerprint of the "
                "sampling code, from an older release. No change of code reruns these; "
                "'--forcerun simulate' does."
            )
        return lines

    def _expected_seconds(self, job: Any) -> float:
        file = Path(job.output[0] if job.output else "")
        if file in self._stored:
            return self._seconds(file.stem) + START_SECONDS
        return SECONDS.get(file.suffix, LEAST_SECONDS)

    def _outputs(self) -> set[Path]:
        """All files that the targets need, whether they are due or not."""
        return {Path(file) for job in self._workflow.dag.jobs for file in job.output}

    def _cost_table(self, due: set[str]) -> list[str]:
        """The simulations that are due and their CPU time, in all and for each figure."""
        products, behind, outputs = self._listed.products, self._listed.jobs_behind, self._outputs()
        tables = {name: Path(table_file(str(self._folder), one)) for name, one in products.items()}
        made = [name for name in products if tables[name] in outputs and name != "provenance"]

        def cost(jobs: set[str]) -> str:
            return duration(sum(self._seconds(job) + START_SECONDS for job in jobs))

        main = due & behind(MAIN_TABLE) if MAIN_TABLE in made else set()
        rows, free = {"σ(p)": main} if main else {}, []
        for name in made:
            if added := due & behind(name) - main:
                rows[name] = added
            elif products[name].draw and products[name].made != "always":
                free.append(name)
        lines = [
            f"{_counted(len(due), 'simulation')} to run, in about {cost(due)} of CPU time "
            "(projected, to a factor of about 3)."
        ]
        if rows:
            width = max(map(len, ["figure", *rows]))
            lines.append(f"  {'figure':<{width}}  simulations  CPU time")
            for name, jobs in rows.items():
                lines.append(f"  {name:<{width}}  {len(jobs):11}  {cost(jobs):>8}")
        if free:
            lines.append(f"These need no more simulations: {', '.join(free)}.")
        if any(name in products and products[name].made != "always" for name in rows):
            lines.append(
                "Figures share some simulations. The key 'figures' chooses among them, and "
                "'figures: []' leaves only σ(p), the fits and the sweeps."
            )
        return lines

    # After it.

    def _conclude(self) -> None:
        if self._deleting:
            for checkpoint in filter(Path.exists, map(checkpoint_of, self._stored)):
                say(f"{'Would delete' if self._dry_run else 'Deleting'} {checkpoint}")
                if not self._dry_run:
                    checkpoint.unlink()
        elif CTRL_C.is_set():
            return
        elif not self._acting:
            for line in self._briefing:  # after the list of jobs, where it will be seen
                say(line)
        elif any(True for _ in self._workflow.dag.needrun_jobs()):
            if self._display:
                say(f"Not all jobs finished. The same command resumes. The log is {self._log}")
        else:
            running = resuming.being_written(self._folder)  # after --immediate-submit
            resuming.drop_duplicates({*self._folder.glob("runs/*.h5")}.difference(running))
            if self._display:
                self._say_where_the_results_are()

    def _end_after_ctrl_c(self) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if CTRL_C.is_set():
            say(AFTER_CTRL_C)
            raise SystemExit(128 + signal.SIGINT)

    def _say_where_the_results_are(self) -> None:
        say("Done." if self._due else "Nothing to be done: all results are up to date.")
        report = self._folder / "report.html"
        places = {"Report": report} if self._renew(report) else {}
        places |= {"Figures": self._folder / "figures", "Tables": self._folder, "Log": self._log}
        for name, place in places.items():
            if place.exists():
                say(f"  {name + ':':<9}{place}")

    def _renew(self, report: Path) -> bool:
        """Make the report if the whole study was the target, and say whether it is there."""
        workflow = self._workflow
        targets = workflow.dag_settings.targets or {workflow.default_target}
        submitted_only = workflow.remote_execution_settings.immediate_submit
        if workflow.default_target not in targets or submitted_only or wants_report():
            return False
        # A run without the brief display renews the results, and leaves the report as it was.
        dates = (file.stat().st_mtime for file in self._outputs() if file.exists())
        if report.exists() and report.stat().st_mtime >= max(dates, default=0.0):
            return True
        command = [
            sys.executable,
            "-m",
            "snakemake",
            f"--report={report.absolute()}",
            *sys.argv[1:],
        ]
        with self._log.open("a") as log:
            failed = subprocess.call(command, cwd=workflow.rundir, stdout=log, stderr=log)
        if failed:  # the results stand without it
            say(f"warning: {report}: could not be made. The log says why")
        return not failed
