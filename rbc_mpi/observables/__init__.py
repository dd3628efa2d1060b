"""What is measured on a run. ``parts.py`` says what an observable's file holds."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module

from ..model.stored import STORED_COUNTS, STORED_STATE, Stored
from .parts import Observable

OBSERVABLES = (
    "spectrum",
    "correlations",
    "response",
    "heights",
    "kurtosis",
    "occupancy",
    "dissipation",
    "controls",
    "flat_net",
    "conditional",
    "stress",
    "transient",
    "own",
)


@cache
def observables() -> tuple[Observable, ...]:
    """Every observable, in the order in which they see a sample."""
    names = ("blank", "STORED", "METHODS", "summary", "warnings", "SHOWN")
    modules = (vars(import_module(f"{__name__}.{name}")) for name in OBSERVABLES)
    return tuple(Observable(**{n.lower(): one[n] for n in names if n in one}) for one in modules)


def stored_tables() -> list[Mapping[str, Stored]]:
    """What is stored of a replica's state, of its counts, and of each observable's sums."""
    return [STORED_STATE, STORED_COUNTS, *(observable.stored for observable in observables())]
