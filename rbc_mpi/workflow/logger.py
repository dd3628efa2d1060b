"""Speaking to the user from inside Snakemake: our own lines, and the logger plugin ``rbc``."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ClassVar, TextIO

from snakemake_interface_logger_plugins.base import LogHandlerBase

from ..errors import RbcError

CTRL_C = threading.Event()  # it is set once the user has pressed that
STOPPED = "Stopped. The same command resumes."
PATIENCE = 10.0  # s, for the lines that are still in Snakemake's queue


class LogHandler(LogHandlerBase):
    """Prints Snakemake's own lines, unless a study diverts them.

    Snakemake gives it the usual filter and format, and calls it from a thread of its own.
    """

    writes_to_stream, writes_to_file = True, False
    has_filter = has_formatter = needs_rulegraph = False
    current: ClassVar["LogHandler | None"] = None

    def __post_init__(self) -> None:
        LogHandler.current = self
        self._stream: TextIO = sys.stdout if self.common_settings.stdout else sys.stderr
        self._listener: Callable[[logging.LogRecord], None] | None = None

    def handle(self, record: logging.LogRecord) -> bool:
        """A listener gets every record, even one that ``--quiet`` hides."""
        if reached := getattr(record, "reached", None):
            return bool(reached.set())
        if self._listener:
            self._listener(record)
        return bool(super().handle(record))

    def emit(self, record: logging.LogRecord) -> None:
        if text := self.format(record):
            print(text, file=self._stream, flush=True)

    @classmethod
    def catch_up(cls) -> None:
        """Wait until all that Snakemake has logged so far has been handled."""
        if cls.current:
            reached = threading.Event()
            logging.getLogger("snakemake.logging").critical("", extra={"reached": reached})
            reached.wait(PATIENCE)

    @contextmanager
    def diverted(
        self, log: TextIO, listener: Callable[[logging.LogRecord], None]
    ) -> Iterator[None]:
        """For as long as this lasts, write to a log and tell a listener."""
        self.catch_up()
        terminal, self._stream, self._listener = self._stream, log, listener
        try:
            yield
        finally:
            self.catch_up()
            self._stream, self._listener = terminal, None


def say(text: str) -> None:
    """Print a line for the user, whatever Snakemake's ``--quiet`` says."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def one_message() -> Iterator[None]:
    """End the process with the message of a foreseen failure."""
    try:
        yield
    except RbcError as error:
        for line in str(error).splitlines():
            say(f"error: {line}")
        os._exit(error.exit_status)  # Snakemake would add a traceback to any exception
    except KeyboardInterrupt:
        say(STOPPED)
        os._exit(128 + signal.SIGINT)


@contextmanager
def until_ctrl_c() -> Iterator[None]:
    """End with one plain line after Ctrl-C, which Snakemake would report as a failed job."""

    def interrupt(*_: object) -> None:
        CTRL_C.set()
        raise KeyboardInterrupt

    # It is left alone if it is ignored, as under nohup, or if another module's study watches it.
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if watching := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (Exception, KeyboardInterrupt):
        if not (watching and CTRL_C.is_set()):
            raise
        LogHandler.catch_up()
        say(STOPPED)
        raise SystemExit(128 + signal.SIGINT) from None
