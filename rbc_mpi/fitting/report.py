"""A solved model as the user sees it: parameters, warnings, a summary, tables and a plot."""

import json
import math
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..notebooks import as_html
from ..settings.values import convert
from ..tables import stack
from ..theory.parameters import PARAMETERS, Parameter
from . import diagnosis
from .curves import chosen_curves, implication
from .instrument import WIDTHS
from .model import Columns, Model
from .settings import Options
from .solve import Solution
from .summary import described, parameter_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


Estimate = dict[str, Any]
INTERVALS = {"interval_68": 0.6827, "interval_95": 0.95}
NO_BOUND = "no bound"
UNDETERMINED = 100.0  # a positive parameter's 95% interval spans more than this factor
NEAR_ZERO = 1000.0  # a signed one's may hold zero, if it spans fewer of its scales than this
THINNEST_FLUID = 0.05  # kT s/µm³, which is less than the viscosity of boiling water
INSTRUMENT = ("noise", "blur", "low_pass")  # which are reported if they are given
RIDGE = (
    "the data cannot determine kappa and viscosity apart: on an unbounded membrane a PSD depends "
    "only on κη² (kappa_eta2). Give one with --fix, or the cell's size with --radius"
)


class Fit:
    """A fitted measurement, from :func:`fit`. In a notebook it shows itself as a table.

    Attributes:
        parameters: For each parameter's name, a dictionary of its ``value``, ``error``,
            ``interval_68``, ``interval_95`` and ``unit``, in kT, µm, s and mM.
        goodness: χ² or the scatter, and the chance of the residuals' trend.
        warnings: What was left out, and reasons to doubt the fit.
        samples: The posterior's samples of each parameter, if ``posterior`` asked for them.
    """

    def __init__(self, options: Options, model: Model, solution: Solution) -> None:
        self._options, self._model, self._solution = options, model, solution
        self._values = model.values_at(solution.point)
        self._curves = chosen_curves(options)
        self.parameters, of_estimates = _estimates(model, solution, options)
        doubts = diagnosis.likely_causes(model, solution) or diagnosis.moving_kappa(model, solution)
        if misfit := diagnosis.misfit(solution):
            doubts.append(misfit)
        self.goodness = solution.goodness() | {"poor": bool(misfit)}
        self.warnings: list[str] = [
            *model.remarks.warnings,
            *(self._curves.notes if self._curves else ()),
            *(f"{key} is not used by a {options.kind} fit" for key in options.unused),
            *of_estimates,
            *(warning for caution in model.cautions for warning in caution(self._values)),
            *diagnosis.implausible(model, self.parameters),
            *diagnosis.blurred_kappa(model, solution),
            *(doubts or model.remarks.if_sound),
        ]
        self.samples: dict[str, np.ndarray] = {}
        self._posterior = self._sample() if options.posterior and model.fitted else None

    def _sample(self) -> dict[str, Any]:
        steps, model = self._options.posterior, self._model
        chain, time = self._solution.posterior(steps, self._options.seed)
        for name, column in zip(model.fitted, chain.T, strict=True):
            label, _, factor = model.reported(name)
            self.samples[label] = factor * model.parameters[name].value(column)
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

    @cached_property
    def _comparisons(self) -> dict[str, Any]:
        """The summary's fields that take further fits."""
        model, found = self._model, {}
        if model.alternatives:
            found["kinetics"] = diagnosis.kinetics(model)
        if "active_force" in model.fitted:
            found["activity"] = diagnosis.activity(model, self._solution)
        return found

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
        options, model, covariance = self._options, self._model, self._solution.covariance
        names = [model.reported(name)[0] for name in model.fitted]
        widths = np.sqrt(np.diag(covariance))
        rows = zip(names, covariance / np.outer(widths, widths), strict=True)
        found: dict[str, Any] = {
            "kind": options.kind,
            "temperature": options.temperature,
            "parameters": self.parameters,
            "correlations": {name: dict(zip(names, row, strict=True)) for name, row in rows},
            "goodness": self.goodness,
            "warnings": self.warnings,
            "read": list(model.remarks.read),
            **model.remarks.details,
            **self._comparisons,
        }
        # An ATP series fits the bare tension; the other kinds measure the whole.
        if "tension" in model.fitted and "n_c" not in self._values and not self.goodness["poor"]:
            low, high = self.parameters["tension"]["interval_95"]
            interval = (low, model.parameters["tension"].high if high is None else high)
            found["network"] = implication(interval, options.bare_tension, self._curves)
        if self._posterior:
            found["posterior"] = self._posterior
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
        table = parameter_table(self.parameters).set_index("parameter")
        return table.loc[:, "value":"determined"]

    def _rows(self, series: list[Columns]) -> list[dict[str, Any]]:
        label = self._options.label or Path(self._options.table).name
        tables = (stack([{"series": one["series"], "label": label} | one]) for one in series)
        return [row for table in tables for row in table.to_dict("records")]

    def table(self) -> list[dict[str, Any]]:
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
        return self._rows([one for part in self._model.parts for one in part.table(self._values)])

    def diagnostics(self) -> list[dict[str, Any]]:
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
        series = [one for part in self._model.parts for one in part.diagnostics(self._values)]
        scan = diagnosis.range_scan(self._model, self._values)
        known = [row for row in scan if "bound" not in self.parameters[row["parameter"]]]
        return self._rows(series + known)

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
        from .plot import draw  # matplotlib is slow to load

        return drawn(lambda: draw(stack(self.table() + self.diagnostics())), path)


def _estimates(
    model: Model, solution: Solution, options: Options
) -> tuple[dict[str, Estimate], list[str]]:
    """The entries of the parameters that are fitted or that the user gives, and warnings."""
    values, temperature, warnings = model.values_at(solution.point), options.temperature, []
    if options.outside_viscosity and options.outside_viscosity < THINNEST_FLUID:
        warnings.append(
            f"outside_viscosity = {options.outside_viscosity:g} kT s/µm³ is far below water's 0.2. "
            "If you meant another unit, write it out, as in '1 mPa s'"
        )
    names = [*model.fitted, *options.fix]
    if model.ridge:
        names.append("viscosity")
    names += [name for name in INSTRUMENT if 0 < values.get(name, 0) < math.inf]
    found = {name: _estimate(model, solution, name, temperature) for name in dict.fromkeys(names)}
    # If the force's time is open at either end, the data see only F²/τ or F²τ. The force's upper
    # end would then be the search's.
    for key in INTERVALS if "active_force" in model.fitted else ():
        if not all(found["active_time"].get(key, ())):
            found["active_force"] |= {key: [found["active_force"][key][0], None]}
            found["active_force"]["determined"] = False

    # A smoothed contour's widths and noise matter only by what they do to the other errors.
    incidental = (*WIDTHS, "noise") if "noise_width" in model.fitted else ()
    for name, entry in found.items():
        if name not in incidental and (bound := _bound(entry)):
            known = "nothing" if bound == NO_BOUND else f"only that it is {bound}"
            warnings.append(f"the data do not determine {name}: at 95% they say {known}")

    if model.ridge:
        found |= _along_the_ridge(found["kappa"], found["viscosity"])
        warnings.append(RIDGE)
    elif "viscosity" in found and options.outside_viscosity:
        inside = _linear(found["viscosity"], 2, -options.outside_viscosity)  # η_in = 2η − η_out
        found["inside_viscosity"] = _in_si(inside, PARAMETERS["viscosity"], temperature)
        if inside["value"] < -2 * inside["error"]:
            warnings.append("the outer fluid alone is more viscous than the data allow")
    for entry in found.values():
        if bound := _bound(entry):
            entry["bound"] = bound
    return found, warnings


def _in_si(found: Estimate, parameter: Parameter, temperature: float) -> Estimate:
    factor = convert(1.0, parameter.unit, parameter.si_unit, temperature) if parameter.unit else 1
    si = {key: factor * found[key] for key in ("value", "error")}
    return found | {"si": si | {"unit": parameter.si_unit}}


def _estimate(model: Model, solution: Solution, name: str, temperature: float) -> Estimate:
    """One parameter's entry. An interval's open end is 0 or None."""
    parameter, fixed = model.parameters[name], name not in model.fitted
    value = float(model.values_at(solution.point)[name])
    value = 0.0 if abs(value) < 1e-6 * parameter.scale else value  # the search only nears a bound
    found: Estimate = {"value": value, "error": 0.0, "unit": parameter.unit, "fixed": fixed}
    if not fixed:
        index, bounds = model.fitted.index(name), solution.problem.bounds
        for key, level in INTERVALS.items():
            ends = solution.interval(index, level)
            low, high = (float(parameter.value(end)) for end in ends)
            if key == "interval_68":
                found["error"] = (high - low) / 2
            low = low if ends[0] > bounds[0, index] else float(min(parameter.low, 0.0))
            found[key] = [low, high if ends[1] < bounds[1, index] else None]
        low, high = found["interval_95"]
        narrow = high is not None and high < UNDETERMINED * low
        near_zero = high is not None and high - low < NEAR_ZERO * parameter.scale
        found["determined"] = bool(narrow or (near_zero and parameter.low < min(low, 0)))
    return _in_si(found, parameter, temperature)


def _bound(found: Estimate) -> str:
    """What people are shown in place of a value that means nothing; else ''."""
    if found.get("determined", True):
        return ""
    (low, high), limits = found["interval_95"], []
    if low > 0:
        limits.append(f"above {low:.3g}")
    if high is not None:
        limits.append(f"below {high:.3g}")
    return f"{' and '.join(limits)} {found['unit']}" if limits else NO_BOUND


def _linear(found: Estimate, factor: float, offset: float = 0.0) -> Estimate:
    """The entry of factor × parameter + offset."""
    moved = {"value": factor * found["value"] + offset, "error": factor * found["error"]}
    for key in INTERVALS.keys() & found.keys():
        moved[key] = [None if end is None else factor * end + offset for end in found[key]]
    return found | moved


def _along_the_ridge(kappa: Estimate, viscosity: Estimate) -> dict[str, Estimate]:
    """The entries of κ, η and κη², from a fit of κ at a held η.

    An unbounded membrane's PSD is the same for (κ, η) and (s²κ, η/s), whatever s is.
    """
    product = _linear(kappa, viscosity["value"] ** 2) | {"unit": "kT³ s²/µm⁶"}
    si = {key: kappa["si"][key] * viscosity["si"]["value"] ** 2 for key in ("value", "error")}
    found = {}
    for name, entry in [("kappa", kappa), ("viscosity", viscosity)]:
        error = PARAMETERS[name].high / 2  # half of the range that is searched
        found[name] = entry | {"fixed": False, "determined": False, "error": error}
        found[name] |= {key: [0.0, None] for key in INTERVALS}
        found[name]["si"] = entry["si"] | {"error": error * entry["si"]["value"] / entry["value"]}
    return found | {"kappa_eta2": product | {"si": si | {"unit": "J Pa² s²"}}}
