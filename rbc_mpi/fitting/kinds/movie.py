"""A movie of tracked contours: κ, σ, η and the noise, from all its modes and frequencies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from ...errors import InputError
from ...imaging.settings import OF_THE_IMAGES
from ...readers.contours import read_contours
from ...readers.measurement import Measurement
from ...readers.outline import coefficients_of, points_per_frame
from ...readers.ring import MIN_POINTS
from ...readers.sources import Source
from ...settings.schema import SettingError
from ...tables import Table, from_columns
from ..inference.model import Model, spread_over
from ..inference.parameters import Values
from ..options import Options
from ..recordings.arcs import Arcs
from ..recordings.checks import require_one_cell, warn_unless_round
from ..recordings.model import (
    RECORDING_SETTINGS,
    at_its_rate,
    opened,
    recording_model,
    require_exposure,
    screened,
)
from ..recordings.periodogram import Periodogram
from ..recordings.term import PeriodogramTerm
from ..recordings.tracked import (
    is_film,
    may_state_its_camera,
    track_of,
    tracked_contours,
    within_the_edge,
)
from ..waves import contour_waves

USES = (*RECORDING_SETTINGS, "modes", "axes", "blur", *OF_THE_IMAGES)
LOWEST_MODE = 5  # below it, a cell's own shape matters, and a discocyte is no sphere
HIGHEST_MODE = 30  # about where a microscope's resolution ends, on a red cell
MAX_MODE = 200
WORKED_OUT = 64  # modes, at least. The highest show the noise, and a tracker's local mistakes.
ABOVE_NOISE = 1.5  # a mode is used while its power is this many times the highest modes'
RADII = (0.05, 1000)  # µm; beyond these the unit of length must be wrong


def check(options: Options) -> None:
    """Mode 1 only moves a sphere, but is a wave like any other in a plane."""
    if not may_state_its_camera(Path(options.table)):
        require_exposure(options)
    least = 1 if options.geometry == "plane" else 2
    if options.modes and options.modes[0] == options.modes[1]:
        raise SettingError("modes", "one mode cannot part κ from σ; give a range, such as 6-20")
    if options.modes and not least <= np.ceil(options.modes[0]) <= options.modes[1] <= MAX_MODE:
        raise SettingError("modes", f"must be whole numbers from {least} to {MAX_MODE}")


class Movie(PeriodogramTerm):
    """The columns of its signal are the modes n = 0, 1, 2, …"""

    def _powers(self, series: str, values: Values) -> Table:
        """Each mode's power in the fitted frequencies, measured and expected."""
        spectrum, expected = self.spectrum, self.expected(values)
        measured, mean = spectrum.power @ spectrum.width, expected @ spectrum.width
        error = np.sqrt(expected**2 @ (spectrum.width**2 / spectrum.averages))
        names = {"kind": "movie", "x_unit": "", "y_unit": "µm²", "x": self.modes}
        rows = from_columns(
            series=series,
            **names,
            y=measured,
            y_error=error,
            residual=np.log(np.maximum(measured / mean, 1e-100)),
            residual_error=error / mean,
            x_name="mode $n$",
            y_name="$S_n$ in the fitted frequencies",
        )
        return rows + from_columns(series="fit" if series == "data" else "beyond", **names, y=mean)

    def table(self, values: Values) -> Table:
        return self._powers("data", values)

    def _shown(self) -> np.ndarray:
        highest = min(round(1.5 * self.modes[-1]), len(self.whole.power) - 1)
        return np.arange(min(2, self.modes[0]), highest + 1)

    def diagnostics(self, values: Values) -> Table:
        spectrum = self.spectrum
        deviation = (np.cbrt(self.ratios(values)) - 1) * 3 * np.sqrt(self.averages)  # Gaussian
        residuals = from_columns(
            series="residuals",
            mode=np.repeat(self.modes, spectrum.frequency.size),
            x=np.tile(spectrum.frequency, self.modes.size),
            y=deviation + 1 / (3 * np.sqrt(self.averages)),
        )
        unused = self.narrowed(self._shown())._powers("unused", values)
        return unused + residuals + super().diagnostics(values)

    def subranges(self) -> dict[str, np.ndarray]:
        """Which of the data are left if up to half of the modes are cut off at either end."""
        low, high, size = self.modes[0], self.modes[-1], self.modes.size
        cuts = [cut for cut in sorted({size // 6, size // 3, size // 2}) if 0 < cut <= size - 3]
        ranges = [(low, high - cut) for cut in cuts] + [(low + cut, high) for cut in cuts]
        mode = np.repeat(self.modes, self.spectrum.frequency.size)
        return {f"modes {a} to {b}": (mode >= a) & (mode <= b) for a, b in ranges}

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        low, high, shown = self.modes[0], self.modes[-1], self._shown()
        middle = (low + high) // 2
        for mode in spread_over([n for n in shown if n < middle]):
            yield "lowest", mode, self.narrowed(np.arange(mode, high + 1))
        for mode in spread_over([n for n in shown if n > middle]):
            yield "highest", mode, self.narrowed(np.arange(low, mode + 1))


def _modes_to_fit(options: Options, points: int, spectrum: Periodogram) -> np.ndarray:
    """The modes that the user names; else from ``LOWEST_MODE`` up to where the noise takes over."""
    if options.modes:
        return np.arange(np.ceil(options.modes[0]), options.modes[1] + 0.001).astype(int)
    power = spectrum.power @ spectrum.width
    floor = np.median(power[-max(2, power.size // 5) :])
    low = min(LOWEST_MODE, points // 4 - 2)
    high = low + 2
    # Above a quarter of the points, modes from beyond their half fold back. And a sudden fall
    # shows that the tracker has cut the spectrum off.
    while high < min(HIGHEST_MODE, points // 4):
        if power[high + 1] < max(ABOVE_NOISE * floor, power[high] / 5):
            break
        high += 1
    return np.arange(low, high + 1)


def model(options: Options, source: Source | Measurement) -> Model:
    """The radius is the contours' mean, unless one is given."""
    if track := track_of(source, options):
        contents, contours, options = tracked_contours(track, options)
    else:
        contents = opened(source, options)
        contours = read_contours(contents, options)
    options = at_its_rate(options, contours.rate)
    if (given := [key for key in OF_THE_IMAGES if getattr(options, key)]) and not is_film(source):
        contents.warn(f"{', '.join(given)} is not used, as it holds contours and no images")
    points, asked = points_per_frame(contours.values), int(options.modes[1]) if options.modes else 0
    if points < MIN_POINTS:
        raise InputError(f"{options.table}: most of its frames have under {MIN_POINTS} points")
    if 2 * asked >= points:
        raise SettingError("modes", f"{points} points show modes up to {(points - 1) // 2} only")
    count = min(max(WORKED_OUT, round(1.5 * asked) + 1), (points + 1) // 2)
    arcs = Arcs(track.seen, track.transfer[:count]) if track and not track.seen.all() else None
    signal = coefficients_of(arcs.bridged(contours.values) if arcs else contours.values, count)
    signal *= contours.scale / (track.transfer[:count] if track else 1)
    recording = screened(options, contents, signal, np.delete(signal, 1, axis=1), contours.first)
    recording = replace(recording, arcs=arcs)
    measured = float(signal[recording.screening.good, 0].real.mean())
    radius, geometry = options.radius or measured, options.geometry or "sphere"
    if not RADII[0] <= radius <= RADII[1]:
        raise InputError(
            f"{options.table}: its mean radius is {radius:.3g} µm. Check --y-unit or --pixel-size; "
            "or pass --radius, if the file holds deviations from the mean"
        )
    require_one_cell(contents, signal, recording.screening.good, radius)
    warn_unless_round(contents, signal[recording.screening.good], radius)
    if abs(measured / contours.scale - 1) < 1e-3 and not options.pixel_size:
        contents.warn(
            "its mean radius is just 1. If the radii are relative, give its own as --pixel-size"
        )
    if measured > RADII[0] and abs(measured / radius - 1) > 0.1:
        contents.warn(f"its mean radius is {measured:.3g} µm, not {radius:g}")

    waves_of = partial(
        contour_waves, radius=radius, geometry=geometry, outside=options.outside_viscosity
    )
    choose = partial(_modes_to_fit, options, points)
    found = recording_model(options, recording, Movie, choose, waves_of, points, radius)
    found = within_the_edge(found, track, contours.scale) if track else found
    (part,) = found.parts
    assert isinstance(part, Movie)
    facts = {"modes": part.modes[[0, -1]].tolist(), "radius": radius, "points": points}
    details = {"recording": found.details["recording"] | facts}
    return replace(found, details=details, subranges=part.subranges())
