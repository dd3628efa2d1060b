"""What produced a result."""

import json
import platform
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from .. import __version__
from ..fingerprint import PACKAGE, sampling_code
from .ranks import Ranks
from .run import Run, Segment


def processor() -> str:
    """The CPU's name."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


@cache
def git_commit() -> str:
    """The commit of this checkout, or the one that pip installed from; '' if there is neither."""
    try:
        if (PACKAGE.parent / ".git").exists():
            command = ["git", "-C", str(PACKAGE.parent), "rev-parse", "--verify", "HEAD"]
            return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
        origin = PACKAGE.parent / f"rbc_mpi-{__version__}.dist-info/direct_url.json"
        return str(json.loads(origin.read_bytes())["vcs_info"]["commit_id"])
    except (OSError, subprocess.CalledProcessError, ValueError, KeyError):
        return ""


def provenance(ranks: Ranks) -> dict[str, Any]:
    """Versions and hardware of the job that is writing."""
    libraries = [name for name in ("numpy", "numba", "h5py", "mpi4py") if name in sys.modules]
    return {
        "rbc_mpi": __version__,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in libraries},
        "mpi": ranks.library,
        "ranks": ranks.size,
        "processor": processor(),
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def credited(run: Run, ranks: Ranks) -> Run:
    """The run with this job named as the source of the steps that no earlier segment took.

    A job that took none leaves the record as it is.
    """
    steps = run.steps_done - sum(segment.steps for segment in run.segments)
    if steps <= 0:
        return run
    job = provenance(ranks)
    segment = Segment(__version__, git_commit(), sampling_code(), steps, job["written"])
    return replace(run, provenance=job, segments=[*run.segments, segment])
