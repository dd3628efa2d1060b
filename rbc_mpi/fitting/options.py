"""The settings of one fit. The command's flags, the API's keywords and the workflow share them."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..imaging.settings import Tracking
from ..model.case import Temperature
from ..readers.settings import Reading
from ..settings.schema import SettingError, Text, Unit, Whole, choice
from ..settings.units import ROOM_TEMPERATURE, to_number
from .kind import KINDS, kind_named
from .ranges import SeveralRanges, range_in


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
SKELETON = ("shear_modulus", "area_modulus")  # parameters that only --fix brings in
FOR_EVERY_KIND = (
    *("kind", "table", "name", "label", "temperature", "min", "max", "fix", "posterior", "seed"),
    *("bare_tension", "curves", "curve", "y_unit", "sheet", "decimal"),
)


class Options(Reading, Tracking):
    """Each kind says which settings it uses. What follows is also the help of ``rbc-mpi fit``.

    Attributes:
        kind: The kind of measurement, which decides the model that is fitted.
        table: The file that holds the measurement.
        label: Give the plot this title.
        temperature: Convert between kT and SI units at this temperature, in K or as in '23 degC'.
            [default: 300]
        fix: Parameters to hold at a value instead of fitting them, as in {viscosity: 6 mPa s}.
        min: Fit only the data from this x upwards. It is in 1/µm for a spectrum or a contour, in Hz
            for a psd, a movie or a trace, and in mM for atp.
        max: Fit only the data up to this x. It is in 1/µm for a spectrum or a contour, in Hz for a
            psd, a movie or a trace, and in mM for atp.
        modes: Fit only this range of mode numbers of a movie or a contour, as in '6-20'.
        exclude: Leave out this band of x, as in '45-55' for the hum of the mains. It is in Hz for a
            psd, a movie or a trace, in mode numbers for a contour, in 1/µm for a spectrum, and in
            mM for atp. You can leave out several.
        posterior: Also sample the parameters' posterior distribution, for this many steps. It needs
            at least 100, and 3000 is a good start.
        seed: Seed the random numbers that sample the posterior with this. [default: 1]
        geometry: Model the membrane as a sphere or as a plane. The default is a sphere for a movie
            or a trace, and a plane for a contour or a psd.
        radius: The cell has this radius, in µm. Without it, a movie uses its own mean radius.
        area: The patch of membrane has this area, in µm². It applies to a spectrum, a psd or a
            trace.
        outside_viscosity: The fluid outside the cell has this viscosity, in kT s/µm³ or as in '0.73
            mPa s'.
        active: Also fit an active force and the time of its memory, in a movie, a trace or a psd,
            and say whether the data call for it.
        frame_rate: A movie, a trace or a psd was recorded at this many frames or samples a second.
        exposure: Each frame is an average over this time, in s or as in '0.8 ms'. A movie or a
            trace needs it, even if it is 0, unless its images state it.
        pixel_size: One pixel has this size, in µm. Give it if a movie or a trace is in pixels,
            or if images do not state it.
        noise: Give the instrument's noise, or 'fit' to fit it. For a table it is a floor in the
            unit of y, and there is none by default. For a movie or a trace it is the rms error of
            one position in µm, and is fitted by default.
        blur: The optics and the tracker have smoothed the contours by a Gaussian of this standard
            deviation, in µm. A movie fits it by default, and 0 leaves it out. A contour's table
            has none unless you give it.
        low_pass: The signal of a trace, a psd or a movie has passed a low-pass filter, which halves
            the power at this frequency, in Hz. Say 'fit' to fit that.
        filter: That filter is the analogue rc, butterworth-2 or butterworth-4, or an exponential
            smoothing of the samples. By default it is the one that fits best.
        averages: Each row of the table is a mean of this many independent powers, which sets its
            error.
        convention: Say how a contour's table defines the power of a mode: complex, relative, cubic,
            cosine or relative-cosine. It is needed unless the table's header or unit tells.
        confinement: Also fit a spectrum's confinement γ, in kT/µm⁴.
        sides: Say whether a psd is one-sided or two-sided. [default: one]
        bare_tension: Take this tension, in kT/µm², off the fitted one before asking which net would
            give the rest. [default: 0]
        curves: Take σ(p) from this tension.csv of a study, in place of the theory.
        curve: The values that rows of the curves must have, as in {lattice: square}.
        kinetics: Say how fast the links switch in an atp fit: slow, fast, a switching time τ_cd in
            s, or 'fit' to fit that time. It is slow by default, but 'fit' with a table of
            viscosities under our theory.
        theory: Use this package's formulas in an atp fit, or the paper's. [default: ours]
        band: The heights of an atp fit were measured in this band of frequencies, in Hz.
        spot: The heights of an atp fit are averages over a disc of this area, in µm².
        viscosity_table: Fit this table of the rms height against the viscosity together with the
            atp series.
        viscosity_atp: The table of viscosities was measured at this ATP concentration, in mM.
            [default: 1.2]
        x: Read x from this column, given by its name or by its number from 1. A recording's x is
            its time or its frame number, and 'none' takes its rows as consecutive frames.
        y: Read y from this column, given by its name or by its number from 1. For a movie with a
            row for each frame, give the range of columns that are its radii, as in '2-65'.
        error: Read the standard errors of y from this column, or say 'none' to use no errors.
        x_unit: Give the unit of x, if the file has none. Say 'mode' for mode numbers.
        y_unit: Give the unit of y, or of a recording's lengths, if the file has none. Say
            'relative' for a number without a unit.
        sheet: Read this worksheet of an xlsx file.
        array: Read this array or group of an npz, HDF5, netCDF or MATLAB file.
        cell: Fit this cell of a recording whose column 'cell' names several. In images, it is a
            cell's number, or a point X,Y in pixels.
        axes: Say whether a movie's array has a row for each frame or for each angle, if its motion
            leaves that open.
        decimal: Say whether decimals are written with a point or a comma, if the file's numbers
            leave that open.
    """

    kind: Annotated[str, BeforeValidator(_known_kind)]
    table: str
    label: Text = None
    temperature: Temperature = ROOM_TEMPERATURE
    fix: dict[str, Any] = Field(default_factory=dict)
    posterior: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    seed: Annotated[int, Field(ge=0, lt=2**32), Whole] = 1

    # Which data to fit.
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
    active: bool = False
    outside_viscosity: Annotated[float | None, Field(ge=1e-4, le=1e6), Unit("kT s/µm³")] = None

    # The instrument, and how its output was reduced to a table.
    frame_rate: Annotated[
        float | None, Field(ge=1e-6, le=1e12), Unit("Hz"), BeforeValidator(_in_hertz)
    ] = None
    exposure: Annotated[float | None, Field(ge=0, le=1e6), Unit("s")] = None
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
        self._fixes_apply()
        kind_named(self.kind).check(self)
        return self

    def _fixes_apply(self) -> None:
        if not self.active and self.fix.keys() & {"active_force", "active_time"}:
            raise SettingError("fix", "the active force is in the model only with --active")
        if not self.fix.keys() & SKELETON:
            return
        if "geometry" not in kind_named(self.kind).USES:
            raise SettingError("fix", f"the skeleton acts only on a sphere; {self.kind} is flat")
        if self.geometry == "plane" or (not self.geometry and self.kind in ("contour", "psd")):
            raise SettingError(
                "fix",
                "the skeleton acts only on a sphere, since a plane's small waves neither shear nor "
                "stretch it. Pass --geometry sphere",
            )
        if "shear_modulus" not in self.fix:
            raise SettingError(
                "fix",
                "area_modulus does nothing without a shear_modulus, since a skeleton that shears "
                "freely keeps its area",
            )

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
