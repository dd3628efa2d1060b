"""What is fitted: data with the curves that model them, and the parameters of those curves.

A kind of fit puts its model together from effects: the membrane, an active force, an exposure, a
noise, a filter. What any cell may have is fitted, or assumed with a doubt, so that the errors allow
for it. What is rare is held where it does nothing, and is tried afterwards as a rival, in case it
explains a misfit.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..model.case import Membrane
from ..readers.tables import Measurement
from ..settings.sections import SettingError
from ..settings.values import to_number
from ..theory.parameters import PARAMETERS, Parameter, Values, parameters_at
from ..theory.shapes import Shape
from .settings import Options

# These have flags of their own, or follow from others, so --fix does not take them.
NOT_FIXED = {
    "exposure",
    "low_pass",
    "blur",
    "cutoff",
    "gain",
    "area_ratio",
    "stiffness",
    "inside_share",
}
SCAN_STEPS = 7  # the most ranges that are tried at each end
PAPERS_VISCOSITY = Membrane.model_fields["viscosity"].default  # for where the data cannot tell it
PASSIVE = {"active_force": 0.0, "active_time": 1.0}  # without a force, its time has no effect
ACTIVE_TIMES = (0.01, 3.0)  # s; the memories that are looked for, unless the data show longer ones
FLAT_FROM = 5  # the mode from which a sphere and a plane differ by less than a tenth
USUAL_FORCE = 100.0  # kT. Over R², it about doubles the power of a red cell's lowest modes.

Rows = TypeVar("Rows", bound=Measurement)
Columns = dict[str, Any]  # of some rows of a fit's table: arrays, or one value for all the rows
Caution = Callable[[Values], list[str]]  # gives warnings that depend on the fitted values


class Panel(NamedTuple):
    """The axes on which some data and their fit are shown."""

    kind: str
    x_name: str
    y_name: str
    x_unit: str
    y_unit: str

    def curve(self, series: str, x: np.ndarray, y: np.ndarray) -> Columns:
        """The rows of a line."""
        units = {"x_unit": self.x_unit, "y_unit": self.y_unit}
        return {"series": series, "kind": self.kind, **units, "x": x, "y": y}

    def points(self, series: str, x: np.ndarray, y: np.ndarray, **errors: Any) -> Columns:
        """The rows of measured values, with ``y_error``, ``residual`` and ``residual_error``."""
        return self.curve(series, x, y) | errors | {"x_name": self.x_name, "y_name": self.y_name}


class Observations(ABC):
    """Measured values with the curve that predicts them: a table's rows, or a periodogram."""

    is_power = True  # whether each value is a mean of squared amplitudes, and so gamma-distributed

    @property
    @abstractmethod
    def averages(self) -> np.ndarray | None:
        """Each value's (mean/error)², if known. A mean of m periodograms has m."""

    @property
    def independent(self) -> np.ndarray | None:
        """The same for each value by itself. It is more where neighbours share their errors."""
        return self.averages

    @abstractmethod
    def ratios(self, values: Values) -> np.ndarray:
        """Each measured value over the model's."""

    @abstractmethod
    def table(self, values: Values) -> list[Columns]:
        """The series ``data`` and ``fit``."""

    def diagnostics(self, values: Values) -> list[Columns]:
        """Any further series that show whether to trust the fit."""
        return []

    @abstractmethod
    def other_ranges(self) -> Iterator[tuple[str, float, "Observations"]]:
        """The same with one end of the range moved: 'lowest' or 'highest', and to which x."""

    def subranges(self) -> dict[str, np.ndarray]:
        """Masks of the values that should give the same κ as all do, under their names."""
        return {}

    def groups(self) -> np.ndarray | None:
        """For each value, the number of its group of neighbours, if one alone is too noisy."""
        return None

    def stretches(self) -> Iterator[tuple[float, "Observations"]]:
        """The same in each stretch of a recording, with the time of its middle in s."""
        return iter(())


@dataclass(frozen=True)
class Series(Observations):
    """A table's points, and the curve to fit to them. ``axes`` names x and y for a plot."""

    kind: str
    data: Measurement
    curve: Callable[[np.ndarray, Values], np.ndarray]
    axes: tuple[str, str]
    is_power: bool = True
    from_zero: bool = False  # whether the curve is drawn from x = 0

    @property
    def averages(self) -> np.ndarray | None:
        return None if self.data.error is None else (self.data.y / self.data.error) ** 2

    def ratios(self, values: Values) -> np.ndarray:
        return self.data.y / np.maximum(self.curve(self.data.x, values), 1e-100)

    def table(self, values: Values) -> list[Columns]:
        data = self.data
        if not data.x.size:
            return []
        panel = Panel(self.kind, *self.axes, data.x_unit, data.y_unit)
        error = np.nan if data.error is None else data.error
        residual = np.log(self.ratios(values))
        points = panel.points(
            "data", data.x, data.y, y_error=error, residual=residual, residual_error=error / data.y
        )
        first, last = data.x[[0, -1]]
        x = np.linspace(0, last, 200) if self.from_zero else np.geomspace(first, last, 200)
        return [points, panel.curve("fit", x, self.curve(x, values))]

    def other_ranges(self) -> Iterator[tuple[str, float, "Series"]]:
        x = self.data.x
        if not self.is_power or x.size < 8:
            return
        ends = np.geomspace(x[0], x[-1], 2 * SCAN_STEPS + 2)
        nearest = np.abs(np.log(x[:, None] / ends)).argmin(axis=0)
        for first in np.unique(nearest[:SCAN_STEPS]):
            if x.size - first >= 5:
                yield "lowest", x[first], replace(self, data=self.data.kept(x >= x[first]))
        for last in np.unique(nearest[-SCAN_STEPS:]):
            if last >= 4:
                yield "highest", x[last], replace(self, data=self.data.kept(x <= x[last]))


def chosen_rows(data: Rows, options: Options, keep: np.ndarray | None = None) -> Rows:
    """A table's rows to fit, and how many are not. ``keep`` replaces the excluded bands."""
    keep = ~options.excluded(data.x, data.x_unit) if keep is None else keep
    keep = keep & options.within_limits(data.x, data.x_unit)
    if keep.all():
        return data
    chosen = f"{keep.sum()} of its {keep.size} rows, in the chosen range"
    return replace(data.kept(keep), inferred=[*data.inferred, chosen])


class Rival(NamedTuple):
    """A likely cause of a misfit, as the model that allows for it."""

    warning: str  # what to say if it fits much better. It may name its parameters, as {noise}.
    freed: tuple[str, ...] = ()  # parameters to fit besides the usual ones
    parts: Sequence[Observations] | None = None  # the same data under other curves, if those differ
    share: float = 0.9  # how much of a misfit it must remove to be named, if it does not remove all


class Effect(NamedTuple):
    """What the membrane, a force or a part of the instrument brings to a model."""

    parameters: Mapping[str, Parameter]
    rivals: Sequence[Rival] = ()
    cautions: Sequence[Caution] = ()


class Remarks(NamedTuple):
    """What the report says of the data."""

    warnings: Sequence[str] = ()  # from reading and choosing them
    read: Sequence[str] = ()  # what was worked out on the way, in phrases
    if_sound: Sequence[str] = ()  # warnings for when the fit is good and no rival is better
    widening: Mapping[str, float] = {}  # what each known fault adds to the variances, as a share
    details: Mapping[str, Any] = {}  # the summary's fields of this kind


class Whitening(NamedTuple):
    """What makes residuals independent again, once the model's own errors count too."""

    directions: np.ndarray  # [datum, direction], orthonormal
    shrinking: np.ndarray  # [direction], the share of the residuals that is put down to the model
    variance: float  # of the residuals


@dataclass(frozen=True)
class Model:
    """All that a kind of fit hands to the solver and the report."""

    parts: Sequence[Observations]  # the data with their curves
    parameters: Mapping[str, Parameter]  # all that the curves need, whether fitted or held
    rivals: Sequence[Rival]
    cautions: Sequence[Caution]
    remarks: Remarks
    ridge: bool = False  # whether only κη² can be fitted, so that η is held at the paper's value
    guided: bool = False  # whether the search starts within the guesses, as a costly one must
    good_fits: Sequence[np.ndarray] = ()  # coordinates that a rough search has found already
    # [datum, source]: the shift of ln(model) by one standard error of each of its own errors.
    errors: Callable[[Values], np.ndarray] | None = None
    whitening: Whitening | None = None  # for those errors and the parameters' doubts
    shape: Shape | None = None
    others: Sequence["Model"] = ()  # of the same data, which the errors must allow for
    unreported: Sequence[str] = ()  # fitted parameters whose values the data cannot give
    conventional: "Model | None" = None  # the passive sphere without a skeleton
    # Other values to hold and to rank by Akaike's criterion, under their names.
    alternatives: Mapping[str, Values] = field(default_factory=dict)

    @cached_property
    def fitted(self) -> list[str]:
        """The parameters that are varied, in the order of their coordinates."""
        return [name for name, one in self.parameters.items() if one.held is None]

    @cached_property
    def averages(self) -> np.ndarray | None:
        """Those of all the parts, if they have error bars."""
        known = [part.averages for part in self.parts if part.averages is not None]
        return np.concatenate(known) if known else None

    @cached_property
    def weights(self) -> np.ndarray | float:
        """One over each value's relative error."""
        return 1.0 if self.averages is None else np.sqrt(self.averages)

    @property
    def main(self) -> tuple[str, str, str]:
        """The parameters that set the short waves, the long ones, and the pace."""
        return "kappa", "tension" if "tension" in self.parameters else "shear_modulus", "viscosity"

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter's value, where the fitted ones have these coordinates."""
        values = {name: one.held for name, one in self.parameters.items() if one.held is not None}
        for name, coordinate in zip(self.fitted, point, strict=True):
            values[name] = float(self.parameters[name].value(coordinate))
        return values

    def reported(self, name: str) -> tuple[str, str, float]:
        """What a fitted parameter measures: its name, its unit, and the factor that leads to it."""
        if self.ridge and name == "kappa":
            return "kappa_eta2", "kT³ s²/µm⁶", PAPERS_VISCOSITY**2
        return name, self.parameters[name].unit, 1.0

    def holding(self, values: Values) -> "Model":
        """Another model, in which those of these parameters that it has are held."""
        held = {
            name: one.at(values[name]) for name, one in self.parameters.items() if name in values
        }
        return replace(self, parameters={**self.parameters, **held})


def assemble(
    options: Options,
    parts: Sequence[Observations],
    effects: Sequence[Effect],
    said: Remarks | None = None,
    unbounded: bool = False,
    **fields: Any,
) -> Model:
    """The model of these effects, with any other ``fields`` of :class:`Model`.

    ``said`` follows the tables' own remarks. The data are ``unbounded`` if they are one point of
    an infinite plane, and so see only κη².
    """
    parameters = {name: one for effect in effects for name, one in effect.parameters.items()}
    for name, given in options.fix.items():
        if name == "reduced_volume" and name not in parameters:  # it is for the other shape
            continue
        if name not in parameters or name in NOT_FIXED:
            listed = ", ".join(sorted(parameters.keys() - NOT_FIXED))
            raise SettingError("fix", f"no parameter '{name[:40]}'; there are {listed}")
        parameter = parameters[name]
        try:
            value = to_number(given, parameter.unit, options.temperature)
        except ValueError as error:
            raise SettingError("fix", f"{name}: {error}") from None
        low = min(parameter.low, 0) if name in ("tension", "confinement") else parameter.low
        if not low <= value <= parameter.high:
            limits = f"{low:g} to {parameter.high:g} {parameter.unit}"
            raise SettingError("fix", f"{name}: must lie in {limits}")
        parameters[name] = parameter.at(value)
    is_passive = "active_force" in parameters and parameters["active_force"].held == 0
    if is_passive and "active_time" not in options.fix:
        parameters["active_time"] = parameters["active_time"].at(PASSIVE["active_time"])
    if "area_modulus" in options.fix or (
        "stiffness" in parameters and parameters["shear_modulus"].held == 0
    ):
        parameters |= {n: parameters[n].at(parameters[n].held) for n in ("area_ratio", "stiffness")}
    ridge = unbounded and parameters["kappa"].held is None and parameters["viscosity"].held is None
    if ridge:
        parameters |= parameters_at(viscosity=PAPERS_VISCOSITY)

    tables = [part.data for part in parts if isinstance(part, Series)]
    points = sum(data.x.size for data in tables)
    fitted = sum(one.held is None for one in parameters.values())
    # Without error bars, one point more gives the scatter.
    if tables and points < (fitted + 1 if tables[0].error is None else max(fitted, 1)):
        names = ", ".join(name for name, one in parameters.items() if one.held is None)
        cause = f"{points} usable points cannot fit {fitted} parameters ({names})"
        if fields.get("unreported"):
            cause += ". Rule some out, as with --exposure 0, --blur 0, --noise 0 or --fix"
        raise InputError(f"{options.table}: {cause}")
    if any(data.error is not None and not data.error.all() for data in tables):
        raise InputError(f"{options.table}: an error is zero. To fit without, pass --error none")

    said = said or Remarks()
    remarks = said._replace(
        warnings=[*(note for data in tables for note in data.notes), *said.warnings],
        read=[*(phrase for data in tables for phrase in data.inferred), *said.read],
    )
    rivals = [rival for effect in effects for rival in effect.rivals]
    cautions = [caution for effect in effects for caution in effect.cautions]
    return Model(parts, parameters, rivals, cautions, remarks, ridge=ridge, **fields)


def membrane(
    shape: Shape, options: Options, viscosity: float | None, rivals: Sequence[Rival] = ()
) -> Effect:
    """A shape's elasticity, in fluids whose mean ``viscosity`` is fitted if it is None."""
    parameters = shape.parameters() | parameters_at(viscosity=viscosity)
    return Effect(parameters, rivals, [shape.cautions])


ACTIVE = Rival(
    "the slow motion is too strong, as if an active force with a memory of about {active_time} "
    "drove it, or a slow passive process. That lowers the tension. Pass --active",
    tuple(PASSIVE),
)


def force_on(shape: Shape) -> Parameter:
    scale = USUAL_FORCE / shape.radius**2
    return PARAMETERS["active_force"]._replace(scale=scale, guess=(0, 10 * scale))


def active_force(shape: Shape, options: Options, frequency: np.ndarray, fitted: bool) -> Effect:
    """A living cell's force, whose memory may be as long as the data's frequencies in Hz show."""
    if shape.radius == math.inf or not frequency.size:
        return Effect({})
    force, time = force_on(shape), PARAMETERS["active_time"]
    if "active_time" not in options.fix:
        shortest, longest = 1 / (2 * np.pi * np.array([frequency.max(), frequency.min()]))
        low = min(shortest / 3, ACTIVE_TIMES[0]) if options.active else ACTIVE_TIMES[0]
        time = time.within(low, max(10 * longest, ACTIVE_TIMES[1]))._replace(guess=ACTIVE_TIMES)
    if fitted:
        return Effect({"active_force": force, "active_time": time})
    force, time = force.at(PASSIVE["active_force"]), time.at(PASSIVE["active_time"])
    return Effect({"active_force": force, "active_time": time}, [ACTIVE])


def conventional(model: Model) -> Model:
    """A sphere's model as most publications have it: passive, with no skeleton and no doubts."""
    parameters = model.holding(PASSIVE | {"shear_modulus": 0.0, "cutoff": 0.0}).parameters
    held = {name: one.held for name, one in parameters.items()} | {"kappa": None, "tension": None}
    return replace(model, parameters={name: one.at(held[name]) for name, one in parameters.items()})
