"""The settings of tracking. ``rbc-mpi track`` and the fit of a movie share them."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from ..settings.keys import Text, Unit, choice
from ..settings.sections import Section

OF_THE_IMAGES = ("look", "frame_range", "channel", "plane", "series")  # which contours cannot use


def _pair_as(form: str) -> BeforeValidator:
    """Marks a setting whose two numbers may be given as a list too."""
    return BeforeValidator(
        lambda v: form.format(*v) if isinstance(v, list | tuple | np.ndarray) and len(v) == 2 else v
    )


class Tracking(Section):
    """Each is also a flag.

    Attributes:
        pixel_size: One pixel has this size, in µm. Images may state it themselves.
        look: The cell's edge is a line (ring), a step in brightness (filled), or a dark band beside
            a bright one (halo). By default the images decide.
        cell: Track the cell that has this number, or that holds the point X,Y in pixels.
        frame_range: Track only this range of the images' frames, counted from 0, as in '0-999'.
        channel: Track this channel of the images, counted from 1.
        plane: Track this plane of a z-stack, counted from 1. Say 'all' if the planes are really
            frames in time.
        series: Track this series or stage position of a file that has several, counted from 1.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    pixel_size: Annotated[float | None, Field(ge=1e-6, le=1e3), Unit("µm")] = None
    look: Annotated[Literal["ring", "filled", "halo"] | None, choice()] = None
    cell: Annotated[Text, _pair_as("{},{}")] = None
    frame_range: Annotated[Text, _pair_as("{}-{}")] = None
    channel: Text = None
    plane: Text = None
    series: Text = None
