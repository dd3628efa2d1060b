"""A run in words, for the terminal and for notebooks: its summary, and reasons to doubt it."""

from dataclasses import replace
from typing import Any

from .ensemble.run import Run, standing
from .ensemble.stopping import excess, steps_needed
from .model.case import has_known_parts
from .model.patch import CLOSED, direction_of
from .observables import defining
from .planning import cautions
from .tables import plus_minus

PROVISIONAL = (
    "provisional: the run has not finished, so these numbers will change. Early in a run, the "
    "error bars can be too small"
)


def _with_error(summary: dict[str, Any], name: str, scale: float = 1.0) -> str:
    value, error = summary[name], summary[f"{name}_error"]
    return plus_minus(scale * value, scale * error, summary.get(f"{name}_bias") or 0.0)


def _case_in_words(case: dict[str, Any], anchors: int) -> str:
    network, links = case["network"], case["links"]
    net = f"{network['lattice']} {network['columns']} × {network['rows']}"
    if network["custom"] or network["lattice"] == CLOSED:
        name = network["file"] or f"a {'custom' if network['custom'] else CLOSED} net"
        net = f"{name} with {anchors} anchors"
    if network["stretch"] != 1:
        net += f", stretched by {network['stretch']:g}"
    if radius := case["membrane"]["radius"]:
        net += f", on a sphere of radius {radius:g} µm"
    rates = f"p = {links['p']:g}, k_d = {links['k_d']:g} /s"
    return f"{case['method']} ({case['scheme']}), {net}, {rates}"


def described(summary: dict[str, Any]) -> dict[str, str]:
    """The lines of ``rbc-mpi summary``, each under its heading."""
    lines = {}
    if summary["provisional"]:
        lines["PROVISIONAL"] = "the run has not finished"
    lines["case"] = _case_in_words(summary["case"], summary["anchors"])
    if summary["case"]["links"]["schedule"]:
        follows = "'rbc-mpi transient' prints what follows"
        lines["measured"] = f"in the steady state before time 0; {follows}"
    direct = _with_error(summary, "tension_direct")
    lines["tension"] = f"{_with_error(summary, 'tension')} kT/µm² (directly: {direct})"
    if "degree" in summary:
        lines["read from"], waves = "the degree 2", f"degrees up to {summary['degree']}"
    else:
        along, length = direction_of(summary["tension_modes"]), summary["tension_wavelength"]
        lines["read from"] = f"the longest wave, along {along}, of wavelength {length:.3g} µm"
        waves = f"grid {' × '.join(map(str, summary['grid']))}"
    lines["bias"] = "not known"
    if summary["tension_bias"] is not None:
        lines["bias"] = f"at most {summary['tension_bias']:.2g} kT/µm², from the grid and the step"
    direct = _with_error(summary, "rms_height_direct", 1e3)
    lines["rms height"] = f"{_with_error(summary, 'rms_height', 1e3)} nm (directly: {direct})"
    if summary["p_error"]:
        lines["resulting p"] = _with_error(summary, "p")
    for observable in defining("SHOWN"):
        for name, unit in observable.SHOWN.items():
            if summary.get(name) or summary.get(f"{name}_error"):
                lines[name.replace("_", " ")] = f"{_with_error(summary, name)} {unit}".strip()
    for name, unit in summary["own_units"].items():
        lines[f"your {name}"] = f"{_with_error(summary, name)} {unit}".strip()
    lines["converged"] = "yes" if summary["converged"] else "NO"
    steps = f"steps of {1e6 * summary['time_step']:g} µs" if summary["time_step"] else "sweeps"
    lines["sampled"] = (
        f"{summary['replicas']} replicas × {summary['steps']} {steps}, "
        f"{summary['realizations']} realizations, {waves}"
    )
    lines["CPU time"] = f"{summary['cpu_seconds']:.3g} s"
    return lines


def _shortfall(run: Run) -> str:
    """Why a finished run has not converged, and what to do."""
    errors, _ = standing(run)  # the last check may have kept only the tension's
    over = excess(errors, run.case)
    if over <= 1:
        return "not converged: sampling.max_steps ended the run too early to trust its errors"
    needed = steps_needed(replace(run, checks=run.checks | {run.goal: errors}))
    advice = {
        "max_steps": "It reached sampling.max_steps; raise that and run it again",
        "out_of_reach": f"It would need about {needed:.1g} steps a replica; set "
        "sampling.max_steps or more sampling.replicas if you mean that",
        "network_scatter": "What is left is scatter between the networks; raise "
        "sampling.realizations, or leave it out",
    }[run.outcome]
    return f"not converged: the error is {over:.3g} times the one requested. {advice}"


def doubts_about(run: Run, tension_bias: float) -> list[str]:
    """A result's warnings: on how it was sampled, on its numbers, and on its model."""
    case, found = run.case, []
    if run.outcome == "running":
        found.append(PROVISIONAL)
    elif run.outcome != "converged":
        found.append(_shortfall(run))
    if run.left_out:
        found.append(
            f"it was {run.why_left_out}. All that is left out here. The estimates come from the "
            "stored sums, but if the model differs, only that copy can check them"
        )
    codes = [code for code in run.codes if code]
    if len(codes) > 1:
        found.append(
            f"its samples come from {len(codes)} versions of the sampling code "
            f"({', '.join(codes)}). If they differ in the model, the result belongs to neither"
        )
    if case.record.observables and not run.own:
        found.append("the fields of record.observables are left out: they need a finished run")
    if not has_known_parts(case):
        return found
    if run.outcome != "running":  # these checks assume a run of full length
        for observable in defining("warnings"):
            found += observable.warnings(run)
        found += cautions.bias_warnings(case, tension_bias)
    for check in (cautions.table_warnings, cautions.fold_warnings, cautions.long_link_warnings):
        found += check(case, run.arrays["state/anchors"], run.arrays["state/intact"])
    found += cautions.net_warnings(case) + cautions.schedule_warnings(case)
    curved = (text for stage in case.stages() for text in cautions.curvature_warnings(stage))
    return found + list(dict.fromkeys(curved))
