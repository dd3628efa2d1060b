"""What a user may say about a file, and the account that a reader gives of it in return."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from ..errors import InputError
from ..settings.sections import Section
from ..settings.values import Flag, Text, Unit, choice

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


def listed(things: Sequence[object], most: int = 12) -> str:
    """'a, b and c', with a count in place of the end of a long list."""
    words = [str(thing) for thing in things[:most]] or ["none"]
    if len(things) > most:
        words.append(f"{len(things) - most} more")
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def line_numbers(lines: Sequence[int]) -> str:
    """'line 3', or 'lines 3 and 5-9'."""
    numbers = set(lines)
    starts = sorted(n for n in numbers if n - 1 not in numbers)
    ends = sorted(n for n in numbers if n + 1 not in numbers)
    spans = [f"{a}-{b}" if a < b else a for a, b in zip(starts, ends, strict=True)]
    return f"{'lines' if len(numbers) > 1 else 'line'} {listed(spans, 30)}"


@dataclass
class Account:
    """What has been made of a file. A message may name some of its lines, by their numbers."""

    source: str  # the file's name
    inferred: list[str] = field(default_factory=list)  # what was taken for what, in phrases
    notes: list[str] = field(default_factory=list)  # warnings

    def refusal(self, cause: str, *lines: int) -> InputError:
        """The error to raise."""
        place = f"{self.source}, {line_numbers(lines)}" if lines else self.source
        return InputError(f"{place}: {cause}")

    def warn(self, text: str, *lines: int) -> None:
        place = f"{self.source}, {line_numbers(lines)}" if lines else self.source
        self.notes.append(f"{place}: {text}")
