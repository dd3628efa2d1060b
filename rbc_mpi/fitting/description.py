"""A fit's summary in words, for the terminal and for notebooks."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from ..tables import plus_minus


def _interval(ends: list[float | None]) -> str:
    return f"{ends[0]:.4g} to {'∞' if ends[1] is None else format(ends[1], '.4g')}"


def _recording(recording: dict[str, Any]) -> str:
    low, high = recording["frequencies"]
    text = f"{recording['frames_used']} of {recording['frames']} frames; {low:.3g} to {high:.3g} Hz"
    if "modes" in recording:
        first, last = recording["modes"]
        text += f"; modes {first} to {last}; radius {recording['radius']:.4g} µm"
    return text


def described(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The lines of ``rbc-mpi fit``, each with its heading."""
    for name, found in summary["parameters"].items():
        if bound := found.get("bound"):
            yield name, f"NOT DETERMINED: {bound} at 95%"
            continue
        si = found["si"]
        text = f"{plus_minus(found['value'], found['error'])} {found['unit']}"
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
        yield "correlation", f"{first}, {second}: {summary['correlations'][first][second]:+.2f}"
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
        yield "recording", _recording(recording)
    for curve in summary.get("curves", []):
        yield "curve", curve
    if kinetics := summary.get("kinetics"):
        gap = f"AIC(fast) - AIC(slow) = {kinetics['aic_fast_minus_slow']:.1f}"
        yield "kinetics", f"{kinetics['preferred']} is preferred: {gap} ({kinetics['criterion']})"
    if activity := summary.get("activity"):
        test = f"deviance falls by {activity['deviance_gain']:.1f}, p = {activity['p_value']:.2g}"
        yield "activity", f"{activity['text']} ({test})"
    if network := summary.get("network"):
        yield "network", f"With a bare tension of {network['bare_tension']:g}: {network['text']}"
