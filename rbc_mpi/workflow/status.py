"""Where each simulation of a study stands, read from its files. Nothing here changes one."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..ensemble.resuming import checkpoint_of
from ..ensemble.run import Errors
from ..ensemble.stopping import excess
from ..ensemble.storage import load
from ..errors import BlownUpError, InputError, RbcError
from ..files import is_locked, lock_of
from ..model.case import GOALS, Case
from ..plots.runs import MOST_DIFFERENCES, differing_keys, label
from ..result import Result
from .display import failure_in, was_stopped
from .jobs import catalogue, read_study
from .scheduling import JOB_NAME, queued

State = Literal["done", "waiting", "stopped", "running", "failed"]
STATES: tuple[State, ...] = ("done", "waiting", "stopped", "running", "failed")


@dataclass
class JobStatus:
    """One simulation, as ``rbc-mpi status --json`` prints it."""

    job: str
    state: State  # a job has "stopped" if it was interrupted or killed, and will resume
    tension: float | None = None  # so far, in kT/µm²
    tension_error: float | None = None
    tension_bias: float | None = None
    error_over_goal: float | None = None  # its error over the one asked for, so it ends at about 1
    cpu_seconds: float | None = None
    settings: str = ""  # those that tell it from the jobs whose names begin alike
    note: str = ""  # the cause of a failure, or why there is no estimate


def _with_estimate(status: JobStatus, path: Path, case: Case) -> bool:
    """Fill in what a result or a checkpoint holds, and say whether it is the finished job."""
    try:
        result = Result(run := load(path))
    except RbcError as error:
        status.note = str(error).removeprefix(f"{path}: ")
        status.state = "failed" if isinstance(error, InputError | BlownUpError) else status.state
        return False
    # Only a check knows the errors of a transient and of the moduli.
    sampling, errors = case.sampling, [Errors(0.0), *run.checks.values()][-1]
    of_height = result.rms_height_error / result.rms_height
    of_height = errors.rms_height if case.record.times else of_height
    over = excess(Errors(result.tension_error, of_height, errors.moduli), case)
    status.tension, status.tension_error = result.tension, result.tension_error
    status.tension_bias, status.cpu_seconds = result.tension_bias, result.cpu_seconds
    status.error_over_goal = None if not over or (sampling.min_steps and over < 0.01) else over
    same_goals = all(getattr(result.case.sampling, g) == getattr(sampling, g) for g in GOALS)
    if same_goals and not result.provisional and not result.converged:
        status.note = "it ended short of its error"
    return same_goals and not result.provisional


def _status_of(folder: Path, job: str, case: Case, settings: str, on_slurm: bool) -> JobStatus:
    result = folder / "runs" / f"{job}.h5"
    checkpoint, lock = checkpoint_of(result), lock_of(result)
    # Some cluster disks do not show a lock to other nodes, but its file shows.
    running = is_locked(lock) or (on_slurm and lock.exists())
    status = JobStatus(job, "waiting", settings=settings)
    if result.exists():
        if _with_estimate(status, result, case):
            status.state = "done"
    elif checkpoint.exists():
        status.state = "stopped"
        _with_estimate(status, checkpoint, case)
    elif lock.exists():
        status.state = "stopped"
    if running and status.state != "done":
        status.state = "running"
    elif not result.exists():
        cause = failure_in(folder / "logs" / "runs" / f"{job}.log")
        if was_stopped(cause):
            status.state = "stopped"
        elif cause:
            status.state, status.note = "failed", cause.removeprefix("error: ")
    if on_slurm and status.state == "stopped":  # it is submitted again
        status.state = "waiting"
    return status


def statuses(folder: Path) -> list[JobStatus]:
    """The simulations of the study that last ran in ``folder``, in the order of ``STATES``."""
    if not (folder / "study.json").is_file():
        raise InputError(
            f"{folder}: holds no study.json, so no study has started there. Name the folder that "
            "the key 'output' names. For a single run, use 'rbc-mpi summary OUT.h5.checkpoint'"
        )
    listed, note = catalogue(read_study(folder / "study.json")), folder / JOB_NAME
    on_slurm = note.exists() and bool(queued(note.read_text()))

    # A figure that was asked for by its file alone has runs too, and their cases are written.
    alike: dict[str, dict[str, Case]] = defaultdict(dict)
    for job, case in listed.cases.items():
        if job in listed.jobs_of["provenance"] or (folder / "cases" / f"{job}.yaml").exists():
            alike[job.rpartition("-")[0]][job] = case

    found = []
    for cases in alike.values():
        keys = differing_keys(list(cases.values()))
        for job, case in cases.items():  # of many keys, only those that are not at their defaults
            shown = keys if len(keys) <= MOST_DIFFERENCES else case.identity()
            settings = label(case, (key for key in keys if key in shown))
            found.append(_status_of(folder, job, case, settings, on_slurm))
    return sorted(found, key=lambda one: (STATES.index(one.state), one.job))
