"""What each simulation asks of the scheduler, on one machine or on a Slurm cluster."""

import math
import shlex
import shutil
from dataclasses import dataclass
from typing import Any

from ..config.schema import SettingError
from ..model.case import Case
from ..planning.plan import make_plan
from ..planning.resources import check_memory, cpu_seconds_needed, memory_needed
from ..study.settings import Launch, Slurm
from . import standby

# The CPU seconds that earn a job another rank. A rank costs a second to start, and on a cluster
# a wait in the queue as well.
SECONDS_PER_RANK = {"local": 20, "cluster": 120}
LAUNCHERS = {"local": "mpiexec", "cluster": "srun --mpi=pmi2"}
SNAKEMAKE_MB = 300  # it runs inside each cluster job
GROUP = "small"  # the Snakemake group of short one-rank jobs
MOST_IN_GROUP = 25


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


def _launch(command: str, ranks: int) -> str:
    try:
        words = shlex.split(command)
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


def with_site_default(name: str, ours: Any, default: Any, ranks: int) -> Any:
    """A Slurm resource, from our request and from Snakemake's ``--default-resources``.

    A rule's resource hides the default even where it is None, so the two are joined here.
    """
    if name == "slurm_extra":  # sbatch takes the last of two like options
        return " ".join(filter(None, [ours, default])) or None
    if name == "nodes" and ours is None:
        return min(default, ranks) if default and ranks > 1 else None
    return default if ours is None else ours


class Demand:
    """One case's needs. Making it refuses a case that cannot run."""

    def __init__(self, case: Case, settings: Launch) -> None:
        self._case, self._plan, self._settings = case, make_plan(case), settings
        self.seconds = cpu_seconds_needed(case, self._plan)

    def _ranks(self, seconds_per_rank: float) -> int:
        asked = self._settings.ranks or 1 + int(self.seconds / seconds_per_rank)
        return min(asked, self._plan.replicas)

    def locally(self, cores: int, study_seconds: float) -> Request:
        """A job is split only if it would take half of one core's share of the whole study.

        The local scheduler counts threads, not tasks. With no MPI at hand, there is one rank.
        """
        check_memory(self._case, self._plan)
        settings = self._settings
        short = self._ranks(SECONDS_PER_RANK["local"]) == 1 and not settings.launcher
        if short and standby.AVAILABLE:
            return Request(1, 1, standby.prefix())
        if not settings.launcher and not shutil.which("mpiexec") and (settings.ranks or 1) == 1:
            return Request(1, 1, "")
        ranks = min(self._ranks(max(SECONDS_PER_RANK["local"], study_seconds / (2 * cores))), cores)
        return Request(ranks, ranks, _launch(settings.launcher or LAUNCHERS["local"], ranks))

    def on_cluster(self, attempt: int) -> Request:
        """Short one-rank jobs share submissions. A retry asks for twice the time, if allowed."""
        ranks, slurm = self._ranks(SECONDS_PER_RANK["cluster"]), self._settings.slurm
        first = _minutes(self.seconds / ranks)
        small = ranks == 1 and first <= _longest_in_group(slurm)
        limit = slurm.max_minutes // group_size(slurm) if small else slurm.max_minutes
        minutes = min(limit, math.ceil(first * 2 ** (attempt - 1)))
        # The plugin refuses `mpi` with one task, and starts such a job under srun itself.
        launch = (
            _launch(self._settings.launcher or LAUNCHERS["cluster"], ranks) if ranks > 1 else ""
        )
        memory = 1.3 * memory_needed(self._case, self._plan) / 1e6 + SNAKEMAKE_MB
        return Request(
            str(ranks),
            1,
            launch,
            group=GROUP if small else None,
            mpi=launch or None,
            tasks=ranks if launch else None,
            cpus_per_task=1 if launch else None,
            nodes=min(slurm.nodes, ranks) if slurm.nodes and launch else None,
            runtime=minutes,
            mem_mb_per_cpu=math.ceil(memory * 1.25 ** (attempt - 1)),
            slurm_account=slurm.account,
            slurm_partition=slurm.partition,
            slurm_extra=f"--signal=USR1@{min(120, 15 * minutes)}" if launch else None,
        )
