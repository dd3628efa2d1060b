"""Values as people type them: numbers with units, and the marks that say what a key takes.

Everything inside the package is in kT, µm, s and mM.
"""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from types import NoneType
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

BOLTZMANN = 1.380649e-23  # J/K, exact
ROOM_TEMPERATURE = 300.0  # K, the paper's
# In K, at which the settings that are being validated convert SI units to kT.
TEMPERATURE = ContextVar("temperature", default=ROOM_TEMPERATURE)

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
# Names, products, quotients and one-digit powers. pint would evaluate any arithmetic.
_UNIT = re.compile(
    r"1?(?:[^\W\d]|[°%·⋅/() ⁻]|\*(?!\*)|(?:\^|\*\*)[-+]?\d(?!\d| *\)* *(?:\^|\*\*)))+"
)


@cache
def _registry(temperature: float) -> Any:
    import pint  # slow to load, so only for values that carry a unit

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define(f"thermal_energy = {BOLTZMANN * temperature!r} * joule")
    return registry


def _spell(unit: str) -> str:
    """A unit as pint wants it: kT is no kilotesla, and 'um2' or 's-1' lack a caret."""
    unit = re.sub(r"\bk_?[Bb]?[ _]?T\b", "thermal_energy", unit.strip())
    unit = re.sub(r"(?i)\bhz\b", "Hz", unit)
    unit = re.sub(r"(?<=[^\W\d])([-+]?\d)\b", r"^\1", unit.replace("{", "").replace("}", ""))
    unit = re.sub(r"(?<=[^\W\d])\.(?=[^\W\d])", " ", unit)
    return "1" + unit if unit.startswith("/") else unit


def _turns(registry: Any, given: str, wanted: str) -> float:
    """The factor that undoes pint's reading of an angle: a radian as 1, and a cycle as 2π.

    That is right for a wavenumber, since k = 2π/λ. But a rate of 200 cycles/s is 200 /s, and
    2π rad/s is 1 Hz. Any other angle, such as a degree, is no part of our units.
    """
    one = registry.Quantity(1, registry.parse_units(_spell(given)))
    power = dict(one.to_base_units().unit_items()).get("radian", 0)
    if not power:
        return 1.0
    in_cycles = re.search(r"cycle|turn|rev|circle|rpm|rps", given)
    in_time = "[time]" in registry.parse_units(_spell(wanted.replace("kT", "1"))).dimensionality
    if not ("rad" in given or (in_cycles and (in_time or wanted == "1/µm"))):
        raise TypeError("an angle")
    return (2 * math.pi) ** -power if (in_cycles and in_time) or "Hz" in wanted else 1.0


def convert(value: Any, given: str, wanted: str, temperature: float = ROOM_TEMPERATURE) -> Any:
    """Convert a number or an array between units. Raises ValueError with the reason."""
    if given.isupper():  # a header in capitals: NM is no unit of length, but nm is
        for spelling in (given, given.lower()):
            with suppress(ValueError):
                return _convert(value, spelling, wanted, temperature)
    return _convert(value, given, wanted, temperature)


def _convert(value: Any, given: str, wanted: str, temperature: float) -> Any:
    registry = _registry(temperature)
    spelt = _spell(given)
    try:
        if len(spelt) > 80 or not _UNIT.fullmatch(spelt):
            raise ValueError
        quantity = registry.Quantity(value, registry.parse_units(spelt))
    except Exception:  # pint's parser raises many kinds
        raise ValueError(f"unknown unit '{given[:40]}'") from None
    try:
        converted = quantity.to(_spell(wanted) or "dimensionless").magnitude
        return converted * _turns(registry, given, wanted)
    except (TypeError, ArithmeticError):
        target = f"one that converts to {wanted}" if wanted else "a plain number"
        raise ValueError(f"wrong unit '{given}': expected {target}") from None


def to_number(value: object, unit: str, temperature: float = ROOM_TEMPERATURE) -> float:
    """A number in ``unit``, from a plain number or from text such as '6 mPa s'."""
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?\d+,\d.*", value.strip()):
            raise ValueError(f"'{value[:40]}' has a comma: write decimals with a point")
        match = _QUANTITY.fullmatch(value.strip()[:200])
        if not match:
            raise ValueError(f"expected a number, not '{value[:40]}'")
        number = float(match[1].replace("_", ""))
        if match[2]:  # rounded, so that 112 nm is the same case as 0.112
            number = float(f"{convert(number, match[2], unit, temperature):.14g}")
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError("expected a number" + ("" if value is None else f", not {value!r:.40}"))
    else:
        number = float(value)
    if not math.isfinite(number):
        raise ValueError("must be finite")
    return number + 0.0  # no negative zero


# The marks, which go into a key's ``Annotated``.

Text = Annotated[str | None, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$")]


def _is_auto(value: object) -> bool:
    return value is None or str(value).lower() == "auto"


@dataclass(frozen=True)
class Unit:
    """Marks a float setting: ``Annotated[float, Unit("µm")]`` also takes '112 nm'."""

    name: str = ""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        def parse(value: object) -> float | None:
            if _is_auto(value) and NoneType in get_args(source):
                return None
            return to_number(value, self.name, TEMPERATURE.get())

        return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)


def _whole(value: object) -> int | None:
    if _is_auto(value):
        return None
    if type(value) is int or (isinstance(value, str) and value.isdecimal() and len(value) < 40):
        return int(value)
    number = to_number(value, "")
    if not number.is_integer():
        raise ValueError(f"expected a whole number, not {value}")
    return int(number)


Whole = BeforeValidator(_whole)


class Listed:
    """Marks a list, in whose place one value may stand. An optional list is None if it is empty."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        def parse(value: object) -> object:
            if not isinstance(value, list | tuple):
                value = [] if value is None else [value]
            return None if not value and NoneType in get_args(source) else value

        return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)


def choice(**aliases: str) -> BeforeValidator:
    """Marks a word that may be in any letter case, or be given by another name."""

    def parse(value: object) -> object:
        word = value.strip().lower() if isinstance(value, str) else None
        return aliases.get(word, word) if word else value

    return BeforeValidator(parse)


@dataclass(eq=False)
class Choices:
    """Marks a word, in any letter case, that is a name in a table which users may add to."""

    names: Collection[str]
    other_names: Mapping[str, str] = field(default_factory=dict)

    def parse(self, given: object) -> str:
        """The name in the table. Raises ValueError."""
        word = str(given).strip().lower()
        word = self.other_names.get(word, word)
        if word not in self.names:
            raise ValueError(f"must be {' or '.join(map(repr, self.names))}, not {given!r:.40}")
        return word

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return BeforeValidator(self.parse).__get_pydantic_core_schema__(source, handler)


class LaidOver:
    """Marks a mapping that is laid over other settings later, and so must keep its nulls."""


@dataclass(frozen=True)
class Flag:
    """Marks what ``--help`` shows after a key's flag, and its words if they are not the key's."""

    metavar: str = "VALUE"
    help: str = ""
