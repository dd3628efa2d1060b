"""Find a measurement's columns in a lab's table."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Contents, listed
from .dialect import is_number, parse
from .headers import ERROR, RELATIVE, Layout, Quantity, split_header
from .settings import Reading
from .sheets import MAX_ROWS, Line, Sheet, read_sheets, without_hidden
from .sources import Source, contents_of

HEADER_WITHIN = 500  # lines from the top
OWN_SPECTRUM = ["m", "n", "k", "power", "power_error"]  # as `rbc-mpi spectrum` prints it


class Columns(NamedTuple):
    """Where the columns are. Without a header, ``header`` is an empty line before the data."""

    header: Line
    x: list[int]
    y: list[int]
    errors: list[int]
    body: list[Line]

    @property
    def points(self) -> int:
        rows = (line for line in self.body[:HEADER_WITHIN] if not line.comment)
        return sum(all(is_number(cell_at(row, i[0])) for i in (self.x, self.y)) for row in rows)


def cell_at(line: Line, index: int) -> str:
    """A line's cell in this column, which is empty beyond the line's end."""
    return line.cells[index] if index < len(line.cells) else ""


def _candidates(cells: list[str], quantity: Quantity, chosen: str | None) -> list[int]:
    """The columns that a flag picks, else those with a fitting name, else with a fitting unit."""
    parts = [split_header(cell) for cell in cells]
    if chosen:
        wanted = chosen.strip().lower()
        named = [i for i, c in enumerate(cells) if wanted in (c.lower(), parts[i][0].lower())]
        return named or [i for i in range(len(cells)) if wanted.lstrip("0") == str(i + 1)]
    values = [i for i, (name, _) in enumerate(parts) if not ERROR.search(name)]
    named = [i for i in values if quantity.named_by(parts[i][0])]
    with_unit = [i for i in values if (unit := parts[i][1]) and quantity.unit_for(unit)]
    without = [i for i in named if not parts[i][1]]  # 'mode', beside '|h_q|² (µm²)'
    return [i for i in named if i in with_unit] or without or named or with_unit


def _error_columns(cells: list[str], layout: Layout, y: list[int], chosen: str | None) -> list[int]:
    """The columns that a flag picks, else the errors that name y, else any that could be y's."""
    across, up = layout
    if chosen:
        return [] if chosen.lower() == "none" else _candidates(cells, up, chosen)
    errors = {i: split_header(c) for i, c in enumerate(cells) if ERROR.search(split_header(c)[0])}
    own = f" {split_header(cells[y[0]])[0].lower()} "
    of_y = [i for i, (name, _) in errors.items() if own in f" {name.lower()} " or up.named_by(name)]
    fitting = [
        i
        for i, (name, unit) in errors.items()
        if unit in (None, "", "%") or up.unit_for(unit or "") is not None
        if i in of_y or not across.named_by(name)
    ]
    return [i for i in fitting if i in of_y] or fitting


def with_units(header: Line, below: Line) -> Line | None:
    """The header joined with a row of units below it, if there is one."""
    named = [cell for cell in below.cells if cell not in ("", "1")]  # 1 is a pure number's unit
    if not named or any(map(is_number, named)):
        return None
    is_header = any(re.search(r"^\w.* ([(\[]|/ )", cell) for cell in below.cells)
    if is_header or any(split_header(cell)[1] for cell in header.cells):
        return None
    units = {i: re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for i, cell in enumerate(below.cells)}
    cells = [f"{c} [{units[i]}]" if units.get(i) else c for i, c in enumerate(header.cells)]
    return header._replace(cells=cells)


def _not_by_place(above: list[str], body: list[Line], layout: Layout, reading: Reading) -> bool:
    """Whether it would be rash to take the first column of numbers for x, and the second for y."""
    first, second = ([parse(cell_at(line, i), ".") or 0 for line in body[:50]] for i in (0, 1))
    counts_rows = len(first) > 3 and first[0] <= 1 and set(np.diff(first)) == {1}
    if counts_rows and len(body[0].cells) > 2 and second == sorted(second) and not reading.x:
        return reading.x_unit != "mode"
    if len(above) != len(body[0].cells):
        return False
    across, up = layout  # which a header may name the other way round
    return not reading.x_unit or across.named_by(above[1]) or up.named_by(above[0])


def _find_columns(sheet: Sheet, layout: Layout, reading: Reading) -> Columns | None:
    """The last line that names both columns before their numbers start."""
    lines, found = [line for line in sheet.lines if any(line.cells)], None
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if found and not line.comment and found._replace(body=[line]).points:
            return found
        body = lines[index + 1 :]
        blank = Line(line.number, [""] * len(line.cells))
        is_data = not line.comment and len(line.cells) > 1 and all(map(is_number, line.cells))
        if not found and line.cells in (["", "0", "1"], ["", "0", "1", "2"]):  # as pandas writes it
            reading = reading.model_copy(update={"x": reading.x or "2", "y": reading.y or "3"})
            line = blank
        elif not found and is_data:
            line, body = blank, lines[index:]
            above = lines[index - 1].cells if index else []
            if not (reading.x and reading.y) and _not_by_place(above, body, layout, reading):
                return None
            reading = reading.model_copy(update={"x": reading.x or "1", "y": reading.y or "2"})
        elif line.cells[:5] == OWN_SPECTRUM:
            line = line._replace(cells=["m", "n", "k (1/µm)", "power (µm⁶)", *line.cells[4:]])
        elif body and not body[0].comment and (joined := with_units(line, body[0])):
            line, body = joined, body[1:]
        x = _candidates(line.cells, layout[0], reading.x)
        y = [i for i in _candidates(line.cells, layout[1], reading.y) if [i] != x]
        if x and y and not (found and index < len(lines) - len(found.body)):
            found = Columns(line, x, y, _error_columns(line.cells, layout, y, reading.error), body)
            if not any(line.cells):
                return found
    return found


def _as_sheet(contents: Contents, reading: Reading) -> Sheet:
    """Arrays as the lines of a table, so that they are read just as a file of them would be."""
    columns = contents.table(reading.array)
    columns = [one for one in columns if one.name != "index" or len(columns) < 3]
    if columns[0].size > MAX_ROWS:
        raise contents.refusal(f"has more than the limit of {MAX_ROWS} rows")
    contents.use(*columns)
    header = [f"{one.name} [{one.attribute}]" if one.attribute else one.name for one in columns]
    cells = (
        [f"{value:.16e}" if one.numeric else str(value) for value in one.values.ravel().tolist()]
        for one in columns
    )
    rows = [header] * any(one.name for one in columns) + list(map(list, zip(*cells, strict=True)))
    contents.close()
    return Sheet(None, [Line(number, row) for number, row in enumerate(rows, 1)])


def _account(columns: Columns, sheets: list[Sheet], reading: Reading, contents: Contents) -> None:
    """Say which columns and lines are read, and name the others."""
    header, body = columns.header, [line for line in columns.body if not line.comment]

    def name(index: int) -> str:
        return f"'{cell[:60]}'" if (cell := cell_at(header, index)) else f"column {index + 1}"

    used = {"x": columns.x, "y": columns.y, "its errors": columns.errors}
    phrases = [f"{what} from {name(indices[0])}" for what, indices in used.items() if indices]
    contents.inferred.insert(0, listed(phrases))
    if body and body[0].number > 2:
        contents.inferred.append(f"data from line {body[0].number} on")
    spare = set(range(max(len(line.cells) for line in [header, *body]))).difference(*used.values())
    spare = {i for i in spare if any(cell_at(line, i) for line in body)}
    numeric = [i for i in sorted(spare) if any(is_number(cell_at(line, i)) for line in body)]
    if numeric and header.cells[:2] != OWN_SPECTRUM[:2]:
        last = name(numeric[-1])
        fix = reading.advice(f"pass --error {numeric[-1] + 1}", "name it 'error' in a header")
        advice = "" if columns.errors or reading.error else f". If {last} is the error of y, {fix}"
        contents.warn(f"not used: {listed(list(map(name, numeric)), 30)}{advice}")
        spare -= set(numeric)
    left = list(map(name, sorted(spare)))
    left += [f"the remark on line {line.number}" for line in columns.body if line.comment]
    others = (s.name for s in sheets if s.name and s.lines and body and body[0] not in s.lines)
    left += [f"the worksheet '{other}'" for other in others]
    contents.inferred += [f"not used: {listed(left, 30)}"] * bool(left)


def choose_columns(path: Source, layout: Layout, reading: Reading) -> tuple[Columns, Contents]:
    """The columns of a table with this layout, and the account of what was passed over."""
    stored = contents_of(path)  # which an object from Python always has
    every = sheets = [_as_sheet(stored, reading)] if stored else read_sheets(Path(str(path)))
    contents = stored or Contents(str(path), [])
    if reading.sheet and not (sheets := [s for s in sheets if s.name == reading.sheet]):
        raise InputError(f"{path}: has no sheet '{reading.sheet}'")
    found = [(s.name, columns) for s in sheets if (columns := _find_columns(s, layout, reading))]
    if len(names := [name for name, columns in found if name and columns.points]) > 1:
        advice = reading.advice("choose with --sheet", "keep only one of them")
        raise InputError(f"{path}: the sheets {', '.join(names)} all fit: {advice}")
    if not found:
        across, up = layout
        line = next((line.number for s in sheets for line in s.lines if any(line.cells)), 1)
        raise InputError(
            f"{path}, line {line}: no header from here on names the columns "
            f"'{reading.x or across.name}' and '{reading.y or up.name}'. Write one like "
            f"'{across.example}, {up.example}'"
            + reading.advice(", or choose columns with --x and --y", "")
        )
    columns = max((columns for _, columns in found), key=lambda one: one.points)
    place = f"{path}, line {columns.header.number}"
    for flag, indices in [("x", columns.x), ("y", columns.y), ("error", columns.errors)]:
        if len(indices) > 1:
            names = [f"'{columns.header.cells[i]}'" for i in indices]
            advice = reading.advice(f"choose with --{flag}", "keep only one of them")
            raise InputError(f"{place}: {' and '.join(names)} both fit: {advice}")
    if not columns.errors and (reading.error or "none").lower() != "none":
        raise InputError(f"{place}: no column '{reading.error}'")
    columns = columns._replace(body=without_hidden(path, columns.body, contents.notes.append))
    filled = [i for i in columns.errors if any(cell_at(line, i) for line in columns.body)]
    if filled != columns.errors:
        contents.notes.append(f"{place}: the column of errors is empty, so there are no error bars")
    columns = columns._replace(errors=filled)
    _account(columns, every, reading, contents)
    return _percent_in_header(path, columns), contents


def _percent_in_header(path: Source, columns: Columns) -> Columns:
    """Move the sign of cells such as '10%' into their header, where it counts once."""
    headers, lines = list(columns.header.cells), [line for line in columns.body if not line.comment]
    for index in (*columns.x, *columns.y, *columns.errors):
        numbers = [line for line in lines if is_number(cell_at(line, index))]
        signed = [line for line in numbers if line.cells[index].endswith("%")]
        name, unit = split_header(headers[index])
        if not signed or unit in ("%", "percent"):
            continue
        cell = f"{path}, line {signed[0].number}: '{signed[0].cells[index]}' is in per cent"
        if unit and not RELATIVE.search(unit) and unit not in ("1", "-"):
            raise InputError(f"{cell}, but its header says '{unit}'")
        if len(signed) < len(numbers):
            raise InputError(f"{cell}, and other cells of its column are not")
        headers[index] = f"{name} [%]"
    return columns._replace(header=columns.header._replace(cells=headers))
