"""Films come back from each format as they were written, or are refused with the reason."""

import math
import struct
import subprocess
import sys
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from rbc_mpi.imaging.formats import holds_images
from tests.imaging.files import (
    BYTES,
    STACK,
    cut,
    film,
    folder,
    frames,
    micro_manager,
    noise,
    opened,
    refused,
    same,
    tiff,
    video,
)

pytestmark = pytest.mark.quick


def pages(path, stack, **how):
    with tifffile.TiffWriter(path) as file:
        for frame in stack:
            file.write(frame, **{"metadata": None} | how)
    return path


def pillow(path, stack, **how):
    first, *others = (Image.fromarray(frame) for frame in stack)
    first.save(path, save_all=True, append_images=others, **how)
    return path


def npy(path, stack):
    with path.open("wb") as file:
        np.save(file, stack)
    return path


TIME = {"axes": "TYX"}
LAYOUTS = {
    "shaped": tiff,
    "pages": pages,
    "appended": lambda path, stack: pages(path, stack, metadata={}),
    "big": lambda path, stack: tiff(path, stack, bigtiff=True, byteorder=">", metadata=None),
    "imagej": lambda path, stack: tiff(path, stack, imagej=True, metadata=TIME, byteorder=">"),
    "one header": lambda path, stack: tiff(path, stack, imagej=True, metadata=TIME, truncate=True),
    "ome": lambda path, stack: tiff(path, stack, ome=True, metadata=TIME),
    "deflate": lambda path, stack: pages(path, stack, compression="zlib", rowsperstrip=3),
    "tiles": lambda path, stack: pages(path, stack, tile=(16, 16)),
    "lzw": lambda path, stack: pillow(path, stack, compression="tiff_lzw"),
    "npy": npy,
}
OTHERS = {
    "array": lambda _, stack: stack,
    "fortran": lambda path, stack: npy(path, np.asfortranarray(stack)),
    "pngs": folder,
    "tiffs": lambda path, stack: folder(path, stack, "{}.tif"),
}


@pytest.mark.parametrize("write", (LAYOUTS | OTHERS).values(), ids=list(LAYOUTS | OTHERS))
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 12), st.integers(5, 20), st.integers(5, 20), st.booleans(), st.data())
def test_a_stack_comes_back_in_any_layout(tmp_path_factory, write, count, y, x, is_deep, data):
    stack = noise(count, y, x, dtype="u2" if is_deep else "u1")
    source = write(tmp_path_factory.mktemp("film") / "a.tif", stack)
    same(frames(source), stack)
    first = data.draw(st.integers(0, count - 1))
    last = data.draw(st.integers(first, count - 1))
    part = film(source, frame_range=f"{first}-{last}")
    assert (part.pixel_size, part.frame_rate, part.times) == (None, None, None)
    assert part.numbers[0] == first
    assert part.warnings == []
    for _ in range(2):
        same(np.array(list(part.frames())), stack[first : last + 1])


def lif(path, stack):
    """A Leica file with one series at 0.1 µm a pixel, whose stamps are 1.25 ms apart."""
    count, height, width = stack.shape
    axes = [(1, width, 1e-7, 2), (2, height, 1e-7, 2 * width), (4, count, 1e-3, stack[0].nbytes)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" Unit="m" '
        f'Length="{(size - 1) * step}" BytesInc="{stride}" BitInc="0"/>'
        for axis, size, step, stride in axes
    )
    stamps = " ".join(f"{132 * 10**15 + 12500 * n:x}" for n in range(count))
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell">'
        '<Data><Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="65535" Unit="" LUTName="Gray" '
        f'IsLUTInverted="0" BytesInc="0" BitInc="0"/></Channels><Dimensions>{dimensions}'
        f"</Dimensions></ImageDescription><TimeStampList>{stamps}</TimeStampList></Image></Data>"
        f'<Memory Size="{stack.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, stack.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(head + block + stack.tobytes())
    return path


CUT = {name: (write, "a.tif", STACK) for name, write in LAYOUTS.items() if name != "ome"} | {
    "lif": (lif, "a.lif", STACK),
    "micro-manager": (lambda *to: micro_manager(*to, range(20)), "a_MMStack.tif", STACK),
    "avi": (lambda *to: video(*to, "rawvideo"), "a.avi", noise(20, 48, 48, dtype="u1")),
    "mkv": (video, "a.mkv", noise(20, 48, 48, dtype="u1")),
    "mov": (lambda *to: video(*to, "png", movflags="faststart"), "a.mov", BYTES),
}


@pytest.mark.parametrize(("write", "name", "stack"), CUT.values(), ids=list(CUT))
def test_a_cut_file_names_the_frames_that_are_left(tmp_path, caplog, write, name, stack):
    path = write(tmp_path / name, stack)
    whole = path.read_bytes()
    for share in (0.5, 0.61, 0.72):
        path.write_bytes(whole)
        cut(path, share)
        last = int(refused(path, r"only \d+ frames? .*--frame-range 0-").split("0-")[-1].split()[0])
        same(frames(path, frame_range=f"0-{last}"), stack[: last + 1])
    assert not caplog.records


@pytest.mark.parametrize("layout", ["shaped", "imagej"])
def test_a_stack_that_has_lost_only_headers_is_read(tmp_path, layout):
    cut(path := LAYOUTS[layout](tmp_path / "a.tif", STACK), 0.97)
    same(frames(path), STACK)


def test_a_cut_ome_stack_is_refused(tmp_path):
    cut(path := tiff(tmp_path / "a.ome.tif", metadata=TIME), 0.6)
    refused(path, "cut short")


def test_a_stack_whose_description_is_cut_off_is_read_with_a_warning(tmp_path):
    path = tiff(tmp_path / "a.tif", noise(10, 2, 16, 24), ome=True, metadata={"axes": "TCYX"})
    cut(path, 0.99)
    assert "every page is taken as a frame" in film(path).warnings[0]


@pytest.mark.parametrize("ending", ["tif", "avi", "mp4", "png", "nd2", "lif", "npy"])
def test_files_that_hold_nothing(tmp_path, ending):
    refused(path := tmp_path / f"a.{ending}", "no such file")
    path.touch()
    refused(path, "is empty")
    path.write_bytes(b"no image" * 100)
    refused(path, "be read|is not a TIFF")


def test_arrays():
    same(frames(STACK[0]), STACK[:1])
    same(frames(STACK.tolist()).astype("u2"), STACK)
    refused(np.zeros(5), r"\[frame, y, x\]")
    refused(np.zeros((0, 5, 5)), "no frames")
    refused(np.zeros((2, 5, 5), complex), "not brightness")


@pytest.mark.parametrize("flag", ["frame_range", "channel", "plane", "series"])
@pytest.mark.parametrize("value", ["two", "20", "-1", "5-2", "1.5", ""])
def test_flags_must_be_numbers_in_range(flag, value):
    refused(STACK, f"--{flag.replace('_', '-')} must", **{flag: value})


@pytest.mark.parametrize("how", [{"imagej": True}, {"ome": True}, {}], ids=str)
def test_planes_and_channels(tmp_path, how):
    stack = noise(5, 3, 2, 8, 9)
    path = tiff(tmp_path / "a.tif", stack, metadata={"axes": "TZCYX"}, **how)
    refused(path, "3 planes.*--plane N.*--plane all")
    refused(path, "2 channels.*--channel N", plane=1)
    same(frames(path, plane=3, channel=2), stack[:, 2, 1])
    same(frames(path, plane="all", channel=1), stack[:, :, 0].reshape(15, 8, 9))
    stack[:, :, 0] = 0
    same(frames(tiff(path, stack, metadata={"axes": "TZCYX"}, **how), plane=1), stack[:, 0, 1])


def test_many_slices_are_times(tmp_path):
    stack = noise(300, 5, 6)
    path = tiff(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    same(frames(path), stack)
    assert "its 300 slices as frames in time" in film(path).inferred
    refused(tiff(path, stack[:299], imagej=True, metadata={"axes": "ZYX"}), "--plane all")


def test_colours(tmp_path):
    grey, colour = np.stack([BYTES] * 3, axis=-1), noise(5, 16, 24, 3, dtype="u1")
    same(frames(tiff(tmp_path / "a.tif", grey, photometric="rgb")), BYTES)
    refused(path := tiff(tmp_path / "b.tif", colour, photometric="rgb"), "--channel N")
    same(frames(path, channel=2), colour[..., 1])
    path = video(tmp_path / "a.avi", colour, "rawvideo", "bgr24")
    same(frames(path), np.rint(colour.mean(axis=3)).astype("u1"))
    same(frames(path, channel=1), colour[..., 0])
    assert "its colours as grey" in film(path).inferred


def test_series(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for size, stack in ((0.1, STACK), (0.2, BYTES[:7])):
            file.write(stack, metadata=TIME | {"PhysicalSizeX": size, "PhysicalSizeY": size})
    refused(path, "2 series.*--series N")
    same(frames(path, series=2), BYTES[:7])
    assert film(path, series=2).pixel_size == 0.2


@pytest.mark.parametrize(
    ("dots", "unit", "size"),
    [(72, "inch", None), (300, "inch", None), (2400, "inch", None), (1, "none", None),
     (10, "none", None), (1, "centimeter", None), (1e5, "centimeter", 0.1), (1, "um", None),
     (10, "micron", 0.1), (10, "\\u00B5m", 0.1), (0.01, "nm", 0.1), (10, "pixel", None)],
)  # fmt: skip
def test_pixel_sizes(tmp_path, dots, unit, size):
    how = {"resolutionunit": unit}
    if unit not in ("inch", "none", "centimeter"):
        how = {"imagej": True, "metadata": TIME | {"unit": unit}}
    found = film(tiff(tmp_path / "a.tif", resolution=(dots, dots), **how)).pixel_size
    assert found == pytest.approx(size)


def test_pixels_must_be_square(tmp_path):
    path = tiff(tmp_path / "a.tif", imagej=True, resolution=(10, 8), metadata=TIME | {"unit": "um"})
    refused(path, "not square, but 0.1 × 0.125 µm")


def test_imagej_states_an_interval_and_a_rate_of_playback(tmp_path):
    path = tiff(tmp_path / "a.tif", imagej=True, metadata=TIME | {"fps": 7})
    assert film(path).frame_rate is None
    tiff(path, imagej=True, metadata=TIME | {"fps": 7, "finterval": 2, "tunit": "ms"})
    assert film(path).frame_rate == pytest.approx(500)


DROPPED = [*range(8), *range(10, 22)]


def test_ome_states_times_in_its_own_units(tmp_path):
    planes = {"DeltaT": [2.0 * n for n in DROPPED], "DeltaTUnit": ["ms"] * 20}
    planes |= {"ExposureTime": [500.0] * 20, "ExposureTimeUnit": ["µs"] * 20}
    stated = TIME | {"PhysicalSizeX": 65.0, "PhysicalSizeXUnit": "nm", "Plane": planes}
    found = film(tiff(tmp_path / "a.ome.tif", metadata=stated), frame_range="2-19")
    assert (found.pixel_size, found.exposure, found.frame_rate) == pytest.approx((0.065, 5e-4, 500))
    assert found.times == pytest.approx(0.002 * (np.array(DROPPED[2:]) - 2))


def test_micro_manager_goes_on_in_a_second_file(tmp_path):
    stamps = [100 + 4 * n for n in DROPPED]
    path = micro_manager(tmp_path / "a_MMStack.ome.tif", STACK[:12], stamps[:12], 0, 20)
    micro_manager(tmp_path / "a_MMStack_1.ome.tif", STACK[12:], stamps[12:], 12, 20)
    same(frames(path), STACK)
    found = film(path)
    assert (found.pixel_size, found.exposure, found.frame_rate) == pytest.approx((0.065, 2e-3, 250))
    assert found.times == pytest.approx(0.004 * np.array(DROPPED))


def test_stamps_that_are_rounded_to_two_frames_give_the_rate(tmp_path):
    found = film(micro_manager(tmp_path / "a.tif", STACK, [n // 2 for n in range(20)]))
    assert found.frame_rate == pytest.approx(2000) and found.warnings == []


def test_frames_must_be_of_one_size(tmp_path):
    mixed = [*STACK[:3], STACK[3, :8], *STACK[4:]]
    for source in (pages(tmp_path / "a.tif", mixed), folder(tmp_path / "b", mixed)):
        refused(source, r"differ in size.*\(16, 24\).*\(8, 24\).*--frame-range 0-2")


def test_folders(tmp_path):
    refused(tmp_path, "holds no TIFF")
    folder(tmp_path, BYTES, "cell2_{}.bmp", DROPPED)
    for other in (".cell2_3.bmp", "notes.txt", "overlay.png"):
        (tmp_path / other).write_text("no frame")
    same(frames(tmp_path), BYTES)
    (left_out,) = opened(tmp_path).warnings
    assert "overlay.png" in left_out and film(tmp_path).numbers.tolist() == DROPPED
    cut(tmp_path / "cell2_5.bmp", 0.5)
    refused(tmp_path, "cell2_5.bmp.*--frame-range 0-4")
    refused(folder(tmp_path, BYTES, "cell3_{}.bmp"), "a folder of its own")
    (stacks := tmp_path / "stacks").mkdir()
    same(frames(tiff(stacks / "1.tif").parent), STACK)
    refused(tiff(stacks / "2.tif").parent, "1.tif is a stack")


def test_a_damaged_tiff_in_a_folder_is_named_and_spoils_no_other_frame(tmp_path):
    cut(folder(tmp_path, STACK, "{}.tif") / "5.tif", 0.5)
    refused(tmp_path, "5.tif.*--frame-range 2-4", frame_range="2-9")
    refused(tmp_path, "no frame from 5 on", frame_range="5-9")
    same(frames(tmp_path, frame_range="6-19"), STACK[6:])
    tiff(tmp_path / "5.tif")
    refused(tmp_path, "5.tif is a stack")


def test_jpeg_is_lossy(tmp_path):
    in_tiff = pillow(tmp_path / "a.tif", BYTES, compression="jpeg", quality=95)
    for source in (in_tiff, folder(tmp_path / "b", BYTES, "{}.jpg")):
        assert "lossy" in film(source).warnings[0]
        assert np.abs(frames(source) - BYTES.astype(int)).mean() < 12


@pytest.mark.parametrize("ending", ["avi", "mkv"])
def test_lossless_video_keeps_its_bits_and_shows_dropped_frames(tmp_path, ending):
    path = video(tmp_path / f"a.{ending}", STACK, pixels="gray16le")
    same(frames(path, frame_range="3-9"), STACK[3:10])
    found = film(path)
    assert found.frame_rate is None and found.playback_rate == pytest.approx(30)
    assert found.warnings == []
    found = film(video(path, BYTES, stamps=DROPPED))
    assert found.times == pytest.approx(np.array(DROPPED) / 30, abs=1e-3)
    assert found.playback_rate == pytest.approx(30, rel=1e-3)


@pytest.mark.parametrize("ending", ["mp4", "mkv", "avi"])
def test_h264_is_lossy_and_in_order(tmp_path, ending):
    ramp = np.broadcast_to(np.arange(10, 210, 10, dtype="u1")[:, None, None], (20, 32, 32)).copy()
    path = video(tmp_path / f"a.{ending}", ramp, "libx264", "yuv420p", rate=500)
    found = film(path)
    assert "lossy" in found.warnings[0]
    assert found.playback_rate == pytest.approx(500)
    assert (np.diff(frames(path).mean(axis=(1, 2))) > 0).sum() == 19


def test_lif(tmp_path):
    same(frames(path := lif(tmp_path / "a.lif", STACK)), STACK)
    assert (film(path).pixel_size, film(path).frame_rate) == pytest.approx((0.1, 800))
    refused(path, "--series must be 1", series=2)


def test_nd2_by_a_stand_in(tmp_path, monkeypatch):
    stack = noise(6, 3, 2, 8, 9)

    class File:
        sizes = MappingProxyType(dict(zip("TPCYX", stack.shape, strict=True)))
        attributes = SimpleNamespace(sequenceCount=18, compressionType=None)
        is_legacy = False
        __init__ = __exit__ = open = close = lambda *_: None

        def __enter__(self):
            return self

        def voxel_size(self):
            return 0.2, 0.2, 1.0

        def read_frame(self, index):
            return stack[divmod(index, 3)]

        def events(self):
            return [{"Time [s]": 0.0}] + [{"Index": n, "Time [s]": n / 30} for n in range(18)]

    monkeypatch.setattr("nd2.ND2File", File)
    (path := tmp_path / "a.nd2").write_text("a stand-in")
    refused(path, "3 positions.*--series N")
    same(frames(path, series=2, channel=2), stack[:, 1, 1])
    found = film(path, series=2, channel=2)
    assert found.pixel_size == 0.2 and math.isclose(found.frame_rate, 10)
    File.attributes.sequenceCount = 12
    refused(path, "--frame-range 0-3", series=1, channel=1)


def test_the_extra_is_named_if_it_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    refused(lif(tmp_path / "a.lif", STACK), "pip install nd2 liffile")


def test_images_are_told_from_contours_without_their_libraries(tmp_path):
    assert all(map(holds_images, [tmp_path, tiff(tmp_path / "a.dat"), tmp_path / "a.ND2"]))
    assert not any(map(holds_images, [npy(tmp_path / "a.npy", STACK), tmp_path / "a.csv"]))
    script = "import sys, rbc_mpi.imaging.film; print({'av', 'tifffile', 'nd2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
