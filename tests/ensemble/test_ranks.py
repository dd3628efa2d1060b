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
