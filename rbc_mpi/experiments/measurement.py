"""A measurement from a lab's table: find its two columns and its errors, and convert them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from ..config.schema import Section, choice
from ..config.units import ROOM_TEMPERATURE, convert
from ..errors import InputError
from .numbers import MISSING, decimal_mark, is_number, parse
from .quantities import COLUMNS, ERROR, TRANSFORMED, Quantity, split_header
from .sheets import Line, Sheet, read_sheets

HEADER_WITHIN = 500  # lines from the top
OWN_SPECTRUM = ["m", "n", "k", "power", "power_error"]  # as `rbc-mpi spectrum` prints it
Text = Annotated[str | None, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$")]


class Reading(Section):
    """What a table may leave unsaid. Columns are given by name, or by number from 1."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    x: Text = None
    y: Text = None
    error: Text = None
    x_unit: Text = None
    y_unit: Text = None
    sheet: Text = None
    decimal: Annotated[Literal[".", ","] | None, choice(point=".", comma=",")] = None


@dataclass(frozen=True)
class Measurement:
    """Points sorted by x, in kT, µm, s and mM. A unit of '' is a pure number."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None
    x_unit: str
    y_unit: str
    notes: list[str] = field(default_factory=list)  # every dropped row is among them
    area: float | None = None  # of the box, if the table implies one


class _Columns(NamedTuple):
    """Where the columns are. Without a header, ``header`` is an empty line before the data."""

    header: Line
    x: list[int]
    y: list[int]
    errors: list[int]
    body: list[Line]

    @property
    def points(self) -> int:
        rows = (line for line in self.body[:HEADER_WITHIN] if not line.comment)
        return sum(all(is_number(_at(row, i[0])) for i in (self.x, self.y)) for row in rows)


def _at(line: Line, index: int) -> str:
    return line.cells[index] if index < len(line.cells) else ""


def _candidates(cells: list[str], quantity: Quantity, chosen: str | None) -> list[int]:
    """The columns that a flag picks, else those with a fitting name, else with a fitting unit."""
    parts = [split_header(cell) for cell in cells]
    if chosen:
        wanted = chosen.strip().lower()
        named = [i for i, c in enumerate(cells) if wanted in (c.lower(), parts[i][0].lower())]
        return named or [int(wanted) - 1] * (wanted.isdecimal() and 0 < int(wanted) <= len(cells))
    values = [i for i, (name, _) in enumerate(parts) if not ERROR.search(name)]
    named = [i for i in values if quantity.named_by(parts[i][0])]
    with_unit = [i for i in values if (unit := parts[i][1]) and quantity.unit_for(unit)]
    return [i for i in named if i in with_unit] or named or with_unit


def _error_columns(cells: list[str], kind: str, chosen: str | None) -> list[int]:
    across, up = COLUMNS[kind]
    if chosen:
        return [] if chosen.lower() == "none" else _candidates(cells, up, chosen)
    errors = {i: split_header(c) for i, c in enumerate(cells) if ERROR.search(split_header(c)[0])}
    fitting = [
        i
        for i, (name, unit) in errors.items()
        if unit in (None, "", "%") or up.unit_for(unit or "") is not None
        if up.named_by(name) or not across.named_by(name)
    ]
    return [i for i in fitting if up.named_by(errors[i][0])] or fitting


def _with_units(header: Line, below: Line) -> Line | None:
    """The header joined with a row of units below it, if there is one."""
    if not any(below.cells) or any(is_number(cell) for cell in below.cells if cell != "1"):
        return None
    is_header = any(re.search(r"^\w.* ([(\[]|/ )", cell) for cell in below.cells)
    if is_header or any(split_header(cell)[1] for cell in header.cells):
        return None
    units = (re.sub(r"^[(\[](.*)[)\]]$", r"\1", _at(below, i)) for i in range(len(header.cells)))
    cells = [f"{c} [{unit}]" if unit else c for c, unit in zip(header.cells, units, strict=True)]
    return header._replace(cells=cells)


def _find_columns(sheet: Sheet, kind: str, reading: Reading) -> _Columns | None:
    """The last line that names both columns before their numbers start."""
    lines, found = [line for line in sheet.lines if any(line.cells)], None
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if found and not line.comment and found._replace(body=[line]).points:
            return found
        body = lines[index + 1 :]
        if (
            not found
            and not line.comment
            and len(line.cells) > 1
            and all(map(is_number, line.cells))
        ):
            line, body = Line(line.number, [""] * len(line.cells)), lines[index:]
            reading = reading.model_copy(update={"x": reading.x or "1", "y": reading.y or "2"})
            if index and len(lines[index - 1].cells) == len(line.cells) and not reading.x_unit:
                return None  # a header that names other things
        elif line.cells[:5] == OWN_SPECTRUM:
            line = line._replace(cells=["m", "n", "k (1/µm)", "power (µm⁶)", *line.cells[4:]])
        elif body and not body[0].comment and (joined := _with_units(line, body[0])):
            line, body = joined, body[1:]
        across, up = COLUMNS[kind]
        x = _candidates(line.cells, across, reading.x)
        y = [i for i in _candidates(line.cells, up, reading.y) if [i] != x]
        if x and y and not (found and index < len(lines) - len(found.body)):
            found = _Columns(line, x, y, _error_columns(line.cells, kind, reading.error), body)
            if not any(line.cells):
                return found
    return found


def _choose(path: Path, kind: str, reading: Reading) -> _Columns:
    sheets = read_sheets(path)
    if reading.sheet and not (sheets := [s for s in sheets if s.name == reading.sheet]):
        raise InputError(f"{path}: has no sheet '{reading.sheet}'")
    found = [(s.name, columns) for s in sheets if (columns := _find_columns(s, kind, reading))]
    if len(names := [name for name, columns in found if name and columns.points]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(names)} all fit: choose with --sheet")
    if not found:
        across, up = COLUMNS[kind]
        line = next((line.number for s in sheets for line in s.lines if any(line.cells)), 1)
        raise InputError(
            f"{path}, line {line}: no header from here on names the columns "
            f"'{reading.x or across.name}' and '{reading.y or up.name}'. Write one like "
            f"'{across.example}, {up.example}', or choose columns with --x and --y"
        )
    columns = max((columns for _, columns in found), key=lambda one: one.points)
    place = f"{path}, line {columns.header.number}"
    for flag, indices in [("x", columns.x), ("y", columns.y), ("error", columns.errors)]:
        if len(indices) > 1:
            names = [f"'{columns.header.cells[i]}'" for i in indices]
            raise InputError(f"{place}: {' and '.join(names)} both fit: choose with --{flag}")
    if not columns.errors and (reading.error or "none").lower() != "none":
        raise InputError(f"{place}: no column '{reading.error}'")
    filled = [i for i in columns.errors if any(_at(line, i) for line in columns.body)]
    return columns._replace(errors=filled)


def _numbers(
    path: Path, kind: str, columns: _Columns, decimal: str | None, notes: list[str]
) -> tuple[np.ndarray, list[Line]]:
    """[row, column] for x, y and perhaps the error, and the lines that they came from."""
    indices = [*columns.x, *columns.y, *columns.errors]
    lines = [line for line in columns.body if not line.comment]
    try:
        decimal = decimal or decimal_mark([(n.number, _at(n, i)) for n in lines for i in indices])
    except ValueError as problem:
        raise InputError(f"{path}, line {problem.args[0]}: {problem.args[1]}") from None
    rows, kept = [], []
    for line in lines:
        cells, place = [_at(line, i) for i in indices], f"{path}, line {line.number}"
        values = [parse(cell, decimal) for cell in cells]
        if values[0] is not None and any(map(is_number, line.cells[len(columns.header.cells) :])):
            raise InputError(
                f"{place}: has more numbers than the header has columns. If its commas are "
                "decimal, separate the columns by semicolons or tabs"
            )
        if line.doubt and values[0] is not None:
            raise InputError(f"{place}: {line.doubt}")
        unread = [cell for cell, value in zip(cells, values, strict=True) if value is None]
        mistyped = [cell for cell in unread if cell.lower() not in MISSING]
        if mistyped and (values[0] is not None or re.match(r"[-+<>~]?\.?\d", cells[0])):
            raise InputError(f"{place}: '{mistyped[0][:40]}' is not a number")
        numbers = [np.nan if value is None else value for value in values]
        if unread:
            notes.append(
                f"{place}: dropped, as {'it is text' if mistyped else 'a value is missing'}"
            )
        elif min(numbers) < 0 and numbers[1] > 0:
            raise InputError(f"{place}: {min(numbers):g} cannot be negative")
        elif numbers[1] <= 0 or (numbers[0] == 0 and not COLUMNS[kind][0].zero_allowed):
            notes.append(f"{place}: dropped, as a value is not above zero")
        elif numbers[2:] == [0] and numbers[1] not in (1, 100):  # a reference point has no error
            raise InputError(f"{place}: an error of zero. To fit without errors, pass --error none")
        else:
            rows.append(numbers)
            kept.append(line)
    if not rows:
        raise InputError(f"{path}, line {columns.header.number}: no numbers follow this header")
    return np.array(rows), kept


def _converted(
    values: np.ndarray, header: str, given: str | None, quantity: Quantity, kelvin: float, flag: str
) -> tuple[np.ndarray, str]:
    """A column in our unit, and that unit. Raises ValueError."""
    name, stated = split_header(header)
    if TRANSFORMED.search(name):
        raise ValueError(f"'{header}' looks scaled or transformed; give the plain {quantity.name}")
    stated_fits = stated is not None and quantity.unit_for(stated) is not None
    if given and stated and stated_fits and stated != given:
        target = quantity.unit_for(stated) or ""
        same = quantity.unit_for(given) == target and target
        if not same or not np.isclose(convert(1.0, given, stated, kelvin), 1):
            raise ValueError(f"'{header}' contradicts {flag} '{given}'")
    unit = given or stated
    if unit is None:
        which = f"'{header}'" if header else f"the {quantity.name} column"
        raise ValueError(
            f"{which} has no unit. Write it in the header, as in '{quantity.example}', "
            f"or pass {flag}"
        )
    ours = quantity.unit_for(unit)
    if ours is None or ("rad" in unit and ours == "µm²/Hz"):
        raise ValueError(
            f"'{unit}' is no unit of {quantity.name}; one example is '{quantity.example}'"
        )
    if ours == "Hz" and "rad" not in unit and re.search("(?i)omega|ω|angular", name):
        raise ValueError(f"'{header}' could be in cycles or radians: give its unit as rad/s")
    if ours == "":
        return values / (100 if unit.strip() in ("%", "percent") else 1), ours
    # To pint a radian is a plain 1, and a cycle is 2π of them.
    turns = 2 * np.pi if ours == "Hz" and re.search("rad|cycle|turn|rev|rpm", unit) else 1
    return convert(values, unit, ours, kelvin) / turns, ours


def _own_box(lines: list[Line], k: np.ndarray) -> tuple[float | None, np.ndarray]:
    """The area behind our own spectrum, and which rows are not the mirror image of another."""
    m, n = np.array([[parse(cell, ".") or 0 for cell in line.cells[:2]] for line in lines]).T
    steps, _, rank, _ = np.linalg.lstsq(np.column_stack([m**2, n**2]), k**2)
    area = float(4 * np.pi**2 / np.sqrt(steps.prod())) if rank == 2 else None
    return area, (n > 0) | (m > 0)


def read_measurement(
    path: Path, kind: str, reading: Reading, temperature: float = ROOM_TEMPERATURE
) -> Measurement:
    """Read a table of one of the kinds in ``quantities.COLUMNS``."""
    columns, notes = _choose(path, kind, reading), list[str]()
    rows, lines = _numbers(path, kind, columns, reading.decimal, notes)
    headers = [columns.header.cells[i] for i in (*columns.x, *columns.y, *columns.errors)]
    (across, up), error = COLUMNS[kind], None
    try:
        x, x_unit = _converted(
            rows[:, 0], headers[0], reading.x_unit, across, temperature, "--x-unit"
        )
        y, y_unit = _converted(rows[:, 1], headers[1], reading.y_unit, up, temperature, "--y-unit")
        if columns.errors:
            unit = split_header(headers[2])[1]
            error = rows[:, 2] * y / rows[:, 1]
            if y_unit and unit in ("", "%"):  # a relative error
                error = rows[:, 2] * y / (100 if unit else 1)
            elif unit:
                error, same = _converted(rows[:, 2], headers[2], None, up, temperature, "a unit")
                if same != y_unit:
                    raise ValueError(f"'{headers[2]}' is not in a unit of '{headers[1]}'")
    except ValueError as problem:
        raise InputError(f"{path}, line {columns.header.number}: {problem}") from None

    area, keep = None, np.ones(x.size, bool)
    if columns.header.cells[:4] == ["m", "n", "k (1/µm)", "power (µm⁶)"]:
        area, keep = _own_box(lines, x)
        notes.append(
            f"{path}: dropped {np.sum(~keep)} rows with n = 0 and m < 0, which repeat others"
        )
    order = np.lexsort((y, x))
    order = order[keep[order]]
    error = None if error is None else error[order]
    return Measurement(x[order], y[order], error, x_unit, y_unit, notes, area)
