"""Fit a measurement, and say what the fit means."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..config.reader import Document
from ..config.schema import validate
from ..config.units import convert
from ..model.network import Material
from ..tables import Table, from_columns
from .inference import LEVELS, Problem, Solution
from .measurement import Measurement
from .models import PARAMETERS, Model, make_model
from .net import FAST, SLOW, Net
from .options import Options
from .simulated import simulated_measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..analysis.estimators import Spectrum
    from ..analysis.heights import Curve

RIDGE = {"kappa": "kappa_eta2"}
DECISIVE_AIC = 10.0
UNDETERMINED = 100.0  # a 95% interval that spans more than this factor


def _solve(model: Model) -> Solution:
    def residuals(point: np.ndarray) -> np.ndarray:
        values = model.constants | dict(zip(model.fitted, np.exp(point), strict=True))
        parts = []
        for series in model.series:
            data = series.data
            weight = 1.0 if data.error is None else data.y / data.error
            parts.append(weight * np.log(data.y / series.curve(data.x, values)))
        return np.concatenate(parts)

    bounds = np.log([[PARAMETERS[name][end] for name in model.fitted] for end in (2, 3)])
    return Solution(Problem(residuals, bounds, model.series[0].data.error is not None))


def _compare_kinetics(model: Model) -> dict[str, Any]:
    fitted = [name for name in model.fitted if name != "tau_cd"]
    aic = {
        name: _solve(
            replace(model, fitted=fitted, constants=model.constants | {"tau_cd": time})
        ).aic
        for name, time in [("slow", SLOW), ("fast", FAST)]
    }
    gap = aic["fast"] - aic["slow"]
    better = "neither" if abs(gap) < DECISIVE_AIC else "slow" if gap > 0 else "fast"
    criterion = f"Akaike's: a difference of {DECISIVE_AIC:g} or more decides"
    return {"aic_fast_minus_slow": gap, "preferred": better, "criterion": criterion}


class Fit:
    """A fitted measurement. docs/fitting.md describes the fields of :meth:`summary`."""

    def __init__(self, options: Options, data: Measurement | None = None) -> None:
        self._options, self._model = options, make_model(options, data)
        model = self._model
        self._solution = solution = _solve(model)
        self._values = model.constants | dict(
            zip(model.fitted, np.exp(solution.point), strict=True)
        )
        self.warnings: list[str] = [note for series in model.series for note in series.data.notes]
        self.warnings += [f"{key} is not used by a {options.kind} fit" for key in options.unused]
        self.parameters: dict[str, dict[str, Any]] = {
            name: self._parameter(name) for name in [*model.fitted, *options.fix]
        }
        if model.ridge:
            self._open_the_ridge()
        self.goodness: dict[str, Any] = solution.goodness()
        self._judge()
        self.samples: dict[str, np.ndarray] = {}
        self._posterior = self._sample() if options.posterior and model.fitted else None

    def _parameter(self, name: str) -> dict[str, Any]:
        value, kind = float(self._values[name]), PARAMETERS[name]
        found: dict[str, Any] = {"value": value, "error": 0.0, "unit": kind.unit}
        found["fixed"] = name not in self._model.fitted
        if not found["fixed"]:
            index, bounds = self._model.fitted.index(name), self._solution.problem.bounds
            narrow, wide = (self._solution.interval(index, level) for level in LEVELS)
            found["error"] = (math.exp(narrow[1]) - math.exp(narrow[0])) / 2
            for key, (low, high) in [("interval_68", narrow), ("interval_95", wide)]:
                low_end = math.exp(low) if low > bounds[0, index] else 0.0
                found[key] = [low_end, math.exp(high) if high < bounds[1, index] else None]
            low, high = found["interval_95"]
            found["determined"] = high is not None and high < UNDETERMINED * low
            if not found["determined"]:
                limits = [f"above {low:.3g}"] * (low > 0) + ([f"below {high:.3g}"] if high else [])
                known = (
                    f"only that it is {' and '.join(limits)} {kind.unit}" if limits else "nothing"
                )
                self.warnings.append(f"the data do not determine {name}: at 95% they say {known}")
        factor = convert(1.0, kind.unit, kind.si_unit, self._options.temperature)
        found["si"] = {
            "value": factor * value,
            "error": factor * found["error"],
            "unit": kind.si_unit,
        }
        return found

    def _open_the_ridge(self) -> None:
        """An unbounded membrane's PSD is the same for (κ, η) and (s²κ, η/s), whatever s is."""
        kappa, viscosity = self.parameters["kappa"], self._parameter("viscosity")
        square, si_square = viscosity["value"] ** 2, viscosity["si"]["value"] ** 2
        product: dict[str, Any] = kappa | {"unit": "kT³ s²/µm⁶"}
        for key in ("value", "error"):
            product[key] = kappa[key] * square
        for key in ("interval_68", "interval_95"):
            product[key] = [end and end * square for end in kappa[key]]
        product["si"] = {key: kappa["si"][key] * si_square for key in ("value", "error")}
        product["si"]["unit"] = "J Pa² s²"
        unknown = {"fixed": False, "determined": False}
        for name, found in [("kappa", kappa), ("viscosity", viscosity)]:
            error = PARAMETERS[name].high / 2  # half of the range that is searched
            si = found["si"] | {"error": error * found["si"]["value"] / found["value"]}
            intervals = {"interval_68": [0.0, None], "interval_95": [0.0, None]}
            self.parameters[name] = found | unknown | intervals | {"error": error, "si": si}
        self.parameters["kappa_eta2"] = product
        self.warnings.append(
            "the data cannot determine kappa and viscosity apart: on an unbounded membrane a PSD "
            "depends only on κη² (kappa_eta2). They are shown at the paper's viscosity. "
            "Give one with --fix, or the cell's size with --radius"
        )

    def _judge(self) -> None:
        goodness, caveat = self.goodness, "The intervals hold only if the model is right"
        if goodness.get("p_value", 1) < 0.001:
            ratio = math.sqrt(goodness["chi_squared"] / goodness["degrees_of_freedom"])
            self.warnings.append(
                f"a poor fit: residuals are {ratio:.2g} times the errors. {caveat}"
            )
        elif goodness["runs_p_value"] < 0.005 and self._solution.variance > 1e-8:
            self.warnings.append(f"the residuals show a trend. {caveat}")

    def _sample(self) -> dict[str, Any]:
        steps = self._options.posterior
        chain, time = self._solution.posterior(steps, self._options.seed)
        self.samples = dict(zip(self._model.fitted, np.exp(chain).T, strict=True))
        if self._model.ridge:
            self.samples["kappa_eta2"] = self.samples.pop("kappa") * self._values["viscosity"] ** 2
        if not 0.75 * steps >= 50 * time:
            self.warnings.append(
                f"the posterior is under 50 autocorrelation times of {time:.0f} steps: take more"
            )
        found: dict[str, Any] = {"steps": steps, "autocorrelation_time": float(np.nan_to_num(time))}
        for name, values in self.samples.items():
            low, lower, median, upper, high = np.percentile(values, [2.5, 15.87, 50, 84.13, 97.5])
            found[name] = {
                "median": median,
                "interval_68": [lower, upper],
                "interval_95": [low, high],
            }
        return found

    def __repr__(self) -> str:
        values = (f"{n}={p['value']:.4g} ± {p['error']:.2g}" for n, p in self.parameters.items())
        return f"Fit({', '.join(values)})"

    def summary(self) -> dict[str, Any]:
        """What ``rbc-mpi fit --json`` prints."""
        options, names, covariance = self._options, self._model.fitted, self._solution.covariance
        widths = np.sqrt(np.diag(covariance))
        rows = (covariance / np.outer(widths, widths)).tolist()
        found: dict[str, Any] = {
            "kind": options.kind,
            "temperature": options.temperature,
            "parameters": self.parameters,
            "correlations": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, rows, strict=True)
            },
            "goodness": self.goodness,
            "warnings": self.warnings,
        }
        if self._model.ridge:  # what was fitted as kappa is the product
            found["correlations"] = {
                RIDGE.get(a, a): {RIDGE.get(b, b): value for b, value in row.items()}
                for a, row in found["correlations"].items()
            }
        if options.kind == "atp":
            found["kinetics"] = _compare_kinetics(self._model)
        elif "tension" in names:
            low, high = self.parameters["tension"]["interval_95"]
            interval = (low, high or PARAMETERS["tension"].high)
            found["network"] = Net(Material()).implication(interval, options.bare_tension)
        return found | ({"posterior": self._posterior} if self._posterior else {})

    def table(self) -> Table:
        """The points with their residuals, ln(data/fit), and the fitted curve."""
        rows, label = [], self._options.label or Path(self._options.table).name
        for series in (series for series in self._model.series if series.data.x.size):
            data = series.data
            names = {
                "label": label,
                "kind": series.kind,
                "x_unit": data.x_unit,
                "y_unit": data.y_unit,
            }
            error = np.nan if data.error is None else data.error
            rows += from_columns(
                series="data",
                **names,
                x=data.x,
                y=data.y,
                y_error=error,
                residual=np.log(data.y / series.curve(data.x, self._values)),
                residual_error=error / data.y,
            )
            spaced = np.linspace if series.kind == "atp" else np.geomspace
            x = spaced(0 if series.kind == "atp" else data.x[0], data.x[-1], 200)
            rows += from_columns(series="fit", **names, x=x, y=series.curve(x, self._values))
        return rows

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The data, the fit and the residuals. With ``path`` (PNG, PDF or SVG), saved there."""
        from ..figures import fit as picture
        from ..figures.style import journal_style, save

        with journal_style():
            figure = picture.draw(self.table())
            if path is not None:
                save(figure, Path(path))
        return figure


def fit(kind: str, table: "str | PathLike[str] | Spectrum | Curve", **options: Any) -> Fit:
    """Fit a measured table, or a simulated curve.

    Args:
        kind: ``"atp"``, ``"spectrum"``, ``"contour"`` or ``"psd"``.
        table: A file; or a result's ``spectrum()``, ``contour()`` or ``psd()``, whose box then
            gives the ``area`` or the ``radius``.
        **options: The command's flags, with underscores: ``radius=4.22``, ``fix={"kappa": 5}``.
    """
    data = None
    if not isinstance(table, str | PathLike):
        data, settled = simulated_measurement(str(kind).strip().lower(), table)
        if options.get("radius"):  # the user's size stands, however it is given
            settled.pop("area", None)
        table, options = f"the simulated {kind}", settled | options
    paths = {key: str(value) for key, value in options.items() if isinstance(value, PathLike)}
    settings = options | paths | {"kind": kind, "table": str(table)}
    return Fit(validate(Options, Document(settings)), data)
