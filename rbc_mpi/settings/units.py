"""Numbers with units. Everything inside the package is in kT, µm, s and mM."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import Any

BOLTZMANN = 1.380649e-23  # J/K, exact
ROOM_TEMPERATURE = 300.0  # K, the paper's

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
    if not (power := dict(one.to_base_units().unit_items()).get("radian", 0)):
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
