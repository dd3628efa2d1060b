"""A fit in five steps: read, choose, model, solve and report.

The first three are each kind's own, and ``STEPS`` says where they are. ``weighing.py`` solves each
model by ``solve.py``, and ``report.py`` reports. ``model.py`` defines what passes between them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..imaging.track import Track
from ..model.sphere import Harmonics
from ..readers.binary import Given, Source
from ..readers.tables import box_area, mirror_images
from ..settings.reader import Document
from ..settings.sections import validate
from . import atp, movie, powers
from .choosing import choose_range, recording_model
from .model import Model
from .recording import Recording
from .report import Fit
from .settings import Options
from .trace import Trace, read_heights
from .weighing import weigh

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from ..observables.heights import Curve
    from ..observables.spectrum import Spectrum
    from ..result import Result


MEASURED = ("spectrum", "contour", "psd")  # the kinds that a simulated patch gives
SIMULATED_MODES = 20  # of a closed cell's movie, which are fitted unless others are chosen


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
    "trace": Steps(read_heights, partial(choose_range, Trace), recording_model),
}


def fit_with(options: Options, source: Source | powers.Powers | None = None) -> Fit:
    """Fit the file that these settings name, or else ``source``."""
    data = STEPS[options.kind].read(source or Path(options.table), options)
    windows = data.windows(options.window) if options.window and isinstance(data, Recording) else {}
    return _fit(data, options, [_window(*one, options) for one in windows.items()])


def _fit(data: Any, options: Options, windows: Sequence[dict[str, Any]] = ()) -> Fit:
    steps = STEPS[options.kind]
    chosen = steps.choose(data, options)
    model = steps.model(chosen, options)
    verdict = weigh(model)
    return Fit(options, verdict, model.conventional, windows)


def _window(times: tuple[float, float], part: Recording, options: Options) -> dict[str, Any]:
    """One entry of the summary's ``windows``."""
    found: dict[str, Any] = {"start": times[0], "end": times[1]}
    try:
        summary = _fit(part, options).summary()
    except InputError as error:  # as when its frames are lost
        return found | {"parameters": {}, "problem": str(error)}
    return found | {key: summary[key] for key in ("parameters", "geometry", "goodness")}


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
            its box then gives the area or the radius. A closed cell's ``Result`` or file gives a
            contour, a PSD, or its first replica's movie.
        **options: The command's flags, with underscores: ``radius=4.22``, ``fix={"kappa": 5}``.
            A plain number is in kT, µm and s, and text may carry a unit, as in ``"0.8 ms"``.

    Returns:
        The :class:`Fit`.

    Raises:
        InputError: If the file or an option is wrong.

    Example:
        >>> import rbc_mpi
        >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"  # as rbc-mpi init writes it
        >>> found = rbc_mpi.fit("contour", table, radius=4.22).parameters
        >>> print(found["kappa"]["determined"], f"{found['apparent_kappa']['value']:.0f} kT")
        False 59 kT
        >>> import pandas
        >>> flat = {"radius": 4.22, "geometry": "plane", "exposure": 0}
        >>> kappa = rbc_mpi.fit("contour", pandas.read_csv(table), **flat).parameters["kappa"]
        >>> print(f"{kappa['value']:.0f} ± {kappa['error']:.0f} {kappa['unit']}")
        66 ± 3 kT
    """
    paths = {key: str(value) for key, value in options.items() if isinstance(value, PathLike)}
    simulated, settled = _points_if_simulated(str(kind).strip().lower(), table)
    source = simulated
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
    if "geometry" in settled and options.get("geometry") == "auto":  # a simulation's is known
        del options["geometry"]
    if options.get("radius"):  # the user's size stands, however it is given
        settled.pop("area", None)
    settings = settled | options | paths | {"kind": kind, "table": name}
    return fit_with(validate(Options, Document(settings)), source)


def _is_stored_run(file: Path) -> bool:
    """Whether a table's fit has been given a result, and not a user's own HDF5 file."""
    with suppress(OSError), file.open("rb") as opened:
        start = opened.read(4096)
        return start.startswith(b"\x89HDF") and b"rbc-mpi run" in start
    return False


def _points_if_simulated(
    kind: str, source: Any
) -> tuple[Given | powers.Powers | None, dict[str, Any]]:
    """A simulation's points, and the options that its surface settles. None for anything else."""
    if isinstance(source, str | PathLike):
        if kind not in (*MEASURED, "movie") or not _is_stored_run(Path(source)):
            return None, {}
        from ..api import load  # which is slow to load

        try:
            return _points_if_simulated(kind, load(source))
        except InputError as error:
            raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    if hasattr(source, "weighted_tension"):  # a Result, whose module is slow to load
        surface, kinds = "a patch", MEASURED
        if source.case.closed:
            surface, kinds = "a closed cell", ("movie", "contour", "psd")
        if kind not in kinds:
            cause = f"gives a {', '.join(kinds[:-1])} or psd, and no {kind}"
            raise InputError(f"table: a simulation of {surface} {cause}")
        if source.provisional:
            raise InputError("table: the run has not finished, so its errors cannot be trusted yet")
        if kind == "movie":
            modes = f"2-{min(source.summary()['degree'], SIMULATED_MODES)}"
            sharp = {"exposure": 0, "blur": "0", "modes": modes, "geometry": "sphere"}
            return Given(source.equator(), "the simulated movie"), sharp
        source = getattr(source, kind)()
    # Not above, since the fit of a file need not load the simulator.
    from ..observables.heights import Contour, Curve, PointPSD
    from ..observables.spectrum import Spectrum

    if not isinstance(source, Spectrum | Curve):
        return None, {}
    own = {Spectrum: "spectrum", Contour: "contour", PointPSD: "psd"}.get(type(source))
    if own not in (kind, None) or kind not in MEASURED:
        raise InputError(f"table: a simulation's {own}() is no {kind} table")
    if isinstance(source, Spectrum):
        keep = ~mirror_images(source.m, source.n)
        points = (source.k[keep], source.power[keep], source.power_error[keep])
        area = box_area(source.m, source.n, source.k)
        return powers.Powers(*points, "1/µm", "µm⁶", area=area, simulated=True), {}
    points = (np.array(source.x), np.array(source.y), np.array(source.error))
    grid = getattr(source, "grid", None)
    settled: dict[str, Any] = {"geometry": "plane"} if kind == "contour" else {"sides": "one"}
    if isinstance(grid, Harmonics):
        settled |= {"geometry": "sphere", "radius": grid.radius}
    elif grid:
        settled |= (
            {"radius": grid.box[1] / (2 * math.pi)} if kind == "contour" else {"area": grid.area}
        )
    units = ("1/µm", "µm²") if kind == "contour" else ("Hz", "µm²/Hz")
    return powers.Powers(*points, *units, simulated=True, grid=grid), settled
