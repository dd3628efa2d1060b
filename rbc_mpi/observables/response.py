"""The response to a small force, and the effective energy, without applying any force.

Let A be a mode's amplitude or one point's height, and V the velocity that bending and the links
give it, without the thermal noise. In any steady state of these dynamics, for t > 0,

    kT R(t) = ½ d/dt ⟨|A(t) − A(0)|²⟩ + ½ ⟨V(t) A(0) − A(t) V(0)⟩.

The first term is the fluctuation–dissipation relation, and the second vanishes in equilibrium. With
the transform χ(ω) of R, and the two-sided PSD S(ω), the effective energy is ωS/(2 Im χ).

V is the displacement in one step of the scheme over its length. With that choice the second term
vanishes in equilibrium at a long step too.

Unless anchors are pinned, all points are alike, so two different waves have no correlation. Their
products would add only noise to a point's terms, which are therefore summed band by band.
"""

from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np

from ..errors import InputError, RunWarning
from ..kernels import aligned
from ..notebooks import Columns
from ..theory.membrane import mobility_of
from . import spectrum
from .parts import Sampled, Setup, State, Stored, System, linearised_ratio, plain_average

METHODS = ("fsbd",)
MANTISSAS = (1, 1.5, 2, 3, 5, 7)  # of the frequencies in each decade
# A frequency is read from this many of its cycles, under a smooth window. More add only noise.
WINDOW_CYCLES = 7.0
FEWEST_CYCLES = 3.0  # in all the lags, which keeps the window's bias under 0.5%
FEWEST_IF_DECAYED = 0.05  # the same, if the correlation has died away inside the window
DECAYED = 0.005  # the share of its fall that may come after the window starts to close
LAGS_PER_CYCLE = 4  # at the highest frequency
FEWEST_LAGS = 16
BANDS = 24  # of waves, each with a fixed multiple of the amplitudes in the one before
UNRESOLVED = 0.75  # if the correlation falls by this share in the first lag, its shape is not known
STORED = {
    "squares": Stored("sums/response_squares", "µm²"),
    "asymmetry": Stored("sums/response_asymmetry", "µm²"),
    "pairs": Stored("sums/response_pairs"),
    "history": Stored("sums/response_history", "µm"),
    "filled": Stored("sums/response_filled"),
}


class Sums:
    """Sums for each channel: the tracked modes, and then a point's height.

    A channel is a sum over real *parts*: the two of a mode's amplitude, or a point's bands.
    """

    def __init__(self, setup: Setup) -> None:
        self.tracked, self.step_mobility = setup.tracked_modes(), setup.step.step_mobility
        lags, channels = setup.case.record.lags, len(self.tracked) + 1
        self.active = lags > 0
        self.squares = np.zeros((channels, lags))  # Σ |A(t) − A(t − lag)|²
        self.asymmetry = np.zeros((channels, lags))  # Σ Re (V(t) A*(t − lag) − A(t) V*(t − lag)) Δt
        self.pairs = np.zeros(lags, np.int64)  # how many terms each of those holds

        # The amplitudes, longest wave first; where each band starts among them; and their weights.
        grid, alike = setup.grid, setup.case.mobile or setup.case.free
        n, m = np.nonzero(grid.k)
        self.order = (n * self.step_mobility.shape[1] + m)[np.argsort(grid.k[n, m], kind="stable")]
        starts = np.geomspace(2, len(n) + 2, (BANDS if alike else 1) + 1) - 2
        self.starts = np.unique(starts.round().astype(np.int64))
        self.weights = np.ones_like(self.step_mobility) if alike else setup.system.mesh.at_origin

        parts = 2 * len(self.tracked) + len(self.starts) - 1
        self.latest = np.zeros((parts, 2), np.float32)  # scratch: A and VΔt
        self.history = aligned((parts, 2, 2 * lags))  # a ring of those, kept twice
        self.filled = np.zeros(1, np.int64)  # entries in that ring
        self.terms = aligned(lags), aligned(lags)  # scratch: one channel's


def accumulators() -> dict[str, Any]:
    """Compare each entry with all earlier ones that the ring still holds."""
    from ..kernels.compile import kernel
    from ..kernels.simd import LANES, item, load, repeat, store

    @kernel
    def read_parts(system: System, state: State, own: Sums) -> None:
        mesh, forces, latest = system.mesh, system.forces.on_modes, own.latest
        for mode in range(len(own.tracked)):  # a mode's own bending adds nothing to its asymmetry
            m, n = own.tracked[mode, 0], own.tracked[mode, 1]
            real, imaginary = mesh.complex_modes(state.modes, m, n)
            latest[2 * mode, 0], latest[2 * mode + 1, 0] = real[0] / 2, imaginary[0] / 2
            real, imaginary = mesh.complex_modes(forces, m, n)
            half = own.step_mobility[n, m] / 2
            latest[2 * mode, 1], latest[2 * mode + 1, 1] = half * real[0], half * imaginary[0]
        for band in range(own.starts.size - 1):
            height = moved = np.float32(0)
            for at in own.order[own.starts[band] : own.starts[band + 1]]:
                a, weight = item(state.modes, at), item(own.weights, at)
                force = item(forces, at) - item(mesh.bare, at) * a
                height += weight * a
                moved += weight * item(own.step_mobility, at) * force
            part = 2 * len(own.tracked) + band
            latest[part, 0], latest[part, 1] = height, moved

    @kernel
    def add_response(system: System, state: State, own: Sums, index: int) -> None:
        read_parts(system, state, own)
        lags, latest, (squares, asymmetry) = own.pairs.size, own.latest, own.terms
        filled = own.filled[0] = min(own.filled[0] + 1, lags) if index else 1
        now = -index % lags  # the ring runs backwards, so that earlier entries follow this one
        for part in range(len(latest)):
            for kind in range(2):
                own.history[part, kind, now] = latest[part, kind]
                own.history[part, kind, now + lags] = latest[part, kind]
        for channel in range(len(own.squares)):
            end = 2 * channel + 2 if channel < len(own.tracked) else len(latest)
            for lag in range(0, filled, LANES):
                square = crossed = repeat(0)
                for part in range(2 * channel, end):
                    at, a_now, v_now = 4 * lags * part + now + lag, latest[part, 0], latest[part, 1]
                    a, v = load(own.history, at), load(own.history, at + 2 * lags)
                    square += (a_now - a) * (a_now - a)
                    crossed = (crossed + v_now * a) - a_now * v
                store(squares, lag, square)
                store(asymmetry, lag, crossed)
            for lag in range(filled):
                own.squares[channel, lag] += squares[lag]
                own.asymmetry[channel, lag] += asymmetry[lag]
        for lag in range(filled):
            own.pairs[lag] += 1

    return {"entry": add_response}


@dataclass(frozen=True)
class Response(Columns):
    """Arrays with an entry for each mode and frequency. For one point, ``m`` and ``n`` are 0.

    The response is that of the amplitude c_k, or of the height, to the force that is conjugate to
    it. So in equilibrium its real part at zero frequency is the variance over kT.

    Attributes:
        m: The mode's number of wavelengths along x.
        n: Its number of wavelengths along y.
        frequency: In Hz.
        effective_energy: The thermal energy, in kT, that would explain the fluctuations from the
            response. It is 1 in equilibrium.
        effective_energy_error: Its standard error.
        psd: The one-sided power spectral density, in µm²/Hz.
        psd_error: Its standard error.
        real: The real part of the response χ, in µm²/kT.
        real_error: Its standard error.
        imaginary: The imaginary part of χ, in µm²/kT.
        imaginary_error: Its standard error.
    """

    m: np.ndarray
    n: np.ndarray
    frequency: np.ndarray
    effective_energy: np.ndarray
    effective_energy_error: np.ndarray
    psd: np.ndarray
    psd_error: np.ndarray
    real: np.ndarray
    real_error: np.ndarray
    imaginary: np.ndarray
    imaginary_error: np.ndarray


def _frequencies(half_squares: np.ndarray, lag_time: float) -> np.ndarray:
    """Those that the lags support, in Hz. ``half_squares`` is C(0) − C(lag) for each replica."""
    lags = half_squares.shape[1]
    if half_squares[:, 1].mean() > UNRESOLVED * half_squares[:, -1].mean():
        return np.zeros(0)
    late = plain_average(half_squares[:, -1] - half_squares[:, lags // 3])
    decayed = late.value < DECAYED * half_squares[:, -1].mean() + 2 * late.error
    lowest = (FEWEST_IF_DECAYED if decayed else FEWEST_CYCLES) / (lags * lag_time)
    grid = np.array([float(f"{m}e{power}") for power in range(-12, 16) for m in MANTISSAS])
    return grid[(grid >= lowest) & (grid <= 1.001 / (LAGS_PER_CYCLE * lag_time))]


def _transform(increments: np.ndarray, frequency: np.ndarray, lag_time: float) -> np.ndarray:
    """[replica, frequency]: ∫ R e^(iωt) dt, from the integral of R from each lag to the next."""
    times = lag_time * (np.arange(increments.shape[1]) + 0.5)[:, None]
    width = np.minimum(times[-1], WINDOW_CYCLES / frequency) / 1.6  # it has then closed to 0.1%
    waves = np.exp(2j * np.pi * frequency * times - (times / width) ** 4)
    return np.einsum("rt,tf->rf", increments, waves) * np.sinc(frequency * lag_time)


def _unresolved(sampled: Sampled, waves: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """What the step and the lags miss of the response of modes with the weights ``waves[n, m]``.

    Averaged noises leave half a step of diffusion out of the first lag, and motion that is faster
    than a lag seems to take half of one. For a mode that relaxes at one rate, which its measured
    power gives, both errors have closed forms.
    """
    plan, grid = sampled.plan, sampled.grid
    n, m = np.nonzero(waves)
    upper = n < grid.half  # the others have the power of the mode at −k
    power = grid.pooled(sampled[spectrum.STORED["power"]]).mean(0) / sampled.samples
    power = power[np.where(upper, n, grid.ny - n), np.where(upper, m, -m)][:, None]
    bare = sampled.case.stiffness(grid.k[n, m])[:, None]
    moving = mobility_of(grid, sampled.case.membrane)[n, m][:, None]
    stiffness = np.maximum(1 / (grid.area * power), bare)  # what a push adds is slow

    steps = plan.stride * plan.lag_stride
    one_step = 1 + np.expm1(-moving * bare * plan.time_step) * stiffness / bare
    one_step = np.maximum(one_step, -0.9)  # the step is stable, whatever the power's noise says
    one_lag = first = one_step**steps  # the decay over a lag, and the correlation at the first one
    if sampled.case.scheme == "fast":
        first = (1 + one_step) / 2 * one_step ** (steps - 1)
    omega, rate = 2 * np.pi * frequency, moving * stiffness
    turn = np.exp(1j * omega * plan.lag_time)
    seen = 1 - first + first * (1 - one_lag) * turn / (1 - one_lag * turn)
    seen *= np.sqrt(turn) * np.sinc(frequency * plan.lag_time)
    missed = (rate / (rate - 1j * omega) - seen) / (grid.area * stiffness)
    return np.sum(waves[n, m][:, None] * missed, axis=0)


def _of_channel(sampled: Sampled, sums: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """A response's arrays from ``frequency`` on, from its two ``sums[term, replica, lag]``.

    ``waves[n, m]`` says how many times each mode counts in it.
    """
    pairs, plan = sampled[STORED["pairs"]], sampled.plan
    measured, lag_time = pairs[0] > 0, plan.lag_time
    half_squares, asymmetry = sums[..., measured] / pairs[:, measured] / 2
    frequency = _frequencies(half_squares, lag_time)
    passive = _transform(np.diff(half_squares), frequency, lag_time)
    passive += _unresolved(sampled, waves, frequency)
    # The trapezoidal rule's midpoints damp a wave by cos(ωΔt/2), and the steps of R by the sinc.
    between = (asymmetry[:, 1:] + asymmetry[:, :-1]) / 2 * lag_time / plan.time_step
    undamped = np.sinc(frequency * lag_time) / np.cos(np.pi * frequency * lag_time)
    # On a curved patch, a link that rejoins pulls inwards only until its anchors slide together. So
    # the asymmetry may rise within the first lag, and the rule then misses between none and all of
    # a jump at 0. Half of that is added to the response, and as much to its error.
    unseen = np.zeros_like(passive)
    if sampled.case.curvature > 0 and sampled.case.mobile:
        jump = (2 * asymmetry[:, [1]] - asymmetry[:, [2]]) / plan.time_step
        turn = np.pi * frequency * lag_time
        unseen = jump * lag_time / 4 * (1 + 1j * (1 / turn - 1 / np.tan(turn)))
    response = passive + undamped * _transform(between, frequency, lag_time) + unseen

    energy, energy_error = plain_average(linearised_ratio(passive.imag, response.imag))
    psd, doubt = plain_average(4 * passive.imag / (2 * np.pi * frequency)), unseen.mean(axis=0)
    real, real_error = plain_average(response.real)
    imag, imag_error = plain_average(response.imag)
    real_error, imag_error = np.hypot(real_error, doubt.real), np.hypot(imag_error, doubt.imag)
    energy_error = np.hypot(energy_error, energy * doubt.imag / imag)
    energy_error[imag < 2 * imag_error] = np.inf  # what the ratio divides by may be zero
    return np.array([frequency, energy, energy_error, *psd, real, real_error, imag, imag_error])


def estimate_response(sampled: Sampled, point: bool) -> Response:
    """The response of each tracked mode, or of one point's height."""
    if np.count_nonzero(sampled[STORED["pairs"]][0]) < FEWEST_LAGS:
        older = sampled.case.record.lags >= FEWEST_LAGS
        cause = "an older release made this run" if older else f"it kept under {FEWEST_LAGS} lags"
        raise InputError(f"record.lags: this run has no response, since {cause}")
    grid, terms = sampled.grid, [sampled[STORED[name]] for name in ("squares", "asymmetry")]
    if point:
        waves = (grid.k > 0) * (grid.copies(grid.m, grid.n) if sampled.case.closed else 1)
        modes, parts = [(0, 0)], [_of_channel(sampled, np.array(terms)[:, :, -1], waves)]
    else:
        by_mode = np.array([sampled.by_mode(term) for term in terms])
        tracked = np.transpose(grid.distinct_modes())[: by_mode.shape[2]]
        modes, parts = [(grid.m[n, m], n) for m, n in tracked], []
        for i, (m, n) in enumerate(modes):
            parts.append(_of_channel(sampled, by_mode[:, :, i], (grid.m == m) & (grid.n == n)))
    name = "l = {}" if sampled.case.closed else "({}, {})"
    left_out = [name.format(*mode) for mode, one in zip(modes, parts, strict=True) if not one.size]
    advice = "record.lag_time must be shorter than a mode's relaxation, and record.lags span it"
    if len(left_out) == len(parts):
        raise InputError(f"record.lags: these lags support no frequency: {advice}")
    if left_out:
        warn(f"left out the modes {', '.join(left_out)}: {advice}", RunWarning, stacklevel=3)
    labels = np.repeat(np.transpose(modes), [part.shape[1] for part in parts], axis=1)
    return Response(*labels, *np.hstack(parts))
