"""Failures that are reported as one message, without a traceback."""

import sys


class RbcError(Exception):
    """A foreseen failure, such as a run that could not go on. The message says why."""

    exit_status = 1
    silent = False  # if another rank prints it


class InputError(RbcError, ValueError):
    """A setting or a file is wrong. The message names the file, the key and the cause."""

    exit_status = 2


class RunWarning(UserWarning):
    """A run finished, but its result should be read with care. One is issued for each reason."""


def require_posix() -> None:
    """Refuse to simulate on Windows, which lacks the signals and file locks that a run needs."""
    if sys.platform == "win32":
        raise RbcError(
            "rbc-mpi cannot simulate on Windows itself. Install it inside WSL, the Windows "
            "Subsystem for Linux ('wsl --install')"
        )
