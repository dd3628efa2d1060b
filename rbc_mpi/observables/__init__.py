"""What is measured on a run. ``parts.py`` says what an observable's file holds."""

from typing import Any

from . import (
    cell,
    conditional,
    controls,
    correlations,
    dissipation,
    flat_net,
    heights,
    occupancy,
    own,
    response,
    spectrum,
    stress,
    transient,
)
from .parts import STORED_COUNTS, STORED_STATE

# In the order in which they see a sample.
OBSERVABLES: tuple[Any, ...] = (
    spectrum,
    correlations,
    response,
    heights,
    cell,
    occupancy,
    dissipation,
    controls,
    flat_net,
    conditional,
    stress,
    transient,
    own,
)
# What is stored of a replica's state, of its counts, and of each observable's sums.
STORED_TABLES = (STORED_STATE, STORED_COUNTS, *(one.STORED for one in OBSERVABLES))


def defining(name: str) -> list[Any]:
    """The observables whose files define this optional part."""
    return [one for one in OBSERVABLES if hasattr(one, name)]
