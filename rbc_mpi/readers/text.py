"""From a text file or a workbook to lines of cells, and from a cell to its number or its unit."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..settings.reader import decode_as_written, plain, read_bytes
from ..settings.values import convert
from .reading import Account, listed

MAX_BYTES, MAX_ROWS = 10_000_000, 100_000
MAX_UNPACKED = 50_000_000  # bytes of a workbook
TOO_LONG = f"has more than the limit of {MAX_ROWS} rows"
WORKBOOKS = XLSX, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start
SEPARATORS = "\t;|,"  # the comma is last, since it may be a decimal mark instead
COMMENT_MARK = r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!)+"
COMMENT = re.compile(rf"\s*{COMMENT_MARK}")
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
UNCALCULATED = "=formula"  # stands for a cell whose formula has no stored value
UNCLOSED = "a quotation mark here is not closed, and hides the next rows"
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+(?:[{1}]\d*)?"
# In a header, a unit in brackets or after a slash stays with the name before it.
_GAPS = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"(?<![/\s])\s+(?![(\[/\s])(?![^(\[]*[)\]])")
RELATIVE = re.compile(r"(?i)\b(?:rel|relative|normali[sz]ed|norm|ratio|fold|dimensionless)\b")
PURE_NUMBERS = ("", "1", "-", "mode", "modes", "mode number")  # as units
TRANSFORMED = re.compile(
    r"(?i)\b(?:log\d*|lg|ln|sqrt|db)\b|√|\b1e[-+]?\d|\b10\s*(?:\^|\*\*|[⁻¹²³⁴-⁹])"
)
# In 'sem(P_k)' the brackets name a column. With a length, a hertz or a per cent, they hold a unit.
ERROR_OF = re.compile(
    r"(?i)^(err|error|std|stderr|stdev|sd|se|sem)\((?!(?:[nuµμ]?m(?![a-z])|%|rel|percent|1\b))([^()/%]+)\)"
)

Cell = str | float  # a number of a workbook or of an array stays a number
Warn = Callable[[str], None]


def parse(cell: Cell, decimal: str) -> float | None:
    """A cell's number if ``decimal`` is its decimal mark, or None if it holds none.

    A per-cent sign is dropped, as it belongs to the column's unit.
    """
    if isinstance(cell, str):
        cell = re.sub(r"^'|^=\"(.*)\"$", r"\1", cell[:100].strip())  # spreadsheets' marks of text
        cell = cell.lower().removesuffix("%").rstrip()
        cell = re.sub(r"(?<=\d)(?:d|\s*[x×*]\s*10\^)(?=[-+]?\d+$)", "e", cell)
        grouping = "," if decimal == "." else "."
        if re.fullmatch(_GROUPED.format(grouping, decimal), cell):
            cell = re.sub(f"[{grouping} '’]", "", cell)
        if grouping in cell or not _NUMBER.fullmatch(cell := cell.replace(decimal, ".")):
            return None
    number = float(cell)
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else math.isnan(cell)


def no_number(cell: Cell) -> str:
    """What a message says of a cell that should hold a number."""
    if cell == UNCALCULATED:
        return "its formulas have no stored values. Open it in a spreadsheet program and save it"
    return f"'{str(cell)[:40]}' is not a number"


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell needs to be a number. '1,5' proves one, and '1,500' none."""
    readings = ([mark for mark in ".," if parse(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def decimal_mark(account: Account, cells: list[tuple[int, Cell]], guess: bool = False) -> str:
    """The mark that cells use, each given with its line's number.

    Cells such as '4,012' may leave it open. They are refused, unless it may ``guess`` a comma.
    """
    texts = [(line, cell) for line, cell in cells if isinstance(cell, str)]
    proofs: dict[str, tuple[int, str]] = {}
    for line, cell in texts:
        for mark in proven_marks([cell]):
            proofs.setdefault(mark, (line, cell))
    if len(proofs) > 1:
        (above, one), (line, other) = sorted(proofs.values())
        cause = f"'{other}' has another decimal mark than '{one}' on line {above}"
        raise account.refusal(cause, line)
    if proofs:
        return next(iter(proofs))
    for line, cell in texts:
        if "," in cell and (as_point := parse(cell, ".")) != (as_comma := parse(cell, ",")):
            if guess:
                return ","
            cause = f"'{cell}' could be {as_comma:g} or {as_point:g}"
            raise account.refusal(f"{cause}: write it without a comma, or pass --decimal", line)
    return "."


def split_header(cell: str) -> tuple[str, str | None]:
    """The name and unit of 'q (1/m)', 'ATP [mM]', 'PSD / nm^2 Hz^-1', 'f in Hz' or 'atp_mM'."""
    cell = ERROR_OF.sub(r"\1 \2", cell[:200].strip())
    patterns = (
        r"(.*?)\s*\[(.*)\]",
        r"(.*?)\s+/\s+(.+)",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        r"(.*?)(?:,\s*|\s+in\s+|(?<![+])/)(.+)",
        r"(.*)_([nuµμ]?m\d?|[muµμ]M|k?Hz|cP)",
    )
    for pattern in patterns:
        if match := re.fullmatch(pattern, cell):
            return match[1].replace("_", " ").strip(), match[2].strip()
    name = cell.replace("_", " ")
    if re.search(r"(?i)%|\b(?:percent|pct)\b", name):
        return name, "%"
    is_pure = RELATIVE.search(name) or re.fullmatch(r"(?i)mode( number| n)?", name)
    return name, "" if is_pure else None


def with_units(headers: list[str], below: list[str]) -> list[str] | None:
    """The headers joined with the row below them, if that is a row of units."""
    named = [cell for cell in below if cell not in ("", "1")]  # 1 is a pure number's unit
    if not named or any(map(is_number, named)):
        return None
    is_header = any(re.search(r"^\w.* ([(\[]|/ )", cell) for cell in below)
    if is_header or any(split_header(header)[1] for header in headers):
        return None
    units = {i: re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for i, cell in enumerate(below)}
    return [f"{name} [{units[i]}]" if units.get(i) else name for i, name in enumerate(headers)]


@dataclass(frozen=True)
class Quantity:
    """A column: a pattern for its names, and the units that it may convert to ('' if none)."""

    name: str
    pattern: str
    units: tuple[str, ...]
    example: str
    zero_allowed: bool = False

    def named_by(self, name: str) -> bool:
        return bool(re.search(rf"(?i)(?<![^\W_])(?:{self.pattern})(?![^\W\d_])", name))

    def unit_for(self, given: str) -> str | None:
        """The one of our units that ``given`` converts to."""
        if given.strip().lower() in PURE_NUMBERS or RELATIVE.search(given):
            return "" if "" in self.units else None
        for unit in self.units:
            with suppress(ValueError):
                convert(1.0, given, unit)
                return unit
        return None

    def converted(
        self, values: np.ndarray, header: str, given: str | None, flag: str, kelvin: float
    ) -> tuple[np.ndarray, str]:
        """A column in our unit, and that unit. ``flag`` may have ``given`` the column's own."""
        name, stated = split_header(header)
        if TRANSFORMED.search(name):
            raise ValueError(f"'{header}' looks scaled or transformed; give the plain {self.name}")
        if given and stated and stated != given and (target := self.unit_for(stated)) is not None:
            same = self.unit_for(given) == target
            if same and target:
                same = np.isclose(convert(1.0, given, stated, kelvin), 1)
            if not same or (not target and "%" in given + stated):
                raise ValueError(f"'{header}' contradicts {flag} '{given}'")
        if (unit := given or stated) is None:
            which = f"'{header}'" if header else f"the {self.name} column"
            raise ValueError(
                f"{which} has no unit. Write one like '{self.example}', or pass {flag}"
            )
        ours = self.unit_for(unit)
        if ours is None or ("rad" in unit and ours == "µm²/Hz"):
            raise ValueError(f"'{unit}' is no unit of {self.name}; one example is '{self.example}'")
        if ours == "Hz" and "rad" not in unit and re.search("(?i)omega|ω|angular", name):
            raise ValueError(f"'{header}' could be in cycles or radians: give its unit as rad/s")
        if ours == "":
            return values / (100 if unit.strip() in ("%", "percent") else 1), ours
        return convert(values, unit, ours, kelvin), ours


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def tidy(cell: str) -> str:
    """A cell without look-alike characters and spare spaces."""
    return " ".join(plain(cell).split())


@dataclass
class Line:
    """One row of a table."""

    number: int  # its place in the file, from 1
    written: list[Cell]  # its cells as the user sees them
    doubt: str = ""  # why they cannot be trusted, if they are data
    hidden: bool = False  # in a workbook, by hand or by a filter
    quoted: bool = False  # if it begins with a quotation mark, as the label "#1" of a row does

    @cached_property
    def comment(self) -> bool:
        """A comment may still be the header, as numpy writes it."""
        is_marked = bool(self.written and COMMENT.match(plain(str(self.written[0]))))
        return is_marked and not (self.quoted and any(self.written[1:]))

    @cached_property
    def cells(self) -> list[Cell]:
        """Its tidy cells, without a comment's mark."""
        cells = [tidy(cell) if isinstance(cell, str) else cell for cell in self.written]
        if self.comment:
            cells[0] = COMMENT.sub("", str(cells[0]), count=1).strip(' "')
        return cells

    @cached_property
    def texts(self) -> list[str]:
        """The same as text, for a line that may be a header."""
        return [as_text(cell) for cell in self.cells]

    def cell(self, index: int) -> Cell:
        """That in a column, which is empty beyond the line's end."""
        return self.cells[index] if index < len(self.cells) else ""


class Sheet(NamedTuple):
    """One way to read a file: a worksheet by its name, or text split at one separator."""

    name: str | None
    lines: list[Line]
    separator: str = ""


def _words(text: str, width: int) -> list[str]:
    """The cells between spaces. Names may hold spaces, so other gaps are tried for ``width``."""
    words = text.split()
    if '"' in text:
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]
    if width in (0, len(words)):
        return words
    text = re.sub(r'^"([^"]*)"$', r"\1", text.strip())
    splits = [[text], *(re.split(gap, text) for gap in _GAPS)]
    return next((split for split in splits if len(split) == width), words)


def line_of(number: int, text: str, separator: str | None, width: int = 0) -> Line:
    """Split a line at a separator, or else at spaces. Give a header the table's ``width``."""
    if separator:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    elif mark := re.match(rf"{COMMENT.pattern}\s*", text):
        first, *others = _words(text[mark.end() :], width) or [""]
        cells = [mark[0] + first, *others]
    else:
        cells = _words(text, width)
    return Line(number, [*cells], quoted=text.lstrip().startswith('"'))


def _split_at(separator: str, texts: list[str], of_names: bool) -> Iterator[Line]:
    """A quoted cell may span lines, but a lone quotation mark in a remark opens none."""
    remark = re.compile(rf"{COMMENT.pattern}\s")
    texts = [t.replace('"', "") if t.count('"') % 2 and remark.match(t) else t for t in texts]
    ended = [f"{text}\n" for text in [*texts, ""]]  # only an open quotation runs into the last
    reader, start = csv.reader(ended, delimiter=separator, skipinitialspace=True), 0
    for cells in reader:
        line = Line(start + 1, [*cells], quoted=not of_names and ended[start].lstrip()[:1] == '"')
        if reader.line_num > len(texts) and any(texts[start + 1 :]):
            line.doubt = UNCLOSED
        # A cell of several lines may have swallowed rows. A note has spaces after its commas.
        for cell in (cell for cell in cells if "\n" in cell):
            packed = cell.count(separator) - cell.count(f"{separator} ")
            has_numbers = re.search(rf"\n *[-+.]?\d\S* *[{separator}]", cell)
            if packed >= max(len(cells) - 1, 1) or has_numbers:
                line.doubt = UNCLOSED
        yield line
        start = reader.line_num


def _split_at_spaces(texts: list[str]) -> list[Line]:
    """Notes at the end of a row may come and go, but a blank number would shift the rest."""
    lines = [line_of(number, text, None) for number, text in enumerate(texts, 1)]
    counts = {}  # of the numbers with which each row of data begins
    for index, line in enumerate(lines):
        if re.match(r"[-+.,]?\d", str(line.cell(0))):
            counts[index] = len([*takewhile(lambda c: is_number(c) or is_missing(c), line.cells)])
    width = mode(sorted(len(lines[index].cells) for index in counts) or [0])
    usual = mode(sorted(counts.values()) or [0])
    for index, text in enumerate(texts):
        if index not in counts and len(text) < 2000:
            lines[index] = line_of(index + 1, text, None, width)
        elif 1 < counts.get(index, 0) < usual:
            lines[index].doubt = "has fewer numbers than the other rows; write NA for a blank"
    return lines


def _workbook_cell(cell: Any, formulas: Any) -> Cell:
    """A number, unless it shows a per-cent sign or leading zeros; or else text."""
    value = cell.value
    if value is None:
        is_stored = hasattr(cell, "coordinate") and cell.data_type == "n"
        return UNCALCULATED if is_stored and formulas[cell.coordinate].data_type == "f" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    form = re.sub(r"[_*].", "", cell.number_format or "")
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):  # a cell that shows 10% holds 0.1
        return f"{as_text(100 * value)}%"
    if "%" in form:  # there the sign is only a label
        return f"{as_text(value)}%"
    if isinstance(value, int) and re.fullmatch("00+", form):
        return str(value).zfill(len(form))
    return value


def _worksheet(account: Account, values: Any, formulas: Any, fill_merged: bool) -> Sheet:
    """``formulas`` is the same worksheet with its formulas, hidden rows and merged cells."""
    values.reset_dimensions()  # some programs write wrong ones
    rows = {}
    for number, row in enumerate(values, 1):
        cells = [_workbook_cell(cell, formulas) for cell in row]
        if any(cell != "" for cell in cells):
            if number > MAX_ROWS:
                raise account.refusal(TOO_LONG)
            rows[number] = cells
    for area in formulas.merged_cells.ranges if fill_merged else ():
        merged = rows.get(area.min_row, [])[area.min_col - 1 : area.min_col] or [""]
        for number in rows.keys() & range(area.min_row + 1, area.max_row + 1):
            rows[number] += [""] * (area.min_col - len(rows[number]))
            rows[number][area.min_col - 1] = merged[0]
    hidden = {number for number, row in formulas.row_dimensions.items() if row.hidden}
    return Sheet(values.title, [Line(n, cells, hidden=n in hidden) for n, cells in rows.items()])


def _worksheets(account: Account, raw: bytes, fill_merged: bool) -> list[Sheet]:
    from openpyxl import load_workbook

    if raw.startswith(OLD_EXCEL):
        raise account.refusal("an old or encrypted Excel file; save it as xlsx or CSV")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist) > MAX_UNPACKED:
            raise account.refusal(f"unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles that it cannot read
            values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            formulas = load_workbook(io.BytesIO(raw))
        values.sort(key=lambda sheet: sheet.sheet_state != "visible")  # hidden worksheets last
        return [_worksheet(account, sheet, formulas[sheet.title], fill_merged) for sheet in values]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a different kind for each damaged part
        raise account.refusal(f"not a readable xlsx workbook ({str(error)[:80]})") from None


def sheets_in(account: Account, path: Path, of_names: bool = False) -> list[Sheet]:
    """Every way to read a file. The caller takes the one in which it finds its columns.

    In a table ``of_names`` and paths, every character counts, and a merged cell is in all its rows.
    """
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(WORKBOOKS):
        return _worksheets(account, raw, fill_merged=of_names)
    written = decode_as_written(raw, path)
    if written.count("\n") > MAX_ROWS:
        raise account.refusal(TOO_LONG)
    word = re.search(r"\w{0,30}([^\x00-\x7f]).{0,30}", written) if of_names else None
    if word and word[1].encode() not in raw and b"\0" not in raw:  # nor is it UTF-16
        account.warn(
            "the file is not in UTF-8, and is taken to be Western European, so this line has "
            f"'{tidy(word[0])}'. If you wrote something else, save the file as 'CSV UTF-8' or xlsx",
            written.count("\n", 0, word.start()) + 1,
        )
    text, sheets = plain(written), []  # in which full-width commas are separators too
    for version in [written, text] if of_names and written != text else [text]:
        for separator in (mark for mark in SEPARATORS if mark in version):
            with suppress(csv.Error):
                lines = list(_split_at(separator, version.split("\n"), of_names))
                sheets.append(Sheet(None, lines, separator))
    return [*sheets, Sheet(None, _split_at_spaces(text.split("\n")), " ")]


def chosen_sheet(
    account: Account, sheets: list[Sheet], name: str | None, count_rows: Callable[[Sheet], int]
) -> Sheet:
    """The one that ``--sheet`` names, or else that with the most rows of data. Others are named."""
    offered = [sheet for sheet in sheets if not name or sheet.name == name]
    if not offered:
        raise account.refusal(f"has no sheet '{name}'")
    counts = [count_rows(sheet) for sheet in offered]
    rivals = [one.name for one, rows in zip(offered, counts, strict=True) if one.name and rows > 0]
    if len(rivals) > 1:
        cause = f"the sheets {listed(rivals)} all hold data"
        raise account.refusal(f"{cause}: keep only one, or choose with --sheet")
    chosen = offered[counts.index(max(counts))]
    if others := [f"'{one.name}'" for one in sheets if one.name != chosen.name and one.lines]:
        account.inferred.append(f"the worksheet '{chosen.name}', and not {listed(others)}")
    return chosen


def visible_rows(account: Account, body: list[Line], around: list[Line]) -> list[Line]:
    """The rows that the user sees. As in a spreadsheet's chart, no others count.

    No open quotation among them, or in the lines ``around`` them, may have swallowed any.
    """
    for line in around + body:
        if line.doubt == UNCLOSED:
            raise account.refusal(line.doubt, line.number)
    if hidden := [line.number for line in body if line.hidden]:
        advice = "To use a row, unhide it or clear the filter"
        if len(hidden) == len(body):
            raise account.refusal(f"all rows are hidden. {advice}", *hidden)
        account.warn(f"hidden in the workbook, and not used. {advice}", *hidden)
    return [line for line in body if not line.hidden]
