"""A measured curve from a lab's table: find its columns, read their numbers, and convert them."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..errors import InputError
from ..settings.reader import read_bytes
from ..settings.units import ROOM_TEMPERATURE, convert
from . import text
from .arrays import Account, Contents, listed
from .binary import Source, stored_contents
from .headers import ERROR, RELATIVE, TRANSFORMED, Quantity, split_header, with_units
from .settings import Reading
from .text import Line, Sheet, is_number, parse

HEADER_WITHIN = 500  # lines from the top
# The header that `rbc-mpi spectrum` prints, and its first columns with their units.
OWN_SPECTRUM = ["m", "n", "k", "power", "power_error"]
OWN_WITH_UNITS = ["m", "n", "k (1/µm)", "power (µm⁶)"]

Quantities = tuple[Quantity, Quantity]  # a table's x and y


@dataclass(frozen=True)
class Measurement:
    """Points sorted by x, in kT, µm, s and mM. A unit of '' is a pure number."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None
    x_unit: str
    y_unit: str
    notes: list[str] = field(default_factory=list)  # of every row that is dropped unasked
    inferred: list[str] = field(default_factory=list)  # what was read, and what was not
    area: float | None = None  # of the box, if the table implies one
    y_header: str = ""  # of the table's column
    y_factor: float = 1.0  # what the table's y were multiplied by

    def kept(self, keep: np.ndarray, note: str = "") -> Self:
        """Only the rows that ``keep`` picks, with the note added if any others are dropped."""
        error = None if self.error is None else self.error[keep]
        notes = [*self.notes, note] if note and self.x[keep].size < self.x.size else self.notes
        return replace(self, x=self.x[keep], y=self.y[keep], error=error, notes=notes)


@dataclass
class Columns:
    """A table's header, the lines below it, and the places of the columns that fit each part."""

    line: int  # the header's number
    headers: list[str]  # which are empty if the table has none
    body: list[Line]
    x: list[int]
    y: list[int]
    errors: list[int]

    @property
    def used(self) -> list[int]:
        return [*self.x, *self.y, *self.errors]

    @property
    def rows(self) -> list[Line]:
        return [line for line in self.body if not line.comment]

    def is_point(self, line: Line) -> bool:
        return not line.comment and all(is_number(line.cell(i)) for i in (self.x[0], self.y[0]))

    def count_points(self) -> int:
        return sum(map(self.is_point, self.body[:HEADER_WITHIN]))

    def name(self, index: int) -> str:
        has_header = index < len(self.headers) and self.headers[index]
        return f"'{self.headers[index][:60]}'" if has_header else f"column {index + 1}"


def _candidates(headers: list[str], quantity: Quantity, chosen: str | None) -> list[int]:
    """The columns that a flag picks, else those with a fitting name, else with a fitting unit."""
    parts = [split_header(header) for header in headers]
    if chosen:
        wanted = chosen.strip().lower()
        named = [i for i, h in enumerate(headers) if wanted in (h.lower(), parts[i][0].lower())]
        return named or [i for i in range(len(headers)) if wanted.lstrip("0") == str(i + 1)]
    values = [i for i, (name, _) in enumerate(parts) if not ERROR.search(name)]
    named = [i for i in values if quantity.named_by(parts[i][0])]
    with_unit = [i for i in values if (unit := parts[i][1]) and quantity.unit_for(unit)]
    without = [i for i in named if not parts[i][1]]  # 'mode', beside '|h_q|² (µm²)'
    return [i for i in named if i in with_unit] or without or named or with_unit


def _errors(headers: list[str], quantities: Quantities, y: int, chosen: str | None) -> list[int]:
    """The columns that a flag picks, else the errors that name y, else any that could be y's."""
    across, up = quantities
    if chosen:
        return [] if chosen.lower() == "none" else _candidates(headers, up, chosen)
    y_name, of_y, others = split_header(headers[y])[0].lower(), [], []
    for index, (name, unit) in enumerate(map(split_header, headers)):
        if not ERROR.search(name) or (unit and unit != "%" and up.unit_for(unit) is None):
            continue
        if f" {y_name} " in f" {name.lower()} " or up.named_by(name):
            of_y.append(index)
        elif not across.named_by(name):
            others.append(index)
    return of_y or others


def _places_in_doubt(
    above: list[str], body: list[Line], quantities: Quantities, reading: Reading
) -> bool:
    """Whether it would be rash to take the first column of numbers for x, and the second for y."""
    if reading.x and reading.y:
        return False
    first, second = ([parse(line.cell(i), ".") or 0 for line in body[:50]] for i in (0, 1))
    counts_rows = len(first) > 3 and first[0] <= 1 and set(np.diff(first)) == {1}
    if counts_rows and len(body[0].cells) > 2 and second == sorted(second) and not reading.x:
        return reading.x_unit != "mode"
    if len(above) != len(body[0].cells):
        return False
    across, up = quantities  # which a header may name the other way round
    return not reading.x_unit or across.named_by(above[1]) or up.named_by(above[0])


def _columns_in(sheet: Sheet, quantities: Quantities, reading: Reading) -> Columns | None:
    """Those under the last line that names both before their numbers start; or else by place."""
    lines = [line for line in sheet.lines if not line.is_empty]
    found, body_start = None, 0
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if index < body_start:  # a row of units
            continue
        if found and found.is_point(line):
            break
        headers, start, places = line.texts, index + 1, ("", "")
        below = lines[start] if start < len(lines) else None
        is_data = not line.comment and len(headers) > 1 and all(map(is_number, line.cells))
        if not found and headers in (["", "0", "1"], ["", "0", "1", "2"]):  # as pandas writes it
            headers, places = [""] * len(headers), ("2", "3")
        elif not found and is_data:
            above = lines[index - 1].texts if index else []
            if _places_in_doubt(above, lines[index:], quantities, reading):
                return None
            headers, start, places = [""] * len(headers), index, ("1", "2")
        elif headers[:5] == OWN_SPECTRUM:
            headers = OWN_WITH_UNITS + headers[4:]
        elif below and not below.comment and (joined := with_units(headers, below.texts)):
            headers, start = joined, start + 1
        x = _candidates(headers, quantities[0], reading.x or places[0])
        y = [i for i in _candidates(headers, quantities[1], reading.y or places[1]) if [i] != x]
        if x and y:
            errors = _errors(headers, quantities, y[0], reading.error)
            found, body_start = Columns(line.number, headers, lines[start:], x, y, errors), start
            if not any(headers):
                break
    return found


def _choose_columns(
    source: Source, sheets: list[Sheet], quantities: Quantities, reading: Reading
) -> Columns:
    """One column each for x, y and perhaps the errors, in the sheet that has the most points."""
    sheets = text.chosen_sheets(source, sheets, reading.sheet)
    found = [(s.name, columns) for s in sheets if (columns := _columns_in(s, quantities, reading))]
    if len(names := [name for name, columns in found if name and columns.count_points()]) > 1:
        advice = reading.advice("choose with --sheet", "keep only one of them")
        raise InputError(f"{source}: the sheets {', '.join(names)} all fit: {advice}")
    if not found:
        across, up = quantities
        line = next((line.number for s in sheets for line in s.lines if not line.is_empty), 1)
        raise InputError(
            f"{source}, line {line}: no header from here on names the columns "
            f"'{reading.x or across.name}' and '{reading.y or up.name}'. Write one like "
            f"'{across.example}, {up.example}'"
            + reading.advice(", or choose columns with --x and --y", "")
        )
    columns = max((columns for _, columns in found), key=Columns.count_points)
    place = f"{source}, line {columns.line}"
    for flag, indices in [("x", columns.x), ("y", columns.y), ("error", columns.errors)]:
        if len(indices) > 1:
            advice = reading.advice(f"choose with --{flag}", "keep only one of them")
            rivals = " and ".join(map(columns.name, indices))
            raise InputError(f"{place}: {rivals} both fit: {advice}")
    if not columns.errors and (reading.error or "none").lower() != "none":
        raise InputError(f"{place}: no column '{reading.error}'")
    return columns


def _as_sheet(contents: Contents, reading: Reading) -> Sheet:
    """Arrays as the rows of a table."""
    columns = contents.table(reading.array)
    columns = [one for one in columns if one.name != "index" or len(columns) < 3]
    text.require_few_rows(contents.source, columns[0].size)
    contents.use(*columns)
    cells = [one.values.astype(float if one.numeric else str).ravel().tolist() for one in columns]
    rows = list(map(list, zip(*cells, strict=True)))
    if any(one.name for one in columns):
        rows.insert(0, [f"{c.name} [{c.attribute}]" if c.attribute else c.name for c in columns])
    return Sheet(None, [Line(number, row) for number, row in enumerate(rows, 1)])


def _account_for(account: Account, columns: Columns, sheets: list[Sheet], reading: Reading) -> None:
    """Say which columns and lines are read, and name the others."""
    rows, name = columns.rows, columns.name
    parts = zip(["x", "y", "its errors"], columns.used, strict=False)
    account.inferred.insert(0, listed([f"{part} from {name(index)}" for part, index in parts]))
    if rows[0].number > 2:
        account.inferred.append(f"data from line {rows[0].number} on")
    spare = [i for i in range(max(len(row.cells) for row in rows)) if i not in columns.used]
    spare = [i for i in spare if any(row.cell(i) != "" for row in rows)]
    numeric = [i for i in spare if any(is_number(row.cell(i)) for row in rows)]
    if numeric and columns.headers[:2] != OWN_SPECTRUM[:2]:
        warning = f"not used: {listed([*map(name, numeric)], 30)}"
        if not columns.errors and not reading.error:
            fix = reading.advice(f"pass --error {numeric[-1] + 1}", "name it 'error' in a header")
            warning += f". If {name(numeric[-1])} is the error of y, {fix}"
        account.warn(warning)
        spare = [i for i in spare if i not in numeric]
    left = [*map(name, spare)]
    left += [f"the remark on line {line.number}" for line in columns.body if line.comment]
    others = [s.name for s in sheets if s.name and s.lines and rows[0] not in s.lines]
    left += [f"the worksheet '{other}'" for other in others]
    if left:
        account.inferred.append(f"not used: {listed(left, 30)}")


def _move_percent_to_headers(source: Source, columns: Columns) -> None:
    """Move the sign of cells such as '10%' into their header, where it counts once."""
    for index in columns.used:
        numbers = [row for row in columns.rows if is_number(row.cell(index))]
        signed = [row for row in numbers if str(row.cells[index]).endswith("%")]
        name, unit = split_header(columns.headers[index])
        if not signed or unit in ("%", "percent"):
            continue
        cell = f"{source}, line {signed[0].number}: '{signed[0].cells[index]}' is in per cent"
        if unit and not RELATIVE.search(unit) and unit not in ("1", "-"):
            raise InputError(f"{cell}, but its header says '{unit}'")
        if len(signed) < len(numbers):
            raise InputError(f"{cell}, and other cells of its column are not")
        columns.headers[index] = f"{name} [%]"


def _numbers(
    source: Source, columns: Columns, zero_allowed: bool, reading: Reading, warn: text.Warn
) -> tuple[np.ndarray, list[Line]]:
    """[row, column] for x, y and perhaps the error, and the lines that they came from."""
    numbered = [(line.number, line.cell(i)) for line in columns.rows for i in columns.used]
    advice = reading.advice("say which with --decimal", "write it without the comma")
    decimal = reading.decimal or text.decimal_mark(source, numbered, advice)
    rows, kept = [], []
    for line in columns.rows:
        cells, place = [line.cell(i) for i in columns.used], f"{source}, line {line.number}"
        numbers = [number for cell in cells if (number := parse(cell, decimal)) is not None]
        mistyped = [c for c in cells if parse(c, decimal) is None and not text.is_missing(c)]
        has_x = parse(cells[0], decimal) is not None
        if text.UNCALCULATED in cells:
            raise InputError(f"{place}: {text.NO_VALUES}")
        if has_x and any(map(is_number, line.cells[len(columns.headers) :])):
            raise InputError(
                f"{place}: has more numbers than the header has columns. If its commas are "
                "decimal, separate the columns by semicolons or tabs"
            )
        if has_x and line.doubt:
            raise InputError(f"{place}: {line.doubt}")
        if mistyped and (has_x or re.match(r"[-+<>~]?\.?\d", str(cells[0]))):
            raise InputError(f"{place}: {text.no_number(mistyped[0])}")
        if len(numbers) < len(cells):
            warn(f"{place}: dropped, as {'it is text' if mistyped else 'a value is missing'}")
        elif min(numbers) < 0 and numbers[1] > 0:
            raise InputError(f"{place}: {min(numbers):g} cannot be negative")
        elif numbers[1] <= 0 or (numbers[0] == 0 and not zero_allowed):
            warn(f"{place}: dropped, as a value is not above zero")
        elif numbers[2:] == [0] and numbers[1] not in (1, 100):  # a reference point has no error
            advice = reading.advice("pass --error none", "remove their column")
            raise InputError(f"{place}: an error of zero. To go without errors, {advice}")
        else:
            rows.append(numbers)
            kept.append(line)
    if not rows:
        raise InputError(f"{source}, line {columns.line}: no numbers follow this header")
    return np.array(rows), kept


def _converted(
    values: np.ndarray, header: str, given: str | None, quantity: Quantity, kelvin: float, flag: str
) -> tuple[np.ndarray, str]:
    """A column in our unit, and that unit. ``flag`` can give the unit, unless it is ''.

    Raises ValueError.
    """
    name, stated = split_header(header)
    if TRANSFORMED.search(name):
        raise ValueError(f"'{header}' looks scaled or transformed; give the plain {quantity.name}")
    if given and stated and stated != given and (target := quantity.unit_for(stated)) is not None:
        same = quantity.unit_for(given) == target
        if same and target:
            same = np.isclose(convert(1.0, given, stated, kelvin), 1)
        if not same or (not target and "%" in given + stated):
            raise ValueError(f"'{header}' contradicts {flag} '{given}'")
    unit, example = given or stated, quantity.example
    if unit is None:
        which = f"'{header}'" if header else f"the {quantity.name} column"
        advice = f"Write it in the header, as in '{example}'"
        raise ValueError(f"{which} has no unit. {advice}" + (f", or pass {flag}" if flag else ""))
    ours = quantity.unit_for(unit)
    if ours is None or ("rad" in unit and ours == "µm²/Hz"):
        raise ValueError(f"'{unit}' is no unit of {quantity.name}; one example is '{example}'")
    if ours == "Hz" and "rad" not in unit and re.search("(?i)omega|ω|angular", name):
        raise ValueError(f"'{header}' could be in cycles or radians: give its unit as rad/s")
    if ours == "":
        return values / (100 if unit.strip() in ("%", "percent") else 1), ours
    return convert(values, unit, ours, kelvin), ours


def _in_our_units(
    rows: np.ndarray, headers: list[str], quantities: Quantities, reading: Reading, kelvin: float
) -> Measurement:
    """From [row, column] for x, y and perhaps the error. Raises ValueError."""
    (across, up), error = quantities, None
    x_flag, y_flag = reading.advice("--x-unit", ""), reading.advice("--y-unit", "")
    x, x_unit = _converted(rows[:, 0], headers[0], reading.x_unit, across, kelvin, x_flag)
    y, y_unit = _converted(rows[:, 1], headers[1], reading.y_unit, up, kelvin, y_flag)
    if len(headers) > 2:
        unit = split_header(headers[2])[1]
        if y_unit and unit in ("", "%"):  # a relative error
            error = rows[:, 2] * y / (100 if unit else 1)
        elif unit:
            error, error_unit = _converted(rows[:, 2], headers[2], None, up, kelvin, "")
            if error_unit != y_unit:
                raise ValueError(f"'{headers[2]}' is not in a unit of '{headers[1]}'")
        else:
            error = rows[:, 2] * y / rows[:, 1]
    return Measurement(x, y, error, x_unit, y_unit, y_header=headers[1], y_factor=y[0] / rows[0, 1])


def box_area(m: np.ndarray, n: np.ndarray, k: np.ndarray) -> float | None:
    """The area in µm² of the box whose modes (m, n) have these wavenumbers, if they settle it."""
    steps, _, rank, _ = np.linalg.lstsq(np.column_stack([m**2, n**2]), k**2)
    return float(4 * np.pi**2 / np.sqrt(steps.prod())) if rank == 2 else None


def mirror_images(m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Which modes of our own spectrum only repeat the mode at -k."""
    return (n <= 0) & (m <= 0)


def read_measurement(
    source: Source, quantities: Quantities, reading: Reading, temperature: float = ROOM_TEMPERATURE
) -> Measurement:
    """Read two quantities from a table, and the second one's errors if it has them."""
    stored = stored_contents(source)
    if isinstance(stored, Contents):
        sheets, account = [_as_sheet(stored, reading)], stored.close()
    else:
        sheets = text.sheets_in(read_bytes(stored, text.MAX_BYTES), stored)
        account = Account(str(source))
    warn = account.notes.append
    columns = _choose_columns(source, sheets, quantities, reading)
    columns.body = text.without_hidden(source, columns.body, warn)
    place = f"{source}, line {columns.line}"
    if unclosed := [line for line in columns.body if line.doubt == text.UNCLOSED]:
        raise InputError(f"{source}, line {unclosed[0].number}: {text.UNCLOSED}")
    if not columns.rows:
        raise InputError(f"{place}: no numbers follow this header")
    if columns.errors and all(line.cell(columns.errors[0]) == "" for line in columns.body):
        warn(f"{place}: the column of errors is empty, so there are no error bars")
        columns.errors = []
    _account_for(account, columns, sheets, reading)
    _move_percent_to_headers(source, columns)

    rows, lines = _numbers(source, columns, quantities[0].zero_allowed, reading, warn)
    headers = [columns.headers[i] for i in columns.used]
    try:
        found = _in_our_units(rows, headers, quantities, reading, temperature)
    except ValueError as problem:
        raise InputError(f"{place}: {problem}") from None
    order, area = np.lexsort((found.y, found.x)), None
    if columns.headers[:4] == OWN_WITH_UNITS:
        m, n = np.array([[parse(cell, ".") or 0 for cell in line.cells[:2]] for line in lines]).T
        area, repeats = box_area(m, n, found.x), mirror_images(m, n)
        order = order[~repeats[order]]
        warn(f"{source}: dropped {repeats.sum()} rows with n = 0 and m < 0, which repeat others")
    return replace(found.kept(order), notes=account.notes, inferred=account.inferred, area=area)
