"""When to look at the error, and when to stop.

The error is checked at step counts that grow geometrically and depend on neither the ranks, the
clock nor the requested error. So a resumed or extended run is the run that it would have been.

An error from a few dozen replicas is itself noisy. A run that stopped at its first dip would be
too short, and its error bar too small. So the earlier checks must agree that it is long enough.
"""

from dataclasses import replace

import numpy as np

from ..model.case import TRANSIENT_ERROR, Case
from ..planning.plan import DEFAULT_MAX_STEPS
from .run import Errors, Outcome, Run

GROWTH = 1.125  # of a run from one check to the next, so that it overshoots by 6% on average
POOLED = 8  # the checks that count are those since the run was this many times shorter
GLIMPSES = (0, 0.25, 0.5, 1)  # shares of the shortest run, for the progress that is shown


def _last_goal(run: Run) -> int:
    plan, sampling = run.plan, run.case.sampling
    limit = sampling.max_steps or max(DEFAULT_MAX_STEPS, (sampling.min_steps or 0) + plan.block)
    return plan.warmup + (limit - plan.warmup) // plan.block * plan.block


def next_goal(run: Run) -> int:
    """The step count of the next check."""
    plan, length = run.plan, float(run.plan.min_production)
    while plan.whole_blocks(length) <= run.goal:
        length *= GROWTH
    goal, min_steps = plan.whole_blocks(length), run.case.sampling.min_steps or 0
    if min_steps > run.goal:
        goal = plan.whole_blocks(max(plan.min_production, min_steps - plan.warmup))
    return min(goal, _last_goal(run))


def first_stages(run: Run) -> list[int]:
    """Step counts before the first check, at which the replicas are level and can be looked at."""
    stages = {run.plan.whole_blocks(share * run.plan.min_production) for share in GLIMPSES}
    return sorted(steps for steps in stages if 0 < steps < run.goal)


def goal_within_reach(run: Run) -> int:
    """The first check that no replica has passed, for a run whose goals changed on the way."""
    plan, furthest = run.plan, int(run.arrays["state/steps"].max())
    first_end = plan.whole_blocks(max(1, furthest - plan.warmup))
    return max(next_goal(replace(run, goal=furthest - 1)), first_end)


def excess(errors: Errors, case: Case) -> float:
    """An error over the requested one; the largest of all that are asked for."""
    of_tension, of_height = case.sampling.tension_error, case.sampling.rms_error
    goals = (of_tension, of_height, of_tension)
    if case.record.times:
        goals = (0.0, of_height or TRANSIENT_ERROR, of_tension)
    return float(np.max([error / goal for error, goal in zip(errors, goals, strict=True) if goal]))


def steady_excess(run: Run) -> float:
    """The last check's error over the requested one, or that which the checks together expect.

    The larger of the two counts. The variance at each check is scaled to the present length. Checks
    before ``min_steps`` are left out, since only a run that was extended has them.
    """
    steps, errors = np.array(list(run.checks)), np.array(list(run.checks.values()))
    shares = (steps - run.plan.warmup) / (steps[-1] - run.plan.warmup)
    used = (shares >= 1 / POOLED) & (steps >= min(run.case.sampling.min_steps or 0, steps[-1]))
    variances = np.nan_to_num(errors**2, posinf=0)[used] * shares[used, None]
    return excess(Errors(*np.maximum(errors[-1], np.sqrt(variances.mean(axis=0)))), run.case)


def steps_needed(run: Run) -> float:
    """The steps that each replica is expected to need in all."""
    for_error = (run.goal - run.plan.warmup) * min(steady_excess(run), 1e30) ** 2
    return max(run.plan.warmup + for_error, run.case.sampling.min_steps or 0)


def judge(run: Run) -> Outcome:
    """Decide at a check, which must be the last in ``run.checks``."""
    sampling, at_limit = run.case.sampling, run.goal >= _last_goal(run)
    if run.goal < (sampling.min_steps or 0) and not at_limit:
        return "running"
    # A run that may not go on is judged by the error that it reports.
    over = excess(run.checks[run.goal], run.case) if at_limit else steady_excess(run)
    if over <= 1 and run.goal >= run.plan.warmup + run.plan.min_production:
        return "converged"
    if at_limit:
        return "max_steps"
    if sampling.max_steps is None:
        if steps_needed(run) > 2 * _last_goal(run):
            return "out_of_reach"
        # A fixed set of frozen networks stops gaining from longer runs.
        links, warmup, latest = run.case.links, run.plan.warmup, run.checks[run.goal]
        if links.mixed and not links.switching and not run.plan.production:
            earlier = [e for at, e in run.checks.items() if 8 * (at - warmup) <= run.goal - warmup]
            stalled = earlier and latest.tension > 0.8 * earlier[-1].tension
            if stalled and excess(latest, run.case) > 1:
                return "network_scatter"
    return "running"
