"""The workflow's configuration. config/README.md lists the keys."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ..config.reader import merge
from ..config.schema import Listed, Section, SettingError, Unit, Whole
from ..config.units import ROOM_TEMPERATURE
from ..fitting.options import Options
from ..fitting.readers.columns import Text
from ..model.case import Case, Membrane, Sampling, Temperature, load_case
from ..model.links import Chain, Rate, Share
from ..model.network import Layout, Material
from .samples import OWN_CURVES, PATH, Sample, read_samples

MAX_POINTS = 20_000
PAPER_BOXES = {
    "square": {"lattice": "square"},
    "hexagonal": {"lattice": "hexagonal", "row_pitch": 0.875},
}

# The order of a sweep, and repeats in it, mean nothing.
Sorted = AfterValidator(lambda values: tuple(sorted(set(values))))
Name = Annotated[str | None, Field(pattern=r"^\w[\w.,:@-]*$", coerce_numbers_to_str=True)]
FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
Error = Annotated[float, Field(gt=0, le=1), Unit()]


class Cell(Section):
    """The paper's fit to the ATP and viscosity experiments."""

    length: Annotated[float, Field(ge=0.5, le=100), Unit("µm")] = 7.0
    tension: Annotated[float, Field(gt=0, le=1e9), Unit("kT/µm²")] = 150.0
    n_c_slow: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 0.5
    n_c_fast: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 0.22
    atp: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 1.2
    tau_cd: Annotated[float, Field(ge=1e-6, le=1e6), Unit("s")] = 0.5


class Overlays(Section):
    """The user's tables of measured points, to draw over the model."""

    spectrum: str | None = None
    atp: str | None = None
    viscosity: str | None = None


class NamedFit(Options):
    """One measurement to fit. Its name goes into file names."""

    name: FileName


class Sweep(Section):
    """Every combination of the values in ``vary``, on the study's model as ``case`` changes it."""

    name: FileName
    vary: Annotated[
        dict[str, Annotated[list[Any], Field(min_length=1), Listed]], Field(min_length=1)
    ]
    case: dict[str, Any] = Field(default_factory=dict)
    reference: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        for key in (key for key in self.vary if key.count(".") != 1):
            raise SettingError("vary", f"'{key[:40]}' must be a dotted key, like membrane.kappa")
        if (points := math.prod(map(len, self.vary.values()))) > MAX_POINTS:
            raise SettingError("vary", f"the sweep has {points} points; the limit is {MAX_POINTS}")
        return self


class Slurm(Section):
    """Where jobs go under the Slurm profile."""

    account: Name = None
    partition: Name = None
    nodes: Annotated[int | None, Field(ge=1, le=100_000), Whole] = None
    max_minutes: Annotated[int, Field(ge=1, le=10**6), Whole] = 720


class Launch(Section):
    """How jobs start. Nothing here changes a result."""

    ranks: Annotated[int | None, Field(ge=1, le=100_000), Whole] = None
    launcher: str | None = None
    slurm: Slurm = Field(default_factory=Slurm)


def _box_key(box: Layout) -> tuple[str, int, int, str]:
    """What tells a box from the others in a table."""
    return box.lattice, box.columns, box.rows, box.name


class Study(Launch):
    """A validated workflow configuration."""

    output: str = "results"
    temperature: Temperature = ROOM_TEMPERATURE
    membrane: Membrane = Field(default_factory=Membrane)
    network: Material = Field(default_factory=Material)
    links: Chain = Field(default_factory=Chain)
    sampling: Sampling = Field(default_factory=Sampling)

    boxes: Annotated[tuple[Layout, ...], Field(min_length=1), Listed]
    p: Annotated[tuple[Share, ...], Listed, Sorted] = ()
    k_d: Annotated[tuple[Rate, ...], Listed, Sorted] = ()
    frozen_scales: Annotated[
        tuple[Annotated[int, Field(ge=1, le=1000), Whole], ...], Listed, Sorted
    ] = (1, 2)
    relative_error: Error = 0.0015

    figures: Annotated[tuple[str, ...], Listed, Sorted] = ("all",)
    cell: Cell = Field(default_factory=Cell)
    overlays: Overlays = Field(default_factory=Overlays)
    fits: Annotated[tuple[NamedFit, ...], Field(max_length=1000), Listed] = ()
    sweeps: Annotated[tuple[Sweep, ...], Field(max_length=100), Listed] = ()
    atp_pair: Annotated[tuple[str, ...], Field(max_length=2), Listed] = ()
    samples: str | None = None
    sample_settings: dict[str, Any] = Field(default_factory=dict)
    samples_label: Text = None

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if "tension_error" in self.sampling.model_fields_set:
            raise SettingError("sampling.tension_error", "a study sets relative_error instead")
        if self.network.spring == 0:
            raise SettingError("network.spring", "must be above 0, since results are over σ(1)")
        paths = [
            ("output", self.output),
            ("samples", self.samples),
            *(("overlays", name) for _, name in self.overlays),
        ]
        for key, path in paths + [("fits", file) for fit in self.fits for file in fit.files]:
            if path is not None and not PATH.fullmatch(path):
                kind = "folder" if key == "output" else "file"
                raise SettingError(key, f"must name a {kind}, without {{}}, <> or a leading '-'")
        if len(set(map(_box_key, self.boxes))) < len(self.boxes):
            raise SettingError("boxes", "two have the same file, or lattice, columns and rows")
        for key in ("fits", "sweeps"):
            if len({one.name for one in getattr(self, key)}) < len(getattr(self, key)):
                raise SettingError(key, "two have the same name")
        for key in self.sample_settings.keys() - Options.model_fields.keys():
            raise SettingError(f"sample_settings.{key}", "is no setting of a fit")
        points = len(self.boxes) * (len(self.p) + 1) * (len(self.k_d) + len(self.frozen_scales))
        named = set(self.figures) - {"all"}
        if not points and not (self.samples or self.fits or self.sweeps or named):
            raise SettingError("k_d", "nothing to run: k_d and frozen_scales are both empty")
        if not (points and set(self.p) - {1}) and any(
            fit.curves == OWN_CURVES for fit in self.fits
        ):
            raise SettingError("p", f"a fit uses {OWN_CURVES}, but this study simulates no σ(p)")
        if points > MAX_POINTS:
            raise SettingError("p", f"the sweep has {points} points; the limit is {MAX_POINTS}")
        return self

    @cached_property
    def sheet(self) -> dict[str, Sample]:
        """The recordings that ``samples`` lists, by name."""
        return read_samples(self.samples, self.sample_settings)

    @property
    def lattices(self) -> list[str]:
        """The paper's two lattices, then any others of the study's boxes."""
        return list(dict.fromkeys([*PAPER_BOXES, *sorted(box.lattice for box in self.boxes)]))

    @property
    def lattice(self) -> str:
        """The lattice of the figures that show only one: the study's, if the paper lacks it."""
        own = sorted(box.lattice for box in self.boxes)
        return "hexagonal" if "hexagonal" in own else [*self.lattices[2:], "hexagonal"][0]

    def box(self, lattice: str) -> Layout:
        """The study's box of this lattice (the narrowest of several), or else the usual one."""
        paper = Layout.model_validate(PAPER_BOXES.get(lattice, {"lattice": lattice}))
        return next((box for box in self.boxes if box.lattice == lattice and not box.custom), paper)

    def shared(self, box: Layout | None, method: str) -> dict[str, Any]:
        """The settings of a case. What a method cannot feel is left out, and so reruns nothing."""
        unused = {"time_step", "warmup", "viscosity"} if method == "fmc" else {"warmup_sweeps"}
        if method == "fmc" and self.network.diffusion > 0:
            unused.add("diffusion")
        if box and (box.lattice != "hexagonal" or box.custom):
            unused |= {"defects", "defect_seed"}
        return {
            "method": method,
            "membrane": self.membrane.model_dump(exclude=unused),
            "network": self.network.model_dump(exclude=unused) | (dict(box) if box else {}),
            "links": self.links.model_dump(),
            "sampling": self.sampling.model_dump(exclude=unused),
        }

    def case(self, box: Layout, method: str = "fsbd", **changes: Any) -> Case:
        """The study's model in one box, with changes given section by section."""
        return load_case(merge(self.shared(box, method), changes))

    def canonical(self) -> str:
        """All that tables depend on, as JSON that does not change with spelling or order."""
        boxes = tuple(sorted(self.boxes, key=_box_key))
        left_out: Any = dict.fromkeys(Launch.model_fields, True) | {"sampling": {"tension_error"}}
        left_out["boxes"] = {index: {"custom"} for index, box in enumerate(boxes) if box.file}
        return self.model_copy(update={"boxes": boxes}).model_dump_json(exclude=left_out, indent=1)
