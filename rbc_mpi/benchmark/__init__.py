"""``rbc-mpi benchmark``: the speed figures of docs/speed.md. Here is what all its parts share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..ensemble.replicas import Sampler
from ..model.case import Case, load_case
from ..planning.plan import make_plan


@dataclass(frozen=True)
class Measure:
    """One ratio and its target. ``projected`` ones rest on a baseline that was not run in full."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    error: float | None = None
    projected: bool = False
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return bool(self.value >= self.at_least)
        return None if self.at_most is None else bool(self.value <= self.at_most)

    def __str__(self) -> str:
        value = f"{self.value:.3g} ± {self.error:.1g}" if self.error else f"{self.value:.3g}"
        text = f"{self.name:<66}{value:>18}"
        if self.projected:
            text += " projected"
        if self.met is not None:
            target = f"≥ {self.at_least:g}" if self.at_least else f"≤ {self.at_most:g}"
            text += f"  target {target}: {'met' if self.met else 'MISSED'}"
        if self.details:
            details = self.details.items()
            shown = (f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in details)
            text += "\n    " + ", ".join(shown)
        return text


def hexagonal(columns: int = 8, rows: int = 12, **changes: Any) -> Case:
    """The paper's hexagonal net at p = 0.5."""
    network = {"columns": columns, "rows": rows, "row_pitch": 0.875}
    return load_case({"network": network, "links": {"p": 0.5}}).changed(**changes)


def best_time(task: Callable[[int], object], seconds: float = 0.1, repeats: int = 7) -> float:
    """CPU seconds for one repetition of ``task(repetitions)``: the least of several tries."""

    def timed(count: int) -> float:
        start = time.thread_time()
        task(count)
        return (time.thread_time() - start) / count

    count = 1
    while timed(count) * count < seconds / 2:
        count *= 2
    return min(timed(count) for _ in range(repeats))


def step_time(case: Case, warmup: int = 0) -> tuple[float, float]:
    """CPU seconds for a step or sweep on one network, with its sampling; and the tuned move."""
    plan = replace(make_plan(case), warmup=warmup, flat_steps=0, equilibration=0, production=0)
    sampler = Sampler(case, plan)
    sampler.compile()
    sampler.advance(0, warmup + 1)
    seconds = best_time(lambda count: sampler.advance(0, sampler.steps(0) + count))
    return seconds, float(sampler.replicas[0].state.move_size[0]) if case.method == "fmc" else 0.0
