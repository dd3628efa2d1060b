"""A run as it is stored: the same thing serves as checkpoint and as result."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import RbcError
from ..observables import conditional, controls, flat_net, spectrum, stress, transient
from ..observables.parts import Sampled
from ..planning.cautions import lost_shape

FEWEST_REPLICAS = 4  # as for a whole run: fewer give no usable error
COUNTS_OF_WORK = ("sums/networks", "sums/moves")  # these are reported, and not averaged
# The arrays that judging a run needs, so that ranks need not send the rest.
FOR_STANDING = (
    "sums/samples",
    flat_net.STORED["sums"].name,
    *(one.name for part in (spectrum, conditional, controls) for one in part.STORED.values()),
    *(part.STORED["sums"].name for part in (stress, transient)),
    stress.OF_THE_COPIES,
)

Arrays = dict[str, np.ndarray]  # by their names in the file
Outcome = Literal[
    "running", "converged", "max_steps", "out_of_reach", "network_scatter", "blown_up"
]


def why_blown_up(wreck: Sampled) -> str:
    """What a message says of a run whose numbers have left every bound, or its cell its shape."""
    case, plan, arrays = wreck.case, wreck.plan, wreck.arrays
    for place, (steps,) in enumerate(arrays["state/steps"]):
        modes, directions = arrays["state/modes"][place], arrays["state/directions"][place]
        finite = np.isfinite(modes).all() and np.isfinite(directions).all()
        if steps and finite and (cause := lost_shape(case, wreck.grid, modes, directions)):
            when = f"{steps * plan.time_step:.3g} s" if plan.time_step else f"{steps} sweeps"
            return f"no tension can be given: within {when}, {cause}"
    cause = f"the time step of {plan.time_step:g} s is unstable for this case"
    cause += ". Set a smaller sampling.time_step"
    if case.method == "fmc":
        cause = "the parameters are beyond the range of single precision"
    elif case.closed:  # a cell can run away between two looks at it
        cause = f"the cell has buckled without bound. Raise membrane.tension. Or else {cause}"
    return f"the membrane went non-finite: {cause}"


class Errors(NamedTuple):
    """The standard errors for which a case can set a goal."""

    tension: float  # kT/µm²
    rms_height: float = 0.0  # as a share of it; with a schedule, the largest of all record.times
    moduli: float = 0.0  # the largest, in kT/µm²


@dataclass(frozen=True)
class Segment:
    """What one job added to a run, and which code it ran. Text is empty where it is not known."""

    version: str
    commit: str
    code: str  # the fingerprint of the sampling code
    steps: int  # summed over the replicas
    written: str  # the date and time


@dataclass
class Run(Sampled):
    """All replicas of one case."""

    goal: int = 0  # the steps that each replica has taken, or is on its way to
    outcome: Outcome = "running"
    frames: Arrays = field(default_factory=dict)  # of the first replica
    checks: dict[int, Errors] = field(default_factory=dict)  # by the steps a replica
    cpu_seconds: float = 0.0  # warm-up and sampling, over all ranks
    wall_seconds: float = 0.0
    provenance: dict[str, Any] = field(default_factory=dict)  # of the job that sampled last
    segments: list[Segment] = field(default_factory=list)  # oldest first
    own: dict[str, Any] = field(default_factory=dict)  # a user's fields: value, error and unit
    left_out: list[str] = field(default_factory=list)  # of its file, as unknown to this copy

    @property
    def steps_done(self) -> int:
        """Summed over the replicas."""
        return int(self.arrays["state/steps"].sum()) if self.arrays else 0

    @property
    def why_left_out(self) -> str:
        """What a message says of a file with parts that are left out."""
        return f"written by a copy of rbc-mpi that knows more ({', '.join(self.left_out)})"

    @property
    def codes(self) -> list[str]:
        """The fingerprints of the code that has sampled this run, once each; '' is unknown."""
        return list(dict.fromkeys(segment.code for segment in self.segments))


def standing(run: Run) -> tuple[Errors, str]:
    """The errors of the replicas' sums, and the estimate so far for a progress bar."""
    estimators, record = spectrum.Estimators(run), run.case.record
    tension, of_moduli = estimators.tension(), 0.0
    if record.times:
        heights = transient.estimate_transient(run)
        of_height = max(heights.rms_height_error / heights.rms_height)
    else:
        rms = estimators.rms_height()
        of_height = rms.error / rms.value
    if record.moduli:
        found = stress.estimates(run)
        of_moduli = max(found[name].error for name in stress.WITH_A_GOAL)
    text = f"σ = {tension.value:.1f} ± {tension.error:.2g} kT/µm²"
    return Errors(tension.error, float(of_height), float(of_moduli)), text


class TooEarlyError(RbcError):
    """A run has too few samples for any estimate."""


def _worth_using(samples: np.ndarray) -> np.ndarray:
    """The longest replicas, as many as make the variance of their plain mean least."""
    longest = np.argsort(-samples, kind="stable")[: np.count_nonzero(samples)]
    variance = np.cumsum(1 / samples[longest]) / np.arange(1, longest.size + 1) ** 2
    return longest[: FEWEST_REPLICAS + np.argmin(variance[FEWEST_REPLICAS - 1 :])]


def levelled(run: Run) -> Run:
    """An unfinished run in the form that the estimators take. It must never be stored.

    They expect replicas that have all taken the same number of samples, which a checkpoint need not
    hold. But each replica's means are sound by themselves, and errors come from their scatter. So
    every replica's sums are scaled to one length, and those too short to help are left out.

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
