"""The sheet of samples: a row a recording, with its condition and the settings of its fit."""

# ruff: noqa: PTH110 (Path.exists raises for a name that is too long)

import difflib
import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from os.path import exists, normpath
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..fitting.settings import Options
from ..imaging.formats import holds_images
from ..imaging.settings import OF_THE_IMAGES
from ..readers.tables import NamedRow, read_named_rows
from ..readers.text import COMMENT, Warn, parse, proven_marks
from ..settings.reader import Document, plain
from ..settings.sections import validate
from ..tables import from_cell
from .settings import Study

MAX_SAMPLES = 5000
REQUIRED = ("file", "condition")
CHOICE = re.compile(r"[\d\s.,;()]+|(?i:all)")  # of cells in images: a number, a point, or all
# The keys of the columns that tell independent replicates apart.
DONOR = re.compile(r"(donor|patient|subject)(_(id|no|nr|number|name|code))?")
DAY = re.compile(r"day|date")
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}")
NAMING = ("file", "condition", "sample", "cell")  # the columns that say which recording a row is
AS_TEXT = (*NAMING, "label", "array", "sheet", "curves", "viscosity_table")
# Labs' names for a setting, without their spaces and punctuation.
SPELLINGS = {
    "sample": "name",
    "frame_rate": "fps framespersecond framespersec framess framessec samplingrate samplerate "
    "samplingfrequency acquisitionrate framefrequency",
    "exposure": "exposuretime exptime expotime integrationtime shuttertime",
    "pixel_size": "pxsize pixsize",
    "temperature": "temp",
}
# Words that suggest a setting, but could mean something else.
HINTS = {
    "frame_rate": "fps frame rate hz interval dt",
    "exposure": "exp expo shutter integration",
    "pixel_size": "pixel pixels px calibration magnification scale",
    "temperature": "temp t celsius",
    "radius": "diameter",
    "outside_viscosity": "viscosity",
    "y_unit": "unit units",
    "file": "table path filename",
    "fix_NAME": "fixed",
}
# A unit may follow a name without brackets, as in exposure_ms.
UNITS = {"ms": "ms", "msec": "ms", "us": "µs", "µs": "µs", "μs": "µs", "s": "s", "sec": "s"}
UNITS |= {"hz": "Hz", "khz": "kHz", "fps": "Hz", "nm": "nm", "um": "µm", "µm": "µm", "μm": "µm"}
UNITS |= {"c": "°C", "degc": "°C", "celsius": "°C", "k": "K"}
WITH_UNITS = ("frame_rate", "exposure", "pixel_size", "temperature", "radius")


class Sample(NamedTuple):
    """One recording."""

    name: str  # what its files are called
    title: str  # what the user calls it
    condition: str
    options: Options  # the settings of its fit
    remarks: dict[tuple[str, str], str]  # cells for cells.csv, by their column's key and header

    @property
    def is_film(self) -> bool:
        """Whether its cells must be tracked."""
        return self.options.kind == "movie" and holds_images(Path(self.options.table))

    @property
    def day(self) -> str:
        return next((text for (key, _), text in self.remarks.items() if DAY.fullmatch(key)), "")


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


# Our keys by their squashed spellings. A fit's ``table`` is the column ``file``, only.
KNOWN = {_squashed(key): key for key in (*NAMING, *Options.model_fields) if key != "table"}
KNOWN |= {name: key for key, names in SPELLINGS.items() for name in names.split()}


def _meaning(key: str, header: str, unit: str) -> tuple[str, str] | None:
    """The setting that a column names, and its unit."""
    if key.startswith("fix_"):
        return key, unit
    if KNOWN.get(_squashed(plain(header))) == "frame_rate":  # the s of frames/s is no unit
        return "frame_rate", ""
    if meant := KNOWN.get(_squashed(key)):
        if meant not in NAMING and len(key) < 4 and key != _squashed(key):  # x% is not x
            return None
        unit = re.sub(r"\s*(?:/|per )\s*(?:px|pix|pixel)$", "", unit)
        in_celsius = meant == "temperature" and UNITS.get(_squashed(unit)) == "°C"
        return meant, "°C" if in_celsius else unit
    for ending, own in UNITS.items():
        bare = re.fullmatch(f"(.*?)_(?:in_)?°?{ending}", key)
        if bare and not unit and (name := KNOWN.get(_squashed(bare[1]), "")) in WITH_UNITS:
            return name, own
    return None


def _columns_of(sheet: str, record: NamedRow, warn: Warn) -> dict[str, tuple[str, str]]:
    """The key and unit of each column that names a recording or sets its fit, by its meaning."""
    columns: dict[str, tuple[str, str]] = {}
    for key, header in record.headers.items():
        if meaning := _meaning(key, header, record.units.get(key, "")):
            name, unit = meaning
            if name in columns:
                first = record.headers[columns[name][0]]
                raise InputError(
                    f"{sheet}: the columns '{first}' and '{header}' both mean {name}. Keep one, "
                    "or rename the other"
                )
            columns[name] = key, unit
            continue
        # The settings that it may have been meant for.
        own, words = _squashed(key), set(re.findall(r"[^\W\d_]+", plain(header).lower()))
        close = [KNOWN[name] for name in difflib.get_close_matches(own, KNOWN, n=1, cutoff=0.82)]
        close += [KNOWN[n] for n in KNOWN if len(n) > 5 and n in own and KNOWN[n] not in NAMING]
        close += [name for name, hints in HINTS.items() if words & set(hints.split())]
        if close:
            warn(
                f"{sheet}: the column '{header}' is no setting, and no fit uses it. If you meant "
                f"to give the {close[0]}, put that in a column '{close[0]}'"
            )
    return columns


def _number_and_unit(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"([\d.,]+) ?((?!to\b|[eEdDx][-+ ]?\d)(?:[^\W\d]|°).*)", cell)
    return (found[1], found[2]) if found else (cell, "")


def _setting(cell: str, column_unit: str, marks: set[str], separator: str) -> tuple[str, str]:
    """A cell as a flag's value, with a decimal point and a unit; and any doubt about it."""
    text, unit = _number_and_unit(cell)
    as_point, as_comma = parse(text, "."), parse(text, ",")
    if as_point is None and as_comma is None:  # a range, or a word
        cell = re.sub(r"(?<=\d),(?=\d)", ".", cell) if "," in marks else cell
        return f"{cell} {column_unit}" if column_unit and cell[-1].isdigit() else cell, ""
    number = as_comma if as_point is None or (marks == {","} and as_comma) else as_point
    doubt = ""
    if as_point and as_comma and as_point != as_comma:
        plainly = marks == {"."} or (not marks and "." in text and separator == ",")
        if not plainly and not (marks == {","} and "," in text):
            other = as_point if number == as_comma else as_comma
            doubt = f"'{cell}' is taken as {number:g}. If it is {other:g}, use other digits"
    return f"{number:.15g} {unit or column_unit}".strip(), doubt


def _located(sheet: Path, file: str) -> str:
    """A recording's path: beside the sheet, unless it is only in the working folder."""
    file = file.replace("\\", "/")  # as Windows writes it
    places = (str(sheet.parent / file), file)
    return normpath(next(filter(exists, places), places[0]))


def _is_no_comment(sheet: Path, record: NamedRow) -> bool:
    """Whether a row that begins with a comment's mark is a sample, such as '#1'."""
    file, first = record.written.get("file", ""), next(iter(record.cells.values()), "")
    there = bool(file) and exists(_located(sheet, file))
    mark = COMMENT.match(file)
    if mark and (there or exists(_located(sheet, file[mark.end() :]))):
        return there
    mark = COMMENT.match(first)
    attached = bool(mark and first[mark.end() :][:1].strip())
    return attached and (there or bool(re.search(r"\.[a-zA-Z]\w{1,3}$", file)))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", plain(text)).casefold().split())


def _file_names(titles: list[str]) -> dict[str, str]:
    """A name for each sample's files. No two are alike, even on a disk that ignores case.

    It is the title's ASCII letters and digits, if those tell it from the others. Otherwise it has
    the letters of any script, and if need be a checksum.
    """
    short = {t: re.sub(r"[^\w.-]+", "_", plain(t), flags=re.ASCII).strip("_") for t in titles}
    counts, names, taken = Counter(short.values()), {}, set()
    usable = {t for t, s in short.items() if NAME.fullmatch(s) and (counts[s] == 1 or s == t)}
    for title in sorted(titles, key=lambda title: title not in usable):
        wide = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", title)).strip("_.-")[:50]
        name = short[title] if title in usable else wide
        while not name or _folded(name) in taken:
            name = f"{name or 'sample'}-{hashlib.sha256(title.encode()).hexdigest()[:6]}"
        names[title] = name
        taken.add(_folded(name))
    return names


def _conditions(sheet: str, written: list[str], warn: Warn) -> dict[str, str]:
    """The condition that each spelling stands for: 'Control' is 'control', but mM is not MM."""
    conditions = {}
    first: dict[Any, str] = {}  # spelling, by its letters alone and by its letters and units
    for text in dict.fromkeys(written):
        units = re.findall(r"\d\s*([a-zA-Z]+)", plain(text))
        conditions[text] = first.setdefault((_folded(text), *units), text)
        alike = first.setdefault(_folded(text), text)
        advice = "If that is wrong, spell them otherwise"
        if conditions[text] != text:
            warn(f"{sheet}: '{conditions[text]}' and '{text}' are taken as one condition. {advice}")
        elif alike != text:
            taken = "two conditions, as their units differ"
            warn(f"{sheet}: '{alike}' and '{text}' are taken as {taken}. {advice}")
    return conditions


def replicates_in(keys: Iterable[str]) -> list[str]:
    """Any columns of the donor, and then any of the day."""
    return [key for name, key in product((DONOR, DAY), keys) if name.fullmatch(key)]


def read_samples(
    sheet: str | None, shared: Mapping[str, Any], warn: Warn = lambda _: None
) -> dict[str, Sample]:
    """The sheet's samples by name, in its order. Its cells outrank the ``shared`` settings.

    ``warn`` is told of every part of the sheet that is not used, and of what had to be assumed.
    """
    if sheet is None:
        return {}
    path, what = Path(sheet), "a sheet of samples"
    records = read_named_rows(path, REQUIRED, what, warn, partial(_is_no_comment, path))
    if len(records) > MAX_SAMPLES:
        raise InputError(f"{sheet}: has {len(records)} rows, and the limit is {MAX_SAMPLES}")
    columns = _columns_of(sheet, records[0], warn)
    settings = {name: column for name, column in columns.items() if name not in AS_TEXT}
    # Only the settings' numbers prove a decimal mark, and no condition called '1,5'.
    cells = (record.cells.get(key, "") for record in records for key, _ in settings.values())
    marks = proven_marks({_number_and_unit(cell)[0] for cell in cells})

    # Each row's names and paths, as they were written.
    rows, places = [], [f"{sheet}, line {record.line}" for record in records]
    for record, place in zip(records, places, strict=True):
        texts = {name: record.written.get(columns[name][0]) for name in AS_TEXT if name in columns}
        row = {name: from_cell(text) for name, text in texts.items() if text}
        needed = {key: row.get(key) for key in REQUIRED}
        needed |= {key: record.written.get(key) for key in replicates_in(record.headers)}
        if missing := [key for key, text in needed.items() if not text]:
            raise InputError(f"{place}: its {missing[0]} is missing")
        rows.append(row | {"file": _located(path, row["file"])})

    # Its title is its ``sample``, or else its ``cell``, or else its file's name.
    for row in rows:
        if row.get("cell", "").lower() == "all":  # which is no name
            row.setdefault("sample", Path(row["file"]).stem)
    chosen = [row["cell"] for row in rows if "cell" in row]
    unique, titled = len(set(chosen)) == len(chosen), {}
    for row, place in zip(rows, places, strict=True):
        own = Path(row["file"]).stem
        if "cell" in row:
            own = row["cell"] if unique else f"{own} {row['cell']}"
        title = row.get("sample", own)
        if title in titled:
            advice = "Give each its own name, in a column 'sample'"
            raise InputError(f"{place}: an earlier row is called '{title}' too. {advice}")
        titled[title] = row
    names = _file_names(list(titled))
    conditions = _conditions(sheet, [row["condition"] for row in rows], warn)

    flags = set(Options.model_fields)
    if "sample" not in columns and len({row["file"] for row in rows}) == len(rows):
        flags -= {"cell"}  # it only names the sample
    # These are copied too: to be compared with the fit's, or since they may only be remarks.
    results = {"radius", "noise", *OF_THE_IMAGES}
    if "sample" in columns:
        results.add("cell")
    used = {key for name, (key, _) in columns.items() if name not in results}
    copied = [(key, header) for key, header in records[0].headers.items() if key not in used]

    samples = {}
    for (title, row), record, place in zip(titled.items(), records, places, strict=True):
        given = {"kind": "movie", "label": plain(title)[:200], **shared, "table": row["file"]}
        given |= {key: text for key, text in row.items() if key in flags}
        if CHOICE.fullmatch(row.get("cell", "")) and holds_images(Path(row["file"])):
            given["cell"] = row["cell"]
        for name, (key, unit) in settings.items():
            if not record.cells.get(key):
                continue
            value, doubt = _setting(record.cells[key], unit, marks, record.separator)
            if doubt:
                warn(f"{place}: {doubt}")
            if name.startswith("fix_"):
                given["fix"] = (given.get("fix") or {}) | {name.removeprefix("fix_"): value}
            else:
                given[name] = value
        options = validate(Options, Document(given, place))
        remarks = {(key, header): record.written.get(key, "") for key, header in copied}
        condition = conditions[row["condition"]]
        samples[names[title]] = Sample(names[title], title, condition, options, remarks)
    return samples


def sheet_of(study: Study) -> dict[str, Sample]:
    """The recordings that a study's key ``samples`` lists, by name."""
    return read_samples(study.samples, study.sample_settings)
