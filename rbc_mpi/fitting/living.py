"""A cell's place in a model: its closed shape, its skeleton and its active forces.

``waves.py`` has their formulas.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..settings.schema import SettingError
from .inference.model import Model, Rival
from .inference.parameters import PARAMETERS, PASSIVE, signed_tension
from .options import SKELETON, Options
from .waves import buckling

USUAL_FORCE = 100.0  # kT. Over R², it about doubles the power of a red cell's lowest modes.
ACTIVE = Rival(
    "the slow motion is too strong, as if an active force with a memory of about {active_time} "
    "drove it, or a slow passive process. That lowers the tension. Pass --active",
    tuple(PASSIVE),
)


def on_a_sphere(options: Options, model: Model, radius: float) -> Model:
    """The model with a tension that may be negative, and with any skeleton that the user fixes."""
    model = model.holding({name: 0.0 for name in SKELETON if name in options.fix})
    own = {**model.own, "tension": signed_tension(radius)}
    return replace(model, own=own, cautions=partial(buckling, radius))


def require_size(options: Options) -> None:
    """Refuse an active force on an unbounded plane, if one point of it is observed."""
    if options.active and options.cell_area == math.inf:
        raise SettingError(
            "active",
            "needs the cell's --radius, since it would move an unbounded membrane without limit",
        )


def with_activity(options: Options, model: Model, radius: float, frequency: np.ndarray) -> Model:
    """The model with the active force if the user asks for it, or else with that as a rival.

    Args:
        options: The fit's settings.
        model: One whose curves come from ``waves.py``.
        radius: The cell's, in µm.
        frequency: Those of the data, in Hz. They limit the times that can be told apart.
    """
    if radius == math.inf or not frequency.size:
        return model
    shortest, longest = 1 / (2 * np.pi * frequency.max()), 1 / (2 * np.pi * frequency.min())
    force = PARAMETERS["active_force"]._replace(scale=USUAL_FORCE / radius**2)
    time = PARAMETERS["active_time"]._replace(low=shortest / 3, high=100 * longest)
    model = replace(
        model.holding(PASSIVE),
        own={**model.own, "active_force": force, "active_time": time},
    )
    if not options.active:
        return replace(model, rivals=[*model.rivals, ACTIVE])
    guesses = {"active_force": (0, 10 * force.scale), "active_time": (shortest, longest)}
    guesses = {**model.guesses, **guesses} if model.guesses else {}
    return replace(model, fitted=[*model.fitted, *PASSIVE], guesses=guesses)
