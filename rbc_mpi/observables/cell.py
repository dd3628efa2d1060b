"""A closed cell: its equator's movie and spectrum, and how evenly its net is spread."""

import math
from typing import Any

import numpy as np

from ..model.sphere import LOWEST_DEGREE, Harmonics
from . import spectrum
from .heights import Contour
from .parts import STORED_COUNTS, STORED_STATE, Sampled, Setup, State, Stored, System, plain_average

SURFACES = ("sphere",)
ANGLES = 128  # of the movie, which has the contour's modes below half as many
BEYOND = 4  # times the highest degree, up to which a contour's mode is summed
STORED = {
    "shape": Stored("sums/shape", "µm", over_waves=True),
    "ring": Stored("sums/equator", "µm"),
}
SHOWN = {"net_offset": ""}


class Sums:
    """The amplitudes' sums, and the latest of the equator's Hartley amplitudes."""

    def __init__(self, setup: Setup) -> None:
        self.active = setup.case.closed
        self.shape = np.zeros(setup.step.kick.shape if self.active else (0, 0))
        self.ring = np.zeros((setup.case.record.equator, ANGLES), np.float32)


def accumulators() -> dict[str, Any]:
    """On the equator, a mode of the contour is the sum of all degrees of its order."""
    from ..kernels.compile import kernel
    from ..kernels.simd import load8, store, widen

    @kernel
    def add_shape(system: System, state: State, own: Sums, index: int) -> None:
        for at in range(0, own.shape.size, 8):
            store(own.shape, at, load8(own.shape, at) + widen(load8(state.modes, at)))

    @kernel
    def add_frame(system: System, state: State, own: Sums, index: int) -> None:
        size, values = system.mesh.nx, system.mesh.at_origin
        for order in range(1 - ANGLES // 2, ANGLES // 2 if len(own.ring) else 1 - ANGLES // 2):
            row, first, amplitude = order % size, max(order, 0), 0.0
            for column in range(first, first + size - abs(order), 2):  # the others vanish there
                amplitude += values[row, column] * state.modes[row, column]
            own.ring[index % len(own.ring), order] = amplitude

    return {"sample": add_shape, "entry": add_frame}


def summary(sampled: Sampled) -> dict[str, Any]:
    """The length of the anchors' mean direction at the end: 0 for an even net, 1 for one clump."""
    if not sampled.case.closed:
        return {}
    directions = sampled[STORED_STATE["directions"]]
    return plain_average(np.linalg.norm(directions.mean(1, float), axis=1)).named("net_offset")


def movie(sampled: Sampled, replica: int) -> dict[str, np.ndarray]:
    """One replica's radii as [frame, angle], and the frames' times."""
    count = int(sampled[STORED_COUNTS["entries"]][replica, 0])
    waves = np.fft.fft(np.roll(sampled[STORED["ring"]][replica], -count, axis=0)[-count:])
    radii = (sampled.case.membrane.radius or 0.0) + (waves.real - waves.imag).astype(float)
    return {"time (s)": sampled.plan.lag_time * np.arange(len(radii)), "radius (um)": radii}


def equator_spectrum(sampled: Sampled, grid: Harmonics) -> Contour:
    """The variance of the contour's modes, as a mean over all great circles.

    It is taken about the mean shape of all replicas, as a film's is about its own mean contour.
    """
    means = sampled[STORED["shape"]] / sampled.samples
    shape, count = means.mean(axis=0), len(means)
    about_it = sampled[spectrum.STORED["power"]] / sampled.samples
    about_it += shape * (shape - 2 * means) + (means - shape) ** 2 / (count - 1)
    by_degree, wider = grid.pooled(about_it)[:, 0], grid
    if sampled.plan.subgrid_compliance:  # then shorter waves count too, and hardly feel the net
        wider = Harmonics(grid.box, BEYOND * grid.nx, BEYOND * grid.nx)
        bare = 1 / (grid.area * sampled.case.stiffness(wider.k[0, grid.nx :]))
        by_degree = np.hstack([by_degree, np.tile(bare, (count, 1))])
    weights = np.triu(wider.along(math.pi / 2))[LOWEST_DEGREE : grid.nx] ** 2  # [mode, degree]
    variances = np.einsum("rl,nl->rn", by_degree, weights)
    modes = np.arange(LOWEST_DEGREE, grid.nx)
    return Contour(modes / grid.radius, *plain_average(variances), grid)
