"""A fit in five steps: read, choose, model, solve and report.

The first three are each kind's own, and ``STEPS`` says where they are. The last two are in
``solve.py`` and ``report.py``. ``model.py`` defines what passes between them.
"""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..imaging.track import Track
from ..readers.binary import Given, Source
from ..settings.reader import Document
from ..settings.sections import validate
from . import atp, movie, powers, trace
from .model import Model
from .recording import choose_range, recording_model
from .report import Fit
from .settings import Options
from .simulated import simulated_measurement
from .solve import final_fit

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from ..observables.heights import Curve
    from ..observables.spectrum import Spectrum
    from ..result import Result


class Steps(NamedTuple):
    """What a kind of fit does itself. Each takes the last one's result, and the settings."""

    read: Callable[[Any, Options], Any]  # from a source to data in our units
    choose: Callable[[Any, Options], Any]  # from those to the part that is fitted
    model: Callable[[Any, Options], Model]  # that part under a shape and an instrument


STEPS = {
    "atp": Steps(atp.read_atp, atp.choose_concentrations, atp.atp_model),
    "spectrum": Steps(powers.read_spectrum, powers.choose_wavenumbers, powers.spectrum_model),
    "contour": Steps(powers.read_contour, powers.choose_modes, powers.contour_model),
    "psd": Steps(powers.read_psd, powers.choose_frequencies, powers.psd_model),
    "movie": Steps(movie.read_movie, partial(choose_range, movie.Movie), recording_model),
    "trace": Steps(trace.read_heights, partial(choose_range, trace.Trace), recording_model),
}


def fit_with(options: Options, source: Source | powers.Powers | None = None) -> Fit:
    """Fit the file that these settings name, or else ``source``."""
    steps = STEPS[options.kind]
    data = steps.read(source or Path(options.table), options)
    chosen = steps.choose(data, options)
    model = steps.model(chosen, options)
    solution = final_fit(model)
    return Fit(options, model, solution)


def make_model(options: Options) -> Model:
    """The first three steps alone, which refuse any file or setting that cannot be fitted."""
    read, choose, model = STEPS[options.kind]
    return model(choose(read(Path(options.table), options), options), options)


def fit(
    kind: str,
    table: "str | PathLike[str] | ArrayLike | DataFrame | Track | Result | Spectrum | Curve",
    **options: Any,
) -> Fit:
    """Fit a recording, a measured table or a simulation.

    Args:
        kind: ``"movie"``, ``"trace"``, ``"contour"``, ``"psd"``, ``"spectrum"`` or ``"atp"``.
        table: A file; or a numpy array, a pandas ``DataFrame`` or a dictionary of arrays, which is
            read just as a file of it would be. For a movie, also a file of images, or what
            :func:`track` returns. For a spectrum, contour or PSD, also a ``Result``, its file, or
            its ``spectrum()``, ``contour()`` or ``psd()``;
            its box then gives the area or the radius.
        **options: The command's flags, with underscores: ``radius=4.22``, ``fix={"kappa": 5}``.
            A plain number is in kT, µm and s, and text may carry a unit, as in ``"0.8 ms"``.

    Returns:
        The :class:`Fit`.

    Raises:
        InputError: If the file or an option is wrong.

    Example:
        >>> import rbc_mpi
        >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"  # as rbc-mpi init writes it
        >>> kappa = rbc_mpi.fit("contour", table, radius=4.22).parameters["kappa"]
        >>> print(f"{kappa['value']:.0f} ± {kappa['error']:.0f} {kappa['unit']}")
        66 ± 3 kT
        >>> import pandas
        >>> again = rbc_mpi.fit("contour", pandas.read_csv(table), radius=4.22)
        >>> round(again.parameters["kappa"]["value"])
        66
    """
    paths = {key: str(value) for key, value in options.items() if isinstance(value, PathLike)}
    simulated, settled = simulated_measurement(str(kind).strip().lower(), table)
    source: Given | powers.Powers | None = simulated
    if isinstance(table, str | PathLike):
        name = str(table)
    elif simulated:
        name = f"the simulated {kind}"
    elif isinstance(table, Track):
        name, settled = "the track", {"exposure": table.exposure}
        source = Given(table, name)
    elif hasattr(table, "__len__") and not isinstance(table, bytes):
        name = "the array" if isinstance(table, np.ndarray) else f"the {type(table).__name__}"
        source = Given(table, name)
    else:
        raise InputError(
            f"table: expected a file, an array, a DataFrame or a Result, not {table!r:.40}"
        )
    if options.get("radius"):  # the user's size stands, however it is given
        settled.pop("area", None)
    settings = settled | options | paths | {"kind": kind, "table": name}
    return fit_with(validate(Options, Document(settings)), source)
