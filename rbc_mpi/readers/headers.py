"""The quantities in a table's columns, and how its headers name them."""

import re
from contextlib import suppress
from dataclasses import dataclass

from ..settings.units import convert
from .text import is_number

RELATIVE = re.compile(r"(?i)\b(?:rel|relative|normali[sz]ed|norm|ratio|fold|dimensionless)\b")
PURE_NUMBERS = ("", "1", "-", "mode", "modes", "mode number")  # as units
ERROR = re.compile(
    r"(?i)\b(?:err|errors?|std|stderr|stdev|sd|se|sem|sigma|uncertainty)\b|±|\+/-|^[σδ]"
)
# In 'sem(P_k)' the brackets name a column. With a length, a hertz or a per cent, they hold a unit.
ERROR_OF = re.compile(
    r"(?i)^(err|error|std|stderr|stdev|sd|se|sem)\((?!(?:[nuµμ]?m(?![a-z])|%|rel|percent|1\b))([^()/%]+)\)"
)
TRANSFORMED = re.compile(
    r"(?i)\b(?:log\d*|lg|ln|sqrt|db)\b|√|\b1e[-+]?\d|\b10\s*(?:\^|\*\*|[⁻¹²³⁴-⁹])"
)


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


WAVE_NAMES = "k|q|qx|wave ?(?:number|vector)"
POWER_NAMES = "power|spectrum|amplitude|mean[ -]square|msa|variance|fluctuations?|h|hk|hq|u"
WAVENUMBER = Quantity("wavenumber", WAVE_NAMES, ("1/µm",), "k (1/um)")


def split_header(cell: str) -> tuple[str, str | None]:
    """The name and unit of 'q (1/m)', 'ATP [mM]', 'PSD / nm^2 Hz^-1', 'f in Hz' or 'atp_mM'."""
    cell = ERROR_OF.sub(r"\1 \2", cell[:200].strip())
    patterns = (
        r"(.*?)\s*\[(.*)\]",
        r"(.*?)\s+/\s+(.+)",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        r"(.*?)(?:,\s*|\s+in\s+|(?<![+])/)(.+)",
        r"(.*)_([nuµμ]?m\d?|[muµμ]M|k?Hz|cP|px|[mnuµ]?s|deg|rad)",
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
