"""The ``rbc-mpi`` command. Each command imports what it needs only when it runs."""

import gc
import io
import os
import signal
import sys

import click

from ..ensemble.console import STOPPING
from ..errors import RbcError
from . import case_commands, fit_commands, looking_commands
from .workflow_commands import init, keep, stand_by, step

THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "GOTO")
# In the order of the manual.
COMMANDS = [*case_commands.COMMANDS, *looking_commands.COMMANDS, *fit_commands.COMMANDS]
COMMANDS += [init, keep, step, stand_by]


@click.group(
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
    invoke_without_command=True,
    no_args_is_help=True,
)
@click.option("--version", is_flag=True, help="Show the version and exit.")
def commands(version: bool) -> None:
    """Simulate a red-cell membrane on a spectrin net whose links break and reform.

    'rbc-mpi manual' opens the manual, which begins with three tutorials.
    """
    if version:  # click's own option would have every job look the version up
        from ..version import version_of

        click.echo(f"rbc-mpi, version {version_of()}")
        sys.exit()


def main() -> None:
    """Run a command, and turn foreseen failures into one message."""
    for library in THREAD_VARIABLES:  # ranks are our parallelism, and threads would fight them
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for stream in (sys.stdout, sys.stderr):  # µ and σ must not crash an ASCII terminal
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    try:
        commands(prog_name="rbc-mpi", obj=main)  # which the standby's copies call
    except (RbcError, OSError, MemoryError) as error:
        for number in STOPPING:
            signal.signal(number, signal.SIG_IGN)  # they can come twice
        if not getattr(error, "silent", False):
            for line in (str(error) or "out of memory").splitlines():
                click.echo(f"error: {line}", err=True)
        sys.exit(getattr(error, "exit_status", 1))
    finally:
        gc.freeze()  # nor need the exit search them all
