"""Run by .ci/openmpi."""

import os
import subprocess

import pytest

import rbc_mpi
from tests.support import COMMAND, SCRIPTS, case_file, cli, refused, small

pytestmark = pytest.mark.system


def test_the_sites_library_is_used_and_recorded(tmp_path):
    assert (
        cli("run", case_file(tmp_path, small()), "-o", tmp_path / "a.h5", ranks=2).returncode == 0
    )
    assert rbc_mpi.load(tmp_path / "a.h5").summary()["provenance"]["mpi"].startswith("Open MPI")


def test_a_launcher_from_the_other_mpi_is_detected_both_ways(tmp_path):
    arguments = ["run", case_file(tmp_path, small()), "-o", tmp_path / "a.h5"]
    wheel = {name: value for name, value in os.environ.items() if name != "MPI4PY_LIBMPI"}
    assert refused(cli(*arguments, ranks=2, env=wheel), "expected 2 ranks", "MPICH")
    command = [f"{SCRIPTS}/mpiexec", "-n", "2", *COMMAND, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert refused(done, "expected 2 ranks", "Open MPI")
    assert not (tmp_path / "a.h5").exists()
