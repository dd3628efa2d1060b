"""The fits to a table of powers: a patch's spectrum, a contour's spectrum, and one point's PSD."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ..errors import InputError
from ..model.patch import Grid
from ..readers.binary import Source
from ..readers.tables import POWER_NAMES, WAVE_NAMES, WAVENUMBER, Measurement, read_measurement
from ..readers.text import Quantity, is_number
from ..settings.sections import SettingError
from ..settings.values import to_number
from ..theory.membrane import contour_spectrum, point_psd
from ..theory.parameters import PARAMETERS, Parameter, Values, parameters_at
from ..theory.shapes import Plane, Shape, Sphere, Waves
from . import instrument
from .diagnosis import best_filter
from .instrument import FILTERS, WIDEST_BLUR, Filter
from .model import (
    FLAT_FROM,
    PAPERS_VISCOSITY,
    PASSIVE,
    Effect,
    Model,
    Rival,
    Series,
    active_force,
    assemble,
    chosen_rows,
    conventional,
    force_on,
    membrane,
)
from .settings import Options

# A contour's unit leaves a factor of four open in its power.
# For each unit, the conventions of the complex amplitude and of the cosine and sine coefficients.
CONVENTIONS = {
    "µm²": {"complex": "⟨|h_n|²⟩", "cosine": "⟨a_n² + b_n²⟩"},
    "": {"relative": "⟨|h_n|²⟩/R²", "relative-cosine": "⟨a_n² + b_n²⟩/R²"},
    "µm³": {"cubic": "2πR ⟨|h_n|²⟩"},
}
_SQUARED = r"[\s_({]*[nqkₙ]?[)}|]*(?:\^|\*\*)?[2²]"
COSINE_NAMES = rf"\|?a{_SQUARED}[>⟩\s]*\+[<⟨\s|]*b{_SQUARED}"
COMPLEX_NAMES = rf"mean[ _-]square[d]?[ _]amplitudes?|\|[hu]{_SQUARED}|\bS[ _]?[nₙ]\b|\bcomplex\b"
# Around such a name, here as @, a factor or the word cosine would make it another quantity.
_ALTERED = r"\d\s*[*×·]?\s*[(<⟨]*@|@[)>⟩\s]*[/*×·]\s*\d|half|[½¼]"
_OF_COSINES = r"(?<![a-z])(?:cos|sin)"
_NAMES = f"{POWER_NAMES}|{COMPLEX_NAMES}|{COSINE_NAMES}"
SPECTRUM_COLUMNS = (
    WAVENUMBER,
    Quantity("power", POWER_NAMES, ("µm⁴", "µm⁶", "µm²"), "power (um^4)"),
)
CONTOUR_COLUMNS = (
    Quantity("wavenumber", f"{WAVE_NAMES}|mode", ("1/µm", ""), "q (1/um)"),
    Quantity("mean square amplitude", _NAMES, ("µm²", "µm³", ""), "mean square amplitude (nm^2)"),
)
PSD_COLUMNS = (
    Quantity("frequency", "f|freq|frequency|omega|ω", ("Hz",), "frequency (Hz)"),
    Quantity("PSD", "psd|pxx|power|spectral|density|s", ("µm²/Hz",), "PSD (nm^2/Hz)"),
)
UNTOLD = ["exposure", "blur", "noise", "active_force"]  # by a contour's table
LONGEST_EXPOSURE = 0.3  # s at the paper's viscosity, which is like 40 ms in water
SLACK = 0.25  # of a mode number, since q R is whole only if the radius is exact

NOISE = Rival(
    "a noise floor of about {noise} would explain the misfit. Pass --noise fit, or leave out the "
    "highest rows",
    ("noise",),
)
BLURRED_WAVES = Rival(
    "the shortest waves have too little power, as if the camera's exposure had blurred them. That "
    "inflates kappa. Pass --exposure with --fix viscosity=…, or leave them out",
    ("exposure",),
)
BLURRED_PSD = Rival(
    "the power falls too fast at the highest frequencies, as if from an exposure or a filter of "
    "about {exposure}. Pass --exposure and --frame-rate, or lower --max",
    ("exposure",),
)
ALIASING = (
    "the power falls too slowly at the highest frequencies, as if faster motion were aliased into "
    "them. Pass --frame-rate and --exposure, or lower --max"
)
CURVATURE = (
    "the lowest frequencies come from low modes, which feel the cell's curvature. Pass "
    "--geometry sphere, or raise --min"
)


@dataclass(frozen=True)
class Powers(Measurement):
    """A table of powers. If its convention was changed, a user's noise floor must follow."""

    simulated: bool = False  # and so of a known shape and not filmed, which leaves it few rivals
    grid: Grid | None = None  # of that simulation
    stated_unit: str | None = None  # of the table's own convention
    convention_factor: float = 1.0  # from that to ours

    def noting(self, warning: str) -> "Powers":
        return replace(self, notes=[*self.notes, warning])


def _read(columns: tuple[Quantity, Quantity], source: Source | Powers, options: Options) -> Powers:
    if isinstance(source, Powers):  # which a simulation has measured
        return source
    return Powers(**vars(read_measurement(source, columns, options, options.temperature)))


def _with_averages(data: Powers, options: Options) -> Powers:
    """The table with the errors that ``averages`` gives, if it is set."""
    if not options.averages:
        return data
    if data.error is not None:
        data = data.noting("--averages takes the place of the table's errors")
    return replace(data, error=data.y / options.averages**0.5)


def _noise(data: Powers, options: Options) -> Effect:
    """A constant that is added to the power. The user gives it as the table has the power."""
    least, unit = float(data.y.min(initial=1e30)), data.y_unit
    parameter = Parameter(
        unit, unit.replace("µ", ""), 0.0, 1e4 * least, scale=least / 100, guess=(0, least)
    )
    if options.says_fit("noise"):
        return Effect({"noise": parameter})
    if not options.noise or not data.y.size:
        return Effect({"noise": parameter.at(0.0)}, [] if "noise" in options.fix else [NOISE])
    try:
        if is_number(options.noise):
            floor = to_number(options.noise, "") * data.y_factor * data.convention_factor
        else:
            floor = to_number(options.noise, data.stated_unit or unit) * data.convention_factor
    except ValueError as error:
        raise SettingError("noise", f"must be 'fit' or a floor in y's unit ({error})") from None
    if not 0 <= floor < data.y.max():
        cause = f"a floor of {options.noise} must lie between 0 and the table's y"
        raise SettingError("noise", cause)
    return Effect({"noise": parameter.at(floor)})


def _exposure(
    data: Powers, options: Options, rival: Rival, parameter: Parameter = PARAMETERS["exposure"]
) -> Effect:
    is_open = options.exposure is None and not data.simulated
    return Effect({"exposure": parameter.at(options.exposure or 0.0)}, [rival] if is_open else [])


# The two-dimensional spectrum of a flat patch: 1/(κk⁴ + σk² + γ).


read_spectrum = partial(_read, SPECTRUM_COLUMNS)


def choose_wavenumbers(data: Powers, options: Options) -> Powers:
    return _with_averages(chosen_rows(data, options), options)


def spectrum_model(data: Powers, options: Options) -> Model:
    """The power's unit says which power of the patch's area it holds."""
    area, power = options.area or data.area, {"µm⁴": 0, "µm⁶": 1, "µm²": -1}[data.y_unit]
    if power and not area:
        raise InputError(
            f"{options.table}: a power in {data.y_unit} depends on the patch's area: pass --area. "
            "(⟨|h_k|²⟩ per area, in µm⁴, needs none)"
        )

    def curve(k: np.ndarray, v: Values) -> np.ndarray:
        stiffness = v["kappa"] * k**4 + v["tension"] * k**2 + v["confinement"]
        rate = stiffness / (4 * v["viscosity"] * k)
        kept = instrument.kept_share(rate * v["exposure"])
        return (area or 1) ** power / stiffness * kept + v["noise"]

    series = Series("spectrum", data, curve, ("$k$", r"$\langle|h_k|^2\rangle$"))
    patch = membrane(Plane(math.inf), options, PAPERS_VISCOSITY)
    confinement = Effect(parameters_at(confinement=None if options.confinement else 0.0))
    effects = [patch, confinement, _exposure(data, options, BLURRED_WAVES), _noise(data, options)]
    return assemble(options, [series], effects)


# The spectrum S_n of an equator's modes, on a sphere or as a line across a plane.


def _convention_of(data: Powers, options: Options) -> tuple[str, str]:
    """The convention that the user gives, or else that the table tells; and which told it."""
    unit, given = data.y_unit, options.convention
    choices = CONVENTIONS[unit]
    if given == "cosine" and not unit:
        given = "relative-cosine"
    if given and given not in choices:
        has = f"is in {unit}" if unit else "has no unit"
        raise InputError(f"{options.table}: its power {has}, so it is not {given}")
    if given:
        return given, "--convention"
    if len(choices) == 1:
        return next(iter(choices)), "its unit"

    of_amplitude, of_coefficients = choices
    rest, cosines = re.subn(COSINE_NAMES, "@", data.y_header, flags=re.I)
    if cosines and not re.search(_ALTERED, rest, re.I):
        return of_coefficients, "its header"
    rest, amplitudes = re.subn(COMPLEX_NAMES, "@", data.y_header, flags=re.I)
    if amplitudes and not cosines and not re.search(f"{_ALTERED}|{_OF_COSINES}", rest, re.I):
        return of_amplitude, "its header"
    first, second = (f"--convention {name} if it is {text}" for name, text in choices.items())
    raise InputError(
        f"{options.table}: neither its unit nor its header tells how its power is defined, which "
        f"changes κ and σ fourfold. Pass {first}, for the radius r = Σ h_n exp(inφ) over "
        f"positive and negative n; or {second}, for r = Σ a_n cos nφ + b_n sin nφ"
    )


def read_contour(source: Source | Powers, options: Options) -> Powers:
    """The table as S_n in µm² against q in 1/µm, whatever its convention."""
    if not options.y_unit and (options.convention or "").startswith("relative"):
        options = options.model_copy(update={"y_unit": "relative"})
    data, radius = _read(CONTOUR_COLUMNS, source, options), options.radius or 1.0
    if data.simulated:
        return data
    convention, told_by = _convention_of(data, options)
    said = f"the power as {CONVENTIONS[data.y_unit][convention]} ({convention}), by {told_by}"
    factor = {"µm²": 1, "": radius**2, "µm³": 1 / (2 * np.pi * radius)}[data.y_unit]
    if "cosine" in convention:
        factor /= 4
    return replace(
        data,
        x=data.x if data.x_unit else data.x / radius,
        y=factor * data.y,
        error=None if data.error is None else factor * data.error,
        x_unit="1/µm",
        y_unit="µm²",
        inferred=[*data.inferred, said],
        stated_unit=data.y_unit,
        convention_factor=factor,
    )


def choose_modes(data: Powers, options: Options) -> Powers:
    """Plain numbers in ``modes`` and ``exclude`` are mode numbers."""
    shape = options.shapes(options.radius or 1.0)[0]
    n, (low, high) = data.x * shape.radius, options.modes or (0, np.inf)
    keep = (n >= low - SLACK) & (n <= high + SLACK) & ~options.excluded(n, "", SLACK)
    data = chosen_rows(data, options, keep)
    note = f"{options.table}: dropped modes below 2, which do not change a cell's shape"
    return _with_averages(
        data.kept(data.x * shape.radius > shape.LOWEST_MODE - SLACK, note), options
    )


def _contour_series(data: Powers, shape: Shape) -> Series:
    @lru_cache(maxsize=2)
    def waves(q: bytes) -> Waves:
        return shape.contour(np.maximum(np.frombuffer(q) * shape.radius, shape.LOWEST_MODE))

    def curve(q: np.ndarray, v: Values) -> np.ndarray:
        if (
            isinstance(shape, Plane) and not v["exposure"] and not v["active_force"]
        ):  # which has a closed form
            sharp = contour_spectrum(q, 2 * np.pi * shape.radius, v["kappa"], v["tension"])
        else:
            sharp = instrument.variance(waves(q.tobytes())(v), v["exposure"])
        return sharp * instrument.left_by_blur(q, v["blur"]) + v["noise"]

    return Series("contour", data, curve, ("$q$", r"$\langle|h(q)|^2\rangle$"))


def contour_model(data: Powers, options: Options) -> Model:
    """Each shape's plain model, and the same with all that the user does not rule out.

    A plane is only a convention, so no more than the exposure is left open on it.
    """
    shapes = options.shapes(options.radius or 1.0)
    first, *others = (_contour_model(data, options, shape) for shape in shapes)
    if data.simulated:
        return first
    names = ["exposure"] if options.geometry == "plane" else UNTOLD
    given = [name for name in names if getattr(options, name, None) is not None]
    if unknown := [name for name in names if name not in (*given, *options.fix)]:
        others += [_contour_model(data, options, shape, unknown) for shape in shapes]
    if options.geometry == "plane":
        return replace(first, others=others)
    sphere = Sphere(shapes[0].radius, shapes[0].outside)
    high = data.kept(data.x * sphere.radius > FLAT_FROM - SLACK)
    rows = data if options.modes or high.x.size < len(first.fitted) + 2 else high
    usual = conventional(_contour_model(rows, options, sphere))
    return replace(first, others=others, conventional=usual)


def _contour_model(
    data: Powers, options: Options, shape: Shape, unknown: Sequence[str] = ()
) -> Model:
    """The ``unknown`` parameters are fitted, but a static spectrum cannot give their values."""
    rivals = []
    lowest = round(data.x.min(initial=1e9) * shape.radius)
    if isinstance(shape, Plane) and lowest < FLAT_FROM and not data.simulated:
        modes = f"modes {max(lowest, 1)} to 4 feel" if lowest < 4 else "mode 4 feels"
        warning = (
            f"{modes} the cell's curvature, which the plane leaves out, and that biases the "
            f"tension. Pass --geometry sphere, or start --modes at {FLAT_FROM}"
        )
        if lowest <= 2:  # the plane is off by a third there, whether or not the residuals show it
            data = data.noting(warning)
        else:
            curved = Sphere(shape.radius, shape.outside)
            rivals.append(Rival(warning, parts=[_contour_series(data, curved)]))
    cell = membrane(shape, options, PAPERS_VISCOSITY, rivals)
    blur = PARAMETERS["blur"].within(0, WIDEST_BLUR)._replace(guess=(0, WIDEST_BLUR))
    blur = blur.at(*(options.given("blur", "µm", error) or 0.0 for error in (False, True)))
    exposure = Parameter("s", "s", 0.0, LONGEST_EXPOSURE, scale=1e-4, guess=(0, 1e-2))
    effects = [
        cell,
        Effect(parameters_at(**PASSIVE) | {"active_force": force_on(shape).at(0.0), "blur": blur}),
        _exposure(data, options, BLURRED_WAVES, exposure),
        _noise(data, options),
    ]
    parameters = {name: one for effect in effects for name, one in effect.parameters.items()}
    effects.append(Effect({name: parameters[name].at(None) for name in unknown}))
    series = _contour_series(data, shape)
    return assemble(options, [series], effects, guided=True, shape=shape, unreported=unknown)


# The power spectral density of one point's height: a Lorentzian for each wave.


read_psd = partial(_read, PSD_COLUMNS)


def choose_frequencies(whole: Powers, options: Options) -> tuple[Powers, float]:
    """The rows to fit, and the likely sampling rate: a table usually ends at half of that."""
    data, rate = chosen_rows(whole, options), options.frame_rate
    if not options.sides:
        data = data.noting("taken as one-sided; --sides two would halve κ, σ and η")
    highest = float(data.x.max(initial=1e-9))
    if rate and highest > 0.501 * rate:
        raise InputError(
            f"{options.table}: has {highest:g} Hz, and {rate:g} samples a second show nothing "
            f"above {rate / 2:g} Hz. Check --frame-rate, or lower --max"
        )
    return _with_averages(data, options), 2 * whole.x[-1]


def _psd_series(
    data: Powers, sides: int, shape: Shape, rate: float | None, filter: Filter
) -> Series:
    waves = shape.point()
    area, box = 4 * math.pi * shape.radius**2, data.grid
    if box and isinstance(shape, Plane) and math.isclose(box.area, area, rel_tol=1e-3):
        waves = shape.point_in_box(box)

    def curve(frequency: np.ndarray, v: Values) -> np.ndarray:
        if rate:
            sampled = instrument.sampled_spectrum(waves(v), frequency, 1 / rate, v["exposure"])
            two_sided = sampled[0] / rate
        elif shape.radius < math.inf:
            two_sided = instrument.continuous_spectrum(waves(v), frequency, v["exposure"])[0]
        else:
            sharp = point_psd(frequency, v["kappa"], v["tension"], v["viscosity"], sides=2)
            two_sided = sharp * np.sinc(frequency * v["exposure"]) ** 2
        of_motion, of_noise = filter.gains(frequency, rate, v)
        return 2 / sides * two_sided * of_motion + of_noise * v["noise"]

    return Series("psd", data, curve, ("frequency", "power spectral density"))


def psd_model(chosen: tuple[Powers, float], options: Options) -> Model:
    """With a frame rate, aliasing is part of the model."""
    data, likely_rate = chosen
    (shape,), rate = options.shapes(options.cell_radius), options.frame_rate
    series = partial(_psd_series, data, 2 if options.sides == "two" else 1)
    highest = float(data.x.max(initial=1e-9))

    rivals, suspected = [], []
    if not data.simulated:
        suspected = ["rc", "butterworth-2", "smoothing"] if rate else ["rc", "butterworth-2"]
    if not data.simulated and not rate:
        rivals.append(Rival(ALIASING, parts=[series(shape, likely_rate, FILTERS["rc"])]))
    if isinstance(shape, Plane) and options.radius:
        curved = Sphere(shape.radius, shape.outside)
        rivals.append(Rival(CURVATURE, parts=[series(curved, rate, FILTERS["rc"])]))

    exposure = PARAMETERS["exposure"].within(1e-3 / highest, 0.9 / highest)
    effects = [
        _exposure(data, options, BLURRED_PSD, exposure),
        membrane(shape, options, None, rivals),
        _noise(data, options),
    ]
    if options.active or not data.simulated:
        effects.append(active_force(shape, options, data.x, fitted=options.active))
    seen_through = partial(series, shape, rate)
    effects.append(instrument.low_pass(options, highest, suspected, seen_through))
    filter, said = best_filter(
        options, rate, seen_through, lambda part: assemble(options, [part], effects)
    )
    return assemble(options, [seen_through(filter)], effects, said, shape.radius == math.inf)
