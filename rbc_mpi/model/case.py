"""One case: every parameter of a simulation, in kT, µm and s. The defaults are the paper's."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from ..errors import InputError
from ..settings.reader import Document, merge, read_document
from ..settings.sections import (
    Section,
    SettingError,
    WithKeysInHelp,
    how_to_clear,
    keys,
    section_in,
    validate,
)
from ..settings.values import ROOM_TEMPERATURE, Unit, Whole, choice
from .links import LEAST_WEAK, Links
from .network import Count, Layout, Network
from .patch import CLOSED, LATTICES
from .rate_laws import RATE_LAWS
from .record import RecordSettings


def _in_kelvin(temperature: float) -> float:
    if not 150 <= temperature <= 1000:
        raise ValueError(f"{temperature:g} K is no membrane's temperature; Celsius reads '37 degC'")
    return temperature


Temperature = Annotated[float, Unit("K"), AfterValidator(_in_kelvin)]


class Membrane(Section):
    """The bilayer and the fluid around it."""

    kappa: Annotated[float, Field(ge=1e-3, le=1e6), Unit("kT")] = 4.8
    """The bending modulus κ, which says how much energy it takes to curve the bilayer."""
    viscosity: Annotated[float, Field(ge=1e-6, le=1e9), Unit("kT s/µm³")] = 1.5
    """The viscosity η of the fluid, as the mean of both sides. It sets how fast the membrane's
    waves relax."""
    outside_viscosity: Annotated[float | None, Field(ge=0, le=1e9), Unit("kT s/µm³")] = None
    """That of the outer fluid alone, which matters only for a closed cell. The inner one has twice
    ``viscosity`` less this. If it is not set, the two are equal."""
    tension: Annotated[float, Field(ge=0, le=1e9), Unit("kT/µm²")] = 0.0
    """The bare tension, which the bilayer has even without the net."""
    confinement: Annotated[float, Field(ge=0, le=1e12), Unit("kT/µm⁴")] = 0.0
    """The strength γ of a harmonic wall, which pulls every point of the membrane back to the
    plane."""
    radius: Annotated[float | None, Field(ge=1e-3, le=1e12), Unit("µm")] = None
    """The radius of a closed cell, which the lattice ``geodesic`` needs. With another lattice it
    makes the patch part of such a sphere. Heights then count outwards, and a taut link pulls its
    anchors inwards. See ``rbc-mpi manual mechanics``."""

    @model_validator(mode="after")
    def _inside_has_a_viscosity(self) -> Self:
        if (self.outside_viscosity or 0) > 2 * self.viscosity:
            cause = "is over twice viscosity, which is the mean of the inner and the outer fluid"
            raise SettingError("outside_viscosity", cause)
        return self

    def stiffness(self, k: Any) -> Any:
        """K_k = κk⁴ + σ_bare k² + γ, in kT/µm⁴. The paper's Eq. 4 has its first term."""
        return (self.kappa * k**2 + self.tension) * k**2 + self.confinement


class Sampling(Section):
    """How long and how finely to sample. ``None`` leaves the choice to the program."""

    seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = 1
    """The seed of the random numbers. Two cases that differ in another setting get unrelated random
    numbers too, unless that setting only says when to stop, or is ``record.observables``, or both
    are ``paired``."""
    paired: bool = False
    """If this is true, the random numbers depend on the seed alone. Paired runs with the same net,
    links and ``time_step`` then share their links' history and their noise, so that a small
    difference between them is far more precise than either run. Take its error from
    ``Result.minus``."""
    tension_error: Annotated[float, Field(gt=0), Unit("kT/µm²")] = 5.0
    """The run goes on until the standard error of the result's ``tension`` is at most this, and its
    earlier checks agree that this is no chance dip."""
    tension_bias: Annotated[float | None, Field(gt=0), Unit("kT/µm²")] = None
    """The largest systematic error in ``tension`` that you accept from the grid and the time step.
    Both are chosen so that the bound on that error is at most this. If it is not set, it is just
    under 0.1% of the intact net's tension σ(1), or 0.4% on a closed cell. Links with a rest
    length count as if they had none. Another value makes another case, which starts anew."""
    rms_error: Annotated[float | None, Field(gt=0), Unit()] = None
    """If this is set, the run also goes on until the standard error of ``rms_height`` is at most
    this share of its value. With ``links.schedule`` it holds at each of ``record.times``, is 0.01
    if it is not set, and takes the place of ``tension_error``."""
    min_steps: Annotated[int | None, Field(ge=1, le=10**15), Whole] = None
    """If this is set, the run also goes on until each replica has taken this many steps, or sweeps
    in FMC."""
    max_steps: Annotated[int | None, Field(ge=1, le=10**15), Whole] = None
    """The run stops when each replica has taken this many steps, whatever its error. If this is not
    set, the limit is 10⁹, and a run stops as soon as it finds that its error is out of reach."""
    replicas: Annotated[int | None, Field(ge=4, le=100_000), Whole] = None
    """The number of independent copies of the system that are simulated. Their scatter gives the
    error bars. Each runs on one MPI rank, so more ranks than replicas do not help. If this is not
    set there are 32, or 16 in the scheme ``paper``."""
    realizations: Annotated[int | None, Field(ge=4, le=100_000), Whole] = None
    """Use exactly this many networks, one for each replica. It sets the number of replicas too, so
    give only one of the two keys. If it is not set, a run with frozen links draws as many random
    networks as it needs."""
    time_step: Annotated[float | None, Field(ge=1e-15), Unit("s")] = None
    """The time step of FSBD. If it is not set, it is chosen to meet ``tension_bias``."""
    warmup: Annotated[float | None, Field(ge=0, le=1e9), Unit("s")] = None
    """How long FSBD runs before it starts to measure, so that it forgets its start. If this is not
    set, it is chosen for you."""
    warmup_sweeps: Annotated[int | None, Field(ge=0, le=10**9), Whole] = None
    """How many sweeps FMC makes on each network before it starts to measure. If this is not set, it
    is chosen for you."""
    grid: tuple[Count, Count] | None = None
    """The numbers of grid points along x and y, as ``[nx, ny]``. If they are not set, they are
    chosen to meet ``tension_bias``. A grid leaves out the shortest waves, which makes the membrane
    too stiff at each anchor. A grid that you set gets no correction for that, so it must be finer
    than the automatic one for the same bias. See ``rbc-mpi manual methods``."""
    degree: Annotated[int | None, Field(ge=2, le=1500), Whole] = None
    """The highest degree l of a closed cell's waves, which takes the place of ``grid``. If you set
    it, the shorter waves are left out with no correction."""

    @property
    def given_grid(self) -> tuple[int, int] | None:
        """The waves that the user has set. Those up to a degree fill a square."""
        return (self.degree + 1, self.degree + 1) if self.degree else self.grid

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.replicas and self.realizations:
            advice = how_to_clear("replicas", "realizations")
            cause = f"sets the replicas too: give only one of the two. {advice}"
            raise SettingError("realizations", cause)
        if self.min_steps and self.max_steps and self.min_steps > self.max_steps:
            advice = how_to_clear("min_steps", "max_steps")
            raise SettingError("min_steps", f"is larger than max_steps. {advice}")
        return self


TRANSIENT_ERROR = 0.01  # of the rms height at each of record.times, if rms_error is not set
# These say when to stop. Changing them extends a run; changing anything else makes a new one.
GOALS = {"tension_error", "rms_error", "min_steps", "max_steps"}


def _fingerprint(data: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def _needs_time(section: str, key: str) -> SettingError:
    cause = "method fmc has no time: remove it, or use method fsbd"
    return SettingError(f"{section}.{key}", f"{cause}. {how_to_clear(key)}")


class Case(Section, metaclass=WithKeysInHelp):
    """All the settings of one simulation, checked and immutable.

    Make one with :func:`load_case`, and read a setting as in ``case.links.p``. An empty case is an
    intact, regular hexagonal net with the paper's parameters. A dotted key such as ``links.p`` is
    written ``links: {p: 0.5}`` in a file, and ``{"links": {"p": 0.5}}`` in Python. A plain number
    is in the key's unit, and text may carry another, as in ``"112 nm"``.

    Example:
        >>> import rbc_mpi
        >>> case = rbc_mpi.load_case({"links": {"p": 0.5, "k_d": 200}})
        >>> case.links.p, case.membrane.kappa
        (0.5, 4.8)
    """

    method: Annotated[Literal["fsbd", "fmc"], choice()] = "fsbd"
    """How the system is sampled. ``fsbd`` is Fourier-space Brownian dynamics, which follows the
    membrane in time. ``fmc`` is Fourier Monte Carlo, which has no time and samples an equilibrium,
    so it needs links that are frozen or in detailed balance."""
    scheme: Annotated[Literal["fast", "paper"], choice()] = "fast"
    """Which algorithm carries out the method. ``fast`` is this package's own, and ``paper`` is the
    published one, which is slower."""
    temperature: Temperature = ROOM_TEMPERATURE
    """The temperature, between 150 and 1000 K. It converts values that you give in SI units, such
    as joules, to kT, and does nothing else."""
    membrane: Membrane = Field(default_factory=Membrane)
    """These keys describe the lipid bilayer and the fluid around it."""
    network: Network = Field(default_factory=Network)
    """These keys describe the spectrin net: the anchors that tie it to the bilayer, and the springs
    that link them."""
    links: Links = Field(default_factory=Links)
    """These keys say how the links break and rejoin, and with what force they pull."""
    sampling: Sampling = Field(default_factory=Sampling)
    """These keys say how long and how finely to sample."""
    record: RecordSettings = Field(default_factory=RecordSettings)
    """These keys say what to keep besides the spectrum."""

    @field_validator("network")
    @classmethod
    def _wrap_the_cell(cls, network: Network, others: ValidationInfo) -> Network:
        radius = "membrane" in others.data and others.data["membrane"].radius
        return network.around(radius) if network.closed and radius else network

    @model_validator(mode="after")
    def _surface_fits(self) -> Self:
        if self.closed and not self.membrane.radius:
            raise SettingError("membrane.radius", "the lattice geodesic needs it, to wrap a sphere")
        if self.closed and self.scheme == "paper":
            raise SettingError("scheme", "the paper's is for a patch: use scheme fast")
        others: dict[str, Any] = {
            "sampling.degree": self.sampling.degree,
            "record.equator": self.record.equator,
        }
        cause = "is for a closed cell, with network.lattice: geodesic"
        if self.closed:
            others = {"sampling.grid": self.sampling.grid, "record.moduli": self.record.moduli}
            cause = "needs the periodic box of a patch, and the lattice geodesic has none"
        if key := next(filter(others.get, others), None):
            raise SettingError(key, f"{cause}. {how_to_clear(key.partition('.')[2])}")
        return self

    @model_validator(mode="after")
    def _method_fits(self) -> Self:
        if self.method == "fsbd":
            if self.sampling.warmup_sweeps is not None:
                cause = f"is for fmc; fsbd takes warmup. {how_to_clear('warmup_sweeps')}"
                raise SettingError("sampling.warmup_sweeps", cause)
            return self
        if self.links.schedule:
            raise _needs_time("links", "schedule")
        balanced = self.links.detailed_balance or (self.links.drive == 0 and not self.links.mixed)
        if self.links.k_d > 0 and not balanced:
            needs = "frozen links, or links in detailed balance (drive: 0, and no other rate law)"
            cause = f"method fmc needs {needs}: set k_d to 0, or use method fsbd"
            raise SettingError("links.k_d", cause)
        if self.scheme == "paper" and (self.links.switching or self.links.pushing):
            key = "links.k_d" if self.links.switching else "links.push"
            raise SettingError(key, "the paper's FMC has frozen links and no push: use scheme fast")
        for key in ("time_step", "warmup"):
            if getattr(self.sampling, key) is not None:
                raise _needs_time("sampling", key)
        if timed := self.record.timed_keys():
            raise _needs_time("record", timed[0])
        return self

    @model_validator(mode="after")
    def _net_fits(self) -> Self:
        links, network = self.links, self.network
        if not self.gaussian and (self.method, self.scheme) == ("fmc", "paper"):
            cause = "the paper's FMC has Gaussian links only: use scheme fast"
            raise SettingError("links.law", cause)
        if links.contour_length is not None and links.law == "wormlike":
            longest = network.bond * max(1, network.row_pitch)
            uneven = network.custom or network.defects or network.closed
            if uneven and not links.switching:  # or they just break
                longest = float(np.linalg.norm(network.graph().bonds, axis=1).max())
            else:
                longest *= network.longer
            if links.contour_length < 1.2 * longest:
                cause = f"must be at least {1.2 * longest:.3g} µm, 1.2 times the longest link"
                raise SettingError("links.contour_length", cause)

        # The net must have a steady state.
        if links.pushing and self.free:
            cause = "needs a net that holds its anchors: a spring, and p or weak above 0"
            raise SettingError("links.push", cause)
        if links.switching and links.drive == 0 and not links.tethered and self.mobile:
            raise SettingError(
                "links.drive",
                "at 0 the net has no steady state: an anchor that loses its links drifts off for "
                f"good. Set links.weak to {LEAST_WEAK} or more, or network.diffusion to 0",
            )
        return self

    @model_validator(mode="after")
    def _schedule_fits(self) -> Self:
        schedule = self.links.schedule or ()
        if schedule and not self.record.times:
            cause = "needs record.times, the times at which to measure"
            raise SettingError("links.schedule", f"{cause}. {how_to_clear('schedule')}")
        if self.record.times and not schedule:
            cause = "needs links.schedule, since nothing changes in a steady state"
            raise SettingError("record.times", f"{cause}. {how_to_clear('times')}")
        for index, change in enumerate(schedule):
            if change.p == 1 and self.links.law == "wormlike":
                cause = "at 1 all links would rejoin at once, even beyond their contour length"
                raise SettingError(f"links.schedule.{index}.p", f"{cause}. Use 0.99")
        return self

    def stages(self) -> "list[Case]":
        """The case at the constant rates that hold before time 0, and after each change."""
        steady = self.links.model_copy(update={"schedule": None})
        every = [steady, *(steady.model_copy(update=c.rates) for c in self.links.schedule or ())]
        return [self.model_copy(update={"links": links}) for links in every]

    @property
    def curvature(self) -> float:
        """1/R in 1/µm. It acts through the net alone, and so is 0 if no spring acts."""
        return 1 / self.membrane.radius if self.membrane.radius and not self.free else 0.0

    @property
    def closed(self) -> bool:
        """Whether it is a whole cell, and no patch."""
        return self.network.closed

    @property
    def patch_curvature(self) -> float:
        """That of a curved patch, which needs terms of its own. A closed cell needs none."""
        return 0.0 if self.closed else self.curvature

    def stiffness(self, k: Any) -> Any:
        """K_k in kT/µm⁴. A sphere's bending has l(l + 1)/R² = k² + 2/R² for one factor k²."""
        radius = self.membrane.radius if self.closed else None
        return self.membrane.stiffness(k) + (
            2 * self.membrane.kappa * (k / radius) ** 2 if radius else 0
        )

    @property
    def forced(self) -> bool:
        """Whether links exert vertical forces even on a membrane that is level."""
        return self.links.pushing or self.curvature > 0

    @property
    def gaussian(self) -> bool:
        """Whether the energy is quadratic in the heights, and in the anchors' places."""
        return self.links.law == "gaussian" or self.free

    @property
    def free(self) -> bool:
        """Whether no spring ever acts."""
        no_force = self.network.spring == 0 and self.links.law != "table"  # a table has its own
        return no_force or self.links.p == self.links.weak == 0

    @property
    def mobile(self) -> bool:
        """Whether springs can move the anchors."""
        return self.network.diffusion > 0 and not self.free

    def changed(self, **sections: Any) -> "Case":
        """A copy of this case with some settings changed.

        If you change the lattice, ``rows`` and ``row_pitch`` follow it, unless they differed from
        the old lattice's defaults.

        Args:
            **sections: The new settings, under their top-level keys. A section is a mapping that
                needs only the keys that change. A plain number is in its key's unit, which
                ``help(Case)`` lists.

        Returns:
            The new :class:`Case`. This one stays as it is.

        Raises:
            InputError: If a key is unknown, or the new settings cannot work together.

        Example:
            >>> import rbc_mpi
            >>> case = rbc_mpi.load_case({"links": {"p": 0.5, "k_d": 200}})
            >>> other = case.changed(links={"p": 0.3}, network={"spacing": "80 nm"})
            >>> other.links.p, other.links.k_d, other.network.spacing
            (0.3, 200.0, 0.08)
        """
        settings = self.model_dump()
        old = settings["network"]
        new = sections["network"] if isinstance(sections.get("network"), dict) else {}
        if new.get("custom"):  # the old lattice goes
            old |= dict.fromkeys(Layout.model_fields.keys() - {"file", "custom"})
        turns = (str(new.get("lattice")).strip().lower() == CLOSED) != self.closed
        if "file" in new or ("lattice" in new and (old["custom"] or turns)):  # the old layout goes
            old |= dict.fromkeys(Layout.model_fields)
        elif "lattice" in new:  # what followed from the old lattice goes
            for key in ("rows", "row_pitch"):
                if old[key] == getattr(self.network.kind, key):
                    old[key] = None
        return load_case(merge(settings, sections))

    def settings(self) -> dict[str, Any]:
        """Every setting under its dotted key."""
        flat = {}
        for name, value in self.model_dump(mode="json").items():
            if isinstance(value, dict):
                flat.update({f"{name}.{key}": item for key, item in value.items()})
            else:
                flat[name] = value
        if schedule := flat["links.schedule"]:
            flat["links.schedule"] = json.dumps(schedule)
        # For a whole graph or table, its fingerprint stands in.
        return {k: _fingerprint(v)[:16] if isinstance(v, dict) else v for k, v in flat.items()}

    @classmethod
    def unit_of(cls, key: str) -> str:
        """The unit of a dotted key, or '' if it has none."""
        return _units()[key]

    def identity(self) -> dict[str, Any]:
        """The settings that decide the trajectory, where they differ from the defaults.

        Leaving defaults out keeps seeds and file names when a release adds a setting.
        """
        defaults = _default_settings()
        ignored = {"temperature", "network.file", *(f"sampling.{goal}" for goal in GOALS)}
        settings = self.settings() | {"record.observables": self.record.measuring()}
        return {k: v for k, v in settings.items() if k not in ignored and v != defaults[k]}

    def digest(self) -> str:
        """A fingerprint of :meth:`identity`."""
        return _fingerprint(self.identity())


@cache
def _default_settings() -> dict[str, Any]:
    return Case().settings()


@cache
def _units() -> dict[str, str]:
    return {key.name: key.unit for key in keys(Case)}


CaseSource = Case | Mapping[str, Any] | str | PathLike[str]


def as_document(source: CaseSource) -> Document:
    """The settings of a case, however it was given."""
    if isinstance(source, Case):
        return Document(source.model_dump())
    if isinstance(source, Mapping):
        return Document(dict(source))
    if not isinstance(source, str | PathLike):
        raise InputError(f"case: expected a file, a mapping or a Case, not {source!r:.40}")
    return read_document(Path(source))


def load_case(source: CaseSource) -> Case:
    """Read and check the settings of a simulation, without running it.

    Args:
        source: The path of a YAML file, a nested mapping with the same keys, or a :class:`Case`.
            ``help(Case)`` lists the keys and their units. Keys that are left out take their
            defaults.

    Returns:
        A :class:`Case`, with every value converted to kT, µm and s.

    Raises:
        InputError: If the file cannot be read, or a key or a value is wrong. The message names the
            key and, for a file, its line.

    Example:
        >>> import rbc_mpi
        >>> case = rbc_mpi.load_case({"network": {"lattice": "square", "spacing": "100 nm"}})
        >>> case.network.spacing, case.network.rows
        (0.1, 8)
    """
    return validate(Case, as_document(source))


# The keys that name a part which users may add: the known names, and one to check the rest with.
ADDED_PARTS: dict[tuple[str, str], tuple[Any, str]] = {
    ("network", "lattice"): (LATTICES, "square"),
    ("links", "kinetics"): (RATE_LAWS, "constant"),
}


def _take_unknown_keys(model: Any, settings: dict[str, Any]) -> list[str]:
    """Remove the keys that a section lacks, at any depth, and return each with its value."""
    taken = []
    for key, value in list(settings.items()):
        if key not in model.model_fields:
            taken.append(f"{key} = {settings.pop(key)!r:.40}")
        elif isinstance(value, dict) and (inner := section_in(model.model_fields[key].annotation)):
            taken += [f"{key}.{one}" for one in _take_unknown_keys(inner, value)]
    return taken


def stored_case(settings: dict[str, Any]) -> tuple[Case, list[str]]:
    """A stored case, and its settings that this copy of rbc-mpi does not know.

    A copy with more keys or parts may have written it. An unknown key is dropped. An unknown
    lattice or rate law keeps its name, so that the case is never taken for another.
    """
    unknown, names = _take_unknown_keys(Case, settings), {}
    for (section, key), (known, substitute) in ADDED_PARTS.items():
        name = settings.get(section, {}).get(key, substitute)
        if name not in known:
            names[section, key] = name
            settings = merge(settings, {section: {key: substitute}})
    case = load_case(settings)
    for (section, key), name in names.items():
        renamed = getattr(case, section).model_copy(update={key: name})
        case = case.model_copy(update={section: renamed})
        unknown.append(f"{section}.{key} = {name!r:.40}")
    return case, unknown


def has_known_parts(case: Case) -> bool:
    """Whether this copy has the case's lattice and its rate law, as any theory of it needs."""
    return case.network.lattice in LATTICES and case.links.kinetics in RATE_LAWS
