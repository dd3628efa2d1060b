"""The ranks of a job. This is the only module that knows MPI."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import InputError, RbcError

Value = TypeVar("Value")

# How launchers tell a process the size of its job, and its place in it.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")


def _from_environment(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched_rank() -> int | None:
    """This process's rank according to its launcher, if it has one."""
    return _from_environment(RANK_VARIABLES)


class Ranks:
    """A communicator, or one process with none. All ranks make the same calls."""

    def __init__(self, communicator: Any = None, library: str = "none") -> None:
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
        return self._communicator.gather(value) or []

    def scatter(self, values: list[Value]) -> Value:
        """Rank 0's values, one to each rank."""
        if self.size == 1:
            return values[0]
        self._meet()
        return self._communicator.scatter(values if self.rank == 0 else None)

    def on_first(self, task: Callable[[], Value]) -> Value:
        """Do something on rank 0. All ranks get its value, or raise its :class:`RbcError`."""
        if self.size == 1:
            return task()
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = task()
            except RbcError as error:
                outcome = error
        self._meet()
        outcome = self._communicator.bcast(outcome)
        if isinstance(outcome, RbcError):
            raise outcome
        return outcome

    @contextmanager
    def aborting_on_failure(self) -> Iterator[None]:
        """End the whole job if this rank alone fails, for the others would wait for ever."""
        try:
            yield
        except Exception as error:
            if self.size == 1 or isinstance(error, RbcError):  # those are raised on every rank
                raise
            where = traceback.extract_tb(error.__traceback__)[-1]
            print(
                f"error: rank {self.rank} of {self.size} failed, which ends the job: "
                f"{type(error).__name__}: {error} (in {where.name}, line {where.lineno})",
                file=sys.stderr,
                flush=True,
            )
            time.sleep(0.2)  # lets the launcher pass the message on
            self._communicator.Abort(1)


def connect(expected: int | None = None) -> Ranks:
    """Join the MPI job that this process belongs to. Without a launcher, MPI is not loaded."""
    expected = expected or _from_environment(SIZE_VARIABLES)
    under_mpiexec = _from_environment(SIZE_VARIABLES[:2]) == 1
    # One rank in a plain Slurm step, or among separate runs, must not start MPI: it could abort.
    if (expected == 1 and not under_mpiexec) or (expected is None and launched_rank() is None):
        return Ranks()
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)  # a foreign launcher would abort it
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if (expected or 1) == 1:
            return Ranks()
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your site's MPI, or install the package's extra 'mpich'"
        ) from None
    vendor, version = MPI.get_vendor()
    library = f"{vendor} {'.'.join(map(str, version))}"
    advice = (
        "The launcher is missing or belongs to another MPI: use this library's own mpiexec, or "
        "'srun --mpi=pmi2'. For separate runs, pass --ranks 1"
    )
    if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor != "Open MPI":
        raise InputError(f"expected {expected} ranks under {library}, not Open MPI. {advice}")
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_SERIALIZED)
    ranks = Ranks(MPI.COMM_WORLD, library)
    if expected and ranks.size != expected:
        found = f"this process is in a job of {ranks.size} under {library}"
        raise InputError(f"expected {expected} ranks, but {found}. {advice}")
    return ranks
