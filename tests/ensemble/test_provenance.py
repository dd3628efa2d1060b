"""A run says which code took each of its steps."""

import shutil
import subprocess
from dataclasses import replace

import pytest

import rbc_mpi
from rbc_mpi.ensemble import storage
from rbc_mpi.fingerprint import sampling_code
from tests.support import DATA, ROOT, case_file, cli, same_bits, small

pytestmark = pytest.mark.quick

CASE = small(links={"p": 0.5, "k_d": 500}, sampling={"grid": [8, 8]})
TIGHTER = CASE | {"sampling": {"grid": [8, 8], "tension_error": 2}}


@pytest.fixture
def foreign(tmp_path):
    """A result as other code would have left it."""
    rbc_mpi.run(CASE, path := tmp_path / "out.h5")
    run = storage.load(path)
    segment = replace(run.segments[0], version="9.9", code="0123456789abcdef")
    storage.save(path, replace(run, segments=[segment]))
    return path


def test_each_job_adds_a_stretch_and_an_idle_one_adds_none(tmp_path):
    first = rbc_mpi.run(CASE, tmp_path / "out.h5").summary()
    rbc_mpi.run(TIGHTER, tmp_path / "out.h5")
    found = rbc_mpi.run(CASE, tmp_path / "out.h5").summary()
    one, two = found["stretches"]
    assert one == first["stretches"][0] and one["steps"] + two["steps"] == 32 * found["steps"]
    assert (two["version"], two["code"]) == (rbc_mpi.__version__, sampling_code())
    git = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    assert two["commit"] == (git.stdout.strip() if (ROOT / ".git").exists() else "")


def test_the_command_resumes_other_codes_run_with_a_warning(foreign, tmp_path):
    for case in (CASE, TIGHTER):
        done = cli("run", case_file(tmp_path, case), "-o", foreign)
        assert done.returncode == 0 and "was sampled by other code (0123456789abcdef" in done.stderr
        assert "--fresh" in done.stderr
    result = rbc_mpi.load(foreign)
    assert [one["version"] for one in result.summary()["stretches"]] == ["9.9", rbc_mpi.__version__]
    assert "2 versions of the sampling code" in result.warnings[0]


def test_a_fresh_start_sets_the_old_run_aside(foreign, tmp_path):
    before = foreign.read_bytes()
    done = cli("run", case_file(tmp_path, CASE), "-o", foreign, "--fresh")
    assert done.returncode == 0 and "resuming" not in done.stderr
    assert (tmp_path / "out.h5.old-1").read_bytes() == before
    assert storage.load(foreign).codes == [sampling_code()]
    rbc_mpi.run(CASE, foreign, fresh=True)
    assert same_bits(foreign, tmp_path / "out.h5.old-2")


def test_samples_of_format_1_are_credited_to_no_code(tmp_path, capsys):
    old = DATA / "format-1/switching"
    shutil.copy(old.with_suffix(".checkpoint"), tmp_path / "out.h5.checkpoint")
    first, second = rbc_mpi.run(old.with_suffix(".yaml"), tmp_path / "out.h5").summary()[
        "stretches"
    ]
    assert (first["code"], first["commit"], second["code"]) == ("", "", sampling_code())
    assert first["steps"] == storage.load(old.with_suffix(".checkpoint")).steps_done
    assert "kept no fingerprint" in (said := capsys.readouterr().err) and "fresh=True" in said
