"""Micro-Manager's image stack files, its NDTiff, and the names and notes of its separate images.

tifffile reads the indices. Its own series would pad a recording that was stopped with empty frames,
and would join any files whose names begin alike.
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from ...errors import InputError
from . import MM_FRAME, NDTIFF_INDEX, files_in, stack_files
from .pages import DAMAGE, MM_TAG, Place, Plain, note_of, number, stack_of, tagged_note
from .stack import Index, Note, Stack, choose, in_order, tifffile_log

STACK_MARK, NDTIFF_MARK = 54773648, 483729  # one of these follows the TIFF's header
NDTIFF_AXES = {"time": "time", "t": "time", "frame": "time", "z": "plane", "channel": "channel"}

Images = dict[tuple[Any, Index], Place]  # by their stage position and their index at it


def is_stack_file(path: Path) -> bool:
    """Whether this is one of its image stack files, or a file of NDTiff."""
    with path.open("rb") as file:
        start = file.read(12)
    order: Any = "little" if start.startswith(b"II") else "big"
    return int.from_bytes(start[8:], order) in (STACK_MARK, NDTIFF_MARK)


def at_a_position(images: Images, series: str | None, meant: Any = None) -> dict[Index, Place]:
    """The images at the position that ``series`` chooses, or else at the one that is meant."""
    positions = in_order(position for position, _ in images)
    if not positions:
        raise InputError("holds no frames, and may be cut short")
    if meant is None or series is not None:
        meant = choose("series", series, positions, "positions")
    return {index: place for (position, index), place in images.items() if position == meant}


def summarised(stack: Stack, images: Images, summary: dict[str, Any]) -> Stack:
    """The stack, with the files and the summary of its data set."""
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
        if file == path or not is_stack_file(file):
            continue
        with suppress(*DAMAGE):  # a program that crashed may leave one without a page
            its_summary, more = _contents(file)
            is_same = all(its_summary.get(key) == summary.get(key) for key in ("UUID", "StartTime"))
            if is_same and images.keys().isdisjoint(more):  # or it is another recording, or a copy
                images |= more
    meant = positions.pop() if is_named and len(positions) == 1 else None
    places = at_a_position(images, series, meant)
    stack = stack_of("a Micro-Manager stack", places, lambda _, page: tagged_note(page))
    if (count := len({place.file for place in places.values()})) > 1:
        stack.kind += f" in {count} files"
    return summarised(stack, images, summary)


def _contents(file: Path) -> tuple[dict[str, Any], Images]:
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
    """The data set that this index lists."""
    rows = list(tifffile.read_ndtiff_index(index))
    files = {name: index.with_name(name) for name in {row[1] for row in rows}}
    images, texts = {}, {}
    for axes, name, pixels, width, height, pixel_type, _, start, length, _ in rows:
        shape = (height, width, 3) if pixel_type == 2 else (height, width)
        plain = Plain(pixels, shape, "u1" if pixel_type in (0, 2) else "<u2")
        place = images[_from_ndtiff_axes(axes)] = Place(files[name], plain=plain)
        texts[place] = start, length

    def note(place: Place, _: None) -> Note:
        start, length = texts[place]  # which follows the pixels
        with suppress(ValueError), place.file.open("rb") as file:
            file.seek(start)
            return note_of(json.loads(file.read(length).decode(errors="replace").rstrip("\0")))
        raise EOFError(f"{place.file.name} is cut short or damaged")

    stack = stack_of("an NDTiff data set", at_a_position(images, series), note)
    with files[rows[0][1]].open("rb") as first:
        summary = tifffile.read_micromanager_metadata(first, {"Summary"}).get("Summary", {})
    return summarised(stack, images, summary)


def separate_images(folder: Path, channels: list[str]) -> Images:
    """Those in one position's folder, by their names. Version 1.4 names these ``channels``."""
    images: Images = {}
    for file in files_in(folder, "img_"):
        named = MM_FRAME.fullmatch(file.name)
        if named and named[1]:
            channel = channels.index(named[2]) if named[2] in channels else len(channels)
            images[0, Index(int(named[1]), int(named[3]), (channel, named[2]))] = Place(file)
        elif named:
            at = {axis: int(n) for axis, n in re.findall(r"([a-z]+)(\d+)", file.stem)}
            index = Index(at["time"], at.get("z", 0), at.get("channel", 0))
            images[at.get("position", 0), index] = Place(file)
    return images


def read_metadata_txt(folder: Path) -> tuple[dict[str, Any], dict[str, Note]]:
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
