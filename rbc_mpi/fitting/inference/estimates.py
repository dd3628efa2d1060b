"""Each parameter's entry in a fit's summary: its value, its intervals and its SI form."""

from typing import Any

from ...settings.units import convert
from .model import Model
from .parameters import PARAMETERS, Parameter
from .solution import LEVELS, Solution

Estimate = dict[str, Any]
INTERVALS = ("interval_68", "interval_95")
NO_BOUND = "no bound"
UNDETERMINED = 100.0  # a positive parameter's 95% interval spans more than this factor
NEAR_ZERO = 1000.0  # a signed one's may hold zero, if it spans fewer of its scales than this


def _in_si(found: Estimate, parameter: Parameter, temperature: float) -> Estimate:
    factor = convert(1.0, parameter.unit, parameter.si_unit, temperature) if parameter.unit else 1
    si = {key: factor * found[key] for key in ("value", "error")}
    return found | {"si": si | {"unit": parameter.si_unit}}


def estimate(model: Model, solution: Solution, name: str, temperature: float) -> Estimate:
    """One parameter's entry. An interval's open end is 0 or None."""
    parameter, fixed = model.parameter(name), name not in model.fitted
    value = float(model.values_at(solution.point)[name])
    value = 0.0 if abs(value) < 1e-6 * parameter.scale else value  # the search only nears a bound
    found: Estimate = {"value": value, "error": 0.0, "unit": parameter.unit, "fixed": fixed}
    if not fixed:
        index, bounds = model.fitted.index(name), solution.problem.bounds
        for key, level in zip(INTERVALS, LEVELS, strict=True):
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


def with_bound(found: Estimate) -> Estimate:
    """The entry with the text ``bound``, which people are shown if the value means nothing."""
    if found.get("determined", True):
        return found
    low, high = found["interval_95"]
    limits = [f"above {low:.3g}"] * (low > 0) + ([] if high is None else [f"below {high:.3g}"])
    return found | {"bound": f"{' and '.join(limits)} {found['unit']}" if limits else NO_BOUND}


def undetermined(name: str, found: Estimate) -> list[str]:
    """A warning, if the data do not determine this parameter."""
    if not (bound := with_bound(found).get("bound")):
        return []
    known = "nothing" if bound == NO_BOUND else f"only that it is {bound}"
    return [f"the data do not determine {name}: at 95% they say {known}"]


def _linear(found: Estimate, factor: float, offset: float = 0.0) -> Estimate:
    """The entry of factor × parameter + offset."""
    moved = {"value": factor * found["value"] + offset, "error": factor * found["error"]}
    for key in (key for key in INTERVALS if key in found):
        moved[key] = [None if end is None else factor * end + offset for end in found[key]]
    return found | moved


def inside_viscosity(mean: Estimate, outside: float, temperature: float) -> Estimate:
    """η_in = 2η − η_out, from the entry of the two fluids' mean viscosity."""
    return _in_si(_linear(mean, 2, -outside), PARAMETERS["viscosity"], temperature)


def active_force(force: Estimate, time: Estimate) -> Estimate:
    """The force's entry, open above wherever its time is open at either end.

    The data then see only F²/τ or F²τ, and the force's upper end would be the search's.
    """
    for key in (key for key in INTERVALS if key in force and key in time):
        if not all(time[key]):
            force = force | {key: [force[key][0], None], "determined": False}
    return force


def along_the_ridge(kappa: Estimate, viscosity: Estimate) -> dict[str, Estimate]:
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
