"""The length of a recording's unit."""

import re

import numpy as np

from ..settings.units import convert
from .arrays import Array, Contents
from .settings import Reading

PIXELS = re.compile(r"(?i)px|pix(?:els?)?")


def micrometres_per_unit(contents: Contents, arrays: list[Array], options: Reading) -> float:
    """The length of these arrays' unit: from the file, from ``y_unit`` or from ``pixel_size``."""
    stated = (array.unit for array in arrays)
    # In a header such as 'r (45 deg)', the brackets hold no unit.
    units = [
        u for u in dict.fromkeys([*stated, options.y_unit]) if u and not u.lstrip("-")[:1].isdigit()
    ]
    lengths = [options.pixel_size] if options.pixel_size else []
    for unit in (unit for unit in units if not PIXELS.fullmatch(unit)):
        try:
            lengths.append(convert(1.0, unit, "µm"))
        except ValueError:
            raise contents.refusal(f"'{unit}' is no unit of length") from None
    if not lengths or (any(map(PIXELS.fullmatch, units)) and not options.pixel_size):
        flags = "--pixel-size" if units else "--y-unit (such as um or nm) or --pixel-size"
        raise contents.refusal(f"the size of its unit of length is not known. Pass {flags}")
    if not np.allclose(lengths, lengths[0], atol=0):
        given = [*units, *[f"pixels of {options.pixel_size} µm"] * bool(options.pixel_size)]
        raise contents.refusal(f"its lengths cannot be in both {' and '.join(given)}")
    return lengths[0]
