"""Each parameter's entry in a fit's summary: its value, its intervals and its SI form."""

import math
from typing import Any

from ..settings.units import convert
from ..theory.parameters import PARAMETERS, Parameter
from .instrument import WIDTHS
from .model import Model
from .search import Solution
from .settings import Options

Estimate = dict[str, Any]
INTERVALS = {"interval_68": 0.6827, "interval_95": 0.95}
NO_BOUND = "no bound"
UNDETERMINED = 100.0  # a positive parameter's 95% interval spans more than this factor
NEAR_ZERO = 1000.0  # a signed one's may hold zero, if it spans fewer of its scales than this
INSTRUMENT = ("noise", "blur", "low_pass")  # which are reported if they are given
RIDGE = (
    "the data cannot determine kappa and viscosity apart: on an unbounded membrane a PSD depends "
    "only on κη² (kappa_eta2). Give one with --fix, or the cell's size with --radius"
)


def estimates(
    model: Model, solution: Solution, options: Options
) -> tuple[dict[str, Estimate], list[str]]:
    """The entries of the parameters that are fitted or that the user gives, and warnings."""
    values, temperature = model.values_at(solution.point), options.temperature
    names = [*model.fitted, *options.fix]
    if model.ridge:
        names.append("viscosity")
    names += [name for name in INSTRUMENT if 0 < values.get(name, 0) < math.inf]
    found = {name: _estimate(model, solution, name, temperature) for name in dict.fromkeys(names)}
    if "active_force" in model.fitted:
        found["active_force"] = _active_force(found["active_force"], found["active_time"])

    # A smoothed contour's widths and noise matter only by what they do to the other errors.
    incidental = (*WIDTHS, "noise") if "noise_width" in model.fitted else ()
    warnings = []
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
            warnings.append("the outer fluid alone is more viscous than the data allow")
    for entry in found.values():
        if bound := _bound(entry):
            entry["bound"] = bound
    return found, warnings


def _in_si(found: Estimate, parameter: Parameter, temperature: float) -> Estimate:
    factor = convert(1.0, parameter.unit, parameter.si_unit, temperature) if parameter.unit else 1
    si = {key: factor * found[key] for key in ("value", "error")}
    return found | {"si": si | {"unit": parameter.si_unit}}


def _estimate(model: Model, solution: Solution, name: str, temperature: float) -> Estimate:
    """One parameter's entry. An interval's open end is 0 or None."""
    parameter, fixed = model.parameters[name], name not in model.fitted
    value = float(model.values_at(solution.point)[name])
    value = 0.0 if abs(value) < 1e-6 * parameter.scale else value  # the search only nears a bound
    found: Estimate = {"value": value, "error": 0.0, "unit": parameter.unit, "fixed": fixed}
    if not fixed:
        index, bounds = model.fitted.index(name), solution.problem.bounds
        for key, level in INTERVALS.items():
            ends = solution.interval(index, level)
            low, high = (float(parameter.value(end)) for end in ends)
            found["error"] = found["error"] or (high - low) / 2
            low = low if ends[0] > bounds[0, index] else float(min(parameter.low, 0.0))
            found[key] = [low, high if ends[1] < bounds[1, index] else None]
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


def _active_force(force: Estimate, time: Estimate) -> Estimate:
    """The force's entry, open above wherever its time is open at either end.

    The data then see only F²/τ or F²τ, and the force's upper end would be the search's.
    """
    for key in INTERVALS:
        if key in time and not all(time[key]):
            force = force | {key: [force[key][0], None], "determined": False}
    return force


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
