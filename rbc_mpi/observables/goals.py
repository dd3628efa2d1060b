"""How far a run is from the errors that its case asks for."""

from typing import NamedTuple

from . import conditional, controls, flat_net, spectrum
from .parts import Sampled

# The arrays that judging a run needs, so that ranks need not send the rest.
NEEDED = (
    "sums/samples",
    flat_net.STORED["sums"].name,
    *(one.name for part in (spectrum, conditional, controls) for one in part.STORED.values()),
)


class Standing(NamedTuple):
    """Where a run stands."""

    excess: float  # its error over the requested one; the larger of σ's and the rms height's
    error: float  # the tension's, in kT/µm²
    text: str  # the estimate so far, for a progress bar


def standing(sampled: Sampled) -> Standing:
    """Judge the replicas' sums."""
    estimators, sampling = spectrum.Estimators(sampled), sampled.case.sampling
    tension = estimators.tension()
    excess = tension.error / sampling.tension_error
    if sampling.rms_error:
        rms = estimators.rms_height()
        excess = max(excess, rms.error / rms.value / sampling.rms_error)
    text = f"σ = {tension.value:.1f} ± {tension.error:.2g} kT/µm²"
    return Standing(float(excess), tension.error, text)
