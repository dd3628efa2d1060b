"""The brief display of a workflow: progress, warnings and errors, with all the rest in a log."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import Any, TextIO

from ..ensemble.progress import Progress
from ..errors import InputError
from .logger import CTRL_C, LogHandler
from .status import failure_in, was_stopped

VARIABLE = "RBC_MPI_DISPLAY"
TICK_SECONDS = 1.0
# The time left follows the pace so far. Until much is done, the expected pace counts as well, with
# the weight of this share of the work.
PRIOR_SHARE = 0.1
NEARLY = 0.9  # the most of its expected time that a job counts for while it still runs
# Snakemake's own words for a failed job, which tell less than that job's log does.
RESTATED = ("RuleException:\nCalledProcessError", "Exiting because a job", "At least one job did")
# Snakemake does not count these as warnings, but they say why it is slow to end or goes on.
NOTICES = ("Trying to restart job", "Will exit after finishing")


def is_brief(settings: Any) -> bool:
    """Whether to use the brief display, given Snakemake's output settings."""
    chosen = os.environ.get(VARIABLE, "").strip().lower()
    if chosen not in ("", "brief", "full"):
        raise InputError(f"{VARIABLE}: must be 'brief' or 'full', not {chosen[:40]!r}")
    other_loggers = set(settings.log_handler_settings) - {"rbc"}
    wants_more = settings.verbose or settings.printshellcmds or other_loggers
    return not wants_more and (chosen == "brief" if chosen else sys.stderr.isatty())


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

    def __init__(self, log: Path) -> None:
        self._log, self._progress = log, Progress(True, "starting")
        self._pace: Pace | None = None
        self._said: set[str] = set()
        self._began, self._ended = time.monotonic(), threading.Event()

    def _say_once(self, line: str) -> None:
        """Several tables can warn of one run, and Snakemake repeats its errors at the end."""
        if line not in self._said and not CTRL_C.is_set():
            self._said.add(line)
            self._progress.say(line)

    def _hear(self, record: Any) -> None:
        """Follow the jobs, and pass warnings and errors on."""
        event, now = str(getattr(record, "event", "")), time.monotonic() - self._began
        if self._pace and event == "job_info":
            self._pace.started[record.jobid] = now
        elif self._pace and event == "job_finished":
            self._pace.finished.add(record.job_id)
        elif event == "job_error":
            self._say_why([Path(log) for log in record.log], record.rule_msg)
        elif event != "group_error":
            text, warns = record.getMessage(), record.levelno >= logging.WARNING
            if text.startswith(NOTICES) or (warns and not text.startswith(RESTATED)):
                self._say_once(text)

    def _say_why(self, logs: list[Path], message: str | None) -> None:
        """Say why a job ended unfinished. A time limit is routine on a cluster, and no error."""
        causes, where = list(map(failure_in, logs)), " and ".join(map(str, logs))
        if any(map(was_stopped, causes)):
            self._say_once(f"A job was stopped before its end. Its log is {where}")
            return
        if logs and not any([*causes, message]):  # a retry may have emptied the log already
            self._say_once(f"A job ended unfinished, and {where} does not say why")
            return
        self._say_once(f"error: a job failed, and its log is {where}")
        for line in filter(None, [*causes, message]):
            self._say_once(line)

    def _show(self, pace: Pace, final: bool = False) -> None:
        share, left = pace.at(time.monotonic() - self._began)
        text = f"{len(pace.finished)} of {len(pace.expected)} jobs done"
        ahead = "" if final else f", about {duration(left)} left"
        self._progress.update(share, text + ahead, final)

    @contextmanager
    def following(self, pace: Pace) -> Iterator[None]:
        """Show progress for as long as this lasts."""

        def tick() -> None:
            while not self._ended.wait(TICK_SECONDS):
                self._show(pace)

        self._pace, self._began = pace, time.monotonic()
        clock = threading.Thread(target=tick, daemon=True)
        with self._progress:
            clock.start()
            try:
                yield
            finally:
                self._ended.set()
                clock.join()
                LogHandler.catch_up()
                self._show(pace, final=True)

    @contextmanager
    def _relaying_jobs(self, log: TextIO) -> Iterator[None]:
        """Take in what jobs write to standard error, or it would be drawn over the progress bar."""

        def relay(source: int) -> None:
            with os.fdopen(source, errors="replace") as lines, suppress(ValueError):  # log closed
                for line in lines:
                    print(line.rstrip(), file=log, flush=True)
                    self._say_once(line.rstrip())

        sys.stderr.flush()
        terminal = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
        source, sink = os.pipe()
        reader = threading.Thread(target=relay, args=[source], daemon=True)
        reader.start()
        os.dup2(sink, 2)
        os.close(sink)
        with terminal, redirect_stderr(terminal):
            try:
                yield
            finally:
                os.dup2(terminal.fileno(), 2)
                reader.join(TICK_SECONDS)  # a job that outlives Snakemake keeps the pipe open

    @contextmanager
    def in_place_of_snakemakes(self, logger: LogHandler) -> Iterator[None]:
        """Send what Snakemake would print to the log, for as long as this lasts."""
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with (
            self._log.open("a", encoding="utf-8", errors="backslashreplace") as log,
            self._relaying_jobs(log),
            logger.diverted(log, self._hear),
        ):
            yield
