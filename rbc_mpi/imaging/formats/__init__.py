"""What a path's name and first bytes tell: its format, and which files belong with it.

This loads no library. ``opening.py`` turns a path into a ``Stack``, by the module for its format.
Their messages leave the file's name to ``film.py``.
"""

import re
from collections import defaultdict
from glob import escape
from itertools import count, takewhile
from pathlib import Path

ENDINGS = {
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "ome": (".ome",),
    "picture": (".png", ".bmp", ".jpg", ".jpeg"),
    "video": (".avi", ".mp4", ".m4v", ".mkv", ".mov", ".webm", ".gif", ".cine"),
    "nd2": (".nd2",),
    "lif": (".lif",),
}
STARTS = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG", b"\xff\xd8\xff"),
    "video": (b"\x1aE\xdf\xa3", b"CI,\0"),
    "nd2": (b"\xda\xce\xbe\x0a",),
    "npy": (b"\x93NUMPY",),
}

UNREAD = {  # endings, and what to do with such a file
    ".czi .zvi .oib .oif .oir .vsi .lei .lof .xlef .cxd .dcimg .his .ims .dv .r3d .sld .spe .dcm "
    ".fits .ics .ids .mrc": "Convert it with Bio-Formats, in Fiji or by 'bfconvert FILE a.ome.tif'",
    ".mraw .cih .cihx .seq .sif .sifx .b16": "Export it as a TIFF stack from the camera's program",
    ".ser .wmv .mpg .mpeg .mts .flv .mxf": "Convert it by 'ffmpeg -i FILE -c:v ffv1 film.mkv'",
    ".zarr": "Pass its array [frame, y, x] to rbc_mpi.track in Python",
}
ADVICE = {ending: advice for endings, advice in UNREAD.items() for ending in endings.split()}

NDTIFF_INDEX = "NDTiff.index"
# One of these follows the TIFF's header in Micro-Manager's image stack files, and in NDTiff.
MM_MARKS = [mark.to_bytes(4, order) for mark in (54773648, 483729) for order in ("little", "big")]
# A file of one of Micro-Manager's data sets, whose other files begin alike.
MM_STACK = re.compile(r"(.*_(?:MMStack|MMImages|NDTiffStack)).*\.tif")
# One of its separate images, as versions 1.4 and 2.0 name them.
MM_FRAME = re.compile(r"img_(?:(\d{9})_(.*)_(\d{3})|(?:[a-z]+\d{3,}_)*time\d{9}(?:_z\d+)?)\.tif")
# What camera programs put after a name: run_1, run_X2, run@0001, run (2), run-file002.
_PART = re.compile(r"([ _.@-]*(?:x|file|part|pt)?[ _-]?\(?)(\d+)\)?", re.IGNORECASE)
# A number by which the files of one OME set differ: _T3, _TP3, _C1, _Z0, or plain _3.
_OME_INDEX = re.compile(r"[_.-](?:(?:t|tp|time|c|ch|w|z|s|p|pos|part)?\d+)+", re.IGNORECASE)


def format_of(path: Path) -> str | None:
    """A path's format, by its first bytes or else by its name; or its ending, if it has ADVICE."""
    ending = path.suffix.lower()
    if path.is_dir():
        return ending if ending == ".zarr" else "folder"
    if _is_in_a_data_set(path):
        return "folder"
    start = b""
    if path.is_file():  # and no pipe, whose bytes can be read only once
        with path.open("rb") as file:
            start = file.read(12)
    if start[8:] == b"AVI " or start[4:8] == b"ftyp":
        return "video"
    if start[8:] in MM_MARKS:
        return "micro-manager"
    found = [name for name, starts in STARTS.items() if start.startswith(starts)]
    found += [name for name, endings in ENDINGS.items() if ending in endings]
    if found:
        return found[0]
    return ending if ending in ADVICE else None


def holds_images(path: Path) -> bool:
    """Whether this is a folder or a file of images. An npy file is not, as it may be contours."""
    try:
        return format_of(path) not in (None, "npy")
    except OSError:  # whoever reads it will say why
        return False


def _is_in_a_data_set(path: Path) -> bool:
    """Whether this is a file of Micro-Manager's that stands for its whole folder."""
    if path.name.endswith("metadata.txt"):
        names = (file.name for file in files_in(path.parent))
        return any(MM_FRAME.fullmatch(name) or MM_STACK.fullmatch(name) for name in names)
    return path.name == NDTIFF_INDEX or bool(MM_FRAME.fullmatch(path.name))


def files_in(folder: Path, start: str = "") -> list[Path]:
    """The entries that start so and are not hidden, with shorter names first: 9 before 10."""
    files = [file for file in folder.glob(f"{escape(start)}*") if not file.name.startswith(".")]
    return sorted(files, key=lambda file: (len(file.name), file.name))


def files_of(path: Path) -> list[Path]:
    """Every file that reading this path may use, in a fixed order."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    others = continuations(path)
    if _is_in_a_data_set(path):
        others = files_in(path.parent)
    elif MM_STACK.fullmatch(path.name):
        others += stack_files(path)
        if "_NDTiffStack" in path.name:
            others.append(path.with_name(NDTIFF_INDEX))
    elif path.suffix.lower() == ".ome":
        others = [file for file in files_in(path.parent) if file.suffix.lower() in ENDINGS["tiff"]]
    elif ".ome." in path.name.lower():  # those that are named as the files of one set usually are
        name = _OME_INDEX.sub("", path.name)
        alike = files_in(path.parent, _OME_INDEX.split(path.name)[0])
        others += [file for file in alike if _OME_INDEX.sub("", file.name) == name]
        others += path.parent.glob("*.ome")
    return [path, *sorted({file for file in others if file != path and file.is_file()})]


def stack_files(path: Path) -> list[Path]:
    """The files that are named as of the same Micro-Manager stack."""
    if not (named := MM_STACK.fullmatch(path.name)):
        return []
    return [file for file in files_in(path.parent, named[1]) if file.suffix == ".tif"]


def continuations(path: Path) -> list[Path]:
    """The files in which, by their names, a recording that starts in this one may go on."""
    if path.suffix.lower() not in ENDINGS["tiff"] + ENDINGS["video"]:
        return []
    stem = path.stem.removesuffix(".ome")
    ending = path.name.removeprefix(stem)
    last = re.fullmatch(r"(.*\D|)(0*[01])(\)?)", stem)
    files = files_in(path.parent, "" if last else stem)
    stems = {file.name.removesuffix(ending): file for file in files if file.name.endswith(ending)}
    spellings: dict[str, dict[int, Path]] = defaultdict(dict)
    for other, file in stems.items():
        if part := _is_part_of(stem, other):
            spellings[part[1]][int(part[2])] = file
    for parts in spellings.values():  # run, run_1, run_2
        if min(parts) <= 2:
            return _in_a_row(parts, min(parts))
    if last:  # run_0, run_1, run_2
        before, number, after = last.groups()
        if any(_is_part_of(other, stem) for other in stems):
            return []
        named = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}")
        matches = (named.fullmatch(other) for other in stems)
        parts = {int(match[1]): stems[match[0]] for match in matches if match}
        if int(number) - 1 not in parts:
            return _in_a_row(parts, int(number) + 1)
    return []


def _is_part_of(first: str, stem: str) -> re.Match[str] | None:
    part = _PART.fullmatch(stem, len(first)) if stem.startswith(first) else None
    return None if part and not part[1] and first[-1:].isdigit() else part  # run1 and run12


def _in_a_row(parts: dict[int, Path], start: int) -> list[Path]:
    return [parts[number] for number in takewhile(parts.__contains__, count(start))]
