"""Add the current configuration to a replica's sums."""

from typing import NamedTuple

import numpy as np

from ..kernels.compile import inline, kernel
from ..kernels.simd import Vec, load8, reverse, shift_in, store, total, widen
from .state import State, Sums
from .system import Mesh, System


class Observer(NamedTuple):
    """What to sample, and how often."""

    stride: int  # steps between samples; zero takes none
    tuning: bool  # whether Monte Carlo moves may adapt, which only the warm-up allows
    lag_stride: int  # samples between entries in the history
    tracked: np.ndarray  # [mode, 2]: (n, m) of the modes whose time correlations are kept
    bearing: np.ndarray  # [link]: its share of the intact net's tension along the longest wave


@inline
def _complex_modes(mesh: Mesh, amplitudes: np.ndarray, n: int, m: int) -> tuple[Vec, Vec]:
    """Twice the real and imaginary parts of c[n, m], ..., c[n, m + 7]. See ``model.grid``."""
    pitch, minus_n, minus_m = amplitudes.shape[1], mesh.ny - n if n else 0, mesh.nx - m if m else 0
    up, down, back = n * pitch, minus_n * pitch, mesh.nx - m - 8
    up_back = shift_in(load8(amplitudes, up + minus_m), reverse(load8(amplitudes, up + back)))
    down_back = shift_in(load8(amplitudes, down + minus_m), reverse(load8(amplitudes, down + back)))
    return up_back + load8(amplitudes, down + m), down_back - load8(amplitudes, up + m)


@kernel
def _add_spectrum(mesh: Mesh, modes: np.ndarray, on_modes: np.ndarray, sums: Sums) -> None:
    for n in range(len(sums.power)):
        for m in range(0, mesh.nx, 8):
            real, imaginary = _complex_modes(mesh, modes, n, m)
            force_real, force_imaginary = _complex_modes(mesh, on_modes, n, m)
            power = (real * real + imaginary * imaginary) * 0.25
            work = (real * force_real + imaginary * force_imaginary) * 0.25
            at = n * sums.power.shape[1] + m
            store(sums.power, at, load8(sums.power, at) + widen(power))
            store(sums.work, at, load8(sums.work, at) + widen(work))


@kernel
def _add_correlations(mesh: Mesh, modes: np.ndarray, tracked: np.ndarray, sums: Sums) -> None:
    lags, history = len(sums.lagged), sums.history
    now = sums.remembered[0] % lags
    for mode in range(len(tracked)):
        real, imaginary = _complex_modes(mesh, modes, tracked[mode, 0], tracked[mode, 1])
        history[now, mode, 0], history[now, mode, 1] = real[0] / 2, imaginary[0] / 2
    for lag in range(min(lags, sums.remembered[0] + 1)):
        sums.pairs[lag] += 1
        for mode in range(len(tracked)):
            sums.lagged[lag, mode] += (
                history[now, mode, 0] * history[now - lag, mode, 0]
                + history[now, mode, 1] * history[now - lag, mode, 1]
            )


@kernel
def _add_height(modes: np.ndarray, sums: Sums) -> None:
    height = load8(modes, 0)  # at the origin every cas is 1
    for at in range(8, modes.size, 8):
        height += load8(modes, at)
    sums.heights[sums.remembered[0] % sums.heights.size] = total(height)


@kernel
def observe(system: System, observer: Observer, state: State, sums: Sums) -> None:
    """Take one sample. ``system.forces`` must belong to ``state``."""
    _add_spectrum(system.mesh, state.modes, system.forces.on_modes, sums)
    if (len(sums.lagged) or sums.heights.size) and sums.samples[0] % observer.lag_stride == 0:
        if len(sums.lagged):
            _add_correlations(system.mesh, state.modes, observer.tracked, sums)
        if sums.heights.size:
            _add_height(state.modes, sums)
        sums.remembered[0] += 1
    sums.samples[0] += 1
    for link in range(state.intact.size if sums.intact.size else 0):
        sums.intact[0] += state.intact[link] / state.intact.size

    # The first control variate: how far the links' stiffness is from its known mean.
    springs = system.springs
    mean = springs.weak + (springs.strong - springs.weak) * springs.p
    excess = (load8(springs.stiffness, 0) - mean) * load8(observer.bearing, 0)
    for at in range(8, springs.stiffness.size, 8):
        excess += (load8(springs.stiffness, at) - mean) * load8(observer.bearing, at)
    sums.controls[0] += total(excess)
