"""Run a case, or open a stored one, from Python."""

import signal
import warnings
from os import PathLike
from pathlib import Path

from .config.schema import located, validate
from .ensemble import storage
from .ensemble.destination import Destination
from .ensemble.ranks import connect
from .ensemble.runner import simulate
from .ensemble.signals import Interrupted
from .errors import InputError, RunWarning
from .model.case import Case, CaseSource, as_document
from .result import Result


def run(
    case: CaseSource,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate a case: a YAML file, a nested mapping or a :class:`Case`.

    With ``output``, the result is stored there, an interrupted run resumes and a finished one is
    not repeated. A file that holds another case is refused unless ``overwrite`` is set. No MPI
    launcher is needed; under one, call this on every rank.
    """
    document, ranks = as_document(case), connect()
    destination = None if output is None else Destination(Path(output), overwrite=overwrite)
    try:
        with located(document):
            valid = ranks.on_first(lambda: validate(Case, document))
            finished = simulate(valid, ranks, destination, show_progress=progress)
    except Interrupted as stop:
        if stop.number == signal.SIGINT:
            raise KeyboardInterrupt(str(stop)) from None
        raise
    result = Result(ranks.on_first(lambda: finished))
    for warning in result.warnings if ranks.rank == 0 else []:
        warnings.warn(warning, RunWarning, stacklevel=2)
    return result


def load(path: str | PathLike[str]) -> Result:
    """Open a result that ``run`` or ``rbc-mpi run`` wrote."""
    path = Path(path)
    if path.name and not path.exists() and Destination(path).checkpoint.exists():
        raise InputError(f"{path}: its run has not finished; the same command resumes it")
    stored = storage.load(path)
    if stored.outcome == "running":
        raise InputError(f"{path}: the checkpoint of an unfinished run; its command resumes it")
    return Result(stored)
