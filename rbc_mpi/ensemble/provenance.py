"""What produced a result."""

import json
import platform
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import rbc_mpi

from ..errors import InputError
from ..fingerprint import PACKAGE, sampling_code
from .ranks import Ranks
from .run import Run, Segment

LEDGER = "kept.json"  # beside a study's runs; `rbc-mpi keep` writes it


def processor() -> str:
    """The CPU's name."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


@cache
def git_commit() -> str:
    """The commit of this checkout, or the one that pip installed from; '' if there is neither."""
    try:
        if (PACKAGE.parent / ".git").exists():
            command = ["git", "-C", str(PACKAGE.parent), "rev-parse", "--verify", "HEAD"]
            return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
        origin = PACKAGE.parent / f"rbc_mpi-{rbc_mpi.__version__}.dist-info/direct_url.json"
        return str(json.loads(origin.read_bytes())["vcs_info"]["commit_id"])
    except (OSError, subprocess.CalledProcessError, ValueError, KeyError):
        return ""


def provenance(ranks: Ranks) -> dict[str, Any]:
    """Versions and hardware of the job that is writing."""
    libraries = [name for name in ("numpy", "numba", "h5py", "mpi4py") if name in sys.modules]
    return {
        "rbc_mpi": rbc_mpi.__version__,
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
    code = sampling_code(run.case.method, run.case.scheme)
    segment = Segment(job["rbc_mpi"], git_commit(), code, steps, job["written"])
    return replace(run, provenance=job, segments=[*run.segments, segment])


def ledger_in(folder: Path) -> dict[str, list[dict[str, Any]]]:
    """By job, each keeping of its run: its ``codes``, ``under`` which code, and ``when``."""
    path = folder / LEDGER
    return _ledger(path, path.read_bytes()) if path.is_file() else {}


@lru_cache(maxsize=1)  # a study asks once for each of its runs
def _ledger(path: Path, content: bytes) -> dict[str, list[dict[str, Any]]]:
    try:
        return {
            job: [{key: one[key] for key in ("codes", "under", "when")} for one in entries]
            for job, entries in json.loads(content).items()
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged. Delete it, and give 'rbc-mpi keep' again") from None


def current_codes(path: Path, code: str) -> set[str]:
    """The fingerprints that count as ``code`` in a stored run: itself, and those kept under it."""
    entries = ledger_in(path.parent).get(path.stem, [])
    return {code}.union(*(one["codes"] for one in entries if one["under"] == code))
