"""When to look at the error, and when to stop.

The error is checked at step counts that grow geometrically and depend on neither the ranks, the
clock nor the requested error. So a resumed or extended run is the run that it would have been.
"""

import math
from dataclasses import replace

from ..planning.plan import DEFAULT_MAX_STEPS
from .run import Outcome, Run

GROWTH = 1.25  # of a run from one check to the next, so that it overshoots by an eighth on average
GLIMPSES = (0, 0.25, 0.5, 1)  # shares of the shortest run, for the progress that is shown


def _last_goal(run: Run) -> int:
    plan, sampling = run.plan, run.case.sampling
    limit = sampling.max_steps or max(DEFAULT_MAX_STEPS, (sampling.min_steps or 0) + plan.block)
    return plan.warmup + (limit - plan.warmup) // plan.block * plan.block


def next_goal(run: Run) -> int:
    """The step count of the next check."""
    plan = run.plan

    def whole_blocks(steps: float) -> int:
        return plan.warmup + plan.block * math.ceil(steps / plan.block)

    length = float(plan.min_production)
    while whole_blocks(length) <= run.goal:
        length *= GROWTH
    goal, min_steps = whole_blocks(length), run.case.sampling.min_steps or 0
    if min_steps > run.goal:
        goal = max(whole_blocks(plan.min_production), whole_blocks(min_steps - plan.warmup))
    return min(goal, _last_goal(run))


def first_stages(run: Run) -> list[int]:
    """Step counts before the first check, at which the replicas are level and can be looked at."""
    plan = run.plan
    blocks = sorted({math.ceil(share * plan.min_production / plan.block) for share in GLIMPSES})
    stages = (plan.warmup + plan.block * count for count in blocks)
    return [steps for steps in stages if 0 < steps < run.goal]


def goal_within_reach(run: Run) -> int:
    """The first check that no replica has passed, for a run whose goals changed on the way."""
    plan, furthest = run.plan, int(run.arrays["state/steps"].max())
    blocks = max(1, math.ceil((furthest - plan.warmup) / plan.block))
    return max(next_goal(replace(run, goal=furthest - 1)), plan.warmup + blocks * plan.block)


def steps_needed(run: Run, excess: float) -> float:
    """The steps that each replica is expected to need in all."""
    for_error = run.plan.warmup + (run.goal - run.plan.warmup) * min(excess, 1e30) ** 2
    return max(for_error, run.case.sampling.min_steps or 0)


def _stalled(run: Run) -> bool:
    """Whether a fixed set of frozen networks has stopped gaining from longer runs."""
    links, (steps, error) = run.case.links, run.checks[-1]
    if not links.mixed or links.switching or run.plan.production:
        return False
    earlier = [e for s, e in run.checks if 8 * (s - run.plan.warmup) <= steps - run.plan.warmup]
    return bool(earlier) and error > 0.8 * earlier[-1]


def judge(run: Run, excess: float) -> Outcome:
    """Decide at a check."""
    sampling, at_limit = run.case.sampling, run.goal >= _last_goal(run)
    if run.goal < (sampling.min_steps or 0) and not at_limit:
        return "running"
    if excess <= 1 and run.goal >= run.plan.warmup + run.plan.min_production:
        return "converged"
    if at_limit:
        return "max_steps"
    if sampling.max_steps is None:
        if steps_needed(run, excess) > 2 * _last_goal(run):
            return "out_of_reach"
        if _stalled(run):
            return "network_scatter"
    return "running"
