"""The package's version, which comes from git. The build backend runs this file too.

A commit with the tag ``v0.2.0`` is 0.2.0. A later one adds its time in UTC and its hash, as in
0.2.0.post20270131120000+g1a2b3c4d5. Unlike a count of commits, these are known in a shallow clone.
"""

import hashlib
import subprocess
import time
from functools import cache
from pathlib import Path

FIRST_RELEASE = "0.1.0"  # what the version builds on where no tag is known


def _git(folder: Path, *arguments: str) -> str:
    """What git prints, or '' if it fails or is not installed."""
    try:
        done = subprocess.run(["git", "-C", folder, *arguments], capture_output=True, text=True)
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.strip()


@cache
def version_of(package: Path = Path(__file__).parent) -> str:
    """The version of an installed wheel, of a checkout's ``HEAD``, or of a copy without git."""
    top = package.parent
    if installed := list(top.glob("rbc_mpi-*.dist-info")):
        return max(installed, key=lambda one: one.stat().st_mtime).stem.removeprefix("rbc_mpi-")
    if (top / ".git").exists() and (head := _git(top, "rev-list", "-1", "--timestamp", "HEAD")):
        only_releases = ("--match=v[0-9]*", "--exclude=v*[!0-9.]*")
        tag, _, distance = _git(top, "describe", "--tags", *only_releases).partition("-")
        if tag and not distance:
            return tag[1:]
        seconds, commit = head.split()
        moment = time.strftime("%Y%m%d%H%M%S", time.gmtime(int(seconds)))
        return f"{tag[1:] or FIRST_RELEASE}.post{moment}+g{commit[:9]}"
    sources = sorted(filter(Path.exists, package.rglob("*.py")))  # editors leave dead links
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    return f"{FIRST_RELEASE}+source{digest[:9]}"
