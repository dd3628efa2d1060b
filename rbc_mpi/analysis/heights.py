"""What an experiment would see of a simulation: a contour's spectrum, and one point's PSD."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.grid import Grid
from .errors import plain_average

BINS_PER_DECADE = 12


@dataclass(frozen=True)
class Curve:
    """Values ``y`` with standard errors, against ``x``."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray


class _InBox(Curve):
    """A curve that remembers its box (Lx, Ly) in µm, for fits. ``vars`` gives the arrays alone."""

    __slots__ = ("box",)

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        error: np.ndarray,
        box: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(x, y, error)
        self.box = box


class Contour(_InBox):
    """⟨|h(q)|²⟩ in µm² against q in 1/µm."""


class PointPSD(_InBox):
    """A one-sided PSD in µm²/Hz against the frequency in Hz."""


def contour(grid: Grid, arrays: Mapping[str, np.ndarray]) -> Contour:
    """⟨|h(q)|²⟩ along lines in y, the sum of ⟨|c_k|²⟩ over k_x; measured directly."""
    rows = slice(1, (grid.ny + 1) // 2)
    mean = plain_average(arrays["sums/power"][:, rows].sum(axis=2) / arrays["sums/samples"])
    return Contour(grid.ky[rows, 0], mean.value, mean.error, grid.box)


def point_psd(grid: Grid, interval: float, arrays: Mapping[str, np.ndarray]) -> PointPSD:
    """The one-sided PSD of the height at the origin: Hann periodograms, in logarithmic bins."""
    count, ring = int(arrays["sums/remembered"][0, 0]), arrays["sums/heights"].astype(float)
    series = np.roll(ring, -count, axis=1)[:, -count:]
    window = np.hanning(series.shape[1])
    power = 2 * interval * np.abs(np.fft.rfft(series * window)) ** 2 / np.sum(window**2)
    frequency = np.fft.rfftfreq(window.size, interval)[2:-1]  # the window blurs the lowest two
    bins = np.floor(BINS_PER_DECADE * np.log10(frequency))
    members = [np.flatnonzero(bins == one) for one in np.unique(bins)]
    mean = plain_average(np.transpose([power[:, 2 + inside].mean(axis=1) for inside in members]))
    centres = np.array([frequency[inside].mean() for inside in members])
    return PointPSD(centres, mean.value, mean.error, grid.box)
