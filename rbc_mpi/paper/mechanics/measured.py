"""What has been measured on red cells, and which values of a net count as meeting it."""

from typing import NamedTuple

from ..activity.dissipation import MEASURED
from ..atp_comparison import PUBLISHED_EFFECT

MICRONEWTON_PER_METRE = 243.0  # in kT/µm², at 25 °C


class Measured(NamedTuple):
    """A measured value. The range about it is our choice, and no part of its source."""

    label: str  # for an axis
    value: float
    low: float
    high: float
    source: str

    def verdict(self, value: float, error: float) -> str:
        """'yes' inside the range and 'no' outside, or 'edge' within two errors of its ends."""
        inside_by = min(value - self.low, self.high - value)
        return "edge" if abs(inside_by) < 2 * error else "yes" if inside_by > 0 else "no"


def _within_two_deviations(label: str, mean: float, deviation: float, source: str) -> Measured:
    values = (MICRONEWTON_PER_METRE * (mean + times * deviation) for times in (0, -2, 2))
    value, low, high = values
    return Measured(f"{label}\n($k_BT$/µm$^2$)", value, low, high, source)


MEASURES = {
    "flicker_tension": _within_two_deviations(
        "flicker tension", 0.5, 0.17, "Yoon et al., Biophys. J. 97, 1606 (2009), for discocytes"
    ),
    "shear_modulus": _within_two_deviations(
        "shear modulus", 2.5, 0.4, "Hénon et al., Biophys. J. 76, 1145 (1999)"
    ),
    # The range also holds the 1.48 of Betz et al.'s spectra, which atp_comparison.csv gives.
    "atp_effect": Measured(
        "rms height with ATP\nover that without",
        PUBLISHED_EFFECT,
        1.3,
        1.6,
        "Monzel and Sengupta, J. Phys. D 49, 243002 (2016)",
    ),
    "dissipation": Measured(  # it is given as an order of magnitude
        "dissipation\n($k_BT$ / s µm$^2$)",
        MEASURED,
        MEASURED / 3,
        MEASURED * 3,
        "Di Terlizzi et al., the abstract of the preprint arXiv:2302.08565v1",
    ),
}
