"""A fit's summary for people: in words, and as a table of its parameters."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from ..tables import Table, plus_minus, stack

STRONG = 0.5  # a weaker correlation is left to the JSON
OF_THE_CELL = ("kappa", "tension", "shear_modulus", "viscosity", "active_force")


def parameter_table(parameters: dict[str, dict[str, Any]]) -> Table:
    """A row for each of a summary's parameters.

    An open end of an interval is infinite, and a fixed parameter has none. One that is not
    determined has a ``bound``, and NaN for its values and errors, which would mean nothing.
    """
    rows = []
    for name, found in parameters.items():
        determined = "bound" not in found
        hidden = {} if determined else {"value": math.nan, "error": math.nan}
        row = {"parameter": name} | {key: found[key] for key in ("value", "error", "unit")} | hidden
        for level in (68, 95):
            low, high = found.get(f"interval_{level}", (math.nan, math.nan))
            row |= {f"low_{level}": low, f"high_{level}": math.inf if high is None else high}
        row |= {"fixed": found["fixed"], "determined": determined, "bound": found.get("bound")}
        rows.append(row | {f"si_{key}": value for key, value in (found["si"] | hidden).items()})
    return stack(rows)


def _interval(ends: list[float | None]) -> str:
    return f"{ends[0]:.4g} to {'∞' if ends[1] is None else format(ends[1], '.4g')}"


def described(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The lines of ``rbc-mpi fit``, each with its heading."""
    if geometry := summary.get("geometry"):
        yield "geometry", geometry["text"]
    for name, found in summary["parameters"].items():
        if bound := found.get("bound"):
            yield name, f"NOT DETERMINED: {bound} at 95%"
            continue
        si = found["si"]
        text = f"{plus_minus(found['value'], found['error'])} {found['unit']}"
        if si["unit"]:
            text += f"  =  {si['value']:.3g} ± {si['error']:.2g} {si['unit']}"
        if found["fixed"]:
            yield name, f"{text}  (fixed)"
            continue
        yield name, text
        yield "", f"68%: {_interval(found['interval_68'])}; 95%: {_interval(found['interval_95'])}"
        if sampled := summary.get("posterior", {}).get(name):
            yield "", f"posterior {sampled['median']:.4g}; 95%: {_interval(sampled['interval_95'])}"
    known = [name for name in summary["correlations"] if "bound" not in summary["parameters"][name]]
    for first, second in combinations(known, 2):
        if abs(correlation := summary["correlations"][first][second]) >= STRONG:
            yield "correlation", f"{first}, {second}: {correlation:+.2f}"
    if causes := summary["allows_for"]:
        yield "errors", f"allow for {'; '.join(causes)}"
    good = summary["goodness"]
    text = f"{good['points']} points, {good['degrees_of_freedom']} degrees of freedom; "
    if "scatter" in good:
        text += f"no error bars, so a scatter of {good['scatter']:.1%} is estimated"
    else:
        text += f"χ² = {good['chi_squared']:.4g}, p = {good['p_value']:.2g}"
    yield "goodness", text
    if phrases := summary["read"]:
        yield "read", "; ".join(phrases)
    if recording := summary.get("recording"):
        low, high = recording["frequencies"]
        text = f"{recording['frames_used']} of {recording['frames']} frames"
        text += f"; {low:.3g} to {high:.3g} Hz"
        if "modes" in recording:
            first, last = recording["modes"]
            text += f"; modes {first} to {last}; radius {recording['radius']:.4g} µm"
        yield "recording", text
    for curve in summary.get("curves", []):
        yield "curve", curve
    if kinetics := summary.get("kinetics"):
        gap = f"AIC(fast) - AIC(slow) = {kinetics['aic_fast_minus_slow']:.1f}"
        yield "kinetics", f"{kinetics['preferred']} is preferred: {gap} ({kinetics['criterion']})"
    if activity := summary.get("activity"):
        test = f"deviance falls by {activity['deviance_gain']:.1f}, p = {activity['p_value']:.2g}"
        yield "activity", f"{activity['text']} ({test})"
    if change := summary.get("change"):
        yield "change", f"{change['text']} (p = {change['p_value']:.2g})"
    for window in summary.get("windows", []):
        values = [
            f"{name} {found.get('bound') or plus_minus(found['value'], found['error'])}"
            for name, found in window["parameters"].items()
            if name in OF_THE_CELL
        ]
        text = window.get("problem") or "; ".join([*values, window["geometry"]["shape"]])
        yield f"{window['start']:.4g} to {window['end']:.4g} s", text
    if network := summary.get("network"):
        yield "network", f"With a bare tension of {network['bare_tension']:g}: {network['text']}"
