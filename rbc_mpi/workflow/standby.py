"""Local jobs of one rank start as copies of one process that has loaded the program already.

Importing and loading the kernels takes longer than most of a study's jobs sample. So Snakemake's
main process starts ``rbc-mpi standby`` (``cli/standby.py``), and a rule puts ``standby_client.py``
in front of its command. Each job is still Snakemake's, and has a process of its own.
"""

import os
import shlex
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from . import standby_client

AVAILABLE = sys.platform == "linux"  # on macOS, system libraries do not survive a fork


def prefix() -> str:
    """What stands before ``rbc-mpi`` in a rule's command, quoted for the shell."""
    return shlex.join([sys.executable, "-IS", standby_client.__file__]) if AVAILABLE else ""


@contextmanager
def standing_by() -> Iterator[None]:
    """Keep the process for as long as this lasts. If it cannot be had, jobs start as usual."""
    with ExitStack() as held:
        if AVAILABLE:
            with suppress(OSError):  # as when the temporary folder's path is too long for a socket
                _start(held)
        yield


def _start(held: ExitStack) -> None:
    # Only this user can enter the folder, and so only this user can hand in commands.
    address = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="rbc-mpi-")), "standby")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(address))
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-m", "rbc_mpi", "standby", str(listener.fileno())]
        # It ends when its input is closed, which happens even if this process is killed.
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, pass_fds=[listener.fileno()]
        )
    held.enter_context(process)
    os.environ[standby_client.ADDRESS] = str(address)
    held.callback(os.environ.pop, standby_client.ADDRESS, None)  # a second module may have done so
