"""The settings of one fit. The command's flags, the API's keywords and the workflow share them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..config.schema import SettingError, Unit, Whole, choice
from ..config.units import ROOM_TEMPERATURE, to_number
from ..model.case import Temperature
from .columns import Reading, Text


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


ONLY_FOR = {
    "area": "spectrum psd",
    "confinement": "spectrum",
    "radius": "contour psd",
    "sides": "psd",
    **dict.fromkeys(["kinetics", "theory", "viscosity_table", "viscosity_atp"], "atp"),
}


class Options(Reading):
    """See docs/fitting.md."""

    kind: Annotated[Literal["atp", "spectrum", "contour", "psd"], choice()]
    table: str
    label: Text = None
    temperature: Temperature = ROOM_TEMPERATURE
    min: Text = None
    max: Text = None
    fix: dict[str, Any] = Field(default_factory=dict)
    posterior: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    seed: Annotated[int, Field(ge=0, lt=2**32), Whole] = 1
    bare_tension: Annotated[float, Field(ge=0), Unit("kT/µm²")] = 0.0

    area: Annotated[float | None, Field(gt=0), Unit("µm²")] = None
    confinement: bool = False
    radius: Annotated[float | None, Field(ge=0.01, le=1e4), Unit("µm")] = None
    sides: Annotated[Literal["one", "two"] | None, choice(**{"1": "one", "2": "two"})] = None
    kinetics: Annotated[Any, BeforeValidator(_kinetics)] = None
    theory: Annotated[Literal["ours", "paper"], choice()] = "ours"
    viscosity_table: str | None = None
    viscosity_atp: Annotated[float, Field(ge=0), Unit("mM")] = 1.2

    @model_validator(mode="before")
    @classmethod
    def _sides_as_text(cls, data: Any) -> Any:
        given = isinstance(data, dict) and isinstance(data.get("sides"), int)
        return data | {"sides": str(data["sides"])} if given else data

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.kind == "contour" and self.radius is None:
            raise SettingError("radius", "a contour fit needs the cell's radius, in µm")
        if self.theory == "paper" and self.kinetics not in (None, "slow", "fast"):
            raise SettingError("kinetics", "the paper has formulas for slow and fast links only")
        if 0 < self.posterior < 100:
            raise SettingError("posterior", "needs at least 100 steps")
        return self

    @property
    def unused(self) -> list[str]:
        """Settings that were given but belong to another kind."""
        changed = self.model_dump(exclude_defaults=True)
        return [key for key in changed if self.kind not in ONLY_FOR.get(key, self.kind).split()]

    @property
    def cell_area(self) -> float:
        """The membrane's area in µm²: infinite, unless an area or a radius is given."""
        return self.area or (4 * math.pi * self.radius**2 if self.radius else math.inf)

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(filter(None, [self.table, self.viscosity_table]))
