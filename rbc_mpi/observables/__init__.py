"""What is measured on a run. ``parts.py`` says what an observable's file holds."""

from functools import cache
from importlib import import_module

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
    "own",
)


@cache
def observables() -> tuple[Observable, ...]:
    """Every observable, in the order in which they see a sample."""
    return tuple(Observable.of(import_module(f"{__name__}.{name}")) for name in OBSERVABLES)
