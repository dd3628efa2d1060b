"""Which edits change the fingerprint of the sampling code."""

import os
import subprocess
import sys

import pytest

from rbc_mpi.fingerprint import sampling_code
from tests.study.running import edited_package

pytestmark = pytest.mark.quick

LINKS, MEMBRANE = "samplers/links.py", "theory/membrane.py"


def fingerprint_in(folder, module="fingerprint", function="sampling_code"):
    script = f"from rbc_mpi.{module} import {function}; print({function}())"
    environment = os.environ | {"PYTHONPATH": folder}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        (LINKS, "time_intact = 1.0 if", "time_intact = 0.9 if", True),
        (LINKS, "< switching.p", "<= switching.p", True),
        ("kernels/random.py", "import numpy as np", "import numpy as np, math", True),
        ("model/laws.py", "1.15 * bond", "1.2 * bond", True),
        ("planning/resolution.py", "GRID_SHARE = 0.65", "GRID_SHARE = 0.6", True),
        (MEMBRANE, "1 / (4 *", "1 / (5 *", True),  # the mobility, which FSBD uses
        (MEMBRANE, "np.divide(area, power)", "np.divide(2 * area, power)", False),
        (LINKS, "Two-state links", "Links of two states", False),
        (LINKS, "Give each link", "Hand each link", False),
        (LINKS, "time_intact = 1.0 if", "# a remark\n\n        time_intact = (1.0) if", False),
        ("observables/averaging.py", "CONTROL = 5", "CONTROL = 6", False),
        ("observables/spectrum.py", "imaginary) * 0.25", "imaginary) * 0.5", True),
        ("observables/spectrum.py", "DISAGREEMENT = 4.5", "DISAGREEMENT = 5", False),
        ("model/rate_laws.py", "radius=length", "radius=2 * length", True),
        ("study/tension.py", "121", "61", False),
        ("version.py", 'FIRST_RELEASE = "', 'FIRST_RELEASE = "1', False),
    ],
)
def test_an_edit_counts_only_if_it_can_change_the_samples(tmp_path, file, old, new, counts):
    assert (fingerprint_in(edited_package(tmp_path, file, old, new)) != sampling_code()) == counts


def test_no_observables_estimator_counts(tmp_path):
    edited_package(tmp_path, "notebooks.py", "text-align: left", "text-align: center")
    for file in tmp_path.glob("rbc_mpi/observables/[!_]*.py"):
        if file.stem not in ("parts", "flat_net"):  # the samplers use these whole
            file.write_text(f"{file.read_text()}\n\ndef estimate_anew(sums):\n    return sums\n")
    assert fingerprint_in(tmp_path) == sampling_code()


def test_a_users_own_module_counts_once_it_is_imported(tmp_path):
    folder, found = (
        edited_package(tmp_path, LINKS, "from .state", "from .. import mine\nfrom .state"),
        set(),
    )
    for rate in (1, 2):
        (tmp_path / "rbc_mpi/mine.py").write_text(f"RATE = {rate}")
        found |= {fingerprint_in(folder), fingerprint_in(folder, "kernels.compile", "cache_folder")}
    assert len(found) == 4  # nor is the old machine code used, which has the old constant in it
