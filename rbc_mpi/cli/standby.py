"""The process that stands by for a workflow's one-rank jobs, and forks a copy for each.

``workflow/standby.py`` is the other end, and says why. The imports here are what the jobs need.
Anything else is imported by the job that needs it.
"""

import gc
import io
import marshal
import multiprocessing
import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import pandas  # noqa: F401
import scipy.optimize  # noqa: F401

from ..ensemble.replicas import Sampler
from ..ensemble.resuming import git_commit
from ..fingerprint import sampling_code
from ..model.case import load_case
from ..planning.plan import make_plan
from ..plots.style import journal_style, panels
from ..settings.units import convert
from ..version import version_of
from ..workflow import steps  # noqa: F401

# Between them, these use every kernel of the fast schemes.
EXAMPLES = {"fsbd": {"p": 0.5, "k_d": 10}, "fmc": {"p": 0.5}}


def _do_what_is_slow_only_once() -> None:
    _ = git_commit(), version_of(), convert(1, "nm", "µm"), [*map(sampling_code, EXAMPLES)]
    with journal_style():  # matplotlib loads its fonts and its parser of formulas on use
        figure, (axes,) = panels(1, 1)
        axes.set(xlabel="$k$", xscale="log")
        figure.set_layout_engine("none")
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)


def _die_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _be_the_job(
    listener: socket.socket, connection: socket.socket, main: Callable[[], None]
) -> None:
    listener.close()
    for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    # The standby's own streams remember what kind of file they were opened on.
    sys.stdin = os.fdopen(0)
    sys.stdout, sys.stderr = os.fdopen(1, "w", buffering=1), os.fdopen(2, "w", buffering=1)
    folder, environment, sys.argv = marshal.load(connection.makefile("rb"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    connection.sendall(b"%d\n" % os.getpid())
    threading.Thread(target=_die_with, args=[connection], daemon=True).start()
    try:
        main()
    except SystemExit as end:  # as every command ends, unless it crashes
        status = end.code or 0
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        status = 1
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(f"{status}\n".encode())


def serve(descriptor: int, main: Callable[[], None]) -> None:
    """Run ``main`` in a new process for each connection, until standard input is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and for the jobs
    _do_what_is_slow_only_once()
    cases = (load_case({"method": method, "links": links}) for method, links in EXAMPLES.items())
    unloaded = [Sampler(case, make_plan(case)) for case in cases]
    with socket.socket(fileno=descriptor) as listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            # Jobs do the compiling, so that it goes on side by side and holds no other job up.
            for sampler in [one for one in unloaded if one.is_compiled()]:
                sampler.compile()
                unloaded.remove(sampler)
            gc.freeze()  # or each job's collector would touch, and so copy, all that is loaded
            with listener.accept()[0] as connection:
                job = (listener, connection, main)
                multiprocessing.get_context("fork").Process(target=_be_the_job, args=job).start()
