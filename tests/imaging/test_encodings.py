"""Pixels keep all their bits, only lossy compression is called so, and other formats are named."""

import struct

import imagecodecs
import numpy as np
import pytest

import rbc_mpi
from rbc_mpi.errors import InputError
from tests.imaging.files import (
    BYTES,
    STACK,
    cut,
    frames,
    noise,
    notes,
    opened,
    refused,
    same,
    tiff,
    times,
    video,
)

pytestmark = pytest.mark.quick

GREY = np.stack([STACK] * 3, axis=-1)
OPAQUE = np.full_like(STACK, 65535)


@pytest.mark.parametrize("planes", [[STACK] * 3, [STACK] * 3 + [OPAQUE], [STACK, OPAQUE]], ids=len)
def test_deep_png(tmp_path, planes):
    for n, frame in enumerate(np.stack(planes, axis=-1)):
        (tmp_path / f"{n}.png").write_bytes(imagecodecs.png_encode(frame))
    same(frames(tmp_path), STACK)


def test_deep_tiff(tmp_path):
    same(frames(tiff(tmp_path / "a.tif", GREY, photometric="rgb", compression="lzw")), STACK)


@pytest.mark.parametrize("pixels", ["gbrp10le", "gbrp16le", "yuv420p10le", "yuv444p12le"])
@pytest.mark.parametrize("channel", [None, 2])
def test_deep_video(tmp_path, pixels, channel):
    found = frames(video(tmp_path / "a.mkv", GREY, pixels=pixels), channel=channel)
    assert len(np.unique(found)) > 350 and np.corrcoef(found.ravel(), STACK.ravel())[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("codec", "pixels", "lossless", "lossy"),
    [("libx264", "yuv420p", {"qp": "0"}, {"qp": "1"}),
     ("libx265", "gray", {"x265-params": "lossless=1"}, {}),
     ("libvpx-vp9", "yuv420p", {"lossless": "1"}, {}),
     ("jpeg2000", "gray", {"pred": "dwt53"}, {}),
     ("jpegls", "gray", {}, None)],
)  # fmt: skip
def test_only_lossy_video_is_called_so(tmp_path, codec, pixels, lossless, lossy):
    stack = noise(3, 64, 64, dtype="u1")
    path = tmp_path / ("a.avi" if "jpeg" in codec else "a.mkv")
    assert not opened(video(path, stack, codec, pixels, coding=lossless)).warnings
    if lossy is not None:
        video(path, stack, codec, pixels, coding=lossy)
        assert "lossy" in opened(path).warnings[0]


@pytest.mark.parametrize(
    ("method", "lossless", "lossy"),
    [("jpeg2000", {"reversible": True}, {"reversible": False}), ("jpeg", {"lossless": True}, {})],
)
def test_only_a_lossy_tiff_is_called_so(tmp_path, method, lossless, lossy):
    path = tiff(tmp_path / "a.tif", BYTES, compression=method, compressionargs=lossless)
    same(frames(path), BYTES)
    assert not opened(path).warnings
    assert (
        "lossy" in opened(tiff(path, BYTES, compression=method, compressionargs=lossy)).warnings[0]
    )


def test_a_video_reports_its_stamps_its_rate_and_its_fields(tmp_path):
    stamps = [*range(8), *range(10, 22)]
    for ending in ("avi", "mkv"):
        stack = opened(path := video(tmp_path / f"a.{ending}", BYTES, stamps=stamps, rate=660))
        assert times(path) == pytest.approx(np.array(stamps) / 660, abs=5e-4)
        assert stack.interval == pytest.approx(1 / 660)
        assert stack.is_video and not stack.is_interlaced and not stack.warnings
    path = video(tmp_path / "a.mkv", BYTES, "rawvideo", coding={"field_order": "tt"})
    assert opened(path).is_interlaced


def test_a_video_whose_title_is_not_in_utf_8(tmp_path):
    path = video(tmp_path / "a.avi", BYTES)
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4vf"))
    same(frames(path), BYTES)


def cine(path, stack, packing=0):
    """A Phantom's file at 5,000 frames a second, of which every tenth was saved."""
    count, height, width = stack.shape
    setup = bytearray(6000)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, 5000)
    struct.pack_into("<I", setup, 1568, 150_000)
    ticks = [(10**9 << 32) + round(n * 2**32 / 500) for n in range(count)]
    stamps = struct.pack(f"<IHH{count}Q", 8 + 8 * count, 1002, 0, *ticks)
    table = 84 + len(setup) + len(stamps)
    head = struct.pack("<2s3HiIi4IQ", b"CI", 44, 0, 1, 0, count, 0, count, 44, 84, table, 0)
    head += struct.pack("<IiiHHII16x", 40, width, height, 1, 16, packing, stack[0].nbytes)
    images = [struct.pack("<II", 8, one.nbytes) + one[::-1].tobytes() for one in stack]
    starts = [table + 8 * count + n * len(images[0]) for n in range(count)]
    path.write_bytes(head + setup + stamps + struct.pack(f"<{count}Q", *starts) + b"".join(images))
    return path


def test_cine(tmp_path):
    same(frames(path := cine(tmp_path / "a.cine", STACK)), STACK)
    stack = opened(path)
    assert times(path) == pytest.approx(np.arange(20) / 500) and stack.interval is None
    assert notes(path)[0].exposure == pytest.approx(150e-6)
    assert not (stack.is_video or stack.warnings)
    cut(path, 0.7)
    refused(path, "--frame-range 0-10")
    refused(cine(path, STACK, packing=1024), "Phantom cine.*unpacked")


@pytest.mark.parametrize(
    ("ending", "advice"),
    [
        ("czi", "format .czi.*Bio-Formats"),
        ("mraw", "TIFF stack from the camera"),
        ("cihx", "TIFF stack from the camera"),
        ("wmv", "ffv1"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, ending, advice):
    (path := tmp_path / f"a.{ending}").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=advice):
        rbc_mpi.fit("movie", path)


@pytest.mark.parametrize("call", ["av.open", "rbc_mpi.imaging.formats.video._image"])
def test_a_wrong_call_is_not_blamed_on_the_file(tmp_path, monkeypatch, call):
    path = video(tmp_path / "a.avi", BYTES)
    monkeypatch.setattr(call, lambda: None)
    assert "damaged" not in refused(path, "TypeError.*fault of rbc-mpi")
