"""Following jobs on Slurm where Snakemake's executor plugin would lose them."""

import asyncio
import subprocess
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from ..files import write_whole

CLUSTER_KEYS = ("cluster", "clusters", "slurm_cluster")  # resources that name another queue


def _ask(*command: str) -> str | None:
    """What one of Slurm's commands prints, or None if it fails."""
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None


def has_accounting() -> bool:
    """Whether ``sacct`` can tell how jobs ended. It is often installed where it cannot."""
    return _ask("sacct", "--noheader", "--allocations", "--starttime=now") is not None


def queued(name: str) -> set[str] | None:
    """The ids of the jobs of this name that wait or run, or None if Slurm does not answer."""
    listing = _ask("squeue", "--all", "--array", "--noheader", "--format=%i", f"--name={name}")
    return None if listing is None else set(listing.split())


def job_name_file(folder: Path) -> Path:
    """Where a study notes the name that its last Snakemake gave to its Slurm jobs."""
    return folder / "logs" / "slurm-job-name"


def watchful(executor: Any, folder: Path) -> type:
    """The plugin's executor class, extended so that it awaits no job that has left the queue.

    The plugin goes on waiting after any state that it does not count as a failure, such as
    PREEMPTED or 'CANCELLED by 0', and for a job that ``squeue`` has forgotten. A job that Slurm
    requeues is still in the queue, and is left alone.
    """

    class Watchful(executor):
        def __post_init__(self, *arguments: Any) -> None:
            super().__post_init__(*arguments)
            write_whole(job_name_file(folder), self.run_uuid)

        async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
            live = await asyncio.to_thread(queued, self.run_uuid) if active_jobs else None
            async for awaited in super().check_active_jobs(active_jobs):
                job, number = awaited.job, awaited.external_jobid
                if live is None or number in live or any(map(job.resources.get, CLUSTER_KEYS)):
                    awaited.aux.pop(folder, None)
                    yield awaited
                elif not awaited.aux.get(folder):  # the accounts lag, so it gets one more look
                    awaited.aux[folder] = "has left the queue"
                    yield awaited
                elif all(
                    Path(f).parent == folder / "runs" and Path(f).exists() for f in job.output
                ):
                    self.report_job_success(awaited)  # a result appears whole or not at all
                else:
                    self.logger.warning(f"Slurm job {number} left the queue unfinished.")
                    self.report_job_error(awaited)

    return Watchful
