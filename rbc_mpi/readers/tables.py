"""Small tables under a header: a measured curve, or records such as a sheet of samples.

``read_measurement`` reads the first kind, and ``read_named_rows`` the second.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ..settings.values import ROOM_TEMPERATURE
from . import text
from .arrays import Contents
from .binary import Source, stored_contents
from .reading import Account, Reading, listed
from .text import RELATIVE, Cell, Line, Quantity, Sheet, is_number, parse, split_header

HEADER_WITHIN = 500  # lines from the top
# The header that `rbc-mpi spectrum` prints, and its first columns with their units.
OWN_SPECTRUM = ["m", "n", "k", "power", "power_error"]
OWN_WITH_UNITS = ["m", "n", "k (1/µm)", "power (µm⁶)"]
ERROR = re.compile(
    r"(?i)\b(?:err|errors?|std|stderr|stdev|sd|se|sem|sigma|uncertainty)\b|±|\+/-|^[σδ]"
)


WAVE_NAMES = "k|q|qx|wave ?(?:number|vector)"
POWER_NAMES = "power|spectrum|amplitude|mean[ -]square|msa|variance|fluctuations?|h|hk|hq|u"
WAVENUMBER = Quantity("wavenumber", WAVE_NAMES, ("1/µm",), "k (1/um)")
Quantities = tuple[Quantity, Quantity]  # a table's x and y, named ``across`` and ``up`` below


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
        """The rows that a mask picks, or indices in their order. Any loss adds the note."""
        error = None if self.error is None else self.error[keep]
        notes = [*self.notes, note] if note and self.x[keep].size < self.x.size else self.notes
        return replace(self, x=self.x[keep], y=self.y[keep], error=error, notes=notes)


@dataclass
class Columns:
    """A table's header, the lines below it, and the places of the columns that fit each part."""

    line: Line  # the header
    headers: list[str]  # which are empty if the table has none
    body: list[Line]
    x: list[int]
    y: list[int]
    errors: list[int]

    @property
    def used(self) -> list[int]:
        return self.x + self.y + self.errors

    def is_point(self, line: Line) -> bool:
        return not line.comment and all(is_number(line.cell(i)) for i in (self.x[0], self.y[0]))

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
    """The columns of x and y, by the last header above the numbers, or else by their places."""
    lines = [line for line in sheet.lines if any(cell != "" for cell in line.cells)]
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
        elif below and not below.comment and (joined := text.with_units(headers, below.texts)):
            headers, start = joined, start + 1
        x = _candidates(headers, quantities[0], reading.x or places[0])
        y = [i for i in _candidates(headers, quantities[1], reading.y or places[1]) if [i] != x]
        if x and y:
            errors = _errors(headers, quantities, y[0], reading.error)
            found, body_start = Columns(line, headers, lines[start:], x, y, errors), start
            if not any(headers):
                break
    return found


def _find_columns(
    account: Account, sheets: list[Sheet], quantities: Quantities, reading: Reading
) -> Columns:
    """One column each for x, y and perhaps the errors, above their rows. All else is named."""

    def count_points(sheet: Sheet) -> int:
        found = _columns_in(sheet, quantities, reading)
        return sum(map(found.is_point, found.body[:HEADER_WITHIN])) if found else -1

    sheet = text.chosen_sheet(account, sheets, reading.sheet, count_points)
    if not (columns := _columns_in(sheet, quantities, reading)):
        across, up = quantities
        raise account.refusal(
            f"no header from here on names the columns '{reading.x or across.name}' and "
            f"'{reading.y or up.name}'. Write one like '{across.example}, {up.example}', or "
            "choose columns with --x and --y",
            next((line.number for line in sheet.lines if any(line.cells)), 1),
        )
    header, name = columns.line.number, columns.name
    for flag, indices in [("x", columns.x), ("y", columns.y), ("error", columns.errors)]:
        if len(indices) > 1:
            cause = f"{listed([*map(name, indices)])} both fit"
            raise account.refusal(f"{cause}: keep only one, or choose with --{flag}", header)
    if not columns.errors and (reading.error or "none").lower() != "none":
        raise account.refusal(f"no column '{reading.error}'", header)

    body = text.visible_rows(account, columns.body, [columns.line])
    columns.body = rows = [line for line in body if not line.comment]
    if columns.errors and all(row.cell(columns.errors[0]) == "" for row in rows):
        account.warn("the column of errors is empty, so there are no error bars", header)
        columns.errors = []
    parts = zip(["x", "y", "its errors"], columns.used, strict=False)
    account.inferred.insert(0, listed([f"{part} from {name(index)}" for part, index in parts]))
    if rows and rows[0].number > 2:
        account.inferred.append(f"data from line {rows[0].number} on")

    # Spare numbers get a warning. Spare text cannot be data, and gets none.
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell != ""}
    spare = filled - set(columns.used)
    numeric = [i for i in sorted(spare) if any(is_number(row.cell(i)) for row in rows)]
    if numeric and columns.headers[:2] != OWN_SPECTRUM[:2]:
        warning = f"not used: {listed([*map(name, numeric)], 30)}"
        if not columns.errors and not reading.error:
            warning += f". If {name(numeric[-1])} is the error of y, name it 'error' in a header, "
            warning += f"or pass --error {numeric[-1] + 1}"
        account.warn(warning)
        spare -= set(numeric)
    remarks = [f"the remark on line {line.number}" for line in body if line.comment]
    if left := [*map(name, sorted(spare)), *remarks]:
        account.inferred.append(f"not used: {listed(left, 30)}")
    return columns


def _header_with_percent(account: Account, columns: Columns, index: int) -> str:
    """A column's header, with the sign of cells such as '10%' moved into it, to count once."""
    numbers = [row for row in columns.body if is_number(row.cell(index))]
    signed = [row for row in numbers if str(row.cells[index]).endswith("%")]
    name, unit = split_header(columns.headers[index])
    if not signed or unit in ("%", "percent"):
        return columns.headers[index]
    cause, line = f"'{signed[0].cells[index]}' is in per cent", signed[0].number
    if unit and not RELATIVE.search(unit) and unit not in ("1", "-"):
        raise account.refusal(f"{cause}, but its header says '{unit}'", line)
    if len(signed) < len(numbers):
        raise account.refusal(f"{cause}, and other cells of its column are not", line)
    return f"{name} [%]"


def _numbers(
    account: Account, columns: Columns, zero_allowed: bool, decimal: str | None
) -> tuple[np.ndarray, list[Line]]:
    """[row, column] for x, y and perhaps the error, and the lines that they came from."""
    numbered = [(line.number, line.cell(i)) for line in columns.body for i in columns.used]
    decimal = decimal or text.decimal_mark(account, numbered)
    rows, kept = [], []
    for line in columns.body:
        cells, at = [line.cell(i) for i in columns.used], line.number
        numbers = [number for cell in cells if (number := parse(cell, decimal)) is not None]
        mistyped = [c for c in cells if parse(c, decimal) is None and not text.is_missing(c)]
        has_x = parse(cells[0], decimal) is not None
        if has_x and any(map(is_number, line.cells[len(columns.headers) :])):
            advice = "If its commas are decimal, separate the columns by semicolons or tabs"
            raise account.refusal(f"has more numbers than the header has columns. {advice}", at)
        if has_x and line.doubt:
            raise account.refusal(line.doubt, at)
        looks_like_data = has_x or re.match(r"[-+<>~]?\.?\d", str(cells[0]))
        if mistyped and (looks_like_data or text.UNCALCULATED in cells):
            raise account.refusal(text.no_number(mistyped[0]), at)
        if len(numbers) < len(cells):
            account.warn(f"dropped, as {'it is text' if mistyped else 'a value is missing'}", at)
        elif min(numbers) < 0 and numbers[1] > 0:
            raise account.refusal(f"{min(numbers):g} cannot be negative", at)
        elif numbers[1] <= 0 or (numbers[0] == 0 and not zero_allowed):
            account.warn("dropped, as a value is not above zero", at)
        elif numbers[2:] == [0] and numbers[1] not in (1, 100):  # a reference point has no error
            advice = "To go without errors, remove their column, or pass --error none"
            raise account.refusal(f"an error of zero. {advice}", at)
        else:
            rows.append(numbers)
            kept.append(line)
    if not rows:
        raise account.refusal("no numbers follow this header", columns.line.number)
    return np.array(rows), kept


def _as_sheet(contents: Contents, reading: Reading) -> Sheet:
    """Arrays as the columns of a table."""
    arrays = contents.table(reading.array)
    arrays = [
        one for one in arrays if one.name != "index" or len(arrays) < 3 or reading.x == "index"
    ]
    if arrays[0].size > text.MAX_ROWS:
        raise contents.refusal(text.TOO_LONG)
    contents.use(*arrays)
    cells = [a.values.astype(float if a.numeric else str).ravel().tolist() for a in arrays]
    names = [f"{a.name} [{a.attribute}]" if a.attribute else a.name for a in arrays]
    rows = list(zip(*cells, strict=True))
    if any(names):
        rows.insert(0, tuple(names))
    return Sheet(None, [Line(number, list(row)) for number, row in enumerate(rows, 1)])


def box_area(m: np.ndarray, n: np.ndarray, k: np.ndarray) -> float | None:
    """The area in µm² of the box whose modes (m, n) have these wavenumbers, if they settle it."""
    steps, _, rank, _ = np.linalg.lstsq(np.column_stack([m**2, n**2]), k**2)
    return float(4 * np.pi**2 / np.sqrt(steps.prod())) if rank == 2 else None


def mirror_images(m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Which modes of our own spectrum only repeat the mode at -k."""
    return (n <= 0) & (m <= 0)


def read_measurement(
    source: Source, quantities: Quantities, reading: Reading, kelvin: float = ROOM_TEMPERATURE
) -> Measurement:
    """Read two quantities from a table, and the second one's errors if it has them."""
    across, up = quantities
    stored = stored_contents(source)
    if isinstance(stored, Contents):
        sheets, account = [_as_sheet(stored, reading)], stored.close()
    else:
        account = Account(str(source))
        sheets = text.sheets_in(account, stored)
    columns = _find_columns(account, sheets, quantities, reading)
    headers = [_header_with_percent(account, columns, index) for index in columns.used]
    rows, lines = _numbers(account, columns, across.zero_allowed, reading.decimal)

    error, error_unit = None, split_header(headers[2])[1] if columns.errors else None
    try:
        x, x_unit = across.converted(rows[:, 0], headers[0], reading.x_unit, "--x-unit", kelvin)
        y, y_unit = up.converted(rows[:, 1], headers[1], reading.y_unit, "--y-unit", kelvin)
        if y_unit and error_unit in ("", "%"):  # a relative error
            error = rows[:, 2] * y / (100 if error_unit else 1)
        elif error_unit:
            error, error_unit = up.converted(rows[:, 2], headers[2], None, "", kelvin)
            if error_unit != y_unit:
                raise ValueError(f"'{headers[2]}' is not in a unit of '{headers[1]}'")
        elif columns.errors:  # in the unit of y
            error = rows[:, 2] * y / rows[:, 1]
    except ValueError as problem:
        raise account.refusal(str(problem), columns.line.number) from None

    order, area = np.lexsort((y, x)), None  # by x, and then by y
    if columns.headers[:4] == OWN_WITH_UNITS:  # a table that `rbc-mpi spectrum` printed
        m, n = np.array([[parse(cell, ".") or 0 for cell in line.cells[:2]] for line in lines]).T
        area, repeats = box_area(m, n, x), mirror_images(m, n)
        order = order[~repeats[order]]
        account.warn(f"dropped {repeats.sum()} rows with n = 0 and m < 0, which repeat others")
    found = Measurement(x, y, error, x_unit, y_unit, account.notes, account.inferred)
    return replace(found.kept(order), area=area, y_header=headers[1], y_factor=y[0] / rows[0, 1])


class NamedRow(NamedTuple):
    """One row. Each dictionary is by the key of a column: 'Frame rate (Hz)' has 'frame_rate'."""

    line: int  # its number in the file
    cells: dict[str, str]  # made plain, for reading numbers and keywords
    written: dict[str, str]  # its cells as the user wrote them
    headers: dict[str, str]  # the columns' names as the user wrote them
    units: dict[str, str]  # those in the names
    decimal: str  # a comma if any number of the table has a decimal comma, or else a point
    separator: str  # what stands between cells; it is empty for a workbook


def _exact(cell: Cell) -> str:
    """A cell as a setting's text. No decimal mark misreads a number in this form."""
    return f"{cell:.16e}" if isinstance(cell, float) else text.tidy(str(cell))


def _shown(cell: Cell) -> str:
    """A cell on one line, much as a spreadsheet shows it. A date has no time of day."""
    shown = text.as_text(cell).strip("\ufeff\u200b").removesuffix(" 00:00:00")
    return re.sub(r"\s*[^\S \xa0\u3000]\s*", " ", shown).strip()


def _keys_and_units(line: Line) -> list[tuple[str, str]]:
    """Only a bracket or a slash sets a unit apart, since a key may end like one."""
    found = []
    for cell, written in zip(line.texts, line.written, strict=True):
        name, unit = split_header(cell) if re.search(r"[(\[/]", cell) else (cell, "")
        key = re.sub(r"[\s_-]+", "_", name.strip(" -").lower())
        found.append((key or _exact(written), unit or ""))
    return found


def _is_content(line: Line) -> bool:
    """Whether a line is more than a blank, a comment of one cell, or Excel's 'sep=;'."""
    filled = [cell for cell in map(_exact, line.written) if cell]
    return len(filled) >= (2 if line.comment else 1) and not re.fullmatch("sep=.?", "".join(filled))


def _named_table(
    account: Account, path: Path, required: tuple[str, ...], what: str
) -> tuple[Sheet, Line, list[Line]]:
    """The first sheet in which a line names all ``required`` keys, that line, and the rows."""
    sheets = text.sheets_in(account, path, of_names=True)
    for sheet in sheets:
        headers = [one for one in sheet.lines if dict(_keys_and_units(one)).keys() >= {*required}]
        if headers:
            break
    else:
        raise account.refusal(f"no line names the columns {listed(required)}. Is it {what}?")
    for name in (one.name for one in sheets if one.name != sheet.name and one.lines):
        account.warn(f"the worksheet '{name}' is not used. Only '{sheet.name}' is read")

    # A comment may only describe the columns. Tables that were joined repeat their header.
    header, *others = [line for line in headers if not line.comment] or headers[:1]
    names, lines = _keys_and_units(header), list(filter(_is_content, sheet.lines))
    for other in others:
        if _keys_and_units(other) != names:
            cause = f"a second header, with other columns than line {header.number}"
            raise account.refusal(f"{cause}. Put all rows under one", other.number)
    if above := [line.number for line in lines if line.number < header.number]:
        account.warn("above the header, and not used", *above)
    body = [one for one in lines if one.number > header.number and _keys_and_units(one) != names]
    return sheet, header, text.visible_rows(account, body, sheet.lines)


def read_named_rows(
    path: Path,
    required: tuple[str, ...],
    what: str,
    warn: text.Warn = lambda _: None,
    is_no_comment: Callable[[NamedRow], bool] = lambda _: False,
    may_be_empty: bool = False,
) -> list[NamedRow]:
    """The rows of a file that should be ``what``, below the line that has the ``required`` keys.

    ``is_no_comment`` tells whether a row is in use, although it begins with ``#`` or the like.
    """
    account = Account(str(path))
    sheet, header, body = _named_table(account, path, required, what)
    names, places = _keys_and_units(header), dict[str, int]()
    for index, (key, _) in enumerate(names):
        if key and places.setdefault(key, index) != index:
            raise account.refusal(f"two columns are called '{key}'", header.number)

    def by_key(line: Line, form: Callable[[Cell], str]) -> dict[str, str]:
        return {key: form(line.written[i]) for key, i in places.items() if i < len(line.written)}

    headers, units = by_key(header, _shown), {key: unit for key, unit in names if unit}
    marks = text.proven_marks(cell for line in body if not line.comment for cell in line.cells)
    decimal = "," if "," in marks else "."
    records, comments, unnamed = [], [], dict[int, list[int]]()
    for line in body:
        cells, written, at = by_key(line, _exact), by_key(line, _shown), line.number
        record = NamedRow(at, cells, written, headers, units, decimal, sheet.separator)
        if line.comment and not is_no_comment(record):
            comments.append(at)
            continue
        if text.UNCALCULATED in line.cells:
            raise account.refusal(text.no_number(text.UNCALCULATED), at)
        if sheet.separator and any(line.texts[len(names) :]):  # only text can slip sideways
            raise account.refusal("has more cells than the header has columns", at)
        if line.comment:
            doubt = f"'{_shown(line.written[0])}' begins like a comment, but its row is used"
            account.warn(f"{doubt}. To leave a row out, begin it with '# ', with the space", at)
        for index, cell in enumerate(line.texts):
            if cell and index not in places.values():
                unnamed.setdefault(index + 1, []).append(at)
        if any(cells.values()):
            records.append(record)
    if comments:
        account.warn("taken for a comment, and not used", *comments)
    for number, lines in sorted(unnamed.items()):
        account.warn(f"column {number} has no name, and is not used", *lines)
    for note in account.notes:
        warn(note)
    if not (records or may_be_empty):
        raise account.refusal("no rows follow this header", header.number)
    return records
