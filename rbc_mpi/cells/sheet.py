"""The sheet of samples: a row a recording, with its condition and the settings of its fit."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..fitting.options import Options
from ..fitting.readers.dialect import COMMENT
from ..fitting.readers.named_rows import NamedRow, Warn, read_named_rows
from ..imaging.film import holds_images
from ..imaging.settings import OF_THE_IMAGES
from ..settings.reader import Document, plain
from ..settings.schema import validate
from ..study.settings import PATH, Study
from .columns import AS_TEXT, Column, columns_of, decimal_marks, setting

MAX_SAMPLES = 5000
REQUIRED = ("file", "condition")
CHOICE = re.compile(r"[\d\s.,;()]+")  # of a cell in images: its number, or a point
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}")


@dataclass(frozen=True)
class Sample:
    """One recording.

    Attributes:
        name: What its files are called.
        title: What the user calls it.
        condition: Its group.
        options: The settings of its fit.
        remarks: The cells that are copied to cells.csv, by their column's key and header.
    """

    name: str
    title: str
    condition: str
    options: Options
    remarks: dict[tuple[str, str], str]


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a name that is too long)


def _located(sheet: Path, file: str) -> str:
    """A recording's path: beside the sheet, unless it is only in the working folder."""
    file = file.replace("\\", "/")  # as Windows writes it
    places = (str(sheet.parent / file), file)
    return os.path.normpath(next(filter(_exists, places), places[0]))


def _is_no_comment(sheet: Path, record: NamedRow) -> bool:
    """Whether a row that begins with a comment's mark is a sample, such as '#1'."""
    file, first = record.written.get("file", ""), next(iter(record.cells.values()), "")
    there = bool(file) and _exists(_located(sheet, file))
    if (mark := COMMENT.match(file)) and (there or _exists(_located(sheet, file[mark.end() :]))):
        return there
    mark = COMMENT.match(first)
    attached = bool(mark and first[mark.end() :][:1].strip())
    return attached and (there or bool(re.search(r"\.[a-zA-Z]\w{1,3}$", file)))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", plain(text)).casefold().split())


def _file_names(titles: list[str]) -> list[str]:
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
    return [names[title] for title in titles]


def _conditions(sheet: str, written: list[str], warn: Warn) -> dict[str, str]:
    """The condition that each spelling stands for: 'Control' is 'control', but mM is not MM."""
    conditions: dict[str, str] = {}
    for text in dict.fromkeys(written):
        alike = [one for one in conditions.values() if _folded(one) == _folded(text)]
        units = [re.findall(r"\d\s*([a-zA-Z]+)", plain(one)) for one in (text, *alike)]
        same = [one for one, its in zip(alike, units[1:], strict=True) if its == units[0]]
        conditions[text] = next(iter(same), text)
        if alike:
            warn(
                f"{sheet}: '{(same or alike)[0]}' and '{text}' are taken as "
                + ("one condition" if same else "two conditions, as their units differ")
                + ". If that is wrong, spell them otherwise"
            )
    return conditions


def _texts(sheet: Path, record: NamedRow, columns: dict[str, Column]) -> dict[str, str]:
    """A row's names and paths as they were written, with its file located."""
    place = f"{sheet}, line {record.line}"
    found = {name: record.written.get(columns[name].key) for name in AS_TEXT if name in columns}
    texts = {name: text for name, text in found.items() if text}
    for key in (key for key in REQUIRED if key not in texts):
        raise InputError(f"{place}: its {key} is missing")
    if not PATH.fullmatch(texts["file"]):
        raise InputError(
            f"{place}: a file's name must not hold {{}} or <>, start with '-', or have over 250 "
            "characters"
        )
    return texts | {"file": _located(sheet, texts["file"])}


def _titles(sheet: str, records: list[NamedRow], rows: list[dict[str, str]]) -> list[str]:
    """Each row's ``sample``, or else its ``cell``, or else its file's name."""
    cells = [row["cell"] for row in rows if "cell" in row]
    unique = len(set(cells)) == len(cells)
    titles: dict[str, None] = {}
    for record, row in zip(records, rows, strict=True):
        stem, cell = Path(row["file"]).stem, row.get("cell")
        own = stem if not cell else cell if unique else f"{stem} {cell}"
        if (title := row.get("sample", own)) in titles:
            raise InputError(
                f"{sheet}, line {record.line}: an earlier row is called '{title}' too. Give each "
                "its own name, in a column 'sample'"
            )
        titles[title] = None
    return list(titles)


def read_samples(
    sheet: str | None, shared: Mapping[str, Any], warn: Warn = lambda _: None
) -> dict[str, Sample]:
    """The sheet's samples by name, in its order.

    Args:
        sheet: A table with the columns ``file`` and ``condition``, or None.
        shared: Settings for every fit, which the sheet's own cells outrank.
        warn: Is told of every part of the sheet that is not used, and of what had to be assumed.
    """
    if sheet is None:
        return {}
    path, what = Path(sheet), "a sheet of samples"
    records = read_named_rows(path, REQUIRED, what, warn, partial(_is_no_comment, path))
    if len(records) > MAX_SAMPLES:
        raise InputError(f"{sheet}: has {len(records)} rows, and the limit is {MAX_SAMPLES}")
    columns = columns_of(sheet, records[0], warn)
    marks, rows = decimal_marks(records, columns), [_texts(path, one, columns) for one in records]
    titles = _titles(sheet, records, rows)
    conditions = _conditions(sheet, [row["condition"] for row in rows], warn)

    flags = set(Options.model_fields)
    if "sample" not in columns and len({row["file"] for row in rows}) == len(rows):
        flags -= {"cell"}  # it only names the sample
    # These are copied too: to be compared with the fit's, or since they may only be remarks.
    results = {"radius", "noise", *OF_THE_IMAGES, *["cell"] * ("sample" in columns)}
    used = {column.key for name, column in columns.items() if name not in results}
    copied = [(key, header) for key, header in records[0].headers.items() if key not in used]

    def options_of(record: NamedRow, settings: dict[str, Any]) -> Options:
        """These settings, with a row's numbers and keywords laid over them."""
        place = f"{sheet}, line {record.line}"
        for name, column in columns.items():
            if name in AS_TEXT or not record.cells.get(column.key):
                continue
            value = setting(record, column, marks, lambda text: warn(f"{place}: {text}"))
            if name.startswith("fix_"):
                settings["fix"] = (settings.get("fix") or {}) | {name.removeprefix("fix_"): value}
            else:
                settings[name] = value
        return validate(Options, Document(settings, place))

    samples = {}
    for name, title, record, row in zip(_file_names(titles), titles, records, rows, strict=True):
        known = {"kind": "movie", "label": plain(title)[:200], **shared, "table": row["file"]}
        known |= {key: text for key, text in row.items() if key in flags}
        if CHOICE.fullmatch(row.get("cell", "")) and holds_images(Path(row["file"])):
            known["cell"] = row["cell"]
        options = options_of(record, known)
        remarks = {(key, header): record.written.get(key, "") for key, header in copied}
        samples[name] = Sample(name, title, conditions[row["condition"]], options, remarks)
    return samples


def sheet_of(study: Study) -> dict[str, Sample]:
    """The recordings that a study's key ``samples`` lists, by name."""
    return read_samples(study.samples, study.sample_settings)
