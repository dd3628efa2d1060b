"""What a measured tension says about the net: the share p of intact links that would give it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...model.network import Material
from .curves import Curves
from .net import FAST, SLOW, Net

RATES = {"frozen": SLOW, "1 s": 1.0, "10 ms": 0.01, "fast": FAST}  # values of τ_cd
_SHARES = np.linspace(0, 1, 3001)


def _candidates(curves: Curves | None) -> list[tuple[dict[str, Any], Callable[..., np.ndarray]]]:
    """For each rate, the fields that name it, and its σ(p)."""
    if curves is None:
        net = Net(Material())
        return [({"tau_cd": name}, partial(net.tension, tau_cd=t)) for name, t in RATES.items()]
    return [
        ({"tau_cd": f"k_d = {one.k_d:g} /s" if one.k_d else "frozen", "k_d": one.k_d}, one.at)
        for one in curves.curves
    ]


def implication(
    interval: tuple[float, float], bare: float, curves: Curves | None = None
) -> dict[str, Any]:
    """The p, at several rates, that would give a total tension within an interval.

    Args:
        interval: Of the measured tension, in kT/µm².
        bare: The tension that the membrane has without the net.
        curves: A study's σ(p). Without them, the theory of the paper's net serves.
    """
    nets = [(names, tension(_SHARES)) for names, tension in _candidates(curves)]
    least, most = min(t.min() for _, t in nets), max(t.max() for _, t in nets)
    low, high = interval[0] - bare, interval[1] - bare
    possible, whose = bool(low <= most and high >= least), "simulated" if curves else "paper's"
    found: dict[str, Any] = {"bare_tension": bare, "possible": possible, "networks": []}
    if not possible:
        found["text"] = (
            f"No net of the {whose} stiffness gives this: a net adds {least:.0f} to {most:.0f} "
            f"kT/µm², and {low:.0f} to {high:.0f} is needed."
        )
        return found
    for names, tension in nets:
        ends = np.interp([low, high], np.maximum.accumulate(tension), _SHARES)
        found["networks"].append(names | {"p": ends.round(3).tolist()})
    ranges = (f"{n['p'][0]:.2f} to {n['p'][1]:.2f} ({n['tau_cd']})" for n in found["networks"])
    by = "rate" if curves else "switching time τ_cd"
    found["text"] = (
        f"The {whose} net gives this tension with these shares of intact links, for each {by}: "
        f"{', '.join(ranges)}."
    )
    return found
