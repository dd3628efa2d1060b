"""A solved model as the user sees it: parameters, warnings, a summary, tables and a plot."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..notebooks import as_html
from ..tables import stack
from . import diagnosis
from .curves import chosen_curves, implication
from .estimates import apparent, estimates
from .model import Columns, Model
from .settings import KINDS, Options
from .summary import OF_THE_CELL, described, parameter_table
from .weighing import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


CHANGES = (
    "the cell or the focus changes during the recording, so the errors are widened to span that. "
    "Pass --window to see the parameters against time"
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

    def __init__(
        self,
        options: Options,
        verdict: Verdict,
        conventional: Model | None = None,
        windows: Sequence[dict[str, Any]] = (),
    ) -> None:
        model, solution = best = verdict.candidates[0]
        self._options, self._verdict, self._windows = options, verdict, list(windows)
        self._model, self._solution, self._values = model, solution, best.values
        self._curves = chosen_curves(options) if "curves" in KINDS[options.kind] else None
        is_open = "active_force" in model.fitted and "active_force" not in model.unreported
        self._activity = diagnosis.activity(model, solution) if is_open else {}
        has_force = bool(self._activity.get("called_for"))
        self.parameters, of_estimates = estimates(verdict.candidates, options, has_force)
        if conventional:
            self.parameters |= apparent(conventional, options.temperature)
        if verdict.change and verdict.change.summary()["changed"]:
            doubts = [CHANGES]
        else:
            doubts = diagnosis.likely_causes(model, solution)
            doubts = doubts or diagnosis.moving_kappa(model, solution)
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
        if len(self._verdict.candidates) > 1:
            self.warnings.append("the posterior is the best model's alone, unlike the intervals")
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
        """The summary's fields that weigh one model against another."""
        model, verdict = self._model, self._verdict
        found: dict[str, Any] = {"allows_for": verdict.allows_for()}
        if model.shape:
            found["geometry"] = verdict.geometry()
        if model.alternatives:
            found["kinetics"] = diagnosis.kinetics(model)
        if self._activity:
            found["activity"] = self._activity
        if verdict.change:
            found["change"] = verdict.change.summary()
        if self._windows:
            found["windows"] = self._windows
        return found

    def summary(self) -> dict[str, Any]:
        """All that ``rbc-mpi fit --json`` prints.

        Returns:
            A dictionary in kT, µm, s and mM. ``rbc-mpi manual fitting`` lists its fields.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22, geometry="plane", exposure=0)
            >>> round(fit.summary()["correlations"]["kappa"]["tension"], 1)
            -0.6
        """
        options, model, covariance = self._options, self._model, self._solution.covariance
        names = [model.reported(name)[0] for name in model.fitted]
        widths = np.sqrt(np.diag(covariance))
        kept = [index for index, name in enumerate(names) if name in self.parameters]
        matrix = covariance / np.outer(widths, widths)
        found: dict[str, Any] = {
            "kind": options.kind,
            "temperature": options.temperature,
            "parameters": self.parameters,
            "correlations": {names[i]: {names[j]: matrix[i, j] for j in kept} for i in kept},
            "goodness": self.goodness,
            "warnings": self.warnings,
            "read": list(model.remarks.read),
            **model.remarks.details,
            **self._comparisons,
        }
        # Only a flat patch's tension is that of the flat net.
        if options.kind == "spectrum" and "tension" in model.fitted and not self.goodness["poor"]:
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
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22, geometry="plane", exposure=0)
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
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22, geometry="plane", exposure=0)
            >>> import pandas
            >>> len(pandas.DataFrame(fit.table()).query("series == 'data'"))
            18
        """
        return self._rows([one for part in self._model.parts for one in part.table(self._values)])

    def diagnostics(self) -> list[dict[str, Any]]:
        """The numbers behind the plot's other panels.

        They show how κ and σ move with the range; and for a recording, the decay of a few modes,
        the residuals at each frequency, the frames that were left out, and any change in time.

        Returns:
            A list of rows like those of :meth:`table`, each named by its ``series``.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22, geometry="plane", exposure=0)
            >>> sorted({row["parameter"] for row in fit.diagnostics()})
            ['kappa', 'tension']
        """
        series = [one for part in self._model.parts for one in part.diagnostics(self._values)]
        scan = diagnosis.range_scan(self._model, self._values)
        known = [row for row in scan if "bound" not in self.parameters[row["parameter"]]]
        change = self._verdict.change.rows if self._verdict.change else []
        return self._rows([*series, *change, *known, *self._window_rows()])

    def _window_rows(self) -> Iterator[Columns]:
        for window in self._windows:
            for name in OF_THE_CELL:
                if (found := window["parameters"].get(name, {})).get("determined"):
                    middle = (window["start"] + window["end"]) / 2
                    point = {"x": middle, "y": found["value"], "y_error": found["error"]}
                    yield {"series": "window", "parameter": name, "y_unit": found["unit"], **point}

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the fit, and the checks that show whether to trust it.

        Args:
            path: A PNG, PDF or SVG file to save the plot in.

        Returns:
            The matplotlib figure, which shows itself in a notebook.

        Example:
            >>> import rbc_mpi
            >>> table = "config/measurements/yoon2009_oxy_discocyte.csv"
            >>> fit = rbc_mpi.fit("contour", table, radius=4.22, geometry="plane", exposure=0)
            >>> figure = fit.plot("fit.png")
        """
        from ..plots.style import drawn
        from .plot import draw  # matplotlib is slow to load

        return drawn(lambda: draw(stack(self.table() + self.diagnostics())), path)
