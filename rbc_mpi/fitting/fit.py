"""Fit a measurement, and say what the fit means."""

import json
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..imaging.track import Track
from ..model.case import Membrane
from ..notebooks import as_html
from ..readers.measurement import Measurement
from ..readers.sources import Given
from ..settings.reader import Document
from ..settings.schema import validate
from ..tables import Table
from .description import described
from .inference import diagnosis, estimates
from .inference.likelihood import final_fit, solve
from .inference.model import Model, require_enough_points
from .instrument.optics import WIDTHS
from .kind import kind_named
from .network.curves import chosen_curves
from .network.implication import implication
from .options import Options
from .readers.simulated import simulated_measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from ..observables.curves import Curve
    from ..observables.spectrum import Spectrum
    from ..result import Result

DECISIVE_AIC = 10.0
INSTRUMENT = ("noise", "blur", "low_pass")  # which are reported if they are given
RIDGE = (
    "the data cannot determine kappa and viscosity apart: on an unbounded membrane a PSD depends "
    "only on κη² (kappa_eta2). Give one with --fix, or the cell's size with --radius"
)


def make_model(options: Options, given: Given | Measurement | None = None) -> Model:
    """Read a fit's file, unless its data are ``given``, and hold the parameters that it fixes."""
    source = given or Path(options.table)
    model = kind_named(options.kind).model(options, source).with_fixed(options)
    if model.ridge and {"kappa", "viscosity"} <= set(model.fitted):
        model = model.holding({"viscosity": Membrane().viscosity})
    else:
        model = replace(model, ridge=False)
    require_enough_points(model, options.table)
    return model


class Fit:
    """A fitted measurement, from :func:`fit`. In a notebook it shows itself as a table.

    Attributes:
        parameters: For each parameter's name, a dictionary of its ``value``, ``error``,
            ``interval_68``, ``interval_95`` and ``unit``, in kT, µm, s and mM.
        goodness: χ² or the scatter, and the chance of the residuals' trend.
        warnings: What was left out, and reasons to doubt the fit.
        samples: The posterior's samples of each parameter, if ``posterior`` asked for them.
    """

    def __init__(self, options: Options, given: Given | Measurement | None = None) -> None:
        self._options, self._model = options, make_model(options, given)
        self._curves = chosen_curves(options)
        model = self._model
        self._solution = solution = final_fit(model)
        self._values = model.values_at(solution.point)
        self.warnings: list[str] = list(model.notes)
        if self._curves:
            self.warnings += self._curves.notes
        self.warnings += [f"{key} is not used by a {options.kind} fit" for key in options.unused]
        self.warnings += diagnosis.too_thin(options.outside_viscosity)
        self.parameters: dict[str, dict[str, Any]] = self._estimate()
        self._misfit = diagnosis.misfit(solution)
        self.goodness: dict[str, Any] = solution.goodness() | {"poor": bool(self._misfit)}
        self.warnings += model.cautions(self._values)
        self.warnings += diagnosis.implausible(model, self.parameters)
        self.warnings += diagnosis.blurred_kappa(model, solution)
        doubts = diagnosis.likely_causes(model, solution) or diagnosis.moving_kappa(model, solution)
        doubts += [self._misfit] * bool(self._misfit)
        self.warnings += doubts or model.if_sound
        self.samples: dict[str, np.ndarray] = {}
        self._posterior = self._sample() if options.posterior and model.fitted else None

    def _estimate(self) -> dict[str, dict[str, Any]]:
        model, options, found = self._model, self._options, {}
        given = [name for name in INSTRUMENT if 0 < self._values.get(name, 0) < np.inf]
        held = [*options.fix, *["viscosity"] * model.ridge, *given]
        for name in dict.fromkeys([*model.fitted, *held]):
            found[name] = estimates.estimate(model, self._solution, name, options.temperature)
        if "active_force" in model.fitted:
            force = estimates.active_force(found["active_force"], found["active_time"])
            found["active_force"] = force
        # A smoothed contour's widths and noise matter only by what they do to the other errors.
        incidental = (*WIDTHS, "noise") if "noise_width" in model.fitted else ()
        for name in (name for name in found if name not in incidental):
            self.warnings += estimates.undetermined(name, found[name])
        if model.ridge:
            found |= estimates.along_the_ridge(found["kappa"], found["viscosity"])
            self.warnings.append(RIDGE)
        elif "viscosity" in found and (outside := options.outside_viscosity):
            inside = estimates.inside_viscosity(found["viscosity"], outside, options.temperature)
            found["inside_viscosity"] = inside
            if inside["value"] < -2 * inside["error"]:
                self.warnings.append("the outer fluid alone is more viscous than the data allow")
        return {name: estimates.with_bound(entry) for name, entry in found.items()}

    def _sample(self) -> dict[str, Any]:
        steps, model = self._options.posterior, self._model
        chain, time = self._solution.posterior(steps, self._options.seed)
        columns = zip(model.fitted, chain.T, strict=True)
        self.samples = {name: model.parameter(name).value(column) for name, column in columns}
        if model.ridge:
            self.samples["kappa_eta2"] = self.samples.pop("kappa") * self._values["viscosity"] ** 2
        if not 0.75 * steps >= 50 * time:
            self.warnings.append(
                f"the posterior is under 50 autocorrelation times of {time:.0f} steps: take more"
            )
        found: dict[str, Any] = {"steps": steps, "autocorrelation_time": float(np.nan_to_num(time))}
        for name, values in self.samples.items():
            low, lower, median, upper, high = np.percentile(values, [2.5, 15.87, 50, 84.13, 97.5])
            intervals = {"interval_68": [lower, upper], "interval_95": [low, high]}
            found[name] = {"median": median} | intervals
        return found

    def __repr__(self) -> str:
        values = (
            f"{name}: {p['bound']}"
            if "bound" in p
            else f"{name}={p['value']:.4g} ± {p['error']:.2g}"
            for name, p in self.parameters.items()
        )
        return f"Fit({', '.join(values)})"

    def _repr_html_(self) -> str:
        return as_html(described(self.summary()), self.warnings)

    def _correlations(self) -> dict[str, dict[str, float]]:
        model, covariance = self._model, self._solution.covariance
        names = ["kappa_eta2" if model.ridge and n == "kappa" else n for n in model.fitted]
        widths = np.sqrt(np.diag(covariance))
        matrix = (covariance / np.outer(widths, widths)).tolist()
        rows = (dict(zip(names, row, strict=True)) for row in matrix)
        return dict(zip(names, rows, strict=True))

    @cached_property
    def _kinetics(self) -> dict[str, Any]:
        model = self._model
        aic = {name: solve(model.holding(held)).aic for name, held in model.alternatives.items()}
        gap = aic["fast"] - aic["slow"]
        better = "neither" if abs(gap) < DECISIVE_AIC else "slow" if gap > 0 else "fast"
        criterion = f"Akaike's: a difference of {DECISIVE_AIC:g} or more decides"
        return {"aic_fast_minus_slow": gap, "preferred": better, "criterion": criterion}

    @cached_property
    def _activity(self) -> dict[str, Any]:
        return diagnosis.activity(self._model, self._solution)

    def summary(self) -> dict[str, Any]:
        """All that ``rbc-mpi fit --json`` prints.

        Returns:
            A dictionary in kT, µm, s and mM. ``rbc-mpi manual fitting`` lists its fields.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22)
            >>> round(fit.summary()["correlations"]["kappa"]["tension"], 1)
            -0.6
        """
        options, model = self._options, self._model
        found: dict[str, Any] = {
            "kind": options.kind,
            "temperature": options.temperature,
            "parameters": self.parameters,
            "correlations": self._correlations(),
            "goodness": self.goodness,
            "warnings": self.warnings,
            "read": list(model.inferred),
            **model.details,
        }
        if model.alternatives:
            found["kinetics"] = self._kinetics
        if "active_force" in model.fitted:
            found["activity"] = self._activity
        # An ATP series fits the bare tension; the other kinds measure the whole.
        if "tension" in model.fitted and "n_c" not in self._values and not self._misfit:
            low, high = self.parameters["tension"]["interval_95"]
            interval = (low, model.parameter("tension").high if high is None else high)
            found["network"] = implication(interval, options.bare_tension, self._curves)
        found |= {"posterior": self._posterior} if self._posterior else {}
        return json.loads(json.dumps(found, default=np.generic.item))  # with no types of numpy's

    def to_pandas(self) -> "DataFrame":
        """Gather the parameters in one table.

        Returns:
            A pandas ``DataFrame`` with a row for each parameter. Its columns are ``value``,
            ``error``, ``unit``, the intervals' ends ``low_68``, ``high_68``, ``low_95`` and
            ``high_95``, ``fixed`` and ``determined``. An end that is open is infinite, and a fixed
            parameter has none. One that is not determined has only its intervals, and NaN for its
            value and error.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22)
            >>> fit.to_pandas()["unit"].to_dict()
            {'kappa': 'kT', 'tension': 'kT/µm²'}
        """
        import pandas as pd  # slow to load

        rows = {}
        for name, found in self.parameters.items():
            row = {key: found[key] for key in ("value", "error", "unit")}
            row |= {"value": np.nan, "error": np.nan} if "bound" in found else {}
            for level in (68, 95):
                low, high = found.get(f"interval_{level}", (np.nan, np.nan))
                row |= {f"low_{level}": low, f"high_{level}": np.inf if high is None else high}
            rows[name] = row | {"fixed": found["fixed"], "determined": "bound" not in found}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def _labelled(self, rows: Table) -> Table:
        label = self._options.label or Path(self._options.table).name
        return [{"series": row["series"], "label": label} | row for row in rows]

    def table(self) -> Table:
        """The data and the fitted curve.

        Returns:
            A list of rows, each a dictionary, which ``pandas.DataFrame`` takes. A row's ``series``
            says what it is, and a point's ``residual`` is ln(data/fit).

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22)
            >>> import pandas
            >>> len(pandas.DataFrame(fit.table()).query("series == 'data'"))
            18
        """
        rows = [row for part in self._model.parts for row in part.table(self._values)]
        return self._labelled(rows)

    def diagnostics(self) -> Table:
        """The numbers behind the plot's other panels.

        They show how κ and σ move with the range; and for a recording, the decay of a few modes,
        the residuals at each frequency, and the frames that were left out.

        Returns:
            A list of rows like those of :meth:`table`, each named by its ``series``.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22)
            >>> sorted({row["parameter"] for row in fit.diagnostics()})
            ['kappa', 'tension']
        """
        rows = [row for part in self._model.parts for row in part.diagnostics(self._values)]
        scan = diagnosis.range_scan(self._model, self._values)
        known = [row for row in scan if "bound" not in self.parameters[row["parameter"]]]
        return self._labelled(rows + known)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the fit, and the checks that show whether to trust it.

        Args:
            path: A PNG, PDF or SVG file to save the plot in.

        Returns:
            The matplotlib figure, which shows itself in a notebook.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22)
            >>> figure = fit.plot("fit.png")
        """
        from ..plots.style import drawn
        from . import plot as picture

        return drawn(lambda: picture.draw(self.table() + self.diagnostics()), path)


def fit_with(options: Options) -> Fit:
    """Fit the file that these settings name."""
    return Fit(options)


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
    given: Given | Measurement | None = simulated
    if isinstance(table, str | PathLike):
        name = str(table)
    elif simulated:
        name = f"the simulated {kind}"
    elif isinstance(table, Track):
        given = Given(table, name := "the track")
        settled = {"exposure": table.exposure}
    elif hasattr(table, "__len__") and not isinstance(table, bytes):
        name = "the array" if isinstance(table, np.ndarray) else f"the {type(table).__name__}"
        given = Given(table, name)
    else:
        raise InputError(
            f"table: expected a file, an array, a DataFrame or a Result, not {table!r:.40}"
        )
    if options.get("radius"):  # the user's size stands, however it is given
        settled.pop("area", None)
    settings = settled | options | paths | {"kind": kind, "table": name}
    return Fit(validate(Options, Document(settings)), given)
