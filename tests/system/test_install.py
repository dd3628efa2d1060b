"""Installed outside the checkout, for an ordinary user with nothing writable but a work folder.

The user and the read-only mounts exist in a private mount namespace, so this needs root.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from rbc_mpi.tables import read_table
from tests.support import ROOT

pytestmark = pytest.mark.system

NOBODY = 65534
# $1 is the sandbox, $2 Python's own folder and $3 the script. If Python lies in a folder $4 that
# others may not enter, that folder is hidden and Python is mounted again in its place.
AS_NOBODY = f"""
set -e
mount --bind "$2" "$1/python"
if [ -n "$4" ]; then
    mount -t tmpfs tmpfs "$4"; mkdir -p "$2"; mount --bind "$1/python" "$2"
fi
mount --bind -o ro "$1/my énv" "$1/my énv"
cd "$1/work"
exec setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups \
    env -i HOME="$1/home" TMPDIR="$1/tmp" PATH="$1/my énv/bin:/usr/bin:/bin" sh -ec "$3"
"""


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def as_nobody(sandbox, script):
    python = Path(sys.base_prefix)
    closed = next((above for above in python.parents[::-1] if not above.stat().st_mode & 1), "")
    call("unshare", "--mount", "sh", "-c", AS_NOBODY, "sh", sandbox, python, script, closed)


@pytest.fixture(scope="module")
def sandbox():
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o755)
    for name in ("home", "python", "work", "tmp"):
        (folder / name).mkdir()
    for name in ("work", "tmp"):
        os.chown(folder / name, NOBODY, NOBODY)
    call(sys.executable, "-m", "venv", folder / "my énv")
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_snakemake_run_the_main_job(sandbox, source, tmp_path):
    pip = [sandbox / "my énv/bin/python", "-m", "pip", "--quiet"]
    if source == "wheel":
        # A build replaces rbc_mpi/site, which other tests may be reading, so it works on a copy.
        ours = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(ours, cwd=ROOT, text=True).split("\0"):
            if (ROOT / name).is_file():
                (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, tmp_path / "copy" / name)
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, tmp_path / "copy")
        address = next(tmp_path.glob("*.whl")).as_uri()
    else:
        assert not (ROOT / ".git/shallow").exists(), "git recurses when pip clones a shallow clone"
        address = "git+" + ROOT.as_uri().replace("file://", "file://localhost")  # for older pip
    call(*pip, "uninstall", "--yes", "rbc-mpi")
    call(*pip, "install", "-c", ROOT / "envs/requirements.txt", f"rbc-mpi[mpich] @ {address}")

    script = f"""
        rbc-mpi init "étude {source}"
        cd "étude {source}"
        export RBC_MPI_DISPLAY=brief
        snakemake --cores 2 --configfile config/quick.yaml --config ranks=2 k_d=200
        rbc-mpi status results/quick >status.txt
        cp "$(rbc-mpi manual model --path)" model.html
    """
    as_nobody(sandbox, script)
    results = sandbox / f"work/étude {source}/results/quick"
    assert len(read_table(results / "tension.csv")) == 16
    assert (results / "figures/tension_hexagonal.png").stat().st_uid == NOBODY
    assert "Provenance" in (results / "report.html").read_text()
    assert re.search(r"(\d+) simulations: \1 done", (results / "../../status.txt").read_text())
    assert '<div class="math"><svg' in (results / "../../model.html").read_text()
    assert set(read_table(results / "provenance.csv")["ranks"]) == {2}
