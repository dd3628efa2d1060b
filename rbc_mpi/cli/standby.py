"""The process that stands by for a workflow's one-rank jobs, and forks a copy for each.

``workflow/standby.py`` says why, and ``workflow/standby_client.py`` is the other end.
"""

import gc
import io
import marshal
import os
import select
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import rbc_mpi

from ..ensemble.provenance import git_commit
from ..ensemble.sampler import Sampler
from ..model.case import load_case
from ..planning.plan import make_plan
from ..plots import style
from ..settings.units import convert
from ..study.products import PARTS

# What the commands import when they run. Anything else is imported by the job that needs it.
OURS = ("api", "ensemble.runner", "ensemble.worker", "study.steps")
LIBRARIES = ("pandas", "scipy.optimize", "scipy.special")
# Between them, these use every kernel of the fast schemes.
EXAMPLES = {"fsbd": {"p": 0.5, "k_d": 10}, "fmc": {"p": 0.5}}


def _load_modules() -> None:
    for name in (*OURS, *PARTS):
        import_module(f"rbc_mpi.{name}")
    for name in LIBRARIES:
        import_module(name)
    _ = git_commit(), rbc_mpi.__version__, convert(1, "nm", "µm")  # each is slow only once
    with style.journal_style():  # matplotlib loads its fonts and its parser of formulas on use
        figure, (axes,) = style.panels(1, 1)
        axes.set(xlabel="$k$", xscale="log")
        figure.set_layout_engine("none")
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)


def _die_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _become_the_job(connection: socket.socket, main: Callable[[], None]) -> NoReturn:
    status = 1
    try:
        for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(stream, number)
            os.close(stream)
        # The standby's own streams remember what kind of file they were opened on.
        sys.stdout, sys.stderr = (os.fdopen(number, "w", buffering=1) for number in (1, 2))
        folder, environment, sys.argv = marshal.load(connection.makefile("rb"))
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        connection.sendall(b"%d\n" % os.getpid())
        threading.Thread(target=_die_with, args=[connection], daemon=True).start()
        main()
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(end.code is not None)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            connection.sendall(b"%d\n" % status)
        os._exit(0)  # the rest of the stack is the standby's


def serve(listener: socket.socket, main: Callable[[], None]) -> None:
    """Run ``main`` in a new process for each connection, until standard input is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and for the jobs
    _load_modules()
    cases = (load_case({"method": method, "links": links}) for method, links in EXAMPLES.items())
    unloaded = [Sampler(case, make_plan(case)) for case in cases]
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        # Compiling is left to the jobs, so that it goes on side by side and holds no other job up.
        for sampler in [one for one in unloaded if one.is_compiled()]:
            sampler.compile()
            unloaded.remove(sampler)
        gc.freeze()  # or each job's collector would touch, and so copy, all that is loaded
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                listener.close()
                _become_the_job(connection, main)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                continue
    listener.close()
    with suppress(ChildProcessError):
        while True:
            os.wait()
