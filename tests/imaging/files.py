"""Writing small films as cameras' programs do, and reading them back."""

import json
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

from rbc_mpi.errors import InputError
from rbc_mpi.imaging.film import open_film
from rbc_mpi.imaging.formats.opening import open_stack
from rbc_mpi.imaging.formats.stack import stamps_of
from rbc_mpi.imaging.settings import Tracking


def noise(*shape, dtype="u2"):
    top = 256 if np.dtype(dtype).itemsize == 1 else 30000
    return np.random.default_rng(1).integers(0, top, shape).astype(dtype)


STACK = noise(20, 16, 24)
BYTES = noise(20, 16, 24, dtype="u1")


def film(source, **flags):
    return open_film(source, Tracking(**flags))


def opened(path, **flags):
    """What the format reports."""
    return open_stack(path, Tracking(**flags))


def notes(path, **flags):
    """What the file has recorded of all its images."""
    stack = opened(path, **flags)
    return list(stack.notes([stack.places[index] for index in sorted(stack.places)]))


def times(path, **flags):
    return stamps_of(notes(path, **flags))


def frames(source, **flags):
    whole = film(source, **flags)
    found = np.array(list(whole.frames()))
    assert len(found) == whole.count
    return found


def same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def refused(source, message, **flags):
    with pytest.raises(InputError, match=message) as caught:
        frames(source, **flags)
    assert str(caught.value).startswith("the array" if np.ndim(source) else str(source))
    return str(caught.value)


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def tiff(path, stack=STACK, **how):
    tifffile.imwrite(path, stack, **{"photometric": "minisblack"} | how)
    return path


def folder(path, stack, name="frame{}.png", numbers=None):
    path.mkdir(exist_ok=True)
    for number, frame in zip(numbers or range(len(stack)), stack, strict=True):
        Image.fromarray(frame).save(path / name.format(number))
    return path


def video(path, stack, codec="ffv1", pixels="gray", stamps=None, rate=30, coding=None, **options):
    given = {(3, 1): "gray", (3, 2): "gray16le", (4, 1): "rgb24", (4, 2): "rgb48le"}
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, rate=rate, options=coding)
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *stack.shape[1:3], pixels
        for stamp, image in zip(stamps or range(len(stack)), stack, strict=True):
            frame = av.VideoFrame.from_ndarray(image, format=given[stack.ndim, stack.itemsize])
            frame.pts, frame.time_base = stamp, Fraction(1, rate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def mm_pages(stack, notes, start):
    """Micro-Manager's pages from this offset on, and the offsets of their headers."""
    body, headers, (_, height, width) = b"", [], stack.shape
    for n, (frame, note) in enumerate(zip(stack, notes, strict=True)):
        text = json.dumps(note).ljust(400).encode()
        headers.append(start + len(body))
        after = headers[-1] + 162 + frame.nbytes
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: headers[-1] + 162, 274: 1}
        tags |= {277: 1, 278: height, 279: frame.nbytes, 284: 1, 296: 3}
        body += struct.pack("<H", 13)
        body += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        body += struct.pack("<HHIII", 51123, 2, 400, after, (after + 400) * (n + 1 < len(stack)))
        body += frame.tobytes() + text
    return body, headers


def micro_manager(path, stack, stamps, start=0, total=None, spots=None, more=None, **summary):
    """An image stack file. A spot is (channel, plane, time, position); ``more`` adds to notes."""
    summary |= {"MicroManagerVersion": "2.0", "Frames": total or len(stack), "Interval_ms": 1}
    spots = spots or [(0, 0, start + n, 0) for n in range(len(stack))]
    notes = [
        {"ElapsedTime-ms": stamp, "Exposure-ms": 2, "PixelSizeUm": 0.065} | extra
        for stamp, extra in zip(stamps, more or [{}] * len(stack), strict=True)
    ]
    body, headers = mm_pages(stack, notes, 240)
    head = struct.pack(
        "<9I", 240, 54773648, 240 + len(body), 483765892, 0, 99384722, 0, 2355492, 200
    )
    index = struct.pack("<II", 3453623, len(stack))
    index += b"".join(struct.pack("<5I", *s, at) for s, at in zip(spots, headers, strict=True))
    path.write_bytes(b"II*\0" + head + json.dumps(summary).ljust(200).encode() + body + index)
    return path
