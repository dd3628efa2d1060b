"""A run's summary in words, for the terminal and for notebooks."""

from typing import Any

from .model.patch import direction_of
from .observables import observables
from .tables import plus_minus

SCHEDULED = "in the steady state before time 0; 'rbc-mpi transient' prints what follows"


def _with_error(summary: dict[str, Any], name: str, scale: float = 1.0) -> str:
    value, error = summary[name], summary[f"{name}_error"]
    return plus_minus(scale * value, scale * error, summary.get(f"{name}_bias") or 0.0)


def described(summary: dict[str, Any]) -> dict[str, str]:
    """The lines of ``rbc-mpi summary``, each under its heading."""
    case = summary["case"]
    shown = {name: unit for one in observables() for name, unit in one.shown.items()}
    network, links = case["network"], case["links"]
    steps = f"steps of {1e6 * summary['time_step']:g} µs" if summary["time_step"] else "sweeps"
    net = f"{network['lattice']} {network['columns']} × {network['rows']}"
    if custom := network["custom"]:
        net = f"{network['file'] or 'a custom net'} with {len(custom['anchors'])} anchors"
    net += f", stretched by {network['stretch']:g}" * (network["stretch"] != 1)
    if radius := case["membrane"]["radius"]:
        net += f", on a sphere of radius {radius:g} µm"
    return {
        **({"PROVISIONAL": "the run has not finished"} if summary["provisional"] else {}),
        "case": f"{case['method']} ({case['scheme']}), {net}, "
        f"p = {links['p']:g}, k_d = {links['k_d']:g} /s",
        **({"measured": SCHEDULED} if links["schedule"] else {}),
        "tension": f"{_with_error(summary, 'tension')} kT/µm² "
        f"(directly: {_with_error(summary, 'tension_direct')})",
        "read from": f"the longest wave, along {direction_of(summary['tension_modes'])}, of "
        f"wavelength {summary['tension_wavelength']:.3g} µm",
        "bias": "not known"
        if summary["tension_bias"] is None
        else f"at most {summary['tension_bias']:.2g} kT/µm², from the grid and the step",
        "rms height": f"{_with_error(summary, 'rms_height', 1e3)} nm "
        f"(directly: {_with_error(summary, 'rms_height_direct', 1e3)})",
        **({"resulting p": _with_error(summary, "p")} if summary["p_error"] else {}),
        **{
            name.replace("_", " "): f"{_with_error(summary, name)} {unit}".strip()
            for name, unit in shown.items()
            if summary.get(name) or summary.get(f"{name}_error")
        },
        **{
            f"your {name}": f"{_with_error(summary, name)} {unit}".strip()
            for name, unit in summary["own_units"].items()
        },
        "converged": "yes" if summary["converged"] else "NO",
        "sampled": f"{summary['replicas']} replicas × {summary['steps']} {steps}, "
        f"{summary['realizations']} realizations, grid {' × '.join(map(str, summary['grid']))}",
        "CPU time": f"{summary['cpu_seconds']:.3g} s",
    }
