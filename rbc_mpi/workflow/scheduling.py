"""What each simulation and fit asks of the scheduler, on one machine or on a cluster."""

import math
import shlex
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..ensemble.ranks import slurm_launcher
from ..fitting.settings import Options
from ..imaging.formats.names import holds_images
from ..model.case import Case
from ..planning.plan import make_plan
from ..planning.resources import check_memory, cpu_seconds_needed, memory_needed
from ..settings.sections import SettingError
from ..study.settings import Launch, Slurm
from . import standby
from .slurm import under_slurm

# The CPU seconds that earn a job another rank. A rank costs a second to start, and on a cluster
# a wait in the queue as well.
SECONDS_PER_RANK = {"local": 20, "cluster": 120}
SNAKEMAKE_MB = 300  # it runs inside each cluster job
GROUP, FITS = "small", "fits"  # Snakemake's groups of short one-rank simulations, and of short fits
MOST_IN_GROUP = 25
# What stands before ``rbc-mpi`` in the command of a local job of one rank.
QUICK_START = shlex.join([sys.executable, "-IS", standby.__file__]) if standby.AVAILABLE else ""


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
        words = shlex.split(command or (slurm_launcher() if under_slurm() else "mpiexec"))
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

    def _without_mpi(self) -> bool:
        settings = self._settings
        return not settings.launcher and not shutil.which("mpiexec") and (settings.ranks or 1) == 1

    def locally(self, cores: int, study_seconds: float) -> Request:
        """A job is split only if it would take half of one core's share of the whole study.

        The local scheduler counts threads, not tasks. With no MPI at hand, there is one rank.
        """
        check_memory(self._case, self._plan)
        settings = self._settings
        ranks = min(self._ranks(max(SECONDS_PER_RANK["local"], study_seconds / (2 * cores))), cores)
        alone = ranks == 1 and (settings.ranks or 1) == 1 and not settings.launcher
        if alone and standby.AVAILABLE:
            return Request(1, 1, QUICK_START)
        if self._without_mpi():
            return Request(1, 1, "")
        return Request(ranks, ranks, _launch(settings.launcher, ranks))

    def on_cluster(self, attempt: int, cores: int | None = None) -> Request:
        """Slurm counts tasks. Other executors count threads, and allow at most ``cores``."""
        ranks = self._ranks(SECONDS_PER_RANK["cluster"])
        if not under_slurm():
            ranks = 1 if self._without_mpi() else min(ranks, cores or ranks)
        memory = memory_needed(self._case, self._plan) / 1e6
        return _submission(self._settings, GROUP, ranks, self.seconds, memory, attempt)


def fit_on_cluster(options: Options, settings: Launch, attempt: int) -> Request:
    """What one sample's fit asks for. Reading its files and its posterior's steps take the time."""
    table = Path(options.table)
    files = [*map(Path, options.files), *(table.iterdir() if table.is_dir() else ())]
    size = sum(file.stat().st_size for file in files if file.is_file()) / 1e6
    seconds = 10 + size + options.posterior / 20
    megabytes = 1500 if holds_images(table) else 400 + 30 * size  # frames are read one by one
    return _submission(settings, FITS, 1, seconds, megabytes, attempt)


def _submission(
    settings: Launch, group: str, ranks: int, seconds: float, megabytes: float, attempt: int
) -> Request:
    """Short one-rank jobs share submissions. A retry asks for twice the time, if allowed."""
    slurm, first = settings.slurm, _minutes(seconds / ranks)
    small = ranks == 1 and first <= _longest_in_group(slurm)
    limit = slurm.max_minutes // group_size(slurm) if small else slurm.max_minutes
    minutes = min(limit, math.ceil(first * 2 ** (attempt - 1)))
    request = Request(
        str(ranks),
        1 if under_slurm() else ranks,
        _launch(settings.launcher, ranks) if ranks > 1 else "",
        group=group if small else None,
        runtime=minutes,
        mem_mb_per_cpu=math.ceil((1.3 * megabytes + SNAKEMAKE_MB) * 1.25 ** (attempt - 1)),
        slurm_account=slurm.account,
        slurm_partition=slurm.partition,
    )
    if not under_slurm():
        return request
    if ranks == 1:  # with an empty `mpi`, the plugin starts no srun, which would lack SLURM_CONF
        return replace(request, mpi="")
    nodes = min(slurm.nodes, ranks) if slurm.nodes else None
    signal = f"--signal=USR1@{min(120, 15 * minutes)}"  # seconds before the time limit
    return replace(
        request, mpi=request.launch, tasks=ranks, cpus_per_task=1, nodes=nodes, slurm_extra=signal
    )
