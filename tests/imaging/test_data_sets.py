"""Recordings in several files come back whole, with the stamps of the images that are read."""

import json
import struct

import numpy as np
import pytest
from scipy import signal

from rbc_mpi.imaging.formats import files_of, holds_images
from tests.imaging.files import (
    STACK,
    cut,
    film,
    folder,
    frames,
    micro_manager,
    mm_pages,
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

MS = [100 + 1.5 * n for n in range(20)]
HOLES = [*range(8), *range(10, 22)]


def is_the_film(path, pixel=0.065, **flags):
    same(frames(path, **flags), STACK)
    stack = opened(path, **flags)
    assert times(path, **flags) == pytest.approx(np.array(MS) / 1000)
    assert [note.exposure for note in notes(path, **flags)] == pytest.approx([0.002] * 20)
    assert stack.pixel == pytest.approx((pixel, pixel))
    assert holds_images(path) and not stack.warnings
    assert set(stack.files) <= set(files_of(path))
    return stack


# Micro-Manager


def test_a_stopped_stack_in_two_files_by_any_of_its_names(tmp_path):
    first = micro_manager(tmp_path / "a_MMStack_Pos0.ome.tif", STACK[:12], MS[:12], 0, 500)
    second = micro_manager(tmp_path / "a_MMStack_Pos0_1.ome.tif", STACK[12:], MS[12:], 12, 500)
    (text := tmp_path / "a_MMStack_Pos0_metadata.txt").write_text("{")
    for path in (tmp_path, first, second, text):
        stack = is_the_film(path)
        assert stack.interval is None and "2 files, with 20 of the 500 frames" in stack.kind
    micro_manager(tmp_path / "a_MMStack_Pos0_2.ome.tif", STACK, MS, 20, 500, UUID="another")
    is_the_film(first)
    refused(tmp_path, "Name one file")


def test_positions_and_channels_of_which_the_last_are_unfinished(tmp_path):
    images = noise(2, 40, 16, 24)
    for position, count in enumerate((40, 25)):
        spots = [(n % 2, 0, n // 2, position) for n in range(count)]
        path = tmp_path / f"a_MMStack_Pos{position}.ome.tif"
        micro_manager(path, images[position, :count], range(count), total=20, spots=spots)
    refused(tmp_path, "2 positions.*--series N")
    refused(path, "2 channels")
    same(frames(tmp_path, series=1, channel=2), images[0, 1::2])
    same(frames(path, series=1, channel=2), images[0, 1::2])
    same(frames(path, channel=1), images[1, :25:2])
    same(frames(path, channel=2), images[1, 1:25:2])


def test_a_channel_that_is_seldom_taken_does_not_thin_out_the_other(tmp_path):
    spots = [(0, 0, n, 0) for n in range(18)] + [(1, 0, 0, 0), (1, 0, 10, 0)]
    path = micro_manager(tmp_path / "a.tif", STACK, MS, spots=spots)
    same(frames(path, channel=1), STACK[:18])
    same(frames(path, channel=2), STACK[18:])
    assert [index.time for index in opened(path).places if index.channel] == [0, 10]


def test_a_stack_without_its_index(tmp_path):
    more = [{"FrameIndex": n // 2, "ChannelIndex": n % 2} for n in range(20)]
    path = micro_manager(tmp_path / "a.tif", STACK, MS, more=more)
    path.write_bytes(path.read_bytes()[: -8 - 20 * 20] + bytes(1000))
    same(frames(path, channel=2), STACK[1::2])


def test_the_cameras_clock_and_count_go_first_unless_they_start_anew(tmp_path):
    def written(numbers):
        more = [
            {"ImageNumber": str(n), "UserData": {"PVCAM-TimeStampBOF": {"scalar": str(20 * n)}}}
            for n in numbers
        ]
        return micro_manager(tmp_path / "a.tif", STACK, MS, more=more)

    assert times(written(HOLES)) == pytest.approx(0.002 * np.array(HOLES))
    assert film(written(HOLES)).numbers.tolist() == HOLES
    path = written([0] * 20)
    assert times(path)[0] == 0.1 and film(path).numbers.tolist() == list(range(20))


def test_a_resolution_per_centimetre_whose_unit_is_called_microns(tmp_path):
    how = {
        "imagej": True,
        "resolutionunit": "centimeter",
        "metadata": {"axes": "TYX", "unit": "um"},
    }
    for dots in (1e5, 10):
        path = tiff(tmp_path / "a.tif", resolution=(dots, dots), **how)
        assert film(path).pixel_size == pytest.approx(0.1)


def separate(path, version, where, stack=STACK, position=0):
    """Separate image files, whose notes are in metadata.txt, in ImageJ's Info or in a tag."""
    path.mkdir(parents=True)
    listing = {"Summary": {"Interval_ms": 1, "PixelSize_um": 0.065, "ChNames": ["Default"]}}
    for n, (frame, stamp) in enumerate(zip(stack, MS, strict=True)):
        note = {"ElapsedTime-ms": stamp, "Exposure-ms": 2}
        if version == 1:
            name, key = f"img_{n:09}_Default_000.tif", f"FrameKey-{n}-0-0"
            listing[key] = note | {"FileName": name}
        else:
            name = f"img_channel000_position{position:03}_time{n:09}_z000.tif"
            listing[f"Coords-{path.name}/{name}"] = {"time": n}
            listing[f"Metadata-{path.name}/{name}"] = note
        text = json.dumps(note | {"PixelSizeUm": 0.065})
        stated = {"finterval": 0.001} | ({"Info": text} if where == "info" else {})
        tags = [(51123, "s", 0, text)] if where == "tag" else []
        tiff(path / name, frame, imagej=True, metadata=stated, extratags=tags)
    if where == "listing":  # as an aborted recording leaves it
        (path / "metadata.txt").write_text(json.dumps(listing, indent=2)[:-2] + ',\n"Fra')
    return path


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("where", ["listing", "info", "tag"])
def test_separate_images(tmp_path, version, where):
    files = sorted(separate(tmp_path / "Pos0", version, where).iterdir())
    for path in (tmp_path, tmp_path / "Pos0", files[3], files[-1]):
        assert is_the_film(path).interval is None
    assert set(files_of(files[3])) == set(files)
    separate(tmp_path / "Pos1", version, where, STACK[::-1], 1)
    refused(tmp_path, "2 positions.*2 is Pos1")
    same(frames(tmp_path, series=2), STACK[::-1])
    files[2].unlink()
    assert film(files[0]).numbers[:4].tolist() == [0, 1, 3, 4]


def test_separate_images_that_were_renamed_or_stacked(tmp_path):
    for n, file in enumerate(sorted(separate(tmp_path / "a", 1, "info").iterdir())):
        file.rename(file.with_name(f"cell{n}.tif"))
    assert is_the_film(tmp_path / "a").interval is None
    *files, text = sorted(separate(tmp_path / "b", 1, "listing").iterdir())
    text.write_text(text.read_text().replace("img_", "cell_"))
    for file in files:
        file.rename(file.with_name(file.name.replace("img_", "cell_")))
    assert opened(tmp_path / "b").interval is None
    assert times(tmp_path / "b") == pytest.approx(np.array(MS) / 1000)
    stated = {"axes": "TYX", "Info": json.dumps({"Interval_ms": 1})}
    for interval, expected in ((0.001, None), (0.0015, 0.0015)):  # the second was put right by hand
        path = tiff(tmp_path / "a.tif", imagej=True, metadata=stated | {"finterval": interval})
        assert opened(path).interval == expected


def ndtiff(path, axes, version):
    """A data set in two files."""
    path.mkdir(exist_ok=True)
    head = struct.pack("<3I", 483729, 3, 3) if version == 3 else struct.pack("<2I", 483729, 2)
    head += struct.pack("<2I", 2355492, 40) + b'{"PixelSize_um": 0.065}'.ljust(40)
    stated = [
        {"Axes": at, "ElapsedTime-ms": ms, "Exposure": 2} for at, ms in zip(axes, MS, strict=True)
    ]
    index = b""
    for name, part in (("a_NDTiffStack.tif", slice(12)), ("a_NDTiffStack_1.tif", slice(12, 20))):
        body, headers = mm_pages(STACK[part], stated[part], 8 + len(head))
        (path / name).write_bytes(b"II*\0" + struct.pack("<I", headers[0]) + head + body)
        for at, header in zip(axes[part], headers, strict=True):
            for text in (json.dumps(at).encode(), name.encode()):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", header + 162, 24, 16, 4, 0, header + 930, 400, 0)
    (path / "NDTiff.index").write_bytes(index)
    return path


@pytest.mark.parametrize(("version", "within"), [(2, "Full resolution"), (3, "")])
def test_ndtiff(tmp_path, version, within):
    data = ndtiff(tmp_path / within, [{"time": n} for n in HOLES], version)
    for path in (tmp_path, *data.iterdir()):
        is_the_film(path)
        assert film(path).numbers.tolist() == HOLES
    assert set(files_of(data / "a_NDTiffStack.tif")) == set(data.iterdir())
    cut(data / "a_NDTiffStack_1.tif", 0.55)
    refused(tmp_path, "--frame-range 0-15")
    axes = [
        {"time": n // 4, "channel": ["red", "blue"][n % 2], "position": ["B", "A"][n // 2 % 2]}
        for n in range(20)
    ]
    ndtiff(data, axes, version)
    same(frames(tmp_path, series=2, channel=1), STACK[2::4])
    (data / "NDTiff.index").unlink()
    same(frames(tmp_path, series=2, channel=1), STACK[2::4])


# OME


def xml(*contents, uuid="this"):
    names = 'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    return f'<?xml version="1.0"?><OME {names} UUID="{uuid}">{"".join(contents)}</OME>'


def image(data, stamps=MS, pixel=0.065):
    planes = "".join(
        f'<Plane TheT="{n}" DeltaT="{ms}" DeltaTUnit="ms" ExposureTime="0.002"/>'
        for n, ms in enumerate(stamps)
    )
    return (
        f'<Image><Pixels DimensionOrder="XYCZT" SizeX="24" SizeY="16" SizeC="1" SizeZ="1" '
        f'SizeT="{len(stamps)}" PhysicalSizeX="{pixel}">{data}{planes}</Pixels></Image>'
    )


def ome(path, stack, text):
    return tiff(path, stack, description=text, metadata=None)


def test_an_ome_file_for_each_frame(tmp_path):
    for n, frame in enumerate(STACK):
        ome(tmp_path / f"t{n}.ome.tif", frame, xml(image("<TiffData/>", [MS[n]])))
    is_the_film(tmp_path)


def test_ome_images_without_pixels_are_passed_over(tmp_path):
    elsewhere = '<TiffData><UUID FileName="lost.ome.tif">lost</UUID></TiffData>'
    others = image("<MetadataOnly/>", [0], 0.2), image(elsewhere, [0], 0.3)
    renamed = '<TiffData><UUID FileName="old.ome.tif">this</UUID></TiffData>'
    is_the_film(ome(tmp_path / "a.ome.tif", STACK, xml(*others, image(renamed))))


@pytest.mark.parametrize("holder", [None, "a_T0.ome.tif", "a.companion.ome"])
def test_an_ome_set(tmp_path, holder):
    names = [f"a_T{n}.ome.tif" for n in range(4)]
    whole = image(
        "".join(
            f'<TiffData FirstT="{5 * n}" PlaneCount="5"><UUID FileName="{name}">{name}</UUID>'
            "</TiffData>"
            for n, name in enumerate(names)
        )
    )
    for name, part in zip(names, np.split(STACK, 4), strict=True):
        text = whole if holder in (None, name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        ome(tmp_path / name, part, xml(text, uuid=name))
    if holder == "a.companion.ome":
        (tmp_path / holder).write_text(xml(whole))
    for path in (tmp_path, *tmp_path.iterdir()):
        assert "in 4 files" in is_the_film(path).kind
        assert set(files_of(path)) == set(tmp_path.iterdir())
    (tmp_path / names[1]).unlink()
    (tmp_path / names[3]).unlink()
    rest = film(tmp_path)
    assert rest.numbers.tolist() == [*range(5), *range(10, 15)] and names[3] in rest.warnings[0]


# Recordings that were split


def flicker(count, seed=0):
    """Noisy frames whose pattern is forgotten in about ten."""
    rng = np.random.default_rng(seed)
    slow = signal.lfilter([1], [1, -0.9], rng.normal(size=(count + 50, 8, 8)), axis=0)[50:]
    return (120 + 8 * np.kron(slow, np.ones((2, 2))) + rng.normal(0, 3, (count, 16, 16))).astype(
        "u1"
    )


RUN = flicker(500)


@pytest.mark.parametrize(
    "names",
    ["run run_1 run_2", "run run_X2 run_X3", "run run@0001 run@0002", "run run(2) run(3)",
     "run run-file002 run-file003", "run_0 run_1 run_2", "a7_001 a7_002 a7_003"],
)  # fmt: skip
def test_a_split_recording_is_joined(tmp_path, names):
    files = [tmp_path / f"{name}.tif" for name in names.split()]
    for file, part in zip(files, np.split(RUN, [200, 400]), strict=True):
        tiff(file, part)
    for path in (files[0], tmp_path):
        same(frames(path), RUN)
        assert "in 3 files" in opened(path).kind and sorted(files_of(path)) == sorted(files)
    same(frames(files[0], frame_range="190-410"), RUN[190:411])
    same(frames(files[1]), RUN[200:400])
    assert files_of(files[1]) == [files[1]]


def test_parts_may_call_their_frames_slices(tmp_path):
    path = tiff(tmp_path / "a.tif", RUN[:250], imagej=True, metadata={"axes": "ZYX"})
    tiff(tmp_path / "a_1.tif", RUN[250:], metadata=None)
    same(frames(path), RUN)


def test_a_split_video_is_joined(tmp_path):
    video(tmp_path / "a_1.avi", RUN[300:])
    for path in (video(tmp_path / "a.avi", RUN[:300]), tmp_path):
        same(frames(path), RUN)
        assert times(path) == pytest.approx(np.arange(500) / 30)


@pytest.mark.parametrize(
    "other",
    [flicker(200, seed=1), RUN[300:], RUN[200:], RUN[200:400, :8]],
    ids=["another cell", "later", "longer", "smaller"],
)
def test_other_recordings_are_not_joined(tmp_path, other):
    path = tiff(tmp_path / "cell.tif", RUN[:200])
    tiff(tmp_path / "cell_1.tif", other)
    same(frames(path), RUN[:200])
    assert not opened(path).warnings
    refused(tmp_path, "cell_1.tif.*Name one file")


def test_a_file_that_may_go_on_or_is_damaged_is_named(tmp_path):
    still = noise(400, 16, 16)
    path, other = tiff(tmp_path / "a.tif", still[:200]), tiff(tmp_path / "a_1.tif", still[200:])
    for _ in range(2):
        same(frames(path), still[:200])
        assert "a_1.tif is left out" in opened(path).warnings[0]
        other.write_text("no image")


@pytest.mark.parametrize(("pause", "count"), [(0, 20), (5000, 12), (-18, 12)])
def test_stamps_tell_whether_a_recording_goes_on(tmp_path, pause, count):
    path = ome(tmp_path / "a.ome.tif", STACK[:12], xml(image("<TiffData/>", MS[:12])))
    later = [ms + pause for ms in MS[12:]]
    ome(tmp_path / "a_1.ome.tif", STACK[12:], xml(image("<TiffData/>", later)))
    same(frames(path), STACK[:count])
    assert times(path) == pytest.approx(np.array(MS[:count]) / 1000)


def test_the_count_in_a_name_is_told_from_the_time_of_day(tmp_path):
    for n, frame in zip(HOLES, STACK, strict=True):
        folder(tmp_path, [frame], f"{1700000000 + 17 * n}_{{}}.png", [n])
    assert film(tmp_path).numbers.tolist() == HOLES
