"""What produced a result."""

import platform
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .. import __version__
from .ranks import Ranks


def processor() -> str:
    """The CPU's name."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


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
