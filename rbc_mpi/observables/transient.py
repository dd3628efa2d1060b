"""The rms height and the share of intact links at set times after the rates have changed.

Nothing is steady then, so neither the ratio estimator nor a control variate holds. Each repetition
gives one plain sample at each time, which the sampler takes between compiled steps.
"""

from dataclasses import dataclass

import numpy as np

from ..model.patch import STEEPEST
from ..notebooks import Columns
from .parts import Sampled, Setup, State, Stored, plain_average

STORED = {"sums": Stored("sums/transient")}


class Sums:
    """[time, 4]: Σ over repetitions of ⟨h²⟩, of the share intact, of ⟨|∇h|²⟩, and of 1."""

    def __init__(self, setup: Setup) -> None:
        from ..samplers.splines import wave_table

        self.sums = np.zeros((len(setup.case.record.times or ()), 4))
        self._k_squared = wave_table(setup.grid, setup.grid.k**2)

    def add(self, state: State, index: int) -> None:
        """Add a replica's present state to the sums of the time with this index."""
        power = np.square(state.modes, dtype=float)
        self.sums[index] += power.sum(), state.intact.mean(), np.sum(self._k_squared * power), 1


@dataclass(frozen=True)
class Transient(Columns):
    """Arrays with an entry for each of ``record.times``.

    Attributes:
        time: In s. At the very time of a change, the values are those just before it.
        p: The share of the links that are intact then.
        p_error: Its standard error.
        rms_height: The root-mean-square height √⟨h²⟩ then, in µm.
        rms_height_error: Its standard error.
    """

    time: np.ndarray
    p: np.ndarray
    p_error: np.ndarray
    rms_height: np.ndarray
    rms_height_error: np.ndarray


def estimate_transient(sampled: Sampled) -> Transient:
    """The means over all repetitions, with errors from the replicas' scatter."""
    sums = sampled[STORED["sums"]]
    square, share = (plain_average(sums[..., i] / np.maximum(sums[..., 3], 1)) for i in (0, 1))
    rms = np.sqrt(square.value + sampled.beyond_the_grid())
    return Transient(np.array(sampled.case.record.times), *share, rms, square.error / (2 * rms))


def warnings(sampled: Sampled) -> list[str]:
    """A warning if vertical forces make the membrane too steep at any of the times."""
    case = sampled.case
    if not sampled.has(STORED["sums"]) or not any(stage.forced for stage in case.stages()):
        return []
    totals = sampled[STORED["sums"]].sum(axis=0)
    slopes = np.sqrt(totals[:, 2] / totals[:, 3])
    if slopes.max() < STEEPEST:
        return []
    when = f"at {np.array(case.record.times)[slopes.argmax()]:g} s"
    cause = f"{when}, the links' vertical forces make an rms slope of {slopes.max():.2g}"
    return [f"links.schedule: {cause}, and the model is for slopes below 1"]
