"""Measure the constants of the bias bound: python -m docs.tools.bias_constants [--rough] [NAME …]

For each constant of rbc_mpi/planning/bias.py there are cases in which its term matters. Each case
is run coarsely, and again with a finer grid or a shorter step. The bias that the finer run sheds is
the gap between the two tensions, and the bound must fall by at least as much. The measured value of
a constant is the one at which it falls by just that much, with the other constants as they are.
Zero means that the other terms already cover the gap.

The script fails if a constant in use falls short of that by more than the runs' errors allow.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest.mock import patch

from scipy.optimize import brentq

import rbc_mpi
from rbc_mpi.errors import RunWarning
from rbc_mpi.model.case import Case
from rbc_mpi.planning import bias
from rbc_mpi.planning.plan import Plan, make_plan, tension_bias

ERRORS = 4  # standard errors of a shortfall that fail; with 20 cases, under 0.01 false alarms
LOOSE = 100  # kT/µm²; a wanted bias that gives the coarsest grid and the longest step
LOWER_IS_SAFER = {"JITTER"}  # it scales the blur that excuses a mobile net from a term


def own_grid(case: Case) -> tuple[Case, Case]:
    """Two grids of the user's, which have no stand-in waves."""
    case = case.changed(method="fmc")
    return case.changed(sampling={"grid": [8, 8]}), case.changed(sampling={"grid": [16, 16]})


def automatic_grid(case: Case) -> tuple[Case, Case]:
    """The coarsest grid with stand-in waves, and one that has a quarter of its bound."""
    coarse = case.changed(method="fmc", sampling={"tension_bias": LOOSE})
    quarter = tension_bias(coarse, make_plan(coarse)) / 4
    return coarse, coarse.changed(sampling={"tension_bias": quarter})


def step(case: Case, times: int = 1) -> tuple[Case, Case]:
    """The longest automatic step and a third of it, on the automatic grid, whose bias cancels."""
    longest = times * make_plan(case.changed(sampling={"tension_bias": LOOSE})).time_step
    coarse, fine = (case.changed(sampling={"time_step": longest / n}) for n in (1, 3))
    return coarse, fine


def long_step(case: Case) -> tuple[Case, Case]:
    """Pushes and rate laws get such short steps that their bias shows only at longer ones."""
    return step(case, times=5)


def bound(case: Case, plan: Plan) -> float:
    """The part of the bound that refining lowers: the grid's under FMC, or else the step's."""
    if case.method == "fmc":
        return tension_bias(case, plan)
    terms = {"subgrid": plan.subgrid_compliance > 0, "height_lead": plan.height_lead > 0}
    return bias.bias_of(case).total((plan.nx, plan.ny), plan.time_step, of_grid=0.0, **terms)


class Trial(NamedTuple):
    """A case, in a box of 4 × 4 anchors unless it says otherwise, and how it is refined."""

    constant: str
    name: str
    refine: Callable[[Case], tuple[Case, Case]]
    settings: dict[str, Any]


PINNED, SOFT = {"network": {"diffusion": 0}}, {"membrane": {"kappa": 1.5}}
SQUARE = {"network": {"diffusion": 0, "lattice": "square"}}
BOX = {"columns": 8, "rows": 12}
LARGE = {"network": BOX | {"diffusion": 0}}
STIFF = {"network": {"spring": 2250}}
FAST = {"p": 0.5, "k_d": 10_000}
BELL = {"p": 0.6, "k_d": 3000, "weak": 0.05, "bell_length": 0.005}
TRIALS = [
    Trial("IN_PHASE", "pinned, hexagonal", own_grid, PINNED),
    Trial("IN_PHASE", "pinned, square", own_grid, SQUARE),
    Trial("UNCORRECTED", "mobile", own_grid, {}),
    Trial("UNCORRECTED", "mobile, soft", own_grid, SOFT),
    Trial("LEFT_OF_SCATTERED", "mobile", automatic_grid, {}),
    Trial("LEFT_OF_SCATTERED", "mobile, soft", automatic_grid, SOFT),
    Trial("LEFT_OF_IN_PHASE", "mobile", automatic_grid, {}),
    Trial("LEFT_OF_IN_PHASE", "stiff springs", automatic_grid, STIFF),
    Trial("JITTER", "stiff springs", automatic_grid, STIFF),
    Trial("ROUNDING", "the paper's scheme", own_grid, {"scheme": "paper"}),
    Trial("LEFT_IN_A_SMALL_BOX", "pinned, fast links", step, PINNED | {"links": FAST}),
    Trial("LEFT_IN_A_SMALL_BOX", "mobile, fast links", step, {"links": FAST}),
    Trial("LEFT_OF_YIELDING", "8 × 12, pinned, fast links", step, LARGE | {"links": FAST}),
    Trial("SLOW_STRETCH", "slow links", step, {"links": {"p": 0.5, "k_d": 500}}),
    Trial("SLIDING_IN_A_SMALL_BOX", "intact", step, {}),
    Trial("SLIDING_IN_A_SMALL_BOX", "intact, quick anchors", step, {"network": {"diffusion": 5}}),
    Trial("SLIDING", "8 × 12, intact, quick anchors", step, {"network": BOX | {"diffusion": 5}}),
    Trial("LEFT_WITH_A_RATE_LAW", "Bell's law", long_step, {"links": BELL}),
    Trial("STALE_RATES", "Bell's law", long_step, {"links": BELL}),
    Trial("PUSH_LAG", "pinned, pushing", long_step, PINNED | {"links": FAST | {"push": 60}}),
]


def measure(trial: Trial, precision: float) -> tuple[str, bool]:
    """A line of the table, and whether the constant in use is enough for this case."""
    case = rbc_mpi.load_case({"network": {"columns": 4, "rows": 4}}).changed(**trial.settings)
    pair = [(each, make_plan(each)) for each in trial.refine(case)]
    in_use = getattr(bias, trial.constant)

    def fall(value: float) -> float:
        with patch.object(bias, trial.constant, value):
            return bound(*pair[0]) - bound(*pair[1])

    def needed(gap: float) -> float:
        """The value that just covers this gap, if it is within ten times the one in use."""
        ends = sorted([0.0, 10 * in_use], key=fall)
        if not fall(ends[0]) < gap < fall(ends[1]):
            return ends[gap > fall(ends[0])]
        return brentq(lambda value: fall(value) - gap, *ends)

    sampling = {"tension_error": precision * fall(in_use) / math.sqrt(2)}
    coarse, fine = (rbc_mpi.run(each.changed(sampling=sampling)) for each, _ in pair)
    gap, error = coarse.tension - fine.tension, math.hypot(coarse.tension_error, fine.tension_error)
    low, value, high = sorted(needed(abs(gap) + sign * error) for sign in (-1, 0, 1))
    enough = abs(gap) - ERRORS * error <= fall(in_use)
    fault = "TOO LARGE" if trial.constant in LOWER_IS_SAFER else "TOO SMALL"
    verdict = "" if enough else f": {fault}"
    return (
        f"{trial.constant:23}{in_use:7.3f}{value:9.3f} ({low:.3f} to {high:.3f})"
        f"{gap:+8.2f} ± {error:.2f}{fall(in_use):7.2f}  {trial.name}{verdict}",
        enough,
    )


def main() -> None:
    """Print the table, line by line, and fail if a constant is not enough."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="measure only these constants")
    parser.add_argument("--rough", action="store_true", help="with errors twice as large")
    asked = parser.parse_args()
    if unknown := set(asked.names) - {trial.constant for trial in TRIALS}:
        parser.error(f"no such constant: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", RunWarning)  # the errors are meant to be below the bias
    print(f"{'constant':23} in use measured (one error)       gap (kT/µm²)  bound  case")
    failed = False
    for trial in TRIALS:
        if trial.constant in asked.names or not asked.names:
            line, enough = measure(trial, 0.3 if asked.rough else 0.15)
            print(line, flush=True)
            failed |= not enough
    sys.exit(failed)


if __name__ == "__main__":
    main()
