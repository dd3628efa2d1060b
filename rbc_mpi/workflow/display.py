"""Speaking to the user from inside Snakemake: our own lines, and the brief display of a study.

That shows progress, warnings and errors, and sends all the rest to a log. Snakemake imports this
file for any workflow, since it holds the logger plugin ``rbc``. So it imports little.
"""

import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import Any, ClassVar, TextIO

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from ..ensemble.console import Progress
from ..errors import InputError, RbcError

CTRL_C = threading.Event()  # it is set once the user has pressed that
AFTER_CTRL_C = "Stopped. The same command resumes."
VARIABLE = "RBC_MPI_DISPLAY"
TICK_SECONDS = 1.0
# The time left follows the pace so far. Until much is done, the expected pace counts as well, with
# the weight of this share of the work.
PRIOR_SHARE = 0.1
NEARLY = 0.9  # the most of its expected time that a job counts for while it still runs
# Snakemake's own words for a failed job, which tell less than that job's log does.
RESTATED = re.compile(
    "RuleException:\nCalledProcessError|Exiting because a job|At least one job did"
)
# Snakemake does not count these as warnings, but they say why it is slow to end or goes on.
NOTICES = ("Trying to restart job", "Will exit after finishing")
LOG_TAIL = 20_000  # bytes of a log that are searched for the cause of a failure
STOPPED = re.compile(
    r"^error: stopped by SIG"  # a run that saved itself at a signal
    r"|^KeyboardInterrupt$|^Aborted!$"  # Ctrl-C while a job was starting
    r"|error: \*\*\* (JOB|STEP) .* CANCELLED AT "  # Slurm, at a time limit or a preemption
)


class LogHandler(LogHandlerBase):
    """The plugin. It prints Snakemake's own lines: into ``log``, while a display has set that."""

    writes_to_stream, writes_to_file = True, False
    has_filter = has_formatter = needs_rulegraph = False
    log: ClassVar[TextIO | None] = None

    def emit(self, record: logging.LogRecord) -> None:
        terminal = sys.stdout if self.common_settings.stdout else sys.stderr
        if text := self.format(record):
            print(text, file=LogHandler.log or terminal, flush=True)


def say(*lines: str) -> None:
    """Print for the user, whatever Snakemake's ``--quiet`` says."""
    for line in lines:
        print(line, file=sys.stderr, flush=True)


@contextmanager
def one_message() -> Iterator[None]:
    """End the process with the message of a foreseen failure."""
    try:
        yield
    except RbcError as error:
        say(*(f"error: {line}" for line in str(error).splitlines()))
        os._exit(error.exit_status)  # Snakemake would add a traceback to any exception
    except KeyboardInterrupt:
        say(AFTER_CTRL_C)
        os._exit(128 + signal.SIGINT)


def was_stopped(line: str) -> bool:
    """Whether this line of a job's log says that the job was ended from outside."""
    return bool(STOPPED.search(line))


def failure_in(log: Path) -> str:
    """The line of a job's log that says why it failed, or '' if there is none."""
    with suppress(OSError):
        lines = log.read_bytes()[-LOG_TAIL:].decode(errors="replace").strip().splitlines()
        if ours := [line for line in lines if line.startswith("error: ")]:
            return ours[0]
        if stopped := list(filter(was_stopped, lines)):
            return stopped[0]
        if any("Traceback (most recent" in line or "error" in line.lower() for line in lines[-30:]):
            return "" if lines[-1].startswith("warning: ") else lines[-1]
    return ""


def is_brief(settings: Any) -> bool:
    """Whether to use the brief display, given Snakemake's output settings."""
    chosen = os.environ.get(VARIABLE, "").strip().lower()
    if chosen not in ("", "brief", "full"):
        raise InputError(f"{VARIABLE}: must be 'brief' or 'full', not {chosen[:40]!r}")
    if settings.verbose or settings.printshellcmds or set(settings.log_handler_settings) != {"rbc"}:
        return False
    return chosen == "brief" if chosen else sys.stderr.isatty()


def duration(seconds: float) -> str:
    """A rough time, in the unit that suits it."""
    for length, unit in [(3600, "h"), (60, "min")]:
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(1, round(seconds) if seconds < 15 else 5 * round(seconds / 5))} s"


class Pace:
    """The share of a workflow that is done, and the time that is left.

    Args:
        expected: The CPU seconds that each job is expected to take, by its number.
        cores: How many jobs can run at once.
    """

    def __init__(self, expected: Mapping[int, float], cores: int) -> None:
        self.expected, self._cores = expected, cores
        self.started: dict[int, float] = {}  # when, in seconds since the workflow began
        self.finished: set[int] = set()

    def at(self, now: float) -> tuple[float, float]:
        """The share that is done, and the seconds left, this many seconds after the start."""
        left = [
            seconds - min(now - self.started.get(job, now), NEARLY * seconds)
            for job, seconds in self.expected.items()
            if job not in self.finished
        ]
        total = sum(self.expected.values())
        done, prior = total - sum(left), PRIOR_SHARE * total
        seconds_each = (now + prior / self._cores) / (done + prior)
        return done / total, max([sum(left) * seconds_each, *left])


class Display:
    """Takes the place of Snakemake's own output while its jobs run."""

    def __init__(self) -> None:
        self._progress = Progress(True, "starting")
        self._pace = Pace({}, 1)
        self._said: set[str] = set()
        self._began = time.monotonic()

    def _say_once(self, line: str) -> None:
        """Several tables can warn of one run, and Snakemake repeats its errors at the end."""
        if line not in self._said and not CTRL_C.is_set():
            self._said.add(line)
            self._progress.say(line)

    def hear(self, record: Any) -> None:
        """Follow the jobs by what Snakemake logs, and pass warnings and errors on."""
        event = getattr(record, "event", None)
        if event == LogEvent.JOB_INFO:
            self._pace.started[record.jobid] = time.monotonic() - self._began
        elif event == LogEvent.JOB_FINISHED:
            self._pace.finished.add(record.job_id)
        elif event == LogEvent.JOB_ERROR:
            self._say_why([Path(log) for log in record.log], record.rule_msg)
        elif event != LogEvent.GROUP_ERROR:
            text, warns = record.getMessage(), record.levelno >= logging.WARNING
            if text.startswith(NOTICES) or (warns and not RESTATED.search(text)):
                self._say_once(text)

    def _say_why(self, logs: list[Path], message: str | None) -> None:
        """Say why a job ended unfinished. A time limit is routine on a cluster, and no error."""
        causes, where = list(map(failure_in, logs)), " and ".join(map(str, logs))
        if any(map(was_stopped, causes)):
            self._say_once(f"A job was stopped before its end. Its log is {where}")
        elif logs and not any([*causes, message]):
            self._say_once(f"A job ended unfinished, and {where} does not say why")
        else:
            self._say_once(f"error: a job failed, and its log is {where}")
            for line in filter(None, [*causes, message]):
                self._say_once(line)

    def _show(self, final: bool = False) -> None:
        share, left = self._pace.at(time.monotonic() - self._began)
        text = f"{len(self._pace.finished)} of {len(self._pace.expected)} jobs done"
        ahead = "" if final else f", about {duration(left)} left"
        self._progress.update(share, text + ahead, final)

    @contextmanager
    def following(self, pace: Pace) -> Iterator[None]:
        """Show progress for as long as this lasts."""
        self._pace, self._began, ended = pace, time.monotonic(), threading.Event()

        def tick() -> None:
            while not ended.wait(TICK_SECONDS):
                self._show()

        clock = threading.Thread(target=tick, daemon=True)
        with self._progress:
            clock.start()
            yield
            ended.set()
            clock.join()
            self._show(final=True)

    @contextmanager
    def diverting_to(self, path: Path) -> Iterator[None]:
        """Send what Snakemake would print to this log, for as long as this lasts.

        What jobs write to standard error is taken in too, or it would be drawn over the bar.
        """

        def relay() -> None:
            with os.fdopen(source, errors="replace") as lines, suppress(ValueError):  # log closed
                for line in lines:
                    print(line.rstrip(), file=log, flush=True)
                    self._say_once(line.rstrip())

        path.parent.mkdir(parents=True, exist_ok=True)
        log = LogHandler.log = path.open("a", encoding="utf-8", errors="backslashreplace")
        terminal = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
        source, sink = os.pipe()
        reader = threading.Thread(target=relay, daemon=True)
        reader.start()
        os.dup2(sink, 2)
        os.close(sink)
        with log, terminal, redirect_stderr(terminal):
            try:
                yield
            finally:
                LogHandler.log = None
                os.dup2(terminal.fileno(), 2)
                reader.join(TICK_SECONDS)  # a job that outlives Snakemake keeps the pipe open
