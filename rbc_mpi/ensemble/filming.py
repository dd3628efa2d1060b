"""Frames of the first replica. Their number is set beforehand, which bounds their memory."""

import numpy as np

from ..model.case import Case
from ..model.grid import Grid
from ..planning.plan import Plan
from ..samplers.state import State


class Camera:
    """Takes frames at fixed step counts, so a restart leaves no seam."""

    def __init__(self, case: Case, plan: Plan, saved: dict[str, np.ndarray]) -> None:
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

    def frames(self) -> dict[str, np.ndarray]:
        return {name: np.stack(frames) for name, frames in self._frames.items() if frames}
