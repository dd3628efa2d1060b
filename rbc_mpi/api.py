"""Run a case, or open a stored one, from Python."""

import shlex
import signal
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from .ensemble import storage
from .ensemble.console import Interrupted
from .ensemble.ranks import connect
from .ensemble.resuming import Destination
from .ensemble.run import TooEarlyError
from .ensemble.simulation import simulate
from .errors import BlownUpError, InputError, RunWarning
from .model.case import Case, CaseSource, as_document
from .observables.stress import MODULI
from .result import Result
from .settings.sections import located, validate


def run(
    case: CaseSource,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: bool | Callable[[float, str], object] = False,
    fresh: bool = False,
    ranks: int | None = None,
) -> Result:
    """Simulate a case. No MPI launcher is needed; under one, call this on every rank.

    Args:
        case: A YAML file, a nested mapping or a :class:`Case`.
        output: Where to store the result. With it, an interrupted run resumes and a finished one
            is not repeated.
        overwrite: Replace an ``output`` that holds another case, which is otherwise refused.
        progress: Show progress on standard error. Or give a function ``progress(share, text)``,
            which the first rank calls in place of that, at least about twice a second. It gets the
            expected share of the work that is done, from 0 to 1, and a line on the run's state.
        fresh: Do not resume, but move the stored run to ``NAME.old-1`` and start again.
        ranks: Stop unless MPI has this many ranks. With 1, this process runs by itself.

    Returns:
        The :class:`Result`, whose ``converged`` says whether it reached the requested errors.

    Raises:
        InputError: If a setting is wrong, or ``output`` cannot be used.

    Example:
        >>> import rbc_mpi
        >>> case = {"links": {"p": 0.5, "k_d": 200}, "sampling": {"tension_error": 3}}
        >>> result = rbc_mpi.run(case)
        >>> result.converged and result.tension_error <= 3  # kT/µm²
        True
    """
    if ranks is not None and (not isinstance(ranks, int) or ranks < 1):
        raise InputError(f"ranks: must be a whole number from 1 up, not {ranks!r}")
    document, all_ranks = as_document(case), connect(ranks, in_python=True)
    destination = None
    if output is not None:
        destination = Destination(Path(output), overwrite=overwrite, fresh=fresh, in_python=True)
    try:
        with located(document):
            valid = all_ranks.on_first(lambda: validate(Case, document))
            finished = simulate(valid, all_ranks, destination, show_progress=progress)
    except Interrupted as stop:
        if stop.number == signal.SIGINT:
            raise KeyboardInterrupt(str(stop)) from None
        raise
    result = Result(all_ranks.on_first(lambda: finished))  # sends rank 0's arrays to all
    if all_ranks.rank == 0:
        for warning in result.warnings:
            warnings.warn(warning, RunWarning, stacklevel=2)
    return result


def with_moduli(case: Case) -> Case:
    """The case that measures this one's moduli."""
    return case.changed(record={"moduli": True})


def moduli(
    case: CaseSource,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    fresh: bool = False,
) -> dict[str, float]:
    """Measure a net's tension, shear moduli and area modulus, as ``rbc-mpi moduli`` does.

    It is :func:`run` with ``record.moduli`` set. For links that switch, the moduli are the slopes
    of the steady state's stress, and so those at zero frequency.

    Args:
        case: A YAML file, a nested mapping or a :class:`Case`.
        output: Where to store the run, which then resumes if it is interrupted.
        overwrite: Replace an ``output`` that holds another case, which is otherwise refused.
        fresh: Do not resume, but move the stored run to ``NAME.old-1`` and start again.

    Returns:
        A dictionary in kT/µm², with an ``_error`` for each entry. It has ``net_tension``,
        ``area_modulus`` and ``shear_modulus``, whose errors are at most the case's
        ``sampling.tension_error``. That shear stretches the net along x or y, and the one of
        ``diagonal_shear_modulus`` at 45° to them. Their mean, ``mean_shear_modulus``, does not
        depend on how the net is turned.

    Raises:
        InputError: If a setting is wrong, or ``output`` cannot be used.

    Example:
        >>> import rbc_mpi
        >>> found = rbc_mpi.moduli({"network": {"columns": 4, "rows": 4}})
        >>> round(found["shear_modulus"], -2)  # √3 μ, for the paper's intact net
        1300.0
    """
    document = as_document(case)
    with located(document):
        measuring = with_moduli(validate(Case, document))
        summary = run(measuring, output, overwrite=overwrite, fresh=fresh).summary()
    return {key: summary[key] for name in MODULI for key in (name, f"{name}_error")}


def load(path: str | PathLike[str], *, provisional: bool = False) -> Result:
    """Open a result that ``run`` or ``rbc-mpi run`` wrote.

    Args:
        path: The result's file.
        provisional: Accept the checkpoint of a run that has not finished, too. The result then
            holds the estimates so far, and says so in its ``provisional`` and its ``warnings``.

    Returns:
        The :class:`Result`.

    Raises:
        InputError: If the file is missing, damaged or unfinished.
        RbcError: If a checkpoint has no samples yet, or the run blew up.

    Example:
        >>> import rbc_mpi
        >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}}, "half.h5")
        >>> rbc_mpi.load("half.h5").tension == result.tension
        True
    """
    path = Path(path)
    if path.name and not path.exists():
        # The command's checkpoint, and the workflow's.
        for checkpoint in (Destination(path).checkpoint, path.with_suffix(".checkpoint")):
            if checkpoint.exists():
                raise InputError(
                    f"{path}: its run has not finished; the same command resumes it. For the "
                    f"estimates so far: rbc-mpi summary {shlex.quote(str(checkpoint))}"
                )
    stored = storage.load(path)
    if stored.outcome == "running" and not provisional:
        raise InputError(
            f"{path}: the checkpoint of an unfinished run; its command resumes it, and "
            "'rbc-mpi summary' shows the estimates so far"
        )
    try:
        return Result(stored)
    except (TooEarlyError, BlownUpError) as error:
        raise type(error)(f"{path}: {error}") from None
