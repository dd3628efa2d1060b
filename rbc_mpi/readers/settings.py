"""What a user may say about a file, where the file itself leaves it open."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from ..settings.keys import Flag, Text, Unit, choice
from ..settings.sections import Section

PixelSize = Annotated[float | None, Field(ge=1e-6, le=1e3), Unit("µm")]
Column = Annotated[Text, Flag("COLUMN")]


def pair_as(form: str) -> BeforeValidator:
    """Marks a setting of text, whose two numbers may be given as a list too."""

    def as_text(value: Any) -> Any:
        is_pair = isinstance(value, list | tuple | np.ndarray) and len(value) == 2
        return form.format(*value) if is_pair else value

    return BeforeValidator(as_text)


def _in_hertz(value: Any) -> Any:
    """Cameras' names for the hertz."""
    return re.sub(r"(?i)(fps|frames?\s*/\s*s)$", "Hz", value) if isinstance(value, str) else value


class Reading(Section):
    """How to read a file."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    x: Column = None
    """Read x from this column, given by its name or by its number from 1. A recording's x is its
    time or its frame number, and 'none' takes its rows as consecutive frames."""
    y: Column = None
    """Read y from this column, given by its name or by its number from 1. For a movie with a row
    for each frame, give the range of columns that are its radii, as in '2-65'."""
    error: Column = None
    """Read the standard errors of y from this column, or say 'none' to use no errors."""
    x_unit: Annotated[Text, Flag("UNIT")] = None
    """Give the unit of x, if the file has none. Say 'mode' for mode numbers."""
    y_unit: Annotated[Text, Flag("UNIT")] = None
    """Give the unit of y, or of a recording's lengths, if the file has none. Say 'relative' for a
    number without a unit."""
    sheet: Annotated[Text, Flag("NAME")] = None
    """Read this worksheet of an xlsx file."""
    array: Annotated[Text, Flag("NAME")] = None
    """Read this array or group of an npz, HDF5, netCDF or MATLAB file."""
    decimal: Annotated[
        Literal[".", ","] | None, choice(point=".", comma=","), Flag("point|comma")
    ] = None
    """Say whether decimals are written with a point or a comma, if the file's numbers leave that
    open."""
    axes: Annotated[
        Literal["frames-first", "angles-first"] | None, choice(), Flag("frames-first|angles-first")
    ] = None
    """Say whether a movie's array has a row for each frame or for each angle, if its motion leaves
    that open."""
    frame_rate: Annotated[
        float | None, Field(ge=1e-6, le=1e12), Unit("Hz"), BeforeValidator(_in_hertz)
    ] = None
    """A movie, a trace or a psd was recorded at this many frames or samples a second."""
    pixel_size: PixelSize = None
    """One pixel has this size, in µm. Give it if a movie or a trace is in pixels, or if images do
    not state it."""
    cell: Annotated[Text, pair_as("{},{}"), Flag("NAME")] = None
    """Fit this cell of a recording whose column 'cell' names several. In images, it is a cell's
    number, or a point X,Y in pixels."""

    @property
    def ignores_times(self) -> bool:
        """Whether the user says that the rows are consecutive frames."""
        return (self.x or "").strip().lower() == "none"

    def advice(self, by_flag: str, by_editing: str) -> str:
        """What a message tells the user to do: pass a flag, if flags reach this table."""
        return by_flag


class WithoutFlags(Reading):
    """For a table that no flag reaches, such as a joint fit's second one, or an overlay."""

    def advice(self, by_flag: str, by_editing: str) -> str:
        return by_editing
