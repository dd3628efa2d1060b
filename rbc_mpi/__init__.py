"""Fluctuations of a red-cell membrane on a spectrin net whose links break and reform.

The public API is what ``__all__`` lists here and in :mod:`rbc_mpi.theory`. Names load on first
use, because every MPI job pays for its imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RbcError, RunWarning

if TYPE_CHECKING:
    from . import theory
    from .api import load, moduli, run
    from .fitting.fit import fit
    from .fitting.report import Fit
    from .imaging.field import track
    from .imaging.track import Track
    from .model.case import Case, load_case
    from .model.links import force_law, rate_law
    from .observables.correlations import Correlations
    from .observables.heights import Curve
    from .observables.response import Response
    from .observables.spectrum import Spectrum
    from .observables.transient import Transient
    from .plots.frames import Snapshot
    from .result import Result
    from .synthetic.microscope import synthetic_film
    from .workflow.day import cells

__version__: str

_HOMES = {
    "Case": ".model.case",
    "Fit": ".fitting.report",
    "fit": ".fitting.fit",
    "Result": ".result",
    "Correlations": ".observables.correlations",
    "Curve": ".observables.heights",
    "Response": ".observables.response",
    "Snapshot": ".plots.frames",
    "Spectrum": ".observables.spectrum",
    "Transient": ".observables.transient",
    "cells": ".workflow.day",
    "force_law": ".model.links",
    "load": ".api",
    "load_case": ".model.case",
    "moduli": ".api",
    "rate_law": ".model.links",
    "run": ".api",
    "synthetic_film": ".synthetic.microscope",
    "Track": ".imaging.track",
    "track": ".imaging.field",
}
__all__ = sorted([*_HOMES, "InputError", "RbcError", "RunWarning", "theory"])


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(".theory", __name__)
    if name == "__version__":  # a checkout has to ask git
        return import_module(".version", __name__).version_of()
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
