"""The settings of tracking. ``rbc-mpi track`` and the fit of a movie share them."""

from typing import Annotated, Literal

from pydantic import ConfigDict

from ..readers.reading import PixelSize, pair_as
from ..settings.sections import Section
from ..settings.values import Flag, Text, choice

OF_THE_IMAGES = ("look", "frame_range", "channel", "plane", "series")  # which contours cannot use


class Tracking(Section):
    """Which of a film's images to track, and which cell in them."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    pixel_size: PixelSize = None
    """One pixel has this size, in µm. Images may state it themselves."""
    look: Annotated[
        Literal["ring", "filled", "halo"] | None, choice(), Flag("ring|filled|halo")
    ] = None
    """The cell's edge is a line (ring), a step in brightness (filled), or a dark band beside a
    bright one (halo). By default the images decide."""
    cell: Annotated[Text, pair_as("{},{}"), Flag("NAME")] = None
    """Track the cell that has this number, or that holds the point X,Y in pixels; or say 'all'."""
    frame_range: Annotated[Text, pair_as("{}-{}"), Flag("LOW-HIGH")] = None
    """Track only this range of the images' frames, counted from 0, as in '0-999'."""
    channel: Annotated[Text, Flag("N")] = None
    """Track this channel of the images, counted from 1."""
    plane: Annotated[Text, Flag("N|all")] = None
    """Track this plane of a z-stack, counted from 1. Say 'all' if the planes are really frames in
    time."""
    series: Annotated[Text, Flag("N")] = None
    """Track this series or stage position of a file that has several, counted from 1."""

    @property
    def wants_all(self) -> bool:
        """Whether every cell is to be tracked."""
        return (self.cell or "").strip().lower() == "all"
