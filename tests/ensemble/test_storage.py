import json
import re
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.ensemble import storage
from rbc_mpi.planning import bias
from rbc_mpi.settings.reader import merge
from tests.interface.using import command
from tests.support import DATA, agree, same_bits, small

pytestmark = pytest.mark.quick

CASE = small(links={"p": 0.5, "k_d": 500}, sampling={"grid": [8, 8]})


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "original.h5"
    rbc_mpi.run(CASE, path)
    return path


@pytest.mark.parametrize("case", [CASE, small(method="fmc", links={"p": 0.5})])
def test_a_smaller_error_extends_the_run(case, tmp_path, capsys):
    loose = rbc_mpi.run(case, tmp_path / "out.h5")
    wanted = 0.7 * loose.tension_error
    tighter = rbc_mpi.load_case(case).changed(sampling={"tension_error": wanted})
    extended = rbc_mpi.run(tighter, tmp_path / "out.h5", progress=True)
    assert f"resuming after {32 * loose.summary()['steps']} steps" in capsys.readouterr().err
    assert extended.tension_error <= wanted
    rbc_mpi.run(tighter, tmp_path / "fresh.h5")
    assert same_bits(tmp_path / "out.h5", tmp_path / "fresh.h5")


def test_a_function_is_told_the_progress(capsys):
    told = []
    result = rbc_mpi.run(CASE, progress=lambda share, text: told.append((share, text)))
    assert len(told) > 1 and all(0 <= share < 1 for share, _ in told[:-1])
    assert told[-1][0] == 1 and f"σ = {result.tension:.1f} ±" in told[-1][1]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("name", ["out.h5", "out.h5.checkpoint"])
def test_another_case_is_neither_mixed_in_nor_overwritten(original, tmp_path, name):
    shutil.copy(original, tmp_path / name)
    other = rbc_mpi.load_case(CASE).changed(membrane={"kappa": 9})
    with pytest.raises(InputError, match=f"{name}: holds another case .*kappa is 4.8 there and 9"):
        rbc_mpi.run(other, tmp_path / "out.h5")
    assert (tmp_path / name).read_bytes() == original.read_bytes()
    assert rbc_mpi.run(other, tmp_path / "out.h5", overwrite=True).case == other


def test_a_damaged_result_is_left_and_a_damaged_checkpoint_set_aside(original, tmp_path, capsys):
    half = original.read_bytes()[:20_000]
    (tmp_path / "a.h5").write_bytes(half)
    with pytest.raises(InputError, match=r"a\.h5: damaged"):
        rbc_mpi.run(CASE, tmp_path / "a.h5")
    (tmp_path / "a.h5").rename(tmp_path / "b.h5.checkpoint")
    rbc_mpi.run(CASE, tmp_path / "b.h5")
    assert "b.h5.checkpoint: damaged" in capsys.readouterr().err
    assert (tmp_path / "b.h5.checkpoint.damaged-1").read_bytes() == half
    assert same_bits(original, tmp_path / "b.h5")


def flip_is_noticed(original, index):
    """Flip a bit of one byte. The file must be refused, or else give the same result."""
    content, path = bytearray(original.read_bytes()), original.with_name("flipped.h5")
    content[index] ^= 0x10
    path.write_bytes(content)
    try:
        assert rbc_mpi.load(path).summary() == rbc_mpi.load(original).summary()
        assert same_bits(path, original)
    except InputError as error:
        assert "flipped.h5: damaged" in str(error)
        return True
    return False


@given(place=st.floats(0, 1, exclude_max=True))
def test_a_flipped_byte_is_noticed_or_harmless(original, place):
    flip_is_noticed(original, int(place * original.stat().st_size))


def test_a_damaged_index_of_names_is_noticed(original):
    """These signatures begin the heaps and trees in which HDF5 keeps a large group's names."""
    blocks = re.finditer(b"FRHP|FHDB|BTHD|BTLF", original.read_bytes())
    assert sum(flip_is_noticed(original, block.start() + 12) for block in blocks) >= 4


def forked(original, path, changes, place=None):
    """A run's file as a copy of the package with more settings or more data would write it."""
    with h5py.File(shutil.copy(original, path), "r+") as file:
        file.attrs["case"] = json.dumps(merge(json.loads(file.attrs["case"]), changes))
        if path.suffix == ".checkpoint":
            file.attrs["outcome"] = "running"
        if place:
            file[place] = np.ones(3)
    return path


@pytest.mark.parametrize("name", ["out.h5", "out.h5.checkpoint"])
@pytest.mark.parametrize(
    ("changes", "place", "named"),
    [
        ({"record": {"area": True}}, None, "record.area = True"),
        ({"membrane": {"c0": 2}, "wall": {"gap": 1}}, None, "membrane.c0 = 2, wall = {'gap': 1}"),
        ({}, "sums/area", "/sums/area"),
        ({}, "state/more/deeply", "/state/more"),
        ({}, "frames/curvature", "/frames/curvature"),
        ({}, "notes", "/notes"),
    ],
)
def test_a_forks_file_opens_and_is_changed_only_on_request(
    original, tmp_path, capsys, name, changes, place, named
):
    path = forked(original, tmp_path / name, changes, place)
    content, summary = path.read_bytes(), json.loads(command(f"summary {path} --json").stdout)
    assert summary["tension"] == pytest.approx(rbc_mpi.load(original).tension, rel=1e-9)
    assert f"knows more ({named})" in summary["warnings"][-1]
    with pytest.raises(InputError, match=f"{name}: was written by a copy .* only that copy"):
        rbc_mpi.run(CASE, tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == content
    rbc_mpi.run(CASE, tmp_path / "out.h5", fresh=True)
    assert f"moved to {name}.old-1" in capsys.readouterr().err
    assert (tmp_path / f"{name}.old-1").read_bytes() == content
    path.write_bytes(content)
    rbc_mpi.run(CASE, tmp_path / "out.h5", overwrite=True)
    assert f"({named}). It will be replaced" in capsys.readouterr().err


def test_a_forks_unknown_method_is_refused_and_not_taken_for_damage(original, tmp_path):
    path = forked(original, tmp_path / "out.h5.checkpoint", {"method": "lattice_boltzmann"})
    for action in (lambda: rbc_mpi.load(path), lambda: rbc_mpi.run(CASE, tmp_path / "out.h5")):
        with pytest.raises(InputError, match=r"checkpoint: has a setting .*method: .*boltzmann"):
            action()
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_format_is_refused_by_name(original, tmp_path):
    path = shutil.copy(original, tmp_path / "new.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = storage.FORMAT_VERSION + 1
    with pytest.raises(InputError, match=r"new\.h5: has format version .* Upgrade"):
        rbc_mpi.load(path)


@pytest.mark.parametrize("path", sorted(DATA.glob("format-*/*.h5")), ids=str)
def test_results_of_every_released_format_open_whole(path, monkeypatch):
    expected, result = json.loads(path.with_suffix(".json").read_text()), rbc_mpi.load(path)
    assert storage.load(path).left_out == []
    assert result.tension == pytest.approx(expected["tension"], rel=1e-9)
    for name in ("tension_error", "rms_height", "rms_height_error", "cpu_seconds"):
        assert getattr(result, name) == pytest.approx(expected[name], rel=1e-6)
    np.testing.assert_allclose(result.spectrum().power[:5], expected["power"])
    assert result.snapshot().anchors.shape == (expected.get("anchors", 16), 3)
    if "equator" in expected:
        np.testing.assert_allclose(result.equator()["radius (um)"][-1, :5], expected["equator"])
    if "stretches" in expected:  # from format 2 on
        assert result.summary()["stretches"] == expected["stretches"]
    if "tension_bias" in expected:  # which was released without the terms of a small box
        assert result.tension_bias >= expected["tension_bias"] * (1 - 1e-6)
        monkeypatch.setattr(bias, "LEFT_IN_A_SMALL_BOX", 0.0)
        monkeypatch.setattr(bias, "SLIDING_IN_A_SMALL_BOX", 0.0)
        assert rbc_mpi.load(path).tension_bias == pytest.approx(expected["tension_bias"], rel=1e-6)
    for name, value in expected.get("activity", {}).items():
        assert result.summary()[name] == pytest.approx(value, rel=1e-9)
    if "transient" in expected:
        np.testing.assert_allclose(result.transient().rms_height, expected["transient"])
    if "effective_energy" in expected:
        np.testing.assert_allclose(result.response().effective_energy, expected["effective_energy"])
    if "point" in expected:
        np.testing.assert_allclose(result.response(point=True).imaginary, expected["point"])


@pytest.mark.filterwarnings("ignore:its samples come from 2 versions")
@pytest.mark.parametrize("path", sorted(DATA.glob("format-*/*.checkpoint")), ids=str)
def test_checkpoints_of_every_released_format_resume(path, tmp_path, capsys):
    """Other CPUs round differently, so the end is compared within errors: 0.001 false alarms."""
    shutil.copy(path, tmp_path / "out.h5.checkpoint")
    result = rbc_mpi.run(path.with_suffix(".yaml"), tmp_path / "out.h5", progress=True)
    assert f"resuming after {storage.load(path).steps_done} steps" in capsys.readouterr().err
    stored = rbc_mpi.load(path.with_suffix(".h5"))
    assert agree(result.tension, 2**0.5 * stored.tension_error, stored.tension, replicas=8)
    assert not agree(
        result.tension, 2**0.5 * stored.tension_error, 0.5 * stored.tension, replicas=8
    )


@pytest.mark.filterwarnings("ignore:its samples come from 2 versions")
def test_a_result_with_one_shear_modulus_gains_the_other(tmp_path):
    """For Gaussian links the two are alike, to 2% here. The control is twice as much."""
    path = shutil.copy(DATA / "format-3/moduli.h5", tmp_path)
    before = rbc_mpi.load(path).summary()
    found = rbc_mpi.moduli(DATA / "format-3/moduli.yaml", path)
    assert "mean_shear_modulus" not in before
    assert found["shear_modulus"] == pytest.approx(before["shear_modulus"], abs=2)
    diagonal = found["diagonal_shear_modulus"], found["diagonal_shear_modulus_error"]
    for factor in (1, 2):
        assert agree(*diagonal, factor * found["shear_modulus"], 11, replicas=8) == (factor == 1)
