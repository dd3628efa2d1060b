"""The sheet of samples: a row a recording, with its condition and the settings of its fit."""

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..config.reader import Document
from ..config.schema import validate
from ..errors import InputError
from ..fitting.options import Options
from ..fitting.readers.numbers import parse
from ..fitting.readers.records import Record, read_records

MAX_SAMPLES = 5000
OTHER_NAMES = {"name": "sample", "cell": "sample", "fps": "frame_rate"}
AS_TEXT = ("sample", "condition", "file", "label", "array", "sheet")
PATH = re.compile(r"(?![-\s])[^{}<>\x00-\x1f]{1,250}")  # Snakemake would expand {} and <>
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}")
OWN_CURVES = "tension.csv"  # as a fit's ``curves``, this is the study's own table


@dataclass(frozen=True)
class Sample:
    """One recording. ``remarks`` holds the sheet's columns that are no settings."""

    name: str
    condition: str
    options: Options
    remarks: dict[str, str]


def with_own_curves(options: Options, output: str) -> Options:
    """A fit's settings, with ``curves: tension.csv`` pointing into the study's folder."""
    if options.curves != OWN_CURVES:
        return options
    return options.model_copy(update={"curves": f"{output.rstrip('/')}/{OWN_CURVES}"})


def _setting(record: Record, key: str) -> str:
    """A cell as a flag's value: with a decimal point, and with its column's unit."""
    cell, unit = record.cells[key], record.units.get(key, "")
    if key in AS_TEXT:
        return cell
    if (number := parse(cell, record.decimal)) is not None:
        return f"{number:.15g} {unit}".strip()
    cell = re.sub(r"(?<=\d),(?=\d)", ".", cell) if record.decimal == "," else cell
    return f"{cell} {unit}" if unit and cell[-1].isdigit() else cell


def _sample(sheet: Path, record: Record, shared: Mapping[str, Any]) -> Sample:
    place = f"{sheet}, line {record.line}"
    given = {OTHER_NAMES.get(k, k): _setting(record, k) for k, cell in record.cells.items() if cell}
    for key in (key for key in ("file", "condition") if key not in given):
        raise InputError(f"{place}: its {key} is missing")
    file = given.pop("file").replace("\\", "/")  # as Windows writes it
    if not PATH.fullmatch(file):
        raise InputError(f"{place}: a file's name must not hold {{}} or <>, or start with '-'")
    name = re.sub(r"[^\w.-]+", "_", given.pop("sample", Path(file).stem), flags=re.ASCII).strip("_")
    if not NAME.fullmatch(name):
        raise InputError(f"{place}: give it a name of letters and digits, in a column 'sample'")
    beside = sheet.parent / file
    table = os.path.normpath(beside if beside.exists() or not Path(file).exists() else file)

    settings: dict[str, Any] = {"kind": "movie", "label": name, **shared, "table": table}
    condition, remarks = given.pop("condition"), {}
    for key, value in given.items():
        if key.startswith("fix_"):
            settings["fix"] = settings.get("fix", {}) | {key.removeprefix("fix_"): value}
        elif key in Options.model_fields:
            settings[key] = value
        else:
            remarks[key] = record.cells[key]
    return Sample(name, condition, validate(Options, Document(settings, place)), remarks)


def read_samples(sheet: str | None, shared: Mapping[str, Any]) -> dict[str, Sample]:
    """The sheet's samples by name, in its order.

    Args:
        sheet: A table with the columns ``file`` and ``condition``, or None.
        shared: Settings for every fit, which the sheet's own cells outrank.
    """
    if sheet is None:
        return {}
    records = read_records(Path(sheet), ("file", "condition"), "a sheet of samples")
    if len(records) > MAX_SAMPLES:
        raise InputError(f"{sheet}: has {len(records)} rows, and the limit is {MAX_SAMPLES}")
    samples: dict[str, Sample] = {}
    spellings: dict[str, str] = {}  # 'Control' and 'control' are one condition
    for record in records:
        sample = _sample(Path(sheet), record, shared)
        word = unicodedata.normalize("NFC", sample.condition).casefold()
        sample = replace(sample, condition=spellings.setdefault(word, sample.condition))
        if samples.setdefault(sample.name, sample) is not sample:
            raise InputError(
                f"{sheet}, line {record.line}: an earlier row is called '{sample.name}' too. Give "
                "each its own name, in a column 'sample'"
            )
    return samples
