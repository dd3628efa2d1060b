"""Looking at a run that has not finished.

The estimators expect replicas that have all taken the same number of samples. A checkpoint can be
written at any moment, and so holds replicas of different lengths. Each replica's means are sound
by themselves, and errors come from the scatter between replicas. So it is enough to scale every
replica's sums to one length, and to leave out those that are too short to help.
"""

from dataclasses import replace

import numpy as np

from ..errors import RbcError
from .run import Run

FEWEST_REPLICAS = 4  # as for a whole run: fewer give no usable error
COUNTS_OF_WORK = ("sums/networks", "sums/moves")  # these are reported, and not averaged


class TooEarlyError(RbcError):
    """A run has too few samples for any estimate."""


def _worth_using(samples: np.ndarray) -> np.ndarray:
    """The longest replicas, as many as make the variance of their plain mean least."""
    longest = np.argsort(-samples, kind="stable")[: np.count_nonzero(samples)]
    variance = np.cumsum(1 / samples[longest]) / np.arange(1, longest.size + 1) ** 2
    return longest[: FEWEST_REPLICAS + np.argmin(variance[FEWEST_REPLICAS - 1 :])]


def levelled(run: Run) -> Run:
    """An unfinished run in the form that the estimators take. It must never be stored.

    Raises:
        TooEarlyError: If fewer than four replicas have any samples.
    """
    samples = run.arrays["sums/samples"][:, 0]
    if np.count_nonzero(samples) < FEWEST_REPLICAS:
        share = run.steps_done / max(1, run.plan.warmup * run.plan.replicas)
        stage = f"{share:.0%} through its warm-up" if share < 1 else "taking its first samples"
        raise TooEarlyError(f"no estimate yet: the run is {stage}")
    used = _worth_using(samples)
    factors = samples[used[0]] / samples[used]
    arrays = {name: array[used] for name, array in run.arrays.items()}
    for name, array in arrays.items():
        if name.startswith("sums/") and name not in COUNTS_OF_WORK:
            arrays[name] = (array.T * factors).T
    steps = round(arrays["state/steps"].mean())
    return replace(run, arrays=arrays, goal=steps, plan=replace(run.plan, replicas=used.size))
