"""The height at one point and along a line, in the form in which an experiment would give them.

A contour's mode and a point's height are sums over waves in all directions. A narrow box lacks most
of those, and gives the rest too much weight. So a measured sum is scaled by the ratio of two sums
for a membrane with the measured stiffness: over all waves, and over the box's own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.patch import Grid
from ..notebooks import Columns
from ..theory.membrane import mobility
from . import spectrum
from .parts import STORED_COUNTS, Sampled, Setup, State, Stored, System, plain_average

SAMPLES_APART = 16  # for the kurtosis. The longest waves set the height, and they change slowly.
BINS_PER_DECADE = 12
STRIP = 2.0  # a box is a strip if one side is more than this many times the other
STEP = 0.05  # in t, for a contour's integral over k_x = q sinh t
STORED = {
    "ring": Stored("sums/heights", "µm"),
    "moments": Stored("sums/height_moments", "µm⁰ to µm⁴"),
}


class Sums:
    """What is kept of the height at the origin, in µm. Every run measures the moments.

    A closed cell's origin is on its equator.
    """

    def __init__(self, setup: Setup) -> None:
        self.active = True
        self.ring = np.zeros(setup.case.record.heights, np.float32)  # its latest values
        self.moments = np.zeros(5)  # Σ h⁰ to Σ h⁴


def accumulators() -> dict[str, Any]:
    """Note the height at each entry, and add its powers now and then."""
    from ..kernels.compile import kernel
    from ..samplers.splines import at_origin

    @kernel
    def add_height(system: System, state: State, own: Sums, index: int) -> None:
        if own.ring.size:
            own.ring[index % own.ring.size] = at_origin(system.mesh, state.modes)

    @kernel
    def add_moments(system: System, state: State, own: Sums, index: int) -> None:
        if index % SAMPLES_APART == 0:
            height, power = at_origin(system.mesh, state.modes), 1.0
            for order in range(own.moments.size):
                own.moments[order] += power
                power *= height

    return {"entry": add_height, "sample": add_moments}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The kurtosis ⟨δh⁴⟩/⟨δh²⟩², about the mean of all replicas. It is 3 if h is Gaussian."""
    sums = sampled[STORED["moments"]]
    if not sums.size or not sums[:, 0].all():
        return {"kurtosis": None, "kurtosis_error": None}
    raw = (sums / sums[:, :1]).T
    shift = -raw[1].mean()
    first, second, third, fourth = (
        np.sum([math.comb(order, j) * raw[j] * shift ** (order - j) for j in range(order + 1)], 0)
        for order in (1, 2, 3, 4)
    )
    variance = second.mean()
    kurtosis = fourth.mean() / variance**2
    # What each replica adds to it, to first order.
    through_fourth = (fourth - 4 * third.mean() * first) / variance**2
    return plain_average(through_fourth - 2 * kurtosis * (second / variance - 1)).named("kurtosis")


@dataclass(frozen=True)
class Curve(Columns):
    """A contour's spectrum or a point's PSD, in the form in which an experiment would give it.

    Attributes:
        x: The wavenumber q in 1/µm, or the frequency in Hz.
        y: The power in µm², or the one-sided PSD in µm²/Hz.
        error: The standard error of ``y``.
    """

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray


class _InBox(Curve):
    """A curve that remembers its box and its grid, for fits. ``vars`` gives the arrays alone."""

    __slots__ = ("grid",)

    def __init__(
        self, x: np.ndarray, y: np.ndarray, error: np.ndarray, grid: Grid | None = None
    ) -> None:
        super().__init__(x, y, error)
        self.grid = grid


class Contour(_InBox):
    """⟨|h(q)|²⟩ in µm² against q in 1/µm."""


class PointPSD(_InBox):
    """A one-sided PSD in µm²/Hz against the frequency in Hz."""


def contour(sampled: Sampled) -> Contour:
    """⟨|h(q)|²⟩ along a line in y, on a membrane that is endless along x."""
    grid, bare = sampled.grid, sampled.case.membrane.stiffness
    rows = np.arange(1, (grid.ny + 1) // 2)
    power = sampled[spectrum.STORED["power"]]
    measured = plain_average(power[:, rows].sum(axis=2) / sampled.samples)
    found = spectrum.Estimators(sampled).spectrum("ratio")
    added = np.zeros((grid.half, grid.nx))  # by the net, to each wave's stiffness
    added[found.n, found.m] = grid.area / found.power - bare(found.k)
    # A tension adds to it in proportion to k_x², so it is interpolated in that. That it is nowhere
    # taken to be less than at k_x = 0 keeps noise from making a wave unstable.
    m = np.arange(grid.nx // 2 + 1)
    added = np.maximum((added[:, m] + added[:, -m]) / 2, added[:, :1])

    def softness(n: int, kx: np.ndarray) -> np.ndarray:
        net = np.interp(kx**2, grid.kx[0, m] ** 2, added[n])
        return 1 / (bare(np.hypot(kx, grid.ky[n, 0])) + net)

    q, t, factors = grid.ky[:, 0], np.arange(STEP / 2, 12, STEP), []
    for n in rows.tolist():
        endless = np.sum(softness(n, q[n] * np.sinh(t)) * q[n] * np.cosh(t)) * STEP / math.pi
        factors.append(endless / (np.sum(softness(n, grid.kx[0])) / grid.box[0]))
    return Contour(q[rows], measured.value * factors, measured.error * factors, grid)


def _as_on_a_square(sampled: Sampled, psd: PointPSD) -> PointPSD:
    """A strip's PSD as it would be on a square of the same area. Any other box's stays as it is."""
    grid, membrane, interval = sampled.grid, sampled.case.membrane, sampled.plan.lag_time
    if max(grid.box) <= STRIP * min(grid.box):
        return psd
    found = spectrum.Estimators(sampled).spectrum("ratio")
    stiffening = grid.area / found.power / membrane.stiffness(found.k)

    def uniform(box: Grid) -> np.ndarray:
        """The sum of a box's Lorentzians, aliased as the samples are, up to a constant factor."""
        k, count = (values[1:] for values in np.unique(box.k.round(9), return_counts=True))
        stiffness = membrane.stiffness(k) * np.interp(k, found.k, stiffening)
        lost = -np.expm1(-mobility(k, membrane.viscosity) * stiffness * interval)
        turned = 4 * np.sin(math.pi * psd.x[:, None] * interval) ** 2
        return np.sum(count / stiffness * lost * (2 - lost) / (lost**2 + (1 - lost) * turned), 1)

    side, points = math.sqrt(grid.area), round(math.sqrt(grid.nx * grid.ny))
    square = Grid((side, side), points, points)
    factors = uniform(square) / uniform(grid)
    return PointPSD(psd.x, psd.y * factors, psd.error * factors, square)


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
    return _as_on_a_square(sampled, PointPSD(centres, *mean, sampled.grid))
