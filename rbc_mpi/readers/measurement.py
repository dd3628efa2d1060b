"""A measurement from a lab's table: read the numbers in its columns, and convert them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..model.grid import Grid
from ..settings.units import ROOM_TEMPERATURE, convert
from .columns import Columns, cell_at, choose_columns
from .dialect import MISSING, decimal_mark, is_number, parse
from .headers import TRANSFORMED, Layout, Quantity, split_header
from .settings import Reading
from .sheets import UNCALCULATED, Line
from .sources import Source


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
    grid: Grid | None = None  # of the simulation that gave them
    y_header: str = ""  # of the table's column
    # For a number that the user gives as the table does: what its y were multiplied by in all,
    # and the part of that which changed their convention from one in ``stated_unit``.
    y_factor: float = 1.0
    convention_factor: float = 1.0
    stated_unit: str | None = None

    def kept(self, keep: np.ndarray, note: str = "") -> "Measurement":
        """Only the rows in ``keep``, with the note added if any others are dropped."""
        error = None if self.error is None else self.error[keep]
        notes = self.notes + [note] * bool(note and not keep.all())
        return replace(self, x=self.x[keep], y=self.y[keep], error=error, notes=notes)

    def converted(self, factor: float, unit: str) -> "Measurement":
        """The same under another convention, in which y is ``factor`` times as large."""
        return replace(
            self,
            y=factor * self.y,
            error=None if self.error is None else factor * self.error,
            y_unit=unit,
            y_factor=factor * self.y_factor,
            convention_factor=factor,
            stated_unit=self.y_unit,
        )


def _numbers(
    path: Source, layout: Layout, columns: Columns, reading: Reading, notes: list[str]
) -> tuple[np.ndarray, list[Line]]:
    """[row, column] for x, y and perhaps the error, and the lines that they came from."""
    indices = [*columns.x, *columns.y, *columns.errors]
    lines = [line for line in columns.body if not line.comment]
    numbered = [(line.number, cell_at(line, i)) for line in lines for i in indices]
    if uncalculated := [number for number, cell in numbered if cell == UNCALCULATED]:
        raise InputError(
            f"{path}, line {uncalculated[0]}: its formulas have no stored values. Open the "
            "workbook in a spreadsheet program and save it, which calculates them"
        )
    advice = reading.advice("say which with --decimal", "write it without the comma")
    decimal = reading.decimal or decimal_mark(path, numbered, advice)
    rows, kept = [], []
    for line in lines:
        cells, place = [cell_at(line, i) for i in indices], f"{path}, line {line.number}"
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
            cause = "it is text" if mistyped else "a value is missing"
            notes.append(f"{place}: dropped, as {cause}")
        elif min(numbers) < 0 and numbers[1] > 0:
            raise InputError(f"{place}: {min(numbers):g} cannot be negative")
        elif numbers[1] <= 0 or (numbers[0] == 0 and not layout[0].zero_allowed):
            notes.append(f"{place}: dropped, as a value is not above zero")
        elif numbers[2:] == [0] and numbers[1] not in (1, 100):  # a reference point has no error
            advice = reading.advice("pass --error none", "remove their column")
            raise InputError(f"{place}: an error of zero. To go without errors, {advice}")
        else:
            rows.append(numbers)
            kept.append(line)
    if not rows:
        raise InputError(f"{path}, line {columns.header.number}: no numbers follow this header")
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


def box_area(m: np.ndarray, n: np.ndarray, k: np.ndarray) -> float | None:
    """The area in µm² of the box whose modes (m, n) have these wavenumbers, if they settle it."""
    steps, _, rank, _ = np.linalg.lstsq(np.column_stack([m**2, n**2]), k**2)
    return float(4 * np.pi**2 / np.sqrt(steps.prod())) if rank == 2 else None


def mirror_images(m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Which modes of our own spectrum only repeat the mode at -k."""
    return (n <= 0) & (m <= 0)


def read_measurement(
    path: Source, layout: Layout, reading: Reading, temperature: float = ROOM_TEMPERATURE
) -> Measurement:
    """Read the two quantities of ``layout`` from a table, and y's errors if it has them."""
    columns, contents = choose_columns(path, layout, reading)
    notes = contents.notes
    rows, lines = _numbers(path, layout, columns, reading, notes)
    x_flag, y_flag = (reading.advice(f"--{axis}-unit", "") for axis in "xy")
    headers = [columns.header.cells[i] for i in (*columns.x, *columns.y, *columns.errors)]
    (across, up), error = layout, None
    try:
        x, x_unit = _converted(rows[:, 0], headers[0], reading.x_unit, across, temperature, x_flag)
        y, y_unit = _converted(rows[:, 1], headers[1], reading.y_unit, up, temperature, y_flag)
        if columns.errors:
            unit = split_header(headers[2])[1]
            error = rows[:, 2] * y / rows[:, 1]
            if y_unit and unit in ("", "%"):  # a relative error
                error = rows[:, 2] * y / (100 if unit else 1)
            elif unit:
                error, same = _converted(rows[:, 2], headers[2], None, up, temperature, "")
                if same != y_unit:
                    raise ValueError(f"'{headers[2]}' is not in a unit of '{headers[1]}'")
    except ValueError as problem:
        raise InputError(f"{path}, line {columns.header.number}: {problem}") from None

    area, keep = None, np.ones(x.size, bool)
    if columns.header.cells[:4] == ["m", "n", "k (1/µm)", "power (µm⁶)"]:
        m, n = np.array([[parse(cell, ".") or 0 for cell in line.cells[:2]] for line in lines]).T
        area, keep = box_area(m, n, x), ~mirror_images(m, n)
        repeats = np.sum(~keep)
        notes.append(f"{path}: dropped {repeats} rows with n = 0 and m < 0, which repeat others")
    order = np.lexsort((y, x))
    order = order[keep[order]]
    points = (x[order], y[order], None if error is None else error[order])
    found = Measurement(*points, x_unit, y_unit, notes, contents.inferred)
    return replace(found, area=area, y_header=headers[1], y_factor=y[0] / rows[0, 1])
