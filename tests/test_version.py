"""Every commit has a version of its own, however the package got onto a machine."""

import os
import shutil
import subprocess
import sys

import pytest
from packaging.version import Version

import rbc_mpi
from rbc_mpi import version
from rbc_mpi.ensemble.storage import SEGMENT

pytestmark = pytest.mark.quick


def git(folder, *arguments, day=1):
    who = ["-c", "user.name=A", "-c", "user.email=a@example.org"]
    dated = os.environ | {"GIT_COMMITTER_DATE": f"2027-01-{day:02}T12:00:00+0100"}
    command = ["git", "-C", folder, *who, *arguments]
    return subprocess.check_output(command, text=True, env=dated).strip()


def commit(folder, day):
    (folder / "rbc_mpi/day.py").write_text(f"DAY = {day}\n")
    git(folder, "add", ".")
    git(folder, "commit", "--quiet", "--message=Move on", day=day)
    return git(folder, "rev-parse", "HEAD")[:9]


def version_in(folder):
    """As a new process finds it. It must be in the normal form, and fit into a run's file."""
    found = version.version_of.__wrapped__(folder / "rbc_mpi")
    assert str(Version(found)) == found and len(found) <= SEGMENT["version"].itemsize
    assert Version(found) > Version("0.1.0")
    return found


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "checkout/rbc_mpi").mkdir(parents=True)
    git(tmp_path / "checkout", "init", "--quiet")
    return tmp_path / "checkout"


def test_the_version_follows_the_commits_and_the_tags_of_releases(checkout):
    first = commit(checkout, 1)
    assert version_in(checkout) == f"0.1.0.post20270101110000+g{first}"
    commit(checkout, 2)
    git(checkout, "tag", "v0.2.0")
    assert version_in(checkout) == "0.2.0"
    third = commit(checkout, 3)
    git(checkout, "tag", "v2-for-the-thesis")
    assert version_in(checkout) == f"0.2.0.post20270103110000+g{third}"


def test_a_shallow_clone_has_the_version_of_a_whole_one(checkout, tmp_path):
    commit(checkout, 1), commit(checkout, 2)
    git(tmp_path, "clone", "--quiet", "--depth=1", checkout.as_uri(), "shallow")
    assert version_in(tmp_path / "shallow") == version_in(checkout)


def test_copies_without_git_differ_by_their_source_and_ignore_a_repository_around_them(checkout):
    for day in (1, 2):
        commit(checkout, day)
        shutil.copytree(checkout / "rbc_mpi", checkout / f"copy{day}/rbc_mpi")
    one, two = version_in(checkout / "copy1"), version_in(checkout / "copy2")
    assert one != two and one.startswith("0.1.0+source")


def test_a_checkout_on_a_machine_without_git_has_a_version(checkout, monkeypatch):
    commit(checkout, 1)
    monkeypatch.setenv("PATH", str(checkout))
    assert version_in(checkout).startswith("0.1.0+source")


def test_an_installed_wheel_keeps_its_version_inside_a_users_repository(checkout):
    commit(checkout, 1)
    (checkout / "rbc_mpi-0.3.0.post5+gabc.dist-info").mkdir()
    assert version_in(checkout) == "0.3.0.post5+gabc"


def test_a_job_does_not_look_for_the_version_while_it_imports():
    script = "import rbc_mpi.cli, rbc_mpi.ensemble.simulation;"
    script += "from rbc_mpi.version import version_of;"
    script += "print(version_of.cache_info().misses, rbc_mpi.__version__)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["0", rbc_mpi.__version__]
