"""The section ``record`` of a case: the clocks of a recording, and every observable's settings."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ..config.schema import Section, Unit, Whole
from ..observables import observables
from ..observables.parts import Needs, Settings

# Each observable keeps its settings in its own file, so this is the one place where the model
# imports from a layer above it.
PARTS: tuple[type[Settings], ...] = tuple(one.settings for one in observables() if one.settings)
if TYPE_CHECKING:
    # Importing the whole modules would make their estimators count as sampling code.
    from ..observables.correlations import Settings as CorrelationSettings
    from ..observables.heights import Settings as HeightSettings

    class _OfObservables(CorrelationSettings, HeightSettings): ...

else:
    _OfObservables = type("_OfObservables", (*reversed(PARTS), Section), {"__module__": __name__})


class RecordSettings(_OfObservables):
    """What to keep besides the spectrum.

    Attributes:
        lag_time: The time between two of the ``lags``, and between two of the ``heights``. It is
            rounded to a whole number of samples. If it is not set, it is chosen from the time τ_m
            in which the box's longest wave relaxes.
        frames: Keep this many frames of the first replica, for ``rbc-mpi render`` and
            ``rbc-mpi export``. A frame holds the heights, the anchors and the links' states.
        frame_time: The time between two frames in FSBD. If it is not set, it is τ_m/10. FMC has no
            time, and keeps a frame at every sweep.
    """

    lag_time: Annotated[float | None, Field(gt=0, le=1e9), Unit("s")] = None
    frames: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    frame_time: Annotated[float | None, Field(gt=0, le=1e9), Unit("s")] = None

    def needs(self, modes: int = 1) -> Needs:
        """What all observables together need of a run whose grid has this many modes."""
        each = [part.needs(self, modes) for part in PARTS]
        return Needs(max(one.entries for one in each), sum(one.bytes for one in each))

    def timed_keys(self) -> list[str]:
        """The keys that are set and make sense only if the run has a time."""
        timed = (part for part in PARTS if part.needs(self, 1).entries)
        keys = [key for part in timed for key in part.model_fields] + ["frame_time"]
        return [
            key for key in keys if getattr(self, key) != RecordSettings.model_fields[key].default
        ]
