"""Each parameter's entry in a fit's report: its value, its error and its intervals, or a bound."""

import math
from typing import Any

from ..settings.sections import SettingError
from ..settings.values import convert
from ..theory.parameters import PARAMETERS, Parameter
from ..theory.shapes import Discocyte, closed_tension
from .instrument import WIDTHS
from .model import Model
from .settings import Options
from .solve import solve
from .weighing import Candidate

Estimate = dict[str, Any]
INTERVALS = {"interval_68": 0.6827, "interval_95": 0.95}
SPREADS = {"interval_68": 1.0, "interval_95": 1.96}  # in standard errors
FARTHEST = 2.5  # errors from the value, at which a 95% interval may end
NO_BOUND = "no bound"
UNDETERMINED = 100.0  # a positive parameter's 95% interval spans more than this factor
NEAR_ZERO = 100.0  # a signed one's may hold zero, if it spans fewer of its scales than this
THINNEST_FLUID = 0.05  # kT s/µm³, which is less than the viscosity of boiling water
INSTRUMENT = ("noise", "blur", "low_pass")  # which are reported if they are given
RIDGE = (
    "the data cannot determine kappa and viscosity apart: on an unbounded membrane a PSD depends "
    "only on κη² (kappa_eta2). Give one with --fix, or the cell's size with --radius"
)


def estimates(
    candidates: list[Candidate], options: Options, has_force: bool
) -> tuple[dict[str, Estimate], list[str]]:
    """The entries of the parameters that are fitted or that the user gives, and warnings.

    ``has_force`` says whether the data call for an active force.
    """
    best, warnings = candidates[0], []
    model, values, temperature = best.model, best.values, options.temperature
    if options.outside_viscosity and options.outside_viscosity < THINNEST_FLUID:
        warnings.append(
            f"outside_viscosity = {options.outside_viscosity:g} kT s/µm³ is far below water's 0.2. "
            "If you meant another unit, write it out, as in '1 mPa s'"
        )
    names = [*model.fitted, *(name for name in (*options.fix, "reduced_volume") if name in values)]
    if model.ridge:
        names.append("viscosity")
    names += [name for name in INSTRUMENT if 0 < values.get(name, 0) < math.inf]
    if "active_force" in options.fix and values["active_force"]:
        names.append("active_time")
    names = [name for name in dict.fromkeys(names) if name not in model.unreported]
    parameters = dict(model.parameters)
    if isinstance(model.shape, Discocyte):
        names.insert(1, "tension")
        parameters["tension"] = closed_tension(model.shape.radius)
    each = [_entries(one, names) for one in candidates]
    found = {
        name: _spanning([entries[name] for entries in each], parameters[name], temperature)
        for name in names
        if all(name in entries for entries in each)  # a sphere has no reduced volume
    }
    if "active_force" in found and not found["active_force"]["fixed"]:
        _limit_the_force(found, has_force)

    # Some matter only by what they do to the other errors, unless the data happen to tell them.
    incidental = [*WIDTHS, "active_force", "active_time"]
    if "noise_width" in model.fitted:
        incidental.append("noise")
    if "tension" in values:
        incidental.append("shear_modulus")
    for name, entry in found.items():
        if name not in incidental and (bound := _bound(entry)):
            known = "nothing" if bound == NO_BOUND else f"only that it is {bound}"
            warnings.append(f"the data do not determine {name}: at 95% they say {known}")

    if model.ridge:
        found |= _along_the_ridge(found["kappa"], found["viscosity"])
        warnings.append(RIDGE)
    elif "viscosity" in found and options.outside_viscosity:
        inside = _linear(found["viscosity"], 2, -options.outside_viscosity)  # η_in = 2η − η_out
        found["inside_viscosity"] = _in_si(inside, PARAMETERS["viscosity"], temperature)
        if inside["value"] < -2 * inside["error"]:
            raise SettingError("outside_viscosity", "is more than the data allow for both fluids")
    return _with_bounds(found), warnings


def apparent(conventional: Model, temperature: float) -> dict[str, Estimate]:
    """The κ and σ that the usual model gives, with errors that allow for nothing else."""
    solved, found = Candidate(conventional, solve(conventional, rough=True)), {}
    for name in ("kappa", "tension"):
        entry = _estimate(solved, name)
        found[f"apparent_{name}"] = _spanning([entry], conventional.parameters[name], temperature)
    return _with_bounds(found)


def _with_bounds(found: dict[str, Estimate]) -> dict[str, Estimate]:
    for entry in found.values():
        if bound := _bound(entry):
            entry["bound"] = bound
    return found


def _limit_the_force(found: dict[str, Estimate], is_called_for: bool) -> None:
    """A force that is not called for has only an upper limit, and its memory means nothing.

    If the memory of one that is called for is open at either end, the data see only F²/τ or F²τ.
    The force's upper end would then be the search's.
    """
    force, time = found["active_force"], found.get("active_time", {"fixed": True})
    for key in INTERVALS:
        low, high = force[key]
        if not is_called_for:
            force |= {key: [0.0, high], "determined": False}
            if not time["fixed"]:
                time |= {key: [0.0, None], "determined": False}
        elif not all(time.get(key, ())):
            force |= {key: [low, None], "determined": False}


def _in_si(found: Estimate, parameter: Parameter, temperature: float) -> Estimate:
    factor = convert(1.0, parameter.unit, parameter.si_unit, temperature) if parameter.unit else 1
    si = {key: factor * found[key] for key in ("value", "error")}
    return found | {"si": si | {"unit": parameter.si_unit}}


def _entries(candidate: Candidate, names: list[str]) -> dict[str, Estimate]:
    """Those of these parameters that one model has."""
    model = candidate.model
    found = {name: _estimate(candidate, name) for name in names if name in model.parameters}
    if isinstance(model.shape, Discocyte):
        volume = model.parameters["reduced_volume"]
        found["tension"] = _holding_tension(model.shape, found["kappa"], volume)
    return found


def _estimate(candidate: Candidate, name: str) -> Estimate:
    """One model's value and intervals, whose open ends are 0 or None."""
    (model, solution), values = candidate, candidate.values
    parameter = model.parameters[name]
    value = float(values[name])
    value = 0.0 if abs(value) < 1e-6 * parameter.scale else value  # the search only nears a bound
    found: Estimate = {"value": value, "error": 0.0, "unit": parameter.unit}
    found["fixed"] = name not in model.fitted and not parameter.doubt
    if parameter.doubt:
        for key, z in SPREADS.items():
            found[key] = [value - z * parameter.doubt, value + z * parameter.doubt]
        return found | {"error": parameter.doubt}
    if name not in model.fitted:
        return found
    index, bounds = model.fitted.index(name), solution.problem.bounds
    for key, level in INTERVALS.items():
        ends = solution.interval(index, level)
        low, high = (float(parameter.value(end)) for end in ends)
        found["error"] = max(found["error"], _error(key, value, low, high))
        low = low if ends[0] > bounds[0, index] else float(min(parameter.low, 0.0))
        found[key] = [low, high if ends[1] < bounds[1, index] else None]
    return found


def _error(key: str, value: float, low: float, high: float) -> float:
    """Half of the 68% interval; or more, if the 95% one reaches far out on one side."""
    return (high - low) / 2 if key == "interval_68" else max(value - low, high - value) / FARTHEST


def _holding_tension(shape: Discocyte, kappa: Estimate, volume: Parameter) -> Estimate:
    """A discocyte's is negative. It is proportional to κ, by a factor that its volume sets."""
    factor, other = (shape.holding_tension(1, (volume.held or 0) - x) for x in (0, volume.doubt))
    value, share = factor * kappa["value"], abs(other / factor - 1)
    error = math.hypot(factor * kappa["error"], share * value)
    found = {"value": value, "error": error, "unit": PARAMETERS["tension"].unit, "fixed": False}
    for key, z in SPREADS.items():
        low, high = kappa.get(key, [kappa["value"]] * 2)
        above = math.hypot(factor * low - value, z * share * value)
        below = math.hypot(factor * (high or PARAMETERS["kappa"].high) - value, z * share * value)
        found[key] = [value - below, value + above]
    return found


def _spanning(each: list[Estimate], parameter: Parameter, temperature: float) -> Estimate:
    """The first model's entry, with intervals that span those of all the models."""
    found = dict(each[0])
    if found["fixed"]:
        return _in_si(found, parameter, temperature)
    found["error"] = max(one["error"] for one in each)
    for key in INTERVALS:
        lows, highs = zip(*(one[key] for one in each), strict=True)
        found[key] = [min(lows), None if None in highs else max(highs)]
        if len(each) > 1 and None not in highs:
            found["error"] = max(found["error"], _error(key, found["value"], *found[key]))
    low, high = found["interval_95"]
    narrow = high is not None and high < UNDETERMINED * low
    near_zero = high is not None and high - low < NEAR_ZERO * parameter.scale
    found["determined"] = bool(narrow or (near_zero and parameter.low < min(low, 0)))
    return _in_si(found, parameter, temperature)


def _bound(found: Estimate) -> str:
    """What people are shown in place of a value that means nothing; else ''."""
    if found.get("determined", True):
        return ""
    (low, high), limits = found["interval_95"], []
    if low > 0:
        limits.append(f"above {low:.3g}")
    if high is not None:
        limits.append(f"below {high:.3g}")
    return f"{' and '.join(limits)} {found['unit']}" if limits else NO_BOUND


def _linear(found: Estimate, factor: float, offset: float = 0.0) -> Estimate:
    """The entry of factor × parameter + offset."""
    moved = {"value": factor * found["value"] + offset, "error": factor * found["error"]}
    for key in INTERVALS.keys() & found.keys():
        moved[key] = [None if end is None else factor * end + offset for end in found[key]]
    return found | moved


def _along_the_ridge(kappa: Estimate, viscosity: Estimate) -> dict[str, Estimate]:
    """The entries of κ, η and κη², from a fit of κ at a held η.

    An unbounded membrane's PSD is the same for (κ, η) and (s²κ, η/s), whatever s is.
    """
    product = _linear(kappa, viscosity["value"] ** 2) | {"unit": "kT³ s²/µm⁶"}
    si = {key: kappa["si"][key] * viscosity["si"]["value"] ** 2 for key in ("value", "error")}
    found = {}
    for name, entry in [("kappa", kappa), ("viscosity", viscosity)]:
        error = PARAMETERS[name].high / 2  # half of the range that is searched
        found[name] = entry | {"fixed": False, "determined": False, "error": error}
        found[name] |= {key: [0.0, None] for key in INTERVALS}
        found[name]["si"] = entry["si"] | {"error": error * entry["si"]["value"] / entry["value"]}
    return found | {"kappa_eta2": product | {"si": si | {"unit": "J Pa² s²"}}}
