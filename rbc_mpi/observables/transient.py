"""The rms height and the share of intact links at set times after the rates have changed.

Nothing is steady then, so neither the ratio estimator nor a control variate holds. Each repetition
gives one plain sample at each time, which ``ensemble/changes.py`` takes between compiled steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.stored import Stored
from ..notebooks import Columns
from ..planning.compliance import missing_height
from .averaging import plain_average
from .parts import Sampled, Setup, State

METHODS = ()  # no kernel sees these sums
USUAL_ERROR = 0.01  # of the rms height, if sampling.rms_error is not set


class TransientSums(NamedTuple):
    """[time, 3]: Σ over repetitions of the mean square height, of the share intact, and of 1."""

    active: bool
    sums: np.ndarray


STORED = {"sums": Stored("sums/transient")}


def blank(setup: Setup) -> TransientSums:
    """Empty sums for each of ``record.times``."""
    times = setup.case.record.times or ()
    return TransientSums(bool(times), np.zeros((len(times), 3)))


def add(state: State, sums: np.ndarray) -> None:
    """Add a replica's present state to the sums of one time."""
    sums += np.square(state.modes, dtype=float).sum(), state.intact.mean(), 1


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


def transient(sampled: Sampled) -> Transient:
    """The means over all repetitions, with errors from the replicas' scatter."""
    sums, grid = sampled[STORED["sums"]], sampled.grid
    square, share = (plain_average(sums[..., i] / np.maximum(sums[..., 2], 1)) for i in (0, 1))
    corrected = sampled.plan.subgrid_compliance > 0
    rms = np.sqrt(square.value + corrected * missing_height(sampled.case, (grid.nx, grid.ny)))
    return Transient(np.array(sampled.case.record.times), *share, rms, square.error / (2 * rms))
