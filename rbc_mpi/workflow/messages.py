"""Speaking to the user from inside Snakemake."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import RbcError
from .logger import LogHandler

CTRL_C = threading.Event()  # it is set once the user has pressed that
STOPPED = "Stopped. The same command resumes."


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
