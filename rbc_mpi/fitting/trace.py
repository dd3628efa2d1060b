"""A trace: one point's height against time."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from ..readers.binary import Source
from ..readers.recordings import read_trace
from ..theory.parameters import Values
from ..theory.shapes import Waves
from .instrument import FILTERS
from .model import (
    SCAN_STEPS,
    Columns,
    Panel,
)
from .periodogram import Periodogram
from .recording import RecordedSpectrum, Recording, screened
from .settings import Options

SHOWN_AVERAGES = 10  # about the fewest values behind a point of the plot
TRACE_PANEL = Panel("trace", "frequency", "one-sided PSD", "Hz", "µm²/Hz")


def read_heights(source: Source, options: Options) -> Recording:
    height, first, rate, account = read_trace(source, options)
    rate, exposure = options.camera(rate)
    signal = height[:, None]
    screening = screened(account, signal)
    return Recording(account, signal, screening, first, rate, exposure, options.cell_radius)


class Trace(RecordedSpectrum):
    """One point's height against time."""

    SUSPECTED = tuple(FILTERS)
    FINENESS = 100  # millions of samples measure the spectrum to a part in a thousand
    BANDS = 8

    @staticmethod
    def modes_to_fit(recording: Recording, whole: Periodogram, options: Options) -> np.ndarray:
        return np.zeros(1, int)

    def waves_of(self, modes: np.ndarray) -> Waves:
        return self.shape.point()

    def table(self, values: Values) -> list[Columns]:
        """The one-sided PSD. The lowest bins are joined, or their errors would hide the rest."""
        averages, to_psd = self.spectrum.averages, 2 / self.recording.rate
        starts = np.unique(np.cumsum(averages) // SHOWN_AVERAGES, return_index=True)[1]
        joined = np.add.reduceat(averages, starts)
        columns = [self.spectrum.frequency, self.spectrum.power[0], self.expected(values)[0]]
        frequency, power, expected = np.add.reduceat(averages * columns, starts, axis=1) / joined
        points = TRACE_PANEL.points(
            "data",
            frequency,
            to_psd * power,
            y_error=to_psd * power / np.sqrt(joined),
            residual=np.log(power / expected),
            residual_error=1 / np.sqrt(joined),
        )
        return [points, TRACE_PANEL.curve("fit", frequency, to_psd * expected)]

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        frequency = self.spectrum.frequency
        ends = np.geomspace(frequency[0], frequency[-1], 2 * SCAN_STEPS + 4)
        lowest, highest = ends[:SCAN_STEPS], ends[-SCAN_STEPS:]
        for end, places, side in [("lowest", lowest, 1), ("highest", highest, -1)]:
            for place in places:
                bins = side * (frequency - place) >= -1e-9 * place
                if bins.sum() >= 8:
                    yield end, place, self.narrowed(self.modes, bins)
