"""A damaged cache of kernels mends itself, and a full one stops nothing."""

import os
import resource
import subprocess
import sys

import pytest

# One entry is compiled as it is called, as the tracker's are, and one beforehand, as a sampler's.
SCRIPT = """
import numpy as np
from rbc_mpi.kernels.compile import entry

@entry
def double(x):
    x[0] *= 2

@entry
def triple(x):
    x[0] *= 3

x = np.ones(1)
double(x)
triple.load(x)(x)
print(x[0], sum(len(one.dispatcher.stats.cache_misses) for one in (double, triple)))
"""


def garble(path):
    """A change inside the machine code, after which the file still loads."""
    content = path.read_bytes()
    start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
    path.write_bytes(content[:start] + b"\xcc" * 64 + content[start + 64 :])


DAMAGES = {
    "cut index": ("*.nbi", lambda path: os.truncate(path, 40)),
    "empty data": ("*.nbc", lambda path: os.truncate(path, 0)),
    "garbled data": ("*.nbc", garble),
    "lost data": ("*.nbc", lambda path: path.unlink()),
}


def start(folder, **options):
    if not (folder / "kernels.py").exists():
        (folder / "kernels.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, folder / "kernels.py"]
    return subprocess.Popen(command, env=environment, **pipes, **options)


def compilations(*jobs):
    """How many kernels these processes compiled, each of which must give the right answer."""
    said = [job.communicate(timeout=300) for job in jobs]
    assert all(output.startswith("6.0 ") and not errors for output, errors in said), said
    return sum(int(output.split()[1]) for output, _ in said)


def test_each_damage_is_mended_once_by_processes_that_start_together(tmp_path):
    assert compilations(start(tmp_path)) == 2
    for name, (pattern, damage) in DAMAGES.items():
        for path in (tmp_path / "cache").rglob(pattern):
            damage(path)
        assert compilations(start(tmp_path), start(tmp_path)) == 2, name
    assert compilations(start(tmp_path)) == 0


@pytest.mark.quick
def test_a_cache_with_no_room_is_named_and_the_work_goes_on(tmp_path):
    job = start(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)))
    output, errors = job.communicate(timeout=300)
    assert output == "6.0 2\n" and errors.count(f"warning: {tmp_path / 'cache'}") == 1
    assert compilations(start(tmp_path)) == 2
