"""How far a run is from the errors that its case asks for."""

from typing import NamedTuple

import numpy as np

from ..model.case import TRANSIENT_ERROR, Case
from . import conditional, controls, flat_net, spectrum, stress, transient
from .parts import Sampled

# The arrays that judging a run needs, so that ranks need not send the rest.
NEEDED = (
    "sums/samples",
    flat_net.STORED["sums"].name,
    *(one.name for part in (spectrum, conditional, controls) for one in part.STORED.values()),
    *(part.STORED["sums"].name for part in (stress, transient)),
    stress.STRAINED[stress.STORED["sums"].name],
)


class Errors(NamedTuple):
    """The standard errors for which a case can set a goal."""

    tension: float  # kT/µm²
    rms_height: float = 0.0  # as a share of it; with a schedule, the largest of all record.times
    moduli: float = 0.0  # the largest, in kT/µm²


def excess(errors: Errors, case: Case) -> float:
    """An error over the requested one; the largest of all that are asked for."""
    of_tension, of_height = case.sampling.tension_error, case.sampling.rms_error
    goals = (of_tension, of_height, of_tension)
    if case.record.times:
        goals = (0.0, of_height or TRANSIENT_ERROR, of_tension)
    return float(np.max([error / goal for error, goal in zip(errors, goals, strict=True) if goal]))


def standing(sampled: Sampled) -> tuple[Errors, str]:
    """The errors of the replicas' sums, and the estimate so far for a progress bar."""
    estimators, record = spectrum.Estimators(sampled), sampled.case.record
    tension, of_moduli = estimators.tension(), 0.0
    if record.times:
        heights = transient.transient(sampled)
        of_height = max(heights.rms_height_error / heights.rms_height)
    else:
        rms = estimators.rms_height()
        of_height = rms.error / rms.value
    if record.moduli:
        found = stress.estimates(sampled)
        of_moduli = max(found[name].error for name in stress.WITH_A_GOAL)
    text = f"σ = {tension.value:.1f} ± {tension.error:.2g} kT/µm²"
    return Errors(tension.error, float(of_height), float(of_moduli)), text
