import os
import subprocess
import sys

import h5py
import pytest

import rbc_mpi
from tests.support import case_file, cli, same_bits, small


@pytest.mark.parametrize(
    "changes",
    [
        {"links": {"p": 0.5, "k_d": 500}},
        {"method": "fmc", "links": {"p": 0.5}},
        {"method": "fmc", "scheme": "paper", "sampling": {"replicas": 4, "tension_error": 9}},
    ],
)
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, changes):
    case = case_file(tmp_path, small(**changes))
    rbc_mpi.run(case, tmp_path / "serial.h5")
    for ranks in (2, 5 if changes.get("scheme") else 3):  # five ranks outnumber four replicas
        output = tmp_path / f"{ranks}.h5"
        done = cli("run", case, "-o", output, ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("tension") == 1
        assert same_bits(tmp_path / "serial.h5", output)
        with h5py.File(output) as file:
            assert file["provenance"].attrs["ranks"] == ranks
    rbc_mpi.run(rbc_mpi.load_case(case).changed(sampling={"seed": 2}), tmp_path / "other.h5")
    assert not same_bits(tmp_path / "serial.h5", tmp_path / "other.h5")


@pytest.mark.parametrize(
    ("more", "call", "words"),
    [
        ({"SLURM_PTY_PORT": "1"}, "", ""),
        ({}, "", "warning: Slurm started 4 tasks"),
        ({}, ", ranks=1", ""),
        ({}, ", ranks=4", "For separate runs, pass ranks=1"),
    ],
)
def test_python_in_a_slurm_step_of_several_tasks(more, call, words):
    """The real thing is in tests/system/test_slurm.py."""
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    command = [sys.executable, "-c", f"import rbc_mpi; print(rbc_mpi.run({small()}{call}))"]
    done = subprocess.run(command, env=os.environ | step | more, capture_output=True, text=True)
    assert ("Result(" in done.stdout) == (call != ", ranks=4"), done.stderr
    assert words in done.stderr and "--ranks" not in done.stderr
