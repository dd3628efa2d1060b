"""Failures that are reported as one message, without a traceback."""


class RbcError(Exception):
    """A run could not go on. The message says why."""

    exit_status = 1
    silent = False  # if another rank prints it


class InputError(RbcError, ValueError):
    """A setting or a file is wrong. The message names the file, the key and the cause."""

    exit_status = 2


class RunWarning(UserWarning):
    """A run finished, but its result should be read with care."""
