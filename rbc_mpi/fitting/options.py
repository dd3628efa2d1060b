"""The settings of one fit. The command's flags, the API's keywords and the workflow share them."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..config.schema import SettingError, Unit, Whole, choice
from ..config.units import ROOM_TEMPERATURE, to_number
from ..model.case import Temperature
from .kind import KINDS, kind_named
from .ranges import SeveralRanges, range_in
from .readers.columns import Reading, Text


def _kinetics(value: Any) -> Any:
    if value is None or (word := str(value).strip().lower()) in ("slow", "fast", "fit"):
        return value and word
    try:
        time = to_number(value, "s")
    except ValueError as error:
        raise ValueError(f"must be slow, fast, fit or a time τ_cd ({error})") from None
    if not 1e-9 <= time <= 1e9:
        raise ValueError("a time τ_cd must lie between 1e-9 and 1e9 s")
    return time


def _known_kind(value: Any) -> str:
    if (word := str(value).strip().lower()) not in KINDS:
        raise ValueError(f"must be one of {', '.join(KINDS)}; not '{word[:40]}'")
    return word


def _in_hertz(value: Any) -> Any:
    """Cameras' names for the hertz."""
    return re.sub(r"(?i)(fps|frames?\s*/\s*s)$", "Hz", value) if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Convention = Literal["complex", "relative", "cubic", "cosine", "relative-cosine"]
FOR_EVERY_KIND = (
    *("kind", "table", "name", "label", "temperature", "min", "max", "fix", "posterior", "seed"),
    *("bare_tension", "curves", "curve", "y_unit", "sheet", "decimal"),
)


class Options(Reading):
    """See docs/fitting.md and docs/recordings.md. Each kind says which settings it uses."""

    kind: Annotated[str, BeforeValidator(_known_kind)]
    table: str
    label: Text = None
    temperature: Temperature = ROOM_TEMPERATURE
    fix: dict[str, Any] = Field(default_factory=dict)
    posterior: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    seed: Annotated[int, Field(ge=0, lt=2**32), Whole] = 1

    # Which data to fit.
    cell: Text = None
    axes: Annotated[Literal["frames-first", "angles-first"] | None, choice()] = None
    min: Text = None
    max: Text = None
    modes: Annotated[tuple[float, float] | None, range_in("")] = None
    exclude: Annotated[tuple[tuple[str, str], ...], Field(max_length=100), SeveralRanges] = ()

    # The membrane.
    geometry: Annotated[Literal["sphere", "plane"] | None, choice(flat="plane")] = None
    radius: Annotated[float | None, Field(ge=0.01, le=1e4), Unit("µm")] = None
    area: Annotated[float | None, Field(gt=0), Unit("µm²")] = None
    confinement: bool = False
    outside_viscosity: Annotated[float | None, Field(ge=1e-4, le=1e6), Unit("kT s/µm³")] = None

    # The instrument, and how its output was reduced to a table.
    frame_rate: Annotated[
        float | None, Field(ge=1e-6, le=1e12), Unit("Hz"), BeforeValidator(_in_hertz)
    ] = None
    exposure: Annotated[float | None, Field(ge=0, le=1e6), Unit("s")] = None
    pixel_size: Annotated[float | None, Field(ge=1e-6, le=1e3), Unit("µm")] = None
    noise: Text = None
    blur: Text = None
    low_pass: Text = None
    filter: Annotated[
        Literal["rc", "butterworth-2", "butterworth-4", "smoothing"] | None, choice()
    ] = None
    averages: Annotated[float | None, Field(ge=0.5, le=1e12), Unit()] = None
    convention: Annotated[Convention | None, choice()] = None
    sides: Annotated[
        Literal["one", "two"] | None, choice(**{"1": "one", "2": "two"}), BeforeValidator(_as_text)
    ] = None
    band: Annotated[tuple[float, float] | None, range_in("Hz")] = None
    spot: Annotated[float | None, Field(gt=0, le=1e4), Unit("µm²")] = None

    # The net.
    bare_tension: Annotated[float, Field(ge=0), Unit("kT/µm²")] = 0.0
    curves: str | None = None
    curve: dict[str, Any] = Field(default_factory=dict)
    kinetics: Annotated[Any, BeforeValidator(_kinetics)] = None
    theory: Annotated[Literal["ours", "paper"], choice()] = "ours"
    viscosity_table: str | None = None
    viscosity_atp: Annotated[float, Field(ge=0), Unit("mM")] = 1.2

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if 0 < self.posterior < 100:
            raise SettingError("posterior", "needs at least 100 steps")
        if self.curve and not self.curves:
            raise SettingError("curve", "chooses among curves, and none are given")
        if self.filter and self.low_pass is None:
            raise SettingError("filter", "is the shape of a low-pass filter, and none is given")
        if self.frame_rate and (self.exposure or 0) * self.frame_rate > 1.02:  # both are rounded
            raise SettingError(
                "exposure",
                f"{self.exposure:g} s is longer than the {1 / self.frame_rate:.3g} s from one "
                "frame to the next. A plain number is in seconds; you may write '0.8 ms'",
            )
        kind_named(self.kind).check(self)
        return self

    @property
    def unused(self) -> list[str]:
        """Settings that were given but belong to another kind."""
        used = {*FOR_EVERY_KIND, *kind_named(self.kind).USES}
        return [key for key in self.model_dump(exclude_defaults=True) if key not in used]

    @property
    def cell_area(self) -> float:
        """The membrane's area in µm²: infinite, unless an area or a radius is given."""
        return self.area or (4 * math.pi * self.radius**2 if self.radius else math.inf)

    @property
    def files(self) -> tuple[str, ...]:
        """Every file that the fit reads."""
        return tuple(filter(None, [self.table, self.viscosity_table, self.curves]))
