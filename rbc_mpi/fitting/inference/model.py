"""What a fit is made of: the data, the curves that model them, and the parameters to vary."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...errors import InputError
from ...readers.measurement import Measurement
from ...settings.schema import SettingError
from ...settings.units import to_number
from ...tables import Table, from_columns
from ..options import Options
from .parameters import PARAMETERS, Parameter, Values

BY_FLAG = ("exposure", "low_pass", "blur")  # which have flags of their own, and no --fix
SCAN_STEPS = 7  # the most ranges that are tried at each end


class Observations(Protocol):
    """Measured values with the model that predicts them: a table's rows, or a periodogram."""

    @property
    def is_power(self) -> bool:
        """Whether each value is a mean of squared amplitudes, and so gamma-distributed."""

    @property
    def averages(self) -> np.ndarray | None:
        """Each value's (mean/error)², if known. A mean of m periodograms has m."""

    @property
    def independent(self) -> np.ndarray | None:
        """The same for each value by itself. It is more where neighbours share their errors."""

    def ratios(self, values: Values) -> np.ndarray:
        """Each measured value over the model's."""

    def table(self, values: Values) -> Table:
        """Rows of the series ``data`` and ``fit``."""

    def diagnostics(self, values: Values) -> Table:
        """Rows of any further series that show whether to trust the fit."""

    def other_ranges(self) -> Iterator[tuple[str, float, "Observations"]]:
        """The same with one end of the range moved: 'lowest' or 'highest', and to which x."""


def spread_over(indices: Sequence[int]) -> list[int]:
    """A few of these indices, evenly spread, with the first and the last among them."""
    places = np.linspace(0, len(indices) - 1, min(SCAN_STEPS, len(indices)))
    return [indices[round(place)] for place in places]


@dataclass(frozen=True)
class Series:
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

    @property
    def independent(self) -> np.ndarray | None:
        return self.averages

    def ratios(self, values: Values) -> np.ndarray:
        return self.data.y / np.maximum(self.curve(self.data.x, values), 1e-100)

    def table(self, values: Values) -> Table:
        data = self.data
        if not data.x.size:
            return []
        names = {"kind": self.kind, "x_unit": data.x_unit, "y_unit": data.y_unit}
        error = np.nan if data.error is None else data.error
        rows = from_columns(
            series="data",
            **names,
            x=data.x,
            y=data.y,
            y_error=error,
            residual=np.log(self.ratios(values)),
            residual_error=error / data.y,
            x_name=self.axes[0],
            y_name=self.axes[1],
        )
        spaced = np.linspace if self.from_zero else np.geomspace
        x = spaced(0 if self.from_zero else data.x[0], data.x[-1], 200)
        return rows + from_columns(series="fit", **names, x=x, y=self.curve(x, values))

    def diagnostics(self, values: Values) -> Table:
        return []

    def other_ranges(self) -> Iterator[tuple[str, float, "Series"]]:
        x = self.data.x
        if not self.is_power or x.size < 8:
            return
        ends = np.geomspace(x[0], x[-1], 2 * SCAN_STEPS + 2)
        nearest = np.abs(np.log(x[:, None] / ends)).argmin(axis=0)
        for first in (i for i in np.unique(nearest[:SCAN_STEPS]) if x.size - i >= 5):
            yield "lowest", x[first], replace(self, data=self.data.kept(x >= x[first]))
        for last in (i for i in np.unique(nearest[-SCAN_STEPS:]) if i >= 4):
            yield "highest", x[last], replace(self, data=self.data.kept(x <= x[last]))


class Rival(NamedTuple):
    """A likely cause of a misfit, as the model that allows for it.

    Args:
        warning: What to say if it fits much better. It may name its parameters, as ``{noise}``.
        freed: Parameters to fit besides the usual ones.
        parts: The same data under other curves, if the curves differ.
        share: How much of a misfit it must remove to be named, if it does not remove all.
    """

    warning: str
    freed: tuple[str, ...] = ()
    parts: Sequence[Observations] | None = None
    share: float = 0.9


@dataclass(frozen=True)
class Model:
    """All that a kind of fit hands to the inference.

    Args:
        parts: The data with their curves.
        fitted: The parameters to vary.
        constants: The values of all others that the curves need.
        own: Parameters whose unit or range is not the one in ``PARAMETERS``.
        notes: Warnings from reading and preparing the data.
        inferred: What was worked out in reading them, in phrases for the summary.
        if_sound: Warnings that hold only if the fit is good and no rival is better.
        rivals: Likely causes of a misfit.
        details: Fields for the summary that only this kind has.
        cautions: Gives warnings that depend on the fitted values.
        guesses: Ranges in which to start the search, if not all over the parameters' bounds.
        good_fits: Their coordinates, if a rough search has found some for the last one to refine.
        ridge: Whether only κη² can be fitted, so that η is held at the paper's value.
        model_errors: Gives [datum, source]: the shift of ln(model) by one standard error of each
            independent source, for a model that has errors of its own.
        alternatives: Other constants to rank by Akaike's criterion, under their names.
        subranges: Masks of the data that should give the same κ as all do, under their names.
    """

    parts: Sequence[Observations]
    fitted: list[str]
    constants: dict[str, float]
    own: Mapping[str, Parameter] = field(default_factory=dict)
    notes: Sequence[str] = ()
    inferred: Sequence[str] = ()
    if_sound: Sequence[str] = ()
    rivals: Sequence[Rival] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    cautions: Callable[[Values], list[str]] = lambda _: []
    guesses: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    good_fits: Sequence[np.ndarray] = ()
    ridge: bool = False
    model_errors: Callable[[Values], np.ndarray] | None = None
    alternatives: Mapping[str, dict[str, float]] = field(default_factory=dict)
    subranges: Mapping[str, np.ndarray] = field(default_factory=dict)

    def parameter(self, name: str) -> Parameter:
        """A parameter's unit and range."""
        return self.own.get(name) or PARAMETERS[name]

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter's value, where the fitted ones have these coordinates."""
        pairs = zip(self.fitted, point, strict=True)
        return self.constants | {name: float(self.parameter(name).value(x)) for name, x in pairs}

    def holding(self, values: Values) -> "Model":
        """The model with these parameters held."""
        fitted = [name for name in self.fitted if name not in values]
        return replace(self, fitted=fitted, constants={**self.constants, **values})

    def with_fixed(self, options: Options) -> "Model":
        """The model with the parameters held that the user fixes."""
        known = [name for name in {*self.fitted, *self.constants} if name not in BY_FLAG]
        fixed = {}
        for name, given in options.fix.items():
            if name not in known:
                listed = ", ".join(sorted(known))
                raise SettingError("fix", f"no parameter '{name[:40]}'; there are {listed}")
            parameter = self.parameter(name)
            try:
                fixed[name] = to_number(given, parameter.unit, options.temperature)
            except ValueError as error:
                raise SettingError("fix", f"{name}: {error}") from None
            low = min(parameter.low, 0) if name in ("tension", "confinement") else parameter.low
            if not low <= fixed[name] <= parameter.high:
                limits = f"{low:g} to {parameter.high:g} {parameter.unit}"
                raise SettingError("fix", f"{name}: must lie in {limits}")
        return self.holding(fixed)


def require_enough_points(model: Model, table: str) -> None:
    """Refuse a table that is too short. Without error bars, one point more gives the scatter."""
    tables = [part.data for part in model.parts if isinstance(part, Series)]
    if not tables:
        return
    points = sum(data.x.size for data in tables)
    if points < max(len(model.fitted) + (tables[0].error is None), 1):
        raise InputError(
            f"{table}: {points} usable points cannot fit {len(model.fitted)} parameters"
        )
    if any(data.error is not None and not data.error.all() for data in tables):
        raise InputError(f"{table}: an error is zero. To fit without, pass --error none")
