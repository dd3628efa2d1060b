"""One case: every parameter of a simulation, in kT, µm and s. The defaults are the paper's."""

import hashlib
import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..config.reader import Document, merge, read_document
from ..config.schema import Section, SettingError, Unit, Whole, choice, validate
from ..config.units import ROOM_TEMPERATURE
from .lattice import LATTICES, Graph, Lattice, lattice_graph

LatticeName = Annotated[
    Literal["hexagonal", "square"], choice(hex="hexagonal", triangular="hexagonal")
]
Share = Annotated[float, Field(ge=0, le=1), Unit()]
Rate = Annotated[float, Field(ge=0, le=1e9), Unit("1/s")]
Temperature = Annotated[float, Field(gt=0), Unit("K")]
Count = Annotated[int, Field(ge=2, le=1_000_000), Whole]


class Membrane(Section):
    """The bilayer and the fluid around it."""

    kappa: Annotated[float, Field(ge=1e-3, le=1e6), Unit("kT")] = 4.8
    viscosity: Annotated[float, Field(ge=1e-6, le=1e9), Unit("kT s/µm³")] = 1.5
    tension: Annotated[float, Field(ge=0, le=1e9), Unit("kT/µm²")] = 0.0


class Material(Section):
    """What the net is made of."""

    spacing: Annotated[float, Field(ge=1e-3, le=1e3), Unit("µm")] = 0.112
    spring: Annotated[float, Field(ge=0, le=1e9), Unit("kT/µm²")] = 750.0
    diffusion: Annotated[float, Field(ge=0, le=1e6), Unit("µm²/s")] = 0.53


class Layout(Section):
    """A lattice in a box."""

    lattice: LatticeName = "hexagonal"
    columns: Count = 8
    rows: Count = 12
    row_pitch: Annotated[float, Field(ge=0.01, le=100), Unit()] = math.sqrt(3) / 2

    @model_validator(mode="before")
    @classmethod
    def _lattice_defaults(cls, data: Any) -> Any:
        name = str(data.get("lattice", "")).strip().lower() if isinstance(data, dict) else ""
        if name not in LATTICES:
            return data
        return {"rows": LATTICES[name].rows, "row_pitch": LATTICES[name].row_pitch, **data}

    @model_validator(mode="after")
    def _rows_wrap(self) -> Self:
        if self.kind.stagger and self.rows % 2:
            raise SettingError(
                "rows", f"must be even for a {self.lattice} lattice to wrap around, not {self.rows}"
            )
        return self

    @property
    def kind(self) -> Lattice:
        return LATTICES[self.lattice]

    @property
    def anchors(self) -> int:
        return self.columns * self.rows


class Network(Material, Layout):
    """The anchors and the springs between them."""

    @property
    def box(self) -> tuple[float, float]:
        """(Lx, Ly) in µm."""
        return self.columns * self.spacing, self.rows * self.row_pitch * self.spacing

    @property
    def area(self) -> float:
        return self.box[0] * self.box[1]

    def graph(self) -> Graph:
        return lattice_graph(self.kind, self.columns, self.rows, self.box)


class Links(Section):
    """How links break and reform."""

    p: Share = 1.0
    k_d: Rate = 0.0
    weak: Share = 0.0

    @property
    def mixed(self) -> bool:
        """Whether both intact and broken links occur."""
        return 0 < self.p < 1

    @property
    def switching(self) -> bool:
        return self.mixed and self.k_d > 0

    @property
    def rate(self) -> float:
        """k_c + k_d = 1/τ_cd, in 1/s; zero for links that never switch."""
        return self.k_d / (1 - self.p) if self.switching else 0.0


class Sampling(Section):
    """How long and how finely to sample. ``None`` leaves the choice to the program."""

    seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = 1
    tension_error: Annotated[float, Field(gt=0), Unit("kT/µm²")] = 5.0
    rms_error: Annotated[float | None, Field(gt=0), Unit()] = None
    min_steps: Annotated[int | None, Field(ge=1, le=10**15), Whole] = None
    max_steps: Annotated[int | None, Field(ge=1, le=10**15), Whole] = None
    replicas: Annotated[int | None, Field(ge=4, le=100_000), Whole] = None
    realizations: Annotated[int | None, Field(ge=4, le=100_000), Whole] = None
    time_step: Annotated[float | None, Field(ge=1e-15), Unit("s")] = None
    warmup: Annotated[float | None, Field(ge=0, le=1e9), Unit("s")] = None
    warmup_sweeps: Annotated[int | None, Field(ge=0, le=10**9), Whole] = None
    grid: tuple[Count, Count] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.replicas and self.realizations:
            raise SettingError("realizations", "sets the replicas too: give only one of the two")
        if self.min_steps and self.max_steps and self.min_steps > self.max_steps:
            raise SettingError("min_steps", "is larger than max_steps")
        return self


# These say when to stop. Changing them extends a run; changing anything else makes a new one.
GOALS = {"tension_error", "rms_error", "min_steps", "max_steps"}


class Record(Section):
    """What to keep besides the spectrum."""

    lags: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    heights: Annotated[int, Field(ge=0, le=10**7), Whole] = 0
    lag_time: Annotated[float | None, Field(gt=0, le=1e9), Unit("s")] = None
    modes: Annotated[int, Field(ge=1, le=1_000_000), Whole] = 8


class Case(Section):
    """A validated, immutable case. Make one with :func:`load_case`."""

    method: Annotated[Literal["fsbd", "fmc"], choice()] = "fsbd"
    scheme: Annotated[Literal["fast", "paper"], choice()] = "fast"
    temperature: Temperature = ROOM_TEMPERATURE
    membrane: Membrane = Field(default_factory=Membrane)
    network: Network = Field(default_factory=Network)
    links: Links = Field(default_factory=Links)
    sampling: Sampling = Field(default_factory=Sampling)
    record: Record = Field(default_factory=Record)

    @model_validator(mode="after")
    def _method_fits(self) -> Self:
        if self.method == "fsbd":
            if self.sampling.warmup_sweeps is not None:
                raise SettingError("sampling.warmup_sweeps", "is for fmc; fsbd takes warmup")
            return self
        if self.links.k_d > 0:
            raise SettingError(
                "links.k_d", "method fmc needs frozen links: set k_d to 0, or use method fsbd"
            )
        for key, given in [
            ("sampling.time_step", self.sampling.time_step is not None),
            ("sampling.warmup", self.sampling.warmup is not None),
            ("record.lags", self.record.lags > 0),
            ("record.heights", self.record.heights > 0),
        ]:
            if given:
                raise SettingError(key, "method fmc has no time: remove it, or use method fsbd")
        return self

    @property
    def free(self) -> bool:
        """Whether no spring ever acts."""
        return self.network.spring == 0 or self.links.p == self.links.weak == 0

    @property
    def mobile(self) -> bool:
        """Whether springs can move the anchors."""
        return self.network.diffusion > 0 and not self.free

    def changed(self, **sections: Any) -> "Case":
        """A copy with some settings changed: ``case.changed(links={"p": 0.5})``."""
        return load_case(merge(self.model_dump(), sections))

    def settings(self) -> dict[str, Any]:
        """Every setting under its dotted key."""
        flat = {}
        for name, value in self.model_dump(mode="json").items():
            if isinstance(value, dict):
                flat.update({f"{name}.{key}": item for key, item in value.items()})
            else:
                flat[name] = value
        return flat

    def identity(self) -> dict[str, Any]:
        """The settings that decide the trajectory, where they differ from the defaults.

        Leaving defaults out keeps seeds and file names when a release adds a setting.
        """
        defaults = Case().settings()
        ignored = {"temperature", *(f"sampling.{goal}" for goal in GOALS)}
        return {k: v for k, v in self.settings().items() if k not in ignored and v != defaults[k]}

    def digest(self) -> str:
        """A fingerprint of :meth:`identity`."""
        return hashlib.sha256(json.dumps(self.identity(), sort_keys=True).encode()).hexdigest()


CaseSource = Case | Mapping[str, Any] | str | PathLike[str]


def as_document(source: CaseSource) -> Document:
    """The settings of a case, however it was given."""
    if isinstance(source, Case):
        return Document(source.model_dump())
    return Document(dict(source)) if isinstance(source, Mapping) else read_document(Path(source))


def load_case(source: CaseSource) -> Case:
    """Validate a case from a YAML file or a nested mapping. Raises ``InputError``."""
    return validate(Case, as_document(source))
