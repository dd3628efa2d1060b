"""What each column of a sheet of samples means, and the value that a cell gives a setting."""

import difflib
import re
from typing import NamedTuple

from ..errors import InputError
from ..fitting.options import Options
from ..fitting.readers.dialect import parse, proven_marks
from ..fitting.readers.named_rows import NamedRow, Warn
from ..settings.reader import plain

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


class Column(NamedTuple):
    """A column that sets something: its key in the records, and the unit in its header."""

    key: str
    unit: str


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


def _nearly(key: str, header: str) -> str | None:
    """The setting that a column may have been meant for."""
    words = set(re.findall(r"[^\W\d_]+", plain(header).lower()))
    close = difflib.get_close_matches(_squashed(key), KNOWN, n=1, cutoff=0.82)
    inside = [name for name in KNOWN if len(name) > 5 and name in _squashed(key)]
    found = [KNOWN[name] for name in close] + [KNOWN[n] for n in inside if KNOWN[n] not in NAMING]
    found += [name for name, hints in HINTS.items() if words & set(hints.split())]
    return next(iter(found), None)


def columns_of(sheet: str, record: NamedRow, warn: Warn) -> dict[str, Column]:
    """The columns that name a recording or set its fit, by what they set."""
    columns: dict[str, Column] = {}
    for key, header in record.headers.items():
        if meaning := _meaning(key, header, record.units.get(key, "")):
            name, unit = meaning
            if name in columns:
                first = record.headers[columns[name].key]
                raise InputError(
                    f"{sheet}: the columns '{first}' and '{header}' both mean {name}. Keep one, "
                    "or rename the other"
                )
            columns[name] = Column(key, unit)
        elif close := _nearly(key, header):
            warn(
                f"{sheet}: the column '{header}' is no setting, and no fit uses it. If you meant "
                f"to give the {close}, put that in a column '{close}'"
            )
    return columns


def _number_and_unit(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"([\d.,]+) ?((?!to\b|[eEdDx][-+ ]?\d)(?:[^\W\d]|°).*)", cell)
    return (found[1], found[2]) if found else (cell, "")


def decimal_marks(records: list[NamedRow], columns: dict[str, Column]) -> set[str]:
    """The marks that the settings' numbers prove. A condition called '1,5' proves nothing."""
    keys = [column.key for name, column in columns.items() if name not in AS_TEXT]
    numbers = {_number_and_unit(record.cells.get(key, ""))[0] for record in records for key in keys}
    return proven_marks(numbers)


def setting(record: NamedRow, column: Column, marks: set[str], warn: Warn) -> str:
    """A cell as a flag's value: with a decimal point, and with its own unit or its column's."""
    cell = record.cells[column.key]
    text, unit = _number_and_unit(cell)
    as_point, as_comma = parse(text, "."), parse(text, ",")
    if as_point is None and as_comma is None:  # a range, or a word
        cell = re.sub(r"(?<=\d),(?=\d)", ".", cell) if "," in marks else cell
        return f"{cell} {column.unit}" if column.unit and cell[-1].isdigit() else cell
    number = as_comma if as_point is None or (marks == {","} and as_comma) else as_point
    if as_point and as_comma and as_point != as_comma:
        plainly = marks == {"."} or (not marks and "." in text and record.separator == ",")
        if not plainly and not (marks == {","} and "," in text):
            other = as_point if number == as_comma else as_comma
            warn(f"'{cell}' is taken as {number:g}. If it is {other:g}, write it with other digits")
    return f"{number:.15g} {unit or column.unit}".strip()
