"""The workflow's configuration. config/README.md lists the keys."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ..config.reader import merge
from ..config.schema import Listed, Section, SettingError, Unit, Whole
from ..config.units import ROOM_TEMPERATURE
from ..model.case import (
    Case,
    Layout,
    Material,
    Membrane,
    Rate,
    Sampling,
    Share,
    Temperature,
    load_case,
)

MAX_POINTS = 20_000

# The order of a sweep, and repeats in it, mean nothing.
Sorted = AfterValidator(lambda values: tuple(sorted(set(values))))
Error = Annotated[float, Field(gt=0, le=1), Unit()]


class SharedLinks(Section):
    """The links' settings that are not swept."""

    weak: Share = 0.0


class Launch(Section):
    """How jobs start. Nothing here changes a result."""

    ranks: Annotated[int | None, Field(ge=1, le=100_000), Whole] = None
    launcher: str | None = None


class Study(Launch):
    """A validated workflow configuration."""

    output: str = "results"
    temperature: Temperature = ROOM_TEMPERATURE
    membrane: Membrane = Field(default_factory=Membrane)
    network: Material = Field(default_factory=Material)
    links: SharedLinks = Field(default_factory=SharedLinks)
    sampling: Sampling = Field(default_factory=Sampling)

    boxes: Annotated[tuple[Layout, ...], Field(min_length=1), Listed]
    p: Annotated[tuple[Share, ...], Listed, Sorted] = ()
    k_d: Annotated[tuple[Rate, ...], Listed, Sorted] = ()
    frozen_scales: Annotated[
        tuple[Annotated[int, Field(ge=1, le=1000), Whole], ...], Listed, Sorted
    ] = (1, 2)
    relative_error: Error = 0.002

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if "tension_error" in self.sampling.model_fields_set:
            raise SettingError("sampling.tension_error", "a study sets relative_error instead")
        if self.network.spring == 0:
            raise SettingError("network.spring", "must be above 0, since results are over σ(1)")
        if not self.output.strip() or set(self.output) & set("{}\n"):
            raise SettingError("output", "must name a folder, without braces or line breaks")
        if len({(box.lattice, box.columns, box.rows) for box in self.boxes}) < len(self.boxes):
            raise SettingError("boxes", "two have the same lattice, columns and rows")
        points = len(self.boxes) * (len(self.p) + 1) * (len(self.k_d) + len(self.frozen_scales))
        if not points:
            raise SettingError("k_d", "nothing to run: k_d and frozen_scales are both empty")
        if points > MAX_POINTS:
            raise SettingError("p", f"the sweep has {points} points; the limit is {MAX_POINTS}")
        return self

    def case(self, box: Layout, method: str = "fsbd", **changes: Any) -> Case:
        """The study's model in one box, with changes given section by section."""
        unused = {"time_step", "warmup"} if method == "fmc" else {"warmup_sweeps"}
        shared = {
            "method": method,
            "membrane": self.membrane.model_dump(),
            "network": self.network.model_dump() | box.model_dump(),
            "links": self.links.model_dump(),
            "sampling": self.sampling.model_dump(exclude=unused),
        }
        return load_case(merge(shared, changes))

    def canonical(self) -> str:
        """All that tables depend on, as JSON that does not change with spelling or order."""
        boxes = tuple(sorted(self.boxes, key=lambda box: (box.lattice, box.columns, box.rows)))
        left_out: Any = dict.fromkeys(Launch.model_fields, True) | {"sampling": {"tension_error"}}
        return self.model_copy(update={"boxes": boxes}).model_dump_json(exclude=left_out, indent=1)
