"""How far a run is from the errors that its case asks for."""

from typing import NamedTuple

from ..model.case import TRANSIENT_ERROR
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


class Standing(NamedTuple):
    """Where a run stands."""

    excess: float  # its error over the requested one; the largest of all that are asked for
    error: float  # the tension's, in kT/µm²
    text: str  # the estimate so far, for a progress bar


def standing(sampled: Sampled) -> Standing:
    """Judge the replicas' sums."""
    estimators, sampling = spectrum.Estimators(sampled), sampled.case.sampling
    tension = estimators.tension()
    excess = tension.error / sampling.tension_error
    if sampled.case.record.times:
        found = transient.transient(sampled)
        worst = max(found.rms_height_error / found.rms_height)
        excess = worst / (sampling.rms_error or TRANSIENT_ERROR)
    elif sampling.rms_error:
        rms = estimators.rms_height()
        excess = max(excess, rms.error / rms.value / sampling.rms_error)
    if sampled.case.record.moduli:
        errors = (stress.estimates(sampled)[name].error for name in stress.MODULI)
        excess = max(excess, max(errors) / sampling.tension_error)
    text = f"σ = {tension.value:.1f} ± {tension.error:.2g} kT/µm²"
    return Standing(float(excess), tension.error, text)
