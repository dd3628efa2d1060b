"""How a contour's table defines the power of a mode. Its unit leaves a factor of four open."""

import re

from ..errors import InputError

# For each unit, the conventions of the complex amplitude and of the cosine and sine coefficients.
CONVENTIONS = {
    "µm²": {"complex": "⟨|h_n|²⟩", "cosine": "⟨a_n² + b_n²⟩"},
    "": {"relative": "⟨|h_n|²⟩/R²", "relative-cosine": "⟨a_n² + b_n²⟩/R²"},
    "µm³": {"cubic": "2πR ⟨|h_n|²⟩"},
}
_SQUARED = r"[\s_({]*[nqkₙ]?[)}|]*(?:\^|\*\*)?[2²]"
COSINE_NAMES = rf"\|?a{_SQUARED}[>⟩\s]*\+[<⟨\s|]*b{_SQUARED}"
COMPLEX_NAMES = rf"mean[ _-]square[d]?[ _]amplitudes?|\|[hu]{_SQUARED}|\bS[ _]?[nₙ]\b|\bcomplex\b"
# Around such a name, here as @, a factor or the word cosine would make it another quantity.
_ALTERED = r"\d\s*[*×·]?\s*[(<⟨]*@|@[)>⟩\s]*[/*×·]\s*\d|half|[½¼]"
_OF_COSINES = r"(?<![a-z])(?:cos|sin)"


def _named_by(header: str, of_amplitude: str, of_coefficients: str) -> str | None:
    """Which of a unit's two conventions a header names, if either."""
    rest, found = re.subn(COSINE_NAMES, "@", header, flags=re.I)
    if found:
        return None if re.search(_ALTERED, rest, re.I) else of_coefficients
    rest, found = re.subn(COMPLEX_NAMES, "@", header, flags=re.I)
    if found and not re.search(f"{_ALTERED}|{_OF_COSINES}", rest, re.I):
        return of_amplitude
    return None


def convention_of(table: str, header: str, unit: str, given: str | None) -> tuple[str, str]:
    """The convention that the user gives, or else that the table tells; and a phrase that says so.

    Raises:
        InputError: If the unit contradicts the user, or if nothing tells the convention.
    """
    choices = CONVENTIONS[unit]
    if given == "cosine" and not unit:
        given = "relative-cosine"
    if given and given not in choices:
        has = f"is in {unit}" if unit else "has no unit"
        raise InputError(f"{table}: its power {has}, so it is not {given}")
    if given:
        name, source = given, "--convention"
    elif len(choices) == 1:
        name, source = next(iter(choices)), "its unit"
    elif named := _named_by(header, *choices):
        name, source = named, "its header"
    else:
        first, second = (f"--convention {name} if it is {text}" for name, text in choices.items())
        raise InputError(
            f"{table}: neither its unit nor its header tells how its power is defined, which "
            f"changes κ and σ fourfold. Pass {first}, for the radius r = Σ h_n exp(inφ) over "
            f"positive and negative n; or {second}, for r = Σ a_n cos nφ + b_n sin nφ"
        )
    return name, f"the power as {choices[name]} ({name}), by {source}"
