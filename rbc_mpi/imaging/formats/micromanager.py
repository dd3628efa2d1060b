"""Micro-Manager's image stack files, NDTiff, and its separate image files.

tifffile reads the indices. Its own series would pad a recording that was stopped with empty frames.
The interval in these files is only what was asked for, so it is left out.
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from ..settings import Tracking
from . import pages, pictures, sets
from .names import MM_FRAME, NDTIFF_INDEX, files_in, stack_files
from .pages import Form, Place
from .sets import Spot
from .stack import Stack
from .tiff_metadata import MM_TAG, Note, note_of, number

STACK_MARK, NDTIFF_MARK = 54773648, 483729  # one of these follows the TIFF's header
NDTIFF_AXES = {"time": "time", "t": "time", "frame": "time", "z": "plane", "channel": "channel"}


def wrote(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(12)
    order: Any = "little" if start.startswith(b"II") else "big"
    return int.from_bytes(start[8:], order) in (STACK_MARK, NDTIFF_MARK)


def read(path: Path, settings: Tracking, is_named: bool = True) -> Stack:
    """The data set that this stack file is of. If the user named it, its position is meant."""
    with pages.complaints():
        index = path.with_name(NDTIFF_INDEX)
        if index.is_file() and any(
            row[1] == path.name for row in tifffile.read_ndtiff_index(index)
        ):
            return read_ndtiff(index, settings)
        summary, listed = _contents(path)
        positions = {spot.position for spot in listed}
        for file in stack_files(path):
            if file == path or not wrote(file):
                continue
            try:
                its_summary, more = _contents(file)
            except pages.DAMAGE:  # a program that crashed may leave one without a page
                continue
            is_same = all(its_summary.get(key) == summary.get(key) for key in ("UUID", "StartTime"))
            if is_same and listed.keys().isdisjoint(more):  # or it is another recording, or a copy
                listed |= more
    meant = positions.pop() if is_named and len(positions) == 1 else None
    grid = sets.arrange(listed, settings, meant)
    stack = sets.assemble("a Micro-Manager stack", grid, listed)
    if (count := len({listed[spot].file for spot in grid.spots})) > 1:
        stack.kind += f" in {count} files"
    return _summarised(stack, summary)


def _summarised(stack: Stack, summary: dict[str, Any]) -> Stack:
    stack.interval = None
    size = number(summary.get("PixelSize_um"))
    if size > 0 and not (stack.pixel and stack.pixel[0] > 0 and stack.pixel[0] != 1):
        stack.pixel = size, size
    if (planned := number(summary.get("Frames"))) > stack.sizes["T"]:
        stack.kind += f", with {stack.sizes['T']} of the {planned:.0f} frames that were planned"
    return stack


def _header(file: Path) -> dict[str, Any]:
    with file.open("rb") as opened:
        return tifffile.read_micromanager_metadata(opened, {"Summary", "IndexMap"})


def _contents(file: Path) -> tuple[dict[str, Any], dict[Spot, Place]]:
    """A stack file's summary and images, by its index or else by its pages."""
    header = _header(file)
    rows = header["IndexMap"].tolist() if "IndexMap" in header else []
    listed = {Spot(p, t, z, c): Place(file, 1, offset) for c, z, t, p, offset in rows if offset}
    return header.get("Summary", {}), listed or _unindexed(file)


def _unindexed(file: Path) -> dict[Spot, Place]:
    """The images of a file whose index is lost, or was never written as the program crashed."""
    listed, spot = {}, Spot(time=-1)
    page: Any
    with pages.complaints() as logged, tifffile.TiffFile(file) as tif:
        logged.clear()
        is_cut = len(tif.pages) > 0 and bool(logged)
        with suppress(*pages.DAMAGE):
            for page in map(tif.pages.get, range(len(tif.pages))):
                stated = page.tags.valueof(MM_TAG)
                if not isinstance(stated, dict):  # as in the zeros after the last image
                    break
                if isinstance(stated.get("Axes"), dict):
                    spot = _ndtiff_spot(stated["Axes"])
                else:
                    keys = ("PositionIndex", "FrameIndex", "SliceIndex", "ChannelIndex")
                    usual = spot._replace(time=spot.time + 1)
                    spot = Spot(*map(int, map(stated.get, keys, usual)))
                listed[spot] = Place(file, page.index, page.offset)
        if is_cut:  # one more time point, which cannot be read
            lost = Place(file, len(tif.pages))
            listed |= {one._replace(time=spot.time + 1): lost for one in listed}
    return listed


def _ndtiff_spot(axes: dict[str, Any]) -> Spot:
    """Each combination of the axes besides time, z and channel counts as a position."""
    known = {NDTIFF_AXES[key.lower()]: at for key, at in axes.items() if key.lower() in NDTIFF_AXES}
    others = tuple(at for key, at in sorted(axes.items()) if key.lower() not in NDTIFF_AXES)
    return Spot(str(others) if any(isinstance(at, str) for at in others) else others, **known)


def read_ndtiff(index: Path, settings: Tracking) -> Stack:
    listed, texts = {}, {}
    files: dict[str, Path] = {}
    with pages.complaints():
        for row in tifffile.read_ndtiff_index(index):
            axes, name, pixels, width, height, kind, _, start, length, _ = row
            shape = (height, width, 3) if kind == 2 else (height, width)
            form = Form(shape, "u1" if kind in (0, 2) else "<u2")
            file = files.get(name) or files.setdefault(name, index.with_name(name))
            place = listed[_ndtiff_spot(axes)] = Place(file, pixels=pixels, form=form)
            texts[place] = start, length

    def look_up(file: Path, places: list[Place], found: sets.Found) -> None:
        with file.open("rb") as opened, suppress(ValueError):
            for place in places:
                start, length = texts[place]  # which follows the pixels
                opened.seek(start)
                text = opened.read(length).decode(errors="replace").rstrip("\0")
                found[place] = place, note_of(json.loads(text))

    stack = sets.assemble("an NDTiff data set", sets.arrange(listed, settings), listed, look_up)
    with pages.complaints():
        return _summarised(stack, _header(stack.files[0]).get("Summary", {}))


def separate_files(folder: Path) -> list[Path]:
    return [file for file in files_in(folder) if MM_FRAME.fullmatch(file.name)]


def read_separate(folder: Path, settings: Tracking) -> Stack:
    """One position's folder. The names give the indices, and metadata.txt or each file the rest."""
    summary, notes = listing(folder)
    channels = summary.get("ChNames") or []
    listed = {}
    for file in separate_files(folder):
        if (named := MM_FRAME.fullmatch(file.name)) and named[1]:
            channel = channels.index(named[2]) if named[2] in channels else len(channels)
            spot = Spot(0, int(named[1]), int(named[3]), (channel, named[2]))
        else:
            at = {axis: int(n) for axis, n in re.findall(r"([a-z]+)(\d+)", file.stem)}
            spot = Spot(*(at.get(axis, 0) for axis in ("position", "time", "z", "channel")))
        listed[spot] = file
    grid = sets.arrange(listed, settings)
    stack = pictures.of_tiffs([listed[spot] for spot in grid.spots], grid.sizes, grid.counts, notes)
    stack.kind, stack.series_chosen = "Micro-Manager's separate images", True
    stack.files = list(listed.values())
    return _summarised(stack, summary)


def listing(folder: Path) -> tuple[dict[str, Any], dict[str, Note]]:
    """The summary and each file's note in metadata.txt, which an abort leaves unfinished."""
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
