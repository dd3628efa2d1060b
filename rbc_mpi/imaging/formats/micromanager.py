"""Micro-Manager's image stack files, its NDTiff, and its separate images.

tifffile reads the indices. Its series would join any files whose names begin alike, and where an
index is lost they would take all channels and positions for frames in time.
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from ...errors import InputError
from . import MM_FRAME, NDTIFF_INDEX, files_in, format_of, stack_files
from .stack import BLANK, Index, Note, Stack, choose, in_order, tifffile_log
from .tiff import DAMAGE, MM_TAG, Place, note_of, number, stack_of

NDTIFF_AXES = {"time": "time", "t": "time", "frame": "time", "z": "plane", "channel": "channel"}

Summary = dict[str, Any]
Images = dict[tuple[Any, Index], Place]  # by their stage position and their index at it


def _stack(
    kind: str, images: Images, summary: Summary, series: str | None, meant: Any = None
) -> Stack:
    """The images at the position that ``series`` chooses, or else at the one that is meant."""
    if not images:
        raise InputError("holds no frames, and may be cut short")
    if meant is None or series is not None:
        meant = choose("series", series, in_order(position for position, _ in images), "positions")
    places = {index: place for (position, index), place in images.items() if position == meant}
    stack = stack_of(kind, places)
    stack.files = list(dict.fromkeys(place.file for place in images.values()))
    stack.interval = None  # which is only what was asked for
    size = number(summary.get("PixelSize_um"))
    if size > 0 and not (stack.pixel and stack.pixel[0] > 0 and stack.pixel[0] != 1):
        stack.pixel = size, size
    taken, planned = len({index.time for index in stack.places}), number(summary.get("Frames"))
    if planned > taken:
        stack.kind += f", with {taken} of the {planned:.0f} frames that were planned"
    return stack


def read_stack_file(path: Path, series: str | None, is_named: bool) -> Stack:
    """The data set that this file is of. If the user has named the file, its position is meant."""
    index = path.with_name(NDTIFF_INDEX)
    if index.is_file() and any(row[1] == path.name for row in tifffile.read_ndtiff_index(index)):
        return read_ndtiff(index, series)
    summary, images = _contents(path)
    positions = {position for position, _ in images}
    for file in stack_files(path):
        if file == path or format_of(file) != "micro-manager":
            continue
        with suppress(*DAMAGE):  # a program that crashed may leave one without a page
            its_summary, more = _contents(file)
            is_same = all(its_summary.get(key) == summary.get(key) for key in ("UUID", "StartTime"))
            if is_same and images.keys().isdisjoint(more):  # or it is another recording, or a copy
                images |= more
    meant = positions.pop() if is_named and len(positions) == 1 else None
    return _stack("a Micro-Manager stack", images, summary, series, meant)


def _contents(file: Path) -> tuple[Summary, Images]:
    """A stack file's summary and images."""
    with file.open("rb") as opened:
        header = tifffile.read_micromanager_metadata(opened, {"Summary", "IndexMap"})
    rows = header["IndexMap"].tolist() if "IndexMap" in header else []
    images = {(p, Index(t, z, c)): Place(file, 1, offset) for c, z, t, p, offset in rows if offset}
    if images:
        return header.get("Summary", {}), images

    # The index is lost, or was never written as the program crashed. So each page is asked.
    index = Index(time=-1)
    page: Any
    with tifffile.TiffFile(file) as tif:
        with tifffile_log() as is_cut:
            count = len(tif.pages)
        with suppress(*DAMAGE):
            for page in map(tif.pages.get, range(count)):
                stated = page.tags.valueof(MM_TAG)
                if not isinstance(stated, dict):  # as in the zeros after the last image
                    break
                if isinstance(stated.get("Axes"), dict):
                    position, index = _from_ndtiff_axes(stated["Axes"])
                else:
                    usual = {"Position": 0, "Frame": index.time + 1, "Slice": 0, "Channel": 0}
                    position, *at = (int(stated.get(f"{key}Index", usual[key])) for key in usual)
                    index = Index(*at)
                images[position, index] = Place(file, page.index, page.offset)
    if is_cut:  # one more time point, which cannot be read
        for position, other in list(images):
            images[position, other._replace(time=index.time + 1)] = Place(file, count)
    return header.get("Summary", {}), images


def _from_ndtiff_axes(axes: dict[str, Any]) -> tuple[Any, Index]:
    """Each combination of the axes besides time, z and channel counts as a position."""
    known = {NDTIFF_AXES[key.lower()]: at for key, at in axes.items() if key.lower() in NDTIFF_AXES}
    others = tuple(at for key, at in sorted(axes.items()) if key.lower() not in NDTIFF_AXES)
    return str(others) if any(isinstance(at, str) for at in others) else others, Index(**known)


def read_ndtiff(index: Path, series: str | None) -> Stack:
    """The data set that this index lists. It says where all things are, so no page is parsed."""
    rows = list(tifffile.read_ndtiff_index(index))
    files = {name: index.with_name(name) for name in {row[1] for row in rows}}
    images, summary = {}, {}
    for axes, name, start, width, height, pixel_type, _, text, length, _ in rows:
        shape = (height, width, 3) if pixel_type == 2 else (height, width)
        plain = start, shape, "u1" if pixel_type in (0, 2) else "<u2", "YXS"
        images[_from_ndtiff_axes(axes)] = Place(files[name], 0, plain=plain, text=(text, length))
    if rows:
        with files[rows[0][1]].open("rb") as first:
            summary = tifffile.read_micromanager_metadata(first, {"Summary"}).get("Summary", {})
    return _stack("an NDTiff data set", images, summary, series)


def read_separate_images(folder: Path, series: str | None) -> Stack:
    """Those in one position's folder, by their names."""
    summary, notes = read_metadata_txt(folder)
    channels = summary.get("ChNames") or []
    images: Images = {}
    for file in files_in(folder, "img_"):
        if not (named := MM_FRAME.fullmatch(file.name)):
            continue
        if named[1]:  # version 1.4, which names its channels
            channel = channels.index(named[2]) if named[2] in channels else len(channels)
            key = 0, Index(int(named[1]), int(named[3]), (channel, named[2]))
        else:
            at = {axis: int(n) for axis, n in re.findall(r"([a-z]+)(\d+)", file.stem)}
            key = at.get("position", 0), Index(at["time"], at.get("z", 0), at.get("channel", 0))
        images[key] = Place(file, note=notes.get(file.name, BLANK))
    return _stack("Micro-Manager's separate images", images, summary, series)


def read_metadata_txt(folder: Path) -> tuple[Summary, dict[str, Note]]:
    """The summary, and the notes by their files' names. An abort leaves the JSON unfinished."""
    file = folder / "metadata.txt"
    text = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
    summary, notes, end = {}, {}, 0
    entry, decoder = re.compile(r'"([^"]+)"\s*:\s*(?=\{)'), json.JSONDecoder(strict=False)
    with suppress(ValueError):
        while key := entry.search(text, end):
            stated, end = decoder.raw_decode(text, key.end())
            if key[1] == "Summary":
                summary = stated
            elif key[1].startswith(("FrameKey", "Metadata")):
                name = stated.get("FileName") or key[1].removeprefix("Metadata-")
                notes[name.rpartition("/")[2]] = note_of(stated)
    return summary, notes
