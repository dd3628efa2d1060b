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
    """A link's state.

    Args:
        length: The distance between its anchors in three dimensions, in µm.
        force: Its pull at that length when it is intact, in kT/µm.
        energy_rise: By how much its energy rises if it rejoins at that length, in kT. A push adds
            a term that depends on the anchors' heights instead, which is not part of this.
    """

    length: np.ndarray
    force: np.ndarray
    energy_rise: np.ndarray


class Rates(NamedTuple):
    """A link's rates, as multiples of the paper's constant ones.

    Args:
        breaking: The rate at which an intact link breaks, over k_d.
        rejoining: The rate at which a broken link rejoins, over k_c = k_d p/(1 − p).
        capture_radius: The length in µm from which a link cannot rejoin at all.
        per_push_work: How the logarithm of the rate of rejoining changes with the energy that
            rejoining takes to end a push, push × (h_i + h_j).
        occupancy_known: Whether each link is intact for exactly the share ``links.p`` of the time.
            Only then can the links' stiffness serve as a control variate.
    """

    breaking: np.ndarray | float = 1.0
    rejoining: np.ndarray | float = 1.0
    capture_radius: float = math.inf
    per_push_work: float = 0.0
    occupancy_known: bool = False


CONSTANT = Rates(occupancy_known=True)


def constant(case: Any, link: Link) -> Rates:
    """The paper's links, which switch whatever their stretch."""
    return CONSTANT


# ``links.kinetics`` names one of these.
RATE_LAWS: dict[str, Callable[[Any, Link], Rates]] = {
    "constant": constant,
}
