"""Run by .ci/openmpi."""

import os
import subprocess
import sys

import pytest

import rbc_mpi
from tests.support import COMMAND, SCRIPTS, case_file, cli, launcher, refused, small
from tests.workflow.running import succeed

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


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two cores")
def test_no_job_is_held_to_the_first_core(tmp_path):
    """Open MPI would bind the rank of every 'mpiexec -n 1' to core 0."""
    cores = len(os.sched_getaffinity(0))
    script = "import os, rbc_mpi.ensemble.ranks as ranks; ranks.connect()\n"
    script += "print(len(os.sched_getaffinity(0)))"
    for flags, expected in [([], cores), (["--bind-to", "hwthread"], 1)]:
        command = ["mpiexec.openmpi", *flags, "-n", "1", sys.executable, "-c", script]
        assert int(subprocess.check_output(command, timeout=120)) == expected

    assert cli("init", tmp_path).returncode == 0
    (tmp_path / "launch").write_text('n=$2; shift 2; exec mpiexec.openmpi -n $n sh spy "$@"')
    (tmp_path / "spy").write_text('env -u OMP_NUM_THREADS nproc >>cores; exec "$@"')
    succeed(tmp_path, "results/tension.csv", launcher="sh launch", ranks=1, k_d=[])
    assert (tmp_path / "cores").read_text().split() == [str(cores)] * 2
