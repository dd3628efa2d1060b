"""What each kind of table holds, and how its headers name that."""

import re
from dataclasses import dataclass

from ..config.units import convert

RELATIVE = re.compile(r"(?i)\b(?:rel|relative|normali[sz]ed|norm|ratio|fold|dimensionless)\b")
ERROR = re.compile(
    r"(?i)\b(?:err|errors?|std|stderr|stdev|sd|se|sem|sigma|uncertainty)\b|±|\+/-|^[σδ]"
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
        if given.strip().lower() in ("", "1", "-") or RELATIVE.search(given):
            return "" if "" in self.units else None
        for unit in self.units:
            try:
                convert(1.0, given, unit)
            except ValueError:
                continue
            return unit
        return None


_WAVES = "k|q|qx|wave ?(?:number|vector)"
_POWER = "power|spectrum|amplitude|mean[ -]square|msa|variance|fluctuations?|h|hk|hq|u"
_ATP = Quantity("atp", "(?:mg)?atp|concentration", ("mM",), "ATP (mM)", zero_allowed=True)
_HEIGHT = Quantity(
    "rms height",
    "rms|height|amplitude|displacement|fluctuations?|relative|h",
    ("µm", ""),
    "rms (nm)",
)
_K = Quantity("wavenumber", _WAVES, ("1/µm",), "k (1/um)")

COLUMNS = {
    "atp": (_ATP, _HEIGHT),
    "viscosity": (
        Quantity("viscosity", "viscosity|eta|η", ("kT s/µm³",), "viscosity (mPa s)"),
        _HEIGHT,
    ),
    "spectrum": (_K, Quantity("power", _POWER, ("µm⁴", "µm⁶", "µm²"), "power (um^4)")),
    "relative spectrum": (_K, Quantity("relative power", f"relative|{_POWER}", ("",), "relative")),
    "contour": (
        Quantity("wavenumber", f"{_WAVES}|mode", ("1/µm", ""), "q (1/um)"),
        Quantity("mean square amplitude", _POWER, ("µm²",), "amplitude (nm^2)"),
    ),
    "psd": (
        Quantity("frequency", "f|freq|frequency|omega|ω", ("Hz",), "frequency (Hz)"),
        Quantity("PSD", "psd|power|spectral|density|s", ("µm²/Hz",), "PSD (nm^2/Hz)"),
    ),
}


def split_header(cell: str) -> tuple[str, str | None]:
    """The name and unit of 'q (1/m)', 'ATP [mM]', 'PSD / nm^2 Hz^-1', 'f in Hz' or 'atp_mM'."""
    cell = cell[:200].strip()
    patterns = (
        r"(.*?)\s*\[(.*)\]",
        r"(.*?)\s+/\s+(.+)",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        r"(.*?)(?:,\s*|\s+in\s+|(?<![+])/)(.+)",
        r"(.*)_([nuµμ]?m\d?|[muµμ]M|k?Hz|cP)",
    )
    for pattern in patterns:
        if match := re.fullmatch(pattern, cell):
            return match[1].replace("_", " "), match[2].strip()
    name = cell.replace("_", " ")
    if re.search(r"(?i)%|\b(?:percent|pct)\b", name):
        return name, "%"
    return name, "" if RELATIVE.search(name) or re.fullmatch(
        r"(?i)mode( number| n)?", name
    ) else None
