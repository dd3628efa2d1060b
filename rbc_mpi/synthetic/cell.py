"""Synthetic recordings of a sphere or a discocyte, for the benchmark, the tests and the example.

Each normal mode moves in time as its own Ornstein–Uhlenbeck process, and each frame is its exact
mean over the exposure. An active pressure is a random process too, which each mode follows step by
step. A sphere uses no formula of the fits. A discocyte takes its modes from the theory, which the
tests check against an independent implementation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from ..theory.discocyte import ORDERS
from ..theory.shapes import Discocyte

FORGOTTEN = 14.0  # a harmonic that decays by this many e-folds in a frame has no memory left
UNSEEN = 1e-4  # active motion with this share of the thermal variance is left out


class Terms(NamedTuple):
    """The normal modes that make up what is seen."""

    rate: np.ndarray  # [term], in 1/s
    size: np.ndarray  # [term], the rms of its thermal motion in µm
    pushed: np.ndarray  # [term, pattern]: where each independent pattern of pressure would hold it


@dataclass(frozen=True)
class SyntheticCell:
    """A cell and its camera, in kT, µm and s. The default is a red cell at 660 frames a second."""

    radius: float = 4.0
    kappa: float = 50.0
    tension: float = 120.0
    inside_viscosity: float = 1.45
    outside_viscosity: float = 0.17
    frame_rate: float = 660.0
    exposure: float = 0.8e-3
    noise: float = 0.012  # the rms error of each tracked position
    static: float = 0.15  # the size of the resting shape's departure from a circle
    drift: float = 2.0  # the slow motion of each mode, as a multiple of its thermal motion
    bad_share: float = 0.01  # of the frames, which are lost or mistracked
    active_force: float = 0.0  # F; the pressure's correlation is F² δ(r − r') exp(−|t|/active_time)
    active_time: float = 0.3
    shear_modulus: float = 0.0  # the skeleton's
    area_modulus: float | None = None  # the skeleton's, if it is not twice its shear modulus
    reduced_volume: float | None = None  # a discocyte's, whose tension is then not free

    @property
    def viscosity(self) -> float:
        """The mean of the two fluids."""
        return (self.inside_viscosity + self.outside_viscosity) / 2

    def _skeleton(self, order: np.ndarray) -> np.ndarray | float:
        """The stiffness that it adds to harmonics with these l(l + 1), once it has slid to rest.

        A height u Y and a sliding w ∇Y cost K (2u − order w)²/2 + G order (order − 2) w²/2.
        """
        if not (shear := self.shear_modulus):
            return 0.0
        area = 2 * shear if self.area_modulus is None else self.area_modulus
        sliding = 2 * area / (area * order + shear * (order - 2))  # for u = 1
        cost = area * (2 - order * sliding) ** 2 + shear * order * (order - 2) * sliding**2
        return self.radius**2 * cost

    def _harmonics(self, degree: np.ndarray, weight: np.ndarray) -> Terms:
        """A sphere's, in a weighted sum."""
        order = degree * (degree + 1.0)
        energy = (order - 2) * (self.kappa * order + self.tension * self.radius**2)
        energy += self._skeleton(order)
        cubic = 2.0 * degree**3 + 3.0 * degree**2
        drag = self.inside_viscosity * (cubic - 5) + self.outside_viscosity * (cubic + 4)
        size = self.radius * np.sqrt(weight / energy)
        # The pressure's force on a harmonic has the rms F R, against the stiffness energy/R².
        pushed = np.sqrt(weight) * self.active_force * self.radius**3 / energy
        felt = np.flatnonzero(pushed**2 > UNSEEN * np.sum(size**2))
        patterns = pushed[:, None] * (np.arange(degree.size)[:, None] == felt)
        return Terms(order * energy / (self.radius**3 * drag), size, patterns)

    def _of_the_rim(self, n: int) -> Terms:
        """What makes up the real or the imaginary part of a contour's mode."""
        if self.reduced_volume is None:
            degree = np.arange(n, 400, 2)
            weight = np.abs(special.sph_harm_y(degree, n, np.pi / 2, 0)) ** 2
            return self._harmonics(degree, weight / 2)
        shape = Discocyte(self.radius, self.outside_viscosity)
        values = vars(self) | {"viscosity": self.viscosity, "area_ratio": 2.0, "stiffness": 1.0}
        values["area_modulus"] = self.area_modulus or math.nan
        rate, rim, overlap = (one[0] for one in shape.normal_modes((n,), values))
        short = shape.short_waves((n,), values)
        size = np.sqrt(np.append(rim**2 / rate, short.variance) / 2)
        pushed = self.active_force * (rim / rate)[:, None] * np.linalg.cholesky(overlap / 2)
        pushed = np.vstack([pushed, np.zeros((short.rate.size, rate.size))])
        return Terms(np.append(rate, short.rate), size, pushed)

    def _pushed(
        self, terms: Terms, shape: tuple[int, int], rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """[copy, frame] for each term that relaxes towards a place which the pressure moves.

        The place is constant during each of a frame's ticks.
        """
        felt = np.flatnonzero(terms.pushed.any(axis=1))
        if not felt.size:
            return
        ticks = min(max(4, math.ceil(10 / (self.frame_rate * self.active_time))), 200)
        tick, early = (
            1 / (ticks * self.frame_rate),
            math.ceil(5 * self.frame_rate / terms.rate.min()),
        )
        memory = math.exp(-tick / self.active_time)
        kicks = rng.standard_normal((terms.pushed.shape[1], shape[0], (early + shape[1]) * ticks))
        kicks[..., 1:] *= math.sqrt(1 - memory**2)
        places = np.tensordot(terms.pushed[felt], signal.lfilter([1], [1, -memory], kicks), 1)
        lit = np.clip(max(self.exposure / tick, 1e-9) - np.arange(ticks), 0, 1)  # of each tick
        for rate, place in zip(terms.rate[felt], places, strict=True):
            kept = math.exp(-rate * tick)
            behind = signal.lfilter([0, 1 - kept], [1, -kept], place) - place  # as each tick begins
            lagging = -np.expm1(-rate * tick * lit) / (rate * tick)
            by_frame = (shape[0], -1, ticks)
            seen = place.reshape(by_frame) @ lit + behind.reshape(by_frame) @ lagging
            yield seen[:, early:] / lit.sum()

    def _filmed(self, terms: Terms, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """[copy, frame]: independent copies of the terms' sum, as filmed."""
        rate, size, _ = terms
        # Given its value u when the shutter opens, the exposure's mean is `start` × u plus a
        # random part, which is correlated with the random part of u at the next opening.
        x, steps = np.maximum(rate * self.exposure, 1e-4), rate / self.frame_rate
        start, kick = -np.expm1(-x) / x, np.sqrt(-np.expm1(-2 * steps))
        random = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
        shared = x * start**2 * np.exp(np.minimum(x - steps, 0)) / kick
        slow = (steps - x < FORGOTTEN) & (x < 20 * FORGOTTEN)
        white = np.where(slow, np.maximum(random - shared**2, 0), start**2 + random) @ size**2
        seen = np.sqrt(white) * rng.standard_normal(shape)
        for i in np.flatnonzero(slow):
            kicks = rng.standard_normal((shape[0], shape[1] + 1))
            kicks[:, 0] /= kick[i]  # which starts it in equilibrium
            opening = signal.lfilter([kick[i]], [1, -np.exp(-steps[i])], kicks)[:, :-1]
            seen += size[i] * (start[i] * opening + shared[i] * kicks[:, 1:])
        return seen + sum(self._pushed(terms, shape, rng))

    def _wandering(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """A slope and a slow wave, of order one."""
        time, (slope, cycles, phase) = np.linspace(-1, 1, frames), rng.uniform(-1, 1, 3)
        return slope * time + np.sin(np.pi * ((1.5 + cycles) * time + phase)) / 2

    def _bad_frames(self, frames: int, rng: np.random.Generator) -> list[np.ndarray]:
        return np.array_split(rng.choice(frames, round(self.bad_share * frames), replace=False), 2)

    def movie(self, frames: int, angles: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Radii [frame, angle] in µm, and the numbers of the frames that are spoilt."""
        rng = np.random.default_rng(seed)
        highest = min(angles // 2 - 1, ORDERS if self.reduced_volume else 40)
        modes = np.zeros((frames, angles // 2 + 1), complex)
        for n in range(2, highest + 1):
            parts = self._filmed(self._of_the_rim(n), (2, frames), rng)
            wandering = np.array([self._wandering(frames, rng) for _ in "xy"])
            parts += self.drift * parts.std() * wandering
            modes[:, n] = parts[0] + 1j * parts[1] + 4 * self.static / n**3 * np.exp(2j * n)
        radii = self.radius + angles * np.fft.irfft(modes, angles)
        radii += self.noise * rng.standard_normal(radii.shape)
        lost, mistracked = self._bad_frames(frames, rng)
        radii[lost] = np.nan
        for frame in mistracked:  # the tracker follows something else along an arc
            arc = (rng.integers(angles) + np.arange(rng.integers(2, angles // 6))) % angles
            radii[frame, arc] += rng.choice([-1, 1]) * rng.uniform(0.1, 0.25) * self.radius
        return radii, np.sort(np.append(lost, mistracked))

    def trace(self, frames: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """One point's height on a sphere in µm, and the numbers of the spoilt frames."""
        rng, degree = np.random.default_rng(seed), np.arange(2, 20_000)
        terms = self._harmonics(degree, (2 * degree + 1) / (4 * np.pi))
        (height,) = self._filmed(terms, (1, frames), rng)
        size = height.std()
        height += self.static + self.drift * size * self._wandering(frames, rng)
        height += self.noise * rng.standard_normal(frames)
        lost, mistracked = self._bad_frames(frames, rng)
        height[lost] = np.nan
        height[mistracked] += rng.choice([-1, 1], mistracked.size) * 15 * size
        return height, np.sort(np.append(lost, mistracked))
