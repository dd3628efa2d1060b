"""The settings of one fit. The command's flags, the API's keywords and the workflow share them."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..imaging.formats import holds_images
from ..imaging.settings import OF_THE_IMAGES, Tracking
from ..imaging.track import holds_a_track
from ..model.case import Temperature
from ..readers.reading import Reading
from ..settings.reader import Document
from ..settings.sections import SettingError, validate
from ..settings.values import ROOM_TEMPERATURE, Choices, Flag, Text, Unit, Whole, choice, to_number
from ..theory.shapes import SHAPES, Shape

MAX_MODE = 200
LARGEST_DISCOCYTE = 6.0  # µm in radius. An elephant's has 4.6.
ROUNDING = 1e-9  # a point on the end of a range counts as inside it
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*(\D*?)\s*(?:-|–|—|:|\.\.|\bto\b)\s*({_NUMBER})\s*(.*)")
_DATE = re.compile(r"\d+[-/]\d+[-/]\d+.*|\d+[- ][A-Za-z]{3}(?:-\d+)?|[A-Za-z]{3}[- ]\d+")


_TABLE = ("error", "x_unit")
_NET = ("curves", "curve")
_POWERS = (*_TABLE, "exposure", "noise", "averages")
_CELL = ("geometry", "radius", "outside_viscosity")
_IN_TIME = (*_CELL, "frame_rate", "low_pass", "filter", "active")
_RECORDING = (*_IN_TIME, "exposure", "noise", "pixel_size", "cell", "window")
# Each kind, with the settings that it uses. Those that no kind lists are for all.
KINDS = {
    "atp": (
        *_TABLE,
        *_NET,
        "kinetics",
        "theory",
        "viscosity_table",
        "viscosity_atp",
        "band",
        "spot",
    ),
    "spectrum": (*_POWERS, *_NET, "bare_tension", "area", "confinement"),
    "contour": (*_POWERS, *_CELL, "modes", "convention", "blur"),
    "psd": (*_POWERS, *_IN_TIME, "area", "sides"),
    "movie": (*_RECORDING, "modes", "axes", "blur", *OF_THE_IMAGES),
    "trace": (*_RECORDING, "area"),
}


def _ends_of(value: Any) -> tuple[str, str]:
    """A range's ends as text, each with its unit if it has one. Raises ValueError."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return str(value[0]), str(value[1])
    text = str(value).strip()[:100].replace("..", ":")
    if re.fullmatch(_NUMBER, text):
        return text, text
    if _DATE.fullmatch(text):
        raise ValueError(f"'{text}' is a date. In a spreadsheet, write a range as '6 to 20'")
    if not (match := _RANGE.fullmatch(text)):
        raise ValueError(f"expected a range such as 6-20, not '{text[:40]}'")
    low, low_unit, high, unit = match.groups()
    return f"{low} {low_unit or unit}".strip(), f"{high} {unit}".strip()


def _in_unit(value: Any, unit: str) -> tuple[float, float]:
    """A range as two rising numbers in ``unit``. Raises ValueError."""
    low, high = (to_number(end, unit) for end in _ends_of(value))
    if not 0 <= low <= high:
        raise ValueError(f"must run upwards from 0 or more, not from {low:g} to {high:g}")
    return low, high


def _several(value: Any) -> list[tuple[str, str]]:
    if isinstance(value, str):
        value = [part for part in re.split("[,;]", value) if part.strip()]
    if not isinstance(value, list | tuple):
        value = [] if value is None else [value]
    if len(value) == 2 and all(isinstance(end, int | float) for end in value):
        value = [value]
    return [_ends_of(one) for one in value]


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


def _sides(value: Any) -> Any:
    word = str(value).strip().lower()
    return {"1": "one", "2": "two"}.get(word, word)


Convention = Literal["complex", "relative", "cubic", "cosine", "relative-cosine"]
FilterName = Literal["rc", "butterworth-2", "butterworth-4", "smoothing"]
Geometry = Literal["auto", "sphere", "discocyte", "plane"]
WITH_ERROR = re.compile(r"\s*([\d.]+)\s*(?:±|\+/?-)\s*([\d.]+)(.*)")
FitOrValue = Annotated[Text, Flag("fit|VALUE")]
Range = Annotated[tuple[float, float] | None, Flag("LOW-HIGH")]
Ranges = Annotated[tuple[tuple[str, str], ...], BeforeValidator(_several), Flag("LOW-HIGH")]
FIX_FLAG = Flag(
    "NAME=VALUE",
    "Hold a parameter at a value instead of fitting it, as in 'viscosity=6 mPa s'. A plain number "
    "is in kT, µm, s and mM. You can fix several.",
)
CURVE_FLAG = Flag(
    "COLUMN=VALUE",
    "Use only those rows of the curves that have this value in this column, as in "
    "'lattice=square'. You can name several columns.",
)


class Options(Reading, Tracking):
    """The settings of a fit. ``KINDS`` says which of them each kind uses."""

    kind: Annotated[str, BeforeValidator(_known_kind), Choices(KINDS)]
    """The kind of measurement, which decides the model that is fitted."""
    table: str
    """The file that holds the measurement."""
    label: Annotated[Text, Flag("TEXT")] = None
    """Give the plot this title."""
    temperature: Temperature = ROOM_TEMPERATURE
    """Convert between kT and SI units at this temperature, in K or as in '23 degC'.
    [default: 300]"""
    fix: Annotated[dict[str, Any], FIX_FLAG] = Field(default_factory=dict)
    """Parameters to hold at a value instead of fitting them, as in {viscosity: 6 mPa s}."""
    posterior: Annotated[int, Field(ge=0, le=100_000), Whole, Flag("STEPS")] = 0
    """Also sample the parameters' posterior distribution, for this many steps. It needs at least
    100, and 3000 is a good start."""
    seed: Annotated[int, Field(ge=0, lt=2**32), Whole, Flag("N")] = 1
    """Seed the random numbers that sample the posterior with this. [default: 1]"""

    # Which data to fit.
    min: Text = None
    """Fit only the data from this x upwards. It is in 1/µm for a spectrum or a contour, in Hz for a
    psd, a movie or a trace, and in mM for atp."""
    max: Text = None
    """Fit only the data up to this x. It is in 1/µm for a spectrum or a contour, in Hz for a psd, a
    movie or a trace, and in mM for atp."""
    modes: Annotated[Range, BeforeValidator(partial(_in_unit, unit=""))] = None
    """Fit only this range of mode numbers of a movie or a contour, as in '6-20'."""
    exclude: Annotated[Ranges, Field(max_length=100)] = ()
    """Leave out this band of x, as in '45-55' for the hum of the mains. It is in Hz for a psd, a
    movie or a trace, in mode numbers for a contour, in 1/µm for a spectrum, and in mM for atp. You
    can leave out several."""
    window: Annotated[float | None, Field(gt=0, le=1e9), Unit("s"), Flag("TIME")] = None
    """Also fit a movie or a trace in windows of this length, in s, to give the parameters against
    time."""

    # The membrane.
    geometry: Annotated[Geometry | None, choice(flat="plane"), Flag("SHAPE")] = None
    """Model the membrane as a sphere, a discocyte or a plane. With auto, a movie or a contour is
    fitted as a sphere and as a discocyte, and the data choose. A trace is then of a sphere, and a
    psd of a plane. [default: auto]"""
    radius: Annotated[float | None, Field(ge=0.01, le=1e4), Unit("µm")] = None
    """The cell has this radius, in µm. Without it, a movie uses its own mean radius."""
    area: Annotated[float | None, Field(gt=0), Unit("µm²")] = None
    """The patch of membrane has this area, in µm². It applies to a spectrum, a psd or a trace."""
    confinement: bool = False
    """Also fit a spectrum's confinement γ, in kT/µm⁴."""
    active: bool = False
    """Fit an active force in a psd too. In a movie or a trace, which always allow for one, let its
    memory be shorter than 10 ms."""
    outside_viscosity: Annotated[float | None, Field(ge=1e-4, le=1e6), Unit("kT s/µm³")] = None
    """The fluid outside the cell has this viscosity, in kT s/µm³ or as in '0.73 mPa s'."""

    # The instrument, and how its output was reduced to a table.
    exposure: Annotated[float | None, Field(ge=0, le=1e6), Unit("s")] = None
    """Each frame is an average over this time, in s or as in '0.8 ms'. A movie or a trace needs it,
    even if it is 0, unless its images state it. Without it, the errors of a contour's table allow
    for any usual one."""
    noise: FitOrValue = None
    """Give the instrument's noise, or 'fit' to fit it. For a table it is a floor in the unit of y,
    and there is none by default, though a contour's errors allow for one. For a movie or a trace it
    is the rms error of one position in µm, and is fitted by default."""
    blur: FitOrValue = None
    """The optics and the tracker have smoothed the contours by a Gaussian of this standard
    deviation, in µm or as in '90 ± 5 nm'. 0 leaves it out. If it is not given, a movie fits it, and
    the errors of a contour's table, which cannot, allow for one."""
    low_pass: FitOrValue = None
    """The signal of a trace, a psd or a movie has passed a low-pass filter, which halves the power
    at this frequency, in Hz. Say 'fit' to fit that."""
    filter: Annotated[FilterName | None, choice(), Flag("SHAPE")] = None
    """That filter is the analogue rc, butterworth-2 or butterworth-4, or an exponential smoothing
    of the samples. By default it is the one that fits best."""
    averages: Annotated[float | None, Field(ge=0.5, le=1e12), Unit(), Flag("M")] = None
    """Each row of the table is a mean of this many independent powers, which sets its error."""
    convention: Annotated[Convention | None, choice(), Flag("NAME")] = None
    """Say how a contour's table defines the power of a mode: complex, relative, cubic, cosine or
    relative-cosine. It is needed unless the table's header or unit tells."""
    sides: Annotated[Literal["one", "two"] | None, BeforeValidator(_sides), Flag("one|two")] = None
    """Say whether a psd is one-sided or two-sided. [default: one]"""
    band: Annotated[Range, BeforeValidator(partial(_in_unit, unit="Hz"))] = None
    """The heights of an atp fit were measured in this band of frequencies, in Hz."""
    spot: Annotated[float | None, Field(gt=0, le=1e4), Unit("µm²")] = None
    """The heights of an atp fit are averages over a disc of this area, in µm²."""

    # The net.
    bare_tension: Annotated[float, Field(ge=0), Unit("kT/µm²")] = 0.0
    """Take this tension, in kT/µm², off a spectrum's before asking which net would give the rest.
    [default: 0]"""
    curves: Annotated[str | None, Flag("FILE")] = None
    """Take σ(p) from this tension.csv of a study, in place of the theory."""
    curve: Annotated[dict[str, Any], CURVE_FLAG] = Field(default_factory=dict)
    """The values that rows of the curves must have, as in {lattice: square}."""
    kinetics: Annotated[Any, BeforeValidator(_kinetics), Flag("slow|fast|fit|TIME")] = None
    """Say how fast the links switch in an atp fit: slow, fast, a switching time τ_cd in s, or 'fit'
    to fit that time. It is slow by default, but 'fit' with a table of viscosities under our
    theory."""
    theory: Annotated[Literal["ours", "paper"], choice(), Flag("ours|paper")] = "ours"
    """Use this package's formulas in an atp fit, or the paper's. [default: ours]"""
    viscosity_table: Annotated[str | None, Flag("FILE")] = None
    """Fit this table of the rms height against the viscosity together with the atp series."""
    viscosity_atp: Annotated[float, Field(ge=0), Unit("mM")] = 1.2
    """The table of viscosities was measured at this ATP concentration, in mM. [default: 1.2]"""

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if 0 < self.posterior < 100:
            raise SettingError("posterior", "needs at least 100 steps")
        if self.curve and not self.curves:
            raise SettingError("curve", "chooses among curves, and none are given")
        if self.filter and self.low_pass is None:
            raise SettingError("filter", "is the shape of a low-pass filter, and none is given")
        if "unfiltered" in self.fix and self.low_pass is None:
            raise SettingError(
                "fix", "unfiltered is what passes a low-pass filter, and none is given"
            )
        if self.frame_rate and (self.exposure or 0) * self.frame_rate > 1.02:  # both are rounded
            raise SettingError(
                "exposure",
                f"{self.exposure:g} s is longer than the {1 / self.frame_rate:.3g} s from one "
                "frame to the next. A plain number is in seconds; you may write '0.8 ms'",
            )
        self._check_the_membrane()
        if self.kind == "atp":
            self._check_the_net()
        else:
            self._check_the_instrument()
        return self

    def _check_the_membrane(self) -> None:
        if self.geometry == "discocyte" and self.kind in ("psd", "trace"):
            cause = "since a point's motion depends on its place on the cell"
            raise SettingError("geometry", f"a discocyte needs a movie or a contour, {cause}")
        if self.geometry == "discocyte" and "tension" in self.fix:
            raise SettingError("fix", "a discocyte's tension is the one that holds its shape")
        if "reduced_volume" in self.fix and "discocyte" not in self.geometries:
            raise SettingError("fix", "only a discocyte has a reduced_volume")
        if self.kind == "psd" and not self.active and "active_time" in self.fix:
            raise SettingError("fix", "a psd's force has a memory to fix only with --active")
        is_flat = self.geometries == ["plane"]
        skeleton = self.fix.keys() & {"shear_modulus", "area_modulus"}
        if skeleton and "geometry" not in KINDS[self.kind]:
            raise SettingError("fix", f"the skeleton acts only on a cell; {self.kind} is flat")
        if skeleton and is_flat:
            cause = "since a plane's small waves neither shear nor stretch it"
            raise SettingError(
                "fix", f"the skeleton acts only on a cell, {cause}. Pass --geometry sphere"
            )

        if self.kind == "contour" and self.radius is None:
            raise SettingError("radius", "a contour fit needs the cell's radius, in µm")
        if self.kind in ("psd", "trace") and self.cell_radius == math.inf:
            if not is_flat:
                raise SettingError("radius", "a sphere needs the cell's radius, in µm")
            if self.active:
                cause = "since it would move an unbounded membrane without limit"
                raise SettingError("active", f"needs the cell's --radius, {cause}")

        if self.kind == "movie" and self.modes:
            (low, high), least = self.modes, 1 if is_flat else 2
            if low == high:
                cause = "one mode cannot part κ from σ; give a range, such as 6-20"
                raise SettingError("modes", cause)
            if not least <= math.ceil(low) <= high <= MAX_MODE:
                raise SettingError("modes", f"must be whole numbers from {least} to {MAX_MODE}")

    def _check_the_instrument(self) -> None:
        if self.kind == "contour" and self.blur and self.given("blur", "µm") is None:
            raise SettingError(
                "blur",
                "cannot be fitted to a static spectrum, where it lowers the high modes as a larger "
                "κ does. Give its width, as in '120 nm', or fit the movie, whose rates tell them "
                "apart",
            )
        if self.kind in ("spectrum", "contour") and self.exposure and "viscosity" not in self.fix:
            raise SettingError(
                "exposure",
                "its blur depends on how fast the modes decay, which this table cannot tell. Give "
                "the mean viscosity of the two fluids too, as in --fix 'viscosity=3.5 mPa s'",
            )
        if self.kind == "psd" and self.filter == "smoothing" and not self.frame_rate:
            raise SettingError("frame_rate", "a smoothing acts on samples, so it needs their rate")
        path = Path(self.table)  # images and our own tracks may state their exposure
        if self.kind == "trace" or (
            self.kind == "movie" and not holds_images(path) and not holds_a_track(path)
        ):
            self.require_exposure()

    def _check_the_net(self) -> None:
        """The paper's formulas are for two limits of its own net, and for the whole rms height."""
        if self.band and self.band[0] == self.band[1]:
            raise SettingError("band", "is empty")
        if self.theory == "paper" and self.kinetics not in (None, "slow", "fast"):
            raise SettingError("kinetics", "the paper has formulas for slow and fast links only")
        for key in ("curves", "band", "spot"):
            if self.theory == "paper" and getattr(self, key):
                cause = "does not go with the paper's formulas; leave out --theory paper"
                raise SettingError(key, cause)

    def require_exposure(self) -> None:
        """Refuse to guess the exposure."""
        if self.exposure is None:
            raise SettingError(
                "exposure",
                "is needed, because its blur can double κ. Give the time over which each frame is "
                "a mean, as in '0.8 ms', or 0 if the frames are instants",
            )

    def camera(self, rate: float | None) -> tuple[float, float]:
        """The frame rate that the user or the file gives, and an exposure that fits in a frame."""
        if rate is None:
            cause = f"needs its frames a second, and {self.table} does not give them"
            raise SettingError("frame_rate", f"a {self.kind} {cause}")
        return rate, self.completed(frame_rate=rate).exposure or 0.0

    def completed(self, **stated: float | None) -> Self:
        """The settings with what a file states, where the user has given nothing."""
        return validate(type(self), Document(stated | self.model_dump(exclude_defaults=True)))

    @property
    def unused(self) -> list[str]:
        """Settings that were given but belong to another kind."""
        of_others = {key for uses in KINDS.values() for key in uses}.difference(KINDS[self.kind])
        return [key for key in self.model_dump(exclude_defaults=True) if key in of_others]

    @property
    def files(self) -> tuple[str, ...]:
        """Every file that the fit reads."""
        return tuple(filter(None, [self.table, self.viscosity_table, self.curves]))

    @property
    def cell_radius(self) -> float:
        """That of a sphere with the membrane's area, in µm. It is infinite if no size is given."""
        return math.sqrt(self.area / (4 * math.pi)) if self.area else self.radius or math.inf

    @property
    def geometries(self) -> list[str]:
        """The shape that the user names, or else those that the data are to choose from."""
        if self.geometry and self.geometry != "auto":
            return [self.geometry]
        if self.kind in ("movie", "contour") and "tension" not in self.fix:
            return ["sphere", "discocyte"]
        return ["sphere" if self.kind in ("movie", "contour", "trace") else "plane"]

    def shapes(self, radius: float) -> list[Shape]:
        """Those shapes with a radius in µm. What is too large for a red cell is a vesicle."""
        is_vesicle = radius > LARGEST_DISCOCYTE and "reduced_volume" not in self.fix
        names = self.geometries[:1] if is_vesicle else self.geometries
        return [SHAPES[name](radius, self.outside_viscosity) for name in names]

    def says_fit(self, key: str) -> bool:
        """Whether a setting that takes a value or the word 'fit' has the word."""
        return (getattr(self, key) or "").strip().lower() == "fit"

    def given(self, key: str, unit: str, error: bool = False) -> float | None:
        """Such a setting's size in µm or Hz, if one is given; or the blur's ``error``."""
        if not (text := getattr(self, key)) or self.says_fit(key):
            return None
        if key == "blur" and (parts := WITH_ERROR.fullmatch(text)):
            text = parts[2 if error else 1] + parts[3]
        elif error:
            return None
        try:
            value = to_number(text, unit)
            if unit == "Hz" and value <= 0:
                raise ValueError("it must be above 0")
        except ValueError as cause:
            quantity = "a frequency" if unit == "Hz" else "a length"
            raise SettingError(key, f"must be 'fit' or {quantity} ({cause})") from None
        return abs(value)

    def within_limits(self, x: np.ndarray, unit: str) -> np.ndarray:
        """Which x, in ``unit``, lie from ``min`` to ``max``."""
        keep = np.ones(x.size, bool)
        for key, limit, sign in [("min", self.min, 1), ("max", self.max, -1)]:
            try:
                if limit is not None:
                    keep &= sign * x >= sign * to_number(limit, unit) * (1 - sign * ROUNDING)
            except ValueError as error:
                raise SettingError(key, str(error)) from None
        return keep

    def excluded(self, x: np.ndarray, unit: str, slack: float = 0.0) -> np.ndarray:
        """Which x, in ``unit``, lie in an excluded band that is wider by ``slack`` at each end."""
        inside = np.zeros(x.size, bool)
        for band in self.exclude:
            try:
                low, high = _in_unit(band, unit)
            except ValueError as error:
                raise SettingError("exclude", str(error)) from None
            inside |= (x >= low * (1 - ROUNDING) - slack) & (x <= high * (1 + ROUNDING) + slack)
        return inside
