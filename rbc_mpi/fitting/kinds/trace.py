"""One point's height against time: κ, σ, η and the noise, from all its frequencies."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ...readers.measurement import Measurement
from ...readers.sources import Source
from ...readers.trace import read_trace
from ...settings.schema import SettingError
from ...tables import Table, from_columns
from ..inference.model import SCAN_STEPS, Model
from ..inference.parameters import Values
from ..living import require_size
from ..options import Options
from ..recordings.model import (
    RECORDING_SETTINGS,
    at_its_rate,
    opened,
    recording_model,
    require_exposure,
    screened,
)
from ..recordings.term import PeriodogramTerm
from ..waves import point_waves

USES = (*RECORDING_SETTINGS, "area")
SHOWN_AVERAGES = 10  # about the fewest values behind a point of the plot


def check(options: Options) -> None:
    """A plane may be unbounded, but a sphere needs a size."""
    require_exposure(options)
    if options.geometry != "plane" and options.cell_area == math.inf:
        raise SettingError("radius", "a trace on a sphere needs the cell's radius, in µm")
    require_size(options)


class Trace(PeriodogramTerm):
    """Its signal has one column."""

    FILTERS = ("rc", "butterworth-2", "butterworth-4", "smoothing")
    FINENESS = 100  # millions of samples measure the spectrum to a part in a thousand

    def table(self, values: Values) -> Table:
        """The one-sided PSD. The lowest bins are joined, or their errors would hide the rest."""
        averages, to_psd = self.spectrum.averages, 2 / self.recording.rate
        starts = np.unique(np.cumsum(averages) // SHOWN_AVERAGES, return_index=True)[1]
        joined = np.add.reduceat(averages, starts)
        columns = [self.spectrum.frequency, self.spectrum.power[0], self.expected(values)[0]]
        frequency, power, expected = np.add.reduceat(averages * columns, starts, axis=1) / joined
        names = {"kind": "trace", "x_unit": "Hz", "y_unit": "µm²/Hz", "x": frequency}
        rows = from_columns(
            series="data",
            **names,
            y=to_psd * power,
            y_error=to_psd * power / np.sqrt(joined),
            residual=np.log(power / expected),
            residual_error=1 / np.sqrt(joined),
            x_name="frequency",
            y_name="one-sided PSD",
        )
        return rows + from_columns(series="fit", **names, y=to_psd * expected)

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        frequency = self.spectrum.frequency
        ends = np.geomspace(frequency[0], frequency[-1], 2 * SCAN_STEPS + 4)
        lowest, highest = ends[:SCAN_STEPS], ends[-SCAN_STEPS:]
        for end, places, side in [("lowest", lowest, 1), ("highest", highest, -1)]:
            for place in places:
                if (bins := side * (frequency - place) >= -1e-9 * place).sum() >= 8:
                    yield end, place, self.narrowed(self.modes, bins)


def model(options: Options, source: Source | Measurement) -> Model:
    """On an unbounded plane, only κη² can be fitted."""
    contents = opened(source, options)
    height, first, rate = read_trace(contents, options)
    options = at_its_rate(options, rate)
    recording = screened(options, contents, height[:, None], height[:, None], first)
    area, geometry = options.cell_area, options.geometry or "sphere"
    waves = point_waves(area, geometry, options.outside_viscosity)
    radius, only = math.sqrt(area / (4 * math.pi)), np.zeros(1, int)
    found = recording_model(options, recording, Trace, lambda _: only, lambda _: waves, 1, radius)
    if area == math.inf:  # η is then held, so the search starts afresh
        return replace(found, good_fits=(), ridge=True)
    return found
