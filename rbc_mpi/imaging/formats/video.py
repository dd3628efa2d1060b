"""Videos and Phantom's cine files, through PyAV, which brings FFmpeg with it."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from ..settings import Tracking
from .stack import Note, Stack, by_number, is_lossless, lossy, on_a_grid

# Before version 19, PyAV refuses a file whose title is not in UTF-8 unless it is told not to.
LENIENT: dict[str, Any] = {}
if int(av.__version__.split(".")[0]) < 19:
    LENIENT["metadata_errors"] = "ignore"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # FFmpeg would take a name with a colon for an address, and a playlist for more files.
    only = {"format_whitelist": "avi,mov,matroska,gif,cine"}
    try:
        container = av.open(str(path.resolve()), options=only, **LENIENT)
    except av.InvalidDataError:
        if path.suffix.lower() != ".cine":
            raise
        raise InputError(
            "is a Phantom cine file that cannot be read: packed to 12 bits, compressed or damaged. "
            "Save it from Phantom's PCC as an unpacked cine or a TIFF stack"
        ) from None
    with container:
        if not container.streams.video:
            raise InputError("holds no video")
        yield container


def read_video(path: Path, settings: Tracking) -> Stack:
    """Its frames can be decoded only in turn, from the first."""
    with _opened(path) as container:
        stream, form = container.streams.video[0], container.format.name
        if stream.sample_aspect_ratio and abs(stream.sample_aspect_ratio - 1) > 0.005:
            raise InputError(
                f"its pixels are not square, but in the ratio {stream.sample_aspect_ratio}. "
                "Export the video at the camera's own size"
            )
        tick, shutter = float(stream.time_base), stream.metadata.get("shutter_ns")
        rate = stream.guessed_rate
        if "matroska" in form:  # whose header states it, and whose stamps are too coarse to guess
            rate = stream.average_rate or rate
        times, is_cut = _stamps(container, stream)

    def images(numbers: Sequence[int]) -> Iterator[np.ndarray]:
        wanted = set(numbers)  # they rise, as there is only one axis
        with _opened(path) as container:
            for number, frame in enumerate(container.decode(video=0)):
                if number in wanted:
                    is_late = form != "avi" and frame.time > times[number] + tick / 2
                    if frame.is_corrupt or is_late:
                        raise ValueError("a frame is damaged")
                    yield _image(frame, in_colour=settings.channel is not None)
                if number == numbers[-1]:
                    return

    count = len(times) + 1 if is_cut else len(times)
    places, notes = on_a_grid({"T": count}, settings.series), [Note(time) for time in times]
    stack = Stack("a video", places, images, by_number(notes), is_video=True)
    stack.interval = float(1 / rate) if rate else None
    if form == "cine":
        stamps, exposure = _cine_stamps(path, count), 1e-9 * float(shutter or "nan")
        notes = [Note(stamps[n] if stamps else math.nan, exposure) for n in range(len(times))]
        stack = Stack("a Phantom cine file", places, images, by_number(notes))
        stack.interval = None if stamps else tick

    # The first frames tell of the fields and the compression.
    with _opened(path) as container, suppress(av.FFmpegError):  # the reading will report damage
        context = container.streams.video[0].codec_context
        context.options = {"export_side_data": "venc_params"}
        packets = list(islice(container.demux(video=0), 10))
        frames = [frame for packet in packets for frame in packet.decode()]
        stack.is_interlaced = any(frame.interlaced_frame for frame in frames)
        coding = (frame.side_data.get("VIDEO_ENC_PARAMS") for frame in frames)
        if not (
            (context.codec.lossless and not context.codec.lossy and context.name != "gif")
            or is_lossless(bytes(packets[0]))
            or is_lossless(context.extradata or b"")
            or (context.name == "vp9" and all(one is not None and one.qp == 0 for one in coding))
        ):
            stack.warnings.append(lossy(context.name))
    return stack


def _cine_stamps(path: Path, count: int) -> list[float]:
    """The camera's stamps, which FFmpeg skips. Only they show that not every frame was saved."""
    with path.open("rb") as file, suppress(struct.error):
        setup, end = struct.unpack_from("<II", file.read(44), 28)
        file.seek(setup + 142)
        block = setup + struct.unpack("<H", file.read(2))[0]
        while block < end:
            file.seek(block)
            size, kind = struct.unpack("<IH2x", file.read(8))
            if kind == 1002 and size >= 8 + 8 * count:  # times, in units of 2⁻³² s
                ticks = np.array(struct.unpack(f"<{count}Q", file.read(8 * count)), np.uint64)
                return ((ticks - ticks.min()) / 2**32).tolist()
            block += max(size, 8)
    return []


def _stamps(container: Any, stream: Any) -> tuple[np.ndarray, bool]:
    """The times of the whole frames, and whether more should follow. Nothing is decoded."""
    is_avi = container.format.name == "avi"
    shown, packets, decoded, end, is_cut = [], 0, 0, 0, True
    with suppress(av.FFmpegError):
        for packet in container.demux(stream):
            if packet.is_corrupt:
                break
            if packet.size:
                packets += 1
                stamp = packet.dts if is_avi or packet.pts is None else packet.pts
                decoded, end = packet.dts or decoded, max(end, stamp + (packet.duration or 0))
                if not packet.is_discard:
                    shown.append(stamp)
        else:
            is_cut = False
    if is_avi:  # its header counts dropped frames too
        is_cut |= end < stream.frames
    elif container.format.name == "cine":
        is_cut |= packets < stream.duration
    elif stream.frames:
        is_cut |= packets < stream.frames
    elif container.duration and len(container.streams) == 1:
        stated = container.duration / av.time_base / stream.time_base
        is_cut |= stated - end > max(2, 0.5 * end / max(packets, 1))
    stamps = np.sort(shown)
    if is_cut and stream.codec_context.has_b_frames:  # frames are stored out of order
        stamps = stamps[stamps <= decoded]
    return stamps * float(stream.time_base), is_cut


def _image(frame: Any, in_colour: bool) -> np.ndarray:
    """A frame with all its bits. It is grey, unless it is stored or wanted in colour."""
    form = frame.format
    bits = form.bits_per_pixel if form.is_bayer else max(one.bits for one in form.components)
    if form.name.startswith("grayf"):
        return frame.to_ndarray(format="grayf32le")
    is_coloured = form.is_rgb or form.has_palette or (in_colour and len(form.components) > 2)
    if is_coloured:
        return frame.to_ndarray(format="rgb24" if bits <= 8 else "rgb48le")
    plane = frame.planes[0]
    if plane.line_size < 0 or form.name.startswith("ya"):  # its rows run upwards, or have an alpha
        return frame.to_ndarray(format="gray" if bits <= 8 else "gray16le")
    if not (form.name.startswith("gray") or form.is_planar):  # the brightness has no plane yet
        return _image(frame.reformat(format="yuv422p" if bits <= 8 else "yuv422p16le"), False)
    # The first plane is the brightness. Converting it would scale and round it.
    dtype = np.dtype("u1" if bits <= 8 else ">u2" if form.is_big_endian else "<u2")
    return np.frombuffer(plane, dtype).reshape(frame.height, -1)[:, : frame.width].copy()
