"""The logger plugin ``rbc``. It prints Snakemake's own lines, unless a study diverts them."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ClassVar, TextIO

from snakemake_interface_logger_plugins.base import LogHandlerBase

PATIENCE = 10.0  # s, for the lines that are still in Snakemake's queue


class LogHandler(LogHandlerBase):
    """Snakemake gives it the usual filter and format, and calls it from a thread of its own."""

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
