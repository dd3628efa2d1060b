"""Rate laws: how a link's rates of breaking and of rejoining depend on its state.

A law is a function of the case and of a :class:`Link`, and returns :class:`Rates`. It is called
once, with arrays over all the lengths that a link may have, and the kernels use the table. To add
one, write its function here and give it a name in ``RATE_LAWS``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Link(NamedTuple):
    """A link's state."""

    length: np.ndarray  # between its anchors in three dimensions, in µm
    force: np.ndarray  # its pull at that length when it is intact, in kT/µm
    energy_rise: np.ndarray  # in kT, if it rejoins; without a push's term, which the heights set


class Rates(NamedTuple):
    """A link's rates, as multiples of the paper's constant ones."""

    breaking: np.ndarray | float = 1.0  # over k_d
    rejoining: np.ndarray | float = 1.0  # over k_c = k_d p/(1 − p)
    capture_radius: float = math.inf  # the length in µm from which a link cannot rejoin at all
    # The change of ln(rejoining) with the energy that it takes to end a push, push × (h_i + h_j).
    per_push_work: float = 0.0
    # Whether each link is intact for exactly the share links.p of the time. Only then can the
    # links' stiffness serve as a control variate.
    occupancy_known: bool = False


def constant(case: Any, link: Link) -> Rates:
    """The paper's links, which switch whatever their stretch."""
    return Rates(occupancy_known=True)


# ``links.kinetics`` names one of these.
RATE_LAWS: dict[str, Callable[[Any, Link], Rates]] = {
    "constant": constant,
}
