"""The workflow's configuration. config/README.md lists the keys."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..fitting.settings import Options
from ..model.case import Case, Membrane, Sampling, Temperature, load_case
from ..model.links import Chain, Rate, Share
from ..model.network import Layout, Material
from ..model.record import OwnFile
from ..settings.reader import merge
from ..settings.sections import Section, SettingError
from ..settings.values import ROOM_TEMPERATURE, LaidOver, Listed, Text, Unit, Whole

MAX_POINTS = 20_000
PATH = re.compile(r"(?![-\s])[^{}<>\x00-\x1f]{1,250}")  # Snakemake would expand {} and <>
OWN_CURVES = "tension.csv"  # as a fit's ``curves``, this is the study's own table
PAPER_BOXES = {
    "square": {"lattice": "square"},
    "hexagonal": {"lattice": "hexagonal", "row_pitch": 0.875},
}

# The order of a sweep, and repeats in it, mean nothing.
Sorted = AfterValidator(lambda values: tuple(sorted(set(values))))
Name = Annotated[str | None, Field(pattern=r"^\w[\w.,:@-]*$", coerce_numbers_to_str=True)]
FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
Scale = Annotated[int, Field(ge=1, le=1000), Whole]
Error = Annotated[float, Field(gt=0, le=1), Unit()]
Measure = Literal["flicker_tension", "shear_modulus", "atp_effect", "dissipation"]
Values = Annotated[list[Any], Field(min_length=1), Listed]


def _check_varied(vary: dict[str, list[Any]], cases: int = 1) -> None:
    if wrong := [key for key in vary if key.count(".") != 1 and key not in Case().settings()]:
        raise SettingError("vary", f"'{wrong[0][:40]}' must be a case's key, like membrane.kappa")
    if (points := math.prod(map(len, vary.values())) * cases) > MAX_POINTS:
        raise SettingError("vary", f"the sweep has {points} points; the limit is {MAX_POINTS}")


def with_own_curves(options: Options, output: str) -> Options:
    """A fit's settings, with ``curves: tension.csv`` pointing into the study's folder."""
    if options.curves != OWN_CURVES:
        return options
    return options.model_copy(update={"curves": f"{output.rstrip('/')}/{OWN_CURVES}"})


class Cell(Section):
    """The paper's fit to the ATP and viscosity experiments."""

    length: Annotated[float, Field(ge=0.5, le=100), Unit("µm")] = 7.0
    """The side of the square patch of membrane that stands for the cell."""
    tension: Annotated[float, Field(gt=0, le=1e9), Unit("kT/µm²")] = 150.0
    """The bare tension of that patch."""
    n_c_slow: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 0.5
    """The ATP concentration n_c of the fit with slow links. At the concentration n, the share of
    intact links is p = n_c/(n_c + 2n)."""
    n_c_fast: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 0.22
    """The ATP concentration n_c of the fit with fast links."""
    atp: Annotated[float, Field(gt=0, le=1e3), Unit("mM")] = 1.2
    """The ATP concentration in the series of viscosities."""
    tau_cd: Annotated[float, Field(ge=1e-6, le=1e6), Unit("s")] = 0.5
    """The links' switching time τ_cd = 1/(k_c + k_d) in the series of viscosities."""
    radius: Annotated[float, Field(ge=1, le=100), Unit("µm")] = 4.0
    """The cell's radius, for the scorecard, and the figures of a curved patch or a whole cell."""


class Overlays(Section):
    """The user's tables of measured points, to draw over the model."""

    spectrum: str | None = None
    """A table with the columns ``k`` and ``relative``, which is the power of the mode with that
    wavenumber divided by a free membrane's."""
    atp: str | None = None
    """A table with the columns ``atp`` and ``relative``, which is the rms height divided by its
    value without ATP."""
    viscosity: str | None = None
    """A table with the columns ``viscosity`` and ``relative``, which is the rms height divided by
    its value at the lowest viscosity."""


class NamedFit(Options):
    """One measurement to fit."""

    name: FileName
    """The fit's name, of letters, digits, ``_`` and ``-``. Its figure is called ``fit_NAME``."""


class Sweep(Section):
    """Each of ``cases`` at every combination in ``vary``, over the study's model and ``case``."""

    name: FileName
    """The sweep's name, of letters, digits, ``_`` and ``-``. Its figure is called
    ``sweep_NAME``."""
    vary: dict[str, Values] = Field(default_factory=dict)
    """The settings to vary. Each entry is a case's key, such as ``membrane.kappa``,
    ``network.file`` or ``method``, with a list of values. Every combination is run, and the first
    key is the figure's x axis."""
    cases: Annotated[tuple[dict[str, Any], ...], Listed] = ()
    """A list of whole cases, for settings that change together. Each has the keys of a case that it
    changes, and perhaps a ``name`` for the table and the figure."""
    case: Annotated[dict[str, Any], LaidOver] = Field(default_factory=dict)
    """Settings of a case, which are laid over the study's model at every point of this sweep."""
    reference: Annotated[dict[str, Any], LaidOver] = Field(default_factory=dict)
    """A further change of the case. Each point is run with this change too, and is also reported as
    a ratio to that run."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not (self.vary or self.cases):
            raise SettingError("vary", "is required, unless the sweep lists its cases")
        _check_varied(self.vary, len(self.cases) or 1)
        names = [str(one.get("name", number)) for number, one in enumerate(self.cases, 1)]
        if len(set(names)) < len(names):
            raise SettingError("cases", "two have the same name")
        return self


class Rival(Section):
    """A net for the scorecard. See ``rbc-mpi manual mechanics``."""

    name: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,60}$", coerce_numbers_to_str=True)]
    """What the scorecard calls it."""
    case: Annotated[dict[str, Any], LaidOver] = Field(default_factory=dict)
    """Its settings with ATP, as in a case. They are laid over a case's defaults, and not over the
    study's model. The scorecard chooses the boxes, on a sphere of ``cell.radius``."""
    vary: dict[str, Values] = Field(default_factory=dict)
    """Settings to search, each a case's key with a list of values. Every combination gets a row of
    the table."""
    fitted: Annotated[tuple[Measure, ...], Listed] = ()
    """The measurements for which its parameters were chosen, among ``flicker_tension``,
    ``shear_modulus``, ``atp_effect`` and ``dissipation``. The rest count as predicted."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        _check_varied(self.vary)
        network = self.case.get("network")
        if "geodesic" in str([network, self.vary.get("network.lattice")]).lower():
            raise SettingError("case", "network.lattice: the figure cell_curves wraps it by itself")
        for key in ("columns", "custom", "file", "rows"):
            if f"network.{key}" in self.vary or (isinstance(network, dict) and key in network):
                cause = "a rival is a lattice, whose boxes the scorecard sets"
                raise SettingError("case", f"network.{key}: {cause}")
        return self


class Slurm(Section):
    """Where jobs go under the Slurm profile."""

    account: Name = None
    """The account that the jobs are charged to."""
    partition: Name = None
    """The partition that the jobs are submitted to."""
    nodes: Annotated[int | None, Field(ge=1, le=100_000), Whole] = None
    """Spread each MPI job over this many nodes. If it is not set, Slurm chooses."""
    max_minutes: Annotated[int, Field(ge=1, le=10**6), Whole] = 720
    """The longest time that any submission asks for, in minutes."""


class Launch(Section):
    """How jobs start. Nothing here changes a result."""

    ranks: Annotated[int | None, Field(ge=1, le=100_000), Whole] = None
    """The number of MPI ranks for each simulation. If it is not set or is ``auto``, only jobs that
    are long enough to gain from it are split. A job never gets more ranks than it has replicas,
    nor, on one machine, more than there are cores."""
    launcher: str | None = None
    """The command that starts an MPI job, with its options. ``-n RANKS`` is added to it. If it is
    not set, it is ``mpiexec``, or under Slurm ``srun --mpi=pmi2`` (``pmix`` for Open MPI 5). On
    Linux, local jobs that need only one rank then start without it."""
    slurm: Slurm = Field(default_factory=Slurm)
    """These keys say where jobs go under the Slurm profile. See ``rbc-mpi manual clusters``."""


def _box_key(box: Layout) -> tuple[str, int, int, str]:
    """What tells a box from the others in a table."""
    return box.lattice, box.columns, box.rows, box.name


class Study(Launch):
    """A validated workflow configuration."""

    output: str = "results"
    """The folder that the workflow fills."""
    temperature: Temperature = ROOM_TEMPERATURE
    """The temperature, which converts values in SI units to kT, as in a case."""
    membrane: Membrane = Field(default_factory=Membrane)
    """The bilayer and the fluid of every run, with the same keys as in a case. See
    ``rbc-mpi manual cases``."""
    network: Material = Field(default_factory=Material)
    """What the net of every run is made of. It takes a case's ``spacing``, ``spring``,
    ``diffusion``, ``defects`` and ``defect_seed``. Defects go into hexagonal boxes only."""
    links: Chain = Field(default_factory=Chain)
    """The links of every run. It takes all the keys that it takes in a case but ``p`` and ``k_d``,
    which a study lists at the top level."""
    sampling: Sampling = Field(default_factory=Sampling)
    """How every run is sampled, with the same keys as in a case. The exceptions are ``paired``, and
    ``tension_error``, whose place ``relative_error`` takes."""
    observables: OwnFile = None
    """A Python file of your own, whose function ``measure`` gives more numbers to average in every
    run. They are columns of provenance.csv and of the sweeps' tables. See
    ``rbc-mpi manual extending``."""

    boxes: Annotated[tuple[Layout, ...], Field(min_length=1), Listed] = Field(
        default_factory=lambda: tuple(map(Layout.model_validate, PAPER_BOXES.values()))
    )
    """The nets in which σ(p), the tension against the share of intact links, is simulated. Each
    entry has a ``lattice``, ``columns``, ``rows`` and ``row_pitch``, as a case's ``network`` has.
    Or it has a network ``file`` or a ``custom`` graph, which ``frozen_scales`` does not enlarge. If
    it is not set, the paper's two boxes are used."""
    p: Annotated[tuple[Share, ...], Listed, Sorted] = ()
    """The shares of intact links to simulate. 1 is always added, because the results are divided by
    the intact net's tension σ(1)."""
    k_d: Annotated[tuple[Rate, ...], Listed, Sorted] = ()
    """The breaking rates at which FSBD simulates each p. A rate of 0 runs FSBD over frozen
    networks."""
    frozen_scales: Annotated[tuple[Scale, ...], Listed, Sorted] = (1, 2)
    """For each of these factors, FMC simulates each p over frozen networks, in each box enlarged by
    that factor along both x and y."""
    relative_error: Error = 0.0015
    """The standard error to reach on σ(p), as a share of the net's σ(1), which is estimated
    beforehand. A run that misses it warns. The other figures' errors shrink with it. If you set it
    much below its default, set ``sampling.tension_bias`` too."""

    figures: Annotated[tuple[str, ...], Listed, Sorted] = ("all",)
    """The figures to make besides those of σ(p): ``all``, or a list of the names in
    results/README.md. The table ``verdicts`` counts as a figure."""
    cell: Cell = Field(default_factory=Cell)
    """These keys describe the cell in the ATP and viscosity figures. Their defaults are the paper's
    fit."""
    overlays: Overlays = Field(default_factory=Overlays)
    """These keys name your own tables of measured points, to draw over the model."""
    fits: Annotated[tuple[NamedFit, ...], Field(max_length=1000), Listed] = ()
    """The measurements to fit. Each entry has a ``name``, a ``kind``, its file as ``table``,
    perhaps a ``label``, and any flags of ``rbc-mpi fit``, spelt with underscores. ``curves:
    tension.csv`` fits through this study's own σ(p). See ``rbc-mpi manual fitting``."""
    sweeps: Annotated[tuple[Sweep, ...], Field(max_length=100), Listed] = ()
    """Sweeps of any settings, or of whole cases. Each makes a figure and a table."""
    rivals: Annotated[tuple[Rival, ...], Field(max_length=100), Listed] = ()
    """The nets that the figures ``scorecard`` and ``cell_curves`` set against red cells."""
    atp_pair: Annotated[tuple[str, ...], Field(max_length=2), Listed] = ()
    """The names of two ``psd`` fits that fix no parameter, the first with ATP and the second
    without. The workflow compares their difference with the model's."""
    samples: str | None = None
    """A sheet with a row for each recording. The workflow fits each, and compares their conditions.
    ``synthetic_cells.yaml`` is a worked example. See ``rbc-mpi manual cells``."""
    sample_settings: dict[str, Any] = Field(default_factory=dict)
    """Flags of ``rbc-mpi fit``, spelt with underscores, for every row of that sheet. A row's own
    cells outrank them."""
    samples_label: Text = None
    """The title of the figure that compares the sheet's conditions."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if "tension_error" in self.sampling.model_fields_set:
            raise SettingError("sampling.tension_error", "a study sets relative_error instead")
        if self.network.spring == 0:
            raise SettingError("network.spring", "must be above 0, since results are over σ(1)")
        paths = [("output", self.output), ("samples", self.samples)]
        paths += [("overlays", name) for _, name in self.overlays]
        for key, path in paths + [("fits", file) for fit in self.fits for file in fit.files]:
            if path is not None and not PATH.fullmatch(path):
                kind = "folder" if key == "output" else "file"
                raise SettingError(key, f"must name a {kind}, without {{}}, <> or a leading '-'")
        if any(box.closed for box in self.boxes):
            raise SettingError("boxes", "σ(p) is for patches. A closed cell belongs in 'sweeps'")
        if len(set(map(_box_key, self.boxes))) < len(self.boxes):
            raise SettingError("boxes", "two have the same file, or lattice, columns and rows")
        for key in ("fits", "sweeps", "rivals"):
            if len({one.name for one in getattr(self, key)}) < len(getattr(self, key)):
                raise SettingError(key, "two have the same name")
        if unknown := [key for key in self.sample_settings if key not in Options.model_fields]:
            raise SettingError(f"sample_settings.{unknown[0]}", "is no setting of a fit")
        points = len(self.boxes) * (len(self.p) + 1) * (len(self.k_d) + len(self.frozen_scales))
        named = set(self.figures) - {"all"}
        if not points and not (self.samples or self.fits or self.sweeps or named):
            raise SettingError("k_d", "nothing to run: k_d and frozen_scales are both empty")
        uses_own_curves = any(fit.curves == OWN_CURVES for fit in self.fits)
        if uses_own_curves and not (points and set(self.p) - {1}):
            raise SettingError("p", f"a fit uses {OWN_CURVES}, but this study simulates no σ(p)")
        if points > MAX_POINTS:
            raise SettingError("p", f"the sweep has {points} points; the limit is {MAX_POINTS}")
        return self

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
        unused = (
            {"time_step", "warmup", "viscosity", "outside_viscosity"}
            if method == "fmc"
            else {"warmup_sweeps"}
        )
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
            "record": {"observables": self.observables},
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
