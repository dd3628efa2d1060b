"""The height at one point against time, and its power spectral density."""

from typing import NamedTuple

import numpy as np

from ..model.stored import STORED_COUNTS, Stored
from .averaging import plain_average
from .curves import PointPSD, as_on_a_square
from .parts import Accumulators, Sampled, Setup, State, System

METHODS = ("fsbd",)
BINS_PER_DECADE = 12


class Heights(NamedTuple):
    """The latest heights at the origin, in a ring."""

    active: bool
    ring: np.ndarray


STORED = {"ring": Stored("sums/heights", "µm")}


def blank(setup: Setup) -> Heights:
    """An empty ring."""
    count = setup.case.record.heights
    return Heights(count > 0, np.zeros(count, np.float32))


def accumulators() -> Accumulators:
    """Note the height at each entry."""
    from ..kernels.compile import kernel
    from ..samplers.observing import at_origin

    @kernel
    def add_height(system: System, state: State, own: Heights, index: int) -> None:
        own.ring[index % own.ring.size] = at_origin(state.modes)

    return {"entry": add_height}


def point_psd(sampled: Sampled) -> PointPSD:
    """The one-sided PSD of the height at the origin: Hann periodograms, in logarithmic bins."""
    count = int(sampled[STORED_COUNTS["entries"]][0, 0])
    ring, interval = sampled[STORED["ring"]].astype(float), sampled.plan.lag_time
    series = np.roll(ring, -count, axis=1)[:, -count:]
    window = np.hanning(series.shape[1])
    power = 2 * interval * np.abs(np.fft.rfft(series * window)) ** 2 / np.sum(window**2)
    frequency = np.fft.rfftfreq(window.size, interval)[2:-1]  # the window blurs the lowest two
    bins = np.floor(BINS_PER_DECADE * np.log10(frequency))
    members = [np.flatnonzero(bins == one) for one in np.unique(bins)]
    mean = plain_average(np.transpose([power[:, 2 + inside].mean(axis=1) for inside in members]))
    centres = np.array([frequency[inside].mean() for inside in members])
    return as_on_a_square(sampled, PointPSD(centres, *mean, sampled.grid))
