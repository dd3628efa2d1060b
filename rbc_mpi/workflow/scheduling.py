"""What jobs ask of the scheduler, and following them on Slurm where its plugin would lose them."""

import asyncio
import math
import operator
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..ensemble.ranks import slurm_launcher
from ..errors import RbcError
from ..files import write_whole
from ..fitting.settings import Options
from ..imaging.formats import holds_images
from ..model.case import Case
from ..planning.plan import check_memory, cpu_seconds_needed, memory_needed
from ..settings.sections import SettingError
from ..study.settings import Launch, Slurm
from ..study.sweeps import plan_of
from . import standby
from .display import say
from .jobs import Record

# The CPU seconds that earn a job another rank. A rank costs a second to start, and on a cluster
# a wait in the queue as well.
SECONDS_PER_RANK = {"local": 20, "cluster": 120}
SNAKEMAKE_MB = 300  # it runs inside each cluster job
FILM_SECONDS = 300
GROUP, FITS = "small", "fits"  # Snakemake's groups of short one-rank simulations, and of short fits
MOST_IN_GROUP = 25
# What stands before ``rbc-mpi`` in the command of a local job of one rank.
QUICK_START = shlex.join([sys.executable, "-IS", standby.__file__]) if standby.AVAILABLE else ""

IN_USE = "RBC_MPI_SLURM_CONF"  # set under Slurm's plugin and in its jobs, to SLURM_CONF or to ''
JOB_NAME = "logs/slurm-job-name"  # where a study notes what its last Snakemake called its jobs
CLUSTER_KEYS = ("cluster", "clusters", "slurm_cluster")  # resources that name another queue
PATIENCE = 3600  # seconds without an answer from squeue, after which Snakemake gives up
POLL_SECONDS = 10


@dataclass(frozen=True)
class Request:
    """``None`` leaves a resource unset. The names are Snakemake's and its Slurm plugin's."""

    ranks: int | str  # text on a cluster, or Snakemake would add it up over a group
    threads: int
    launch: str  # what stands before the command, quoted for the shell
    group: str | None = None
    mpi: str | None = None
    tasks: int | None = None
    cpus_per_task: int | None = None
    nodes: int | None = None
    runtime: int | None = None  # minutes
    mem_mb_per_cpu: int | None = None
    slurm_account: str | None = None
    slurm_partition: str | None = None
    slurm_extra: str | None = None


def _launch(command: str | None, ranks: int) -> str:
    try:
        words = shlex.split(command or (slurm_launcher() if IN_USE in os.environ else "mpiexec"))
    except ValueError as error:
        raise SettingError("launcher", str(error)) from None
    if not words or not shutil.which(words[0]):
        raise SettingError("launcher", f"no program '{''.join(words[:1])}' was found")
    return shlex.join([*words, "-n", str(ranks)])


def _minutes(seconds: float) -> float:
    """The time to ask for a job that is expected to take this long: four times it, and a minute."""
    return 1 + 4 * seconds / 60


def _longest_in_group(slurm: Slurm) -> int:
    """The most minutes that a job may ask for and still share a submission.

    Under a short ``max_minutes`` it is lower, so that about ten jobs still fit into one.
    """
    return min(math.ceil(_minutes(SECONDS_PER_RANK["cluster"])), max(2, slurm.max_minutes // 10))


def group_size(slurm: Slurm) -> int:
    """The most short jobs in one submission. Snakemake adds up their times."""
    return max(1, min(MOST_IN_GROUP, slurm.max_minutes // _longest_in_group(slurm)))


class Demand:
    """One case's needs. Making it refuses a case that cannot run."""

    def __init__(self, case: Case, settings: Launch) -> None:
        self._case, self._plan, self._settings = case, plan_of(case), settings
        self.seconds = cpu_seconds_needed(case, self._plan)

    def _ranks(self, seconds_per_rank: float, cores: int | None) -> int:
        """At most one for each replica and each core. With no MPI at hand, there is one."""
        settings = self._settings
        if cores and not (settings.ranks or settings.launcher or shutil.which("mpiexec")):
            return 1
        asked = settings.ranks or 1 + int(self.seconds / seconds_per_rank)
        return min(asked, self._plan.replicas, cores or asked)

    def locally(self, cores: int, study_seconds: float) -> Request:
        """A job is split only if it would take half of one core's share of the whole study.

        The local scheduler counts threads, not tasks.
        """
        check_memory(self._case, self._plan)
        settings = self._settings
        ranks = self._ranks(max(SECONDS_PER_RANK["local"], study_seconds / (2 * cores)), cores)
        if ranks == 1 and (settings.ranks or 1) == 1 and not settings.launcher:
            return Request(1, 1, QUICK_START)
        return Request(ranks, ranks, _launch(settings.launcher, ranks))

    def on_cluster(self, attempt: int, cores: int | None = None) -> Request:
        """Slurm counts tasks. Other executors count threads, and allow at most ``cores``."""
        most = None if IN_USE in os.environ else cores or self._plan.replicas
        ranks = self._ranks(SECONDS_PER_RANK["cluster"], most)
        memory = memory_needed(self._case, self._plan) / 1e6
        return _submission(self._settings, GROUP, ranks, self.seconds, memory, attempt)

    def of_slurm(self) -> tuple[int, int, int, bool]:
        """Its ranks there, and then what :func:`_size` gives for a first attempt."""
        ranks = self._ranks(SECONDS_PER_RANK["cluster"], None)
        memory = memory_needed(self._case, self._plan) / 1e6
        return ranks, *_size(self._settings.slurm, ranks, self.seconds, memory, 1)


def asked_of_slurm(demands: Iterable[Demand], in_a_group: int) -> str:
    """What these simulations would ask for, in a sentence."""
    ranks, minutes, megabytes, small = zip(*(one.of_slurm() for one in demands), strict=True)
    submissions = small.count(False) + math.ceil(sum(small) / in_a_group)
    hours = sum(map(operator.mul, ranks, minutes)) / 60
    return (
        f"On Slurm they would ask for {hours:.1f} core-hours, in {submissions} or more "
        f"submissions. One asks for up to {max(ranks)} × {max(megabytes)} MB, "
        f"and up to {max(minutes)} min."
    )


def fit_on_cluster(options: Options, settings: Launch, attempt: int) -> Request:
    """What one sample's fit asks for. Reading its files and its posterior's steps take the time."""
    table = Path(options.table)
    files = [*map(Path, options.files), *(table.iterdir() if table.is_dir() else ())]
    size = sum(file.stat().st_size for file in files if file.is_file()) / 1e6
    seconds = 10 + size + options.posterior / 20
    megabytes = 400 + 30 * size
    if holds_images(table):  # whose frames are read one by one, and whose cells are not yet counted
        seconds, megabytes = seconds + FILM_SECONDS, 2000
    return _submission(settings, FITS, 1, seconds, megabytes, attempt)


def _size(
    slurm: Slurm, ranks: int, seconds: float, megabytes: float, attempt: int
) -> tuple[int, int, bool]:
    """The minutes, the MB for each rank, and whether the job is so small as to share a submission.

    A retry asks for twice the time, if allowed.
    """
    first = _minutes(seconds / ranks)
    small = ranks == 1 and first <= _longest_in_group(slurm)
    limit = slurm.max_minutes // group_size(slurm) if small else slurm.max_minutes
    memory = math.ceil((1.3 * megabytes + SNAKEMAKE_MB) * 1.25 ** (attempt - 1))
    return min(limit, math.ceil(first * 2 ** (attempt - 1))), memory, small


def _submission(
    settings: Launch, group: str, ranks: int, seconds: float, megabytes: float, attempt: int
) -> Request:
    slurm = settings.slurm
    minutes, memory, small = _size(slurm, ranks, seconds, megabytes, attempt)
    request = Request(
        str(ranks),
        1 if IN_USE in os.environ else ranks,
        _launch(settings.launcher, ranks) if ranks > 1 else "",
        group=group if small else None,
        runtime=minutes,
        mem_mb_per_cpu=memory,
        slurm_account=slurm.account,
        slurm_partition=slurm.partition,
    )
    if IN_USE not in os.environ:
        return request
    if ranks == 1:  # with an empty `mpi`, the plugin starts no srun, which would lack SLURM_CONF
        return replace(request, mpi="")
    nodes = min(slurm.nodes, ranks) if slurm.nodes else None
    signal = f"--signal=USR1@{min(120, 15 * minutes)}"  # seconds before the time limit
    return replace(
        request, mpi=request.launch, tasks=ranks, cpus_per_task=1, nodes=nodes, slurm_extra=signal
    )


def _ask(*command: str) -> str | None:
    """What one of Slurm's commands prints, or None if it fails."""
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None


def queued(name: str, *options: str) -> set[str] | None:
    """The ids of the jobs of this name that wait or run, or None if Slurm does not answer.

    Further options of ``squeue`` can choose other jobs, or another field.
    """
    listing = _ask("squeue", "--all", "--array", "-h", "--format=%i", f"--name={name}", *options)
    return None if listing is None else set(listing.split())


def keep_configuration() -> None:
    """Save or restore SLURM_CONF, which the plugin deletes along with Slurm's other variables."""
    if IN_USE in os.environ and (path := os.environ.get("SLURM_CONF") or os.environ[IN_USE]):
        os.environ["SLURM_CONF"] = os.environ[IN_USE] = path


def _last_answer(before: float, answered: bool) -> float:
    """The time of squeue's last answer. If that is too long ago, the study stops."""
    if not answered and time.monotonic() - before >= PATIENCE:
        raise RbcError(
            f"Slurm's squeue has not answered for {PATIENCE // 60} minutes. The jobs were left as "
            "they are. When it answers again, give the same command to go on"
        )
    return time.monotonic() if answered else before


def wait_for_earlier_jobs(folder: Path) -> None:
    """Wait until the jobs that an earlier Snakemake submitted for this folder have ended."""
    note, heard = folder / JOB_NAME, time.monotonic()
    if not note.exists() or not shutil.which("squeue"):  # the folder may have left its cluster
        return
    name, said = note.read_text(), False
    while (jobs := queued(name)) != set():
        if not said:
            said = True
            say(
                f"Waiting for {len(jobs) if jobs else 'any'} Slurm jobs that an earlier Snakemake "
                f"left in the queue. To end them instead: scancel --name {name}. If you know that "
                f"there are none, delete {note} and start again"
            )
        heard = _last_answer(heard, jobs is not None)
        time.sleep(POLL_SECONDS)


def watchful(executor: Any, folder: Path) -> type:
    """The plugin's executor class, extended so that it neither loses a job nor waits for ever.

    The plugin forgets all its jobs when its polls fail. It goes on waiting after any state that it
    does not count as a failure, such as PREEMPTED or 'CANCELLED by 0', and for a job that
    ``squeue`` has forgotten. A job that Slurm requeues is still in the queue, and is left alone.

    This is our one patch of Snakemake. Beyond the interface of an executor it needs the plugin's
    ``run_uuid``, the name of its jobs, and ``_failed_nodes``, which later jobs avoid.
    """
    trusted = (folder / "runs", folder / "cells")  # here a job's last file is whole, or not there

    def has_its_results(job: Any) -> bool:
        return all(Path(file).parent in trusted and Path(file).exists() for file in job.output)

    def give_up_on_a_cell(job: Any) -> bool:
        """After a last try that ran out of memory: whether each of its cells now has a summary.

        Slurm fails a job in which any process met the limit, and may have killed all of them.
        """
        from ..study.cell_jobs import OUT_OF_MEMORY, write_failure

        files = list(map(Path, job.output))
        if any(file.parent != folder / "cells" for file in files):
            return False
        missing = {file.with_suffix("") for file in files if not file.exists()}
        if len(missing) == 1:  # among more, some have not been tried
            stem = missing.pop()
            Record(folder, Path(f"{stem}.json"), "").path.unlink(missing_ok=True)  # to try again
            write_failure(stem, OUT_OF_MEMORY)
        return has_its_results(job)

    class Watchful(executor):
        _heard = time.monotonic()
        _failed_nodes: set[str]
        next_seconds_between_status_checks: float

        def __post_init__(self, *arguments: Any) -> None:
            keep_configuration()
            # Where sacct is installed but has no accounts, the plugin would wait in silence.
            if _ask("sacct", "--noheader", "--allocations", "--starttime=now") is None:
                self.workflow.executor_settings.status_command = "squeue"
            super().__post_init__(*arguments)
            write_whole(folder / JOB_NAME, self.run_uuid)

        def run_jobs(self, jobs: list[Any]) -> None:
            for path in (Path(file) for job in jobs for file in job.output):
                if path.parent in trusted:  # an old result must not pass for the new one
                    path.unlink(missing_ok=True)
            super().run_jobs(jobs)

        def report_job_success(self, job_info: Any) -> None:
            job_info.aux["reported"] = True
            super().report_job_success(job_info)

        def report_job_error(self, job_info: Any, *arguments: Any, **named: Any) -> None:
            job_info.aux = (job_info.aux or {}) | {"reported": True}
            job, lacked_memory = job_info.job, "OUT_OF_MEMORY" in (named.get("msg") or "")
            if lacked_memory and job.attempt > job.restart_times and give_up_on_a_cell(job):
                return super().report_job_success(job_info)
            # The plugin learns of a failed node only from sacct, which may lag or keep no accounts.
            nodes = queued(self.run_uuid, "--states=NODE_FAIL", "--format=%N")
            self._failed_nodes = self._failed_nodes | (nodes or set())
            super().report_job_error(job_info, *arguments, **named)

        async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
            queues: dict[tuple[str, ...], set[str] | None] = {}
            async for _ in super().check_active_jobs(active_jobs):
                pass  # whatever it has not reported is still awaited, even if it is not yielded
            for awaited in (job for job in active_jobs if "reported" not in job.aux):
                job, number = awaited.job, awaited.external_jobid
                cluster = next(filter(None, map(job.resources.get, CLUSTER_KEYS)), None)
                where = (f"--clusters={cluster}",) if cluster else ()
                if where not in queues:
                    queues[where] = await asyncio.to_thread(queued, self.run_uuid, *where)
                live = queues[where]
                gone = has_its_results(job) if live is None else number not in live
                gone_before, awaited.aux["gone"] = awaited.aux.get("gone"), gone
                if not (gone and gone_before):  # the accounts lag, so it gets one more look
                    yield awaited
                elif has_its_results(job):
                    self.report_job_success(awaited)
                else:
                    self.logger.warning(f"Slurm job {number} left the queue unfinished.")
                    self.report_job_error(awaited)
            self._heard = _last_answer(self._heard, None not in queues.values())
            # The plugin's pause would grow to three minutes, and each retry would wait for it.
            longest = 6 * self.workflow.executor_settings.init_seconds_before_status_checks
            pause = min(self.next_seconds_between_status_checks, longest)
            self.next_seconds_between_status_checks = pause

    return Watchful
