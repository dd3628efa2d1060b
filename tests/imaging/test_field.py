"""Every cell of a synthetic field of view."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import rbc_mpi
from rbc_mpi.imaging.field import Field
from rbc_mpi.imaging.film import open_film
from rbc_mpi.imaging.settings import Tracking
from tests.imaging.fields import field, outlines
from tests.support import cli, refused

ALL = Tracking(cell="all")
KINDS = {
    (70, 70): ({}, ""),
    (200, 70): ({"spikes": 0.12}, "spiky"),
    (330, 70): ({"spikes": 0.6}, "spiky"),
    (70, 200): ({"stuck": True}, "stuck"),
    (200, 200): ({}, "touches"),
    (279, 200): ({}, "touches"),
    (405, 200): ({}, "cut by the border"),
}


@pytest.mark.parametrize("look", ["halo", "ring", "filled"])
def test_each_thing_is_seen_once_and_gets_its_reason(look):
    cells = {at: outlines(120, seed, **how) for seed, (at, (how, _)) in enumerate(KINDS.items())}
    found = [
        cell for cell, _ in Field(open_film(field(cells, (420, 270), look), ALL), ALL).tracks()
    ]
    assert [cell.number for cell in found] == list(range(1, len(found) + 1))
    found = [cell for cell in found if "debris" not in str(cell.flaws)]  # as a long spike may seem
    assert len(found) == len(KINDS)
    for place, (_, reason) in KINDS.items():
        (cell,) = (one for one in found if abs(one.rough.centre - complex(*place)) < 30)
        said = cell.problem + "".join(cell.flaws)
        assert reason in said and bool(reason) == bool(said), place


def test_the_film_is_read_once_and_each_cell_is_tracked_as_if_alone(tmp_path):
    images = field({(64 + 128 * n, 64): outlines(300, n) for n in range(3)}, (384, 128))
    images[150:, :, 256:] = 2000  # the third cell floats away
    film, read = open_film(images, ALL), []
    counted = replace(film, frames=lambda: (read.append(1) or one for one in film.frames()))
    (_, first), (sound, second), (gone, _) = Field(counted, ALL).tracks()
    assert len(read) <= 300 + 110  # its first frames also show the cells and the camera
    assert not sound.flaws and "badly tracked: the cell is lost in 150 of 300" in gone.flaws[0]
    np.testing.assert_array_equal(second.radii, rbc_mpi.track(images, cell=2).radii)
    assert list(rbc_mpi.track(images[:30], cell="All")) == [1, 2, 3]

    tifffile.imwrite(path := tmp_path / "field.tif", images, imagej=True, metadata={"axes": "TYX"})
    done = cli("track", path, "--cell=all", "-o", tmp_path / "c.npz", "--plot", tmp_path / "c.png")
    assert done.returncode == 0 and "c_3.npz: badly tracked" in done.stderr
    np.testing.assert_array_equal(np.load(tmp_path / "c_1.npz")["radii"], first.radii)
    assert (tmp_path / "c.png").exists()
    assert refused(cli("fit", "movie", path, "--cell=all"), "rbc-mpi cells")
