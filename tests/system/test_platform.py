"""Run by .ci/platforms: on the oldest dependencies, on the newest, and on emulated ARM."""

import json
import os
import subprocess
import sys

import av
import numpy as np
import pytest
import tifffile

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.tables import read_table
from tests.support import agree, case_file, cli, small
from tests.workflow.running import succeed

pytestmark = pytest.mark.system

PYTHON = os.environ.get("RBC_MPI_TEST_PYTHON", "").split() or [sys.executable]


@pytest.mark.parametrize("method", ["fsbd", "fmc"])
def test_a_pinned_net_has_its_exact_tension(tmp_path, method):
    """0.001 false alarms. The allowance of 0.1% is for the spline on this grid."""
    sampling = {"grid": [16, 16], "tension_error": 2}
    case = small(method=method, network={"diffusion": 0}, sampling=sampling)
    command = [*PYTHON, "-m", "rbc_mpi", "run", case_file(tmp_path, case), "-o", tmp_path / "a.h5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr
    result = rbc_mpi.load(tmp_path / "a.h5")
    power, spectrum = theory.pinned_spectrum(case, 1, 0, grid=(16, 16)), result.spectrum()
    exact = theory.effective_tension(spectrum.k[0], power, result.case.network.area, 4.8)
    assert agree(result.tension, result.tension_error, exact, 0.001 * exact)
    assert not agree(result.tension, result.tension_error, 1.02 * exact, 0.001 * exact)
    code = os.environ[f"RBC_MPI_TEST_FINGERPRINT_{method}"]
    assert result.summary()["stretches"][0]["code"] == code


def test_the_workflow_on_two_ranks_with_a_fit_and_the_report(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    table = "config/measurements/yoon2009_oxy_discocyte.csv"
    fit = {"name": "cell", "kind": "contour", "table": table, "radius": "4220 nm", "posterior": 100}
    fit |= {"geometry": "plane", "exposure": 0}
    for arguments in ([], ["--report=report.html"]):
        succeed(tmp_path, *arguments, ranks=2, fits=[fit], figures=["snapshot"], frozen_scales=[])
    assert set(read_table(tmp_path / "results/provenance.csv")["ranks"]) == {2}
    assert read_table(tmp_path / "results/fits.csv")["value"][0] == pytest.approx(66.1, abs=0.1)


@pytest.mark.parametrize("name", ["film.tif", "video.avi"])
def test_a_film_and_a_video_are_tracked_and_fitted(tmp_path, name):
    """0.002 false alarms."""
    frames = tifffile.imread(rbc_mpi.synthetic_film(tmp_path / "film.tif", frames=2000))
    if name == "video.avi":
        with av.open(str(tmp_path / name), "w") as file:
            stream = file.add_stream("ffv1", rate=30, width=128, height=128, pix_fmt="gray")
            for image in np.round(frames * (255 / frames.max())).astype("u1"):
                file.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="gray")))
            file.mux(stream.encode())
    done = cli("track", tmp_path / name, "-o", tmp_path / "contours.npz", "--pixel-size=0.1")
    assert done.returncode == 0, done.stderr
    camera = ["--frame-rate=660", "--exposure=0.8 ms"]
    done = cli("fit", "movie", tmp_path / "contours.npz", *camera, "--json")
    assert done.returncode == 0, done.stderr
    for parameter, truth in [("kappa", 50), ("tension", 120)]:
        found = json.loads(done.stdout)["parameters"][parameter]
        assert agree(found["value"], found["error"], truth)
        assert not agree(found["value"], found["error"], 2 * truth)
