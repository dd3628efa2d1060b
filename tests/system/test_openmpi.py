"""Run by .ci/openmpi."""

import os
import subprocess
import sys

import pytest

import rbc_mpi
from tests.support import COMMAND, SCRIPTS, case_file, cli, launcher, refused, small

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


def test_more_than_2_gb_can_pass_between_ranks():
    """Open MPI 4 counts a message's bytes in 32 bits, unlike the mpich wheel."""
    script = """
import numpy as np
from rbc_mpi.ensemble.ranks import connect
ranks, size = connect(), 2**31 + 1000
with ranks.aborting_on_failure():
    shares = ranks.gather(np.full(size if ranks.rank else 1, 7, np.uint8))
    assert ranks.scatter(shares)[-1] == 7
    print(ranks.on_first(lambda: shares[1]).size == size)
"""
    command = [*launcher(2), sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout.count("True") == 2, done.stderr
