"""Speaking to the user from inside Snakemake."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import RbcError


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
