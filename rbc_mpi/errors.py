"""Failures that are reported as one message, without a traceback."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


class RbcError(Exception):
    """A foreseen failure, such as a run that could not go on. The message says why."""

    exit_status = 1
    silent = False  # if another rank prints it


class InputError(RbcError, ValueError):
    """A setting or a file is wrong. The message names the file, the key and the cause."""

    exit_status = 2


class BlownUpError(RbcError):
    """A run's numbers left every bound, or its cell lost its shape. It would do so again."""


class WhichCellError(InputError):
    """Images show several cells, and none is chosen. ``plot(path)`` draws them with numbers."""

    plot: Callable[[Path], object]


class SeveralSeriesError(InputError):
    """A file has ``count`` series or stage positions, and none is chosen."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


class RunWarning(UserWarning):
    """A run finished, but its result should be read with care. One is issued for each reason."""


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each warning as the commands print their own, without Python's file and line."""
    with warnings.catch_warnings(record=True, action="always", category=RunWarning) as caught:
        yield
    for text in dict.fromkeys(str(one.message) for one in caught):
        print(f"warning: {text}", file=sys.stderr)


def require_posix() -> None:
    """Refuse to simulate on Windows, which lacks the signals and file locks that a run needs."""
    if sys.platform == "win32":
        raise RbcError(
            "rbc-mpi cannot simulate on Windows itself. Install it inside WSL, the Windows "
            "Subsystem for Linux ('wsl --install')"
        )
