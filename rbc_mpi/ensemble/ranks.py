"""The ranks of a job. This is the only module that knows MPI."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ..errors import InputError, RbcError, require_posix

Value = TypeVar("Value")

# How launchers tell a process the size of its job, and its place in it.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # Open MPI's and MPICH's own
# Open MPI binds each job's ranks to the first cores, so jobs side by side would share those. These
# variables of its versions 4 and 5 are what its flag '--bind-to none' sets.
UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def _from_environment(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched_rank() -> int | None:
    """This process's rank according to its launcher, if it has one."""
    return _from_environment(RANK_VARIABLES)


def _can_reach_other_ranks() -> bool:
    """Whether a launcher has offered MPI a way to them. Plain ``srun`` only numbers its tasks."""
    return _from_environment(RANK_VARIABLES[:-1]) is not None


def _typed_in_a_slurm_step() -> bool:
    """Whether this process was started by hand, from the shell of ``salloc`` or ``srun --pty``.

    That shell is one task of its step, and the other tasks will never start MPI. A job that is
    launched from the shell inherits its variables, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _from_environment(MPIEXEC_VARIABLES):
        return False
    with suppress(OSError):  # it has no terminal
        os.close(os.open("/dev/tty", os.O_RDONLY))
        if os.getpgrp() != os.getsid(0):  # the process group that a prompt gives a command
            return True
    return not _can_reach_other_ranks()


def _leave_the_first_cores() -> None:
    """Undo Open MPI 4's binding of one or two ranks to cores 0 and 1, unless it was asked for."""
    of_binding = "OMPI_MCA_hwloc_base_", "OMPI_MCA_rmaps_"
    chosen = any(name.startswith(of_binding) for name in os.environ)
    few = _from_environment(MPIEXEC_VARIABLES) in (1, 2)
    if "OMPI_MCA_orte_bound_at_launch" in os.environ and few and not chosen:
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))  # those of the launcher


def _load_mpi() -> Any:
    """mpi4py's module, with MPI not yet started, since another MPI's launcher would abort that."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def slurm_launcher() -> str:
    """How ``srun`` starts a job under the MPI library in use. Open MPI 5 has no PMI-2."""
    try:
        vendor, version = _load_mpi().get_vendor()
    except (ImportError, RuntimeError):  # the job itself will say so
        vendor = None
    return f"srun --mpi={'pmix' if vendor == 'Open MPI' and version[0] >= 5 else 'pmi2'}"


class Ranks:
    """A communicator, or one process with none. All ranks make the same calls."""

    def __init__(self, communicator: Any = None, library: str = "none") -> None:
        if communicator:
            from mpi4py.util import pkl5

            # Before MPI 4, a message ends at 2 GB, and a large run's replicas hold more than that.
            self._any_size = pkl5.Intracomm(communicator)
        self._communicator, self.library = communicator, library
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1

    def _meet(self) -> None:
        """Wait for all ranks without spinning, which would take a core from other jobs."""
        request, pause = self._communicator.Ibarrier(), 2e-5
        while not request.Test():
            time.sleep(pause)
            pause = min(1.3 * pause, 2e-3)

    def share(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        self._meet()
        return self._communicator.allgather(value)

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on rank 0, and nothing on the others."""
        if self.size == 1:
            return [value]
        self._meet()
        return self._any_size.gather(value) or []

    def scatter(self, values: list[Value]) -> Value:
        """Rank 0's values, one to each rank."""
        if self.size == 1:
            return values[0]
        self._meet()
        return self._any_size.scatter(values if self.rank == 0 else None)

    def on_first(
        self, task: Callable[[], Value], for_others: Callable[[Value], Value] = lambda whole: whole
    ) -> Value:
        """Do something on rank 0. All ranks get its value, or raise its :class:`RbcError`.

        ``for_others`` gives the part of the value that the other ranks need.
        """
        if self.size == 1:
            return task()
        value: Any = None
        message: Any = None
        if self.rank == 0:
            try:
                value = task()
                message = for_others(value)
            except RbcError as error:
                message = error
        self._meet()
        message = self._any_size.bcast(message)
        if isinstance(message, RbcError):
            raise message
        return value if self.rank == 0 else message

    @contextmanager
    def aborting_on_failure(self) -> Iterator[None]:
        """End the whole job if this rank alone fails, for the others would wait for ever."""
        try:
            yield
        except Exception as error:
            if self.size == 1 or isinstance(error, RbcError):  # those are raised on every rank
                raise
            where = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} (in {where.name}, line {where.lineno})"
            failed = f"rank {self.rank} of {self.size} failed, which ends the job"
            print(f"error: {failed}: {cause}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # lets the launcher pass the message on
            self._communicator.Abort(1)


def connect(asked: int | None = None, in_python: bool = False) -> Ranks:
    """Join the MPI job that this process belongs to. Without a launcher, MPI is not loaded.

    ``asked`` is the number of ranks that the user insists on; by default, the launcher says.
    ``in_python`` is for a script or a notebook, as against the command.
    """
    require_posix()
    _leave_the_first_cores()
    if not asked and _typed_in_a_slurm_step():
        return Ranks()
    expected = asked or _from_environment(SIZE_VARIABLES)
    # A notebook is often one task of a larger step. If it finds no other ranks, it works alone.
    may_be_alone = in_python and not asked and not _can_reach_other_ranks()
    under_mpiexec = _from_environment(MPIEXEC_VARIABLES) == _from_environment(SIZE_VARIABLES) == 1
    # One rank in a Slurm step, or among separate runs, must not start MPI: it could abort.
    if (expected == 1 and not under_mpiexec) or (expected is None and launched_rank() is None):
        return Ranks()
    try:
        MPI = _load_mpi()
    except (ImportError, RuntimeError) as error:
        if (expected or 1) == 1 or may_be_alone:
            return Ranks()
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your site's MPI, or install the package's extra 'mpich'"
        ) from None
    vendor, version = MPI.get_vendor()
    library = f"{vendor} {'.'.join(map(str, version))}"
    advice = (
        "The launcher is missing or belongs to another MPI: use this library's own mpiexec, or "
        f"'{slurm_launcher()}'. For separate runs, pass {'ranks=1' if in_python else '--ranks 1'}"
    )
    if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor != "Open MPI":
        raise InputError(f"expected {expected} ranks under {library}, not Open MPI. {advice}")
    if not MPI.Is_initialized():
        # MPICH 5 publishes its UCX address with stray bytes of memory. Now and then that message
        # overflows Slurm's PMI, and a job on several nodes hangs until its time limit. So choose
        # OFI in an MPICH that has both transports, as that of the extra 'mpich' has.
        build = MPI.Get_library_version().splitlines()
        device = next((line for line in build if line.startswith("MPICH Device")), "")
        if "SLURM_STEP_ID" in os.environ and "ofi" in device and "ucx" in device:
            os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
        MPI.Init_thread(MPI.THREAD_SERIALIZED)
    ranks = Ranks(MPI.COMM_WORLD, library)
    if expected and ranks.size != expected:
        found = f"this process is in a job of {ranks.size} under {library}"
        if not may_be_alone:
            raise InputError(f"expected {expected} ranks, but {found}. {advice}")
        print(f"warning: Slurm started {expected} tasks, but {found}. {advice}", file=sys.stderr)
    return ranks
