"""Following jobs on Slurm where Snakemake's executor plugin would lose them."""

import asyncio
import os
import shutil
import subprocess
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from ..errors import RbcError
from ..files import write_whole
from .display import say
from .records import Record

CLUSTER_KEYS = ("cluster", "clusters", "slurm_cluster")  # resources that name another queue
IN_USE = "RBC_MPI_SLURM_CONF"  # set under the plugin and in its jobs, to SLURM_CONF or to nothing
PATIENCE = 3600  # seconds without an answer from squeue, after which Snakemake gives up
POLL_SECONDS = 10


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


def job_name_file(folder: Path) -> Path:
    """Where a study notes the name that its last Snakemake gave to its Slurm jobs."""
    return folder / "logs" / "slurm-job-name"


def under_slurm() -> bool:
    """Whether this is a Snakemake that submits to Slurm, or one of its jobs."""
    return IN_USE in os.environ


def keep_configuration() -> None:
    """Save or restore SLURM_CONF, which the plugin deletes along with Slurm's other variables."""
    if under_slurm() and (path := os.environ.get("SLURM_CONF") or os.environ[IN_USE]):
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
    note, heard = job_name_file(folder), time.monotonic()
    if not note.exists() or not shutil.which("squeue"):  # the folder may have left its cluster
        return
    name, said = note.read_text(), set()
    while (jobs := queued(name)) != set():
        answered = jobs is not None
        if answered not in said:
            said.add(answered)
            say(
                f"Waiting for {len(jobs)} Slurm jobs that an earlier Snakemake left in the queue. "
                f"To end them instead: scancel --name {name}"
                if jobs
                else "Waiting for squeue to say whether an earlier Snakemake left jobs in the "
                f"queue. If you know that it left none, delete {note} and start again"
            )
        heard = _last_answer(heard, answered)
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
        from ..study.fit_jobs import OUT_OF_MEMORY, write_failure

        files = list(map(Path, job.output))
        if any(file.parent != folder / "cells" for file in files):
            return False
        missing = {file.with_suffix("") for file in files if not file.exists()}
        if len(missing) == 1:  # among more, some have not been tried
            stem = missing.pop()
            Record(folder, Path(f"{stem}.json"), "").forget()  # so that it is tried again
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
            write_whole(job_name_file(folder), self.run_uuid)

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
