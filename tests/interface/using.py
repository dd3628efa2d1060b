"""What the tests of the whole interface share."""

import shlex

from click.testing import CliRunner

from rbc_mpi import RbcError
from rbc_mpi.cli import commands

NET = {  # the manual's example
    "format_version": 1,
    "box": [0.3, 0.3],
    "anchors": [[0, 0], [0.15, 0.15]],
    "links": [[0, 1, 0, 0], [0, 1, -1, 0], [0, 1, 0, -1], [0, 1, -1, -1]],
}


def command(line):
    """Run a command line in this process, which saves a start-up, and return what it printed.

    A refusal is raised as the RbcError that `main` would print.
    """
    done = CliRunner().invoke(commands, shlex.split(line), "", catch_exceptions=False)
    if done.exit_code:
        raise RbcError(done.stderr)
    return done


def keys_in(settings):
    """Every key of nested settings, as `known_keys` lists them."""
    for item in settings if isinstance(settings, list) else ():
        yield from keys_in(item)
    for name, value in settings.items() if isinstance(settings, dict) else ():
        yield (name,)
        yield from ((name, *key) for key in keys_in(value))
