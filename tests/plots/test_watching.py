import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

import rbc_mpi
from tests.support import case_file, cli, refused, small

CASE = small(links={"p": 0.6, "k_d": 2000}, record={"frames": 6, "frame_time": 2e-4})
CASE["sampling"] = {"grid": [12, 10], "time_step": 5e-5, "tension_error": 50}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("watching") / "out.h5"
    rbc_mpi.run(CASE, path)
    return path


def test_frames_run_on_across_a_restart(path, tmp_path):
    result = rbc_mpi.load(path)
    early = result.case.changed(sampling={"max_steps": result.summary()["warmup_steps"] + 10})
    with pytest.warns(rbc_mpi.RunWarning, match="not converged"):
        assert len(rbc_mpi.run(early, tmp_path / "out.h5").frames()) == 2
    assert cli("run", case_file(tmp_path, CASE), "-o", tmp_path / "out.h5", ranks=2).returncode == 0
    frames = result.frames()
    assert [frame.time for frame in frames] == pytest.approx(2e-4 * np.arange(1, 7))
    for whole, resumed in zip(frames, rbc_mpi.load(tmp_path / "out.h5").frames(), strict=True):
        assert all(
            np.array_equal(value, vars(resumed)[name]) for name, value in vars(whole).items()
        )
    assert (frames[0].intact != frames[-1].intact).any()


def test_frozen_frames_stay_on_one_network():
    frames = rbc_mpi.run(small(method="fmc", links={"p": 0.5}, record={"frames": 9})).frames()
    assert len(frames) == 9 and all((frame.intact == frames[0].intact).all() for frame in frames)


def test_a_picture_and_an_animation(path, tmp_path):
    assert cli("render", path, "-o", tmp_path / "a.png", "--frame", 2).returncode == 0
    assert cli("render", path, "-o", tmp_path / "a.gif").returncode == 0
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        assert film.n_frames == 6 and np.asarray(picture).std() > 10
    assert refused(cli("render", path, "-o", tmp_path / "a.gif"), "already there")
    assert refused(cli("render", path, "-o", tmp_path / "b.png", "--frame", 6), "holds 6 frames")


def test_a_run_without_frames_says_how_to_get_them(tmp_path):
    rbc_mpi.run(small(), tmp_path / "out.h5")
    for command, name in [("render", "a.gif"), ("export", "a.vtkhdf")]:
        assert refused(cli(command, tmp_path / "out.h5", "-o", tmp_path / name), "record.frames")


def steps_of(path):
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        yield reader.GetTimeValue(), reader.GetOutput()


def test_vtks_own_reader_gets_every_frame_back(path, tmp_path):
    assert cli("export", path, "-o", tmp_path / "film.vtkhdf").returncode == 0
    result = rbc_mpi.load(path)
    graph, frames = result.case.network.graph(), result.frames()
    for frame, (time, image) in zip(frames, steps_of(tmp_path / "film.vtkhdf"), strict=True):
        assert time == frame.time and image.GetDimensions() == (12, 10, 1)
        assert image.GetSpacing()[:2] == pytest.approx(np.divide(graph.box, (12, 10)))
        height = vtk_to_numpy(image.GetPointData().GetArray("height"))
        assert np.array_equal(height.reshape(10, 12), frame.height)
    for frame, (_, net) in zip(frames, steps_of(tmp_path / "film-net.vtkhdf"), strict=True):
        assert (net.GetNumberOfVerts(), net.GetNumberOfLines()) == (16, 48)
        assert np.array_equal(vtk_to_numpy(net.GetCellData().GetArray("intact"))[16:], frame.intact)
        points = vtk_to_numpy(net.GetPoints().GetData())
        tails, heads = vtk_to_numpy(net.GetLines().GetConnectivityArray()).reshape(-1, 2).T
        spans = frame.anchors[graph.head, :2] + graph.shift - frame.anchors[graph.tail, :2]
        np.testing.assert_allclose((points[heads] - points[tails])[:, :2], spans, atol=1e-6)
        np.testing.assert_allclose(points[:16, 2], frame.anchors[:, 2], atol=1e-8)
