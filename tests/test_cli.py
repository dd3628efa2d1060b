import csv
import json
import os
import pty
import subprocess
import sys

import h5py
import numpy as np
import pytest

import rbc_mpi
from tests.support import COMMAND, ROOT, case_file, cli, refused, small

MAKE = f"import runpy; runpy.run_path({str(ROOT / 'make.py')!r}, run_name='__main__')"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    case = case_file(folder, small(links={"p": 0.5, "k_d": 200}))
    done = cli("run", case, "-o", folder / "out.h5")
    assert done.returncode == 0
    assert "100%" in done.stderr and "\x1b" not in done.stderr and "\r" not in done.stderr
    return folder / "out.h5"


def test_summary(output):
    found, result = json.loads(cli("summary", output, "--json").stdout), rbc_mpi.load(output)
    for key in ("tension", "tension_error", "rms_height", "rms_height_error", "cpu_seconds"):
        assert found[key] == getattr(result, key) > 0
    assert found["converged"] is True
    assert f"{result.tension:.1f} ± " in cli("summary", output).stdout


def test_spectrum(output):
    header, *rows = csv.reader(cli("spectrum", output).stdout.splitlines())
    assert ",".join(header) == "m,n,k,power,power_error,tension,tension_error"
    m, n, k, _, _, tension, _ = np.array(rows, float).T
    result = rbc_mpi.load(output)
    width, length = result.case.network.box
    np.testing.assert_allclose(k, 2 * np.pi * np.hypot(m / width, n / length))
    assert n.min() == 0 and m.min() < 0 < k.min()
    assert tension[0] == pytest.approx(result.tension)
    for estimator in ("ratio", "direct"):
        found = result.spectrum(estimator)
        implied = (width * length / found.power - 4.8 * found.k**4) / found.k**2
        np.testing.assert_allclose(found.tension, implied, atol=1e-6)


def test_the_file_describes_itself(output):
    with h5py.File(output) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (7, 1)
        assert file["parameters"].attrs["membrane.kappa"] == 4.8
        assert file["units"].attrs["membrane.kappa"] == b"kT"
        assert file["provenance"].attrs["numpy"].decode() == np.__version__
        assert file["timings"].attrs["cpu_seconds"] > 0 and file["plan"].attrs["time_step"] > 0


def test_a_finished_run_is_not_repeated(output):
    before = output.stat().st_mtime_ns
    assert cli("run", output.with_name("case.yaml"), "-o", output).returncode == 0
    assert output.stat().st_mtime_ns == before


def test_a_terminal_gets_a_bar(tmp_path):
    reader, terminal = pty.openpty()
    command = [*COMMAND, "run", case_file(tmp_path, small()), "-o", tmp_path / "out.h5"]
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, env=environment):
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # how a terminal ends
            while True:
                shown += os.read(reader, 4096) or os.read(-1, 1)
    os.close(reader)
    assert "━" in shown.decode() and b"100%" in shown


@pytest.mark.parametrize("ranks", [0, 2])
def test_bad_input_exits_with_status_2_and_one_message(tmp_path, ranks):
    case = case_file(tmp_path, {"links": {"p": 2}})
    done = cli("run", case, "-o", tmp_path / "out.h5", ranks=ranks)
    assert refused(done, "case.yaml, line 2: links.p")
    assert done.stderr.count("links.p") == 1 and not done.stdout


def test_files_that_are_no_results_are_named(tmp_path):
    case = case_file(tmp_path, small())
    assert refused(cli("summary", tmp_path / "none.h5"), "none.h5", "No such file")
    assert refused(cli("spectrum", case), "case.yaml", "not a result")
    assert refused(cli("run", case, "-o", tmp_path), "is a folder")


@pytest.mark.parametrize("code", ["from rbc_mpi.cli import main; main()", MAKE])
def test_windows_is_told_to_use_wsl(tmp_path, code):
    """What Windows lacks is taken away here, once the libraries that look at it are loaded."""
    windows = """
import signal, sys, click, h5py, pydantic, pydantic.main, subprocess, uuid, platform
sys.platform, sys.modules["fcntl"] = "win32", None
del signal.SIGUSR1
"""
    arguments = ["run", case_file(tmp_path, {}), "-o", tmp_path / "out.h5"]
    command = [sys.executable, "-c", windows + code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "WSL" in done.stderr and "Traceback" not in done.stderr
