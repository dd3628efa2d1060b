"""One rank's share of the replicas, and the frames that are taken of the first one."""

import time
from collections.abc import Iterable, Sequence

import numpy as np

from ..model.case import Case
from ..model.patch import Grid
from ..observables.stress import STRAINED, STRAINS
from ..planning.plan import Plan
from ..samplers.state import Replica, State
from .replica import restore, to_arrays
from .sampler import Sampler

CALL_SECONDS = 0.05  # a kernel cannot be interrupted, so it is given work for about this long

Arrays = dict[str, np.ndarray]


class Camera:
    """Takes frames of the first replica at fixed step counts, so a restart leaves no seam.

    Their number is set beforehand, which bounds their memory.
    """

    def __init__(self, case: Case, plan: Plan, saved: Arrays) -> None:
        self._wanted, self._plan = case.record.frames, plan
        self._grid = Grid(case.network.box, plan.nx, plan.ny)
        self._frames = {name: list(saved.get(name, [])) for name in ("height", "anchors", "intact")}

    @property
    def next_step(self) -> int | None:
        """When the next frame is due, or None once all are taken."""
        taken, plan = len(self._frames["height"]), self._plan
        due = plan.warmup + plan.equilibration + (taken + 1) * plan.frame_stride
        return due if taken < self._wanted else None

    def capture(self, state: State) -> None:
        """Take a frame, if one is due."""
        if state.steps[0] == self.next_step:
            self._frames["height"].append(self._grid.height(state.modes).astype(np.float32))
            self._frames["anchors"].append(state.anchors[:, :2].copy())
            self._frames["intact"].append(state.intact.copy())

    def frames(self) -> Arrays:
        return {name: np.stack(frames) for name, frames in self._frames.items() if frames}


class Worker:
    """Advances replicas ``rank``, ``rank + size``, and so on."""

    def __init__(
        self,
        case: Case,
        plan: Plan,
        rank: int,
        size: int,
        saved: Arrays,
        camera: Camera | None = None,
    ) -> None:
        self._sampler = Sampler(case, plan)
        self._sampler.compile()
        self._replicas = [self._sampler.blank(i) for i in range(rank, plan.replicas, size)]
        for place, replica in enumerate(self._replicas if saved else []):
            restore(replica, saved, place)
        # For the moduli: a sampler for each strain, with its copy of every replica.
        self._strained: list[tuple[Sampler, list[Replica]]] = []
        for index, strain in enumerate(STRAINS if case.record.moduli else ()):
            sampler = Sampler(case, plan, strain)
            copies = [sampler.blank(i) for i in range(rank, plan.replicas, size)]
            if saved and index < saved[STRAINED["state/steps"]].shape[1]:  # or else they catch up
                its_own = {name: saved[its][:, index] for name, its in STRAINED.items()}
                for place, copy in enumerate(copies):
                    restore(copy, its_own, place)
            sampler.compile()
            self._strained.append((sampler, copies))
        self._views = [to_arrays(replica, self._sampler.grid) for replica in self._replicas]
        self._camera = camera  # which follows our first replica
        self._speed = 0.0  # steps a second
        self.cpu_seconds = 0.0

    @property
    def steps(self) -> list[int]:
        """How many each replica has taken."""
        return [self._steps_of(place) for place in range(len(self._replicas))]

    def _steps_of(self, place: int) -> int:
        """Those of a replica, or of its strained copy that is furthest behind."""
        every = [self._replicas[place], *(copies[place] for _, copies in self._strained)]
        return min(int(one.state.steps[0]) for one in every)

    def work(self, goal: int, seconds: float, signals: Sequence[int] = ()) -> None:
        """Bring the replicas towards ``goal`` steps, for about ``seconds`` or until a signal."""
        deadline, cpu = time.monotonic() + seconds, time.thread_time()
        for place, replica in enumerate(self._replicas):
            while (left := goal - self._steps_of(place)) > 0:
                if (start := time.monotonic()) > deadline or signals:
                    break
                camera = self._camera if replica is self._replicas[0] else None
                frame = camera.next_step if camera else None
                # Ranks that overran their slices would keep each other waiting.
                chunk = 1 + int(self._speed * min(CALL_SECONDS, deadline - start))
                count = min(left, chunk, frame - (goal - left) if frame else left)
                self._sampler.advance(replica, goal - left + count)
                for sampler, copies in self._strained:
                    sampler.advance(copies[place], goal - left + count)
                if camera:
                    camera.capture(replica.state)
                if count == chunk:
                    speed = count / max(time.monotonic() - start, 1e-6)
                    self._speed = min(speed, 8 * max(self._speed, 1 / CALL_SECONDS))
        self.cpu_seconds += time.thread_time() - cpu

    def arrays(self, names: Iterable[str] | None) -> list[Arrays]:
        """Each replica's named arrays, or all of them."""
        every = [dict(views) for views in self._views]
        for place, arrays in enumerate(every if self._strained else []):
            each = [to_arrays(copies[place], sampler.grid) for sampler, copies in self._strained]
            arrays |= {its: np.stack([one[name] for one in each]) for name, its in STRAINED.items()}
        return [{name: one[name] for name in names or one if name in one} for one in every]


def split(arrays: Arrays, size: int) -> list[Arrays]:
    """A whole ensemble's arrays as each rank's share."""
    return [{name: array[rank::size] for name, array in arrays.items()} for rank in range(size)]


def join(shares: list[list[Arrays]]) -> Arrays:
    """Every rank's :meth:`Worker.arrays`, stacked in the order of the replicas."""
    size, count = len(shares), sum(map(len, shares))
    replicas = [shares[i % size][i // size] for i in range(count)]
    return {name: np.stack([r[name] for r in replicas]) for name in (replicas or [{}])[0]}
