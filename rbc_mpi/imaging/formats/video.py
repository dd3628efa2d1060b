"""Videos, through PyAV, which brings FFmpeg with it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from ..settings import Tracking
from .stack import Stack, lossy

LOSSLESS = {"rawvideo", "ffv1", "ffvhuff", "huffyuv", "utvideo", "magicyuv", "lagarith", "png"}
LOSSLESS |= {"qtrle", "msrle", "tiff", "bmp", "zlib"}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # FFmpeg would take a name with a colon for an address, and a playlist for more files.
    only = {"format_whitelist": "avi,mov,matroska,gif"}
    with av.open(str(path.resolve()), options=only, metadata_errors="ignore") as container:
        if not container.streams.video:
            raise InputError("holds no video")
        yield container


def read(path: Path, settings: Tracking) -> Stack:
    with _opened(path) as container:
        stream = container.streams.video[0]
        if stream.sample_aspect_ratio and abs(stream.sample_aspect_ratio - 1) > 0.005:
            raise InputError(
                f"its pixels are not square, but in the ratio {stream.sample_aspect_ratio}. "
                "Export the video at the camera's own size"
            )
        codec, tick = stream.codec_context.name, float(stream.time_base)
        rates = [float(stream.guessed_rate)] if stream.guessed_rate else []
        if stream.average_rate and stream.average_rate * tick < 0.5:  # or a gap looks like rounding
            rates.append(float(stream.average_rate))
        times, is_cut = _stamps(container, stream)

    def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
        with _opened(path) as container:
            is_stamped = container.format.name != "avi"
            for number, frame in enumerate(container.decode(video=0)):
                if number >= numbers[0]:  # the numbers have no gaps, as there is only one axis
                    if frame.is_corrupt or (is_stamped and frame.time > times[number] + tick / 2):
                        raise ValueError("a frame is damaged")
                    yield _image(frame, in_colour=settings.channel is not None)
                if number == numbers[-1]:
                    return

    stack = Stack("a video", {"T": len(times) + is_cut}, images, len(times), is_video=True)
    # Stamps that only count the frames, to within their rounding, say no more than the rate.
    stack.times = times
    for rate in rates if len(times) else []:
        if np.ptp(times - np.arange(len(times)) / rate) < 0.99 * tick:
            stack.times, stack.interval = None, 1 / rate
            break
    if codec not in LOSSLESS:
        stack.warnings.append(lossy(codec))
    stack.warnings.append(
        "a video's frame rate may be only that of playback, so check it against the camera's"
    )
    return stack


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
    form = frame.format
    bits = max(component.bits for component in form.components)
    is_grey = form.name.startswith("gray") and bits <= 16
    if is_grey or (form.name.startswith("yuv") and form.is_planar and not in_colour):
        # The first plane is the brightness. Converting it would scale and round it.
        plane = frame.planes[0]
        dtype = np.dtype("u1" if bits <= 8 else ">u2" if form.is_big_endian else "<u2")
        if plane.line_size > 0:
            rows = np.frombuffer(plane, dtype).reshape(frame.height, -1)
            return rows[:, : frame.width].copy()
        return frame.to_ndarray(format="gray" if bits <= 8 else "gray16le")
    return frame.to_ndarray(format="rgb24" if bits <= 8 else "rgb48le")
