"""Whether a compression that has both modes was used in its lossless one."""

import re


def lossy(method: str) -> str:
    return (
        f"its compression ({method}) is lossy, which can move the edge by more than a membrane "
        "flickers. Use the camera's own frames if you can"
    )


def is_lossless(data: bytes) -> bool:
    """Whether the header of a compressed image, or of a video's first, says that it is."""
    if data.startswith(b"\xff\xd8"):
        segments = _segments(data, 2)
        if 0xF7 in segments:  # JPEG-LS, whose scan states the error that it allows
            return segments.get(0xDA, b"")[-3:-2] == b"\0"
        return 0xC3 in segments  # the lossless process of JPEG
    if (start := data.find(b"\xff\x4f\xff\x51", 0, 4096)) >= 0:  # JPEG 2000
        return _segments(data, start + 2).get(0x52, b"")[9:10] == b"\1"  # the reversible wavelet
    if data.startswith(b"RIFF"):  # WebP
        return data[12:16] == b"VP8L"
    # These two encoders write their options into the stream.
    return bool(re.search(rb"x264 - core[ -~]* qp=0\b|x265 \(build[ -~]* lossless\b", data))


def _segments(data: bytes, at: int) -> dict[int, bytes]:
    """The contents of a JPEG's segments by their markers, up to its pixels."""
    segments: dict[int, bytes] = {}
    while at + 4 < len(data) and data[at] == 0xFF and 0xDA not in segments:
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        segments[data[at + 1]] = data[at + 4 : end]
        at = end
    return segments
